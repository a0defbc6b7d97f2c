"""Zarr stores, which are folders on disk."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..datasets import Index, Variables, dataset_of, lazy, unnamed_dims
from ..in_memory import plain_attributes
from ..messages import blaming, shorten

_MAX_CHUNK_BYTES = 1 << 30


def _fetch(name: str, array: Any, index: Index) -> np.ndarray:
    with blaming(name, "Zarr"):
        return np.asarray(array[index])


def _by_xarray(folder: Path) -> Variables:
    options: dict[str, Any] = {"decode_cf": False, "create_default_indexes": False, "consolidated": False}
    groups = xr.open_groups(folder, engine="zarr", **options).items()
    return {
        f"{path}/{key}".lstrip("/"): item for path, group in groups for key, item in group.variables.items()
    }


def _without_names(name: str, arrays: dict[str, Any]) -> Variables:
    """xarray opens neither a lone array, nor arrays whose dimensions have no names."""
    variables = {}
    for key, array in arrays.items():
        dims = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
        sizes = dict(zip(dims or unnamed_dims(array.ndim), array.shape, strict=True))
        # A fill of 0 is only the library's default.
        attrs = dict(array.attrs) | ({"_FillValue": array.fill_value} if array.fill_value else {})
        variables[key] = lazy(sizes, array.dtype, partial(_fetch, name, array), attrs)
    return variables


def open_zarr(folder: Path) -> xr.Dataset:
    name = shorten(folder.resolve().name, 200)
    try:
        import zarr
    except ImportError:
        raise InputError(f"{name} is a Zarr store, which needs one more library: pip install zarr") from None
    with blaming(name, "Zarr"):
        root = zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r")
        members = root.members(max_depth=None) if isinstance(root, zarr.Group) else [("value", root)]
        arrays = {key: item for key, item in members if isinstance(item, zarr.Array)}
        if any(math.prod(item.chunks) * item.dtype.itemsize > _MAX_CHUNK_BYTES for item in arrays.values()):
            raise InputError(f"{name} has chunks of over {_MAX_CHUNK_BYTES >> 20:,} MB. Save smaller ones.")
        try:
            variables = _by_xarray(folder)
        except (KeyError, ValueError):
            variables = _without_names(name, arrays)
    guarded = {
        key: lazy(item.sizes, item.dtype, partial(_fetch, name, item), plain_attributes(item.attrs))
        for key, item in sorted(variables.items())
    }
    return dataset_of(guarded, plain_attributes(dict(root.attrs)), source=name)
