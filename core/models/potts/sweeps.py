"""Gibbs and Swendsen-Wang sweeps for the Potts model.

Labels live in a flat int8 array with a border one cell wide. The border and land hold -1, which agrees with
nothing, so no kernel tests for edges.
"""

import numpy as np
from numba import njit

from ...grid.field import Array


def bordered(grid: Array, fill: int = 0) -> Array:
    return np.pad(grid, 1, constant_values=fill).ravel()


@njit(cache=True, nogil=True)
def gibbs(
    labels: Array, width: int, cells: Array, likelihood: Array, beta: float, rng: np.random.Generator
) -> None:
    """Redraw each of `cells` in turn. `likelihood` is (cell, label), or a single row for them all."""
    q = likelihood.shape[1]
    boost, cumulative = np.exp(beta * np.arange(5)), np.empty(q)
    shared = len(likelihood) == 1
    for i in range(len(cells)):
        cell = cells[i]
        up, down, left, right = labels[cell - width], labels[cell + width], labels[cell - 1], labels[cell + 1]
        total = 0.0
        for k in range(q):
            agreeing = np.int64(up == k) + np.int64(down == k) + np.int64(left == k) + np.int64(right == k)
            total += boost[agreeing] * likelihood[0 if shared else i, k]
            cumulative[k] = total
        level, label = rng.random() * total, 0
        for k in range(q - 1):
            label += cumulative[k] <= level
        labels[cell] = label


@njit(cache=True, nogil=True, inline="always")
def _root(parent: Array, cell: int) -> int:
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell


@njit(cache=True, nogil=True)
def swendsen_wang(
    labels: Array,
    width: int,
    cells: Array,
    parent: Array,
    q: int,
    beta: float,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Relabel whole clusters of `cells` (rising). A cluster bonded to any other cell keeps its label.

    `parent` is scratch space from `forest`: other cells point at cell 0, the root of all frozen clusters.
    """
    # One random number decides a cell's four bonds, 13 bits each.
    threshold = int((1 - np.exp(-beta)) * 8192 + 0.5)
    for _ in range(sweeps):
        for cell in cells:
            parent[cell] = cell
        for cell in cells:
            bits, label, root = np.int64(rng.random() * 2.0**52), labels[cell], int(cell)
            for other in (cell - 1, cell - width):
                if labels[other] == label and bits & 8191 < threshold:
                    found = _root(parent, other)
                    parent[max(found, root)] = min(found, root)
                    root = min(found, root)
                bits >>= 13
            for other in (cell + 1, cell + width):
                # A later cell that is swept decides this bond itself; it still is its own parent.
                if parent[other] == 0 and labels[other] == label and bits & 8191 < threshold:
                    parent[root] = 0
                    root = 0
                bits >>= 13
        for cell in cells:
            root = parent[parent[cell]]  # parents come first, so theirs are roots by now
            parent[cell] = root
            if root == cell:
                labels[cell] = int(rng.random() * q)
            elif root != 0:
                labels[cell] = labels[root]


def forest(labels: Array) -> Array:
    return np.zeros(len(labels), np.int64)


@njit(cache=True, nogil=True)
def agreeing_pairs(labels: Array, width: int) -> int:
    count = 0
    here, right, below = labels[:-width], labels[1:], labels[width:]
    for cell in range(len(here)):
        count += (here[cell] >= 0) * (
            np.int32(here[cell] == right[cell]) + np.int32(here[cell] == below[cell])
        )
    return count


@njit(cache=True, nogil=True)
def advance(
    chains: Array,
    width: int,
    gap: Array,
    parent: Array,
    uncertain: Array,
    likelihood: Array,
    near: int,
    beta: float,
    sweeps: int,
    full_every: int,
    m: int,
    rng: np.random.Generator,
) -> Array:
    """Return m states (m, cell), taken from the `chains` in turn with `sweeps` over the `gap` before each.

    `uncertain` lists the observed cells whose label is unknown, the `near` ones beside a gap first. The
    rest barely affect the gap, and are visited before every `full_every`-th state of a chain.
    """
    q = likelihood.shape[1]
    flat, states = np.ones((1, q)), np.empty((m, chains.shape[1]), np.int8)
    for j in range(m):
        turn, chain = divmod(j, len(chains))
        labels = chains[chain]
        visited = len(uncertain) if turn % full_every == 0 else near
        gibbs(labels, width, uncertain[:visited], likelihood, beta, rng)
        gibbs(labels, width, gap, flat, beta, rng)
        for _ in range(sweeps):
            swendsen_wang(labels, width, gap, parent, q, beta, 1, rng)
            gibbs(labels, width, gap, flat, beta, rng)
        state = states[j]
        for cell in range(len(labels)):
            state[cell] = labels[cell]
    return states


@njit(cache=True, nogil=True)
def gap_labels(states: Array, gap: Array, q: int) -> tuple[Array, Array]:
    """The labels (state, gap cell), and how many gap cells carry each (state, label)."""
    labels, tally = np.empty((len(states), len(gap)), np.int8), np.zeros((len(states), q), np.int64)
    for j in range(len(states)):
        for i in range(len(gap)):
            labels[j, i] = states[j, gap[i]]
            tally[j, labels[j, i]] += 1
    return labels, tally
