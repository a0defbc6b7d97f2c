"""Write a result, whole or in pieces, in the format that its name asks for."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

from ...base.errors import InputError, require_choice
from ...base.files import PathLike, atomic
from ..arrays import axes_of, placed, with_input_names
from .dataset import with_plain_times
from .geotiff import MAX_BANDS, Placed, georeference, save_geotiff
from .netcdf import add_to_netcdf, begin_netcdf, plain_path, save_netcdf
from .place import with_transform
from .text import safe_name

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
    if dim and dim not in result.coords and "time" in result.coords:  # the dates may have another name
        result = result.assign_coords({dim: result["time"].variable})
    result = result.drop_vars(
        [name for name, item in result.coords.items() if {names["y"], names["x"]} & {*item.dims}]
    )
    return result.rename({names[role]: role for role in "yx" if names[role] != role}).assign_coords(coords)


def _save(
    pieces: Iterable[Placed], path: Path, kind: str, dim: Any, shape: tuple[int, ...], group: str | None
) -> None:
    pieces = ((corner, with_plain_times(piece)) for corner, piece in pieces)
    corner, first = next(pieces)
    names, wkt = axes_of(_main_layer(first), levels=True), placed(_main_layer(first))[1]
    dims = dim, names["y"], names["x"]
    sizes = {name: size for name, size in zip(dims, shape, strict=True) if name}
    if kind == "nc" and all(first.sizes[name] == size for name, size in sizes.items()):
        with plain_path(path) as plain:
            save_netcdf(_ordered(first), plain, group)
        return
    pieces = chain([(corner, first)], pieces)
    del first
    if kind == "tif":
        save_geotiff(((at, _for_geotiff(piece, dim)) for at, piece in pieces), path, wkt, dim, shape)
        return
    with plain_path(path) as plain:
        for number, (corner, piece) in enumerate(pieces):
            if not number:
                begin_netcdf(_ordered(piece), plain, sizes, group)
            add_to_netcdf(_ordered(piece), plain, dict(zip(dims, corner, strict=True)), group)


def _save_whole(result: Any, path: Path, kind: str, group: str | None = None) -> None:
    result = with_input_names(result) if isinstance(result, xr.Dataset) else result
    names = axes_of(_main_layer(result), levels=True)
    shape = tuple(result.sizes[names[role]] if role in names else 1 for role in ("time", "y", "x"))
    _save([((0, 0, 0), result)], path, kind, names.get("time"), shape, group)


def _save_groups(result: xr.Dataset | xr.DataTree, path: Path, kind: str) -> None:
    for group, part in result.children.items() if isinstance(result, xr.DataTree) else [(None, result)]:
        _save_whole(part.to_dataset() if isinstance(part, xr.DataTree) else part, path, kind, group)


def image_of(path: PathLike, variable: str) -> Path:
    """Where one of several variables goes, in a format that holds only one."""
    return Path(path).with_stem(f"{Path(path).stem}-{safe_name(variable)}")


def write(result: xr.Dataset | xr.DataTree, path: PathLike, overwrite: bool = False) -> None:
    """Save what `fill` returned as NetCDF (`.nc`) or GeoTIFF (`.tif`). It appears whole or not at all.

    Several variables go to a group each in NetCDF, and to a GeoTIFF each, as in `wind-u.tif`.
    """
    if hasattr(result, "to_csv"):
        raise InputError("write saves maps, and this is a table. Use its own to_csv.")
    kind, parts = kind_of(path), {Path(path): result}
    if kind == "tif" and isinstance(result, xr.DataTree):
        parts = {image_of(path, name): part.to_dataset() for name, part in result.children.items()}
    with ExitStack() as files:
        for own, part in parts.items():
            _save_groups(part, files.enter_context(atomic(own, overwrite)), kind)


def file_bytes(result: xr.Dataset | xr.DataTree, kind: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        kinds = ("nc",) if isinstance(result, xr.DataTree) else KINDS
        _save_groups(result, path := Path(folder, "export"), require_choice("format", kind, kinds))
        return path.read_bytes()


def write_pieces(
    pieces: Iterable[Placed], path: Path, shape: tuple[int, ...], dim: Any = None, group: str | None = None
) -> None:
    """Save a result of `shape` (frame, y, x), holding one piece at a time. The first is the top left one.

    `dim` names the frames of a stack, and `group` a NetCDF group to add. The caller sees to it that a file
    left half written is not taken.
    """
    _save(pieces, path, kind_of(path), dim, shape, group)
