"""Eight short steps from a neural estimator to neural EM, each a live figure."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import streamlit as st

from polynya.core.grid.field import Array, Field
from polynya.core.plots.diagrams import loop_diagram, network_diagram
from polynya.core.plots.fields import Layer, gallery
from polynya.core.plots.lessons import calibration_figure, share_figure
from polynya.core.plots.strips import interval_stacks, strips
from polynya.core.plots.style import NAMES, gloss
from polynya.core.teaching import lessons
from polynya.core.teaching.lessons import FIELDS, MODEL, TRUTH, lesson_field
from polynya.core.teaching.playground import paired, training_gaps
from polynya.core.teaching.repeats import coverage, repeat, repeat_intervals
from polynya.pages.runtime import jobs, shell
from polynya.pages.runtime.changes import bound
from polynya.pages.runtime.scheduler import Job
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.fits import Comparison
from polynya.pages.widgets.scene import PRESETS
from polynya.pages.widgets.slot import note, progress
from polynya.pages.widgets.table import number, table_html, with_interval

shell.enter()

Value = TypeVar("Value")
Link = dict[str, str]

LIMITS = (-2.5, 2.5)
PERCENTS = np.arange(0, 95, 5)
HIDDEN = 10  # per cent
CASES = {
    "An ordinary field": (TRUTH, "random", 20),
    "Almost nothing seen": (TRUTH, "block", 90),
    "Noise at the prior's edge": (np.array([0.01, 0.35]), "random", 20),
    "Noise beyond the prior": (np.array([1.6, 0.15]), "random", 20),
}


def computed(job: Job[Value]) -> Value:
    result = jobs.outcome(job, grace=1.0)
    if result is None:
        st.stop()
    return result


def link(theta: Array = TRUTH, **more: object) -> Link:
    return {
        "model": MODEL.name,
        **{key: str(value) for key, value in (MODEL._prior.as_dict(theta) | more).items()},
    }


def sliders(prefix: str, usual: Array) -> Array:
    values = st.session_state.setdefault(f"learn {prefix}", MODEL._prior.as_dict(usual))
    for column, p in zip(st.columns(len(usual), gap="medium"), MODEL.parameters, strict=True):
        key = bound(f"{prefix} {p.name}", values[p.name], partial(values.__setitem__, p.name))
        column.slider(f"{prefix} {gloss(p)}", p.low, p.high, step=0.01, help=p.meaning, key=key)
    return MODEL._prior.as_theta(values)


def beside(*layers: Layer) -> st.delta_generator.DeltaGenerator:
    """Show fields on the left, and return the column to their right."""
    left, right = st.columns([1, 3] if len(layers) == 1 else [2, 3], gap="medium")
    left.html(gallery(layers))
    return right


def patterned() -> tuple[str, Field]:
    pattern = st.segmented_control(
        f"The same {HIDDEN}% of cells, arranged as",
        list(PRESETS),
        default="random",
        required=True,
        format_func=PRESETS.__getitem__,
        key="pattern",
        bind="query-params",
    )
    return pattern, lesson_field(pattern=pattern, share=HIDDEN / 100)


def estimator() -> Link:
    theta = sliders("True", TRUTH)
    cloud = computed(jobs.shared("cloud", partial(lessons.calibration, 80)))
    field, answer = computed(
        jobs.ensure("learn one", tuple(theta), lambda _: (own := lesson_field(theta), lessons.estimate(own)))
    )
    left, right = st.columns(2, gap="medium", vertical_alignment="center")
    left.html(network_diagram(MODEL, field.values, LIMITS, answer))
    with right:
        chart(calibration_figure(MODEL, *cloud, theta, answer), "calibration", "Estimates against the truth")
    return link(theta, percent=0)


def growing_gaps(ways: list[str]) -> Link:
    percent = st.slider("Cells missing at random", 0, 90, 20, 5, "%d%%", key="hidden", bind="query-params")
    curves = computed(jobs.shared("curves", partial(lessons.by_share, PERCENTS / 100)))
    field, masking = lesson_field(share=percent / 100), "masking" in ways
    shown = (
        ("Simulated, with its mask", field)
        if masking
        else ("Simulated, with zeros in the gaps", lessons.zero_filled(field))
    )
    with beside(Layer(shown[0], shown[1].values, LIMITS)):
        chart(
            share_figure(MODEL, TRUTH, PERCENTS, {way: curves[way] for way in ways}, percent // 5),
            "shares",
            "Estimates as gaps grow",
        )
    return link(percent=percent)


def other_gaps() -> Link:
    (pattern, field), methods = patterned(), ["masking", "map"]
    fitters, masks = [paired(MODEL, method) for method in methods], {pattern: field.missing}
    job = jobs.shared(
        ("repeats", pattern, FIELDS), lambda report: repeat(fitters, TRUTH, masks, FIELDS, 1, report)
    )

    def draw() -> None:
        found = (job.latest or {}).get(pattern)
        st.html(strips(MODEL, TRUTH, methods, {}, repeats=found, row=6) + progress(job))

    words, usual = training_gaps(fitters[0], HIDDEN / 100)
    trained_on = Layer("Masking trained on", lesson_field().hide(usual).values, LIMITS, note=words)
    with beside(trained_on, Layer("It is given (simulated)", field.values, LIMITS)):
        jobs.live(draw, job, every=0.4)
    return link(gaps=pattern, percent=HIDDEN, show="repeat")


def one_iteration() -> Link:
    guess, field = sliders("Guess of", np.array([0.9, 0.05])), lesson_field(pattern="block", share=0.3)
    completions, answer = computed(
        jobs.ensure("learn iteration", tuple(guess), lambda _: lessons.one_iteration(field, guess))
    )
    st.html(loop_diagram(MODEL, guess, field.values, list(completions), LIMITS, answer))
    following = {name: round(value, 2) for name, value in MODEL._prior.as_dict(answer).items()}
    truth = " and ".join(
        f"{p.label} = {number(value)}" for p, value in zip(MODEL.parameters, TRUTH, strict=True)
    )
    with st.container(horizontal=True, horizontal_alignment="center", vertical_alignment="center"):
        st.button(
            "Make the answer the next guess",
            type="primary",
            on_click=lambda: st.session_state["learn Guess of"].update(following),
        )
        st.markdown(f"The truth is {truth}.")
    return link(gaps="block", percent=30)


def intervals() -> Link:
    (pattern, field), methods = patterned(), ["masking", "em"]
    fitters = [paired(MODEL, method) for method in methods]
    job = jobs.shared(
        ("intervals", pattern, FIELDS),
        lambda report: repeat_intervals(fitters, TRUTH, field.missing, FIELDS, 1, report),
    )

    def draw() -> None:
        found = job.latest or {}
        rows = [
            (method, [f"{held} of {len(ends)}" for held in coverage(ends, TRUTH)])
            for method, ends in found.items()
        ]
        columns = {gloss(p): p.meaning for p in MODEL.parameters}
        st.html(
            interval_stacks(MODEL, TRUTH, methods, found, FIELDS)
            + table_html(columns, rows, "Intervals that hold the truth")
            + progress(job)
        )

    with beside(Layer("One of the simulated fields", field.values, LIMITS)):
        jobs.live(draw, job, every=0.5)
    return link(gaps=pattern, percent=HIDDEN)


def trust() -> Link:
    case = st.segmented_control(
        "Case", list(CASES), default=next(iter(CASES)), required=True, key="case", bind="query-params"
    )
    theta, pattern, percent = CASES[case]
    field = lesson_field(theta, pattern, percent / 100)
    comparison = Comparison("learn trust", case, {"em": paired(MODEL, "em")}, field, 1)
    jobs.wait(comparison.unfinished, 1)
    waiting = comparison.advance(fill=False)

    def draw() -> None:
        warnings, ends = comparison.warnings({}), comparison.intervals.get("em")
        if ends is not None:
            warnings["em"] = warnings.get("em", []) + lessons.vagueness(ends, field)
        clear = "Nothing here gives cause for doubt." if ends is not None and not warnings["em"] else ""
        st.html(comparison.table(theta, warnings) + comparison.strips(theta, row=4) + note(clear))

    with beside(Layer("A simulated field", field.values, LIMITS)):
        jobs.live(draw, *waiting)
    if waiting and not comparison.unfinished:  # they ended in between, so nothing is polling
        st.rerun()
    return link(theta, gaps=pattern, percent=percent)


def samplers() -> Link:
    percent = st.segmented_control(
        "Cells under cloud",
        [20, 50, 70],
        default=50,
        required=True,
        format_func="{}% under cloud".format,
        key="cloud",
        bind="query-params",
        label_visibility="collapsed",
    )
    field = lesson_field(pattern="clouds", share=percent / 100)
    found = computed(jobs.shared(("samplers", percent), partial(lessons.by_sampler, field)))
    layers = [Layer("Observed (simulated)", field.values, LIMITS)]
    layers += [Layer(NAMES[name], attempt.filled, LIMITS) for name, attempt in found.items()]
    st.html(f'<div class="polynya-compact">{gallery(layers, bars=False)}</div>')
    rows = [("truth", [number(value) for value in TRUTH])]
    for name, attempt in found.items():
        rows.append((name, list(map(with_interval, attempt.theta, attempt.ends.T))))
    left, right = st.columns([2, 3], gap="medium", vertical_alignment="center")
    left.html(
        table_html({gloss(p): p.meaning for p in MODEL.parameters}, rows, "Estimates, with 95% intervals")
    )
    estimates, ends = ({name: attempt[part] for name, attempt in found.items()} for part in (0, 1))
    right.html(strips(MODEL, TRUTH, list(found), estimates, ends, row=2.4))
    return link(gaps="clouds", percent=percent)


class Step(NamedTuple):
    text: str
    attempt: str
    notice: str
    figure: Callable[[], Link]


STEPS = {
    "1 The estimator": Step(
        "Draw parameters from a prior, simulate a field, and train a network to guess the parameters back. "
        "The result is a **neural Bayes estimator**. It needs no likelihood, only a simulator.",
        "Move τ, then ρ, and watch the field and the large dot.",
        "The dot stays near the diagonal. Long ranges are harder, because the field holds few independent "
        "patches.",
        estimator,
    ),
    "2 Gaps break it": Step(
        "The network wants a number in every cell. The obvious patch is to put the mean, zero, into the "
        "gaps.",
        "Hide 5% of the cells, then 40%.",
        "The network takes the zeros for data, so its estimates soon leave the truth.",
        lambda: growing_gaps(["zeros"]),
    ),
    "3 Masking": Step(
        "**Masking** gives the network a second picture that marks the gaps, and trains it on fields with "
        "gaps. This one saw 10% to 50% of cells missing at random.",
        "Stay between 10% and 50%, then go to 85%.",
        "Masking follows the truth on gaps like those it trained on, and is on its own beyond them.",
        lambda: growing_gaps(["zeros", "masking"]),
    ),
    "4 Masking fails": Step(
        "Real gaps come as clouds, stripes and holes, and no training set can hold every pattern. Each dot "
        f"is from one of {FIELDS} simulated fields. The **likelihood**, which few models have, shows what "
        "is possible.",
        "Switch from random cells to clouds, then the block.",
        "Masking's box moves off the dashed truth: it is biased. The likelihood's stays, so the data are not "
        "to blame.",
        other_gaps,
    ),
    "5 Neural EM": Step(
        "**Neural EM** fills the gaps many times by simulation under a guess, and hands all the completed "
        "fields to the network of step 1. That network never sees a gap, so no pattern is new to it.",
        "Find the filled corner under this bad guess. Then press the button a few times.",
        "The observed cells pull each answer towards the truth, until the filling cannot be told from the "
        "data.",
        one_iteration,
    ),
    "6 Intervals": Step(
        "One field gives one estimate, and luck moves it. A **95% interval** says how far: over many fields, "
        "19 in 20 should hold the truth. Each line is one field's interval, and those that miss are bold.",
        "Count the misses under random cells, then under clouds.",
        "An interval knows about luck, not bias: where masking is biased, its intervals miss.",
        intervals,
    ),
    "7 When not to trust it": Step(
        "A network always answers, even when the data say little or lie outside all that it trained on. "
        "Read the warnings and the interval before the estimate.",
        "Go through the four cases.",
        "Few data give a wide interval. Beyond the prior the interval is narrow and the answer wrong: only "
        "the warnings tell.",
        trust,
    ),
    "8 Only a simulator": Step(
        "EM needs a **sampler**: a way to fill gaps that agrees with the observed cells. Most models have "
        "none. You could **paste** in cells from a fresh simulation, or train a second network to be the "
        "sampler.",
        "Look for the edges of the clouds in each filling. Then hide 20%, and 70%.",
        "Pasting leaves seams, which EM reads as a short range. The learned sampler is hard to tell from the "
        "exact one.",
        samplers,
    ),
}

shell.heading("Learn", "How a network estimates parameters, and what gaps do to it.")
names = list(STEPS)
name = st.segmented_control(
    "Step",
    names,
    default=names[0],
    required=True,
    key="step",
    bind="query-params",
    label_visibility="collapsed",
)
step = STEPS[name]
st.markdown(step.text)
with st.container(horizontal=True):
    st.info(f"**Try.** {step.attempt}", icon=":material/touch_app:")
    st.success(f"**Notice.** {step.notice}", icon=":material/visibility:")
scene = step.figure()
with st.container(horizontal=True, vertical_alignment="center"):
    st.page_link(shell.page("playground"), label="Open this in the Playground", query_params=scene)
    st.space("stretch")
    if name != names[-1]:
        st.button(
            "Next step",
            icon=":material/arrow_forward:",
            on_click=lambda: st.session_state.update(step=names[names.index(name) + 1]),
        )
