"""Daily files of the NOAA/NSIDC sea-ice climate data record (G02202): found on disk, or downloaded."""

import datetime
import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..base.errors import InputError, require_choice
from ..base.files import cache_folder
from ..base.progress import Progress, Reporter, silent
from ..io.read import read
from ..io.variables import shorten
from .paper_days import PAPER_FILES

PAPER_DAYS = [datetime.date(year, 9, 1) for year in PAPER_FILES]
FIRST_DAY = datetime.date(1978, 10, 25)

_PAPER_ADDRESSES = (
    "https://raw.githubusercontent.com/msainsburydale/NeuralIncompleteData/"
    "f2584190f39285fc6a3cf8c67c1394acbb79a8bc/data/sea_ice/raw_data",
    "https://noaa-cdr-sea-ice-concentration-pds.s3.amazonaws.com/data/final/north/daily/{year}",
)
_NSIDC = "https://noaadata.apps.nsidc.org/NOAA"
_VERSION = 6
# The first day of each satellite in version 6.
_SATELLITES = {
    FIRST_DAY: "n07",
    datetime.date(1987, 7, 10): "F08",
    datetime.date(1991, 12, 3): "F11",
    datetime.date(1995, 10, 1): "F13",
    datetime.date(2008, 1, 1): "F17",
    datetime.date(2025, 1, 1): "am2",
}
_FILE_NAME = re.compile(r"(?:seaice_conc_daily_([ns])h|sic_ps([ns])25)_(\d{8})_\w+_v(\d\d)r(\d\d)\.nc")
_HEMISPHERES = ("north", "south")


def _downloads() -> Path:
    return cache_folder() / "sea-ice"


def _is_paper_day(date: datetime.date, hemisphere: str) -> bool:
    return hemisphere == "north" and date in PAPER_DAYS


def files_on_disk() -> Iterator[Path]:
    """Every file among the downloads, and then under `POLYNYA_DATA`, linked folders included."""
    own = os.environ.get("POLYNYA_DATA")
    visited = set()
    for root in [_downloads(), *([Path(own).expanduser()] if own else [])]:
        for folder, subfolders, names in os.walk(root, followlinks=True):
            # A link may lead back to a folder above it.
            if (real := os.path.realpath(folder)) in visited:
                subfolders.clear()
                continue
            visited.add(real)
            subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
            yield from (Path(folder, name) for name in names)


def local_days(hemisphere: str = "north", files: Iterable[Path] | None = None) -> dict[datetime.date, Path]:
    """The record's days among `files`, by default those on disk, in date order, found by their names.

    Where a day has several, the paper's version comes first on the paper's days, and otherwise the newest.
    """
    require_choice("hemisphere", hemisphere, _HEMISPHERES)
    found, downloads = [], _downloads()
    for path in files_on_disk() if files is None else files:
        if (match := _FILE_NAME.fullmatch(path.name)) and (match[1] or match[2]) == hemisphere[0]:
            with suppress(ValueError):
                date = datetime.date.fromisoformat(match[3])
                paper = match[4] == "04" and _is_paper_day(date, hemisphere)
                found.append((date, paper, match[4], match[5], path.parent != downloads, path))
    return {entry[0]: entry[-1] for entry in sorted(found)}


def _as_date(date: datetime.date | str) -> datetime.date:
    try:
        day = datetime.datetime.fromisoformat(str(date).strip()).date()
    except ValueError:
        raise InputError(
            f"{shorten(date)!r} is not a date. Write it as year-month-day: 1995-09-01."
        ) from None
    if not FIRST_DAY <= day <= datetime.date.today():
        raise InputError(f"The record has no {day}. Choose a day from {FIRST_DAY} to the present.")
    return day


def _has_checksum(checksum: str, path: Path) -> bool:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() == checksum
    except OSError:
        return False


def _is_day(date: datetime.date, path: Path) -> bool:
    """Current versions are revised in place, so have no fixed checksums. Reading the file is the check."""
    try:
        attrs = read(path).attrs
    except InputError:
        return False
    return "quantity" in attrs and attrs.get("date") == date.isoformat()


def _mirror() -> str | None:
    mirror = os.environ.get("POLYNYA_MIRROR")
    if mirror and not re.match(r"https?://[^\s\[\]]+$|https?://\[[\da-f:]+\]", mirror):
        raise InputError("POLYNYA_MIRROR is not a web address. Start it with https://, or unset it.")
    return mirror.rstrip("/") if mirror else None


def _named_version() -> int | None:
    text = os.environ.get("POLYNYA_ICE_VERSION", "").strip()
    if text and not re.fullmatch(r"[5-9]|[1-9][0-9]", text):
        raise InputError(
            "POLYNYA_ICE_VERSION must be a version of the record, 5 or later. Correct or unset it."
        )
    return int(text) if text else None


def _folder(date: datetime.date, hemisphere: str, version: int) -> str:
    return _mirror() or f"{_NSIDC}/G02202_V{version}/{hemisphere}/daily/{date.year}"


def _paper_file(date: datetime.date) -> tuple[str, Callable[[Path], bool]]:
    satellite, checksum = PAPER_FILES[date.year]
    return f"seaice_conc_daily_nh_{date:%Y%m%d}_{satellite}_v04r00.nc", partial(_has_checksum, checksum)


def _on_disk(date: datetime.date, hemisphere: str, path: Path | None) -> Path | None:
    """The user's own files are trusted. A download that has since been damaged is fetched again."""
    if path is None or path.parent != _downloads():
        return path
    name, is_sound = _paper_file(date) if _is_paper_day(date, hemisphere) else (None, None)
    return path if (is_sound(path) if is_sound and path.name == name else _is_day(date, path)) else None


def _search(date: datetime.date, hemisphere: str, named: int | None) -> str | None:
    """The day's address by the server's own listings, for NSIDC renames files and retires versions."""
    from .download import listed

    versions = [named or _VERSION]
    if not named and not _mirror():
        offered = {int(version) for version in listed(_NSIDC, r"G02202_V(\d\d?)\b")}
        versions += sorted(offered - {_VERSION}, reverse=True)
    digits = f"{named:02d}" if named else r"\d\d"
    pattern = rf"sic_ps{hemisphere[0]}25_{date:%Y%m%d}_\w{{1,8}}_v{digits}r\d\d\.nc"
    for folder in (_folder(date, hemisphere, version) for version in versions):
        if names := listed(folder, pattern):
            return f"{folder}/{max(names, key=lambda name: name.rpartition('_')[2])}"
    return None


def _download(date: datetime.date, hemisphere: str, report: Callable[[int, int], object]) -> Path:
    from .download import Absent, download

    if _is_paper_day(date, hemisphere):
        name, is_sound = _paper_file(date)
        bases = (
            [mirror] if (mirror := _mirror()) else [base.format(year=date.year) for base in _PAPER_ADDRESSES]
        )
        return download([f"{base}/{name}" for base in bases], _downloads() / name, is_sound, report)
    named, is_sound = _named_version(), partial(_is_day, date)
    version, satellite = named or _VERSION, _SATELLITES[max(start for start in _SATELLITES if start <= date)]
    name = f"sic_ps{hemisphere[0]}25_{date:%Y%m%d}_{satellite}_v{version:02d}r00.nc"
    try:
        return download(
            [f"{_folder(date, hemisphere, version)}/{name}"], _downloads() / name, is_sound, report
        )
    except Absent as error:
        if (url := _search(date, hemisphere, named)) is None:
            raise InputError(
                f"{error} The server lists no other file for that day. If version {version} of the record "
                "has been retired, set POLYNYA_ICE_VERSION to the current one."
            ) from None
    found = url.rpartition("/")[2]
    logging.getLogger("polynya").warning("The server has no %s, so %s is fetched instead.", name, found)
    return download([url], _downloads() / found, is_sound, report)


def fetch_day(date: datetime.date | str, hemisphere: str = "north", progress: Reporter = silent) -> Path:
    """A day's file: one on disk, else the paper's, else NSIDC's. Progress is in bytes."""
    day = _as_date(date)
    return _on_disk(day, hemisphere, local_days(hemisphere).get(day)) or _download(
        day, hemisphere, lambda done, total: progress(Progress(f"Downloading {day}", done, total))
    )


def fetch_paper_days(progress: Reporter = silent) -> dict[datetime.date, Path | InputError]:
    """The paper's 45 days, each a file or the reason that there is none. Progress is in days."""
    from .download import Unreachable

    local = local_days()
    results: dict[datetime.date, Path | InputError] = {}
    offline: InputError | None = None

    def report(*_: int) -> None:
        progress(Progress("Downloading the paper's days", len(results), len(PAPER_DAYS)))

    for day in PAPER_DAYS:
        report()
        try:
            results[day] = (
                _on_disk(day, "north", local.get(day)) or offline or _download(day, "north", report)
            )
        except Unreachable as error:
            results[day] = offline = error
        except InputError as error:
            results[day] = error
    report()
    return results
