"""Simple fillers that use what the guides do: covariates, the calendar, or the places of sites."""

import numpy as np
from scipy.linalg import eigh, qr
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ...grid.field import Array, Field
from ...grid.geometry import cell_aspect
from ...io.cf.times import elapsed
from ...io.sources.source import Cube
from ..request import Request
from ..stages.choosing import Guides, covariate_terms
from ..synthetic_gaps import are_sites
from . import baselines

_SMOOTHINGS = 10 ** np.arange(-8, 2.1, 0.5)  # of a spline, over the largest eigenvalue of its kernel
_MOST_SITES = 3000
_LEAST_DAYS = 550  # over which most months come twice


def regression_and_harmonic(stack: Field, covariates: Array, frames: Array) -> Array:
    """Each frame by least squares on `covariates` (frame or 1, y, x, ·), plus a harmonic fill of the rest."""
    fitted = np.full(stack.values.shape, np.nanmean(stack.values))
    for frame in frames[stack.observed[frames].any(axis=(1, 2))]:
        design = np.insert(covariates[frame % len(covariates)].astype(float), 0, 1, axis=-1)
        seen = stack.observed[frame]
        fitted[frame] = design @ np.linalg.lstsq(design[seen], stack.values[frame][seen], rcond=1e-6)[0]
    return fitted + baselines.by_frame(
        baselines.harmonic_fill, Field(stack.values - fitted, stack.inside), frames
    )


def monthly_mean(stack: Field, months: Array) -> Array:
    """Each cell's mean in each frame's month. Where it has none, the neighbours' or the whole year's."""
    kinds, places = np.unique(months, return_inverse=True)
    members = places == np.arange(len(kinds))[:, None]
    with np.errstate(invalid="ignore"):
        means = np.tensordot(members, np.nan_to_num(stack.values), 1) / np.tensordot(
            1.0 * members, stack.observed, 1
        )
    return baselines.by_frame(baselines.harmonic_fill, Field(means, stack.inside))[places]


def splines(sites: Array, values: Array, targets: Array) -> Array:
    """(smoothing, target): thin-plate splines through the values at `sites` (site, 2)."""
    if len(sites) < 5:
        return np.full((len(_SMOOTHINGS), len(targets)), values.mean())
    kernel, across = (
        xlogy(squares := cdist(points, sites, "sqeuclidean"), squares) for points in (sites, targets)
    )
    plane = np.insert(sites, 0, 1, axis=1)
    beyond = qr(plane)[0][:, 3:]  # what a plane cannot fit
    sizes, axes = eigh(beyond.T @ kernel @ beyond)
    axes = beyond @ axes
    bends = axes @ ((axes.T @ values)[:, None] / (sizes[:, None] + _SMOOTHINGS * sizes.max()))
    slopes = np.linalg.lstsq(plane, values[:, None] - kernel @ bends)[0]
    return (across @ bends + np.insert(targets, 0, 1, axis=1) @ slopes).T


def spline_fills(stack: Field, hidden: Array, aspect: float) -> Array:
    """(smoothing, hidden cell), each frame on its own."""
    found = []
    for frame in np.flatnonzero(hidden.any(axis=(1, 2))):
        seen = stack.observed[frame]
        values = stack.values[frame][seen] if seen.any() else np.array([np.nanmean(stack.values)])
        found.append(
            splines(np.argwhere(seen) * [aspect, 1], values, np.argwhere(hidden[frame]) * [aspect, 1])
        )
    return np.hstack(found)


def closest(fills: Array, truth: Array) -> Array:
    return fills[np.square(fills - truth).sum(axis=1).argmin()]


def guided_fills(cube: Cube, request: Request, hidden: Array, truth: Array) -> dict[str, Array]:
    """Their values at the `hidden` cells of a gappy cube, for those that apply."""
    stack, fills = Field(cube.to_numpy(), cube["inside"].to_numpy()), {}
    if terms := covariate_terms([cube], request):
        stages = Guides(request, terms, {}, False).covariates(cube)[0]
        maps = [
            stage.maps if isinstance(term, list) else stage.maps.sum(axis=-1, keepdims=True)
            for stage, term in zip(stages, terms.values(), strict=True)
        ]
        frames = max(map(len, maps))
        maps = [np.broadcast_to(own, (frames, *own.shape[1:])) for own in maps]
        fills["regression + harmonic"] = regression_and_harmonic(
            stack, np.concatenate(maps, -1), np.flatnonzero(hidden.any(axis=(1, 2)))
        )[hidden]
    if are_sites(cube) and stack.observed.sum(axis=(1, 2)).max() <= _MOST_SITES:
        fills["spline"] = closest(spline_fills(stack, hidden, cell_aspect(cube)), truth)
    if cube["time"].dtype.kind in "MO" and np.ptp(days := elapsed(cube)) > _LEAST_DAYS:
        usual = monthly_mean(stack, cube["time"].dt.month.to_numpy())
        departures = baselines.linear_in_time(Field(stack.values - usual, stack.inside), days)
        fills |= {
            "monthly mean": usual[hidden],
            "monthly mean + departures": (usual + np.nan_to_num(departures))[hidden],
        }
    return fills
