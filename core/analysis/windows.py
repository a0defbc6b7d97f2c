"""Overlapping square windows on a grid."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..grid.field import Array, Shape, Window

Place = tuple[int, int]  # a window's row and column among the windows


@dataclass(frozen=True)
class Windows:
    """Squares of `side` cells, every `step` cells. What is left over is shared between opposite edges."""

    grid: Shape
    side: int
    step: int

    def starts(self, axis: int) -> Array:
        room = self.grid[axis] - self.side
        return np.arange(room % self.step // 2, room + 1, self.step)

    @property
    def shape(self) -> Shape:
        return len(self.starts(0)), len(self.starts(1))

    def __getitem__(self, place: Place) -> Window:
        top, left = (int(self.starts(axis)[at]) for axis, at in enumerate(place))
        return slice(top, top + self.side), slice(left, left + self.side)

    def centres(self, image: xr.DataArray, dims: tuple[Hashable, Hashable] = ("y", "x")) -> xr.DataArray:
        """An image with a cell at each window's centre, and no domain."""
        image = image.drop_vars(["inside", "gap", "published", "gap_days"], errors="ignore")
        for axis, dim in enumerate(dims):
            before, after = (self.starts(axis) + offset for offset in ((self.side - 1) // 2, self.side // 2))
            places = image[dim].variable
            about = places.attrs if dim in image.coords else {"long_name": ("row", "column")[axis]}
            image = image.isel({dim: before})
            if places.dtype.kind in "iuf":
                along = places.to_numpy().astype(float)
                ahead = along[after] - along[before]
                if places.attrs.get("units") == "degrees_east":
                    ahead = (ahead + 180) % 360 - 180
                image = image.assign_coords({dim: (dim, along[before] + ahead / 2, about)})
        return image
