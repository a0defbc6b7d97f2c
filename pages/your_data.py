"""Open a file, fill its gaps, test the filling, and take the result away."""

from dataclasses import replace
from functools import partial

import streamlit as st

from polynya.core.filling.files.records import span
from polynya.core.filling.request import LEAST_OBSERVED
from polynya.core.io.cf.decode import SET_NODATA
from polynya.core.plots.maps import units_of
from polynya.pages.own import downloads, model, views
from polynya.pages.own.card import show_card
from polynya.pages.own.guides import choose_guides
from polynya.pages.own.shown import UNASKED_CELLS, Shown, asked
from polynya.pages.own.source import choose_source, setting
from polynya.pages.runtime import jobs, shell

shell.enter()

shell.heading("Your data", "Open gridded files with gaps. Fill them, test the filling, and take it away.")
messages = st.container()
with st.sidebar:
    source = choose_source(messages)
    request = choose_guides(source, model.choose_request(source), messages)
stack, fitter = source.stack, request.fitter
key = source.key, fitter and (fitter.model.name, fitter.method), repr(replace(request, fitter=None))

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

frame, labels = 0, source.labels
if len(stack) > 1:
    usual = next((at for at, one in enumerate(stack.frames) if one.observed >= LEAST_OBSERVED), 0)
    date = setting(f"date {source.batch.key}", usual, range(len(stack)))
    frame = st.session_state[date]
    if view != "Play":  # which has a slider of its own
        bar.select_slider(
            "Date",
            range(len(stack)),
            format_func=lambda at: shell.plain(labels[at]),
            key=date,
            label_visibility="collapsed",
        )
image = source.image(frame)
all_dates = stack.joint and asked().get("all dates") == key
if stack.joint and not all_dates:
    bar.button(
        "Fill all dates",
        type="primary",
        on_click=partial(asked().update, {"all dates": key}),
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
    title = "A simulated example" if source.is_example else span(source.files)
    with st.container(horizontal=True, vertical_alignment="center", key="about"):
        summary = shell.plain(" · ".join(filter(None, facts)))
        st.markdown(f"**{shell.plain(title)}** · {summary}", width="content")
        if not source.is_example:
            show_card(source, frame)
    notes = (
        image.attrs.get("notes", "")
        .replace(SET_NODATA, "enter it under “If the file is misread”")
        .splitlines()
    )
    if not missing:
        notes.append("There are no gaps, so nothing is changed. To make some, choose Test the filling.")
    for note in notes:
        st.caption(f":material/info: {shell.plain(note)}")
    shell.cautions(f"Left out: {error}" for error in source.skipped[:3])

part, kept = stack if all_dates else replace(stack, frames=stack.frames[frame : frame + 1]), None
large, job_key = len(part) * image.size > UNASKED_CELLS, (key, all_dates or str(frame))
if large and not all_dates and asked().get("requested") != job_key:
    ask = partial(asked().update, requested=job_key)
    bar.button(
        "Fill this date" if stack.joint else "Fit and fill",
        on_click=ask,
        type="secondary" if stack.joint else "primary",
    )
    jobs.drop("your data")
elif stack.joint and not all_dates and part.frames[0].observed < LEAST_OBSERVED:
    st.info("Too little is observed on this date. Fill all dates to fill it from its neighbours.")
    jobs.drop("your data")
else:
    work = partial(model.fill, source, part, request)
    with st.container():
        kept = jobs.outcome(jobs.lasting("your data", job_key, work, large))

shown = Shown(source, request, key, frame, all_dates, kept)
needs_result = view in ("Simulations", "Take it away")
(views.filling if needs_result and kept is None else offered[view or "Filling"])(shown)
