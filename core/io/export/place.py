"""Where an export lies, told so that CF's rules hold and GDAL finds the same place."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from ...base.quiet import no_warnings
from ...grid.geometry import axis_scale, lonlat, metres_per, projected_axes
from ..cf.coordinates import DEGREES, is_numbered
from ..cf.placement import placement_of

# GDAL finds attributes in any case, and CF only in its own. This one points GDAL alone at a transform.
GDAL_MAPPING = "GRID_MAPPING"

Transform = tuple[float, float, float, float, float, float]


def describe_axes(field: xr.DataArray, coords: dict[Any, xr.Variable]) -> None:
    """Give `coords` the names and the companions that the field's projection calls for."""
    wkt = field.attrs.get("crs")
    crs = CRS.from_user_input(wkt) if wkt else None
    for name, kind, degrees in (("y", "lat", "latitude"), ("x", "lon", "longitude")):
        attrs, projected = coords[name].attrs, f"projection_{name}_coordinate"
        units = str(attrs.get("units", ""))
        if crs is None and not metres_per(units):
            # Any mark of an axis would make it pass for a longitude or latitude.
            attrs.pop("axis", None)
            continue
        attrs["axis"] = name.upper()
        if crs is None:
            attrs["standard_name"] = projected
        elif crs.is_projected and units.startswith("rad"):
            attrs["standard_name"] = f"projection_{name}_angular_coordinate"
            metres = coords[name].values.astype(float) * axis_scale(str(wkt), units)
            about = {"standard_name": projected, "units": "m"}
            coords[f"{name}_metres"] = xr.Variable(name, metres, about, {"_FillValue": None})
        elif crs.is_projected:
            unit = crs.axis_info[0]
            own = "m" if unit.unit_name == "metre" else f"{unit.unit_conversion_factor!r} m"
            attrs |= {"standard_name": projected, "units": units if metres_per(units) else own}
        elif crs.is_derived:
            attrs |= {"standard_name": f"grid_{degrees}", "units": "degrees"}
        else:
            attrs |= DEGREES[kind]
    if crs is not None and crs.is_geographic and crs.is_derived and (true := lonlat(field)):
        coords |= {
            kind: xr.Variable(("y", "x"), part, DEGREES[kind])
            for kind, part in zip(DEGREES, true, strict=True)
        }


def _in_units(crs: CRS, units: str) -> CRS:
    """GDAL takes a NetCDF file's axes to be in the units of its WKT, so axes in km need a system in km."""
    metres = metres_per(units)
    description = crs.to_json_dict()
    if description["type"] != "ProjectedCRS" or axis_scale(crs.to_wkt(), units) == 1 or not metres:
        return crs
    description.pop("id", None)
    for axis in description["coordinate_system"]["axis"]:
        name = {1.0: "metre", 1000.0: "kilometre"}.get(metres or 1.0, units)
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(description)


def _grid_mapping(crs: CRS, units: str) -> dict[str, Any]:
    with no_warnings():
        attrs = {"long_name": "coordinate system", **_in_units(crs, units).to_cf()}
    if attrs["crs_wkt"] != crs.to_wkt():
        attrs["original_crs_wkt"] = crs.to_wkt()
    if units.startswith("rad"):
        # GDAL turns scan angles into metres only when it builds the projection from CF's parameters.
        attrs["original_crs_wkt"] = attrs.pop("crs_wkt")
    # CF requires this, and pyproj leaves it out where a standard parallel implies it.
    if attrs.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attrs:
        attrs.setdefault("latitude_of_projection_origin", float(np.copysign(90, attrs["standard_parallel"])))
    return attrs


def with_projection(result: xr.Dataset, wkt: str | None) -> xr.Dataset:
    """As a coordinate, it goes with each variable that is taken out."""
    if wkt:
        units = result["x"].attrs.get("units", "")
        result = result.assign_coords(crs=((), np.int32(0), _grid_mapping(CRS.from_user_input(wkt), units)))
        for layer in result.data_vars.values():
            layer.attrs["grid_mapping"] = "crs"
    return result


def even_transform(x: np.ndarray, y: np.ndarray, tolerance: float = 0.1) -> Transform | None:
    """The affine transform of two axes, if no centre is over `tolerance` cells from its even place."""
    steps = []
    for axis in (x, y):
        steps.append((axis[-1] - axis[0]) / (axis.size - 1) if axis.size > 1 else 1.0)
        if not np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() < tolerance * abs(steps[-1]):
            return None
    return steps[0], 0.0, x[0] - steps[0] / 2, 0.0, steps[1], y[0] - steps[1] / 2


def _stated_transform(axes: xr.Dataset, mapping: dict[Any, Any] | None) -> tuple[Any, str] | None:
    """A transform and its system, for a grid that GDAL would not place by its axes."""
    x, y = (axes[name].to_numpy().astype(float) for name in "xy")
    if place := placement_of(axes["x"].attrs, y, x):
        return (place["transform"][:6], place["crs"] or "") if "transform" in place else None
    if any(is_numbered(axes[name].attrs) for name in "xy"):
        return None
    # GDAL gives up on axes that single precision or rounding has left slightly uneven.
    if "axis" in axes["x"].attrs and even_transform(x, y, 1e-5):
        return None
    wkt = (mapping or {}).get("crs_wkt") or (mapping or {}).get("original_crs_wkt") or ""
    transform = even_transform(*(projected_axes(axes, wkt) if wkt else (x, y)))
    return (transform, wkt) if transform else None


def with_transform(dataset: xr.Dataset, y: Any, x: Any, ordered: bool = True) -> xr.Dataset:
    """With a transform for GDAL where it needs one. Axes not `ordered` as y, x can have none."""
    dataset = dataset.copy()
    layers = [layer for layer in dataset.data_vars.values() if {y, x} <= set(layer.dims)]
    name = next((layer.attrs["grid_mapping"] for layer in layers if "grid_mapping" in layer.attrs), None)
    mapping = dataset[name].attrs if name in dataset.variables else None
    if mapping is not None:
        mapping.pop("GeoTransform", None)
    elif [layer.attrs.pop(GDAL_MAPPING) for layer in layers if GDAL_MAPPING in layer.attrs]:
        dataset = dataset.drop_vars("crs", errors="ignore")
    axes = {role: dataset[dim] for role, dim in (("y", y), ("x", x))}
    if not ordered or not all(dim in dataset.coords and dataset[dim].dtype.kind in "iuf" for dim in (y, x)):
        return dataset
    plain = xr.Dataset(coords={role: (role, axis.values, axis.attrs) for role, axis in axes.items()})
    if (stated := _stated_transform(plain, mapping)) is None:
        return dataset
    (a, b, c, d, e, f), wkt = stated
    attrs = {"spatial_ref": wkt, "GeoTransform": " ".join(repr(float(part)) for part in (c, a, b, f, d, e))}
    if mapping is not None:
        mapping.update(attrs)
    elif "crs" not in dataset.variables:
        for layer in layers:
            layer.attrs[GDAL_MAPPING] = "crs"
        dataset.coords["crs"] = ((), np.int32(0), {"long_name": "place of the grid, for GDAL", **attrs})
    return dataset
