from concurrent.futures import ThreadPoolExecutor
from datetime import date

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from polynya import InputError
from polynya.core.grid.geometry import cell_areas, lonlat
from polynya.core.io.limits import MAX_READ_CELLS
from polynya.core.io.read import Upload, describe, read, read_field

KINDS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
LAT = ("lat", np.arange(40.0, 46), {"units": "degrees_north"})
LON = ("lon", np.arange(7.0), {"units": "degrees_east"})


def days(values, calendar="standard", units="days since 2001-02-27"):
    return "time", np.array(values, float), {"units": units, "calendar": calendar}


@pytest.mark.parametrize("kind", KINDS)
def test_paths_and_uploads_agree(write_netcdf, grid, kind):
    path = write_netcdf({"sst": ("lat lon", grid, {"units": "K"}), "lat": LAT, "lon": LON}, kind)
    field = read(path)
    assert_array_equal(field, grid)
    assert (field.dims, field.attrs["units"]) == (("lat", "lon"), "K")
    assert "cannot tell land from cloud" in field.attrs["notes"]
    assert read(Upload(path.name, path.read_bytes())).identical(field)


@pytest.mark.parametrize("compression", ["zlib", "zstd", "bzip2"])
def test_compressed(write_netcdf, grid, compression):
    assert_array_equal(read(write_netcdf({"v": ("y x", grid)}, compression=compression)), grid)


def test_axis_order_and_length_one_dimensions(write_netcdf, grid):
    stored = np.stack([grid, grid + 1]).T[:, None]
    path = write_netcdf({"v": ("lon depth lat time", stored), "lat": LAT, "lon": LON, "time": days([0, 1])})
    assert_array_equal(read(path), [grid, grid + 1])
    assert_array_equal(read(path, time=-1), grid + 1)


@pytest.mark.parametrize(
    "limits", [np.int16([-1000, 1000]), np.float32([5, 25]), np.int16([5, 25]), np.float32([-1000, 1000])]
)
def test_packing_with_the_valid_range_in_either_units(write_netcdf, grid, limits):
    stored = np.nan_to_num(np.round((grid - 15) * 100), nan=-32768).astype("i2")
    stored[0, 0] = 20_000
    attrs = {
        "scale_factor": np.float32(0.01),
        "add_offset": 15.0,
        "_FillValue": -32768,
        "valid_range": limits,
    }
    grid[0, 0] = np.nan
    assert_allclose(read(write_netcdf({"v": ("y x", stored, attrs)})), grid, rtol=1e-14)


def test_an_impossible_valid_range_is_ignored_aloud(write_netcdf, grid):
    field = read(write_netcdf({"v": ("y x", grid, {"valid_range": [270.0, 310.0]})}))
    assert_array_equal(field, grid)
    assert "valid range" in field.attrs["notes"]


def test_unsigned_bytes_in_a_classic_file(write_netcdf):
    stored = np.uint8([[1, 200], [255, 130]]).view("i1")
    path = write_netcdf({"v": ("y x", stored, {"_Unsigned": "true", "_FillValue": -1})}, KINDS[0])
    assert_array_equal(read(path), [[1, 200], [np.nan, 130]])


def test_a_map_of_classes_keeps_them(write_netcdf):
    attrs = {"flag_values": [1, 2, 3], "flag_meanings": "forest lake town"}
    assert_array_equal(read(write_netcdf({"cover": ("y x", [[1, 2], [3, 1]], attrs)})), [[1, 2], [3, 1]])


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (days([0.5, 2.5]), ["2001-02-27", "2001-03-01"]),
        (days([0, 3], "360_day"), ["2001-02-27", "2001-02-30"]),
        (days([0, 365 * 4], "noleap"), ["2001-02-27", "2005-02-27"]),
        (days([0, 0.25]), ["2001-02-27T00:00:00", "2001-02-27T06:00:00"]),
        (days([0.5, 13.5], units="months since 1960-01-01"), ["1960-01-01", "1961-02-01"]),
        (days([5, 6], units="fortnights"), ["0", "1"]),
    ],
)
def test_every_listed_time_can_be_read(write_netcdf, grid, axis, labels):
    path = write_netcdf({"v": ("time y x", [grid, grid + 1]), "time": axis})
    assert describe(path).times == labels
    assert_array_equal([read(path, time=label) for label in labels], read(path))


def test_choosing_a_time(write_netcdf, grid):
    path = write_netcdf({"v": ("time y x", [grid, grid + 1, grid]), "time": days([0.5, 2.5, 2.75])})
    for time in (date(2001, 2, 27), np.datetime64("2001-02-27T00:00:00.000000000"), "20010227", np.int8(0)):
        assert read(path, time=time).attrs["date"] == "2001-02-27"
    for time, cause in ((3, "0 to 2"), ("2001-03-01", "several"), ("01/03/2001", "no time"), (1.5, "index")):
        with pytest.raises(InputError, match=cause):
            read(path, time=time)


def test_two_dimensional_coordinates(write_netcdf, grid):
    lat, lon = np.mgrid[50:56, :7] + 0.1 * np.arange(7)
    field = read_field(write_netcdf({"v": ("j i", grid), "nav_lat": ("j i", lat), "nav_lon": ("j i", lon)}))
    assert_array_equal(lonlat(field[1:, 2:]), [lon[1:, 2:], lat[1:, 2:]])
    with pytest.raises(InputError, match="no projection"):
        cell_areas(field)


def test_projection_from_cf_parameters_alone(write_netcdf, grid):
    laea = {"latitude_of_projection_origin": 90.0, "longitude_of_projection_origin": 0.0}
    axes = {name: (name, 10.0 * np.arange(size), {"units": "km"}) for name, size in (("y", 6), ("x", 7))}
    mapping = ("", 0, {"grid_mapping_name": "lambert_azimuthal_equal_area", **laea})
    field = read(write_netcdf({"v": ("y x", grid, {"grid_mapping": "map"}), "map": mapping, **axes}))
    assert_allclose(cell_areas(field), 100, rtol=1e-4)


def test_choosing_a_variable(write_netcdf, grid):
    path = write_netcdf(
        {"a": ("y x", grid), "b": ("y x", grid + 1), "quality_flag": ("y x", np.ones((6, 7)))}
    )
    assert (describe(path).variables, describe(path).main) == (["a", "b"], None)
    assert_array_equal(read(path, "B"), grid + 1)
    for variable in (None, "c"):
        with pytest.raises(InputError, match="one of: a, b"):
            read(path, variable)


def test_levels_and_times_together_are_refused(write_netcdf):
    with pytest.raises(InputError, match="time, depth"):
        read(write_netcdf({"v": ("time depth y x", np.ones((2, 2, 3, 3)))}))


@pytest.mark.parametrize(("name", "sea"), [("mask", 1), ("mask", 0), ("land_mask", 0), ("land_sea_mask", 1)])
def test_the_data_say_which_side_of_a_mask_is_inside(write_netcdf, grid, name, sea):
    inside = np.broadcast_to(np.arange(7) > 1, grid.shape)
    path = write_netcdf(
        {"v": ("y x", np.where(inside, grid, np.nan)), name: ("y x", np.where(inside, sea, 1 - sea))}
    )
    assert_array_equal(read(path).inside, inside)
    assert_array_equal(read(path, mask=name).inside, inside)
    assert read(path, mask="none").inside.all()


def test_a_cloud_mask_is_not_the_domain(write_netcdf, grid):
    assert read(write_netcdf({"v": ("y x", grid), "cloud_mask": ("y x", np.isnan(grid) * 1)})).inside.all()


def test_masks_from_the_user(write_netcdf, grid):
    later = np.where(np.arange(7) == 3, 15.0, grid)
    path = write_netcdf({"v": ("time y x", [grid, later])})
    assert_array_equal(read(path, time=0, mask="never-observed").inside, ~np.isnan(later))
    assert_array_equal(read(path, time=0, mask=grid > 15), np.where(grid > 15, grid, np.nan))
    for mask, cause in (
        (np.ones((2, 2), bool), "shape"),
        (grid, "True"),
        ("sea", "no mask"),
        ("v", "measurements"),
    ):
        with pytest.raises(InputError, match=cause):
            read(path, mask=mask)


@pytest.mark.parametrize(("shape", "time"), [((1, 100_000, 100_000), 0), ((5000, 500, 500), None)])
def test_size_is_checked_before_values_are_read(tmp_path, shape, time):
    with netCDF4.Dataset(tmp_path / "big.nc", "w") as file:
        for name, size in zip(("time", "y", "x"), shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("v", "f4", ("time", "y", "x"), chunksizes=(1, 100, 100))[0, 0, 0] = 1
    assert len(describe(tmp_path / "big.nc").times) == shape[0]
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "big.nc", time=time)
    if time is None:
        assert read(tmp_path / "big.nc", time=0).count() == 1


def test_a_large_file_is_read_in_place(write_netcdf):
    values = np.arange(2048 * 2049, dtype="f4").reshape(2048, 2049)
    assert values.size <= MAX_READ_CELLS
    assert_array_equal(read(write_netcdf({"v": ("y x", values)}, KINDS[0])), values)


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("unlimited", [(), ("time",)])
def test_a_classic_file_cut_anywhere_is_refused(write_netcdf, grid, kind, unlimited):
    content = write_netcdf(
        {"time": days([0, 1]), "v": ("time y x", [grid, grid])}, kind, unlimited
    ).read_bytes()
    assert_array_equal(read(Upload("whole", content)), [grid, grid])
    for length in [*range(4, len(content), 7), len(content) - 1]:
        with pytest.raises(InputError, match="damaged or incomplete"):
            read(Upload("cut", content[:length]))


def test_threads_get_their_own_files(write_netcdf, grid):
    paths = [write_netcdf({"v": ("y x", grid + shift)}) for shift in range(4)] * 6
    with ThreadPoolExecutor(6) as pool:
        assert_array_equal(list(pool.map(read, paths)), [grid + shift for shift in range(4)] * 6)
