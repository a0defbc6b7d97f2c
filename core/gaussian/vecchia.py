"""Vecchia's approximation on a grid: simulation, conditional simulation and the likelihood."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numba import njit

from ..grid.field import Array
from .ordering import coarse_to_fine
from .patterns import NEIGHBOURS, find_patterns, squared_lags

_LANES = 128  # patterns factorised at once, one to a SIMD lane
_TABLE = 1 << 16  # squared lags below this are looked up directly, the rest by bisection

Factor = tuple[Array, Array]  # kriging weights (pattern, 30) and deviations (pattern,)


class Vecchia:
    """The law of the `targets` cells given the `known` ones, as a product of 30-neighbour conditionals."""

    def __init__(self, known: Array, targets: Array) -> None:
        self.targets = targets
        self.order, level = coarse_to_fine(targets)
        self.pattern, self.offsets, self.given = find_patterns(np.ascontiguousarray(known), self.order, level)
        self.squared = squared_lags(self.offsets)
        self.lags = np.sqrt(self.squared)

    @cached_property
    def _slot(self) -> Array:
        """Each target's place in row order; -1 for other cells."""
        return np.where(self.targets.ravel(), np.cumsum(self.targets, dtype=np.int32) - 1, np.int32(-1))

    def factor(self, correlation: Callable[[Array], Array], nugget: float, target_nugget: float) -> Factor:
        """`correlation` takes lags in cells. The nuggets are variances, relative to the process's."""
        variances = 1.0 + nugget, 1.0 + target_nugget
        return _factor(self.offsets, self.given, self.squared, correlation(self.lags), *variances)

    def draw(self, factor: Factor, values: Array, m: int, rng: np.random.Generator) -> Array:
        """Return (m, targets in row order), given the known cells of `values` (y, x), whose mean is 0."""
        draws = rng.standard_normal((len(self.order), m))
        _propagate(self.order, self.pattern, self.offsets, *factor, values, self._slot, draws)
        return draws.T

    def krige(self, factor: Factor, values: Array) -> Array:
        """The mean of `draw`, (targets in row order,)."""
        means = np.zeros((len(self.order), 1))
        _propagate(self.order, self.pattern, self.offsets, *factor, values, self._slot, means)
        return means[:, 0]

    def whiten(self, factor: Factor, values: Array) -> tuple[Array, Array, float]:
        """Innovations of `values` and of a field of ones, and the log determinant."""
        return _whiten(self.order, self.pattern, self.offsets, *factor, values)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _factor(
    offsets: Array,
    given: Array,
    squared: Array,
    correlation: Array,
    known_variance: float,
    target_variance: float,
) -> Factor:
    size, total = NEIGHBOURS + 1, len(offsets)
    table = np.zeros(min(squared[-1] + 1, _TABLE))
    for k in range(np.searchsorted(squared, _TABLE)):
        table[squared[k]] = correlation[k]
    weights, deviations = np.empty((total, NEIGHBOURS)), np.empty(total)
    lanes = min(_LANES, total)
    lower = np.empty((size, size, lanes))
    dy, dx = np.zeros((size, lanes), np.int64), np.zeros((size, lanes), np.int64)
    real, inverse, running = np.ones((size, lanes)), np.empty((size, lanes)), np.empty(lanes)
    variance = np.full((size, lanes), target_variance)
    for first in range(0, total, _LANES):
        reach = 0
        for lane in range(lanes):
            pattern = min(first + lane, total - 1)
            found = offsets[pattern]
            for i in range(NEIGHBOURS):
                variance[i, lane] = known_variance if given[pattern, i] else target_variance
                dy[i, lane], dx[i, lane] = found[i, 0], found[i, 1]
                real[i, lane] = found[i, 0] != 0 or found[i, 1] != 0
                reach = max(reach, dy[i, lane] ** 2 + dx[i, lane] ** 2)
        for i in range(size):
            for j in range(i + 1):
                if i == j:
                    for lane in range(lanes):
                        running[lane] = variance[i, lane]
                elif 4 * reach < _TABLE:
                    for lane in range(lanes):
                        lag = (dy[i, lane] - dy[j, lane]) ** 2 + (dx[i, lane] - dx[j, lane]) ** 2
                        running[lane] = table[np.uint64(lag)] * real[i, lane] * real[j, lane]
                else:
                    for lane in range(lanes):
                        lag = (dy[i, lane] - dy[j, lane]) ** 2 + (dx[i, lane] - dx[j, lane]) ** 2
                        value = table[lag] if lag < _TABLE else correlation[np.searchsorted(squared, lag)]
                        running[lane] = value * real[i, lane] * real[j, lane]
                _subtract_products(running, lower, i, j)
                if i == j:
                    for lane in range(lanes):
                        inverse[i, lane] = 1 / np.sqrt(max(running[lane], 1e-14))
                else:
                    for lane in range(lanes):
                        lower[i, j, lane] = running[lane] * inverse[j, lane]
        # The target is the last row, so back-substitution turns that row into its kriging weights.
        for i in range(NEIGHBOURS - 1, -1, -1):
            for lane in range(lanes):
                running[lane] = lower[NEIGHBOURS, i, lane]
            for k in range(i + 1, NEIGHBOURS):
                for lane in range(lanes):
                    running[lane] -= lower[k, i, lane] * lower[NEIGHBOURS, k, lane]
            for lane in range(lanes):
                lower[NEIGHBOURS, i, lane] = running[lane] * inverse[i, lane]
        for lane in range(min(lanes, total - first)):
            for i in range(NEIGHBOURS):
                weights[first + lane, i] = lower[NEIGHBOURS, i, lane]
            deviations[first + lane] = 1 / inverse[NEIGHBOURS, lane]
    return weights, deviations


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _subtract_products(running: Array, lower: Array, i: int, j: int) -> None:
    """running -= lower[i, :j] · lower[j, :j] in every lane, four terms to a pass."""
    for k in range(0, j - 3, 4):
        for lane in range(len(running)):
            running[lane] -= (
                lower[i, k, lane] * lower[j, k, lane]
                + lower[i, k + 1, lane] * lower[j, k + 1, lane]
                + lower[i, k + 2, lane] * lower[j, k + 2, lane]
                + lower[i, k + 3, lane] * lower[j, k + 3, lane]
            )
    for k in range(j - j % 4, j):
        for lane in range(len(running)):
            running[lane] -= lower[i, k, lane] * lower[j, k, lane]


@njit(cache=True, nogil=True)
def _propagate(
    order: Array,
    pattern: Array,
    offsets: Array,
    weights: Array,
    deviations: Array,
    values: Array,
    slot: Array,
    draws: Array,
) -> None:
    """Turn white noise in `draws` (target, m) into the process. Known cells are summed once for all m."""
    width, flat, m = values.shape[1], values.ravel(), draws.shape[1]
    running = np.empty(m)
    for i in range(len(order)):
        cell, p = order[i], pattern[i]
        own, from_known = slot[cell], 0.0
        for j in range(m):
            running[j] = deviations[p] * draws[own, j]
        for k in range(NEIGHBOURS):
            other = cell + offsets[p, k, 0] * width + offsets[p, k, 1]
            if other == cell:
                break
            weight, source = weights[p, k], slot[other]
            if source < 0:
                from_known += weight * flat[other]
            else:
                for j in range(m):
                    running[j] += weight * draws[source, j]
        for j in range(m):
            draws[own, j] = running[j] + from_known


@njit(cache=True, nogil=True)
def _whiten(
    order: Array, pattern: Array, offsets: Array, weights: Array, deviations: Array, values: Array
) -> tuple[Array, Array, float]:
    width, flat = values.shape[1], values.ravel()
    innovations, ones = np.empty(len(order)), np.empty(len(order))
    log_deviations, log_determinant = np.log(deviations), 0.0
    for i in range(len(order)):
        cell, p = order[i], pattern[i]
        predicted, total = 0.0, 0.0
        for k in range(NEIGHBOURS):
            predicted += weights[p, k] * flat[cell + offsets[p, k, 0] * width + offsets[p, k, 1]]
            total += weights[p, k]
        innovations[i], ones[i] = (flat[cell] - predicted) / deviations[p], (1 - total) / deviations[p]
        log_determinant += 2 * log_deviations[p]
    return innovations, ones, log_determinant
