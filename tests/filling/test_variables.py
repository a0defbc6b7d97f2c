"""Several variables at once, and quantities that follow from them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.gappy import cloudy, labelled, rmse, smooth_noise

import polynya
from polynya.core.filling.noise import JointNoise
from polynya.core.filling.plan import windows

SHAPE = (56, 60)
U, OTHER, HIDDEN = smooth_noise(SHAPE, 1.5), smooth_noise(SHAPE, 1.5, 5), cloudy(SHAPE, 0.3)
V = 0.9 * U + np.sqrt(1 - 0.9**2) * OTHER
ALL = {"simulations": 60, "keep": 60}


def dataset(hidden=HIDDEN, **variables):
    return xr.Dataset({name: labelled(np.where(hidden, np.nan, own)) for name, own in variables.items()})


def alike(first, second, cells=HIDDEN):
    departures = [(one["simulations"] - one["filled"]).values[:, cells].ravel() for one in (first, second)]
    return np.corrcoef(departures)[0, 1]


@pytest.fixture(scope="module")
def both():
    return polynya.fill(dataset(u=U, v=V), variable=["u", "v"], **ALL)


def test_variables_that_are_filled_apart_share_no_random_numbers():
    first, second = (polynya.fill(np.where(HIDDEN, np.nan, values), **ALL) for values in (U, OTHER))
    assert abs(alike(first, second)) < 0.05


def test_joint_draws_are_as_alike_as_the_errors(both):
    assert list(both.children) == ["u", "v"] and both.attrs["warnings"] == "none"
    assert alike(both["u"], both["v"]) == pytest.approx(0.9, abs=0.06)
    unrelated = polynya.fill(dataset(u=U, v=OTHER), variable=["u", "v"], **ALL)
    assert abs(alike(unrelated["u"], unrelated["v"])) < 0.25


def test_a_quantity_is_worked_out_in_each_joint_draw_and_its_intervals_hold(both):
    result = polynya.fill(dataset(u=U, v=V), variable=["u", "v"], of=lambda d: d["u"] - d["v"], **ALL)
    draws = both["u"]["simulations"] - both["v"]["simulations"]
    np.testing.assert_allclose(result["simulations"], draws, atol=1e-5)
    np.testing.assert_allclose(result["filled"], draws.mean("simulation"), atol=1e-5)
    assert 0.9 < ((result["lower"] <= U - V) & (result["upper"] >= U - V)).values[HIDDEN].mean() < 0.995


def test_a_variable_guides_another_through_its_gaps(both):
    data = dataset(u=U).assign(v=labelled(V))
    result = polynya.fill(data, variable=["u", "v"], of=lambda d: d["u"] + 0 * d["v"], simulations=20)
    assert rmse(result["filled"], U, HIDDEN) < 0.6 * rmse(both["u"]["filled"], U, HIDDEN)


@pytest.mark.parametrize("model", [None, "matern"])
def test_a_condition_gives_its_probability(model):
    data = labelled(np.where(HIDDEN, np.nan, U)[:20, :24], units="K")
    plain, chance = (polynya.fill(data, model, of=of, **ALL) for of in (None, lambda t: t < 0.3))
    np.testing.assert_allclose(chance["filled"], (plain["simulations"] < 0.3).mean("simulation"), atol=1e-9)
    assert chance["filled"].units == "1" and (chance["flag"] == plain["flag"]).all()


def test_a_stack_with_unlike_gaps_is_joint_across_windows_and_in_files(monkeypatch, tmp_path):
    monkeypatch.setattr(windows, "_LONGEST", 2)
    monkeypatch.setattr(windows, "_MARGIN", 1)
    shape, days = (4, 16, 18), pd.date_range("2020", periods=4)
    u, v = (np.where(cloudy(shape, 0.2, k), np.nan, smooth_noise(shape, 2, k)) for k in (0, 5))
    data = xr.Dataset({"u": labelled(u, days), "v": labelled(v, days)})
    options = {"variable": ["u", "v"], "simulations": 4}
    tree = polynya.fill(data, output=tmp_path / "out.nc", **options)
    speed = polynya.fill(data, of=lambda d: np.hypot(d["u"], d["v"]), output=tmp_path / "speed.nc", **options)
    expected = np.hypot(tree["u"]["simulations"], tree["v"]["simulations"])
    np.testing.assert_allclose(speed["simulations"], expected, atol=1e-5)
    assert (speed["flag"] == np.isnan(u + v)).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variable": ["u", "u"]}, "different names"),
        ({"variable": ["u", "v"], "model": "matern"}, "Leave the model out"),
        ({"variable": ["u", "v"], "covariates": ["v"]}, "Leave it out of covariates"),
        ({"variable": "u", "of": "u < 1"}, "must be a function"),
        ({"variable": "u", "of": lambda u: u.mean()}, "cell by cell"),
        ({"variable": "u", "of": lambda u: u - u.mean()}, "depends on the others"),
        ({"variable": "u", "of": np.log}, "no finite number"),
        ({"variable": ["u", "v"], "of": lambda d: d["w"]}, r"a Dataset of \['u', 'v'\]"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, cause):
    with pytest.raises(polynya.InputError, match=cause):
        polynya.fill(dataset(u=U, v=V).isel(y=slice(16), x=slice(16)), **options)


@pytest.mark.parametrize("call", [polynya.validate, polynya.fit_filler])
def test_only_one_variable_is_validated_or_learned(call):
    with pytest.raises(polynya.InputError, match="takes one variable"):
        call(dataset(u=U), of=np.abs)


@given(st.integers(0, 2**32), st.floats(-1, 1), st.integers(1, 19))
def test_noise_is_standard_correlated_by_its_weights_and_the_same_in_any_batches(seed, weight, cut):
    cells, sizes = np.arange(500), np.ones(500)
    first, second = (
        JointNoise.of(np.random.default_rng(seed), w) for w in ((1,), (weight, np.sqrt(1 - weight**2)))
    )
    draws = [noise.at(0, cells, range(20), sizes) for noise in (first, second)]
    np.testing.assert_allclose(np.cov(*map(np.ravel, draws)), [[1, weight], [weight, 1]], atol=0.07)
    np.testing.assert_array_equal(first.at(0, cells[7:], range(cut, 20), sizes[7:]), draws[0][7:, cut:])
