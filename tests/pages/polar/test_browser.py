"""The sea-ice pages in Chromium. They start with no files, and download from a server on loopback."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect
from support.ice_index import write_index
from support.ice_years import aggregate
from support.navigation import go_to

from benchmarks.browser import server, visit

JUNE = ["2001-06-01", "2001-06-02", "2001-06-03"]
FIRSTS = ["2002-07-01", "2003-07-01", "2004-07-01", "2005-07-01"]
POINT_ON_LINE = """(line) => {
  line.scrollIntoView({ block: "center" });
  const { x, y } = line.getPointAtLength(line.getTotalLength() / 3).matrixTransform(line.getScreenCTM());
  return [x, y];
}"""


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def address(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mirror")
    write_index(folder, pole="S")
    for day in JUNE + FIRSTS:
        path = aggregate(folder, day, day, delay=10 * (int(day[:4]) - 2001) + 20 * (day in FIRSTS))
        path.rename(folder / f"sic_psn25_{day.replace('-', '')}_F13_v06r00.nc")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=folder)) as mirror:
        threading.Thread(target=mirror.serve_forever, args=(0.01,), daemon=True).start()
        own = {"POLYNYA_MIRROR": f"http://127.0.0.1:{mirror.server_port}", "no_proxy": "127.0.0.1"}
        with server(POLYNYA_DATA="", **own) as (url, _):
            yield url
        mirror.shutdown()


@pytest.fixture(scope="module")
def tab(browser, address):
    return visit(browser, "about:blank")


@pytest.fixture
def open_page(tab, address):
    """One tab for all, whose cache is warm. Without its cookie it is a new visitor."""

    def open_anew(path):
        tab.goto("about:blank")
        tab.context.clear_cookies()
        tab.goto(f"{address}/{path}")
        return tab

    return open_anew


def press(page, name, role="button"):
    page.get_by_role(role, name=name).click()


def saved_as(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.suggested_filename


def test_the_stored_year_has_bands_and_outlasts_a_failed_download_and_its_days_open(open_page):
    page = open_page("year")
    legend, tiles = page.locator(".legendtext"), page.locator(".ice-findings")
    expect(legend).to_have_text(["Deciles", "Quartiles", "Median, 1981–2010, Sea Ice Index v4", "2016"])
    expect(tiles).to_contain_text(re.compile(r"7 September 2016. That is 2.\d\d below .* 3rd lowest of 47"))
    expect(tiles.get_by_text("sensor's own error")).to_be_in_viewport()

    press(page, "More years")
    press(page, re.compile(r"Download \d{4}"))
    page.keyboard.press("Escape")
    expect(page.get_by_text("could not be fetched")).to_be_visible()
    expect(legend.last).to_have_text("2016")

    page.mouse.move(*(point := page.locator(".scatterlayer .js-line").last.evaluate(POINT_ON_LINE)))
    page.wait_for_selector(".hovertext")
    page.mouse.click(*point)
    picture = page.get_by_role("figure", name="Polar map of the polynyas")
    expect(picture).to_contain_text(re.compile("Polynyas of .* 2016.*The ice is not shown"))
    expect(picture).to_contain_text("Never a polynya")
    rows = picture.evaluate("(plot) => plot.layout.yaxis.range")
    assert min(rows) < 25  # the Sea of Okhotsk's southern shore
    largest = page.get_by_role("button", name="The year's largest")
    date = re.search(r"largest: \w[\w ]+, \d+°N .* on (.*)", largest.inner_text())[1]
    largest.click()
    expect(picture).to_contain_text(f"Polynyas of {date}")


def test_the_pole_sea_and_date_carry_across_and_back_retraces_each_step(open_page):
    place = "hemisphere=north&region=barents&year=2016"
    page = open_page(f"year?{place}&day=03-15&amount=area")
    assert saved_as(page, "Table (CSV)") == "ice-barents-north-nasa-team.csv"
    go_to(page, "A day")
    page.wait_for_url(re.compile(f"arctic.{place}&day=03-15$"))
    press(page, "Day after")
    page.wait_for_url(re.compile("day=03-16"))
    go_to(page, "The decades")
    page.wait_for_url(re.compile(f"record.{place}&day=03-16$"))
    go_to(page, "A year")
    page.wait_for_url(re.compile(f"year.amount=area&{place}&day=03-16$"))
    expect(page.locator(".ice-findings")).to_contain_text("March 2016")
    page.go_back()
    expect(page.get_by_text("March, 1979–2016")).to_be_visible()
    for day in (16, 15):
        page.go_back()
        expect(page.get_by_text(f"There is no file for {day} March 2016")).to_be_visible()
    page.go_back()
    expect(page.locator(".ytitle")).to_have_text("Area (million km²)")
    assert "day=03-15" in page.url


def test_one_small_download_gives_every_year(open_page):
    page = open_page("year?hemisphere=south")
    expect(page.locator(".ice-findings")).to_contain_text("December 2016")  # of the stored months
    press(page, "Download the Sea Ice Index")
    expect(page.locator(".ice-findings")).to_contain_text("31 December 2016. That is 1.0")
    go_to(page, "The decades")
    expect(page.locator(".ice-findings")).to_contain_text("−0.50 million km² a decade")


def test_quick_downloads_show_their_days_with_a_fit_and_then_make_a_film(open_page):
    page = open_page("arctic?year=2001&day=06-01")
    for day in range(1, len(JUNE) + 1):
        if day > 1:
            press(page, "Day after")
        press(page, f"Download {day} June 2001")
        expect(page.get_by_role("figure", name=f"Polar map of {day} June 2001")).to_be_visible()
        expect(page.get_by_text("There is no file")).to_have_count(0)
    for words in (re.compile(r"Potts fit: clumping β = \d"), "Sensor's error"):
        expect(page.get_by_text(words)).to_be_in_viewport()
    press(page, re.compile("^Download$"), "radio")
    assert saved_as(page, "Estimates (CSV)") == "sea-ice_3_June_2001_Whole_domain.csv"

    page = open_page("year?show=days&product=record&year=2001&day=06-03")
    press(page, "Fill the 3 days")
    expect(page.locator("tr[data-row=Extent]")).to_be_visible()
    press(page, "Film", "radio")
    expect(page.get_by_role("figure", name="as an animation")).to_contain_text("1 Jun 2001")
    expect(page.locator("tr[data-row=Extent]")).to_have_count(0)
    expect(page.get_by_text("3 June")).to_have_count(0)


def test_a_few_cells_or_years_get_no_trend_and_a_failed_recompute_leaves_the_earlier_one(open_page):
    page = open_page("record?region=bering")
    expect(page.locator(".ice-findings")).to_contain_text("Hardly any ice")
    expect(page.locator(".ice-findings")).not_to_contain_text("%")
    page = open_page("record?show=recompute&day=07-01")
    page.get_by_role("combobox", name="Refits a year").click()
    page.get_by_role("option", name="0", exact=True).click()
    expect(page.get_by_text("--refits 0")).to_be_visible()
    press(page, "Compute the record")
    expect(page.get_by_role("button", name="Show the recomputed record")).to_be_visible()
    page.goto(page.url.replace("07-01", "07-09"))
    press(page, "Compute the record")
    expect(page.get_by_text(re.compile("20020709"))).to_be_visible()
    press(page, "Show the recomputed record")
    expect(page.get_by_text("1 July, 2002–2005")).to_be_visible()
    expect(page.locator(".ice-findings")).to_contain_text(re.compile("in 2005.*No trend"))
    assert saved_as(page, "Table (CSV)") == "ice-whole-north-07-01-own.csv"
