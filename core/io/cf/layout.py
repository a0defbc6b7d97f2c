"""Work out which of a variable's dimensions are y, x and time, and read it in that order."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ..variables import LABELS, Store, Variable, listing, require_size, shorten
from .decode import unpack

_NAMES = {
    "x": r"n?[xi]c?|x_?(grid|dim|coord\w*|\d)|r?lon\w*|nav_lon|east\w*|col\w*|ni",
    "y": r"n?[yj]c?|y_?(grid|dim|coord\w*|\d)|r?lat(itude)?(_?\d|_\w+|s)?|nav_lat|north\w*|rows?|nj",
    "time": r"t|tdim|\w*time\w*|dates?|days?|months?|years?",
}
_VERTICAL = re.compile(
    r"n?z\w?|\w*(depth|height|altitude|pressure|level|layer|isobaric)\w*|[a-z]?lev\d?|alt|pres|sigma|s_rho|s_w"
    r"|st_ocean|m|km|met(er|re)s?|h?pa|mbar|millibars?|dbar"
)
_STANDARD_NAMES = {
    "x": ("projection_x_coordinate", "projection_x_angular_coordinate", "longitude", "grid_longitude"),
    "y": ("projection_y_coordinate", "projection_y_angular_coordinate", "latitude", "grid_latitude"),
    "time": ("time",),
}


def degrees_of(name: str, units: str, standard_name: str = "") -> str | None:
    """Whether a coordinate is "lon" or "lat". Real files spell the units in many ways."""
    units = re.sub(r"[\s_]", "", units.lower())
    if standard_name.startswith(("grid_", "projection_")) or not (units == "" or units.startswith("deg")):
        return None
    for short, full, side in (("lon", "longitude", "e(ast)?"), ("lat", "latitude", "n(orth)?")):
        named = re.fullmatch(rf"(nav_)?({short}g?|{full})s?", name.lower())
        if standard_name == full or re.fullmatch(rf"deg(rees?)?{side}", units) or named:
            return short
    return None


def geographic(variable: Variable) -> str | None:
    return degrees_of(variable.leaf, variable.text("units"), variable.text("standard_name"))


def _role_of_name(name: str) -> str | None:
    return next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, name.lower())), None)


def has_time_units(variable: Variable) -> bool:
    return re.search(r" since | as %y", variable.text("units").lower()) is not None


def role_of(variable: Variable) -> str | None:
    """The axis that a coordinate variable describes: attributes first, then its name."""
    for role, names in _STANDARD_NAMES.items():
        if variable.text("standard_name") in names or variable.text("axis").lower() == role[0]:
            return role
    if has_time_units(variable):
        return "time"
    return {"lon": "x", "lat": "y"}.get(geographic(variable) or "") or _role_of_name(variable.leaf)


def coordinate(store: Store, dim: str, size: int) -> Variable | None:
    along = [item for item in store.variables.values() if item.dims == (dim,) and item.shape == (size,)]
    named = (item for item in along if item.leaf == dim.lower())
    placing = (item for item in along if role_of(item) or item.text("axis") or item.text("positive"))
    return next(named, None) or next(placing, None)


def _is_vertical(store: Store, dim: str, size: int) -> bool:
    axis = coordinate(store, dim, size)
    # E is the axis of an ensemble, whose members are no more times than levels are.
    if axis and (axis.text("axis").lower() in ("z", "e") or axis.text("positive")):
        return True
    words = [dim, axis.text("standard_name"), axis.text("units")] if axis else [dim]
    return any(_VERTICAL.fullmatch(word.lower()) for word in words)


@dataclass(frozen=True)
class Layout:
    """The names and lengths of the dimensions. `time` is None for a single grid, and a depth if `levels`."""

    y: str
    x: str
    time: str | None
    rows: int
    columns: int
    steps: int
    levels: bool = False

    def holds(self, variable: Variable) -> bool:
        """Whether another variable lies on this grid, at every time or once for all."""
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        if len(sizes) < len(variable.dims):
            return False
        if (sizes.pop(self.y, None), sizes.pop(self.x, None)) != (self.rows, self.columns):
            return False
        return all(size == 1 or (dim, size) == (self.time, self.steps) for dim, size in sizes.items())

    def read(self, variable: Variable, steps: slice) -> np.ndarray:
        """Stored values as (time, y, x). A variable that does not change gives one step."""
        count = len(range(self.steps)[steps]) if self._changes(variable) else 1
        require_size(shorten(variable.name), self.rows, self.columns, count)
        return self.fetch(variable, steps)

    def fetch(self, variable: Variable, steps: slice) -> np.ndarray:
        """As `read`, for a caller that has checked the size."""
        changes = self._changes(variable)
        values = variable.fetch(
            tuple(steps if changes and dim == self.time else slice(None) for dim in variable.dims)
        )
        moved = np.moveaxis(values, [variable.dims.index(self.y), variable.dims.index(self.x)], [-2, -1])
        return moved.reshape(-1, self.rows, self.columns)

    def _changes(self, variable: Variable) -> bool:
        return self.time in variable.dims and variable.shape[variable.dims.index(self.time)] > 1


class SeveralLevels(InputError):
    """A variable varies along `dims` as well as in space and time."""

    def __init__(self, message: str, dims: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.dims = dims


def level_labels(store: Store, dim: str, size: int) -> list[str]:
    """The first thousand values along a dimension, as `select` takes them."""
    axis = coordinate(store, dim, size)
    values = range(min(size, 1000)) if axis is None else unpack(axis, axis.fetch((slice(0, 1000),)))
    if axis is not None and LABELS in axis.attrs:
        return [axis.attrs[LABELS][int(value)] for value in values]
    return [f"{value:g}" for value in values]


def _literal(label: str) -> str:
    return label if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?", label) else repr(shorten(label))


def layout_of(store: Store, variable: Variable) -> Layout:
    sizes = dict(zip(variable.dims, variable.shape, strict=True))
    name = f"{shorten(variable.name)} in {store.name}"
    if len(sizes) < max(2, len(variable.dims)):
        raise InputError(f"{name} is not a grid: it needs two different dimensions. Choose another variable.")
    if math.prod(variable.shape) == 0:
        raise InputError(f"{name} holds no cells. Check that the file was saved completely.")
    found: dict[str, str] = {}
    # Longest first, so that a reference time of length one does not displace the time axis.
    for dim in sorted(sizes, key=lambda dim: sizes[dim] == 1):
        axis = coordinate(store, dim, sizes[dim])
        # A dimension that is only counted may have its dates in another variable.
        dated = any(item.dims == (dim,) and has_time_units(item) for item in store.variables.values())
        if role := (role_of(axis) if axis else None) or _role_of_name(dim) or ("time" if dated else None):
            found.setdefault(role, dim)
    # Unlabelled dimensions follow the usual order, with x last.
    spare = sorted((dim for dim in sizes if dim not in found.values()), key=lambda dim: sizes[dim] > 1)
    for role in ("x", "y"):
        if role not in found:
            if not spare:
                raise InputError(f"{name} is not a map: it lacks an {role} axis. Choose another variable.")
            found[role] = spare.pop()
    stacked = [dim for dim in sizes if dim not in (found["x"], found["y"]) and sizes[dim] > 1]
    if len(stacked) > 1:
        timed = found["time"] if found.get("time") in stacked else stacked[0]
        extra = tuple(dim for dim in stacked if dim != timed)
        labels = {shorten(dim): level_labels(store, dim, sizes[dim]) for dim in extra}
        flags = " ".join(f"--select {dim}={shorten(found[0])}" for dim, found in labels.items())
        entries = ", ".join(f"{dim!r}: {_literal(found[0])}" for dim, found in labels.items())
        owners = {dim: "Its levels" if len(extra) == 1 else f"Those of {dim}" for dim in labels}
        choices = " ".join(f"{owners[dim]} are: {listing(found, 60)}." for dim, found in labels.items())
        raise SeveralLevels(
            f"{name} varies along {listing(stacked)} as well as in space. Select one level, as in "
            f"{flags} or select={{{entries}}}. {choices}",
            extra,
        )
    time = stacked[0] if stacked else found.get("time")
    y, x = found["y"], found["x"]
    levels = (
        bool(stacked) and time != found.get("time") and _is_vertical(store, stacked[0], sizes[stacked[0]])
    )
    return Layout(y, x, time, sizes[y], sizes[x], sizes[time] if time else 1, levels)
