"""Compressed NetCDF-4, without loss."""

import tempfile
import threading
from pathlib import Path
from typing import Any

import xarray as xr

# The library crashes when two threads use it. Reading happens in another process, and needs no share of this.
NETCDF_LOCK = threading.Lock()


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
    with NETCDF_LOCK:
        dataset.to_netcdf(path, engine="netcdf4", unlimited_dims=[unlimited] if unlimited else [])


def append_netcdf(piece: xr.Dataset, path: Path, dim: Any, start: int) -> None:
    """Add frames to a file that `save_netcdf` began with `dim` unlimited, and take over their attributes."""
    import netCDF4

    with NETCDF_LOCK, netCDF4.Dataset(path, "a") as file:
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
        save_netcdf(dataset, path := Path(folder, "export.nc"))
        return path.read_bytes()
