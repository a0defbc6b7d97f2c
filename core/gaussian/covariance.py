"""Sums of directional Matérn covariances, each with its own memory in time, tabulated by lag."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy.special import gammaln, k1, kv

from ..grid.field import Array, Shape

JITTER = 1e-9  # of the variance; keeps the algebra of a very smooth field positive
# The correlation is interpolated in the log of the squared distance, where cubics are good to 1e-9.
_FIRST, _PER_UNIT = -26.0, 24
_KNOTS = np.exp(np.arange(_FIRST, 8, 1 / _PER_UNIT) / 2)


def matern_correlation(lags: Array, rho: float, nu: float) -> Array:
    x = np.maximum(lags / rho, 1e-30)
    if nu == 0.5:
        return np.exp(-x)
    if nu == 1:
        return x * k1(x)
    return np.exp((1 - nu) * np.log(2) - gammaln(nu)) * x**nu * kv(nu, x)


class Component(NamedTuple):
    """Distances are in cell widths. The range is rho × √ratio along the angle, and rho / √ratio across it."""

    variance: float
    rho: float
    nu: float
    # log(ratio) × the cosine and the sine of twice the angle, which runs from along a row to down a column.
    # Unlike a ratio and an angle, this pair is smooth where there is no direction.
    stretch: float = 0.0
    shear: float = 0.0
    memory: float = 1.0  # the correlation in time is exp(-(lag / memory) ** power)
    power: float = 1.0

    @property
    def ratio(self) -> float:
        return float(np.exp(np.hypot(self.stretch, self.shear)))

    @property
    def angle(self) -> float:
        """In degrees, from -90 to 90."""
        return float(np.degrees(np.arctan2(self.shear, self.stretch)) / 2)

    def metric(self) -> Array:
        """The squared distance, in ranges, is this · (dx², dx dy, dy²)."""
        size = np.hypot(self.stretch, self.shear)
        even, odd = np.cosh(size), np.sinh(size) / size if size else 1.0
        return (
            np.array([even - odd * self.stretch, -2 * odd * self.shear, even + odd * self.stretch])
            / self.rho**2
        )

    def in_time(self, times: Array) -> Array:
        return np.exp(-((np.abs(times[:, None] - times) / self.memory) ** self.power))


def _spline(nu: float) -> Array:
    """The correlation at each knot, and its change from one knot to the next at that slope."""
    front = np.exp((1 - nu) * np.log(2) - gammaln(nu)) * _KNOTS**nu
    return np.stack([front * kv(nu, _KNOTS), -front * _KNOTS * kv(nu - 1, _KNOTS) / (2 * _PER_UNIT)], -1)


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _interpolate(spline: Array, place: float) -> tuple[float, float]:
    """The value at `place`, counted in knots, and its slope in the log of the squared distance."""
    if place >= len(spline) - 1:
        return 0.0, 0.0
    knot = int(max(place, 0.0))
    t = max(place, 0.0) - knot
    rise, first, second = spline[knot + 1, 0] - spline[knot, 0], spline[knot, 1], spline[knot + 1, 1]
    square, cube = 3 * rise - 2 * first - second, first + second - 2 * rise
    value = spline[knot, 0] + t * (first + t * (square + t * cube))
    return value, (first + t * (2 * square + 3 * t * cube)) * _PER_UNIT


@njit(cache=True, nogil=True, fastmath=True)
def _add_to_table(
    table: Array, columns: int, aspect: float, metric: Array, spline: Array, variance: float
) -> None:
    table[0] += variance
    for lag in range(1, len(table)):
        row = (lag + columns) // (2 * columns + 1)
        dy, dx = aspect * row, lag - row * (2 * columns + 1)
        squared = metric[0] * dx * dx + metric[1] * dx * dy + metric[2] * dy * dy
        table[lag] += variance * _interpolate(spline, (np.log(squared) - _FIRST) * _PER_UNIT)[0]


@njit(cache=True, nogil=True, fastmath=True)
def _with_slopes(dy: Array, dx: Array, metrics: Array, spline: Array, by_nu: Array, variance: float) -> Array:
    result = np.zeros((len(dy), 5))
    for k in range(len(dy)):
        xx, xy, yy = dx[k] * dx[k], dx[k] * dy[k], dy[k] * dy[k]
        squared = metrics[0, 0] * xx + metrics[0, 1] * xy + metrics[0, 2] * yy
        if squared == 0:
            result[k, 0] = variance
            continue
        place = (np.log(squared) - _FIRST) * _PER_UNIT
        value, slope = _interpolate(spline, place)
        result[k, 0], result[k, 1] = variance * value, -2 * variance * slope
        result[k, 2] = variance * _interpolate(by_nu, place)[0]
        for p in (1, 2):
            change = metrics[p, 0] * xx + metrics[p, 1] * xy + metrics[p, 2] * yy
            result[k, 2 + p] = variance * slope * change / squared
    return result


def lag_code(dy: Any, dx: Any, columns: int) -> Any:
    """Offsets as single numbers. The size of the difference of two is the place of their lag in a table."""
    return dy * (2 * columns + 1) + dx


def lag_of(code: Array, columns: int) -> tuple[Array, Array]:
    dy = (code + columns) // (2 * columns + 1)
    return dy, code - dy * (2 * columns + 1)


@dataclass(frozen=True)
class Covariance:
    components: tuple[Component, ...]
    nugget: float = 0.0  # the variance of noise that no two cells share
    aspect: float = 1.0  # a cell's height over its width

    @property
    def variance(self) -> float:
        return sum(component.variance for component in self.components)

    def tables(self, shape: Shape, times: Array) -> tuple[Array, Array]:
        """In space (term, lag) and in time (term, frame, frame). The covariance sums their products."""
        apart = len(times) > 1  # in one frame the components add up to a single table
        space = np.zeros((len(self.components) if apart else 1, lag_code(shape[0], 0, shape[1])))
        for k, part in enumerate(self.components):
            _add_to_table(
                space[k * apart], shape[1], self.aspect, part.metric(), _spline(part.nu), part.variance
            )
        return space, np.array([part.in_time(times) for part in self.components[: len(space)]])

    def in_space(self, dy: Array, dx: Array) -> Array:
        """(lag, component, 5): the covariance, and its slopes in log rho, nu, stretch and shear."""
        parts, step = [], 1e-5
        for part in self.components:
            metric, spline = part.metric(), _spline(part.nu)
            turned = part._replace(stretch=part.stretch + step), part._replace(shear=part.shear + step)
            metrics = np.array([metric, *((other.metric() - metric) / step for other in turned)])
            by_nu = (_spline(part.nu + step) - spline) / step
            parts.append(_with_slopes(self.aspect * dy, 1.0 * dx, metrics, spline, by_nu, part.variance))
        return np.stack(parts, 1)

    def in_time(self, times: Array) -> Array:
        """(frame, frame, component, 3): the correlation, and its slopes in log memory and power."""
        parts = []
        for part in self.components:
            lag = np.abs(times[:, None] - times) / part.memory
            value, decay = part.in_time(times), lag**part.power
            slopes = value * decay * part.power, -value * decay * np.log(np.maximum(lag, 1e-300))
            parts.append(np.stack([value, *slopes], -1))
        return np.stack(parts, 2)
