"""Train an estimator of your own, assess it, and take it to the Playground."""

import hashlib
import json
import math
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.typing import UploadedFile

import polynya
from polynya.core.base import store
from polynya.core.base.compute import choose_device
from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.estimators.library import open_estimator
from polynya.core.grid.masks import PATTERNS
from polynya.core.io.export import safe_name
from polynya.core.models.base import Model, has_sampler
from polynya.core.networks.estimator import Estimator
from polynya.core.networks.forecast import History
from polynya.core.networks.losses import LOSSES, Loss
from polynya.core.networks.settings import ARCHITECTURES, architectures, training_settings
from polynya.core.plots.style import NAMES
from polynya.core.plots.training import loss_figure, preview_figure, risk_figure
from polynya.core.studies.assessment import score
from polynya.pages.runtime import jobs, shell
from polynya.pages.runtime.changes import watch
from polynya.pages.runtime.visitor import locker, scratch_file
from polynya.pages.widgets.catalogue import by_title, own_model, trained
from polynya.pages.widgets.chart import chart
from polynya.pages.widgets.checks import show_tests, show_verdict
from polynya.pages.widgets.scene import PRESETS
from polynya.pages.widgets.scores import scores_table
from polynya.pages.widgets.table import duration, number, symbols, table

shell.enter()

MOST_ESTIMATORS = 8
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
    st.subheader("Loss", anchor=False)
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
    estimators[f"{NAMES[estimator.method]}{gaps} ({estimator.weights_id[:4]})"] = estimator


def time_left(seconds: float) -> str:
    """No finer than a forecast deserves."""
    return f"{seconds / 60:.0f} min" if seconds >= 90 else f"{5 * math.ceil(seconds / 5) or 5} s"


def training_panel(
    model: Model, method: str, preset: str, bounds: dict[str, Any], options: dict[str, Any]
) -> None:
    identity = hashlib.sha256(json.dumps([model.name, method, preset, bounds, options]).encode()).hexdigest()[
        :16
    ]
    checkpoint, job, estimators = scratch_file(f"{identity}.checkpoint"), jobs.find("training"), trained()

    def work(report: Reporter) -> Estimator:
        estimator = polynya.train(
            model, method, preset=preset, bounds=bounds, checkpoint=checkpoint, progress=report, **options
        )
        keep(estimators, estimator)
        return estimator

    def start() -> None:
        jobs.launch("training", identity, work, large=True)

    with st.container(horizontal=True, vertical_alignment="center"):
        if job and not job.done:
            st.button("Stop", icon=":material/stop:", on_click=job.stop)
        else:
            st.button(
                "Resume" if checkpoint.exists() else "Train",
                icon=":material/play_arrow:",
                type="primary",
                disabled=len(estimators) >= MOST_ESTIMATORS,
                on_click=start,
            )
        note = (
            f"Remove one of your {MOST_ESTIMATORS} estimators first."
            if len(estimators) >= MOST_ESTIMATORS
            else "You can leave the page while it runs."
        )
        st.caption(f"Device: {choose_device().type.upper()}. {note}")
    if job is None:
        st.info(
            "Press Train. The estimator and its check then appear here, ready for the Playground."
            if model is own_model() or not has_sampler(model)
            else "Try it: train masking on blocks, then see in the Playground how it recovers from the "
            "paper's lesson."
        )
        return

    def draw() -> None:
        jobs.status(job)
        history = job.result.card["history"] if job.result else (job.progress and job.progress.detail) or []
        course = job.progress.detail if job.progress else None
        if job.key != identity:
            st.caption("This run has other settings than those now chosen.")
        elif job.cancelled:
            st.caption("Stopped. Resume continues from the last whole epoch.")
        elif not job.done and isinstance(course, History):
            st.caption(f"About {time_left(course.seconds_left)} left.")
        if isinstance(course, History) and course.preview and job.key == identity:
            figure = preview_figure(model, method, *course.preview)
            chart(figure, "preview", "Estimates against the truth, on simulations held out of training")
        if history:
            with st.expander("Risk by epoch") if job.result else st.container():  # makes room for the result
                chart(risk_figure(history), "risk", "Training and validation risk by epoch")

    jobs.live(draw, job, every=0.7)


def estimator_card(name: str, estimator: Estimator, newest: bool) -> None:
    model, card = estimator.model, estimator.card

    def remove() -> None:
        trained().pop(name, None)

    with st.expander(shell.plain(f"{name} · {model._display.title}"), expanded=newest):
        with st.container(horizontal=True):
            if st.button("Use in the Playground", type="primary", key=f"use {name}"):
                locker().setdefault("networks", {})[estimator.method] = name
                scene = locker().get("scene", {})
                fresh = {"model": model.name, "gaps": card["settings"].get("gaps", "random")}
                st.switch_page(
                    shell.page("playground"),
                    query_params=scene if scene.get("model") == model.name else fresh,
                )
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
    "A neural estimator learns from simulations alone: draw parameters, simulate, and guess them back.",
)
if shell.classroom():
    st.info("Training is switched off on this server. Run Polynya on your own computer to train.")
    choose_loss()
    st.stop()

with st.sidebar:
    model, method, preset, bounds, options = choose_recipe()
top, cards = st.container(), st.container()
options |= choose_loss()
with top:
    try:
        training_settings(
            model._with_bounds(bounds), method, preset, {k: options[k] for k in options.keys() - {"sampler"}}
        )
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
