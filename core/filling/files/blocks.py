"""Sums of every simulation over small blocks, from which any box's mean gets its interval afterwards."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from ...base.errors import InputError
from ...grid.field import Array
from ...grid.geometry import cell_areas

Window = tuple[slice, slice]

_MOST_SUMS = 6_000_000


def weights_of(data: xr.DataArray) -> Array:
    """Each cell's share in a mean: its area where that is known, and 0 outside the domain."""
    weights = np.ones(data["inside"].shape)
    with suppress(InputError):
        weights = np.nan_to_num(cell_areas(data))
    return weights * data["inside"].to_numpy()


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

    def summing(self, gaps: Array, weights: Array) -> tuple[list[Array], sparse.csr_array]:
        """For each frame the blocks that hold `gaps`, and a matrix (block, gap) that sums over them."""
        numbers, found, parts = self.numbers(), [], []
        for cells in gaps:
            own, rows = np.unique(numbers[cells], return_inverse=True)
            found.append(own)
            parts.append(
                sparse.coo_array((weights[cells], (rows, np.arange(len(rows)))), (len(own), len(rows)))
            )
        return found, sparse.csr_array(sparse.block_diag(parts))
