"""The supplement's ABC statistics of replicated fields: three variograms and two tail coefficients."""

import numpy as np
from numba import njit

from ...base.errors import TooFewCells
from ...grid.field import Array

BINS = 10
THRESHOLD = 0.95

# Lags are binned around 0.05, 0.1, ..., 0.5, on cells 1/15 wide.
_LAGS = np.array(
    [
        (down, right, bin_)
        for down in range(9)
        for right in range(-8 if down else 1, 9)
        if (bin_ := round(np.hypot(down, right) / 15 / 0.05) - 1) < BINS
    ]
)


def variogram_summaries(values: Array) -> Array:
    """(5, 10) for `values` (replicate, y, x): log variogram, madogram and rodogram, then χ and η."""
    by_site = np.moveaxis(values, 0, -1).astype(np.float32, order="C")
    seen = ~np.isnan(by_site)
    rank = np.maximum((THRESHOLD * seen.sum(axis=-1, keepdims=True)).astype(int) - 1, 0)
    extreme = by_site > np.take_along_axis(np.sort(by_site, axis=-1), rank, -1)
    filled, present, exceeding = (
        array.astype(np.float32).reshape(len(seen), -1) for array in (np.nan_to_num(by_site), seen, extreme)
    )
    pairs, *powers, joint = _sums(filled, present, exceeding, len(values), _LAGS)
    if not (powers[0] > 0).all():
        raise TooFewCells("ABC needs observed pairs at every distance up to 8 cells. Leave fewer gaps.")
    both, single = (joint + 0.5) / (pairs + 1), max(extreme.sum() / seen.sum(), 1e-3)
    return np.array([*np.log(np.array(powers) / (2 * pairs)), both / single, np.log(single) / np.log(both)])


@njit(cache=True, nogil=True, fastmath=True)
def _sums(values: Array, seen: Array, extreme: Array, replicates: int, lags: Array) -> Array:
    sums = np.zeros((5, BINS))
    for lag in range(len(lags)):
        down, right, bin_ = lags[lag]
        here, there = max(-right, 0) * replicates, max(right, 0) * replicates
        for row in range(len(values) - down):
            a, a_seen, a_extreme = values[row, here:], seen[row, here:], extreme[row, here:]
            b, b_seen, b_extreme = (
                values[row + down, there:],
                seen[row + down, there:],
                extreme[row + down, there:],
            )
            pairs = square = absolute = root = joint = np.float32(0)
            for i in range(values.shape[1] - here - there):
                weight = a_seen[i] * b_seen[i]
                step = weight * abs(a[i] - b[i])
                pairs, square, absolute, root = (
                    pairs + weight,
                    square + step * step,
                    absolute + step,
                    root + np.sqrt(step),
                )
                joint += a_extreme[i] * b_extreme[i]
            for k, total in enumerate((pairs, square, absolute, root, joint)):
                sums[k, bin_] += total
    return sums
