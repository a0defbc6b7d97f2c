"""Statistics of a field far from Gaussian: its levels, and its contrasts on a pyramid of 2 × 2 means."""

from collections.abc import Callable

import numpy as np
from numba import njit

from ...base.errors import TooFewCells
from ...grid.field import Array
from ..prior import Prior
from ..summary import SummaryStatistics

_SCALES, _STENCILS = 4, 3  # a step, a bend and a twist
_BINS, _LOWEST, _BIN_WIDTH = 8, -1.5, 1.0
_MOST_CELLS = 64 * 64  # past the training grids' size, more cells only mean less noise


class ContrastSummary(SummaryStatistics):
    """`link` takes the values to a scale on which they lie from about -2 to 6."""

    def __init__(self, prior: Prior, inside: Array, link: Callable[[Array], Array] = np.asarray) -> None:
        super().__init__(prior, inside)
        self.link = link

    def moments(self, fields: Array) -> Array:
        found = np.array([_moments(np.ascontiguousarray(values, float)) for values in self.link(fields)])
        if np.isnan(found).any():
            raise TooFewCells(
                "The cells are too scattered: no 2 × 2 block of them has values. Leave fewer gaps, or "
                "widen the domain."
            )
        return found

    def features(self, pooled: Array) -> Array:
        contrasts, levels, bins, (cells,) = np.split(
            pooled, np.cumsum([_SCALES * _STENCILS * 3, _SCALES * 2, _BINS])
        )
        (roots, squares, weighted), (means, mean_squares) = (
            contrasts.reshape(-1, 3).T,
            levels.reshape(-1, 2).T,
        )
        sizes = np.concatenate([roots**4, squares, np.maximum(mean_squares - means**2, 0)])
        # Whether the field is rougher where it is high or where it is low.
        leaning = (weighted - roots * means[0]) / (roots + 1e-6)
        extent = np.log(min(self.inside.sum(), _MOST_CELLS)), cells / self.inside.sum()
        return np.concatenate([np.log(sizes + 1e-9) / 2, 4 * leaning, means[:1], 3 * np.sqrt(bins), extent])


@njit(cache=True, nogil=True, inline="always")
def _add(sums: Array, stencil: int, contrast: float, level: float) -> None:
    """The root is little moved by a few sharp edges, and the square very much."""
    if not np.isnan(contrast):
        root = np.sqrt(abs(contrast))
        sums[stencil, 0] += root
        sums[stencil, 1] += contrast * contrast
        sums[stencil, 2] += root * level
        sums[stencil, 3] += 1


@njit(cache=True, nogil=True)
def _contrasts(z: Array) -> Array:
    sums, (rows, columns) = np.zeros((_STENCILS, 4)), z.shape
    for y in range(rows):
        for x in range(columns):
            if y:
                _add(sums, 0, z[y, x] - z[y - 1, x], (z[y, x] + z[y - 1, x]) / 2)
            if x:
                _add(sums, 0, z[y, x] - z[y, x - 1], (z[y, x] + z[y, x - 1]) / 2)
            if y > 1:
                _add(sums, 1, z[y, x] - 2 * z[y - 1, x] + z[y - 2, x], z[y - 1, x])
            if x > 1:
                _add(sums, 1, z[y, x] - 2 * z[y, x - 1] + z[y, x - 2], z[y, x - 1])
            if y and x:
                one, other = z[y, x] + z[y - 1, x - 1], z[y - 1, x] + z[y, x - 1]
                _add(sums, 2, one - other, (one + other) / 4)
    return sums


@njit(cache=True, nogil=True)
def _halved(z: Array) -> Array:
    """A coarse cell is the mean of the cells beneath it that have values."""
    shape = (z.shape[0] + 1) // 2, (z.shape[1] + 1) // 2
    total, count = np.zeros(shape), np.zeros(shape)
    for y in range(z.shape[0]):
        for x in range(z.shape[1]):
            if not np.isnan(z[y, x]):
                total[y // 2, x // 2] += z[y, x]
                count[y // 2, x // 2] += 1
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


@njit(cache=True, nogil=True, error_model="numpy")
def _moments(z: Array) -> Array:
    contrasts, levels, bins = np.empty((_SCALES, _STENCILS, 3)), np.empty((_SCALES, 2)), np.zeros(_BINS)
    for value in z.ravel():
        if not np.isnan(value):
            place = min(max((value - _LOWEST) / _BIN_WIDTH, 0.0), _BINS - 1.000001)
            bins[int(place)] += 1 - place % 1
            bins[int(place) + 1] += place % 1
    for scale in range(_SCALES):
        sums = _contrasts(z)
        for k in range(_STENCILS):
            # A stencil that fits nowhere borrows from the finer scale.
            contrasts[scale, k] = (
                contrasts[scale - 1, k] if scale and not sums[k, 3] else sums[k, :3] / sums[k, 3]
            )
        levels[scale] = np.nanmean(z), np.nanmean(z * z)
        z = _halved(z)
    return np.concatenate((contrasts.ravel(), levels.ravel(), bins / bins.sum(), np.array([bins.sum()])))
