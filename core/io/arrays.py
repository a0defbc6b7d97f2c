"""Arrays in memory, which are read as a file of one variable; and the dimension names of a result."""

import json
import math
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..grid.field import real_numbers
from .cf import coordinates
from .cf.axes import arranged, axes_in
from .cf.coordinates import INPUT_DIMENSION
from .cf.dating import AUXILIARY, LABELS
from .cf.decode import Layers
from .cf.placement import askew_axes
from .cf.projection import MAPPING_KEYS, mapping_name
from .datasets import Variables, altered, field_of, numbers, text
from .in_memory import ARRAY, from_xarray
from .limits import MAX_ARRAY_CELLS, MAX_READ_CELLS
from .normalise import normalise
from .nsidc.products import ICE_ATTRIBUTES, ICE_LAYERS, NO_VALUE, POLE_HOLE, QUANTITY, unlabelled_ice
from .options import ReadOptions
from .reading import Reading

# What `read` adds to a field, beside its place and time.
OWN_COORDINATES = ("inside", "cell_area", "duration", *ICE_LAYERS)

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def _require_axes(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or 0 in shape or sum(size > 1 for size in shape) > 3:
        remedy = "Choose one level or layer." if len(shape) > 3 else "Reshape it."
        raise InputError(f"A field has shape (y, x) or (time, y, x), but this has shape {shape}. {remedy}")


def _require_shape(shape: tuple[int, ...]) -> None:
    _require_axes(shape)
    if math.prod(shape) > (limit := MAX_ARRAY_CELLS if len(shape) > 2 else MAX_READ_CELLS):
        size = " × ".join(map(str, shape))
        raise InputError(f"{size} is over the limit of {limit:,} cells. Use a smaller grid, or fewer times.")


def mapping_of(data: xr.DataArray) -> Hashable | None:
    """The scalar coordinate that describes the projection."""
    found = [name for name, item in data.coords.items() if not item.ndim and MAPPING_KEYS & set(item.attrs)]
    stated = data.attrs.get("grid_mapping") or data.encoding.get("grid_mapping")
    named = mapping_name(str(stated), [str(dim) for dim in data.dims])
    return named if named in found else next(iter(found), None)


def _dataset(data: xr.DataArray) -> xr.Dataset:
    _require_axes(data.shape)
    mapping = mapping_of(data)
    if mapping is not None and data.dims[-2:] == ("y", "x") and not {"y", "x"} & set(data.coords):
        # rioxarray gives a rotated image no axes.
        stated = data[mapping].variable
        if (transform := numbers(stated, "GeoTransform")).size == 6:
            wkt = text(stated, "crs_wkt") or text(stated, "spatial_ref")
            shape, affine = (data.shape[-2], data.shape[-1]), transform[[1, 2, 0, 4, 5, 3]]
            data = data.assign_coords(askew_axes(shape, wkt, "placement_transform", affine))
    return from_xarray(ARRAY, data)


def _no_levels(dim: str) -> InputError:
    remedy = f"Fill one at a time, as in data.isel({dim}=0)."
    return InputError(f"The array varies along {dim}, and levels are not times. {remedy}")


def axes_of(data: xr.DataArray, levels: bool = False) -> dict[str, Hashable]:
    """The dimensions that stand for "y", "x" and, in a stack, "time". With `levels`, or a depth."""
    axes = axes_in(dataset := _dataset(data), field_of(dataset))
    if "level" in axes and not levels:
        raise _no_levels(axes["level"])
    names = {str(dim): dim for dim in data.dims}
    leading = axes.get("level") or axes.get("time")
    stacked = {"time": names[leading]} if leading and dataset.sizes[leading] > 1 else {}
    return {"y": names[axes["y"]], "x": names[axes["x"]], **stacked}


def placed(data: xr.DataArray) -> tuple[Variables, str | None]:
    """The coordinates of the grid, on the dimensions y and x, and its projection."""
    dataset = coordinates.placed(arranged(_dataset(data)))
    coords = Reading(dataset, ReadOptions()).coords
    return {name: item for name, item in coords.items() if item.ndim}, dataset.encoding["crs"]


def array_reading(data: xr.DataArray, options: ReadOptions | None = None) -> Reading:
    options = options or ReadOptions()
    reading = Reading(normalise(_dataset(data), options), options)
    if reading.dim != "time":
        raise _no_levels(reading.dim)
    return reading


def canonical(data: Any, options: ReadOptions | None = None) -> xr.DataArray:
    """A copy of any array of (y, x) or (time, y, x), as the engine takes it.

    Frames keep their order. Rows and columns keep their direction.
    """
    if not isinstance(data, xr.DataArray):
        values = real_numbers(data, _require_shape)
        if values.ndim > 3 and max(values.shape[:-3]) > 1 and values.shape[-3] > 1:
            raise InputError(f"A field has shape (y, x) or (time, y, x), not {values.shape}. Reshape it.")
        if infinite := np.count_nonzero(np.isinf(values)):
            raise InputError(
                f"The field has {infinite} infinite values. Set them to NaN to mark them missing."
            )
        data = xr.DataArray(values.reshape(-1, *values.shape[-2:]), dims=("time", "y", "x"))
    elif data.dtype.kind not in "biuf":
        data = data.copy(data=real_numbers(data.values, _require_shape))
    _require_shape(data.shape)
    reading = array_reading(data, options)
    _require_shape(reading.shape[1:])
    return reading.read(reading.step(None)).rename(data.name)


def with_input_names(result: Labelled) -> Labelled:
    """On the dimensions that its input had, where the engine has time, y and x."""
    if "time" in result.coords and LABELS in (attrs := dict(result["time"].attrs)):
        labels = np.array(json.loads(attrs.pop(LABELS)))[result["time"].values]
        result = result.assign_coords(time=(result["time"].dims, labels, attrs))
    for role in ("time", "y", "x"):
        if role in result.coords and INPUT_DIMENSION in (attrs := dict(result[role].attrs)):
            name, auxiliary = attrs.pop(INPUT_DIMENSION), attrs.pop(AUXILIARY, None)
            result = result.assign_coords({role: altered(result[role].variable, attrs=attrs)})
            taken = {*result.dims, *result.coords, *getattr(result, "data_vars", ())}
            if role in result.dims and name not in taken:
                result = result.swap_dims({role: name}) if auxiliary else result.rename({role: name})
    return result


def as_concentration(field: xr.DataArray) -> xr.DataArray:
    """A field that is said to be sea ice, as a fraction, whether or not its file says so."""
    if field.attrs.get("quantity") == QUANTITY:
        return field
    layers = Layers(field.to_numpy().astype(float).reshape(-1, *field.shape[-2:]), {})
    pole = unlabelled_ice(layers, str(field.name or "value"), str(field.attrs.get("units", "")))
    inside = field["inside"].to_numpy() & layers.sea
    gap = np.select([pole, np.isnan(layers.values) & inside], [POLE_HOLE, NO_VALUE]).astype(np.int8)
    values, result = layers.values.reshape(field.shape), field.assign_coords(inside=(("y", "x"), inside))
    added = {
        "gap": gap.reshape(field.shape),
        "published": values.copy(),
        "gap_days": np.zeros(field.shape, "f4"),
    }
    coords = {name: (field.dims, layer) for name, layer in added.items() if name not in field.coords}
    result = result.copy(data=values).assign_coords(coords)
    result.attrs = {key: value for key, value in field.attrs.items() if not key.startswith("flag_")}
    notes = "\n".join([*str(field.attrs.get("notes", "")).splitlines(), *layers.notes])
    return result.assign_attrs(ICE_ATTRIBUTES | ({"notes": notes} if notes else {}))
