"""Open a path or an upload with the reader that its content calls for."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..base.errors import InputError
from ..base.files import PathLike
from .netcdf.reader import is_netcdf, open_netcdf
from .nsidc.flat_binary import is_flat_binary, open_flat_binary
from .raster.geotiff import is_tiff, open_tiff
from .raster.npy import is_npy, open_npy
from .text.table import open_text
from .variables import InputFile, Store, shorten

_UNPACK, _CONVERT = "Unpack it first", "Convert it to NetCDF or GeoTIFF"
_OTHER_FORMATS = {
    b"PK\x03\x04": ("a zip archive, .npz file or Excel workbook", "Unpack it, or save the sheet as CSV"),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", "Save the sheet as CSV"),
    b"\x1f\x8b": ("compressed with gzip", _UNPACK),
    b"BZh": ("compressed with bzip2", _UNPACK),
    b"\x0e\x03\x13\x01": ("HDF4", _CONVERT),
    b"GRIB": ("GRIB", _CONVERT),
    b"\x89PNG": ("a PNG picture", "Give the data behind it"),
    b"\xff\xd8\xff": ("a JPEG picture", "Give the data behind it"),
    b"version https://git-lfs": ("a Git LFS pointer", "Fetch the file that it points to"),
    **{bytes([0x80, protocol]): ("a pickle", "Save the array with numpy.save") for protocol in range(2, 6)},
}


@dataclass(frozen=True)
class Upload:
    """A file held in memory. Its name is only ever shown."""

    name: str
    content: bytes = field(repr=False)


@contextmanager
def _source(path: PathLike | Upload) -> Iterator[InputFile]:
    if isinstance(path, Upload):
        yield InputFile(shorten(path.name, 200), bytes(path.content))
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
    yield InputFile(shorten(file.name, 200), content, file)


@contextmanager
def open_store(path: PathLike | Upload, decimal: str | None, encoding: str | None) -> Iterator[Store]:
    with _source(path) as source:
        if not len(source.content):
            raise InputError(f"{source.name} is empty. Download or save it again.")
        for signature, (kind, remedy) in _OTHER_FORMATS.items():
            if source.content[: len(signature)] == signature:
                raise InputError(f"{source.name} is {kind}, which Polynya does not read. {remedy}.")
        if is_npy(source):
            yield open_npy(source)
        elif is_flat_binary(source):
            yield open_flat_binary(source)
        elif is_tiff(source) or is_netcdf(source):
            with (open_tiff if is_tiff(source) else open_netcdf)(source) as store:
                yield store
        else:
            yield open_text(source, decimal, encoding)
