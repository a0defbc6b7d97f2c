"""Vecchia's approximation in space and time, with neighbours chosen for what they add.

Each cell is conditioned on a few earlier ones, picked one by one as the candidate that most reduces its
variance (Huan and others, 2023). That follows a field's direction, smoothness and memory without any rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from ..grid.field import Array
from .candidates import (
    MOST_CANDIDATES,
    UNKNOWN,
    Surroundings,
    coast_distance,
    frames_by_distance,
    gather,
    nearest_known,
    search_pattern,
)
from .covariance import JITTER, Covariance
from .ordering import coarse_to_fine

_CHUNK = 16_384  # cells between two chances to cancel
_IN_IMAGES, _IN_STACKS = (16, 24, 40, 40), (14, 22, 36, 44)  # neighbours, from the finest lattice up
_NEGLIGIBLE = 2e-4  # a share of the remaining variance that is not worth another neighbour


@dataclass(frozen=True, eq=False)
class Space:
    """The cells of a stack (frame, y, x). An image is a stack of one frame."""

    inside: Array  # (y, x)
    times: Array
    wraps: bool = False
    barriers: bool = False  # whether a cell learns only from those that it can see across the domain

    @cached_property
    def coast(self) -> Array:
        return coast_distance(self.inside, self.barriers)


class Neighbours(NamedTuple):
    """For each target, its neighbours' cells and kriging weights (target, neighbour), padded with zeros."""

    cells: Array
    weights: Array
    counts: Array
    variance: Array


class Kriging:
    """One covariance on one space."""

    def __init__(self, covariance: Covariance, space: Space) -> None:
        self.covariance, self.space = covariance, space
        self.tables = covariance.tables(space.inside.shape, space.times)
        self.search = frames_by_distance(space.times), *search_pattern(covariance), space.wraps

    def neighbours(
        self, rank: Array, nearest: Array, cells: Array, levels: Array, limits: Array, noisy: int, most: int
    ) -> Neighbours:
        """Each of `cells` given at `most` of those whose rank is under its limit.

        Cells ranked under `noisy` hold the nugget. The others are the smooth part alone.
        """
        around = Surroundings(rank, nearest, self.space.coast, *self.search)
        noise = self.covariance.nugget, JITTER * self.covariance.variance
        return Neighbours(*_select(around, *self.tables, *noise, cells, levels, limits, noisy, most))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _select(
    around: Surroundings, space: Array, time: Array, nugget: float, jitter: float,
    cells: Array, levels: Array, limits: Array, noisy: int, most: int,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    rank, width, area = around.rank.ravel(), around.rank.shape[2], around.rank[0].size
    chosen_cells, weights = np.zeros((len(cells), most), np.int32), np.zeros((len(cells), most))
    counts, variances = np.zeros(len(cells), np.int32), np.empty(len(cells))
    stamps, found = np.zeros(len(rank), np.int32), np.empty((MOST_CANDIDATES, 4), np.int32)
    codes, frames = np.empty(MOST_CANDIDATES, np.int64), np.empty(MOST_CANDIDATES, np.uint32)
    left, shared, gains = np.empty(MOST_CANDIDATES), np.empty(MOST_CANDIDATES), np.empty(MOST_CANDIDATES)
    factor, loads, picks = np.empty((most, MOST_CANDIDATES)), np.empty(most), np.empty(most, np.int64)
    total = space[:, 0].sum() + jitter
    for n in range(len(cells)):
        # A cell that is walled in looks across the barrier. Two calls would be compiled twice.
        for search in range(1, 3):
            count = gather(around, cells[n], levels[n], limits[n], search == 1, stamps, 2 * n + search, found)
            if count >= 4:
                break
        for i in range(count):
            codes[i], frames[i] = found[i, 2] * (2 * width + 1) + found[i, 3], found[i, 1]
            left[i] = total + nugget * (rank[found[i, 0]] < noisy)
        _covariances(space, time, codes, frames, count, 0, cells[n] // area, shared)
        variance, size = total + nugget * (rank[cells[n]] < noisy), 0
        while size < min(most, count):
            for i in range(count):
                # On a lattice gains tie, and the earlier candidate must win whatever the rounding.
                gains[i] = shared[i] * shared[i] / max(left[i], jitter) * (1 - 1e-5 * i)
            best, gain = 0, gains[0]
            for i in range(count):
                if gains[i] > gain:
                    best, gain = i, gains[i]
            if gain <= (_NEGLIGIBLE * variance if size >= 8 else 0.0):
                break
            column = factor[size]
            _covariances(space, time, codes, frames, count, codes[best], frames[best], column)
            for k in range(0, size - 1, 2):
                first, second = factor[k, best], factor[k + 1, best]
                for i in range(count):
                    column[i] -= first * factor[k, i] + second * factor[k + 1, i]
            if size % 2:
                first = factor[size - 1, best]
                for i in range(count):
                    column[i] -= first * factor[size - 1, i]
            pivot = np.sqrt(max(left[best], jitter))
            load, inverse = shared[best] / pivot, 1 / pivot
            for i in range(count):
                column[i] *= inverse
                left[i] -= column[i] * column[i]
                shared[i] -= column[i] * load
            column[best], left[best], shared[best] = pivot, 1e300, 0.0
            loads[size], picks[size] = load, best
            variance -= load * load
            size += 1
        for k in range(size - 1, -1, -1):
            weight = loads[k]
            for later in range(k + 1, size):
                weight -= factor[k, picks[later]] * weights[n, later]
            weights[n, k], chosen_cells[n, k] = weight / factor[k, picks[k]], found[picks[k], 0]
        counts[n], variances[n] = size, max(variance, jitter)
    return chosen_cells, weights, counts, variances


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _covariances(
    space: Array, time: Array, codes: Array, frames: Array, count: int, code: int, frame: int, into: Array
) -> None:
    if time.shape[1] == 1:
        for i in range(count):
            into[i] = space[0, np.uint64(abs(codes[i] - code))]
        return
    for i in range(count):
        into[i] = 0.0
    for term in range(len(space)):
        by_lag, by_frame = space[term], time[term, frame]
        for i in range(count):
            into[i] += by_lag[np.uint64(abs(codes[i] - code))] * by_frame[frames[i]]


@dataclass(frozen=True, eq=False)
class Conditional:
    """The law of some cells given the known ones. In order, each is `offset` + weights · earlier + noise."""

    cells: Array
    starts: Array  # of each cell's run in `earlier` and `weights`
    earlier: Array  # places in `cells`
    weights: Array
    offset: Array  # what the known cells contribute
    variance: Array

    @classmethod
    def of(
        cls,
        kriging: Kriging,
        values: Array,
        noisy: Array,
        smooth: Array,
        checkpoint: Callable[[int, int], object] = lambda done, total: None,
        given: Array | None = None,
    ) -> "Conditional":
        """The `noisy` cells come first, then any `given` ones in row order, then the `smooth` ones.

        Given cells get values from elsewhere, and have no law here. Smooth ones are without their nugget.

        `values` (frame, y, x) has mean 0, and is NaN where unknown.
        """
        known = ~np.isnan(values)
        # Empty frames go last: their coarse cells would otherwise set the others' gaps adrift.
        empty = ~known.any(axis=(1, 2), keepdims=True)
        parts = [coarse_to_fine(group) for group in (noisy, smooth & ~empty, smooth & empty)]
        fixed = np.empty(0, np.int32) if given is None else np.flatnonzero(given).astype(np.int32)
        parts.insert(1, (fixed, np.zeros(len(fixed), np.int8)))
        cells, levels = (np.concatenate(column) for column in zip(*parts, strict=True))
        rank = np.where(known, np.int32(-1), np.int32(UNKNOWN))
        rank.ravel()[cells] = places = np.arange(len(cells), dtype=np.int32)
        first, wraps, pieces = len(parts[0][0]) + len(fixed), kriging.space.wraps, []
        nearest = nearest_known(known, wraps)
        # Most cells are on the finest lattices, and need few neighbours. The coarse ones decide the rest.
        most = np.array(_IN_STACKS if len(values) > 1 else _IN_IMAGES)[np.minimum(levels, 3)]
        most[first - len(fixed) : first] = 0
        cuts = sorted(
            {*range(0, len(cells), _CHUNK), *(np.flatnonzero(np.diff(most)) + 1), first, len(cells)}
        )
        for part in map(slice, cuts, cuts[1:]):
            checkpoint(part.start, len(cells))
            if first and part.start == first:  # from here on, the noisy cells are shore too
                nearest = nearest_known((rank < first), wraps)
            found = kriging.neighbours(
                rank, nearest, cells[part], levels[part], places[part], first, most[part.start]
            )
            pieces.append((*_split(*found[:3], rank.ravel(), values.ravel()), found.variance))
        sizes, earlier, weights, offset, variance = map(np.concatenate, zip(*pieces, strict=True))
        return cls(cells, np.append(0, np.cumsum(sizes)), earlier, weights, offset, variance)

    def propagate(self, shocks: Array, first: int = 0) -> Array:
        """Turn the innovations (cell, draw) into values, in place. Rows before `first` are values already."""
        _propagate(self.starts, self.earlier, self.weights, self.offset, shocks, first)
        return shocks


@njit(cache=True, nogil=True)
def _split(cells: Array, weights: Array, counts: Array, rank: Array, values: Array) -> tuple[Array, ...]:
    """Sum over the known neighbours once, and keep a list of the others."""
    sizes, offset, kept = np.zeros(len(cells), np.int64), np.zeros(len(cells)), 0
    earlier, shares = np.empty(counts.sum(), np.int32), np.empty(counts.sum(), np.float32)
    for n in range(len(cells)):
        for k in range(counts[n]):
            if rank[cells[n, k]] < 0:
                offset[n] += weights[n, k] * values[cells[n, k]]
            else:
                earlier[kept], shares[kept] = rank[cells[n, k]], weights[n, k]
                sizes[n] += 1
                kept += 1
    return sizes, earlier[:kept].copy(), shares[:kept].copy(), offset


@njit(cache=True, nogil=True, fastmath=True)
def _propagate(
    starts: Array, earlier: Array, weights: Array, offset: Array, draws: Array, first: int
) -> None:
    running = np.empty(draws.shape[1], draws.dtype)
    for n in range(first, len(draws)):
        for j in range(len(running)):
            running[j] = draws[n, j] + offset[n]
        for k in range(starts[n], starts[n + 1]):
            source, weight = np.uint32(earlier[k]), weights[k]
            for j in range(len(running)):
                running[j] += weight * draws[source, j]
        for j in range(len(running)):
            draws[n, j] = running[j]
