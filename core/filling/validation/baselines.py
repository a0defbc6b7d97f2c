"""Ways to fill gaps that need no model. Each returns the values of `field.missing`, in row order."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from ...base.quiet import no_warnings
from ...grid.field import Array, Field

_MOST_FACTORISED = 20_000  # unknowns; beyond this a factorisation takes too much memory and time
MOST_BIHARMONIC = 250_000  # gaps in a frame; it is always factorised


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


def biharmonic_fill(field: Field) -> Array:
    """The surface of least curvature within the domain, held to the observed range. It carries slopes on."""
    fill, values = harmonic_fill(field), field.values.copy()
    values[field.missing] = fill
    cells = ndimage.binary_dilation(field.missing, iterations=2) & field.inside
    # Curvature counts in the gaps and beside them, where every neighbour is among `cells`.
    laplacian = _laplacian(Field(values, field.inside), cells)[0][
        ndimage.binary_dilation(field.missing)[cells]
    ]
    free = laplacian[:, field.missing[cells]]
    # The faint pull towards the harmonic filling settles a gap that no observed cell touches.
    matrix = sparse.csc_array(free.T @ free + 1e-10 * sparse.eye_array(len(fill)))
    solver = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    fill -= solver.solve(free.T @ (laplacian @ (values[cells] - np.nanmean(field.values))))
    return np.clip(fill, np.nanmin(field.values), np.nanmax(field.values))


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


def gdal_fill(field: Field, smoothing: int = 0) -> Array:
    """GDAL's `fillnodata`: inverse distances to the nearest value in each of four directions."""
    from rasterio.fill import fillnodata

    centre, spread = np.nanmean(field.values), np.nanstd(field.values) or 1.0  # it works in single precision
    standard = ((field.values - centre) / spread).astype(np.float32)
    with no_warnings():
        filled = fillnodata(standard, field.observed.astype(np.uint8), float(sum(field.shape)), smoothing)
    found = centre + spread * filled[field.missing].astype(float)
    return np.where(np.isnan(found), nearest_fill(field), found)


def by_frame(filler: Callable[[Field], Array], stack: Field, frames: Array | None = None) -> Array:
    """Fill `frames` of a stack one by one, and return it whole. An empty frame gets the stack's mean."""
    result = stack.values.copy()
    for frame in range(len(result)) if frames is None else frames:
        field = Field(stack.values[frame], stack.inside)
        result[frame][field.missing] = filler(field) if field.observed.any() else np.nanmean(stack.values)
    return result


def linear_in_time(stack: Field, times: Array) -> Array:
    """The whole stack, each cell interpolated between its own observations. NaN where it has none."""
    order = np.argsort(times)
    values, times = stack.values[order], times[order]
    steps = np.arange(len(times), dtype=np.int32)[:, None, None]
    before = np.maximum.accumulate(np.where(np.isnan(values), -1, steps))
    after = np.minimum.accumulate(np.where(np.isnan(values), len(times), steps)[::-1])[::-1]
    before, after = np.where(before < 0, after, before), np.where(after == len(times), before, after)
    before, after = (np.where(stack.observed.any(axis=0), end, 0) for end in (before, after))
    share = (times[:, None, None] - times[before]) / np.where(
        after == before, np.inf, times[after] - times[before]
    )
    first, last = np.take_along_axis(values, before, 0), np.take_along_axis(values, after, 0)
    return (first + share * (last - first))[np.argsort(order)]


def pattern_and_harmonic(stack: Field, frames: Array | None = None) -> Array:
    """The whole stack: a two-way fit of cell and frame, plus a harmonic fill of each frame's residual."""
    seen, values = stack.observed, np.nan_to_num(stack.values - (centre := np.nanmean(stack.values)))
    by_cell, in_frame = values.sum(axis=0).ravel(), values.sum(axis=(1, 2))
    counts, links = seen.sum(axis=0).ravel(), seen.reshape(len(seen), -1).astype(float)
    shares = links / np.maximum(counts, 1)
    levels = np.linalg.lstsq(
        np.diag(links.sum(axis=1)) - shares @ links.T, in_frame - shares @ by_cell, rcond=1e-9
    )[0]
    cells = np.where(counts > 0, by_cell / np.maximum(counts, 1) - levels @ shares, np.nan).reshape(
        stack.shape
    )
    pattern = centre + by_frame(harmonic_fill, Field(cells[None], stack.inside))
    return pattern + by_frame(harmonic_fill, Field(stack.values - pattern, stack.inside), frames)
