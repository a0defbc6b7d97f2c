import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pyproj import CRS, Proj

from polynya import InputError
from polynya.core.grid.geometry import cell_areas, cell_aspect, lonlat, polar_grid


def field_on(y, x, crs=None):
    attrs = {"crs": CRS(crs).to_wkt()} if crs else {}
    return xr.DataArray(np.zeros((len(y), len(x))), {"y": y, "x": x}, ("y", "x"), attrs=attrs)


def test_a_global_grid_has_the_area_of_the_earth():
    world = field_on(np.arange(-90, 91, 10), (np.arange(36) * 10 + 200) % 360, "EPSG:4326")
    assert cell_areas(world).sum() == pytest.approx(510_065_621.7, rel=1e-9)


@pytest.mark.parametrize(("hemisphere", "corner"), [("north", (168.32, 31.10)), ("south", (-42.23, -39.36))])
def test_polar_grids(hemisphere, corner):
    grid = polar_grid(hemisphere)[:40, :30]
    lon, lat = lonlat(grid)
    assert (lon[0, 0], lat[0, 0]) == pytest.approx(corner, abs=0.01)
    assert_allclose(
        cell_areas(grid), 625 / Proj(grid.attrs["crs"]).get_factors(lon, lat).areal_scale, rtol=1e-5
    )
    assert cell_aspect(grid) == pytest.approx(1, abs=1e-3)


def test_areas_follow_a_crop_and_cannot_be_spoilt():
    grid = polar_grid("north")[200:230, 100:140]
    cell_areas(grid)[:] = 0
    for crop in (np.s_[5:9, 7:20], np.s_[3:4, :], np.s_[::-1, :]):
        assert_allclose(cell_areas(grid[crop]), cell_areas(grid)[crop])


def test_aspect():
    assert cell_aspect(field_on([59, 60, 61], [0, 1, 2], "EPSG:4326")) == pytest.approx(2, rel=0.03)
    assert cell_aspect(field_on([0, 30, 60], [0, 10, 20])) == 3
    assert cell_aspect(xr.DataArray(np.zeros((4, 5)), dims=("y", "x"))) == 1


def test_a_grid_with_no_projection():
    assert lonlat(field_on([0, 1], [0, 1])) is None
    with pytest.raises(InputError, match="no projection"):
        cell_areas(field_on([0, 1], [0, 1]))
