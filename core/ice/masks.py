"""What a grid's cells are: sea, lake or shore; how large; and in which region."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from ..analysis.regions import Part, Regions
from ..base.errors import InputError
from ..grid.field import Array
from ..grid.geometry import cell_areas, lonlat
from .regions import PAPER_BOX, REGIONS, WHOLE, regions_of, require_region, sea_of

AROUND = np.ones((3, 3), bool)
EVERY_SEA = "seas"


def bare_grid(image: xr.DataArray) -> xr.DataArray:
    """Zeros on an image's axes, with its domain and its projection."""
    if not image.attrs.get("crs"):
        cell_areas(image)  # which says what is wrong
    coords = {name: (name, image[name].to_numpy(), dict(image[name].attrs)) for name in ("y", "x")}
    inside = image["inside"].to_numpy()
    return xr.DataArray(
        np.zeros(inside.shape, np.float32),
        {**coords, "inside": (("y", "x"), inside)},
        ("y", "x"),
        attrs={"crs": image.attrs["crs"]},
    )


@dataclass(frozen=True, eq=False)
class SeaMasks:
    """Masks are (y, x)."""

    grid: xr.DataArray

    @cached_property
    def inside(self) -> Array:
        return self.grid["inside"].to_numpy()

    @cached_property
    def areas(self) -> Array:
        return np.nan_to_num(cell_areas(self.grid))

    @cached_property
    def degrees(self) -> tuple[Array, Array]:
        degrees = lonlat(self.grid)
        assert degrees is not None
        return degrees

    @cached_property
    def hemisphere(self) -> str:
        return "north" if np.nanmean(self.degrees[1]) > 0 else "south"

    @cached_property
    def border(self) -> Array:
        return ~ndimage.binary_erosion(np.ones_like(self.inside))

    @cached_property
    def sea(self) -> Array:
        """Without lakes: waters that are neither the largest nor reach the edge of the grid."""
        bodies, _ = ndimage.label(self.inside)
        largest = np.bincount(bodies[self.inside], minlength=1).argmax()
        return self.inside & np.isin(bodies, [largest, *np.unique(bodies[self.border])])

    @cached_property
    def offshore(self) -> Array:
        """Sea that touches no land. A sensor reads the land in a cell's footprint as ice."""
        return self.sea & ndimage.binary_erosion(self.inside, AROUND, border_value=1)

    @cached_property
    def sea_numbers(self) -> Array:
        """Each cell's index in `REGIONS`."""
        return sea_of(*self.degrees)

    @cached_property
    def named(self) -> dict[str, Array]:
        """The whole domain, and each named sea that the grid reaches."""
        seas = {name: (self.sea_numbers == at) & self.inside for at, name in enumerate(REGIONS) if at}
        own = regions_of(self.hemisphere)
        return {WHOLE: self.inside} | {
            name: cells for name, cells in seas.items() if name in own and cells.any()
        }

    def _sea(self, name: str) -> Array:
        if require_region(name, self.hemisphere) not in self.named:
            lack = (
                "is a window of the paper's, and no sea" if name == PAPER_BOX else "lies outside these data"
            )
            raise InputError(f"The region {name} {lack}. Choose one of: {', '.join(self.named)}.")
        return self.named[name]

    def _drawn(self, given: Any) -> dict[str, Array]:
        """Of boxes, masks, labels and GeoJSON, as `polynya.series` takes them."""
        regions, shape = Regions.of(given), self.inside.shape
        weights = regions.weights(Part(self.grid, np.s_[: shape[0], : shape[1]], (shape[0], shape[1])))
        masks = (weights > 0).toarray().reshape(-1, *shape) & self.inside
        regions.require_cells(masks.sum(axis=(1, 2)))
        return {str(name): cells for name, cells in zip(regions.names, masks, strict=True) if cells.any()}

    def regions(self, given: Any) -> dict[str, Array]:
        """Of a sea's name, "seas" for all, any region of `polynya.series`, or a list or dict of such."""
        if _is_name(given := WHOLE if given is None else given):
            return dict(self.named) if given == EVERY_SEA else {given: self._sea(given)}
        if isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
            if not given:
                raise InputError("The list of regions is empty. Name some, or leave it out.")
            return {name: cells for each in given for name, cells in self.regions(each).items()}
        if isinstance(given, Mapping) and "type" not in given and any(map(_is_name, given.values())):
            found: dict[str, Array] = {}
            for name, each in given.items():
                found |= {str(name): self._sea(each)} if _is_name(each) else self._drawn({name: each})
            return found
        return self._drawn(given)


def _is_name(given: Any) -> bool:
    """A file's name has a dot."""
    return isinstance(given, str) and "." not in given
