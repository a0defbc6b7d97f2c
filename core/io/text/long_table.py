"""A table with a row for each cell or site: x, y, perhaps a time, and values."""

import math
import re

import numpy as np
import xarray as xr

from ...base.doubts import Doubt
from ...base.errors import InputError
from ..cf.codes import undeclared_codes
from ..cf.coordinates import REVERSED
from ..datasets import Index, Variables, dataset_of, lazy
from ..limits import require_size
from ..messages import listing, shorten
from ..naming import dates_in_names
from ..options import NO_MASK, ReadOptions
from ..raster.bands import joined_bands
from .cells import Cells, Lines
from .dates import time_axis, time_columns
from .header import POSITIONS, Header
from .lattice import on_lattice
from .notation import CENSORED, NUMBER, TEXT
from .rows import data_rows, require_single_rows, selected_rows
from .sites import Placement, for_sites, on_cells, without_null_island

_ROW_NUMBERS = r"|id|fid|index|objectid|unnamed: 0"


def _values(
    lines: Lines, cells: Cells, column: int, places: np.ndarray, size: int, options: ReadOptions
) -> np.ndarray:
    """Each cell has the mean of its rows. A no-data code must go before it is averaged with real values."""
    if (words := cells.kinds[:, column] == TEXT).any():
        raise lines.not_a_number(cells.rows[np.argmax(words)], column)
    values, grid = cells.values[:, column], np.full(size, np.nan)
    known = ~np.isnan(values) & (places >= 0)
    grid[places[known]] = values[known]  # a code that is alone in its cell stays, for the decoder to tell of
    if options.of_sites or np.count_nonzero(known) > np.count_nonzero(~np.isnan(grid)):
        codes = undeclared_codes(lines.name, values[known]) if options.nodata is None else options.nodata
        known &= np.isfinite(values) & ~np.isin(values, codes)
        counts = np.bincount(places[known], minlength=size)
        np.divide(np.bincount(places[known], values[known], size), counts, out=grid, where=counts > 0)
    return grid


def _is_censored(lines: Lines, cells: Cells, column: int) -> bool:
    worded = cells.rows[cells.kinds[:, column] == TEXT][:20]
    return any(CENSORED.match(lines.cell(row, column)) for row in worded)


def _measurements(
    lines: Lines, header: Header, cells: Cells, others: list[int], taken: set[str]
) -> dict[str, int]:
    """The columns to offer, by name. Words among their numbers, as "<1" is, are refused on reading."""
    columns: dict[str, int] = {}
    for at in others:
        numbers, words = (np.count_nonzero(cells.kinds[:, at] == kind) for kind in (NUMBER, TEXT))
        if numbers > (words if len(others) > 1 else 0) or _is_censored(lines, cells, at):
            name = header.names[at]
            columns[f"{name or 'column'}_{at + 1}" if name in ("", "inside", *taken, *columns) else name] = at
    if not columns:
        raise InputError(f"{lines.name} has x and y, but no column of numbers beside them. Add the values.")
    return columns


def _main_column(lines: Lines, cells: Cells, columns: dict[str, int], variables: Variables) -> str | None:
    """Beside one measurement, columns of whole numbers are classes and counts."""
    censored = [name for name, at in columns.items() if _is_censored(lines, cells, at)]
    if censored or len(columns) == 1:
        return next(iter(censored), None)
    continuous = [
        name for name, at in columns.items() if np.modf(np.nan_to_num(cells.values[:, at]))[0].any()
    ]
    if len(continuous) != 1:
        return None
    others = listing([name for name in columns if name != continuous[0]], 5)
    note = f"The column {shorten(continuous[0])} was read, and not {others}. To choose, give variable."
    variables[continuous[0]].encoding["unchosen"] = [Doubt("column-chosen", note)]
    return continuous[0]


def _domain(placement: Placement, options: ReadOptions, with_gaps: bool) -> Variables:
    """In a table that has rows without values too, those are the gaps."""
    note = (
        f"{np.count_nonzero(~placement.inside):,} cells have no row in the table, and count as outside the "
        f"domain. If they are gaps to fill, set the mask to {NO_MASK!r}."
    )
    absent = {
        "reason": "without a row in the table",
        "notes": [note if with_gaps else Doubt("absent-rows", note)],
    }
    about = {"reason": "outside the domain of the grid that was given"} if options.of_sites else absent
    inside = xr.Variable(list(placement.axes), placement.inside, encoding=about)
    return {} if placement.inside.all() else {"inside": inside}


def long_dataset(
    lines: Lines, header: Header, cells: Cells, options: ReadOptions, notes: list[str]
) -> xr.Dataset:
    cells, header = data_rows(lines, header, cells, notes)
    for axis in (header.x, header.y):  # 75 °W is -75; so is -75 °W, as people write it
        if REVERSED.fullmatch(header.units[axis]) and cells.values[:, axis].max() > 0:
            cells.values[:, axis] *= -1
    selected = {key: at for key in options.select if (at := header.column(re.escape(str(key)))) is not None}
    for key, at in selected.items():
        cells = selected_rows(lines, header, cells, at, options.select[key])
    if options.of_sites:
        cells = without_null_island(lines, header := for_sites(header, cells, options), cells, notes)
        placement = on_cells(lines.name, header, cells, options, notes)
        # Two sites in one cell are still two, so rows are told apart by their own positions.
        sites = np.unique(cells.values[:, header.x] + 1j * cells.values[:, header.y], return_inverse=True)[1]
    else:
        sites = (placement := on_lattice(lines, header, cells)).cells
    timing = time_columns(header, cells, repeated := bool(np.bincount(sites).max() > 1))
    times, steps = time_axis(lines, header, cells, timing, notes) if timing else (None, np.zeros_like(sites))
    axes = ({} if times is None else {"time": times}) | placement.axes
    sizes = {name: axis.size for name, axis in axes.items()}
    require_size(lines.name, placement.inside.shape[0], placement.inside.shape[1], sizes.get("time", 1))

    unread = [header.column(pattern) for pair in POSITIONS for pattern in pair]
    unread += [
        *timing.values(),
        *selected.values(),
        0 if re.fullmatch(_ROW_NUMBERS, header.names[0], re.I) else None,
    ]
    others = [at for at in range(len(header.names)) if at not in unread]
    if repeated:
        require_single_rows(lines, header, cells, sites + steps * (sites.max() + 1), others)
    places = np.where(placement.cells < 0, -1, placement.cells + steps * placement.inside.size)

    def variable(column: int) -> xr.Variable:
        def fetch(index: Index) -> np.ndarray:
            values = _values(lines, cells, column, places, math.prod(sizes.values()), options)
            return values.reshape(list(sizes.values()))[index]

        return lazy(sizes, float, fetch, {"units": header.units[column], "coordinates": "inside"})

    columns = _measurements(lines, header, cells, others, set(axes))
    variables = {name: variable(at) for name, at in columns.items()}
    main = _main_column(lines, cells, columns, variables)
    # A column for each date is a stack, as a GeoTIFF's bands are.
    dated = {name: variables[name] for name, date in dates_in_names(columns).items() if date.is_sure}
    if times is None and len(dated) > 1:
        variables |= joined_bands(dated, {})
        stacks = [name for name, item in variables.items() if item.ndim == 3]
        main = stacks[0] if len(stacks) == 1 else None
    with_gaps = any(np.isnan(cells.values[:, at]).any() for at in columns.values())
    variables |= axes | _domain(placement, options, with_gaps)
    attrs = {} if options.like is None else {"crs": options.like.attrs.get("crs")}
    about = {"main": main, "sites": options.of_sites, "selected": selected}
    return dataset_of(variables, attrs, source=lines.name, notes=notes, **about)
