"""The interface of a source, and the regions that are read from it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...base.doubts import Doubt, doubts_in
from ...grid.field import Array, Window
from ..arrays import with_input_names
from ..cf.times import days_between, stamps_of
from ..limits import MAX_READ_CELLS
from ..stacks import OnError

Cube = xr.DataArray


def as_slice(indices: Array) -> slice | Array:
    """A run of indices as a slice, which costs no copy."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if (np.diff(indices) == 1).all() else indices


@dataclass(frozen=True, eq=False)
class Region:
    """Indices along each axis."""

    frames: Array
    rows: Array
    columns: Array

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Region":
        return cls(*map(np.arange, shape))

    @property
    def axes(self) -> tuple[Array, Array, Array]:
        return self.frames, self.rows, self.columns

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.frames), len(self.rows), len(self.columns)

    @property
    def window(self) -> Window:
        """Of a region whose rows and columns are runs."""
        return slice(self.rows[0], self.rows[-1] + 1), slice(self.columns[0], self.columns[-1] + 1)

    def at(self, frames: ArrayLike) -> "Region":
        return replace(self, frames=np.atleast_1d(frames))

    def among(self, other: "Region") -> Array:
        """(frame, y, x) of `other`: which of its cells lie in this region."""
        frames, rows, columns = map(np.isin, other.axes, self.axes)
        return frames[:, None, None] & rows[:, None] & columns

    def cut(self, cube: Cube, held: "Region") -> Cube:
        """This region of a cube that holds the region `held`."""
        places = (np.flatnonzero(np.isin(*pair)) for pair in zip(held.axes, self.axes, strict=True))
        return cube[tuple(map(as_slice, places))]


class Source(ABC):
    shape: tuple[int, int, int]
    times: Array | None  # each frame's date, number or level; None for an undated image
    dims: tuple[Hashable, Hashable, Hashable] = ("time", "y", "x")  # as a result names them
    joint: bool  # whether the frames are times, which inform each other

    @abstractmethod
    def part(self, region: Region) -> "Source":
        """A source of that region alone, which is light enough to send to a worker."""

    @abstractmethod
    def _load(self, on_error: OnError | None) -> Cube: ...

    def read(self, region: Region | None = None, on_error: OnError | None = None) -> Cube:
        """With `on_error`, a frame that cannot be read is empty, and is reported by its place in the cube."""
        if region is None:
            return self._load(on_error)
        if (np.diff(region.rows) == 1).all():
            return self.part(region)._load(on_error)
        # To decode each row apart would unpack the same chunks of a file again and again.
        bands = np.split(region.rows, np.flatnonzero(np.diff(region.rows // self._band_height)) + 1)
        frames = [
            xr.concat([self._thinned(frame, rows, region.columns) for rows in bands], "y")
            for frame in region.frames
        ]
        return xr.concat(frames, frames[0].dims[0])

    def _thinned(self, frame: int, rows: Array, columns: Array) -> Cube:
        band = Region(np.array([frame]), np.arange(rows[0], rows[-1] + 1), np.arange(self.shape[2]))
        return self.read(band, lambda *_: None)[:, rows - rows[0], columns]

    @property
    def _band_height(self) -> int:
        return max(MAX_READ_CELLS // 2 // self.shape[2], 1)

    def blocks(self) -> Iterator[Region]:
        """Regions that cover the source in order of time, each cheap to hold."""
        whole, height = Region.whole(self.shape), self._band_height
        count = max(height // self.shape[1], 1)
        height = self.shape[1] if self.shape[1] * self.shape[2] <= MAX_READ_CELLS else height
        for first in range(0, self.shape[0], count):
            for top in range(0, self.shape[1], height):
                yield Region(self.order[first : first + count], whole.rows[top : top + height], whole.columns)

    @cached_property
    def observed(self) -> Array:
        """The number of observed cells in each frame."""
        counts = np.zeros(self.shape[0], int)
        for region in self.blocks():
            counts[region.frames] += self.read(region).count(["y", "x"]).to_numpy()
        return counts

    @cached_property
    def doubts(self) -> list[Doubt]:
        """Those of the reading, which every result carries."""
        return doubts_in(self.read(next(self.blocks()).at(0), lambda *_: None).attrs)

    @cached_property
    def days(self) -> Array:
        """Since the first frame. Plain numbers keep their own unit."""
        return np.zeros(1) if self.times is None else days_between(self.times)

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.days, kind="stable") if self.joint else np.arange(self.shape[0])

    def stamp(self, frame: int) -> str:
        if self.times is None:
            return ""
        time = self.times[frame : frame + 1]
        return stamps_of(time.astype(float) if time.dtype.kind in "iu" else time)[0]

    def image(self, cube: Cube, at: int, frame: int) -> xr.DataArray:
        """The source's `frame`, which is number `at` in `cube`, as if it had been read alone."""
        image = cube[at]
        if "time" not in image.coords or cube.dims[0] != "time":
            return image
        if image["time"].dtype.kind in "MO":
            return image.assign_attrs(date=self.stamp(frame).partition("T")[0])
        return image.drop_vars("time")

    def dressed(self, result: xr.Dataset, region: Region) -> xr.Dataset:
        """A region's result, on the dimensions and coordinates that the user gave."""
        return with_input_names(result)
