"""The manual's code runs as printed."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import cloudy, smooth_noise

import polynya
from polynya.core.base.files import ROOT


@pytest.mark.parametrize("page", ["docs/filling.md", "README.md"])
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    truth = 15 + smooth_noise((2, 20, 24), (1, 3, 3))
    coords = {
        "time": pd.date_range("2020-01-01", periods=2),
        "lat": ("lat", np.arange(20) / 10, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(24) / 10, {"units": "degrees_east"}),
    }
    hidden = cloudy(truth.shape)
    values = np.where(hidden & ~hidden.all(axis=0), np.nan, truth)
    xr.Dataset({"sst": (tuple(coords), values)}, coords).to_netcdf("sst.nc", engine="scipy")
    wind = {name: (("y", "x"), frame) for name, frame in zip("uv", values, strict=True)}
    xr.Dataset(wind).to_netcdf("wind.nc", engine="scipy")
    _run(page, monkeypatch)
    with xr.open_dataset("filled.nc") as filled:
        assert np.abs(filled["filled"] - truth).mean() < 0.05


def test_the_walk_from_a_simulator_to_a_checked_posterior_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = _run("docs/own-simulator.md", monkeypatch)
    assert xr.load_dataset("posterior.nc")["width"].shape == (4, 250)
    assert "as if rounded" in names["rounded"].attrs["verdict"]
    assert set(names["table"].index) == {"patches", "matern"}
    assert all((tmp_path / f"{name}.png").stat().st_size for name in ("posterior", "check", "models"))


def _run(page, monkeypatch):
    small = {"simulations": 200, "epochs": 1, "members": 1, "summary_simulations": 64, "summary_epochs": 1}
    small |= {"sampler_simulations": 64, "sampler_epochs": 1}  # in full, the README's model takes minutes
    monkeypatch.setattr(polynya, "train", partial(polynya.train, **small))
    text, names = (ROOT / page).read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    return names
