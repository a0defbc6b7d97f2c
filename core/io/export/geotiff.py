"""GeoTIFF: one named float64 band for each layer, simulation and time, with rows in the input's order."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ...grid.geometry import projected_axes
from ..cf.coordinates import INPUT_DIMENSION
from ..cf.placement import placement_of
from ..cf.projection import MAPPING_KEYS
from ..cf.times import stamps_of
from .geokeys import cite_system, has_keys
from .place import GDAL_MAPPING, even_transform

MAX_BANDS = 65_535
_GRID = ("y", "x")
_STORAGE = {"compress": "deflate", "zlevel": 1, "predictor": 3, "interleave": "band", "bigtiff": "if_safer"}
_TILED = {"tiled": True, "blockxsize": 256, "blockysize": 256}
_CACHE_BYTES = 1 << 26

Placed = tuple[tuple[int, int, int], xr.Dataset]  # a piece, after its first frame, row and column


def _layers(dataset: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    for name, variable in dataset.data_vars.items():
        if "simulation" in variable.dims:
            yield from ((f"simulation_{at}", layer) for at, layer in enumerate(variable, 1))
        elif variable.dims[-2:] == _GRID:
            yield str(name), variable


def georeference(dataset: xr.Dataset | xr.DataArray, wkt: str | None) -> dict[str, Any]:
    from rasterio.control import GroundControlPoint
    from rasterio.transform import Affine

    if wkt is None and (
        place := placement_of(dataset["x"].attrs, dataset["y"].to_numpy(), dataset["x"].to_numpy())
    ):
        return place
    if wkt is None and all(name in dataset.coords and dataset[name].dims == _GRID for name in ("lon", "lat")):
        lon, lat = dataset["lon"].to_numpy(), dataset["lat"].to_numpy()
        rows, columns = (np.unique(np.linspace(0, size - 1, 16).astype(int)) for size in lon.shape)
        points = [
            GroundControlPoint(row + 0.5, column + 0.5, lon[row, column], lat[row, column])
            for row in rows
            for column in columns
            if np.isfinite(lon[row, column] + lat[row, column])
        ]
        return {"gcps": points, "crs": "EPSG:4326"}
    x, y = projected_axes(dataset, wkt) if wkt else (dataset[name].to_numpy().astype(float) for name in "xy")
    if (transform := even_transform(x, y)) is None:
        raise InputError("GeoTIFF cannot hold unevenly spaced coordinates. Export NetCDF instead.")
    return {"transform": Affine(*transform), "crs": wkt}


def _tags(attrs: Mapping[Any, Any]) -> dict[str, str]:
    # The first two would be taken for arguments of `update_tags`.
    skipped = ("bidx", "ns", "grid_mapping", GDAL_MAPPING, "Conventions")
    return {
        str(key): " ".join(map(str, np.ravel(value))) for key, value in attrs.items() if key not in skipped
    }


def _scalars(piece: xr.Dataset) -> dict[Any, Any]:
    """The coordinates of one value. A date among them is also given as the time, with its calendar."""
    scalars = {
        name: item.values
        for name, item in piece.coords.items()
        if not item.ndim and not MAPPING_KEYS & set(item.attrs)
    }
    for name in sorted(scalars, key=lambda name: name != "time"):
        if calendar := _calendar(dates := scalars[name][None]):
            return scalars | {"time": stamps_of(dates)[0]} | calendar
    return scalars


def _calendar(times: np.ndarray) -> dict[str, str]:
    name = "proleptic_gregorian" if times.dtype.kind == "M" else getattr(times[0], "calendar", None)
    return {"calendar": name} if name else {}


def save_geotiff(
    pieces: Iterable[Placed], path: Path, wkt: str | None, dim: Any, shape: tuple[int, ...]
) -> None:
    """A stack, along `dim`, has all the frames of one layer before those of the next."""
    import rasterio

    pieces, (frames, height, width) = iter(pieces), shape
    corner, first = next(pieces)
    count = frames * len(list(_layers(first)))
    if count > MAX_BANDS:
        raise InputError(
            f"GeoTIFF holds {MAX_BANDS:,} bands, and this needs {count:,}. Export NetCDF instead."
        )
    layout: dict[str, Any] = {"height": height, "width": width, "count": count}
    if (first.sizes["y"], first.sizes["x"]) != (height, width):
        layout |= _TILED
    with no_warnings():
        place = georeference(first, wkt)
        foreign = place["crs"] if place["crs"] and not has_keys(place["crs"]) else None
        place |= {"crs": "EPSG:4326"} if foreign else {}
        image = rasterio.open(
            path, "w", "GTiff", dtype="float64", nodata=np.nan, **layout, **_STORAGE, **place
        )
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), image:
        pieces = chain([(corner, first)], pieces)
        del first
        _write_bands(image, pieces, dim, frames)
    if foreign:
        cite_system(path, foreign)


def _write_bands(image: Any, pieces: Iterable[Placed], dim: Any, frames: int) -> None:
    for (start, top, left), piece in pieces:
        window = (top, top + piece.sizes["y"]), (left, left + piece.sizes["x"])
        stamps = stamps_of(piece[dim].to_numpy()) if dim else [""]
        calendar = _calendar(piece[dim].to_numpy()) if dim else {}
        for number, (name, layer) in enumerate(_layers(piece)):
            values = np.broadcast_to(layer.to_numpy(), (len(stamps), *layer.shape[-2:]))
            for at, stamp in enumerate(stamps):
                band = number * frames + start + at + 1
                image.write(values[at].astype(float), band, window=window)
                image.set_band_description(band, f"{name} {stamp.removesuffix('T00:00:00')}".strip())
                image.set_band_unit(band, layer.attrs.get("units", ""))
                image.update_tags(
                    band, **_tags(layer.attrs | ({"layer": name, dim: stamp, **calendar} if dim else {}))
                )
        # What the input called its axes, for `read` to give back.
        names = {
            f"{role}_name": piece[role].attrs[INPUT_DIMENSION]
            for role in _GRID
            if INPUT_DIMENSION in piece[role].attrs
        }
        image.update_tags(**_tags(_scalars(piece) | names | piece.attrs))
