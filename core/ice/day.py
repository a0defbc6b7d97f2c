"""One day of sea ice: its grid, its regions, and how much ice there is."""

import datetime
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.seeds import stream
from ..filling.inputs import as_seen
from ..grid.field import Array, Field, Window, bounds
from ..grid.geometry import POLAR_GRIDS, cell_areas, lonlat, polar_grid, projected_axes
from ..io.nsidc.products import QUANTITY
from .masks import SeaMasks
from .regions import require_region

EXTENT_THRESHOLD = 0.15
AMOUNTS = ("area", "extent", "cells")

_MOST_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Day:
    """A day as `polynya.read` gives it, top row first. `hemisphere` is None off NSIDC's 25 km grids."""

    data: xr.DataArray
    field: Field
    areas: Array  # km²
    hemisphere: str | None

    @classmethod
    def of(cls, data: xr.DataArray) -> "Day":
        source = data.attrs.get("source", "The field")
        if data.attrs.get("quantity") != QUANTITY:
            raise InputError(
                f"{source} does not hold sea-ice concentration. Choose an ice product, or fit it with "
                "another model, such as matern on the page Your data."
            )
        if data.ndim != 2:
            raise InputError(f"{source} holds several days. Choose one of them.")
        if data.size > _MOST_CELLS:
            raise InputError(f"{source} has over {_MOST_CELLS:,} cells. Crop it, or take a coarser product.")
        if data["y"][0] < data["y"][-1]:
            data = data.isel(y=slice(None, None, -1))
        field = Field(np.ascontiguousarray(data), np.ascontiguousarray(data["inside"]))
        return cls(data.copy(deep=False, data=field.values), field, cell_areas(data), _hemisphere(data))

    @property
    def date(self) -> datetime.date | None:
        time = self.data.coords.get("time")
        dated = time is not None and time.dtype.kind == "M"
        return np.asarray(time).astype("datetime64[D]").item() if dated else None

    @property
    def notes(self) -> list[str]:
        return self.data.attrs.get("notes", "").splitlines()

    @property
    def published(self) -> Array:
        return self.data["published"].to_numpy()

    @cached_property
    def seen(self) -> xr.DataArray:
        return as_seen(self.data)

    @cached_property
    def interpolated(self) -> Array:
        """On a day without a pass of its own, the ice that `read` keeps, with its margin."""
        return np.isnan(self.seen.to_numpy()) & self.field.observed

    @cached_property
    def masks(self) -> SeaMasks:
        return SeaMasks(self.data)

    def seed(self, seed: int) -> int:
        """Each date has random numbers of its own, and the same ones on the map and in the record."""
        return int(stream(seed, "sea-ice day", self.date.toordinal() if self.date else 0).integers(2**31))

    def box(self, window: Window) -> Array:
        cells = np.zeros(self.field.shape, bool)
        cells[window] = True
        return cells

    def region(self, name: str) -> Array:
        return self.masks.cells(require_region(name, self.hemisphere))

    def part(self, cells: Array) -> Field:
        """A region as a field to fit, checked so that an empty one is refused in a scientist's words."""
        if not (self.field.values[cells] > 0).any():
            raise InputError("No ice was observed in this region on this day. Choose another region or day.")
        return Field(np.where(cells, self.field.values, np.nan), self.field.inside & cells).crop(
            bounds(cells)
        )


def _hemisphere(data: xr.DataArray) -> str | None:
    for name, (_, rows, columns, *_) in POLAR_GRIDS.items():
        if data.shape == (rows, columns) and (degrees := lonlat(data)) is not None:
            axes, grid = projected_axes(data, data.attrs["crs"]), _grid(name)
            same = all(np.allclose(own, grid[axis], atol=500) for own, axis in zip(axes, "xy", strict=True))
            if same and (degrees[1][rows // 2, columns // 2] > 0) == (name == "north"):
                return name
    return None


_grid = cache(polar_grid)


def is_ice(values: Array) -> Array:
    """Whether a cell counts towards the extent. The margin keeps exactly 15% in, at any precision."""
    return values >= EXTENT_THRESHOLD - 1e-6


def amounts(values: Array, areas: Array) -> Array:
    """`AMOUNTS` of cells along the last axis: area and extent in million km², and the paper's cell count."""
    values, areas = np.nan_to_num(values), np.nan_to_num(areas) / 1e6
    return np.stack([values @ areas, is_ice(values) @ areas, values.sum(axis=-1, dtype=float)], -1)


def published_amounts(day: Day, cells: Array | None = None) -> Array:
    cells = day.masks.sea if cells is None else cells
    return amounts(day.published[cells], day.areas[cells])
