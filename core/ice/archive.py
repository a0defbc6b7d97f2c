"""Daily files of the NOAA/NSIDC sea-ice climate data record (G02202): found on disk, or downloaded."""

import datetime
import hashlib
import os
import re
from collections.abc import Callable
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
_CURRENT_ADDRESSES = ("https://noaadata.apps.nsidc.org/NOAA/G02202_V6/{hemisphere}/daily/{year}",)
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


def local_days(hemisphere: str = "north") -> dict[datetime.date, Path]:
    """Files under `POLYNYA_DATA` and in the cache, in date order, found by their published names.

    Where a day has several, the paper's version comes first on the paper's days, and otherwise the newest.
    """
    require_choice("hemisphere", hemisphere, _HEMISPHERES)
    own = os.environ.get("POLYNYA_DATA")
    found = []
    for rank, root in enumerate([_downloads(), *([Path(own).expanduser()] if own else [])]):
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = [name for name in subfolders if not name.startswith(".")]
            for match in filter(None, map(_FILE_NAME.fullmatch, names)):
                if (match[1] or match[2]) == hemisphere[0]:
                    with suppress(ValueError):
                        date = datetime.date.fromisoformat(match[3])
                        paper = match[4] == "04" and _is_paper_day(date, hemisphere)
                        found.append((date, paper, match[4], match[5], rank, Path(folder, match[0])))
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
    """Version 6 is revised in place, so it has no fixed checksums. Reading the file is the check."""
    try:
        attrs = read(path).attrs
    except InputError:
        return False
    return "quantity" in attrs and attrs.get("date") == date.isoformat()


def _remote(date: datetime.date, hemisphere: str) -> tuple[str, list[str], Callable[[Path], bool]]:
    """A day's file name, its addresses, and the check that a copy must pass."""
    addresses: tuple[str, ...]
    if _is_paper_day(date, hemisphere):
        satellite, checksum = PAPER_FILES[date.year]
        name = f"seaice_conc_daily_nh_{date:%Y%m%d}_{satellite}_v04r00.nc"
        addresses, is_sound = _PAPER_ADDRESSES, partial(_has_checksum, checksum)
    else:
        satellite = _SATELLITES[max(start for start in _SATELLITES if start <= date)]
        name = f"sic_ps{hemisphere[0]}25_{date:%Y%m%d}_{satellite}_v06r00.nc"
        addresses, is_sound = _CURRENT_ADDRESSES, partial(_is_day, date)
    if mirror := os.environ.get("POLYNYA_MIRROR"):
        if not re.match(r"https?://[^\s\[\]]+$|https?://\[[\da-f:]+\]", mirror):
            raise InputError("POLYNYA_MIRROR is not a web address. Start it with https://, or unset it.")
        bases = [mirror.rstrip("/")]
    else:
        bases = [address.format(year=date.year, hemisphere=hemisphere) for address in addresses]
    return name, [f"{base}/{name}" for base in bases], is_sound


def _on_disk(date: datetime.date, hemisphere: str, path: Path | None) -> Path | None:
    """The user's own files are trusted. A download that has since been damaged is fetched again."""
    if path is None or path.parent != _downloads():
        return path
    name, _, is_sound = _remote(date, hemisphere)
    return path if path.name != name or is_sound(path) else None


def _download(date: datetime.date, hemisphere: str, report: Callable[[int, int], object]) -> Path:
    from .download import download

    name, urls, is_sound = _remote(date, hemisphere)
    return download(urls, _downloads() / name, is_sound, report)


def fetch_day(date: datetime.date | str, hemisphere: str = "north", progress: Reporter = silent) -> Path:
    """A day's file: one on disk, else the paper's, else version 6. Progress is in bytes."""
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
