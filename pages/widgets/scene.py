"""The simulated field and its gaps that the Playground and the convergence page share. A link restores it."""

import math
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from polynya.core.base.compute import one_thread
from polynya.core.base.seeds import stream
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.field import Array, Field, Shape
from polynya.core.grid.masks import PATTERNS
from polynya.core.models.base import Model
from polynya.core.models.observing import reveal
from polynya.core.models.prior import Parameter
from polynya.core.models.registry import MODELS
from polynya.core.networks.estimator import Estimator
from polynya.core.plots.fields import Layer, gallery
from polynya.core.plots.style import NAMES, gloss, in_order
from polynya.core.teaching.playground import OPENING, WIDE_GAPS, kinds_of_summaries, paired

from ..runtime import address_bar, shell
from ..runtime.changes import bound
from ..runtime.shell import plain
from ..runtime.visitor import locker
from .brush import Drawing, decode_mask, encode_mask
from .catalogue import find_estimator, models, own_estimators, own_model, ready_methods, trained

PRESETS = {name: title for name, title in PATTERNS.items() if name != "two-blocks"}
_SHARES = list(range(0, 95, 5))


@dataclass
class Scenario:
    """Each grid size has its own drawing, and `presets` names its pattern until it is painted on."""

    name: str = "gp"
    seed: int = 1
    percent: int | None = None
    summaries: str = "learned"
    values: dict[str, dict[str, float]] = field(default_factory=dict)
    drawings: dict[Shape, Drawing] = field(default_factory=dict)
    presets: dict[Shape, str | None] = field(default_factory=dict)
    networks: dict[tuple[str, str], str] = field(default_factory=dict)  # (model, method) -> a weights id

    @property
    def model(self) -> Model:
        return models()[self.name]

    @property
    def parameters(self) -> dict[str, float]:
        examples = {p.name: float(p.usual) for p in self.model.parameters}
        return self.values.setdefault(self.name, examples)

    @property
    def theta(self) -> Array:
        return self.model._prior.order(self.model._prior.as_theta(self.parameters))

    @property
    def preset(self) -> str | None:
        return self.presets.get(self.model.shape, "random")

    @property
    def drawing(self) -> Drawing:
        return self.drawings[self.model.shape]

    @property
    def key_without_gaps(self) -> tuple[Any, ...]:
        weights = (
            fitter.own.weights_id if fitter.own else fitter.summaries for fitter in self.fitters.values()
        )
        return self.name, tuple(self.theta), self.seed, *weights

    @property
    def key(self) -> tuple[Any, ...]:
        """Identifies all that a fit depends on."""
        return *self.key_without_gaps, self.drawing.key

    def preset_mask(self, preset: str, percent: float | None = None) -> Array:
        share = None if percent is None else percent / 100
        return self.model._experiment.gaps(preset, self.model.shape, stream(0, "preset"), share)

    def choose_gaps(self, preset: str | None) -> None:
        if preset is not None:
            self.drawings[self.model.shape] = Drawing(self.preset_mask(preset, self.percent))
        self.presets[self.model.shape] = preset

    def choose_model(self, name: str) -> None:
        """A painted drawing stays as it is; a preset becomes the new model's version of it."""
        before, self.name = self.preset, name
        if self.preset is not None:
            self.choose_gaps(before or self.preset)

    def chosen(self, method: str) -> Estimator | None:
        """The network that was asked for, if this visitor has it."""
        wanted = self.networks.get((self.name, method))
        return find_estimator(self.name, method, wanted) if wanted else None

    def fitter(self, method: str) -> Fitter:
        own = self.chosen(method) or own_estimators(self.model).get(method)
        return Fitter.choose(self.model, method, own) if own else paired(self.model, method, self.summaries)

    @property
    def fitters(self) -> dict[str, Fitter]:
        return {method: self.fitter(method) for method in in_order(ready_methods(self.model))}

    def link(self) -> dict[str, str]:
        link = {"model": self.name, **{name: f"{value:g}" for name, value in self.parameters.items()}}
        link["seed"] = str(self.seed)
        mask = self.drawing.mask
        link |= {"gaps": self.preset} if self.preset else {"mask": encode_mask(mask)}
        link |= {} if self.summaries == "learned" else {"summaries": self.summaries}
        link |= {f"{method}-network": f.own.weights_id for method, f in self.fitters.items() if f.own}
        return link | ({} if self.percent is None else {"percent": str(self.percent)})

    def follow(self, link: Mapping[str, str]) -> None:
        """Take what is valid from a link, and defaults for the rest."""
        self.name = link["model"] if link.get("model") in models() else "gp"
        self.values.pop(self.name, None)
        self.networks |= {(self.name, m): link.get(f"{m}-network", "") for m in self.model._methods}
        self.summaries = "fixed" if link.get("summaries") == "fixed" else "learned"
        for parameter in self.model.parameters:
            if (value := _number(link.get(parameter.name))) is not None:
                self.parameters[parameter.name] = float(np.clip(value, *_reach(self.model, parameter)))
        seed, percent = _number(link.get("seed")), _number(link.get("percent"))
        self.seed = 1 if seed is None else int(abs(seed)) % 10**9
        self.percent = int(percent) if percent is not None and percent in _SHARES else None
        if (mask := decode_mask(link.get("mask", ""), self.model.shape)) is not None:
            self.drawings[self.model.shape], self.presets[self.model.shape] = Drawing(mask), None
        else:
            self.choose_gaps(link["gaps"] if link.get("gaps") in PRESETS else "random")


def _reach(model: Model, parameter: Parameter) -> tuple[float, float]:
    """A link may set a value above the prior, to show what a network then does."""
    beyond = parameter.width * (parameter.prior is None)
    return parameter.low, min(parameter.high + beyond, model._prior.support(parameter.name)[1])


def _digits(parameter: Parameter) -> int:
    return max(2, 1 - math.floor(math.log10(parameter.width)))


def _step(parameter: Parameter) -> float:
    if parameter.table and parameter.table.discrete:
        return 1.0
    return min(10.0 ** -_digits(parameter), 0.001 if 0 < parameter.low < 0.01 else 1)


def _number(text: str | None) -> float | None:
    try:
        return value if math.isfinite(value := float(text or "")) else None
    except ValueError:
        return None


_KEYS = {
    "model",
    "seed",
    "gaps",
    "mask",
    "percent",
    "show",
    "summaries",
    "em-network",
    "masking-network",
}


def _keys() -> set[str]:
    return _KEYS.union(*(model._prior.names for model in models().values()))


def address() -> dict[str, str]:
    """The scene's part of the address. A page's own widgets may keep other keys there."""
    return {key: value for key, value in address_bar.read().items() if key in _keys()}


def new_address() -> dict[str, str]:
    """The address if it has changed from outside, as by a link."""
    return address() if address() != st.session_state.get("address") else {}


def current_scene(usual: Mapping[str, str] = OPENING) -> Scenario:
    """A visitor who has changed nothing, and follows no link, gets the page's `usual` scene."""
    state = st.session_state
    if "scene" not in state:
        opening = {"model": own.name, "gaps": "clouds"} if (own := own_model()) else OPENING
        state.scene = Scenario()
        state.scene.follow(address() or locker().get("scene", opening))
    elif link := new_address():
        state.scene.follow(link)
    if not address() and any(own == state.scene.link() for own in _untouched()):
        state.scene.follow(usual)
    return state.scene


def _untouched() -> Iterator[dict[str, str]]:
    for link in (OPENING, WIDE_GAPS):
        (scene := Scenario()).follow(link)
        yield scene.link()


def publish(scene: Scenario, **extra: str) -> None:
    locker()["scene"] = scene.link()
    wanted = st.session_state.address = scene.link() | extra
    address_bar.write(wanted, remove=_keys() - wanted.keys())


@st.cache_resource(
    max_entries=64,
    show_spinner="Simulating. The very first time, the code is also compiled, for some seconds.",
)
def _simulate(name: str, theta: tuple[float, ...], seed: int) -> tuple[Field, Array | None]:
    inside = np.ones(models()[name].shape, dtype=bool)
    with one_thread():
        return reveal(models()[name], np.array(theta), inside, stream(seed, "simulate"))


def simulation(scene: Scenario) -> tuple[Field, Array | None]:
    """The complete field, and its hidden labels if it has any."""
    return _simulate(scene.name, tuple(scene.theta), scene.seed)


def require_network(scene: Scenario) -> None:
    """A link may name a network that this visitor lacks, and their own model has none until it is trained."""
    for method in ready_methods(scene.model):
        if scene.networks.get((scene.name, method)) and not scene.chosen(method):
            st.warning(
                f"This link was made with a {NAMES[method]} network that someone trained, and that you do "
                "not have. You see another network, so your numbers differ from theirs. To see theirs, load "
                "their saved file on the Training page, and open the link again.",
                icon=":material/link_off:",
            )
    if "em" in ready_methods(scene.model):
        return
    publish(scene)
    shown, advice = st.columns([1, 2], gap="medium")
    values = simulation(scene)[0].values
    shown.html(gallery([Layer("One simulation", values.reshape(-1, *scene.model.shape)[0])]))
    advice.info(
        f"Your model “{plain(scene.name)}” simulates, and the sliders change what you see. To estimate its "
        "parameters, train a network for neural EM. That takes a few minutes."
    )
    link = {"train": scene.model._display.title}
    with advice:
        st.page_link(
            shell.page("training"), label="**Train it**", icon=":material/fitness_center:", query_params=link
        )
    st.stop()


def gap_presets(scene: Scenario) -> None:
    st.segmented_control(
        "Gaps",
        list(PRESETS),
        format_func=PRESETS.__getitem__,
        label_visibility="collapsed",
        key=bound("preset", scene.preset, lambda preset: scene.choose_gaps(preset or scene.preset)),
    )


def sidebar(scene: Scenario) -> None:
    def randomise() -> None:
        drawn = scene.model._prior.sample(1, stream(None, "randomise"))[0]
        for parameter, value in zip(scene.model.parameters, drawn, strict=True):
            scene.parameters[parameter.name] = float(
                np.clip(round(value, _digits(parameter)), parameter.low, parameter.high)
            )
        resimulate()

    def resimulate() -> None:
        scene.seed = 2 + secrets.randbelow(99_998)

    def resize(percent: int) -> None:
        scene.percent = percent
        scene.choose_gaps(scene.preset)

    with st.sidebar:
        titles = {name: model._display.title for name, model in models().items()}
        st.selectbox(
            "Model",
            list(titles),
            format_func=titles.__getitem__,
            key=bound("model", scene.name, scene.choose_model),
        )
        with st.container(horizontal=True, gap="xsmall"):
            st.button("Resimulate", on_click=resimulate, width="stretch")
            st.button("Randomise", on_click=randomise, width="stretch")
        values = scene.parameters
        for p in scene.model.parameters:
            st.slider(
                f"True {plain(gloss(p))}",
                min(p.span[0], values[p.name]),
                max(p.span[1], values[p.name]),
                step=_step(p),
                format="%g" if _step(p) < 0.001 else None,
                help=p.meaning,
                key=bound(f"{scene.name} {p.name}", values[p.name], partial(values.__setitem__, p.name)),
            )
        usual = 5 * round(20 * scene.preset_mask(scene.preset or "random").mean())
        st.slider(
            "Share that a preset hides",
            _SHARES[0],
            _SHARES[-1],
            step=5,
            format="%d%%",
            help="A painted drawing stays as it is.",
            key=bound("percent", usual if scene.percent is None else scene.percent, resize),
        )
        if len(kinds := kinds_of_summaries(scene.model)) > 1:
            st.segmented_control(
                "The networks' summaries",
                kinds,
                required=True,
                format_func=str.capitalize,
                width="stretch",
                help="Learned: each network learns what to look at, as in the paper. Fixed: each reads "
                "hand-made statistics.",
                key=bound("summaries", scene.summaries, partial(setattr, scene, "summaries")),
            )
        for method in scene.model._methods:
            names = {
                own.weights_id: name
                for name, own in trained().items()
                if (own.model.name, own.method) == (scene.name, method)
            }
            if names:
                names = {"": "Shipped" if scene.name in MODELS else "Newest", **names}
                wanted = scene.networks.get((scene.name, method), "")
                store = partial(scene.networks.__setitem__, (scene.name, method))
                key = bound(f"network {method}", wanted if wanted in names else "", store)
                st.selectbox(plain(f"{NAMES[method]} network"), list(names), 0, names.__getitem__, key=key)
