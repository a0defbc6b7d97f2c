"""Truncated normals against scipy, and the chain against rejection sampling."""

import numpy as np
import pytest
from numba import njit
from scipy import stats
from support.directional import dense_covariance

from polynya.core.gaussian.censoring import CensoredChain, truncated_normal
from polynya.core.gaussian.covariance import Component, Covariance
from polynya.core.gaussian.kriging import Conditional, Kriging, Space

INF = np.inf
# Narrow ones, wide ones about the mode, and tails, with and without a far end.
INTERVALS = [(-0.5, 1.2), (0.1, 1.9), (3, 3.3), (40, 40.001), (-INF, INF), (-1, 2), (0.2, INF), (0, 2.5)]
INTERVALS += [(0.3, INF), (1, 2.1), (6, INF), (30, 30.2)]


@njit
def many(low, high, count, rng):
    return np.array([truncated_normal(low, high, rng) for _ in range(count)])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("interval", INTERVALS, ids=str)
def test_truncated_normals_follow_their_law(interval, sign):
    low, high = sorted(float(sign * end) for end in interval)
    draws = many(low, high, 20_000, np.random.default_rng(0))
    assert low <= draws.min() and draws.max() <= high
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 1e-3


def summaries(draws):
    return np.column_stack([draws, draws**2, draws.mean(axis=1), draws.mean(axis=1) ** 2])


@pytest.mark.parametrize("sides", ["floor", "ceiling", "both"])
def test_the_chain_matches_rejection_sampling(sides):
    covariance, shape = Covariance((Component(1, 2.5, 1.2, 0.3, 0.5),), 0.02), (4, 7)
    columns, rng = np.indices((1, *shape))[2], np.random.default_rng(1)
    censored = (columns < 2) | (columns > 4)
    values = np.where(columns == 3, [[0.3], [0.1], [-0.1], [0.0]], np.nan)
    kriging = Kriging(covariance, Space(np.ones(shape, bool), np.zeros(1)))
    law, count = Conditional.of(kriging, values, censored, np.isnan(values) & ~censored), censored.sum()
    west = law.cells[:count] % 7 < 2
    below = {"floor": west | True, "ceiling": west & False, "both": west}[sides]
    low, high = np.where(below, -INF, -0.1), np.where(below, 0.2, INF)

    dense, known = dense_covariance(covariance, shape), np.flatnonzero(~np.isnan(values))
    noisy = dense + np.diag(0.02 * (censored | (columns == 3)).ravel())
    weights = np.linalg.solve(noisy[np.ix_(known, known)], noisy[np.ix_(known, law.cells)])
    spread = noisy[np.ix_(law.cells, law.cells)] - noisy[np.ix_(law.cells, known)] @ weights
    free = rng.multivariate_normal(values.ravel()[known] @ weights, spread, 200_000)
    exact = summaries(free[((low < free[:, :count]) & (free[:, :count] < high)).all(axis=1)])

    chain = CensoredChain(law, np.sqrt(law.variance), low, high, np.zeros(count), censored.shape)
    chain.advance(20, rng)
    shocks = np.sqrt(law.variance)[:, None] * rng.standard_normal((len(law.cells), 8000))
    shocks[:count] = np.transpose([chain.advance(1, rng).copy() for _ in range(8000)])
    assert ((low[:, None] <= shocks[:count]) & (shocks[:count] <= high[:, None])).all()
    batches = summaries(law.propagate(shocks, count).T).reshape(40, 200, -1).mean(axis=1)
    error = np.hypot(batches.std(axis=0) / np.sqrt(40), exact.std(axis=0) / np.sqrt(len(exact)))
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - exact.mean(axis=0)), 4.5 * error)
    # The bounds matter: draws that ignore them fail the same comparison.
    assert (np.abs(summaries(free).mean(axis=0) - exact.mean(axis=0)) > 20 * error).any()
