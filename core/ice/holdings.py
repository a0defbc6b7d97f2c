"""The days on this computer, of any NSIDC product, and which of them can guide a day's filling."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..io.read import read
from .archive.disk import files_on_disk, is_aggregate, local_days, local_months, release
from .day import Day

RECORD, PROVISIONAL, MONTHLY = "record", "provisional", "monthly"
PRODUCTS = {
    RECORD: "Climate record",
    PROVISIONAL: "Provisional climate record",
    "nasa-team": "NASA Team",
    "index": "Sea Ice Index",
}
NEAR_DAYS, NEAR_YEARS = 5, 4

_NAMES = (
    (PROVISIONAL, re.compile(r"sic_ps(?P<pole>[ns])25_(?P<date>\d{8})_\w+_icdr_v\d\dr\d\d\.nc")),
    ("nasa-team", re.compile(r"nt_(?P<date>\d{8})_\w{3}_[\w.]+_(?P<pole>[ns])\.bin")),
    ("nasa-team", re.compile(r"NSIDC00[58]1_SEAICE_PS_(?P<pole>[NS])25km_(?P<date>\d{8})_v[\d.]+\.nc")),
    ("index", re.compile(r"(?P<pole>[NS])_(?P<date>\d{8})_concentration_v[\d.]+\.tif")),
)


def _changed(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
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
        return cls(date, product, path, _changed(path))

    @property
    def step(self) -> str | None:
        """What picks it out of a file of many times."""
        if not is_aggregate(self.path.name):
            return None
        return f"{self.date:%Y-%m}" if self.product == MONTHLY else self.date.isoformat()

    @property
    def label(self) -> str:
        """Days with different labels are not quite comparable."""
        name = self.path.name
        if self.product in (RECORD, MONTHLY):
            version = release(name)[1:3].lstrip("0")
            return f"{PRODUCTS[RECORD]} v{version}" + ", monthly means" * (self.product == MONTHLY)
        return PRODUCTS[self.product] + ", near real time" * ("_nrt_" in name or "NSIDC0081" in name)

    def read(self) -> Day:
        """The date is the name's: the Sea Ice Index holds no other."""
        data = read(self.path, time=self.step).assign_coords(time=np.datetime64(self.date, "ns"))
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
    months: Mapping[datetime.date, Path] = field(default_factory=dict)

    @classmethod
    def on_disk(cls, hemisphere: str, paper_first: bool = True) -> "Holdings":
        """Without `paper_first`, a run of days is not broken by the paper's older version of one."""
        files = list(files_on_disk())
        paths = {product: dict[datetime.date, Path]() for product in PRODUCTS}
        paths[RECORD] = local_days(hemisphere, files, paper_first)
        for path in sorted(files, key=lambda path: path.name):
            for product, pattern in _NAMES:
                if (match := pattern.fullmatch(path.name)) and match["pole"].lower() == hemisphere[0]:
                    with suppress(ValueError):
                        paths[product][datetime.date.fromisoformat(match["date"])] = path
        return cls(hemisphere, paths, local_months(hemisphere, files))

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

    def series(self, product: str) -> dict[datetime.date, DayFile]:
        """All of a product's days or months, in order. Provisional days carry the record on."""
        held = {**self.paths, MONTHLY: self.months}
        names = (PROVISIONAL, RECORD) if product == RECORD else (product,)
        found = {date: (name, path) for name in names for date, path in held[name].items()}
        # One file may hold a year, so each is asked its age once.
        ages = {path: _changed(path) for path in {path for _, path in found.values()}}
        return {date: DayFile(date, name, path, ages[path]) for date, (name, path) in sorted(found.items())}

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
