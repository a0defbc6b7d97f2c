"""The GIG law and the generalised hyperbolic model against SciPy, quadrature and dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp
from support.oracles import assert_mean, krige, matern_covariance

from polynya.core.grid.field import Field
from polynya.core.models.gh.gig import log_bessel_k, sample_gig
from polynya.core.models.registry import MODELS

GH = MODELS["gh"]
THETA = np.array([0.3, 0.9, -0.4, 0.2, 1.3])
INSIDE = np.array([[1, 1, 1], [1, 1, 0]], bool)
COVARIANCE = matern_covariance(INSIDE, 15 * THETA[3], THETA[4])
MIXING = stats.geninvgauss(THETA[2], THETA[1])
LOGS, STEP = np.linspace(-9, 7, 1601, retstep=True)


@pytest.mark.parametrize(
    ("lam", "omega"), [(0, 0.1), (-1, 1), (1, 0.1), (0.5, 30), (-100, 20), (-40, 0.5), (0, 0.001), (20, 1000)]
)
def test_gig_draws_follow_scipys_density(lam, omega):
    logs = np.log(
        sample_gig(np.array([lam], float), np.array([omega], float), 20_000, np.random.default_rng(0))
    )
    grid = np.linspace(logs.min() - 1, logs.max() + 1, 20_001)
    density = stats.geninvgauss.pdf(np.exp(grid), lam, omega) * np.exp(grid)
    cumulative = (np.cumsum(density) - density / 2) * (grid[1] - grid[0])
    assert stats.kstest(logs[0], lambda t: np.interp(t, grid, cumulative)).pvalue > 0.001


@pytest.mark.parametrize("omega", [np.nan, np.inf, 0.0])
def test_gig_refuses_a_law_that_it_would_reject_for_ever(omega):
    with pytest.raises(ValueError, match="GIG"):
        sample_gig(np.array([-3.0]), np.array([omega]), 1, np.random.default_rng(0))


@given(st.one_of(st.floats(-30, 30), st.floats(-2100, 2100)), st.floats(0.001, 500))
def test_log_bessel_k_equals_its_integral(order, x):
    t, step = np.linspace(-20, 20, 40_001, retstep=True)
    exact = logsumexp(order * t - x * np.cosh(t)) + np.log(step / 2)
    assert log_bessel_k(order, np.array(x)) == pytest.approx(exact, abs=1e-6)


@pytest.fixture(scope="module")
def field():
    """Two replicates share their gaps; one has others, one has none, and one is all gap."""
    values = GH._fields(THETA, INSIDE, 1, np.random.default_rng(1))[0, :5]
    values[[0, 3], 0, 1] = values[[0, 3], 1, 0] = values[1, 0] = values[4] = np.nan
    return Field(values, INSIDE)


def joint_density(values):
    """Of the observed cells and each step of the grid of log M."""
    seen, scale = ~np.isnan(values), np.exp(LOGS)
    weights = MIXING.pdf(scale) * scale * STEP
    if not seen.any():
        return weights
    standard = (values[seen] - THETA[0] * scale[:, None]) / np.sqrt(scale[:, None])
    normal = stats.multivariate_normal(cov=COVARIANCE[seen][:, seen])
    return weights * normal.pdf(standard) / scale ** (seen.sum() / 2)


def test_likelihood_equals_quadrature(field):
    exact = sum(np.log(joint_density(values[INSIDE]).sum()) for values in field.values)
    log_likelihood = GH.log_likelihood(field)
    assert log_likelihood(THETA / 2) != pytest.approx(exact, abs=0.01)
    assert log_likelihood(THETA) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("replicates", [[0, 1, 2, 3, 4], [0, 3], [2, 0]], ids=["mixed", "same", "one whole"])
@pytest.mark.parametrize("skew", [0.3, 1.5])  # a strong one shows in the law of the scale
def test_conditional_moments_equal_quadrature(field, replicates, skew, monkeypatch):
    monkeypatch.setitem(globals(), "THETA", np.r_[skew, THETA[1:]])
    field = Field(field.values[replicates], INSIDE)
    completed = field.complete(GH.condition(field, np.random.default_rng(2)).draw(THETA, 30_000))
    for values, draws in zip(field.values[:, INSIDE], completed[..., INSIDE].swapaxes(0, 1), strict=True):
        gap = np.isnan(values)
        if not gap.any():
            assert (draws == values).all()
            continue
        posterior, scale = joint_density(values) / joint_density(values).sum(), np.exp(LOGS)
        mean, variance = posterior @ scale, posterior @ scale**2 - (posterior @ scale) ** 2
        kriged, spread = krige(COVARIANCE, values)
        slope = THETA[0] * (1 - krige(COVARIANCE, np.where(gap, np.nan, 1))[0])
        centred = draws[:, gap] - (kriged + mean * slope)
        assert_mean(centred, 0)
        assert_mean(centred[:, :, None] * centred[:, None], mean * spread + variance * np.outer(slope, slope))


def test_simulation_has_the_mixtures_moments():
    draws = GH._fields(THETA, INSIDE, 200, np.random.default_rng(3))[..., INSIDE].reshape(-1, 5)
    centred = draws - THETA[0] * MIXING.mean()
    assert_mean(centred, 0)
    exact = MIXING.mean() * COVARIANCE + THETA[0] ** 2 * MIXING.var()
    assert_mean(centred[:, :, None] * centred[:, None], exact)
