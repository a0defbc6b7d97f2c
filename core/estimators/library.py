"""Opens stored estimators, among them those that ship in pretrained/."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from ..base import store
from ..base.errors import InputError
from ..base.files import PRETRAINED
from ..models.base import Model
from ..models.observing import require_seeded
from ..models.registry import MODELS, as_model, is_built_in, model_in_file
from ..networks.estimator import Estimator, NeuralEstimator
from .abc import ABCEstimator

SUMMARIES = {"learned": "Learned summaries", "fixed": "Fixed summaries", "resnet": "The paper's ResNet"}


def stored_model(card: store.Card, given: Model | None) -> Model:
    """A file holds no code, so a user's own model has to be handed in again."""
    if given is None and card["model"] not in MODELS:
        raise InputError(
            f"This file was made with your own model {card['model']!r}. "
            "Pass it: polynya.load(path, model=...)."
        )
    model = as_model(given or card["model"])
    if model.name != card["model"] or model._prior.names != list(card["bounds"]):
        raise InputError(
            f"This file is for the model {card['model']!r}, not {model.name!r}. Pass that model."
        )
    model = model._with_bounds(card["bounds"])
    if not np.allclose(card.get("quartiles", model._prior.quartiles), model._prior.quartiles, 1e-6, 0):
        raise InputError(
            f"The prior of {model.name} has changed since the training. Undo that, or train again."
        )
    return model


def open_estimator(
    card: store.Card, arrays: store.Arrays, model: Model | None = None, trusted: bool = False
) -> Estimator:
    with store.matching_its_card():
        if card["kind"] != "estimator":
            raise InputError(
                f"This file holds a {card['kind']}, not a trained estimator. Choose another file."
            )
        card = {key: value for key, value in card.items() if key not in ("kind", "format")}
        if card["method"] == "abc":
            return ABCEstimator(stored_model(card, model), card, arrays)
        estimator = NeuralEstimator(stored_model(card, model), card, arrays)
        if not trusted:
            _ = estimator.network  # building it checks every array against the card
            _ = estimator.has_sampler and estimator.law
        return estimator


def open_own(file: Path, weights: Sequence[Path]) -> tuple[Model, list[Estimator]]:
    """A user's model and its estimators, to be offered beside those that ship."""
    model = model_in_file(file)
    if model.name in MODELS or model._display.title in [other._display.title for other in MODELS.values()]:
        raise InputError(f"A model that ships is already called {model.name!r}. Give yours another `name`.")
    require_seeded(model)
    return model, [open_estimator(*store.unpack(path), model) for path in weights]


@cache
def shipped_file(stem: str) -> Estimator:
    return open_estimator(*store.unpack(PRETRAINED / f"{stem}.safetensors"), trusted=True)


@cache
def shipped_summaries(name: str, method: str = "em") -> dict[str, str]:
    """The kinds of summaries that ship for a model's neural method, with their files."""
    stem = f"{name}-{method}"
    if not (PRETRAINED / f"{stem}.safetensors").exists():
        return {}
    named = {k: f"{stem}-{k}" for k in SUMMARIES if (PRETRAINED / f"{stem}-{k}.safetensors").exists()}
    return {"fixed" if MODELS[name]._training.summary else "learned": stem} | named


def shipped(model: Model, method: str, summaries: str | None = None) -> Estimator:
    if not is_built_in(model):
        raise InputError(
            f"No trained estimator ships for your model {model.name!r}. "
            f"Train one with polynya.train(model, method={method!r}), and pass it as estimator=."
        )
    if summaries is None or method == "abc":
        return shipped_file(f"{model.name}-{method}")
    if summaries not in (stems := shipped_summaries(model.name, method)):
        raise InputError(
            f"No network with {summaries} summaries ships for {model.name}. Leave summaries out."
        )
    return shipped_file(stems[summaries])
