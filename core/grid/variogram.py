"""The empirical semivariogram of a gridded field, along its rows and columns."""

import numpy as np

from .field import Array


def semivariogram(values: Array, lags: Array) -> tuple[Array, Array]:
    """Half the mean squared difference at each lag (in cells), and the number of observed pairs."""
    totals, pairs = np.zeros(len(lags)), np.zeros(len(lags))
    for k, lag in enumerate(lags):
        for step in (values[..., lag:, :] - values[..., :-lag, :], values[..., lag:] - values[..., :-lag]):
            seen = step[~np.isnan(step)]
            totals[k] += np.square(seen).sum()
            pairs[k] += seen.size
    return np.where(pairs > 0, totals / (2 * np.maximum(pairs, 1)), np.nan), pairs


def spread_lags(longest: float, count: int) -> Array:
    """Whole lags from 1 to `longest`, evenly spaced in logs."""
    return np.unique(np.rint(np.geomspace(1, max(longest, 2), count)).astype(int))
