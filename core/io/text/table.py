"""Text files: decide between an ESRI grid, a long table and a matrix."""

import xarray as xr

from ...base.errors import InputError
from ..files import InputFile
from ..limits import MAX_READ_CELLS, MAX_STACK_CELLS
from ..options import ReadOptions
from ..raster.ascii_grid import is_ascii_grid, open_ascii_grid
from .cells import HEAD_ROWS, Lines
from .header import TIME, find_header, header_of
from .lattice import looks_long
from .long_table import long_dataset
from .matrix import body_of, matrix_dataset
from .notation import decode_text

_MAX_UNNAMED_COLUMNS = 12
_HEAD_CHARS = 1 << 16


def _require_few_rows(name: str, text: str, decimal: str | None) -> None:
    """Refuse a table that is too long by its header and its length, as splitting it would take seconds."""
    if (rows := text.count("\n") - HEAD_ROWS) <= MAX_READ_CELLS:
        return
    rows -= text.count("\n\n")
    found = find_header(Lines(name, text[: text.rfind("\n", 0, _HEAD_CHARS)], decimal or "."))
    dated = found and found[0].column(f"{TIME}|year") is not None
    most = MAX_STACK_CELLS // len(found[0].names) if found and dated else MAX_READ_CELLS
    if rows > most:
        raise InputError(
            f"{name} has over {most:,} rows, which is the limit for such a table. Crop it first."
        )


def from_lines(lines: Lines, options: ReadOptions) -> xr.Dataset:
    if found := find_header(lines):
        header, start = found
        return long_dataset(lines, header, lines.cells(start, len(lines), len(header.names)), options, [])
    cells, names = body_of(lines, notes := list[str]())
    named = len(names) == lines.width and all(names)
    if 3 <= lines.width <= (_MAX_UNNAMED_COLUMNS if named else 3) and looks_long(cells):
        notes.append("The first two columns were read as x and y.")
        return long_dataset(
            lines, header_of(["x", "y", *(names[2:] if named else ["value"])]), cells, options, notes
        )
    return matrix_dataset(lines, cells, names, notes)


def open_text(source: InputFile, options: ReadOptions) -> xr.Dataset:
    text = decode_text(source, options.encoding)
    if is_ascii_grid(text):
        return open_ascii_grid(source, text, options.decimal)
    _require_few_rows(source.name, text, options.decimal)
    lines = Lines(source.name, text, options.decimal)
    del text
    return from_lines(lines, options)
