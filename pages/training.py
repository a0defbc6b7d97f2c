"""Train an estimator of your own, assess it, and take it to the Playground."""

import hashlib
import json
import math
from itertools import count
from typing import Any, cast

import pandas as pd
import streamlit as st
from streamlit.typing import UploadedFile

import polynya
from polynya.core.base import store
from polynya.core.base.compute import choose_device
from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.estimators.library import open_estimator
from polynya.core.grid.field import Array, Field
from polynya.core.grid.masks import PATTERNS
from polynya.core.io.export import safe_name
from polynya.core.models.base import Model, has_sampler
from polynya.core.networks.estimator import Estimator, NeuralEstimator
from polynya.core.networks.losses import LOSSES, Loss
from polynya.core.networks.settings import ARCHITECTURES, architectures, training_settings
from polynya.core.plots.fields import Layer, gallery
from polynya.core.plots.style import NAMES
from polynya.core.plots.training import guesses_figure, loss_figure, risk_figure
from polynya.core.studies.assessment import score
from polynya.core.teaching.quiz import QUESTIONS, Marks, Questions, Quiz, questions
from polynya.pages.runtime import jobs, shell
from polynya.pages.runtime.changes import clicked, watch
from polynya.pages.runtime.visitor import locker, scratch_file
from polynya.pages.widgets.catalogue import by_title, own_model, trained
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.checks import show_tests, show_verdict
from polynya.pages.widgets.scene import PRESETS
from polynya.pages.widgets.scores import scores_table
from polynya.pages.widgets.table import duration, number, symbols, table

shell.enter()

MOST_ESTIMATORS, SHOWN = 8, 6
IN_ADDRESS: dict[str, Any] = {"bind": "query-params"}
LOSS_SLIDERS = {
    "tanh": {"kappa": ("κ, the error at which it levels off", 0.01, 1.0)},
    "power": {"beta": ("β, the power", 0.05, 1.0), "delta": ("δ, which bounds the gradient", 0.0, 0.5)},
    "cauchy": {
        "rho": ("ρ, the error at which it is half", 0.01, 1.0),
        "alpha": ("α, its roundness at zero", 1.0, 4.0),
    },
}


def choose_recipe() -> tuple[Model, str, str, dict[str, Any], dict[str, Any]]:
    titles = by_title()
    model = titles[st.selectbox("Model", list(titles), key="train", **IN_ADDRESS)]
    methods = [method for method in ("masking", "em") if method in model._methods]
    method = st.segmented_control(
        "Method",
        methods,
        default="em" if model is own_model() or not has_sampler(model) else methods[0],
        required=True,
        format_func=NAMES.__getitem__,
        key=f"{model.name}-method",
        **IN_ADDRESS,
    )
    options: dict[str, Any] = {}
    if method == "masking":
        options["gaps"] = st.selectbox(
            "Gaps to train on", list(PRESETS), 1, PRESETS.__getitem__, key="on", **IN_ADDRESS
        )
        options["missing"] = [
            x / 100 for x in st.slider("Cells missing (%)", 0, 90, (10, 50), 5, key="missing", **IN_ADDRESS)
        ]
    options["architecture"] = st.selectbox(
        "Architecture",
        architectures(model, method),
        0,
        ARCHITECTURES.__getitem__,
        key=f"{model.name}-{method}",
        **IN_ADDRESS,
    )
    options["members"] = st.slider("Networks in the ensemble", 1, 10, 2, key="members", **IN_ADDRESS)
    preset = st.segmented_control(
        "Effort",
        ["quick", "full"],
        default="quick",
        required=True,
        format_func=str.capitalize,
        key="effort",
        help="Quick takes about two minutes, and one more to learn a sampler. Full is the recipe of the "
        "shipped networks. The ResNet is far slower on a CPU.",
        **IN_ADDRESS,
    )
    if method == "em" and not has_sampler(model):
        st.caption("This model has only a simulator, so training also learns to fill its gaps.")
    elif method == "em" and st.toggle(
        "Learn the sampler too",
        key="learned-sampler",
        help="A second network then fills the gaps, in place of the model's own rule.",
        **IN_ADDRESS,
    ):
        options["sampler"] = "learned"
    bounds = {}
    with st.expander("Prior bounds"):
        for p in model.parameters:
            low, high = st.columns(2)
            bounds[p.name] = (
                low.number_input(
                    shell.plain(f"{p.label} from"),
                    value=float(p.low),
                    format="%g",
                    help=p.meaning,
                    key=f"{model.name}-{p.name}-from",
                    **IN_ADDRESS,
                ),
                high.number_input(
                    "to", value=float(p.high), format="%g", key=f"{model.name}-{p.name}-to", **IN_ADDRESS
                ),
            )
    if method == "em" and st.toggle(
        "Weight by the prior to the power m − 1",
        key="weighted",
        help="The paper's weighting, here for m = 3. It changes nothing under a uniform prior.",
        **IN_ADDRESS,
    ):
        options |= {"prior_weighting": True, "replicates": 3}
    return model, method, preset, bounds, options


def choose_loss() -> dict[str, Any]:
    st.caption("The loss is the penalty for a wrong guess. Training changes the weights to make it smaller.")
    controls, picture = st.columns([1, 2], gap="medium")
    with controls:
        name = st.selectbox(
            "After absolute error, finish with",
            list(LOSSES),
            format_func=lambda n: f"{n.capitalize()}: {LOSSES[n]}",
            key="loss",
            **IN_ADDRESS,
        )
        values = {
            option: st.slider(label, low, high, getattr(Loss, option), 0.01, key=option, **IN_ADDRESS)
            for option, (label, low, high) in LOSS_SLIDERS.get(name, {}).items()
        }
    with picture:
        chart(loss_figure(Loss(name, **values)), "loss shape", "The loss and its gradient")
    return {"loss": name, "loss_options": values}


def keep(estimators: dict[str, Estimator], estimator: Estimator) -> None:
    gaps = f" on {PATTERNS.get(estimator.card['settings'].get('gaps'), 'your own gaps').lower()}" * (
        estimator.method == "masking"
    )
    if all(other.weights_id != estimator.weights_id for other in estimators.values()):
        names = (f"{NAMES[estimator.method]}{gaps}, no. {k}" for k in count(1))
        estimators[next(name for name in names if name not in estimators)] = estimator


def time_left(seconds: float) -> str:
    """No finer than a forecast deserves."""
    return f"{seconds / 60:.0f} min" if seconds >= 90 else f"{5 * math.ceil(seconds / 5) or 5} s"


def examples(model: Model, truth: Array, fields: list[Field], guesses: Array | None) -> str:
    def words(theta: Array) -> str:
        pairs = zip(model.parameters[:2], theta, strict=False)  # more would not fit
        return ", ".join(f"{p.label} {value:.2f}" for p, value in pairs)

    layers = [
        Layer(
            f"True {words(truth[k])}",
            field.values.reshape(-1, *model.shape)[0],
            model._rules.value_range,
            note="Guess: ?" if guesses is None else f"Guess {words(guesses[k])}",
        )
        for k, field in enumerate(fields)
    ]
    return f'<div class="polynya-compact">{gallery(layers)}</div>'


def guessing(model: Model, method: str, asked: Questions | None, marks: Marks | None, ended: bool) -> None:
    """The fields that the network is asked about, and its guesses now or earlier."""
    found = marks.guesses if marks else {}
    when = next(reversed(found), None)
    st.markdown("**What the network sees:** simulated fields, each with parameters drawn from the prior.")
    pictures = st.container()
    if ended and len(found) > 1:
        when = st.select_slider("Go back and watch it learn: its guesses at", list(found), when)
    if asked:
        pictures.html(examples(model, *asked, found[when] if when else None))
    if marks and when:
        figure = guesses_figure(model, method, marks.truth, found[when])
        chart(figure, "guesses", "The network's guesses against the truth")
        st.caption(
            f"Its guesses at {when}, for {QUESTIONS} such fields that it never learns from. A perfect guess "
            "lies on the dashed line. RMSE, the root mean squared error, is the typical size of a miss."
        )


def training_panel(
    model: Model, method: str, preset: str, bounds: dict[str, Any], options: dict[str, Any]
) -> None:
    bounded = model._with_bounds(bounds)
    settings = training_settings(bounded, method, preset, {k: options[k] for k in options if k != "sampler"})
    recipe = json.dumps([model.name, method, preset, bounds, options])
    identity = hashlib.sha256(recipe.encode()).hexdigest()[:16]
    checkpoint, job, estimators = scratch_file(f"{identity}.checkpoint"), jobs.find("training"), trained()

    def work(report: Reporter) -> Estimator:
        quiz = Quiz(bounded, method, settings, report)
        estimator = polynya.train(
            model, method, preset=preset, bounds=bounds, checkpoint=checkpoint, progress=quiz, **options
        )
        keep(estimators, estimator)
        quiz.finish(cast(NeuralEstimator, estimator))
        return estimator

    if clicked("start training"):
        job = jobs.launch("training", identity, work, large=True)
    full = len(estimators) >= MOST_ESTIMATORS
    with st.container(horizontal=True, vertical_alignment="center"):
        if job and not job.done:
            st.button("Stop", icon=":material/stop:", on_click=job.stop)
        else:
            label = "Resume" if checkpoint.exists() else "Train"
            st.button(label, "start training", icon=":material/play_arrow:", type="primary", disabled=full)
        advice = (
            f"Remove one of your {MOST_ESTIMATORS} estimators first."
            if full
            else "You can leave the page while it runs."
        )
        st.caption(f"Device: {choose_device().type.upper()}. {advice}")
    key = (model.name, str(bounds), method, settings.gaps, settings.missing)
    shown = jobs.ensure("examples", key, lambda _: questions(bounded, method, settings, SHOWN))
    asked = jobs.outcome(shown, grace=1)

    def draw() -> None:
        marks = job.progress.detail if job and job.progress and job.key == identity else None
        with st.container():
            if job:
                jobs.status(job)
            if job and job.key != identity:
                st.caption("The latest run has other settings than those now chosen.")
            elif job and job.cancelled:
                st.caption("Stopped. Resume continues from the last whole pass through the simulations.")
            elif job and marks and not job.done:
                st.caption(f"About {time_left(marks.seconds_left)} left.")
        guessing(bounded, method, asked, marks, job is None or job.done)
        if marks and marks.history:
            with st.expander("The loss in each epoch, which is one pass through the simulations"):
                chart(risk_figure(marks.history), "risk", "Training and validation risk by epoch")

    jobs.live(draw, job, every=0.7)
    if job is None:
        st.info(
            "Press Train. The estimator and its check then appear here, ready for the Playground."
            if model is own_model() or not has_sampler(model)
            else "Press Train, and watch the guesses improve. Masking that has trained on blocks then copes "
            "with the block in the Playground."
        )


def estimator_card(name: str, estimator: Estimator, newest: bool) -> None:
    model, card = estimator.model, estimator.card

    def remove() -> None:
        trained().pop(name, None)

    with st.expander(shell.plain(f"{name} · {model._display.title}"), expanded=newest):
        with st.container(horizontal=True):
            if st.button("Use in the Playground", type="primary", key=f"use {name}"):
                scene = locker().get("scene", {})
                fresh = {"model": model.name, "gaps": card["settings"].get("gaps", "random")}
                link = scene if scene.get("model") == model.name else fresh
                link = link | {f"{estimator.method}-network": estimator.weights_id}
                st.switch_page(shell.page("playground"), query_params=link)
            file = safe_name(f"{model.name}-{estimator.method}-{estimator.weights_id[:4]}.safetensors")
            st.download_button(
                "Save",
                estimator.to_bytes,
                file,
                icon=":material/download:",
                on_click="ignore",
                key=f"save {name}",
            )
            with st.popover("Remove"):
                st.button(
                    "Yes, remove it for good",
                    key=f"remove {name}",
                    on_click=remove,
                )
        st.caption(
            shell.plain(
                f"Trained in {duration(card['training_seconds'])}, seed {card['seed']}. Tested on "
                f"{card['test']['data']}."
            )
        )
        rows = [("Prior", [f"{low:.3g} to {high:.3g}" for low, high in model._prior.bounds.values()])]
        table(
            symbols(model),
            [*rows, ("Test RMSE", [number(card["test"]["rmse"][key]) for key in model._prior.names])],
        )
        if "check" in card:
            show_verdict(card["check"])
            with st.popover("The sampler's tests"):
                show_tests(model, card["check"])

        def assess(report: Reporter) -> pd.DataFrame:
            return score(
                model,
                polynya.study(model, estimators=[estimator], n=30, law="prior", executor=1, progress=report),
            )

        job = jobs.ensure(f"assess {name}", estimator.weights_id, assess)
        st.caption("On 30 more fresh data sets, with gaps:")
        jobs.live(
            lambda: jobs.status(job) if job.result is None else scores_table(model, job.result),
            job,
            every=1.0,
        )


def load_upload(upload: object) -> None:
    st.session_state.load_error = None
    if isinstance(upload, UploadedFile):
        try:
            if len(trained()) >= MOST_ESTIMATORS:
                raise InputError(
                    f"You have {MOST_ESTIMATORS} estimators already. Remove one, and load this again."
                )
            (card, arrays), own = store.unpack(upload.getvalue()), own_model()
            keep(
                trained(),
                open_estimator(card, arrays, own if own and card.get("model") == own.name else None),
            )
        except InputError as error:
            st.session_state.load_error = f"{upload.name}: {error}"


shell.heading(
    "Training",
    "A network learns from simulations alone. It guesses each field's parameters, and is corrected.",
)
if shell.classroom():
    st.info("Training is switched off on this server. Run Polynya on your own computer to train.")
    choose_loss()
    st.stop()

with st.sidebar:
    model, method, preset, bounds, options = choose_recipe()
top, cards = st.container(), st.container()
with st.expander("The loss"):
    options |= choose_loss()
with top:
    try:
        training_panel(model, method, preset, bounds, options)
    except InputError as error:
        shell.problem(error)
st.subheader("Load a saved estimator", anchor=False)
watch("weights", load_upload)
offered = st.file_uploader("Weights file", key="weights", max_upload_size=30, label_visibility="collapsed")
if offered and (message := st.session_state.get("load_error")):
    shell.problem(message)
with cards:
    for rank, (name, estimator) in enumerate(reversed(list(trained().items()))):
        estimator_card(name, estimator, newest=rank == 0)
