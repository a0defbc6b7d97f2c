"""What the years show: trends, anomalies, ranks, and the usual ice edge."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...base.doubts import announced, doubt_attrs, doubts_in
from ...base.errors import InputError, require_choice
from ...grid.field import Array
from ...io.nsidc.products import POLE_HOLE
from ..data.dates import as_period, same_day
from ..data.local import DayFile, LocalFiles
from ..day import is_ice
from ..regions import WHOLE
from .amounts import AMOUNTS
from .baseline import Baseline
from .draws import ENDS
from .results import mixed_products

REFERENCE = range(1981, 2011)
LEAST_REFERENCE = 24  # years: four in five
LEAST_YEARS = 10  # for a trend
LEAST_USUAL = 0.05  # million km², for a percentage. Less may be only the false ice along a shore


def percent_of(change: float, usual: float) -> float:
    return 100 * change / usual if usual >= LEAST_USUAL else np.nan


@dataclass(frozen=True)
class Trend:
    per_decade: float
    low: float  # of the 95% interval
    high: float
    line: Array  # at the given years

    def percent(self, usual: float) -> float:
        return percent_of(self.per_decade, usual)


def trend(years: Array, values: Array, order: Array | None = None) -> Trend | None:
    """Least squares, or None for fewer than `LEAST_YEARS`.

    Years that follow each other tend to err alike. A lag-one correlation r of the residuals leaves
    n (1 - r) / (1 + r) independent years, and the interval rests on those. `order` has the calendar's
    years, if `years` are adjusted ones.
    """
    if len(years) < LEAST_YEARS:
        return None
    time = (years - np.mean(years)) / 10
    slope = time @ values / (time @ time)
    line = np.mean(values) + slope * time
    residuals = values - line
    squares = residuals @ residuals
    lagged = (residuals[1:] * residuals[:-1])[np.diff(years if order is None else order) == 1].sum()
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


def _by_season(table: Any, amount: str, period: range) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows with their `year`, `month`, `season` and `usual` amount, and a result's attributes.

    The season is the calendar day or, where no month has two rows, the month.
    """
    if not isinstance(table, pd.DataFrame) or table.empty or not {"time", "date"} & set(table):
        raise InputError("This needs a table with rows and times, such as polynya.ice.amounts gives.")
    require_choice("amount", amount, [name for name in AMOUNTS if name in table])
    rows = table.assign(time=table["time" if "time" in table else "date"], region=table.get("region", WHOLE))
    rows = rows.filter(["time", "region", *(amount + end for end in ENDS), "product"]).reset_index(drop=True)
    # As text, the dates of every calendar and of a CSV file are alike.
    parts = rows["time"].astype(str).str.extract(r"^(\d+)-(\d\d)-(\d\d)")
    if parts.isna().any(axis=None) or not pd.api.types.is_numeric_dtype(rows[amount]):
        raise InputError(f"Each row needs a date as year-month-day, and a number for its {amount}.")
    year, month, day = parts.astype(int).to_numpy().T
    rows = rows.assign(year=year, month=month, season=100 * month + day).dropna(subset=amount)
    if rows.duplicated(["region", "year", "season"]).any():
        raise InputError("The table has several rows for one region and day. Keep one product, at one pole.")
    if not rows.duplicated(["region", "year", "month"]).any():
        rows["season"] = rows["month"]
    baseline = Baseline.among(period, year)
    within = rows[amount].where(rows["year"].isin(baseline.years))
    rows["usual"] = within.groupby([rows["region"], rows["season"]]).transform("mean")
    products = list(dict.fromkeys(map(str, rows.get("product", []))))
    doubts = [*doubts_in(table.attrs), baseline.caution, *mixed_products(len(products))]
    about = {"amount": amount, "baseline": baseline.name, "product": "; ".join(products)}
    return rows, table.attrs | about | doubt_attrs(doubts)


def ranks(table: pd.DataFrame, amount: str = "extent", baseline: Any = (1981, 2010)) -> pd.DataFrame:
    """Each row of `amounts`, `monthly` or `index` against the same date and region in the other years.

    It gains the baseline's mean as `usual`, its `anomaly` from that, and its `rank` from the lowest `among`
    so many years.
    """
    rows, about = _by_season(table, amount, as_period(baseline))
    alike = rows.groupby(["region", "season"])[amount]
    found = rows.drop(columns=["year", "month", "season"]).assign(
        anomaly=rows[amount] - rows["usual"],
        rank=alike.rank("min").astype(int),
        among=alike.transform("size"),
    )
    found.attrs = about
    return announced(found)


def trends(table: pd.DataFrame, amount: str = "extent", baseline: Any = (1981, 2010)) -> pd.DataFrame:
    """A row for each region and calendar month of `amounts`, `monthly` or `index` that has ten years or more.

    `per_decade` is the slope, with the ends `low` and `high` of its 95% interval. `percent` is its share of
    the baseline's mean, `usual`, unless that is under 0.05 million km².
    """
    rows, about = _by_season(table, amount, as_period(baseline))
    found = []
    for (region, month), own in rows.groupby(["region", "month"], sort=False):
        # Departures from each day's mean, so that a month which lacks its early days does not seem unusual.
        yearly = (own[amount] - own.groupby("season")[amount].transform("mean")).groupby(own["year"]).mean()
        if line := trend(years := yearly.index.to_numpy(), yearly.to_numpy()):
            usual = own.groupby("season")["usual"].first().mean()
            slope = line.per_decade, line.low, line.high, line.percent(usual), usual
            found.append((region, month, *slope, len(years), years[0], years[-1], about["product"]))
    if not found:
        raise InputError(f"A trend needs the same month in {LEAST_YEARS} years or more. Give a longer table.")
    names = "region month per_decade low high percent usual years first last product"
    result = pd.DataFrame(found, columns=names.split()).sort_values("month", kind="stable", ignore_index=True)
    result.attrs = about
    return announced(result)


def reference_files(local: LocalFiles, date: datetime.date) -> tuple[DayFile, ...]:
    """That day of each reference year, from one product, or nothing if too few are here."""
    dates = [same_day(date, year) for year in REFERENCE]
    files = local.files(dates, local.commonest(dates))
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
