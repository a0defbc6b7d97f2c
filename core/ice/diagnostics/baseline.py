"""What is usual on a day of the year, and how far a day lies from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...base.doubts import Doubt
from ...grid.field import Array
from ..data.dates import day_of_year
from .draws import ENDS
from .year import IceYear

LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
LEAST_FOR_BANDS = 5  # years
REACH = 2  # days on each side, for a five-day mean
_ENOUGH = 0.8  # of a baseline's years


def calendar_years(times: Any) -> Array:
    return np.asarray(times, "datetime64[Y]").astype(int) + 1970


def days_apart(first: Array, second: Array | int) -> Array:
    return np.abs((first - second + 183) % 366 - 183)


def span_of(years: Sequence[int]) -> str:
    return str(years[0]) if len(years) == 1 else f"{years[0]}–{years[-1]}"


@dataclass(frozen=True)
class Baseline:
    """The `years` that stand for the `period` asked for."""

    period: range
    years: list[int]

    @classmethod
    def among(cls, period: range, held: Sequence[int] | Array) -> "Baseline":
        """With under two of the period's years, all that there are."""
        years = np.unique(held).tolist()
        own = [year for year in years if year in period]
        return cls(period, own if len(own) >= min(2, len(period)) else years)

    @property
    def complete(self) -> bool:
        return sum(year in self.period for year in self.years) >= _ENOUGH * len(self.period)

    @property
    def name(self) -> str:
        return span_of(self.period if self.complete else self.years)

    @property
    def caution(self) -> str:
        if self.complete:
            return ""
        held, count = sum(year in self.period for year in self.years), len(self.years)
        lack = f"Too few years for the baseline {span_of(self.period)}: {held} of its {len(self.period)}."
        instead = f"The {count} years of {self.name} stand in." if count > 1 else f"{self.name} stands in."
        return Doubt("short-baseline", f"{lack} {instead}")


def by_day(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """(day of the year, calendar year), of one region's rows."""
    keys = [day_of_year(table["time"]), calendar_years(table["time"])]
    return table[column].groupby(keys).mean().unstack().reindex(range(366))


def usual_curves(table: pd.DataFrame, column: str, baseline: Baseline) -> pd.DataFrame:
    """(day of the year, `LEVELS`) over the baseline's five-day means. Bands need `LEAST_FOR_BANDS` years."""
    daily = table.set_index("time")[column].resample("D").mean()
    means = daily.rolling(2 * REACH + 1, center=True, min_periods=1).mean().dropna().reset_index()
    days = by_day(means, column).reindex(columns=baseline.years)
    days.loc[59] = days.loc[59].fillna((days.loc[58] + days.loc[60]) / 2)  # 29 February
    curves = days.quantile(list(LEVELS), axis=1).T
    curves.loc[days.count(axis=1) < LEAST_FOR_BANDS, [level for level in LEVELS if level != 0.5]] = np.nan
    return curves.loc[np.unique(day_of_year(table["time"]))]


def less_usual(table: pd.DataFrame, column: str, usual: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows and the `usual_curves`, both as departures from the median."""
    median = usual[0.5].reindex(day_of_year(table["time"])).to_numpy()
    departures = {column + end: table[column + end] - median for end in ENDS if column + end in table}
    return table.assign(**departures), usual.sub(usual[0.5], axis=0)


class UsualMaps:
    """The baseline's five-day means of concentration, from ice years that have maps."""

    def __init__(self, years: Sequence[IceYear], baseline: Baseline) -> None:
        self.frames = [(year, frame) for year in years for frame in range(len(year.times))]
        times = np.concatenate([year.times for year in years])
        self.years, self.days = calendar_years(times), day_of_year(times)
        self.usable = np.isin(self.years, baseline.years)

    def anomaly(self, year: IceYear, frame: int) -> Array:
        """(mean and ends, y, x), or NaN if the baseline has no such day.

        The gaps of different years err independently, so their reaches add as squares.
        """
        own = year.concentration(frame)
        near = self.usable & (days_apart(self.days, day_of_year(year.times[[frame]])[0]) <= REACH)
        if not len(held := np.unique(self.years[near])):
            return own * np.nan
        usual, squares = np.zeros_like(own[0]), np.zeros_like(own[1:])
        for each in held:
            chosen = (self.frames[at] for at in np.flatnonzero(near & (self.years == each)))
            mean, low, high = np.mean([other.concentration(at) for other, at in chosen], axis=0) / len(held)
            usual += mean
            squares += np.square([high - mean, mean - low])
        below, above = np.sqrt(np.square([own[0] - own[1], own[2] - own[0]]) + squares)
        return own[0] - usual + np.array([0 * below, -below, above])
