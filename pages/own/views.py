"""The views of a field and its filling."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from polynya.core.analysis.trend import LEAST_FRAMES
from polynya.core.filling.files.sparse_result import chunks
from polynya.core.filling.plan.windows import windows
from polynya.core.filling.summaries import LAYERS
from polynya.core.grid.field import Array
from polynya.core.io.cf.times import days_between
from polynya.core.io.nsidc.products import holds_ice
from polynya.core.io.stacks import Stack
from polynya.core.plots import maps
from polynya.core.plots.estimates import variogram_figure
from polynya.core.plots.fields import DEVIATIONS
from polynya.core.plots.maps import Map
from polynya.core.teaching.example_files import TRUTH

from ..runtime import jobs, shell
from ..runtime.visitor import remembered
from ..widgets.chart import chart
from ..widgets.holdout import LOOKALIKE, holdout_panel
from . import answers, model
from .shown import UNASKED_CELLS, Shown

_MOST_OTHER_DATES = 100


def filling(shown: Shown) -> None:
    request, record, image, check = shown.request, shown.record, shown.image, None
    estimates, large = st.container(), image.size > UNASKED_CELLS
    layers = [shown.values("Observed (grey: gaps)", image.to_numpy())]
    if shown.kept and "error" not in record:
        filled, deviation = shown.kept.layers(shown.place, image, 2)
        layers.append(shown.values("Filled", filled))
    description = "The observed field and its filling"
    chart(maps.map_panels(image, layers), "own field", description, height=shown.height(2))
    if "error" in record:
        with estimates:
            shell.problem(f"This date was not filled. {record['error']}")
    if len(layers) == 1:
        return
    left, right = st.columns(2, gap="medium")
    with left:
        st.markdown("**What was chosen, and why**")
        st.markdown("\n".join(f"- {shell.plain(sentence)}" for sentence in record["choices"]))
        if holds_ice(image.attrs):
            st.page_link(
                shell.page("arctic"), label="The sea-ice pages have maps, areas and model checks for ice"
            )
    with right:
        reach = maps.colour_limits(np.where(image.isnull(), deviation, np.nan), False)[1]
        figure = maps.map_panels(
            image, [Map("Standard deviation of the filling", deviation, (0, reach), DEVIATIONS)]
        )
        chart(figure, "own deviation", "The deviation of the filled values", height=shown.height(2))
    ends = None
    if request.fitter:
        with left:
            check = jobs.outcome(model.checked((shown.key, shown.frame), shown.image, request, large), 0.1)
            if check:
                _variogram(shown, check)
    with estimates:
        spot = st.container()
        if check:
            ends = model.intervals((shown.key, shown.frame), check.fit, large)
        truth = TRUTH if shown.source.is_example else {}
        with spot:
            jobs.live(lambda: model.estimates_table(request, record, truth, ends and ends.result), ends)
        if ends and ends.error:
            shell.problem(ends.error)


def _variogram(shown: Shown, check: model.Checked) -> None:
    units = "" if check.fit.transform else maps.units_of(shown.image)
    figure = variogram_figure(*check.variograms, check.fit.method, units)
    chart(figure, "variogram", "The empirical and fitted variograms")
    st.caption(
        "Half the mean squared difference between cells at each distance. If the two part at short "
        "distances, the model does not suit this field: test the filling."
    )


def simulations(shown: Shown) -> None:
    assert shown.kept is not None
    drawn = shown.kept.layers(shown.place, shown.image)[len(LAYERS) :][:3]
    if not len(drawn):
        st.info("There are too many gaps to keep whole simulations here. Choose one date, or a Region.")
        return
    st.markdown("Each simulation keeps the observed cells, and fills the gaps in one plausible way.")
    layers = [shown.values(f"Simulation {k}", one) for k, one in enumerate(drawn, 1)]
    figure = maps.map_panels(shown.image, layers)
    chart(figure, "simulations", "Conditional simulations", height=shown.height(len(layers)))


def play(shown: Shown) -> None:
    stack, kept = shown.source.stack, shown.kept if shown.all_dates else None
    stride = maps.film_stride(len(stack), stack.inside.size)

    def make() -> Any:
        observed, filled = [], []
        for chunk in chunks(stack):
            for frame, image in zip(chunk, shown.read(chunk), strict=True):
                observed.append(image.to_numpy()[::stride, ::stride].astype(np.float32))
                if kept:
                    filled.append(kept.layers(frame, image, 1)[0, ::stride, ::stride].astype(np.float32))
        layers = [shown.values("Observed (grey: gaps)", np.array(observed))]
        layers += [shown.values("Filled", np.array(filled))] if kept else []
        return maps.film(shown.image[::stride, ::stride], layers, shown.source.labels)

    figure = remembered("own film", (shown.key, bool(kept), shown.log), make, "Drawing…")
    chart(figure, "own film", "Every date in turn", height=f"calc({shown.height(2)} + 82px)")
    if not kept:
        st.caption("Fill all dates to play the filled field beside the observed one.")


def _gaps_at(shown: Shown, frame: int) -> Array:
    return shown.source.stack.read(frame).isnull().to_numpy()


def test(shown: Shown) -> None:
    source, stack, data, frame = shown.source, shown.source.stack, shown.image, None
    if shown.all_dates and not shown.request.fitter:
        plan = windows(days_between(stack.times), stack.inside.size)
        frames = next(window.frames for window in plan if shown.frame in window.core).tolist()
        data = remembered("own window", (shown.key, frames[0]), partial(shown.read, frames))
        frame = frames.index(shown.frame)
    dates = sorted(range(len(stack)), key=lambda other: abs(other - shown.frame))[1:_MOST_OTHER_DATES]
    others = {f"Gaps of {source.labels[other]}": partial(_gaps_at, shown, other) for other in sorted(dates)}
    holdout_panel(
        "own",
        (source.key, shown.frame),
        data,
        replace(shown.request, keep=0),
        others,
        frame=frame,
        limits=shown.limits,
        log=shown.log,
        advice=model.ADVICE,
        first=LOOKALIKE,
    )


def offered(stack: Stack) -> dict[str, Callable[[Shown], None]]:
    views = {"Filling": filling, "Simulations": simulations}
    if stack.joint:
        views |= {"Play": play, "Series": answers.series}
    if stack.joint and len(stack) >= LEAST_FRAMES:
        views["Trend"] = answers.trend
    if min(stack.inside.shape) >= 2 * answers.WINDOWS[0]:
        views["Local fits"] = answers.local_fits
    return views | {"Test the filling": test}
