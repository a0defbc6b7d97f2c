"""Local means of gappy grids, which reach as far as they must to find data."""

import numpy as np
from numba import njit

from .field import Array


def local_mean(values: Array, level: int, fading: float = 0.1) -> Array:
    """Around each cell of (..., y, x), the mean of the values within about 2**level cells. NaN is skipped.

    Each doubling of the distance beyond that counts `fading` times less. A grid without values stays NaN.
    """
    grids = np.ascontiguousarray(values, np.float32).reshape(-1, *values.shape[-2:])
    result = np.empty_like(grids)
    for grid, into in zip(grids, result, strict=True):
        seen = ~np.isnan(grid)
        pyramid = [np.stack([np.where(seen, grid, np.float32(0)), seen], dtype=np.float32)]
        while max(pyramid[-1].shape[1:]) > 2:
            pyramid.append(_halve(pyramid[-1]))
        sums = pyramid.pop()
        while pyramid:
            own = pyramid.pop()
            sums = _double(sums, own, *((fading, 1.0) if len(pyramid) >= level else (1.0, 0.0)))
        with np.errstate(invalid="ignore"):
            np.divide(sums[0], sums[1], out=into)
    return result.reshape(values.shape)


@njit(cache=True, nogil=True, fastmath=True)
def _halve(fine: Array) -> Array:
    layers, height, width = fine.shape
    coarse, line = (
        np.empty((layers, height // 2 + 1, width // 2 + 1), np.float32),
        np.zeros(width + 3, np.float32),
    )
    for layer in range(layers):
        for row in range(coarse.shape[1]):
            line[:] = 0
            for y in range(max(2 * row - 1, 0), min(2 * row + 2, height)):
                share, source = np.float32(0.5 if y == 2 * row else 0.25), fine[layer, y]
                for x in range(width):
                    line[x + 1] += share * source[x]
            for x in range(coarse.shape[2]):
                coarse[layer, row, x] = 0.5 * line[2 * x + 1] + 0.25 * (line[2 * x] + line[2 * x + 2])
    return coarse


@njit(cache=True, nogil=True, fastmath=True)
def _double(coarse: Array, fine: Array, far: float, near: float) -> Array:
    """`far` × the coarse grid, interpolated, + `near` × the fine one."""
    result, line = np.empty_like(fine), np.empty(coarse.shape[2], np.float32)
    quarter, own = np.float32(far / 4), np.float32(near)
    for layer in range(len(fine)):
        for y in range(fine.shape[1]):
            above, below = coarse[layer, y >> 1], coarse[layer, (y + 1) >> 1]
            for x in range(len(line)):
                line[x] = quarter * (above[x] + below[x])
            for x in range(fine.shape[2]):
                result[layer, y, x] = (
                    line[np.uint32(x >> 1)] + line[np.uint32((x + 1) >> 1)] + own * fine[layer, y, x]
                )
    return result
