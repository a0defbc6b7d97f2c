"""The decades: one date of every year, and what it shows."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import streamlit as st

from polynya.core.ice.data.index import SENSOR_ERROR
from polynya.core.ice.data.local import RECORD
from polynya.core.ice.data.paper_days import PAPER_DAYS
from polynya.core.ice.diagnostics.baseline import span_of
from polynya.core.ice.diagnostics.edge import stored_fits
from polynya.core.ice.diagnostics.texture import with_domains
from polynya.core.ice.record import stored_record
from polynya.core.ice.regions import WHOLE, regions_of, seas_of
from polynya.core.io.export import csv_bytes
from polynya.core.models.registry import ICE_MODELS
from polynya.pages.polar import fetching
from polynya.pages.polar import findings as ice_findings
from polynya.pages.polar import recompute as ice_recompute
from polynya.pages.polar import source as ice_source
from polynya.pages.polar import years as ice_years
from polynya.pages.polar.address import Address
from polynya.pages.polar.dates import DAYS, date_of, day_choice
from polynya.pages.polar.edge_record import edge_record
from polynya.pages.polar.histories import histories
from polynya.pages.runtime import shell

shell.enter()

VIEWS = {
    "series": "Findings",
    "play": "Play the years",
    "compare": "Compare two years",
    "edge": "Edge fits",
    "potts": "Potts fits",
    "recompute": "Recompute",
}
RESULTS = {"stored": "Climate record", "own": "Recomputed", **ice_source.TABLES}
EDGE_FITS = {RECORD: "45 Septembers", "nasa-team": "The days of 2016"}
PAPER_YEARS = [day.year for day in PAPER_DAYS]
CLICK = "Click a year to open its map."

address = Address("record")
if address.get("show") == "seasons":  # that view has become a page
    run, hemisphere, product = [*(address.get("run") or "").split("-", 2), "", ""][:3]
    link = {"years": run, "hemisphere": hemisphere, "product": product}
    link |= {name: address.get(name) or "" for name in ("region", "amount")}
    address.set(show="series")
    st.switch_page(shell.page("year"), query_params={name: text for name, text in link.items() if text})
st.html(f"<style>{shell.asset('ice.css')}</style>")
heading, controls = st.container(), st.container(horizontal=True, vertical_alignment="bottom")
with st.container():
    fetching.progress()
with controls:
    # Links from when the parameters shared the first view may ask for the likelihood's.
    first = "potts" if address.get("likelihood") == "True" else "series"
    view = address.switch("View", "show", VIEWS, first, label_visibility="collapsed")
    if view in ("potts", "recompute"):
        ice_source.model_choice(address)
    if view not in ("edge", "potts"):
        hemisphere, day = ice_source.hemisphere_choice(address), day_choice(address, 140)
model = ICE_MODELS[address.choice("model", list(ICE_MODELS), "sea-ice")]
own = ice_recompute.own_record(model)
records = ({"own": own} if own else {}) | {"stored": stored_record(model.name)}


def title(date: str, years: Iterable[int], hemisphere: str, hint: str = "") -> None:
    with heading:
        shell.heading("The decades", f"{date}, {span_of(sorted(years))}, {hemisphere}ern hemisphere. {hint}")


def results_choice(offered: Iterable[str]) -> str:
    titles = {name: RESULTS[name] for name in offered}
    return address.select("Results", "results", titles, label_visibility="collapsed", width=150)


def footer(table: pd.DataFrame, name: str, results: str) -> None:
    look: dict[str, Any] = {"icon": ":material/download:", "on_click": "ignore"}
    credit = ice_source.CREDITS.get(results, ice_source.CREDITS[RECORD])
    if record := records.get(results):
        ice_recompute.failures(record)
        origin = (
            "Recomputed here"
            if record is own
            else "Stored results, computed by the project from the real files"
        )
        credit = f"{origin}. {credit}"
    st.download_button("Table (CSV)", csv_bytes(table), f"{name}.csv", "text/csv", **look)
    st.caption(f"{credit} {SENSOR_ERROR}")


def findings_view(hemisphere: str, day: str) -> None:
    with controls:
        region = ice_source.sea_choice(address, regions_of(hemisphere))
        amount = address.switch(
            "Amount", "amount", ice_findings.AMOUNTS, "extent", label_visibility="collapsed"
        )
        offered = histories(records, hemisphere, region, day, amount)
        results = results_choice(offered) if offered else ""
    if not results:
        title(DAYS[day], PAPER_YEARS, hemisphere)
        st.info(
            "There are no results for this region on this day. **Recompute** makes some.",
            icon=":material/info:",
        )
        return
    history = offered[results]
    date = f"{date_of(2000, day):%B}" if history.monthly else DAYS[day]
    title(date, history.rows["year"], hemisphere, CLICK)
    link = {"day": day, "hemisphere": hemisphere, "region": region, "model": model.name}
    ice_findings.findings(history, amount, address.choice("year", history.rows["year"].tolist(), 0), link)
    rows = with_domains(history.record).query("region == @region") if history.record else history.rows
    name = f"ice-{region}-{hemisphere}-{day[:2] if history.monthly else day}-{results}"
    footer(rows.assign(region=region, hemisphere=hemisphere), name, results)


def potts_view() -> None:
    with controls:
        results = results_choice(records) if own else "stored"
    about = (record := records[results]).header
    title(DAYS[about["day"]], record.table["year"], about["hemisphere"], CLICK)
    ice_findings.parameters(address, record, model)
    footer(with_domains(record), f"{model.name}-all-regions-{about['hemisphere']}-{about['day']}", results)
    if about["weights"] != ice_recompute.shipped_weights(model):
        shell.cautions(["The installed network is not the one that made these results. Recompute them."])


def edge_view() -> None:
    with controls:
        region = ice_source.sea_choice(address, [WHOLE, *seas_of("north")])
        product = address.switch("Days", "fits", EDGE_FITS, RECORD, label_visibility="collapsed")
    fits = stored_fits()
    fits = fits[fits["product"] == product]
    title("1 September" if product == RECORD else "Each day", set(fits["date"].dt.year), "north")
    edge_record(rows := fits[fits["region"] == region], product == RECORD)
    footer(rows, f"ice-edge-{region}-{product}", product)


def maps_view(hemisphere: str, day: str) -> None:
    recomputed = own and (own.header["hemisphere"], own.header["day"]) == (hemisphere, day)
    years = sorted({*PAPER_YEARS, *(own.table["year"] if own and recomputed else ())})
    files = ice_years.files_of(years, day, hemisphere)
    title(DAYS[day], [file.date.year for file in files] or years, hemisphere)
    if len(files) < len(years):
        lack = f"Of the {len(years)} years, {len(files)} have their files here."
        lack = lack if len(files) > 1 else "These maps need the files of two years or more."
        days = [date_of(year, day) for year in years]
        papers = hemisphere == "north" and days == PAPER_DAYS
        fetching.offer(fetching.paper_days() if papers else fetching.days(days, hemisphere), lack)
    if len(files) > 1:
        if view == "play":
            ice_years.animation(files)
        else:
            ice_years.comparison(address, files)
        products = "; ".join(dict.fromkeys(file.label for file in files))
        st.caption(f"{products}. {ice_source.CREDITS[files[0].product]} {SENSOR_ERROR}")


with st.container():
    if view == "series":
        findings_view(hemisphere, day)
    elif view == "edge":
        edge_view()
    elif view == "potts":
        potts_view()
    elif view == "recompute":
        with heading:
            shell.heading("The decades", "Fill and fit one date of each year, from its files.")
        ice_recompute.recompute_panel(address, model, hemisphere, day)
    else:
        maps_view(hemisphere, day)
