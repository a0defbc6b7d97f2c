"""Six short steps from a neural estimator to neural EM, each a live figure."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np
import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.field import Array
from polynya.core.plots.estimates import estimates_figure
from polynya.core.plots.fields import Layer, field_panels
from polynya.core.plots.lessons import calibration_figure, share_figure
from polynya.core.teaching import lessons
from polynya.core.teaching.lessons import MODEL, TRUTH, lesson_field
from polynya.core.teaching.repeats import repeat
from polynya.pages.runtime import jobs, shell
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.scene import PRESETS
from polynya.pages.widgets.table import number, symbols, table

shell.enter()

Value = TypeVar("Value")
Link = dict[str, str]

LIMITS = (-2.5, 2.5)
PERCENTS = np.arange(0, 95, 5)
CASES = {
    "An ordinary field": (TRUTH, "random", 20),
    "Almost nothing seen": (TRUTH, "block", 90),
    "Noise at the prior's edge": (np.array([0.01, 0.35]), "random", 20),
    "Noise beyond the prior": (np.array([1.6, 0.15]), "random", 20),
}


def computed(slot: str, key: Hashable, work: Callable[[Reporter], Value]) -> Value:
    result = jobs.outcome(jobs.ensure(f"learn {slot}", key, work), grace=1.0)
    if result is None:
        st.stop()
    return result


def link(theta: Array = TRUTH, **more: object) -> Link:
    return {
        "model": MODEL.name,
        **{key: str(value) for key, value in (MODEL.prior.as_dict(theta) | more).items()},
    }


def sliders(prefix: str, usual: Array) -> Array:
    columns = zip(st.columns(len(usual)), MODEL.parameters, usual, strict=True)
    for p, value in zip(MODEL.parameters, usual, strict=True):
        st.session_state.setdefault(f"{prefix} {p.name}", float(value))
    return np.array(
        [
            c.slider(
                f"{prefix} {p.label}", p.low, p.high, step=0.01, help=p.meaning, key=f"{prefix} {p.name}"
            )
            for c, p, _ in columns
        ]
    )


def beside(title: str, values: Array) -> st.delta_generator.DeltaGenerator:
    """Show a field on the left, and return the column to its right."""
    left, right = st.columns([1, 2], gap="medium")
    with left:
        chart(field_panels([Layer(title, values, LIMITS)], height=340), "lesson field", title)
    return right


def estimator() -> Link:
    theta = sliders("True", TRUTH)
    cloud = computed("cloud", 0, lambda report: lessons.calibration(80, report))
    field, answer = computed(
        "one", tuple(theta), lambda _: (own := lesson_field(theta), lessons.estimate(own))
    )
    with beside("A simulated field", field.values):
        chart(calibration_figure(MODEL, *cloud, theta, answer), "calibration", "Estimates against the truth")
    return link(theta, percent=0)


def growing_gaps(ways: list[str]) -> Link:
    percent = st.slider("Cells missing at random (%)", 0, 90, 20, 5, key="hidden", bind="query-params")
    curves = computed("curves", 0, lambda report: lessons.by_share(PERCENTS / 100, report))
    field, masking = lesson_field(share=percent / 100), "masking" in ways
    shown = (
        ("Simulated, with its mask", field)
        if masking
        else ("Simulated, with zeros in the gaps", lessons.zero_filled(field))
    )
    with beside(shown[0], shown[1].values):
        chart(
            share_figure(MODEL, TRUTH, PERCENTS, {way: curves[way] for way in ways}, percent // 5),
            "shares",
            "Estimates as gaps grow",
        )
    return link(percent=percent)


def other_gaps() -> Link:
    pattern = st.segmented_control(
        "The same 30% of cells, arranged as",
        list(PRESETS),
        default="random",
        required=True,
        format_func=PRESETS.__getitem__,
        key="pattern",
        bind="query-params",
    )
    field, methods = lesson_field(pattern=pattern, share=0.3), ["masking", "em"]
    fitters, masks = [Fitter.choose(MODEL, method) for method in methods], {pattern: field.missing}
    job = jobs.ensure("learn repeats", pattern, lambda report: repeat(fitters, TRUTH, masks, 30, 1, report))

    def draw() -> None:
        found = job.result or (job.progress and job.progress.detail) or {}
        chart(
            estimates_figure(MODEL, TRUTH, methods, {}, found.get(pattern), 300),
            "lesson repeats",
            "Estimates from 30 simulations",
        )
        jobs.status(job)

    with beside("One of the simulated fields", field.values):
        jobs.live(draw, job, every=0.4)
    return link(gaps=pattern, percent=30, show="repeat")


def one_iteration() -> Link:
    guess, field = sliders("Guess of", np.array([0.9, 0.05])), lesson_field(pattern="block", share=0.3)
    completions, answer = computed("iteration", tuple(guess), lambda _: lessons.one_iteration(field, guess))
    layers = [Layer("Observed (simulated)", field.values, LIMITS)]
    layers += [Layer(f"Completion {k + 1} of {len(completions)}", completions[k], LIMITS) for k in range(3)]
    chart(field_panels(layers, height=250), "lesson completions", "The gaps filled under the guess")
    rows = {"The guess": guess, "The network's answer": answer, "truth": TRUTH}
    left, right = st.columns([2, 1], vertical_alignment="center", gap="medium")
    with left:
        table(symbols(MODEL), [(name, [*map(number, theta)]) for name, theta in rows.items()])
    following = {f"Guess of {name}": round(value, 2) for name, value in MODEL.prior.as_dict(answer).items()}
    right.button(
        "Make the answer the next guess", type="primary", on_click=lambda: st.session_state.update(following)
    )
    return link(gaps="block", percent=30)


def trust() -> Link:
    case = st.segmented_control(
        "Case", list(CASES), default=next(iter(CASES)), required=True, key="case", bind="query-params"
    )
    theta, pattern, percent = CASES[case]
    field = lesson_field(theta, pattern, percent / 100)

    def work(report: Reporter) -> tuple[Fit, Array]:
        fit = Fit.run(Fitter.choose(MODEL), field, 1, report)
        return fit, fit.bootstrap(20, 1, executor=1, progress=report).to_numpy()

    with beside("A simulated field", field.values):
        fit, refits = computed("trust", case, work)
        figure = estimates_figure(MODEL, theta, ["em"], {"em": fit.theta}, {"em": refits}, 170)
        chart(figure, "lesson trust", "The estimate and its bootstrap refits")
        st.caption(
            "The large dot is the estimate. Small dots are refits to fields simulated from it: the bootstrap."
        )
        shell.cautions(fit.warnings)
        if not fit.warnings:
            st.success("No warnings.")
    return link(theta, gaps=pattern, percent=percent)


class Step(NamedTuple):
    text: str
    attempt: str
    notice: str
    figure: Callable[[], Link]


STEPS = {
    "1 The estimator": Step(
        "Draw parameters from a prior, simulate a field, and train a network to guess the parameters back. "
        "The result is a **neural Bayes estimator**. It needs no likelihood, only a simulator. Here τ is "
        "the noise and ρ the range of correlation.",
        "Move τ, then ρ, and watch the field and the large dot.",
        "The dot stays near the diagonal. Long ranges are harder, because the field holds few independent "
        "patches.",
        estimator,
    ),
    "2 Gaps break it": Step(
        "The network wants a number in every cell. The obvious patch is to put the mean, zero, into the "
        "gaps.",
        "Hide 5% of the cells, then 40%.",
        "The zeros look like speckle, so the estimates leave the truth long before the data run out.",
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
        "Real gaps come as clouds, stripes and holes. No training set can hold every pattern. Each dot "
        "below is the estimate from one of 30 simulated fields.",
        "Switch from random cells to the block.",
        "Masking's box moves off the truth: it is biased. Neural EM's stays, since its network never sees "
        "a gap.",
        other_gaps,
    ),
    "5 One EM iteration": Step(
        "**Neural EM** fills the gaps many times by simulation under a guess (the E-step), and hands all "
        "the completed fields to the network of step 1 (the M-step). The answer is the next guess.",
        "Find the filled corner under this bad guess. Then press the button a few times.",
        "The observed cells pull each answer towards the truth, until the filling cannot be told from the "
        "data.",
        one_iteration,
    ),
    "6 When not to trust it": Step(
        "A network always answers, even when the data say little or lie outside all that it trained on. "
        "Read the warnings and the spread before the estimate.",
        "Go through the four cases.",
        "Few data give a wide spread. Beyond the prior the spread is narrow and the answer wrong: only the "
        "warnings tell.",
        trust,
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
