"""Means of the known cells over wide surroundings, kept up to date as cells are drawn.

Thirty noisy neighbours cannot keep a wide gap smooth. A cell is shared out to the four nodes around it, on
each of a few coarse lattices, and a mean is read back from those four. So it costs the same at any width.
"""

import numpy as np
from numba import njit

from ...grid.field import Array, Shape

SPACINGS = (4, 8, 16, 64)
WIDE = len(SPACINGS)


@njit(cache=True, nogil=True, error_model="numpy")
def find_nodes(cell: int, shape: Shape, nodes: Array, shares: Array) -> int:
    """Set the nodes (lattice, 4) around a flat `cell`, and their shares. Return the number of nodes."""
    row, column, first = cell // shape[1], cell % shape[1], 0
    for lattice in range(WIDE):
        step = 1 / SPACINGS[lattice]
        y, x, columns = int(row * step), int(column * step), int(shape[1] * step) + 2
        down, right = row * step - y, column * step - x
        for corner in range(4):
            dy, dx = corner // 2, corner % 2
            nodes[lattice, corner] = first + (y + dy) * columns + x + dx
            shares[lattice, corner] = (down if dy else 1 - down) * (right if dx else 1 - right)
        first += (int(shape[0] * step) + 2) * columns
    return first


@njit(cache=True, nogil=True, fastmath=True)
def running_sums(known: Array, given: Array, order: Array, later: Array, shape: Shape) -> tuple[Array, Array]:
    """Share out the `given` values (cell, lane) of the `known` cells, then the `later` ones in `order`.

    Return the sums at the nodes (node, lane), and those that each later cell met (cell, lattice, lane).
    """
    nodes, shares, lanes = np.empty((WIDE, 4), np.int64), np.empty((WIDE, 4), np.float32), given.shape[1]
    sums = np.zeros((find_nodes(0, shape, nodes, shares), lanes), np.float32)
    met = np.zeros((len(order), WIDE, lanes), np.float32)
    for k in range(-len(known), len(order)):
        find_nodes(known[k] if k < 0 else order[k], shape, nodes, shares)
        values = given[k] if k < 0 else later[k]
        for lattice in range(WIDE):
            for corner in range(4):
                node, share = nodes[lattice, corner], shares[lattice, corner]
                for lane in range(lanes if k >= 0 else 0):
                    met[k, lattice, lane] += share * sums[node, lane]
                for lane in range(lanes):
                    sums[node, lane] += share * values[lane]
    return sums, met
