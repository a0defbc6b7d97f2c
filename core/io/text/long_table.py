"""A grid written as a table with one row for each cell: x, y, perhaps time, and values."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...base.errors import InputError
from ..variables import (
    MAX_AXIS,
    MAX_READ_CELLS,
    MAX_STACK_CELLS,
    Index,
    Store,
    Variable,
    require_size,
    shorten,
)
from .cells import HEAD_ROWS, Cells, Lines
from .dates import SPREADSHEET_EPOCH, are_day_numbers, parse_dates
from .notation import NUMBER, SUMMARY, TEXT
from .sites import Scattered, Sites, suggested_cell, suggestion

# In order of preference: a table with both is regular in x and y, not in degrees.
_AXIS_NAMES = (
    (
        r"xc?|x[ _.]?coord\w*|coords[._]x1|point_x|east(ing)?",
        r"yc?|y[ _.]?coord\w*|coords[._]x2|point_y|north(ing)?",
    ),
    (r"col(umn)?", r"row"),
    (r"lon|long|lng|longitude", r"lat|latitude"),
)
_TIME_NAMES = r"time|date|datetime|day|t"
_ROW_NUMBERS = r"|id|fid|index|objectid|unnamed: 0"
_MIN_FILL = 0.02
_MAX_STRAYS = 20
_HEAD_CHARS = 1 << 16


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: list[str]
    x: int
    y: int


def _name_and_units(cell: str) -> tuple[str, str]:
    found = re.fullmatch(r"([^(\[]+)[(\[]([^)\]]*)[)\]]", cell)
    return (found[1].strip(), found[2].strip()) if found else (cell, "")


def header_of(cells: list[str], x: int = 0, y: int = 1) -> Header:
    pairs = [_name_and_units(cell.strip()) for cell in cells]
    return Header([name for name, _ in pairs], [units for _, units in pairs], x, y)


def _column(names: list[str], pattern: str) -> int | None:
    return next((at for at, name in enumerate(names) if re.fullmatch(pattern, name, re.IGNORECASE)), None)


def names_axes(names: list[str]) -> bool:
    """Whether a table with these columns has a row for each cell."""
    names = header_of(names).names
    lettered = "abcde" in "".join(names[:7]).lower()
    return not lettered and any(all(_column(names, one) is not None for one in pair) for pair in _AXIS_NAMES)


def find_header(lines: Lines) -> tuple[Header, int] | None:
    """A header that names two axes, and the row below it. NumPy writes its header as a comment."""
    for at in range(-1, min(len(lines), HEAD_ROWS)):
        cells = lines.split(lines.comment) if at < 0 else lines.row(at)
        lettered = "abcde" in "".join(cells[:6]).lower()
        if lettered or len(cells) > 1000 or (len(cells) != lines.width and (at < 0 or len(cells) < 3)):
            continue
        # R leaves out the name of the column of row names.
        if len(cells) == lines.width - 1 and lines.delimiter in " \t" and lines.lines[-1].startswith('"'):
            cells = ["", *cells]
        names = header_of(cells).names
        for patterns in _AXIS_NAMES:
            x, y = (_column(names, pattern) for pattern in patterns)
            sentence = lines.delimiter == " " and len(cells) != lines.width
            if x is not None and y is not None and not sentence:
                return header_of(cells, x, y), at + 1
    return None


def require_few_rows(name: str, text: str, decimal: str | None) -> None:
    """Refuse a table that is too long by its header and its length, as splitting it would take seconds."""
    if (rows := text.count("\n") - HEAD_ROWS) <= MAX_READ_CELLS:
        return
    rows -= text.count("\n\n")
    found = find_header(Lines(name, text[: text.rfind("\n", 0, _HEAD_CHARS)], decimal or "."))
    names = found[0].names if found else []
    most = MAX_READ_CELLS if _column(names, _TIME_NAMES) is None else MAX_STACK_CELLS // len(names)
    if rows > most:
        raise InputError(
            f"{name} has over {most:,} rows, which is the limit for such a table. Crop it first."
        )


def _usual(found: np.ndarray) -> np.ndarray:
    """Of distinct positions in order, those that are left when a few far from the rest are set aside."""
    for _ in range(min(found.size - 3, _MAX_STRAYS)):
        parts = np.split(found, [int(np.argmax(gaps := np.diff(found))) + 1])
        few, most = sorted(parts, key=len)
        if few.size > max(1, most.size // 10) or gaps.max() < 10 * (most[-1] - most[0]):
            break
        found = most
    return found


def _lattice(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Evenly spaced positions that cover the values, and each value's place among them."""
    found, inverse = np.unique(values, return_inverse=True)
    if found.size < 2 or not np.abs(found).max() < 1e100:
        return None
    gaps, span = np.diff(found), np.ptp(_usual(found))
    # Far smaller gaps are rounding: one position, written twice.
    real = gaps[gaps > span * 1e-6] if gaps.max() > span * 1e-6 else gaps
    step = np.median(real[real < 1.5 * real.min()])
    if found[-1] - found[0] > MAX_AXIS * step:
        return None
    places = np.concatenate([[0], np.cumsum(np.round(gaps / step))]).astype(np.int64)
    axis = np.linspace(found[0], found[-1], places[-1] + 1)
    if np.abs(axis[places] - found).max() > 0.15 * step:
        return None
    axis[places] = found
    return axis, places[inverse]


def looks_long(cells: Cells) -> bool:
    """Whether the first two of a few unnamed columns list cells of a grid, each once."""
    pairs = cells.values[cells.filled.any(1), :2]
    if not np.isfinite(pairs).all() or len(pairs) < 4:
        return False
    x, y = _lattice(pairs[:, 0]), _lattice(pairs[:, 1])
    if x is None or y is None or max(np.unique(x[1]).size, np.unique(y[1]).size) > len(pairs) / 2:
        return False
    return np.unique(y[1] * x[0].size + x[1]).size == len(pairs)


def _data_rows(lines: Lines, header: Header, cells: Cells, notes: list[str]) -> tuple[Cells, list[str]]:
    """Drop empty rows, a row of units, repeated headers and footnotes. Any other row needs its x and y."""
    axes = [header.x, header.y]
    placed = np.isfinite(cells.values[:, axes])
    good = placed.all(1)

    def is_total(at: int) -> bool:
        return bool((cells.kinds[at] == TEXT).any()) and any(
            map(SUMMARY.fullmatch, lines.row(cells.rows[at]))
        )

    # A spreadsheet's totals may sum x and y too. Where the middle row has such a word, it is a label.
    if good.size > 4 and not is_total(good.size // 2):
        totals = [at for at in range(max(good.size - 20, good.size // 2), good.size) if is_total(at)]
        if totals:
            notes.append(f"Line {lines.numbers[cells.rows[totals[0]]]} holds totals, and was left out.")
            cells = cells.take(np.delete(np.arange(good.size), totals))
            placed, good = np.delete(placed, totals, 0), np.delete(good, totals)
    if not good.any():
        raise InputError(f"{lines.name} has a header, but no row with numbers for x and y. Check the file.")
    first, last = np.flatnonzero(good)[[0, -1]]
    units = header.units
    for at in np.flatnonzero(~good & cells.filled.any(1)):
        row = lines.row(cells.rows[at])
        if at < first and not (cells.kinds[at] == NUMBER).any():
            units = [
                old or new.strip("()[]") for old, new in zip(units, row + [""] * len(units), strict=False)
            ]
        elif at > last and at >= good.size - 20 and (not placed[at].any() or cells.kinds[at, 0] == TEXT):
            notes.append(f"Line {lines.numbers[cells.rows[at]]} has no x and y, and was left out.")
        elif header_of(row).names != header.names:
            column = axes[int(np.argmin(placed[at]))]
            raise InputError(
                f"Line {lines.numbers[cells.rows[at]]} of {lines.name} has "
                f"{shorten(''.join(row[column : column + 1]))!r} for {shorten(header.names[column])}. "
                "Every row needs numbers for its position: correct it, or remove the row."
            )
    return cells if good.all() else cells.take(good), units


def _steps(lines: Lines, cells: Cells, column: int, name: str, store: Store) -> np.ndarray:
    """Each row's place on the time axis, which this adds to the store."""
    if (cells.kinds[:, column] == NUMBER).all():
        found, steps = np.unique(cells.values[:, column], return_inverse=True)
        serial = name.lower() != "t" and are_day_numbers(found)
        store.add("time", ("time",), found, units=f"days since {SPREADSHEET_EPOCH}" if serial else "")
        if serial:
            store.notes.append(
                f"The times were read as a spreadsheet's day numbers, from {SPREADSHEET_EPOCH}."
            )
        return steps
    steps, texts = pd.factorize(
        pd.Series([[*lines.row(at), *[""] * (column + 1)][column] for at in cells.rows])
    )
    dates, doubtful = parse_dates(texts)
    if doubtful or dates.hasnans:
        if len(texts) == 1:
            return steps
        at = int(np.argmax(dates.isna()))
        cause = ", in which day and month could be swapped" if doubtful else ""
        raise InputError(
            f"Line {lines.numbers[cells.rows[np.argmax(steps == at)]]} of {lines.name} has the time "
            f"{shorten(texts[at])!r}{cause}. Write dates as year-month-day, such as 2017-05-14."
        )
    found, order = np.unique(dates.as_unit("s").asi8, return_inverse=True)
    store.add("time", ("time",), found, units="seconds since 1970-01-01")
    return order[steps]


def _across_the_seam(lon: np.ndarray) -> np.ndarray:
    """Longitudes that run on through 180° or 0°, for a region that the table's own numbering cuts in two."""
    found = np.unique(lon)
    if found.size < 2 or np.abs(found).max() > 360 or np.diff(found).max() <= 180:
        return lon
    western = lon > found[np.argmax(np.diff(found))]
    return np.where(western, lon - 360, lon) if found[-1] > 180 else np.where(western, lon, lon + 360)


def _fetch(
    lines: Lines,
    cells: Cells,
    places: np.ndarray,
    column: int,
    index: Index,
    shape: tuple,
    sites: Sites | None,
) -> np.ndarray:
    if (words := cells.kinds[:, column] == TEXT).any():
        raise lines.not_a_number(cells.rows[np.argmax(words)], column)
    values = cells.values[:, column]
    if sites:
        return sites.averaged(places, values, shape, index)
    grid = np.full(shape, np.nan)
    grid.flat[places] = values
    kept = grid.flat[places]
    if (clash := (kept != values) & ~(np.isnan(kept) & np.isnan(values))).any():
        rows = cells.rows[places == places[np.argmax(clash)]]
        raise InputError(
            f"Lines {lines.numbers[rows[0]]} and {lines.numbers[rows[-1]]} of {lines.name} give different "
            "values for one cell. Keep one row for each, or name the column that tells them apart 'time'."
        )
    return grid[index]


def _descends(places: np.ndarray) -> bool:
    moves = np.sign(np.diff(places))
    return bool(moves.mean() < -0.5 * np.abs(moves).mean())


def _irregular(lines: Lines, header: Header, cells: Cells) -> InputError:
    for column in (header.x, header.y):
        values = cells.values[:, column]
        usual = _usual(np.unique(np.clip(values, -1e100, 1e100)))
        if (stray := ~np.isin(np.clip(values, -1e100, 1e100), usual)).any() and _lattice(usual):
            at = int(np.argmax(stray))
            return InputError(
                f"Line {lines.numbers[cells.rows[at]]} of {lines.name} has {values[at]:g} for "
                f"{shorten(header.names[column])}, far from the others, which run from {usual[0]:g} to "
                f"{usual[-1]:g}. Correct it, or remove the row."
            )
    x, y = cells.values[:, header.x], cells.values[:, header.y]
    message = f"The positions in {lines.name} do not form a regular grid. {suggestion(x, y)}"
    return Scattered(message, suggested_cell(x, y))


def _on_lattice(
    store: Store, lines: Lines, header: Header, cells: Cells, units: list[str]
) -> tuple[list[str], np.ndarray]:
    """Add the axes and the domain to `store`. Gives their names, and each row's cell."""
    names, across, dims = header.names, cells.values[:, header.x], []
    x = _lattice(
        _across_the_seam(across) if re.fullmatch(_AXIS_NAMES[2][0], names[header.x], re.I) else across
    )
    y = _lattice(cells.values[:, header.y])
    if x is None or y is None or len(cells.rows) < _MIN_FILL * x[0].size * y[0].size:
        raise _irregular(lines, header, cells)
    if _descends(y[1]):
        y = y[0][::-1], y[0].size - 1 - y[1]
    for dim, column, axis in (("y", header.y, y[0]), ("x", header.x, x[0])):
        degrees = re.fullmatch(_AXIS_NAMES[2][dim == "y"], names[column], re.IGNORECASE)
        dims.append({"y": "lat", "x": "lon"}[dim] if degrees else dim)
        own = re.fullmatch(r"longitude|latitude|long?|lat|easting|northing", names[column], re.IGNORECASE)
        store.add(
            own[0] if own else dims[-1], (dims[-1],), axis, units="degrees" if degrees else units[column]
        )
    require_size(lines.name, y[0].size, x[0].size)
    store.inside = np.zeros((y[0].size, x[0].size), bool)
    store.inside[y[1], x[1]] = True
    return dims, y[1] * x[0].size + x[1]


def _axes_for(sites: Sites, header: Header, cells: Cells) -> Header:
    """A table may have both degrees and projected positions. Degrees can be placed on any map."""
    lon, lat = (_column(header.names, pattern) for pattern in _AXIS_NAMES[2])
    if lon is None or lat is None or not np.isfinite(cells.values[:, [lon, lat]]).all():
        return header
    if sites.like is None:
        in_degrees = (sites.cell or 0) < np.ptp(cells.values[:, lon]) / 2 and np.ptp(
            cells.values[:, header.x]
        ) > math.isqrt(MAX_READ_CELLS) * (sites.cell or 0)
    else:
        in_degrees = sites.wants_degrees or "crs" in sites.like.attrs
    return replace(header, x=lon, y=lat) if in_degrees else header


def long_store(
    lines: Lines, header: Header, cells: Cells, notes: list[str], sites: Sites | None = None
) -> Store:
    cells, units = _data_rows(lines, header, cells, notes)
    names = header.names
    # Some writers leave out a row's empty last cells, but a short last row means that the file was cut off.
    if cells.lengths[-1] < cells.lengths[:-1].min(initial=len(names)):
        raise lines.ragged(cells.rows[-1], len(names))
    store = Store(lines.name, notes=notes, of_sites=bool(sites))
    if sites:
        header = _axes_for(sites, header, cells)
        degrees = bool(re.fullmatch(_AXIS_NAMES[2][0], names[header.x], re.I))
        across, down = cells.values[:, header.x], cells.values[:, header.y]
        dims, places = sites.place(
            store,
            _across_the_seam(across) if degrees else across,
            down,
            degrees,
            [units[header.y], units[header.x]],
        )
        # Two sites in one cell are still two, so rows are told apart by their own positions.
        distinct = np.unique(across + 1j * down).size == len(places)
    else:
        dims, places = _on_lattice(store, lines, header, cells, units)
        distinct = np.unique(places).size == places.size
    assert store.inside is not None
    dims, grid = ["time", *dims], store.inside.shape
    time = _column(names, _TIME_NAMES) if len(names) > 3 else None
    # With one row for each cell, a column called "t" is no axis. It may well be temperature.
    if time is not None and (cells.kinds[:, time] == NUMBER).all() and distinct:
        time = time if np.unique(cells.values[:, time]).size == 1 and names[time].lower() != "t" else None
    steps = np.zeros_like(places) if time is None else _steps(lines, cells, time, names[time], store)
    shape: tuple[int, ...] = (int(steps.max()) + 1, *grid)
    require_size(lines.name, shape[1], shape[2], shape[0])
    places = np.where(places < 0, -1, places + steps * store.inside.size)
    store.inside = None if store.inside.all() and not sites else store.inside
    if "time" not in store.variables:
        dims, shape = dims[1:], shape[1:]

    continuous = []
    for column, name in enumerate(names):
        numbers, words = (np.count_nonzero(cells.kinds[:, column] == kind) for kind in (NUMBER, TEXT))
        position = any(re.fullmatch(pattern, name, re.IGNORECASE) for pair in _AXIS_NAMES for pattern in pair)
        counter = column == 0 and re.fullmatch(_ROW_NUMBERS, name, re.IGNORECASE)
        if column in (header.x, header.y, time) or position or counter or numbers <= words:
            if numbers and words and len(names) == 3 and column not in (header.x, header.y):
                raise lines.not_a_number(cells.rows[np.argmax(cells.kinds[:, column] == TEXT)], column)
            continue
        label = name if name and name not in store.variables else f"{name or 'column'}_{column + 1}"
        fetch = partial(_fetch, lines, cells, places, column, shape=shape, sites=sites)
        store.variables[label] = Variable(label, tuple(dims), shape, {"units": units[column]}, fetch)
        values = cells.values[:, column]
        if (np.isfinite(values) & (values != np.round(values))).any():
            continuous.append(label)
    if not any(len(variable.dims) > 1 for variable in store.variables.values()):
        raise InputError(f"{lines.name} has x and y, but no column of numbers beside them. Add the values.")
    # Beside one measurement, columns of whole numbers are classes and counts.
    store.main = continuous[0] if len(continuous) == 1 else None
    return store
