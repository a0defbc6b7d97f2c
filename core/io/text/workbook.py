"""Excel workbooks. A sheet is turned into text, so that it means what it would if saved as CSV."""

import datetime
import io
from typing import Any

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..compressed import open_zip, unpacking
from ..variables import MAX_READ_CELLS, InputFile, Store, listing, shorten
from .notation import NUMBER, parse
from .table import open_text

_MAX_ROWS = 1 << 20  # Excel's own limit


def _text(cell: Any, decimal: str) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, int | float):
        return repr(cell * 1).replace(".", decimal)
    return '"' + " ".join(str(cell).replace('"', " ").split()) + '"'


def _as_text(name: str, sheet: Any, decimal: str) -> str | None:
    """The sheet with tabs between its cells, or None if it has no numbers."""
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    rows: list[list[str]] = []
    width, numbers = 0, False
    for row in sheet.iter_rows(values_only=True):
        rows.append([_text(cell, decimal) for cell in row])
        width = max(width, len(row))
        numbers = numbers or any(parse(text, decimal)[1] == NUMBER for text in rows[-1])
        if len(rows) > _MAX_ROWS or len(rows) * width > MAX_READ_CELLS:
            raise InputError(
                f"{name} has a sheet of over {MAX_READ_CELLS:,} cells. Crop it, or save it as CSV."
            )
    return "\n".join("\t".join(row + [""] * (width - len(row))) for row in rows) if numbers else None


def open_workbook(source: InputFile, decimal: str | None, wanted: str | None) -> Store:
    """The sheet `wanted`, or else the first with numbers. Formulas give the values that were last saved."""
    import openpyxl

    with unpacking(source.name, "Excel"), no_warnings():
        open_zip(source).close()
        book = openpyxl.load_workbook(
            io.BytesIO(source.content[:]), read_only=True, data_only=True, keep_links=False
        )
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is not None and str(wanted) not in sheets:
            raise InputError(
                f"{source.name} has no sheet {shorten(wanted)!r}. Choose one of: {listing(list(sheets))}."
            )
        for title in sheets if wanted is None else [str(wanted)]:
            if text := _as_text(source.name, sheets[title], decimal or "."):
                break
        else:
            raise InputError(
                f"{source.name} has no sheet of numbers. Check that it was saved with its values."
            )
    store = open_text(InputFile(source.name, text.encode(errors="replace")), decimal or ".", "utf-8")
    store.sheets = list(sheets)
    if wanted is None and len(sheets) > 1:
        store.notes.append(f"The sheet {shorten(title)!r} was read. For another, select it: sheet=NAME.")
    return store
