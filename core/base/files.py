"""Where Polynya keeps things, and how it writes without losing what was there."""

import hashlib
import os
import platform
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

ROOT = Path(__file__).parents[2]
ASSETS = ROOT / "assets"
PRETRAINED = ROOT / "pretrained"

# GDAL keeps a raster's statistics, overviews and mask beside it, and shows them for the next of its name.
_SIDECARS = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")
_MACHINE = hashlib.sha256(platform.node().encode()).hexdigest()[:8]

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    """Downloads and checkpoints go here: `POLYNYA_CACHE`, or the system's cache folder."""
    import pooch

    return Path(os.environ.get("POLYNYA_CACHE") or pooch.os_cache("polynya"))


def digest(path: PathLike) -> str:
    """Identifies a file, or a folder such as a Zarr store, by content. Names and time stamps can repeat."""
    path = Path(path)
    if path.is_dir():
        parts = (f"{part.name} {digest(part)}" for part in sorted(path.iterdir()))
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_writable(path: PathLike, overwrite: bool) -> Path:
    """Check a destination before the work that fills it, so that no work is wasted."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or overwrite it with --overwrite (overwrite=True)."
        )
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another.")
    return path


def _remove_sidecars(path: Path) -> None:
    if path.suffix.lower() in (".tif", ".tiff", ".nc", ".nc4"):
        for suffix in _SIDECARS:
            with suppress(OSError):
                path.with_name(path.name + suffix).unlink()


def publish(finished: Path, path: Path, overwrite: bool) -> None:
    """Move a finished file into place. Without `overwrite`, not over one that has appeared meanwhile."""
    if not overwrite:
        try:
            os.link(finished, path)  # unlike a move, it fails if the name is taken
        except OSError:  # or if the disk knows no links
            require_writable(path, False)
    finished.replace(path)
    finished.unlink(missing_ok=True)  # a move onto a link to the same file leaves both
    _remove_sidecars(path)


def _remove_abandoned(folder: Path) -> None:
    """The scratch files of this machine's writers that were killed. Signal 0 only asks if one lives."""
    for scratch in folder.glob(f".{_MACHINE}-*-*.partial") if os.name == "posix" else ():
        with suppress(OSError, ValueError, OverflowError):
            try:
                os.kill(int(scratch.name.split("-")[1]), 0)
            except ProcessLookupError:
                scratch.unlink()


@contextmanager
def atomic(path: PathLike, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has finished."""
    path = require_writable(path, overwrite)
    _remove_abandoned(path.parent)
    scratch = path.with_name(f".{_MACHINE}-{os.getpid()}-{uuid.uuid4().hex}.partial")
    try:
        yield scratch
        publish(scratch, path, overwrite)
    except OSError as error:
        raise InputError(
            f"Could not write {path}: {error.strerror or error}. Choose another folder, or free some space."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
