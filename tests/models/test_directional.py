"""`directional` and `censored`: simulators, samplers and the likelihood against exact answers."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from support.directional import directional_correlation, model_covariance
from support.oracles import assert_mean, assert_moments, krige
from support.toys import example, gappy

import polynya
from polynya.core.filling.validation.baselines import harmonic_fill
from polynya.core.gaussian.covariance import Component, Covariance
from polynya.core.grid.field import Field, as_field
from polynya.core.models.directional.likelihood import LikelihoodTerms
from polynya.core.models.directional.priors import ceiling_of, standard_covariance
from polynya.core.models.directional.spectral import _axis, _powers
from polynya.core.models.registry import MODELS

DIRECTIONAL, CENSORED = MODELS["directional"], MODELS["censored"]
THETA = np.array([0.3, 0.8, 2.0, 1.3, 0.2, 3.0, 30.0])
both = pytest.mark.parametrize("name", ["directional", "censored"])


def field_of(values):
    return Field(values, np.ones(values.shape, bool))


@pytest.mark.parametrize("shape", [(16, 16), (30, 90)])
def test_the_waves_add_up_to_the_matern_variogram(shape):
    errors, (dy, dx) = [], np.indices(shape)
    down, across = (np.exp(1j * np.arange(side)[:, None] * _axis(side)[0].astype(float)) for side in shape)
    for theta in DIRECTIONAL._prior.sample(40, np.random.default_rng(0), shape):
        found = (down @ _powers(standard_covariance(theta).components[0], shape) @ across.T).real.ravel()
        exact = directional_correlation(-dy, dx, *theta[[2, 3, 5, 6]]).ravel()
        assert found[0] == pytest.approx(1, abs=0.01)
        errors.append(np.abs((found[0] - found[1:]) / (1 - exact[1:]) - 1).max())
    # The worst are rough fields drawn far out along an axis, at a lag of one cell.
    assert np.median(errors) < 0.002 and max(errors) < 0.09


def test_simulations_have_the_models_covariance_and_are_independent():
    fields = DIRECTIONAL._fields(THETA, np.ones((3, 4), bool), 6000, np.random.default_rng(0)).reshape(-1, 12)
    assert_moments(fields, 0.3, model_covariance((3, 4), *THETA[1:]))
    assert_mean((fields[::2] - 0.3) * (fields[1::2] - 0.3), 0)


def test_a_positive_angle_runs_up_and_to_the_right():
    values = polynya.simulate("directional", example("directional") | {"angle": 45}, 1)
    rising, falling = values[:-2, 2:] - values[2:, :-2], values[2:, 2:] - values[:-2, :-2]
    assert 3 * rising.var() < falling.var()


def test_directional_draws_follow_the_conditional_law():
    values = DIRECTIONAL._fields(THETA, np.ones((3, 3), bool), 1, np.random.default_rng(1))[0]
    values[1:, 1:] = np.nan
    mean, spread = krige(model_covariance((3, 3), *THETA[1:]), values.ravel() - 0.3)
    sampler = DIRECTIONAL.condition(field_of(values), np.random.default_rng(2))
    sampler.draw(THETA * 1.2, 2), sampler.draw(THETA * 1.04, 2)
    sampler.settle(THETA)
    assert_moments(sampler.draw(THETA, 100_000), 0.3 + mean, spread)


def test_a_law_serves_only_a_few_close_iterates():
    sampler = DIRECTIONAL.condition(as_field(gappy("directional", (16, 16))), np.random.default_rng(0))
    stale = []
    for factor, m in [(2, 9), (1, 9), *((1 + k / 1000, 9) for k in range(1, 6)), (1.3, 9), (1.301, 1)]:
        sampler.draw(factor * THETA, m)
        stale.append((sampler.theta != factor * THETA).any())
    assert stale == [False, False, True, True, True, False, True, False, False]


def test_censored_draws_match_rejection_sampling():
    values, rng = (
        np.array([[0, 0, np.nan, 1], [0, np.nan, 0.6, 1], [0.2, np.nan, np.nan, 0.9]]),
        np.random.default_rng(3),
    )
    free = np.where((values == 0) | (values == 1), np.nan, values).ravel()
    mean, spread = krige(model_covariance((3, 4), *THETA[1:]), free - 0.3)
    seen, wanted = (
        rng.multivariate_normal(0.3 + mean, spread, 400_000).clip(0, 1),
        values.ravel()[np.isnan(free)],
    )
    exact = seen[(seen == wanted)[:, ~np.isnan(wanted)].all(axis=1)][:, np.isnan(wanted)]

    sampler, theta = CENSORED.condition(field_of(values), rng), np.append(THETA, 1)
    sampler.draw(theta * 1.5, 4)
    sampler.settle(theta)
    found, exact, ignoring = (
        np.hstack([draws, draws**2, draws == 0, draws == 1])
        for draws in (sampler.draw(theta, 8000), exact, seen[:, np.isnan(wanted)])
    )
    error = np.hypot(
        found.reshape(40, 200, -1).mean(axis=1).std(axis=0) / 40**0.5, exact.std(axis=0) / len(exact) ** 0.5
    )
    assert (np.abs(found.mean(axis=0) - exact.mean(axis=0)) <= 4.5 * error).all()
    assert (np.abs(ignoring.mean(axis=0) - exact.mean(axis=0)) > 10 * error).any()
    assert sampler.r_hat() < 1.01


def test_chains_that_do_not_move_are_noticed():
    values, theta = np.zeros((12, 12)), np.array([0.5, 0.5, 30, 0.5, 0.001, 1, 0, 1])
    values[4:8, 4:8], values[0, 0] = np.nan, 0.1
    sampler = CENSORED.condition(field_of(values), np.random.default_rng(0))
    sampler.settle(theta)
    for chain, level in zip(sampler.chains, (-1.0, -1.3), strict=True):
        chain.advance = lambda sweeps, rng, level=level: level
    sampler.draw(theta, 100)
    assert sampler.r_hat() > 1.3


def test_ice_does_not_cross_land():
    values, inside = np.zeros((16, 21)), np.ones((16, 21), bool)
    values[:, 11:], values[4:12, 5:10] = np.linspace(0.7, 1, 16)[:, None], np.nan
    values[:, 10], inside[:, 10], means = np.nan, False, []
    for domain in (inside, np.ones_like(inside)):
        field, theta = Field(values, domain), np.array([0, 0.5, 8, 1, 0.01, 1, 0, 1])
        sampler = CENSORED.condition(field, np.random.default_rng(0))
        sampler.settle(theta)
        means.append(field.complete(sampler.draw(theta, 100))[:, 4:12, 9].mean())
    assert means[0] < 0.03 and means[1] > 0.12


@pytest.mark.parametrize(
    ("seen", "ceiling"),
    [
        ([0, 0.2, 0.9], 1),
        ([0, 0.5, 1], 1),
        ([0, 40, 100, 100, 100], 100),
        ([0, 0.3, 0.6, 0.6, 0.6], 0.6),
        ([0, 0, 0, 0, 5, 5, 5], 5),
        ([0, 0.2, 7], 700),
        ([0, 6, 6, 6, 7, 7, 7], 700),
    ],
)
def test_the_ceiling_is_read_off_the_data(seen, ceiling):
    assert ceiling_of(np.array(seen, float)) == ceiling


def test_the_likelihood_is_close_to_the_exact_one():
    values = gappy("directional", (16, 18), **DIRECTIONAL._prior.as_dict(THETA))
    seen, at = ~np.isnan(values.ravel()), DIRECTIONAL._likelihood.function(field_of(values))
    for theta in (THETA, THETA * [2, 1.3, 0.8, 0.7, 1.5, 0.6, -1]):
        covariance = model_covariance((16, 18), *theta[1:])[np.ix_(seen, seen)]
        exact = stats.multivariate_normal(np.full(seen.sum(), theta[0]), covariance).logpdf(
            values.ravel()[seen]
        )
        assert at(theta) == pytest.approx(exact, abs=3)


def test_the_likelihoods_gradient_matches_finite_differences():
    terms = LikelihoodTerms(gappy("directional", (16, 18)), Covariance((Component(1, 3, 1),), 0.01))
    point = np.array([1.2, 0.9, -1.7, 0.4, -0.6])
    expected = approx_fprime(point, lambda point: terms.profile(point)[0], 1e-6)
    np.testing.assert_allclose(terms.profile(point)[1], expected, atol=1e-4)


@both
def test_pooling_completions_averages_their_moments(name):
    inside = np.tri(30, 40, 25, bool)
    fields = MODELS[name]._fields(
        MODELS[name]._prior.as_theta(example(name)), inside, 4, np.random.default_rng(0)
    )
    field, summary = (
        Field(fields[0], inside).hide(np.isnan(gappy(name, (30, 40), "clouds"))),
        MODELS[name]._training.statistics(inside),
    )
    draws = fields[1:, field.missing]
    pooled, single = summary.pooler(field)(draws), summary.moments(field.complete(draws)).mean(axis=0)
    np.testing.assert_allclose(pooled[:-7], single[:-7], rtol=1e-4, atol=1e-5)
    whole = field.complete(draws)[:, inside]
    np.testing.assert_allclose(pooled[-7:-5], [whole.mean(), whole.var()])


def test_patch_moments_match_plain_convolutions():
    values, inside = (
        polynya.simulate("censored", example("censored"), 2, shape=(20, 300)),
        np.ones((20, 300), bool),
    )
    inside[5:9, 30:70] = False
    summary = CENSORED._training.statistics(inside)
    sums = summary.moments(np.where(inside, values, np.nan)[None])[0, :-7].reshape(2, -1, 33)
    kernels = np.array([[1 / 3] * 3, [-0.5, 0, 0.5], [0.5, -1, 0.5]])
    orders = [(0, 1), (2, 1), (1, 0), (1, 2), (0, 2), (2, 0), (1, 1), (2, 2)]
    for found, usable in zip(sums, (inside, inside & (values > 0) & (values < 1)), strict=True):
        level = np.where(usable, values, np.nan)
        for own in found[:2]:
            patches = np.lib.stride_tricks.sliding_window_view(level, (3, 3)).reshape(-1, 3, 3)
            patches = patches[np.isfinite(patches).all(axis=(1, 2))]
            responses = np.array([patches @ kernels[x] @ kernels[y] for y, x in orders]).reshape(2, 4, -1)
            expected = np.append(responses @ responses.swapaxes(1, 2), len(patches))
            np.testing.assert_allclose(own, expected, rtol=1e-4, atol=1e-4)
            level = level.reshape(len(level) // 2, 2, -1, 2).mean(axis=(1, 3))


@both
def test_decoding_undoes_encoding(name):
    model, inside = MODELS[name], np.ones((32, 40), bool)
    summary = model._training.statistics(inside)
    for theta, fields in model._training.draws(inside, 12, 1, np.random.default_rng(0)):
        anchors = summary.features(summary.moments(fields)[0])[-summary.anchors :]
        np.testing.assert_allclose(summary.decode(summary.encode(theta, anchors), anchors), theta, atol=1e-9)


@both
def test_estimates_follow_a_mirror_a_turn_and_a_change_of_units(name):
    values = polynya.simulate(name, example(name), 3, shape=(32, 64))
    plain = polynya.fit(values, name).estimate
    scaled = {key: 100 * plain[key] for key in ("mean", "sigma", "tau", "ceiling") if key in plain}
    for moved, changes in [
        (values[::-1], {"angle": -plain["angle"]}),
        (np.rot90(values), {"angle": plain["angle"] - 90}),
        (100 * values, scaled),
    ]:
        assert polynya.fit(moved, name).estimate == pytest.approx(plain | changes, rel=2e-3)


@both
def test_em_averages_an_angle_that_crosses_the_vertical(name):
    values = gappy(name, (24, 16), angle=90, ratio=3, rho=2)
    values = np.hstack([values, values[:, ::-1]])  # its own mirror image, so the iterates fall on both sides
    fit = polynya.fit(values, name, seed=1, settings=polynya.EMSettings(m=3, max_iterations=20))
    assert len(set(np.sign(np.sin(np.radians(2 * fit.trace["angle"][5:]))))) == 2
    assert 87 < abs(fit.estimate["angle"]) <= 90


def test_censored_refuses_negative_values():
    with pytest.raises(polynya.InputError, match="use the model directional"):
        polynya.fit(gappy("directional"), "censored")


@both
def test_fill_takes_the_model_by_name(name):
    values = gappy(name, (48, 48), "stripes", rho=3)
    truth = polynya.simulate(name, example(name) | {"rho": 3}, 0, shape=(48, 48))
    result, gaps = polynya.fill(values, model=name, simulations=40), np.isnan(values)
    assert result.attrs["model"] == name
    np.testing.assert_allclose(result["filled"].values[~gaps], values[~gaps], rtol=1e-6)
    ours, harmonic = result["filled"].values, harmonic_fill(as_field(values))
    assert np.square(ours - truth)[gaps].sum() < np.square(harmonic - truth[gaps]).sum()
    assert name == "directional" or 0 == result["simulations"].min() < result["simulations"].max() == 1


@pytest.mark.parametrize(
    "name", ["samples/nt_20171002_f17_v1.1_n.bin", "samples/seaice_conc_daily_sh_20211231_f17_v04r00.nc"]
)
def test_real_days_of_ice_fit_and_fill(real_data, name):
    day = polynya.read(real_data / name)
    row, column = np.argwhere((day.values > 0.4) & (day.values < 0.6))[200]
    day[row - 6 : row + 6, column - 6 : column + 6] = np.nan
    fit = polynya.fit(day, "censored", seed=1, settings=polynya.EMSettings(m=4, burn_in=2, max_iterations=4))
    filled = fit.impute(4, 1)[:, day["inside"].values]
    assert fit.estimate["ceiling"] == 1 and fit.estimate["rho"] > 2
    assert filled.min() == 0 and filled.max() == 1
