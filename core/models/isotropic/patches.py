"""Second moments of 3×3 patches, on a pyramid of 2×2 averages.

Up to the grid's symmetries, eleven moments fix the mean squared response of every 3×3 filter. So they hold
all that a bank of learned filters could extract, at the cost of one pass.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

from ...base.errors import InputError
from ...grid.field import Array, Field
from ..prior import Prior
from ..summary import SummaryStatistics

_MOMENTS = 11
_SPAN = 256  # patches summed in single precision at a time; a span without weight is skipped
_EXTRAS = 4  # mean, variance, and the rim's and the tips' departures from the mean


def _halve(mask: Array, combine: np.ufunc) -> Array:
    rows, columns = mask.shape[0] // 2 * 2, mask.shape[1] // 2 * 2
    pairs = combine(mask[0:rows:2, :columns], mask[1:rows:2, :columns])
    return combine(pairs[:, 0::2], pairs[:, 1::2])


def _over_patches(mask: Array, combine: np.ufunc) -> Array:
    """Flat, true at the top left corner of each patch for which `combine` of its nine cells is."""
    rows = combine(combine(mask[:-2], mask[1:-1]), mask[2:])
    result = np.zeros_like(mask)
    result[:-2, :-2] = combine(combine(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])
    return result.ravel()


class PatchSummary(SummaryStatistics):
    GRADIENT = 3  # the moment of the first difference
    sees_gaps = False
    centred = False  # whether the model's mean is unknown, so that all levels are needed and none is raw

    def __init__(self, prior: Prior, inside: Array) -> None:
        super().__init__(prior, inside)
        shapes: list[tuple[int, ...]] = []
        patches, level = [], inside
        while min(level.shape) >= 3 and (self.centred or len(shapes) < 4):
            whole = _over_patches(level, np.logical_and)
            if whole.sum() < 2:
                break
            patches.append(whole)
            shapes.append(level.shape)
            level = _halve(level, np.logical_and)
        if not shapes:
            raise InputError("The domain is too thin: it needs a solid 4 × 4 block of cells. Widen it.")
        self.shapes, self.patches = np.array(shapes), np.concatenate(patches)
        self.counts = np.array([whole.sum() for whole in patches])
        # The best estimate of a mean leans on the domain's edge, and most on its far corners.
        padded = np.pad(inside, 1)
        rim = inside & ~(padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:])
        rows, columns = np.nonzero(inside)
        reach = np.hypot(rows - rows.mean(), columns - columns.mean())
        self.rim, self.tips = np.flatnonzero(rim), np.flatnonzero(inside)[reach >= 0.93 * reach.max()]

    def moments(self, fields: Array) -> Array:
        poolers = (self.pooler(Field(values, self.inside)) for values in fields)
        return np.array([pool(np.empty((1, 0))) for pool in poolers])

    def pooler(self, field: Field) -> Callable[[Array], Array]:
        seen = field.values[field.observed]
        centre, scale = (seen.mean(), seen.std()) if self.centred else (0.0, 1.0)
        base = np.where(field.observed, (field.values - centre) / scale, 0).astype(np.float32).ravel()
        gap, level, touched = np.flatnonzero(field.missing), field.missing, []
        for _ in self.shapes if len(gap) else ():
            touched.append(_over_patches(level, np.logical_or))
            level = _halve(level, np.logical_or)
        changing = self.patches & (np.concatenate(touched) if touched else False)
        weights = changing.astype(np.float32)
        settled = (self.patches & ~changing).astype(np.float32)
        once = _patch_sums(base, gap[:0], np.empty((1, 0), np.float32), self.shapes, settled)
        cells = len(seen) + len(gap)
        total, squares = base.sum(dtype=float), np.square(base, dtype=float).sum()
        edges = [
            (base[edge].sum(dtype=float), np.isin(gap, edge), len(edge)) for edge in (self.rim, self.tips)
        ]

        def pool(draws: Array) -> Array:
            draws, typical, energy = _standardise(draws.T, centre, scale)
            sums = once + _patch_sums(base, gap, draws, self.shapes, weights) if len(gap) else once
            moments = sums[:, :_MOMENTS] / self.counts[:, None]
            if not self.centred:
                return np.concatenate([moments.ravel(), np.zeros(_EXTRAS)])
            mean = (total + typical.sum()) / cells
            variance = (squares + energy) / cells - mean**2
            # Only the flat filter sees the mean: move its three moments from `centre` to `mean`.
            linear = sums[:, _MOMENTS:] / self.counts[:, None]
            moments[:, 0] += mean**2 - 2 * mean * linear[:, 0]
            moments[:, 7:9] -= mean * linear[:, 1:]
            rim, tips = ((known + typical[where].sum()) / size - mean for known, where, size in edges)
            extras = [centre + scale * mean, scale**2 * variance, scale * rim, scale * tips]
            return np.concatenate([scale**2 * moments.ravel(), extras])

        return pool

    def split(self, pooled: Array) -> tuple[Array, Array]:
        return pooled[:-_EXTRAS].reshape(-1, _MOMENTS), pooled[-_EXTRAS:]

    def spectrum(self, moments: Array) -> tuple[Array, Array]:
        """Log energies (level, 7), and the correlations (level, 4) that symmetry allows between them."""
        energies = np.maximum(moments[:, :7], 1e-14 * moments[:, :7].max() + 1e-300)
        roots = np.sqrt(energies)
        return np.log(energies), moments[:, 7:] / (roots[:, [0, 0, 1, 3]] * roots[:, [1, 2, 2, 4]])

    def features(self, pooled: Array) -> Array:
        logs, correlations = self.spectrum(self.split(pooled)[0])
        shown = np.minimum(np.arange(4), len(logs) - 1)
        # Past the training grids' size, more cells only mean less noise.
        counts = np.log(np.minimum(self.counts[shown], [3844, 900, 196, 36]))
        return np.concatenate([logs[shown].ravel(), correlations[shown].ravel(), counts, shown[1:]])


@njit(cache=True, nogil=True)
def _standardise(draws: Array, centre: float, scale: float) -> tuple[Array, Array, float]:
    """From (cell, draw): single precision (draw, cell), each cell's mean, and the mean sum of squares."""
    cells, m = draws.shape
    standard, means, squares = np.empty((m, cells), np.float32), np.empty(cells), 0.0
    for k in range(cells):
        total = 0.0
        for j in range(m):
            value = (draws[k, j] - centre) / scale
            standard[j, k] = value
            total += value
            squares += value * value
        means[k] = total / m
    return standard, means, squares / m


@njit(cache=True, nogil=True, fastmath=True)
def _patch_sums(base: Array, gap: Array, draws: Array, shapes: Array, weights: Array) -> Array:
    """Weighted sums (level, 14) over patches, averaged over the completions of `base` by `draws`."""
    sums = np.zeros((len(shapes), _MOMENTS + 3))
    pyramid = np.empty(len(weights), np.float32)
    for k in range(len(base)):  # assigning to a slice takes seconds to compile
        pyramid[k] = base[k]
    for j in range(len(draws)):
        for k in range(len(gap)):
            pyramid[gap[k]] = draws[j, k]
        start = 0
        for level in range(len(shapes)):
            height, width = shapes[level]
            stop = start + height * width
            for first in range(start, stop - 2 * width - 2, _SPAN):
                span = weights[first : min(first + _SPAN, stop - 2 * width - 2)]
                _add_span(pyramid[first:], width, span, sums[level])
            for row in range(height // 2 if level + 1 < len(shapes) else 0):
                upper, lower = pyramid[start + 2 * row * width :], pyramid[start + (2 * row + 1) * width :]
                coarse = pyramid[stop + row * (width // 2) :]
                for x in range(width // 2):
                    four = upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
                    coarse[x] = np.float32(0.25) * four
            start = stop
    return sums / len(draws)


@njit(cache=True, nogil=True, fastmath=True)
def _add_span(top: Array, width: int, weights: Array, sums: Array) -> None:
    """Responses to the products of (1, 1, 1), (-1, 0, 1) and (1, -2, 1), and their symmetric moments."""
    zero = np.float32(0)
    total = zero
    for i in range(len(weights)):
        total += weights[i]
    if total == 0:
        return
    middle, bottom = top[width:], top[2 * width :]
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = m7 = m8 = m9 = m10 = l0 = l1 = l2 = zero
    for i in range(len(weights)):
        a0, a1, a2 = _differences(top[i], middle[i], bottom[i])
        b0, b1, b2 = _differences(top[i + 1], middle[i + 1], bottom[i + 1])
        c0, c1, c2 = _differences(top[i + 2], middle[i + 2], bottom[i + 2])
        flat, slope_x, curve_x = _differences(a0, b0, c0)
        slope_y, twist, third_y = _differences(a1, b1, c1)
        curve_y, third_x, fourth = _differences(a2, b2, c2)
        w, bowl, saddle = weights[i], curve_x + curve_y, curve_x - curve_y
        m0 += w * flat * flat
        m1 += w * bowl * bowl
        m2 += w * fourth * fourth
        m3 += w * (slope_x * slope_x + slope_y * slope_y)
        m4 += w * (third_x * third_x + third_y * third_y)
        m5 += w * saddle * saddle
        m6 += w * twist * twist
        m7 += w * flat * bowl
        m8 += w * flat * fourth
        m9 += w * bowl * fourth
        m10 += w * (slope_x * third_x + slope_y * third_y)
        l0 += w * flat
        l1 += w * bowl
        l2 += w * fourth
    for k, value in enumerate((m0, m1, m2, m3, m4, m5, m6, m7, m8, m9, m10, l0, l1, l2)):
        sums[k] += value


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _differences(a: np.float32, b: np.float32, c: np.float32) -> tuple[np.float32, np.float32, np.float32]:
    return np.float32(1 / 3) * (a + b + c), np.float32(0.5) * (c - a), np.float32(0.5) * (a + c) - b
