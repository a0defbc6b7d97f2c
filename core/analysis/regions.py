"""The regions of a series: boxes, masks, labels and outlines, laid on any part of a grid."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from scipy import sparse

from ..base.doubts import Doubt
from ..base.errors import InputError
from ..grid.field import Array, Shape, Window
from ..grid.geometry import lonlat, projected_axes
from ..grid.weights import cell_weights
from ..io.arrays import axes_of, placed
from ..io.files import Upload
from ..io.masks import Mask
from ..io.options import Box, as_box
from ..io.read import read_field
from .outlines import (
    KINDS,
    Features,
    in_degrees,
    on_the_globe,
    read_geojson,
    read_shapefile,
    read_zipped_shapefile,
)

_MOST_LABELS = 10_000
_SLACK = 1e-5  # degrees; a centre on a box's edge is inside, also in single precision
_FORMS = "a box (west, south, east, north), a mask, a grid of labels, outlines, or a dict of them by name"
_POLYGON_FILES = (".json", ".geojson", ".shp", ".zip")


@dataclass(frozen=True, eq=False)
class Part:
    """An `image` that is the `window` of a grid of shape `whole`."""

    image: xr.DataArray
    window: Window
    whole: Shape

    @classmethod
    def of(cls, image: xr.DataArray) -> "Part":
        return cls(image, (slice(None), slice(None)), (image.shape[0], image.shape[1]))

    def positions(self, degrees: bool) -> tuple[Array, Array, bool]:
        """Each cell's longitude and latitude if they are wanted and known, or else its x and y."""
        if degrees and (found := lonlat(self.image)):
            return *found, True
        x, y = np.meshgrid(self.image["x"].to_numpy(), self.image["y"].to_numpy())
        return x, y, False

    def positions_in(self, crs: CRS) -> tuple[Array, Array, bool]:
        """The cells go to an outline's coordinate system, because only there are its edges straight."""
        own = self.image.attrs.get("crs")
        places = np.meshgrid(*projected_axes(self.image, own)) if own else lonlat(self.image)
        if places is None:
            return self.positions(False)
        try:
            return *Transformer.from_crs(own or 4326, crs, always_xy=True).transform(
                *places
            ), crs.is_geographic
        except ProjError:
            raise InputError(
                f"The grid cannot be placed in {crs.name}, as the outline is. Export that in degrees."
            ) from None


@dataclass(frozen=True, eq=False)
class RegionGroup(ABC):
    """The regions that one argument stands for."""

    names: list[Any]

    @abstractmethod
    def cells(self, part: Part) -> list[Array]:
        """For each name, the flat indices of the cells whose centres it holds."""


@dataclass(frozen=True, eq=False)
class _Everywhere(RegionGroup):
    def cells(self, part: Part) -> list[Array]:
        return [np.arange(part.image.size)]


@dataclass(frozen=True, eq=False)
class _InBox(RegionGroup):
    box: Box

    def cells(self, part: Part) -> list[Array]:
        west, south, east, north = self.box
        x, y, on_earth = part.positions(in_degrees(*self.box))
        if on_earth:
            across = (x - west + _SLACK) % 360 <= ((east - west) % 360 or 360) + 2 * _SLACK
            return [np.flatnonzero(across & (y >= south - _SLACK) & (y <= north + _SLACK))]
        return [np.flatnonzero((x >= min(west, east)) & (x <= max(west, east)) & (y >= south) & (y <= north))]


@dataclass(frozen=True, eq=False)
class _InPolygons(RegionGroup):
    outlines: Features

    def cells(self, part: Part) -> list[Array]:
        features, crs = self.outlines.polygons.values(), self.outlines.crs
        bounds = shapely.total_bounds([polygon for own in features for polygon in own])
        x, y, on_earth = part.positions_in(crs) if crs else part.positions(in_degrees(*bounds))
        x, found = (x + 180) % 360 - 180 if on_earth else x, []
        for polygons in features:
            inside = np.zeros(x.shape, bool)
            for polygon in polygons:
                shape = on_the_globe(polygon) if on_earth else polygon
                near = (y >= shape.bounds[1]) & (y <= shape.bounds[3])
                shapely.prepare(shape)
                inside[near] |= shapely.intersects_xy(shape, x[near], y[near])
            found.append(np.flatnonzero(inside))
        return found


@dataclass(frozen=True, eq=False)
class _Labelled(RegionGroup):
    numbers: Mask  # each cell's place among the names, or -1

    def cells(self, part: Part) -> list[Array]:
        numbers = self.numbers.on(placed(part.image)[0], part.image.to_numpy()[None], part.whole, part.window)
        order = np.argsort(numbers, axis=None, kind="stable")
        return np.split(order, np.searchsorted(numbers.ravel()[order], np.arange(len(self.names))))[1:]


def _from_grid(grid: Any) -> RegionGroup:
    coords, meanings = None, {}
    if isinstance(grid, xr.DataArray):
        codes, words = np.ravel(grid.attrs.get("flag_values", [])), str(grid.attrs.get("flag_meanings", ""))
        meanings = dict(zip(codes.tolist(), words.split(), strict=False))
        if (grid := grid.squeeze()).ndim == 2:
            names, coords = axes_of(grid), placed(grid)[0]
            grid = grid.transpose(names["y"], names["x"])
    if np.ndim(grid) != 2:
        raise InputError(f"A mask or a grid of labels has shape (y, x), not {np.shape(grid)}. Give {_FORMS}.")
    values = np.asarray(grid).ravel()
    numbers, labels = pd.factorize(values, sort=True)
    numbers[np.ma.getmaskarray(grid).ravel() if np.ma.isMaskedArray(grid) else []] = -1
    if values.dtype.kind == "f" and (labels % 1 != 0).any():
        raise InputError("The regions' grid holds fractions. Give True and False, or whole-number labels.")
    named = [label in meanings or label not in (0, "") for label in labels.tolist()]
    if sum(named) > _MOST_LABELS:
        raise InputError(f"There are {sum(named):,} labels. Give {_MOST_LABELS:,} regions at most.")
    places = np.append(np.where(named, np.cumsum(named) - 1, -1), -1)
    kept = (labels[named].astype(int) if values.dtype.kind in "fb" else labels[named]).tolist()
    titles = ["mask"] if kept in ([], [1]) and not meanings else [meanings.get(one, one) for one in kept]
    return _Labelled(titles, Mask(places[numbers].reshape(np.shape(grid)).astype(np.int32), coords))


def _in_polygons(outlines: Features) -> RegionGroup:
    return _InPolygons(list(outlines.polygons), outlines)


def _read_outlines(name: str, content: bytes, beside: Callable[[str], bytes] = lambda _: b"") -> RegionGroup:
    if name.lower().endswith(".shp"):
        return _in_polygons(
            read_shapefile(lambda suffix: content if suffix == ".shp" else beside(suffix), name)
        )
    return _in_polygons(
        (read_zipped_shapefile if name.lower().endswith(".zip") else read_geojson)(content, name)
    )


def _from_file(path: Path) -> RegionGroup:
    def beside(suffix: str) -> bytes:
        return next(
            (own.read_bytes() for own in map(path.with_suffix, (suffix, suffix.upper())) if own.is_file()),
            b"",
        )

    if path.suffix.lower() in (".gpkg", ".kml", ".kmz", ".gml", ".fgb", ".dbf", ".shx", ".prj"):
        raise InputError(f"Outlines are not read from {path.name}. Give GeoJSON, or a shapefile's .shp.")
    try:
        if path.suffix.lower() in _POLYGON_FILES:
            group = _read_outlines(path.name, path.read_bytes(), beside)
        else:
            group = _from_grid(read_field(path))
    except OSError as error:
        raise InputError(f"Could not open {path}: {error.strerror}. Check the name.") from None
    return replace(group, names=[path.stem]) if group.names in (["1"], ["mask"]) else group


def _is_geojson(given: Any) -> bool:
    return isinstance(given, Mapping) and isinstance(given.get("type"), str) and given["type"] in KINDS


def _group(given: Any) -> RegionGroup:
    if given is None:
        return _Everywhere(["all"])
    if isinstance(given, Upload):
        return _read_outlines(given.name, given.content)
    if isinstance(given, str | os.PathLike):
        return _from_file(Path(given).expanduser())
    if isinstance(document := getattr(given, "__geo_interface__", given), Mapping):
        # A GeoDataFrame leaves its coordinate system out of its GeoJSON.
        return _in_polygons(read_geojson(document, "The region", getattr(given, "crs", None)))
    try:
        shape = np.shape(given)
    except ValueError:
        shape = ()
    if isinstance(given, list | tuple) and shape[1:] == (4,) and np.asarray(given).dtype != bool:
        raise InputError("Several boxes need names. Give them in a dict.")
    if len(shape) > 1:
        return _from_grid(given)
    if len(shape) == 1 and shape != (4,) and np.asarray(given).dtype.kind in "if":
        raise InputError(f"A box is four numbers, west, south, east and north, and this has {shape[0]}.")
    if shape != (4,):
        raise InputError(f"A region cannot be this {type(given).__name__}. Give {_FORMS}.")
    try:
        return _InBox(["box"], as_box(given))
    except InputError as error:
        raise InputError(str(error).replace("bbox", "A box", 1)) from None


@dataclass(frozen=True, eq=False)
class Regions:
    groups: list[RegionGroup]
    # The grid's `repeated_cells`, which a tile cannot tell.
    repeated: Array = field(default_factory=lambda: np.zeros((0, 2), int))

    @classmethod
    def of(cls, given: Any) -> "Regions":
        if not isinstance(given, Mapping) or _is_geojson(given) or "coordinates" in given:
            return cls([_group(given)])
        if not given:
            raise InputError("The dict of regions is empty. Leave it out for the whole domain.")
        groups = []
        for name, group in zip(given, map(_group, given.values()), strict=True):
            names = [name] if len(group.names) == 1 else [f"{name}: {own}" for own in group.names]
            groups.append(replace(group, names=names))
        return cls(groups)

    @property
    def names(self) -> list[Any]:
        return [name for group in self.groups for name in group.names]

    def weights(self, part: Part) -> sparse.csr_array:
        """(region, cell of the part): each cell's area where it counts."""
        cells, areas = [own for group in self.groups for own in group.cells(part)], cell_weights(part.image)
        places = self.repeated - [side.start or 0 for side in part.window]
        areas[*places[((places >= 0) & (places < areas.shape)).all(axis=1)].T] = 0
        every, starts = np.concatenate(cells), np.cumsum([0, *map(len, cells)])
        return sparse.csr_array((areas.ravel()[every], every, starts), (len(cells), areas.size))

    def masks(self, image: xr.DataArray, most: int = 0) -> list[Array]:
        """Of the first regions that hold cells of a whole image. It refuses those that a series would."""
        weights = self.weights(Part.of(image))
        self.require_cells(areas := weights.sum(axis=1))
        return [weights[[row]].toarray().reshape(image.shape) > 0 for row in np.flatnonzero(areas)[:most]]

    def require_cells(self, areas: Array) -> list[Doubt]:
        """Some of a file's outlines may lie off the grid, but not all of them."""
        ends = np.cumsum([len(group.names) for group in self.groups])
        for group, own in zip(self.groups, np.split(areas, ends), strict=False):
            if not own.any():
                raise InputError(
                    f"The region {group.names[0]!r} holds no cell's centre inside the domain. Enlarge it, "
                    "or check its place: longitude comes before latitude."
                )
        empty = [str(name) for name, area in zip(self.names, areas, strict=True) if not area]
        listed = ", ".join(empty[:5]) + f" and {len(empty) - 5} more" * (len(empty) > 5)
        words = f"These regions hold no cell of the domain, and are left out: {listed}."
        return [Doubt("empty-region", words)] if empty else []
