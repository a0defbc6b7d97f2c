"""Sea ice through a year: daily curves, the seasons' dates, polynyas, and each day's map."""

import streamlit as st

from polynya.core.ice.data.index import SENSOR_ERROR, local_index
from polynya.core.ice.data.local import RECORD
from polynya.core.ice.diagnostics.computed import ComputedYears, computed_years
from polynya.core.ice.regions import WHOLE, seas_of
from polynya.pages.polar import fetching
from polynya.pages.polar.address import Address
from polynya.pages.polar.cycle import curves, supply
from polynya.pages.polar.cycle.days import days_view
from polynya.pages.polar.cycle.polynyas import polynyas_view
from polynya.pages.polar.cycle.seasons import seasons_view
from polynya.pages.polar.cycle.selection import Selection, product_choice
from polynya.pages.polar.source import CREDITS, INDEX_TABLE, hemisphere_choice, sea_choice
from polynya.pages.runtime import shell

shell.enter()

VIEWS = {
    "curves": ("Curves", "How does a year compare with the others? Click a day to open it."),
    "seasons": ("Seasons", "When did the ice leave, and when did it return?"),
    "polynyas": ("Polynyas", "Where was there open water within the ice?"),
    "days": ("Days", "What did a day look like, and how unusual was it?"),
}
MAPS = {"seasons": seasons_view, "polynyas": polynyas_view, "days": days_view}

address = Address("year")
st.html(f"<style>{shell.asset('ice.css')}</style>")
heading, controls = st.container(), st.container(horizontal=True, vertical_alignment="bottom")
with st.container():
    busy = fetching.progress()
    fetching.failure()
with controls:
    titles = {name: title for name, (title, _) in VIEWS.items()}
    view = address.switch("View", "show", titles, "curves", label_visibility="collapsed")
    hemisphere = hemisphere_choice(address)
    held = computed_years(hemisphere)
    if not busy:
        supply.show_what_came(address, hemisphere, held)
    region = sea_choice(address, [WHOLE, *seas_of(hemisphere)])
    tables = curves.tables(address, hemisphere, region) if view == "curves" else {}
    with st.container(width=190):
        product = product_choice(address, held, region, tables)
    selection = Selection(address, held.get(product, ComputedYears([], [])), hemisphere, product, region)
    ready = product in tables or any(region in year.card["regions"] for year in selection.computed.years)
    if ready and not shell.classroom():
        with st.popover("More years", icon=":material/cloud_download:"), st.container(width=380):
            supply.download_choices(hemisphere)
    if view == "curves" and not shell.classroom() and (product == INDEX_TABLE or not local_index(hemisphere)):
        supply.index_offer(hemisphere, renewed=product == INDEX_TABLE)
    supply.fill_offer(selection)
with heading:
    shell.heading("A year", VIEWS[view][1])

with st.container():
    if ready and view == "curves":
        curves.curves_view(selection, tables, held)
    elif ready:
        MAPS[view](selection)
    elif shell.classroom():
        st.info(
            "There are no results here yet. Whoever runs this server can add some with `polynya ice amounts`."
        )
    else:
        waiting = selection.computed.unfilled
        lack = "are on this computer, and wait to be filled" if waiting else "are not on this computer yet"
        st.info(f"The {hemisphere}ern days of this product {lack}.", icon=":material/cloud_off:")
        with st.container(width=480):
            supply.download_choices(hemisphere)
if warnings := dict.fromkeys(text for year in selection.computed.years for text in year.card["warnings"]):
    with st.expander(f"Warnings ({len(warnings)})", icon=":material/warning:"):
        shell.cautions(warnings)
credited = [product, INDEX_TABLE] if view == "curves" else [product]
st.caption(" ".join([*dict.fromkeys(CREDITS.get(name, CREDITS[RECORD]) for name in credited), SENSOR_ERROR]))
