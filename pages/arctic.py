"""One day of sea ice: its map, its fits, its filled gaps, and whether to believe them."""

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.ice.archive import local_days
from polynya.core.ice.day import REGIONS, regions_of
from polynya.core.plots.ice.basemap import whole_slices
from polynya.pages.ice import fits as ice_fits
from polynya.pages.ice import panels as ice_panels
from polynya.pages.ice import source as ice_source
from polynya.pages.ice.address import Address
from polynya.pages.ice.layers import BOX, LAYERS, box_window, day_map
from polynya.pages.ice.source import DAYS, HEMISPHERES, Chosen, Source
from polynya.pages.runtime import jobs, shell

shell.enter()

PANELS = {
    "histogram": "Concentrations",
    "filling": "Test the filling",
    "check": "Check the model",
    "download": "Download",
}
REFITS = {0: "No intervals", 40: "40 refits", 100: "100 refits", 400: "400 refits"}

address = Address("arctic")
heading = st.container()
*slots, model_slot, region_slot, files_slot = st.columns(
    [3.2, 1.7, 1.25, 2.3, 2.3, 1.1], vertical_alignment="bottom"
)
with files_slot:
    bad_upload = ice_source.data_menu(address)
upload, years = ice_source.uploaded(address), ice_source.years()
if upload:
    slots[0].button(
        "Back to the daily record",
        icon=":material/arrow_back:",
        on_click=lambda: address.set(source="record"),
    )
else:
    year = slots[0].slider("Year", years[0], years[-1], key=address.one("year", years, 1995))
    with slots[1]:
        month_day = address.select("Day", "day", DAYS, "09-01")
    with slots[2]:
        hemisphere = address.select("Hemisphere", "hemisphere", HEMISPHERES)
    date = ice_source.date_of(year, month_day)
    source = Source.of(date, hemisphere, local_days(hemisphere).get(date))
with model_slot:
    model = ice_source.model_choice(address)
with heading:
    title = upload.title if upload else source.title
    hint = " Drag on the map to zoom, and double-click to go back." * (address.get("region") != BOX)
    shell.heading("Sea ice", f"{shell.plain(title)}.{hint}")
if bad_upload:
    shell.problem(f"{bad_upload} To dismiss this, remove the upload under Files.")

try:
    chosen = upload or Chosen(source, title, ice_source.load(source), source)
except InputError as error:
    shell.problem(error)
    st.stop()
day = chosen.day
titles = {name: REGIONS[name].title for name in regions_of(day.hemisphere)} | {BOX: "A box drawn on the map"}
with region_slot:
    name = address.select("Region", "region", titles)
view = whole_slices(model.rules.window(day.field), day.field.shape)
region = box_window(address, view, day.field.shape) if name == BOX else REGIONS[name].window
with st.container():
    if chosen.simulated:
        ice_source.simulation_notice(source)

analysis, no_ice = None, None
try:
    analysis = ice_fits.Analysis.start((chosen.key, model.name, str(region)), model, day.region(region))
except InputError as error:
    no_ice = error

left, right = st.columns([4, 3], gap="medium")
with left:
    layers = st.pills(
        "Layers, up to three",
        list(LAYERS),
        format_func=lambda layer: LAYERS[layer][0],
        selection_mode="multi",
        label_visibility="collapsed",
        key=address.several("layers", list(LAYERS), ["observed", "mean"], 3),
    )
    picture, notes = st.container(), st.container()
    if analysis:
        # A quick fill shows in one go. A slow one reruns the page when it ends.
        with notes:
            jobs.live(lambda: None, analysis.running["em"], grace=0.2)
    with picture:
        shown = [layer for layer in LAYERS if layer in layers]
        day_map(address, day, model, region, shown, analysis.filled if analysis else None)
        if name == BOX:
            st.caption("Drag on the map to draw the box that is fitted.")
        for note in day.notes:
            st.info(shell.plain(note), icon=":material/info:")
if analysis is None:
    with right:
        shell.problem(no_ice)
    st.stop()


def draw_estimates() -> None:
    assert analysis is not None
    ice_fits.estimates_table(analysis, bootstrap, refits)
    ice_fits.amounts_table(analysis)
    ice_fits.live_trace(analysis)


with right:
    estimates = st.container()
    refits = address.switch(
        "Bootstrap",
        "refits",
        REFITS,
        0 if shell.classroom() else 40,
        help="Each refit is to a field simulated from the fit, with this day's gaps. "
        "The intervals describe the model: see Check the model.",
    )
    unfinished = [job for job in analysis.running.values() if not job.done]
    bootstrap = analysis.bootstrap(0 if unfinished else refits)
    with estimates:
        jobs.live(draw_estimates, *unfinished, bootstrap, every=0.25 if unfinished else 1)
if unfinished and analysis.done:  # too late for the panel above to have seen them end
    st.rerun()
with notes:
    for failure in dict.fromkeys(job.error for job in analysis.running.values() if job.error):
        shell.problem(failure)
    if warnings := analysis.warnings():
        bullet = "- " * (len(warnings) > 1)
        st.warning("\n".join(bullet + shell.plain(line) for line in warnings), icon=":material/warning:")

panel = address.switch("More", "show", PANELS, "histogram", label_visibility="collapsed")
with st.container():
    match panel:
        case "histogram":
            ice_panels.histogram(analysis)
        case "filling":
            ice_panels.filling_test(analysis, chosen, region)
        case "check":
            ice_panels.model_check(analysis)
        case _:
            ice_panels.downloads(analysis, chosen, (bootstrap and bootstrap.result) or {})
if chosen.source and not chosen.simulated:
    st.caption(ice_source.CREDIT)
