"""The same numbers give the same field, whichever way they come in; and what is not understood is refused."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from support.gappy import cloudy, smooth_noise

import polynya
from polynya import InputError, PolynyaWarning
from polynya.core.grid.geometry import cell_areas, lonlat
from polynya.core.io.arrays import canonical
from polynya.core.io.read import Upload, describe, read, read_field
from polynya.core.io.sources.opening import open_source

LAT, LON = ("lat", 50 - np.arange(6.0)), ("lon", np.arange(7.0))
# The dimensions' names, their units, the first centres, the step, and the projection.
GRIDS = [
    (("lat", "lon"), "degrees", (40, 170), 0.25, None),
    (("latitude", "longitude"), "degrees", (-10, -5), 0.5, None),
    (("northing", "easting"), "m", (5.5e6, 5e5), 30, 32632),
    (("y", "x"), "km", (1000, -500), 25, 6931),
]
STORAGE = [
    {},
    {"dtype": "f4", "_FillValue": -1e30},
    {"dtype": "i2", "scale_factor": np.float32(0.01), "add_offset": np.float32(20), "_FillValue": -32000},
    {"dtype": "i4", "scale_factor": 0.001, "missing_value": -7},
]


def codes_of(field):
    return field.attrs["warning_codes"].split()


@st.composite
def datasets(draw):
    names, units, first, step, epsg = draw(st.sampled_from(GRIDS))
    shape = draw(st.tuples(st.integers(1, 3), st.integers(3, 5), st.integers(3, 5)))
    rng, ice = np.random.default_rng(draw(st.integers(0, 99))), draw(st.booleans())
    storage, gaps = draw(st.sampled_from(STORAGE)), rng.random(shape) < 0.2
    coded = not ice and "scale_factor" not in storage and draw(st.booleans())
    values = np.where(gaps, -9999 if coded else np.nan, rng.integers(5, 95, shape) + 0.25)
    coords = {
        name: (name, start + step * draw(st.sampled_from([1, -1])) * np.arange(size), {"units": units})
        for name, start, size in zip(names, first, shape[1:], strict=True)
    }
    time = draw(st.sampled_from(["time", "valid_time"]))
    coords[time] = pd.Timestamp("2020-02-27") + pd.to_timedelta(np.cumsum(rng.integers(1, 99, shape[0])), "h")
    attrs = {"units": "%", "standard_name": "sea_ice_area_fraction"} if ice else {"units": "K"}
    variables = {"v": ((time, *names), values, attrs | ({"grid_mapping": "crs"} if epsg else {}))}
    dataset = xr.Dataset(variables | ({"crs": ((), 0, CRS(epsg).to_cf())} if epsg else {}), coords)
    dataset["v"].encoding = storage
    expected = np.where(gaps, np.nan, values) / (100 if ice else 1)
    return dataset.transpose(*draw(st.permutations(dataset["v"].dims))), expected, coded


@settings(max_examples=20)
@given(datasets())
def test_every_door_gives_the_same_values_dates_and_places(case):
    dataset, expected, coded = case
    with tempfile.TemporaryDirectory() as folder:
        dataset.to_netcdf(path := Path(folder, "in.nc"))
        opened, raw = xr.load_dataset(path, decode_coords="all"), xr.load_dataset(path, decode_cf=False)
        field = read_field(path)
        doors = [read_field(data) for data in ([path], dataset, opened, raw, opened["v"], read_quietly(path))]
        doors += [canonical(opened["v"]), open_source(opened["v"].chunk(2)).read().squeeze()]
    assert_allclose(field, expected.squeeze(), atol=1e-5)
    for door in doors:
        assert_allclose(door, field, atol=1e-5)
        assert_array_equal(door["time"], field["time"])
        assert_allclose(lonlat(door), lonlat(field))
        assert (door.units, codes_of(door)) == (field.units, ["nodata-code" if coded else "none"])
    # A table has no attributes, so it has neither a projection nor the name of ice.
    table = read_field(opened["v"].reset_coords(drop=True).to_dataframe()).sortby(["y", "x"])
    field = field.sortby(["y", "x"]) * (100 if "quantity" in field.attrs else 1)
    assert_allclose(table, field, atol=1e-4)
    for name in ("time", "y", "x"):
        assert_array_equal(table[name], field[name])


def read_quietly(path):
    with warnings.catch_warnings(action="ignore"):
        return read(path)


@pytest.fixture
def sea(tmp_path):
    """Two days with an undeclared code, on dimensions that have other names than the engine's."""
    shape = (2, 14, 16)
    coords = {"valid_time": pd.date_range("2020", periods=2)}
    coords |= {"northing": 5.5e6 - 30 * np.arange(14), "easting": 5e5 + 30 * np.arange(16)}
    values = np.where(cloudy(shape), -9999, 20 + smooth_noise(shape))
    sst = tuple(coords), values, {"grid_mapping": "crs"}
    xr.Dataset({"sst": sst, "crs": ((), 0, CRS(32632).to_cf())}, coords).to_netcdf(tmp_path / "sea.nc")
    return tmp_path / "sea.nc"


@pytest.mark.parametrize("door", ["path", "dataset", "array", "read", "nc", "tif"])
def test_a_fill_lines_up_with_its_input_and_carries_its_doubts(sea, door):
    dataset = xr.load_dataset(sea, decode_coords="all")
    data = {"dataset": dataset, "array": dataset["sst"], "read": read_quietly(sea)}.get(door, sea)
    output = {"output": sea.with_name(f"out.{door}")} if door in ("nc", "tif") else {}
    with pytest.warns(PolynyaWarning) as raised:
        result = polynya.fill(data, simulations=2, **output)
    doubts = [one for one in raised if getattr(one.message, "code", "") == "nodata-code"]
    assert [one.filename for one in doubts] == [__file__] and codes_of(result).count("nodata-code") == 1
    difference = result["filled"] - dataset["sst"].where(dataset["sst"] > 0)
    assert difference.dims == dataset["sst"].dims and difference.shape == dataset["sst"].shape
    assert abs(difference).max() == 0 and abs(result["filled"] - 20).max() < 6
    for layer in result.data_vars.values():
        assert CRS(layer[layer.attrs["grid_mapping"]].attrs["crs_wkt"]).to_epsg() == 32632


@pytest.mark.parametrize("name", ["fields", "guided", "ice-daily/south-2019"])
def test_ordinary_files_raise_no_doubt(real_data, name):
    for path in sorted(path for path in (real_data / name).iterdir() if path.suffix in (".nc", ".bin"))[:4]:
        assert codes_of(read_field(path, describe(path).variables[0], 0)) in (["none"], ["no-values"]), path


def test_a_value_beside_the_others_is_data_and_one_apart_is_asked_about(write_netcdf):
    pressure = 999 + np.arange(42, dtype=np.int16).reshape(6, 7) % 21
    assert_array_equal(read(write_netcdf({"p": ("y x", pressure)})), pressure)
    apart = np.where(pressure == 999, 999, pressure - 150)
    for data in (write_netcdf({"p": ("y x", apart)}), xr.DataArray(apart), apart):
        with pytest.raises(InputError, match=r"nodata=999 if .* nodata=nan if"):
            open_source(data)
        assert open_source(data, nodata=999).observed == 40
        assert canonical(open_source(data, nodata=np.nan).read()).count() == 42


def test_a_code_is_judged_by_the_whole_file_and_not_by_each_frame(write_netcdf):
    days = np.stack([np.full((6, 7), 1012), 999 + np.arange(42).reshape(6, 7) % 21])
    days[0, 0, :3] = 999, 999, 1013
    assert_array_equal(open_source(write_netcdf({"p": ("time y x", days)})).read(), days)


def test_an_array_takes_a_mask(grid):
    inside = np.broadcast_to(np.arange(7) > 1, grid.shape)
    for data in (grid, xr.DataArray(grid).chunk(3)):
        cube = open_source(data, mask=inside).read()
        assert_array_equal(cube[0], np.where(inside, grid, np.nan))
        assert "domain" in cube.attrs


def test_a_folder_is_read_whatever_the_suffixes_of_its_format(write_netcdf, grid, tmp_path):
    for day, suffix in enumerate((".nc", ".nc4", ".NC", ".nc4")):
        time = ("time", [day], {"units": "days since 2020-01-01"})
        path = write_netcdf({"v": ("time y x", [grid]), "time": time})
        path.rename(path.with_suffix(suffix))
    assert len(read(tmp_path)) == 4


def test_a_label_may_be_any_text(write_netcdf, grid):
    sites = np.array([b"Oslo", "Tromsø".encode()]).view("S1").reshape(2, -1)
    path = write_netcdf({"v": ("site y x", [grid, grid + 1]), "site": ("site n", sites)})
    for data in (path, xr.load_dataset(path)):
        assert_array_equal(read(data, select={"site": "Tromsø"}), grid + 1)


@pytest.mark.parametrize(
    ("values", "attrs", "dates"),
    [
        ([2003 + 3.5 / 12, 2004 + 0.5 / 12], {"units": "year"}, "2003-04-15 2004-01-15"),
        ([2000.0, 2000.083, 2000.167], {}, "2000-01-01 2000-02-01 2000-03-01"),
        ([2001.1, 2001.11], {"long_name": "decimal year"}, "2001-02-06 2001-02-10"),
        ([1990, 1995], {"units": "years"}, "1990-01-01 1995-01-01"),
        ([201912, 202001], {}, "2019-12-01 2020-01-01"),
        ([2020060, 2020366], {}, "2020-02-29 2020-12-31"),
        ([2020013118, 2020020106], {"units": "YYYYMMDDHH"}, "2020-01-31 2020-02-01"),
        ([1800, 1806], {"units": "hours"}, "0 1"),
    ],
)
def test_numbers_that_stand_for_dates(write_netcdf, grid, values, attrs, dates):
    path = write_netcdf({"v": ("time y x", [grid] * len(values)), "time": ("time", values, attrs)})
    assert describe(path).times == dates.split()


def test_a_name_that_reads_in_two_ways_is_never_guessed(tmp_path, grid):
    for name in ("OR_ABI-L2-SSTF-M6_G16_s20201211200210", "sst_s20201211200210", "sst_s20201221200210"):
        np.save(tmp_path / name, grid)
    goes, *others = sorted(tmp_path.iterdir())
    assert read(goes).date == read([goes]).date == "2020-04-30"
    assert "date" not in read(others[0]).attrs and "date" not in read(others[:1]).attrs
    with pytest.raises(InputError, match=r"could mean 2020-12-11.* or 2020-04-30"):
        read(others)


def test_flags_of_only_land_and_a_lake_leave_the_lake(write_netcdf, grid):
    lake = np.broadcast_to(np.arange(7) > 3, grid.shape)
    flags = "y x", np.int8(1 + lake), {"flag_values": [1, 2], "flag_meanings": "land lake"}
    assert_array_equal(
        read(write_netcdf({"v": ("y x", np.where(lake, grid, np.nan)), "mask": flags})).inside, lake
    )


@pytest.mark.parametrize(
    ("key", "classes"),
    [("25=no snow, 50=cloud, 200=snow", True), ("0-40=snow cover, 50=cloud, 200=lake", False)],
)
def test_a_key_names_classes_or_flags(tmp_path, key, classes):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 50), "dtype": "uint8"}
    with rasterio.open(path := tmp_path / "snow.tif", "w", "GTiff", 3, 1, 1, **place) as image:
        image.write(np.uint8([[25, 50, 200]]), 1)
        image.update_tags(1, Key=key)
    assert_array_equal(field := read(path), [[25, np.nan, 200 if classes else np.nan]])
    assert ("flag_values" in field.attrs) == classes


def test_cell_measures_and_time_bounds_come_along(write_netcdf, grid):
    areas, time = 1e6 * np.arange(1.0, 43).reshape(6, 7), {"units": "days since 2021-01-01", "bounds": "ends"}
    variables = {
        "v": ("time j i", [grid, grid], {"cell_measures": "area: a"}),
        "a": ("i j", areas.T, {"units": "m2"}),
    }
    path = write_netcdf(
        variables | {"time": ("time", [15, 45], time), "ends": ("time n", [[0, 31], [31, 59]])}
    )
    for field in (read_field(path), read_field([path]), canonical(read(path))):
        assert_allclose(cell_areas(field), areas / 1e6)
        assert_array_equal(field["duration"], [31, 28])


def test_a_relative_path_stays_where_it_was_given(write_netcdf, grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = open_source(name := write_netcdf({"v": ("y x", grid)}).name)
    (tmp_path / "other").mkdir()
    write_netcdf({"v": ("y x", grid + 1)}).rename(tmp_path / "other" / name)
    monkeypatch.chdir(tmp_path / "other")
    assert_array_equal(source.read()[0], grid)


def test_several_variables_are_written_as_groups_or_as_an_image_each(sea, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        one = polynya.fill(sea, simulations=2)
    both = xr.DataTree.from_dict({"u": one, "v": one.assign(filled=one["filled"].copy(data=-one["filled"]))})
    for name in ("wind.nc", "wind.tif"):
        polynya.write(both, tmp_path / name)
    assert_array_equal(xr.open_datatree(tmp_path / "wind.nc")["v/filled"], -one["filled"])
    assert_array_equal(read_field(tmp_path / "wind-v.tif"), -one["filled"])


@pytest.mark.parametrize(
    ("name", "select", "dates"),
    [
        ("single_gridpoint.grib", {}, ["2018-01", "2018-02", "2018-03"]),
        ("ds.maxt.bin", {}, ["2011-09-29", "2011-09-30", "2011-10-01", "2011-10-02"]),
        (
            "forecast_monthly_ukmo.grib",
            {"run": "2016-01-01T00:00", "member": 0},
            ["2016-01", "2016-02", "2016-03"],
        ),
        ("cl00010000_ecoclimap_rot.grib1", {}, ["1901"]),
        ("rap.wrfnat.grib2", {}, ["2020-12-20"]),
    ],
)
def test_grib_periods_are_dated_within_themselves(real_data, name, select, dates):
    upload = Upload(name, (real_data / "grib" / name).read_bytes())
    field = read_field(upload, describe(upload).variables[0], select=select)
    assert [str(time)[: len(dates[0])] for time in np.ravel(field["time"])] == dates
    assert field.count(["y", "x"]).all()
