import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal
from support.gappy import cloudy, labelled, smooth_noise

import polynya
from polynya.core.filling.plan import windows


def years_of(times):
    return ((times - times[0]).days.to_numpy() / 365.2425)[:, None, None]


def weather(shape, memory, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((shape[0] + 50, *shape[1:]))
    return signal.lfilter([1], [1, -memory], shocks, axis=0)[50:]


def test_a_slope_under_a_season_is_exact_on_uneven_dates_in_any_order():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2001") + pd.to_timedelta(rng.choice(1200, 40, replace=False), "D")
    years, slopes = years_of(times), rng.normal(size=(5, 6)) * (np.arange(6) > 0)
    values = 280 + slopes * years + 9 * np.cos(2 * np.pi * years - 1) + np.sin(4 * np.pi * years)
    maps = polynya.trend(labelled(values, times, units="K"))
    for name in ("slope", "low", "high"):
        np.testing.assert_allclose(maps[name], slopes, atol=1e-5)
    np.testing.assert_array_equal(maps["significant"], slopes != 0)
    assert maps["slope"].attrs["units"] == "K year-1"


@pytest.mark.parametrize(("every", "count", "memory"), [("MS", 120, 0), ("MS", 120, 0.8), ("YS", 40, 0.5)])
def test_intervals_allow_for_the_weather_s_memory_and_noise_is_no_discovery(every, count, memory):
    times = pd.date_range("1980", periods=count, freq=every)
    maps = polynya.trend(labelled(weather((count, 40, 40), memory), times))
    assert 0.92 < ((maps["low"] < 0) & (maps["high"] > 0)).mean() < 0.98
    assert maps["significant"].sum() <= 2


def test_gaps_are_filled_as_fill_does_and_widen_the_interval(monkeypatch):
    monkeypatch.setattr(windows, "_LONGEST", 6)
    shape, times = (12, 14, 14), pd.date_range("2000", periods=12, freq="YS")
    values = smooth_noise(shape, (0, 1, 1)) + years_of(times)
    values[:, :, 7:] = values[:, :, :7]
    hidden = cloudy(shape, 0.6) & (np.arange(14) >= 7)
    data = labelled(np.where(hidden, np.nan, values), times)
    maps, filled = polynya.trend(data, executor=1), polynya.fill(data, executor=1)["filled"]
    slopes = np.polyfit(years_of(times).ravel(), filled.values.reshape(12, -1), 1)[0]
    np.testing.assert_allclose(maps["slope"].values.ravel(), slopes, atol=1e-9)
    width = (maps["high"] - maps["low"]).values
    assert np.median(width[:, 7:] / width[:, :7]) > 1.03


def test_a_short_or_undated_record_says_what_its_slope_is():
    values = np.arange(8.0)[:, None, None] + smooth_noise((6, 6))
    with pytest.warns(polynya.PolynyaWarning) as raised:
        daily, plain = (
            polynya.trend(labelled(values, pd.date_range("2020", periods=8))),
            polynya.trend(values),
        )
    assert [(one.message.code, one.filename) for one in raised] == [
        ("short-record", __file__),
        ("undated", __file__),
    ]
    np.testing.assert_allclose(daily["slope"], 365.2425)
    np.testing.assert_allclose(plain["slope"], 1)
    assert "season's own change" in daily.attrs["warnings"] and "no dates" in plain.attrs["warnings"]


def test_too_few_times_and_angles_are_refused():
    with pytest.raises(polynya.InputError, match="6 times or more"):
        polynya.trend(smooth_noise((3, 8, 8)))
    with pytest.raises(polynya.InputError, match="angle"):
        polynya.trend(xr.DataArray(smooth_noise((8, 8, 8)), attrs={"long_name": "wind direction"}))
