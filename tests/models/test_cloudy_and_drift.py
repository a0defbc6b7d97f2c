"""The shipped models with an observing process, and with layers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.toys import BRIEF, example, gappy

import polynya
from polynya.core.grid.masks import gap_mask
from polynya.core.models.registry import MODELS


def under_clouds(seed, **changes):
    parameters = example("cloudy") | {"rho": 1.5} | changes
    return [polynya.simulate("cloudy", parameters, seed, hide=hide) for hide in (False, True)]


@pytest.mark.parametrize("preference", [-0.7, 0.7])
def test_the_networks_see_through_a_preference_that_the_likelihood_ignores(preference):
    whole, seen = zip(*(under_clouds(seed, preference=preference) for seed in range(4)), strict=True)
    fits = {m: [polynya.fit(values, "cloudy", m) for values in seen] for m in ("em", "masking", "map")}
    bias = {
        m: np.sign(preference) * (np.mean([fit.theta[0] for fit in own]) - np.mean(whole))
        for m, own in fits.items()
    }
    assert abs(bias["em"]) < 0.12 > abs(bias["masking"]) and bias["map"] > 0.2
    assert "ignores-loss" in [doubt.code for doubt in fits["map"][0].warnings]
    hidden = np.isnan(seen[0])
    assert fits["em"][0].impute(20, 1)[:, hidden].mean() == pytest.approx(whole[0][hidden].mean(), abs=0.25)


@pytest.mark.parametrize("name", ["cloudy", "drift"])
def test_estimates_and_fillings_follow_a_change_of_units(name):
    values = gappy(name, (16, 16), "clouds")
    plain, kelvin = (polynya.fit(own, name, seed=1, settings=BRIEF) for own in (values, 280 + 30 * values))
    np.testing.assert_allclose(
        [(kelvin.theta[0] - 280) / 30, kelvin.theta[1] / 30, *kelvin.theta[2:]], plain.theta, atol=0.01
    )
    np.testing.assert_allclose((kelvin.impute(2, 1) - 280) / 30, plain.impute(2, 1), atol=0.05)


def test_a_frame_of_drift_is_the_last_one_moved_and_faded():
    theta = np.array([0, 1, 2, 2, -1, 0.8])
    fields = MODELS["drift"]._fields(theta, np.ones((16, 16), bool), 300, np.random.default_rng(0))
    assert fields.var() == pytest.approx(1, abs=0.06)
    before, after = fields[:, :-1, 1:, :-2], fields[:, 1:, :-1, 2:]
    assert (before * after).mean() / before.var() == pytest.approx(0.8, abs=0.02)


def test_a_lost_frame_is_filled_from_its_neighbours_along_the_wind():
    whole = polynya.simulate("drift", example("drift") | {"memory": 0.95}, 1)
    values = np.where(np.arange(4)[:, None, None] == 2, np.nan, whole)
    filled = (
        polynya.fit(values, "drift", seed=1, settings=polynya.EMSettings(4, 10, 14)).impute(16, 1).mean(0)
    )
    assert np.std(filled[2] - whole[2]) < 0.75 * np.std((whole[1] + whole[3]) / 2 - whole[2])


def test_fill_takes_a_stack_in_runs_of_four_frames():
    values = np.concatenate([gappy("drift", (16, 16), seed=seed) for seed in (1, 2)])[:6]
    data = xr.DataArray(values, {"time": pd.date_range("2020-01-01", periods=6)}, ("time", "y", "x"))
    result = polynya.fill(data, "drift", simulations=4, settings=BRIEF)
    assert ((result["deviation"] > 0) == data.isnull()).all()
    with pytest.raises(polynya.InputError, match="4 frames"):
        polynya.fill(data[:3], "drift")
    assert "uneven-frames" in [w.code for w in polynya.fit(data[[0, 1, 2, 5]], "drift", "masking").warnings]


def test_em_finds_a_strong_wind_under_clouds_that_stand_still():
    values = polynya.simulate("drift", example("drift") | {"u": -2.6, "v": 2.3, "memory": 0.9}, 3)
    hidden = gap_mask("clouds", (32, 32), np.random.default_rng(0), 0.5)
    fit = polynya.fit(np.where(hidden, np.nan, values), "drift", seed=1)
    assert fit.theta[3:5] == pytest.approx([-2.6, 2.3], abs=0.25)
