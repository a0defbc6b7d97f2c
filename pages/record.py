"""The sea-ice record: one day of every year, what it shows, and the seasons of a year."""

import streamlit as st

from polynya.core.ice.holdings import RECORD
from polynya.core.ice.record import stored_record
from polynya.core.ice.regions import REGIONS
from polynya.core.io.export import csv_bytes
from polynya.core.models.registry import ICE_MODELS
from polynya.pages.polar import findings as ice_findings
from polynya.pages.polar import recompute as ice_recompute
from polynya.pages.polar import source as ice_source
from polynya.pages.polar import years as ice_years
from polynya.pages.polar.address import Address
from polynya.pages.polar.dates import DAYS
from polynya.pages.polar.seasons import seasonal_cycle
from polynya.pages.runtime import shell

shell.enter()

VIEWS = {
    "series": "Findings",
    "seasons": "Seasons",
    "play": "Play the years",
    "compare": "Compare two years",
    "potts": "Potts fits",
    "recompute": "Recompute",
}
RESULTS = {"stored": "Stored", "own": "Recomputed"}

address = Address("record")
st.html(f"<style>{shell.asset('ice.css')}</style>")
heading = st.container()
controls = st.container(horizontal=True, vertical_alignment="bottom")
with controls:
    # Links from when the parameters shared the first view may ask for the likelihood's.
    first = "potts" if address.get("likelihood") == "True" else "series"
    view = address.switch("View", "show", VIEWS, first, label_visibility="collapsed")
    if view in ("potts", "recompute"):
        ice_source.model_choice(address)
model = ICE_MODELS[address.choice("model", list(ICE_MODELS), "sea-ice")]
job = ice_recompute.own_job()
own = job.result if job and job.key == model.name else None
record = stored_record(model.name)
if own and own.rows and view != "seasons":
    with controls:
        record = own if address.select("Results", "results", RESULTS, "own", width=150) == "own" else record
about, years = record.header, sorted({row["year"] for row in record.rows})
with heading:
    span = f"{DAYS[about['day']]}, {years[0]}–{years[-1]}, {about['hemisphere']}ern hemisphere."
    span += " Click a year to open its map." * (view in ("series", "potts"))
    shell.heading(
        "The ice record", "A year by day. Click a day to open its map." if view == "seasons" else span
    )

if view == "series":
    present = {name: REGIONS[name].title for name in REGIONS if name in set(record.table["region"])}
    with controls:
        region = address.select("Region", "region", present, label_visibility="collapsed")
        amount = address.switch(
            "Amount", "amount", ice_findings.AMOUNTS, "extent", label_visibility="collapsed"
        )
with st.container():
    if view == "series":
        ice_findings.findings(record, region, amount)
    elif view == "potts":
        ice_findings.parameters(address, record, model)
    elif view == "seasons":
        seasonal_cycle(address)
    elif view == "recompute":
        ice_recompute.recompute_panel(address, model)
        if own and own.rows:
            st.button(
                "Show the recomputed record", on_click=lambda: address.set(show="series", results="own")
            )
    elif len(files := ice_years.files_of(years, about["day"], about["hemisphere"])) < min(2, len(years)):
        ice_source.download_offer("These maps need the files of two years or more.", None)
    elif view == "play":
        ice_years.animation(files)
    else:
        ice_years.comparison(address, files)

failed: dict[str, list[str]] = {}
for year, reason in (own if own and view == "recompute" else record).failures.items():
    failed.setdefault(reason, []).append(str(year))
if view != "seasons":
    shell.cautions(f"{', '.join(when)}: {reason}" for reason, when in failed.items())
if view in ("series", "potts"):
    name = f"{model.name}-{about['hemisphere']}-{about['day']}.csv"
    st.download_button(
        "Table (CSV)",
        lambda: csv_bytes(record.table),
        name,
        "text/csv",
        icon=":material/download:",
        on_click="ignore",
    )
    origin = (
        "Recomputed here" if record is own else "Stored results, computed by the project from the real files"
    )
    st.caption(
        f"{origin}, with the Potts network's weights `{about['weights']}`. {ice_source.CREDITS[RECORD]}"
    )
if view == "potts" and about["weights"] != (shipped := ice_recompute.shipped_weights(model)):
    shell.cautions(
        [f"The installed weights ({shipped}) are not those that made these results. Recompute them."]
    )
