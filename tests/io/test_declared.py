"""What a file declares is honoured, and what is guessed gets a note."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.transform import Affine

from polynya import InputError
from polynya.core.io.arrays import as_concentration, canonical
from polynya.core.io.read import Upload, describe, read

LAT, LON = ("lat", 50 - np.arange(6.0)), ("lon", np.arange(7.0))
SEA = np.add.outer(np.arange(6), np.arange(7)) > 2
ICE = {"standard_name": "sea_ice_area_fraction", "units": "1"}


@pytest.mark.parametrize(
    ("limits", "missing", "bounds"),
    [(np.int16([0, 3000]), 11, (0, 30)), (np.float32([0, 50]), 0, (0, 50)), (np.int16([0, 50]), 0, (0, 50))],
    ids=["packed", "physical", "physical in the packed type"],
)
def test_the_valid_range_of_packed_values(write_netcdf, limits, missing, bounds):
    raw = np.arange(0, 4200, 100, np.int16).reshape(6, 7)
    field = read(write_netcdf({"v": ("y x", raw, {"scale_factor": 0.01, "valid_range": limits})}))
    assert (field.isnull().sum(), (field.valid_min, field.valid_max)) == (missing, bounds)


@pytest.mark.parametrize(("dtype", "unwritten"), [("u2", 65535), ("i2", -32767), ("u4", 2**32 - 1)])
def test_packed_cells_that_were_never_written_are_missing(write_netcdf, grid, dtype, unwritten):
    raw = np.nan_to_num(np.round(grid * 100), nan=unwritten).astype(dtype)
    path = write_netcdf({"v": ("y x", raw, {"scale_factor": 0.01})})
    assert_allclose(read(path), grid)
    assert_allclose(canonical(xr.load_dataset(path).v), grid)


def test_land_that_a_server_made_the_fill_value(write_netcdf):
    flags = {
        "flag_values": [-5, -4, -3, -2, -1],
        "flag_meanings": "pole_hole lakes coastal land_mask missing",
    }
    values = np.float32([[0, 0.5, 1], [2.51, 2.54, 2.55]])
    path = write_netcdf({"v": ("y x", values, ICE | flags | {"_FillValue": np.float32(2.54)})})
    for day in (read(path), canonical(xr.load_dataset(path).v)):
        assert_array_equal(day.inside[1], [True, False, True])
        assert_array_equal(day.gap[1], [1, 0, 4])


def test_ice_filled_from_other_days_says_how_far_they_were(write_netcdf):
    """Many such cells do not make a day wholly interpolated: only their share of the ice does."""
    flag = np.zeros((180, 200), np.uint8)
    flag[:60], flag[0, :3] = 11, (23, 20, 3)
    day = read(
        write_netcdf({"v": ("y x", np.ones(flag.shape), ICE), "temporal_interpolation_flag": ("y x", flag)})
    )
    assert_allclose(day.gap_days[0, :4], [6 / 5, 2, 3, 1 / 2])
    assert day.isnull().sum() == (day.gap_days > 0).sum() == 12_000


def test_unlabelled_ice_is_read_as_such_when_asked():
    percent = np.array([[0, 15, 40], [100, np.nan, 70.0]])
    for values in (percent, percent / 100):
        day = as_concentration(canonical(values))
        assert_array_equal(day, percent / 100)
        assert ("percent" in day.attrs.get("notes", "")) == (values is percent)
    with pytest.raises(InputError, match="--nodata 120 --mask never-observed"):
        as_concentration(canonical(np.nan_to_num(percent, nan=120)))
    with pytest.raises(InputError, match="not a concentration"):
        as_concentration(canonical(percent + 270))
    labelled = canonical(xr.DataArray(percent, attrs=ICE | {"units": "%"}))
    assert_array_equal(labelled, percent / 100)
    assert labelled.valid_max == 1 and as_concentration(labelled) is labelled


def test_names_resolve_in_their_own_group(tmp_path, grid):
    path = tmp_path / "poles.nc"
    for at, (name, code) in enumerate((("north", 6931), ("south", 6932))):
        coords = {"x": np.arange(7.0) + 10 * at, "y": np.arange(6.0), "time": np.datetime64(f"202{at}-01-01")}
        variables = {"v": (("y", "x"), np.where(SEA ^ at, grid, np.nan), {"grid_mapping": "crs"})}
        variables |= {"crs": ((), 0, CRS(code).to_cf()), "mask": (("y", "x"), np.int8(SEA ^ at))}
        xr.Dataset(variables, coords).to_netcdf(path, "a" if at else "w", group=name)
    for mask in (None, "mask"):
        south = read(path, "south/v", mask=mask)
        assert (CRS(south.crs).to_epsg(), south.x[0], south.date) == (6932, 10, "2021-01-01")
        assert_array_equal(south.inside, ~SEA)


def test_cells_graded_bad_are_gaps(write_netcdf, grid):
    levels = np.int8(np.arange(42).reshape(6, 7) % 6)
    grades = {"flag_values": np.arange(6), "flag_meanings": "no_data bad_data worst low acceptable best"}
    path = write_netcdf({"sst": ("y x", grid), "quality_level": ("y x", levels, grades)})
    for quality, least in ((None, 2), (4, 4), (0, 0)):
        field = read(path, quality=quality)
        assert_array_equal(field, np.where(levels >= least, grid, np.nan))
        assert ("quality_level below" in field.notes) == bool(least)
    assert describe(path).graded
    with pytest.raises(InputError, match="no variable quality_level"):
        read(write_netcdf({"sst": ("y x", grid)}), quality=4)


def test_a_flag_is_no_mask_and_a_small_region_is(write_netcdf):
    values, region = np.random.default_rng(0).random((40, 40)), np.zeros((40, 40), np.int8)
    region[5:7, 5:7] = 1
    path = write_netcdf({"v": ("y x", values), "quality_flag": ("y x", region), "lake": ("y x", region)})
    assert_array_equal(read(path, "v", mask="lake").inside, region)
    with pytest.raises(InputError, match="a flag, not a mask"):
        read(path, "v", mask="quality_flag")


@pytest.mark.parametrize("marks_sea", [True, False])
def test_a_mask_counts_where_land_is_stored_as_zero(write_netcdf, grid, marks_sea):
    path = write_netcdf({"v": ("y x", np.where(SEA, grid, 0)), "mask": ("y x", np.int8(marks_sea == SEA))})
    assert_array_equal(read(path).inside, SEA)


def test_masks_align_by_their_coordinates(write_netcdf, grid, tmp_path):
    path = write_netcdf(
        {"v": ("lat lon", np.where(SEA, grid, np.nan)), "lat": LAT, "lon": ("lon", LON[1] - 3)}
    )
    mask = xr.DataArray(SEA, {"lat": LAT, "lon": (LON[1] - 3) % 360}, ("lat", "lon"), "mask")
    wider = mask.reindex(lon=np.arange(360.0), fill_value=False)
    wider.T.astype("i1").to_netcdf(tmp_path / "sea.nc")
    (~wider).rename("land").astype("i1").to_netcdf(tmp_path / "land.nc")
    files = (tmp_path / "sea.nc", str(tmp_path / "land.nc"), Upload("m", (tmp_path / "sea.nc").read_bytes()))
    for given in (mask[::-1], mask.T, wider, SEA, *files):
        assert_array_equal(read(path, mask=given).inside, SEA)
        assert_array_equal(read(path, mask=given, bbox=(-2, 46, 1, 49)).inside, SEA[1:5, 1:5])
    with pytest.raises(InputError, match="another grid"):
        read(path, mask=mask.assign_coords(lat=LAT[1] + 0.5))
    with pytest.raises(InputError, match="has no mask"):
        read(Upload("data", path.read_bytes()), mask=files[1])


def test_a_colour_table_is_not_a_field(write_netcdf, grid):
    path = write_netcdf({"v": ("y x", grid), "palette": ("rgb eightbitcolor", np.zeros((3, 256), "u1"))})
    assert describe(path).variables == ["v"]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_an_alpha_band_marks_gaps_and_a_world_file_places_a_path(tmp_path):
    values = np.arange(42, dtype="u1").reshape(6, 7)
    with rasterio.open(
        path := tmp_path / "a.tif", "w", "GTiff", 7, 6, 2, dtype="uint8", alpha="YES"
    ) as image:
        image.write(np.stack([values, SEA * np.uint8(255)]))
        assert image.colorinterp[1] == ColorInterp.alpha and image.transform == Affine.identity()
    (tmp_path / "a.tfw").write_text("30\n0\n0\n-30\n500015\n4999985\n")
    assert_array_equal(read(path, nodata=[40, 41]), np.where(SEA & (values < 40), values, np.nan))
    assert (read(path).x[0], read(Upload(str(path), path.read_bytes())).x[0]) == (500_015, 0)


@pytest.mark.parametrize(
    ("name", "values", "attrs", "labels"),
    [
        (
            "time",
            [0.5, 1.5],
            {"units": "months since 1960-01-01", "calendar": "360"},
            "1960-01-16 1960-02-16",
        ),
        ("time", [20200131.5, 20200201], {"units": "day as %Y%m%d.%f"}, "2020-01-31 2020-02-01"),
        ("time", [20200131, 20200201], {}, "2020-01-31 2020-02-01"),
        ("time", [12, 13], {"units": "years since 1850-01-01"}, "1862-01-01 1863-01-01"),
        ("valid", [0, 24], {"units": "hours since 2020-01-01"}, "2020-01-01 2020-01-02"),
    ],
)
def test_dates_however_they_are_written(write_netcdf, grid, name, values, attrs, labels):
    variables = {"v": ("step y x", [grid, grid + 1]), name: ("step", values, attrs)}
    assert describe(write_netcdf(variables | {"step": ("step", [0, 1])})).times == labels.split()


@pytest.mark.parametrize("attrs", [{}, {"units": "years since 0-1-1", "calendar": "noleap"}])
def test_a_year_chooses_a_time_unless_it_is_an_index(write_netcdf, attrs):
    steps = np.arange(2000.0)[:, None, None] + np.zeros((2, 2))
    long, short = (
        write_netcdf({"v": ("time y x", steps[:count]), "time": ("time", 1850 + np.arange(count), attrs)})
        for count in (2000, 20)
    )
    assert (read(long, time=1863)[0, 0], read(short, time="1863")[0, 0]) == (1863, 13)
