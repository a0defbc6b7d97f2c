"""Fields that are dry, constant, two-valued, circular or faulty, and cells that are too far to fill."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import cloudy, labelled, rmse, smooth_noise

import polynya

SHAPE = (40, 48)
TRUTH, HIDDEN = smooth_noise(SHAPE), cloudy(SHAPE)


def held(result, truth, cells):
    return ((result["lower"] <= truth) & (truth <= result["upper"])).values[cells].mean()


@pytest.mark.parametrize("value", [0, 3.5])
def test_a_constant_is_filled_with_itself_and_says_so(value):
    result = polynya.fill(np.where(HIDDEN, np.nan, value))
    assert all((result[layer] == value).all() for layer in ("filled", "lower", "upper", "simulations"))
    assert "constant" in result.attrs["choices"] and "no width" in result.attrs["warnings"]


@pytest.mark.parametrize("attrs", [{"long_name": "rain"}, {"standard_name": "sea_ice_area_fraction"}])
@pytest.mark.parametrize("wet", [1, 4, 12, 40, 120])
def test_a_few_wet_cells_invent_no_more_elsewhere(attrs, wet):
    truth, hidden = np.zeros(SHAPE), np.zeros(SHAPE, bool)
    truth[:12, :10].flat[:wet] = np.random.default_rng(0).uniform(0.4, 0.9, wet)
    hidden[18:36, 22:42] = True
    result = polynya.fill(labelled(np.where(hidden, np.nan, truth), **attrs))
    assert result["filled"].values[hidden].mean() < 0.01 and held(result, truth, hidden) > 0.9
    assert (result["simulations"].values[:, hidden] == 0).mean() > 0.9


def test_a_field_of_0_and_1_has_draws_of_0_and_1_and_their_chance():
    truth = 1.0 * (TRUTH > 0.3)
    result = polynya.fill(np.where(HIDDEN, np.nan, truth), keep=100)
    assert set(np.unique(result["simulations"])) == {0, 1} and held(result, truth, HIDDEN) > 0.93
    assert np.abs(result["simulations"].mean("simulation") - result["filled"]).values[HIDDEN].mean() < 0.05
    assert rmse(result["filled"], truth, HIDDEN) < 0.7 * truth.std()


@pytest.mark.parametrize(
    ("name", "floor"),
    [
        ("terrain height", False),
        ("rain_rate", True),
        ("totalRain", True),
        ("rain climatology", True),
        ("rain change", False),
    ],
)
def test_names_are_matched_as_words(name, floor):
    result = polynya.fill(
        labelled(np.where(HIDDEN, np.nan, 50 + TRUTH)[:16, :20], long_name=name), simulations=2
    )
    assert result.attrs["physical_bounds"].startswith("0") == floor


def test_a_spike_is_kept_but_guides_nothing():
    values = np.where(HIDDEN, np.nan, 280 + TRUTH)
    beside = tuple(np.argwhere(~HIDDEN[:, :-1] & HIDDEN[:, 1:])[20])
    values[beside] = -16333
    result = polynya.fill(values, simulations=4)
    assert result["filled"][beside] == -16333 and "-16333" in result.attrs["warnings"]
    assert rmse(result["filled"], 280 + TRUTH, HIDDEN) < 0.5


@pytest.mark.parametrize(("units", "turn", "start"), [("degree", 360, 0), ("radians", 2 * np.pi, -np.pi)])
def test_angles_are_filled_and_tested_on_the_circle(units, turn, start):
    truth = (turn * 0.08 * TRUTH) % turn + start
    data = labelled(np.where(HIDDEN, np.nan, truth), standard_name="wind_from_direction", units=units)
    result = polynya.fill(data)
    filled, lower, upper = (result[name].values[HIDDEN] for name in ("filled", "lower", "upper"))
    assert np.abs((filled - truth[HIDDEN] + turn / 2) % turn - turn / 2).mean() < 0.02 * turn
    assert start <= result["simulations"].min() and result["simulations"].max() <= start + turn
    assert (lower > upper).any() and ((truth[HIDDEN] - lower) % turn <= (upper - lower) % turn).mean() > 0.88
    scores = polynya.validate(data, patterns=1, simulations=20)
    assert scores["rmse"].max() < 0.1 * turn and scores["coverage"]["model"] > 0.85


def test_a_repeated_first_column_is_one_place():
    values = smooth_noise((20, 36), mode="wrap")[:, [*range(36), 0]]
    values[3:9, -3:] = values[12:17, [0, 1, -1]] = np.nan
    result = polynya.fill(
        xr.DataArray(values, {"lat": 8.0 * np.arange(20) - 76, "lon": 10.0 * np.arange(37)})
    )
    assert "wraps" in result.attrs["choices"]
    for layer in ("filled", "upper", "simulations"):
        np.testing.assert_array_equal(result[layer][..., 0], result[layer][..., -1])


def test_a_gap_in_a_repeated_column_alone_takes_its_twin_s_value():
    truth = smooth_noise((20, 36), mode="wrap")[:, [*range(36), 0]]
    data = xr.DataArray(truth.copy(), {"lat": 8.0 * np.arange(20) - 76, "lon": 10.0 * np.arange(37)})
    data[3:6, 0] = data[9:12, -1] = np.nan
    result = polynya.fill(data)
    for layer in ("filled", "lower", "upper"):
        np.testing.assert_array_equal(result[layer], truth)


def test_max_gap_in_cells_leaves_the_far_ones_empty_and_changes_no_other():
    values = np.where(HIDDEN, np.nan, TRUTH)
    whole, near = (polynya.fill(values, simulations=4, max_gap=gap) for gap in (None, 2))
    seen, cells = np.argwhere(~HIDDEN), np.indices(SHAPE).reshape(2, -1).T
    far = (np.linalg.norm(cells[:, None] - seen, axis=-1).min(axis=1) > 2).reshape(SHAPE)
    assert far.any() and (near["flag"] == np.where(far, 3, HIDDEN)).all()
    assert near["flag"].attrs["flag_meanings"].split()[3] == "left_empty"
    for layer in ("filled", "deviation", "simulations"):
        np.testing.assert_array_equal(near[layer], whole[layer].where(~far))
    assert polynya.validate(values, patterns=1, simulations=4, max_gap=1)["rmse"].notna().all()


def test_max_gap_in_time_looks_beyond_a_window(monkeypatch):
    monkeypatch.setattr("polynya.core.filling.plan.windows._LONGEST", 3)
    monkeypatch.setattr("polynya.core.filling.plan.windows._MARGIN", 1)
    values = smooth_noise((9, 12, 12), 2)
    values[1:, 4, 4] = values[:, 8, 8] = np.nan
    data = labelled(values, pd.date_range("2020", periods=9, freq="10D"))
    flag = polynya.fill(data, simulations=2, max_gap="60D")["flag"].values
    assert flag[:, 4, 4].tolist() == [0, *[1] * 6, 3, 3] and (flag[:, 8, 8] == 3).all()
    for bad, cause in (("soon", "such as 20"), (-1, "such as 20"), ("60D", "no stack with dates")):
        with pytest.raises(polynya.InputError, match=cause):
            polynya.fill(values, max_gap=bad)


@pytest.mark.parametrize("shape", [(200, 1, 1), (30, 1, 5), (30, 5, 1)])
def test_a_single_cell_or_line_is_filled_in_time(shape):
    truth = smooth_noise(shape, (4, 1, 1))
    hidden = np.random.default_rng(0).random(shape) < 0.2
    result = polynya.fill(np.where(hidden, np.nan, truth))
    assert rmse(result["filled"], truth, hidden) < 0.3 * truth.std()


def test_copies_of_one_frame_are_no_surer_than_it_is():
    result = polynya.fill(np.tile(np.where(HIDDEN, np.nan, TRUTH), (8, 1, 1)))
    assert held(result, TRUTH, np.tile(HIDDEN, (8, 1, 1))) > 0.88


def test_validate_tests_clouds_though_a_frame_is_empty():
    truth = smooth_noise((5, 24, 24), (1, 3, 3))
    values = np.where(cloudy(truth.shape, 0.1), np.nan, truth)
    values[2] = np.nan
    for model in (None, "matern"):
        assert polynya.validate(values, model=model, patterns=2, simulations=10)["rmse"]["model"] < 0.5


def test_more_simulations_than_memory_holds_are_refused():
    with pytest.raises(polynya.InputError, match="Lower keep"):
        polynya.fill(np.tile(np.where(HIDDEN, np.nan, TRUTH), (40, 40)), simulations=10**5, keep=10**5)


@pytest.mark.parametrize(("units", "floor"), [("degC", "-inf"), ("°F", "-inf"), ("mm", "0")])
def test_a_temperature_near_zero_may_go_below_it(units, floor):
    values = smooth_noise((16, 16))
    values = np.where(cloudy(values.shape), np.nan, values - values.min() + 0.1)
    result = polynya.fill(labelled(values, units=units), simulations=4)
    assert result.attrs["physical_bounds"] == f"{floor} to inf"


@pytest.mark.parametrize("gap", ["1MS", "2M", "1 month", "YS"])
def test_max_gap_takes_no_months(gap):
    with pytest.raises(polynya.InputError, match="Give days"):
        polynya.fill(np.ones((4, 4)), max_gap=gap)
