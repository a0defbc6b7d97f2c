"""The views of a field and its filling."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from polynya.core.analysis.trend import LEAST_FRAMES
from polynya.core.estimators.fit import posterior_bytes
from polynya.core.estimators.intervals import interval_source
from polynya.core.filling.files.sparse_result import chunks
from polynya.core.filling.plan.windows import windows
from polynya.core.filling.summaries import LAYERS
from polynya.core.grid.field import Array
from polynya.core.io.cf.times import days_between
from polynya.core.io.nsidc.products import holds_ice
from polynya.core.io.stacks import Stack
from polynya.core.plots import maps
from polynya.core.plots.estimates import variogram_figure
from polynya.core.plots.style import LAND, MISSING
from polynya.core.teaching.example_files import TRUTH

from ..runtime import jobs, shell
from ..runtime.visitor import remembered
from ..widgets.chart import chart
from ..widgets.holdout import LOOKALIKE, holdout_panel
from ..widgets.predictive import check_of, show_check
from . import answers, model
from .frame_view import UNASKED_CELLS, FrameView
from .which_model import which_model
from .wording import outcome, worded

_MOST_OTHER_DATES = 100


def legend(shown: FrameView) -> None:
    """What the two neutral colours of the maps mean."""
    meanings = {MISSING: "Grey: a gap, where nothing was observed"}
    if not shown.image["inside"].all():
        meanings[LAND] = "Sand: outside the mask, such as land, and not filled"
    entries = (f'<span><i style="background:{colour}"></i>{text}</span>' for colour, text in meanings.items())
    st.html(f'<p class="polynya-legend">{"".join(entries)}</p>')


def _maps(shown: FrameView) -> None:
    image, description = shown.variable.image, "The observed field and its filling"
    layers = shown.layers
    if shown.request.of:
        chart(maps.map_panels(image, layers), "own probability", description, height=shown.height(2))
    else:
        height = shown.height(3, room="100vh - 360px")
        left, right = st.columns([1.85, 1], gap=None)
        with left:
            chart(maps.map_panels(image, layers[:2]), "own field", description, height=height)
        if layers[2:]:
            with right:
                figure = maps.map_panels(image, layers[2:])
                chart(figure, "own deviation", "The standard deviation of the filled values", height=height)
    legend(shown)


def filling(shown: FrameView) -> None:
    request, record, image = shown.request, shown.record, shown.variable.image
    if "error" in record:
        shell.problem(f"This date was not filled. {worded(record['error'])}")
    _maps(shown)
    if not record or "error" in record:
        return
    shell.cautions(shown.new_doubts(record["warnings"]))
    st.markdown("**What was chosen, and why**")
    st.markdown("\n".join(f"- {shell.plain(worded(sentence))}" for sentence in record["choices"]))
    if holds_ice(image.attrs):
        st.page_link(
            shell.page("arctic"), label="The sea-ice pages have maps, areas and model checks for ice"
        )
    if request.of:  # a probability has no parameters
        return
    spot, key, large = st.container(), (shown.key, shown.run[0]), shown.fitted.size > UNASKED_CELLS
    check = outcome(model.checked(key, shown.fitted, request, large), 0.1) if request.fitter else None
    ends = model.intervals(key, check.fit, large) if check else None
    truth = TRUTH if shown.opened.is_example else {}
    with spot:
        jobs.live(lambda: model.estimates_table(request, record, truth, ends and ends.result), ends)
    if ends and ends.error:
        shell.problem(worded(ends.error))
    if check:
        _after_the_fit(shown, check, key, large)


def _after_the_fit(shown: FrameView, check: model.Checked, key: object, large: bool) -> None:
    fit = check.fit
    if interval_source(fit.fitter) != "bootstrap":
        st.download_button(
            "Draws of the parameters (NetCDF)",
            lambda: posterior_bytes(fit.posterior(seed=model.SEED, executor=1)),
            f"{shown.stem(False)}-posterior.nc",
            icon=":material/download:",
            on_click="ignore",
        )
    st.markdown("**Is the model right?**")
    with st.container():
        if (
            table := outcome(jobs.ensure("own check", key, partial(check_of, fit), large, 2), 0.1)
        ) is not None:
            show_check(table, "own check", advice="The intervals take the model to be true: see Which model?")
    with st.columns(2)[0]:
        _variogram(shown, check)


def _variogram(shown: FrameView, check: model.Checked) -> None:
    units = "" if check.fit.transform else maps.units_of(shown.image)
    figure = variogram_figure(*check.variograms, check.fit.method, units)
    chart(figure, "variogram", "The empirical and fitted variograms")
    st.caption(
        "Half the mean squared difference between cells at each distance. If the two part at short "
        "distances, the model does not suit this field: test the filling."
    )


def simulations(shown: FrameView) -> None:
    assert shown.result is not None
    drawn = shown.result.layers(shown.place, shown.image)[len(LAYERS) :][:3]
    if not len(drawn):
        st.info("There are too many gaps to keep whole simulations here. Choose one date, or a Region.")
        return
    st.markdown(
        "Each simulation keeps the observed cells, and fills the gaps in one plausible way."
        + " Dark cells meet the threshold." * bool(shown.request.of)
    )
    layers = [shown.values(f"Simulation {k}", one) for k, one in enumerate(drawn, 1)]
    figure = maps.map_panels(shown.image, layers)
    chart(figure, "simulations", "Conditional simulations", height=shown.height(len(layers)))


def play(shown: FrameView) -> None:
    stack, result = shown.opened.stack, shown.result if shown.all_dates else None
    stride = maps.film_stride(len(stack), stack.inside.size)

    def make() -> Any:
        observed, filled = [], []
        for chunk in chunks(stack):
            for frame, image in zip(chunk, shown.variable.read(chunk), strict=True):
                observed.append(image.to_numpy()[::stride, ::stride].astype(np.float32))
                if result:
                    (layer,) = result.layers(frame, shown.prepared(image), 1)
                    filled.append(layer[::stride, ::stride].astype(np.float32))
        layers = [shown.variable.values("Observed", np.array(observed))]
        layers += [shown.filled(np.array(filled))] if result else []
        return maps.film(shown.variable.image[::stride, ::stride], layers, shown.opened.labels)

    figure = remembered("own film", (shown.result_key, shown.log), make, "Drawing…")
    chart(figure, "own film", "Every date in turn", height=f"calc({shown.height(2)} + 82px)")
    legend(shown)
    if not result:
        st.caption("Fill all dates to play the filled field beside the observed one.")


def _gaps_at(shown: FrameView, frame: int) -> Array:
    return shown.opened.stack.read(frame).isnull().to_numpy()


def test(shown: FrameView) -> None:
    if shown.request.of or len(shown.results) > 1:
        st.caption("This tests the values of the variable in view, filled by itself.")
    shown = shown.variable
    opened, stack, data, frame = shown.opened, shown.opened.stack, shown.image, None
    if shown.all_dates and not shown.request.fitter:
        plan = windows(days_between(stack.times), stack.inside.size)
        frames = next(window.frames for window in plan if shown.frame in window.core).tolist()
        data = remembered("own window", (shown.key, frames[0]), partial(shown.read, frames))
        frame = frames.index(shown.frame)
    elif shown.run[1:]:
        data, frame = shown.fitted, shown.run.index(shown.frame)
    dates = sorted(range(len(stack)), key=lambda other: abs(other - shown.frame))[1:_MOST_OTHER_DATES]
    others = {f"Gaps of {opened.labels[other]}": partial(_gaps_at, shown, other) for other in sorted(dates)}
    holdout_panel(
        "own",
        (opened.key, shown.frame),
        data,
        replace(shown.request, keep=0),
        others,
        frame=frame,
        limits=shown.limits,
        log=shown.log,
        worded=worded,
        first=LOOKALIKE,
    )


def offered(stack: Stack) -> dict[str, Callable[[FrameView], None]]:
    views = {"Filling": filling, "Simulations": simulations}
    if stack.joint:
        views |= {"Play": play, "Series": answers.series}
    if stack.joint and len(stack) >= LEAST_FRAMES:
        views["Trend"] = answers.trend
    if min(stack.inside.shape) >= 2 * answers.WINDOWS[0]:
        views["Local fits"] = answers.local_fits
    return views | {"Which model?": which_model, "Test the filling": test}
