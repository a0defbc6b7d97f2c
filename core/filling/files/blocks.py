"""Weighted sums of every simulation: over regions, or over blocks from which any region is put together."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...grid.field import Array, Window

_MOST_SUMS = 6_000_000


def summing(weights: sparse.csr_array, gaps: Array) -> sparse.csc_array:
    """From `weights` (region, cell) and `gaps` (frame, y, x), a matrix (frame and region, gap)."""
    by_cell = sparse.csc_array(weights)
    parts = [by_cell[:, np.flatnonzero(cells)] for cells in gaps]
    rows = np.concatenate([part.indices.astype(int) + at * weights.shape[0] for at, part in enumerate(parts)])
    starts = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]).cumsum()
    shape = len(gaps) * weights.shape[0], len(starts) - 1
    return sparse.csc_array((np.concatenate([part.data for part in parts]), rows, starts), shape)


def sums_of(matrix: sparse.csc_array, draws: Array) -> Array:
    """(draw, row of the matrix). Gaps that were left empty add nothing."""
    sums = matrix @ draws.T
    return (matrix @ np.nan_to_num(draws.T) if np.isnan(sums).any() else sums).T


@dataclass(frozen=True)
class Blocks:
    """Squares of `side` cells on a grid of `shape`."""

    shape: tuple[int, ...]
    side: int

    @classmethod
    def smallest(cls, shape: tuple[int, ...], frames: int, gaps: int, simulations: int) -> "Blocks":
        """Single cells if there are few gaps. Only blocks that hold a gap take room."""
        if gaps * simulations <= _MOST_SUMS:
            return cls(shape, 1)
        return cls(shape, int(np.ceil(np.sqrt(np.prod(shape) * frames * simulations / _MOST_SUMS))))

    def numbers(self) -> Array:
        rows, columns = np.ogrid[: self.shape[0], : self.shape[1]]
        return rows // self.side * self.shape[1] + columns // self.side

    def around(self, window: Window) -> Window:
        """The smallest box of whole blocks that holds `window`."""
        rows, columns = (
            slice(part.start // self.side * self.side, min(-(-part.stop // self.side) * self.side, size))
            for part, size in zip(window, self.shape, strict=True)
        )
        return rows, columns

    def summing(self, gaps: Array, weights: Array) -> tuple[Array, Array, sparse.csc_array]:
        """The frames and numbers of the blocks that hold `gaps`, and a matrix that sums over each."""
        numbers = self.numbers().ravel()
        regions = sparse.csr_array((weights.ravel(), (numbers, np.arange(numbers.size))), (numbers.size,) * 2)
        matrix = summing(regions, gaps)
        used, rows = np.unique(matrix.indices, return_inverse=True)
        matrix = sparse.csc_array((matrix.data, rows, matrix.indptr), (len(used), matrix.shape[1]))
        return *np.divmod(used, numbers.size), matrix
