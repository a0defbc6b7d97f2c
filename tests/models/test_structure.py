"""Models with covariates, layers and an observing process, from the user's side."""

import runpy

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support.simulators import HASTY, Ripples
from support.toys import BRIEF, TINY

import polynya
from polynya import InputError, Parameter
from polynya.core.base.files import ROOT

MAP = np.random.default_rng(0).standard_normal((12, 12))
SMALL = {
    "members": 1,
    "width": 32,
    "simulations": 1500,
    "epochs": 30,
    "summary_simulations": 50,
    "summary_epochs": 1,
}
SAMPLER = {"sampler_simulations": 480, "sampler_epochs": 10, "sampler_width": 8, "sampler_cells": 64}
SURVEYS = runpy.run_path(str(ROOT / "examples" / "surveys.py"))["model"]
SURVEYS.shape = 8, 10
TRUTH = {"slope": 0.3, "keep": 0.5, "tear": 0.02}


class Undeclared(polynya.Model):
    name, shape = "slope", (12, 12)
    parameters = (Parameter("slope", -1, 1),)

    def simulate(self, theta, inside, count, rng):
        return theta[0] * MAP + 0.5 * rng.standard_normal((count, 12, 12))


class Declared(Undeclared):
    def covariates(self, rng):
        return {"height": MAP}

    def simulate(self, theta, inside, count, rng, height):
        return theta[0] * height + 0.5 * rng.standard_normal((count, *inside.shape))


class Limited(polynya.Model):
    """Values under a limit of detection are lost."""

    name, shape = "limited", (12, 12)
    parameters = (Parameter("mean", -1, 1),)

    def simulate(self, theta, inside, count, rng):
        return rng.normal(theta[0], 1, (count, *inside.shape))

    def hide(self, theta, fields, rng):
        return fields < 0


@pytest.fixture(scope="module")
def surveys():
    return polynya.train(SURVEYS, seed=1, sizes=(1, 1), **TINY, **HASTY)


def survey():
    depth = SURVEYS.covariates(np.random.default_rng(5))
    return polynya.simulate(SURVEYS, TRUTH, 1, covariates=depth, hide=True), depth


def test_an_undeclared_map_gives_the_exact_slope_and_fills_gaps():
    model = Undeclared()
    estimator = polynya.train(model, seed=1, **SMALL, **SAMPLER)
    values = polynya.simulate(model, {"slope": -0.6}, 1)
    values[:4] = np.nan
    fit = polynya.fit(values, model, seed=1, estimator=estimator)
    exact = np.nansum(values * MAP) / np.square(MAP[4:]).sum()
    assert fit.estimate["slope"] == pytest.approx(exact, abs=0.1)  # two of its standard errors
    draws = fit.impute(200, 1)[:, :4]
    assert np.sqrt(np.mean((draws.mean(0) - exact * MAP[:4]) ** 2)) < 0.2
    assert draws.std(0).mean() == pytest.approx(0.5, rel=0.15)
    with pytest.raises(InputError, match="holds a map of its own"):
        polynya.fit(values[:, :10], model, estimator=estimator)


def test_a_fixed_covariate_may_be_left_out_but_not_changed():
    model = Declared()
    estimator, values = polynya.train(model, "masking", 1, **TINY), polynya.simulate(model, {"slope": 1}, 1)
    given = polynya.fit(values, model, estimator=estimator, covariates={"height": MAP})
    assert given.estimate == polynya.fit(values, model, estimator=estimator).estimate
    with pytest.raises(InputError, match="one fixed map of height"):
        polynya.fit(values, model, estimator=estimator, covariates={"height": -MAP})


def test_lost_cells_are_data_for_the_estimate_and_the_filling():
    model = Limited()
    estimator = polynya.train(model, seed=1, sizes=(1, 1), **SMALL, **SAMPLER)
    values = polynya.simulate(model, {"mean": -0.3}, 1, hide=True)
    lost, seen, means = np.isnan(values), values[~np.isnan(values)], np.linspace(-1, 1, 201)
    likelihood = lost.sum() * stats.norm.logcdf(-means) - np.square(seen - means[:, None]).sum(1) / 2
    fit = polynya.fit(values, model, seed=1, estimator=estimator)
    assert seen.mean() > 0.5 and fit.estimate["mean"] == pytest.approx(means[likelihood.argmax()], abs=0.15)
    values[:3] = np.nan
    further = polynya.fit(values, model, seed=1, estimator=estimator, lost=lost)
    assert len(fit.trace) == 1 < len(further.trace)
    assert further.estimate["mean"] == pytest.approx(fit.estimate["mean"], abs=0.15)
    # Under land, or where the user cannot say, cells must not pass for survivors.
    unknown = np.indices(lost.shape)[1] < 6
    half = np.where(unknown, np.nan, fit.field.values)
    coast = xr.DataArray(half, {"inside": (("y", "x"), ~unknown)}, ("y", "x"))
    likelihood = lost[:, 6:].sum() * stats.norm.logcdf(-means)
    likelihood -= np.nansum(np.square(half.ravel() - means[:, None]), 1) / 2
    for data, marks in ((coast, None), (half, np.where(unknown, np.nan, lost))):
        found = polynya.fit(data, model, seed=1, estimator=estimator, lost=marks).estimate["mean"]
        assert found == pytest.approx(means[likelihood.argmax()], abs=0.2)
    draws = further.impute(50, 1)
    assert (draws[:, lost] < 0.1).all() and (draws[:, ~lost] > 0).all()
    assert draws[:, lost].mean() == pytest.approx(stats.truncnorm.mean(-9, 0.3, -0.3), abs=0.15)


def test_all_three_together_fit_fill_and_survive_a_file(surveys, tmp_path):
    values, depth = survey()
    lost = np.isnan(values)
    values[1], values[2, :3] = np.nan, np.nan
    fit = polynya.fit(values, SURVEYS, seed=1, estimator=surveys, covariates=depth, lost=lost, settings=BRIEF)
    fields, seen = fit.impute(3, 1), ~np.isnan(values)
    assert (fields % 1 == 0).all() and (fields[:, seen] == values[seen]).all()
    fit.save(tmp_path / "fit")
    again = polynya.load(tmp_path / "fit", SURVEYS)
    np.testing.assert_array_equal(again.impute(3, 1), fields)
    assert again.bootstrap(2, 1).equals(fit.bootstrap(2, 1))
    table = polynya.study(SURVEYS, estimators=[surveys], n=2, gaps=[seen[0], "clouds"], settings=BRIEF)
    assert list(table["gaps"]) == ["own", "clouds"] * 2


def test_fill_takes_a_model_s_covariates(surveys):
    values, depth = survey()
    values[:, :3] = np.nan
    options = {"estimator": surveys, "simulations": 4, "settings": BRIEF}
    filled = [
        polynya.fill(values, covariates={"depth": sign * depth["depth"]}, **options)["filled"]
        for sign in (1, -1)
    ]
    assert filled[0].notnull().all() and not filled[0].equals(filled[1])
    with pytest.raises(InputError, match="needs the covariate 'depth'"):
        polynya.fill(values, **options)


def test_a_labelled_covariate_is_matched_by_its_coordinates(surveys, monkeypatch):
    values, depth = survey()
    coords = {"y": 10.0 * np.arange(8), "x": 10.0 * np.arange(10)}
    data, labelled = xr.DataArray(values, coords, ("time", "y", "x")), xr.DataArray(depth["depth"], coords)

    def estimate(**options):
        return polynya.fit(data, SURVEYS, estimator=surveys, **options).estimate

    assert estimate(covariates=depth) == estimate(covariates={"depth": labelled[::-1].T})
    assert estimate(covariates=depth) != estimate(covariates={"depth": depth["depth"][::-1]})
    renamed = labelled[::-1].T.rename(y="latitude", x="longitude")
    assert estimate(covariates=depth) == estimate(covariates={"depth": renamed})
    turned = polynya.fit(
        data.transpose(..., "x", "y"), SURVEYS, estimator=surveys, covariates={"depth": depth["depth"].T}
    )
    assert turned.estimate == estimate(covariates=depth)
    with pytest.raises(InputError, match="other values of x"):
        estimate(covariates={"depth": labelled.assign_coords(x=labelled["x"] + 5)})
    monkeypatch.setattr(type(SURVEYS), "covariates_for", lambda _, data: {"depth": labelled.sel(y=data["y"])})
    assert estimate() == estimate(covariates=depth)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariates": None}, "needs the covariate 'depth'"),
        ({"covariates": np.ones((8, 10))}, "Give a dict of depth"),
        ({"covariates": {"deep": 1}}, "Give a dict of depth"),
        ({"covariates": {"depth": np.ones((10, 8))}}, r"shape \(8, 10\)"),
        ({"covariates": {"depth": np.nan}}, "has gaps"),
        ({"lost": np.ones((8, 10))}, "cells that have values"),
        ({"lost": 0.5}, "True or False"),
        ({"data": np.arange(160).reshape(2, 8, 10)}, "takes 3 layers, but the data have 2"),
    ],
)
def test_bad_input_is_named(surveys, options, cause):
    values, depth = survey()
    with pytest.raises(InputError, match=cause):
        polynya.fit(**{"data": values, "covariates": depth} | options, model=SURVEYS, estimator=surveys)


@pytest.mark.parametrize(
    ("options", "cause"), [({"covariates": {"a": 1}}, "Leave them out"), ({"lost": 0}, "no `hide`")]
)
def test_a_model_without_them_refuses_them(options, cause):
    with pytest.raises(InputError, match=cause):
        polynya.fit(MAP, "gp", **options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariates": {"height": MAP}}, "takes for a method"),
        ({"covariates": lambda self, rng: MAP}, "Return a dict"),
        ({"covariates": lambda self, rng: {"depth": MAP}}, r"rng, depth\)"),
        ({"hide": lambda self, theta, fields, rng: fields}, "True or False"),
        (
            {"hide": lambda self, theta, fields, rng: np.random.default_rng().random(fields.shape) < 0.5},
            "same `rng`",
        ),
        ({"layers": 2}, "layers, "),
        ({"layers": 2, "replicates": 2}, "both layers and replicates"),
    ],
)
def test_a_mistake_in_the_model_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        polynya.train(type("Wrong", (Declared,), change)(), **TINY, **HASTY)


def test_variables_keep_their_own_kinds_of_values():
    class Mixed(Undeclared):
        layers = 3

        def simulate(self, theta, inside, count, rng):
            z = rng.normal(theta[0], 1, (count, *inside.shape))
            return np.stack([280 + z, rng.poisson(np.exp(z)), z > 0], 1)

    values = polynya.simulate(Mixed(), {"slope": 0}, 1)
    values[..., 3:9] = np.nan
    estimator = polynya.train(Mixed(), seed=1, sizes=(1, 1), **TINY, **HASTY)
    warmth, counts, labels = (
        polynya.fit(values, Mixed(), estimator=estimator, settings=BRIEF).impute(5, 1).swapaxes(0, 1)
    )
    assert (abs(warmth - 280) < 7).all() and (counts % 1 == 0).all() and set(labels.ravel()) == {0, 1}


def test_a_time_series_is_a_grid_of_one_row():
    model = Ripples()
    model.shape = 1, 100
    estimator = polynya.train(model, seed=1, **SMALL | {"simulations": 800}, **HASTY)
    series = polynya.simulate(model, {"phi": 0.7}, 1)[0]
    exact = series[1:] @ series[:-1] / (series @ series)
    assert polynya.fit(series, model, estimator=estimator).estimate["phi"] == pytest.approx(exact, abs=0.12)
    series[40:50] = np.nan
    fit = polynya.fit(xr.DataArray(series, dims="time"), model, estimator=estimator, settings=BRIEF)
    assert np.isfinite(fit.impute(2)).all()
    with pytest.raises(InputError, match="is for a time series"):
        polynya.fit(MAP, model, estimator=estimator)


def test_intervals_follow_the_size_of_the_grid():
    model = type("Whole", (Limited,), {"hide": polynya.Model.hide, "shape": (8, 8)})()
    estimator = polynya.train(
        model, "masking", 1, missing=(0, 0), **SMALL | {"simulations": 5000, "epochs": 8}
    )
    for side in (4, 16):
        fits = [
            polynya.fit(
                polynya.simulate(model, {"mean": 0}, k, shape=(side, side)), model, estimator=estimator
            )
            for k in range(8)
        ]
        width = np.mean([fit.intervals().eval("high - low") for fit in fits])
        assert width == pytest.approx(2 * 1.96 / side, rel=0.35)
    with pytest.warns(polynya.PolynyaWarning, match="wider than they need be"):
        polynya.fit(
            polynya.simulate(model, {"mean": 0}, 1, shape=(40, 40)), model, estimator=estimator
        ).intervals()


def test_own_gaps_are_trained_on_and_told_apart_in_a_checkpoint(tmp_path):
    calls = []

    def stripe(rng):
        calls.append(1)
        return np.indices((12, 12))[1] == rng.integers(12)

    estimator = polynya.train(Ripples(), "masking", 1, gaps=stripe, **TINY)
    assert estimator.card["settings"]["gaps"] == "own" and len(calls) > 200
    options = {"estimators": [estimator], "n": 2, "checkpoint": tmp_path / "study"}
    table = polynya.study(Ripples(), gaps=[stripe, MAP > 0], **options)
    assert table.groupby("gaps")["missing"].first().to_dict() == {
        "own 1": 0.08,
        "own 2": round((MAP > 0).mean(), 2),
    }
    with pytest.raises(InputError, match="differs in gaps"):
        polynya.study(Ripples(), gaps=[stripe, MAP < 0], **options)
    for wrong in (MAP, MAP[1:] > 0, MAP < 9):
        with pytest.raises(InputError, match="Your own gaps"):
            polynya.study(Ripples(), gaps=wrong, estimators=[estimator])
