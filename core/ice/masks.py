"""What a grid's cells are: sea, lake or shore; how large; and in which region."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pyproj import Proj
from scipy import ndimage

from ..analysis.regions import Part, Regions
from ..base.errors import InputError
from ..grid.coasts import true_sea
from ..grid.field import Array
from ..grid.geometry import CELL_METRES, POLAR_GRIDS, cell_areas, lonlat
from ..grid.weights import cell_weights
from .regions import PAPER_BOX, PAPER_BOX_WINDOW, REGIONS, WHOLE, require_region, sea_of, seas_of

AROUND = np.ones((3, 3), bool)
EVERY_SEA = "seas"
INLAND, COASTAL, OFFSHORE = range(3)  # where a place lies, by the coasts that ship

_LARGEST_LAKE = 100_000  # km², which only the Caspian exceeds


@lru_cache(maxsize=4)
def _geography(degrees: bytes) -> tuple[Array, Array]:
    """Of longitudes and then latitudes: each place's index in `REGIONS`, and its side of the coast."""
    lon, lat = np.frombuffer(degrees).reshape(2, -1)
    setting = np.full(len(lon), COASTAL, np.int8)
    for hemisphere, (code, rows, columns, left, top) in POLAR_GRIDS.items():
        own, sea = np.flatnonzero((lat if hemisphere == "north" else -lat) > 30), true_sea(hemisphere)
        x, y = Proj(f"EPSG:{code}")(lon[own], lat[own])
        places = np.floor(np.array([top - y, x - left]) / CELL_METRES).astype(int)
        known = ((places >= 0) & (places < [[rows], [columns]])).all(axis=0)
        kinds = ndimage.maximum_filter(sea, 3).astype(np.int8) + ndimage.minimum_filter(sea, 5)
        setting[own[known]] = kinds[*places[:, known]]
    return sea_of(lon, lat), setting


def bare_grid(image: xr.DataArray) -> xr.DataArray:
    """Zeros on an image's cells, with their domain and all that places them."""
    if lonlat(image) is None:
        cell_areas(image)  # which says what is wrong, unless the file gives the areas
    names = ("y", "x", "inside", "lon", "lat", "cell_area")
    coords = {name: image[name].variable for name in names if name in image.coords}
    attrs = {"crs": crs} if (crs := image.attrs.get("crs")) else {}
    return xr.DataArray(np.zeros(image.shape, np.float32), coords, ("y", "x"), image.name, attrs)


@dataclass(frozen=True, eq=False)
class SeaMasks:
    """Masks are (y, x)."""

    grid: xr.DataArray

    @cached_property
    def inside(self) -> Array:
        return self.grid["inside"].to_numpy()

    @cached_property
    def areas(self) -> Array:
        """In km², and 0 on land."""
        return cell_weights(self.grid)

    @cached_property
    def degrees(self) -> Array:
        """Longitudes and latitudes. NaN on a grid that has only its cells' areas."""
        return np.array(lonlat(self.grid) or np.full((2, *self.grid.shape), np.nan), float)

    @cached_property
    def hemisphere(self) -> str:
        return "south" if np.nansum(self.degrees[1]) < 0 else "north"

    @cached_property
    def sea_numbers(self) -> Array:
        return _geography(self.degrees.tobytes())[0].reshape(self.grid.shape)

    @cached_property
    def setting(self) -> Array:
        return _geography(self.degrees.tobytes())[1].reshape(self.grid.shape)

    @cached_property
    def border(self) -> Array:
        return ~ndimage.binary_erosion(np.ones_like(self.inside))

    @cached_property
    def _bodies(self) -> tuple[Array, Array]:
        """The cells of lakes; and those of any water that land cuts off, which takes in narrow fjords."""
        bodies, count = ndimage.label(self.inside)
        sizes, numbers = np.bincount(bodies.ravel(), self.areas.ravel()), np.arange(count + 1)

        def reaches(cells: Array) -> Array:
            return np.isin(numbers, bodies[cells])

        cut_off = ~reaches(self.border)
        inland = ~reaches(self.setting != INLAND)
        lake = inland | (cut_off & ~reaches(self.setting == COASTAL) & (sizes < _LARGEST_LAKE))
        lesser = (numbers > 0) & (numbers != sizes.argmax())
        return (lake & lesser)[bodies], ((lake | cut_off) & lesser)[bodies]

    @cached_property
    def sea(self) -> Array:
        """The domain without its lakes."""
        return self.inside & ~self._bodies[0]

    @cached_property
    def ocean(self) -> Array:
        """The sea that is in one piece with the largest water, or with the edge of the grid."""
        return self.inside & ~self._bodies[1]

    @cached_property
    def offshore(self) -> Array:
        """Ocean that touches no land. A sensor reads the land in a cell's footprint as ice."""
        return self.ocean & ndimage.binary_erosion(self.inside, AROUND, border_value=1)

    def cells(self, name: str) -> Array:
        """Of a named region. The two rectangles hold their land too, so that a fit keeps their shapes."""
        if name not in (WHOLE, PAPER_BOX):
            numbers = [list(REGIONS).index(part) for part in REGIONS[name].parts or [name]]
            return np.isin(self.sea_numbers, numbers) & self.sea
        if name == PAPER_BOX and self.grid.shape != POLAR_GRIDS["north"][1:3]:
            raise InputError(f"The region {name} needs the whole of NSIDC's 25 km north grid. Choose a sea.")
        box = np.zeros(self.grid.shape, bool)
        box[... if name == WHOLE else PAPER_BOX_WINDOW] = True
        return box & (self.sea | ~self.inside)

    @cached_property
    def named(self) -> dict[str, Array]:
        """The whole sea, and each named one that the grid reaches."""
        seas = [name for pole in POLAR_GRIDS for name in seas_of(pole)]
        return {name: cells for name in (WHOLE, *seas) if (cells := self.cells(name)).any()}

    def _by_name(self, name: str) -> Array:
        if name in self.named:
            return self.named[name]
        if not (cells := self.cells(require_region(name, self.hemisphere))).any():
            raise InputError(
                f"The region {name} lies outside these data. Choose one of: {', '.join(self.named)}."
            )
        return cells

    def _drawn(self, given: Any) -> dict[str, Array]:
        """Of boxes, masks, labels and outlines, as `polynya.series` takes them."""
        regions = Regions.of(given)
        masks = (regions.weights(Part.of(self.grid)) > 0).toarray().reshape(-1, *self.grid.shape) & self.sea
        regions.require_cells(masks.sum(axis=(1, 2)))
        return {str(name): cells for name, cells in zip(regions.names, masks, strict=True) if cells.any()}

    def regions(self, given: Any) -> dict[str, Array]:
        """Of a sea's name, "seas" for all, any region of `polynya.series`, or a list or dict of such."""
        if _is_name(given := WHOLE if given is None else given):
            return dict(self.named) if given == EVERY_SEA else {given: self._by_name(given)}
        if isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
            if not given:
                raise InputError("The list of regions is empty. Name some, or leave it out.")
            return {name: cells for each in given for name, cells in self.regions(each).items()}
        if isinstance(given, Mapping) and "type" not in given and any(map(_is_name, given.values())):
            found: dict[str, Array] = {}
            for name, each in given.items():
                found |= {str(name): self._by_name(each)} if _is_name(each) else self._drawn({name: each})
            return found
        return self._drawn(given)


def _is_name(given: Any) -> bool:
    """A file's name has a dot."""
    return isinstance(given, str) and "." not in given
