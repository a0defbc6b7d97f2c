"""Which guide a day of ice gets, and that each earns its place."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.gappy import labelled, rmse, smooth_noise

import polynya
from polynya.core.filling.request import Request
from polynya.core.filling.sinks import fill_frames
from polynya.core.filling.validation.trials import hide
from polynya.core.io.arrays import as_concentration, canonical
from polynya.core.io.nsidc.products import POLE_HOLE, TEMPORAL
from polynya.core.recipes import RECIPES

SHAPE = (3, 44, 44)
ICE = np.clip(0.5 + 0.5 * smooth_noise(SHAPE[1:], 3) + 0.04 * smooth_noise(SHAPE, (0, 3, 3), 7), 0, 1)
SWATH = np.zeros(SHAPE, bool)
SWATH[1, :, 14:30] = True
QUICK = Request(simulations=20, recipes=RECIPES)


def fill_field(data, request, only=0):
    filled = fill_frames(data, request, [only])
    return replace(filled, layers=filled.layers[:, 0])


def days(step):
    times = pd.date_range("2016-03-01", periods=3, freq=f"{step}D")
    return hide(as_concentration(canonical(labelled(ICE, times))), SWATH)


def published(day, kind, values, reach=0.5):
    layers = {
        "gap": kind * SWATH[1],
        "published": np.where(SWATH[1], values, ICE[1]),
        "gap_days": reach * SWATH[1],
    }
    return day.assign_coords({name: (("y", "x"), layer) for name, layer in layers.items()})


@pytest.fixture(scope="module")
def alone():
    return fill_field(days(1)[1], QUICK)


@pytest.mark.parametrize(("step", "guide"), [(1, "neighbouring days"), (365, "nearby years")])
def test_other_frames_guide_a_day(alone, step, guide):
    filled = fill_field(days(step), replace(QUICK, simulations=100), only=1)
    assert (filled.attrs["guide"], alone.attrs["guide"]) == (guide, "the day alone")
    assert rmse(filled.mean, ICE[1], SWATH[1]) < 0.3 * rmse(alone.mean, ICE[1], SWATH[1])
    draws = filled.simulations[:, SWATH[1]]
    assert (draws.min(), draws.max()) == (0, 1)


def test_a_stack_names_the_guide_of_most_frames_and_not_of_its_first():
    times = pd.to_datetime(["2014-09-01", "2016-03-01", "2017-03-01"])
    gaps = np.stack([SWATH[1], SWATH[1], np.roll(SWATH[1], 16, axis=1)])
    stack = hide(as_concentration(canonical(labelled(ICE, times))), gaps)
    assert fill_field(stack, QUICK).attrs["guide"] == "the day alone"
    assert polynya.fill(stack, simulations=4).attrs["guide"] == "nearby years"


def test_bounds_in_percent_do_not_let_a_fraction_pass_one():
    assert polynya.fill(days(1)[1], simulations=4, bounds=(0, 100))["simulations"].max() == 1


def test_another_season_is_no_guide():
    assert fill_field(days(150), QUICK, only=1).attrs["guide"] == "the day alone"


def test_the_producers_fill_guides_with_an_error_that_grows_with_its_reach(alone):
    near, far = (fill_field(published(days(1)[1], TEMPORAL, ICE[0], reach), QUICK) for reach in (0.5, 3))
    assert near.attrs["guide"] == "the producer's fill"
    assert rmse(near.mean, ICE[1], SWATH[1]) < 0.3 * rmse(alone.mean, ICE[1], SWATH[1])
    assert far.deviation[SWATH[1]].mean() > 1.15 * near.deviation[SWATH[1]].mean()


def test_the_constant_in_the_pole_hole_is_no_guide():
    low, high = (fill_field(published(days(1)[1], POLE_HOLE, value), QUICK) for value in (0.2, 0.9))
    assert low.attrs["guide"] == "the day alone"
    np.testing.assert_array_equal(low.mean, high.mean)


def test_a_wholly_interpolated_day_has_uncertainty():
    layers = {"gap": np.zeros(ICE[1].shape, int), "published": ICE[1], "gap_days": 0.5 * (ICE[1] > 0)}
    day = days(1)[1].copy(data=ICE[1]).assign_coords({name: (("y", "x"), x) for name, x in layers.items()})
    result = polynya.fill(day, simulations=20)
    assert 0.01 < result["deviation"].values[ICE[1] > 0].mean() < 0.2
    assert rmse(result["filled"], ICE[1], ICE[1] > 0) < 0.06
    assert result["filled"].sum() == pytest.approx(ICE[1].sum(), rel=0.01)


def test_a_hold_out_cannot_read_the_truth_in_the_producers_layer():
    assert np.isnan(days(1)["published"].values[SWATH]).all()
