"""Zarr stores, which are folders on disk."""

import base64
import math
import struct
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.files import PathLike
from ...base.quiet import no_warnings
from ..cf.text_axes import text_axis, time_axis
from ..compressed import unpacking
from ..variables import MAX_STEPS, Index, Store, Variable, plain_attributes, shorten

_MAX_CHUNK_BYTES = 1 << 30


def is_zarr(path: PathLike) -> bool:
    try:
        return any((Path(path).expanduser() / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))
    except (OSError, RuntimeError, ValueError):
        return False


def _fetch(name: str, array: Any, index: Index) -> np.ndarray:
    with unpacking(name, "Zarr"):
        values = np.asarray(array[index])
    return values.astype(np.uint8) if values.dtype.kind == "b" else values


def _fill_value(array: Any, attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Version 2 keeps it with the array. In version 3, xarray writes a float as base 64."""
    if array.metadata.zarr_format == 2:
        # Without xarray's attribute, a fill of 0 is only the library's default.
        declared = array.fill_value is not None and (array.fill_value != 0 or "_ARRAY_DIMENSIONS" in attrs)
        return {"_FillValue": array.fill_value} if declared else {}
    if isinstance(attrs.get("_FillValue"), str):
        return {"_FillValue": struct.unpack("<d", base64.standard_b64decode(attrs["_FillValue"]))[0]}
    return {}


def _variable(file: str, name: str, array: Any) -> Variable:
    attrs = dict(array.attrs)
    # Objects are never decoded, and for other types the library refuses the codec that unpickles.
    axis = array.dtype.kind in "UTM" and array.ndim <= 1 and array.size <= MAX_STEPS
    if array.dtype.kind not in "biuf" and not axis:
        return text_axis(name, (), [], plain_attributes(attrs))
    if math.prod(array.chunks) * array.dtype.itemsize > _MAX_CHUNK_BYTES:
        raise InputError(
            f"{file} has chunks of over {_MAX_CHUNK_BYTES >> 20:,} MB. Save it with smaller ones."
        )
    named = attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None) or ()
    dims = (
        tuple(map(str, named))
        if len(named) == array.ndim
        else tuple(f"axis {at}" for at in range(array.ndim))
    )
    if array.dtype.kind == "M":
        return time_axis(name, dims, np.asarray(array[...]), plain_attributes(attrs))
    if axis:
        return text_axis(name, dims, [str(text) for text in np.ravel(array[...])], plain_attributes(attrs))
    attrs = plain_attributes(attrs | _fill_value(array, attrs))
    return Variable(name, dims, array.shape, attrs, partial(_fetch, file, array))


def open_zarr(folder: Path) -> Store:
    name = shorten(folder.resolve().name, 200)
    try:
        import zarr
    except ImportError:
        raise InputError(f"{name} is a Zarr store, which needs one more library: pip install zarr") from None
    with unpacking(name, "Zarr"), no_warnings():
        root = zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r")
        members = root.members(max_depth=None) if isinstance(root, zarr.Group) else [("value", root)]
        arrays = sorted((key, item) for key, item in members if isinstance(item, zarr.Array))
        variables = {key: _variable(name, key, array) for key, array in arrays}
        return Store(name, variables, plain_attributes(dict(root.attrs)))
