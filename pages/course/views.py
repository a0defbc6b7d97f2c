"""Each step's controls and figure. A view takes the student's choices, and gives a link to the Playground.

`told` is whether the student has read what happened. Until then no note gives it away.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import streamlit as st

from polynya.core.estimators.em import EMSettings
from polynya.core.grid.field import Array
from polynya.core.grid.masks import PATTERNS
from polynya.core.models.base import Model
from polynya.core.plots.diagrams import loop_diagram, network_diagram
from polynya.core.plots.fields import DEVIATIONS, Layer, gallery, limits_of
from polynya.core.plots.lessons import Note, calibration_figure, curves_figure, record_figure
from polynya.core.plots.posteriors import example_titles
from polynya.core.plots.sea_ice.maps import ICE
from polynya.core.plots.strips import interval_stacks, strips
from polynya.core.plots.style import NAMES, gloss
from polynya.core.teaching import lessons
from polynya.core.teaching.lessons import CASES, HIDDEN, MODEL, PERCENTS, SEED, TRUTH, lesson_field
from polynya.core.teaching.repeats import coverage
from polynya.core.teaching.swath import real_areas, refilled, swath

from ..runtime import jobs
from ..runtime.changes import bound
from ..runtime.scheduler import Job
from ..widgets.cautions import reworded
from ..widgets.chart import chart
from ..widgets.slot import progress
from ..widgets.table import number, table_html, with_interval

Value = TypeVar("Value")
Choices = dict[str, Any]
Link = dict[str, str] | None

LIMITS = (-2.5, 2.5)
FILLINGS = {"seen": "Leave empty", "water": "Open water", "average": "The average", "truth": "The truth"}
_ICE_KEY = "Simulated ice, not real data. White is ice, dark blue is water, and grey is a gap."


def experiment(run: Callable[..., Value], *choices: str) -> Job[Value]:
    return jobs.shared((run.__name__, *choices, lessons.FIELDS), partial(run, *choices, SEED))


def awaited(job: Job[Value]) -> Value:
    if (result := jobs.outcome(job, grace=1.0)) is None:
        st.stop()
    return result


def found(run: Callable[..., Value], *choices: str) -> Value:
    """An experiment's result, which figures and words share."""
    return awaited(experiment(run, *choices))


def link(theta: Array = TRUTH, model: Model = MODEL, **more: object) -> Link:
    values = {"model": model.name, **model._prior.as_dict(theta), "seed": SEED, **more}
    return {key: str(value) for key, value in values.items()}


def _key(choices: Choices, name: str) -> str:
    return bound(f"{choices['step']} {name}", choices[name], partial(choices.__setitem__, name))


def _choose(choices: Choices, name: str, label: str, titles: Mapping[Any, str]) -> Any:
    key = _key(choices, name)
    st.segmented_control(label, list(titles), required=True, format_func=titles.__getitem__, key=key)
    return choices[name]


def _beside(layer: Layer) -> st.delta_generator.DeltaGenerator:
    """Show a field on the left, and return the column to its right."""
    left, right = st.container(key="beside").columns([1, 3], gap="medium", vertical_alignment="center")
    left.html(gallery([layer]))
    return right


def _columns(model: Model = MODEL) -> dict[str, str]:
    return {gloss(p): p.meaning for p in model.parameters}


def opening(choices: Choices, told: bool) -> Link:
    way, ice = _choose(choices, "way", "Fill the gaps with", FILLINGS), found(swath)
    title = (
        f"Ice in the gaps: {ice.hidden[way]:,.0f} km²" if way in ice.hidden else "Ice in the gaps: unknown"
    )
    labels = [(0.27, 0.09, "← a lost swath"), (0.5, 0.58, "the pole ↗")] * (way == "seen")
    st.html(gallery([Layer(title, ice.fields[way], (0, 1), ICE, (), _ICE_KEY, ice.sea, labels)]))
    return None


def estimator(choices: Choices, told: bool) -> Link:
    theta, cloud = MODEL._prior.as_theta({p: choices[p] for p in MODEL._prior.names}), None
    diagram = st.empty()
    for column, p in zip(st.container(key="sliders").columns(2, gap="medium"), MODEL.parameters, strict=True):
        column.slider(f"True {gloss(p)}", p.low, p.high, step=0.01, key=_key(choices, p.name))
    field, answer = awaited(
        jobs.ensure("learn one", tuple(theta), lambda _: (own := lesson_field(theta), lessons.estimate(own)))
    )
    diagram.html(network_diagram(MODEL, field.values, LIMITS, answer))
    notes: list[Note] = [(0, 0.38, 0.88, "On the dashed line,<br>it is exactly right")]
    if told:
        cloud = found(lessons.calibration)[:2]
        notes.append((1, 0.13, 0.31, "Other fields fan out<br>at long ranges"))
    chart(
        calibration_figure(MODEL, theta, answer, cloud, notes), "calibration", "Estimates against the truth"
    )
    return link(theta, percent=0)


def growing_gaps(ways: list[str], choices: Choices, told: bool) -> Link:
    st.slider("Cells missing at random", 0, PERCENTS[-1], step=5, format="%d%%", key=_key(choices, "percent"))
    percent, masking = choices["percent"], "masking" in ways
    reached = choices["reached"] = max(PERCENTS.index(percent), choices.get("reached", 0))
    curves = {way: found(lessons.by_share)[way][: reached + 1] for way in ways}
    field = lesson_field(percent=percent)
    shown = ("Gaps marked in grey", field) if masking else ("Zeros in the gaps", lessons.zero_filled(field))
    band = (10, 50) if masking else None
    with _beside(Layer(shown[0], shown[1].values, LIMITS, note="A simulated field")):
        figure = curves_figure(MODEL, TRUTH, PERCENTS, "Missing (%)", curves, PERCENTS.index(percent), band)
        chart(figure, "shares", "Estimates as gaps grow")
    return link(percent=percent)


def _patterned(choices: Choices, *patterns: str) -> tuple[str, Layer]:
    titles = {pattern: PATTERNS[pattern] for pattern in patterns}
    pattern = _choose(choices, "pattern", f"Hide {HIDDEN}% of the cells as", titles)
    values = lesson_field(TRUTH, pattern, HIDDEN).values
    return pattern, Layer("The gaps, in grey", values, LIMITS, note="A simulated field")


def other_gaps(choices: Choices, told: bool) -> Link:
    pattern, layer = _patterned(choices, "random", "clouds", "block")
    job, limits = experiment(lessons.by_pattern, pattern), np.array([[0.1, 0.1], [0.55, 0.37]])
    notes = {("masking", 1): "biased: all on one side"} if told and pattern != "random" else {}

    def draw() -> None:
        shown = strips(MODEL, TRUTH, ["masking", "map"], {}, None, job.latest, (), 6, limits, notes)
        st.html(shown + progress(job))

    with _beside(layer):
        jobs.live(draw, job, every=0.4)
    return link(gaps=pattern, percent=HIDDEN, show="repeat")


def one_round(choices: Choices, told: bool) -> Link:
    (field, guesses, completions), done = found(lessons.rounds), choices["round"]
    with st.container(horizontal=True):
        more = partial(choices.update, round=done + 1)
        st.button("Make the answer the next guess", on_click=more, disabled=done == lessons.ROUNDS)
        st.button("Back to the bad guess", on_click=partial(choices.update, round=1), type="tertiary")
    shown = list(completions[done - 1])
    st.html(
        loop_diagram(MODEL, guesses[done - 1], field.values, shown, EMSettings().m, LIMITS, guesses[done])
    )
    path = {"em": guesses[: done + 1]}
    figure = curves_figure(MODEL, TRUTH, range(lessons.ROUNDS + 1), "Round", path, done, height=190)
    chart(figure, "rounds", "The answer after each round")
    return link(gaps="block", percent=lessons.CORNER)


def intervals(choices: Choices, told: bool) -> Link:
    pattern, layer = _patterned(choices, "random", "clouds")
    job, limits = experiment(lessons.intervals_by_pattern, pattern), np.array([[0.34, 0.09], [0.48, 0.3]])

    def draw() -> None:
        ends = job.latest or {}
        notes = {
            (method, k): f"{held} of {len(own)} hold"
            for method, own in ends.items()
            for k, held in enumerate(coverage(own, TRUTH))
        }
        shown = interval_stacks(MODEL, TRUTH, ["masking", "em"], ends, lessons.FIELDS, limits, notes)
        st.html(shown + progress(job))

    with _beside(layer):
        jobs.live(draw, job, every=0.5)
    return link(gaps=pattern, percent=HIDDEN)


def _attempts(
    truth: Array, attempts: Mapping[str, lessons.Attempt], limits: Array, warn: bool = False
) -> str:
    model = next(iter(attempts.values())).fit.model
    thetas, ends = {n: a.fit.theta for n, a in attempts.items()}, {n: a.ends for n, a in attempts.items()}
    rows = [("truth", [*map(number, truth)])]
    rows += [(name, [*map(with_interval, thetas[name], ends[name].T)]) for name in attempts]
    warnings = {name: [*map(reworded, own.fit.warnings)] for name, own in attempts.items() if warn}
    return strips(
        model, truth, list(attempts), thetas, ends, row=6.6 / max(len(attempts), 2), limits=limits
    ) + table_html(_columns(model), rows, "Estimates, with 95% intervals", warnings)


def trust(choices: Choices, told: bool) -> Link:
    case = _choose(choices, "case", "Case", {case: case for case in CASES})
    (theta, pattern, percent), own = CASES[case], found(lessons.by_case, case)
    with _beside(Layer(f"{percent}% missing", own.fit.field.values, LIMITS, note="A simulated field")):
        st.html(_attempts(theta, {"em": own}, np.array([[0, 0.03], [1.8, 0.35]]), warn=True))
    return link(theta, gaps=pattern, percent=percent)


def samplers(choices: Choices, told: bool) -> Link:
    titles = {name: NAMES[name] for name in ("exact", "pasted", "learned")}
    name = _choose(choices, "sampler", "Fill by", titles)
    tried = [other for other in titles if other == "exact" or ("sampler", other) in choices["met"]]
    attempts = {other: found(lessons.by_sampler, other) for other in tried}
    seams = "Seams outline the clouds" * (told and name == "pasted")
    layers = [
        Layer("The data", attempts[name].fit.field.values, LIMITS, note="Simulated, half under cloud"),
        Layer("One filling", attempts[name].filled, LIMITS, note=seams or NAMES[name]),
    ]
    left, right = st.columns([2, 3], gap="medium", vertical_alignment="center")
    left.html(f'<div class="polynya-compact">{gallery(layers)}</div>')
    right.html(_attempts(TRUTH, attempts, np.array([[0.33, 0.03], [0.52, 0.24]])))
    return link(gaps="clouds", percent=50, summaries="fixed")


def preferences(choices: Choices, told: bool) -> Link:
    name = _choose(choices, "hides", "The clouds hide", {name: name for name in lessons.PREFERENCES})
    model, theta, estimates = lessons.CLOUDY, lessons.PREFERENCES[name], found(lessons.under_preference, name)
    values = lesson_field(theta, model=model).values
    limits = np.array([[-0.6, 0.6, 1, -0.3], [1.2, 1.4, 3.2, 0.9]])
    notes = {("map", 0): "too high"} if told and theta[3] else {}
    with _beside(Layer("Clouds in grey", values, LIMITS, note="Simulated. Dark is low.")):
        st.html(strips(model, theta, ["map", "em"], {}, None, estimates, (), 3.2, limits, notes))
    return link(theta, model, percent=0)


def checking(choices: Choices, told: bool) -> Link:
    kind = _choose(choices, "kind", "The data have", {kind: kind for kind in lessons.KINDS})
    table = found(lessons.checked, kind).table
    grids = table.attrs["examples"].grids
    st.html(
        gallery(
            [Layer(*pair, limits_of(grids)) for pair in zip(example_titles(len(grids)), grids, strict=True)]
        )
    )
    differences = table.attrs["differences"]
    words = f"Beside its simulations, the data {differences[0]}." if differences else "They look alike."
    st.markdown(f"**The check says:** {words if told else '…'}")
    return link(show="after", gaps="clouds", percent=20)


def arctic(choices: Choices, told: bool) -> Link:
    st.button("Draw another filling", on_click=partial(choices.update, draws=choices["draws"] + 1))
    ice, filled = found(swath), found(refilled)
    fillings = filled.fillings
    shown = choices["draws"] % len(fillings)
    layers = [
        Layer("As it was seen", ice.fields["seen"], (0, 1), ICE, (), "Simulated ice", ice.sea),
        Layer(f"Filling {shown + 1} of {len(fillings)}", fillings[shown], (0, 1), ICE, inside=ice.sea),
    ]
    if told:
        layers.append(Layer("How much they differ", filled.deviation, (0, 0.4), DEVIATIONS, inside=ice.sea))
    st.html(f'<div class="{"polynya-compact" * told}">{gallery(layers)}</div>')
    if told:
        chart(record_figure(*real_areas()[:2]), "record", "The area of Arctic ice by year")
    return None
