"""The sea-ice files on this computer, of any NSIDC product, found by their published names."""

import datetime
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from ...base.errors import InputError, require_choice
from ...base.files import cache_folder
from ...io.read import read_field
from ..day import Day
from .paper_days import PAPER_DAYS

HEMISPHERES = ("north", "south")
RECORD, PROVISIONAL, MONTHLY = "record", "provisional", "monthly"
PRODUCTS = {
    RECORD: "Climate record",
    PROVISIONAL: "Provisional climate record",
    "nasa-team": "NASA Team",
    "index": "Sea Ice Index",
}

_CDR = r"(?:seaice_conc_(?:daily|monthly)_|sic_ps)(?P<pole>[ns])(?:h|25)_"
_RELEASE = r"_(?P<release>v\d\dr\d\d)\.nc"
_NAMES = (
    (PROVISIONAL, _CDR + r"(?P<first>\d{8})_\w+_icdr" + _RELEASE),
    (RECORD, _CDR + r"(?P<first>\d{8})(?:-(?P<last>\d{8})|_[a-zA-Z][a-zA-Z\d]*)" + _RELEASE),
    (MONTHLY, _CDR + r"(?P<first>\d{6})(?:[-_](?P<last>\d{6})|_[a-zA-Z][a-zA-Z\d]*)" + _RELEASE),
    ("nasa-team", r"nt_(?P<first>\d{8})_\w{3}_[\w.]+_(?P<pole>[ns])\.bin"),
    ("nasa-team", r"NSIDC00[58]1_SEAICE_PS_(?P<pole>[NS])25km_(?P<first>\d{8})_v[\d.]+\.nc"),
    ("index", r"(?P<pole>[NS])_(?P<first>\d{8})_concentration_v[\d.]+\.tif"),
)


@dataclass(frozen=True)
class FileName:
    """What a name says. A month is its first day, and an `aggregate` has a time axis to choose from."""

    product: str
    pole: str
    dates: list[datetime.date]
    release: str  # such as "v06r00", which sorts from old to new
    aggregate: bool


@lru_cache(maxsize=1 << 16)
def parse_name(name: str) -> FileName | None:
    for product, pattern in _NAMES:
        if match := re.fullmatch(pattern, name):
            parts, step = match.groupdict(), "MS" if product == MONTHLY else "D"
            with suppress(ValueError):
                ends = (parts["first"], parts.get("last") or parts["first"])
                first, last = (datetime.date.fromisoformat(end.ljust(7, "0").ljust(8, "1")) for end in ends)
                dates = [first] if first == last else list(pd.date_range(first, last, freq=step).date)
                if dates and (product == MONTHLY or len(dates) <= 366):
                    pole, release = parts["pole"].lower(), parts.get("release", "")
                    return FileName(product, pole, dates, release, bool(parts.get("last")))
    return None


def downloads() -> Path:
    return cache_folder() / "sea-ice"


def files_on_disk() -> Iterator[Path]:
    """Every file among the downloads, and then under `POLYNYA_DATA`, linked folders included."""
    own, visited = os.environ.get("POLYNYA_DATA"), set()
    for root in [downloads(), *([Path(own).expanduser()] if own else [])]:
        for folder, subfolders, names in os.walk(root, followlinks=True):
            # A link may lead back to a folder above it.
            if (real := os.path.realpath(folder)) in visited:
                subfolders.clear()
                continue
            visited.add(real)
            subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
            yield from (Path(folder, name) for name in names)


def changed(path: Path) -> int:
    """A number that changes with the file, even if a copy keeps its time of modification."""
    try:
        state = path.stat()
        return hash((state.st_mtime_ns, state.st_ctime_ns, state.st_size))
    except OSError:
        return 0


@dataclass(frozen=True)
class DayFile:
    """`changed` keeps a file that was replaced out of the caches."""

    date: datetime.date
    product: str
    path: Path
    changed: int

    @classmethod
    def at(cls, date: datetime.date, product: str, path: Path) -> "DayFile":
        return cls(date, product, path, changed(path))

    @property
    def step(self) -> str | None:
        """What picks it out of a file of many times."""
        name = parse_name(self.path.name)
        return str(self.date)[: 7 if self.product == MONTHLY else 10] if name and name.aggregate else None

    @property
    def label(self) -> str:
        """Days with different labels are not quite comparable."""
        name = self.path.name
        if self.product in (RECORD, MONTHLY):
            return f"{PRODUCTS[RECORD]} v{int(name[-8:-6])}" + ", monthly means" * (self.product == MONTHLY)
        return PRODUCTS[self.product] + ", near real time" * ("_nrt_" in name or "NSIDC0081" in name)

    def read(self) -> Day:
        """The date is the name's: the Sea Ice Index holds no other. A damaged download is set aside."""
        try:
            data = read_field(self.path, time=self.step)
        except InputError as error:
            if self.path.parent != downloads():
                raise
            with suppress(OSError):
                self.path.replace(f"{self.path}.damaged")
            raise InputError(f"The download {self.path.name} is damaged. Download it again.") from error
        return Day.of(
            data.assign_coords(time=np.datetime64(self.date, "ns")).assign_attrs(date=str(self.date))
        )


# Enough for a day, its guides and the next few days: about 90 MB in all.
load = lru_cache(maxsize=24)(DayFile.read)


@dataclass(frozen=True)
class LocalFiles:
    """One hemisphere's files by product and date. Products differ by several points, so they never mix."""

    hemisphere: str
    paths: Mapping[str, Mapping[datetime.date, Path]]

    @classmethod
    def on_disk(cls, hemisphere: str, paper_first: bool = True) -> Self:
        """A date takes its newest release, and the user's own file before a download.

        With `paper_first`, the paper's days take the paper's version, which would break a run of days.
        """
        pole, cache, found = require_choice("hemisphere", hemisphere, HEMISPHERES)[0], downloads(), []
        for path in files_on_disk():
            if (name := parse_name(path.name)) and name.pole == pole:
                paper = (
                    paper_first and pole == "n" and name.release[:3] == "v04" and name.dates[0] in PAPER_DAYS
                )
                rank = paper, name.release, path.parent != cache, not name.aggregate, path.name, path
                found.append((rank, name))
        paths = {product: dict[datetime.date, Path]() for product in (*PRODUCTS, MONTHLY)}
        for rank, name in sorted(found, key=lambda entry: entry[0]):
            paths[name.product] |= dict.fromkeys(name.dates, rank[-1])
        return cls(hemisphere, paths)

    @property
    def dates(self) -> list[datetime.date]:
        return sorted({date for product in PRODUCTS for date in self.paths[product]})

    def products(self, date: datetime.date) -> list[str]:
        return [product for product in PRODUCTS if date in self.paths[product]]

    def file(self, date: datetime.date, product: str) -> DayFile | None:
        path = self.paths[product].get(date)
        return DayFile.at(date, product, path) if path else None

    def files(self, dates: list[datetime.date], product: str) -> list[DayFile]:
        return [file for date in dates if (file := self.file(date, product))]

    def series(self, product: str) -> dict[datetime.date, DayFile]:
        """All of a product's days or months, in order. Provisional days carry the record on."""
        names = (PROVISIONAL, RECORD) if product == RECORD else (product,)
        found = {date: (name, path) for name in names for date, path in self.paths[name].items()}
        # One file may hold a year, so each is asked its age once.
        ages = {path: changed(path) for path in {path for _, path in found.values()}}
        return {date: DayFile(date, name, path, ages[path]) for date, (name, path) in sorted(found.items())}

    def commonest(self, dates: list[datetime.date]) -> str:
        """The product that has the most of `dates`."""
        return max(PRODUCTS, key=lambda product: len(self.paths[product].keys() & set(dates)))
