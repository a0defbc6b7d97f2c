import numpy as np
import pytest
import xarray as xr
from support.toys import Normal

import polynya
from polynya.core.analysis.local_fits import FLAGS
from polynya.core.analysis.windows import Windows


def two_halves():
    left, right = (polynya.simulate("gp", {"tau": tau, "rho": 0.1}, 1, shape=(64, 64)) for tau in (0.15, 0.7))
    values = np.hstack([left, right])
    return np.where(np.random.default_rng(0).random(values.shape) < 0.3, np.nan, values)


def test_each_half_gets_its_own_noise_as_a_fit_of_the_window_alone_would():
    values = two_halves()
    maps = polynya.fit_locally(values, "gp", executor=1)
    np.testing.assert_array_equal(maps["x"], 15.5 + 16 * np.arange(7))
    for columns, tau in ((slice(0, 3), 0.15), (slice(4, 7), 0.7)):
        part = maps.isel(x=columns)
        np.testing.assert_allclose(part["tau"], tau, rtol=0.15)
        assert ((part["tau_low"] < tau) & (tau < part["tau_high"])).mean() > 0.75
    # This window lies across the border, and starts from neighbours on both sides.
    alone, own = polynya.fit(values[16:48, 48:80], "gp", seed=1).intervals(), maps.isel(y=1, x=3)
    for name, (estimate, low, high) in alone.iterrows():
        assert own[name] == pytest.approx(estimate, abs=(high - low) / 4)
        assert 0.6 < (own[f"{name}_high"] - own[f"{name}_low"]) / (high - low) < 1.6
    xr.testing.assert_identical(maps, polynya.fit_locally(values, "gp", executor=3))


def test_a_window_without_an_estimate_says_why():
    values, inside = np.tile(two_halves()[:32, :32], 5), np.ones((32, 160), bool)
    inside[:, 32:52], values[:, 64:92], values[:, 96:128] = False, np.nan, 1.0
    values[:, 128:] = 3 * np.random.default_rng(1).standard_normal((32, 32))
    data = xr.DataArray(values, {"inside": (("y", "x"), inside)}, ("y", "x"))
    maps = polynya.fit_locally(data, "gp", step=32, executor=1)
    reasons = ["estimated", "outside_domain", "too_few_observed", "constant", "outside_prior"]
    assert [list(FLAGS)[flag] for flag in maps["flag"][0].values] == reasons
    for name in ("tau", "rho_low", "rho_high"):
        assert maps[name][0].notnull().values.tolist() == [True, False, False, False, False]
    assert "outside the model's prior" in maps.attrs["warnings"]


def test_maps_lie_on_the_user_s_own_axes_in_any_order_and_units(tmp_path):
    coords = {"lat": 60 - 0.5 * np.arange(32), "lon": 0.25 * np.arange(48)}
    data = xr.DataArray(two_halves()[:32, :48], coords, attrs={"units": "K"})
    maps, other = (polynya.fit_locally(one, executor=1) for one in (data, (5 + 10 * data).T))
    assert maps["rho"].dims == ("lat", "lon") and maps["sigma"].attrs["units"] == "K"
    np.testing.assert_allclose(maps["lon"], [3.875, 7.875])
    np.testing.assert_allclose(other["sigma"].T, 10 * maps["sigma"], rtol=1e-3)
    polynya.write(maps, tmp_path / "maps.nc")
    np.testing.assert_array_equal(polynya.read(tmp_path / "maps.nc", "rho"), maps["rho"])


def test_sea_ice_is_fitted_along_a_coast():
    values = polynya.simulate(
        "sea-ice", {"beta": 0.7, "a1": 3, "a2": 20, "b1": 3, "b2": 1}, 1, shape=(40, 40)
    )
    values[5:15, 20:30] = np.nan
    data = xr.DataArray(values, {"inside": (("y", "x"), np.tri(40, k=20, dtype=bool))}, ("y", "x"))
    assert polynya.fit_locally(data, "sea-ice", 40)["beta"].item() == pytest.approx(0.7, abs=0.12)


def test_a_user_s_own_model_gets_its_exact_posterior_mean():
    estimator = polynya.train(Normal(), "em", 1, simulations=1500, members=2, width=8, epochs=15)
    values = np.random.default_rng(0).normal(0, Normal.noise, (16, 24))
    values[::4, ::4] = np.nan
    maps = polynya.fit_locally(values, Normal(), 8, step=8, estimator=estimator, executor=1)
    sums = np.nansum(values.reshape(2, 8, 3, 8), axis=(1, 3))
    np.testing.assert_allclose(maps["mu"], sums / (60 + Normal.noise**2), atol=0.25)
    np.testing.assert_allclose((maps["mu_high"] - maps["mu_low"]).mean(), 3.92 * 0.9, rtol=0.25)


def test_windows_are_whole_even_and_centred():
    for size, side, step in np.random.default_rng(0).integers([40, 4, 1], [200, 40, 50], (200, 3)):
        starts = Windows((size, size), side, step).starts(0)
        before, after = starts[0], size - side - starts[-1]
        assert (
            (np.diff(starts) == step).all() and 0 <= before <= after <= before + 1 and before + after < step
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 800}, "holds no window"),
        ({"window": 8}, "16 cells or more"),
        ({"step": 0}, "step must"),
        ({"step": 1}, "limit is 100,000"),
    ],
)
def test_bad_windows_are_refused(options, words):
    with pytest.raises(polynya.InputError, match=words):
        polynya.fit_locally(np.eye(400), **options)


@pytest.mark.parametrize("method", ["em", "masking"])
def test_windows_keep_their_lost_cells(method):
    values = polynya.simulate("cloudy", {"mean": 0, "sigma": 1, "rho": 2, "preference": 0.6}, 1, hide=True)
    whole = polynya.fit(values[:24, :24], "cloudy", method).estimate["preference"]
    found = polynya.fit_locally(values, "cloudy", 24, step=24, method=method)
    assert found["preference"].values[0, 0] == pytest.approx(whole, abs=1e-4)
