import cftime
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

from polynya import InputError
from polynya.core.io.arrays import canonical
from polynya.core.io.cf.times import elapsed
from polynya.core.io.export import filled_dataset, like_input, write
from polynya.core.io.read import read

LAT, LON = ("lat", 50 - np.arange(6.0)), ("lon", np.arange(7.0))
DAYS = np.array(["2020-01-05", "2020-01-01", "2020-01-02"], "datetime64[ns]")


def stack_of(grid, times=DAYS):
    values = np.stack([grid, grid + 1, grid + 2])
    return xr.DataArray(values, {"day": times, "lat": LAT, "lon": LON}, ("day", "lat", "lon"), "sst")


def result_of(data):
    field = canonical(data)
    layers = dict.fromkeys(("filled", "deviation", "lower", "upper"), np.ones(field.shape))
    return like_input(filled_dataset(field, layers, np.ones((2, *field.shape)), {"rho": 1.5}), data)


def test_every_container_gives_the_same_field(grid):
    import torch

    for data in (
        np.where(np.isnan(grid), None, grid).tolist(),
        np.ma.masked_equal(np.nan_to_num(grid), 0),
        pd.DataFrame(grid).astype("Float64"),
        torch.tensor(grid, requires_grad=True),
        grid[None],
        xr.DataArray(grid.T, dims=("x", "y")),
        xr.DataArray(grid, dims=("time", "lon")),
    ):
        field = canonical(data)
        assert_array_equal(field, grid)
        assert field.dims == ("y", "x") and field.inside.all() and not np.shares_memory(field, grid)


@pytest.mark.parametrize("options", [{}, {"mask_and_scale": False}, {"decode_cf": False}], ids=str)
@pytest.mark.parametrize("ice", [False, True])
def test_an_open_array_means_what_its_file_does(write_netcdf, options, ice):
    raw = np.arange(42, dtype=np.int16).reshape(1, 6, 7) * 2
    raw[0, 0, :4] = 255, 254, 251, 200
    attrs = {"_FillValue": np.int16(255), "scale_factor": np.float32(0.01), "valid_range": np.int16([0, 100])}
    attrs |= {"flag_values": np.int16([251, 254]), "flag_meanings": "pole_hole land", "units": "1"}
    attrs |= {"standard_name": "sea_ice_area_fraction" if ice else "surface_albedo"}
    time = ("time", [1.0], {"units": "days since 2020-01-01"})
    path = write_netcdf({"v": ("time lat lon", raw, attrs), "lat": LAT, "lon": LON, "time": time})
    file, field = read(path), canonical(xr.load_dataset(path, **options).v)
    assert_allclose(field, file, atol=1e-6)
    assert_array_equal(field.inside, file.inside)
    assert (int(file.isnull().sum()), int((~file.inside).sum())) == (4, 1)
    for key in ("valid_min", "valid_max", "standard_name", "units", "crs", "date"):
        assert field.attrs[key] == file.attrs[key]
    assert (file.valid_min, file.valid_max) == (0, 1)
    xr.testing.assert_identical(read(file), file)


def test_bounds_that_arithmetic_has_outdated_are_dropped(write_netcdf, grid):
    path = write_netcdf({"v": ("y x", grid, {"valid_min": 0.0})})
    for data in (read(path), xr.load_dataset(path).v):
        with xr.set_options(keep_attrs=True):
            field = canonical(data - 14)
        assert_array_equal(field, grid - 14)
        assert "valid_min" not in field.attrs


@pytest.mark.parametrize("cells", [1, 20, 39])
def test_an_undeclared_code_is_a_gap_with_a_doubt(grid, cells):
    assert canonical(grid).warnings == "none"
    coded = grid.copy()
    coded.flat[:cells], grid.flat[:cells] = -9999, np.nan
    assert_array_equal(field := canonical(coded), grid)
    assert f"-9999 ({cells} of" in field.warnings


def test_frames_keep_their_order_and_distance_in_any_calendar(grid):
    model_days = [
        cftime.Datetime360Day(2000, 3, 3),
        *(cftime.Datetime360Day(2000, 2, day) for day in (29, 30)),
    ]
    for times in (DAYS, model_days, [5, 1, 2], [str(day)[:10] for day in DAYS]):
        assert_array_equal(
            elapsed(canonical(stack_of(grid, times).transpose("lon", "day", "lat"))), [0, -4, -3]
        )
    assert_array_equal(elapsed(canonical(np.stack([grid] * 3))), [0, 1, 2])
    with pytest.raises(InputError, match=r"Frames 0 and 2 .* 2020-01-05"):
        elapsed(canonical(stack_of(grid, DAYS[[0, 1, 0]])))
    with pytest.raises(InputError, match="levels are not times"):
        canonical(stack_of(grid, [0, 5, 10]).rename(day="depth"))


@pytest.mark.parametrize("days", [0, [0], slice(None)], ids=["image", "one time", "stack"])
@pytest.mark.parametrize("turned", [False, True])
def test_a_result_comes_back_on_the_input_and_is_written_in_place(tmp_path, grid, days, turned):
    data = stack_of(grid).isel(day=days).assign_coords(spatial_ref=((), 0, CRS(4326).to_cf()), depth=5.0)
    data = data.T if turned else data
    result = result_of(data)
    xr.testing.assert_equal(result.filled, data.fillna(1))
    assert result.simulations.dims == ("simulation", *data.dims)
    result.to_netcdf(tmp_path / "plain.nc")
    assert_array_equal(read(tmp_path / "plain.nc"), canonical(data).fillna(1))
    for name, opened in (("a.nc", "netcdf:{}:filled"), ("a.tif", "{}")):
        write(result, tmp_path / name)
        with rasterio.open(opened.format(tmp_path / name)) as image:
            assert (image.crs.to_epsg(), image.read(1)[image.index(4, 49)]) == (4326, grid[1, 4])
        with pytest.raises(InputError, match="exists"):
            write(result, tmp_path / name)


@pytest.mark.parametrize(
    "times", [pd.DatetimeIndex(DAYS, tz="UTC"), pd.PeriodIndex(DAYS, freq="D")], ids=["zone", "period"]
)
def test_times_that_only_pandas_has_are_written_as_dates(tmp_path, grid, times):
    result, _ = xr.align(result_of(data := stack_of(grid, times)), data, join="exact")
    write(result, tmp_path / "filled.nc")
    assert_array_equal(read(tmp_path / "filled.nc")["day"], DAYS)


def test_what_xarray_leaves_in_the_file_is_noted(write_netcdf, grid):
    path = write_netcdf({"v": ("y x", grid, {"grid_mapping": "crs"}), "crs": ("", 0, CRS(3413).to_cf())})
    notes = canonical(xr.load_dataset(path).v).notes
    assert "projection" in notes and "land mask" in notes
