"""Runs each model once, so that numba compiles its kernels before a class is waiting for them."""

from dataclasses import replace

import numpy as np

from ..base.compute import one_thread
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import stream
from ..estimators.em import EMSettings
from ..estimators.fit import Fit
from ..estimators.fitter import Fitter
from ..grid.field import Field
from ..models.base import Model
from ..models.observing import reveal
from ..models.registry import MODELS
from .playground import OPENING, paired

_BRIEF = EMSettings(m=4, burn_in=1, max_iterations=2)


def _field(model: Model) -> Field:
    inside, rng = np.ones(model.shape, dtype=bool), stream(1, "kernels")
    theta = np.array([p.usual for p in model.parameters], dtype=float)
    with one_thread():
        field, _ = reveal(model, theta, inside, rng)
    return field.hide(model._experiment.gaps("block", model.shape, rng))


def _try(fitter: Fitter, field: Field) -> Fit:
    return Fit.run(replace(fitter, settings=_BRIEF), field, 1)


def load_first() -> None:
    """What the app's first screen needs."""
    model = MODELS[OPENING["model"]]
    _try(paired(model, "em"), _field(model))


def compile_all(progress: Reporter = silent) -> None:
    """In the order in which a new user comes to need them."""
    from ..filling.fill import fill  # the first screen has no need of these
    from .swath import refilled

    load_first()
    for done, model in enumerate(MODELS.values()):
        progress(Progress(model.name, done, len(MODELS) + 2))
        field = _field(model)
        for method in model._methods:
            _try(Fitter.choose(model, method), field).fill(2, 1)
    progress(Progress("ice", len(MODELS), len(MODELS) + 2))
    refilled(1, silent)
    progress(Progress("filling", len(MODELS) + 1, len(MODELS) + 2))
    fill(_field(MODELS["matern"]).values, seed=1, simulations=8)
