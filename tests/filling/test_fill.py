"""`polynya.fill` on images."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support.gappy import cloudy, labelled, rmse, smooth_noise

import polynya
from polynya.core.filling.validation.baselines import harmonic_fill
from polynya.core.grid.field import as_field

SHAPE = (48, 60)
TRUTH, HIDDEN = smooth_noise(SHAPE), cloudy(SHAPE)
GAPPY = np.where(HIDDEN, np.nan, TRUTH)
LAYERS = ("filled", "lower", "upper", "simulations")


def estimates(result):
    return {k: float(v) for k, v in (pair.split("=") for pair in result.attrs["estimate"].split(", "))}


@pytest.fixture(scope="module")
def result():
    return polynya.fill(GAPPY, keep=100)


def test_it_beats_harmonic_filling_with_intervals_that_hold(result):
    harmonic = np.sqrt(np.mean((harmonic_fill(as_field(GAPPY)) - TRUTH[HIDDEN]) ** 2))
    assert rmse(result["filled"], TRUTH, HIDDEN) < 0.6 * harmonic
    assert 0.88 < ((result["lower"] <= TRUTH) & (result["upper"] >= TRUTH)).values[HIDDEN].mean() < 0.995


def test_the_layers_summarise_the_simulations_and_leave_observed_cells_alone(result):
    draws, deviation = result["simulations"].values[:, HIDDEN], result["deviation"].values[HIDDEN]
    np.testing.assert_allclose(draws.std(axis=0, ddof=1), deviation, rtol=1e-3)
    assert 0.05 < np.std((draws.mean(axis=0) - result["filled"].values[HIDDEN]) / deviation) < 0.15
    for name in LAYERS:
        assert (result[name].values[..., ~HIDDEN] == TRUTH[~HIDDEN]).all()
    assert (result["flag"] == HIDDEN).all() and not result["deviation"].values[~HIDDEN].any()


def test_a_seed_fixes_the_result_whatever_is_kept(result):
    again = polynya.fill(GAPPY, keep=0)
    assert "simulations" not in again and again["upper"].equals(result["upper"])
    assert not polynya.fill(GAPPY, seed=2)["upper"].equals(result["upper"])


@pytest.mark.parametrize(("shift", "factor"), [(-1e6, 1), (0, 1e-30), (0, 1e40)])
def test_units_do_not_matter(result, shift, factor):
    moved = polynya.fill(shift + factor * GAPPY)
    apart = ((moved["filled"] - shift) / factor - result["filled"]).values[HIDDEN]
    assert np.abs(apart / result["deviation"].values[HIDDEN]).mean() < 0.02


def test_the_result_is_on_the_inputs_own_axes():
    coords = {"lon": np.arange(60.0) / 10, "lat": np.arange(48.0) / 10}
    result = polynya.fill(xr.DataArray(GAPPY.T, coords), simulations=4)
    assert result["simulations"].dims == ("simulation", "lon", "lat") and result.sizes["simulation"] == 4
    assert (result["filled"].values[~HIDDEN.T] == TRUTH.T[~HIDDEN.T]).all()


@pytest.mark.parametrize("north_up", [True, False])
def test_direction_is_reported_as_on_a_map(north_up):
    y, x = np.mgrid[:64, :64]
    streaks = smooth_noise((200, 200), (8, 1.5))[100 + (x - y) // 2, x + y]  # along the rising diagonal
    data = labelled(np.where(cloudy((64, 64)), np.nan, streaks)).assign_coords(
        y=("y", -2.0 * np.arange(64), {"units": "km"}), x=("x", 2.0 * np.arange(64), {"units": "km"})
    )
    found = estimates(polynya.fill(data if north_up else data[::-1], simulations=2))
    assert found["ratio"] > 3 and found["angle"] == pytest.approx(45, abs=8)
    assert found["rho_km"] == pytest.approx(2 * found["rho"], rel=1e-3)


def test_oblong_cells_are_no_direction():
    truth = smooth_noise((50, 150), (1.5, 4.5))
    data = labelled(np.where(cloudy(truth.shape), np.nan, truth)).assign_coords(
        y=("y", 3.0 * np.arange(50), {"units": "km"}), x=("x", np.arange(150.0), {"units": "km"})
    )
    result = polynya.fill(data, simulations=2)
    assert estimates(result)["ratio"] < 1.4 and "3 times as tall" in result.attrs["choices"]


def test_longitude_wraps():
    truth, hidden = smooth_noise((30, 72), mode="wrap"), np.zeros((30, 72), bool)
    hidden[5:25, :5] = True
    coords = {"lat": 5.0 * np.arange(30) - 72.5, "lon": 5.0 * np.arange(72)}
    globe, patch = (
        polynya.fill(xr.DataArray(np.where(hidden, np.nan, truth), {k: v * size for k, v in coords.items()}))
        for size in (1, 0.9)
    )
    seam = hidden & (np.arange(72) == 0)
    assert rmse(globe["filled"], truth, seam) < 0.25 * rmse(patch["filled"], truth, seam)


def test_a_coast_between_unlike_seas_is_a_barrier():
    inside = np.ones((60, 60), bool)
    inside[:, 9::10] = inside[9::10] = False
    basins = np.kron(np.random.default_rng(0).normal(0, 3, (6, 6)), np.ones((10, 10)))
    truth, hidden = 0.2 * smooth_noise((60, 60)) + basins, cloudy((60, 60)) & inside
    data = labelled(np.where(hidden, np.nan, truth)).assign_coords(inside=(("y", "x"), inside))
    result = polynya.fill(data)
    assert "Land is a barrier" in result.attrs["choices"] and rmse(result["filled"], truth, hidden) < 0.3
    assert result["filled"].isnull().values.tolist() == (~inside).tolist()


def test_intervals_follow_the_local_roughness():
    calm = np.broadcast_to(np.arange(120) < 60, (70, 120))
    truth, hidden = smooth_noise((70, 120), 1.5) * np.where(calm, 0.05, 1), cloudy((70, 120))
    result = polynya.fill(np.where(hidden, np.nan, truth))
    width, held = (
        (result["upper"] - result["lower"]).values,
        (result["lower"] <= truth) & (truth <= result["upper"]),
    )
    assert np.median(width[hidden & calm]) < 0.2 * np.median(width[hidden & ~calm])
    assert min(held.values[hidden & calm].mean(), held.values[hidden & ~calm].mean()) > 0.87


def test_a_logarithm_does_not_explode_deep_in_a_gap():
    values = np.exp(2 * smooth_noise(SHAPE, 2))
    values[:, 20:] = np.nan
    result = polynya.fill(values, keep=100)
    assert result["simulations"].max() <= np.nanmax(values) * np.exp(0.751 * np.nanstd(np.log(values)))
    assert result["filled"][:, 40:].mean() < 10 * np.nanmean(values)


def test_censored_cells_are_simulated_however_many_they_are(monkeypatch):
    def chances():
        return polynya.fill(rain, of=lambda rain: rain > 0, simulations=200, keep=0)["filled"].values[HIDDEN]

    rain = np.where(HIDDEN, np.nan, np.maximum(smooth_noise(SHAPE, 1.5) - 0.5, 0))
    ample = chances()
    monkeypatch.setattr("polynya.core.gaussian.censoring._MOST_BUMPED", 0)
    assert np.abs(chances() - ample).mean() < 0.04


def test_rain_stays_positive_and_may_be_dry():
    rain = np.maximum(TRUTH - 0.2, 0) ** 2
    result = polynya.fill(np.where(HIDDEN, np.nan, rain), keep=50)
    assert result.attrs["transform"] == "sqrt" and "censored" in result.attrs["choices"]
    assert all(result[name].min() == 0 for name in LAYERS)
    assert (result["simulations"].values[:, HIDDEN] == 0).mean() == pytest.approx(
        (rain[HIDDEN] == 0).mean(), abs=0.1
    )


@pytest.mark.parametrize(
    ("values", "attrs", "options", "transform", "bounds"),
    [
        (np.exp(1.5 * TRUTH), {}, {}, "log", (0, np.inf)),
        (np.exp(1.5 * TRUTH), {}, {"transform": "none"}, "none", (0, np.inf)),
        (np.clip(50 + 40 * TRUTH, 0, 100), {"units": "%"}, {}, "none", (0, 100)),
        (np.tanh(2 * TRUTH), {"valid_min": -1, "valid_max": 1}, {}, "none", (-1, 1)),
        (np.tanh(2 * TRUTH), {}, {"bounds": (-1, 1)}, "none", (-1, 1)),
        (np.tanh(2 * TRUTH), {}, {"bounds": (None, 1), "model": "matern"}, "none", (-np.inf, 1)),
        (np.maximum(TRUTH, -0.5), {}, {}, "none", (-0.5, np.inf)),
        (TRUTH, {"long_name": "rainfall anomaly"}, {}, "none", (-np.inf, np.inf)),
    ],
)
def test_no_layer_leaves_the_physical_range(values, attrs, options, transform, bounds):
    result = polynya.fill(labelled(np.where(HIDDEN, np.nan, values), **attrs), simulations=20, **options)
    assert (result.attrs["transform"], result.attrs["physical_bounds"]) == (
        transform,
        "{:g} to {:g}".format(*bounds),
    )
    assert all(bounds[0] <= result[name].min() and result[name].max() <= bounds[1] for name in LAYERS)


@settings(max_examples=20)
@given(
    st.tuples(st.integers(1, 4), st.integers(1, 20), st.integers(12, 20)),
    st.floats(0.05, 0.9),
    st.sampled_from([np.positive, np.exp, np.round, np.sign, lambda z: np.clip(z, 0, 1)]),
    st.integers(0, 99),
)
def test_any_small_field_gets_ordered_finite_layers_or_a_clear_error(shape, share, bend, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(shape) < share, np.nan, bend(smooth_noise(shape, 1, seed)))
    seen = values[~np.isnan(values)]
    if np.isnan(values).any() and len(seen) < 10:
        with pytest.raises(polynya.InputError):
            polynya.fill(values)
        return
    result = polynya.fill(values, simulations=5)
    assert all(np.isfinite(result[name]).all() for name in (*LAYERS, "deviation"))
    assert (result["lower"] <= result["filled"]).all() and (result["filled"] <= result["upper"]).all()


@pytest.mark.parametrize("values", [TRUTH, np.ones(SHAPE)], ids=["varied", "constant"])
def test_a_field_without_gaps_comes_back_unchanged(values):
    result = polynya.fill(values)
    assert all((result[name].values == values).all() for name in LAYERS) and not result["flag"].any()


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (0 * GAPPY, {"model": "matern"}, "constant"),
        (GAPPY, {"simulations": 10**9}, "at most"),
        (np.nan * GAPPY, {}, "All cells are missing"),
        ([[1, 2, np.nan], [4, 5, 6]], {}, "Only 5 cells"),
        (np.where(HIDDEN, np.inf, TRUTH), {}, "infinite"),
        (GAPPY, {"bounds": (0, None)}, "Widen the bounds"),
        (GAPPY, {"bounds": (5, -5)}, "lower one first"),
        (GAPPY, {"bounds": 0}, r"\(low, high\)"),
        (GAPPY, {"transform": "log"}, "positive"),
        (GAPPY, {"simulations": 4, "keep": 5}, "exceeds"),
        (GAPPY, {"model": "gh"}, "replicates"),
        (GAPPY, {"model": "adaptive", "method": "em"}, "fit of its own"),
        (GAPPY, {"method": "map"}, "model='matern'"),
        (GAPPY, {"device": "cuda"}, "runs on the CPU"),
    ],
)
def test_bad_input_names_its_cause(values, options, cause):
    with pytest.raises(polynya.InputError, match=cause):
        polynya.fill(values, **options)


@pytest.mark.parametrize("call", [polynya.fill, polynya.validate, polynya.fit_filler])
@pytest.mark.parametrize(
    ("values", "code"),
    [(10 * np.round(TRUTH), "classes"), (np.where(GAPPY > 2, -200 * TRUTH, TRUTH), "spike")],
)
def test_a_doubt_is_raised_with_its_code_at_the_caller_s_line(call, values, code):
    with pytest.warns(polynya.PolynyaWarning) as raised:
        found = call(np.where(HIDDEN, np.nan, values), **{"patterns": 1} if call is polynya.validate else {})
    assert [(one.message.code, one.filename) for one in raised] == [(code, __file__)]
    assert call is polynya.fit_filler or found.attrs["warning_codes"] == code


@pytest.mark.parametrize("call", [polynya.fill, polynya.validate, polynya.fit_filler])
def test_the_doubts_of_the_reading_are_carried(call):
    data = np.where(HIDDEN, -9999, TRUTH)[:20, :24]
    with pytest.warns(polynya.PolynyaWarning, match="-9999") as raised:
        call(data, **{"patterns": 1} if call is polynya.validate else {})
    assert len(raised) == 1


def test_ice_without_open_water_gets_a_warning_and_ordinary_data_none(result):
    ice = labelled(np.where(HIDDEN, np.nan, np.clip(TRUTH, 0.1, 1)), standard_name="sea_ice_area_fraction")
    with pytest.warns(polynya.PolynyaWarning, match="No open water"):
        polynya.fill(ice, simulations=2)
    assert result.attrs["warnings"] == result.attrs["warning_codes"] == "none"


def test_declared_classes_are_refused_unless_they_are_0_and_1():
    def classes(values):
        about = {"flag_values": np.unique(values), "flag_meanings": "a b c"[: 2 * len(np.unique(values))]}
        return labelled(np.where(HIDDEN, np.nan, values), **about)

    with pytest.raises(polynya.InputError, match="holds classes"):
        polynya.fill(classes(np.digitize(TRUTH, [-0.5, 0.5])))
    assert set(np.unique(polynya.fill(classes(1 * (TRUTH > 0)), simulations=2)["simulations"])) == {0, 1}


def test_a_filler_takes_no_executor():
    with pytest.raises(polynya.InputError, match="Leave out executor"):
        polynya.fit_filler(GAPPY, executor=2)


def test_progress_can_cancel():
    def stop(report):
        if report.stage == "Kriging":
            raise polynya.Cancelled

    with pytest.raises(polynya.Cancelled):
        polynya.fill(GAPPY, progress=stop)
