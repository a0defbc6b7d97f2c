"""What Your data holds of a filling, against the function that it stands for."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import polynya
from polynya.core.analysis.series import series_of_box
from polynya.core.base.progress import silent
from polynya.core.filling.files import blocks
from polynya.core.filling.files.sparse_result import SparseResult
from polynya.core.filling.request import Request
from polynya.core.filling.scores import interval
from polynya.core.io.grouping import one_stack

NAME = '-it\'s "odd" $HOME.nc' if sys.platform != "win32" else "-it's odd.nc"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = 20 + 30 * gaussian_filter(np.random.default_rng(0).normal(size=(3, 16, 20)), (1, 2, 2))
    values[0, 3:8, 2:9] = values[2, 5:12, 6:10] = np.nan
    coords = {
        "time": pd.date_range("2020-01-01", periods=3),
        "lat": ("lat", 80 - 4.0 * np.arange(16), {"units": "degrees_north"}),
        "lon": ("lon", 5.0 * np.arange(20), {"units": "degrees_east"}),
    }
    data = xr.DataArray(values, coords, tuple(coords), "sst")
    data.to_netcdf(NAME, engine="scipy")
    return data


def test_a_box_on_a_curved_grid_has_the_interval_of_its_series(data):
    places = {name: (("j", "i"), data[name].broadcast_like(data[0]).values) for name in ("lat", "lon")}
    curved = xr.DataArray(data.values, {"time": data["time"]} | places, ("time", "j", "i"), "sst")
    curved.to_netcdf("curved.nc", engine="scipy")
    stack = one_stack(["curved.nc"])
    kept = SparseResult.fill(stack, Request(simulations=50, keep=0), silent)
    found, exact = series_of_box(kept, stack.read, np.s_[0:16, 0:20]), polynya.series(curved, simulations=50)
    np.testing.assert_allclose(found[["low", "high"]], exact[["low", "high"]], atol=1e-5)


@pytest.mark.parametrize("most", [10**6, 2500], ids=["cells", "blocks"])
def test_a_box_s_series_is_the_area_weighted_mean_of_the_simulations(data, monkeypatch, most):
    monkeypatch.setattr(blocks, "_MOST_SUMS", most)
    stack = one_stack([NAME])
    kept, whole = (
        SparseResult.fill(stack, Request(simulations=50, keep=0), silent),
        polynya.fill(data, None, 1, 50, 50),
    )
    rows, columns = box = kept.blocks.around((slice(1, 7), slice(4, 8)))
    assert (box == (slice(1, 7), slice(4, 8))) == (most == 10**6)
    part = whole.isel(lat=rows, lon=columns)
    means = part[["filled", "simulations"]].weighted(np.cos(np.radians(part["lat"]))).mean(["lat", "lon"])
    series = series_of_box(kept, stack.read, box)
    np.testing.assert_allclose(series["mean"], means["filled"], atol=0.005)  # the Earth is not quite round
    np.testing.assert_allclose(series[["low", "high"]].T, interval(means["simulations"].values), atol=0.005)
    mask = np.zeros((16, 20), bool)
    mask[box] = True
    columns = ["mean", "low", "high", "observed"]
    np.testing.assert_allclose(
        series[columns], polynya.series(data, mask, simulations=50)[columns], atol=1e-5
    )
    assert ((series["high"] - series["low"]) > 0.02).tolist() == [True, False, True]
    cell = series_of_box(kept, stack.read, (slice(6, 7), slice(7, 8)))
    for column, layer in (("mean", "filled"), ("low", "lower"), ("high", "upper")):
        np.testing.assert_allclose(cell[column], whole[layer][:, 6, 7])
