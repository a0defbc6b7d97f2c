"""Excel workbooks. A sheet is turned into text, so that it means what it would if saved as CSV."""

import datetime
import io
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import xarray as xr

from ...base.doubts import Doubt
from ...base.errors import InputError
from ..compressed import open_zip
from ..files import InputFile
from ..limits import MAX_READ_CELLS
from ..messages import blaming, listing, shorten
from ..options import SHEET, ReadOptions
from .cells import HEAD_ROWS, Lines
from .notation import NUMBER, decimal_mark, parse, plain_text
from .sites import Scattered
from .table import from_lines

_MAX_ROWS = 1 << 20  # Excel's own limit
_MAX_PADDED_CELLS = 50_000_000  # counting those that have only a style
_SAMPLE_CELLS = 10_000
_LEAST_CELL_BYTES = len("<c><v>0</v></c>")
# A sheet that is over the limit by its one far cell.
_TOO_LARGE = (
    '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    '<row r="1"><c><v>0</v></c><c><v>0</v></c></row><row r="2"><c><v>0</v></c><c><v>0</v></c></row>'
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


def _is_number(cell: Any) -> bool:
    return cell is not None and any(parse(_text(cell, mark), mark)[1] == NUMBER for mark in ".,")


def _has_numbers(sheet: Any) -> bool:
    """Whether it starts like a grid or a table. A cover may have a year, but not rows of numbers."""
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows = (
        row for row in islice(sheet.iter_rows(values_only=True), HEAD_ROWS) if sum(map(_is_number, row)) > 1
    )
    return len(list(islice(rows, 2))) == 2


class RefusedSheet(InputError):
    """One of a workbook's `sheets` cannot be read, though another may be."""

    def __init__(self, message: str, sheets: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.sheets = list(sheets)


def open_workbook(source: InputFile, options: ReadOptions) -> xr.Dataset:
    """The sheet that is selected, or else the first of numbers. Formulas give their last saved values."""
    import openpyxl

    with blaming(source.name, "Excel"):
        book = openpyxl.load_workbook(
            _without_large_sheets(source), read_only=True, data_only=True, keep_links=False
        )
        sheets = [sheet.title for sheet in book.worksheets if _has_numbers(sheet)]
        if not sheets:
            raise InputError(
                f"{source.name} has no sheet of numbers. Check that it was saved with its values."
            )
        if (title := str(options.select.get(SHEET, sheets[0]))) not in sheets:
            cause = f"{source.name} has no sheet of numbers called {shorten(title)!r}"
            raise InputError(f"{cause}. Choose one of: {listing(sheets)}.")
        rows = _rows(source.name, book[title])
    mark = options.decimal or _decimal(source.name, rows)
    text = "\n".join("\t".join([_text(cell, mark) for cell in row]) for row in rows)
    try:
        dataset = from_lines(Lines(source.name, plain_text(text), mark), options)
    except InputError as error:
        if isinstance(error, Scattered) or len(sheets) < 2:
            raise
        others = f"That is in {shorten(title)!r}. For another, select sheet=NAME: {listing(sheets, 5)}."
        raise RefusedSheet(f"{error} {others}", sheets) from error
    dataset.encoding["sheets"] = sheets
    if SHEET not in options.select and len(sheets) > 1:
        note = f"The sheet {shorten(title)!r} was read, and not {listing(sheets[1:], 5)}."
        dataset.encoding["notes"].append(Doubt("sheet-chosen", f"{note} To choose, select sheet=NAME."))
    return dataset
