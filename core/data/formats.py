"""Open a path or an upload with the reader that its content calls for."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..files import PathLike
from .netcdf import is_netcdf, open_netcdf
from .store import Source, Store, shorten


@dataclass(frozen=True)
class Upload:
    """A file held in memory. Its name is only ever shown."""

    name: str
    content: bytes = field(repr=False)


@contextmanager
def _source(path: PathLike | Upload) -> Iterator[Source]:
    if isinstance(path, Upload):
        yield Source(shorten(path.name, 200), bytes(path.content))
        return
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    if "://" in str(path):
        raise InputError(f"{shorten(path, 200)} is an address. Download the file, and give its path.")
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            cause = "is not a file" if file.exists() else "does not exist"
            raise InputError(f"{file} {cause}. Give the path of a data file.")
        with file.open("rb") as handle:
            content = mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ) if file.stat().st_size else b""
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(
            f"Could not open {shorten(path, 200)}: {cause}. Check its path and permissions."
        ) from None
    # The map closes with its last array, which a traceback may still hold.
    yield Source(shorten(file.name, 200), content, file)


@contextmanager
def open_store(path: PathLike | Upload, decimal: str | None, encoding: str | None) -> Iterator[Store]:
    with _source(path) as source:
        if not is_netcdf(source):
            raise InputError(f"{source.name} is not a NetCDF file.")
        with open_netcdf(source) as store:
            yield store
