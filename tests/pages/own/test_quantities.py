"""Thresholds and several variables on Your data: what it offers is what the library gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import smooth_noise
from support.pages import button, fillings, settled, show, widget
from support.scripts import assert_reproduces, assert_same, run_command

import polynya
from polynya.pages.runtime.visitor import STORAGE


@pytest.fixture
def app(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    u, v = (smooth_noise((6, 14, 16), (1, 2, 2), seed=seed) for seed in (0, 1))
    wind = xr.Dataset(
        {"u": (("time", "y", "x"), u), "v": (("time", "y", "x"), u + 0.3 * v)},
        {"time": pd.date_range("2000", periods=6, freq="YS")},
    )
    wind["u"][0, 3:9, 4:10] = wind["v"][0, 5:11, 4:10] = np.nan
    wind.to_netcdf("wind.nc", engine="scipy")
    app = page("your_data")
    return settled(app.file_uploader[0].set_value([("wind.nc", Path("wind.nc").read_bytes(), "")]).run())


def test_a_threshold_gives_probabilities_shares_and_their_trend(app, offered):
    values, between = fillings(app), {"variable": "u", "of": lambda u: (u > -0.5) & (u < 1)}
    widget(app.number_input, "Probability above").set_value(-0.5).run()
    assert "Swap" in widget(app.number_input, "Probability below").set_value(-2).run().error[0].value
    widget(app.number_input, "Probability below").set_value(1).run()
    show(app, "Take it away")
    found = assert_reproduces(offered["wind-2000-01-01-probability.nc"](), *(code.value for code in app.code))
    chance = found["result"]["filled"]
    assert (chance == between["of"](found["data"])).where(found["data"].notnull(), True).all()
    assert ((chance > 0.1) & (chance < 0.9)).any()
    assert offered["wind-2000-01-01-maps.pdf"]().startswith(b"%PDF")

    button(app, "Fill all dates").click().run()
    clicked = STORAGE.visitors[app.session_state["visitor"]].locker["choices 1"]
    clicked["region (14, 16)"] = slice(0, 14), slice(0, 16)  # as a drag over the whole map does
    show(app, "Series")
    Path("shares.csv").write_bytes(offered["wind-series.csv"]())
    columns = ["mean", "low", "high", "observed"]
    shares = polynya.series("wind.nc", **between)[columns]
    np.testing.assert_allclose(pd.read_csv("shares.csv")[columns], shares, atol=1e-6)
    assert b"<svg" in offered["wind-series.svg"]()
    show(app, "Trend")
    Path("trend.nc").write_bytes(offered["wind-trend.nc"]())
    np.testing.assert_allclose(
        xr.load_dataset("trend.nc")["slope"], polynya.trend("wind.nc", **between)["slope"]
    )
    assert offered["wind-trend.png"]().startswith(b"\x89PNG")
    for view in ("Play", "Simulations", "Test the filling"):
        show(app, view)
    assert fillings(app) is values


def test_variables_are_filled_together_once_whichever_is_in_view(app, offered):
    settled(widget(app.multiselect, "Variables to fill").set_value(["v", "u"]).run())
    both = fillings(app)
    settled(widget(app.selectbox, "Variable").set_value("v").run())
    assert fillings(app) is both and any("correlate with those of u" in text.value for text in app.markdown)
    show(app, "Take it away")
    python, command = (code.value for code in app.code)
    for reproduce in (lambda: exec(python), lambda: run_command(command)):
        reproduce()
        assert xr.load_datatree("wind-filled.nc").keys() == {"u", "v"}
        assert_same("wind-filled.nc", offered["wind-filled.nc"]())
    widget(app.number_input, "Probability above").set_value(0).run()
    assert "filled by itself" in app.error[0].value
