"""Text files: decide between an ESRI grid, a long table and a matrix."""

from ...base.errors import require_choice
from ..raster.ascii_grid import is_ascii_grid, open_ascii_grid
from ..variables import InputFile, Store
from .cells import Lines
from .long_table import find_header, header_of, long_store, looks_long, require_few_rows
from .matrix import body_of, matrix_store
from .notation import decode_text
from .sites import Sites, not_sites

_MAX_UNNAMED_COLUMNS = 12


def open_text(
    source: InputFile, decimal: str | None, encoding: str | None, sites: Sites | None = None
) -> Store:
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    notes: list[str] = []
    text = decode_text(source, encoding, notes)
    if is_ascii_grid(text) and not sites:
        return open_ascii_grid(source, text, decimal, notes)
    require_few_rows(source.name, text, decimal)
    lines = Lines(source.name, text, decimal)
    del text
    if found := find_header(lines):
        header, start = found
        return long_store(lines, header, lines.cells(start, len(lines), len(header.names)), notes, sites)
    if sites:
        raise not_sites(source.name)
    cells, names = body_of(lines, notes)
    named = len(names) == lines.width and all(names)
    if 3 <= lines.width <= (_MAX_UNNAMED_COLUMNS if named else 3) and looks_long(cells):
        notes.append("The first two columns were read as x and y.")
        return long_store(lines, header_of(names if named else ["x", "y", "value"]), cells, notes)
    return matrix_store(lines, cells, names, notes)
