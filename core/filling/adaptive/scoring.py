"""Fits the covariance by cross-validation: a weighted composite likelihood, maximised by Fisher scoring."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from ...gaussian.covariance import JITTER, Component, Covariance, lag_of, matern_correlation
from ...grid.field import Array
from .cross_validation import FoldTerms

# A component's strength is its semivariance at this lag, which data pin down far better than a variance.
_SPAN = 6.0
_EACH = 7  # numbers to a component: log strength, log rho, nu, stretch, shear, log memory, power

# Times the data's variance. More is penalised: it lets a wide gap run far past the data's range.
_AMPLE = 2.0
_LONGEST_STEP = np.array([2.0, 1.0, 0.6, 0.7, 0.7, 1.5, 0.4])


def _rise(rho: float, nu: float) -> float:
    return max(1 - float(matern_correlation(np.array(_SPAN), rho, nu)), 1e-12)


def with_strength(strength: float, part: Component) -> Component:
    return part._replace(variance=strength / _rise(part.rho, part.nu))


def strength_of(part: Component) -> float:
    return part.variance * _rise(part.rho, part.nu)


@dataclass(frozen=True)
class Dependence:
    """A covariance, and the weights of the background's layers."""

    covariance: Covariance
    weights: Array

    def vector(self) -> Array:
        rows = [
            (np.log(strength_of(c)), np.log(c.rho), c.nu, c.stretch, c.shear, np.log(c.memory), c.power)
            for c in self.covariance.components
        ]
        return np.array([*np.ravel(rows), np.log(self.covariance.nugget), *self.weights])

    def at(self, vector: Array) -> "Dependence":
        end = _EACH * len(self.covariance.components)
        parts = tuple(
            with_strength(
                np.exp(strength), Component(1, np.exp(rho), nu, stretch, shear, np.exp(memory), power)
            )
            for strength, rho, nu, stretch, shear, memory, power in vector[:end].reshape(-1, _EACH)
        )
        covariance = replace(self.covariance, components=parts, nugget=float(np.exp(vector[end])))
        return Dependence(covariance, vector[end + 1 :])


class Errors(NamedTuple):
    """Of each term's prediction. Slopes are (term, element of `Dependence.vector`)."""

    error: Array
    variance: Array
    error_slopes: Array
    variance_slopes: Array

    def loss(self, weights: Array, scales: Array) -> float:
        return float(weights @ (np.log(self.variance) + self.error**2 / (self.variance * scales))) / 2


class Predictor:
    """Predicts fixed terms under any dependence. Covariances are computed only at the lags that occur."""

    def __init__(self, terms: FoldTerms, shape: tuple[int, int], times: Array) -> None:
        self.terms, self.times = terms, times
        used = _used_lags(terms.counts, terms.codes, (shape[0] + 1) * (2 * shape[1] + 1))
        self.lags, self.places = lag_of(np.flatnonzero(used), shape[1]), np.cumsum(used, dtype=np.uint32) - 1

    def __call__(self, dependence: Dependence, slopes: bool = True) -> Errors:
        terms, covariance = self.terms, dependence.covariance
        tables = covariance.in_space(*self.lags), covariance.in_time(self.times)
        noise = covariance.nugget, JITTER * covariance.variance
        errors = Errors(*_predict(*terms[:4], self.places, *tables, *noise, dependence.weights, slopes))
        # So far the slopes hold the variance fixed, not the strength.
        for k, part in enumerate(covariance.components):
            rise, step = np.log(_rise(part.rho, part.nu)), 1e-4
            moved = np.log([_rise(part.rho * np.exp(step), part.nu), _rise(part.rho, part.nu + step)])
            for array in errors[2:]:
                array[:, _EACH * k + 1 : _EACH * k + 3] -= array[:, _EACH * k, None] * (moved - rise) / step
        return errors


class Belief(NamedTuple):
    """A weak normal prior, which keeps small fields in hand, and the limits of the search."""

    centre: Dependence
    deviations: Array  # of each component's numbers
    side: int  # of the grid
    limits: Array  # (2, layer), of the layers' weights
    leeway: float = 0.5  # the deviation of each weight


def improve(
    predictor: Predictor,
    current: Dependence,
    belief: Belief,
    weights: Array,
    scales: Array,
    steps: int,
    checkpoint: Callable[[], object],
) -> tuple[Dependence, Errors]:
    """Up to `steps` damped steps from `current`. `scales` multiply each term's variance."""
    parts, layers = len(current.covariance.components), len(current.weights)
    prior, deviations, side, limits, leeway = belief

    def each(component: Array, nugget: float, layer: float | Array) -> Array:
        return np.array([*np.tile(component, parts), nugget, *np.broadcast_to(layer, layers)])

    low = each(np.array([-25, 0.0, 0.15, -2.5, -2.5, -5, 0.3]), -25, limits[0])
    high = each(np.array([6, np.log(2.0 * side), 3.0, 2.5, 2.5, 12, 1.95]), 3, limits[1])
    centre, stiffness, longest = (
        prior.vector(),
        each(deviations, 5, leeway) ** -2,
        each(_LONGEST_STEP, 2.5, 1),
    )

    def excess(point: Array) -> Array:
        variances = [part.variance for part in current.at(point).covariance.components]
        return 2 * np.maximum(np.log(variances) - np.log(_AMPLE), 0)

    def cost(point: Array, errors: Errors) -> float:
        return (
            errors.loss(weights, scales)
            + (stiffness @ (point - centre) ** 2 + np.square(excess(point)).sum()) / 2
        )

    point = np.clip(current.vector(), low, high)
    errors, damping = predictor(current.at(point)), 0.5
    for _ in range(steps):
        checkpoint()
        spread = errors.variance * scales
        relative = errors.variance_slopes / errors.variance[:, None]
        gradient = (weights * errors.error / spread) @ errors.error_slopes + stiffness * (point - centre)
        gradient += (weights * (1 - errors.error**2 / spread) / 2) @ relative
        information = (errors.error_slopes.T * (weights / spread)) @ errors.error_slopes
        information += (relative.T * (weights / 2)) @ relative + np.diag(stiffness)
        if (over := excess(point)).any():
            slopes = np.array([excess(point + 1e-4 * axis) - over for axis in np.eye(len(point))]) / 1e-4
            gradient, information = gradient + slopes @ over, information + slopes @ slopes.T
        free = ~((point <= low) & (gradient >= 0) | (point >= high) & (gradient <= 0))
        step, brake = np.zeros(len(point)), damping / longest**2
        for _ in range(12):  # brake harder on whatever would go too far
            step[free] = np.linalg.solve((information + np.diag(brake))[np.ix_(free, free)], -gradient[free])
            if not (far := np.abs(step) > longest).any():
                break
            brake[far] *= 3
        trial = np.clip(point + np.clip(step, -longest, longest), low, high)
        tried = predictor(current.at(trial))
        if (gain := cost(point, errors) - cost(trial, tried)) > 0:
            point, errors, damping = trial, tried, max(damping / 3, 0.1)
        else:
            damping = damping * 10 + 5
        if -gradient @ step < 1e-3 * weights.sum() and not gain > 1e-3 * weights.sum():
            break
    return current.at(point), errors


@njit(cache=True, nogil=True)
def _used_lags(counts: Array, codes: Array, size: int) -> Array:
    used = np.zeros(size, np.bool_)
    for n in range(len(counts)):
        for i in range(counts[n] + 1):
            for j in range(i + 1):
                used[abs(codes[n, i] - codes[n, j])] = True
    return used


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _predict(
    counts: Array, codes: Array, frames: Array, columns: Array, places: Array, space: Array, time: Array,
    nugget: float, jitter: float, weights: Array, slopes: bool,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """With b the target less its kriging weights, and a = K⁻¹y: error = b·y, and variance = b'Kb.

    Their slopes are -a'K̇b and b'K̇b.
    """
    parts, most, timed = space.shape[1], codes.shape[1], len(time) > 1
    error, variance = np.zeros(len(counts)), np.empty(len(counts))
    by_error, by_variance = np.zeros((2, len(counts), _EACH * parts + 1 + len(weights)))
    upper, lags = np.empty((most, most)), np.empty((most, most), np.uint32)
    a, b, y = np.empty(most), np.empty(most), np.empty(most)
    for n in range(len(counts)):
        size = counts[n] + 1
        for i in range(size):
            y[i] = columns[n, i, 0]
            for layer in range(len(weights)):
                y[i] -= weights[layer] * columns[n, i, 1 + layer]
            for j in range(i + 1):
                lag = lags[i, j] = places[np.uint64(abs(codes[n, i] - codes[n, j]))]
                first, second, total = np.uint32(frames[n, i]), np.uint32(frames[n, j]), 0.0
                for c in range(parts):
                    total += space[lag, c, 0] * time[first, second, c, 0]
                upper[i, j] = total
            upper[i, i] += nugget + jitter
            a[i] = y[i]
        # Eliminate from the last cell down, so that what is left in the corner is the target's variance.
        for i in range(size - 1, 0, -1):
            upper[i, i] = max(upper[i, i], jitter)
            inverse = 1 / upper[i, i]
            for j in range(i):
                share = upper[i, j] * inverse
                a[j] -= share * a[i]
                for k in range(j + 1):
                    upper[j, k] -= share * upper[i, k]
        error[n], variance[n] = a[0], max(upper[0, 0], jitter)
        if not slopes:
            continue
        a[0], b[0] = 0.0, 1.0
        for i in range(1, size):
            b[i] = 0.0
            for j in range(i):
                a[i] -= upper[i, j] * a[j]
                b[i] -= upper[i, j] * b[j]
            a[i], b[i] = a[i] / upper[i, i], b[i] / upper[i, i]
        for c in range(parts):
            e0 = e1 = e2 = e3 = e4 = e5 = e6 = v0 = v1 = v2 = v3 = v4 = v5 = v6 = 0.0
            for i in range(size):
                for j in range(i + 1):
                    half = 0.5 if i == j else 1.0
                    e, v, lag = -half * (a[i] * b[j] + a[j] * b[i]), 2 * half * b[i] * b[j], lags[i, j]
                    value = space[lag, c, 0]
                    if timed:
                        first, second = np.uint32(frames[n, i]), np.uint32(frames[n, j])
                        memory, power = value * time[first, second, c, 1], value * time[first, second, c, 2]
                        e5, e6, v5, v6 = e5 + e * memory, e6 + e * power, v5 + v * memory, v6 + v * power
                        e, v = e * time[first, second, c, 0], v * time[first, second, c, 0]
                    s1, s2, s3, s4 = space[lag, c, 1], space[lag, c, 2], space[lag, c, 3], space[lag, c, 4]
                    e0, e1, e2, e3, e4 = e0 + e * value, e1 + e * s1, e2 + e * s2, e3 + e * s3, e4 + e * s4
                    v0, v1, v2, v3, v4 = v0 + v * value, v1 + v * s1, v2 + v * s2, v3 + v * s3, v4 + v * s4
            for p, slope in enumerate((e0, e1, e2, e3, e4, e5, e6)):
                by_error[n, _EACH * c + p] = slope
            for p, slope in enumerate((v0, v1, v2, v3, v4, v5, v6)):
                by_variance[n, _EACH * c + p] = slope
        for i in range(size):
            by_error[n, _EACH * parts] -= nugget * a[i] * b[i]
            by_variance[n, _EACH * parts] += nugget * b[i] * b[i]
            for layer in range(len(weights)):
                by_error[n, _EACH * parts + 1 + layer] -= b[i] * columns[n, i, 1 + layer]
    return error, variance, by_error, by_variance
