"""The models that pages offer: those that ship, and one that whoever started the server named.

Its file is named on the command line and nowhere else, so the app never runs a visitor's code.
"""

import os
from functools import cache
from pathlib import Path

from polynya.core.estimators.library import open_own
from polynya.core.models.base import Model
from polynya.core.models.registry import MODELS
from polynya.core.networks.estimator import Estimator

from ..runtime.visitor import locker


@cache
def _open(file: str, weights: str) -> tuple[Model, list[Estimator]]:
    return open_own(Path(file), [Path(path) for path in weights.split(os.pathsep) if path])


def _own() -> tuple[Model | None, list[Estimator]]:
    file = os.environ.get("POLYNYA_MODEL")
    return _open(file, os.environ.get("POLYNYA_ESTIMATORS", "")) if file else (None, [])


def own_model() -> Model | None:
    return _own()[0]


def models() -> dict[str, Model]:
    """By name. The user's own comes first, so that pages open on it."""
    own = own_model()
    return MODELS if own is None else {own.name: own, **MODELS}


def by_title() -> dict[str, Model]:
    return {model._display.title: model for model in models().values()}


def trained() -> dict[str, Estimator]:
    """This visitor's own estimators, by name."""
    return locker().setdefault("estimators", {})


def own_estimators(model: Model) -> dict[str, Estimator]:
    """By method, for the user's own model: the visitor's newest, or else the server's."""
    if model.name in MODELS:
        return {}
    return {own.method: own for own in (*_own()[1], *trained().values()) if own.model.name == model.name}


def find_estimator(model: str, method: str, weights_id: str) -> Estimator | None:
    """Among the server's and this visitor's."""
    found = {(own.model.name, own.method, own.weights_id): own for own in (*_own()[1], *trained().values())}
    return found.get((model, method, weights_id))


def ready_methods(model: Model) -> list[str]:
    return list(model._methods if model.name in MODELS else own_estimators(model))
