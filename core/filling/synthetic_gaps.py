"""Made-up gaps that are shaped like the real ones, for hiding observed cells."""

import numpy as np
import xarray as xr

from ..grid.field import Array
from ..grid.masks import gap_mask

_LEAST, _MOST = 0.18, 0.33  # shares of the eligible cells
_MOST_COPIES = 12
_SPARSE = 0.05  # of the domain
_LASTING = 0.4  # the share of gaps that no frame sees into, above which their copies must last too


def are_sites(cube: xr.DataArray) -> bool:
    """Whether the data are stations: said to be, or a few lone cells that are the same at every date."""
    if "sites" in cube.attrs:
        return True
    observed = cube.notnull().to_numpy().reshape(-1, *cube.shape[-2:])
    ever = np.asarray(observed.any(axis=0))
    if not 0 < ever.sum() < _SPARSE * cube["inside"].to_numpy().sum():
        return False
    return bool((ever[1:] & ever[:-1]).sum() + (ever[:, 1:] & ever[:, :-1]).sum() < 0.3 * ever.sum())


def site_folds(observed: Array, folds: int, rng: np.random.Generator) -> list[Array]:
    """Each hides its own share of the sites, at all dates. A site's other dates would give it away."""
    sites = rng.permutation(np.flatnonzero(observed.any(axis=0)))
    cells = np.arange(observed[0].size).reshape(observed.shape[1:])
    return [observed & np.isin(cells, own) for own in np.array_split(sites, min(folds, len(sites)))]


def synthetic_gaps(observed: Array, gaps: Array, eligible: Array, rng: np.random.Generator) -> Array:
    """The observed cells (frame, y, x) under copies of `gaps`, mirrored and moved onto `eligible` cells.

    All frames move together, so a gap that lasts makes a copy that lasts. Without real gaps it uses clouds.
    """
    shape, frames = observed.shape[1:], np.flatnonzero(eligible.any(axis=(1, 2)))
    if not gaps[frames].any() and not (gaps.any(axis=(1, 2)).sum() > 0 and len(frames) > 1):
        gaps = np.array([gap_mask("clouds", shape, rng, 0.25) for _ in observed])
    hidden, total = np.zeros_like(observed), eligible.sum()
    targets = np.flatnonzero(eligible)
    edge = np.ones(shape, bool)
    edge[1:-1, 1:-1] = False
    # A gap at the image's edge is filled from one side only. Mirrored but not moved, its copy is too.
    if len(gaps) == 1 and gaps[0, edge].any() and rng.random() < 0.7:
        hidden |= np.flip(gaps, [(1,), (2,), (1, 2)][rng.integers(3)]) & observed
    for _ in range(_MOST_COPIES):
        if (hidden & eligible).sum() >= _LEAST * total:
            break
        # A half turn keeps the direction of stripes and swaths, which a mirror would not.
        copy = gaps[:, ::-1, ::-1] if rng.random() < 0.5 else gaps
        if len(frames) > len(observed) / 2 or (len(frames) > 1 and not observed.any(axis=(1, 2)).all()):
            copy = np.roll(copy, rng.integers(len(observed)), 0)
        sources = np.flatnonzero(copy[frames].any(axis=0) if copy[frames].any() else copy.any(axis=0))
        source = np.unravel_index(rng.choice(sources), shape)
        target = np.unravel_index(rng.choice(targets), observed.shape)[1:]
        hidden |= np.roll(copy, np.subtract(target, source), (1, 2)) & observed
    if not (hidden & eligible).any():
        hidden.ravel()[rng.choice(targets, 1 + total // 5, replace=False)] = True
    lasting = gaps.all(axis=0).sum() * len(gaps) > _LASTING * gaps.sum()
    return _thinned(hidden, eligible, lasting, rng)


def _thinned(hidden: Array, eligible: Array, lasting: bool, rng: np.random.Generator) -> Array:
    """Hide no more than a third, so that what is left is nearly as good a guide as the real data are."""
    counts, allowed = (hidden & eligible).sum(axis=(1, 2)), _MOST * eligible.sum()
    # To spare some frames would show what a lasting gap hides.
    if not lasting and len(hidden) > 3 and (counts > 0).sum() > 3:
        # An outage of several frames is spared or hidden as one.
        empty = (counts > 0) & (counts == eligible.sum(axis=(1, 2)))
        runs = np.cumsum(~(empty & np.append(False, empty[:-1]))) - 1
        sizes = np.bincount(runs, counts)
        order = rng.permutation(np.flatnonzero(sizes))
        hidden[np.isin(runs, order[1:][np.cumsum(sizes[order])[1:] > 0.6 * allowed])] = False
    if (hiding := (hidden & eligible).sum()) > allowed:
        among = np.asarray((hidden & eligible).any(axis=0))
        hidden &= gap_mask("clouds", hidden.shape[1:], rng, allowed / hiding, among)
    return hidden
