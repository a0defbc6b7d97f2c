import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import smooth_noise

import polynya
from polynya.core.analysis.domain import LandOrGaps
from polynya.core.filling.scores import interval

BOTH = {"variable": ["u", "v"], "simulations": 40, "executor": 1}


@pytest.fixture(scope="module")
def wind():
    u, v = np.split(smooth_noise((12, 10, 12), (0, 2, 2)), 2)
    v = u + v / 2
    u[0, 2:6, 2:7] = v[0, 4:8, 4:9] = np.nan
    dims, times = ("time", "row", "column"), pd.date_range("2000", periods=6, freq="YS")
    return xr.Dataset({"u": (dims, u, {"units": "m/s"}), "v": (dims, v, {"units": "kt"})}, {"time": times})


def speed(wind):
    return np.hypot(wind["u"], wind["v"])


@pytest.mark.parametrize(
    "options",
    [BOTH | {"of": speed}, BOTH | {"variable": "u", "of": lambda u: u < 0}],
    ids=["speed", "share"],
)
def test_a_quantity_is_averaged_in_each_simulation(wind, options):
    row = polynya.series(image := wind.isel(time=0), **options).iloc[0]
    result = polynya.fill(image, keep=40, **options)
    expected = result["filled"].mean(), *interval(result["simulations"].values.mean(axis=(1, 2)))
    np.testing.assert_allclose([row["mean"], row["low"], row["high"]], expected)
    assert row["low"] < row["high"]


def test_a_quantity_s_trend_is_that_of_its_filling(wind):
    wind = wind.isel(row=slice(1, 3), column=slice(4))
    maps, result = (call(wind, **BOTH, of=speed) for call in (polynya.trend, polynya.fill))
    years = (wind["time"] - wind["time"][0]).dt.days / 365.2425
    slopes = np.polyfit(years, result["filled"].values.reshape(6, -1), 1)[0]
    np.testing.assert_allclose(maps["slope"].values.ravel(), slopes, atol=1e-9)
    assert maps["slope"].dims == result["filled"].dims[1:] and maps["slope"].attrs["units"] == "year-1"


def test_a_list_of_variables_gives_an_answer_for_each_in_its_own_units(wind):
    table, filled = (call(wind.isel(time=[0]), **BOTH) for call in (polynya.series, polynya.fill))
    maps = polynya.trend(wind.isel(row=slice(2), column=slice(4)), **BOTH)
    assert list(table)[:4] == ["time", "region", "variable", "mean"]
    for name, rows in table.groupby("variable"):
        np.testing.assert_allclose(rows["mean"], filled[name]["filled"].values.mean())
        assert maps[name]["slope"].attrs["units"] == f"{wind[name].units} year-1"
    layout = polynya.plot(table).layout
    assert (layout.yaxis.title.text, layout.yaxis2.title.text) == ("m/s", "kt")
    assert "kt a year" in polynya.plot(maps["v"]).to_json()
    with pytest.raises(polynya.InputError, match="one variable at a time"):
        polynya.plot(maps)


def test_cells_that_one_variable_never_has_may_be_land(wind):
    with pytest.raises(LandOrGaps):
        polynya.series(wind.assign(v=wind["v"].where(wind["row"] > 0)), **BOTH, of=speed)
