"""Covariates, stations and fillers on Your data, and the lines that reproduce them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import cloudy, smooth_noise
from support.pages import filling, settled, show, widget
from support.scripts import assert_reproduces

import polynya
from polynya.core.filling.files.sparse_result import file_of


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    height, axes = smooth_noise((24, 28), 1), {"y": np.arange(24.0) + 0.5, "x": np.arange(28.0) + 0.5}
    warmth = 10 - 3 * height + smooth_noise(height.shape, 5, seed=4)
    land = xr.Dataset({"warmth": (("y", "x"), warmth), "height": (("y", "x"), height)}, axes)
    land[["height"]].to_netcdf("relief.nc", engine="scipy")
    land.to_dataframe().reset_index()[["x", "y", "warmth"]].sample(90, random_state=0).pipe(
        lambda table: table.assign(x=table["x"] + np.linspace(-0.4, 0.4, 90))
    ).to_csv("sites.csv", index=False)
    land["warmth"] = land["warmth"].where(~cloudy(height.shape))
    land.to_netcdf("land.nc", engine="scipy")


def upload(name):
    return name, Path(name).read_bytes(), ""


def reproduced(app):
    """The page's filling, once its Python and its command have been shown to give the same."""
    show(app, "Take it away")
    python, command = (block.value for block in app.code)
    return assert_reproduces(file_of({None: filling(app)}, "nc"), python, command)["result"]


def test_a_covariate_from_the_same_file_and_a_longest_gap(page):
    app = page("your_data")
    app.file_uploader[0].set_value([upload("land.nc")]).run()
    widget(app.selectbox, "Variable").set_value("warmth").run()
    widget(app.multiselect, "Covariates").set_value(["height"]).run()
    assert "number of cells" in widget(app.text_input, "Longest gap").set_value("far").run().error[0].value
    settled(widget(app.text_input, "Longest gap").set_value("2").run())
    result = reproduced(app)
    assert "height" in result.attrs["guides"] and (result["flag"] == 3).any()


def test_stations_with_a_covariate_from_another_file(page):
    app = page("your_data")
    app.file_uploader[0].set_value([upload("sites.csv")]).run()
    widget(app.number_input, "Cell size").set_value(1.0).run()
    widget(app.file_uploader, "Covariates in another").set_value(upload("relief.nc")).run()
    settled(widget(app.multiselect, "Covariates").set_value(["height"]).run())
    assert "height" in reproduced(app).attrs["guides"]


def test_a_saved_filler_is_used_and_a_file_that_is_none_loses_nothing(page):
    polynya.fit_filler("land.nc", variable="warmth").save("land.filler")
    app = page("your_data")
    app.file_uploader[0].set_value([upload("land.nc")]).run()
    widget(app.selectbox, "Variable").set_value("warmth").run()
    settled(widget(app.file_uploader, "A saved model").set_value(upload("sites.csv")).run())
    assert app.error and filling(app)
    widget(app.button, "Close sites").click().run()
    settled(widget(app.file_uploader, "A saved model").set_value(upload("land.filler")).run())
    assert "fitted beforehand" in reproduced(app).attrs["choices"]


def test_stations_are_drawn_as_points():
    table = pd.read_csv("sites.csv")
    for thing in (data := polynya.read(table, cell=0.5), polynya.fill(data, simulations=4)):
        (points,) = (trace for trace in polynya.plot(thing).data if trace.type == "scatter")
        np.testing.assert_allclose(np.sort(points.marker.color), np.sort(table["warmth"]))
