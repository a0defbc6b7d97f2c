"""Fits, and what can be done with them."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from support.oracles import assert_mean, krige, matern_covariance
from support.toys import BRIEF, PLAIN, TINY, Normal, cancel_when, example, gappy
from threadpoolctl import threadpool_info

import polynya
from polynya import EMSettings
from polynya.core.base.compute import one_thread
from polynya.core.models.registry import MODELS

models = pytest.mark.parametrize("name", PLAIN)


def quick_fit(data, model, method="em", **options):
    return polynya.fit(data, model, method, 1, settings=BRIEF, **options)


def with_land(values, inside):
    dims = ("replicate", "y", "x")[-values.ndim :]
    return xr.DataArray(values, dims=dims, coords={"inside": (("y", "x"), inside)})


def assert_filled(fields, values, inside):
    seen = ~np.isnan(values) & inside
    assert fields.shape[1:] == values.shape
    assert (fields[:, seen] == values[seen]).all()
    assert (np.isfinite(fields) == inside).all()


@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n in PLAIN for m in ("em", "map") if m in MODELS[n]._methods]
)
def test_a_field_without_gaps_just_works(name, method):
    values = polynya.simulate(name, example(name), 2, shape=(16, 16))
    fit = polynya.fit(values, name, method, 1)
    assert np.isfinite(fit.theta).all()
    assert method == "map" or (fit.converged and len(fit.trace) == 1)
    assert_filled(fit.impute(2), values, True)
    filling = fit.fill(2)
    np.testing.assert_array_equal(filling.mean, values)
    assert not filling.deviation.any()


@models
@pytest.mark.parametrize("long", [0, 1])
def test_any_rectangle_fits(name, long):
    shape = [MODELS[name]._rules.smallest_side] * 2
    shape[long] = 37
    values = gappy(name, tuple(shape))
    fit = quick_fit(values, name)
    assert list(fit.estimate) == list(fit.trace) == MODELS[name]._prior.names
    np.testing.assert_allclose(fit.theta, fit.trace.iloc[BRIEF.burn_in * (name != "cloudy") :].mean())
    assert_filled(fit.impute(2), values, True)


@models
def test_land_is_ignored_and_stays_empty(name):
    values, inside = gappy(name, (16, 20), "clouds"), np.tri(16, 20, 12, bool)
    fit = quick_fit(with_land(np.where(inside, values, np.inf), inside), name)
    assert fit.estimate == quick_fit(with_land(values, inside), name).estimate
    fields = fit.impute(45, 2)
    assert_filled(fields, values, inside)

    filling = fit.fill(45, 2, keep=23)
    np.testing.assert_allclose(filling.mean, fields.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(filling.deviation, fields.std(axis=0, ddof=1), atol=1e-9)
    np.testing.assert_array_equal(filling.simulations, fields[:23])
    np.testing.assert_array_equal(filling.draws, fields[:, fit.field.missing])
    if name.startswith("sea-ice"):
        np.testing.assert_array_equal(filling.labels == 3, fields[:23] == 1)
        assert ((filling.labels >= 0) == inside).all()


def test_land_is_not_a_gap_and_is_water_only_in_the_papers_model():
    values, inside = gappy("sea-ice"), np.tri(24, 24, 8, bool)
    day, flooded = with_land(values, inside), np.where(inside, values, 0)
    assert quick_fit(day, "sea-ice-paper").estimate == quick_fit(flooded, "sea-ice-paper").estimate
    assert quick_fit(day, "sea-ice").estimate != quick_fit(flooded, "sea-ice").estimate
    assert quick_fit(day, "sea-ice").field.missing.sum() == np.isnan(values[inside]).sum()


@pytest.mark.parametrize("name", ["sea-ice", "sea-ice-paper"])
def test_a_whole_day_is_fitted_in_the_window_and_filled_everywhere(name):
    values, inside = np.zeros((448, 304)), np.ones((448, 304), bool)
    values[200:264, 100:164] = gappy(name, (64, 64))
    values[5:9, 5:9], inside[300:, :70] = np.nan, False
    day = with_land(values, inside)
    fit = quick_fit(day, name)
    assert fit.estimate == quick_fit(day[150:369, 49:248], name).estimate
    assert_filled(fit.impute(2, 1), values, inside)
    values[20:60, 20:60] = 1
    assert quick_fit(with_land(values, inside), name).estimate == fit.estimate  # the window stays put


def test_imputations_follow_the_fitted_conditional_law():
    values = gappy("gp", (5, 6))
    fit = quick_fit(values, "gp", "map")
    covariance = matern_covariance(np.ones((5, 6)), 63 * fit.estimate["rho"], 1, tau=fit.estimate["tau"])
    mean, spread = krige(covariance, values.ravel())
    centred = fit.impute(2000, 1)[:, np.isnan(values)] - mean
    assert_mean(centred, 0)
    assert_mean(centred**2, np.diag(spread))


@pytest.mark.parametrize(("options", "cause"), [({"n": 1}, "simulations"), ({"keep": -1}, "keep")])
def test_fill_names_a_bad_count(options, cause):
    with pytest.raises(polynya.InputError, match=cause):
        quick_fit(gappy("gp", (5, 6)), "gp", "map").fill(**options)


def test_the_log_transform_fits_logs_and_fills_in_the_datas_units():
    values = np.exp(gappy("matern"))
    fit, plain = quick_fit(values, "matern", transform="log"), quick_fit(np.log(values), "matern")
    assert fit.estimate == plain.estimate
    assert_filled(fit.impute(3, 1), values, True)
    np.testing.assert_allclose(fit.impute(3, 1), np.exp(plain.impute(3, 1)))
    pd.testing.assert_frame_equal(fit.bootstrap(2, 1), plain.bootstrap(2, 1))


@pytest.mark.parametrize("method", ["em", "map"])
@pytest.mark.parametrize(("shift", "scale"), [(273.15, 0.01), (0, 1e12), (-3e-18, 1e-18)])
def test_matern_follows_a_shift_and_a_rescaling(method, shift, scale):
    values = gappy("matern", (20, 20), "clouds", rho=3)
    plain, moved = (polynya.fit(z, "matern", method, 1) for z in (values, shift + scale * values))
    undone = (moved.theta - [shift, 0, 0, 0, 0]) / [scale, scale, 1, 1, scale]
    np.testing.assert_allclose(undone, plain.theta, rtol=1e-3, atol=1e-4)
    assert moved.warnings == plain.warnings
    np.testing.assert_allclose((moved.impute(2, 1) - shift) / scale, plain.impute(2, 1), atol=1e-3)


@pytest.mark.parametrize("name", ["gp", "potts", "gh"])
def test_a_seed_fixes_results_whatever_the_threads(name, two_blas_threads):
    values = gappy(name, (16, 16))

    def results(threads, seed=1):
        fit = polynya.fit(values, name, seed=seed, settings=BRIEF)
        refits = fit.bootstrap(14, seed, executor=threads).to_numpy()
        return np.concatenate([fit.theta, fit.impute(2, seed).ravel(), refits.ravel()])

    expected = results(1)
    with ThreadPoolExecutor(2) as pool:
        torch.set_num_threads(2)
        try:
            first, second = pool.map(results, [2, 3])
        finally:
            torch.set_num_threads(1)
    np.testing.assert_array_equal(first, expected)
    np.testing.assert_array_equal(second, expected)
    assert (results(1, seed=2)[:2] != expected[:2]).all()


def test_a_fit_without_a_seed_records_the_one_it_drew():
    fit = polynya.fit(gappy("gp"), "gp")
    assert polynya.fit(gappy("gp"), "gp", seed=fit.seed).estimate == fit.estimate


def test_the_bootstrap_centres_on_the_fit_and_keeps_its_gaps():
    values = gappy("gp", (32, 32))
    fit = polynya.fit(values, "gp", seed=1)
    refits = fit.bootstrap(25, 1)
    assert list(refits) == ["tau", "rho"]
    assert refits["tau"].nunique() == 25
    assert_mean(refits[["tau"]], fit.estimate["tau"])
    values[8:] = np.nan
    assert polynya.fit(values, "gp", seed=1).bootstrap(25, 1)["tau"].std() > 1.3 * refits["tau"].std()


@pytest.mark.parametrize(
    "work",
    [
        lambda progress: polynya.fit(gappy("gp"), "gp", progress=progress),
        lambda progress: polynya.fit(gappy("gp"), "gp", "map", progress=progress),
        lambda progress: polynya.fit(gappy("matern"), "matern", "map", progress=progress),
        lambda progress: quick_fit(gappy("gp"), "gp").impute(1000, progress=progress),
        lambda progress: quick_fit(gappy("gp"), "gp").bootstrap(10_000, progress=progress),
        lambda progress: polynya.study("gp", ["masking"], n=10_000, progress=progress),
        lambda progress: polynya.train(Normal(), progress=progress),
    ],
    ids=["em", "map", "matern map", "impute", "bootstrap", "study", "train"],
)
def test_raising_from_the_callback_cancels(work):
    reports = []
    with pytest.raises(polynya.Cancelled):
        work(cancel_when(lambda report: reports.append(report) or len(reports) == 2))
    assert reports[0].done < reports[1].done


def test_em_reports_its_trace_as_it_grows():
    reports = []
    fit = polynya.fit(gappy("gp"), "gp", settings=EMSettings(m=3), progress=reports.append)
    assert [report.done for report in reports] == list(fit.trace.index)
    np.testing.assert_array_equal(reports[2].detail, fit.trace.iloc[:3])


@pytest.mark.filterwarnings("error", "ignore::polynya.PolynyaWarning")
def test_the_engine_is_silent_and_leaves_global_state_alone(capfd, tmp_path):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        return random.getstate(), legacy[1].tobytes(), legacy[2], torch.get_rng_state().tolist()

    before = state()
    for model in PLAIN.values():
        for method in model._methods:
            fit = polynya.fit(gappy(model.name, (16, 16)), model.name, method, settings=BRIEF)
        fit.fill(2)
        fit.bootstrap(1)
    polynya.train(Normal(), architecture="resnet", **TINY | {"members": 1}).save(tmp_path / "weights")
    polynya.study(Normal(), estimators=[polynya.load(tmp_path / "weights", Normal())], n=1, settings=BRIEF)
    assert state() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("replicates", [1, 20, 170])
def test_the_bootstrap_keeps_the_number_of_replicates(replicates):
    values = np.concatenate([gappy("gh", (8, 8), seed=seed) for seed in (0, 1)])[:replicates]
    refits = quick_fit(values, "gh", "map").bootstrap(2, 1)
    assert refits.shape == (2, 5)
    assert refits["nu"].nunique() == 2


def test_blas_gets_its_threads_back_when_fits_overlap(two_blas_threads):
    def threads():
        return {found["num_threads"] for found in threadpool_info() if found["internal_api"] == "openblas"}

    if not threads():
        pytest.skip("NumPy does not use OpenBLAS here.")
    first, second = one_thread(), one_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert threads() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert threads() == {2}
