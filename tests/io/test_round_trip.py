"""Whatever can be read is, once written and read again, the same values at the same times and places."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

from polynya.core.grid.geometry import lonlat
from polynya.core.io.cf.times import stamps_of
from polynya.core.io.export import filled_dataset, write
from polynya.core.io.read import read, read_field

POLE = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
# The axes' names, units, first centres and step, and the grid mapping.
GRIDS = [
    (("lat", "lon"), "degrees", (40, 179), 0.25, None),
    (("latitude", "longitude"), "degrees", (-10, 5), 0.1, None),
    (("northing", "easting"), "m", (5.5e6, 5e5), 30, CRS(32632).to_cf()),
    (("yc", "xc"), "km", (1000, -500), 25, CRS(6931).to_cf()),
    (("rlat", "rlon"), "degrees", (2, -3), 0.11, {"grid_mapping_name": "rotated_latitude_longitude", **POLE}),
    (("y", "x"), "", (0, 0), 1, None),
]


@st.composite
def datasets(draw):
    names, units, first, step, mapping = draw(st.sampled_from(GRIDS))
    shape = draw(st.tuples(st.integers(1, 3), st.integers(2, 5), st.integers(2, 5)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = np.where(rng.random(shape) < 0.2, np.nan, rng.normal(280, 5, shape))
    coords = {
        name: (name, start + step * draw(st.sampled_from([1, -1])) * np.arange(size), {"units": units})
        for name, start, size in zip(names, first, shape[1:], strict=True)
    }
    time = draw(st.sampled_from(["time", "valid_time"]))
    if calendar := draw(st.sampled_from(["standard", "noleap", "360_day", None])):
        minutes = np.cumsum(rng.integers(1, 10**5, shape[0]))
        coords[time] = (time, minutes, {"units": "minutes since 2000-02-01", "calendar": calendar})
    attrs = {"units": "K"} | ({"grid_mapping": "crs"} if mapping else {})
    variables = {"v": ((time, *names), values, attrs)} | ({"crs": ((), 0, mapping)} if mapping else {})
    return xr.Dataset(variables, coords)


def assert_survives(field, folder):
    result = filled_dataset(field, {"filled": field, "deviation": field * 0}, None, {})
    with warnings.catch_warnings(action="ignore"):
        result.to_zarr(folder / "out.zarr", mode="w")
    for name in ("out.nc", "out.tif", "out.zarr"):
        with warnings.catch_warnings(action="error"):
            if name != "out.zarr":
                write(result, folder / name, overwrite=True)
            again = read_field(folder / name, "filled")
        assert_array_equal(again, field, name)
        assert again.units == field.units and ("time" in again.coords) == ("time" in field.coords), name
        if "time" in field.coords:
            assert stamps_of(np.ravel(again.time)) == stamps_of(np.ravel(field.time)), name
        if (place := lonlat(field)) is None:
            assert_allclose([*again.y, *again.x], [*field.y, *field.x], atol=1e-9, err_msg=name)
        else:
            assert_allclose(lonlat(again), place, atol=1e-5, err_msg=name)


@settings(max_examples=15)
@given(datasets())
def test_any_field_survives_each_format(dataset):
    with tempfile.TemporaryDirectory() as folder:
        dataset.to_netcdf(path := Path(folder, "in.nc"))
        field = read_field(path)
        assert set(dataset.v.dims[1:]) <= set(read(path).dims)
        assert_survives(field, Path(folder))


@pytest.mark.parametrize(
    "name", ["missing-values.grib", "false_easting_in_km.nc", "ndvi_scale_is_divisor.tif"]
)
def test_real_files_survive_each_format(real_data, tmp_path, name):
    assert_survives(read_field(real_data / "misread" / name), tmp_path)
