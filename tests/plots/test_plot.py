from xml.etree import ElementTree

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
import xarray as xr
from PIL import Image, ImageColor
from support.gappy import smooth_noise

import polynya
from polynya.core.grid.geometry import polar_grid
from polynya.core.plots.fields import VALUES
from polynya.core.plots.printing import figure_bytes
from polynya.core.plots.style import MISSING
from polynya.core.studies.checking import judge


def drawn(figure, kind):
    return [trace for trace in figure.data if trace.type == kind and trace.hoverinfo != "skip"]


def printed(thing):
    drawing = ElementTree.fromstring(figure_bytes(polynya.plot(thing), "svg"))
    return [label.text for label in drawing.findall(".//{*}text")]


def test_a_map_keeps_its_values_units_and_projection_and_a_name_stays_text():
    grid = polar_grid("north")[:12, :16]
    data = grid.copy(data=smooth_noise(grid.shape)).assign_attrs(units="K", long_name="<b>odd</b>")
    for thing in (data, data.T, polynya.fill(data)):
        figure = polynya.plot(thing)
        first = drawn(figure, "heatmap")[0]
        np.testing.assert_allclose(first.z, data, atol=1e-6)
        np.testing.assert_allclose(first.x, data["x"] / 1000)
        assert first.colorbar.title.text == "K" and "Polar Stereographic" in figure.layout.title.text
        assert "<b>" not in figure.layout.title.text


def test_a_stack_plays_in_order_of_time():
    data = xr.DataArray(
        smooth_noise((2, 8, 8)), {"time": pd.to_datetime(["2021", "2020"])}, ("time", "y", "x")
    )
    assert [step.label for step in polynya.plot(data).layout.sliders[0].steps] == ["2020-01-01", "2021-01-01"]


def test_local_fits_of_a_plain_matrix_have_its_first_row_on_top():
    values = polynya.simulate("gp", {"tau": 0.3, "rho": 0.1}, 1, shape=(48, 48))
    for thing in (values, polynya.fit_locally(values, "gp")):
        bottom, top = polynya.plot(thing).layout.yaxis.range
        assert bottom > top


def test_a_fit_s_tables_are_told_apart_even_for_an_unknown_model():
    values = polynya.simulate("gp", {"tau": 0.3, "rho": 0.1}, 1, shape=(24, 24))
    values[3:9] = np.nan
    fit = polynya.fit(values, "gp", seed=1)
    assert f"{fit.estimate['tau']:.3g}" in polynya.plot(fit).layout.title.text
    np.testing.assert_array_equal(polynya.plot(fit.trace.add_prefix("own ")).data[0].y, fit.trace["tau"])
    ends = fit.intervals()
    assert list(polynya.plot(ends).data[0].x) == list(ends.loc["tau", ["low", "high"]])
    assert len(drawn(polynya.plot(fit.bootstrap(3, 1, executor=1)), "histogram")) == 2
    assert "Burn-in" in printed(fit.trace) and "(b) range ρ" in printed(ends)
    assert drawn(polynya.plot(pd.DataFrame(values)), "heatmap")
    with pytest.raises(polynya.InputError, match="no figure"):
        polynya.plot(fit.model)


def test_a_study_and_a_check_have_their_figures():
    study = polynya.study("gp", ["masking"], ["random"], n=2, missing=[0.2, 0.4], executor=1)
    assert list(polynya.plot(study).data[0].x) == [20, 40]
    assert len(drawn(polynya.plot(study[study["missing"] == 0.2]), "box")) == 2
    table = judge([{"ranks": (0.0, 1.0), "roughness": (9.0, 1.0)}] * 8)
    assert list(polynya.plot(table).data[0].marker.symbol) == ["circle", "x"]
    assert "roughness" in printed(table) and "Masking" in printed(study[study["missing"] == 0.2])


def test_a_printed_map_has_its_values_in_their_places_and_a_name_stays_text(tmp_path):
    values = np.array([[0, 0, 0, 0], [0, 0, np.nan, np.nan], [1, 1, 0, 0]])
    coords = {"lat": [-10.0, 0, 10], "lon": [160.0, 170, 180, 190]}
    data = xr.DataArray(values, coords, attrs={"long_name": r"<b>$\odd$", "units": "K\x1b"})
    assert {r"<b>$\odd$", "170°W", "10°S", "K"} <= set(printed(data))
    polynya.plot(data, path := tmp_path / "map.png", width=127)
    pixels = np.asarray(Image.open(path).convert("RGB"), int)
    assert pixels.shape[1] == 5 * 300
    highest, gap = (
        np.median(np.argwhere((abs(pixels - ImageColor.getrgb(colour)) < 2).all(axis=2)), axis=0)
        for colour in (VALUES[-1], MISSING)
    )
    # One row down and two columns to the right, in cells that are about square.
    assert gap[0] > highest[0] and (gap - highest)[1] / (gap - highest)[0] == pytest.approx(2, rel=0.1)


def test_a_figure_that_cannot_be_written_leaves_the_folder_as_it_was(tmp_path):
    (old := tmp_path / "old.pdf").write_text("kept")
    image, stack = np.eye(4), np.ones((2, 4, 4))
    for thing, name, options, words in [
        (image, "old.pdf", {}, "already exists"),
        (image, "a.gif", {}, ".pdf, .svg"),
        (image, "a.pdf", {"width": 1e6}, "width must"),
        (stack, "old.pdf", {"overwrite": True}, "Choose one time"),
        (go.Figure(go.Pie(values=[1])), "a.pdf", {}, "cannot be printed"),
    ]:
        with pytest.raises(polynya.InputError, match=words):
            polynya.plot(thing, tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "kept"
