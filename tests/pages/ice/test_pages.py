"""Both pages, run as Streamlit runs them, with and without files."""

import datetime
import re

import pytest
import rasterio
import xarray as xr
from streamlit.testing.v1 import AppTest

import polynya
from polynya.core.base.files import ROOT
from polynya.core.ice.day import Day, fill_ice, region_window
from polynya.core.ice.record import stored_record
from polynya.core.ice.simulated import simulated_day
from polynya.pages.ice.panels import netcdf_file

SMALL = {"year": "2012", "region": "archipelago", "refits": "0"}


def script(path):
    import runpy

    from polynya.pages.runtime import shell

    shell._running.inside = True
    shell.catch_up(path)
    runpy.run_path(path)


def settle(app):
    """Run until a run starts no more work."""
    while True:
        app.run()
        assert not app.exception
        jobs = app.session_state["jobs"].values() if "jobs" in app.session_state else []
        if all(job.done for job in jobs):
            return app.run()
        assert all(job.finished.wait(120) for job in jobs)


def visit(page, **address):
    app = AppTest.from_function(script, args=(str(ROOT / "pages" / f"{page}.py"),), default_timeout=120)
    app.query_params.update(address)
    return settle(app)


def text(app):
    kinds = ("caption", "info", "warning", "error", "success")
    words = [element.value for kind in kinds for element in app.get(kind)]
    return " ".join([*words, *(element.proto.body for element in app.get("html"))]).replace("\\", "")


def beta(app):
    return re.search(r'data-row="em">.*?<td>([\d.]+)<', text(app))[1]


def test_without_files_the_map_is_simulated_and_every_panel_works():
    app = visit("arctic", **SMALL, layers="probability labels simulations")
    assert "Simulated ice and coasts" in text(app)
    assert re.search(r"held the truth in \*\*\d+ of \d+", text(app))
    assert [button.label for button in app.button] == ["Download the paper's 45 days"]
    for panel, words in {"filling": "Harmonic", "check": "40 draws", "download": "follows CF"}.items():
        app.button_group(key="arctic show").set_value(panel)
        assert words in text(settle(app))
        assert not app.error


def test_with_files_the_numbers_are_the_engines_and_follow_the_year(archive):
    app = visit("arctic", **SMALL)
    for year in (2012, 2010):
        app.slider(key="arctic year").set_value(year)
        part = polynya.read(archive[year])[region_window("archipelago", "north")]
        assert beta(settle(app)) == f"{polynya.fit(part, 'sea-ice', seed=1).estimate['beta']:.3f}"
        assert "Simulated" not in text(app)
    assert "2010" in app.query_params["year"]


def test_a_damaged_file_and_an_empty_box_get_messages(archive):
    assert "No ice was observed" in text(visit("arctic", year="2012", region="box", box="0-20-0-20"))
    archive[2012].write_bytes(b"not a day")
    assert archive[2012].name in text(visit("arctic", **SMALL))


def test_an_upload_replaces_the_day_unless_it_is_not_ice(made_up_files):
    app = visit("arctic", **SMALL)
    app.file_uploader[0].set_value(("heights.csv", b"1.5,2.5,7\n4,9,6\n8,2,3\n", "text/csv"))
    assert "does not hold sea-ice" in text(settle(app))
    app.file_uploader[0].set_value(("mine.nc", made_up_files[2010].read_bytes(), "application/x-netcdf"))
    assert "mine.nc, 2010-09-01" in text(settle(app))
    assert "Simulated" not in text(app)


def test_a_classroom_neither_uploads_nor_downloads_nor_recomputes(monkeypatch):
    monkeypatch.setenv("POLYNYA_CLASSROOM", "1")
    for app in (visit("arctic", **SMALL), visit("record", show="recompute"), visit("record", show="compare")):
        assert not app.button
        assert not app.get("file_uploader")
        assert app.info


@pytest.mark.parametrize("model", ["sea-ice", "sea-ice-paper"])
def test_the_record_shows_stored_results_without_files(model):
    shown = text(visit("record", model=model, region="nowhere"))
    assert stored_record(model).header["weights"] in shown
    assert "Million km² a decade" in shown


def test_the_animation_leaves_out_a_damaged_year(archive):
    archive[2011].write_bytes(b"not a day")
    shown = text(visit("record", show="play"))
    assert "2011 is left out" in shown
    assert "Simulated" not in shown


def test_the_download_opens_in_xarray_and_gdal(tmp_path):
    part = Day.of(simulated_day(datetime.date(2012, 9, 1))).region(region_window("central", "north"))
    fit = polynya.fit(part.data, "sea-ice", seed=1)
    filled, path = fill_ice(fit, part.areas, 1), tmp_path / "day.nc"
    path.write_bytes(netcdf_file(part, fit, filled, []))
    with xr.open_dataset(path) as dataset:
        assert float((dataset.filled * dataset.cell_area_km2).sum()) / 1e6 == pytest.approx(
            filled.amounts[0, 0]
        )
        assert (dataset.attrs["weights"], dataset.sizes["simulation"]) == (fit.weights_id, 8)
        assert "Simulated" in dataset.attrs["input_file"]
    with rasterio.open(f"netcdf:{path}:filled") as image:
        assert image.index(-12_500, 12_500) == (39, 39)  # the cell that touches the pole
