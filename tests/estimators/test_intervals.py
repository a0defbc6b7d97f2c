"""Intervals against exact posteriors, and the parameters' uncertainty in a filling."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest
import torch
import xarray as xr
from scipy import stats
from support.oracles import assert_moments, matern_covariance
from support.toys import BRIEF, Normal, cancel_when, gappy

import polynya
from polynya.core.base.progress import silent
from polynya.core.estimators.chains import opposite, r_hat
from polynya.core.estimators.intervals import central, interval_source, parameter_draws
from polynya.core.models.isotropic.importance import importance_sample
from polynya.core.models.parts import Likelihood
from polynya.core.networks.estimator import NeuralEstimator
from polynya.core.networks.posterior import COMPONENTS, Posterior, layout
from polynya.core.networks.training.posterior import log_density


class UnitSampler(polynya.Sampler):
    def __init__(self, gaps, rng):
        self.gaps, self.rng = gaps, rng

    def draw(self, theta, m):
        return self.rng.normal(theta[0], 1, (m, self.gaps))


class Unit(Normal):
    """Given k cells, mu is normal with mean sum / (k + 1) and variance 1 / (k + 1)."""

    noise = 1
    _methods = ("em", "masking", "map")

    def condition(self, field, rng):
        return UnitSampler(field.missing.sum(), rng)

    @cached_property
    def _likelihood(self):
        def function(field):
            return lambda theta: -np.nansum((field.values - theta[0]) ** 2) / 2

        return Likelihood(function, confine=self._prior.confine)


MODEL = Unit()


def seen_in(rows):
    values = polynya.simulate(MODEL, {"mu": 0.4}, 3)
    values[rows:] = np.nan
    return values


def exact(values, level=0.95):
    precision = np.isfinite(values).sum() + 1
    return np.array(stats.norm.interval(level, np.nansum(values) / precision, precision**-0.5))


@pytest.fixture(scope="module")
def trained():
    return polynya.train(MODEL, seed=1, members=2, width=16, simulations=12_000, epochs=6, loss="squared")


@pytest.mark.parametrize("rows", [8, 2], ids=["whole", "three quarters missing"])
@pytest.mark.parametrize("level", [0.6, 0.95])
def test_data_augmentation_finds_the_exact_posterior(trained, rows, level):
    fit = polynya.fit(seen_in(rows), MODEL, seed=1, estimator=trained)
    ends = np.mean([fit.intervals(level, seed).loc["mu", ["low", "high"]] for seed in range(8)], axis=0)
    expected = exact(seen_in(rows), level)
    # Completions drawn at the estimate alone would give two thirds of the width.
    assert np.ptp(ends) == pytest.approx(np.ptp(expected), rel=0.12)
    assert ends.mean() == pytest.approx(expected.mean(), abs=0.06)


def test_curvature_gives_the_exact_normal_interval():
    found = polynya.fit(seen_in(5), MODEL, "map").intervals()
    assert list(found) == ["estimate", "low", "high"] and list(found.index) == ["mu"]
    np.testing.assert_allclose(found.loc["mu", ["low", "high"]], exact(seen_in(5)), atol=0.035)


def test_curvature_keeps_the_correlation_between_parameters():
    covariance = np.array([[4, 3, -1], [3, 9, 2], [-1, 2, 3]]) / 400
    law = stats.multivariate_normal(np.zeros(3), covariance)

    class Three(Unit):
        parameters = tuple(polynya.Parameter(name, -5, 5) for name in "abc")

        @cached_property
        def _likelihood(self):
            return Likelihood(lambda _: law.logpdf, confine=self._prior.confine)

    fit = polynya.fit(seen_in(8), Three(), "map")
    assert_moments(parameter_draws(fit.fitter, fit.theta, fit.field, 1, silent), 0, covariance)


def test_the_likelihoods_peak_allows_for_the_prior():
    fit = polynya.fit(seen_in(1) + 2, MODEL, "map")
    assert fit.estimate["mu"] == pytest.approx(exact(seen_in(1) + 2).mean(), abs=1e-3)


@pytest.mark.parametrize("name", ["gp", "matern", "gh"])
def test_curvature_agrees_with_the_likelihoods_own_fall(name):
    """Under a normal law in d dimensions, twice the fall in the log likelihood is chi-squared."""
    changes = {"gp": {"rho": 0.06}, "matern": {"rho": 2, "tau": 0.3}, "gh": {}}[name]
    fit = polynya.fit(gappy(name, (8, 8) if name == "gh" else (40, 40), **changes), name, "map")
    at = fit.model._likelihood.function(fit.field)
    draws = parameter_draws(fit.fitter, fit.theta, fit.field, 1, silent)[:60]
    falls = [2 * (at(fit.theta) - at(theta)) for theta in draws]
    assert 0.55 < np.median(falls) / stats.chi2.median(len(fit.theta)) < 1.8


def test_an_estimator_without_a_posterior_falls_back_on_the_bootstrap(trained):
    old = NeuralEstimator(MODEL, trained.card, trained.weights)
    fit = polynya.fit(seen_in(8), MODEL, estimator=old)
    assert (interval_source(fit.fitter), old.weights_id) == ("bootstrap", trained.weights_id)
    assert interval_source(replace(fit.fitter, own=trained)) == "posterior"
    np.testing.assert_array_equal(
        fit.intervals(0.8, 2)[["low", "high"]].T, central(fit.bootstrap(100, 2), 0.8)
    )


def test_an_interval_that_collapsed_on_a_bound_is_withheld(trained):
    fit = polynya.fit(seen_in(8) + 9, MODEL, estimator=trained)
    with pytest.warns(polynya.PolynyaWarning) as raised:
        found = fit.intervals()
    assert "no-interval" in [warning.message.code for warning in raised]
    assert found.loc["mu", "estimate"] == 5 and found[["low", "high"]].isna().all(axis=None)


def test_importance_sampling_finds_a_skewed_density_cut_by_the_cube():
    laws = stats.beta(2, 9), stats.truncexpon(5, scale=0.2), stats.norm(0.6, 0.01)

    def log_density(point):
        return np.log(abs(point[0])) + 8 * np.log(1 - point[0]) - 5 * point[1] - 5000 * (point[2] - 0.6) ** 2

    points, weights = importance_sample(
        log_density, [np.array([1 / 9, 0, 0.6])], 600, np.random.default_rng(0)
    )
    for values, law in zip(points.T, laws, strict=True):
        ends = np.quantile(values, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf")
        np.testing.assert_allclose(law.cdf(ends), [0.1, 0.5, 0.9], atol=0.04)


def test_the_likelihoods_interval_for_a_matern_mean_allows_for_longer_ranges():
    fit = polynya.fit(gappy("matern", (16, 16), rho=3), "matern", "map")
    _, sigma, rho, nu, tau = fit.theta
    covariance = sigma**2 * matern_covariance(fit.field.observed, rho, nu, tau=tau / sigma)
    at_the_peak = 2 * 1.96 / np.sqrt(np.linalg.inv(covariance).sum())
    assert fit.intervals().eval("high - low")["mean"] > 1.3 * at_the_peak


def test_central_intervals_cover_their_level_from_few_draws():
    rng = np.random.default_rng(0)
    low, high = central(rng.random((19, 4000)), 0.8)
    assert (low.mean(), high.mean()) == pytest.approx((0.1, 0.9), abs=0.005)


def test_the_posterior_draws_from_the_density_that_it_was_trained_on():
    rng, d = np.random.default_rng(0), 3
    numbers = 0.6 * rng.standard_normal(COMPONENTS * layout(d)[-1])
    weights = {"layers.weights.0": np.zeros((1, 7, len(numbers))), "layers.biases.0": numbers[None, None]}
    posterior = Posterior(weights | {"shift": 0, "gain": 1, "scale": np.full(d, 2.0)})
    errors = (posterior.draw(np.zeros((1, 1, 1)), np.full((2, 1, d), 5.0), 40_000, rng)[0] - 5) / 2
    points = torch.tensor(errors, requires_grad=True)
    log_density(torch.tensor(numbers).expand(len(errors), -1), points).sum().backward()
    # Stein's identity holds for the density of the draws, and for no other.
    np.testing.assert_allclose(errors.T @ points.grad.numpy() / len(errors), -np.eye(d), atol=0.08)


def test_a_filling_can_carry_the_parameters_uncertainty():
    """The gap's mean varies by 1/56 if mu is known, and by 1/9 more if it is not."""
    fit = polynya.fit(seen_in(1), MODEL, "map")
    plain, wider = (
        np.mean([fit.fill(100, seed, uncertainty=flag).draws.mean(axis=1).var() for seed in range(8)])
        for flag in (False, True)
    )
    assert (plain, wider) == pytest.approx((1 / 56, 1 / 56 + 1 / 9), rel=0.3)
    imputed = fit.impute(100, 1, uncertainty=True)[:, fit.field.missing]
    np.testing.assert_array_equal(imputed, fit.fill(100, 1, uncertainty=True).draws)


def test_a_mean_that_the_sampler_integrates_is_not_counted_twice(monkeypatch):
    monkeypatch.setattr(UnitSampler, "integrates", ("mu",))
    fit = polynya.fit(seen_in(1), MODEL, "map")
    np.testing.assert_array_equal(fit.fill(50, 1, uncertainty=True).draws, fit.fill(50, 1).draws)


def test_intervals_follow_the_seed_refuse_a_bad_level_and_can_be_cancelled(trained):
    fit = polynya.fit(seen_in(4), MODEL, seed=1, estimator=trained, settings=BRIEF)
    assert fit.intervals().equals(fit.intervals()) and not fit.intervals().equals(fit.intervals(seed=2))
    for level in (95, 0, 1, "high"):
        with pytest.raises(polynya.InputError, match="level"):
            fit.intervals(level)
    with pytest.raises(polynya.Cancelled):
        fit.intervals(progress=cancel_when(lambda report: report.done == 3))


class SlowSampler(UnitSampler):
    """A chain that is far out until it has settled, and that reports poor mixing."""

    offset = 100

    def settle(self, theta):
        self.offset = 0

    def draw(self, theta, m):
        return super().draw(theta, m) + self.offset

    def r_hat(self):
        return 2.0


class Slow(Unit):
    def condition(self, field, rng):
        return SlowSampler(field.missing.sum(), rng)


def test_every_filling_settles_its_chain_first_and_warns_if_it_has_not_mixed():
    fit = polynya.fit(seen_in(4), Slow(), "map")
    for filling in (fit.fill(4, 1), fit.fill(4, 1, uncertainty=True)):
        assert np.abs(filling.draws).max() < 10 and "have not mixed" in filling.warnings[0]
    assert not any("mixed" in warning for warning in fit.warnings)
    assert max(np.abs(fit.impute(2, seed)).max() for seed in (1, 2)) < 10
    assert sum("have not mixed" in warning for warning in fit.warnings) == 1


def test_the_posterior_is_the_exact_one_and_intervals_are_its_quantiles(trained, tmp_path):
    fit = polynya.fit(seen_in(2), MODEL, seed=1, estimator=trained)
    many, usual = fit.posterior(10_000)["mu"], fit.posterior()
    low, high = exact(seen_in(2), 0.6827)
    assert many.shape == (4, 2500) and float(many.std()) == pytest.approx((high - low) / 2, rel=0.12)
    assert float(many.mean()) == pytest.approx((high + low) / 2, abs=0.06)
    assert list(central(usual["mu"].to_numpy().ravel(), 0.95)) == list(fit.intervals().loc["mu"])[1:]
    usual.to_netcdf(tmp_path / "draws.nc")
    assert xr.load_dataset(tmp_path / "draws.nc").identical(usual)


def test_arviz_takes_the_draws_and_finds_the_same_r_hat():
    arviz = pytest.importorskip("arviz")
    draws = polynya.fit(gappy("gp", pattern="clouds"), "gp", seed=1).posterior()
    summary = arviz.summary(draws, round_to=4)
    assert list(summary.index) == ["tau", "rho"] and summary["r_hat"].max() < 1.05
    apart = np.random.default_rng(0).standard_normal((4, 50, 2)).round(1) * [
        [[1, 1]],
        [[1, 1]],
        [[1, 1]],
        [[1, 4]],
    ]
    apart[0, :, 0] += 1
    assert r_hat(apart) == pytest.approx([arviz.rhat(apart[..., k]) for k in (0, 1)])


class StuckSampler(UnitSampler):
    """Each keeps a level of its own, whatever the parameters."""

    def draw(self, theta, m):
        self.level = getattr(self, "level", self.rng.normal())
        return super().draw([self.level], m)


def test_chains_that_stay_apart_run_longer_and_then_warn(trained):
    fit, steps = polynya.fit(seen_in(4), MODEL, seed=1, estimator=trained), [[], []]
    assert fit.posterior(progress=steps[0].append).attrs["warning_codes"] == "few-cells"
    fit.fitter = replace(fit.fitter, sampler=lambda field, rng: StuckSampler(field.missing.sum(), rng))
    with pytest.warns(polynya.PolynyaWarning, match="chains of mu have not mixed"):
        assert fit.posterior(progress=steps[1].append)["mu"].r_hat > 1.1
    assert len(steps[1]) > 5 * len(steps[0])


def test_overrelaxation_keeps_a_skewed_law_and_crosses_it():
    rng = np.random.default_rng(0)
    pools = np.dstack(
        [rng.exponential(size=(3000, 13)), rng.integers(3, size=(3000, 13)), np.ones((3000, 13))]
    )
    moved = np.array([opposite(pool[0], pool[1:]) for pool in pools])
    assert stats.kstest(moved[:, 0], "expon").pvalue > 0.01 and moved[:, 1].var() == pytest.approx(
        2 / 3, rel=0.05
    )
    assert max(stats.spearmanr(pools[:, 0, k], moved[:, k])[0] for k in (0, 1)) < -0.5


def test_other_methods_deal_out_independent_draws_and_refits_say_what_they_are(trained):
    assert polynya.fit(seen_in(5), MODEL, "map").posterior(10)["mu"].shape == (4, 3)
    fit = polynya.fit(seen_in(8), MODEL, estimator=NeuralEstimator(MODEL, trained.card, trained.weights))
    with pytest.warns(polynya.PolynyaWarning, match="bootstrap refits"):
        np.testing.assert_array_equal(fit.posterior(8, 2)["mu"].to_numpy().ravel(), fit.bootstrap(8, 2)["mu"])
    for n in (0, 10**9, "many"):
        with pytest.raises(polynya.InputError, match="n "):
            fit.posterior(n)
