"""Your data in Chromium, tried as a new user would."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect
from scipy.ndimage import gaussian_filter
from support.navigation import go_to
from support.scripts import assert_reproduces

import polynya

WITHOUT_MAPS = "your_data?view=Take+it+away"  # which cost a browser most of its work


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def field(seed=0):
    values = 500 + 10 * gaussian_filter(np.random.default_rng(seed).normal(size=(15, 20)), 2)
    values[3:7, 2 + seed : 6 + seed] = np.nan
    return values


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def day(number):
    return {f"2020-01-0{number}.npy": npy(field(number))}


def upload(page, files):
    """They are saved in the current folder too, for the scripts."""
    for name, content in files.items():
        if "<" not in name:
            Path(name).write_bytes(content)
    at_rest(page)
    page.locator("input[type=file][multiple]").set_input_files(
        [{"name": name, "mimeType": "text/plain", "buffer": content} for name, content in files.items()]
    )


def at_rest(page):
    expect(page.get_by_text("What was chosen").or_(page.get_by_text("The same in"))).not_to_have_count(0)
    expect(page.locator("[data-test-script-state=notRunning]")).to_be_attached()


def says(page, text):
    expect(page.get_by_test_id("stMain").get_by_text(text).first).to_be_visible()


def view(page, name):
    page.get_by_test_id("stMain").get_by_text(name, exact=True).first.click()


def press(page, name):
    page.get_by_role("button", name=name).last.click()


def listed(page):
    return page.locator("[class*=st-key-choose] p").locator("visible=true")


def download(page):
    with page.expect_download() as started:
        press(page, "NetCDF")
    return started.value


def filled(page):
    return polynya.read(download(page).path(), "filled").to_numpy()


def reproduced(page, **options):
    content = download(page).path().read_bytes()
    expect(code := page.locator("pre code")).to_have_count(2)
    return assert_reproduces(content, *code.all_text_contents(), **options)["result"]


def test_the_maps_lead_with_their_uncertainty_and_their_colours_explained(open_page):
    page = open_page("your_data")
    for title in ("Observed", "Filled", "Uncertainty"):
        expect(page.locator(".annotation-text", has_text=title)).to_be_in_viewport()
    for text in ("Grey: a gap", "Sand: outside"):
        expect(page.get_by_text(text)).to_be_in_viewport()
    table, last_map = page.locator(".polynya-table"), page.locator(".polynya-chart").last
    expect(last_map).to_be_in_viewport(ratio=1)
    assert table.bounding_box()["y"] > last_map.bounding_box()["y"]
    assert all(re.match("[A-Z][a-z]+", heading) for heading in table.locator("thead th").all_inner_texts())


def test_an_upload_stays_private_and_outlasts_files_that_are_broken_or_empty(open_page):
    page, name = open_page("your_data"), "![x](y) <b>:smile: www.example.org.npy"
    upload(page, {name: npy(field())})
    mean = page.locator("tr[data-row=Automatic] td").first
    expect(mean).to_have_text(re.compile(r"^(499|500)"))
    title = page.get_by_test_id("stMain").locator("p", has_text="15 × 20 cells")
    for text in (title, listed(page)):
        assert text.inner_text().replace("\u2060", "").startswith(name)
        assert text.locator("a, img, b").count() == 0

    for other in ("Study", "Your data"):
        go_to(page, other)
    expect(title).to_be_visible()

    upload(page, {"broken.nc": b"\x89HDF\r\n\x1a\n" + bytes(200)})
    says(page, "the field that was open before")
    upload(page, {"empty.npy": npy(np.full((15, 20), np.nan))})
    says(page, "No cell of empty.npy has a value")
    expect(mean).to_have_text(re.compile(r"^(499|500)"))
    press(page, "Close this file")
    expect(listed(page)).to_have_count(2)
    view(page, "Take it away")
    values = filled(page)
    assert np.isfinite(values).all()
    np.testing.assert_array_equal(values[7:], field()[7:])
    view(page, "Test the filling")
    expect(page.get_by_text("Its 95% intervals held")).to_be_in_viewport()
    expect(page.locator(".annotation-text", has_text="filled − true")).to_have_count(2)
    for part in ("stSidebar", "stMain"):
        assert not re.search("(?i)filler|guides|cell and like", page.get_by_test_id(part).text_content())

    stranger = open_page(f"{WITHOUT_MAPS}&files=1")
    says(stranger, "A simulated example")
    expect(listed(stranger)).to_have_count(0)


def test_after_a_reload_a_seventh_date_joins_the_six_and_a_corrected_one_replaces_only_its_own(open_page):
    page = open_page(WITHOUT_MAPS)
    upload(page, {name: content for number in range(1, 7) for name, content in day(number).items()})
    press(page, "Fill all dates")
    says(page, "The file holds all 6 dates")
    page.reload()
    expect(listed(page)).to_have_text(["2020-01-01.npy to 2020-01-06.npy"])
    upload(page, day(7))
    says(page, "joined the stack, which now has 7 dates")
    says(page, "The file holds all 7 dates")

    upload(page, {"2020-01-03.npy": npy(field(3) + 1)})
    says(page, "replaced the earlier 2020-01-03.npy")
    expect(listed(page)).to_have_text(["2020-01-01.npy to 2020-01-07.npy", "2020-01-03.npy"])
    at_rest(page)
    corners = [field(number)[0, 0] + (number == 3) for number in range(1, 8)]
    np.testing.assert_array_equal(filled(page)[:, 0, 0], corners)

    page.get_by_text("Its 7 files").click()
    press(page, "Close 2020-01-05.npy")
    says(page, "6 dates")
    for left in (1, 0):
        page.get_by_role("button", name="Close", exact=True).first.click()
        expect(listed(page)).to_have_count(left)
    says(page, "A simulated example")


def test_each_tab_keeps_its_own_file_and_lists_both(open_page):
    first = open_page(WITHOUT_MAPS)
    upload(first, {"first.npy": npy(field())})
    says(first, "15 × 20 cells")
    second = first.context.new_page()
    second.goto(first.url)
    upload(second, {"second.npy": npy(field()[:12])})
    says(second, "first.npy is still open")
    first.reload()
    says(first, "15 × 20 cells")
    expect(listed(first)).to_have_text(["first.npy", "second.npy"])
    second.get_by_role("button", name="Close", exact=True).first.click()
    expect(listed(second)).to_have_text(["second.npy"])
    view(first, "Filling")
    says(first, "no longer open")


def test_the_code_shown_fills_the_date_in_view_and_no_other(open_page):
    page, days = open_page(WITHOUT_MAPS), pd.date_range("2021-03-01", periods=3)
    newest_first = xr.DataArray([field(k) for k in range(3)], {"time": days}, ("time", "y", "x"), "sst")[::-1]
    upload(page, {"sst.nc": bytes(newest_first.to_netcdf(engine="scipy"))})
    says(page, "sst-2021-03-01-filled.nc")
    assert reproduced(page, validating=True)["filled"][0, 0] == field(0)[0, 0]

    upload(page, day(2) | day(1))
    says(page, "2020-01-01-filled.nc")
    page.get_by_role("slider").press("ArrowRight")
    says(page, "2020-01-02-filled.nc")
    assert reproduced(page)["filled"][0, 0] == field(2)[0, 0]


def test_a_further_date_inherits_the_settings_and_a_series_follows_a_click_through_a_reload(open_page):
    page = open_page("your_data")
    upload(page, day(1))
    page.get_by_text("If the file is misread").click()
    page.get_by_label("Values that mean missing").fill(repr(float(field(1)[0, 0])))
    page.keyboard.press("Enter")
    says(page, "17 missing")
    upload(page, day(2))
    says(page, "2 dates · 17 missing")
    press(page, "Fill all dates")
    says(page, "2 times inform each other")
    view(page, "Series")
    says(page, "The cell at")
    expect(page.locator("[data-stale=true]")).to_have_count(0)

    def at(row, column):
        area = page.locator("[aria-label*='Click a cell'] .nsewdrag").bounding_box()
        return area["x"] + (column + 0.5) / 20 * area["width"], area["y"] + (row + 0.5) / 15 * area["height"]

    page.mouse.move(*at(8, 6))
    expect(page.locator(".hovertext")).to_contain_text("row 8, column 6")
    page.mouse.click(*at(8, 6))
    says(page, "The cell at row 8, column 6")
    page.reload()
    says(page, "The cell at row 8, column 6")
    page.mouse.move(*at(2, 3))
    page.mouse.down()
    page.mouse.move(*at(11, 14), steps=4)
    page.mouse.up()
    says(page, "The mean over row 2 to 11, column 3 to 14")
