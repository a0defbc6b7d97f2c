import numpy as np
import pandas as pd
import pytest
import xarray as xr

import polynya
from polynya.core.analysis.periods import Periods
from polynya.core.io.sources.opening import open_source

MONTHS = pd.date_range("2001", periods=36, freq="MS")
DAYS = pd.date_range("2000", "2002-12-31")


def record(times):
    values = np.random.default_rng(0).normal(size=(len(times), 1, 1)) + np.eye(4)
    return xr.DataArray(values, {"time": times}, ("time", "y", "x"))


def periods(times, every):
    return Periods.of(open_source(record(times)), every)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("every", ["18h", "D", "10D", "MS", "ME", "2ME", "QS-DEC", "QE", "YE-JUN", "2YS"])
def test_frames_fall_into_the_periods_that_xarray_gives_them(calendar, every):
    times = xr.date_range("2001-01-30T05", periods=60, freq="211h", calendar=calendar)
    counts = record(times)[:, 0, 0].resample(time=every).count()
    counts, found = counts[counts > 0], periods(times, every)
    np.testing.assert_array_equal(found.times, counts["time"])
    np.testing.assert_array_equal(np.bincount(found.place), counts)


@pytest.mark.parametrize("day", [0, 15, None], ids=["first day", "middle", "last day"])
def test_months_count_by_their_length_and_a_part_of_a_year_has_no_mean(day):
    data = record(MONTHS[:27] + (pd.offsets.MonthEnd() if day is None else pd.Timedelta(days=day)))
    with pytest.warns(polynya.PolynyaWarning, match="no mean: 2003-01-01"):
        table = polynya.series(data, every="YS")
    daily = np.repeat(data.mean(["y", "x"]).values, MONTHS[:27].days_in_month)
    np.testing.assert_allclose(table["mean"], [daily[:365].mean(), daily[365:730].mean(), np.nan])
    assert table.iloc[2, 2:].isna().all() and table.attrs["warning_codes"] == "incomplete-period"


@pytest.mark.parametrize(
    ("times", "every", "spanned"),
    [
        (MONTHS[1:], "YS", [0, 1, 1]),
        (MONTHS[:-1], "YE", [1, 1, 0]),
        (MONTHS[6:18], "YS", [0, 0]),
        (MONTHS.delete(14), "YS", [1, 0, 1]),
        (MONTHS[:9], "QS-DEC", [0, 1, 1, 0]),
        (MONTHS[:3], "MS", [1, 1, 1]),
        (MONTHS[8::12], "YS", [1, 1, 1]),
        (MONTHS[::12], "2YS", [1, 0]),
        (DAYS[:59], "MS", [1, 0]),
        (DAYS[:1], "YS", [0]),
        (DAYS[:1], "D", [1]),
        (DAYS[2:17], "W", [1, 1, 0]),
        (DAYS[:91].delete([40, 41, 70]), "MS", [1, 1, 1]),
        (DAYS[:91].delete(range(35, 58)), "MS", [1, 0, 1]),
        (DAYS[DAYS.month.isin([6, 7, 8])], "YS", [1, 1, 1]),
        (DAYS[::16], "YS", [1, 1, 1]),
    ],
)
def test_a_period_is_spanned_unless_it_lacks_what_the_others_have(times, every, spanned):
    assert periods(times, every).spanned.tolist() == spanned


def test_frames_count_by_their_time_bounds_in_one_file_or_in_many(tmp_path):
    edges = pd.to_datetime(["2001-01-01", "2001-01-11", "2001-01-21", "2001-02-01"])
    data = record(edges[:-1] + pd.Timedelta(days=5)).to_dataset(name="v")
    data["bounds"] = ("time", "end"), np.column_stack([edges[:-1], edges[1:]])
    data["time"].attrs["bounds"], data["time"].encoding["units"] = "bounds", "days since 2001-01-01"
    for at in range(3):
        data.isel(time=[at]).to_netcdf(tmp_path / f"{at}.nc", engine="scipy")
    exact = np.average(data["v"].mean(["y", "x"]), weights=[10, 10, 11])
    for given in (data.isel(time=[2, 0, 1]), tmp_path, polynya.read(tmp_path)):
        assert polynya.series(given, every="MS")["mean"].item() == pytest.approx(exact)
