"""A filled field as a CF dataset, which any of xarray's writers turns into a sound file."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ...base.doubts import doubt_attrs, doubts_in
from ...base.errors import InputError
from ..arrays import OWN_COORDINATES, axes_of, mapping_of, with_input_names
from ..cf.coordinates import INPUT_DIMENSION, is_numbered
from ..cf.dating import AUXILIARY, LABELS, dates_of
from ..datasets import axis
from ..nsidc.products import GAP_KINDS, QUANTITY
from .place import describe_axes, with_projection, with_transform
from .text import identifier, storable

_FLAGS = ("observed", "filled", "outside_domain", "left_empty")
_ENDS = {"lower": "lower end of the 95% interval", "upper": "upper end of the 95% interval"}


def _flag_attrs(long_name: str, meanings: list[str]) -> dict[str, Any]:
    values = np.arange(len(meanings), dtype=np.int8)
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings)}


def _storable_coordinate(variable: xr.Variable) -> xr.Variable:
    """A copy in the types that CF allows, with no fill value and no reference to variables left behind."""
    copy = variable.to_base_variable().copy()
    if not isinstance(copy.dtype, np.dtype):
        return copy  # a type that only pandas has, kept so that the result still aligns with its input
    copy.attrs = {key: value for key, value in copy.attrs.items() if key not in ("bounds", "_FillValue")}
    copy.encoding = {"_FillValue": None} if copy.ndim < 2 else {}
    calendar = getattr(copy.values.flat[0], "calendar", None) if copy.size else None
    if copy.dtype.kind == "M" or calendar:
        copy.attrs = {"standard_name": "time", **copy.attrs}
        # Whole seconds are exact in a double, so dates come back as they were.
        copy.encoding |= {"units": "seconds since 1970-01-01", "dtype": "float64"}
        copy.encoding["calendar"] = calendar or "proleptic_gregorian"
    elif copy.dtype in (np.int64, np.uint64):
        copy.encoding["dtype"] = "int32" if np.abs(copy.values).max() < 2**31 else "float64"
    return copy


def with_plain_times(dataset: xr.Dataset) -> xr.Dataset:
    """Files have no time zones or periods, so those become dates."""
    for name, item in list(dataset.coords.items()):
        if (
            not isinstance(item.dtype, np.dtype)
            and (dates := dates_of(item.variable, np.ravel(item.data))) is not None
        ):
            plain = xr.Variable(item.dims, dates.reshape(item.shape), item.attrs)
            dataset = dataset.assign_coords({name: _storable_coordinate(plain)})
    return dataset


def _coordinates(field: xr.DataArray) -> dict[Any, xr.Variable]:
    names = [name for name in (*field.dims, *field.coords) if name not in OWN_COORDINATES]
    coords = {name: _storable_coordinate(field[name].variable) for name in names}
    describe_axes(field, coords)
    for name, variable in coords.items():
        if "standard_name" not in variable.attrs:
            variable.attrs.setdefault("long_name", str(name))
    return coords


def _global_attrs(field: xr.DataArray, label: str, attrs: Mapping[str, str | float]) -> dict[str, Any]:
    known = {"input_file": "source", "input_notes": "notes", "time_coverage_start": "date"}
    about = {key: field.attrs[name] for key, name in known.items() if field.attrs.get(name)}
    about = {"title": f"{label}, with its gaps filled", "source": "Polynya", **about, **attrs}
    about |= doubt_attrs([*doubts_in(field.attrs), *doubts_in(attrs)])
    about |= {"history": "Gaps filled by Polynya", "Conventions": "CF-1.8"}
    return {
        identifier(key): value if isinstance(value, float) or _is_small(value) else storable(value)
        for key, value in about.items()
    }


def _is_small(value: Any) -> bool:
    """Whether a number fits an attribute. A seed may not, and NetCDF has no booleans."""
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < 2**63


def filled_dataset(
    field: xr.DataArray,
    layers: Mapping[str, Any],
    simulations: np.ndarray | None,
    attrs: Mapping[str, str | float],
) -> xr.Dataset:
    """`filled`, `deviation`, `flag`; then any of `gap`, `simulations`, `lower`, `upper` and other `layers`.

    `field` is as `read` returns it. Observed cells are copied from it, and have a deviation of zero. Cells
    outside the domain are NaN. Layers have the field's shape; one of another name may also be (y, x).
    """
    if field.dims[-2:] != ("y", "x") or field.ndim > 3:
        raise InputError(f"Only a field of (y, x) or (time, y, x) can be exported, not {field.dims}.")
    dims, values = field.dims, np.asarray(field, float)
    inside = np.asarray(field["inside"], bool) if "inside" in field.coords else np.ones(values.shape, bool)
    observed = inside & ~np.isnan(values)

    def layer(name: str, array: Any, where_observed: Any = None, shape: Any = values.shape) -> np.ndarray:
        if np.shape(array) != shape:
            raise InputError(
                f"{name} has shape {np.shape(array)}, and the field {values.shape}. They must match."
            )
        array = np.where(inside, np.asarray(array, float), np.nan)
        if where_observed is not None:
            np.copyto(array, where_observed, where=observed)
        return array

    label = storable(field.attrs.get("long_name") or field.name or "value")
    units = {"units": storable(field.attrs["units"])} if field.attrs.get("units") else {}
    about = {"long_name": label, **units, "ancillary_variables": "deviation flag"}
    ice = "sea_ice_area_fraction" if field.attrs.get("quantity") == QUANTITY else None
    if standard_name := field.attrs.get("standard_name") or ice:
        about["standard_name"] = storable(standard_name)
    flag = np.where(observed, 0, np.where(inside, 1, 2)).astype(np.int8)
    filled, deviation = (
        layer("filled", layers["filled"], values),
        layer("deviation", layers["deviation"], 0.0),
    )
    flag[inside & np.isnan(filled)] = 3
    variables: dict[str, Any] = {
        "filled": (dims, filled, about),
        "deviation": (dims, deviation, {"long_name": "predictive standard deviation", **units}),
        "flag": (dims, flag, _flag_attrs("origin of each value", list(_FLAGS[: 3 + ("max_gap" in attrs)]))),
    }
    if "gap" in field.coords:
        kinds = [f"gap_{identifier(kind)}" if code else "no_gap" for code, kind in GAP_KINDS.items()]
        variables["gap"] = (dims, np.asarray(field["gap"], np.int8), _flag_attrs("gap in the source", kinds))

    coords = _coordinates(field)
    if simulations is not None and len(simulations):
        draws = layer("simulations", simulations, values, (len(simulations), *values.shape))
        variables["simulations"] = (
            ("simulation", *dims),
            draws,
            {"long_name": "conditional simulations", **units},
        )
        numbers = np.arange(1, len(draws) + 1, dtype=np.int32)
        coords["simulation"] = axis("simulation", numbers, standard_name="realization", units="1")
    for name, long_name in _ENDS.items():
        if name in layers:
            variables[name] = (dims, layer(name, layers[name], values), {"long_name": long_name, **units})
    for name, array in layers.items():
        if name in ("filled", "deviation", *_ENDS):
            continue
        if (key := identifier(name)) in (*variables, *coords, "simulations", "simulation", "crs"):
            raise InputError(f"The name {key!r} is taken in the exported file. Give that layer another.")
        rank = 2 if np.ndim(array) == 2 else values.ndim
        extra = layer(name, array, shape=values.shape[-rank:])
        variables[key] = (dims[-rank:], extra, {"long_name": storable(name).replace("_", " ")})

    result = xr.Dataset(variables, coords, _global_attrs(field, label, attrs))
    return with_transform(with_projection(result, field.attrs.get("crs")), "y", "x")


def like_input(dataset: xr.Dataset, original: Any, names: Mapping[str, Any] | None = None) -> xr.Dataset:
    """`dataset` on the dimensions and coordinates of the DataArray that its field was made from.

    `names` are those of `axes_of`, for a part of an array that is too small to show them.
    """
    if not isinstance(original, xr.DataArray):
        return with_input_names(dataset)
    names = names or axes_of(original)
    mapping = mapping_of(original)
    # The original's own coordinates take the place of all but those that it lacks.
    dataset = dataset.copy()
    described = {names[role]: dataset[role].attrs for role in names if role in dataset.coords}
    for attrs in described.values():
        for key in (INPUT_DIMENSION, AUXILIARY, LABELS):
            attrs.pop(key, None)
    lacking = [
        name for name in dataset.coords if names.get(str(name), name) not in original.coords or name == "crs"
    ]
    result = dataset.drop_vars([name for name in dataset.coords if name not in lacking or name == "time"])
    result = result.rename(
        {role: name for role, name in names.items() if role in result.dims and role != name}
    )
    single = [dim for dim in original.dims if dim not in result.dims]
    result = result.expand_dims(single)
    for name, coordinate in original.coords.items():
        if name not in (*OWN_COORDINATES, mapping) and name not in result.variables:
            result.coords[name] = copy = _storable_coordinate(coordinate.variable)
            if copy.dtype.kind in "iuf" and name in described and not is_numbered(described[name]):
                copy.attrs.pop("axis", None)
                result[name].attrs = copy.attrs | described[name]
    if mapping is not None and "grid_mapping" in result["filled"].attrs:
        result = result.rename({"crs": mapping})
        for layer in result.data_vars.values():
            layer.attrs["grid_mapping"] = mapping
    ordered = original.dims[-2:] == (names["y"], names["x"])
    return with_transform(result.transpose(..., *original.dims), names["y"], names["x"], ordered)
