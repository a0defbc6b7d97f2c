"""Cells at a physical bound, whose latent values lie somewhere beyond it."""

import numpy as np
from numba import njit
from scipy import ndimage, sparse

from ..grid.field import Array
from .kriging import Conditional

_BUMPS = (4, 16, 8, 32, 2)  # cells between the centres of neighbouring bumps
_MOST_BUMPED = 750_000  # cells times widths of bump, which take the memory. The first widths are kept.


def relevant(censored: Array, gaps: Array) -> Array:
    """The censored cells (y, x) to simulate: all beside a gap, and ever fewer further off."""
    rows, columns = np.ogrid[: gaps.shape[0], : gaps.shape[1]]
    distance = ndimage.distance_transform_edt(~gaps)
    stride = np.select([distance <= 2, distance <= 6, distance <= 16], [1, 2, 4], 0)
    return censored & gaps.any() & (stride > 0) & ((rows | columns) & (stride - 1) == 0)


class CensoredChain:
    """A Markov chain on the first cells of a `Conditional`, each held between `low` and `high`.

    Single cells barely move in a smooth field, so it also moves along bumps of many widths. Every move is
    drawn from its exact conditional law, a truncated normal.
    """

    def __init__(
        self,
        law: Conditional,
        deviation: Array,
        low: Array,
        high: Array,
        start: Array,
        shape: tuple[int, ...],
    ) -> None:
        count, end = len(start), law.starts[len(start)]
        self.low, self.high, self.state = low, high, np.clip(start, low, high).astype(float)
        earlier = sparse.csr_array(
            (law.weights[:end], law.earlier[:end], law.starts[: count + 1]), (count, count)
        )
        whiten = sparse.diags_array(1 / deviation[:count]) @ (sparse.eye_array(count) - earlier)
        self.innovations = whiten @ self.state - law.offset[:count] / deviation[:count]
        moves = _moves(*np.unravel_index(law.cells[:count], shape))
        self.moves, self.effects = (
            (matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data.astype(float))
            for matrix in (moves, sparse.csc_array(whiten @ moves))
        )

    def advance(self, sweeps: int, rng: np.random.Generator) -> Array:
        _sweep(self.state, self.innovations, self.low, self.high, *self.moves, *self.effects, sweeps, rng)
        return self.state


def _moves(frames: Array, rows: Array, columns: Array) -> sparse.csc_array:
    """(cell, move): quadratic B-splines on ever finer lattices within each frame, then single cells."""
    count, blocks = len(rows), []
    for spacing in sorted(_BUMPS[: _MOST_BUMPED // count], reverse=True):
        knots, heights = [], []
        for place in (rows, columns):
            knot, part = np.divmod(place + 0.5, spacing)
            part = part / spacing
            knots.append(knot.astype(np.int64)[:, None] + np.arange(3))
            heights.append(np.stack([(1 - part) ** 2 / 2, 0.5 + part * (1 - part), part**2 / 2], -1))
        size = max(knot.max() for knot in knots) + 1
        names = (frames[:, None, None] * size + knots[0][:, :, None]) * size + knots[1][:, None]
        _, bump, cells = np.unique(names, return_inverse=True, return_counts=True)
        values = (heights[0][:, :, None] * heights[1][:, None]).ravel()
        block = sparse.csr_array((values, bump.ravel(), 9 * np.arange(count + 1))).tocsc()
        blocks.append(block[:, cells > 4])
    return sparse.hstack([*blocks, sparse.eye_array(count, format="csc")], format="csc")


@njit(cache=True, nogil=True)
def truncated_normal(low: float, high: float, rng: np.random.Generator) -> float:
    """A standard normal between the bounds, by the rejection samplers of Robert (1995)."""
    sign = 1.0
    if high <= 0:
        sign, low, high = -1.0, -high, -low
    closest = max(low, 0.0)
    if (high - low) * max(closest, 0.5) < 1:
        while True:
            value = low + (high - low) * rng.random()
            if 2 * rng.standard_exponential() >= value * value - closest * closest:
                return sign * value
    while low < 0.3:
        value = rng.standard_normal()
        if low <= value <= high:
            return sign * value
    rate = (low + np.sqrt(low * low + 4)) / 2
    while True:
        value = low + rng.standard_exponential() / rate
        if value <= high and 2 * rng.standard_exponential() >= (value - rate) ** 2:
            return sign * value


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})
def _sweep(
    state: Array, innovations: Array, low: Array, high: Array,
    move_starts: Array, cells: Array, heights: Array,
    effect_starts: Array, touched: Array, effects: Array, sweeps: int, rng: np.random.Generator,
) -> None:  # fmt: skip
    for _ in range(sweeps):
        for move in range(len(move_starts) - 1):
            least, most, pull, precision = -np.inf, np.inf, 0.0, 0.0
            for k in range(move_starts[move], move_starts[move + 1]):
                cell, inverse = cells[k], 1 / heights[k]
                least = max(least, (low[cell] - state[cell]) * inverse)
                most = min(most, (high[cell] - state[cell]) * inverse)
            if most <= least:
                continue
            for k in range(effect_starts[move], effect_starts[move + 1]):
                pull += effects[k] * innovations[touched[k]]
                precision += effects[k] * effects[k]
            centre, root = -pull / precision, np.sqrt(precision)
            step = centre + truncated_normal((least - centre) * root, (most - centre) * root, rng) / root
            for k in range(move_starts[move], move_starts[move + 1]):
                state[cells[k]] += step * heights[k]
            for k in range(effect_starts[move], effect_starts[move + 1]):
                innovations[touched[k]] += step * effects[k]
