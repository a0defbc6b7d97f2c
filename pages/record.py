"""The sea-ice record: one day of every year, with parameters, area and extent."""

from typing import Any

import streamlit as st

from polynya.core.ice.day import REGIONS
from polynya.core.ice.record import stored_record, warnings_by_year
from polynya.core.ice.trend import trend
from polynya.core.io.export import csv_bytes
from polynya.core.plots.ice.charts import amounts_figure, parameters_figure
from polynya.pages.ice import recompute as ice_recompute
from polynya.pages.ice import source as ice_source
from polynya.pages.ice import years as ice_years
from polynya.pages.ice.address import Address
from polynya.pages.ice.fits import coverage_note
from polynya.pages.runtime import shell
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.table import table

shell.enter()

VIEWS = {
    "series": "By year",
    "play": "Play the years",
    "compare": "Compare two years",
    "recompute": "Recompute",
}
RESULTS = {"stored": "Stored", "own": "Recomputed"}

address = Address("record")
heading = st.container()
view_slot, model_slot, region_slot, results_slot = st.columns(
    [4.6, 2.2, 2.2, 1.6], vertical_alignment="bottom"
)
with view_slot:
    view = address.switch("View", "show", VIEWS, "series", label_visibility="collapsed")
with model_slot:
    model = ice_source.model_choice(address)
job = ice_recompute.own_job()
own = job.result if job and job.key == model.name else None
record = stored_record(model.name)
if own and own.rows:
    with results_slot:
        record = own if address.select("Results", "results", RESULTS, "own") == "own" else record
about, years = record.header, sorted({row["year"] for row in record.rows})
with heading:
    span = f"{ice_source.DAYS[about['day']]}, {years[0]}–{years[-1]}, {about['hemisphere']}ern hemisphere."
    shell.heading("The ice record", span + " Click a year to open its map." * (view == "series"))


def draw_series() -> None:
    present = {name: REGIONS[name].title for name in REGIONS if name in set(record.table["region"])}
    with region_slot:
        region = address.select("Area and extent of", "region", present)
    rows = record.table[record.table["region"] == region]

    def open_map(pick: dict[str, Any]) -> None:
        if pick["x"] in years:
            st.session_state["open year"] = int(pick["x"])

    if year := st.session_state.pop("open year", None):
        link = {name: about[name] for name in ("day", "hemisphere", "model")}
        st.switch_page(
            shell.page("arctic"),
            query_params=link | {"year": str(year), "region": region, "source": "record"},
        )

    left, right = st.columns([2.3, 1], gap="medium")
    with left:
        chart(amounts_figure(rows, 260), "record amounts", "Ice area and extent by year", open_map)
    with right:
        trends = {name: trend(rows["year"].to_numpy(), rows[name].to_numpy()) for name in ("area", "extent")}
        cells = [
            (
                name.capitalize(),
                [f"{t.per_decade:+z.3f}", f"{t.low:+z.3f} to {t.high:+z.3f}"] if t else "needs four years",
            )
            for name, t in trends.items()
        ]
        tips = {
            "Trend": "The slope of the least-squares line",
            "95% interval": "It allows for correlation between one year and the next",
        }
        table(tips, cells, "Million km² a decade")
        st.caption(
            f"Each year's band is a 95% interval for its filled gaps, mostly too thin to see. "
            f"{coverage_note(model.name)}"
        )
        likelihood = st.toggle(
            "Add the likelihood's estimates below", key=address.one("likelihood", [False, True], False)
        )
    figure = parameters_figure(model, record.table, likelihood, 500)
    chart(figure, "record parameters", "Each parameter by year, with its bootstrap band", open_map)
    bands = f", with 95% bands from {about['refits']} bootstrap refits a year" * bool(about["refits"])
    st.caption(
        f"Estimates by neural EM{bands}. Above the critical β, one label spreads over the whole domain. "
        "Real ice does not look like draws from the model, so bands describe the model and not the ice. "
        "β rises as the ice shrinks, because open water is one large patch: its trend is no separate "
        "finding. " + " ".join(f"{p.label}, {p.meaning}." for p in model.parameters[1:])
    )
    for name in present:
        for kind, raised in warnings_by_year(record, name).items():
            when = "every year" if len(raised) == len(years) > 1 else ", ".join(map(str, raised))
            st.caption(f":material/warning: {REGIONS[name].title}. **{shell.plain(kind)}:** {when}.")
    name = f"{model.name}-{about['hemisphere']}-{about['day']}.csv"
    st.download_button(
        "Table (CSV)",
        csv_bytes(record.table),
        name,
        "text/csv",
        icon=":material/download:",
        on_click="ignore",
    )


with st.container():
    if view == "series":
        draw_series()
    elif view == "recompute":
        ice_recompute.recompute_panel(address, model)
        if own and own.rows:
            st.button(
                "Show the recomputed record", on_click=lambda: address.set(show="series", results="own")
            )
    else:
        sources = ice_years.sources_of(years, about["day"], about["hemisphere"])
        if view == "play":
            ice_years.animation(model, sources)
        else:
            ice_years.comparison(address, model, sources)

failed: dict[str, list[str]] = {}
for year, reason in (own if own and view == "recompute" else record).failures.items():
    failed.setdefault(reason, []).append(str(year))
shell.cautions(f"{', '.join(when)}: {reason}" for reason, when in failed.items())
if view == "series":
    origin = (
        "Recomputed here" if record is own else "Stored results, computed by the project from the real files"
    )
    st.caption(f"{origin}, with the network weights `{about['weights']}`. {ice_source.CREDIT}")
    if about["weights"] != (shipped := ice_recompute.shipped_weights(model)):
        shell.cautions(
            [f"The installed weights ({shipped}) are not those that made these results. Recompute them."]
        )
