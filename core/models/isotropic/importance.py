"""Draws from a density on the unit cube by adaptive importance sampling (Cornuet and others, 2012)."""

from collections.abc import Callable
from itertools import combinations_with_replacement, product

import numpy as np
import scipy  # loads `stats` on first use

from ...grid.field import Array

_REFITS, _STEP = 2, 0.002
_LEAST_CURVATURE = 8  # no proposal need be wider than the cube
_TAILS = 5  # the proposals' degrees of freedom


def curvature(log_density: Callable[[Array], float], steps: Array) -> Array:
    """Minus the second derivatives at zero, by central differences."""
    found, axes = np.empty((len(steps), len(steps))), np.diag(steps)
    for i, j in combinations_with_replacement(range(len(steps)), 2):
        corners = (a * b * log_density(a * axes[i] + b * axes[j]) for a, b in product((1, -1), (1, -1)))
        found[i, j] = found[j, i] = -sum(corners) / (4 * steps[i] * steps[j])
    return found


def _spread(log_density: Callable[[Array], float], point: Array) -> Array:
    values, vectors = np.linalg.eigh(curvature(lambda s: log_density(point + s), np.full(len(point), _STEP)))
    return vectors / np.maximum(values, _LEAST_CURVATURE) @ vectors.T


def importance_sample(
    log_density: Callable[[Array], float], starts: list[Array], each: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points and their weights, which sum to 1. A round evaluates `each` points.

    There is one round about each of the `starts`, and the later ones are fitted to all the points so far.
    """
    points, logs, proposals = np.empty((0, len(starts[0]))), np.empty(0), []
    for start in [*starts, *[None] * _REFITS]:
        if start is not None:
            centre, spread = start, _spread(log_density, start)
        proposal = scipy.stats.multivariate_t(centre, spread, _TAILS, allow_singular=True)
        offered = proposal.rvs(50 * each, rng)
        kept = np.flatnonzero(((offered >= 0) & (offered <= 1)).all(axis=1))[:each]
        proposals.append((proposal, kept[-1] + 1))
        points = np.vstack([points, offered[kept]])
        logs = np.append(logs, [log_density(point) for point in offered[kept]])
        weights = np.exp(logs - logs.max()) / sum(count * law.pdf(points) for law, count in proposals)
        weights /= weights.sum()
        # A few heavy points must not shrink the next proposal to nothing.
        trust = 1 / (1 + 4 * np.square(weights).sum())
        centre = weights @ points
        spread = trust * (weights * (points - centre).T) @ (points - centre) + (1 - trust) * spread
    return points, weights


def along_a_line(log_density: Callable[[Array], float], peak: Array) -> tuple[Array, Array]:
    """The same where only the first coordinate is free. An even grid is then cheaper, and exact."""
    step = np.eye(len(peak))[0]
    bend = curvature(lambda shift: log_density(peak + shift[0] * step), np.array([_STEP]))[0, 0]
    low, high = np.clip(peak[0] + np.array([-5, 8]) / np.sqrt(max(bend, 1)), 0, 1)
    edges = np.linspace(low, high, 33)
    points = peak + np.outer((edges[1:] + edges[:-1]) / 2 - peak[0], step)
    return points, scipy.special.softmax([log_density(point) for point in points])
