"""Sources for arrays: one that is held whole, and one that is decoded a region at a time."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...base.doubts import Doubt, doubts_in
from ..arrays import array_reading, axes_of, canonical
from ..cf.coordinates import coords_of
from ..cf.times import require_distinct
from ..export.dataset import like_input
from ..nsidc.products import ICE_LAYERS
from ..options import ReadOptions
from .source import Cube, OnError, Region, Source, as_slice


def as_cube(field: xr.DataArray) -> Cube:
    """An image is a stack of one frame."""
    if field.ndim == 3:
        return field
    cube = field.expand_dims("time")
    layers = [name for name in ICE_LAYERS if name in cube.coords]
    return cube.assign_coords({name: cube[name].variable.set_dims(cube.dims) for name in layers})


class _FromArray(Source):
    def __init__(self, shape: Any, times: np.ndarray | None, original: Any) -> None:
        self.shape, self.times, self.joint = shape, times, shape[0] > 1
        self.original = original if isinstance(original, xr.DataArray) else None
        if self.original is not None:
            names = axes_of(self.original)
            self.dims = names.get("time", "time"), names["y"], names["x"]
        if times is not None:
            require_distinct(times)

    def _original_part(self, region: Region) -> xr.DataArray:
        assert self.original is not None
        index: dict[Hashable, Any] = dict(zip(self.dims, map(as_slice, region.axes), strict=True))
        return self.original.isel(index, missing_dims="ignore")

    def dressed(self, result: xr.Dataset, region: Region) -> xr.Dataset:
        if self.original is None:
            return super().dressed(result, region)
        names = dict(zip(("time", "y", "x"), self.dims, strict=True))
        return like_input(result, self._original_part(region), names if self.joint else None)


class Held(_FromArray):
    """`field` is as `read` gives it, and was made from the user's `original`."""

    def __init__(self, field: xr.DataArray, original: Any = None) -> None:
        self.cube = as_cube(field)
        labelled = "time" in self.cube.coords or len(self.cube) > 1
        super().__init__(self.cube.shape, self.cube["time"].to_numpy() if labelled else None, original)

    def part(self, region: Region) -> "Held":
        return Held(self.cube[tuple(map(as_slice, region.axes))])

    def _load(self, on_error: OnError | None) -> Cube:
        return self.cube


class Lazy(_FromArray):
    """A Dask array, or any other that is too large to copy."""

    original: xr.DataArray

    def __init__(self, data: xr.DataArray, options: ReadOptions) -> None:
        names, self.options = axes_of(data), options
        # Every part must know its place in the whole.
        for role, word in (("time", "frame"), ("y", "row"), ("x", "column")):
            if (dim := names.get(role)) is not None and dim not in data.coords:
                data = data.assign_coords({dim: (dim, np.arange(data.sizes[dim]), {"long_name": word})})
        reading = array_reading(data, options)
        super().__init__(
            reading.shape, reading.times.values if "time" in coords_of(reading.dataset) else None, data
        )

    @cached_property
    def doubts(self) -> list[Doubt]:
        """The first of each kind, in any part."""
        found = [doubt for block in self.blocks() for doubt in doubts_in(self.read(block).attrs)]
        return list({doubt.code: doubt for doubt in reversed(found) if doubt.code != "no-values"}.values())

    def part(self, region: Region) -> "Lazy":
        return Lazy(self._original_part(region), self.options)

    def _load(self, on_error: OnError | None) -> Cube:
        return as_cube(canonical(self.original, self.options))
