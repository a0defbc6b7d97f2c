"""Second moments of 3×3 differences that keep their directions, on a pyramid of 2×2 averages.

A patch has four odd differences and four even ones. In a stationary field the two kinds are uncorrelated,
so two 4 × 4 matrices hold all that the patches of one level know.
"""

from collections.abc import Callable

import numpy as np
from numba import njit
from scipy.special import ndtri

from ...gaussian.covariance import matern_correlation
from ...grid.field import Array, Field
from ..isotropic.patches import PatchSummary
from ..isotropic.scale_free import NOISE_RATIO, SMOOTHNESS
from ..prior import Prior
from .priors import LONGEST_RANGE, ceiling_of, direction, tilt

_LEVELS, _SPAN = 8, 256
_SUMS = 33  # two matrices, and the number of patches
_ROWS, _COLUMNS = np.triu_indices(4)
# What a mirror and a transposition do to the odd differences (slope x, third x, slope y, third y) and
# the even ones (curve x, curve y, twist, fourth).
_MIRROR = np.array([np.outer(signs, signs) for signs in ([1, 1, -1, -1], [1, 1, -1, 1])])
_SWAP = np.array([np.eye(4)[[2, 3, 0, 1]], np.eye(4)[[1, 0, 2, 3]]])


def _logarithms(matrices: Array, counts: Array) -> Array:
    """Of matrices (level, 2, 4, 4) of about unit size, shrunk where few patches leave them singular."""
    diagonals = np.einsum("...ii->...i", matrices)
    ridge = diagonals * (1e-5 + 0.5 / counts)[:, None, None] + 1e-7
    values, axes = np.linalg.eigh(matrices + ridge[..., None] * np.eye(4))
    return axes * np.log(values)[..., None, :] @ axes.swapaxes(-1, -2)


class DirectionalSummary(PatchSummary):
    """Like `ScaleFreeSummary`, blind to shifts and rescalings. The field is also mirrored and transposed
    until its direction lies within one octant, so the network learns that octant alone.
    """

    centred = True
    anchors = 9
    censored = False

    def __init__(self, prior: Prior, inside: Array) -> None:
        super().__init__(prior, inside)
        self.shapes, self.counts = self.shapes[:_LEVELS], self.counts[:_LEVELS]
        self.patches = self.patches[: self.shapes.prod(axis=1).sum()]
        self.weights, self.cells = self.patches.astype(np.float32), np.flatnonzero(inside)
        last = len(self.shapes) - 1
        self.shown = np.clip([0, 1, 2, 3, 4, last - 2, last - 1, last], 0, last)
        self.side = min(max(inside.shape), LONGEST_RANGE)
        self.layout = [*np.log(np.minimum(self.counts[self.shown], 150_000)), last, np.log(self.side)]

    def pooler(self, field: Field) -> Callable[[Array], Array]:
        seen, gap = field.values[field.observed], np.flatnonzero(field.missing)
        centre, scale = seen.mean(), seen.std() or 1.0
        ceiling = ceiling_of(seen) if self.censored else np.inf
        low, high = (np.array([0 if self.censored else -np.inf, ceiling]) - centre) / scale
        base = np.where(field.observed, (field.values - centre) / scale, 0).ravel()
        # Patches that no gap touches are summed once.
        changing = self.weights * _touched(field.missing.ravel(), self.shapes)
        nothing = np.empty((1, 0))
        once = _pooled(base, gap[:0], nothing, self.shapes, self.weights - changing, low, high, self.censored)

        def totals(standard: Array) -> Array:
            ends = (standard <= low).sum(), (standard >= high).sum()
            squares = standard * standard
            return np.array([standard.sum(), squares.sum(), (squares * standard).sum(), *ends])

        known, on_rim = totals((seen - centre) / scale), np.isin(gap, self.rim) if len(gap) else gap
        rim_total = base[self.rim].sum()

        def pool(draws: Array) -> Array:
            sums, own, rim = once.copy(), known, rim_total
            if len(gap):
                standard = np.ascontiguousarray((draws - centre) / scale)
                sums += _pooled(base, gap, standard, self.shapes, changing, low, high, self.censored)
                own, rim = known + totals(standard) / len(draws), rim + standard[:, on_rim].sum() / len(draws)
            sums[..., :-1] *= scale**2
            mean, second, third, below, above = own / len(self.cells)
            variance = max(second - mean**2, 1e-30)
            shape = (third - 3 * mean * second + 2 * mean**3) / variance**1.5, below, above
            extras = centre + scale * mean, scale**2 * variance, scale * (rim / len(self.rim) - mean)
            return np.concatenate([sums.ravel(), extras, shape, [ceiling if self.censored else 0]])

        return pool

    def features(self, pooled: Array) -> Array:
        sums = pooled[:-7].reshape(-1, len(self.shapes), _SUMS)
        mean, variance, rim, skewness, below, above, ceiling = pooled[-7:]
        counts, shown, spread = self.counts, self.shown, np.sqrt(variance)
        # Censored cells are flat, so the others are steeper than the average says.
        free = max(1 - below - above, 1 / len(self.cells))
        matrices = (sums[0, :, :-1] / (free * counts[:, None])).reshape(-1, 2, 4, 4)
        slopes = np.maximum(matrices[:, 0, 0, 0] + matrices[:, 0, 2, 2], 1e-7 * variance)
        for level in range(1, len(slopes)):  # a level's few patches may all be blank
            slopes[level] += slopes[level - 1] * (0.05 + 3 / (free * counts[level] + 3))
        slope = np.log(slopes)
        weight = np.exp(-2 * (slope - slope.min()))
        weight /= weight.sum()
        crossover, strength = weight @ np.arange(len(slope)), weight @ slope
        tensor = np.tensordot(weight / slopes, matrices[:, 0], 1)
        signs = np.where([tensor[2, 2] >= tensor[0, 0], tensor[0, 2] <= 0], 1, -1)

        def upright(matrices: Array, counts: Array, slopes: Array) -> Array:
            matrices = _SWAP @ matrices @ _SWAP if signs[0] < 0 else matrices
            matrices = matrices * _MIRROR if signs[1] < 0 else matrices
            return _logarithms(matrices / slopes[:, None, None, None], counts)[..., _ROWS, _COLUMNS]

        logs = upright(matrices, counts, slopes)[shown]
        parts = [
            logs[:4].ravel(),
            logs[4:, 0, [0, 2, 7]].ravel(),
            logs[4:, 1, [0, 4, 7]].mean(axis=1),
            slope[shown] - np.log(variance),
            self.layout,
            [crossover, strength - np.log(variance), rim / spread],
        ]
        if self.censored:
            # Wholly uncensored patches show the latent field. Where they are few, the others stand in.
            fine, number = shown[:3], sums[1, shown[:4], -1]
            inner = sums[1, fine, :-1].reshape(-1, 2, 4, 4) + 2 * matrices[fine]
            inner /= (number[:3] + 2)[:, None, None, None]
            shares = (np.array([below, above, free]) * len(self.cells) + 1) / (len(self.cells) + 2)
            parts += [
                (upright(inner, number[:3] + 2, slopes[fine]) - logs[:3]).ravel(),
                np.log((number + 1) / (free * counts[shown[:4]] + 1)),
                ndtri(shares).clip(-3.5, 3.5),
                [np.arcsinh(skewness), *(np.array([mean, ceiling - mean]) / spread).clip(0, 5)],
            ]
        anchors = mean, spread, np.exp(slope[0] / 2), np.exp(strength / 2), 2 ** (crossover + 1), self.side
        return np.concatenate([*parts, anchors, signs, [ceiling]])

    def encode(self, theta: Array, anchors: Array) -> Array:
        centre, _, roughness, strength, lag, _, *signs, _ = anchors
        mean, sigma, rho, nu, tau, ratio, angle = theta[:7]
        signal = sigma * np.sqrt(_rise(lag, rho, nu, ratio))
        scales = (mean - centre) / sigma / 8, np.log(signal / strength), np.log(rho) / 6
        return np.array([*scales, nu / 2, tau / roughness, *(tilt(ratio, angle) * signs / 2)])

    def decode(self, output: Array, anchors: Array) -> Array:
        centre, _, roughness, strength, lag, side, *signs, _ = anchors
        rho, nu = np.exp(np.clip(6 * output[2], 0, np.log(side))), np.clip(2 * output[3], *SMOOTHNESS)
        ratio, angle = direction(*(2 * output[5:7].clip(-9, 9) * signs))
        sigma = strength * np.exp(np.clip(output[1], -6, 6)) / np.sqrt(_rise(lag, rho, nu, ratio))
        tau = np.clip(output[4] * roughness, NOISE_RATIO[0] * sigma, NOISE_RATIO[1] * sigma)
        return np.array(
            [centre + 8 * sigma * np.clip(output[0], -0.6, 0.6), sigma, rho, nu, tau, ratio, angle]
        )


class CensoredSummary(DirectionalSummary):
    censored = True
    read_off = 1

    def decode(self, output: Array, anchors: Array) -> Array:
        return np.append(super().decode(output, anchors), anchors[-1])


def _rise(lag: float, rho: float, nu: float, ratio: float) -> float:
    """The semivariance across the field's direction, which rules its slopes."""
    return max(1 - float(matern_correlation(np.array(lag * np.sqrt(ratio)), rho, nu)), 1e-14)


@njit(cache=True, nogil=True, fastmath=True)
def _coarsen(pyramid: Array, shapes: Array) -> None:
    """Fill the later levels of a flat pyramid from its first."""
    start = 0
    for level in range(len(shapes) - 1):
        height, width = shapes[level]
        stop = start + height * width
        for row in range(height // 2):
            upper, lower = pyramid[start + 2 * row * width :], pyramid[start + (2 * row + 1) * width :]
            coarse = pyramid[stop + row * (width // 2) :]
            for x in range(width // 2):
                coarse[x] = np.float32(0.25) * (
                    upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
                )
        start = stop


@njit(cache=True, nogil=True, fastmath=True)
def _touched(marked: Array, shapes: Array) -> Array:
    """Over the flat pyramid: whether the patch with its top left corner there covers a marked cell."""
    pyramid = np.zeros((shapes[:, 0] * shapes[:, 1]).sum(), np.float32)
    for k in range(len(marked)):
        pyramid[k] = marked[k]
    _coarsen(pyramid, shapes)
    touched, start = np.zeros(len(pyramid), np.bool_), 0
    for level in range(len(shapes)):
        height, width = shapes[level]
        top, middle, bottom = pyramid[start:], pyramid[start + width :], pyramid[start + 2 * width :]
        columns, own = np.empty((height - 2) * width, np.float32), touched[start:]
        for i in range(len(columns)):
            columns[i] = top[i] + middle[i] + bottom[i]
        for i in range(len(columns) - 2):
            own[i] = columns[i] + columns[i + 1] + columns[i + 2] > 0
        start += height * width
    return touched


@njit(cache=True, nogil=True, fastmath=False)
def _pooled(
    base: Array,
    gap: Array,
    draws: Array,
    shapes: Array,
    weights: Array,
    low: float,
    high: float,
    censored: bool,
) -> Array:
    """Sums (all patches or uncensored ones, level, ·), averaged over the completions of `base` by `draws`."""
    sums, pyramid = np.zeros((1 + censored, len(shapes), _SUMS)), np.empty(len(weights), np.float32)
    marked, inner = (base <= low) | (base >= high), weights
    responses = np.empty((8, _SPAN), np.float32)
    for k in range(len(base)):
        pyramid[k] = base[k]
    for draw in draws:
        for k in range(len(gap)):
            pyramid[gap[k]], marked[gap[k]] = draw[k], draw[k] <= low or draw[k] >= high
        _coarsen(pyramid, shapes)
        if censored:
            inner = weights * ~_touched(marked, shapes)
        start = 0
        for level in range(len(shapes)):
            width = shapes[level, 1]
            stop = start + shapes[level, 0] * width
            for first in range(start, stop - 2 * width - 2, _SPAN):
                last = min(first + _SPAN, stop - 2 * width - 2)
                if weights[first:last].any():
                    _respond(pyramid[first:], width, last - first, responses)
                    _add_products(responses, weights[first:last], sums[0, level])
                    if censored:
                        _add_products(responses, inner[first:last], sums[1, level])
            start = stop
    return sums / len(draws)


@njit(cache=True, nogil=True, fastmath=True)
def _respond(top: Array, width: int, count: int, into: Array) -> None:
    """The products of (1, 1, 1) / 3, (-1, 0, 1) / 2 and (1, -2, 1) / 2, bar the flat one."""
    half, third = np.float32(0.5), np.float32(1 / 3)
    middle, bottom, down = top[width:], top[2 * width :], np.empty((3, _SPAN + 2), np.float32)
    for i in range(count + 2):
        down[0, i] = third * (top[i] + middle[i] + bottom[i])
        down[1, i] = half * (bottom[i] - top[i])
        down[2, i] = half * (top[i] + bottom[i]) - middle[i]
    for order, flat, slope, curve in ((0, -1, 0, 4), (1, 2, 6, 3), (2, 5, 1, 7)):
        row, slopes, curves = down[order], into[slope], into[curve]
        for i in range(count):
            slopes[i] = half * (row[i + 2] - row[i])
            curves[i] = half * (row[i] + row[i + 2]) - row[i + 1]
        flats = into[flat]
        for i in range(count if order else 0):
            flats[i] = third * (row[i] + row[i + 1] + row[i + 2])


@njit(cache=True, nogil=True, fastmath=True)
def _add_products(responses: Array, weights: Array, sums: Array) -> None:
    number = np.float32(0)
    for i in range(len(weights)):
        number += weights[i]
    sums[-1] += number
    for j in range(8 if number else 0):
        for k in range(j - j % 4, j + 1):
            first, second, total = responses[j], responses[k], np.float32(0)
            for i in range(len(weights)):
                total += weights[i] * first[i] * second[i]
            sums[4 * j + k % 4] += total
            if k != j:
                sums[4 * k + j % 4] += total
