"""Neural EM, one iteration at a time."""

from dataclasses import replace

import numpy as np
import streamlit as st

from polynya.core.base.progress import Progress, Reporter
from polynya.core.estimators.em import ROUND, EMSettings
from polynya.core.estimators.fit import Fit, fitted_field
from polynya.core.estimators.likelihood import likelihood_surface
from polynya.core.grid.field import Array
from polynya.core.plots.estimates import path_figure, trace_figure
from polynya.core.plots.fields import Layer, gallery, limits_of
from polynya.core.plots.style import COLOURS, SERIES
from polynya.core.teaching.paths import STARTS, Path, first_replicate, plane, trace_paths
from polynya.core.teaching.playground import WIDE_GAPS
from polynya.pages.runtime import jobs, shell
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.fits import Comparison
from polynya.pages.widgets.scene import (
    current_scene,
    gap_presets,
    publish,
    require_network,
    sidebar,
    simulation,
)
from polynya.pages.widgets.table import number, symbols, table, with_interval

shell.enter()

SIZES = [1, 3, 10, 30, 100]
state, usual = st.session_state, EMSettings()
scene = current_scene(WIDE_GAPS)
sidebar(scene)
model, truth, seed = scene.model, scene.theta, scene.seed

shell.heading(
    "EM convergence",
    "In each iteration, EM (expectation–maximisation) fills the gaps m times, and then asks the network. The "
    "first iterations, called the burn-in, are left out, and the estimate is the mean of the rest.",
)
require_network(scene)
with st.container(horizontal=True, vertical_alignment="bottom"):
    starts = st.pills(
        "Starting values",
        list(STARTS),
        selection_mode="multi",
        default=list(STARTS)[:3],
        key="starts",
        bind="query-params",
        help="The usual start is the prior mean, or a variogram fit for models that estimate smoothness. "
        "Low and high are the prior's 5% and 95% points.",
    )
    sizes = st.pills(
        "Completions, m",
        SIZES,
        selection_mode="multi",
        default=[1, 30],
        key="m",
        bind="query-params",
        help="How many times each iteration fills the gaps. More gives a steadier path.",
    )
    with st.popover("Gaps"):
        gap_presets(scene)
        st.page_link(shell.page("playground"), label="Paint your own in the Playground")
    with st.popover("Stopping rule"):
        burn_in = st.slider("Burn-in", 0, 19, usual.burn_in, key="burn-in", bind="query-params")
        most = st.slider(
            "Most iterations", 20, usual.max_iterations, ROUND, key="iterations", bind="query-params"
        )
        tolerance = st.select_slider(
            "Relative change",
            [0.01, 0.003, 0.001, 0.0003, 0.0001],
            usual.tolerance,
            key="tolerance",
            bind="query-params",
        )
        patience = st.slider("Times running", 1, 10, usual.patience, key="patience", bind="query-params")
publish(scene)
if not starts or not sizes:
    st.info("Choose at least one starting value and one m.")
    st.stop()

sizes = sorted(sizes)
fitter = replace(scene.fitter("em"), settings=EMSettings(30, burn_in, most, tolerance, patience))
check = scene.fitter("map" if "map" in model._methods else "em")
field = fitted_field(model, simulation(scene)[0].hide(scene.drawing.mask), None)
key = (scene.key, tuple(starts), tuple(sizes), fitter.settings)


def trace(report: Reporter) -> tuple[list[Path], Array]:
    paths = trace_paths(fitter, field, starts, sizes, seed, report)
    return paths, Fit.run(check, field, seed, report).theta


result = jobs.outcome(jobs.ensure("paths", key, trace))
if result is None:
    st.stop()

paths, peak = result
comparison = Comparison(
    "convergence", scene.key, {"em": scene.fitter("em"), check.method: check}, field, seed
)
last = max(len(path.completions) for path in paths)
if state.get("playback") != key:
    state.update(playback=key, iteration=0, playing=True)
references = {"truth": truth} | ({"map": peak} if check.method == "map" else {})
everything = np.vstack([truth, peak, *(path.iterates for path in paths)])
palette = dict(zip(STARTS, (COLOURS["em"], *SERIES), strict=False))
observed = first_replicate(field)
limits = model._rules.value_range or limits_of(observed.values)

with st.container(horizontal=True, vertical_alignment="center"):
    if state.playing:
        st.button("Pause", icon=":material/pause:", on_click=lambda: state.update(playing=False), key="pause")
    else:
        st.button(
            "Play",
            icon=":material/play_arrow:",
            type="primary",
            on_click=lambda: state.update(playing=True, iteration=state.iteration % last),
        )
    st.button(
        "Step",
        icon=":material/skip_next:",
        on_click=lambda: state.update(playing=False, iteration=min(state.iteration + 1, last)),
    )
    st.button("Reset", icon=":material/replay:", on_click=lambda: state.update(playing=False, iteration=0))
    pair = (0, min(len(truth) - 1, 1))
    if len(truth) > 2:
        pairs = [(i, j) for j in range(len(truth)) for i in range(j)]
        names = {
            (i, j): f"Plane of {model.parameters[i].label} and {model.parameters[j].label}" for i, j in pairs
        }
        pair = st.selectbox(
            "Plane",
            pairs,
            format_func=names.__getitem__,
            label_visibility="collapsed",
            width=200,
            key=f"plane {model.name}",
        )

axes, contours = plane(model, everything, pair), None
if model._likelihood.function is not None:
    contours = jobs.ensure(
        "contours",
        (key, pair),
        lambda report: likelihood_surface(
            model, field, peak, pair, axes, lambda: report(Progress("Contours", 0, 0))
        ),
    )


def upto(chosen: list[Path], iteration: int) -> list[tuple[str, str, Array]]:
    return [(path.start, palette[path.start], path.iterates[: iteration + 1]) for path in chosen]


def cells(theta: Array, method: str) -> list[str]:
    """With the method's 95% intervals, once they have come. They do not depend on where EM started."""
    ends = comparison.intervals.get(method)
    return [with_interval(value, None if ends is None else ends[:, k]) for k, value in enumerate(theta)]


def unfinished() -> bool:
    waiting = comparison.advance(fill=False) + ([contours] if contours and not contours.done else [])
    for job in waiting:
        job.watch()
    return bool(waiting)


def summary(path: Path, iteration: int) -> tuple[str, list[str]]:
    seen = path.iterates[1 : iteration + 1]
    ended = iteration >= len(path.completions)
    value = path.means[len(seen) - burn_in - 1] if len(seen) > burn_in else path.iterates[len(seen)]
    verdict = (
        f"{'converged' if path.converged else 'not converged'} at {len(seen)}"
        if ended
        else "burn-in"
        if iteration <= burn_in
        else "averaging"
    )
    return f"{path.start}, m = {path.m}", [*cells(value, "em" if ended else ""), verdict]


def playback(polled: bool) -> None:
    if polled and state.playing:
        state.iteration = min(state.iteration + 1, last)
        if state.iteration == last:  # never set it to True here: that could undo a click on Pause
            state.playing = False
    if not unfinished() and polled and not state.playing:
        st.rerun()
    iteration = state.iteration
    traces, beside = st.columns([3, 2], gap="medium")
    with traces:
        for m in sizes:
            st.markdown(
                f"**Iteration {iteration} of {last}, m = {m}.** Dots are iterates; thick lines are their "
                "running mean."
            )
            own = upto([path for path in paths if path.m == m], iteration)
            means = {path.start: path.means for path in paths if path.m == m}
            figure = trace_figure(
                model, own, burn_in, references, 0, last, 420 if len(truth) > 3 else 250, everything, means
            )
            chart(figure, f"trace {m}", "EM iterates and their running mean")
        rows = [("truth", [*map(number, truth), ""])]
        rows += [("map", [*cells(peak, "map"), ""])] if "map" in references else []
        rows += [summary(path, iteration) for path in paths]
        table(symbols(model) | {"State": ""}, rows, "Estimates, with 95% intervals")
    with beside:
        lead = next(path for path in paths if path.m == sizes[-1])
        draws = lead.completions[min(iteration, len(lead.completions)) - 1][:2]
        filled = observed.complete(draws) if iteration else [observed.values] * len(draws)
        layers = [Layer(f"Completion {k + 1}", values, limits) for k, values in enumerate(filled)]
        st.html(gallery([Layer("Observed (simulated)", observed.values, limits), *layers]))
        widest = upto([path for path in paths if path.m == sizes[-1]], iteration)
        figure = path_figure(
            model, pair, widest, axes, contours.result if contours else None, references, 290
        )
        chart(figure, "path", "The iterates' path in the plane of two parameters")
        others = ", with the other parameters at the MAP" if len(truth) > 2 else ""
        st.caption(
            f"Contours: the log likelihood 2, 8, 32, … below its peak{others}. Completions: from "
            f"“{lead.start}”."
            if contours
            else "No contours: this model's likelihood cannot be computed."
            + " Its peak is found by simulation." * ("map" in references)
        )


jobs.repeatedly(playback, 0.35 if state.playing else 1 if unfinished() else None)
