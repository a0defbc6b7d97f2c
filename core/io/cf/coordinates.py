"""The coordinates that go with a variable: its two axes, or 2-D latitude and longitude."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...grid.geometry import metres_per
from ..variables import LABELS, MAX_READ_CELLS, Store, Variable, shorten
from .decode import is_fill, unpack
from .layout import Layout, coordinate, geographic, role_of
from .projection import MAPPING_KEYS, crs_of, safe_wkt

DEGREES = {
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
}
# On a numbered x axis, these say how columns and rows map to a projection: as a rotated image does.
PLACEMENT = ("placement_crs", "placement_transform", "placement_points")
_TAKEN = ("crs", "inside", "gap", "published", "simulation", "filled", "deviation", "flag", "lower", "upper")


def physical(variable: Variable, raw: np.ndarray) -> np.ndarray:
    """A coordinate's values. No place or time is as far as 1e30: that is an undeclared fill value."""
    values = unpack(variable, raw)
    return np.where(is_fill(variable, raw) | ~(np.abs(values) < 1e30), np.nan, values)


def axis_values(variable: Variable) -> np.ndarray:
    if math.prod(variable.shape) > MAX_READ_CELLS:
        raise InputError(f"The coordinate {shorten(variable.name)} is too long to read. Crop the file first.")
    return physical(variable, variable.fetch((slice(None),) * len(variable.dims)))


def is_numbered(attrs: Mapping[str, Any]) -> bool:
    """Whether an axis only counts rows or columns."""
    return attrs.get("long_name") in ("row", "column")


def degree_pair(store: Store, layout: Layout) -> dict[str, Variable] | None:
    """Two-dimensional "lon" and "lat"."""
    found = reversed(store.variables.values())  # the nearest has the last word
    pair = {kind: item for item in found if layout.holds(item) and (kind := geographic(item))}
    return pair if len(pair) == 2 else None


def levels_of(store: Store, variable: Variable, layout: Layout) -> dict[str, Any]:
    """The scalar coordinates, such as a depth, that say which slice of a larger whole this is."""
    sizes = zip(variable.dims, variable.shape, strict=True)
    found = [
        coordinate(store, dim, 1) for dim, size in sizes if size == 1 and dim not in (layout.y, layout.x)
    ]
    found += [store.find(name) for name in variable.text("coordinates").split()[:100]]
    scalars = {}
    for item in found:
        if item is None or math.prod(item.shape) != 1 or role_of(item) or geographic(item):
            continue
        if item.leaf in _TAKEN or {LABELS, *MAPPING_KEYS} & set(item.attrs):
            continue
        if np.isfinite(value := axis_values(item).reshape(())):  # text has no value
            scalars[item.name.rpartition("/")[2]] = (), value, axis_attrs(item)
    return scalars


def axis_attrs(variable: Variable) -> dict[str, Any]:
    keys = ("units", "standard_name", "long_name", "positive")
    return {key: variable.text(key) for key in keys if variable.text(key)}


def _axis(store: Store, dim: str, size: int, name: str, notes: list[str]) -> tuple[str, np.ndarray, dict]:
    variable = coordinate(store, dim, size)
    if variable is not None:
        values = axis_values(variable)
        attrs = axis_attrs(variable) | {
            key: variable.attrs[key] for key in PLACEMENT if key in variable.attrs
        }
        kind = geographic(variable)
        if kind and np.all(np.abs(values) <= (90.001 if kind == "lat" else 720)):
            attrs |= DEGREES[kind]
        if np.isfinite(values).all():
            steps = np.diff(np.unwrap(values, period=360) if kind == "lon" else values)
            if steps.size and np.ptp(steps) > 0.05 * np.abs(steps).mean():
                notes.append(
                    f"The {name} coordinates are unevenly spaced, but the models assume even spacing."
                )
            return name, values, attrs
        notes.append(f"The {name} coordinates have gaps, so cells are numbered instead.")
    return name, np.arange(size, dtype=float), {"long_name": "row" if name == "y" else "column"}


def _own_name(store: Store, dim: str, values: np.ndarray) -> str | None:
    """What the input calls an axis. An export of Polynya's has that name beside y or x."""
    axis = coordinate(store, dim, values.size)
    twins = [item for item in store.variables.values() if item.dims == (dim,)]
    for item in [axis, *twins] if axis else []:
        name = item.name.rpartition("/")[2]
        free = item.leaf not in ("x", "y", "time", *_TAKEN) and name.isidentifier()
        if (
            free
            and item.shape == values.shape
            and (item is axis or np.array_equal(axis_values(item), values))
        ):
            return name
    return None


def coordinates_of(
    store: Store, variable: Variable, layout: Layout, notes: list[str]
) -> tuple[dict[str, Any], str | None]:
    """Coordinates for xarray, and the WKT of the system that the axes are in.

    The axes are `y` and `x`, and come again under the input's own names.
    """
    coords, crs = _placed(store, variable, layout, notes)
    for role, dim in (("y", layout.y), ("x", layout.x)):
        _, values, attrs = coords[role]
        if not is_numbered(attrs) and (name := _own_name(store, dim, values)):
            # CF allows one variable with an axis's standard name.
            coords.setdefault(name, (role, values, {key: attrs[key] for key in {"units"} & set(attrs)}))
    return coords, crs


def _placed(
    store: Store, variable: Variable, layout: Layout, notes: list[str]
) -> tuple[dict[str, Any], str | None]:
    coords: dict[str, Any] = {
        "y": _axis(store, layout.y, layout.rows, "y", notes),
        "x": _axis(store, layout.x, layout.columns, "x", notes),
    }
    crs = crs_of(store, variable, notes)
    if all(
        coords[name][2].get("units") == DEGREES[kind]["units"] for name, kind in (("x", "lon"), ("y", "lat"))
    ):
        return coords, crs if crs and crs.startswith("GEOG") else safe_wkt("EPSG:4326")
    if crs and crs.startswith("GEOG") and metres_per(coords["x"][2].get("units", "")):
        crs = None  # it is the datum of the cells' latitudes and longitudes, and says nothing of these axes
    if crs and crs.startswith("GEOGCRS") and not any(coords[name][2] for name in "xy"):
        coords |= {name: (*coords[name][:2], DEGREES[kind]) for name, kind in (("x", "lon"), ("y", "lat"))}
    if crs and not any(is_numbered(coords[name][2]) for name in "xy"):
        return coords, crs
    for kind, item in (degree_pair(store, layout) or {}).items():
        coords[kind] = (("y", "x"), physical(item, layout.fetch(item, slice(0, 1))[0]), DEGREES[kind])
    return coords, None
