import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.toys import gappy

import polynya

TRUTH = {"mean": 20, "sigma": 2, "rho": 3, "nu": 1, "tau": 0.2}


@pytest.fixture
def stack(tmp_path):
    values = np.array([polynya.simulate("matern", TRUTH, seed, shape=(24, 30)) for seed in (1, 2)])
    values[:, 4:10, 4:12] = np.nan
    times = pd.date_range("2020-01-01", periods=2)
    xr.Dataset({"sst": (("time", "y", "x"), values)}, {"time": times}).to_netcdf(
        tmp_path / "two.nc", engine="scipy"
    )
    np.save(tmp_path / "one.npy", values[0])
    return values


def test_fit_prints_what_the_api_gives_for_each_file_and_time(run, stack):
    code, out, _ = run("fit two.nc one.npy --json --csv all.csv --save fits")
    records = json.loads(out)
    assert code == 0 and [record["time"] for record in records] == [0, 1, None]
    assert records[1]["estimate"] == pytest.approx(polynya.fit(stack[1], "matern", seed=1).estimate, rel=1e-4)
    assert pd.read_csv("all.csv")["rho"].tolist() == pytest.approx(
        [record["estimate"]["rho"] for record in records]
    )
    assert polynya.load("fits/two-1.fit").estimate == records[1]["estimate"]


def test_one_bad_file_costs_that_file_only(run, stack, tmp_path):
    (tmp_path / "bad.nc").write_bytes(b"CDF\x01 nothing")
    code, out, err = run("fit bad.nc one.npy")
    assert code == 1 and "rho" in out and "bad.nc" in err
    assert run("fit bad.nc")[0] == 2


@pytest.mark.parametrize("name", ["out.nc", "out.tif"])
def test_fill_keeps_observed_cells_and_overwrites_only_when_told(run, stack, tmp_path, name):
    (tmp_path / name).write_text("precious")
    code, _, err = run("fill two.nc --time 2020-01-02 -o", name)
    assert code == 2 and "already exists" in err and (tmp_path / name).read_text() == "precious"
    assert run("fill two.nc --time 2020-01-02 --overwrite -o", name)[0] == 0
    filled, seen = polynya.read(name, "filled").to_numpy(), np.isfinite(stack[1])
    assert np.isfinite(filled).all()
    np.testing.assert_array_equal(filled[seen], stack[1][seen])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit one.npy --model nonsense", "Unknown model"),
        ("fit one.npy --method abc", "Its methods are: em, map"),
        ("fit one.npy --estimator one.npy", "not saved by Polynya"),
        ("fit one.npy --csv one.npy --overwrite", "is an input"),
        ("fit two.nc --save out.fit", "one output file"),
        ("fill two.nc one.npy -o out.nc", "not one stack"),
        ("fill one.npy -o out.nc --bounds 0", "as 0:1"),
        ("fill one.npy -o out.nc --select depth", "depth=10"),
        ("fill one.npy -o out.nc --model gh", "has replicates"),
        ("fill two.nc --time 0 -o two.nc --overwrite", "is an input"),
        ("fill one.npy -o out.png", "output format"),
        ("study gp --gaps fog", "gap pattern"),
        ("train gp -o net.safetensors --bound rho=wide", "rho=0.05:0.5"),
        ("train gp -o missing/net.safetensors", "does not exist"),
        ("sea-ice -o out.csv --years 2023-1979", "--years"),
        ("data yesterday", "yesterday"),
    ],
)
def test_bad_input_names_its_cause(run, stack, line, cause):
    code, _, err = run(line)
    assert code != 0 and cause in err


def test_a_trained_estimator_serves_fit_and_study(run, tmp_path):
    tiny = "--members 1 --option simulations=300 --option epochs=2 --option width=16"
    assert run(f"train gp -o net.safetensors --bound tau=0.5:0.6 {tiny}")[0] == 0
    assert json.loads((tmp_path / "net.json").read_text())["command"].startswith("polynya train gp -o net")
    np.save("field.npy", polynya.simulate("gp", {"tau": 0.1, "rho": 0.1}, 1))
    assert (
        0.5
        <= json.loads(run("fit field.npy --model gp --estimator net.safetensors --json")[1])[0]["estimate"][
            "tau"
        ]
        <= 0.6
    )
    code, out, _ = run("study gp -n 3 --gaps block --estimator net.safetensors -o fits.csv")
    assert code == 0 and "rmse" in out and pd.read_csv("fits.csv")["tau"].between(0.5, 0.6).sum() == 3
    assert not list(tmp_path.glob("*.checkpoint"))


def test_fit_takes_the_mask_of_lost_cells_and_refuses_a_stray_covariate(run):
    values = polynya.simulate("cloudy", {"mean": 0, "sigma": 1, "rho": 2, "preference": 0.5}, 1, hide=True)
    np.save("lost.npy", lost := np.isnan(values).astype(float))
    values[:9] = np.nan
    np.save("field.npy", values)
    line = "fit field.npy --model cloudy --method masking"
    expected = polynya.fit(values, "cloudy", "masking", lost=lost).estimate
    assert json.loads(run(f"{line} --lost lost.npy --json")[1])[0]["estimate"] == pytest.approx(expected)
    assert "not the covariates of cloudy" in run(f"{line} --covariate depth=lost.npy")[2]


def test_a_study_takes_the_gaps_of_a_file(run):
    np.save("field.npy", np.where(np.arange(32) < 8, np.nan, np.random.default_rng(0).random((32, 32))))
    (row,) = json.loads(run("study cox --method masking -n 5 --gaps field.npy --json")[1])
    assert (row["gaps"], row["missing"]) == ("own", 0.25)


def test_sea_ice_writes_the_years_asked_for(run, real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data))
    assert run("sea-ice -o record.csv --years 2011-2012 --refits 0")[0] == 0
    assert pd.read_csv("record.csv")["year"].tolist() == [2011, 2012]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("inspect a.nc --variable a --variable b", "one --variable"),
        ("inspect a.nc --select depth=1 --select depth=2", "one dimension twice"),
        ("fill a.nc -o a.tif --output b.tif", "--output is given 2 times"),
        ("ice amounts --seed 1 --seed 2", "--seed is given 2 times"),
    ],
)
def test_an_option_given_twice_is_refused(run, words, cause):
    code, _, error = run(words)
    assert code == 2 and cause in error


def test_fit_checks_its_model_writes_the_posterior_and_its_saved_fits_compare(run):
    np.save("field.npy", values := np.exp(gappy("matern", (32, 32), rho=2)))
    (record,) = json.loads(run("fit field.npy --save a.fit --posterior draws.nc --json")[1])
    assert not record["passed"] and "skewed" in record["verdict"]
    expected = polynya.fit(values, "matern", seed=record["seed"]).posterior(seed=record["seed"])
    xr.testing.assert_allclose(xr.load_dataset(record["posterior"]), expected)
    assert "Check: The data look like" in run("fit field.npy --transform log --save b.fit")[1]
    assert "Check" not in run("fit field.npy --no-check")[1]
    assert json.loads(run("compare a.fit b.fit --json")[1])["winner"] == "b.fit"
    assert "in .nc" in run("fit field.npy --posterior draws.csv")[2]
    assert "one file" in run("fit field.npy --save c.nc --posterior c.nc")[2]


def test_a_doubt_is_said_once_and_not_raised_as_well(run, recwarn):
    np.save("field.npy", 50 * gappy("gp", (16, 16)))
    code, said, errors = run("fit field.npy --model gp --no-check")
    assert not code and (said + errors).count("At the edge of the prior") == 1
    assert not [raised for raised in recwarn if raised.category is polynya.PolynyaWarning]
