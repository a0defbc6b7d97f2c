"""Made-up ice files, and no way out to a real server."""

import socket

import numpy as np
import pytest
import xarray as xr

from polynya.core.ice import filling
from polynya.core.ice.data import http
from polynya.core.ice.simulated import simulated_ice

YEARS = (2010, 2011, 2012)

_FILLED = {}


@pytest.fixture(autouse=True)
def fill_once(monkeypatch):
    """Many tests fill the same made-up days. Other processes, such as Dask's workers, fill them afresh."""

    def fill(data, request, wanted, *more, real=filling.fill_frames, **options):
        layers = [data, *(data[name] for name in ("published", "gap", "time") if name in data.coords)]
        key = request, *wanted, *(hash(layer.values.tobytes()) for layer in layers)
        if key not in _FILLED:
            _FILLED[key] = real(data, request, wanted, *more, **options)
        return _FILLED[key]

    monkeypatch.setattr(filling, "fill_frames", fill)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No files, and downloads go to a loopback port that is held here and refuses them."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        monkeypatch.setenv("POLYNYA_MIRROR", f"http://127.0.0.1:{held.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(http, "PAUSES", (0, 0, 0))
        for name in ("POLYNYA_DATA", "POLYNYA_CLASSROOM"):
            monkeypatch.delenv(name, raising=False)
        yield


def write_day(folder, date, seed, whole_day=False, hole_radius=3):
    """Simulated ice, named and coded as version 4 of the climate record is. It has a pole hole, and a swath
    across the edge that was filled from other days; or else all its ice was."""
    day, dims = simulated_ice(seed=seed), ("time", "y", "x")
    rows, columns = np.indices(day.shape)
    hole = np.hypot(rows - 233.5, columns - 153.5) < hole_radius
    swath = (day.values > 0) if whole_day else (abs(rows - 180) < 10) & (abs(columns - 130) < 4)
    layers = {
        "cdr_seaice_conc": np.nan_to_num(np.round(100 * day.values), nan=254),
        "spatial_interpolation_flag": 32 * hole,
        "temporal_interpolation_flag": 11 * (swath & ~hole & day["inside"].values),
    }
    dataset = xr.Dataset(
        {name: (dims, layer.astype(np.uint8)[None]) for name, layer in layers.items()},
        {"time": [np.datetime64(date, "ns")], "y": day["y"], "x": day["x"]},
        {"crs_wkt": day.attrs["crs"]},
    )
    dataset["cdr_seaice_conc"].attrs["standard_name"] = "sea_ice_area_fraction"
    dataset.to_netcdf(path := folder / f"seaice_conc_daily_nh_{date.replace('-', '')}_f17_v04r00.nc")
    return path


def write_binary(folder, date, seed=1, lost=np.s_[170:190, 126:134]):
    """The same as a flat binary of NASA Team concentrations, whose gaps are empty."""
    codes = np.nan_to_num(np.round(250 * simulated_ice(seed=seed).values), nan=254).astype(np.uint8)
    codes[lost] = np.where(codes[lost] == 254, 254, 255)
    header = b"00255\0  304\0  448\0".ljust(300, b"\0")
    (path := folder / f"nt_{date.replace('-', '')}_f17_nrt_n.bin").write_bytes(header + codes.tobytes())
    return path


@pytest.fixture(scope="session")
def made_up_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    return {year: write_day(folder, f"{year}-09-01", year) for year in YEARS}


@pytest.fixture
def archive(made_up_files, tmp_path, monkeypatch, offline):
    """This test's own copies by year, in the folder that POLYNYA_DATA names."""
    (folder := tmp_path / "data").mkdir()
    monkeypatch.setenv("POLYNYA_DATA", str(folder))
    for path in made_up_files.values():
        (folder / path.name).write_bytes(path.read_bytes())
    return {year: folder / path.name for year, path in made_up_files.items()}
