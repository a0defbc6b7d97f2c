"""Covariates, seasons, similar frames and motion: each helps where it should, and costs little elsewhere."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy import ndimage
from support.gappy import cloudy, labelled, rmse, smooth_noise

import polynya
from polynya.core.filling.adaptive.frames import LatentFrames, Units
from polynya.core.filling.stages.motion import Motion
from polynya.core.filling.stages.season import Cycle, HarmonicSums
from polynya.core.filling.stages.similar import Similar
from polynya.core.gaussian.kriging import Space

SHAPE = (40, 48)
HEIGHT, HIDDEN = 300 * smooth_noise(SHAPE, 1.5, 7), cloudy(SHAPE)
FOREST = np.digitize(smooth_noise(SHAPE, 2, 9), [-0.5, 0.5])
TRUTH = 10 + 0.5 * smooth_noise(SHAPE, 6) - 0.006 * HEIGHT + np.array([0, 2, 1])[FOREST]
AXES = {"lat": 45 - 0.05 * np.arange(40), "lon": 350 + 0.05 * np.arange(48)}
DATA = xr.DataArray(np.where(HIDDEN, np.nan, TRUTH), AXES, name="t")
GUIDES = xr.Dataset({"height": (DATA.dims, HEIGHT), "forest": (DATA.dims, FOREST)}, AXES)
QUICK = {"simulations": 20, "keep": 0}


def held(result, truth, cells):
    return ((result["lower"] <= truth) & (truth <= result["upper"])).values[cells].mean()


@pytest.fixture(scope="module")
def plain():
    return rmse(polynya.fill(DATA, **QUICK)["filled"], TRUTH, HIDDEN)


@pytest.fixture(scope="module")
def guided():
    return polynya.fill(DATA, covariates=GUIDES, classes=["forest"], **QUICK)


def test_covariates_and_classes_help_and_say_how_much(plain, guided):
    assert rmse(guided["filled"], TRUTH, HIDDEN) < 0.15 * plain and held(guided, TRUTH, HIDDEN) > 0.88
    assert all(f"the covariate {name} cut the error by" in guided.attrs["choices"] for name in GUIDES)


def test_a_covariate_s_form_and_units_do_not_matter(guided):
    result = polynya.fill(
        DATA, covariates={"a": 5 - HEIGHT / 1000, "b": GUIDES["forest"][::-1]}, classes="b", **QUICK
    )
    np.testing.assert_allclose(result["filled"], guided["filled"], atol=0.01)


@pytest.mark.parametrize(
    "useless", [np.random.default_rng(0).normal(size=SHAPE), HEIGHT[::-1, ::-1], 0 * HEIGHT]
)
def test_a_useless_covariate_costs_next_to_nothing(plain, useless):
    result = polynya.fill(DATA, covariates=[useless], **QUICK)
    assert rmse(result["filled"], TRUTH, HIDDEN) < 1.02 * plain and "guides" not in result.attrs


def test_a_covariate_with_gaps_on_another_grid_is_reprojected(tmp_path):
    from pyproj import Transformer

    x, y = np.meshgrid(400_000 + 1500 * np.arange(180), 5_000_000 - 1500 * np.arange(170))
    lon, lat = Transformer.from_crs(32629, 4326, always_xy=True).transform(x, y)
    values = ndimage.map_coordinates(HEIGHT, [(45 - lat) / 0.05, (lon + 10) / 0.05], mode="nearest")
    values[80:86, 80:86] = np.nan
    place = {"crs": "EPSG:32629", "transform": rasterio.Affine(1500, 0, 399_250, 0, -1500, 5_000_750)}
    for name, part in (("dem", values), ("half", values[:90])):
        with rasterio.open(
            tmp_path / f"{name}.tif", "w", "GTiff", *part.shape[::-1], 1, dtype="float64", **place
        ) as image:
            image.write(part, 1)
    result = polynya.fill(DATA, covariates=[tmp_path / "dem.tif"], **QUICK)
    exact = polynya.fill(DATA, covariates=[HEIGHT], **QUICK)
    assert rmse(result["filled"], TRUTH, HIDDEN) < 1.05 * rmse(exact["filled"], TRUTH, HIDDEN)
    with pytest.raises(polynya.InputError, match=r"half does not cover the field: 4\d%"):
        polynya.fill(DATA, covariates=[tmp_path / "half.tif"])


@pytest.mark.parametrize("link", ["none", "log"])
def test_a_skewed_field_gets_the_link_on_which_its_covariate_acts(link):
    normal, hidden = smooth_noise(SHAPE, 1.2, 3), cloudy(SHAPE, 0.15)
    truth = np.exp(normal) + 0.02 * smooth_noise(SHAPE, 2) ** 2
    band = np.exp(normal) if link == "none" else normal
    result = polynya.fill(np.where(hidden, np.nan, truth), covariates=[band], **QUICK)
    assert result.attrs["transform"] == link and rmse(result["filled"], truth, hidden) < 0.1 * truth.std()
    assert result["lower"].min() >= 0


def test_a_changing_covariate_is_interpolated_to_the_field_s_dates():
    model = smooth_noise((4, *SHAPE), (0, 2, 2), 3)
    truth, dates = (
        (model[:-1] + model[1:]) / 2 + 0.1 * smooth_noise((3, *SHAPE), (0, 6, 6)),
        pd.date_range("2020", periods=4, freq="2D"),
    )
    hidden = cloudy(truth.shape)
    data = labelled(np.where(hidden, np.nan, truth), dates[:3] + pd.Timedelta("1D"))
    assert (
        rmse(polynya.fill(data, covariates=labelled(model, dates), **QUICK)["filled"], truth, hidden) < 0.08
    )
    with pytest.raises(polynya.InputError, match="does not cover 2020-01-02"):
        polynya.fill(data, covariates=labelled(model, dates + pd.Timedelta("9D")))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariates": [HEIGHT[:9]]}, r"shape \(9, 48\)"),
        ({"covariates": [np.nan * HEIGHT]}, "no values"),
        ({"covariates": [np.array([HEIGHT] * 3)]}, "3 frames"),
        ({"covariates": GUIDES, "classes": ["soil"]}, "no covariate"),
        ({"covariates": GUIDES, "classes": ["height"]}, "too many values"),
        ({"covariates": GUIDES, "model": "matern"}, "automatic model"),
        ({"covariates": ["absent.nc"]}, "absent cannot be read"),
    ],
)
def test_bad_covariates_name_their_cause(options, cause):
    with pytest.raises(polynya.InputError, match=cause):
        polynya.fill(DATA, **options)


def test_a_filler_keeps_its_fixed_covariates(guided, tmp_path):
    filler = polynya.fit_filler(DATA, covariates=GUIDES, classes=["forest"])
    filler.save(tmp_path / "f")
    kept, given = (
        polynya.fill(DATA, polynya.load(tmp_path / "f"), **QUICK),
        polynya.fill(DATA, filler, covariates=GUIDES, **QUICK),
    )
    np.testing.assert_allclose(kept["filled"], given["filled"], atol=1e-4)
    assert kept.attrs["guides"] == guided.attrs["guides"]


def test_validate_scores_with_and_without_guides_and_beside_a_regression():
    scores = polynya.validate(DATA, covariates=GUIDES, classes=["forest"], patterns=1, simulations=10)
    assert (
        scores["rmse"]["model"]
        < scores["rmse"]["regression + harmonic"]
        < 0.5 * scores["rmse"]["without guides"]
    )
    assert "guides cut its error" in scores.attrs["verdict"]


def seasonal(turns, shape=(12, 14)):
    phase, size = smooth_noise(shape, 3, 1), 3 + smooth_noise(shape, 2, 2)
    return size * np.sin(2 * np.pi * turns[:, None, None] + phase) + 0.2 * smooth_noise(
        (len(turns), *shape), (0, 2, 2)
    )


@pytest.mark.parametrize(
    ("times", "per_turn", "cycle"),
    [
        (pd.date_range("2001", periods=60, freq="MS"), 12, "annual"),
        (xr.date_range("2001", periods=60, freq="30D", calendar="360_day"), 12, "annual"),
        (pd.date_range("2001", periods=60, freq="2h"), 12, "daily"),
    ],
)
def test_a_cycle_bridges_an_outage_on_uneven_dates_in_any_calendar(times, per_turn, cycle):
    kept = np.setdiff1d(np.arange(60), [3, 4, 17, 50, 51, 52])
    truth, outage = seasonal(kept / per_turn), np.zeros((len(kept), 12, 14), bool)
    outage[24:29] = True
    result = polynya.fill(labelled(np.where(outage, np.nan, truth), times[kept]), **QUICK)
    assert f"the {cycle} cycle" in result.attrs["guides"] and rmse(result["filled"], truth, outage) < 0.35
    assert held(result, truth, outage) > 0.85


def test_a_window_shorter_than_a_year_takes_the_season_from_the_whole_record(monkeypatch):
    monkeypatch.setattr("polynya.core.filling.plan.windows._LONGEST", 16)
    truth, outage = seasonal(np.arange(64) / 24), np.zeros((64, 12, 14), bool)
    outage[36:43] = True
    data = labelled(np.where(outage, np.nan, truth), pd.date_range("2001", periods=64, freq="365h"))
    assert rmse(polynya.fill(data, **QUICK)["filled"], truth, outage) < 0.4


def test_drifting_showers_are_moved_into_place():
    problem = smooth_noise((60, 100), 2.5)
    truth = np.array([problem[k : k + 40, 5 * k : 5 * k + 48] for k in range(6)])
    hidden = cloudy(truth.shape, 0.35)
    scores = polynya.validate(np.where(hidden, np.nan, truth), patterns=1, simulations=10)
    assert scores["rmse"]["model"] < 0.7 * scores["rmse"]["without guides"]


def test_frames_of_one_kind_guide_each_other_wherever_they_lie():
    rng = np.random.default_rng(0)
    kinds = smooth_noise((3, 24, 28), (0, 0.7, 0.7))
    truth = kinds[rng.integers(3, size=30)] + 0.3 * smooth_noise((30, 24, 28), (0, 5, 5))
    hidden = cloudy(truth.shape, 0.3)
    result = polynya.fill(np.where(hidden, np.nan, truth), **QUICK)
    assert result.attrs["guides"] == "similar frames" and rmse(result["filled"], truth, hidden) < 0.35


@pytest.mark.parametrize(
    "stage", [Motion(), Similar(np.empty((0, 20, 20))), Cycle("", np.arange(24) / 12, Units(0, 1), None)]
)
def test_a_stage_is_refitted_in_each_fold_and_never_sees_what_is_hidden(stage):
    values, space = smooth_noise((24, 20, 20), 2), Space(np.ones((20, 20), bool), np.arange(24.0))
    hidden = cloudy(values.shape)
    whole, other = (
        LatentFrames(v, space, np.ones(24, bool), stages=(stage,)) for v in (values, values + 9 * hidden)
    )
    assert not np.array_equal(whole.background, other.background)
    np.testing.assert_array_equal(whole.hide(hidden).background, other.hide(hidden).background)


def test_the_smooth_layer_of_a_season_evens_out_the_weather_that_clouds_leave_each_cell():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((36, 20, 20)) < 0.5, np.nan, rng.normal(size=(36, 1, 1)))
    frames = LatentFrames(values, Space(np.ones((20, 20), bool), np.arange(36.0)), np.ones(36, bool))
    smooth, rest, _ = np.moveaxis(Cycle("", np.arange(36) / 12, Units(0, 1), None).layers(frames), -1, 0)
    assert np.diff(smooth).std() < 0.1 * np.diff(smooth + rest).std()


def test_a_season_s_totals_add_up_over_parts_of_a_record():
    turns = np.arange(20) / 9
    values = np.where(cloudy((20, 12, 14)), np.nan, seasonal(turns))
    parts = HarmonicSums.of(values[:7], turns[:7]).plus(HarmonicSums.of(values[7:], turns[7:]))
    for own, whole in zip(parts, HarmonicSums.of(values, turns), strict=True):
        np.testing.assert_allclose(own, whole, atol=1e-4)


@pytest.mark.parametrize("shared", [0.5, 1])
def test_a_band_under_the_same_clouds_leaves_the_intervals_honest(shared):
    truth = smooth_noise((64, 64), 1.5, seed=7)
    hidden = cloudy(truth.shape, 0.3, seed=7)
    band = 2 * truth + 0.05 * smooth_noise(truth.shape, 0, seed=9)
    band[hidden & (np.arange(64) < 64 * shared)] = np.nan
    result = polynya.fill(np.where(hidden, np.nan, truth), covariates=[band], keep=0)
    assert ((result["lower"] <= truth) & (truth <= result["upper"])).to_numpy()[hidden].mean() > 0.88
    assert ("says nothing about the gaps" in result.attrs["choices"]) == (shared == 1)


def test_the_field_is_no_covariate_of_itself_even_under_a_test_s_gaps():
    truth = smooth_noise((24, 24), 1.5)
    plain, given = (polynya.validate(truth, covariates=own, patterns=1) for own in (None, [truth]))
    assert given["rmse"]["model"] == plain["rmse"]["model"]


def test_a_name_stands_for_a_variable_and_a_filler_needs_no_covariate_that_it_left_out():
    shape = (2, 20, 24)
    height, noise = smooth_noise(shape[1:], 1), smooth_noise(shape, 0, seed=5)
    values = np.where(cloudy(shape), np.nan, 3 * height + smooth_noise(shape, 4, seed=2))
    noise[np.isnan(values)] = np.nan
    dataset = xr.Dataset({"t": labelled(values), "height": labelled(height), "noise": labelled(noise)})
    filler = polynya.fit_filler(dataset, variable="t", covariates=["height", "noise"])
    assert filler.choices == ["The covariate noise gained nothing, and is not needed."]
    for given in (None, ["noise"]):
        result = polynya.fill(dataset, filler, variable="t", covariates=given, **QUICK)
        assert result.attrs["guides"] == "the covariate height"
