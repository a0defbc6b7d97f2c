"""The one interface that estimators, studies and pages know a model by."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array, Field, Shape
from .parts import Display, Experiment, Likelihood, Rules, Training
from .prior import Parameter, Prior

PARTS = {
    "prior": Prior,
    "rules": Rules,
    "training": Training,
    "likelihood": Likelihood,
    "display": Display,
    "experiment": Experiment,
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
    """A prior, a simulator and a conditional simulator. `theta` is an array in `parameters` order."""

    name: str
    parameters: tuple[Parameter, ...]
    shape: Shape = (64, 64)

    # The rest has defaults, and is internal.
    methods: tuple[str, ...] = ("em", "masking")
    replicates = 0  # independent fields in a data set; 0 for a single (y, x) field

    @abstractmethod
    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` independent complete fields, (count, y, x), on the boolean grid `inside`."""

    @abstractmethod
    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        """Return a sampler of `field`'s missing cells."""

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.parameters)

    @cached_property
    def rules(self) -> Rules:
        return Rules()

    @cached_property
    def training(self) -> Training:
        return Training(self)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood()

    @cached_property
    def display(self) -> Display:
        return Display()

    @cached_property
    def experiment(self) -> Experiment:
        return Experiment(self.prior)

    def with_bounds(self, bounds: Mapping[str, Any]) -> Self:
        """A copy whose prior has other bounds."""
        parameters, other = self.prior.bounded(bounds), copy.copy(self)
        other.parameters = parameters
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles leave the parts behind: each belongs to one model, and is rebuilt on use."""
        return {
            name: value for name, value in vars(self).items() if not isinstance(value, PARTS.get(name, ()))
        }

    def fields(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        """`simulate`, checked, with NaN outside the domain."""
        fields = np.asarray(self.simulate(theta, inside, count, rng))
        if fields.shape[:1] + fields.shape[-2:] != (count, *inside.shape):
            raise InputError(
                f"{self.name}.simulate returned shape {fields.shape}. Return {(count, *inside.shape)}."
            )
        if not (np.isfinite(fields) | ~inside).all():
            raise InputError(
                f"{self.name}.simulate returned values that are not finite at {self.prior.as_dict(theta)}. "
                "Correct it, or narrow the prior."
            )
        return np.where(inside, fields, np.nan)


def reveal(model: Model, theta: Array, inside: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
    """One data set, and the hidden labels behind it if there are any."""
    if model.display.reveal:
        return model.display.reveal(theta, inside, rng)
    return model.fields(theta, inside, 1, rng)[0], None
