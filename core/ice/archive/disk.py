"""The record's files on this computer, found by their published names."""

import datetime
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ...base.errors import require_choice
from ...base.files import cache_folder
from ..paper_days import PAPER_FILES

PAPER_DAYS = [datetime.date(year, 9, 1) for year in PAPER_FILES]
FIRST_DAY = datetime.date(1978, 10, 25)
HEMISPHERES = ("north", "south")

# Provisional days are named like the record's, but for "icdr".
_DAY = re.compile(r"(?:seaice_conc_daily_([ns])h|sic_ps([ns])25)_(\d{8})_(?!\w*icdr)\w+_v(\d\d)r(\d\d)\.nc")
_AGGREGATE = re.compile(r"sic_ps([ns])25_(\d{6}|\d{8})-(\d{6}|\d{8})_v(\d\d)r(\d\d)\.nc")
_LONGEST_RUN = 366  # days in one file


def downloads() -> Path:
    return cache_folder() / "sea-ice"


def is_paper_day(date: datetime.date, hemisphere: str) -> bool:
    return hemisphere == "north" and date in PAPER_DAYS


def files_on_disk() -> Iterator[Path]:
    """Every file among the downloads, and then under `POLYNYA_DATA`, linked folders included."""
    own = os.environ.get("POLYNYA_DATA")
    visited = set()
    for root in [downloads(), *([Path(own).expanduser()] if own else [])]:
        for folder, subfolders, names in os.walk(root, followlinks=True):
            # A link may lead back to a folder above it.
            if (real := os.path.realpath(folder)) in visited:
                subfolders.clear()
                continue
            visited.add(real)
            subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
            yield from (Path(folder, name) for name in names)


def is_aggregate(name: str) -> bool:
    """Whether a file holds a year of days, or every month."""
    return bool(_AGGREGATE.fullmatch(name))


def dates_in(name: str, hemisphere: str, monthly: bool = False) -> list[datetime.date]:
    """The days that an aggregate holds by its name, or the first days of its months."""
    match = _AGGREGATE.fullmatch(name)
    if match and match[1] == hemisphere[0] and len(match[2]) == len(match[3]) == (6 if monthly else 8):
        with suppress(ValueError):
            first, last = (datetime.date.fromisoformat(end + "01" * monthly) for end in match.group(2, 3))
            if monthly:
                months = range(12 * first.year + first.month - 1, 12 * last.year + last.month)
                return [datetime.date(month // 12, month % 12 + 1, 1) for month in months]
            if (count := (last - first).days + 1) <= _LONGEST_RUN:
                return [first + datetime.timedelta(k) for k in range(count)]
    return []


def release(name: str) -> str:
    """Such as "v06r00", which sorts from old to new."""
    return name.rpartition("_")[2].removesuffix(".nc")


def local_days(
    hemisphere: str = "north", files: Iterable[Path] | None = None, paper_first: bool = True
) -> dict[datetime.date, Path]:
    """The record's days among `files`, by default those on disk, in date order.

    Where a day has several, the paper's version comes first on the paper's days, and otherwise the newest.
    """
    require_choice("hemisphere", hemisphere, HEMISPHERES)
    found, cache = [], downloads()
    for path in files_on_disk() if files is None else files:
        if (match := _DAY.fullmatch(path.name)) and (match[1] or match[2]) == hemisphere[0]:
            with suppress(ValueError):
                date = datetime.date.fromisoformat(match[3])
                paper = paper_first and match[4] == "04" and is_paper_day(date, hemisphere)
                found.append((date, paper, release(path.name), path.parent != cache, True, path))
        elif dates := dates_in(path.name, hemisphere):
            rank = release(path.name), path.parent != cache, False
            found += [(date, False, *rank, path) for date in dates]
    return {entry[0]: entry[-1] for entry in sorted(found)}


def local_months(hemisphere: str, files: Iterable[Path]) -> dict[datetime.date, Path]:
    """The monthly record, by the first day of each month."""
    newest_last = sorted((path for path in files if is_aggregate(path.name)), key=lambda p: release(p.name))
    return {date: path for path in newest_last for date in dates_in(path.name, hemisphere, monthly=True)}
