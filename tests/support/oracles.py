"""Exact answers, written without the engine, and the check that compares draws with them."""

from itertools import product

import numpy as np
from scipy.special import gamma, kv


def assert_mean(draws, expected, errors=4.5, batches=None):
    """Each column's mean lies within `errors` standard errors. A Markov chain needs `batches`."""
    draws = np.asarray(draws, dtype=float)
    if batches:
        draws = draws.reshape(batches, -1, *draws.shape[1:]).mean(axis=1)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    distance = np.abs(draws.mean(axis=0) - expected) / (error + 1e-9)
    assert distance.max() < errors, f"{distance.max():.1f} standard errors out"


def assert_moments(draws, mean, covariance):
    assert_mean(draws, mean)
    centred = draws - mean
    assert_mean(centred[:, :, None] * centred[:, None, :], covariance)


def matern_covariance(cells, rho, nu, sigma=1.0, tau=0.0):
    """Between the true cells of a boolean grid, in row order. `rho` is in cells."""
    points = np.argwhere(cells)
    squared, index = np.unique(((points[:, None] - points) ** 2).sum(axis=-1), return_inverse=True)
    x = np.sqrt(squared[1:]) / rho
    correlation = np.concatenate([[1], 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)])
    return sigma**2 * correlation[index].reshape(len(points), -1) + tau**2 * np.eye(len(points))


def krige(covariance, values):
    """The mean and covariance of the NaN entries of a zero-mean vector, given the others."""
    gap = np.isnan(values)
    cross = covariance[~gap][:, gap]
    weights = np.linalg.solve(covariance[~gap][:, ~gap], cross)
    return values[~gap] @ weights, covariance[gap][:, gap] - cross.T @ weights


def neighbour_agreement(labels):
    """(field, pair): whether each pair of neighbours agrees. Land is -1, and agrees with nothing."""
    pairs = (labels[:, 1:], labels[:, :-1]), (labels[:, :, 1:], labels[:, :, :-1])
    return np.hstack([((a == b) & (a >= 0)).reshape(len(labels), -1) for a, b in pairs])


def enumerate_potts(inside, beta, likelihood):
    """Every possible labelling (state, y, x) and its probability. `likelihood` is (inside cell, label)."""
    states = np.array(list(product(*map(np.flatnonzero, likelihood))))
    labels = np.full((len(states), *inside.shape), -1)
    labels[:, inside] = states
    weights = np.exp(beta * neighbour_agreement(labels).sum(axis=1))
    weights *= likelihood[np.arange(len(likelihood)), states].prod(axis=1)
    return labels, weights / weights.sum()
