"""Two ways to fill gaps that need no model. Each returns the values of `field.missing`, in row order."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..grid.field import Array, Field

_MOST_FACTORISED = 20_000  # unknowns; beyond this a factorisation takes too much memory and time


def nearest_fill(field: Field) -> Array:
    rows, columns = ndimage.distance_transform_edt(
        ~field.observed, return_distances=False, return_indices=True
    )
    return field.values[rows[field.missing], columns[field.missing]]


def harmonic_fill(field: Field, checkpoint: Callable[[], object] = lambda: None) -> Array:
    """Each gap cell is the mean of its neighbours inside the domain: Laplace's equation.

    A gap that land cuts off from every observed cell takes the nearest observed value.
    """
    pieces, _ = ndimage.label(field.missing)
    touching = np.unique(pieces[field.missing & ndimage.binary_dilation(field.observed)])
    unknown = np.isin(pieces, touching)
    fill = nearest_fill(field)
    if unknown.any():
        # About the mean, so that the tolerance does not depend on the data's origin.
        centre = np.nanmean(field.values)
        matrix, load = _laplacian(Field(field.values - centre, field.inside), unknown)
        cycle = LinearOperator(matrix.shape, _multigrid(matrix, *np.nonzero(unknown)), dtype=float)
        solution, _ = cg(matrix, load, rtol=1e-9, M=cycle, callback=lambda _: checkpoint())
        fill[unknown[field.missing]] = centre + solution
    return fill


def _laplacian(field: Field, unknown: Array) -> tuple[sparse.csr_array, Array]:
    count = int(unknown.sum())
    number: Array = np.full(field.shape, -1, np.int32)
    number[unknown] = np.arange(count)
    number, inside = np.pad(number, 1, constant_values=-1).ravel(), np.pad(field.inside, 1).ravel()
    values, width = np.pad(np.nan_to_num(field.values), 1).ravel(), field.shape[1] + 2
    cells = np.flatnonzero(number >= 0)
    degree, load, links = np.zeros(count), np.zeros(count), sparse.csr_array((count, count))
    for step in (-width, -1, 1, width):
        degree += inside[cells + step]
        load += values[cells + step]
        other = number[cells + step]
        linked = np.flatnonzero(other >= 0)
        links += sparse.csr_array((np.ones(len(linked)), (linked, other[linked])), links.shape)
    return sparse.csr_array(sparse.diags_array(degree) - links), load


def _multigrid(matrix: sparse.csr_array, rows: Array, columns: Array) -> Callable[[Array], Array]:
    """An approximate inverse: smooth, correct on cells merged two by two, and smooth again."""
    if len(rows) <= _MOST_FACTORISED:
        return splu(sparse.csc_array(matrix)).solve
    width = columns.max() // 2 + 1
    merged, parent = np.unique(rows // 2 * width + columns // 2, return_inverse=True)
    spread = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), parent)))
    coarse = _multigrid(sparse.csr_array(spread.T @ matrix @ spread), *np.divmod(merged, width))
    damping = 0.8 / matrix.diagonal()

    def cycle(load: Array) -> Array:
        guess = damping * load
        # Piecewise constant corrections fall short by about half.
        guess += 1.8 * coarse(np.bincount(parent, load - matrix @ guess))[parent]
        return guess + damping * (load - matrix @ guess)

    return cycle
