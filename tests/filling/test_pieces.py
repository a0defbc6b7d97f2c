"""Fillings that are cut in space and time, from arrays, Dask and files, into memory and into files."""

import threading

import dask.array
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.gappy import cloudy, labelled, rmse, smooth_noise

import polynya
from polynya.core.filling import run
from polynya.core.filling.plan import pieces, windows

SHAPE, TILE = (96, 128), 32
TRUTH = 3 * smooth_noise(SHAPE, 12) + 0.3 * smooth_noise(SHAPE, 2, 3)
HIDDEN = cloudy(SHAPE, 0.1)
HIDDEN[20:76, 24:104] = True  # whole tiles lie under it, halos and all
COORDS = {
    "lat": ("lat", 40 - 0.01 * np.arange(96), {"units": "degrees_north"}),
    "lon": ("lon", 0.01 * np.arange(128), {"units": "degrees_east"}),
}
DATA = xr.DataArray(np.where(HIDDEN, np.nan, TRUTH), COORDS, ("lat", "lon"), "height")
LAYERS = ("filled", "deviation", "lower", "upper", "flag", "simulations")
QUICK = {"simulations": 12, "keep": 12}


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (("WHOLE_CELLS", 5000), ("TILE", TILE), ("STRIDE", 4)):
            patch.setattr(pieces, name, value)
        yield


@pytest.fixture(scope="module")
def tiled(small_tiles):
    return polynya.fill(DATA, executor=1, **QUICK)


def same_layers(first, second):
    for layer in LAYERS:
        np.testing.assert_array_equal(first[layer], second[layer])


@pytest.mark.parametrize("layer", ["filled", "simulations"])
def test_tiles_leave_no_seam(tiled, layer):
    steps = np.square(np.diff(tiled[layer].values[..., 22:74, :], axis=-1)).reshape(-1, 127).mean(axis=0)
    seams = np.array([63, 95])
    assert steps[seams].mean() < 1.5 * steps[np.r_[seams - 3, seams + 3]].mean()


def test_tiles_fill_a_cloud_wider_than_themselves_nearly_as_a_whole_frame_does(tiled, monkeypatch):
    monkeypatch.setattr(pieces, "WHOLE_CELLS", DATA.size)
    whole = polynya.fill(DATA, **QUICK)
    assert rmse(tiled["filled"], TRUTH, HIDDEN) < 1.25 * rmse(whole["filled"], TRUTH, HIDDEN)
    assert ((tiled["lower"] <= TRUTH) & (tiled["upper"] >= TRUTH)).values[HIDDEN].mean() > 0.88


@pytest.mark.parametrize("suffix", ["nc", "tif"])
def test_a_dask_array_or_a_file_gives_the_same_file_on_any_workers(tiled, tmp_path, suffix):
    DATA.to_netcdf(tmp_path / "in.nc")
    data = DATA.chunk(40) if suffix == "nc" else tmp_path / "in.nc"
    with polynya.fill(data, output=tmp_path / f"out.{suffix}", executor=2, **QUICK) as result:
        assert not result["filled"]._in_memory and result.attrs["choices"] == tiled.attrs["choices"]
        np.testing.assert_array_equal(
            result["simulations"][3, 50:10:-7, 70], tiled["simulations"][3, 50:10:-7, 70]
        )
        same_layers(result, tiled)
    with rasterio.open(
        tmp_path / "out.tif" if suffix == "tif" else f"netcdf:{tmp_path}/out.nc:filled"
    ) as image:
        assert image.read(1)[image.index(1.2, 39.1)] == tiled["filled"][90, 120]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.nc", f"out.{suffix}"]


def test_a_file_too_large_to_read_is_scanned_and_filled_in_parts(tiled, tmp_path, monkeypatch):
    DATA.to_netcdf(path := tmp_path / "in.nc")
    for module in ("limits", "reading", "sources.source"):
        monkeypatch.setattr(f"polynya.core.io.{module}.MAX_READ_CELLS", 13_000 // 2)
    monkeypatch.setattr("polynya.core.filling.plan.survey._SIDE", 48)
    with pytest.raises(polynya.InputError, match="polynya fill"):
        polynya.read(path)
    result = polynya.fill(path, simulations=4)
    assert (result["flag"].values == HIDDEN).all() and (result["filled"].values == TRUTH)[~HIDDEN].all()
    assert rmse(result["filled"], TRUTH, HIDDEN) < 1.2 * rmse(tiled["filled"], TRUTH, HIDDEN)


def test_a_stopped_run_resumes_also_in_its_input_s_folder_and_spares_other_work(tiled, tmp_path, monkeypatch):
    def stop(step):
        if step.stage == "Tiles" and step.done == 7:
            raise polynya.Cancelled

    DATA.to_netcdf(tmp_path / "in.nc")
    output = tmp_path / "out.nc"
    with pytest.raises(polynya.Cancelled):
        polynya.fill(tmp_path, output=output, executor=1, progress=stop, **QUICK)
    polynya.fill(DATA[:20, :20], output=output, simulations=2).close()
    jobs, fill = [], run.fill_piece
    monkeypatch.setattr(run, "fill_piece", lambda progress, job: jobs.append(job) or fill(progress, job))
    with polynya.fill(tmp_path, output=output, overwrite=True, **QUICK) as result:
        same_layers(result, tiled)
    assert len(jobs) == 13 - 7


@pytest.mark.parametrize("suffix", ["nc", "tif"])
def test_two_runs_on_one_output_lose_nothing(tmp_path, suffix):
    output, refusals = tmp_path / f"out.{suffix}", []

    def second():
        with pytest.raises(polynya.InputError, match="Another run") as refusal:
            polynya.fill(DATA[:20, :20], output=output, overwrite=True)
        refusals.append(refusal)
        output.write_text("from another program")

    def meanwhile(step):
        if not refusals:
            (thread := threading.Thread(target=second)).start()
            thread.join()

    with pytest.raises(polynya.InputError, match="already exists"):
        polynya.fill(DATA[:20, :30], output=output, simulations=2, progress=meanwhile)
    assert len(refusals) == 1 and output.read_text() == "from another program"


def test_an_output_that_cannot_be_written_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "fill_piece", None)
    (tmp_path / "out.nc.checkpoint").touch()
    with pytest.raises(polynya.InputError, match=r"Could not write .*out\.nc"):
        polynya.fill(DATA, output=tmp_path / "out.nc")


def test_draws_are_joint_across_windows_of_time(monkeypatch, tmp_path):
    monkeypatch.setattr(windows, "_LONGEST", 4)
    monkeypatch.setattr(windows, "_MARGIN", 2)
    values = smooth_noise((12, 24, 24), (4, 3, 3))
    values[:, 6:16, 6:16] = np.nan
    data = labelled(dask.array.from_array(values, 5), pd.date_range("2020", periods=12))
    filler = polynya.fit_filler(data[:4])  # so that the windows differ in nothing else
    with polynya.fill(data, filler, simulations=60, keep=60, output=tmp_path / "out.nc") as result:
        draws = (result["simulations"] - result["filled"]).values[:, :, 6:16, 6:16]
    alike = np.array([np.corrcoef(draws[:, k].ravel(), draws[:, k + 1].ravel())[0, 1] for k in range(11)])
    assert alike[[3, 7]].min() > np.delete(alike, [3, 7]).mean() - 0.1 > 0.5


@given(st.integers(1, 12), st.integers(1, 150), st.integers(1, 150), st.booleans())
def test_cores_cover_each_cell_once_and_neighbours_are_drawn_in_turn(frames, rows, columns, wraps):
    cuts = [
        windows.Window(np.arange(max(k - 1, 0), min(k + 3, frames)), np.arange(k, min(k + 2, frames)))
        for k in range(0, frames, 2)
    ]
    found, counts = pieces.pieces(cuts, (rows, columns), True, wraps), np.zeros((frames, rows, columns))
    owner = np.zeros(counts.shape, int)
    for place, piece in enumerate(found):
        assert all(found.index(other) < place for other in piece.after)
        if piece.tile:
            counts[np.ix_(*piece.core.axes)] += 1
            owner[np.ix_(*piece.core.axes)] = place
    assert (counts == 1).all()
    for axis in range(3):
        line = np.moveaxis(owner, axis, 0)
        for first, second in set(zip(line[1:].ravel().tolist(), line[:-1].ravel().tolist(), strict=True)):
            assert first == second or found[min(first, second)] in found[max(first, second)].after


def test_a_lazy_netcdf_file_is_filled_into_another_and_the_result_written_to_a_third(tiled, tmp_path):
    """The NetCDF library needs a lock, which reading and writing must share without waiting for ever."""
    DATA.to_netcdf(tmp_path / "in.nc")

    def copy():
        with (
            xr.open_dataarray(tmp_path / "in.nc", chunks=20) as data,
            polynya.fill(data, output=tmp_path / "out.nc", executor=2, **QUICK) as result,
        ):
            polynya.write(result, tmp_path / "copy.nc")

    (work := threading.Thread(target=copy, daemon=True)).start()
    work.join(240)
    assert not work.is_alive()
    same_layers(xr.load_dataset(tmp_path / "copy.nc"), tiled)
