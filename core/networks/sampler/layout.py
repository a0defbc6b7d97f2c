"""All that depends on the gaps alone: the order of cells, their neighbours, and fixed kriging predictors."""

import copy
from functools import cached_property, partial

import numpy as np

from ...gaussian.covariance import matern_correlation
from ...gaussian.patterns import NEIGHBOURS, squared_lags
from ...gaussian.vecchia import Vecchia
from ...grid.field import Array
from .lanes import LANES
from .surroundings import SPACINGS, running_sums

# Matérn ranges in cells, smoothness and nuggets. The network blends their weights into filters of its own.
_EVEN = (
    *((8, 1, 0.05), (16, 1, 1e-5), (16, 1, 0.01), (16, 1, 0.3), (5, 1, 1.0), (4, 1, 0.1)),
    *((2, 1, 0.3), (2, 1, 1e-4), (1.5, 0.5, 0.01), (10, 0.5, 1e-3), (6, 2, 1e-5)),
)
# Maps of (dy, dx) that shorten the range down, across and along each diagonal, for fields with a grain.
_GRAINS = (((2, 0), (0, 1)), ((1, 0), (0, 2)), ((2, 2), (1, -1)), ((2, -2), (1, 1)))
_GRAINED = (10, 1, 0.02)

PREDICTORS = len(_EVEN) + len(_GRAINS) + 1  # the last is the neighbours' plain mean
NEAREST = 6  # neighbours that the network sees one by one


class GapLayout:
    """The `gaps` of a grid, given its `known` cells. Cells that are neither are nobody's neighbours.

    Training passes `chosen`, the places in the order that it wants, and the rest are not worked out.
    """

    def __init__(self, known: Array, gaps: Array, chosen: Array | None = None) -> None:
        vecchia, self.shape = Vecchia(known, gaps), (gaps.shape[0], gaps.shape[1])
        self.known, self.order = np.flatnonzero(known), vecchia.order
        self.rank = np.argsort(self.order)  # each gap's place in the order
        self.turn = np.argsort(self.rank)  # the gap, in row order, that comes at each place
        self.chosen = slice(None) if chosen is None else chosen
        self.cells = self.order[self.chosen]
        # Cells whose neighbours lie alike share a pattern, and so their weights.
        patterns, self.pattern = np.unique(vecchia.pattern[self.chosen], return_inverse=True)
        offsets = _nearest_first(vecchia.offsets[patterns])
        self.weights, described = _predictors(vecchia, offsets)  # (pattern, predictor, neighbour), padded
        steps = (offsets[..., 0] * self.shape[1] + offsets[..., 1])[self.pattern]
        self.neighbours = np.where(steps == 0, -1, self.cells[:, None] + steps)  # flat; -1 where none is left
        self.inverse_counts, around = self._surroundings()
        self.geometry = np.hstack([described[self.pattern], around], dtype=np.float32)

    def _surroundings(self) -> tuple[Array, Array]:
        """What turns sums over each cell's surroundings into means, and how full and lopsided they are."""
        places = np.indices(self.shape, np.float32).reshape(2, -1).T
        moments = self.sums_around(np.hstack([np.ones((len(places), 1), np.float32), places]))
        counts = np.maximum(moments[..., 0], 1e-6)
        offsets = moments[..., 1:] / counts[..., None] - places[self.cells, None]
        lopsided = np.minimum(np.linalg.norm(offsets, axis=2) / SPACINGS, 2)
        return 1 / counts, np.hstack([np.log(counts + 0.01), lopsided])

    def sums_around(self, values: Array) -> Array:
        """(cell, lattice, lane) from `values` (flat cell, lane), as they were at each cell's turn."""
        return running_sums(self.known, values[self.known], self.order, values[self.order], self.shape)[1][
            self.chosen
        ]

    def guided(self, guides: Array) -> Array:
        """(cell, 3 × guide): each guide at the cell, and less its kriged and its mean neighbours."""
        flat = np.nan_to_num(guides.reshape(len(guides), -1)).astype(np.float32)
        rules = self.weights[:, [0, -1], :NEIGHBOURS][self.pattern]
        own = flat[:, self.cells].T
        kriged = rules @ flat.T[self.neighbours]
        kriged[:, 1] += kriged[:, 0]
        return np.hstack([own, own - kriged[:, 0], own - kriged[:, 1]])

    @cached_property
    def slots(self) -> tuple[Array, Array]:
        """The known cells that are neighbours, and each neighbour's place among gaps, those, and none."""
        slot = np.full(self.shape[0] * self.shape[1] + 1, -1, np.int32)
        slot[self.order] = np.arange(len(self.order))
        used = np.unique(self.neighbours[(slot[self.neighbours] < 0) & (self.neighbours >= 0)])
        slot[used] = len(self.order) + np.arange(len(used))
        slot[-1] = len(self.order) + len(used)
        return np.searchsorted(self.known, used), slot[self.neighbours]


def _nearest_first(offsets: Array) -> Array:
    squared = np.square(offsets, dtype=np.int64).sum(axis=2)
    rank = np.argsort(np.where(squared == 0, np.inf, squared), axis=1, kind="stable")
    return np.take_along_axis(offsets, rank[..., None], axis=1)


def _moved(vecchia: Vecchia, offsets: Array) -> Vecchia:
    """One that factorises these patterns in place of its own."""
    other = copy.copy(vecchia)
    other.offsets = np.ascontiguousarray(offsets, np.int32)
    other.given = np.ones((len(offsets), NEIGHBOURS), bool)
    other.squared = squared_lags(other.offsets)
    other.lags = np.sqrt(other.squared)
    return other


def _predictors(vecchia: Vecchia, offsets: Array) -> tuple[Array, Array]:
    """Each pattern's weights, and numbers that describe it.

    The first predictor's weights sum to 1, and the others are given as departures from it. So any blend that
    keeps the first follows a change in the field's level.
    """
    even = _moved(vecchia, offsets)
    cases = [(even, kernel) for kernel in _EVEN]
    cases += [(_moved(vecchia, offsets @ np.transpose(grain)), _GRAINED) for grain in _GRAINS]
    real = offsets.any(axis=2)
    plain = real / np.maximum(real.sum(axis=1, keepdims=True), 1)
    weights, described = np.zeros((len(offsets), PREDICTORS, 2 * LANES), np.float32), []
    for k, (patterns, (rho, nu, nugget)) in enumerate(cases):
        found, deviations = patterns.factor(partial(matern_correlation, rho=rho, nu=nu), nugget, nugget)
        spare = 1 - found.sum(axis=1)
        weights[:, k, :NEIGHBOURS] = found + spare[:, None] * plain
        described += [np.log(np.maximum(deviations**2 - nugget, 1e-7)), np.arcsinh(10 * spare)]
    weights[:, -1, :NEIGHBOURS] = plain
    weights[:, 1:] -= weights[:, :1]
    distances = np.hypot(offsets[..., 0], offsets[..., 1])[:, [*range(NEAREST), NEIGHBOURS - 1]]
    bearings = offsets[:, :2] / np.maximum(distances[:, :2, None], 1)
    nearness = 1 / np.where(distances > 0, distances, np.inf)
    return weights, np.column_stack([*described, nearness, bearings.reshape(-1, 4), real.mean(axis=1)])
