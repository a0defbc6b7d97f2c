"""`polynya fill` and `validate` on stacks, and on records that are cut into windows."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy.ndimage import gaussian_filter

import polynya
from polynya.core.base.files import ROOT
from polynya.core.filling import piece
from polynya.core.filling import run as runner
from polynya.core.filling.files.checkpoint import FillCheckpoint
from polynya.core.filling.validation import validate

QUICK = "--simulations 4"
WINDOW = 2  # frames in the core of a window, under `short_windows`


def stack(frames=3, seed=0):
    values = 20 + 30 * gaussian_filter(np.random.default_rng(seed).normal(size=(frames, 16, 20)), (1, 2, 2))
    for at, frame in enumerate(values):
        frame[3:8, 2 + at % 5 * 3 : 7 + at % 5 * 3] = np.nan
    coords = {
        "time": pd.date_range("2020-01-01", periods=frames),
        "lat": ("lat", 40 - 0.1 * np.arange(16), {"units": "degrees_north"}),
        "lon": ("lon", 0.1 * np.arange(20), {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, tuple(coords), "sst")


def save(data, name):
    data.to_netcdf(name, engine="scipy")


def days(data):
    Path("days").mkdir()
    for at in range(len(data)):
        save(data[at : at + 1], f"days/d{at}.nc")


def same_layers(first, second):
    for layer in ("filled", "deviation", "lower", "upper", "flag", "simulations"):
        np.testing.assert_array_equal(first[layer], second[layer])


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def opened(name):
    return xr.load_dataset(name)


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setattr("polynya.core.filling.plan.windows._LONGEST", WINDOW)
    monkeypatch.setattr("polynya.core.filling.plan.windows._MARGIN", 1)


def test_a_stack_in_one_file_or_in_many_is_what_the_function_gives(run):
    save(data := stack(), "sst.nc")
    expected = polynya.fill(data, simulations=4, bounds=(0, None))
    code, out, _ = run(f"fill sst.nc -o filled.nc --bounds 0: {QUICK}")
    assert code == 0 and "No value goes under 0: you gave that bound." in out
    same_layers(whole := opened("filled.nc"), expected)
    assert (whole["time"].values == data["time"].values).all() and whole.estimate == expected.estimate

    days(data)
    records = json.loads(run(f"fill days -o out --json --bounds 0, {QUICK}")[1])
    assert [(r["file"], r["date"]) for r in records] == [
        (str(Path(f"days/d{k}.nc")), f"2020-01-0{k + 1}") for k in range(3)
    ]
    for at, record in enumerate(records):
        same_layers(opened(record["output"]), expected.isel(time=at))
    assert run(f"fill days -o filled.tif --bounds 0: --keep 0 {QUICK}")[0] == 0
    with rasterio.open("filled.tif") as raster:
        np.testing.assert_array_equal(raster.read([1, 2, 3]), expected["filled"])
    assert not list(Path().rglob("*.checkpoint"))


def test_apart_fills_each_time_as_if_it_came_alone(run):
    save(data := stack(), "sst.nc")
    assert run(f"fill sst.nc -o filled.nc --apart {QUICK}")[0] == 0
    same_layers(opened("filled.nc").isel(time=1), polynya.fill(data[1], simulations=4))


@pytest.mark.parametrize(
    "more", ["a.npy b.npy", "twice.npy --apart", "twice.npy --model matern --method map", "levels.nc"]
)
def test_fields_with_the_same_gap_get_random_numbers_of_their_own(run, more):
    frame = stack()[0]
    for name, values in (("a", frame), ("b", frame), ("twice", [frame, frame])):
        np.save(name, values)
    depth = xr.DataArray([0.0, 10], dims="depth", name="depth", attrs={"units": "m", "positive": "down"})
    save(xr.concat([frame, frame], depth), "levels.nc")
    assert run(f"fill {more} -o out --simulations 40 --keep 40")[0] == 0
    first, second = (opened(path)["simulations"][:, 5, 4] for path in Path("out").iterdir())
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.5


def test_levels_and_regions_are_chosen_and_never_taken_for_times(run):
    data = stack(2).rename(time="depth").assign_coords(depth=("depth", [0.0, 10], {"units": "m"}))
    data[1, 12, 3], data[1, 13, 3] = 251, 255
    save(data, "ocean.nc")
    np.save("land.npy", inside := np.arange(320).reshape(16, 20) > 5)
    reading = "ocean.nc --nodata 251 --nodata 255 --mask land.npy"
    assert run(f"fill {reading} -o all.nc {QUICK}")[0] == 0
    assert opened("all.nc")["filled"].dims == ("depth", "lat", "lon")
    assert (np.isfinite(opened("all.nc")["filled"]) == inside).all()
    for command in (f"fill -o one.nc {QUICK}", "fit --method map"):
        (record,) = json.loads(run(f"{command} {reading} --select depth=10 --bbox -1,0,1.55,50 --json")[1])
        assert (record["observed"], record["missing"]) == (16 * 16 - 6 - 27, 27)


def test_a_long_record_is_the_function_s_on_any_number_of_threads(run, short_windows):
    data = stack(3 * WINDOW)
    data[WINDOW:] -= 40  # the first window alone would be taken to have a floor at zero
    save(data := data.rename("rain"), "record.nc")
    expected = polynya.fill(data, simulations=4)
    for threads in (1, 3):
        assert run(f"fill record.nc -o {threads}.nc --threads {threads} {QUICK}")[0] == 0
        same_layers(whole := opened(f"{threads}.nc"), expected)
        assert whole.frames_filled_jointly == "6" and whole.physical_bounds == "-inf to inf"


@pytest.mark.parametrize("case", ["outage", "ice a year apart"])
def test_windows_reach_as_far_as_the_function_s(run, short_windows, case):
    if case == "outage":
        data = stack(3 * WINDOW)
        data[2 * WINDOW - 1 :] = np.nan
    else:
        data = ((stack() - 18) / 4).clip(0, 1).assign_coords(time=pd.date_range("2020", periods=3, freq="YS"))
        data.attrs = {"standard_name": "sea_ice_area_fraction", "units": "1"}
    save(data, "record.nc")
    assert run(f"fill record.nc -o out.nc {QUICK}")[0] == 0
    same_layers(opened("out.nc"), polynya.fill(polynya.read("record.nc"), simulations=4))


@pytest.mark.parametrize("output", ["out", "out.nc"])
def test_a_bad_file_costs_only_its_own_time(run, monkeypatch, output):
    data, law_for = stack(6), piece.law_for
    data[1, 0, 0], data[4, 0, 0] = -5, 99
    days(data)
    Path("days/d2.nc").write_bytes(b"CDF\x01 nothing")

    def fussy(recipe, problem, progress):
        if (problem.cube == 99).any():
            raise ZeroDivisionError("a fault that nobody foresaw")
        return law_for(recipe, problem, progress)

    monkeypatch.setattr(piece, "law_for", fussy)
    code, out, err = run(f"fill days -o {output} --bounds 0: --json {QUICK}")
    records = json.loads(out)
    assert code == 1 and ["error" in record for record in records] == [0, 1, 1, 0, 1, 0]
    assert "beyond the bounds" in records[1]["error"] and "nobody foresaw" in err
    assert "filled alone" in records[0]["warnings"][-1]
    if output == "out":
        assert names("out") == [f"d{at}-filled.nc" for at in (0, 3, 5)]
    else:
        whole = opened(output)
        assert whole["time"].dt.day.values.tolist() == [1, 4, 6] and np.isfinite(whole["filled"]).all()


def test_a_frame_beyond_the_bounds_leaves_its_neighbours_together(run):
    data = stack(4)
    data[1, 0, 0] = -5
    save(data, "sst.nc")
    assert run(f"fill sst.nc -o out.nc --bounds 0: {QUICK}")[0] == 1
    data[1] = np.nan
    expected = polynya.fill(data, simulations=4, bounds=(0, None))["filled"][[0, 2, 3]]
    np.testing.assert_allclose(opened("out.nc")["filled"], expected, atol=0.2)
    assert "inform each other" in opened("out.nc").choices


def test_an_impossible_export_is_refused_before_the_fit(run, monkeypatch):
    save(stack().assign_coords(lon=("lon", np.arange(20.0) ** 1.5, {"units": "degrees_east"})), "uneven.nc")
    monkeypatch.setattr(piece, "law_for", None)
    for output in ("out.tif", "out --format tif"):
        code, _, err = run(f"fill uneven.nc -o {output}")
        assert code == 2 and "Export NetCDF instead" in err and "NoneType" not in err


def test_a_new_process_fills_without_torch_or_dask(run):
    save(stack(1), "sst.nc")
    command = [sys.executable, "-X", "importtime", "-m", "polynya", "fill", "sst.nc", "-o", "out.nc"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in loaded and not loaded & {"torch", "dask.base"}
    assert np.isfinite(opened("out.nc")["filled"]).all()


SLOW_COMMAND = f"""
import time
from polynya.core import cli
from polynya.core.filling import run
from polynya.core.filling.plan import windows
windows._LONGEST, windows._MARGIN, fill = {WINDOW}, 1, run.fill_piece
def first_only(progress, job):
    time.sleep(600 * (job.core.frames[0] > 0))
    return fill(progress, job)
run.fill_piece = first_only
cli.main()
"""


def test_a_killed_run_resumes_where_it_stopped(run, short_windows, monkeypatch):
    save(data := stack(2 * WINDOW), "record.nc")
    line = f"fill record.nc -o out.nc {QUICK}"
    command = [sys.executable, "-c", SLOW_COMMAND, *line.split()]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}) as process:
        while not list(Path().glob("out.nc.checkpoint/*.done")) and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    assert not Path("out.nc").exists()
    filled, fill = [], runner.fill_piece
    monkeypatch.setattr(
        runner, "fill_piece", lambda progress, task: filled.append(task) or fill(progress, task)
    )
    code, _, err = run(line)
    assert code == 0 and "Resuming: 2 of 4" in err and len(filled) == 1
    same_layers(opened("out.nc"), polynya.fill(data, simulations=4))
    assert names(".") == ["out.nc", "record.nc"]


@pytest.mark.parametrize("damage", [lambda b: b[:-50], lambda b: b[:400] + b"x" + b[401:], lambda b: b""])
def test_a_damaged_piece_of_a_checkpoint_is_not_taken_as_finished(tmp_path, damage):
    saved = FillCheckpoint(tmp_path, "work")
    saved.add("key", piece.PieceResult({0: {"observed": 1}}, arrays={"inside": np.zeros(100)}))
    assert saved.finished("key") == (piece.PieceResult({0: {"observed": 1}}), True)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert saved.finished("key") is None


def test_a_run_stopped_between_two_files_resumes_and_redoes_what_changed(run, short_windows, monkeypatch):
    days(data := stack(4 * WINDOW))
    line, deliver = f"fill days -o out --threads 1 --json {QUICK}", FillCheckpoint.deliver

    def stop_in_the_third_window(saved, target, overwrite):
        if target.name == "d5-filled.nc":
            raise KeyboardInterrupt
        deliver(saved, target, overwrite)

    with monkeypatch.context() as patch:
        patch.setattr(FillCheckpoint, "deliver", stop_in_the_third_window)
        assert run(line)[0] == 130
    Path("out/d7-filled.nc").write_text("precious")
    assert "d7-filled.nc already exists" in run(line)[2]
    Path("out/d7-filled.nc").unlink()
    data[0] += 0.5
    save(data[:1], "days/d0.nc")
    code, out, err = run(line)
    assert code == 0 and "Resuming: 2 of 8" in err and len(names("out")) == 8
    expected = polynya.fill(data, simulations=4)
    for at, record in enumerate(json.loads(out)):
        same_layers(opened(record["output"]), expected.isel(time=at))


def test_fit_gives_the_intervals_of_the_function_on_request(run):
    save(data := stack(1), "sst.nc")
    code, out, _ = run("fit sst.nc --method map --intervals --csv fits.csv")
    expected, table = polynya.fit(data[0], "matern", "map", 1).intervals(), pd.read_csv("fits.csv")
    assert code == 0 and f"95%: {expected['low']['mean']:.4g} to" in out
    assert table[["rho_low", "rho_high"]].values[0] == pytest.approx(
        expected.loc["rho", ["low", "high"]].values
    )


@pytest.mark.parametrize("command", ["fit", f"fill -o out {QUICK}"])
def test_summaries_choose_the_network(run, command):
    np.save(
        "gp.npy", values := np.where(np.eye(64), np.nan, polynya.simulate("gp", {"tau": 0.4, "rho": 0.1}, 1))
    )
    (record,) = json.loads(run(f"{command} gp.npy --model gp --summaries fixed --json")[1])
    assert record["estimate"] == polynya.fit(values, "gp", seed=1, summaries="fixed").estimate
    assert "kind of summaries" in run(f"{command} gp.npy --model gp --summaries wise")[2]


def test_a_cluster_fits_many_fields_as_threads_do(run, client):
    save(stack(2), "sst.nc")
    far, near = (
        [record["estimate"] for record in json.loads(run(f"fit sst.nc --json {more}")[1])]
        for more in (f"--scheduler {client.scheduler.address}", "")
    )
    assert far == near and len(far) == 2


def test_a_dask_worker_killed_midway_loses_nothing(run, short_windows, client, monkeypatch):
    save(data := stack(4 * WINDOW), "record.nc")
    workers = {nanny.worker_address: nanny.process.process for nanny in client.cluster.workers.values()}
    killed, add = [], FillCheckpoint.add

    def kill_a_busy_worker(*arguments):
        add(*arguments)
        if not killed and (busy := [address for address, work in client.processing().items() if work]):
            killed.append(workers[busy[0]])
            client.sync(killed[0].kill)

    monkeypatch.setattr(FillCheckpoint, "add", kill_a_busy_worker)
    assert run(f"fill record.nc -o out.nc {QUICK} --scheduler", client.scheduler.address)[0] == 0
    assert not killed[0].is_alive()
    same_layers(opened("out.nc"), polynya.fill(data, simulations=4))


def test_validate_gives_the_function_s_scores_and_ends_in_its_verdict(run):
    save(data := stack(), "sst.nc")
    expected = polynya.validate(data, patterns=1, simulations=10)
    code, out, _ = run("validate sst.nc --patterns 1 --simulations 10 --csv scores.csv")
    assert code == 0 and out.splitlines()[-1] == expected.attrs["verdict"]
    pd.testing.assert_frame_equal(pd.read_csv("scores.csv", index_col="filler")[expected.columns], expected)


def test_validate_reads_only_the_windows_that_it_tests(run, short_windows, monkeypatch):
    save(stack(4 * WINDOW), "record.nc")
    sizes, run_trial = [], validate.run_trial
    monkeypatch.setattr(
        validate, "run_trial", lambda data, *more: sizes.append(len(data)) or run_trial(data, *more)
    )
    code, out, _ = run(f"validate record.nc absent.nc --patterns 2 --threads 1 --json {QUICK}")
    failed, record = json.loads(out, parse_constant=pytest.fail)
    assert code == 1 and "does not exist" in failed["error"]
    assert record["patterns"] == 2 and sizes == [WINDOW + 2, WINDOW + 1]


def test_outputs_beside_their_inputs_are_no_inputs_to_the_next_run(run):
    days(data := stack(2))
    for _ in range(2):
        assert run(f"fill days -o days --overwrite {QUICK}")[0] == 0
    assert names("days") == ["d0-filled.nc", "d0.nc", "d1-filled.nc", "d1.nc"]
    np.testing.assert_array_equal(polynya.read("days"), data)


def test_a_filler_with_covariates_and_max_gap_is_the_function_s(run):
    data = stack(1)[0]
    height = data.copy(data=gaussian_filter(np.random.default_rng(3).normal(size=data.shape), 1))
    save(dataset := xr.Dataset({"sst": data + 9 * height, "height": height}), "sst.nc")
    assert run("fit-filler sst.nc --variable sst --covariate height -o sst.filler")[0] == 0
    assert run(f"fill sst.nc --variable sst --filler sst.filler --max-gap 2 -o out.nc {QUICK}")[0] == 0
    filler = polynya.fit_filler(dataset, variable="sst", covariates=dataset[["height"]])
    same_layers(
        result := opened("out.nc"), polynya.fill(dataset, filler, variable="sst", max_gap=2, simulations=4)
    )
    assert result.guides == "the covariate height" and result["flag"].max() == 3


def test_one_time_is_guided_by_the_others_unless_it_is_filled_apart(run):
    save(data := stack(), "sst.nc")
    expected, alone = polynya.fill("sst.nc", time=1, simulations=4), polynya.fill(data[1], simulations=4)
    assert "3 times inform each other" in expected.choices and expected["filled"].shape == data[1].shape
    assert run(f"fill sst.nc --time 2020-01-02 -o one.nc {QUICK}")[0] == 0
    same_layers(opened("one.nc"), expected)
    assert run(f"fill sst.nc --time 1 --apart -o out {QUICK}")[0] == 0
    same_layers(opened("out/sst-1-filled.nc"), alone)


def test_a_worker_in_another_folder_reads_the_caller_s_file(run, client, tmp_path):
    save(data := stack(1), "sst.nc")
    (other := tmp_path / "other").mkdir()
    save(data + 50, other / "sst.nc")
    client.run(os.chdir, other)
    same_layers(polynya.fill("sst.nc", simulations=4, executor=client), polynya.fill("sst.nc", simulations=4))


def test_several_variables_and_a_threshold_are_the_function_s(run):
    save(dataset := xr.Dataset({"u": stack(2), "v": stack(2, 1) + stack(2)}), "wind.nc")
    assert run(f"fill wind.nc --variable u --variable v -o out.nc {QUICK}")[0] == 0
    for name, expected in polynya.fill(dataset, variable=["u", "v"], simulations=4).items():
        same_layers(xr.load_dataset("out.nc", group=name), expected)
    assert run(f"fill wind.nc --variable u --above 19 --below 21 -o chance.nc {QUICK}")[0] == 0
    expected = polynya.fill(dataset, variable="u", of=lambda u: (u > 19) & (u < 21), simulations=4)
    same_layers(chance := opened("chance.nc"), expected)
    assert chance["filled"].long_name == "probability that u is above 19 and below 21"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fill -o x.nc --variable u --variable v --above 1", "for one variable"),
        ("fill -o x.nc --variable u --variable u", "twice"),
        ("fill -o x.nc --variable u --variable w", "must all be readable"),
        ("fill -o x.nc --above 2 --below 1", "Swap the two"),
        ("fill -o x.nc --method map", "--model matern"),
        ("fill -o x.nc --summaries fixed", "Add --model"),
        ("validate --variable u --variable v", "one --variable"),
        ("fit-filler -o x.nc --threads 2", "No such option"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(run, line, cause):
    save(xr.Dataset({"u": stack(1), "v": stack(1, 1)}), "wind.nc")
    code, _, err = run(f"{line} wind.nc")
    assert code == 2 and cause in err and names(".") == ["wind.nc"]


def test_a_resumed_run_knows_its_input_by_its_content(run, short_windows, monkeypatch):
    save(data := stack(2 * WINDOW), "record.nc")
    before = Path("record.nc").stat()
    with monkeypatch.context() as patch:
        patch.setattr(FillCheckpoint, "deliver", Mock(side_effect=KeyboardInterrupt))
        assert run(line := f"fill record.nc -o out.nc {QUICK}")[0] == 130
    assert not list(Path().glob("*/*staged*"))
    save(data := data + 1, "record.nc")
    os.utime("record.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run(line)[0] == 0 and names(".") == ["out.nc", "record.nc"]
    same_layers(opened("out.nc"), polynya.fill(data, simulations=4))


def test_stations_are_told_of_a_cell_and_filled_with_it(run):
    x, y = np.random.default_rng(0).uniform(0, 10, (2, 40))
    pd.DataFrame({"lon": x, "lat": y, "ozone": np.sin(x / 3) + y / 9}).to_csv("sites.csv", index=False)
    assert "--cell 0.1" in run("fill sites.csv -o out.nc")[2]
    assert run(f"fill sites.csv --cell 0.5 -o out.nc {QUICK}")[0] == 0
    same_layers(opened("out.nc"), polynya.fill("sites.csv", cell=0.5, simulations=4))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size.")
def test_a_limit_on_the_output_s_size_is_not_blamed_on_the_input(run):
    save(stack(1), "sst.nc")
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)); "
    limited += "from polynya.core.cli import main; main()"
    command = [sys.executable, "-B", "-c", limited, *f"fill sst.nc -o out.nc {QUICK}".split()]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    assert done.returncode == 2 and "Could not write out.nc" in done.stderr and "limit" in done.stderr
