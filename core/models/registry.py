"""The built-in models, by name."""

from typing import Any

import numpy as np

from ..base.errors import InputError, require_choice
from ..grid.field import Array, Field
from .base import PARTS, Model, Sampler
from .directional.models import Censored, Directional
from .gh.model import GH
from .isotropic.gp import GP
from .isotropic.matern import Matern
from .potts.model import Potts
from .potts.sea_ice import PaperSeaIce, SeaIce
from .prior import Parameter

# The paper's analysis of ice: hidden labels, and their clumping β.
ICE_MODELS = {model.name: model for model in (SeaIce(), PaperSeaIce())}
MODELS: dict[str, Model] = {
    model.name: model
    for model in (GP(), Potts(), GH(), Matern(), Directional(), Censored(), *ICE_MODELS.values())
}


class _Wrapped(Model):
    """A user's model that keeps things of its own under the parts' names, which were never reserved."""

    def __init__(self, own: Model) -> None:
        self.own, self.name, self.parameters, self.shape = own, own.name, own.parameters, own.shape

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        return self.own.simulate(theta, inside, count, rng)

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        return self.own.condition(field, rng)


def as_model(model: Any) -> Model:
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"Got the class {model.__name__}. Pass an instance of it: {model.__name__}().")
    if not isinstance(model, Model):
        return MODELS[require_choice("model", model, MODELS)]
    parameters = getattr(model, "parameters", ())
    if (
        not isinstance(getattr(model, "name", None), str)
        or not parameters
        or not all(isinstance(p, Parameter) for p in parameters)
    ):
        raise InputError(
            f"{type(model).__name__} needs a `name` and a tuple `parameters` of polynya.Parameter."
        )
    if len({p.name for p in parameters}) < len(parameters):
        raise InputError(f"{model.name} has two parameters with one name. Rename one of them.")
    return (
        model
        if all(isinstance(getattr(model, name), part) for name, part in PARTS.items())
        else _Wrapped(model)
    )


def is_built_in(model: Model) -> bool:
    return type(model) is type(MODELS.get(model.name))


def require_method(model: Model, method: Any) -> str:
    if not isinstance(method, str) or method not in model.methods:
        raise InputError(
            f"The model {model.name} has no method {method!r}. Its methods are: {', '.join(model.methods)}."
        )
    return method
