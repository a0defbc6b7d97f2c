"""The ice years that this computer can show: those that it has filled, and those that ship."""

import datetime
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from ...base.errors import InputError
from ...base.files import ASSETS, cache_folder
from ...base.progress import Reporter
from ...grid.field import Array
from ..data.days import OnDisk
from ..data.local import MONTHLY, PRODUCTS, PROVISIONAL, LocalFiles, files_on_disk
from .baseline import calendar_years
from .pipeline import CACHE, DrawSettings, NoDays, YearFilling, by_ice_year
from .polynyas import Tracker
from .year import IceYear

TITLES = {name: title for name, title in PRODUCTS.items() if name != PROVISIONAL} | {
    MONTHLY: "Monthly record"
}
SHIPPED_PRODUCT, SHIPPED_HEMISPHERE = "nasa-team", "north"
_LEAST_DAYS = 3


def shipped_path(year: int) -> Path:
    return ASSETS / "results" / f"ice-year-{year}.npz"


@cache
def shipped() -> list[IceYear]:
    """From `python -m benchmarks.ice_years season`."""
    return [IceYear.open(path) for path in sorted((ASSETS / "results").glob("ice-year-*.npz"))]


@dataclass(frozen=True, eq=False)
class ComputedYears:
    """One product at one pole. `unfilled` are on disk, and may meanwhile have a shipped year in `years`."""

    years: list[IceYear]
    unfilled: list[YearFilling]

    @cached_property
    def amounts(self) -> pd.DataFrame:
        return pd.concat([year.amounts() for year in self.years], ignore_index=True)

    @cached_property
    def times(self) -> Array:
        return np.concatenate([np.array([], "datetime64[D]"), *(year.times for year in self.years)])

    @cached_property
    def calendar_years(self) -> list[int]:
        return np.unique(calendar_years(self.times)).tolist()

    def find(self, date: datetime.date) -> tuple[IceYear, int] | None:
        """A day's ice year, and its frame there."""
        day = np.datetime64(date, "D")
        return next(
            ((year, int(year.times.searchsorted(day))) for year in self.years if day in year.times), None
        )


@lru_cache(maxsize=4)
def polynyas_of(computed: ComputedYears, calendar_year: int) -> tuple[pd.DataFrame, list[Array]]:
    """A table, whose index points into the outlines."""
    years = [year for year in computed.years if calendar_year in calendar_years(year.times)]
    tracker = Tracker(years[0].grid.size)
    tables, outlines = zip(*(year.polynyas(tracker) for year in years), strict=True)
    table = pd.concat(tables, ignore_index=True)
    return table[calendar_years(table["time"]) == calendar_year], [cells for own in outlines for cells in own]


def _of_product(local: LocalFiles, product: str) -> ComputedYears:
    ours = (product, local.hemisphere) == (SHIPPED_PRODUCT, SHIPPED_HEMISPHERE)
    years, unfilled = {year.year: year for year in shipped() if ours}, []
    with suppress(InputError):  # no file can be read; the page A day says why
        files = list(local.series(product).values())
        for work in by_ice_year(OnDisk(files), DrawSettings()) if len(files) >= _LEAST_DAYS else ():
            if len(work.frames) < _LEAST_DAYS and product != MONTHLY:
                continue
            if year := work.cached():
                years[year.year] = year
            else:
                unfilled.append(work)
    return ComputedYears([years[year] for year in sorted(years)], unfilled)


@lru_cache(maxsize=2)
def _computed_years(hemisphere: str, _: tuple[object, ...]) -> dict[str, ComputedYears]:
    local = LocalFiles.on_disk(hemisphere, paper_first=False)
    return {product: _of_product(local, product) for product in TITLES}


def computed_years(hemisphere: str) -> dict[str, ComputedYears]:
    """By product. They are looked at anew only when some file has changed."""
    state: list[object] = [cache_folder()]
    for path in (*files_on_disk(), *(cache_folder() / CACHE).glob("*.npz")):
        with suppress(OSError):
            state += [] if path.name.startswith(".") else [path, path.stat().st_ctime_ns]
    return _computed_years(hemisphere, tuple(state))


def fill_years(
    hemisphere: str, product: str, wanted: Collection[int] | None, progress: Reporter
) -> list[str]:
    """Fills the ice years that touch the `wanted` calendar years, or all. Returns why some could not be."""
    problems = []
    for work in reversed(computed_years(hemisphere)[product].unfilled):
        if wanted is None or set(calendar_years(work.days.times[work.frames])) & set(wanted):
            try:
                work.fill(1, progress)
            except NoDays as error:
                problems.append(str(error))
    return problems
