"""Write a result, whole or in pieces, in the format that its name asks for."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

from ...base.errors import InputError, require_choice
from ...base.files import PathLike, atomic
from ..arrays import axes_of, placed
from .dataset import with_plain_times
from .geotiff import MAX_BANDS, georeference, save_geotiff
from .netcdf import append_netcdf, plain_path, save_netcdf
from .place import with_transform

KINDS = ("nc", "tif")
_SUFFIXES = {".nc": "nc", ".nc4": "nc", ".tif": "tif", ".tiff": "tif"}
_USUAL_LAYERS = 6


def kind_of(path: PathLike) -> str:
    if (kind := _SUFFIXES.get(Path(path).suffix.lower())) is None:
        raise InputError(f"The name {Path(path).name} shows no format. End it in .nc or .tif.")
    return kind


def require_exportable(field: xr.DataArray, kind: str, frames: int | None = None, keep: int = 0) -> None:
    """Refuse a field that `kind` cannot hold with `keep` simulations of so many `frames`."""
    if require_choice("format", kind, KINDS) == "tif":
        georeference(field, field.attrs.get("crs"))
        frames = frames or (len(field) if field.ndim == 3 else 1)
        if frames * (_USUAL_LAYERS + keep) > MAX_BANDS:
            raise InputError(f"GeoTIFF cannot hold every layer of {frames:,} times. Export NetCDF instead.")


def _main_layer(result: Any) -> xr.DataArray:
    layers = list(result.data_vars.values()) if isinstance(result, xr.Dataset) else []
    grids = [layer for layer in layers if layer.ndim >= 2 and "simulation" not in layer.dims]
    if not grids:
        raise InputError(f"Give the Dataset that polynya.fill returns, not this {type(result).__name__}.")
    layer = max(grids, key=lambda layer: layer.ndim)
    mapping = layer.attrs.get("grid_mapping") or layer.encoding.get("grid_mapping")
    return layer.assign_coords({mapping: result[mapping].variable}) if mapping in result.variables else layer


def _ordered(result: xr.Dataset) -> xr.Dataset:
    """GDAL takes the last two dimensions for y and x."""
    names = axes_of(_main_layer(result), levels=True)
    result = result.transpose(..., *(names[role] for role in ("time", "y", "x") if role in names))
    return with_transform(result, names["y"], names["x"])


def _for_geotiff(result: xr.Dataset, dim: Any) -> xr.Dataset:
    layer = _main_layer(result)
    names, coords = axes_of(layer, levels=True), placed(layer)[0]
    result = _ordered(result).squeeze([name for name in layer.dims if name not in (dim, *names.values())])
    result = result.drop_vars(
        [name for name, item in result.coords.items() if {names["y"], names["x"]} & {*item.dims}]
    )
    return result.rename({names[role]: role for role in "yx" if names[role] != role}).assign_coords(coords)


def _save(pieces: Iterable[xr.Dataset], path: Path, kind: str, dim: Any, frames: int) -> None:
    pieces = iter(pieces)
    first = next(pieces)
    if kind == "tif":
        wkt = placed(_main_layer(first))[1]
        save_geotiff((_for_geotiff(piece, dim) for piece in chain([first], pieces)), path, wkt, dim, frames)
        return
    start = first.sizes[dim] if dim else 1
    with plain_path(path) as plain:
        save_netcdf(_ordered(first), plain, dim if start < frames else None)
        for piece in pieces:
            append_netcdf(_ordered(piece), plain, dim, start)
            start += piece.sizes[dim]


def _save_whole(result: xr.Dataset, path: Path, kind: str) -> None:
    dim = axes_of(_main_layer(result), levels=True).get("time")
    _save([with_plain_times(result)], path, kind, dim, result.sizes[dim] if dim else 1)


def write(result: xr.Dataset, path: PathLike, overwrite: bool = False) -> None:
    """Save what `fill` returned as NetCDF (`.nc`) or GeoTIFF (`.tif`). It appears whole or not at all."""
    kind = kind_of(path)
    with atomic(path, overwrite) as scratch:
        _save_whole(result, scratch, kind)


def file_bytes(result: xr.Dataset, kind: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        _save_whole(result, path := Path(folder, "export"), require_choice("format", kind, KINDS))
        return path.read_bytes()


def write_pieces(
    pieces: Iterable[xr.Dataset], path: PathLike, frames: int, overwrite: bool = False, dim: str = "time"
) -> None:
    """Save one stack of `frames` frames from datasets of consecutive frames, holding few at a time.

    A piece may be a single image that has `dim` as a scalar coordinate. Later attributes win.
    """

    def stacked() -> Iterator[xr.Dataset]:
        count = 0
        for piece in pieces:
            if dim not in piece.dims:
                label = piece[dim].variable if dim in piece.coords else xr.Variable((), float(count))
                piece = piece.drop_vars(dim, errors="ignore")
                layers = {
                    name: layer.expand_dims(dim, -3) for name, layer in piece.items() if layer.ndim >= 2
                }
                piece = piece.assign(layers).assign_coords(
                    {dim: (dim, label.values[None], label.attrs, label.encoding)}
                )
            count += piece.sizes[dim]
            if count > frames:
                break
            yield piece.drop_attrs(deep=False).assign_attrs(_shared(piece.attrs))
        if count != frames or not count:
            raise ValueError(f"The pieces do not add up to {frames} frames.")

    kind = kind_of(path)
    with atomic(path, overwrite) as scratch:
        _save(stacked(), scratch, kind, dim, frames)


def _shared(attrs: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key != "time_coverage_start"}
