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
    table, maps = polynya.series(wind, **options), polynya.trend(wind, **options)
    result = polynya.fill(wind, keep=40, **options)
    means = result[["filled", "simulations"]].mean(result["filled"].dims[1:]).transpose("simulation", ...)
    np.testing.assert_allclose(table["mean"], means["filled"])
    np.testing.assert_allclose(table[["low", "high"]].T, interval(means["simulations"].values))
    assert table.loc[0, "low"] < table.loc[0, "high"]
    years = (wind["time"] - wind["time"][0]).dt.days / 365.2425
    slopes = np.polyfit(years, result["filled"].values.reshape(6, -1), 1)[0]
    np.testing.assert_allclose(maps["slope"].values.ravel(), slopes, atol=1e-9)
    assert maps["slope"].dims == result["filled"].dims[1:] and maps["slope"].attrs["units"] == "year-1"


def test_a_list_of_variables_gives_an_answer_for_each_in_its_own_units(wind):
    table, maps = polynya.series(wind, **BOTH), polynya.trend(wind, **BOTH)
    filled = polynya.fill(wind, **BOTH)
    assert list(table)[:4] == ["time", "region", "variable", "mean"]
    for name, rows in table.groupby("variable"):
        np.testing.assert_allclose(rows["mean"], filled[name]["filled"].values.mean(axis=(1, 2)))
        assert maps[name]["slope"].attrs["units"] == f"{wind[name].units} year-1"
    layout = polynya.plot(table).layout
    assert (layout.yaxis.title.text, layout.yaxis2.title.text) == ("m/s", "kt")
    assert "kt a year" in polynya.plot(maps["v"]).to_json()
    with pytest.raises(polynya.InputError, match="one variable at a time"):
        polynya.plot(maps)


def test_cells_that_one_variable_never_has_may_be_land(wind):
    with pytest.raises(LandOrGaps):
        polynya.series(wind.assign(v=wind["v"].where(wind["row"] > 0)), **BOTH, of=speed)
