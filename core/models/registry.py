"""The built-in models, by name."""

import runpy
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..base.errors import InputError, require_choice, require_count
from ..grid.field import as_shape
from .base import PARTS, Model
from .directional.models import Censored, Directional
from .edge.model import IceEdge
from .gh.model import GH
from .isotropic.gp import GP
from .isotropic.matern import Matern
from .mistakes import line_of_class, users_code
from .potts.model import Potts
from .potts.sea_ice import PaperSeaIce, SeaIce
from .prior import Parameter
from .simulators.cloudy import Cloudy
from .simulators.cox import Cox
from .simulators.drift import Drift
from .simulators.schlather import Schlather

# The paper's analysis of ice: hidden labels, and their clumping β.
ICE_MODELS = {model.name: model for model in (SeaIce(), PaperSeaIce())}
MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        GP(),
        Potts(),
        GH(),
        Matern(),
        Directional(),
        Censored(),
        Cox(),
        Schlather(),
        Cloudy(),
        Drift(),
        *ICE_MODELS.values(),
        IceEdge(),
    )
}


def as_model(model: Any) -> Model:
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"Got the class {model.__name__}. Pass an instance of it: {model.__name__}().")
    if not isinstance(model, Model):
        return MODELS[require_choice("model", model, MODELS)]
    parameters = getattr(model, "parameters", ())
    if isinstance(parameters, Parameter):
        raise InputError(
            f"{type(model).__name__}.parameters must be a tuple. With one parameter, put a comma after it."
            + line_of_class(model, r"\bparameters\b")
        )
    if (
        not isinstance(getattr(model, "name", None), str)
        or not isinstance(parameters, Collection)
        or not parameters
        or not all(isinstance(p, Parameter) for p in parameters)
    ):
        raise InputError(
            f"{type(model).__name__} needs a `name` and a tuple `parameters` of polynya.Parameter."
            + line_of_class(model, r"\bparameters\b")
        )
    if len({p.name for p in parameters}) < len(parameters):
        raise InputError(f"{model.name} has two parameters with one name. Rename one of them.")
    if taken := [name for name, part in PARTS.items() if not isinstance(getattr(model, name), part)]:
        raise InputError(
            f"{model.name} sets `{taken[0]}`, which Polynya uses itself. Give yours another name."
        )
    as_shape(model.shape)
    require_count(f"The replicates of {model.name}", model.replicates, 0)
    if require_count(f"The layers of {model.name}", model.layers, 0) and model.replicates:
        raise InputError(f"{model.name} has both layers and replicates. Count the replicates as more layers.")
    for name in ("covariates", "covariates_for", "hide"):
        if not callable(getattr(model, name)):
            raise InputError(
                f"{model.name} sets `{name}`, which Polynya takes for a method. Make it one, or rename yours."
            )
    return model


def model_in_file(path: Path) -> Model:
    """Runs the file, so it must be one that the user named on their own command line."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with users_code(str(path), lambda: f"Running {path.name}"):
        defined = runpy.run_path(str(path))
    if "model" not in defined:
        raise InputError(f"{path} defines no `model`. Add a line such as: model = MyModel()")
    return as_model(defined["model"])


def is_built_in(model: Model) -> bool:
    return type(model) is type(MODELS.get(model.name))


def require_method(model: Model, method: Any) -> str:
    if not isinstance(method, str) or method not in model._methods:
        raise InputError(
            f"The model {model.name} has no method {method!r}. Its methods are: {', '.join(model._methods)}."
        )
    return method
