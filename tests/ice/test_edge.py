"""The model `ice-edge`."""

import datetime

import numpy as np
import pandas as pd
import pytest

import polynya
from polynya.core.estimators.bootstrap import simulations_like
from polynya.core.estimators.fit import fitted_field
from polynya.core.grid.coasts import true_sea
from polynya.core.ice.day import Day
from polynya.core.ice.diagnostics.edge import EDGE, edge_field, parameter_trends, stored_fit, stored_fits
from polynya.core.ice.simulated import simulated_day
from polynya.core.models.edge.model import in_words, offshore
from polynya.core.models.edge.usual import usual_on_grid

USUAL = {"shift": 0, "wobble": 100, "range": 200, "width": 80, "pack": 1, "leads": 0.03}


def day_of(hemisphere, date, **changes):
    """With the gaps of the app's simulated ice."""
    like, theta = simulated_day(hemisphere), EDGE._prior.as_theta(USUAL | changes)
    maps = usual_on_grid(hemisphere, date)
    values = np.nan_to_num(
        EDGE._fields(theta, offshore(true_sea(hemisphere)), 1, np.random.default_rng(1), maps)[0]
    )
    return like.copy(data=np.where(like.isnull(), np.nan, values)).assign_coords(
        time=np.datetime64(date, "ns")
    )


def test_a_straight_edge_lies_at_its_shift_and_the_ice_thickens_over_its_width():
    usual = np.tile(25.0 * np.arange(-20, 60), (200, 1))
    theta = EDGE._prior.as_theta(USUAL | {"shift": 150, "wobble": 25, "pack": 0.8})
    maps = {"usual": usual, "spread": np.ones_like(usual)}
    (values,) = EDGE._fields(theta, np.ones(usual.shape, bool), 1, np.random.default_rng(0), maps)
    assert 25 * (values == 0).sum(axis=1).mean() == pytest.approx(500 + 150 + 12.5, abs=6)
    assert values[usual > 900].mean() == pytest.approx(0.8, abs=0.01)
    assert values[usual == 225].mean() == pytest.approx(0.8 - 0.65 * np.exp(-75 / 80), abs=0.06)


@pytest.mark.parametrize(
    ("hemisphere", "date", "shift"),
    [("north", "2001-09-10", 300), ("north", "2001-03-01", -120), ("south", "2001-11-20", 150)],
)
def test_the_shift_is_found_at_either_pole_in_any_season(hemisphere, date, shift):
    day = day_of(hemisphere, datetime.date.fromisoformat(date), shift=shift)
    fit = polynya.fit(day, "ice-edge", seed=1)
    ends = fit.intervals(0.99).loc["shift"]
    assert ends["low"] < shift < ends["high"] < ends["low"] + 160 and not fit.warnings
    (filled,) = fit.impute(1, 1)
    assert (np.isfinite(filled) == day["inside"]).all() and (filled == day).sum() == day.count()
    assert np.nanmin(filled) == 0 and np.nanmax(filled) == 1


def test_the_fit_is_the_same_with_the_rows_upside_down_and_after_saving(tmp_path):
    day = day_of("north", datetime.date(2001, 9, 1), shift=200)
    day = day.fillna(1).where(day["inside"])
    (fit := polynya.fit(day, "ice-edge")).save(tmp_path / "a.fit")
    assert polynya.fit(day[::-1], "ice-edge").theta[0] == pytest.approx(fit.theta[0], abs=5)
    assert polynya.load(tmp_path / "a.fit").intervals().equals(fit.intervals())


def test_what_it_cannot_fit_is_refused_with_the_cause():
    day = day_of("north", date := datetime.date(2001, 3, 1))
    for data, cause in [
        (day.drop_vars("time"), "no date"),
        (day.to_numpy(), "polar sea"),
        (day[::2, ::2], "20 to 30 km"),
    ]:
        with pytest.raises(polynya.InputError, match=cause):
            polynya.fit(data, "ice-edge")
    with pytest.raises(polynya.InputError, match="no ice edge"):
        edge_field(own := Day.of(day), own.region("laptev"), date)


def test_the_sentences_give_the_direction():
    said = [in_words(np.array([shift, 100, 200, 80, 0.9, 0.03]))[0] for shift in (318, -42, 3)]
    assert said == [
        "The edge lay 320 km poleward of its usual place.",
        "The edge lay 40 km equatorward of its usual place.",
        "The edge lay in its usual place.",
    ]


def test_a_trend_that_is_only_the_area_s_is_told_from_one_of_its_own():
    rng, years = np.random.default_rng(0), np.arange(45)
    area = 7 - 0.07 * years + rng.normal(0, 0.5, 45)
    rows = pd.DataFrame({name: rng.normal(size=45) for name in EDGE._prior.names})
    rows = rows.assign(date=pd.date_range("1979", periods=45, freq="YS"), area=area)
    found = parameter_trends(rows.assign(shift=rows["shift"] - 9 * area, width=rows["width"] + years))
    assert list(found.index[found["follows"]]) == ["shift"]
    assert found.loc["width", "low"] < 10 < found.loc["width", "high"]


def test_every_september_and_each_day_of_2016_is_stored():
    whole = stored_fits().query("region == 'whole'")
    assert whole["product"].value_counts().to_dict() == {"nasa-team": 366, "record": 45}


def test_the_stored_fit_of_2012_is_the_library_s_and_its_draws_have_the_real_area(real_data):
    day = polynya.read(next((real_data / "sea-ice-v4").glob("*20120901*")))
    fit = polynya.fit(day, "ice-edge", seed=1)
    np.testing.assert_allclose(fit.theta, stored_fit("north", datetime.date(2012, 9, 1)), rtol=0.08)
    part = fitted_field(EDGE, fit.field, None)
    areas = [
        np.nansum(one.values) for one in simulations_like(EDGE, fit.theta, part, 9, np.random.default_rng(0))
    ]
    assert np.median(areas) == pytest.approx(np.nansum(part.values), rel=0.15)


def test_windows_keep_their_maps_of_the_usual_edge():
    day = day_of("north", datetime.date(2001, 9, 1), shift=100, wobble=30)[160:224, 90:186]
    assert float(polynya.fit_locally(day, "ice-edge", 32, step=32)["shift"].median()) == pytest.approx(
        100, abs=60
    )


@pytest.mark.parametrize(("hemisphere", "version"), [("north", "4.0"), ("south", "3.0")])
def test_the_usual_edge_encloses_the_index_s_usual_extent(real_data, hemisphere, version):
    path = real_data / "ice-checks" / f"{hemisphere[0].upper()}_seaice_extent_daily_v{version}.csv"
    days = pd.read_csv(path, skiprows=[1], skipinitialspace=True).query("1981 <= Year <= 2010")
    areas = Day.of(simulated_day(hemisphere)).areas * true_sea(hemisphere) / 1e6
    if hemisphere == "south":  # the coasts that ship take the ice shelves for sea
        areas *= polynya.read(real_data / "ice-checks" / "monthly-south.nc", time=0)["inside"].to_numpy()
    within = [
        areas[usual_on_grid(hemisphere, datetime.date(2001, m, 15))["usual"] > 0].sum() for m in range(1, 13)
    ]
    assert abs(np.mean(within - days.groupby("Month")["Extent"].mean())) < 0.25


def test_a_monthly_mean_is_set_against_the_middle_of_its_month(real_data):
    month = polynya.read(real_data / "samples" / "seaice_conc_monthly_nh_202112_f17_v04r00.nc")
    middle = usual_on_grid("north", datetime.date(2021, 12, 16))["usual"]
    near = np.abs(middle) < 100
    assert np.abs(EDGE.covariates_for(month)["usual"].to_numpy() - middle)[near].mean() < 15
