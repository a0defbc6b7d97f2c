"""A straight line through a yearly series."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..grid.field import Array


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
