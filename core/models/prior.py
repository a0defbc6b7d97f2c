"""Parameters, and the prior over them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.errors import InputError, require_choice, require_number
from ..grid.field import Array, Field, Shape

EDGE = 0.005  # an estimate this close to a bound, as a share of the prior's width, sits on it


@dataclass(frozen=True)
class Parameter:
    """Uniform on [low, high], unless `log` (log-uniform) or `normal` (mean, deviation; truncated)."""

    name: str
    low: float
    high: float
    symbol: str = ""
    meaning: str = ""
    log: bool = False
    normal: tuple[float, float] | None = None
    example: float | None = None  # the value that the app starts on
    critical: float | None = None  # a phase transition, marked on charts

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", require_number(f"The lower bound of {self.name}", self.low))
        object.__setattr__(self, "high", require_number(f"The upper bound of {self.name}", self.high))
        if self.low >= self.high or (self.log and self.low <= 0):
            raise InputError(
                f"The bounds of {self.name} are {self.low:g} and {self.high:g}. Give a lower bound "
                f"below the upper one{', and above 0' if self.log else ''}."
            )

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
        if self.log:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def from_unit(self, unit: Array) -> Array:
        value = self.low * (self.high / self.low) ** unit if self.log else self.low + unit * self.width
        return np.clip(value, self.low, self.high)

    @property
    def width(self) -> float:
        return self.high - self.low

    def quantile(self, level: Array) -> Array:
        if self.normal is None:
            return self.from_unit(level)
        mean, deviation = self.normal
        first, last = ndtr((np.array([self.low, self.high]) - mean) / deviation)
        return np.clip(mean + deviation * ndtri(first + level * (last - first)), self.low, self.high)

    def log_density(self, value: Array) -> Array:
        """Up to a constant, within the bounds."""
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
        """Where a search for `field`'s parameters begins."""
        return self._moments[0]

    def yardstick(self, theta: Array) -> Array:
        """What a change in `theta` is relative to. The floor keeps the stopping rule sound near zero."""
        floors = [p.low if p.log else sd for p, sd in zip(self.parameters, self._moments[1], strict=True)]
        return np.maximum(np.abs(theta), floors)

    def at_edge(self, theta: Array, shape: Shape) -> list[str]:
        unit = self.to_unit(theta)
        return [name for name, u in zip(self.names, unit, strict=True) if min(u, 1 - u) < EDGE]
