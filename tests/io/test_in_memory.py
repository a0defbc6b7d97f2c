"""A Dataset or a long table is read as its file would be."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import cloudy, smooth_noise

import polynya


@pytest.fixture
def path(tmp_path):
    shape, sea = (2, 16, 20), np.arange(320).reshape(16, 20) >= 60
    values = np.where(cloudy(shape) | ~sea, np.nan, 15 + smooth_noise(shape))
    coords = {
        "time": pd.date_range("2020", periods=2),
        "lat": ("lat", np.arange(16) / 10, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(20) / 10, {"units": "degrees_east"}),
    }
    layers = {"sst": (tuple(coords), values, {"valid_range": [0, 3000]}), "mask": (("lat", "lon"), sea)}
    packed = {"sst": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}}
    xr.Dataset(layers, coords).to_netcdf(tmp_path / "sst.nc", encoding=packed)
    return tmp_path / "sst.nc"


@pytest.mark.parametrize("options", [{}, {"decode_cf": False}, {"chunks": 7}])
def test_a_dataset_keeps_its_mask_however_it_was_opened(path, options):
    with xr.open_dataset(path, **options) as dataset:
        xr.testing.assert_identical(polynya.read(dataset, "sst"), polynya.read(path, "sst"))
        assert (polynya.fill(dataset, variable="sst", simulations=2)["flag"][:, :3] == 2).all()


def test_real_files_read_alike_from_xarray(real_data):
    for name, options in (
        ("sst-alboran", {"variable": "truth", "mask": "mask"}),
        ("seaice_conc_daily_nh_19950901*", {}),
    ):
        with xr.open_dataset(path := next(real_data.rglob(f"{name}.nc"))) as dataset:
            xr.testing.assert_equal(polynya.read(dataset, **options), polynya.read(path, **options))


@pytest.mark.parametrize("indexed", [False, True])
def test_a_long_table_is_a_grid(path, indexed):
    field = xr.load_dataset(path)["sst"][0, 3:].drop_vars("time").rename("t")
    table = field.to_dataframe() if indexed else field.to_dataframe().reset_index()
    np.testing.assert_allclose(polynya.read(table), field, 1e-15)
    assert polynya.fill(table, simulations=2)["filled"].shape == field.shape


def test_an_array_has_no_variable_to_choose():
    with pytest.raises(polynya.InputError, match="this is an array"):
        polynya.fill(np.ones((9, 9)), variable="sst")
