"""The one interface that estimators, studies and pages know a model by."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..base.errors import InputError, require_choice, require_number
from ..grid.field import Array, Field, Shape, Window
from ..grid.masks import gap_mask
from .prior import Parameter

if TYPE_CHECKING:
    from .summary import Summary

EDGE = 0.005  # an estimate this close to a bound, as a share of the prior's width, sits on it


class Sampler(ABC):
    """Draws a field's missing cells given its observed ones. It may keep state between draws."""

    labels: Array | None = None  # hidden labels behind the latest draws, (m, y, x); -1 outside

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
    title = ""
    methods: tuple[str, ...] = ("em", "masking")
    architectures: tuple[str, ...] = ("filters", "resnet")  # the first is the default
    replicates = 0  # independent fields in a data set; 0 for a single (y, x) field
    smallest_side = 4
    paper_block = "block"
    label_names: tuple[str, ...] = ()
    value_range: tuple[float, float] | None = None
    recipe: Mapping[str, Mapping[str, Any]] = {}  # by method: what differs from TrainingSettings' defaults
    laws: Mapping[str, str] = {"prior": "the prior"}  # laws of test parameters; studies use the first
    log_likelihood: Callable[[Field], Callable[[Array], float]] | None = None
    maximise: Callable[[Field, Callable[[], object]], tuple[Array, bool]] | None = None
    m_step: Callable[[Field], Callable[[Array, Array], Array]] | None = None

    @abstractmethod
    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` independent complete fields, (count, y, x), on the boolean grid `inside`."""

    @abstractmethod
    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        """Return a sampler of `field`'s missing cells."""

    # The prior

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def sample_prior(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        levels = rng.random((len(self.parameters), count))
        return self.order(np.stack([p.quantile(u) for p, u in zip(self.parameters, levels, strict=True)], -1))

    def sample_law(self, law: str, rng: np.random.Generator) -> Array:
        """One test parameter from one of `laws`."""
        return self.sample_prior(1, rng)[0]

    def subsets(self, truth: Array) -> dict[str, Array]:
        """Named selections of test cases that the paper scores apart."""
        return {}

    def order(self, theta: Array) -> Array:
        """Relabel `theta` (..., d) to meet the identifiability constraint."""
        return theta

    def log_prior(self, theta: Array) -> Array:
        return np.sum([p.log_density(theta[..., k]) for k, p in enumerate(self.parameters)], axis=0)

    def to_unit(self, theta: Array) -> Array:
        return np.stack([p.to_unit(theta[..., k]) for k, p in enumerate(self.parameters)], -1)

    def from_unit(self, unit: Array) -> Array:
        return np.stack([p.from_unit(unit[..., k]) for k, p in enumerate(self.parameters)], -1)

    @cached_property
    def _prior_moments(self) -> tuple[Array, Array]:
        levels = (np.arange(2000) + 0.5) / 2000
        values = np.array([p.quantile(levels) for p in self.parameters])
        return values.mean(axis=1), values.std(axis=1)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {p.name: (p.low, p.high) for p in self.parameters}

    def with_bounds(self, bounds: Mapping[str, Any]) -> Self:
        """A copy whose prior has other bounds."""
        if not isinstance(bounds, Mapping):
            raise InputError(f"bounds must map parameter names to (low, high), not {bounds!r}.")
        changed = {p.name: p for p in self.parameters}
        for name, pair in bounds.items():
            require_choice("parameter", name, self.names)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"The bounds of {name} must be (low, high), not {pair!r}.")
            low, high = (require_number(f"A bound of {name}", end, *self.support(name)) for end in pair)
            changed[name] = replace(changed[name], low=low, high=high)
        other = copy.copy(self)
        other.__dict__.pop("_prior_moments", None)
        other.parameters = tuple(changed.values())
        return other

    def support(self, name: str) -> tuple[float, float]:
        """The values at which the model can be simulated, which may exceed the prior."""
        return -np.inf, np.inf

    def as_theta(self, values: Any) -> Array:
        if not isinstance(values, Mapping):
            raise InputError(f"Give the parameters as a dict with the keys {', '.join(self.names)}.")
        for name in values:
            require_choice(f"{self.name} parameter", name, self.names)
        if absent := [name for name in self.names if name not in values]:
            raise InputError(f"No value for {', '.join(absent)}. Give each of {', '.join(self.names)}.")
        return np.array([require_number(name, values[name], *self.support(name)) for name in self.names])

    def as_dict(self, theta: Array) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.names, theta, strict=True)}

    # Fitting

    def domain(self, field: Field) -> Field:
        """The field as the model sees it. Raises InputError for values that it cannot explain."""
        return field

    def window(self, field: Field) -> Window:
        """The part of the grid that the parameters are estimated from."""
        return slice(None), slice(None)

    def start(self, field: Field) -> Array:
        return self._prior_moments[0]

    def yardstick(self, theta: Array) -> Array:
        """What a change in `theta` is relative to. The floor keeps the stopping rule sound near zero."""
        return np.maximum(np.abs(theta), self._prior_moments[1])

    def at_edge(self, theta: Array, shape: Shape) -> list[str]:
        unit = self.to_unit(theta)
        return [name for name, u in zip(self.names, unit, strict=True) if min(u, 1 - u) < EDGE]

    def misfit(self, field: Field) -> list[str]:
        """Warnings about data that the model was not made for."""
        return []

    def semivariance(self, theta: Array, lags: Array) -> Array | None:
        """Half the expected squared difference at `lags` cells, where it has a closed form."""
        return None

    def gaps(
        self, pattern: str, shape: Shape, rng: np.random.Generator, fraction: float | None = None
    ) -> Array:
        return gap_mask(self.paper_block if pattern == "block" else pattern, shape, rng, fraction)

    def fields(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        """`simulate`, checked, with NaN outside the domain."""
        fields = np.asarray(self.simulate(theta, inside, count, rng))
        if fields.shape[:1] + fields.shape[-2:] != (count, *inside.shape):
            raise InputError(
                f"{self.name}.simulate returned shape {fields.shape}. Return {(count, *inside.shape)}."
            )
        if not (np.isfinite(fields) | ~inside).all():
            raise InputError(
                f"{self.name}.simulate returned values that are not finite at {self.as_dict(theta)}. "
                "Correct it, or narrow the prior."
            )
        return np.where(inside, fields, np.nan)

    def reveal(self, theta: Array, inside: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
        """One data set, and the hidden labels behind it if there are any."""
        return self.fields(theta, inside, 1, rng)[0], None

    # Training

    def summary(self, inside: Array) -> "Summary":
        """The statistics behind the compact architecture, for models that list it."""
        raise InputError(f"{self.name} has no compact architecture. Choose 'filters' or 'resnet'.")

    def training_domain(self, rng: np.random.Generator) -> Array:
        return np.ones(self.shape, dtype=bool)

    def training_batch(self, inside: Array) -> int:
        """How many parameter draws share one training domain."""
        return 64

    def training_draws(
        self, inside: Array, count: int, m: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """`count` prior draws, each with m fields. Models override this to share work between draws."""
        for theta in self.sample_prior(count, rng, inside.shape):
            yield theta, self.fields(theta, inside, m, rng)
