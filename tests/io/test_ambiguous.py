"""Input that reads in two ways is settled by its own evidence, or refused with both readings."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import polynya
from polynya import InputError, PolynyaWarning, read
from polynya.core.io.naming import dates_in_names
from polynya.core.io.read import Upload

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).normal(20, 1, (4, 12, 10))
VALUES[:, 3, 4] = np.nan
PLACES = {"lat": 40 + np.arange(12.0), "lon": 70 + np.arange(10.0)}
IMAGE = xr.DataArray(VALUES[0], PLACES, name="sst")


def stack(dim="time", labels=range(4)):
    return xr.DataArray(VALUES, {dim: list(labels)} | PLACES, name="sst")


def table_of(**columns):
    """A long table whose four frames are told apart by these columns."""
    table = stack().to_dataframe().reset_index()
    frames = table.pop("time")
    table = table.assign(**{name: np.array(entries)[frames] for name, entries in columns.items()})
    return Upload("table.csv", table.to_csv(index=False).encode())


def test_a_scale_that_may_have_been_applied_by_hand_is_not_applied_again():
    packed = (IMAGE * 50).round().assign_attrs(scale_factor=0.02)
    assert_allclose(read(packed), IMAGE, atol=0.011)
    for door in (lambda data: data, xr.DataArray.to_dataset):
        with pytest.raises(InputError, match=r"(19|20)\.\d+ if it was scaled already, and 0\.[34]\d+ if not"):
            read(door((packed * 0.02).assign_attrs(packed.attrs)))


def test_a_valid_range_that_arithmetic_may_have_outdated_blanks_nothing():
    ranged = IMAGE.assign_attrs(valid_range=[15.0, 25.0])
    with pytest.raises(InputError, match="outside its stated valid range, 15 to 25"):
        read((ranged + 3.5).assign_attrs(ranged.attrs))
    coded = ranged.copy()
    coded[0, :3] = 26
    assert read(coded).count() == IMAGE.count() - 3


@pytest.mark.parametrize("code", [-9.99e8, -7777, -888.8, -3000, 1e15, -1, 500])
def test_any_number_that_repeats_far_from_the_rest_may_be_a_code(code):
    coded = IMAGE.fillna(code)
    coded[0, 0] = code
    with pytest.raises(InputError, match="Give nodata="):
        read(coded)
    assert read(coded, nodata=code).count() == 118 and read(coded, nodata=np.nan).count() == 120


def test_zeros_ceilings_and_classes_are_no_codes():
    for data in (np.maximum(IMAGE - 20, 0), np.minimum(IMAGE, 21), xr.where(IMAGE > 20, 1.0, -1.0)):
        assert_array_equal(read(data), data)


@pytest.mark.parametrize(
    "columns",
    [
        {"date": ["2020-01-13"] * 2 + ["2020-01-14"] * 2, "time": [6, 18, 6, 18]},
        {"date": ["13/01/2020"] * 2 + ["14/01/2020"] * 2, "hour": [6, 18, 6, 18]},
        {"date": [20200113] * 2 + [20200114] * 2, "time": ["0600", "1800"] * 2},
        {"YEAR": [2020] * 4, "MO": [1] * 4, "DY": [13, 13, 14, 14], "HR": [6, 18, 6, 18]},
        {"Date/Time": [f"2020-01-{day} {hour}:00" for day in (13, 14) for hour in ("06", "18")]},
        {"timestamp": 1578895200 + 43200 * np.arange(4)},
    ],
    ids=" ".join,
)
def test_a_date_keeps_its_time_of_day(columns):
    field = read(table_of(**columns))
    assert_array_equal(field["time"], pd.date_range("2020-01-13 06:00", periods=4, freq="12h"))
    assert_allclose(field, VALUES)


def test_numbers_beside_a_date_that_are_no_time_of_day():
    dates = pd.date_range("2020-01-13", periods=4)
    assert_array_equal(read(table_of(date=dates.astype(str), time=range(4)))["time"], dates)
    with pytest.raises(InputError, match="Write times of day as hours"):
        read(table_of(date=["2020-01-13"] * 4, time=[0, 60, 120, 180]))


def test_a_year_with_its_month_as_decimals_is_no_decimal_year():
    months = read(stack(labels=[2019.11, 2019.12, 2020.01, 2020.02]))["time"]
    assert_array_equal(months, pd.date_range("2019-11", periods=4, freq="MS"))


@pytest.mark.parametrize("times", [2017.04 + np.arange(4), 1.2e9 + 86400 * np.arange(4)])
def test_numbers_that_could_be_two_dates_stay_numbers(times):
    with pytest.warns(PolynyaWarning, match="could not be read as dates"):
        assert_array_equal(read(stack(labels=times))["time"], times)


def test_an_hour_in_a_name_is_told_from_a_tile():
    def hours(*ends):
        names = dates_in_names(f"temp_20200101_{end}.tif" for end in ends)
        return [pd.Timestamp(named.date).hour for named in names.values()]

    assert hours("00", "06", "12") == [0, 6, 12] and hours("01", "02", "03") == [0, 0, 0]


@pytest.mark.parametrize("labels", [["DJF", "MAM", "JJA", "SON"], [1, 2, 3, 4]], ids=["words", "numbers"])
def test_frames_keep_their_labels(labels, tmp_path):
    (data := stack("season", labels)).to_netcdf(path := tmp_path / "seasons.nc")
    assert_array_equal(read(path) - data, 0 * data)
    with warnings.catch_warnings(action="ignore", category=PolynyaWarning):
        for given in (path, data):
            assert_array_equal(polynya.fill(given, simulations=4, keep=0)["filled"] - data, 0 * data)
        with polynya.fill(path, simulations=4, keep=0, output=tmp_path / "filled.nc") as written:
            assert_array_equal(written["filled"] - data, 0 * data)


@pytest.mark.parametrize("sign", [1, -1])
def test_degrees_west_and_south_are_negative(sign):
    table = IMAGE.to_dataframe().reset_index()
    table[["lat", "lon"]] *= sign
    field = read(table.rename(columns={"lat": "lat (deg S)", "lon": "lon (°W)"}))
    assert_allclose(field.sel(lat=-IMAGE["lat"].values, lon=-IMAGE["lon"].values), IMAGE)
    with pytest.raises(InputError, match="lon is in degrees_west"):
        read(IMAGE.assign_coords(lon=IMAGE["lon"].assign_attrs(units="degrees_west")))


def test_ordinary_grids_raise_no_doubt():
    read(IMAGE.assign_coords(lon=(np.arange(10) / 12).round(2)))
    placed = xr.DataArray(0, attrs={"GeoTransform": "69.5 1 0 39.5 0 1"})
    read(IMAGE.assign_coords(spatial_ref=placed).assign_attrs(grid_mapping="spatial_ref"))
    zoned = stack(labels=pd.date_range("2020", periods=4, tz="Europe/Oslo"))
    assert read(zoned)["time"][0] == np.datetime64("2019-12-31T23")
    with pytest.warns(PolynyaWarning, match="lon coordinates are unevenly spaced"):
        read(IMAGE.assign_coords(lon=np.arange(10) ** 1.2))


def test_read_takes_whatever_fill_takes():
    dated = stack(labels=pd.date_range("2020", periods=4))
    for given in (VALUES, dated.to_series(), list(dated)):
        assert_allclose(read(given), VALUES)
    assert_array_equal(read(IMAGE, mask=(IMAGE * 0 + 1).values)["inside"], IMAGE.notnull())
    with pytest.raises(InputError, match="no columns for position"):
        read(pd.DataFrame(VALUES[0]))


def test_a_table_with_words_and_unknown_names_for_its_positions_is_told_which_it_needs():
    rows = "".join(f"{at},Ort {at},{50 + at / 9:.3f},{at / 7:.3f},{at % 5}.5\n" for at in range(30))
    with pytest.raises(InputError, match="no columns for position"):
        read(Upload("orte.csv", f"id,Ort,geoBreite,geoLaenge,Wert\n{rows}".encode()))
