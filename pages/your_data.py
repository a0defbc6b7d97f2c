"""Open a file, fill its gaps, test the filling, and take the result away."""

from dataclasses import replace
from functools import partial

import streamlit as st

from polynya.core.base.doubts import doubts_in
from polynya.core.filling.files.records import span
from polynya.core.filling.request import LEAST_OBSERVED
from polynya.core.io.reading import NO_DOMAIN
from polynya.core.plots.maps import units_of
from polynya.pages.own import downloads, model, views
from polynya.pages.own.card import show_card
from polynya.pages.own.covariates import choose_covariates
from polynya.pages.own.domain import ask_land_or_cloud, unsettled_count
from polynya.pages.own.file_sets import fingerprint
from polynya.pages.own.frame_view import UNASKED_CELLS, FrameView
from polynya.pages.own.settings import chosen, setting
from polynya.pages.own.uploads import choose_field, fill_slot
from polynya.pages.own.wording import outcome, worded
from polynya.pages.runtime import jobs, shell

shell.enter()

shell.heading("Your data", "Open gridded files with gaps. Fill them, test the filling, and take it away.")
messages = st.container()
with st.sidebar:
    opened = choose_field(messages)
    request, together = choose_covariates(opened, model.choose_request(opened, messages), messages)
stack, fitter = opened.stack, request.fitter
options = fitter and (fitter.model.name, fitter.method), repr(replace(request, fitter=None))
key, asked, slot = (opened.key, options), chosen(opened.number), fill_slot(opened.number, bool(request.of))

about, bar = st.container(), st.container(horizontal=True, vertical_alignment="center", gap="medium")
offered = views.offered(stack) | {"Take it away": downloads.take_away}
view = bar.segmented_control(
    "View",
    list(offered),
    default="Filling",
    required=True,
    key="view",
    bind="query-params",
    label_visibility="collapsed",
)

frame, labels = 0, opened.labels
if len(stack) > 1:
    usual = next((at for at, one in enumerate(stack.frames) if one.observed >= LEAST_OBSERVED), 0)
    date = setting(opened.number, "date", usual, range(len(stack)))
    frame = st.session_state[date]
    if view != "Play":  # which has a slider of its own
        bar.select_slider(
            "Date",
            range(len(stack)),
            format_func=lambda at: shell.plain(labels[at]),
            key=date,
            label_visibility="collapsed",
        )
image = opened.image(frame)
# Further dates are filled as the others were. With other settings, a large stack waits to be asked again.
reading = opened.reading | ({"variable": together} if together else {})
how, small = (fingerprint((), reading), options), len(stack) * image.size <= UNASKED_CELLS
layered = bool(fitter and fitter.model.layers)
wanted = bool(together) or layered or "all dates" in asked
all_dates = stack.joint and wanted and (small or asked.get("all dates") == how)
together = together if all_dates or len(stack) == 1 else []
if stack.joint and not all_dates:
    bar.button(
        "Fill all dates",
        type="primary",
        on_click=partial(asked.update, {"all dates": how}),
        help="Until then, only the date shown is filled, without help from the others.",
    )

missing = int(stack.inside.sum() - image.count())
facts = [image.attrs.get("long_name", ""), f"in {units_of(image)}" * bool(units_of(image))]
facts += [f"{image.shape[0]} × {image.shape[1]} cells", f"{len(stack)} dates" * (len(stack) > 1)]
facts += [f"{missing:,} missing ({missing / max(stack.inside.sum(), 1):.0%})"]
if "sites" in image.attrs:
    facts[-1] = f"{int(image.count()):,} with a station"
facts[-1] += f" on {labels[frame]}" * bool(stack.frames[frame].label)
facts = facts[:-1] if view == "Play" else facts
with about:
    title = "A simulated example" if opened.is_example else span(opened.files)
    with st.container(horizontal=True, vertical_alignment="center", key="about"):
        summary = shell.plain(" · ".join(filter(None, facts)))
        st.markdown(f"**{shell.plain(title)}** · {summary}", width="content")
        if not opened.is_example:
            show_card(opened, frame)
    doubts, unsettled = doubts_in(image.attrs), unsettled_count(opened)
    told_otherwise = [*doubts, NO_DOMAIN] if unsettled else doubts
    notes = [worded(note) for note in image.attrs.get("notes", "").splitlines() if note not in told_otherwise]
    if not missing:
        notes.append("There are no gaps, so nothing is changed. To make some, choose Test the filling.")
    for note in notes:
        st.caption(f":material/info: {shell.plain(note)}")
    shell.cautions(map(worded, doubts))
    shell.cautions(f"Left out: {worded(error)}" for error in opened.skipped[:3])
    if unsettled:
        ask_land_or_cloud(opened, unsettled)

part, results = stack if all_dates else stack.apart()[frame], None
large = len(part) * image.size > UNASKED_CELLS
job_key = fingerprint(opened.uploads, reading) if together else opened.key, options, all_dates or str(frame)
if layered and stack.joint and not all_dates:
    st.info("This model takes several dates at a time. Fill all dates to use it.")
    jobs.drop(slot)
elif large and not all_dates and asked.get("requested") != job_key:
    ask = partial(asked.update, requested=job_key)
    bar.button(
        "Fill this date" if stack.joint else "Fit and fill",
        on_click=ask,
        type="secondary" if stack.joint else "primary",
    )
    jobs.drop(slot)
elif stack.joint and not all_dates and part.frames[0].observed < LEAST_OBSERVED:
    st.info("Too little is observed on this date. Fill all dates to fill it from its neighbours.")
    jobs.drop(slot)
else:
    work = (
        partial(model.fill_together, opened, together, request)
        if together
        else partial(model.fill, opened, part, request)
    )
    with st.container():
        results = outcome(jobs.lasting(slot, job_key, work, large))

shown = FrameView(opened, request, key, frame, all_dates, results or {})
needs_result = view in ("Simulations", "Take it away")
(views.filling if needs_result and not results else offered[view or "Filling"])(shown)
