"""A SciPy distribution as one parameter's prior, held as a table of its quantiles."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.errors import InputError
from ..grid.field import Array

_REACH = 4.5  # the table spans this many deviations of a normal law, which leaves out 7 draws in a million
_SCORES = np.linspace(-_REACH, _REACH, 361)
_FAR = 1e-9  # the level at which a side without a bound is cut


def _quantiles(name: str, distribution: Any, levels: Array) -> Array:
    try:
        values = np.asarray((getattr(distribution, "ppf", None) or distribution.icdf)(levels), float)
    except (AttributeError, TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != levels.shape or np.isnan(values).any():
        raise InputError(
            f"The prior of {name} must be a SciPy distribution of one number, with valid values for its own "
            "parameters. Give one such as scipy.stats.beta(2, 2)."
        )
    return values


def natural_bounds(name: str, distribution: Any) -> Array:
    """The ends of the support, or far quantiles where it has none."""
    far = _quantiles(name, distribution, np.array([_FAR, 1 - _FAR]))
    return np.where(np.isfinite(ends := np.array(distribution.support(), float)), ends, far)


class QuantileTable:
    """The distribution cut to `low` and `high`. Networks learn its normal scores, laid out from 0 to 1.

    On that scale a normal prior is linear, a log-normal one logarithmic, and a heavy tail is drawn in.
    """

    def __init__(self, name: str, distribution: Any, low: float, high: float) -> None:
        middle = _quantiles(name, distribution, np.array([0.5]))
        self.discrete = bool(hasattr(distribution, "pmf") and distribution.pmf(middle)[0] > 0)
        first, last = distribution.cdf([np.ceil(low) - 1 if self.discrete else low, high])
        values = _quantiles(name, distribution, first + ndtr(_SCORES) * (last - first)).clip(low, high)
        if values[0] >= values[-1]:
            raise InputError(f"The prior of {name} has no spread between {low:g} and {high:g}. Widen them.")
        self.values, self.units = values, (1 + _SCORES / _REACH) / 2
        # A value that holds mass stands at the middle of its stretch.
        self.distinct, index = np.unique(values, return_inverse=True)
        self.places = np.bincount(index, self.units) / np.bincount(index)
        self.log_density = distribution.logpmf if self.discrete else distribution.logpdf

    def to_unit(self, value: Array) -> Array:
        return np.interp(value, self.distinct, self.places)

    def from_unit(self, unit: Array) -> Array:
        if self.discrete:
            return np.round(np.interp(unit, self.places, self.distinct))
        return np.interp(unit, self.units, self.values)

    def quantile(self, level: Array) -> Array:
        value = np.interp(ndtri(level), _SCORES, self.values)
        return np.round(value) if self.discrete else value

    def deviation_at(self, value: float) -> float:
        """How far one normal score reaches there."""
        step = np.array([-0.25, 0.25]) / _REACH
        return float(np.ptp(np.interp(self.to_unit(np.array(value)) + step, self.places, self.distinct)))
