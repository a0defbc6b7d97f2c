"""A parameter and its prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..base.errors import InputError, require_number
from ..grid.field import Array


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
