"""Trends and ranks, by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from polynya import InputError, PolynyaWarning, ice
from polynya.core.ice.diagnostics.trends import trend


def test_correlated_years_count_for_fewer():
    years, residuals = np.arange(2000, 2024), np.tile([1.0, 1, -1, -1, -1, -1, 1, 1], 3)
    found = trend(years, 0.3 * years + residuals)
    # Of 23 pairs of neighbours, 6 differ in sign, so r is 11 / 24 and n (1 - r) / (1 + r) is 24 × 13 / 35.
    freedom = 24 * 13 / 35 - 2
    reach = stats.t.ppf(0.975, freedom) * np.sqrt(24 / freedom / (24 * np.var(years / 10)))
    assert (found.low, found.high) == pytest.approx((3 - reach, 3 + reach))


def daily(years=range(1979, 2021)):
    """Septembers whose ice falls by 0.05 a year, and by 0.1 a day within each."""
    times = pd.DatetimeIndex([f"{year}-09-{day:02d}" for year in years for day in range(1, 11)])
    return pd.DataFrame({"time": times, "extent": 8 - 0.05 * (times.year - 1979) - 0.1 * times.day})


def test_a_rank_and_an_anomaly_are_among_the_same_dates():
    row = ice.ranks(daily()).set_index("time").loc["2019-09-03"]
    assert (row["rank"], row["among"], row["anomaly"]) == (2, 42, pytest.approx(-0.05 * (2019 - 1995.5)))
    with pytest.warns(PolynyaWarning, match="5 of its 30"):
        assert ice.ranks(daily(range(2006, 2020))).attrs["baseline"] == "2006–2010"


def test_a_trend_is_the_same_from_text_and_little_moved_by_absent_days():
    table = daily()
    (row,) = ice.trends(table.astype({"time": str})).itertuples()
    assert (row.month, row.years, row.per_decade) == (9, 42, pytest.approx(-0.5))
    assert row.percent == pytest.approx(-50 / (8 - 0.05 * 16.5 - 0.55))
    assert ice.trends(table[:-6])["per_decade"].item() == pytest.approx(-0.5, abs=0.002)


def test_few_years_get_no_trend_and_a_few_cells_no_percentage():
    with pytest.raises(InputError, match="10 years or more"):
        ice.trends(daily(range(1990, 1999)))
    table = ice.trends(ice.monthly()).set_index(["region", "month"])
    assert np.isnan(table.loc[("bering", 9), "percent"]) and table.loc[("whole", 9), "high"] < -0.5


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("amounts.csv", "needs a table"),
        (daily().rename(columns={"extent": "area"}), "Unknown amount"),
        (daily().assign(time="soon"), "year-month-day"),
        (pd.concat([daily(), daily()]), "one product"),
    ],
)
def test_a_bad_table_is_named(table, cause):
    with pytest.raises(InputError, match=cause):
        ice.ranks(table)


@pytest.mark.parametrize(("hemisphere", "seas"), [("north", 14), ("south", 5)])
def test_the_stored_months_are_whole_and_the_seas_share_out_the_ice(hemisphere, seas):
    table = ice.monthly(hemisphere).pivot(index="time", columns="region", values="area")
    assert table.shape == (38 * 12, 1 + seas) and table.notna().all(axis=None)
    assert (table.drop(columns="whole").sum(axis=1) / table["whole"]).between(0.97, 1.001).all()
