"""Which of a variable's dimensions are y, x, time and level; and the step that names them so."""

import re

import numpy as np
import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from ...base.errors import InputError
from ..datasets import altered, dataset_of, field_of, leaf, name_of, text, variables_of
from ..limits import MAX_AXIS, MAX_STEPS, require_size
from ..messages import listing, shorten

_ROLES = {
    "vertical": "level",
    "Z": "level",
    "T": "time",
    "latitude": "y",
    "Y": "y",
    "longitude": "x",
    "X": "x",
}
# For each attribute, the role that each of its values states. An ensemble's members are levels too.
_CRITERIA = {
    key: {word: role for kind, role in _ROLES.items() for word in coordinate_criteria[kind].get(key, ())}
    for key in ("standard_name", "axis", "units", "_CoordinateAxisType", "cartesian_axis", "positive")
}
_CRITERIA["axis"] |= {"E": "level"} | {word.lower(): role for word, role in _CRITERIA["axis"].items()}
_NAMES = {
    "x": r"n?[xi]c?|x_?(grid|dim|coord\w*|\d)|r?lon\w*|nav_lon|east\w*|col\w*|ni",
    "y": r"n?[yj]c?|y_?(grid|dim|coord\w*|\d)|r?lat(itude)?(_?\d|_\w+|s)?|nav_lat|north\w*|rows?|nj",
    "time": r"t|tdim|\w*time\w*|dates?|days?|months?|years?",
}
_VERTICAL = re.compile(
    r"n?z\w?|\w*(depth|height|altitude|pressure|level|layer|isobaric)\w*|[a-z]?lev\d?|alt|pres|sigma|s_rho|s_w"
    r"|st_ocean|m|km|met(er|re)s?|h?pa|mbar|millibars?|dbar"
)
ISO_DATE = re.compile(r"\d{4}-\d\d|(1[89]|2[01])\d\d[01]\d[0-3]\d(T|$)")


class SeveralLevels(InputError):
    """A variable varies along further dimensions, whose `levels` these are, as well as in space and time."""

    def __init__(self, message: str, levels: dict[str, list[str]] | None = None) -> None:
        super().__init__(message)
        self.levels = levels or {}


def geographic(variable: xr.Variable) -> str | None:
    """Whether a coordinate is "lon" or "lat". Real files spell the units in many ways."""
    units, standard = re.sub(r"[\s_]", "", text(variable, "units").lower()), text(variable, "standard_name")
    if standard.startswith(("grid_", "projection_")) or not (units == "" or units.startswith("deg")):
        return None
    for short, full, side in (("lon", "longitude", "e(ast)?"), ("lat", "latitude", "n(orth)?")):
        named = re.fullmatch(rf"(nav_)?({short}g?|{full})s?", leaf(variable))
        if standard == full or re.fullmatch(rf"deg(rees?)?{side}", units) or named:
            return short
    return None


def labels_of(variable: xr.Variable) -> list[str]:
    """A coordinate's values as text, as `select` takes them."""
    values = np.ravel(variable.values)
    if values.dtype.kind in "iuf":
        return [f"{value:g}" for value in values]
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind in "OUST" and variable.ndim < 2 and variable.size:
        return bool(ISO_DATE.match(labels_of(variable[(0,) * variable.ndim])[0].strip()))
    return variable.dtype.kind in "Mm" or bool(re.search(" since | as %y", text(variable, "units").lower()))


def _role_of_name(name: str) -> str | None:
    return next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, name.lower())), None)


def role_of(variable: xr.Variable) -> str | None:
    """The axis that a coordinate describes: by CF's attributes first, then by its values and its name."""
    for key, roles in _CRITERIA.items():
        if role := roles.get(text(variable, key)):
            return role
    counted = {"column": "x", "row": "y", "lon": "x", "lat": "y"}
    placed = counted.get(geographic(variable) or text(variable, "long_name"))
    return "time" if holds_dates(variable) else placed or _role_of_name(leaf(variable))


def coordinate(dataset: xr.Dataset, dim: object) -> xr.Variable | None:
    along = [item for item in dataset.variables.values() if item.dims == (dim,)]
    named = [item for item in along if leaf(item) == str(dim).lower()]
    return next(
        iter(named or sorted(filter(role_of, along), key=lambda item: role_of(item) == "level")), None
    )


def level_labels(dataset: xr.Dataset, dim: str) -> list[str]:
    """The first thousand. Without a coordinate, they are indices."""
    axis = coordinate(dataset, dim)
    return list(map(str, range(dataset.sizes[dim])[:1000])) if axis is None else labels_of(axis[:1000])


def _role_of_dimension(dataset: xr.Dataset, dim: str) -> str | None:
    axis = coordinate(dataset, dim)
    stated = None if axis is None else role_of(axis)
    # A dimension that is only counted may have its dates in another variable.
    dated = any(item.dims == (dim,) and holds_dates(item) for item in dataset.variables.values())
    words = [dim] if axis is None else [dim, text(axis, "standard_name"), text(axis, "units")]
    vertical = stated == "level" or any(_VERTICAL.fullmatch(word.lower()) for word in words)
    known = (None if stated == "level" else stated) or _role_of_name(dim)
    return known or ("time" if dated else "level" if vertical else None)


def _several_levels(dataset: xr.Dataset, title: str, stacked: list[str], timed: str) -> SeveralLevels:
    levels = {dim: level_labels(dataset, dim) for dim in stacked if dim != timed}
    first = {shorten(dim): shorten(labels[0]) for dim, labels in levels.items()}
    flags = " ".join(f"--select {dim}={label}" for dim, label in first.items())
    typed = re.sub(r": '(-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?)'", r": \1", repr(first))
    choices = " ".join(f"Those of {shorten(dim)} are: {listing(found, 60)}." for dim, found in levels.items())
    return SeveralLevels(
        f"{title} varies along {listing(stacked)} as well as in space. Select one level, as in {flags} or "
        f"select={typed}. {choices}",
        levels,
    )


def axes_in(dataset: xr.Dataset, variable: xr.Variable) -> dict[str, str]:
    """The dimensions that are "y", "x" and any "time". A stack of depths or members has a "level" too."""
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    title = f"{shorten(name_of(variable))} in {dataset.encoding['source']}"
    if len(sizes) < 2:
        raise InputError(f"{title} is not a grid: it needs two dimensions. Choose another variable.")
    if 0 in sizes.values():
        raise InputError(f"{title} holds no cells. Check that the file was saved completely.")
    roles = {dim: _role_of_dimension(dataset, dim) for dim in sizes}
    # Longest first, so that a reference time of length one does not displace the time axis.
    order = sorted(sizes, key=lambda dim: sizes[dim] == 1)
    found = {role: dim for dim in order[::-1] if (role := roles[dim]) and role != "level"}
    # Unlabelled dimensions follow the usual order, with x last.
    spare = sorted((dim for dim in sizes if dim not in found.values()), key=lambda dim: sizes[dim] > 1)
    for role in ("x", "y"):
        if role not in found and not spare:
            if len(sizes) == 2 and dataset.encoding.get("array"):  # a section, such as time by longitude
                return dict(zip("yx", sizes, strict=True))
            raise InputError(f"{title} is not a map: it lacks an {role} axis. Choose another variable.")
        found[role] = found.get(role) or spare.pop()
    stacked = [dim for dim in sizes if dim not in (found["x"], found["y"]) and sizes[dim] > 1]
    if len(stacked) > 1:
        timed = found["time"] if found.get("time") in stacked else stacked[0]
        raise _several_levels(dataset, title, stacked, timed)
    return found | {"level" if roles[dim] == "level" else "time": dim for dim in stacked}


def arranged(dataset: xr.Dataset) -> xr.Dataset:
    """On the dimensions y, x and any frame, whose own names go to `axes`. Variables on others are dropped."""
    field = field_of(dataset)
    axes = axes_in(dataset, field)
    leading = [dim for role, dim in axes.items() if role not in "yx" and dataset.sizes[dim] > 1]
    roles = {axes["y"]: "y", axes["x"]: "x", **dict.fromkeys(leading, "frame")}
    sizes, source = {role: dataset.sizes[dim] for dim, role in roles.items()}, dataset.encoding["source"]
    if max(sizes["y"], sizes["x"]) > MAX_AXIS:
        require_size(source, sizes["y"], sizes["x"])
    if sizes.get("frame", 1) > MAX_STEPS:
        raise InputError(f"{source} has {sizes['frame']:,} times, and the limit is {MAX_STEPS:,}. Split it.")
    owners = {role: coordinate(dataset, dim) for dim, role in roles.items()}
    bounds = {text(item, "bounds").rpartition("/")[2].lower() for item in dataset.variables.values()}
    variables, scalars = {}, [text(field, "coordinates")]
    for name, item in variables_of(dataset).items():
        # A depth or a date that has a dimension of length one becomes a scalar coordinate.
        scalars += [name] if item.size == 1 and {*item.dims} & {*field.dims} else []
        if single := {dim: 0 for dim, size in item.sizes.items() if size == 1 and dim not in roles}:
            item = item.isel(single)
        ends = {2: "ends"} if leaf(item) in bounds else {}
        dims = [roles.get(str(dim)) or ends.get(size) for dim, size in item.sizes.items()]
        if all(dims) and len(set(dims)) == len(dims):
            variables[name] = altered(item, dims=dims)
    variables[name_of(field)].attrs["coordinates"] = " ".join(scalars)
    named = {role: name_of(item) for role, item in owners.items() if item is not None}
    return dataset_of(variables, dataset.attrs, **dataset.encoding | {"axes": axes, "axis_variables": named})


def axis_of(dataset: xr.Dataset, role: str) -> xr.Variable | None:
    """The file's coordinate for y, x or frame of an arranged Dataset."""
    return dataset.variables.get(f"/{dataset.encoding['axis_variables'].get(role)}")


def companions(dataset: xr.Dataset) -> list[xr.Variable]:
    """The other variables on the grid of an arranged Dataset, at every time or once for all."""
    others = (item for item in dataset.variables.values() if name_of(item) != dataset.encoding["main"])
    return [item for item in others if {*item.dims} - {"frame"} == {"y", "x"} and item.dtype.kind in "biuf"]


def own_coordinates(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """Those that the field names as its coordinates, by their names without a group."""
    named = {name.rpartition("/")[2] for name in text(field_of(dataset), "coordinates").split()}
    nearest_last = reversed(variables_of(dataset).items())
    return {own: item for name, item in nearest_last if (own := name.rpartition("/")[2]) in named}
