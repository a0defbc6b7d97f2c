"""What the years show: trends, anomalies, ranks, and the usual ice edge."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...base.errors import InputError
from ...grid.field import Array
from ...io.nsidc.products import POLE_HOLE
from ..data.dates import same_day
from ..data.local import DayFile, LocalFiles
from ..day import is_ice

REFERENCE = range(1981, 2011)
LEAST_REFERENCE = 24  # years: four in five


@dataclass(frozen=True)
class Trend:
    per_decade: float
    low: float  # of the 95% interval
    high: float
    line: Array  # at the given years


def trend(years: Array, values: Array) -> Trend | None:
    """Least squares, or None for fewer than four years.

    Years that follow each other tend to err alike. A lag-one correlation r of the residuals leaves
    n (1 - r) / (1 + r) independent years, and the interval rests on those.
    """
    if len(years) < 4:
        return None
    time = (years - np.mean(years)) / 10
    slope = time @ values / (time @ time)
    line = np.mean(values) + slope * time
    residuals = values - line
    squares = residuals @ residuals
    lagged = (residuals[1:] * residuals[:-1])[np.diff(years) == 1].sum()
    r = max(lagged / squares, 0) if squares else 0
    freedom = max(len(years) * (1 - r) / (1 + r) - 2, 1)
    reach = stdtrit(freedom, 0.975) * np.sqrt(squares / freedom / (time @ time))
    return Trend(float(slope), float(slope - reach), float(slope + reach), line)


@dataclass(frozen=True)
class Standing:
    """Each year against the others. `period` is that of `usual`: `REFERENCE`, if enough of it is there."""

    usual: float
    period: str
    table: pd.DataFrame  # by year: value, anomaly with its low and high, and rank (1 is the lowest)


def standing(rows: pd.DataFrame, amount: str) -> Standing:
    """Of one region's `rows` of a record. An anomaly's interval is that of its own year's gaps."""
    years = rows.set_index("year")
    reference = years[years.index.isin(REFERENCE)]
    first, last = REFERENCE[0], REFERENCE[-1]
    if len(reference) < LEAST_REFERENCE:
        reference, first, last = years, years.index.min(), years.index.max()
    usual = float(reference[amount].mean())
    table = pd.DataFrame({"value": years[amount], "anomaly": years[amount] - usual})
    table = table.assign(low=years[f"{amount}_low"] - usual, high=years[f"{amount}_high"] - usual)
    return Standing(
        usual, f"{first}–{last}", table.assign(rank=table["value"].rank(method="min").astype(int))
    )


def reference_files(holdings: LocalFiles, date: datetime.date) -> tuple[DayFile, ...]:
    """That day of each reference year, from one product, or nothing if too few are here."""
    dates = [same_day(date, year) for year in REFERENCE]
    files = holdings.files(dates, holdings.commonest(dates))
    return tuple(files) if len(files) >= LEAST_REFERENCE else ()


@lru_cache(maxsize=8)
def ice_frequency(files: tuple[DayFile, ...]) -> Array | None:
    """The share of years in which each cell had ice, as published. The median edge is where it is a half."""
    years = []
    for file in files:
        with suppress(InputError):
            if not (day := file.read()).hemisphere:
                continue
            ice = np.where(np.isnan(day.published), np.nan, is_ice(day.published))
            years.append(np.where(day.data["gap"] == POLE_HOLE, 1, ice).astype(np.float16))
    if len(years) < LEAST_REFERENCE:
        return None
    known = (~np.isnan(years)).sum(axis=0)
    return np.where(known > 0, np.nansum(years, axis=0) / np.maximum(known, 1), np.nan).astype(np.float32)
