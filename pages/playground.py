"""Paint gaps on a simulated field, and watch each method estimate its parameters."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import streamlit as st

from polynya.core.grid.field import Array, Field
from polynya.core.models.base import declares, has_sampler
from polynya.core.plots.fields import DEVIATIONS, Layer, gallery, limits_of, picture
from polynya.core.plots.strips import strips
from polynya.core.teaching.playground import sketching, training_gaps
from polynya.core.teaching.repeats import Repeats, bias_and_rmse, repeat, stranded, verdict
from polynya.pages.runtime import changes, jobs, shell, startup
from polynya.pages.runtime.scheduler import SCHEDULER, Job
from polynya.pages.widgets.after import after_the_fit
from polynya.pages.widgets.brush import brush
from polynya.pages.widgets.fits import LATER, Comparison
from polynya.pages.widgets.scene import (
    Scenario,
    current_scene,
    gap_presets,
    new_address,
    publish,
    require_network,
    sidebar,
    simulation,
)
from polynya.pages.widgets.slot import Slot, note, progress
from polynya.pages.widgets.table import table_html

shell.enter()

REPEATS = {"repeat": 100, "lesson": 40}
ADVICE = {
    "mixing": "Try smaller gaps.",
    "drifting": "Watch it on the EM convergence page.",
    "few-cells": "Erase some gaps.",
    "ignores-loss": "Set the preference to 0, and it recovers.",
}
ABOUT = {
    "masking": "**Masking** shows a network the gaps themselves, and knows only the kinds "
    "that it trained on.",
    "em": "**Neural EM** fills the gaps by simulation, asks a network trained on complete data, and repeats. "
    "The fillings above use its estimate.",
    "map": "**Likelihood (MAP)** is the classical answer.",
    "abc": "**ABC** (approximate Bayesian computation) looks up the stored simulations that are most like "
    "the data, and reads off their parameters.",
}
OWN_GAPS = (
    "**This model loses cells of its own accord,** and which it loses can depend on their values. Both "
    "networks trained under those gaps. Neural EM fills only the further ones that you add. "
)

ONLY_A_SIMULATOR = (
    "**This model has only a simulator,** with no likelihood and no formula for its gaps. So neural EM fills "
    "them with a learned sampler: a second network, trained on simulations. "
)
FIXED_SUMMARIES = (
    " Here masking reads hand-made statistics that skip the gaps, so their shape harms it far less than it "
    "harms a network that learns what to look at."
)

state = st.session_state
if (linked := new_address().get("show")) in (*REPEATS, "after"):
    state.asked = linked
scene = current_scene()
sidebar(scene)
with st.container(horizontal=True, vertical_alignment="center", key="heading"):
    st.header("Polynya", anchor=False, width="content")
    st.caption(shell.PURPOSE)
    st.page_link(shell.page("learn"), label="**New here? Take the lesson**", icon=":material/school:")
require_network(scene)
scene = replace(scene)  # the next run may choose another model while this one is still drawing its results


def ask(showing: str | None) -> None:
    state.asked = showing


def what_to_show() -> str | None:
    """Repeats go when their scene changes. The lesson has gaps of its own, and stays."""
    if "asked" in state:
        state.showing = state.asked, scene.key
        del state.asked
    showing, key = state.get("showing", (None, None))
    if showing == "repeat" and key != scene.key:
        state.showing = None, None
        return None
    return showing


def start_repeats(own: Scenario, masks: Mapping[str, Array], count: int, key: object) -> Job[Repeats]:
    fitters, theta, seed = [*own.fitters.values()], own.theta, own.seed
    return jobs.ensure(
        "repeats", (key, count), lambda report: repeat(fitters, theta, masks, count, seed, report), lag=LATER
    )


def scores(own: Scenario, found: Mapping[str, Array], corner: str) -> str:
    columns = {"RMSE": "Root mean squared error, pooled over the parameters"}
    between = " of " if len(own.theta) <= 3 else "\n"  # many columns fit only with headings of two lines
    columns |= {
        f"Bias{between}{p.label}": f"The mean error. {p.label} is {p.meaning}" for p in own.model.parameters
    }
    scored = {method: bias_and_rmse(estimates, own.theta) for method, estimates in found.items()}
    rows = [
        (method, [f"{rmse:.3f}", *(f"{b:+z.3f}" for b in bias)]) for method, (bias, rmse) in scored.items()
    ]
    return table_html(columns, rows, corner, stranded(own.model, found))


def judged(own: Scenario, job: Job[Repeats], opening: str) -> str:
    random, other = (job.latest or {"random": {}, "other": {}}).values()
    words = verdict(random, other, own.theta)
    return note(words and f"{opening}{'' if job.done else ', so far'}: {words}", "verdict") + progress(job)


def first(values: Array, replicate: int = 0) -> Array:
    return values[replicate] if values.ndim == 3 else values


def about(methods: Iterable[str], *known: str) -> str:
    return "".join(f"{ABOUT[method]} " for method in methods if method not in known)


def about_the_model(own: Scenario) -> str:
    model = own.model
    return OWN_GAPS if declares(model, "hide") else "" if has_sampler(model) else ONLY_A_SIMULATOR


def critical_lines(own: Scenario) -> str:
    return "".join(
        f"Past the dotted critical {p.label}, one label takes over the field. "
        for p in own.model.parameters
        if p.critical and own.model._display.label_names
    )


def lesson() -> None:
    """It leaves the user's scene as it is, and borrows the Gaussian process if their model has no masking."""
    own = scene if "masking" in scene.fitters else replace(scene, name="gp")
    masks, count = {name: own.preset_mask(name) for name in ("random", "block")}, REPEATS["lesson"]
    job = start_repeats(own, masks, count, own.key_without_gaps)
    complete = simulation(own)[0]
    limits = own.model._rules.value_range or limits_of(first(complete.values))
    whose = ", with your own network" * any(fitter.own for fitter in own.fitters.values())
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(
            f"**The paper's lesson{whose}.** {shell.plain(own.model._display.title)}: the same {count} "
            "simulated fields under two kinds of gaps.",
            width="stretch",
        )
        st.button("Back to my scene", type="primary", icon=":material/undo:", on_click=ask, args=(None,))
    trained_on, masking = training_gaps(own.fitters["masking"], 0.2)[0], own.fitters["masking"].estimator

    def half(name: str, title: str) -> str:
        found = job.latest or {}
        span = [estimates for fitted in found.values() for estimates in fitted.values()]
        layer = Layer(
            f"{title}: {masks[name].mean():.0%} missing", first(complete.hide(masks[name]).values), limits
        )
        done = min(map(len, found.get(name, {}).values()), default=0)
        return (
            f"<div>{gallery([layer], bars=False)}"
            f"{strips(own.model, own.theta, list(own.fitters), {}, None, found.get(name), span, 2.2)}"
            f"{scores(own, found.get(name, {}), f'{title}: {done} of {count} fields')}</div>"
        )

    slot = Slot(
        lambda: (
            judged(own, job, "From random gaps to the block")
            + f'<div class="polynya-halves">{half("random", "Random gaps")}{half("block", "Block")}</div>'
        )
    )
    st.caption(
        "Each dot is the estimate from one field, and a box holds the middle half of them. A box that sits "
        "off the dashed truth is bias. RMSE, the root mean squared error, is the typical size of a miss. "
        f"{critical_lines(own)}{about(own.fitters, 'masking', 'em')}{about_the_model(own)}"
        f"Masking trained on {trained_on} missing. Neural EM's network never sees the gaps that you add."
        + FIXED_SUMMARIES
        * (masking is not None and masking.card["architecture"] == "compact")
    )

    def update() -> list[Job[Any]]:
        waiting = [] if job.done else [job]
        slot.refresh()
        return waiting

    publish(scene, show="lesson")
    jobs.follow(update)


def compare(field: Field) -> Comparison:
    rough, fitters = scene.drawing.take_wet(), scene.fitters
    previous = state.setdefault("latest estimates", {})
    if rough:
        fitters["em"] = sketching(fitters["em"], previous.get(scene.name))
    comparison = Comparison("playground", scene.key, fitters, field, scene.seed, rough)
    # Numbers that come this soon are drawn in one go, and have the interpreter to themselves meanwhile.
    jobs.wait(comparison.unfinished, 0.4)
    if fit := comparison.fits.get("em"):
        previous[scene.name] = fit.theta
    return comparison


def pictures(
    comparison: Comparison, complete: Field, labels: Array | None, replicate: int, limits: tuple[float, float]
) -> str:
    model, filling, mask = scene.model, comparison.filling, scene.drawing.mask
    truth, gappy = first(complete.values, replicate), first(comparison.field.values, replicate)
    wait = "" if filling else " …"
    layers = [
        Layer(f"Observed: {np.isnan(gappy).mean():.0%} missing", gappy, limits),
        Layer("True field (simulated)", truth, limits),
        Layer(f"One filling{wait}", first(filling.simulations[0], replicate) if filling else gappy, limits),
        Layer(f"Predictive mean{wait}", first(filling.mean, replicate) if filling else gappy, limits),
        Layer(
            f"Predictive deviation{wait}",
            first(filling.deviation, replicate) if filling else 0 * gappy,
            scale=DEVIATIONS,
        ),
    ]
    if "masking" in comparison.fitters:
        words, usual = training_gaps(comparison.fitters["masking"], mask.mean())
        layers.insert(
            0, Layer("Masking trained on", first(complete.hide(usual).values, replicate), limits, note=words)
        )
    if labels is not None:
        drawn = filling.labels[0] if filling and filling.labels is not None else np.full(labels.shape, -1)
        layers += [
            Layer("True hidden labels", labels, classes=model._display.label_names),
            Layer(f"The filling's labels{wait}", drawn, classes=model._display.label_names),
        ]
    return gallery(layers)


def play(repeating: bool) -> None:
    model, theta, mask = scene.model, scene.theta, scene.drawing.mask
    complete, labels = simulation(scene)
    comparison, repeats = compare(complete.hide(mask)), None
    if repeating:
        masks = {"random": scene.preset_mask("random", 100 * mask.mean()), "drawn": mask}
        repeats = start_repeats(scene, masks, REPEATS["repeat"], scene.key)
    else:
        jobs.drop("repeats")

    def numbers() -> str:
        html = comparison.table(theta, comparison.warnings(ADVICE))
        if repeats is None:
            return html + comparison.strips(theta)
        found = (repeats.latest or {}).get("drawn", {})
        corner = f"These gaps: {min(map(len, found.values()), default=0)} of {REPEATS['repeat']} fields"
        return (
            judged(scene, repeats, "From random gaps of the same share to these")
            + comparison.strips(theta, found, 2.2)
            + note(
                "The large dot is from this field. Each small one is from a new field with the same "
                "parameters and gaps, and a box holds the middle half of them."
            )
            + scores(scene, found, corner)
            + html
        )

    with st.container(horizontal=True, vertical_alignment="center"):
        gap_presets(scene)
        st.space("stretch")
        label, icon = ("Hide the repeats", "close") if repeating else ("Repeat 100 times", "repeat")
        st.button(
            label,
            key="repeat",
            icon=f":material/{icon}:",
            on_click=ask,
            args=(None if repeating else "repeat",),
        )
        st.button("After the fit", icon=":material/fact_check:", on_click=ask, args=("after",))
        st.button(
            "Show the paper's lesson",
            type="primary",
            icon=":material/lightbulb:",
            on_click=ask,
            args=("lesson",),
        )
    canvas, results = st.columns([4, 8] if len(theta) > 5 else [5, 8], gap="medium")
    with results:
        slots = [Slot(numbers)]
    with canvas:
        replicate = state.get(f"replicate {model.name}", 1) - 1
        limits = model._rules.value_range or limits_of(first(complete.values, replicate))
        shown = first(complete.hide(~complete.inside).values, replicate)
        brush(
            scene.drawing,
            picture(shown, limits),
            "playground brush",
            lambda: scene.choose_gaps(None),
            height="41vh",
            live=0.15 + 5 * SCHEDULER.pause,
        )
        if model._depth > 1:
            kind = "Layer" if model.layers else "Replicate"
            st.slider(f"{kind} shown (all share the gaps)", 1, model._depth, key=f"replicate {model.name}")
    slots.append(Slot(lambda: pictures(comparison, complete, labels, replicate, limits)))
    st.caption(
        f"{about_the_model(scene)}{about(comparison.fitters)}Grey cells are missing, "
        "and the dashed line is the truth. "
        f"{critical_lines(scene)}The address bar holds this scene: share it."
    )
    if not comparison.rough:
        publish(scene, **({"show": "repeat"} if repeating else {}))
        time.sleep(0.04)  # the numbers reach the screen before the slower jobs take the cores
        for module in startup.LIBRARIES:
            startup.load(module)

    def update() -> list[Job[Any]]:
        waiting = comparison.advance() + ([repeats] if repeats and not repeats.done else [])
        for slot in slots:
            slot.refresh()
        return waiting

    jobs.follow(update)


def afterwards() -> None:
    publish(scene, show="after")
    bar = st.container(horizontal=True, vertical_alignment="bottom")
    bar.button("Back to my scene", type="primary", icon=":material/undo:", on_click=ask, args=(None,))
    after_the_fit(scene, bar)


@st.fragment
def stage() -> None:
    """A stroke reruns this alone."""
    changes.deliver()
    if (showing := what_to_show()) == "lesson":
        lesson()
    elif showing == "after":
        afterwards()
    else:
        play(showing == "repeat")


stage()
