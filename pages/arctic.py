"""One day of sea ice: its map, its area and extent, and whether to believe them."""

from dataclasses import replace

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.ice.data.index import SENSOR_ERROR
from polynya.core.ice.data.local import PROVISIONAL, LocalFiles
from polynya.core.ice.diagnostics.edge import stored_fit
from polynya.core.ice.diagnostics.trends import ice_frequency, reference_files
from polynya.core.ice.regions import REGIONS, regions_of
from polynya.core.models.registry import ICE_MODELS
from polynya.pages.polar import amounts as ice_amounts
from polynya.pages.polar import exports, fetching
from polynya.pages.polar import panels as ice_panels
from polynya.pages.polar import source as ice_source
from polynya.pages.polar.address import Address
from polynya.pages.polar.dates import date_choice, in_words
from polynya.pages.polar.edge import edge_job, edge_line, edge_panel
from polynya.pages.polar.layers import BOX, Scene, box_window, day_map, fillings, layer_choice, region_view
from polynya.pages.polar.potts import Analysis, drop_fits, fit_line
from polynya.pages.polar.source import HEMISPHERES, Chosen
from polynya.pages.polar.texture import texture_panel
from polynya.pages.runtime import jobs, shell
from polynya.pages.runtime.scheduler import Job

shell.enter()

PANELS = {
    "edge": "Edge fit",
    "histogram": "Potts fit",
    "models": "Fillings",
    "filling": "Test the filling",
    "check": "Check the models",
    "texture": "β by sea",
    "download": "Download",
}
RENEW = "Look for the final file of this day"

address = Address("arctic")
st.html(f"<style>{shell.asset('ice.css')}</style>")
picture, side = st.columns([1.85, 1], gap="medium")
with side:
    heading, when, errand, numbers, layering = (st.container() for _ in range(5))
    region_slot, hemisphere_slot, files_slot = st.columns([2.2, 1.15, 1.15], gap="xsmall")
    product_slot, notes = st.container(), st.container()
with errand:
    fetching.progress()
hemisphere = address.choice("hemisphere", list(HEMISPHERES), "north")
local = LocalFiles.on_disk(hemisphere)
with files_slot:
    bad_upload = ice_source.files_menu(address, local)
chosen, date = ice_source.uploaded(address), None
with heading:
    hint = (
        "Drag to draw the box." if address.get("region") == BOX else "Drag to zoom; double-click to return."
    )
    shell.heading("A day", hint)
    if bad_upload:
        shell.problem(f"{bad_upload} To dismiss this, remove the upload under Files.")
if chosen:
    when.caption(shell.plain(chosen.title))
    when.button(
        "Back to the daily record",
        icon=":material/arrow_back:",
        on_click=lambda: address.set(source="record"),
    )
else:
    with when:
        date = date_choice(address, local)
    with hemisphere_slot:
        address.select("Hemisphere", "hemisphere", HEMISPHERES, label_visibility="collapsed")
    with product_slot:
        file = ice_source.file_choice(address, local, date)
    try:
        chosen = Chosen.on_disk(local, file) if file else ice_source.simulated(hemisphere, date)
    except InputError as error:
        with picture:
            shell.problem(error)
        if not file or file.path.exists():
            st.stop()
        chosen = ice_source.simulated(hemisphere, date)  # a damaged download has been set aside

day = chosen.day
titles = {name: REGIONS[name].title for name in regions_of(day.hemisphere)} | {BOX: "A box drawn on the map"}
with region_slot:
    region = address.select("Region", "region", titles, label_visibility="collapsed")
cells = day.box(box_window(address, day)) if region == BOX else day.region(region)
with layering:
    layers = layer_choice(address, chosen.simulated)
panel = address.switch("More", "show", PANELS, "edge", label_visibility="collapsed")
model = ICE_MODELS[address.choice("model", list(ICE_MODELS), "sea-ice")]
scene = Scene(chosen, cells, model)

reference = reference_files(local, date) if date and chosen.file else ()
median = (
    jobs.ensure("ice median", reference, lambda _: ice_frequency(reference), lag=1) if reference else None
)
usual = median.result if median and day.hemisphere == hemisphere else None
# A new day's map goes out before any work on it starts, which would compete for the interpreter.
if fresh := st.session_state.get("ice day") != chosen.key:
    jobs.drop(ice_amounts.FILL)
    drop_fits()
    with picture:
        day_map(address, scene, layers, usual, region, fresh)
    st.session_state["ice day"] = chosen.key
fill, edge, analysis, no_ice = ice_amounts.fill_job(chosen), None, None, None
awaited: list[Job] = [job for job in (fill, median) if job and not job.done]
if not fresh and fill.done and (panel not in ("filling", "texture") or "labels" in layers):
    try:
        edge = edge_job((chosen.key, region, address.get(BOX)), chosen, cells)
        awaited += [edge] * (not edge.done)
        key = chosen.key, model.name, region, address.get(BOX)
        every_method = panel in ("histogram", "download")
        analysis = Analysis.start(key, model, day.part(cells), day.seed(ice_amounts.SEED), every_method)
        awaited += [job for job in analysis.running.values() if not job.done]
    except InputError as error:
        no_ice = error
scene = replace(scene, filling=fill.result, potts=analysis.filling if analysis else None)
scene = replace(scene, edge=edge.result.fillings if edge and edge.result else None)
if not fresh:
    with picture:
        day_map(address, scene, layers, usual, region, fresh)

with numbers:
    stored = False
    if date and chosen.simulated:
        basis = "the usual ice" if stored_fit(hemisphere, date) is None else "its stored fit"
        lack = f"There is no file for {in_words(date)}, so the map is simulated from {basis}."
        fetching.offer(fetching.day(date, hemisphere), lack)
        stored = ice_amounts.stored_amounts(date, hemisphere, region, model.name)
    elif date and chosen.file and chosen.file.product == PROVISIONAL and not shell.classroom():
        fetching.start_button(final := replace(fetching.day(date, hemisphere), title=RENEW), primary=False)
        fetching.failure(final)

    def draw_numbers() -> None:
        if chosen and not stored:
            ice_amounts.amounts_table(chosen, fill, cells)
            whose = "In the simulation: " * chosen.simulated
            st.caption(f"{whose}{edge_line(edge)} {fit_line(analysis)}" if edge and analysis else "&nbsp;")

    jobs.live(draw_numbers, *awaited)
# These ended too late for this run to show them, and too early for anything to be polling.
if (fresh and fill.done) or (awaited and all(job.done for job in awaited)):
    st.rerun()
with notes:
    for note in day.notes:
        if not (day.interpolated.any() and "interpolated in time" in note):  # that one is beside the numbers
            st.caption(f":material/info: {shell.plain(note)}")

with st.container():
    place = "" if panel == "texture" else f", {titles[region]}"
    domain = f" β is fitted on {analysis.domain}." if analysis and panel == "histogram" else ""
    if chosen.simulated:
        unreal = f"None of it is the real ice of {in_words(date)}." if date else ""
        st.info(f"All below is of **simulated ice**{place}. {unreal}{domain}", icon=":material/science:")
    else:
        st.caption(f"**{shell.plain(chosen.origin)}{place}.**{domain}")
    if panel == "filling":
        ice_panels.filling_test(chosen, local, cells)
    elif panel == "download":
        stored_row = ice_amounts.stored_row(date, hemisphere, region, model.name) if date and stored else None
        exports.downloads(scene, analysis, address, titles[region], stored_row)
    elif panel == "texture":
        texture_panel(chosen)
    elif no_ice:
        st.info(shell.plain(no_ice), icon=":material/info:")
    elif analysis is None or edge is None:
        st.caption("The models are fitted once the gaps are filled.")
    elif panel == "edge":
        edge_panel(chosen, cells, region_view(day, cells), edge)
    elif panel == "histogram":
        ice_panels.potts_fit(analysis, address)
    elif panel == "check":
        ice_panels.model_check(analysis, edge, address)
    elif scene.filling and scene.potts:
        fillings(scene)
    else:
        st.caption(shell.plain(fill.error or analysis.running["em"].error or "Fitting the Potts model…"))
st.caption(f"{chosen.credit} {SENSOR_ERROR * (stored or not chosen.simulated)}")
