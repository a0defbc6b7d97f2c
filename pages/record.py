"""The sea-ice record: one day of every year, and what it shows."""

import streamlit as st

from polynya.core.ice.data.local import RECORD
from polynya.core.ice.data.paper_days import PAPER_DAYS
from polynya.core.ice.diagnostics.texture import with_domains
from polynya.core.ice.record import stored_record
from polynya.core.ice.regions import REGIONS
from polynya.core.io.export import csv_bytes
from polynya.core.models.registry import ICE_MODELS
from polynya.pages.polar import fetching
from polynya.pages.polar import findings as ice_findings
from polynya.pages.polar import recompute as ice_recompute
from polynya.pages.polar import source as ice_source
from polynya.pages.polar import years as ice_years
from polynya.pages.polar.address import Address
from polynya.pages.polar.dates import DAYS, date_of
from polynya.pages.runtime import shell

shell.enter()

VIEWS = {
    "series": "Findings",
    "play": "Play the years",
    "compare": "Compare two years",
    "potts": "Potts fits",
    "recompute": "Recompute",
}
RESULTS = {"stored": "Stored", "own": "Recomputed"}

address = Address("record")
if address.get("show") == "seasons":  # that view has become a page
    run, hemisphere, product = [*(address.get("run") or "").split("-", 2), "", ""][:3]
    link = {"years": run, "hemisphere": hemisphere, "product": product}
    link |= {name: address.get(name) or "" for name in ("region", "amount")}
    address.set(show="series")
    st.switch_page(shell.page("year"), query_params={name: text for name, text in link.items() if text})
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
if own and own.rows:
    with controls:
        record = own if address.select("Results", "results", RESULTS, "own", width=150) == "own" else record
about, years = record.header, sorted({row["year"] for row in record.rows})
files = ice_years.files_of(years, about["day"], about["hemisphere"]) if view in ("play", "compare") else []
with heading:
    shown = [file.date.year for file in files] or years
    span = f"{DAYS[about['day']]}, {shown[0]}–{shown[-1]}, {about['hemisphere']}ern hemisphere."
    span += " Click a year to open its map." * (view in ("series", "potts"))
    shell.heading("The decades", span)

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
    elif view == "recompute":
        ice_recompute.recompute_panel(address, model)
        if own and own.rows:
            st.button(
                "Show the recomputed record", on_click=lambda: address.set(show="series", results="own")
            )
    else:
        enough = len(files) >= min(2, len(years))
        if len(files) < len(years):
            lack = f"Of the {len(years)} years, {len(files)} have their files here."
            lack = lack if enough else "These maps need the files of two years or more."
            days = [date_of(year, about["day"]) for year in years]
            papers = about["hemisphere"] == "north" and set(days) <= set(PAPER_DAYS)
            fetching.offer(
                fetching.paper_days() if papers else fetching.days(days, about["hemisphere"]), lack
            )
        if enough and view == "play":
            ice_years.animation(files)
        elif enough:
            ice_years.comparison(address, files)
        if enough:
            products = "; ".join(dict.fromkeys(file.label for file in files))
            st.caption(f"{products}. {ice_source.CREDITS[files[0].product]}")

failed: dict[str, list[str]] = {}
for year, reason in (own if own and view == "recompute" else record).failures.items():
    failed.setdefault(reason, []).append(str(year))
shell.cautions(f"{', '.join(when)}: {reason}" for reason, when in failed.items())
if view in ("series", "potts"):
    name = f"{model.name}-{about['hemisphere']}-{about['day']}.csv"
    st.download_button(
        "Table (CSV)",
        csv_bytes(with_domains(record)),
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
