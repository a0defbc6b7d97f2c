"""A filler that is fitted once, kept, and used on other data."""

import numpy as np
import pandas as pd
import pytest
from support.gappy import cloudy, labelled, rmse, smooth_noise

import polynya
from polynya.core.filling.adaptive import recipe

SHAPE = (16, 24, 28)
TRUTH = 20 + smooth_noise(SHAPE[1:], 0.7, 5) + 0.5 * smooth_noise(SHAPE, (1.5, 4, 4))
HIDDEN = cloudy(SHAPE, 0.35)


def on_grid(values, km=1.0):
    axes = {
        name: (name, km * np.arange(size), {"units": "km"})
        for name, size in zip("yx", values.shape[1:], strict=True)
    }
    return labelled(values, pd.date_range("2020", periods=len(values)), units="K").assign_coords(axes)


DATA = on_grid(np.where(HIDDEN, np.nan, TRUTH))
HISTORY, LATER = DATA[:10], DATA[10:]


@pytest.fixture(scope="module")
def filler(tmp_path_factory):
    polynya.fit_filler(HISTORY).save(path := tmp_path_factory.mktemp("filler") / "sst.filler")
    return polynya.load(path)


@pytest.mark.parametrize("frames", [slice(14, 16), 15], ids=["two", "one"])
def test_later_dates_are_filled_as_well_as_by_a_fresh_fit_and_without_one(filler, monkeypatch, frames):
    fresh, truth, hidden = polynya.fill(DATA[frames], simulations=2), TRUTH[frames], HIDDEN[frames]
    monkeypatch.setattr(recipe, "estimate", None)
    result = polynya.fill(DATA[frames], model=filler)
    assert rmse(result["filled"], truth, hidden) < 1.1 * rmse(fresh["filled"], truth, hidden)
    assert ((result["lower"] <= truth) & (truth <= result["upper"])).values[hidden].mean() > 0.85
    assert "fitted beforehand" in result.attrs["choices"]


def test_a_real_stack_s_later_dates_are_filled_as_well_as_by_a_fresh_fit(real_data):
    truth = polynya.read(real_data / "fields" / "land-madrid.nc", "truth", mask="mask")[:, :50, :50]
    hidden = cloudy(truth.shape) & truth.notnull().values
    data = truth.where(~hidden)
    own, fresh = (
        polynya.fill(data[9:], model, simulations=2)["filled"]
        for model in (polynya.fit_filler(data[:9]), None)
    )
    assert rmse(own, truth.values[9:], hidden[9:]) < 1.1 * rmse(fresh, truth.values[9:], hidden[9:])


def test_another_place_gets_no_pattern_of_the_first(filler, monkeypatch):
    monkeypatch.setattr(recipe, "estimate", None)
    truth = 25 + smooth_noise(SHAPE[1:], 0.7, 50) + 0.5 * smooth_noise(SHAPE[1:], 4, 60)
    result = polynya.fill(on_grid(np.where(HIDDEN[0], np.nan, truth)[None])[0], model=filler)
    assert "pattern" not in result.attrs["choices"]
    assert ((result["lower"] <= truth) & (truth <= result["upper"])).values[HIDDEN[0]].mean() > 0.85


@pytest.mark.parametrize("options", [{}, {"model": "matern", "method": "map", "transform": "log"}])
def test_saving_changes_nothing_and_an_image_s_filler_takes_each_time_alone(tmp_path, options):
    own = polynya.fit_filler(DATA[0], **options)
    own.save(tmp_path / "f")
    first, second = (
        polynya.fill(LATER[:2], model=one, simulations=4) for one in (own, polynya.load(tmp_path / "f"))
    )
    assert first.identical(second) and first.attrs["model"] == options.get("model", "adaptive")
    np.testing.assert_array_equal(first["upper"][1], polynya.fill(LATER[1], own, simulations=4)["upper"])
    with pytest.raises(polynya.InputError, match="already exists"):
        own.save(tmp_path / "f")


@pytest.mark.parametrize("factor", [0.01, 4, 100])
def test_data_of_another_spread_are_fitted_anew(filler, factor):
    with pytest.warns(polynya.PolynyaWarning, match="differ from the filler's"):
        result = polynya.fill(factor * DATA[15], model=filler, simulations=30)
    np.testing.assert_allclose(result["upper"], polynya.fill(factor * DATA[15], simulations=30)["upper"])


@pytest.mark.parametrize(("factor", "offset"), [(100, 0), (0.01, 0), (1, 273), (1, 0)])
def test_a_named_model_s_filler_holds_in_other_units(factor, offset):
    own, truth = polynya.fit_filler(DATA[0], "matern"), factor * TRUTH[1] + offset
    result = polynya.fill(factor * DATA[1] + offset, own, simulations=40)
    assert ("unlike-filler" in result.attrs["warning_codes"]) == ((factor, offset) != (1, 0))
    assert 0.8 < ((result["lower"] <= truth) & (truth <= result["upper"])).values[HIDDEN[1]].mean() < 1


def test_what_a_filler_cannot_fill_is_refused_with_the_remedy(filler):
    with pytest.raises(polynya.InputError, match="fit_filler"):
        polynya.fill(LATER, model=polynya.fill(LATER[0], simulations=2))
    with pytest.raises(polynya.InputError, match="cells of 1 km, and these are 4 km"):
        polynya.fill(on_grid(LATER.values, 4), model=filler)
    with pytest.raises(polynya.InputError, match="its own method"):
        polynya.fill(LATER, model=filler, bounds=(0, None))
    with pytest.raises(polynya.InputError, match="rules out"):
        polynya.fill(LATER[0] - 30, model=polynya.fit_filler(DATA[0], bounds=(0, None)))
    with pytest.raises(polynya.InputError, match="constant"):
        polynya.fit_filler(0 * HISTORY)
    assert (
        "these are in °C" in polynya.fill(LATER[0].assign_attrs(units="°C"), filler, 1, 2).attrs["warnings"]
    )
