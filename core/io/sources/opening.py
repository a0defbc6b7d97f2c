"""The source that a user's argument stands for."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.progress import Reporter, silent
from ..arrays import axes_of, canonical
from ..files import Upload
from ..grouping import one_stack
from ..in_memory import ARRAY, InMemory, as_location
from ..limits import MAX_READ_CELLS
from ..masks import read_options
from .arrays import Held, Lazy
from .files import Files
from .source import Source


def locations(data: Any) -> list[Any]:
    """The files, Datasets or long tables in `data`. There are none in an array."""
    items = [as_location(item) for item in data] if isinstance(data, list | tuple) else [as_location(data)]
    return items if all(isinstance(item, str | os.PathLike | Upload) for item in items) else []


def _is_large_or_lazy(array: Any) -> bool:
    if isinstance(array, xr.DataArray):
        names = axes_of(array)
        return bool(array.chunks) or array.sizes[names["y"]] * array.sizes[names["x"]] > MAX_READ_CELLS
    if getattr(array, "ndim", 0) not in (2, 3):
        return False
    large = isinstance(array, np.ndarray) and array.shape[-2] * array.shape[-1] > MAX_READ_CELLS
    return large or hasattr(array, "chunks")


def open_source(data: Any, progress: Reporter = silent, **reading: Any) -> Source:
    """`reading` holds the keywords of `polynya.read`."""
    reading = {name: value for name, value in reading.items() if value is not None}
    if paths := locations(data):
        times = [reading.pop("time")] if "time" in reading else []
        return Files(one_stack(paths, times, progress=progress, any_size=True, **reading))
    if others := [name for name in reading if name not in ("mask", "nodata", "interpolated")]:
        raise InputError(
            f"{others[0]} applies to a file, a Dataset or a long table, and this is an array. Leave it out."
        )
    options = read_options([], **reading)
    if not _is_large_or_lazy(data):
        return Held(canonical(data, options), data)
    if not isinstance(data, xr.DataArray):
        data = xr.DataArray(data, dims=("time", "y", "x")[-data.ndim :], name="value")
    if options.mask is not None:  # a part could not tell its share of the mask
        names, inside = (
            axes_of(data),
            one_stack([InMemory(ARRAY, b"", data)], any_size=True, **reading).inside,
        )
        data = data.assign_coords(inside=((names["y"], names["x"]), inside)).assign_attrs(domain="settled")
    return Lazy(data, replace(options, mask=None))
