"""A level and a region are chosen before the limits on size apply."""

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

from polynya import InputError
from polynya.core.grid.geometry import cell_size, lonlat, polar_grid, wraps
from polynya.core.io.read import describe, read_field


def test_a_level_is_selected_by_its_value(write_netcdf):
    values = np.random.default_rng(0).random((2, 3, 4, 5))
    depth, time = (
        ("depth", np.float32([0.494025, 9.572997, 50])),
        ("time", [0, 1], {"units": "days since 2020-1-1"}),
    )
    path = write_netcdf({"v": ("time depth y x", values), "depth": depth, "time": time})
    assert (describe(path).levels, len(describe(path).times)) == ({"depth": ["0.494025", "9.573", "50"]}, 2)
    for wanted in (9.573, "9.57"):
        field = read_field(path, select={"depth": wanted})
        assert_array_equal(field, values[:, 1])
        assert field.depth == depth[1][1]
    for select, cause in (
        (None, "0.494025, 9.573, 50"),
        ({"depth": 10}, "9.573, 50"),
        ({"z": 1}, "time, depth"),
    ):
        with pytest.raises(InputError, match=cause):
            read_field(path, select=select)


@pytest.mark.parametrize("first", [-180, 0, 20])
@pytest.mark.parametrize("backward", [False, True])
def test_any_box_of_a_global_grid_holds_just_its_cells(write_netcdf, first, backward):
    lon, lat = (first + 2.5 + 5 * np.arange(72))[:: -1 if backward else 1], np.arange(87.5, -90, -5)
    path = write_netcdf(
        {"v": ("lon lat", np.add.outer(lon % 360, 1000 * lat)), "lon": ("lon", lon), "lat": ("lat", lat)}
    )
    assert wraps(read_field(path)) and wraps(read_field(path, bbox=(-180, -10, 180, 10)))
    rng = np.random.default_rng(0)
    for west, width in [(170, 20), (-10, 20), (350, 20), *(5 * rng.integers((-36, 2), (36, 70), (5, 2)))]:
        for east in (west + width, (west + width + 180) % 360 - 180):
            field = read_field(path, bbox=(west, -10, east, 20))
            assert field.shape == (6, width // 5) and not wraps(field)
            assert_array_equal(field, np.add.outer(1000 * field.y.values, field.x.values % 360))
            assert_array_equal(np.diff(field.x), -5 if backward else 5)
            assert (field.x.min() - west) % 360 == 2.5


def test_a_region_of_a_grid_over_the_limit(tmp_path):
    with netCDF4.Dataset(tmp_path / "4km.nc", "w") as file:
        for name, axis in (
            ("lat", 90 - (np.arange(4320) + 0.5) / 24),
            ("lon", (np.arange(8640) + 0.5) / 24 - 180),
        ):
            file.createDimension(name, axis.size)
            file.createVariable(name, "f4", name)[:] = axis
        values = file.createVariable("v", "f4", ("lat", "lon"), chunksizes=(64, 64), fill_value=-1)
        values[2160, 0] = 7
    place = {"crs": "EPSG:4326", "transform": Affine(1 / 24, 0, -180, 0, -1 / 24, 90), "nodata": 0}
    with rasterio.open(
        tmp_path / "4km.tif", "w", "GTiff", 8640, 4320, 1, dtype="uint8", tiled=True, sparse_ok=True, **place
    ) as image:
        image.write(np.uint8([[7]]), 1, window=((2160, 2161), (0, 1)))
    for path in tmp_path.iterdir():
        assert describe(path).shape == (4320, 8640)
        with pytest.raises(InputError, match="bbox"):
            read_field(path)
        field = read_field(path, bbox="178,-1,-178,1")
        assert (field.shape, field[24, 48], field.count()) == ((48, 96), 7, 1)
        assert_allclose(cell_size(field), (4.607, 4.638), atol=0.003)


@pytest.mark.parametrize("kind", ["projected", "curvilinear"])
@pytest.mark.parametrize("box", [(-30, 70, 10, 80), (170, 65, -160, 72), (-180, 85, 180, 90)])
def test_degrees_find_their_cells_on_any_grid(tmp_path, kind, box):
    grid = polar_grid("north")[::4, ::4].drop_vars("inside")
    lon, lat = lonlat(grid)
    grid = grid.copy(data=np.arange(grid.size, dtype=float).reshape(grid.shape))
    bare = xr.DataArray(grid.values, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i"))
    (grid if kind == "projected" else bare).to_netcdf(path := tmp_path / "v.nc")
    rows, columns = np.nonzero(
        (lat >= box[1]) & (lat <= box[3]) & ((lon - box[0]) % 360 <= ((box[2] - box[0]) % 360 or 360))
    )
    field = read_field(path, bbox=box)
    assert np.isin(grid.values[rows, columns], field).all()
    assert field.shape[0] <= np.ptp(rows) + 3 and field.shape[1] <= np.ptp(columns) + 3


def test_a_box_in_the_units_of_the_axes_and_boxes_that_hold_nothing(write_netcdf, grid):
    path = write_netcdf(
        {"v": ("y x", grid), "x": ("x", 1000 * np.arange(7)), "y": ("y", 1000 * np.arange(6))}
    )
    assert_array_equal(read_field(path, bbox=(900, 2000, 3000, 9000)), grid[2:, 1:4])
    for box, cause in (
        ((1, 1, 2, 2), "No cell"),
        ((0, 5, 9, 1), "south below north"),
        ("1,2", "four numbers"),
    ):
        with pytest.raises(InputError, match=cause):
            read_field(path, bbox=box)
