"""A program written against the first release. It uses only what that release's manual offered.

Add to this file, and never change what it asks for.
"""

import inspect
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import typer
import xarray as xr

import polynya

HERE = Path(__file__).parent
QUICK = polynya.EMSettings(m=4, burn_in=1, max_iterations=3, tolerance=0.001, patience=3, start=None)
SMALL = {"members": 2, "width": 8, "simulations": 60, "epochs": 2, "summary_simulations": 50}
MATERN = {"mean": 20, "sigma": 2, "rho": 3, "nu": 1, "tau": 0.2}
ICE = {"beta": 1.05, "a1": 3, "a2": 4, "b1": 3, "b2": 0.6}
LABELS = {"mu1": -1, "mu2": 0, "mu3": 1, "sigma1": 0.2, "sigma2": 0.2, "sigma3": 0.2}
MODELS = {
    "gp": ({"tau": 0.4, "rho": 0.15}, "em masking map"),
    "potts": ({"beta": 0.8, **LABELS}, "em masking map"),
    "gh": ({"alpha": 0.1, "omega": 0.5, "lambda": 0, "rho": 0.2, "nu": 1}, "em masking map abc"),
    "matern": (MATERN, "em map"),
    "sea-ice": (ICE, "em map"),
    "sea-ice-paper": (ICE, "em masking map"),
}
# Those before the star may be given by position.
SIGNATURES = {
    "simulate": "model parameters seed * shape",
    "read": "path variable time interpolated * mask decimal encoding nodata",
    "fit": "data model method seed * estimator settings transform progress device",
    "train": "model method seed * preset bounds checkpoint progress device",
    "study": "model methods gaps n seed * missing law estimators settings checkpoint executor progress "
    "device",
    "load": "path model *",
    "EMSettings": "m burn_in max_iterations tolerance patience start *",
    "Parameter": "name low high symbol meaning log normal *",
    "Fit.impute": "self n seed * progress",
    "Fit.bootstrap": "self n seed * executor progress",
    "Fit.save": "self path overwrite *",
}
RUNNING = "--overwrite --seed --device --threads --scheduler"
FIELDS = (
    f"{RUNNING} --model --method --estimator --transform --json --variable --time --mask --interpolated "
    "--decimal --encoding --nodata"
)
FLAGS = {
    "app": "--port --address --browser --no-browser --classroom",
    "fit": f"{FIELDS} --csv --save",
    "fill": f"{FIELDS} --output -o --format --simulations --keep",
    "study": f"{RUNNING} --method --gaps --n -n --missing --law --estimator --output -o --json",
    "train": "--output -o --method --preset --gaps --bound --architecture --loss --members --option "
    "--overwrite --seed --device",
    "sea-ice": f"{RUNNING} --output -o --model --years --day --hemisphere --region --refits",
    "data": "--hemisphere",
}
KEYS = {
    *("file", "time", "source", "variable", "date", "model", "method", "transform", "seed"),
    *("observed", "missing", "estimate", "converged", "seconds", "warnings", "notes"),
}


class Noise(polynya.Model):
    name = "noise"
    shape = (16, 16)
    parameters = (polynya.Parameter("sigma", 0.1, 2.0, "σ", "spread", log=False, normal=None),)

    def simulate(self, theta, inside, count, rng):
        return theta[0] * rng.standard_normal((count, *inside.shape))

    def condition(self, field, rng):
        assert (field.observed == (field.inside & ~field.missing)).all()
        return NoiseSampler(len(field.values[field.missing]), rng)


class NoiseSampler(polynya.Sampler):
    def __init__(self, cells, rng):
        self.cells, self.rng = cells, rng

    def draw(self, theta, m):
        return theta[0] * self.rng.standard_normal((m, self.cells))

    def r_hat(self):
        return 1.0


def gappy(model, parameters, seed=1, **options):
    values = polynya.simulate(model, parameters, seed, **options)
    values[..., 2:6, 3:8] = np.nan
    return values


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places(name):
    target = polynya
    for part in name.split("."):
        target = getattr(target, part)
    offered = inspect.signature(target).parameters
    placed, named = (part.split() for part in SIGNATURES[name].split("*"))
    assert list(offered)[: len(placed)] == placed
    assert all(offered[key].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD for key in placed)
    assert set(named) <= set(offered)


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command):
    options = typer.main.get_command(import_module("polynya.core.cli").cli).commands[command].params
    assert set(FLAGS[command].split()) <= {flag for o in options for flag in (*o.opts, *o.secondary_opts)}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_fits_by_every_method(model):
    truth, methods = MODELS[model]
    data = gappy(model, truth, shape=(16, 16))
    for method in methods.split():
        fit = polynya.fit(data, model, method, 1, settings=QUICK, device="cpu")
        assert isinstance(fit, polynya.Fit)
        assert list(fit.estimate) == list(fit.trace.columns) == list(truth)
        assert isinstance(fit.converged, bool) and all(isinstance(w, str) for w in fit.warnings)
    draws, seen = fit.impute(3, 1), ~np.isnan(data)
    assert np.isfinite(draws).all() and (draws[:, seen] == data[seen]).all()


def test_a_fit_is_bootstrapped_saved_and_cancelled(tmp_path):
    data, reports = np.exp(gappy("matern", MATERN | {"mean": 0}, shape=(16, 20))), []
    fit = polynya.fit(data, "matern", seed=1, settings=QUICK, transform="log", progress=reports.append)
    assert isinstance(reports[0], polynya.Progress)
    assert (reports[-1].stage, reports[-1].done, reports[-1].total) == ("EM", 3, 3)
    with ThreadPoolExecutor(1) as pool:
        assert fit.bootstrap(2, 1, executor=pool).shape == (2, 5)
    fit.save(tmp_path / "a.fit")
    with pytest.raises(ValueError, match="exists") as refusal:
        fit.save(tmp_path / "a.fit")
    assert refusal.type is polynya.InputError
    again = polynya.load(tmp_path / "a.fit")
    assert again.estimate == fit.estimate and (again.impute(2, seed=1) == fit.impute(2, seed=1)).all()

    def stop(progress):
        raise polynya.Cancelled

    with pytest.raises(polynya.Cancelled):
        fit.impute(progress=stop)


def test_a_study_takes_every_gap_pattern(tmp_path):
    patterns = ["random", "block", "two-blocks", "clouds", "stripes", "pole-hole"]
    table = polynya.study(
        "potts",
        ["masking"],
        patterns,
        1,
        0,
        missing=[0.2],
        law="prior",
        checkpoint=tmp_path / "s",
        executor=1,
    )
    assert table["gaps"].tolist() == patterns
    assert {"dataset", "missing", "method", "seconds", "converged", "beta", "true_beta"} <= set(table)


class Crowded(Noise):
    """The release left every other name free, so a user's model may hold anything under them."""

    def __init__(self):
        self.prior = self.rules = self.training = self.likelihood = self.display = self.data = "my own"


@pytest.mark.parametrize(("model", "method"), [(Noise(), "masking"), (Crowded(), "em")])
def test_a_users_own_model_trains_fits_and_is_studied(model, method, tmp_path):
    options = {"architecture": "filters", "gaps": "block", "missing": (0.1, 0.3), "summary_epochs": 1}
    options |= {"loss": "power", "loss_options": {"beta": 0.5, "delta": 0.1}, "patience": 2}
    options |= {"replicates": 1, "prior_weighting": False, "learning_rate": 0.003, **SMALL}
    trained = polynya.train(model, method, 1, preset="quick", bounds={"sigma": (0.2, 1.5)}, **options)
    assert list(trained.card["bounds"]["sigma"]) == [0.2, 1.5]
    trained.save(tmp_path / "noise.safetensors", overwrite=False)
    estimator = polynya.load(tmp_path / "noise.safetensors", model=model)
    fit = polynya.fit(gappy(model, {"sigma": 1}), model, estimator=estimator, settings=QUICK)
    assert 0.2 <= fit.estimate["sigma"] <= 1.5
    assert len(polynya.study(model, n=1, estimators=[estimator], settings=QUICK)) == 2


def test_a_training_checkpoint_resumes(tmp_path):
    path, stages = shutil.copy(HERE / "checkpoint-1.safetensors", tmp_path), set()
    estimator = polynya.train(
        Noise(), checkpoint=path, progress=lambda report: stages.add(report.stage), summary_epochs=1, **SMALL
    )
    assert (estimator.card["seed"], estimator.card["architecture"]) == (7, "filters")
    assert "Training (absolute)" in stages and "Training (summary)" not in stages


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    values = np.array([gappy("matern", MATERN, seed, shape=(24, 30)) for seed in (1, 2)])
    coords = {
        "time": pd.date_range("2020-01-01", periods=2),
        "lat": ("lat", 40 - 0.1 * np.arange(24), {"units": "degrees_north"}),
        "lon": ("lon", 0.1 * np.arange(30), {"units": "degrees_east"}),
    }
    xr.Dataset({"sst": (tuple(coords), values)}, coords).to_netcdf("two.nc", engine="scipy")
    np.save("one.npy", values[0])

    def command(line):
        monkeypatch.setattr(sys, "argv", ["polynya", *line.split()])
        with pytest.raises(SystemExit) as ended:
            import_module("polynya.core.cli").main()
        return ended.value.code or 0, capsys.readouterr().out

    return command


def test_read_gives_a_labelled_field(run):
    data = polynya.read("two.nc", "sst", "2020-01-02", "missing", mask="none", nodata=-999.0)
    assert data.dims == ("lat", "lon") and data["inside"].dtype == bool and int(data.isnull().sum()) == 20


def test_fit_keeps_its_file_names_and_keys(run):
    code, out = run("fit two.nc one.npy --json --csv all.csv --save fits")
    assert code == 0 and all(set(record) >= KEYS for record in json.loads(out))
    assert sorted(path.name for path in Path("fits").iterdir()) == ["one.fit", "two-0.fit", "two-1.fit"]
    assert set(MATERN) <= set(pd.read_csv("all.csv"))
    assert run("fit one.npy absent.nc")[0] == 1 and run("fit absent.nc")[0] == 2


def test_fill_keeps_its_file_names_layers_and_keys(run):
    code, out = run("fill two.nc one.npy --json -o out --simulations 10 --keep 2")
    records = json.loads(out)
    assert code == 0 and [record["time"] for record in records] == [0, 1, None]
    assert all(set(r) >= KEYS | {"output"} and set(r["estimate"]) >= set(MATERN) for r in records)
    names = ["one-filled.nc", "two-0-filled.nc", "two-1-filled.nc"]
    assert sorted(path.name for path in Path("out").iterdir()) == names
    with xr.open_dataset("out/two-1-filled.nc") as filled:
        assert {"filled", "deviation", "flag", "simulations"} <= set(filled)
        assert filled["filled"].shape == (24, 30) and filled["simulations"].shape == (2, 24, 30)
    code, out = run("fill two.nc --time 2020-01-01 --model matern --method map --keep 1 --json -o x.tif")
    assert code == 0 and (json.loads(out)[0]["model"], json.loads(out)[0]["method"]) == ("matern", "map")
    with rasterio.open("x.tif") as raster:
        assert raster.descriptions[:4] == ("filled", "deviation", "flag", "simulation_1")
