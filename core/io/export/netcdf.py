"""Compressed NetCDF-4, without loss."""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from ...base.errors import InputError

# The library crashes when two threads use it. Reading happens in another process, and needs no share of this.
NETCDF_LOCK = threading.Lock()
# On Windows it also cannot enter a folder whose name is not ASCII (netcdf4-python issue 1482).
_ASCII_ONLY = sys.platform == "win32"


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
        yield (plain := Path(folder, "export.nc"))
        # A copy, unlike a move, takes the permissions of its new folder.
        shutil.copyfile(plain, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _library() -> Iterator[None]:
    with NETCDF_LOCK:
        try:
            yield
        except RuntimeError as error:  # how it reports a full disk
            raise OSError(str(error)) from error


def save_netcdf(dataset: xr.Dataset, path: Path, unlimited: Any = None) -> None:
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        if variable.ndim >= 2 and variable.dtype.kind in "biuf":
            chunks = (1,) * (variable.ndim - 2) + variable.shape[-2:]
            storage = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
            variable.encoding = {
                key: variable.encoding[key] for key in {"grid_mapping"} & set(variable.encoding)
            }
            variable.encoding |= storage
        elif name in dataset.indexes:
            variable.encoding = {**variable.encoding, "_FillValue": None}
    with _library():
        dataset.to_netcdf(path, engine="netcdf4", unlimited_dims=[unlimited] if unlimited else [])


def append_netcdf(piece: xr.Dataset, path: Path, dim: Any, start: int) -> None:
    """Add frames to a file that `save_netcdf` began with `dim` unlimited, and take over their attributes."""
    import netCDF4

    with _library(), netCDF4.Dataset(path, "a") as file:
        file.set_auto_maskandscale(False)
        for name, variable in piece.variables.items():
            if dim in variable.dims:
                index = [
                    slice(start, start + piece.sizes[dim]) if d == dim else slice(None) for d in variable.dims
                ]
                file[str(name)][tuple(index)] = xr.conventions.encode_cf_variable(variable, name=name).values
        file.setncatts(piece.attrs)


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        with plain_path(path := Path(folder, "export.nc")) as plain:
            save_netcdf(dataset, plain)
        return path.read_bytes()
