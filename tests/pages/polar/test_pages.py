"""The pages A day and The decades, run as Streamlit runs them, with and without files."""

import re

import numpy as np
import pytest
import rasterio
import xarray as xr
from support.ice_days import write_binary
from support.ice_years import aggregate, as_ice
from support.pages import button, settled, tables

from polynya import InputError
from polynya.core.ice.data.local import downloads
from polynya.core.ice.day import Day
from polynya.core.ice.diagnostics.trends import standing
from polynya.core.ice.filling import fill_day
from polynya.core.ice.record import stored_record
from polynya.core.ice.simulated import simulated_day
from polynya.core.ice.survey import compute_record
from polynya.core.models.registry import ICE_MODELS
from polynya.pages.polar import exports, fetching, layers
from polynya.pages.polar.headlines import headlines
from polynya.pages.polar.source import Chosen

SMALL = {"year": "2012", "region": "east-siberian", "refits": "0"}


def text(app):
    kinds = ("caption", "info", "warning", "error", "success")
    return " ".join([*(element.value for kind in kinds for element in app.get(kind)), tables(app)]).replace(
        "\\", ""
    )


def first_cell(app, row):
    return re.search(rf'data-row="{row}">.*?<td>([\d.]+)<', tables(app))[1]


def test_without_files_the_ice_is_undated_and_every_panel_works(page):
    app = page(
        "arctic", year="2012", region="archipelago", refits="0", layers="probability labels simulations"
    )
    stored = stored_record("sea-ice").table.query("year == 2012 and region == 'archipelago'")
    assert first_cell(app, "2012, stored") == f"{stored.area.item():.3f}"
    assert [b.label for b in app.button if "Download" in b.label] == ["Download 1 September 2012"]
    assert "GLOBE" in text(app)
    settled(button(app, "Day after").click().run())
    assert "Simulated, filled" in text(app) and "stored" not in text(app) and "As published" not in text(app)
    panels = {
        "filling": "Harmonic",
        "histogram": "Beta laws",
        "check": "simulations come from",
        "download": "follows CF",
    }
    for panel, words in panels.items():
        app.button_group(key="arctic show").set_value(panel)
        assert words in text(settled(app))
        assert not app.error


def test_with_files_the_numbers_are_the_records_and_follow_the_year(page, archive):
    app = page("arctic", **SMALL, show="histogram")
    rows = compute_record(years=(2010, 2012), regions=["east-siberian"], refits=0).table.set_index("year")
    for year in (2012, 2010):
        settled(app.slider(key="arctic year").set_value(year).run())
        assert first_cell(app, "em") == f"{rows.beta[year]:.3f}"
        assert first_cell(app, "Gaps filled") == f"{rows.area[year]:.3f}"
        assert rows.guide[year] in text(app) and "imulated" not in text(app)
    assert "2010" in app.query_params["year"]
    assert "3 years have a file for 1 September" in text(app)


def test_days_step_across_new_year_and_keep_their_product(page, archive):
    for date in ("2011-12-31", "2012-01-01", "2012-08-31", "2012-09-01"):
        write_binary(archive[2012].parent, date, lost=np.s_[:0, :0])
    app = page("arctic", year="2011", day="12-31", region="okhotsk")
    button(app, "Day after").click().run()
    assert (app.slider(key=app.slider[0].key).value, app.selectbox[0].value) == (2012, "01-01")
    assert "Days of 2012 with a file: 3" in text(app)
    app = page("arctic", year="2012", day="08-31", region="okhotsk")
    assert "NASA Team" in text(settled(button(app, "Day after").click().run()))


def test_the_potts_fit_never_recommends_a_likelihood_that_it_warns_of(page, real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data))
    shown = text(page("arctic", year="1995", region="barents", show="histogram", refits="0"))
    assert 'data-warning="map"' in shown and "Trust the likelihood" not in shown and "polynya." not in shown


def test_no_layer_is_dropped_unasked(page):
    app = page("arctic", region="okhotsk", layers="observed mean deviation")
    assert app.multiselect[0].value == ["mean", "deviation"] and app.multiselect[0].max_selections == 2
    app.button_group(key="ice layer").set_value("probability").run()
    assert "probability mean deviation" in app.query_params["layers"]
    settled(app)


def test_a_damaged_file_and_an_empty_box_get_messages(page, archive):
    assert "No ice was observed" in text(page("arctic", year="2012", region="box", box="0-20-0-20"))
    archive[2012].write_bytes(b"not a day")
    assert archive[2012].name in text(page("arctic", **SMALL))


def test_the_whole_of_a_day_with_a_lake_is_not_outlined_as_a_region():
    inside = np.ones((20, 20), bool)
    inside[5:10, 5:10], inside[7, 7] = False, True
    day = Day.of(as_ice(np.ones((1, 20, 20)), inside=inside)[0])
    for cells, outlined in ((day.region("whole"), False), (day.box(np.s_[:10, :]), True)):
        scene = layers.Scene(Chosen("key", "A day", day), cells, ICE_MODELS["sea-ice"])
        assert (scene.outlines(None).region is not None) == outlined


def test_a_provisional_day_can_be_renewed_and_a_damaged_download_is_offered_again(page):
    (folder := downloads()).mkdir(parents=True)
    path = aggregate(folder, "2001-06-01", "2001-06-01").rename(
        folder / "sic_psn25_20010601_am2_icdr_v04r00.nc"
    )
    app = page("arctic", year="2001", day="06-01", region="okhotsk", show="texture")
    assert "could not be reached" in text(
        settled(button(app, "Look for the final file of this day").click().run())
    )
    assert "1 June 2001, provisional" in text(app)
    path.write_bytes(b"rot")
    assert "is damaged" in text(app.run()) and button(app, "Download 1 June 2001")
    settled(app)


def test_an_upload_replaces_the_day_until_it_is_removed(page, made_up_files):
    app = page("arctic", region="okhotsk")
    app.file_uploader[0].set_value(("heights.csv", b"1.5,2.5,7\n4,9,6\n8,2,3\n", "text/csv"))
    assert "does not hold sea-ice" in text(settled(app))
    app.file_uploader[0].set_value(("mine.nc", made_up_files[2010].read_bytes(), "application/x-netcdf"))
    assert "mine.nc, 2010-09-01" in text(settled(app)) and "imulated" not in text(app)
    app.file_uploader[0].set_value(None)
    assert "mine.nc" not in text(settled(app))


def test_a_classroom_neither_uploads_nor_downloads_nor_recomputes(page, monkeypatch):
    monkeypatch.setenv("POLYNYA_CLASSROOM", "1")
    for app in (
        page("arctic", region="okhotsk"),
        page("record", show="recompute"),
        page("record", show="compare"),
        page("year", hemisphere="south", show="days"),
    ):
        assert {b.label for b in app.button} <= {"Day before", "Day after"}
        assert not app.get("file_uploader")
        assert app.info


@pytest.mark.parametrize("model", ["sea-ice", "sea-ice-paper"])
def test_the_record_shows_stored_results_without_files(page, model):
    shown = text(page("record", model=model, region="nowhere"))
    assert "Lowest in 2012" in shown and "1981–2010 mean" in shown
    shown = text(page("record", model=model, likelihood="True"))
    assert "Stored results" in shown and "correlation with the area is −0.9" in shown


def test_every_stored_region_has_findings():
    for _, rows in stored_record("sea-ice").table.groupby("region"):
        for amount in ("area", "extent"):
            assert not re.search(r"\bnan|\binf", str(headlines(standing(rows, amount), amount)))


def test_the_animation_leaves_out_a_damaged_year(page, archive):
    archive[2011].write_bytes(b"not a day")
    assert "2011 is left out" in text(page("record", show="play"))


def test_the_numbers_of_simulated_ice_say_so_on_the_screen_and_in_the_table(page, monkeypatch):
    tables_made = []
    monkeypatch.setattr(exports, "csv_bytes", lambda table: tables_made.append(table) or b"")
    app = page("arctic", year="2012", region="beaufort", show="download")
    assert "All below is of **simulated ice**, Beaufort" in text(app)
    areas = tables_made[-1].query("quantity == 'area_million_km2'").set_index("source")["estimate"]
    assert [source[:10] for source in areas.index] == ["2012-09-01", "Simulated "]
    assert f"{areas.iloc[0]:.3f}" == first_cell(app, "2012, stored")
    # Every table on the way had a row for each fit, finished or not.
    fitting = [table for table in tables_made if "beta" in set(table["quantity"])]
    assert all(len(table.query("quantity == 'beta'")) == 2 for table in fitting)
    assert all(table.query("estimate.isna()")["status"].eq("still being fitted").all() for table in fitting)
    assert set(tables_made[-1]["status"]) == {"done"}


def test_a_download_of_the_papers_days_that_fails_in_part_says_so_and_stays_on_offer(
    page, archive, monkeypatch
):
    lack = InputError("The server does not have it.")
    fetched = {day: archive.get(day.year, lack) for day in fetching.PAPER_DAYS}
    monkeypatch.setattr(fetching, "fetch_days", lambda *given, paper_first: fetched)
    app = settled(button(page("record", show="compare"), "Download the paper's 45 days").click().run())
    assert "42 of the 45 days could not be fetched. The server does not have it." in text(app)
    assert "1 September, 2010–2012" in text(app) and button(app, "Try again")


def test_the_download_opens_in_xarray_and_gdal(tmp_path):
    day, path = Day.of(simulated_day()), tmp_path / "day.nc"
    filling, cells = fill_day(day), day.box(np.s_[194:274, 114:194])
    path.write_bytes(exports.netcdf_file(filling, cells, {"region": "A box"}))
    with xr.open_dataset(path) as dataset:
        area = float((dataset.filled * dataset.cell_area_km2 * dataset.in_region).sum()) / 1e6
        assert area == pytest.approx(filling.amounts(cells)[0, 0], rel=1e-3)
        assert (dataset.attrs["guide"], dataset.sizes["simulation"]) == (filling.guide, 8)
        assert "Simulated" in dataset.attrs["input_file"] and "time" not in dataset.coords
    for layer in ("filled", "ice_probability"):
        with rasterio.open(f"netcdf:{path}:{layer}") as image:
            assert image.index(-12_500, 12_500) == (39, 39)  # the cell that touches the pole
