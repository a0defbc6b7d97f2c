"""Histograms of values and of neighbouring pairs of values, for models with hidden labels."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numba import njit
from scipy.special import expit

from ...grid.field import Array, Field
from ..prior import Prior
from ..summary import SummaryStatistics

REFINE = 8  # bins of the value histogram to one of the pair histogram
_LEVELS = expit(np.linspace(-7.5, 7.5, 41))  # dense in the tails, where rare labels show


def quantiles(histogram: Array, levels: Array) -> Array:
    """In bins. The small floor keeps the inverse defined across empty bins."""
    mass = np.concatenate([[0], np.cumsum(histogram + 1e-9)])
    return np.interp(levels * mass[-1], mass, np.arange(len(mass)))


class PairSummary(SummaryStatistics):
    """Each value is shared linearly between two of `bins` bins. One more bin holds the missing cells."""

    bins = 21
    decorrelate = False

    def __init__(self, prior: Prior, inside: Array, reach: tuple[float, float]) -> None:
        super().__init__(prior, inside)
        self.reach = reach
        index, width = np.arange(inside.size, dtype=np.int32).reshape(inside.shape), inside.shape[1]
        above, left = index[:-1][inside[1:] & inside[:-1]], index[:, :-1][inside[:, 1:] & inside[:, :-1]]
        self.first, self.second = np.concatenate([above, left]), np.concatenate([above + width, left + 1])
        self.cells = index[inside]

    def position(self, values: Array) -> Array:
        """Where on the bins each value falls, from 0 to `bins - 1`."""
        low, high = self.reach
        return np.clip((values - low) * ((self.bins - 1) / (high - low)), 0, self.bins - 1)

    def _positions(self, values: Array) -> Array:
        return np.where(np.isnan(values), self.bins, self.position(values))

    def _count(self, base: Array, cells: Array, draws: Array, pairs: Array | slice) -> Array:
        values, joint = _histograms(base, cells, draws, self.first[pairs], self.second[pairs], self.bins + 1)
        return np.concatenate(
            [values / len(self.cells), (joint + joint.T).ravel() / max(2 * len(self.first), 1)]
        )

    def moments(self, fields: Array) -> Array:
        positions = self._positions(fields.reshape(len(fields), -1).take(self.cells, axis=1))
        blank = np.zeros(self.inside.size)
        return np.array([self._count(blank, self.cells, one[None], slice(None)) for one in positions])

    def pooler(self, field: Field) -> Callable[[Array], Array]:
        base, missing = self._positions(field.values.ravel()), field.missing.ravel()
        touching, gap = missing[self.first] | missing[self.second], np.flatnonzero(missing).astype(np.int32)
        seen = np.flatnonzero(field.observed).astype(np.int32)
        once = self._count(base, seen, base[seen][None], ~touching)
        pairs = np.flatnonzero(touching)
        return lambda draws: once + self._count(base, gap, np.ascontiguousarray(self.position(draws)), pairs)

    def split(self, pooled: Array) -> tuple[Array, float, Array]:
        """The fine histogram, the missing share, and the pair matrix with the missing bin last."""
        size = self.bins + 1
        values = pooled[: -size * size]
        return (
            values[: (self.bins - 1) * REFINE + 1],
            values[self.bins * REFINE],
            pooled[-size * size :].reshape(size, size),
        )

    @cached_property
    def coast(self) -> Array:
        """Roots of the shares of cells with three neighbours, and with fewer: their labels stray more."""
        degree = np.bincount(np.concatenate([self.first, self.second]), minlength=self.inside.size)[
            self.cells
        ]
        return np.sqrt([np.mean(degree == 3), np.mean(degree < 3)])

    @cached_property
    def _triangle(self) -> tuple[Array, Array, Array]:
        rows, columns = np.triu_indices(self.bins)
        return rows, columns, columns - rows

    def features(self, pooled: Array) -> Array:
        histogram, missing, joint = self.split(pooled)
        rows, columns, apart = self._triangle
        pairs = joint[rows, columns]
        by_distance = np.bincount(apart, pairs)
        return np.concatenate(
            [
                quantiles(histogram, _LEVELS) / REFINE,
                10 * np.sqrt(histogram[:-1].reshape(-1, 2).sum(axis=1)),
                np.log(histogram[:-1].reshape(-1, 4).sum(axis=1) + 1e-4) / 2,
                10 * np.sqrt(pairs[apart <= 10]),
                np.log(np.cumsum(by_distance[::-1])[-12:] + 1e-4),
                10 * np.sqrt(joint[-1]),
                [5 * missing, *(5 * self.coast)],
            ]
        )


@njit(cache=True, nogil=True)
def _histograms(
    base: Array, cells: Array, draws: Array, first: Array, second: Array, bins: int
) -> tuple[Array, Array]:
    """Mean counts of the `cells` and of the pairs, as each row of `draws` is written over `base`."""
    position = base.copy()
    values, joint = np.zeros(bins * REFINE), np.zeros((bins + 1, bins + 1))
    for draw in draws:
        for k in range(len(cells)):
            position[cells[k]] = draw[k]
            low = int(draw[k] * REFINE)
            share = draw[k] * REFINE - low
            values[low] += 1 - share
            values[low + 1] += share
        for k in range(len(first)):
            a, b = position[first[k]], position[second[k]]
            i, j = int(a), int(b)
            u, v = a - i, b - j
            joint[i, j] += (1 - u) * (1 - v)
            joint[i, j + 1] += (1 - u) * v
            joint[i + 1, j] += u * (1 - v)
            joint[i + 1, j + 1] += u * v
    return values / len(draws), joint[:bins, :bins] / len(draws)
