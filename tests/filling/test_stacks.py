"""`polynya.fill` in space and time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import cloudy, labelled, rmse, smooth_noise

import polynya
from polynya.core.filling.plan import windows

SHAPE = (10, 24, 28)
TRUTH = smooth_noise(SHAPE[1:], 0.7, 5) + 0.5 * smooth_noise(SHAPE, (1.5, 4, 4))
HIDDEN = cloudy(SHAPE, 0.35)
GAPPY = np.where(HIDDEN, np.nan, TRUTH)
DAYS = pd.date_range("2020-01-01", periods=10)


@pytest.fixture(scope="module")
def result():
    return polynya.fill(labelled(GAPPY, DAYS), keep=100)


def test_other_times_guide_the_filling(result):
    alone = polynya.fill(GAPPY[4], simulations=2)
    assert rmse(result["filled"][4], TRUTH[4], HIDDEN[4]) < 0.2 * rmse(alone["filled"], TRUTH[4], HIDDEN[4])
    assert 0.88 < ((result["lower"] <= TRUTH) & (result["upper"] >= TRUTH)).values[HIDDEN].mean() < 0.995


def test_simulations_are_joint_over_time(result):
    draws = (result["simulations"] - result["filled"]).values
    both = HIDDEN[1:] & HIDDEN[:-1]
    assert 0.2 < np.corrcoef(draws[:, 1:][:, both].ravel(), draws[:, :-1][:, both].ravel())[0, 1] < 0.95


def test_the_calendar_and_the_unit_of_time_do_not_matter(result):
    for times in (None, xr.date_range("2001-02-25", periods=10, calendar="360_day", freq="6h")):
        np.testing.assert_allclose(
            polynya.fill(labelled(GAPPY, times))["filled"], result["filled"], atol=1e-5
        )


def test_the_order_of_frames_does_not_matter(result):
    order = np.random.default_rng(0).permutation(10)
    shuffled = polynya.fill(labelled(GAPPY, DAYS)[order])
    assert (shuffled["time"] == DAYS[order]).all()
    np.testing.assert_allclose(shuffled["filled"].sortby("time"), result["filled"], atol=1e-5)


def test_an_empty_frame_is_the_less_certain_the_further_its_neighbours(result):
    values, deviations = GAPPY.copy(), []
    values[9] = np.nan
    for last in ("2020-01-10", "2021-01-10"):
        filled = polynya.fill(labelled(values, [*DAYS[:9], pd.Timestamp(last)]))
        deviations.append(float(filled["deviation"][9].mean()))
        assert rmse(filled["filled"][9], TRUTH[9], np.ones(SHAPE[1:], bool)) < 2 * deviations[-1]
    assert result["deviation"].values[HIDDEN].mean() < deviations[0] < 0.7 * deviations[1]


def test_a_named_model_names_the_frame_that_it_cannot_fill():
    with pytest.raises(polynya.InputError, match=r"Frame 1 .* Leave the model out"):
        polynya.fill(np.array([GAPPY[0], np.nan * GAPPY[0]]), "matern")


def test_two_frames_with_one_time_are_named():
    with pytest.raises(polynya.InputError, match=r"Frames 1 and 2 .* 2020-01-02"):
        polynya.fill(labelled(GAPPY[:3], DAYS[[0, 1, 1]]))


@pytest.mark.parametrize("model", [None, "matern"])
def test_each_time_has_random_numbers_of_its_own(model):
    fills = [polynya.fill(labelled(GAPPY[0]).assign_coords(time=day), model, 1, 30, 30) for day in DAYS[:2]]
    first, second = ((fill["simulations"] - fill["filled"]).values[:, HIDDEN[0]].ravel() for fill in fills)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.15


def test_windows_cover_every_frame_once_in_bounded_memory():
    times = np.random.default_rng(0).permutation(365)
    plan = windows.windows(times, 300 * 300)
    assert np.concatenate([times[window.core] for window in plan]).tolist() == list(range(365))
    assert max(len(window.frames) for window in plan) <= 33 and min(len(w.core) for w in plan) >= 24


def test_windows_leave_no_step_and_bridge_an_outage_on_any_number_of_workers(result, monkeypatch):
    monkeypatch.setattr(windows, "_LONGEST", 5)
    monkeypatch.setattr(windows, "_MARGIN", 3)
    one, two = (polynya.fill(labelled(GAPPY, DAYS), simulations=4, executor=workers) for workers in (1, 2))
    xr.testing.assert_equal(one, two)
    whole = rmse(result["filled"], TRUTH, HIDDEN)
    assert rmse(one["filled"][4:6], TRUTH[4:6], HIDDEN[4:6]) < 2 * whole
    outage = np.where(np.arange(10)[:, None, None] < 8, np.nan, GAPPY)
    assert np.isfinite(polynya.fill(outage, simulations=2)["filled"]).all()
