"""Your data without a browser."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from support.pages import button, filling, settled, show, tables

import polynya
from polynya.core.base.doubts import doubts_in
from polynya.core.estimators.inputs import cell_shape_warning
from polynya.core.grid.masks import PATTERNS, gap_mask
from polynya.core.io.arrays import canonical
from polynya.core.io.read import read_field
from polynya.core.models.registry import MODELS
from polynya.core.plots import maps
from polynya.core.teaching.example_files import READING, example
from polynya.pages.own.wording import worded


def field(seed=0, shape=(16, 20)):
    values = 9 + 10 * gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    values[..., 3:8, 2 + seed : 8 + seed] = np.nan
    return values


def csv(name, values):
    return name, "\n".join(",".join(map(str, row)) for row in values).encode(), "text/csv"


def box(app, label):
    return next(box for box in app.selectbox if box.label == label)


def title(app):
    return next(text.value for text in app.markdown if "cells" in text.value).replace("\\", "")


def test_a_named_model_has_intervals_and_is_not_forced_on_the_next_file(page):
    app = page("your_data")
    settled(app.file_uploader[0].set_value([csv("first.csv", field())]).run())
    box(app, "Model").set_value("matern").run()
    settled(box(app, "Method").set_value("map").run())
    low, high = polynya.fit(field(), "matern", "map", 1).intervals().loc["mean", ["low", "high"]]
    assert f"{low:.3f} to {high:.3f}" in tables(app)
    settled(app.file_uploader[0].set_value([csv("second.csv", field(1))]).run())
    assert box(app, "Model").value == "adaptive" and "second.csv" in title(app)
    assert "first.csv" in title(app.button("choose 1").click().run()) and box(app, "Model").value == "matern"


def test_a_file_for_each_date_is_one_stack_and_a_bad_one_is_left_out(page):
    app, days = page("your_data"), [field(seed) for seed in range(3)]
    days[1][:] = np.nan
    files = [csv(f"sst-2020-01-0{day + 1}.csv", days[day]) for day in (2, 0, 1)]
    settled(app.file_uploader[0].set_value([("broken.nc", b"CDF\x01 nothing", ""), *files]).run())
    assert "3 dates" in title(app) and "broken" in app.warning[0].value and len(filling(app).stack) == 1
    app.select_slider[0].set_value(1).run()
    assert "Fill all dates" in app.info[0].value and "2020-01-02" in title(app)
    settled(button(app, "Fill all dates").click().run())
    assert [record["missing"] for record in filling(app).records] == [30, 320, 30]
    for view in ("Simulations", "Play", "Series", "Take it away"):
        show(app, view)
    assert "polynya fill sst-2020-01-01.csv sst-2020-01-02.csv" in app.code[1].value


def test_a_model_with_layers_takes_the_dates_in_runs(page):
    app = page("your_data")
    days = [csv(f"sst-2020-01-0{day + 1}.csv", field(day)) for day in range(5)]
    app.file_uploader[0].set_value(days).run()
    settled(box(app, "Model").set_value("drift").run())
    records, jobs = filling(app).records, app.session_state["jobs"]
    assert records[0]["estimate"] == records[3]["estimate"] != records[4]["estimate"]
    assert jobs["own fit"].result.fit.field.values.shape == (4, 16, 20) and "95% intervals" in tables(app)
    for view in ("Take it away", "Test the filling"):
        show(app, view)


def test_a_named_model_is_checked_and_which_model_compares_those_that_suit(page, offered):
    app = page("your_data")
    app.file_uploader[0].set_value([csv("counts.csv", np.round(np.exp(field(shape=(24, 24)) - 9)))]).run()
    settled(box(app, "Model").set_value("matern").run())
    assert any("unlike simulations" in part.value for part in app.warning)
    assert xr.load_dataset(io.BytesIO(offered["counts-posterior.nc"]()), engine="scipy")["rho"].size == 1000
    show(app, "Which model?")
    settled(button(app, "Compare").click().run())
    table = app.session_state["jobs"]["own comparison"].result
    assert MODELS["cox"]._display.title in table.index and not table.index.str.contains("logarithm").any()


def test_a_level_and_a_region_are_chosen_and_a_bad_region_loses_nothing(page):
    coords = {
        "depth": ("depth", [0.0, 10], {"units": "m"}),
        "lat": ("lat", np.arange(16.0), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(20.0), {"units": "degrees_east"}),
    }
    ocean = xr.DataArray([field(), field() + 100], coords, tuple(coords), "salt")
    app = page("your_data")
    app.file_uploader[0].set_value([("ocean.nc", bytes(ocean.to_netcdf(engine="scipy")), "")]).run()
    box(app, "Depth").set_value("10").run()
    region = next(text for text in app.text_input if text.label.startswith("West"))
    settled(region.set_value("-1, -1, 11.5, 20").run())
    assert "16 × 12 cells" in title(app) and filling(app).records[0]["estimate"]["mean"] > 100
    next(text for text in app.text_input if text.label.startswith("West")).set_value("north").run()
    assert "four numbers" in app.error[0].value and "16 × 12 cells" in title(app)


def test_warnings_name_only_the_page_s_controls():
    coded = canonical(np.where(np.eye(16, 20), -9999, field()))
    oblong = coded.assign_coords(
        y=("y", 5.0 * np.arange(16), {"units": "m"}), x=("x", np.arange(20.0), {"units": "m"})
    )
    (codes,), (shape,) = doubts_in(coded.attrs), cell_shape_warning(oblong)
    assert worded(codes).count("“If the file is misread”") == 1 and "-9999" in worded(codes)
    assert worded(shape).endswith("along one axis. The Automatic model allows for it.")


@pytest.mark.parametrize("step", [1, -1])
def test_a_pick_on_a_map_finds_its_cells_whichever_way_the_rows_run(step):
    data = read_field(example(), **READING)[::step]
    rows, columns = maps.picked_cells(data, {"x": [0.205, 0.295], "y": [1.499, 1.001]})
    assert maps.place_name(data, (rows, columns)) == "latitude 1° to 1.5°, longitude 0.2° to 0.3°"
    assert data[maps.upright(data)]["y"][0] == 2


def test_ready_made_test_gaps_fall_on_observed_cells_alone():
    seen = read_field(example(), **READING).notnull().to_numpy()
    for pattern in PATTERNS:
        gaps = gap_mask(pattern, seen.shape, np.random.default_rng(0), 0.1, among=seen)
        assert not gaps[~seen].any() and gaps.sum() == round(0.1 * seen.sum())


def test_an_upload_has_a_card_whose_text_stays_text(page):
    rows = [f"{x},{y},{value}" for (y, x), value in np.ndenumerate(field())]
    table = "\n".join(["lon,lat,<b>heat</b> (K)", *rows]).encode()
    app = settled(page("your_data").file_uploader[0].set_value([("heat.csv", table, "text/csv")]).run())
    (card,) = [html.proto.body for html in app.get("html") if "<dl" in html.proto.body]
    for words in ("&lt;b&gt;heat", "290 cells", "30 cells: empty in the file", "15°N 19°E"):
        assert words in card


def test_a_doubt_of_the_reading_is_told_once_with_the_control_that_settles_it(page):
    coded = csv("coded.csv", np.where(np.eye(16, 20), -9999, field()))
    app = settled(page("your_data").file_uploader[0].set_value([coded]).run())
    (told,) = [text.value for text in (*app.warning, *app.caption) if "9999" in text.value]
    assert "Every value is real" in told and "nodata" not in told
    assert "41 missing" in title(app) and "25 missing" in title(app.checkbox[0].check().run())


def test_a_workbook_opens_on_its_first_readable_sheet_and_its_sites_can_be_chosen(page):
    sites = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=["lon", "lat", "zinc"])
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        pd.DataFrame(["Survey of 2020"]).to_excel(book, sheet_name="Cover", header=False, index=False)
        crew = pd.DataFrame({"age": [30, 47, 25] * 9, "trips": [4, 1, 9] * 9})
        crew.to_excel(book, sheet_name="Crew", index=False)
        pd.DataFrame(field()).to_excel(book, sheet_name="Grid", header=False, index=False)
        sites.to_excel(book, sheet_name="Sites", index=False)
    app = settled(page("your_data").file_uploader[0].set_value([("book.xlsx", file.getvalue(), "")]).run())
    assert box(app, "Sheet").value == "Grid" and "16 × 20 cells" in title(app) and not app.error
    assert "with a station" in title(settled(box(app, "Sheet").set_value("Sites").run())) and not app.error
    refusal = box(app, "Sheet").set_value("Crew").run().error[0].value
    assert "Choose the Sheet" in refusal and "=" not in refusal and "with a station" in title(app)


def test_cells_that_no_date_observes_have_no_mean_until_they_are_called_land_or_cloud(page):
    app, days = page("your_data"), [field(seed) for seed in range(2)]
    days[0][7:9, 9:11] = days[1][7:9, 9:11] = np.nan
    app.file_uploader[0].set_value([csv(f"2020-01-0{k + 1}.csv", days[k]) for k in range(2)]).run()
    button(app, "Fill all dates").click().run()
    show(app, "Series")
    assert "land or gaps" in app.info[0].value and "mask=" not in app.info[0].value.replace("\\", "")
    settled(button(app, "Land: leave out").click().run())
    assert not app.info and box(app, "Mask").value == "Cells observed at some date"
    np.testing.assert_array_equal(~filling(app).stack.inside, np.isnan(days).all(0))
    box(app, "Mask").set_value("Automatic").run()
    assert filling(settled(button(app, "Cloud: fill").click().run())).stack.inside.all() and not app.info
