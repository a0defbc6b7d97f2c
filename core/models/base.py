"""The one interface that estimators, studies and pages know a model by."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array, Field, Shape
from .mistakes import OTHER_RANDOMNESS, SIGNATURE, file_of, line_of, users_code
from .parts import Display, Experiment, Likelihood, Rules, Training
from .prior import Parameter, Prior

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

    # Names with an underscore are the engine's, and have defaults. All others are free for a user's model.
    _methods: tuple[str, ...] = ("em", "masking")

    @abstractmethod
    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` independent complete fields, (count, y, x), on the boolean grid `inside`.

        With replicates, return (count, replicate, y, x).
        """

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
        return Rules()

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

    def _fields(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        """`simulate`, checked, with NaN outside the domain."""
        simulate = self.simulate
        with users_code(
            file_of(simulate),
            lambda: f"At {self._prior.described(theta)}, {self.name}.simulate",
            lambda: f"Begin it with {SIGNATURE}.{line_of(simulate, 'def ')}",
        ):
            fields = np.asarray(returned := self.simulate(theta, inside, count, rng))
        if fields.dtype.kind not in "fiub":
            raise InputError(
                f"{self.name}.simulate did not return real numbers{', but None' * (returned is None)}. "
                f"Return an array of them.{line_of(simulate)}"
            )
        wanted = (count, *[self.replicates][: self.replicates], *inside.shape)
        if fields.shape[:1] + fields.shape[-2:] != (count, *inside.shape) or fields.size != np.prod(wanted):
            remedy = ", or set `replicates`" if fields.ndim == 4 else ""
            raise InputError(
                f"{self.name}.simulate returned shape {fields.shape}. Return {wanted}, which is (count, "
                f"{'replicates, ' * bool(self.replicates)}*inside.shape){remedy}.{line_of(simulate)}"
            )
        if not (np.isfinite(fields) | ~inside).all():
            raise InputError(
                f"{self.name}.simulate returned values that are not finite at "
                f"{self._prior.described(theta)}. Correct it, or narrow the prior.{line_of(simulate)}"
            )
        return np.where(inside, fields, np.nan)


def has_sampler(model: Model) -> bool:
    return getattr(model.condition, "__func__", None) is not Model.condition


def require_seeded(model: Model) -> None:
    """Resuming, clusters and seeds all rest on `simulate` taking its randomness from `rng` alone."""
    thetas, inside = model._prior.sample(3, np.random.default_rng(0)), np.ones(model.shape, bool)
    first, again, other = (
        np.array(
            [
                model._fields(theta, inside, 1, np.random.default_rng([seed, k]))
                for k, theta in enumerate(thetas)
            ]
        )
        for seed in (1, 1, 2)
    )
    if not np.allclose(first, again, rtol=1e-4, atol=1e-4 * first.std()):
        fault = "gave different fields for the same `rng`"
    elif np.array_equal(first, other) and np.ptp(first, axis=(-2, -1)).any():
        fault = "gave the same fields for another `rng`"
    else:
        return
    line = line_of(model.simulate, OTHER_RANDOMNESS)
    raise InputError(f"{model.name}.simulate {fault}. Draw every random number from `rng`.{line}")


def behaviour(model: Model) -> list[float]:
    """Numbers that change when the prior or the simulator does, though not with a comment or a name."""
    rng, inside = np.random.default_rng(0), np.ones(model.shape, bool)
    found = []
    for theta in model._prior.sample(12, rng):
        values = model._fields(theta, inside, 1, rng).ravel()
        found += [*theta, np.abs(values).mean(), np.abs(values - values.mean()) @ rng.random(len(values))]
    return [float(value) for value in found]


def reveal(model: Model, theta: Array, inside: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
    """One data set, and the hidden labels behind it if there are any."""
    if model._display.reveal:
        return model._display.reveal(theta, inside, rng)
    return model._fields(theta, inside, 1, rng)[0], None
