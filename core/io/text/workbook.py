"""Excel workbooks. A sheet is turned into text, so that it means what it would if saved as CSV."""

import datetime
import io
import zipfile
from contextlib import suppress
from itertools import islice
from typing import Any

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..compressed import open_zip, unpacking
from ..variables import MAX_READ_CELLS, InputFile, Store, listing, shorten
from .notation import NUMBER, decimal_mark, parse
from .sites import Sites
from .table import open_text

_MAX_ROWS = 1 << 20  # Excel's own limit
_MAX_PADDED_CELLS = 50_000_000  # counting those that have only a style
_SAMPLE_CELLS = 10_000
_LEAST_CELL_BYTES = len("<c><v>0</v></c>")
# A sheet that is over the limit by its one far cell.
_TOO_LARGE = (
    '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    '<row r="1000"><c r="XFD1000"><v>0</v></c></row></sheetData></worksheet>'
)


def _text(cell: Any, decimal: str) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, int | float):
        return repr(cell * 1).replace(".", decimal)
    return '"' + " ".join(str(cell).replace('"', " ").split()) + '"'


def _is_too_large(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> bool:
    """Whether a sheet has too many values. Counting their tags takes a fiftieth of the time of parsing."""
    if "worksheets/" not in item.filename or item.file_size < _LEAST_CELL_BYTES * MAX_READ_CELLS:
        return False
    values = 0
    with archive.open(item) as stream:
        while values <= MAX_READ_CELLS and (piece := stream.read(1 << 22)):
            values += piece.count(b"v></")
    return values > MAX_READ_CELLS


def _without_large_sheets(source: InputFile) -> io.BytesIO:
    """The workbook with a stand-in for each sheet that is too large, so that its others still open."""
    with open_zip(source) as archive:
        large = [item for item in archive.infolist() if _is_too_large(archive, item)]
        if not large:
            return io.BytesIO(source.content[:])
        with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
            for item in archive.infolist():
                copy.writestr(item.filename, _TOO_LARGE if item in large else archive.read(item))
    return content


def _rows(name: str, sheet: Any) -> list[list[Any]]:
    """The sheet as far as its last value."""
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    rows: dict[int, dict[int, Any]] = {}
    height = width = padded = 0
    for at, row in enumerate(sheet.iter_rows(values_only=True)):
        padded += len(row)
        if row and (cells := {k: cell for k, cell in enumerate(row) if cell is not None}):
            rows[at], height, width = cells, at + 1, max(width, max(cells) + 1)
        if at >= _MAX_ROWS or height * width > MAX_READ_CELLS or padded > _MAX_PADDED_CELLS:
            raise InputError(
                f"{name} has a sheet of over {MAX_READ_CELLS:,} cells. Crop it, or save it as CSV."
            )
    return [list(map(rows.get(at, {}).get, range(width))) for at in range(height)]


def _decimal(name: str, rows: list[list[Any]]) -> str:
    """The mark in numbers that are stored as text, as after an import under another language's settings."""
    texts = (cell for row in rows for cell in row if isinstance(cell, str))
    with suppress(InputError):  # a cell that does not fit is then named by its line
        return decimal_mark(name, islice(texts, _SAMPLE_CELLS))
    return "."


def _as_text(rows: list[list[Any]], decimal: str) -> str | None:
    """With tabs between the cells, or None if there are no numbers."""
    if not any(parse(_text(cell, decimal), decimal)[1] == NUMBER for row in rows for cell in row):
        return None
    return "\n".join("\t".join([_text(cell, decimal) for cell in row]) for row in rows)


def open_workbook(
    source: InputFile, decimal: str | None, wanted: str | None, sites: Sites | None = None
) -> Store:
    """The sheet `wanted`, or else the first with numbers. Formulas give the values that were last saved."""
    import openpyxl

    with unpacking(source.name, "Excel"), no_warnings():
        book = openpyxl.load_workbook(
            _without_large_sheets(source), read_only=True, data_only=True, keep_links=False
        )
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is not None and str(wanted) not in sheets:
            raise InputError(
                f"{source.name} has no sheet {shorten(wanted)!r}. Choose one of: {listing(list(sheets))}."
            )
        for title in sheets if wanted is None else [str(wanted)]:
            rows = _rows(source.name, sheets[title])
            mark = decimal or _decimal(source.name, rows)
            if text := _as_text(rows, mark):
                break
        else:
            raise InputError(
                f"{source.name} has no sheet of numbers. Check that it was saved with its values."
            )
    store = open_text(InputFile(source.name, text.encode(errors="replace")), mark, "utf-8", sites)
    store.sheets = list(sheets)
    if wanted is None and len(sheets) > 1:
        store.notes.append(f"The sheet {shorten(title)!r} was read. For another, select it: sheet=NAME.")
    return store
