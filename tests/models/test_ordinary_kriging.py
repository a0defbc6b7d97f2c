import numpy as np
from scipy.spatial.distance import cdist

from polynya.core.gaussian.covariance import matern_correlation
from polynya.core.grid.field import Field
from polynya.core.models.registry import MODELS


def test_matern_fills_with_the_ordinary_kriging_covariance():
    model, theta, n = MODELS["matern"], np.array([3.0, 2.0, 2.0, 0.8, 0.2]), 200_000
    rng, inside = np.random.default_rng(0), np.ones((5, 5), bool)
    field = Field(model._fields(theta, inside, 1, rng)[0], inside).hide(np.indices((5, 5)).sum(axis=0) > 1)
    sites, seen = np.argwhere(inside), field.observed.ravel()
    covariance = 4 * matern_correlation(cdist(sites, sites), 2.0, 0.8) + 0.04 * np.eye(25)
    inverse, across = np.linalg.inv(covariance[seen][:, seen]), covariance[~seen][:, seen]
    simple, reliance = covariance[~seen][:, ~seen] - across @ inverse @ across.T, 1 - across @ inverse.sum(1)
    ordinary = simple + np.outer(reliance, reliance) / inverse.sum()

    sampler = model.condition(field, rng)
    sampler.settle(theta)
    found = np.cov(sampler.draw(theta, n).T)
    error = np.sqrt((np.outer(np.diag(ordinary), np.diag(ordinary)) + ordinary**2) / n)
    assert (np.abs(found - ordinary) < 4.5 * error).all()
    assert (np.abs(found - simple) > 20 * error).any()
