"""Made-up ice files, and no way out to a real server."""

import datetime
import socket

import numpy as np
import pytest
import xarray as xr

from polynya.core.ice import download
from polynya.core.ice.simulated import simulated_day
from polynya.core.io.nsidc.products import POLE_HOLE, SPATIAL, TEMPORAL

YEARS = (2010, 2011, 2012)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No files, and downloads go to a loopback port that is held here and refuses them."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        monkeypatch.setenv("POLYNYA_MIRROR", f"http://127.0.0.1:{held.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
        for name in ("POLYNYA_DATA", "POLYNYA_CLASSROOM"):
            monkeypatch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="session")
def made_up_files(tmp_path_factory):
    """Simulated days, named and coded as version 4 of the climate record is."""
    folder, files = tmp_path_factory.mktemp("days"), {}
    for year in YEARS:
        day = simulated_day(datetime.date(year, 9, 1))
        gap, dims = day["gap"].to_numpy(), ("time", "y", "x")
        codes = np.nan_to_num(np.round(100 * day["published"].to_numpy()), nan=254)
        layers = {
            "cdr_seaice_conc": codes,
            "spatial_interpolation_flag": 32 * (gap == POLE_HOLE) + (gap == SPATIAL),
            "temporal_interpolation_flag": gap == TEMPORAL,
        }
        dataset = xr.Dataset(
            {name: (dims, layer.astype(np.uint8)[None]) for name, layer in layers.items()},
            {"time": [np.datetime64(f"{year}-09-01", "ns")], "y": day["y"], "x": day["x"]},
            {"crs_wkt": day.attrs["crs"]},
        )
        dataset["cdr_seaice_conc"].attrs["standard_name"] = "sea_ice_area_fraction"
        path = folder / f"seaice_conc_daily_nh_{year}0901_f17_v04r00.nc"
        dataset.to_netcdf(path)
        files[year] = path
    return files


@pytest.fixture
def archive(made_up_files, tmp_path, monkeypatch, offline):
    """This test's own copies by year, in the folder that POLYNYA_DATA names."""
    (folder := tmp_path / "data").mkdir()
    monkeypatch.setenv("POLYNYA_DATA", str(folder))
    for path in made_up_files.values():
        (folder / path.name).write_bytes(path.read_bytes())
    return {year: folder / path.name for year, path in made_up_files.items()}
