"""Vecchia's approximation against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from support.oracles import assert_moments, krige, matern_covariance

import polynya
from polynya.core.estimators.likelihood import likelihood_surface
from polynya.core.gaussian.covariance import matern_correlation
from polynya.core.gaussian.vecchia import Vecchia
from polynya.core.grid.field import Field
from polynya.core.grid.masks import gap_mask, random_domain
from polynya.core.models.isotropic.process import Process
from polynya.core.models.registry import MODELS


class UnitNoise:
    """Draws are linear in the noise, so no noise and each unit vector reveal their whole law."""

    def standard_normal(self, shape):
        return np.eye(*shape, k=1)


def implied_law(values, inside, rho, nu, tau, latent=False):
    targets = np.isnan(values) & inside
    vecchia = Vecchia(~np.isnan(values), targets)
    factor = Process(0, 1, rho, nu, tau).factor(vecchia, latent)
    draws = vecchia.draw(factor, values, targets.sum() + 1, UnitNoise())
    root = draws[1:] - draws[0]
    return draws[0], root.T @ root + latent * tau**2 * np.eye(len(root))


def both_laws(inside, gaps, rho, nu, tau, rng, latent=False):
    covariance = matern_covariance(inside, rho, nu, tau=tau)
    values = np.full(inside.shape, np.nan)
    values[inside] = np.linalg.cholesky(covariance) @ rng.standard_normal(inside.sum())
    values[gaps] = np.nan
    return implied_law(values, inside, rho, nu, tau, latent), krige(covariance, values[inside])


def dense_log_likelihood(values, mean, sigma, rho, nu, tau):
    seen = ~np.isnan(values)
    factor, centred = cho_factor(matern_covariance(seen, rho, nu, sigma, tau)), values[seen] - mean
    half_log_det = np.log(np.diag(factor[0])).sum()
    return -centred @ cho_solve(factor, centred) / 2 - half_log_det - seen.sum() * np.log(2 * np.pi) / 2


def as_process(name, theta):
    return tuple(theta) if name == "matern" else (0, 1, 63 * theta[1], 1, theta[0])


def gappy(name, theta, shape, seed):
    values = polynya.simulate(name, MODELS[name]._prior.as_dict(theta), seed, shape=shape)
    return np.where(gap_mask("random", shape, np.random.default_rng(seed)), np.nan, values)


@pytest.mark.parametrize(
    ("nu", "closed_form"),
    [
        (0.5, lambda x: np.exp(-x)),
        (1.5, lambda x: (1 + x) * np.exp(-x)),
        (2.5, lambda x: (1 + x + x**2 / 3) * np.exp(-x)),
    ],
)
def test_matern_correlation_has_its_closed_forms(nu, closed_form):
    lags = np.array([0, 0.1, 1, 7, 90, 5000])
    np.testing.assert_allclose(matern_correlation(lags, 3, nu), closed_form(lags / 3), atol=1e-12)


@given(
    shape=st.sampled_from([(5, 6), (6, 5), (4, 7), (7, 4), (3, 3), (1, 8)]),
    missing=st.sampled_from([0.1, 0.3, 0.7, 1]),
    land=st.sampled_from([0, 0.2]),
    nu=st.sampled_from([0.5, 1, 1.7]),
    seed=st.integers(0, 1000),
    latent=st.booleans(),
)
def test_small_grids_are_simulated_exactly(shape, missing, land, nu, seed, latent):
    """With at most 31 cells, all within the search's reach of 7, each is conditioned on every other."""
    rng = np.random.default_rng(seed)
    inside, gaps = rng.random(shape) >= land, rng.random(shape) < missing
    inside[0, 0] = gaps[0, 0] = True
    implied, exact = both_laws(inside, gaps, 4, nu, 0.3, rng, latent)
    np.testing.assert_allclose(implied[0], exact[0], atol=1e-7)
    np.testing.assert_allclose(implied[1], exact[1], atol=1e-7)


@pytest.mark.parametrize("latent", [False, True])
@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize("pattern", ["random", "block", "clouds", "stripes", "pole-hole"])
def test_conditional_law_is_close_to_kriging(pattern, land, latent):
    rng, shape = np.random.default_rng(1), (26, 29)
    inside = random_domain(shape, rng) if land else np.ones(shape, bool)
    gaps = gap_mask(pattern, shape, rng)
    laws = [both_laws(inside, gaps, 6, 1, 0.2, rng, latent) for _ in range(5)]
    (_, covariance), (_, exact) = laws[0]
    deviation = np.sqrt(np.diag(exact))
    shifts = np.array([implied[0] - kriged[0] for implied, kriged in laws]) / deviation
    assert np.sqrt(1 + np.mean(shifts**2)) < 1.03  # a filled cell's error, relative to kriging's
    assert np.abs((covariance - exact) / np.outer(deviation, deviation)).max() < 0.15


def test_matern_fills_a_wide_gap_no_rougher_than_its_noisy_smooth_field():
    model, theta, rng = MODELS["matern"], np.array([0, 1, 40, 2.2, 0.5]), np.random.default_rng(7)
    inside, gaps = np.ones((128, 128), bool), np.zeros((128, 128), bool)
    gaps[16:112, 16:112] = True
    field = Field(model._fields(theta, inside, 1, rng)[0], inside).hide(gaps)
    draws = model.condition(field, rng).draw(theta, 40).reshape(40, 12, 8, 12, 8)
    curvature = np.diff(draws.mean(axis=(2, 4)), 2)  # of 8 × 8 averages, which leave little noise

    weights = np.tile(np.repeat([1, -2, 1], 8), 8) / 64
    exact = weights @ matern_covariance(np.ones((8, 24), bool), 40, 2.2, tau=0.5) @ weights
    assert np.mean(curvature**2) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(("shape", "rho"), [((24, 24), 8), ((1, 700), 300), ((600, 2), 250)])
def test_simulated_covariance_is_close_at_every_lag(shape, rho):
    inside = np.ones(shape, bool)
    mean, covariance = implied_law(np.full(shape, np.nan), inside, rho, 0.8, 0)
    assert not mean.any()
    np.testing.assert_allclose(covariance, matern_covariance(inside, rho, 0.8), atol=0.01)


def test_a_gap_of_over_256_cells_is_bridged_from_both_shores():
    inside, gaps = np.ones((2, 420), bool), np.zeros((2, 420), bool)
    gaps[:, 50:370] = True
    (mean, covariance), (exact_mean, exact) = both_laws(
        inside, gaps, 300, 0.5, 0.05, np.random.default_rng(2)
    )
    assert np.abs((mean - exact_mean) / np.sqrt(np.diag(exact))).max() < 0.3
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, np.diag(exact) ** 0.5, rtol=0.1)


@pytest.mark.parametrize(("name", "theta"), [("gp", [0.4, 0.05]), ("matern", [10, 2.5, 3, 1.6, 0.7])])
def test_models_simulate_and_condition_in_their_own_units(name, theta):
    model, theta, rng = MODELS[name], np.array(theta), np.random.default_rng(3)
    mean, sigma, rho, nu, tau = as_process(name, theta)
    inside = np.ones((3, 4), bool)
    inside[1, 1] = False
    covariance, fields = (
        matern_covariance(inside, rho, nu, sigma, tau),
        model._fields(theta, inside, 8000, rng),
    )
    assert np.isnan(fields[:, 1, 1]).all()
    assert_moments(fields[:, inside], mean, covariance)

    field = Field(fields[0], inside).hide(np.arange(12).reshape(3, 4) % 3 == 0)
    sampler = model.condition(field, rng)
    sampler.draw(theta / 2, 1)  # a factor kept from other parameters must not be used again
    kriged, spread = krige(covariance, field.values[inside] - mean)
    assert_moments(sampler.draw(theta, 8000), mean + kriged, spread)


@pytest.mark.parametrize(("name", "theta"), [("gp", [0.3, 0.1]), ("matern", [10, 2.5, 3, 1.6, 0.7])])
@pytest.mark.parametrize(("shape", "per_cell"), [((5, 6), 1e-8), ((20, 23), 0.004)])
def test_likelihood_matches_the_dense_one(name, theta, shape, per_cell):
    values = gappy(name, theta, shape, 4)
    found = MODELS[name]._likelihood.function(Field(values, np.ones(shape, bool)))(np.array(theta, float))
    exact = dense_log_likelihood(values, *as_process(name, theta))
    assert found == pytest.approx(exact, abs=per_cell * values.size)


@pytest.mark.parametrize(("name", "theta"), [("gp", [0.3, 0.1]), ("matern", [10, 2.5, 3, 1.0, 0.7])])
def test_map_reaches_the_dense_likelihoods_peak(name, theta):
    values = gappy(name, theta, (16, 16), 5)
    fit = polynya.fit(values, name, "map")

    def cost(point):
        return -dense_log_likelihood(values, *as_process(name, point))

    bounds = {"gp": [(0.01, 1), (0.03, 0.35)], "matern": [(0, 20), (0.1, 20), (1, 16), (0.3, 2.5), (0.01, 3)]}
    best = minimize(cost, fit.theta, method="L-BFGS-B", bounds=bounds[name], options={"ftol": 1e-6})
    assert fit.converged
    assert cost(fit.theta) - best.fun < 0.05  # a loss of 0.5 would be one standard error


def test_the_likelihood_surface_has_its_axes_the_right_way_round():
    values, taus, rhos = gappy("gp", [0.3, 0.1], (5, 6), 6), [0.2, 0.3, 0.6], [0.05, 0.2]
    field = Field(values, np.ones((5, 6), bool))
    surface = likelihood_surface(MODELS["gp"], field, np.zeros(2), (0, 1), (taus, rhos), lambda: None)
    exact = np.array([[dense_log_likelihood(values, 0, 1, 63 * rho, 1, tau) for tau in taus] for rho in rhos])
    np.testing.assert_allclose(surface, exact - exact.max(), atol=1e-6)
