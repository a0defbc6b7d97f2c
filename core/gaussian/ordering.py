"""The order in which cells are simulated.

Halving a lattice again and again, centres before edges, is the maxmin order of a full grid.
"""

import numpy as np

from ..grid.field import Array


def coarse_to_fine(cells: Array) -> tuple[Array, Array]:
    """The flat indices of `cells` (..., y, x) in order, and the level of each: its stride is 2**level."""
    height, width = cells.shape[-2:]
    rows, columns = np.ogrid[:height, :width]
    bits = rows | columns | (1 << int(max(height, width)).bit_length())
    level = np.log2(bits & -bits).astype(np.int8)
    key = np.broadcast_to(2 * level + ((rows & columns) >> level & 1).astype(np.int8), cells.shape)[cells]
    order = np.argsort(-key, kind="stable")
    return np.flatnonzero(cells)[order].astype(np.int32), key[order] // 2
