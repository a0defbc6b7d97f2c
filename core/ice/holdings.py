"""The days on this computer, of any NSIDC product, and which of them can guide a day's filling."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..io.read import read
from .archive import files_on_disk, local_days
from .day import Day

RECORD = "record"
PRODUCTS = {RECORD: "Climate record", "nasa-team": "NASA Team", "index": "Sea Ice Index"}
NEAR_DAYS, NEAR_YEARS = 5, 4

_NAMES = (
    ("nasa-team", re.compile(r"nt_(?P<date>\d{8})_\w{3}_[\w.]+_(?P<pole>[ns])\.bin")),
    ("nasa-team", re.compile(r"NSIDC00[58]1_SEAICE_PS_(?P<pole>[NS])25km_(?P<date>\d{8})_v[\d.]+\.nc")),
    ("index", re.compile(r"(?P<pole>[NS])_(?P<date>\d{8})_concentration_v[\d.]+\.tif")),
)


@dataclass(frozen=True)
class DayFile:
    """`changed` keeps a file that was replaced out of the caches."""

    date: datetime.date
    product: str
    path: Path
    changed: int

    @classmethod
    def at(cls, date: datetime.date, product: str, path: Path) -> "DayFile":
        return cls(date, product, path, path.stat().st_mtime_ns if path.exists() else 0)

    def read(self) -> Day:
        """The date is the name's: the Sea Ice Index holds no other."""
        data = read(self.path).assign_coords(time=np.datetime64(self.date, "ns"))
        return Day.of(data.assign_attrs(date=self.date.isoformat()))


# Enough for a day, its guides and the next few days: about 90 MB in all.
load = lru_cache(maxsize=24)(DayFile.read)


def same_day(date: datetime.date, year: int) -> datetime.date:
    """29 February gives way to the 28th in a year without it."""
    try:
        return date.replace(year=year)
    except ValueError:
        return datetime.date(year, 2, 28)


@dataclass(frozen=True)
class Holdings:
    """One hemisphere's files by product and date. Products differ by several points, so they never mix."""

    hemisphere: str
    paths: Mapping[str, Mapping[datetime.date, Path]]

    @classmethod
    def on_disk(cls, hemisphere: str) -> "Holdings":
        files = list(files_on_disk())
        paths = {product: dict[datetime.date, Path]() for product in PRODUCTS}
        paths[RECORD] = local_days(hemisphere, files)
        for path in sorted(files, key=lambda path: path.name):
            for product, pattern in _NAMES:
                if (match := pattern.fullmatch(path.name)) and match["pole"].lower() == hemisphere[0]:
                    with suppress(ValueError):
                        paths[product][datetime.date.fromisoformat(match["date"])] = path
        return cls(hemisphere, paths)

    @property
    def dates(self) -> list[datetime.date]:
        return sorted({date for dates in self.paths.values() for date in dates})

    def products(self, date: datetime.date) -> list[str]:
        return [product for product, dates in self.paths.items() if date in dates]

    def file(self, date: datetime.date, product: str) -> DayFile | None:
        path = self.paths[product].get(date)
        return DayFile.at(date, product, path) if path else None

    def files(self, dates: list[datetime.date], product: str) -> list[DayFile]:
        return [file for date in dates if (file := self.file(date, product))]

    def commonest(self, dates: list[datetime.date]) -> str:
        """The product that has the most of `dates`."""
        return max(self.paths, key=lambda product: len(self.paths[product].keys() & set(dates)))

    def guides(self, file: DayFile) -> list[DayFile]:
        """The neighbouring days, or else the same date in nearby years."""
        date = file.date
        days = [date + datetime.timedelta(k) for k in range(-NEAR_DAYS, NEAR_DAYS + 1) if k]
        years = [same_day(date, date.year + k) for k in range(-NEAR_YEARS, NEAR_YEARS + 1) if k]
        return self.files(days, file.product) or self.files(years, file.product)


def load_guides(files: list[DayFile]) -> list[Day]:
    """A damaged guide is left out: it has its own error when its own day is asked for."""
    days = []
    for file in files:
        with suppress(InputError):
            days.append(load(file))
    return days
