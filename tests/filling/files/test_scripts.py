"""The Python and the command for a filling, run against the file that the page gives."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import cloudy, smooth_noise
from support.scripts import assert_reproduces

from polynya.core.base.progress import silent
from polynya.core.filling.files.scripts import Script
from polynya.core.filling.files.sparse_result import SparseResult, file_of
from polynya.core.filling.request import Request
from polynya.core.io.grouping import one_stack
from polynya.core.io.read import Upload
from polynya.core.recipes import RECIPES

ODD = '-it\'s "odd" $HOME.nc' if sys.platform != "win32" else "-it's odd.nc"
DAYS = pd.date_range("2020-01-01", periods=3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sst(times=DAYS):
    values = np.where(cloudy((3, 16, 18), 0.2), np.nan, 20 + smooth_noise((3, 16, 18), (1, 2, 2)))
    values[:, :2, :2] = np.nan
    coords = {
        "time": times,
        "lat": ("lat", 0.5 * np.arange(16), {"units": "degrees_north"}),
        "lon": ("lon", 0.5 * np.arange(18), {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, tuple(coords), "sst")


def stored(name, data):
    np.save(name, data) if name.endswith(".npy") else data.to_netcdf(name, engine="scipy")
    return Upload(name, Path(name).read_bytes())


def check(files, frame, reading, **options):
    stack, request = one_stack(files, **reading), Request.choose(keep=2, recipes=RECIPES, **options)
    part = stack if frame is None else stack.apart()[frame]
    script = Script(stack, frame, reading, request)
    assert_reproduces(
        file_of({None: SparseResult.fill(part, request, silent)}, "nc"),
        script.python("o.nc"),
        script.command("o.nc"),
    )


@pytest.mark.parametrize(
    ("frame", "options"),
    [(None, {"bounds": (-1.5, None)}), (2, {"model": "matern", "method": "map", "transform": "log"})],
)
def test_every_option_reaches_both_and_a_name_stays_in_its_quotes(frame, options):
    reading = {"variable": "sst", "bbox": "-1,0,8.2,90", "nodata": [-9.0, 251.0]}
    check([stored(ODD, sst())], frame, reading, **options)


def test_a_mask_in_another_file_and_no_code_for_missing():
    mask = stored("sea.nc", sst().notnull().any("time").astype("i1").rename("mask"))
    check([stored("sst.nc", sst())], None, {"mask": mask, "nodata": [float("nan")]})


LAYOUTS = {
    "newest first": lambda: [stored("sst.nc", sst()[::-1])],
    "hours of one day": lambda: [
        stored("sst.nc", sst(pd.date_range("2020-01-01", periods=3, freq="6h"))[::-1])
    ],
    "numbered, newest first": lambda: [stored("sst.nc", sst([30.0, 20.0, 5.0]))],
    "two files of several dates": lambda: [stored("a.nc", sst()[1:]), stored("b.nc", sst()[:1])],
    "dates that only the other names settle": lambda: [
        stored(f"sst_{day}-01-2020.npy", image) for day, image in zip((13, 12, 11), sst(), strict=True)
    ],
    "no dates": lambda: [stored(f"{name}.npy", image) for name, image in zip("bca", sst(), strict=True)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_date_is_that_date_alone_on_the_domain_of_all(layout):
    check(LAYOUTS[layout](), 0, {"mask": "never-observed"})
