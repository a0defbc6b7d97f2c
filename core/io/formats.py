"""Open a path or an upload with the reader that its content calls for."""

import mmap
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..base.errors import InputError
from ..base.files import PathLike
from .compressed import is_zip, unpacked
from .grib.messages import is_grib
from .in_memory import OpenDataset
from .netcdf.reader import is_netcdf, open_netcdf
from .nsidc.flat_binary import is_flat_binary, open_flat_binary
from .raster.geotiff import is_tiff, open_tiff
from .raster.npy import is_npy, open_npy
from .raster.zarr_store import is_zarr, open_zarr
from .text.sites import Sites
from .text.table import open_text
from .text.workbook import open_workbook
from .variables import InputFile, Store, Upload, shorten

_CONVERT = "Convert it to NetCDF or GeoTIFF"
_DATA_SUFFIXES = [
    ".nc",
    ".nc4",
    ".cdf",
    ".h5",
    ".tif",
    ".tiff",
    ".grib",
    ".grib1",
    ".grib2",
    ".grb",
    ".grb2",
    ".bin",
    ".asc",
    ".npy",
    ".csv",
    ".xlsx",
    ".zarr",
    ".gz",
    ".bz2",
    ".xz",
    ".zip",
    ".ag",
    ".txt",
]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": ("an old Excel workbook", "Save it as .xlsx or CSV"),
    b"\x1f\x9d": ("compressed as .Z", "Unpack it first"),
    b"\x0e\x03\x13\x01": ("HDF4", _CONVERT),
    b"\x89PNG": ("a PNG picture", "Give the data behind it"),
    b"\xff\xd8\xff": ("a JPEG picture", "Give the data behind it"),
    b"version https://git-lfs": ("a Git LFS pointer", "Fetch the file that it points to"),
    **{bytes([0x80, protocol]): ("a pickle", "Save the array with numpy.save") for protocol in range(2, 6)},
}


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
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(
            f"Could not open {shorten(path, 200)}: {cause}. Check its path and permissions."
        ) from None
    # The map closes with its last array, which a traceback may still hold.
    yield InputFile(shorten(file.name, 200), content, file)


def is_folder(path: PathLike | Upload) -> bool:
    """Whether `path` is a folder of files. A Zarr store is one file."""
    if not isinstance(path, str | os.PathLike) or "://" in str(path) or not str(path):
        return False
    with suppress(OSError, RuntimeError, ValueError):
        return Path(path).expanduser().is_dir() and not is_zarr(path)
    return False


def _without_results(files: list[Path], output: Path | None) -> list[Path]:
    """What `polynya fill` wrote beside its inputs is no input."""
    stems = {file.stem for file in files if not file.stem.endswith("-filled")}

    def is_result(file: Path) -> bool:
        made_from = {file.stem[: dash.start()] for dash in re.finditer("-", file.stem)}
        return file.stem.endswith("-filled") and bool(made_from & stems)

    output = output and output.parent.resolve() / output.name
    folder = files[0].parent.resolve() if files else Path()
    return [file for file in files if not is_result(file) and folder / file.name != output]


def files_in(path: PathLike | Upload, output: Path | None = None) -> list[PathLike | Upload]:
    """A folder's data files, by name: those of its commonest kind, for it may hold notes and tables too."""
    if not isinstance(path, str | os.PathLike | Upload):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    if isinstance(path, Upload) or not is_folder(path):
        return [path]
    try:
        files = [file for file in Path(path).expanduser().iterdir() if not file.name.startswith(".")]
    except OSError as error:
        raise InputError(f"Could not list {path}: {error.strerror}. Check its permissions.") from None
    files = _without_results(files, output)
    counts = Counter(file.suffix.lower() for file in files)
    kind = max(_DATA_SUFFIXES, key=counts.__getitem__)
    if not counts[kind]:
        raise InputError(f"{path} is not a file, and holds no data files. Give the path of a data file.")
    # Numbers sort by size, so that day_10 follows day_9.
    files.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))
    return [file for file in files if file.suffix.lower() == kind]


@contextmanager
def open_store(
    path: PathLike | Upload,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None = None,
    sites: Sites | None = None,
) -> Iterator[Store]:
    if isinstance(path, OpenDataset):
        yield path.store()
        return
    if isinstance(path, str | os.PathLike) and is_zarr(path):
        yield open_zarr(Path(path).expanduser())
        return
    with _source(path) as source:
        source = unpacked(source)
        if not len(source.content):
            raise InputError(f"{source.name} is empty. Download or save it again.")
        for signature, (kind, remedy) in _OTHER_FORMATS.items():
            if source.content[: len(signature)] == signature:
                raise InputError(f"{source.name} is {kind}, which Polynya does not read. {remedy}.")
        if sheet is not None and not is_zip(source):
            raise InputError(f"{source.name} is not a workbook, so it has no sheet to select.")
        with ExitStack() as stack:
            if is_zip(source):
                store = open_workbook(source, decimal, sheet, sites)
            elif is_npy(source):
                store = open_npy(source)
            elif is_flat_binary(source):
                store = open_flat_binary(source)
            elif is_tiff(source) or is_netcdf(source):
                store = stack.enter_context((open_tiff if is_tiff(source) else open_netcdf)(source))
            elif is_grib(source):
                from .grib.variables import open_grib  # spares other files the import

                store = open_grib(source)
            else:
                store = open_text(source, decimal, encoding, sites)
            store.notes += source.notes
            yield store
