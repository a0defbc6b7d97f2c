"""The sampler through `polynya.fill`, on real days that it never saw in training."""

import numpy as np
import pandas as pd
import pytest
from support.gappy import rmse

import polynya
from polynya.core.filling.validation.trials import hide
from polynya.core.io.nsidc.products import POLE_HOLE

DOWN, ACROSS = np.indices((448, 304)) - np.array([234, 154])[:, None, None]


def five_days(real_data, middle):
    days = pd.date_range(pd.Timestamp(middle) - pd.Timedelta(days=2), periods=5)
    return polynya.read(
        [next((real_data / "ice-daily").glob(f"north-2016/nt_{day:%Y%m%d}_*")) for day in days]
    )


def september(real_data, year):
    return polynya.read(next((real_data / "sea-ice-v4").glob(f"*_{year}0901_*")))


@pytest.mark.parametrize(
    ("middle", "y", "x"),
    [("2016-09-01", DOWN, ACROSS), ("2016-11-05", -DOWN, -ACROSS), ("2016-11-20", -DOWN, ACROSS)],
    ids=["late summer", "freeze-up off Alaska", "freeze-up off Siberia"],
)
def test_a_lost_wedge_gets_no_ice_in_open_water_and_is_near_the_producers_rule(real_data, middle, y, x):
    stack = five_days(real_data, middle)
    truth, hidden = stack.to_numpy(), np.zeros(stack.shape, bool)
    wedge = (np.hypot(y, x) < 130) & (x > 0) & (x < 2 * y) & (y < 2 * x) & ~np.isnan(truth).any(axis=0)
    hidden[2] = wedge
    result = polynya.fill(hide(stack, hidden), keep=0, executor=1)
    filled, water = result["filled"].to_numpy()[2], wedge & (truth == 0).all(axis=0)
    assert result.attrs["guide"] == "neighbouring days" and result.attrs["model"] == "learned ice"
    assert water.sum() > 50 and filled[water].mean() < (0.003 if middle == "2016-09-01" else 0.01)
    assert rmse(filled, truth[2], wedge) < 1.2 * rmse((truth[1] + truth[3]) / 2, truth[2], wedge)


@pytest.mark.parametrize(("year", "top", "left"), [(2012, 208, 196), (2012, 150, 75), (2007, 330, 190)])
def test_a_nearly_ice_free_crop_gets_no_more_ice(real_data, year, top, left):
    crop = september(real_data, year)[top : top + 48, left : left + 48]
    hidden = np.zeros(crop.shape, bool)
    hidden[15:28, 15:28] = crop.notnull()[15:28, 15:28]
    result, truth = polynya.fill(hide(crop, hidden), keep=0), crop.to_numpy()[hidden]
    filled, lower, upper = (result[name].to_numpy()[hidden] for name in ("filled", "lower", "upper"))
    assert hidden.sum() > 50 and abs(filled.mean() - truth.mean()) < 0.01
    assert ((lower <= truth) & (truth <= upper)).mean() >= 0.9


def test_a_crop_of_open_water_is_filled_with_it(real_data):
    crop = september(real_data, 2012)[385:415, 170:200]
    result = polynya.fill(hide(crop, np.eye(30, dtype=bool)))
    assert crop.max() == 0 == result["simulations"].max() and "constant" in result.attrs["choices"]


def test_the_wide_pole_hole_of_1979_is_filled_as_high_as_the_ice_that_it_hides(real_data):
    hole, day = september(real_data, 1979)["gap"].to_numpy() == POLE_HOLE, september(real_data, 2009)
    given = hide(day, hole).assign_coords(gap=(day.dims, np.where(hole, POLE_HOLE, day["gap"])))
    filled, seen = polynya.fill(given, simulations=32, keep=0)["filled"].to_numpy(), hole & (day >= 0).values
    assert filled[seen].mean() == pytest.approx(day.to_numpy()[seen].mean(), abs=0.02)
