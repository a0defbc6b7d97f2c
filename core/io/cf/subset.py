"""Narrow a file to one variable's group, one level and one region, before any value is read."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ...base.errors import InputError
from ...grid.geometry import axis_scale
from ..variables import LABELS, MAX_AXIS, MAX_STACK_CELLS, Index, Store, Variable, listing, shorten
from .coordinates import axis_values, degree_pair, physical
from .layout import Layout, coordinate, geographic, has_time_units, level_labels
from .projection import crs_of

Box = tuple[float, float, float, float]
_SLACK = 1e-5  # degrees: an edge given as 10.1 takes in a centre stored in single precision


def own_group(store: Store, variable: Variable) -> Store:
    """Nearer names come first. A group that repeats the names of the variable's own is another field's."""
    store = replace(store, variables={**store.variables, variable.name: variable, **variable.coords})
    home = variable.name.rpartition("/")[0]
    groups = {name: name.rpartition("/")[0] for name in store.variables}
    near = {group for group in groups.values() if f"{home}/".startswith(f"{group}/") or not group}
    leaves = {store.variables[name].leaf for name, group in groups.items() if group == home}
    rivals = {group for name, group in groups.items() if store.variables[name].leaf in leaves} - near
    # A path is explicit, wherever it leads.
    named = variable.text("grid_mapping").lstrip("./")
    kept = [name for name, group in groups.items() if group not in rivals or name == named]
    kept.sort(key=lambda name: -len(groups[name]) if groups[name] in near else 1)
    return replace(store, variables={name: store.variables[name] for name in kept})


def _fetch(variable: Variable, axis: int, picked: np.ndarray, index: Index) -> np.ndarray:
    index = (*index, *[slice(None)] * (len(variable.dims) - len(index)))
    wanted = picked[index[axis]]
    runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
    parts = [(*index[:axis], slice(int(run[0]), int(run[-1]) + 1), *index[axis + 1 :]) for run in runs]
    return np.concatenate([variable.fetch(part) for part in parts], axis)


def _narrowed(store: Store, dim: str, size: int, picked: np.ndarray) -> Store:
    variables = dict(store.variables)
    for name, item in variables.items():
        if (dim, size) in zip(item.dims, item.shape, strict=True):
            axis = item.dims.index(dim)
            shape = (*item.shape[:axis], picked.size, *item.shape[axis + 1 :])
            variables[name] = replace(item, shape=shape, fetch=partial(_fetch, item, axis, picked))
    return replace(store, variables=variables)


def _level(store: Store, dim: str, size: int, wanted: Any) -> int:
    axis = coordinate(store, dim, size)
    if axis is not None and str(wanted) in axis.attrs.get(LABELS, ()):
        return int(axis.attrs[LABELS].index(str(wanted)))
    levels = np.arange(size) if axis is None else axis_values(axis)
    try:
        distance = np.abs(levels - float(wanted))
    except (TypeError, ValueError, OverflowError):
        distance = np.full(size, np.nan)
    # Levels are quoted to a few digits, and are often stored in single precision.
    if (distance <= 1e-3 * np.abs(levels)).any():
        return int(np.nanargmin(distance))
    if axis is not None and has_time_units(axis):
        raise InputError(
            f"{shorten(dim)} in {store.name} holds dates. Choose one with time (--time), not select."
        )
    raise InputError(
        f"{store.name} has no {shorten(dim)} {shorten(wanted)}. "
        f"Choose one of: {listing(level_labels(store, dim, size))}."
    )


def selected(store: Store, variable: Variable, select: Mapping[str, Any]) -> Store:
    """One value along each dimension that `select` names. Without coordinates, the value is an index."""
    sizes = dict(zip(variable.dims, variable.shape, strict=True))
    names = {dim.lower(): dim for dim in sizes}
    names |= {axis.leaf: dim for dim in sizes if (axis := coordinate(store, dim, sizes[dim]))}
    chosen = {}
    for key, wanted in select.items():
        if (dim := names.get(str(key).lower())) is None:
            raise InputError(
                f"{shorten(variable.name)} in {store.name} has no dimension {shorten(key)!r}. "
                f"Select along one of: {listing(list(sizes))}."
            )
        chosen[dim] = _level(store, dim, sizes[dim], wanted)
    for dim, level in chosen.items():
        store = _narrowed(store, dim, sizes[dim], np.array([level]))
    return store


def as_box(bbox: Any) -> Box:
    try:
        west, south, east, north = (
            float(edge) for edge in (bbox.split(",") if isinstance(bbox, str) else bbox)
        )
    except (TypeError, ValueError, OverflowError):
        west = south = east = north = np.nan
    if not np.isfinite([west, south, east, north]).all() or south >= north or west == east:
        raise InputError(
            f"bbox must be four numbers: west, south, east, north, with south below north. "
            f"Got {shorten(bbox, 60)}."
        )
    return west, south, east, north


def _width(box: Box) -> float:
    """Degrees eastward from the western edge to the eastern, which may be the smaller number."""
    return (box[2] - box[0]) % 360 or 360.0


def _east_of(lon: np.ndarray, west: float) -> np.ndarray:
    return (lon - west + _SLACK) % 360 - _SLACK


def _span(hits: Any) -> np.ndarray:
    found = np.flatnonzero(hits)
    return np.arange(found[0], found[-1] + 1) if found.size else found


def _between(values: np.ndarray, low: float, high: float) -> np.ndarray:
    slack = 1e-7 * max(abs(low), abs(high))
    return _span((values >= min(low, high) - slack) & (values <= max(low, high) + slack))


def _longitudes(lon: np.ndarray, box: Box) -> np.ndarray:
    """Columns from west to east, or the reverse if the file runs so, also where they pass the file's edge."""
    east = _east_of(lon, box[0])
    hits = np.flatnonzero(east <= _width(box) + _SLACK)
    # Some global grids repeat their first column at the end.
    hits = hits[np.unique(east[hits].round(5), return_index=True)[1]]
    steps = np.diff(east[hits])
    if steps.size and steps.max() > 2.5 * np.median(steps):
        return _span(east <= _width(box) + _SLACK)  # the box takes both ends of a grid that does not close
    return hits[::-1] if lon.size > 1 and (lon[1] - lon[0]) % 360 > 180 else hits


def _projected(wkt: str, box: Box) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = np.meshgrid(box[0] + np.linspace(0, _width(box), 181), np.linspace(box[1], box[3], 181))
    try:
        x, y = Transformer.from_crs(4326, CRS.from_user_input(wkt), always_xy=True).transform(lon, lat)
    except ProjError:
        raise InputError("The file's projection has no place for degrees. Read it without bbox.") from None
    return x[np.isfinite(x + y)], y[np.isfinite(x + y)]


def _window(
    store: Store, variable: Variable, layout: Layout, box: Box
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The rows and columns that hold the box, and whether the columns are longitudes."""
    y, x = coordinate(store, layout.y, layout.rows), coordinate(store, layout.x, layout.columns)
    wkt = crs_of(store, variable, [])
    crs = CRS.from_user_input(wkt) if wkt else None
    in_degrees = max(map(abs, box[1::2])) <= 90 and max(map(abs, box[::2])) <= 360
    if y is not None and x is not None:
        plain = crs is not None and crs.is_geographic and not crs.is_derived
        if plain or (geographic(y), geographic(x)) == ("lat", "lon"):
            return _between(axis_values(y), box[1], box[3]), _longitudes(axis_values(x), box), True
        if wkt and in_degrees:
            spans = [
                _between(axis_values(axis) * axis_scale(wkt, axis.text("units")), points.min(), points.max())
                if points.size
                else np.zeros(0, int)
                for axis, points in zip((x, y), _projected(wkt, box), strict=True)
            ]
            return spans[1], spans[0], False
    if in_degrees and (pair := degree_pair(store, layout)):
        if layout.rows * layout.columns > MAX_STACK_CELLS:
            raise InputError(f"{store.name} has too many positions to search for a region. Crop it first.")
        lon, lat = (physical(pair[kind], layout.fetch(pair[kind], slice(0, 1))[0]) for kind in ("lon", "lat"))
        hits = (lat >= box[1]) & (lat <= box[3]) & (_east_of(lon, box[0]) <= _width(box))
        return _span(np.any(hits, 1)), _span(np.any(hits, 0)), False
    rows = np.arange(layout.rows) if y is None else axis_values(y)
    columns = np.arange(layout.columns) if x is None else axis_values(x)
    return _between(rows, box[1], box[3]), _between(columns, box[0], box[2]), False


def windowed(store: Store, layout: Layout, rows: np.ndarray, columns: np.ndarray) -> Store:
    store = _narrowed(_narrowed(store, layout.y, layout.rows, rows), layout.x, layout.columns, columns)
    store.inside = None if store.inside is None else store.inside[np.ix_(rows, columns)]
    for dim, picked in ((layout.y, rows), (layout.x, columns)):
        if coordinate(store, dim, picked.size) is None:
            store.add(dim, (dim,), picked, long_name="row" if dim == layout.y else "column")
    return store


def cropped(store: Store, variable: Variable, layout: Layout, box: Box) -> tuple[Store, tuple[Any, ...]]:
    """The smallest window around the cells whose centres are in `box`, and its index in the whole grid."""
    if max(layout.rows, layout.columns) > MAX_AXIS:
        raise InputError(f"{store.name} has an axis of over {MAX_AXIS:,} cells. Crop it first.")
    rows, columns, longitudes = _window(store, variable, layout, box)
    if not rows.size or not columns.size:
        raise InputError(
            f"No cell of {store.name} lies in the box {', '.join(f'{edge:g}' for edge in box)}. Give west, "
            "south, east and north in degrees, or in the units of the file's axes."
        )
    store = windowed(store, layout, rows, columns)
    axis = coordinate(store, layout.x, columns.size)
    if longitudes and axis and np.abs(np.diff(lon := axis_values(axis))).max(initial=0) > 180:
        # Across the file's edge, longitudes continue from the box's western side.
        attrs = {key: axis.text(key) for key in ("units", "standard_name", "long_name", "axis")}
        west = box[0] - 360 * (box[0] + _width(box) > 360)
        store.add(axis.name, axis.dims, lon - 360 * np.floor((lon - west + _SLACK) / 360), **attrs)
    return store, np.ix_(rows, columns)
