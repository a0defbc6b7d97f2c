"""Models that have only a simulator, from training to a filling."""

import numpy as np
import pytest
import xarray as xr
from support.oracles import krige, matern_covariance
from support.simulators import HASTY, Ripples
from support.toys import BRIEF, TINY, cancel_when, gappy

import polynya
from polynya.core.base.files import ROOT
from polynya.core.base.progress import silent
from polynya.core.estimators.library import shipped_file
from polynya.core.grid.field import as_field
from polynya.core.networks.estimator import NeuralEstimator, unskewed
from polynya.core.networks.training.posterior import with_posterior
from polynya.core.studies.checking import checked


@pytest.fixture(scope="module")
def estimator():
    return polynya.train(Ripples(), seed=1, **TINY, **HASTY)


def ripples(model=None):
    values = polynya.simulate(model or Ripples(), {"phi": 0.7}, 1)
    values[..., 3:6, 2:9] = np.nan
    return values


@pytest.mark.parametrize(("tau", "rho"), [(0.1, 0.3), (0.8, 0.06)])
def test_the_shipped_sampler_of_gp_agrees_with_kriging(tau, rho):
    values = gappy("gp", (24, 24), "block", tau=tau, rho=rho)
    sampler = shipped_file("gp-sampler").condition(as_field(values), np.random.default_rng(1))
    draws = sampler.draw(np.array([tau, rho]), 2000)
    mean, covariance = krige(matern_covariance(np.ones((24, 24)), 63 * rho, 1, tau=tau), values.ravel())
    deviation = np.sqrt(np.diag(covariance))
    # The model's own sampler is off by up to a third of the deviation, deep in a gap.
    assert np.sqrt(np.mean(((draws.mean(axis=0) - mean) / deviation) ** 2)) < 1 / 3
    np.testing.assert_allclose(draws.std(axis=0), deviation, rtol=0.15)
    assert draws.mean(axis=1).std() == pytest.approx(np.sqrt(covariance.mean()), rel=0.2)


def test_everything_that_fills_gaps_uses_it_and_it_survives_a_file(estimator, tmp_path):
    model, values = Ripples(), ripples()
    fit = polynya.fit(values, model, seed=1, estimator=estimator, settings=BRIEF)
    fit.save(tmp_path / "fit")
    fields, seen = fit.impute(3, 1), ~np.isnan(values)
    np.testing.assert_array_equal(polynya.load(tmp_path / "fit", model).impute(3, 1), fields)
    assert np.isfinite(fields).all() and (fields[:, seen] == values[seen]).all()
    assert (fit.intervals().eval("high - low") > 0).all() and fit.bootstrap(2, 1)["phi"].nunique() == 2
    assert len(polynya.study(model, estimators=[estimator], n=2, settings=BRIEF)) == 4
    filled = polynya.fill(values, model, estimator=estimator, settings=BRIEF, simulations=8)
    assert (filled["deviation"].to_numpy()[~seen] > 0).all()


def test_a_fit_repeats_a_failed_check_only_where_there_are_gaps(estimator):
    verdict = estimator.card["check"]["verdict"]
    assert "learned sampler failed" in verdict
    assert verdict in polynya.fit(ripples(), Ripples(), estimator=estimator, settings=BRIEF).warnings
    assert verdict not in polynya.fit(np.nan_to_num(ripples()), Ripples(), estimator=estimator).warnings


def test_land_is_fitted_around_and_stays_empty(estimator):
    inside = np.tri(12, 12, 7, bool)
    data = xr.DataArray(ripples(), dims=("y", "x"), coords={"inside": (("y", "x"), inside)})
    fit = polynya.fit(data, Ripples(), seed=1, estimator=estimator, settings=BRIEF)
    assert (np.isfinite(fit.impute(2, 1)) == inside).all() and np.isfinite(fit.intervals()).all(axis=None)


def test_replicates_may_each_have_gaps_of_their_own():
    model = Ripples()
    model.replicates = 3
    values = ripples(model)
    values[1, 8] = np.nan
    values[2] = np.where(np.isnan(values[0]), np.nan, 3.0)
    trained = polynya.train(model, seed=1, **TINY, **HASTY)
    fields = polynya.fit(values, model, seed=1, estimator=trained, settings=BRIEF).impute(20, 1)
    assert fields.shape == (20, 3, 12, 12) and np.isfinite(fields).all()
    # The first and the last share their gaps, and each is filled from its own cells.
    assert fields[:, 2, 3:6, 2:9].mean() > 2 > fields[:, 0, 3:6, 2:9].mean()


@pytest.mark.parametrize(("stage", "done"), [("Training (sampler)", 32), ("Training (absolute)", 0)])
def test_a_cancelled_run_resumes_to_the_same_weights(stage, done, tmp_path):
    options = {"seed": 1, **TINY, **HASTY, "sampler_epochs": 34}
    stop = cancel_when(lambda report: (report.stage, report.done) == (stage, done))
    with pytest.raises(polynya.Cancelled):
        polynya.train(Ripples(), checkpoint=tmp_path / "run", progress=stop, **options)
    reports = []
    resumed = polynya.train(Ripples(), checkpoint=tmp_path / "run", progress=reports.append, **options)
    assert ("Training (sampler)", 0) not in [(report.stage, report.done) for report in reports]
    assert resumed.weights_id == polynya.train(Ripples(), **options).weights_id


def test_masking_needs_no_sampler_until_it_is_asked_to_fill():
    fit = polynya.fit(ripples(), Ripples(), estimator=polynya.train(Ripples(), "masking", 1, **TINY))
    with pytest.raises(polynya.InputError, match='sampler="learned"'):
        fit.impute(1)


def test_learned_summaries_read_skewed_values_on_the_sampler_s_scale():
    card = {"sampler": {"support": {"link": "log", "low": 1e-3, "high": 1e3}}}
    np.testing.assert_allclose(unskewed(card, np.array([np.e, np.nan])), [1, np.nan])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Ripples(), {"sampler": "own"}, "no sampler of its own"),
        (Ripples(), {"sampler_epochs": 0}, "sampler_epochs must be"),
        (Ripples(), {"sampler_depth": 3}, "Unknown training option"),
        ("gp", {"sampler_epochs": 3}, "is for a learned sampler"),
        ("gp", {"sampler": "clever"}, "Unknown sampler"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(polynya.InputError, match=message):
        polynya.train(model, **options)


def test_an_estimator_that_its_sampler_moves_is_steadied_and_checked_again():
    stored = polynya.load(
        ROOT / "tests" / "release" / "estimator-3.safetensors"
    )  # its sampler is hardly trained
    model = stored.model._with_bounds({})
    model.shape = 16, 16
    card = {**stored.card, "settings": {**stored.card["settings"], "simulations": 1200}}
    network = shipped_file("gp-em")
    card["settings"] |= {name: network.card["settings"][name] for name in ("members", "width")}
    before = NeuralEstimator(model, card, stored.arrays() | network.weights)
    after = checked(before, "cpu", silent)
    shifts = [
        polynya.check(model, own, 60, 5).query("test == 'estimate of tau'")["departure"].abs().mean()
        for own in (before, after)
    ]
    assert after.card["steadied"] and shifts[1] < 0.5 * shifts[0]
    # Its intervals learn from refilled fields, on which the same network errs more.
    whole = with_posterior(
        NeuralEstimator(model, {**after.card, "steadied": False}, after.arrays()), "cpu", silent
    )
    assert after.arrays()["posterior/scale"].sum() > whole.arrays()["posterior/scale"].sum()
