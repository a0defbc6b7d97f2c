"""The page A year, on the shipped season and on years that it fills."""

import pandas as pd
import pytest
from support.ice_years import aggregate
from support.pages import button, settled, tables

import polynya
from polynya.pages.polar.cycle import curves
from polynya.pages.polar.headlines import rank_words
from polynya.pages.runtime import shell


def text(app):
    kinds = ("caption", "info", "warning", "error")
    return " ".join([*(element.value for kind in kinds for element in app.get(kind)), tables(app)])


@pytest.mark.parametrize(
    ("view", "words"),
    [
        ("curves", "another product, **Sea Ice Index v4**"),
        ("seasons", "Retreat"),
        ("polynyas", "°N"),
        ("days", "needs the files"),
    ],
)
def test_without_files_each_view_shows_the_shipped_season_and_names_it(page, view, words):
    shown = text(page("year", show=view))
    assert words in shown and "NASA Team" in shown and "Stored results" in shown


@pytest.mark.parametrize(("hemisphere", "region"), [("north", "chukchi"), ("south", "ross")])
def test_without_files_a_sea_has_its_history_and_both_pages_give_the_librarys_figures(
    page, hemisphere, region
):
    months = polynya.ice.ranks(polynya.ice.monthly(hemisphere), "area").query("region == @region")
    for year in (2016, 1995):
        row = months.set_index("time").loc[f"{year}-11-01"]
        link = {
            "hemisphere": hemisphere,
            "region": region,
            "year": str(year),
            "day": "11-20",
            "amount": "area",
        }
        rank, shown = rank_words(row["rank"], 38), text(page("year", **link))
        assert (
            f"{row['area']:.2f}</b><span>million km², November {year}. That is {abs(row['anomaly']):.2f}"
            in shown
        )
        assert rank in shown and "monthly means" in shown
        assert f"was {row['area']:.2f} million km², against {row['usual']:.2f}" in text(
            page("record", **link)
        )


def test_a_sea_that_freezes_over_every_year_has_no_lowest_year(page):
    for name in ("year", "record"):
        shown = text(page(name, region="chukchi", year="1995", day="02-15"))
        assert "the same as in 37 other years" in shown and "Lowest in" not in shown


def test_years_on_disk_are_filled_on_request_and_compared(page, tmp_path, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    for year, delay in ((1990, 0), (1991, 4)):
        aggregate(tmp_path, f"{year}-05-25", f"{year}-06-13", delay)
    app = page("year", product="record", form="anomalies", month="5")
    shown = text(settled(button(app, "Fill the 40 days on this computer").click().run()))
    assert "Climate record v6" in shown and "2 of its 30" in shown and "Stored" not in shown
    for link in (
        {"show": "seasons", "minus": "1990"},
        *({"show": "days", "map": m} for m in ("anomaly", "minus", "film")),
    ):
        app = page("year", product="record", day="06-01", **link)
        assert not app.info and not app.error and "Climate record v6" in text(app)


def test_a_failed_download_says_why_and_offers_a_retry(page):
    app = page("year", hemisphere="south", show="days")
    app.slider[0].set_value((2001, 2001)).run()
    settled(button(app, "Download 2001").click().run())
    assert "could not be reached" in text(app).replace("\\", "") and button(app, "Try again")


def test_a_click_finds_the_year_whose_curve_is_nearest():
    years = {
        str(year): pd.DataFrame({"time": pd.to_datetime([f"{year}-12-31"]), "area": area})
        for year, area in ((2001, 1.0), (2004, 2.0))
    }
    assert curves._picked(years, "area", 9, {"x": "1999-12-31", "y": 1.9}) == pd.Timestamp("2004-12-31")


def test_the_old_address_of_the_seasons_leads_here(page, monkeypatch):
    links = []
    monkeypatch.setattr(shell.st, "switch_page", lambda _, query_params: links.append(query_params))
    page("record", show="seasons", run="2016-north-nasa-team", amount="area")
    assert links == [{"years": "2016", "hemisphere": "north", "product": "nasa-team", "amount": "area"}]
