"""All that is known about one day of ice, as plain arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...grid.field import Array

NEVER = 99.0  # the days to an observation, where there is none


class Side(NamedTuple):
    """Each cell's nearest observation before or after the day, the days to it, and the next one beyond."""

    value: Array
    lag: Array
    beyond: Array


class Fill(NamedTuple):
    """Values carried over from other days, and how far, as `gap_days` counts it."""

    value: Array
    reach: Array


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays are (y, x), and NaN where nothing is known."""

    values: Array
    sea: Array
    pole: Array  # the pole hole
    producer: Fill | None = None
    days: Mapping[float, Array] = field(default_factory=dict)  # by their lag, which is negative before
    years: Sequence[Array] = ()

    def each(self, change: Callable[[Array], Array]) -> "Evidence":
        """With every array cropped or turned alike."""
        return Evidence(
            change(self.values),
            change(self.sea),
            change(self.pole),
            self.producer and Fill(*map(change, self.producer)),
            {lag: change(day) for lag, day in self.days.items()},
            [change(year) for year in self.years],
        )

    def side(self, sign: int) -> Side:
        value, beyond = np.full((2, *self.sea.shape), np.nan, np.float32)
        lags = np.full(self.sea.shape, NEVER, np.float32)
        for lag in sorted((sign * lag for lag in self.days if sign * lag > 0), reverse=True):
            day = self.days[sign * lag]
            seen = ~np.isnan(day)
            np.copyto(beyond, value, where=seen)
            np.copyto(value, day, where=seen)
            np.copyto(lags, np.clip(lag, 1, NEVER / 2), where=seen)
        return Side(value, lags, beyond)


def between(before: Side, after: Side) -> Fill:
    """Linear in time, or a copy of the one side that there is."""
    span = before.lag + after.lag
    linear = (after.lag * before.value + before.lag * after.value) / span
    both = ~np.isnan(linear)
    return Fill(
        np.where(both, linear, np.fmin(before.value, after.value)),
        np.where(both, before.lag * after.lag / span, np.minimum(before.lag, after.lag)),
    )
