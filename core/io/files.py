"""Paths and uploads: a file's bytes, and the data files of a folder."""

import mmap
import os
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..base.errors import InputError
from ..base.files import PathLike
from .messages import shorten

# The suffixes of one format make one stack, packed or not.
_FORMATS = "nc nc3 nc4 cdf h5, tif tiff, grib grib1 grib2 grb grb2, bin, asc ag, npy, csv, xlsx, zarr"
_PACKED = "gz bz2 xz zip"
_FORMAT_OF = {f".{end}": ends for ends in (*_FORMATS.split(","), _PACKED, "txt") for end in ends.split()}


@dataclass(frozen=True)
class Upload:
    """A file held in memory. Its name is only ever shown."""

    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class InputFile:
    """A file's bytes. A file on disk is mapped, so only the parts in use are loaded."""

    name: str
    content: bytes | mmap.mmap
    path: Path | None = None
    notes: tuple[str, ...] = ()


Location = PathLike | Upload


def file_name(path: Location) -> str:
    return path.name if isinstance(path, Upload) else Path(path).name


def require_location(path: object) -> None:
    if not isinstance(path, str | os.PathLike | Upload):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    if isinstance(path, str) and "://" in path:
        raise InputError(f"{shorten(path, 200)} is an address. Download the file, and give its path.")


def input_file(path: Location) -> InputFile:
    if isinstance(path, Upload):
        return InputFile(shorten(path.name, 200), bytes(path.content))
    try:
        if (file := Path(path).expanduser()).is_file():
            with file.open("rb") as handle:
                # The map closes with its last array, which a traceback may still hold.
                content = file.stat().st_size and mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ)
            return InputFile(shorten(file.name, 200), content or b"", file)
        cause = "is not a file" if file.exists() else "does not exist"
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(
            f"Could not open {shorten(path, 200)}: {cause}. Check its path and permissions."
        ) from None
    raise InputError(f"{file} {cause}. Give the path of a data file.")


def _folder_kind(path: object) -> str | None:
    with suppress(OSError, RuntimeError, ValueError):
        if isinstance(path, str | os.PathLike) and str(path) and (folder := Path(path).expanduser()).is_dir():
            marked = any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))
            return "zarr" if marked else "files"
    return None


def is_zarr(path: object) -> bool:
    return _folder_kind(path) == "zarr"


def is_folder(path: object) -> bool:
    """Whether `path` is a folder of files. A Zarr store is one file."""
    return _folder_kind(path) == "files"


def _without_results(files: list[Path], output: Path | None) -> list[Path]:
    """What `polynya fill` wrote beside its inputs is no input."""
    stems = {file.stem for file in files if not file.stem.endswith("-filled")}

    def is_result(file: Path) -> bool:
        made_from = {file.stem[: dash.start()] for dash in re.finditer("-", file.stem)}
        return file.stem.endswith("-filled") and bool(made_from & stems)

    output = output and output.parent.resolve() / output.name
    folder = files[0].parent.resolve() if files else Path()
    return [file for file in files if not is_result(file) and folder / file.name != output]


def _format_of(file: Path) -> str | None:
    outer = _FORMAT_OF.get(file.suffix.lower())
    return _FORMAT_OF.get(Path(file.stem).suffix.lower(), outer) if outer == _PACKED else outer


def files_in(path: Location, output: Path | None = None) -> list[Location]:
    """A folder's data files, by name: those of its commonest format, for it may hold notes and tables too."""
    require_location(path)
    if isinstance(path, Upload) or not is_folder(path):
        return [path]
    try:
        files = [file for file in Path(path).expanduser().iterdir() if not file.name.startswith(".")]
    except OSError as error:
        raise InputError(f"Could not list {path}: {error.strerror}. Check its permissions.") from None
    # An archive beside the file that came out of it holds the same frames.
    twins = {f"{file.name}.{end}" for file in files for end in _PACKED.split()}
    files = [file for file in _without_results(files, output) if file.name not in twins]
    counts = Counter(map(_format_of, files))
    if not counts[kind := max(_FORMAT_OF.values(), key=counts.__getitem__)]:
        raise InputError(f"{path} is not a file, and holds no data files. Give the path of a data file.")
    # Numbers sort by size, so that day_10 follows day_9.
    files.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))
    return [file for file in files if _format_of(file) == kind]
