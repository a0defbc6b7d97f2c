"""`polynya.ice` and its commands, on a sea whose answers are known."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.ice_years import SIDE, aggregate, as_ice, melting
from typer.testing import CliRunner

import polynya
from benchmarks.ice_years import chukchi_months, sea_months
from polynya import Cancelled, InputError, ice
from polynya.core.base.files import cache_folder
from polynya.core.cli import cli
from polynya.core.grid.geometry import lonlat
from polynya.core.ice.data.dates import days_of
from polynya.core.ice.data.local import DayFile
from polynya.core.ice.diagnostics import pipeline, year
from polynya.core.ice.diagnostics.computed import computed_years
from polynya.core.ice.diagnostics.dates import cut_short
from polynya.core.ice.masks import SeaMasks
from polynya.core.ice.simulated import simulated_ice


@pytest.fixture
def folder(tmp_path, monkeypatch, offline):
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    return tmp_path


@pytest.fixture
def fills(monkeypatch):
    """The ice years that have been filled."""
    filled, real = [], pipeline.YearFilling.fill
    monkeypatch.setattr(
        pipeline.YearFilling, "fill", lambda work, *more: filled.append(work.year) or real(work, *more)
    )
    return filled


def june(gappy=False):
    times = pd.date_range("2001-05-25", periods=20)
    values = melting(times).copy()
    if gappy:
        values[8:11, 4:14, 5:12] = np.nan
    return as_ice(values, times=times)


def test_amounts_are_sums_of_true_areas_over_any_region():
    values = np.array([[0, 0.14, 0.15, 0], [0.8, 0.81, 1, 1], [1, 0.2, 1, 1], [1, 1, 1, 1]])
    data, left = as_ice([values]), np.tile([True, True, False, False], (4, 1))
    areas = ice.cell_area(data).to_numpy() / 1e6
    table = ice.amounts(data, {"left": left, "sea": "beaufort"}).set_index("region")
    kinds = values, values >= 0.15, (values >= 0.15) & (values <= 0.8), values == 0.2
    for name, cells in (("left", left), ("sea", True)):
        exact = [(kind * areas * cells).sum() for kind in kinds]
        for end in ("", "_low", "_high"):
            found = table.loc[name, [amount + end for amount in ("area", "extent", "marginal", "polynya")]]
            assert found.tolist() == pytest.approx(exact, abs=1e-6)
    assert 630 < 1e6 * areas.mean() < 660 and set(table["product"]) == {"Made-up ice"}


def test_intervals_are_those_of_fills_own_draws_and_one_pass_serves_all(fills):
    data = june(gappy=True)
    table, areas = ice.amounts(data, simulations=40, executor=1), ice.cell_area(data)
    totals = (polynya.fill(data, simulations=40, keep=40)["simulations"] * areas).sum(["y", "x"]) / 1e6
    np.testing.assert_allclose(table["area"], totals.mean("simulation"), atol=2e-6)
    np.testing.assert_allclose(table["area_low"], np.quantile(totals, 0.025, 0, method="weibull"), atol=2e-6)
    assert (table["area_high"] > table["area_low"]).to_numpy().nonzero()[0].tolist() == [8, 9, 10]
    (
        ice.polynyas(data, simulations=40),
        ice.seasons(data, simulations=40),
        ice.amounts(data, "seas", simulations=40),
    )
    assert fills == [2001]


def test_dates_count_from_new_year_and_skip_the_shore():
    times, inside = pd.date_range("2001-03-01", "2002-02-28"), np.ones((SIDE, SIDE), bool)
    inside[:, 0] = False
    values = melting(times).copy()
    values[(times > "2001-08") & (times < "2002-01-10"), :, 5], values[:, :, 6], values[:, :, 7] = 0, 1, 0
    maps = ice.seasons(as_ice(values, inside=inside, times=times)).sel(year=2001)
    cell = maps.isel(y=3, x=10)
    assert [cell[name] for name in ("opening", "retreat", "advance", "closing")] == [149, 156, 297, 304]
    assert (cell["open_water"], cell["retreat_low"], cell["retreat_probability"]) == (141, 156, 1)
    assert maps["advance"][3, 5] == 375 and maps["retreat"][:, [0, 1, 6, 7]].isnull().all()


def test_a_part_of_a_year_is_told_of():
    with pytest.warns(polynya.PolynyaWarning, match="end before the summer's minimum"):
        assert ice.seasons(june()).attrs["warning_codes"] == "part-of-a-year"
    days = np.arange(60, 425)
    assert not cut_short(days, "north") and not cut_short(days + 184, "south")
    assert "well into the melt" in cut_short(days[120:], "north")
    assert "early in the freeze" in cut_short(days[:240], "north")


def test_the_southern_year_starts_in_september():
    times = pd.date_range("2001-08-20", "2002-08-31", freq="3D")
    values = np.broadcast_to(
        ((times < "2002-01-01") | (times > "2002-04-01"))[:, None, None], (len(times), 4, 4)
    )
    south = polynya.core.grid.geometry.polar_grid("south").attrs["crs"]
    maps = ice.seasons(as_ice(values, times=times).assign_attrs(crs=south))
    cell = maps.isel(y=0, x=0).squeeze()  # last seen with ice on day 364, and without it on day 367
    assert (
        cell["year"] == 2001 and 364 <= cell["retreat_low"] <= cell["retreat_high"] == 366 < cell["advance"]
    )


def test_a_polynya_is_followed_into_the_next_ice_year():
    values = np.ones((6, 8, 8))
    values[:, 3:5, 3:5], values[3:, 5, 3] = 0.45, 0.1
    data = as_ice(values, "2001-02-26")
    table = ice.polynyas(data)
    assert table["track"].tolist() == [1] * 6 and (table["area"] // 620).tolist() == [4, 4, 4, 5, 5, 5]
    assert len(ice.polynyas(data, 0.4)) == 3 and ice.polynyas(data, 0.05).empty


def test_opened_days_are_lazy_and_a_cache_follows_the_files_and_the_values(folder, fills, monkeypatch):
    path = aggregate(folder, "2001-05-25", "2001-06-13")
    reads, real = [], DayFile.read
    monkeypatch.setattr("polynya.core.ice.data.stack.load", lambda file: reads.append(1) or real(file))
    days = ice.open("2001-05-25/2001-06-13")
    table = ice.amounts(days)
    assert not reads and ice.amounts(ice.open("2001-05-25/2001-06-13")).equals(table) and fills == [2001]
    np.testing.assert_array_equal(days[3:5], june()[3:5])
    assert len(reads) == 2 and table["area"].tolist() == ice.amounts(june())["area"].tolist()
    crop = {"y": slice(9, 2, -1), "x": slice(3, 8)}
    assert ice.amounts(days.isel(crop))["area"].tolist() == ice.amounts(june().isel(crop))["area"].tolist()
    halved = days.copy(data=days.to_numpy() / 2)
    np.testing.assert_allclose(ice.amounts(halved)["area"], table["area"] / 2, atol=2e-6)
    assert aggregate(folder, "2001-05-25", "2001-06-13", delay=5) == path
    assert ice.amounts(ice.open("2001-06-05"))["area"].item() > table["area"][11]


def test_an_anomaly_is_against_the_five_day_means_of_the_baseline_on_disk(folder):
    for number, delay in ((1990, 0), (1992, 4), (2020, -6)):
        aggregate(folder, f"{number}-05-25", f"{number}-06-13", delay)
    maps = ice.anomaly(ice.open("2020-06-03"))
    usual = [melting(pd.date_range(f"{y}-06-01", periods=5), delay) for y, delay in ((1990, 0), (1992, 4))]
    exact = melting(pd.date_range("2020-06-03", periods=1), -6) - np.mean(usual, axis=(0, 1))
    for name in ("anomaly", "anomaly_low", "anomaly_high"):
        np.testing.assert_allclose(maps[name], exact, atol=1e-6)
    assert maps.attrs["baseline"] == "1990–1992" and "2 of its 30" in maps.attrs["warnings"]


def test_a_damaged_or_empty_day_costs_only_itself_and_a_damaged_cache_heals(folder, fills):
    aggregate(folder, "2001-05-25", "2001-05-28")
    (folder / "sic_psn25_20010529_F13_v06r00.nc").write_bytes(b"not a day")
    table = ice.amounts(days := ice.open("2001-05-25/2001-05-29"))
    assert len(table) == 4 and "20010529" in table.attrs["warnings"]
    (kept,) = cache_folder().rglob("*.npz")
    kept.write_bytes(kept.read_bytes()[:-99])
    assert ice.amounts(days).equals(table) and fills == [2001] * 2
    (data := june())[4] = np.nan
    assert "No cell was observed on 2001-05-29" in ice.amounts(data).attrs["warnings"]


def test_cancelling_leaves_no_file():
    def cancel(progress):
        if "Filling" in progress.stage:
            raise Cancelled

    with pytest.raises(Cancelled):
        ice.amounts(june(gappy=True), progress=cancel, executor=1)
    assert [path for path in cache_folder().rglob("*") if path.is_file()] == []


def test_memory_does_not_grow_with_the_years():
    def peak(years):
        times = pd.DatetimeIndex([f"{2001 + k}-06-{day:02d}" for k in range(years) for day in range(1, 11)])
        data = as_ice(np.random.default_rng(years).uniform(0.6, 1, (len(times), 90, 90)), times=times)
        tracemalloc.start()
        ice.seasons(data, executor=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - data.nbytes  # an array is copied once

    peak(1)
    assert peak(5) < 1.25 * peak(2)


@pytest.mark.parametrize(
    ("dates", "count"),
    [(2016, 366), ("2015-2016", 731), ("2016-02", 29), ("2016-12-30/2017-01", 33), (range(1978, 1980), 433)],
)
def test_periods(dates, count):
    assert len(days_of(dates)) == len(days_of(np.array(days_of(dates), "datetime64[ns]"))) == count


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ice.open("soon"), "not a date"),
        (lambda: ice.open("2017-2016"), "earlier date first"),
        (lambda: ice.open(2016, "east"), "north, south"),
        (lambda: ice.open(2016), "366 of the 366 days could not be fetched.*could not be reached"),
        (lambda: ice.open(2016, product="index"), "no index file"),
        (lambda: ice.amounts(np.zeros((9, 9))), "not marked as sea-ice"),
        (lambda: ice.amounts(june(), "weddell"), "south grid"),
        (lambda: ice.amounts(june(), "barents"), "outside these data"),
        (lambda: ice.amounts(june(), np.zeros((SIDE, SIDE), bool)), "holds no cell"),
        (lambda: ice.polynyas(june(), 50), "between 0 and 1"),
        (lambda: ice.seasons(june()[:3]), "ten days or more"),
        (lambda: ice.anomaly(june()), "another year"),
        (lambda: ice.anomaly(june(), "1981-2010"), "give dates in place of data"),
        (lambda: ice.anomaly(june(), "1981"), "first and a last year"),
        (lambda: ice.amounts("2016-05-10"), "open them first"),
        (lambda: ice.amounts(polynya.fill(june(True), simulations=4)), "result of fill"),
        (lambda: ice.amounts(june(), "archipelago"), "whole of NSIDC"),
        (lambda: ice.open("2019-11", download=False), "of the north.*hemisphere"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_each_command_writes_a_file_that_names_its_product(folder):
    paths = [aggregate(folder, f"{number}-05-25", f"{number}-06-13") for number in (1990, 1991)]

    def run(*words):
        return CliRunner().invoke(cli, ["ice", *map(str, words)])

    for name, suffix in {"amounts": "csv", "polynyas": "csv", "seasons": "nc", "anomaly": "nc"}.items():
        result = run(name, "1991-05-25/1991-06-13", "-o", output := folder / f"{name}.{suffix}")
        assert result.exit_code == 0, result.exception
        assert "product" in (pd.read_csv(output) if suffix == "csv" else xr.load_dataset(output))
    assert xr.load_dataset(folder / "seasons.nc")["retreat"][0, 3, 3] == 156
    assert run("cell-area", paths[0], "-o", folder / "areas.tif").exit_code == 0
    np.testing.assert_allclose(polynya.read(folder / "areas.tif"), ice.cell_area(june()), 1e-6)
    for name, table in (("monthly", []), ("trends", []), ("ranks", [folder / "monthly.csv"])):
        result = run(name, *table, "-o", output := folder / f"{name}.csv")
        assert "monthly means" in result.output and "monthly means" in pd.read_csv(output)["product"][0]
    assert "Cannot read" in str(run("ranks", paths[0], "-o", folder / "none.csv").exception)
    assert "already exists" in str(run("amounts", paths[0], "-o", folder / "amounts.csv").exception)


@pytest.mark.parametrize(("version", "sea"), [(1, "beaufort-chukchi"), (2, "beaufort")])
def test_a_file_of_each_format_opens_and_a_newer_one_says_so(version, sea, monkeypatch):
    kept = year.IceYear.open(path := Path(__file__).with_name(f"ice-year-{version}.npz"))
    assert kept.dates()["retreat"][3, 3] == 156 and kept.concentration(8)[0, 3, 0] == pytest.approx(0.5)
    assert len(kept.amounts().query("region == 'whole'")) == 20 and "track" in kept.polynyas()[0]
    assert kept.card["regions"][:2] == ["whole", sea]
    monkeypatch.setattr(year, "FORMAT", 0)
    with pytest.raises(InputError, match="newer Polynya"):
        year.IceYear.open(path)


def test_the_shipped_season_has_the_north_water_and_no_concentrations():
    computed = computed_years("north")["nasa-team"]
    assert len(computed.times) == 366 and not any(each.has_maps for each in computed.years)
    table = computed.years[-1].polynyas()[0].query("75 < lat < 79 and -80 < lon < -66")
    table = table[table["time"] == "2016-05-15"]
    assert table["area"].max() > 50_000 and "NASA Team" in table["product"].iloc[0]


def test_the_chukchi_sea_has_nsidcs_monthly_extents(real_data):
    ours, theirs = chukchi_months(real_data, simulations=2).to_numpy().T
    assert len(ours) == 23 and np.sqrt(np.mean((ours - theirs) ** 2)) < 0.01 * theirs.mean()


def test_the_stored_year_has_the_extents_of_nsidcs_seas_and_of_the_index(real_data):
    daily, checks = computed_years("north")["nasa-team"].amounts, real_data / "ice-checks"
    months = sea_months(daily, real_data)
    beyond = months[(months["ours"] - months["nsidc"]).abs() > 0.05 * months["nsidc"] + 0.01]
    # NSIDC rules out all ice there in summer, and the files have some along the shore.
    assert len(months) == 14 * 12 and beyond.index.tolist() == [("okhotsk", 7), ("okhotsk", 8)]
    index = pd.read_csv(checks / "index-daily-north.csv", index_col="time", parse_dates=True)["extent"]
    whole = daily[daily["region"] == "whole"].set_index("time")["extent"]
    assert np.sqrt(((whole - index[whole.index]) ** 2).mean()) < 0.08


def test_every_call_gives_one_answer_for_a_wholly_interpolated_day(real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data / "sea-ice-v4"))
    crop = np.s_[200:300, 110:200]
    day, opened = (
        polynya.read(next(real_data.rglob("*_19840901_*.nc")))[crop],
        ice.open("1984-09-01")[0][crop],
    )
    (row,), (again,) = (ice.amounts(each, simulations=40).itertuples() for each in (day, opened))
    draws, areas = polynya.fill(day, simulations=40, keep=40)["simulations"], ice.cell_area(day) / 1e6
    assert row[:-1] == again[:-1] and row.extent_high - row.extent_low > 0.02
    assert row.area == pytest.approx((draws * areas).sum().item() / 40, abs=1e-5)
    assert row.extent == pytest.approx(((day["published"] > 0.145) * areas).sum().item(), abs=0.002)


def test_lakes_are_no_sea_ice_but_inlets_and_a_second_sea_are():
    day = simulated_ice()
    lon, lat = lonlat(day)
    superior, inside = np.hypot(lon + 87.5, lat - 47.6) < 0.8, day["inside"].to_numpy()
    full = day.copy(data=np.where(inside | superior, 1.0, np.nan))
    full = full.assign_coords(inside=(day.dims, inside | superior))
    areas, seas = ice.cell_area(day).to_numpy() / 1e6, SeaMasks(day).named
    assert ice.amounts(full)["extent"].item() == pytest.approx(areas[inside].sum(), abs=1e-4)
    two = seas["chukchi"] | seas["barents"]
    masked = full.where(two).assign_coords(inside=(day.dims, two))
    assert ice.amounts(masked)["extent"].item() == pytest.approx(areas[two].sum(), abs=1e-5)


@pytest.mark.parametrize("absent", [7, 31])
def test_absent_days_widen_the_dates_that_fall_among_them_and_no_others(absent):
    times = pd.date_range("2001-03-01", "2001-12-31")
    data, kept = as_ice(melting(times), times=times), ~np.isin(times.day_of_year, 160 + np.arange(absent))
    maps, truth = ice.seasons(data[kept]).isel(year=0, x=3), 153 + np.arange(SIDE)
    low, high, among = maps["retreat_low"], maps["retreat_high"], (truth >= 160) & (truth < 160 + absent)
    assert ((low <= truth) & (truth <= high))[among].mean() >= 0.9 and (high > low)[among].all()
    assert low[among].min() >= 159 and high[among].max() < 160 + absent
    assert (maps["advance_low"] == 297).all() and (maps["advance_high"] == 297).all()
    assert (low == high)[truth < 155].all()


def test_a_lazy_stack_follows_new_labels_and_a_cache_follows_content_under_one_time_stamp(folder):
    path = aggregate(folder, "2001-05-25", "2001-06-13")
    days = ice.open("2001-05-25/2001-06-13")[:10]
    table = ice.amounts(days)
    later = ice.amounts(days.assign_coords(time=days["time"] + np.timedelta64(5, "D")))
    assert later["area"].equals(table["area"]) and later["time"][0] == pd.Timestamp("2001-05-30")
    top = ice.amounts(days.assign_coords(y=days["y"].variable[::-1]).isel(y=slice(5)))
    assert top["area"].tolist() == pytest.approx(
        ice.amounts(days.isel(y=slice(5)))["area"].tolist(), rel=0.02
    )
    stamp = path.stat()
    aggregate(folder, "2001-05-25", "2001-06-13", delay=5)
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert (ice.amounts(ice.open("2001-05-25/2001-06-13")[:10])["area"] > table["area"])[1:].all()


def test_cells_that_no_day_observes_are_refused_until_a_mask_says_what_they_are(tmp_path):
    data = june().drop_vars("inside").copy()
    data[:, :4] = np.nan
    data.to_dataset().assign_attrs(crs_wkt=data.attrs["crs"]).to_netcdf(path := tmp_path / "ice.nc")
    for call in (ice.amounts, ice.seasons, ice.polynyas):
        with pytest.raises(InputError, match="land or gaps"):
            call(path)
    sea = ice.amounts(june()[:, 4:])["area"].tolist()
    assert ice.amounts(path, mask="never-observed")["area"].tolist() == pytest.approx(sea, abs=1e-5)


def test_one_days_empty_land_is_refused_but_gaps_that_only_cross_land_are_not():
    day = simulated_ice()[260:320, 120:180].drop_vars(["inside", "gap", "published", "gap_days"])
    with pytest.raises(InputError, match="land or gaps"):
        ice.amounts(day)
    (gappy := day.fillna(1))[50:55] = np.nan
    assert ice.amounts(gappy, simulations=4)["area"].item() > 0


def test_a_globe_has_the_seas_of_both_poles_and_no_common_season():
    axes = {"time": pd.date_range("2001-06-01", periods=2), "lat": np.arange(-87.5, 90, 5)}
    axes["lon"] = np.arange(2.5, 360, 5)
    globe = xr.DataArray(np.ones((2, 36, 72)), axes, attrs={"standard_name": "sea_ice_area_fraction"})
    areas = ice.amounts(globe, "seas").groupby("region")["area"].first()
    assert areas["whole"] == pytest.approx(510, abs=0.5) and {"ross", "kara"} <= set(areas.index)
    with pytest.raises(InputError, match="both poles"):
        ice.seasons(globe)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap"])
def test_a_model_grid_has_its_own_areas_calendar_and_dimensions(calendar, tmp_path):
    rng, dims = np.random.default_rng(1), ("j", "i")
    lat, lon = np.meshgrid(np.linspace(78, 84, 12), np.linspace(150, 200, 12), indexing="ij")
    times = xr.date_range("2001-02-27", periods=14, calendar=calendar)
    about = {"units": "%", "standard_name": "sea_ice_area_fraction", "cell_measures": "area: areacello"}
    model = xr.Dataset(
        {
            "siconc": (("time", *dims), rng.uniform(0, 100, (14, 12, 12)), about),
            "areacello": (
                dims,
                rng.uniform(2e9, 3e9, (12, 12)),
                {"units": "m2", "standard_name": "cell_area"},
            ),
        },
        {"time": times, "lat": (dims, lat), "lon": (dims, lon)},
    )
    model.to_netcdf(path := tmp_path / "model.nc")
    table, exact = ice.amounts(path), (model["siconc"] * model["areacello"]).sum(dims) / 1e14
    np.testing.assert_allclose(table["area"], exact, atol=1e-6)
    assert table["time"].tolist() == times.tolist()
    assert ice.seasons(path)["retreat"].dims == ("year", *dims) and ice.cell_area(path).dims == dims


def test_the_readings_doubts_are_raised_by_every_door_and_again_from_the_cache(tmp_path):
    data = june().drop_vars("inside").copy()
    data[0, 0, 0] = 1.9
    data.to_dataset().assign_attrs(crs_wkt=data.attrs["crs"]).to_netcdf(path := tmp_path / "ice.nc")
    with pytest.warns(polynya.PolynyaWarning) as raised:
        read = polynya.read(path)
    for given in (path, read, path):
        with pytest.warns(polynya.PolynyaWarning) as again:
            table = ice.amounts(given, simulations=4)
        assert raised[0].message.code == again[0].message.code == table.attrs["warning_codes"]


def test_every_result_has_a_figure_of_its_own(folder):
    for number in (1990, 1991):
        aggregate(folder, f"{number}-05-25", f"{number}-06-13", number % 10)
    days, months = ice.open(["1990-05-25/1990-06-13", "1991-05-25/1991-06-13"]), ice.monthly()
    hole = as_ice(np.pad(np.zeros((3, 2, 2)), ((0, 0), (3, 3), (3, 3)), constant_values=1))
    results = {
        "sensor's own error": ice.amounts(days),
        "monthly means": months,
        "less its 1981–2010 mean": ice.ranks(months),
        "Trends of sea-ice extent, 1979–2016": ice.trends(months),
        "Polynyas": ice.polynyas(hole),
        "The seasons of sea ice, 1991": ice.seasons(days).sel(year=1991),
        "The seasons": ice.seasons(days),
        "less its 1990–1991 mean": ice.anomaly(days),
        "true area": ice.cell_area(days),
    }
    for words, result in results.items():
        assert words in polynya.plot(result).layout.title.text.replace("<br>", " ")
    curve = next(trace for trace in polynya.plot(results["sensor's own error"]).data if trace.showlegend)
    np.testing.assert_array_equal(curve.y, results["sensor's own error"]["extent"])
