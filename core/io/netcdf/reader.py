"""NetCDF 3 and 4. The sandbox hands over stored values, and xarray decodes them outside it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.errors import InputError
from ...base.files import PathLike
from ..files import InputFile
from ..messages import damaged
from ..sandbox import Worker

if TYPE_CHECKING:
    import xarray as xr

_SMALL_FILE = 1 << 24
_MAX_VARIABLES = 2000

_worker = Worker("NetCDF", "netCDF4")


def start_early(paths: Iterable[PathLike]) -> None:
    """Let the worker load while the caller does, if any of `paths` is named as NetCDF. It does not wait."""
    if any(".nc" in os.fspath(path)[-7:].lower() for path in paths):
        with _worker.lock:
            _worker.launch()


def is_netcdf(source: InputFile) -> bool:
    # HDF5 allows a user block before its signature.
    hdf5 = any(source.content[at : at + 8] == b"\x89HDF\r\n\x1a\n" for at in (0, 512, 1024, 2048))
    return hdf5 or source.content[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05")


def _attributes(encoded: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value if isinstance(value, str) else np.array(value["values"], value["dtype"])
        for key, value in encoded.items()
    }


def _opened(source: InputFile) -> dict[str, Any]:
    path = str(source.path.resolve()) if source.path and len(source.content) > _SMALL_FILE else None
    _worker.start()
    return _worker.ask(source.name, {"do": "open", "path": path}, b"" if path else source.content[:])[0]


def _fetch(source: InputFile, name: str, index: tuple[slice, ...]) -> np.ndarray:
    if _worker.process is None:  # a damaged frame has cost the process, but need not cost the other frames
        _opened(source)
    request = {"do": "fetch", "name": name, "index": [(part.start, part.stop) for part in index]}
    return _worker.array(source.name, request)


@contextmanager
def open_netcdf(source: InputFile) -> Iterator["xr.Dataset"]:
    # `start_early` must not wait for these.
    import xarray as xr

    from ..datasets import dataset_of, lazy

    def variable(name: str, about: dict[str, Any]) -> xr.Variable:
        dims, attrs = about["dims"], _attributes(about["attrs"])
        if "texts" in about:
            return xr.Variable(dims, np.array(about["texts"] if dims else about["texts"][0]), attrs)
        sizes = dict(zip(dims, about["shape"], strict=True))
        return lazy(sizes, np.dtype(about["dtype"]).newbyteorder("="), partial(_fetch, source, name), attrs)

    with _worker.lock:
        reply = _opened(source)
        try:
            if "variables" not in reply:
                raise damaged(source.name, "NetCDF", "it is shorter than its header promises, or empty")
            if len(reply["variables"]) > _MAX_VARIABLES:
                raise InputError(
                    f"{source.name} has over {_MAX_VARIABLES:,} variables. Save the one you need."
                )
            variables = {name: variable(name, about) for name, about in reply["variables"].items()}
            yield dataset_of(variables, _attributes(reply["attrs"]), source=source.name)
        finally:
            if _worker.process is not None:
                _worker.ask(source.name, {"do": "close"})
