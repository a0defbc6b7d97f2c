"""Compressed NetCDF-4, without loss."""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ...base.errors import InputError
from ..cf.projection import MAPPING_KEYS

# The library crashes when two threads use it. Our reading happens in another process, but xarray's does not,
# so whatever goes past xarray takes its lock too.
_WRITING = threading.Lock()
# On Windows it also cannot enter a folder whose name is not ASCII (netcdf4-python issue 1482).
_ASCII_ONLY = sys.platform == "win32"
_STORAGE = {"zlib": True, "complevel": 1, "shuffle": True}
_CHUNK_SIDE = 1024


def _plain_folder() -> str:
    """A new folder with an ASCII path. The user's own temporary folder has the user's name in it."""
    for base in (tempfile.gettempdir(), *map(os.environ.get, ("PUBLIC", "PROGRAMDATA"))):
        if base and base.isascii():
            with suppress(OSError):
                return tempfile.mkdtemp(dir=base)
    raise InputError(
        "NetCDF cannot be written under a name with accents. Set TEMP to a folder like C:\\Temp."
    )


@contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """A path at which the library can write what is then to be found at `path`."""
    if not _ASCII_ONLY or str(path.absolute()).isascii():
        yield path
        return
    folder = _plain_folder()
    try:
        plain = Path(folder, "export.nc")
        yield shutil.copyfile(path, plain) if path.exists() else plain
        # A copy, unlike a move, takes the permissions of its new folder.
        shutil.copyfile(plain, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _library() -> Iterator[None]:
    with _WRITING:
        try:
            yield
        except RuntimeError as error:  # how it reports a full disk
            raise OSError(str(error)) from error


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (1,) * (len(shape) - 2) + tuple(min(size, _CHUNK_SIDE) for size in shape[-2:])


def _mode(path: Path, group: str | None) -> Any:
    """A group is added to the file's others."""
    return "a" if group and path.exists() and path.stat().st_size else "w"


def save_netcdf(dataset: xr.Dataset, path: Path, group: str | None = None) -> None:
    # In CF, a grid mapping is no coordinate.
    dataset = dataset.reset_coords(
        [name for name, item in dataset.coords.items() if MAPPING_KEYS & set(item.attrs)]
    ).copy()
    for name, variable in dataset.variables.items():
        if variable.ndim >= 2 and variable.dtype.kind in "biuf":
            variable.encoding = {
                key: variable.encoding[key] for key in {"grid_mapping"} & set(variable.encoding)
            }
            variable.encoding |= _STORAGE | {"chunksizes": _chunks(variable.shape)}
        elif name in dataset.indexes:
            variable.encoding = {**variable.encoding, "_FillValue": None}
    with _library():
        dataset.to_netcdf(path, mode=_mode(path, group), group=group, engine="netcdf4")


def begin_netcdf(piece: xr.Dataset, path: Path, sizes: Mapping[Any, int], group: str | None) -> None:
    """An empty file like `piece`, of those `sizes`. xarray describes its variables, on one cell."""
    import netCDF4

    template = netcdf_bytes(piece.isel(dict.fromkeys(sizes, slice(1))))
    with (
        _library(),
        NETCDF4_PYTHON_LOCK,
        netCDF4.Dataset("like", memory=template) as like,
        netCDF4.Dataset(path, _mode(path, group)) as root,
    ):
        file = root.createGroup(group) if group else root
        like.set_auto_maskandscale(False)
        for name, dimension in like.dimensions.items():
            file.createDimension(name, sizes.get(name, dimension.size))
        for name, item in like.variables.items():
            attrs, shape = dict(vars(item)), tuple(file.dimensions[dim].size for dim in item.dimensions)
            storage: Any = _STORAGE | {"chunksizes": _chunks(shape)} if item.ndim >= 2 else {}
            fill = attrs.pop("_FillValue", None)
            variable = file.createVariable(name, item.dtype, item.dimensions, fill_value=fill, **storage)
            variable.setncatts(attrs)
            variable.set_auto_maskandscale(False)
            if not sizes.keys() & set(item.dimensions):
                variable[...] = item[...]
        file.setncatts(vars(like))


def add_to_netcdf(piece: xr.Dataset, path: Path, starts: Mapping[Any, int], group: str | None) -> None:
    """Write a piece into its place in a file that `begin_netcdf` made, and take over its attributes."""
    import netCDF4

    piece = piece.compute()  # before the lock, which lazy values need
    with _library(), NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path, "a") as root:
        file = root.groups[group] if group else root
        file.set_auto_maskandscale(False)
        for name, variable in piece.variables.items():
            if starts.keys() & set(variable.dims):
                spans = ((starts.get(dim, 0), size) for dim, size in variable.sizes.items())
                index = tuple(slice(start, start + size) for start, size in spans)
                file[str(name)].set_var_chunk_cache(0)  # else each layer would hold on to its last chunks
                file[str(name)][index] = xr.conventions.encode_cf_variable(variable, name=name).values
        file.setncatts(piece.attrs)


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        with plain_path(path := Path(folder, "export.nc")) as plain:
            save_netcdf(dataset, plain)
        return path.read_bytes()
