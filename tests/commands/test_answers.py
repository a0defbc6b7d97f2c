import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import smooth_noise

import polynya


@pytest.fixture
def command(run):
    values = 10 + smooth_noise((6, 16, 24), (0, 1, 1))
    values[0, 2:6, 3:9] = np.nan
    coords = {
        "time": pd.date_range("2000", periods=6, freq="YS"),
        "lat": np.arange(16.0),
        "lon": np.arange(24.0),
    }
    (data := xr.DataArray(values, coords, name="sst"))[:, :8, :10].to_netcdf("sst.nc", engine="scipy")
    data[0].to_netcdf("image.nc", engine="scipy")
    xr.Dataset({"u": data[:, :2, :4], "v": -data[:, :2, :4]}).to_netcdf("wind.nc", engine="scipy")
    return lambda line: run(line, "--threads", 1)


def test_the_commands_write_what_the_functions_return(command):
    outline = {"type": "Polygon", "coordinates": [[[0, 0], [9, 0], [9, 9], [0, 0]]]}
    Path("=a.geojson").write_text(json.dumps(outline))
    assert not command(
        "series sst.nc --region bay=-1,1,8,5 --region =a.geojson --every 2YS -o s.csv --plot s.html"
    )[0]
    table, wanted = (
        pd.read_csv("s.csv"),
        polynya.series("sst.nc", {"bay": (-1, 1, 8, 5), "a": outline}, "2YS"),
    )
    np.testing.assert_allclose(table.iloc[:, 2:], wanted.iloc[:, 2:])
    assert table.loc[1, ["time", "region"]].tolist() == ["2000-01-01", "'=a"]
    assert "Observed cells alone" in Path("s.html").read_text(encoding="utf-8")
    assert not command("trend sst.nc -o t.nc --plot t.pdf")[0]
    assert Path("t.pdf").read_bytes().startswith(b"%PDF")
    np.testing.assert_array_equal(polynya.read("t.nc", "high"), polynya.trend("sst.nc")["high"])
    assert not command("fit-locally image.nc --window 16 --step 4 -o l.nc")[0]
    local = polynya.fit_locally(polynya.read("image.nc"), window=16, step=4)
    np.testing.assert_array_equal(xr.load_dataset("l.nc")["rho"], local["rho"])


def test_thresholds_and_several_variables(command):
    data, few = polynya.read("sst.nc"), {"simulations": 4, "of": lambda t: (t > 9) & (t < 10)}
    rows = json.loads(command("series sst.nc --above 9 --below 10 --simulations 4 --json --plot s.svg")[1])
    np.testing.assert_allclose([row["high"] for row in rows], polynya.series(data, **few)["high"])
    assert ">Share of the area<" in Path("s.svg").read_text(encoding="utf-8")
    assert not command("trend sst.nc --above 9 --below 10 --simulations 4 -o p.nc")[0]
    np.testing.assert_allclose(polynya.read("p.nc", "low"), polynya.trend(data, **few)["low"])
    table = pd.read_csv(io.StringIO(command("series wind.nc --variable u --variable v")[1]))
    means = table.pivot(index="time", columns="variable", values="mean")
    np.testing.assert_allclose(means["u"], -means["v"])
    records = json.loads(command("trend wind.nc --variable u --variable v -o t.nc --json")[1])
    assert [record["output"] for record in records] == ["t-u.nc", "t-v.nc"]
    np.testing.assert_allclose(polynya.read("t-u.nc", "slope"), -polynya.read("t-v.nc", "slope"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("trend sst.nc -o sst.nc --overwrite", "is an input"),
        ("trend sst.nc -o t.nc --plot old.html", "already exists"),
        ("series sst.nc --plot a.gif", ".pdf, .svg"),
        ("series sst.nc --region 1,2,3", "west, south"),
        ("series wind.nc --variable u --variable v --above 1", "one variable"),
        ("trend wind.nc --variable u --variable u -o t.nc", "twice"),
        ("fit-locally sst.nc -o l.nc", "--time"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(command, line, words):
    Path("old.html").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, errors = command(line)
    assert code and words in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("name", ["series", "trend", "fit-locally"])
def test_an_answer_carries_the_doubts_of_its_reading(command, name):
    data = xr.load_dataset("image.nc" if name == "fit-locally" else "wind.nc")
    data = next(iter(data.values())).fillna(10)
    data.values.reshape(-1)[-1] = np.inf  # in the last frame alone
    data.to_netcdf("odd.nc", engine="scipy")
    call, options = getattr(polynya, name.replace("-", "_")), {"simulations": 2}
    with pytest.warns(polynya.PolynyaWarning):
        doors = [polynya.read("odd.nc")] + ["odd.nc"] * (name != "fit-locally")
    line = f"{name} odd.nc --simulations 2"
    if name == "fit-locally":
        line, options = f"{name} odd.nc --window 16", {"window": 16}
    for given in doors:
        with pytest.warns(polynya.PolynyaWarning) as raised:
            result = call(given, **options)
        assert [one.message.code for one in raised].count("infinite-values") == 1
        assert "infinite-values" in result.attrs["warning_codes"]
    code, _, errors = command(line + " -o out.nc" * (name != "series"))
    assert not code and errors.count("infinite") == 1
