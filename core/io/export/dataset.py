"""A filled field as a CF dataset, which any of xarray's writers turns into a sound file."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from ...base.errors import InputError
from ...grid.geometry import metres_per
from ..arrays import OWN_COORDINATES, axes_of, mapping_of
from ..nsidc.products import GAP_KINDS, QUANTITY
from .text import identifier, storable

_FLAGS = ("observed", "filled", "outside_domain")
_ENDS = {"lower": "lower end of the 95% interval", "upper": "upper end of the 95% interval"}


def _flag_attrs(long_name: str, meanings: list[str]) -> dict[str, Any]:
    values = np.arange(len(meanings), dtype=np.int8)
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings)}


def _storable_coordinate(variable: xr.Variable) -> xr.Variable:
    """A copy in the types that CF allows, with no fill value and no reference to variables left behind."""
    copy = variable.to_base_variable().copy()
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


def _coordinates(field: xr.DataArray, crs: CRS | None) -> dict[Any, xr.Variable]:
    coords = {
        name: field[name].variable for name in (*field.dims, *field.coords) if name not in OWN_COORDINATES
    }
    coords = {name: _storable_coordinate(variable) for name, variable in coords.items()}
    for name, degrees, side in (("y", "latitude", "north"), ("x", "longitude", "east")):
        attrs = coords[name].attrs
        if crs is not None and crs.is_projected:
            attrs.setdefault("units", crs.axis_info[0].unit_name.replace("metre", "m"))
            attrs["standard_name"] = f"projection_{name}_coordinate"
        elif crs is not None and crs.is_derived:
            attrs |= {"standard_name": f"grid_{degrees}", "units": "degrees"}
        elif crs is not None:
            attrs |= {"standard_name": degrees, "units": f"degrees_{side}"}
        attrs["axis"] = name.upper()
    for key, variable in coords.items():
        if "standard_name" not in variable.attrs:
            variable.attrs.setdefault("long_name", str(key))
    return coords


def _in_units(crs: CRS, units: str) -> CRS:
    """GDAL takes a NetCDF file's axes to be in the units of its WKT, so axes in km need a system in km."""
    metres = metres_per(units)
    description = crs.to_json_dict()
    if description["type"] != "ProjectedCRS" or metres in (None, crs.axis_info[0].unit_conversion_factor):
        return crs
    description.pop("id", None)
    for axis in description["coordinate_system"]["axis"]:
        name = {1.0: "metre", 1000.0: "kilometre"}.get(metres or 1.0, units)
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(description)


def _grid_mapping(crs: CRS, units: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        attrs = _in_units(crs, units).to_cf()
    if attrs["crs_wkt"] != crs.to_wkt():
        attrs["original_crs_wkt"] = crs.to_wkt()
    # CF requires this, and pyproj leaves it out where a standard parallel implies it.
    if attrs.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attrs:
        attrs.setdefault("latitude_of_projection_origin", float(np.copysign(90, attrs["standard_parallel"])))
    return attrs


def _global_attrs(field: xr.DataArray, label: str, attrs: Mapping[str, str | float]) -> dict[str, Any]:
    known = {"input_file": "source", "input_notes": "notes", "time_coverage_start": "date"}
    about = {key: field.attrs[name] for key, name in known.items() if field.attrs.get(name)}
    about = {"title": f"{label}, with its gaps filled", "source": "Polynya", **about, **attrs}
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
    variables: dict[str, Any] = {
        "filled": (dims, layer("filled", layers["filled"], values), about),
        "deviation": (
            dims,
            layer("deviation", layers["deviation"], 0.0),
            {"long_name": "predictive standard deviation", **units},
        ),
        "flag": (dims, flag, _flag_attrs("origin of each value", list(_FLAGS))),
    }
    if "gap" in field.coords:
        kinds = [f"gap_{identifier(kind)}" if code else "no_gap" for code, kind in GAP_KINDS.items()]
        variables["gap"] = (dims, np.asarray(field["gap"], np.int8), _flag_attrs("gap in the source", kinds))

    crs = CRS.from_user_input(field.attrs["crs"]) if field.attrs.get("crs") else None
    coords = _coordinates(field, crs)
    if simulations is not None and len(simulations):
        draws = layer("simulations", simulations, values, (len(simulations), *values.shape))
        variables["simulations"] = (
            ("simulation", *dims),
            draws,
            {"long_name": "conditional simulations", **units},
        )
        numbers = np.arange(1, len(draws) + 1, dtype=np.int32)
        coords["simulation"] = xr.Variable(
            "simulation", numbers, {"standard_name": "realization", "units": "1"}
        )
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

    if crs is not None:
        for _, _, described in variables.values():
            described["grid_mapping"] = "crs"
        variables["crs"] = ((), np.int32(0), _grid_mapping(crs, coords["x"].attrs.get("units", "")))
    return xr.Dataset(variables, coords, _global_attrs(field, label, attrs))


def like_input(dataset: xr.Dataset, original: Any) -> xr.Dataset:
    """`dataset` on the dimensions and coordinates of the DataArray that its field was made from."""
    if not isinstance(original, xr.DataArray):
        return dataset
    names = axes_of(original)
    mapping = mapping_of(original)
    # The original's own coordinates take the place of all but those that it lacks.
    described = {names[role]: dataset[role].attrs for role in names if role in dataset.coords}
    lacking = [name for name in dataset.coords if names.get(str(name), name) not in original.coords]
    result = dataset.drop_vars([name for name in dataset.coords if name not in lacking or name == "time"])
    result = result.rename(
        {role: name for role, name in names.items() if role in result.dims and role != name}
    )
    single = [dim for dim in original.dims if dim not in result.dims]
    for name, layer in result.data_vars.items():
        if layer.ndim:
            result[name] = layer.expand_dims(single)
    for name, coordinate in original.coords.items():
        if name not in (*OWN_COORDINATES, mapping) and name not in result.variables:
            result.coords[name] = copy = _storable_coordinate(coordinate.variable)
            if copy.dtype.kind in "iuf":
                result[name].attrs = {**copy.attrs, **described.get(name, {})}
    if mapping is not None and "crs" in result:
        # rioxarray looks for the projection among a variable's coordinates.
        result = result.rename({"crs": mapping}).set_coords(mapping)
        for layer in result.data_vars.values():
            layer.attrs["grid_mapping"] = mapping
    return result.transpose(..., *original.dims)
