"""Paint gaps on a simulated field, and watch each method estimate its parameters."""

import numpy as np
import streamlit as st

from polynya.core.grid.field import Array
from polynya.core.plots.estimates import estimates_figure
from polynya.core.plots.fields import DEVIATIONS, Layer, field_panels, limits_of, picture
from polynya.core.plots.style import in_order
from polynya.core.teaching.repeats import Repeats, bias_and_rmse, repeat
from polynya.pages.runtime import jobs, shell
from polynya.pages.widgets import fits
from polynya.pages.widgets.brush import brush
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.scene import current_scene, gap_presets, new_address, publish, sidebar, simulation
from polynya.pages.widgets.table import table

shell.enter()

REPEATS = {"repeat": 100, "lesson": 40}
LESSON = {"random": "With random gaps", "block": "With the block"}

state = st.session_state
asked = new_address().get("show")
scene = current_scene()
sidebar(scene)
model, theta, methods = scene.model, scene.theta, in_order(scene.model.methods)
fitters = {method: scene.fitter(method) for method in methods}
key = (scene.key, *(fitter.own and fitter.own.weights_id for fitter in fitters.values()))

# Repeats belong to the scene that they were asked for, and go when it changes.
if (asked := state.pop("asked", asked)) in REPEATS:
    state.showing = asked, key
showing = state.showing[0] if state.get("showing", (None, None))[1] == key else None
if showing is None:
    state.pop("showing", None)
publish(scene, **({"show": showing} if showing else {}))


def show_lesson() -> None:
    """The undo button brings back a drawing that this replaces."""
    if "masking" not in scene.model.methods:
        scene.choose_model("gp")
    scene.percent = None
    scene.choose_gaps("block")
    state.asked = "lesson"


shell.heading(
    "Playground", "Paint gaps on a simulated field. Each method estimates the parameters from what is left."
)
with st.container(horizontal=True, vertical_alignment="center"):
    gap_presets(scene)
    st.space("stretch")
    if showing:
        st.button(
            "Hide the repeats",
            key="repeat",
            icon=":material/close:",
            on_click=lambda: state.pop("showing", None),
        )
    else:
        st.button(
            "Repeat 100 times",
            key="repeat",
            icon=":material/repeat:",
            on_click=lambda: state.update(asked="repeat"),
        )
    st.button("Show the paper's lesson", type="primary", icon=":material/lightbulb:", on_click=show_lesson)

complete, labels = simulation(scene)
mask = scene.drawing.mask
field = complete.hide(mask)
running = {
    method: fits.fit_job(f"playground {method}", scene.key, fitter, field, scene.seed, 60 * (method == "em"))
    for method, fitter in fitters.items()
}
repeats = None
if showing:
    masks = {"drawn": mask} if showing == "repeat" else {name: scene.preset_mask(name) for name in LESSON}
    count, seed = REPEATS[showing], scene.seed
    repeats = jobs.ensure(
        "repeats",
        (showing, key),
        lambda report: repeat([*fitters.values()], theta, masks, count, seed, report),
    )
else:
    jobs.drop("repeats")

canvas, results = st.columns([5, 8], gap="medium")
with canvas:
    painter, controls = st.container(), st.container()
    replicate = (
        controls.slider("Replicate shown (all share the gaps)", 1, model.replicates) - 1
        if model.replicates
        else None
    )

    def shown(values: Array) -> Array:
        return values if replicate is None else values[replicate]

    if showing == "lesson":
        controls.info(
            f"Each dot is the estimate from one of {REPEATS[showing]} simulated fields. A box that sits off "
            "the dashed truth is bias. Masking is safe only on gaps like those that it trained on, which for "
            "the shipped network are random. Neural EM's network never sees a gap."
        )
    elif showing:
        controls.info(
            "The large dot is the estimate from the field above. Each small one comes from a new field with "
            "the same parameters and gaps, and a box holds the middle half of them."
        )
    limits = model.rules.value_range or limits_of(shown(complete.values))
    with painter:
        brush(
            scene.drawing,
            picture(shown(complete.values), limits),
            "playground brush",
            lambda: scene.choose_gaps(None),
            height="41vh",
        )


def draw_repeats(found: Repeats, height: int) -> None:
    span = np.vstack([theta, *(estimates for own in found.values() for estimates in own.values())])
    for name in LESSON if showing == "lesson" else ["drawn"]:
        if name in LESSON:
            st.markdown(f"**{LESSON[name]}**")
        single = fits.estimates_of(running) if name == "drawn" else {}
        figure = estimates_figure(model, theta, methods, single, found.get(name), height, span)
        chart(figure, f"estimates {name}", "Each method's estimates against the truth")


def draw_estimates() -> None:
    found: Repeats = (
        (repeats.result or (repeats.progress and repeats.progress.detail) or {}) if repeats else {}
    )
    tall = len(theta) > 3
    with st.container():
        for error in dict.fromkeys(job.error for job in running.values() if job.error):
            shell.problem(error)
        if showing != "lesson":
            fits.fits_table(model, theta, running)
    draw_repeats(found, (290 if tall else 190) - 30 * (showing == "lesson"))
    if repeats:
        jobs.status(repeats)
    for name, own in reversed(found.items()):  # the block's table is the lesson, so it goes first
        if not own:
            continue
        columns = {
            f"Bias of {p.label}": f"The mean error. {p.label} is {p.meaning}" for p in model.parameters
        }
        scores = {method: bias_and_rmse(estimates, theta) for method, estimates in own.items()}
        rows = [
            (method, [*(f"{b:+z.3f}" for b in bias), f"{rmse:.3f}"])
            for method, (bias, rmse) in scores.items()
        ]
        gaps = {"drawn": "These gaps", "random": "Random gaps", "block": "Block"}[name]
        corner = f"{gaps}: {min(map(len, own.values()))} of {REPEATS[showing or 'repeat']} fields"
        table(columns | {"RMSE": "Root mean squared error, pooled over the parameters"}, rows, corner)


def draw_fields() -> None:
    job, gappy = running["em"], shown(field.values)
    filling = job.result[1] if job.result else None
    wait = "" if filling else " (none)" if job.error else " …"
    layers = [
        Layer("True field (simulated)", shown(complete.values), limits),
        Layer(f"Observed: {mask.mean():.0%} missing", gappy, limits),
        Layer(f"Conditional simulation{wait}", shown(filling.simulations[0]) if filling else gappy, limits),
        Layer(f"Predictive mean{wait}", shown(filling.mean) if filling else gappy, limits),
        Layer(
            f"Predictive deviation{wait}",
            shown(filling.deviation) if filling else 0 * gappy,
            scale=DEVIATIONS,
        ),
    ]
    chart(field_panels(layers, height=235), "fields", "The true field, the observed one, and its filling")
    if labels is not None:
        drawn = filling.labels[0] if filling and filling.labels is not None else np.full(labels.shape, -1)
        hidden = [
            Layer("True hidden labels", labels, classes=model.display.label_names),
            Layer(f"Labels behind the simulation{wait}", drawn, classes=model.display.label_names),
        ]
        chart(field_panels(hidden, height=270), "labels", "True and simulated hidden labels")
    shell.cautions(fits.warnings_of(running))


with results:
    jobs.live(draw_estimates, *running.values(), repeats, every=0.5 if repeats else 0.2, grace=0.12)
# The page reruns when the estimates' jobs end, which brings the last warnings. Repeats would put that off.
jobs.live(draw_fields, *(running.values() if repeats else [running["em"]]), every=0.4)
st.caption(
    "**Masking** shows a network the gaps themselves; it was trained on random ones. **Neural EM** fills "
    "the gaps by simulation, applies a network trained on complete data, and repeats; the fillings above "
    "use its estimate. **Likelihood (MAP)** is the classical answer. Grey cells are missing. The address "
    "bar holds this scene: share it."
)
