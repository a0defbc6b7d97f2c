"""Stations: each row of a table goes to the cell that holds it, and all other cells are gaps."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from pyproj import Transformer

from ...base.doubts import Doubt
from ...base.errors import InputError
from ...grid.geometry import axis_scale
from ..cf.coordinates import DEGREES
from ..datasets import Variables, axis, nearest, text
from ..limits import MAX_READ_CELLS
from ..messages import listing
from ..options import ReadOptions
from .cells import Cells, Lines
from .header import LAT, LON, Header

_PLAIN_NAMES = ("x", "y", "row", "col", "column")


class Scattered(InputError):
    """A table's rows lie on no grid. `cell` is a size that would suit them."""

    def __init__(self, message: str, cell: float = 1.0) -> None:
        super().__init__(message)
        self.cell = cell


class Placement(NamedTuple):
    """A table's grid, as its axes y and x, and its domain. `cells` has each row's flat index there, or -1."""

    axes: Variables
    inside: np.ndarray
    cells: np.ndarray


def named_axes(header: Header, y: np.ndarray, x: np.ndarray) -> Variables:
    axes, degrees = {}, header.in_degrees and np.abs(y).max() <= 90.001
    for role, kind, column, values in (("y", "lat", header.y, y), ("x", "lon", header.x, x)):
        own = (name := header.names[column]).isidentifier() and name.lower() not in _PLAIN_NAMES
        attrs = DEGREES[kind] if degrees else {"units": header.units[column]}
        axes[name if own else role] = axis(name if own else role, values, axis=role.upper(), **attrs)
    return axes


def across_the_seam(lon: np.ndarray, header: Header) -> np.ndarray:
    """Longitudes that run on through 180° or 0°, for a region that the table's own numbering cuts in two."""
    found = np.unique(lon) if header.in_degrees else lon[:1]
    if found.size < 2 or np.abs(found).max() > 360 or np.diff(found).max() <= 180:
        return lon
    western = lon > found[np.argmax(np.diff(found))]
    return np.where(western, lon - 360, lon) if found[-1] > 180 else np.where(western, lon, lon + 360)


def for_sites(header: Header, cells: Cells, options: ReadOptions) -> Header:
    """A table may have both degrees and projected positions. Degrees can be placed on any map."""
    lon, lat = header.column(LON), header.column(LAT)
    if lon is None or lat is None or not np.isfinite(cells.values[:, [lon, lat]]).all():
        return header
    if options.cell:
        wide = np.ptp(cells.values[:, header.x]) > math.isqrt(MAX_READ_CELLS) * options.cell
        in_degrees = wide and options.cell < np.ptp(cells.values[:, lon]) / 2
    else:
        in_degrees = "crs" in options.like.attrs
    return replace(header, x=lon, y=lat) if in_degrees else header


def without_null_island(lines: Lines, header: Header, cells: Cells, notes: list[str]) -> Cells:
    """A position that is unknown is often written as 0, 0. Among sites that reach that far, it may be one."""
    places = cells.values[:, [header.x, header.y]]
    if (null := ~places.any(1)).mean() > 0.5 or not null.any():
        return cells
    low, high = places[~null].min(0), places[~null].max(0)
    if np.hypot(*np.clip(0, low, high)) <= np.hypot(*(high - low)) / 2:
        return cells
    where = f"{null.sum():,} of the rows lie at 0, 0, far from the other sites, and were left out"
    named = listing([f"line {lines.numbers[row]}" for row in cells.rows[null]], 10)
    notes.append(Doubt("sites-at-zero", f"{where}: {named}. Give their positions."))
    return cells.take(np.flatnonzero(~null))


def _own_grid(name: str, header: Header, x: np.ndarray, y: np.ndarray, cell: float) -> Placement:
    columns, rows = np.floor(x / cell), np.floor(y / cell)
    if not (np.ptp(rows) + 1) * (np.ptp(columns) + 1) <= MAX_READ_CELLS:
        raise InputError(
            f"Cells of {cell:g} make too large a grid for {name}. {_stray(x, y) or suggestion(x, y)}"
        )
    if min(np.ptp(rows), np.ptp(columns)) < 2:
        raise InputError(f"Cells of {cell:g} leave too few for the sites in {name}. {suggestion(x, y)}")
    down, across = np.arange(rows.max(), rows.min() - 1, -1), np.arange(columns.min(), columns.max() + 1)
    cells = ((rows.max() - rows) * across.size + columns - columns.min()).astype(int)
    axes = named_axes(header, (down + 0.5) * cell, (across + 0.5) * cell)
    return Placement(axes, np.ones((down.size, across.size), bool), cells)


def _like_grid(name: str, degrees: bool, x: np.ndarray, y: np.ndarray, like: xr.DataArray) -> Placement:
    axes, wkt = {role: like[role].variable for role in "yx"}, like.attrs.get("crs")
    if degrees and text(axes["x"], "units") == "degrees_east":
        middle = axes["x"].values.mean()
        x = (x - middle + 180) % 360 + middle - 180
    elif degrees and wkt:
        x, y = Transformer.from_crs(4326, wkt, always_xy=True).transform(x, y)
        x, y = x / axis_scale(wkt, text(axes["x"], "units")), y / axis_scale(wkt, text(axes["y"], "units"))
    elif degrees and (np.abs(like["y"]).max() > 90 or np.abs(like["x"]).max() > 360):
        raise InputError(
            f"The sites of {name} are in degrees, and the grid of like has no projection to place them by. "
            "Give it one, or give the sites columns x and y in its own units."
        )
    rows, columns = nearest(axes["y"].values, y), nearest(axes["x"].values, x)
    held = (inside := like["inside"].to_numpy())[rows, columns]
    for own, places in ((np.sort(axes["y"].values), y), (np.sort(axes["x"].values), x)):
        held &= (places >= 1.5 * own[0] - own[1] / 2) & (places < 1.5 * own[-1] - own[-2] / 2)
    if not held.any():
        remedy = "Check that their positions are in the same units, or in degrees."
        raise InputError(f"No site of {name} lies on the grid of like. {remedy}")
    return Placement(axes, inside, np.where(held, rows * inside.shape[1] + columns, -1))


def on_cells(name: str, header: Header, cells: Cells, options: ReadOptions, notes: list[str]) -> Placement:
    """On squares of side `cell` in the table's own units, or on the cells of the image `like`."""
    x, y = across_the_seam(cells.values[:, header.x], header), cells.values[:, header.y]
    if header.in_degrees and np.abs(y).max() > 90:
        raise InputError(
            f"A latitude in {name} is {y[np.abs(y).argmax()]:g}, which is beyond a pole. Correct or remove "
            "that row, or see whether the columns for longitude and latitude are swapped."
        )
    if options.cell:
        placement = _own_grid(name, header, x, y, options.cell)
    else:
        placement = _like_grid(name, header.in_degrees, x, y, options.like)
    sites = placement.cells[np.unique(x + 1j * y, return_index=True)[1]]
    counts = np.bincount(sites[sites >= 0])
    note = f"The {counts.sum():,} sites lie in {np.count_nonzero(counts):,} cells, and all others are gaps."
    shared = counts[counts > 1].sum()
    notes.append(f"{note} The {shared:,} that share a cell were averaged." if shared else note)
    if lost := np.count_nonzero(sites < 0):
        note = f"Sites outside the grid or its domain were left out: {lost:,} in all."
        notes.append(Doubt("sites-left-out", note))
    return placement


def _stray(x: np.ndarray, y: np.ndarray) -> str:
    """A site far from all the others is more likely a code than a station."""
    distances = np.hypot(x - np.median(x), y - np.median(y))
    if distances.max() <= 20 * np.quantile(distances, 0.9):
        return ""
    far = distances.argmax()
    return f"The site at {x[far]:g}, {y[far]:g} lies far from the rest. Correct or remove it."


def suggested_cell(x: np.ndarray, y: np.ndarray) -> float:
    """A round size that gives the sites about a hundred cells on their longer side."""
    size = max(np.ptp(x), np.ptp(y)) / 100 or 1.0
    sizes = 10 ** np.floor(np.log10(size)) * np.array([1, 2, 5, 10])
    return float(f"{sizes[np.abs(np.log(sizes / size)).argmin()]:.1g}")


def suggestion(x: np.ndarray, y: np.ndarray) -> str:
    cell = f"{suggested_cell(x, y):.10g}"
    return f"For stations, give a cell size in the table's own units, such as cell={cell} (--cell {cell})."
