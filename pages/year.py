"""Sea ice through a year: daily curves, the seasons' dates, polynyas, and each day's map."""

import streamlit as st

from polynya.core.ice.data.local import RECORD
from polynya.core.ice.diagnostics.computed import TITLES, computed_years
from polynya.pages.polar import fetching
from polynya.pages.polar.address import Address
from polynya.pages.polar.cycle import supply
from polynya.pages.polar.cycle.curves import curves_view
from polynya.pages.polar.cycle.days import days_view
from polynya.pages.polar.cycle.polynyas import polynyas_view
from polynya.pages.polar.cycle.seasons import seasons_view
from polynya.pages.polar.cycle.shown import Shown
from polynya.pages.polar.source import CREDITS, HEMISPHERES
from polynya.pages.runtime import shell

shell.enter()

VIEWS = {
    "curves": (
        "Curves",
        "How does a year compare with the others? Click a day to open its map.",
        curves_view,
    ),
    "seasons": ("Seasons", "When did the ice leave, and when did it return?", seasons_view),
    "polynyas": ("Polynyas", "Where was there open water within the ice?", polynyas_view),
    "days": ("Days", "What did a day look like, and how unusual was it?", days_view),
}

address = Address("year")
st.html(f"<style>{shell.asset('ice.css')}</style>")
heading, controls = st.container(), st.container(horizontal=True, vertical_alignment="bottom")
with controls:
    titles = {name: title for name, (title, *_) in VIEWS.items()}
    _, lead, draw = VIEWS[address.switch("View", "show", titles, "curves", label_visibility="collapsed")]
    hemisphere = address.select(
        "Hemisphere", "hemisphere", HEMISPHERES, label_visibility="collapsed", width=110
    )
    held = computed_years(hemisphere)
    offered = {
        name: TITLES[name]
        for name, shelf in held.items()
        if shelf.years or shelf.unfilled or name in (RECORD, address.get("product"))
    }
    fullest = max(offered, key=lambda name: (len(held[name].times), len(held[name].unfilled)))
    product = address.select("Product", "product", offered, fullest, label_visibility="collapsed", width=180)
    shown = Shown(address, held[product], hemisphere, product)
    if shown.shelf.years and not shell.classroom():
        with st.popover("More years", icon=":material/cloud_download:"), st.container(width=380):
            supply.download_choices(shown)
    supply.fill_offer(shown)
with heading:
    shell.heading("A year", lead)
with st.container():
    fetching.status()

with st.container():
    if shown.shelf.years:
        draw(shown)
    elif shell.classroom():
        st.info(
            "There are no results here yet. Whoever runs this server can add some with `polynya ice amounts`."
        )
    else:
        lack = (
            "are on this computer, and wait to be filled"
            if shown.shelf.unfilled
            else "are not on this computer yet"
        )
        st.info(f"The {hemisphere}ern days of this product {lack}.", icon=":material/cloud_off:")
        with st.container(width=480):
            supply.download_choices(shown)
if warnings := dict.fromkeys(text for year in shown.shelf.years for text in year.card["warnings"]):
    with st.expander(f"Warnings ({len(warnings)})", icon=":material/warning:"):
        shell.cautions(warnings)
st.caption(CREDITS.get(product, CREDITS[RECORD]))
