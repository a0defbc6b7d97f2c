"""The step that places a field: its axes or its cells' degrees, its projection and its cells' areas."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...base.doubts import Doubt
from ...base.errors import InputError
from ...grid.geometry import metres_per
from ..datasets import Variables, axis, field_of, find, group_of, lazy, load, name_of, text, updated
from .axes import axis_of, companions, geographic, own_coordinates, role_of
from .projection import MAPPING_KEYS, crs_of, safe_wkt

DEGREES = {
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
}
# On a numbered x axis, these say how columns and rows map to a projection: as a rotated image does.
PLACEMENT = ("placement_crs", "placement_transform", "placement_points")
# On y, x and time, this holds the name that the input gave that dimension, until a result takes it back.
INPUT_DIMENSION = "input_dimension"
# The group that holds the normalised coordinates. No file's group can have this name.
COORDS = "#"
_TAKEN = ("crs", "inside", "gap", "published", "simulation", "filled", "deviation", "flag", "lower", "upper")
REVERSED = re.compile(
    r"((°|deg(rees?)?)[\s_.]*)?(west|south)|(?!degrees$)(°|deg(rees?)?)[\s_.]*[ws]", re.IGNORECASE
)
_UNNAMED = re.compile(r"axis \d+")


def is_numbered(attrs: Mapping[Any, Any]) -> bool:
    """Whether an axis only counts rows or columns."""
    return attrs.get("long_name") in ("row", "column")


def coords_of(dataset: xr.Dataset) -> Variables:
    found = (item for item in dataset.variables.values() if group_of(item) == COORDS)
    return {name_of(item).partition("/")[2]: item for item in found}


def with_coords(dataset: xr.Dataset, coords: Variables, notes: Any = (), **encoding: Any) -> xr.Dataset:
    return updated(dataset, {f"{COORDS}/{name}": item for name, item in coords.items()}, notes, **encoding)


def positions(variable: xr.Variable) -> np.ndarray:
    """A coordinate's values. No place or time is as far as 1e30: that is an undeclared fill value."""
    values = load(variable)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def axis_attrs(variable: xr.Variable) -> dict[str, Any]:
    keys = ("units", "standard_name", "long_name", "positive", INPUT_DIMENSION)
    stated = {key: text(variable, key) for key in keys if text(variable, key)}
    return stated | {key: variable.attrs[key] for key in PLACEMENT if key in variable.attrs}


def input_name(dim: str) -> dict[str, str]:
    return {} if dim in ("y", "x", "time", *_TAKEN) or _UNNAMED.fullmatch(dim) else {INPUT_DIMENSION: dim}


def _axis(dataset: xr.Dataset, role: str, notes: list[str]) -> xr.Variable:
    own, named = axis_of(dataset, role), input_name(dataset.encoding["axes"][role])
    if own is not None and own.dtype.kind in "iuf":
        values, attrs, kind = positions(own), axis_attrs(own) | named, geographic(own)
        if REVERSED.fullmatch(units := text(own, "units")):
            raise InputError(
                f"{name_of(own)} is in {units}. Change its sign, and its units to degrees east or north."
            )
        if kind and np.all(np.abs(values) <= (90.001 if kind == "lat" else 720)):
            attrs |= DEGREES[kind]
        if np.isfinite(values).all():
            return axis(role, values, **attrs)
        notes.append(Doubt("axis-gaps", f"The {role} coordinates have gaps, so cells are numbered instead."))
    counted = np.arange(dataset.sizes[role], dtype=float)
    return axis(role, counted, long_name="row" if role == "y" else "column", **named)


def _map(variable: xr.Variable, attrs: Mapping[str, str], factor: float = 1.0) -> xr.Variable:
    """As (y, x), at the first time, and still unloaded."""
    image = variable.isel(frame=0, missing_dims="ignore")

    def fetch(index: Any) -> np.ndarray:
        values = factor * positions(image.isel(dict(zip("yx", index, strict=True))))
        return values if image.dims[0] == "y" else values.T

    return lazy({dim: image.sizes[dim] for dim in "yx"}, float, fetch, attrs)


def _cell_areas(dataset: xr.Dataset) -> Variables:
    stated = re.search(r"area:\s*(\S+)", text(field_of(dataset), "cell_measures"))
    areas = find(dataset, stated[1]) if stated else own_coordinates(dataset).get("cell_area")
    if areas is None or not {"y", "x"} <= set(areas.dims):
        return {}
    side = re.sub(r"(\^|\*\*)?[2²]$|^square ", "", text(areas, "units") or "m")
    metres = 0.01 if side.startswith("c") else metres_per(side)
    return {"cell_area": _map(areas, {"units": "km2"}, metres**2 / 1e6)} if metres else {}


def _levels(dataset: xr.Dataset) -> Variables:
    """The scalar coordinates, such as a depth, that say which slice of a larger whole this is."""
    return {
        name: xr.Variable((), value, axis_attrs(item))
        for name, item in own_coordinates(dataset).items()
        if not item.ndim and item.dtype.kind in "iuf" and role_of(item) in (None, "level")
        if name not in (*_TAKEN, "duration", "frame") and not MAPPING_KEYS & set(item.attrs)
        if np.isfinite(value := positions(item))
    }


def placed(dataset: xr.Dataset) -> xr.Dataset:
    """`crs` becomes the WKT of the system that the axes are in, if they are in one."""
    notes: list[str] = []
    y, x = (_axis(dataset, role, notes) for role in "yx")
    crs = crs_of(dataset, text(x, "units"), notes)
    in_degrees = bool(crs and crs.startswith("GEOG"))
    if (text(x, "units"), text(y, "units")) == ("degrees_east", "degrees_north"):
        crs = crs if in_degrees else safe_wkt("EPSG:4326")
    elif is_numbered(x.attrs) or is_numbered(y.attrs) or (in_degrees and metres_per(text(x, "units"))):
        crs = None  # at most it is the datum of the cells' latitudes and longitudes
    elif in_degrees and not {*x.attrs, *y.attrs} - {INPUT_DIMENSION}:
        y.attrs, x.attrs = y.attrs | DEGREES["lat"], x.attrs | DEGREES["lon"]
    pair = {kind: item for item in reversed(companions(dataset)) if (kind := geographic(item))}
    degrees = {kind: _map(pair[kind], DEGREES[kind]) for kind in DEGREES if len(pair) == 2 and not crs}
    coords = _levels(dataset) | {"y": y, "x": x} | degrees | _cell_areas(dataset)
    # A part of the grid still knows its rows and columns in the whole.
    coords |= {f"whole/{role}": axis(role, np.arange(dataset.sizes[role])) for role in "yx"}
    return with_coords(dataset, coords, notes, crs=crs, whole=(y.size, x.size))


def spacing_doubts(coords: Variables) -> list[str]:
    doubts: list[str] = []
    for role in "yx":
        values, turning = coords[role].values, text(coords[role], "units") == "degrees_east"
        steps = np.diff(np.unwrap(values, period=360) if turning else values)
        if not steps.size or is_numbered(coords[role].attrs):
            continue
        # Positions that were rounded have uneven steps, but stay near their places.
        step, drift = np.abs(steps).mean(), np.abs(np.cumsum(steps - steps.mean())).max()
        if np.ptp(steps) > 0.05 * step and drift > 0.15 * step:
            name = text(coords[role], INPUT_DIMENSION) or role
            note = f"The {name} coordinates are unevenly spaced, but the models assume even spacing."
            doubts.append(Doubt("uneven-axis", note))
    return doubts
