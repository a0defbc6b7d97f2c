"""The built-in models, by name."""

from typing import Any

from ..base.errors import InputError, require_choice
from .base import Model
from .gaussian.gp import GP
from .gaussian.matern import Matern
from .gh.model import GH
from .potts.model import Potts
from .potts.sea_ice import PaperSeaIce, SeaIce
from .prior import Parameter

MODELS: dict[str, Model] = {
    model.name: model for model in (GP(), Potts(), GH(), Matern(), SeaIce(), PaperSeaIce())
}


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
    if len(set(model.names)) < len(parameters):
        raise InputError(f"{model.name} has two parameters with one name. Rename one of them.")
    return model


def is_built_in(model: Model) -> bool:
    return type(model) is type(MODELS.get(model.name))


def require_method(model: Model, method: Any) -> str:
    if not isinstance(method, str) or method not in model.methods:
        raise InputError(
            f"The model {model.name} has no method {method!r}. Its methods are: {', '.join(model.methods)}."
        )
    return method
