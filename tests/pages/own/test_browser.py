"""Your data in Chromium, tried as a new user would."""

import io
import re

import numpy as np
from playwright.sync_api import expect
from scipy.ndimage import gaussian_filter
from support.navigation import go_to

import polynya


def upload(page, files):
    page.locator("input[type=file][multiple]").set_input_files(
        [{"name": name, "mimeType": "text/plain", "buffer": content} for name, content in files.items()]
    )


def field(seed=0):
    values = 500 + 10 * gaussian_filter(np.random.default_rng(seed).normal(size=(30, 40)), 2)
    values[5:12, 5 + 3 * seed : 12 + 3 * seed] = np.nan
    return values


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def view(page, name):
    page.get_by_test_id("stMain").get_by_text(name, exact=True).first.click()


def downloaded(page):
    view(page, "Take it away")
    with page.expect_download() as download:
        page.get_by_role("button", name="NetCDF").click()
    return polynya.read(download.value.path(), "filled").to_numpy()


def test_an_upload_is_filled_stays_private_and_outlasts_a_bad_one(open_page):
    page, name = open_page("your_data"), "![x](y) <b>:smile: www.example.org.npy"
    upload(page, {name: npy(field())})
    mean = page.locator("tr[data-row=Automatic] td").first
    expect(mean).to_have_text(re.compile(r"^(499|500)"))
    title = page.get_by_test_id("stMain").locator("p", has_text="30 × 40 cells")
    assert title.inner_text().replace("\u2060", "").startswith(name)
    assert title.locator("a, img, b").count() == 0

    for other in ("Study", "Your data"):
        go_to(page, other)
        page.get_by_test_id("stMain").get_by_role("radio").last.click()
    expect(page.get_by_text("The same in Python")).to_be_visible()
    expect(title).to_be_visible()
    view(page, "Filling")

    page.reload()
    upload(page, {"broken.nc": b"\x89HDF\r\n\x1a\n" + bytes(200)})
    expect(page.get_by_text("the field that was open before")).to_be_visible()
    expect(mean).to_have_text(re.compile(r"^(499|500)"))
    filled = downloaded(page)
    assert np.isfinite(filled).all()
    np.testing.assert_array_equal(filled[15:], field()[15:])
    view(page, "Test the filling")
    expect(page.get_by_text("Its 95% intervals held")).to_be_in_viewport()
    expect(page.locator(".annotation-text", has_text="filled − true")).to_have_count(2)
    expect(open_page("your_data").get_by_text("A simulated example", exact=True)).to_be_visible()


def test_dates_dropped_one_by_one_make_a_stack_with_series_and_removing_them_closes_it(open_page):
    page = open_page("your_data")
    upload(page, {"2019-12-31.npy": npy(field()[:20])})  # on another grid, so it never joins
    expect(page.get_by_text("20 × 40 cells")).to_be_visible()
    upload(page, {"2020-01-01.npy": npy(field())})
    expect(page.get_by_text("30 × 40 cells")).to_be_visible()
    page.get_by_text("If the file is misread").click()
    page.get_by_label("Values that mean missing").fill(repr(float(field()[0, 0])))
    page.keyboard.press("Enter")
    expect(page.get_by_text("50 missing")).to_be_visible()
    upload(page, {"2020-01-02.npy": npy(field(1))})
    expect(page.get_by_text("2 dates · 50 missing")).to_be_visible()  # the setting is inherited
    page.get_by_role("button", name="Fill all dates").last.click()
    expect(page.get_by_text("2 times inform each other")).to_be_attached()
    view(page, "Series")
    expect(page.get_by_text("The cell at")).to_be_visible()
    expect(page.locator("[data-stale=true]")).to_have_count(0)
    area = page.locator("[aria-label*='Click a cell'] .nsewdrag").bounding_box()

    def at(row, column):
        return area["x"] + (column + 0.5) / 40 * area["width"], area["y"] + (row + 0.5) / 30 * area["height"]

    page.mouse.move(*at(8, 6))
    expect(page.locator(".hovertext")).to_contain_text("row 8, column 6")
    page.mouse.click(*at(8, 6))
    expect(page.get_by_text("The cell at row 8, column 6")).to_be_visible()
    page.mouse.move(*at(2, 3))
    page.mouse.down()
    page.mouse.move(*at(14, 20), steps=4)
    page.mouse.up()
    expect(page.get_by_text("The mean over row 2 to 14, column 3 to 20")).to_be_visible()
    assert downloaded(page).shape == (2, 30, 40)

    remove = page.get_by_test_id("stSidebar").get_by_role("button", name=re.compile("Remove"))
    for left in (2, 1, 0):
        remove.first.click()
        expect(remove).to_have_count(left)
    expect(page.get_by_text("A simulated example", exact=True)).to_be_visible()


def test_a_reload_keeps_the_filling_of_all_dates_and_the_chosen_cell(open_page):
    page = open_page("your_data")
    upload(page, {f"2020-01-0{day}.npy": npy(field(day)) for day in (1, 2)})
    page.get_by_role("button", name="Fill all dates").last.click()
    expect(page.get_by_text("2 times inform each other")).to_be_attached()
    view(page, "Series")
    expect(page.get_by_text("The cell at")).to_be_visible()
    expect(page.locator("[data-stale=true]")).to_have_count(0)
    area = page.locator("[aria-label*='Click a cell'] .nsewdrag").bounding_box()
    spot = area["x"] + 6.5 / 40 * area["width"], area["y"] + 8.5 / 30 * area["height"]
    page.mouse.move(*spot)
    expect(page.locator(".hovertext")).to_contain_text("row 8, column 6")
    page.mouse.click(*spot)
    expect(page.get_by_text("The cell at row 8, column 6")).to_be_visible()
    page.reload()
    expect(page.get_by_text("The cell at row 8, column 6")).to_be_visible()
    assert downloaded(page).shape == (2, 30, 40)
