"""The one interface that estimators, studies and pages know a model by."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array, Field, Shape
from .mistakes import SIGNATURE, file_of, line_of, users_code
from .parts import Display, Experiment, Likelihood, Rules, Training
from .prior import Parameter, Prior

Covariates = Mapping[str, Array]
PARTS = {
    "_prior": Prior,
    "_rules": Rules,
    "_training": Training,
    "_likelihood": Likelihood,
    "_display": Display,
    "_experiment": Experiment,
}


class Sampler(ABC):
    """Draws a field's missing cells given its observed ones. It may keep state between draws."""

    labels: Array | None = None  # hidden labels behind the latest draws, (m, y, x); -1 outside
    integrates: tuple[str, ...] = ()  # parameters whose uncertainty the draws carry already, once settled
    sticky = False  # whether each draw stays close to the one before

    @abstractmethod
    def draw(self, theta: Array, m: int) -> Array:
        """Return (m, missing cells), the cells in the order of `field.values[field.missing]`."""

    def settle(self, theta: Array) -> None:  # noqa: B027  (optional: exact samplers need none)
        """Prepare for many draws at one `theta`. Markov chains burn in here."""

    def r_hat(self) -> float:
        """The Gelman-Rubin ratio of the draws so far; 1 for an exact sampler."""
        return 1.0


class Model(ABC):
    """A prior, a simulator and perhaps a sampler of gaps. `theta` is an array in `parameters` order."""

    name: str
    parameters: tuple[Parameter, ...]
    shape: Shape = (64, 64)
    replicates = 0  # independent fields in a data set; 0 for a single (y, x) field
    layers = 0  # frames or variables in a data set that depend on each other

    # Names with an underscore are the engine's, and have defaults. All others are free for a user's model.
    _methods: tuple[str, ...] = ("em", "masking")

    @abstractmethod
    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` independent complete fields, (count, y, x), on the boolean grid `inside`.

        With replicates, return (count, replicate, y, x), and with layers (count, layer, y, x).
        Each of the `covariates` comes as a keyword argument.
        """

    def covariates(self, rng: np.random.Generator) -> Mapping[str, Any]:
        """Known maps by name, on the usual grid: the same each time, or drawn, to serve any such map."""
        return {}

    def covariates_for(self, data: Any) -> Mapping[str, Any]:
        """The covariates that go with real `data`, from its grid and date."""
        return {}

    def hide(self, theta: Array, fields: Array, rng: np.random.Generator) -> Array:
        """True where the observing process loses a cell of `fields`, which are as `simulate` returns them."""
        return np.zeros(fields.shape, bool)

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        """Return a sampler of `field`'s missing cells. Leave this out, and training learns one."""
        raise InputError(
            f"{self.name} has no sampler of its own to fill gaps with, and this estimator has learned "
            'none. Train it with method="em", or with sampler="learned".'
        )

    @cached_property
    def _prior(self) -> Prior:
        return Prior(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(min(Rules.smallest_side, *self.shape))

    @cached_property
    def _training(self) -> Training:
        return Training(self)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood()

    @cached_property
    def _display(self) -> Display:
        return Display(self.name)

    @cached_property
    def _experiment(self) -> Experiment:
        return Experiment(self._prior)

    @property
    def _depth(self) -> int:
        """The grids in a data set; 0 for a single (y, x) field."""
        return self.layers or self.replicates

    def _data_shape(self, grid: tuple[int, ...]) -> tuple[int, ...]:
        return (self._depth, *grid) if self._depth else tuple(grid)

    def _with_bounds(self, bounds: Mapping[str, Any]) -> Self:
        """A copy whose prior has other bounds."""
        parameters, other = self._prior.bounded(bounds), copy.copy(self)
        other.parameters = parameters
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave the parts behind: each belongs to one model, and is rebuilt on use."""
        return {
            name: value for name, value in vars(self).items() if not isinstance(value, PARTS.get(name, ()))
        }

    def _fields(
        self,
        theta: Array,
        inside: Array,
        count: int,
        rng: np.random.Generator,
        covariates: Covariates | None = None,
    ) -> Array:
        """`simulate`, checked, with NaN outside the domain. Covariates that are not given are drawn."""
        simulate, covariates = self.simulate, covariates or drawn_covariates(self, inside.shape, rng)
        signature = SIGNATURE.replace(")", "".join(f", {name}" for name in covariates) + ")")
        with users_code(
            file_of(simulate),
            lambda: f"At {self._prior.described(theta)}, {self.name}.simulate",
            lambda: f"Begin it with {signature}.{line_of(simulate, 'def ')}",
        ):
            fields = np.asarray(returned := self.simulate(theta, inside, count, rng, **covariates))
        if fields.dtype.kind not in "fiub":
            raise InputError(
                f"{self.name}.simulate did not return real numbers{', but None' * (returned is None)}. "
                f"Return an array of them.{line_of(simulate)}"
            )
        wanted = (count, *self._data_shape(inside.shape))
        if inside.shape[0] == 1 and fields.shape == wanted[:-2] + wanted[-1:]:  # a time series
            fields = fields[..., None, :]
        if fields.shape[:1] + fields.shape[-2:] != (count, *inside.shape) or fields.size != np.prod(wanted):
            remedy = ", or set `replicates` or `layers`" if fields.ndim == 4 else ""
            raise InputError(
                f"{self.name}.simulate returned shape {fields.shape}. Return {wanted}, which is (count, "
                f"{'replicates, ' * bool(self.replicates)}{'layers, ' * bool(self.layers)}*inside.shape)"
                f"{remedy}.{line_of(simulate)}"
            )
        if not (np.isfinite(fields) | ~inside).all():
            raise InputError(
                f"{self.name}.simulate returned values that are not finite at "
                f"{self._prior.described(theta)}. Correct it, or narrow the prior.{line_of(simulate)}"
            )
        return np.where(inside, fields.reshape(wanted), np.nan)


def has_sampler(model: Model) -> bool:
    return declares(model, "condition")


def declares(model: Model, method: str) -> bool:
    """Whether the model has its own version of one of `Model`'s optional methods."""
    return getattr(getattr(model, method), "__func__", None) is not getattr(Model, method)


def as_map(what: str, given: Any, shape: tuple[int, ...], line: str = "") -> Array:
    """Numbers for each cell: (y, x), or for each layer too. One number serves for every cell."""
    values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    if shape[-2] == 1 and values.shape in (shape[-1:], shape[:-2] + shape[-1:]):  # a time series
        values = values[..., None, :]
    if values.dtype.kind not in "fiub" or values.shape not in ((), shape, shape[-2:]):
        raise InputError(
            f"{what} must be numbers of shape {shape[-2:]}{f' or {shape}' * (len(shape) > 2)}, but is "
            f"{values.shape} of {values.dtype}. Put it on that grid.{line}"
        )
    return values if values.ndim else np.full(shape[-2:], values)


def drawn_covariates(model: Model, shape: Shape, rng: np.random.Generator) -> dict[str, Array]:
    """The model draws them on its usual grid. For another they are cut, or mirrored outwards."""
    if not declares(model, "covariates"):
        return {}
    if model._training.covariates and tuple(shape) != tuple(model.shape):
        return model._training.covariates(shape, rng)
    with users_code(file_of(model.covariates), lambda: f"{model.name}.covariates"):
        drawn = model.covariates(rng)
    if not isinstance(drawn, Mapping) or not all(isinstance(name, str) for name in drawn):
        raise InputError(
            f"{model.name}.covariates returned {type(drawn).__name__}. Return a dict of maps by name."
            + line_of(model.covariates)
        )
    maps = {}
    for name, given in drawn.items():
        values = as_map(f"The covariate {name!r} of {model.name}", given, model._data_shape(model.shape))
        if not np.isfinite(values).all():
            raise InputError(
                f"The covariate {name!r} of {model.name} has gaps. Give it a value in every cell."
            )
        margins = [(0, max(wanted - side, 0)) for wanted, side in zip(shape, model.shape, strict=True)]
        values = np.pad(values, [(0, 0)] * (values.ndim - 2) + margins, "symmetric")
        maps[name] = values[..., : shape[0], : shape[1]]
    return maps
