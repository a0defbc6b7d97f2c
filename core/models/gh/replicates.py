"""Statistics of replicated fields that each have a random scale of their own."""

from collections.abc import Callable

import numpy as np
from numba import njit

from ...base.errors import TooFewCells
from ...grid.field import Array, Field
from ..prior import Prior
from ..summary import SummaryStatistics

_FIRST, _SECOND, _THIRD = (1, -1), (1, -2, 1), (1, -3, 3, -1)
_AXES, _DIAGONALS = ((0, 1), (1, 0)), ((1, 1), (1, -1))


def _along(taps: tuple[int, ...], lag: int, directions: tuple[tuple[int, int], ...]) -> list[Array]:
    """Stencils as rows of (down, right, coefficient)."""
    return [np.array([(k * lag * y, k * lag * x, tap) for k, tap in enumerate(taps)]) for y, x in directions]


# Each energy is the mean squared response to its stencils. The first two set a replicate's scale.
_ENERGIES = [
    _along(_SECOND, 1, _AXES),
    [np.array([(0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1)])],
    _along(_THIRD, 1, _AXES),
    _along(_SECOND, 1, _DIAGONALS),
    _along(_SECOND, 2, _AXES),
    *(_along(_FIRST, lag, _AXES) for lag in (1, 2, 4, 7)),
]


class ReplicateSummary(SummaryStatistics):
    """Per replicate, two means and nine difference energies; across them, ratios and moments of the scale."""

    def __init__(self, prior: Prior, inside: Array) -> None:
        super().__init__(prior, inside)
        stencils = [(k, stencil) for k, group in enumerate(_ENERGIES) for stencil in group]
        self.energy = np.array([k for k, _ in stencils])
        self.offsets, self.taps = np.zeros((len(stencils), 4), int), np.zeros((len(stencils), 4), np.float32)
        self.weights = np.zeros((len(stencils), inside.size), np.float32)
        height, width = inside.shape
        padded = np.pad(inside, 8)
        for s, (_, stencil) in enumerate(stencils):
            self.offsets[s, : len(stencil)], self.taps[s, : len(stencil)] = (
                stencil[:, :2] @ (width, 1),
                stencil[:, 2],
            )
            fits = [padded[8 + y : 8 + y + height, 8 + x : 8 + x + width] for y, x, _ in stencil]
            self.weights[s] = np.all(fits, axis=0).ravel()
        # The best estimate of a correlated field's level leans on its edge.
        rim = inside & ~(padded[7:-9, 8:-8] & padded[9:-7, 8:-8] & padded[8:-8, 7:-9] & padded[8:-8, 9:-7])
        self.averages = np.array([inside.ravel(), rim.ravel()], np.float32)

    def moments(self, fields: Array) -> Array:
        return np.array([self._pool(values, np.empty(0, int), np.empty((1, 0))) for values in fields])

    def pooler(self, field: Field) -> Callable[[Array], Array]:
        gap = np.flatnonzero(field.missing)
        return lambda draws: self._pool(field.values, gap, draws)

    def _pool(self, values: Array, gap: Array, draws: Array) -> Array:
        base = values.reshape(len(values), -1).astype(np.float32)
        energies, means = _per_replicate(
            base, gap, np.ascontiguousarray(draws, np.float32),
            self.offsets, self.taps, self.weights, self.energy, self.averages,
        )  # fmt: skip
        # A replicate too gappy for a stencil borrows from the next shorter difference.
        for k in (6, 7, 8, 0, 1, 2, 3, 4):
            np.copyto(
                energies[k], energies[k - 1 if k > 5 else 5 if k == 0 else 0], where=np.isnan(energies[k])
            )
        usable = energies[5] > 0
        if not usable.any():
            raise TooFewCells(
                "No replicate has two neighbouring observed cells that differ. Leave fewer gaps."
            )
        if not usable.all():
            energies, means = energies[:, usable], means[:, usable]
        energies, (level, rim, square) = (
            np.maximum(energies, 1e-12),
            np.where(np.isnan(means), means[0], means),
        )
        scale = (energies[0] + energies[1]) / 2
        log_scale, ratios, root = np.log(scale), energies / scale, np.sqrt(scale)
        rows = [
            *ratios[1:], *np.log(ratios[1:]),
            scale, root, log_scale, log_scale**2, 1 / root, 1 / scale,
            level, rim, level / root, level / scale, level**2 / scale, rim**2 / scale,
            (square - level**2) / scale, np.log(np.maximum(square / scale, 1e-6)),
        ]  # fmt: skip
        missing = np.isnan(base[:, self.inside.ravel()]).mean() if not len(gap) else 0.0
        return np.append(np.mean(rows, axis=1, dtype=float), missing)

    def features(self, pooled: Array) -> Array:
        ratios, log_ratios = np.log(pooled[:8]), pooled[8:16]
        scale, root, log_scale, log_square, inverse_root, inverse = pooled[16:22]
        level, rim, level_root, level_scale, level_square, rim_square, spread, log_size, missing = pooled[22:]
        # Take out the part of the level that is α times the scale; what is left measures the variance.
        residuals = np.log(np.maximum([level_square - level**2 / scale, rim_square - rim**2 / scale], 1e-9))
        variance = max(spread, 1e-9) + np.exp(residuals[0])
        gaps = np.log([scale, root**2, inverse_root**2, inverse]) + np.array([-1, -1, 1, 1]) * log_scale
        typical = np.exp(log_scale) * variance
        return np.array(
            [
                *ratios, *log_ratios, *residuals, np.log(max(spread, 1e-9)), log_size,
                *np.log(np.maximum(gaps, 1e-6)), np.log(max(log_square - log_scale**2, 1e-6)),
                np.log(typical), np.log(scale * variance), np.log(variance / inverse),
                *np.tanh([level / (scale * variance), rim / (scale * variance), level_scale / variance]),
                np.arcsinh(level_root / np.sqrt(variance)),
                missing, *np.log(np.minimum(self.inside.shape, 26)),
            ]
        )  # fmt: skip


@njit(cache=True, nogil=True, error_model="numpy")
def _per_replicate(
    base: Array,
    gap: Array,
    draws: Array,
    offsets: Array,
    taps: Array,
    weights: Array,
    energy: Array,
    averages: Array,
) -> tuple[Array, Array]:
    """Energies (9, n) and (mean, rim mean, mean square) of each completed replicate, skipping NaN."""
    count, size = base.shape
    m = len(draws)
    energies, means = np.zeros((energy[-1] + 1, count * m), np.float32), np.empty((3, count * m), np.float32)
    line, present = np.zeros(size + offsets.max(), np.float32), np.zeros(size + offsets.max(), np.float32)
    usable, counted, used = weights.copy(), averages.copy(), np.zeros(len(energies))
    starts = np.searchsorted(gap, np.arange(count + 1) * size)
    for r in range(count):
        own, changed = gap[starts[r] : starts[r + 1]] - r * size, r == 0
        line[:size] = base[r]
        line[own] = 0
        for i in range(size):
            changed |= present[i] == np.isnan(line[i])
            present[i] = not np.isnan(line[i])
            line[i] = line[i] if present[i] else 0
        if changed:
            used[:] = 0
            for s in range(len(offsets)):
                _, b, c, d = offsets[s]
                for i in range(size):
                    usable[s, i] = (
                        weights[s, i] * present[i] * present[i + b] * present[i + c] * present[i + d]
                    )
                used[energy[s]] += usable[s].sum()
            counted[:] = averages * present[:size]
        cells, rim_cells = counted[0].sum(), counted[1].sum()
        for j in range(m):
            column = r * m + j
            for k in range(len(own)):
                line[own[k]] = draws[j, starts[r] + k]
            for s in range(len(offsets)):
                energies[energy[s], column] += _energy(line, offsets, taps, usable, s) / used[energy[s]]
            level, rim, square = _sums(line, counted)
            means[0, column], means[1, column], means[2, column] = (
                level / cells,
                rim / rim_cells,
                square / cells,
            )
    return energies, means


@njit(cache=True, nogil=True, fastmath=True)
def _energy(line: Array, offsets: Array, taps: Array, weights: Array, s: int) -> np.float32:
    # Unsigned indices need no check for wrapping, which lets the loop use SIMD.
    b, c, d = np.uint64(offsets[s, 1]), np.uint64(offsets[s, 2]), np.uint64(offsets[s, 3])
    ta, tb, tc, td = taps[s, 0], taps[s, 1], taps[s, 2], taps[s, 3]
    total = np.float32(0)
    for i in range(np.uint64(weights.shape[1])):
        at = np.uint64(i)
        response = ta * line[at] + tb * line[at + b] + tc * line[at + c] + td * line[at + d]
        total += weights[s, at] * response * response
    return total


@njit(cache=True, nogil=True, fastmath=True)
def _sums(line: Array, counted: Array) -> tuple[np.float32, np.float32, np.float32]:
    level = rim = square = np.float32(0)
    for i in range(counted.shape[1]):
        level += counted[0, i] * line[i]
        rim += counted[1, i] * line[i]
        square += counted[0, i] * line[i] * line[i]
    return level, rim, square
