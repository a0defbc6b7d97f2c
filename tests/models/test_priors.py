"""SciPy distributions as priors."""

import numpy as np
import pytest
from scipy import stats
from support.toys import BRIEF, TINY, Normal

import polynya
from polynya import InputError, Parameter
from polynya.core.models.prior import Prior

LAWS = {
    "beta": stats.beta(2, 2),
    "U-shaped": stats.beta(0.5, 0.5),
    "normal": stats.norm(-3, 40),
    "log-normal": stats.lognorm(2),
    "Cauchy": stats.cauchy(),
    "new style": stats.Normal(mu=1, sigma=2),
}


def with_prior(law, **bounds):
    return type("Own", (Normal,), {"parameters": (Parameter("mu", prior=law, **bounds),), "noise": 1})()


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_draws_follow_the_distribution_and_survive_the_network_s_scale(law):
    prior = Prior((Parameter("a", prior=law),))
    theta = prior.sample(5000, np.random.default_rng(0))
    assert stats.kstest(theta[:, 0], law.cdf).pvalue > 0.01
    np.testing.assert_allclose(prior.from_unit(prior.to_unit(theta)), theta, rtol=1e-6, atol=1e-9)
    assert prior.to_unit(theta).std() == pytest.approx(1 / 9, rel=0.05)
    assert law.cdf(prior.start(None)) == pytest.approx(0.5)


def test_bounds_cut_it_and_cutting_again_changes_nothing():
    prior = Prior((Parameter("a", low=0, prior=stats.norm()),))
    assert prior.quartiles[0] == pytest.approx(stats.halfnorm.ppf([0.25, 0.5, 0.75]), rel=1e-3)
    assert Prior(prior.bounded(prior.bounds)).quartiles == prior.quartiles


def test_a_discrete_prior_gives_whole_numbers_throughout():
    model = with_prior(stats.poisson(3))
    theta = model._prior.sample(20_000, np.random.default_rng(0))[:, 0]
    np.testing.assert_allclose(
        np.bincount(theta.astype(int))[:6] / 20_000, stats.poisson.pmf(range(6), 3), atol=0.015
    )
    values = polynya.simulate(model, {"mu": 2}, 1)
    values[:4] = np.nan
    fit = polynya.fit(values, model, estimator=polynya.train(model, seed=1, **TINY), settings=BRIEF)
    assert (fit.intervals() % 1 == 0).all(axis=None)


def test_an_unbounded_prior_gives_the_conjugate_answer_and_is_checked_on_loading(tmp_path):
    """The mean of 64 cells and this prior have equal precision."""
    model = with_prior(stats.norm(5, 1 / 8))
    estimator = polynya.train(
        model, "masking", 1, members=1, width=16, simulations=6000, epochs=6, missing=(0, 0)
    )
    found = polynya.fit(4.8 + np.indices((8, 8)).sum(0) % 2, model, estimator=estimator).intervals()
    np.testing.assert_allclose(
        found.loc["mu"], [5.15, *stats.norm.interval(0.95, 5.15, 128**-0.5)], atol=0.04
    )
    estimator.save(tmp_path / "weights")
    assert polynya.load(tmp_path / "weights", model).weights_id == estimator.weights_id
    with pytest.raises(InputError, match="prior of normal has changed"):
        polynya.load(tmp_path / "weights", with_prior(stats.norm(5, 1 / 7)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "lower and an upper bound"),
        ({"low": stats.norm()}, "prior="),
        ({"prior": stats.beta}, "SciPy distribution"),
        ({"prior": stats.beta(-1, 2)}, "valid values"),
        ({"prior": stats.multivariate_normal([0, 0])}, "one number"),
        ({"prior": "normal"}, "SciPy distribution"),
        ({"prior": stats.norm(), "log": True}, "Leave out log"),
        ({"prior": stats.beta(2, 2), "low": 2, "high": 3}, "no spread"),
    ],
)
def test_a_bad_prior_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        Parameter("a", **options)
