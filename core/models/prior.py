"""Parameters, and the prior over them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.errors import InputError, require_choice, require_number
from ..grid.field import Array, Field, Shape
from .distributions import QuantileTable, natural_bounds

EDGE = 0.005  # an estimate this close to a bound, as a share of the prior's width, sits on it
_TAIL = 0.12  # the same for a SciPy distribution's normal scores: beyond all but 3 draws in 10,000


@dataclass(frozen=True)
class Parameter:
    """Uniform on [low, high], unless `log` (log-uniform) or `normal` (mean, deviation; truncated).

    Or `prior` is a SciPy distribution, which is cut to the bounds if any are given.
    """

    name: str
    low: float = None  # type: ignore[assignment]  # both are numbers once it is built
    high: float = None  # type: ignore[assignment]
    symbol: str = ""
    meaning: str = ""
    log: bool = False
    normal: tuple[float, float] | None = None
    example: float | None = None  # the value that the app starts on
    critical: float | None = None  # a phase transition, marked on charts
    prior: Any = None

    def __post_init__(self) -> None:
        if hasattr(self.low, "cdf") or (self.prior is None and (self.low is None or self.high is None)):
            raise InputError(f"Give {self.name} a lower and an upper bound, or prior=scipy.stats.norm(0, 1).")
        if self.prior is not None:
            if self.log or self.normal:
                raise InputError(f"{self.name} has a prior already. Leave out log and normal.")
            for name, end in zip(("low", "high"), natural_bounds(self.name, self.prior), strict=True):
                object.__setattr__(self, name, end if getattr(self, name) is None else getattr(self, name))
        object.__setattr__(self, "low", require_number(f"The lower bound of {self.name}", self.low))
        object.__setattr__(self, "high", require_number(f"The upper bound of {self.name}", self.high))
        if self.low >= self.high or (self.log and self.low <= 0):
            raise InputError(
                f"The bounds of {self.name} are {self.low:g} and {self.high:g}. Give a lower bound "
                f"below the upper one{', and above 0' if self.log else ''}."
            )
        _ = self.table  # refuses bounds that hold none of the prior

    @cached_property
    def table(self) -> QuantileTable | None:
        return None if self.prior is None else QuantileTable(self.name, self.prior, self.low, self.high)

    @property
    def span(self) -> tuple[float, float]:
        """The values worth showing: the bounds, or all but the far tails of a distribution."""
        low, high = self.quantile(np.array([0.005, 0.995])) if self.table else (self.low, self.high)
        return float(low), float(high)

    @property
    def label(self) -> str:
        return self.symbol or self.name

    @property
    def usual(self) -> float:
        """The example, or else about the prior's median."""
        median = float(self.quantile(np.array(0.5)))
        rounded = round(median, 1 - int(np.floor(np.log10(self.width))))
        return (
            (rounded if self.low < rounded < self.high else median) if self.example is None else self.example
        )

    def to_unit(self, value: Array) -> Array:
        if self.table:
            return self.table.to_unit(value)
        if self.log:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def from_unit(self, unit: Array) -> Array:
        if self.table:
            return self.table.from_unit(unit)
        value = self.low * (self.high / self.low) ** unit if self.log else self.low + unit * self.width
        return np.clip(value, self.low, self.high)

    @property
    def width(self) -> float:
        low, high = self.span
        return (high - low) or self.high - self.low

    def quantile(self, level: Array) -> Array:
        if self.table:
            return self.table.quantile(level)
        if self.normal is None:
            return self.from_unit(level)
        mean, deviation = self.normal
        first, last = ndtr((np.array([self.low, self.high]) - mean) / deviation)
        return np.clip(mean + deviation * ndtri(first + level * (last - first)), self.low, self.high)

    def log_density(self, value: Array) -> Array:
        """Up to a constant, within the bounds."""
        if self.table:
            return self.table.log_density(value)
        if self.normal is not None:
            return -0.5 * ((value - self.normal[0]) / self.normal[1]) ** 2
        return -np.log(value) if self.log else np.zeros_like(value)


class Prior:
    """Independent parameters. `theta` is an array (..., parameter), in the order of `parameters`."""

    def __init__(self, parameters: tuple[Parameter, ...]) -> None:
        self.parameters = parameters

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {p.name: (p.low, p.high) for p in self.parameters}

    def support(self, name: str) -> tuple[float, float]:
        """The values at which the model can be simulated, which may exceed the prior."""
        return -np.inf, np.inf

    def bounded(self, bounds: Mapping[str, Any]) -> tuple[Parameter, ...]:
        """The parameters, with other bounds for some."""
        if not isinstance(bounds, Mapping):
            raise InputError(f"bounds must map parameter names to (low, high), not {bounds!r}.")
        changed = {p.name: p for p in self.parameters}
        for name, pair in bounds.items():
            require_choice("parameter", name, self.names)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"The bounds of {name} must be (low, high), not {pair!r}.")
            low, high = (require_number(f"A bound of {name}", end, *self.support(name)) for end in pair)
            changed[name] = replace(changed[name], low=low, high=high)
        return tuple(changed.values())

    def sample(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        """`shape` is the grid, for priors that follow its size."""
        levels = rng.random((len(self.parameters), count))
        return self.order(np.stack([p.quantile(u) for p, u in zip(self.parameters, levels, strict=True)], -1))

    def order(self, theta: Array) -> Array:
        """Relabel `theta` to meet the identifiability constraint."""
        return theta

    def near(self, theta: Array, reference: Array) -> Array:
        """`theta`, with any circular parameter moved by whole turns to lie nearest `reference`."""
        return theta

    def log_density(self, theta: Array) -> Array:
        return np.sum([p.log_density(theta[..., k]) for k, p in enumerate(self.parameters)], axis=0)

    def to_unit(self, theta: Array) -> Array:
        return np.stack([p.to_unit(theta[..., k]) for k, p in enumerate(self.parameters)], -1)

    def from_unit(self, unit: Array) -> Array:
        return np.stack([p.from_unit(unit[..., k]) for k, p in enumerate(self.parameters)], -1)

    def possible(self, theta: Array) -> Array:
        """With whole numbers for the parameters that take no others."""
        return np.where([bool(p.table and p.table.discrete) for p in self.parameters], theta.round(), theta)

    def units(self, values: Array) -> Array:
        """The centre and spread of the data, which a network sees without. Few priors are free of them."""
        return np.array([0.0, 1.0])

    def in_own_units(self, theta: Array) -> tuple[float, float, Array]:
        """The centre and spread that `theta` gives a field, and `theta` for the field without them."""
        return 0.0, 1.0, theta

    def context(self, theta: Array) -> Array:
        """`theta` from -1 to 1, for the learned sampler. It knows none beyond the prior's bounds."""
        return 2 * self.to_unit(np.clip(theta, *np.transpose(list(self.bounds.values())))) - 1

    def encode(self, theta: Array, units: Array) -> Array:
        """What a network with learned summaries learns to output."""
        return self.to_unit(theta)

    def decode(self, output: Array, units: Array) -> Array:
        return self.order(self.from_unit(output.clip(0, 1)))

    @property
    def quartiles(self) -> list[list[float]]:
        """They tell one prior from another with the same bounds."""
        return [p.quantile(np.array([0.25, 0.5, 0.75])).tolist() for p in self.parameters]

    def confine(self, theta: Array, shape: Shape) -> Array:
        """The nearest values within the prior."""
        return self.order(np.clip(theta, *np.transpose(list(self.bounds.values()))))

    def as_theta(self, values: Any) -> Array:
        if not isinstance(values, Mapping):
            raise InputError(f"Give the parameters as a dict with the keys {', '.join(self.names)}.")
        for name in values:
            require_choice("parameter", name, self.names)
        if absent := [name for name in self.names if name not in values]:
            raise InputError(f"No value for {', '.join(absent)}. Give each of {', '.join(self.names)}.")
        return np.array([require_number(name, values[name], *self.support(name)) for name in self.names])

    def as_dict(self, theta: Array) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.names, theta, strict=True)}

    def described(self, theta: Array) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.as_dict(theta).items())

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        levels = (np.arange(2000) + 0.5) / 2000
        values = np.array([p.quantile(levels) for p in self.parameters])
        return values.mean(axis=1), values.std(axis=1)

    def start(self, field: Field) -> Array:
        """Where a search for `field`'s parameters begins: the mean, or a distribution's median."""
        medians = np.array(self.quartiles)[:, 1]
        return np.where([p.table is None for p in self.parameters], self._moments[0], medians)

    def yardstick(self, theta: Array) -> Array:
        """What a change in `theta` is relative to. The floor keeps the stopping rule sound near zero."""
        floors = [
            p.table.deviation_at(value) if p.table else p.low if p.log else deviation
            for p, value, deviation in zip(self.parameters, theta, self._moments[1], strict=True)
        ]
        return np.maximum(np.abs(theta), floors)

    def at_edge(self, theta: Array, shape: Shape) -> list[str]:
        return [
            p.name
            for p, u in zip(self.parameters, self.to_unit(theta), strict=True)
            if min(u, 1 - u) < (_TAIL if p.table and not p.table.discrete else EDGE)
        ]
