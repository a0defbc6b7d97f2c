"""Picks the cells that each is conditioned on, by geometry alone.

Cells whose neighbours lie at the same offsets, and are known alike, share a *pattern* and its factorisation.
"""

import numpy as np
from numba import njit

from ..grid.field import Array

NEIGHBOURS = 30
_CLOSE = 18  # how many of them may come from lattices finer than the cell's own
_REACH = 7  # lattice steps searched on each lattice

_steps = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1).T
_steps = _steps[np.argsort((_steps**2).sum(axis=1), kind="stable")]
_SPIRAL = np.ascontiguousarray(_steps[(_steps**2).sum(axis=1) <= _REACH**2])


@njit(cache=True, nogil=True, inline="always")
def _gather(known: Array, row: int, column: int, stride: int, found: Array, count: int, quota: int) -> int:
    """Add the nearest known cells of one lattice to the `count` in `found`, up to `quota` in all."""
    height, width = known.shape
    base_row = (row + stride // 2) // stride * stride
    base_column = (column + stride // 2) // stride * stride
    earlier = count
    for step in range(len(_SPIRAL)):
        if count >= quota:
            break
        y, x = base_row + stride * _SPIRAL[step, 0], base_column + stride * _SPIRAL[step, 1]
        if y < 0 or y >= height or x < 0 or x >= width or not known[y, x]:
            continue
        new = True
        for k in range(earlier):
            new &= found[k, 0] != y - row or found[k, 1] != x - column
        if new:
            found[count, 0], found[count, 1] = y - row, x - column
            count += 1
    return count


@njit(cache=True, nogil=True)
def _choose(known: Array, row: int, column: int, level: int, found: Array) -> int:
    """Fill `found` with offsets to known cells: a few on each finer lattice, the rest on the cell's own.

    The nearest 30 would all lie on one shore of a wide gap, and say nothing of the other.
    """
    count, lattice = 0, 0
    while count < NEIGHBOURS and (1 << lattice) <= max(known.shape):
        quota = min(count + (_CLOSE + level - 1) // level, _CLOSE + 4) if lattice < level else NEIGHBOURS
        count = _gather(known, row, column, 1 << lattice, found, count, quota)
        lattice += 1
    # Coarse lattices hold few cells, so the finer ones take up the places that are left.
    for finer in range(level):
        count = _gather(known, row, column, 1 << finer, found, count, NEIGHBOURS)
    return count


@njit(cache=True, nogil=True)
def find_patterns(known: Array, order: Array, level: Array) -> tuple[Array, Array, Array]:
    """Return each ordered cell's pattern, the patterns' offsets (pattern, 30, 2), padded with (0, 0), and
    which of those (pattern, 30) point at cells that were `known` from the start.
    """
    placed = known.copy()
    offsets = np.empty((len(order), NEIGHBOURS, 2), np.int32)
    given = np.empty((len(order), NEIGHBOURS), np.bool_)
    pattern = np.empty(len(order), np.int32)
    seen = {np.uint64(0): -1}
    total = 0
    for i in range(len(order)):
        row, column = divmod(order[i], known.shape[1])
        found = offsets[total]
        found[_choose(placed, row, column, int(level[i]), found) :] = 0
        key = np.uint64(1)
        for k in range(NEIGHBOURS):
            given[total, k] = known[row + found[k, 0], column + found[k, 1]]
            code = 2 * (found[k, 0] * 4194304 + found[k, 1]) + given[total, k]
            key = (key ^ np.uint64(code)) * np.uint64(0x9E3779B97F4A7C15)
            key ^= key >> np.uint64(29)
        if key not in seen:
            seen[key] = total
            total += 1
        pattern[i] = seen[key]
        placed[row, column] = True
    return pattern, offsets[:total], given[:total]


def squared_lags(offsets: Array) -> Array:
    """Every squared distance that occurs within a pattern, rising."""
    # A long thin grid has few lags but huge ones, so only the short ones get a table.
    short = np.zeros(min(8 * int(np.abs(offsets).max(initial=0)) ** 2 + 1, 1 << 16), bool)
    long = _mark_lags(offsets, short)
    return np.union1d(np.flatnonzero(short), list(long))


@njit(cache=True, nogil=True)
def _mark_lags(offsets: Array, short: Array) -> set[int]:
    """Returns those that are too long for the table."""
    long = {0}
    for found in offsets:
        for i in range(NEIGHBOURS + 1):
            y, x = (found[i, 0], found[i, 1]) if i < NEIGHBOURS else (0, 0)
            for j in range(i):
                lag = (y - found[j, 0]) ** 2 + (x - found[j, 1]) ** 2
                if lag < len(short):
                    short[lag] = True
                else:
                    long.add(lag)
    return long
