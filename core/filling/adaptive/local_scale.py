"""Local variance: the size of errors, as a regression on what lies around a cell."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from ...grid.field import Array
from ...grid.smoothing import local_mean
from .frames import LatentFrames

_RIDGE = 8.0
_LOGISTIC = 3.66  # the 97.5% point of the logistic law
_LEAST_TELLING = 30  # cells
_FLOOR = 0.003  # of a clue's mean; keeps the log of a dead calm finite


def _roughness(values: Array, lag: int) -> Array:
    """The mean squared difference to the cells `lag` away; NaN where there are none."""
    total, count = np.zeros(values.shape, np.float32), np.zeros(values.shape, np.float32)
    for first, second in ((np.s_[..., lag:, :], np.s_[..., :-lag, :]), (np.s_[..., lag:], np.s_[..., :-lag])):
        squares = np.square(values[first] - values[second])
        seen = ~np.isnan(squares)
        squares[~seen] = 0
        for part in (first, second):
            total[part] += squares
            count[part] += seen
    with np.errstate(invalid="ignore"):
        return total / count


def _mean_over(values: Array, weights: Array) -> Array:
    """(weights' row, y, x): weighted means over the frames, skipping NaN."""
    seen = ~np.isnan(values)
    weights = weights.astype(np.float32)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.tensordot(weights, np.where(seen, values, 0), 1) / np.tensordot(
            weights, seen.astype(np.float32), 1
        )


def clues(frames: LatentFrames, residual: Array, cells: Array) -> Array:
    """(cell, clue): logs of how rough and how changeable the observed cells around each of `cells` are."""
    frame, y, x = np.unravel_index(cells, residual.shape)
    used, frame = np.unique(frame, return_inverse=True)
    residual, found = residual.astype(np.float32), []

    def add(squares: Array, *levels: int) -> None:
        """`squares` holds the used frames, or a single one for them all."""
        positive = squares[squares > 0]
        usual = (
            max(float(positive.mean()), 1e-20) if positive.size else 1.0 if frames.observed.any() else np.nan
        )
        for level in levels:
            local = local_mean(squares, level)[frame % len(squares), y, x]
            found.append(np.log(np.nan_to_num(local, nan=usual) + _FLOOR * usual))

    # An empty frame is taken to be as rough as the nearest one that is not.
    lags = np.abs(frames.space.times[used, None] - frames.space.times)
    own = np.where(frames.observed.any(axis=(1, 2)), lags, np.inf).argmin(axis=1)
    fine = _roughness(residual, 1)
    add(fine[own], 1, 3)
    add(_roughness(residual[own], 4), 2)
    guess = local_mean(residual[own], 0)
    add(_roughness(guess, 2), 1)  # a front that runs through the gap
    if len(residual) > 1:
        closeness = np.where(lags > 0, np.maximum(lags, 1e-3) ** -2, 0)
        nearby = _mean_over(residual, closeness)
        add(_mean_over(fine, np.where(lags > 0, 1 / np.maximum(lags, 1e-3), 0)), 0, 2)
        add(np.square(residual[used] - nearby), 2)
        change = np.square(np.diff(residual[np.argsort(frames.space.times)], axis=0))
        middles = np.convolve(np.sort(frames.space.times), [0.5, 0.5], "valid")
        add(_mean_over(change, (middles - frames.space.times[used, None]) ** -2.0), 0, 2)
        found.append(np.log(frames.observed.sum(axis=0) + 0.5, dtype=np.float32)[y, x])
    if np.isfinite(frames.limits).any():  # errors shrink towards a bound
        guess = local_mean(frames.values[used], 0)
        if len(residual) > 1:
            guess = np.where(np.isnan(others := _mean_over(frames.values, closeness)), guess, others)
        for limit in filter(np.isfinite, frames.limits):
            add(np.abs(guess - limit), 0)
    return np.stack(found, -1)


@dataclass(frozen=True)
class LocalScale:
    """log(scale) is linear in the clues, with slopes that vary with the log of the kriging variance."""

    low: Array  # the range of each clue that was fitted, the variance last
    high: Array
    centre: Array
    spread: Array
    coefficients: Array

    def _design(self, found: Array, variance: Array) -> Array:
        standard = (
            np.clip(np.column_stack([found, np.log(variance)]), self.low, self.high) - self.centre
        ) / self.spread
        np.nan_to_num(standard, copy=False)  # a piece with no observation is taken to be typical
        return np.column_stack([np.ones(len(found)), standard, standard[:, :-1] * standard[:, -1:] / 2])

    def __call__(self, found: Array, variance: Array) -> Array:
        """The factor on each cell's kriging deviation."""
        parts = [slice(first, first + 65_536) for first in range(0, len(found), 65_536)]
        return np.exp(
            np.concatenate([self._design(found[p], variance[p]) @ self.coefficients for p in parts])
        )

    def knows(self, frames: LatentFrames, residual: Array) -> bool:
        """Whether the gaps' surroundings are about as rough, from cell to cell, as those that were fitted."""
        if not len(cells := np.flatnonzero(frames.gaps)) or frames.exact.sum() < _LEAST_TELLING:
            return True
        usual = clues(frames, residual, cells[:: 1 + len(cells) // 2000])[:, 1].mean()
        return not abs(usual - self.centre[1]) > 2 * self.spread[1] + 0.3

    @classmethod
    def fit(cls, found: Array, variance: Array, error: Array, side: Array, direct: Array) -> "LocalScale":
        """`side` is -1 or 1 where the truth is only known to lie below or above `error`, and otherwise 0.

        Errors are taken as logistic, which single outliers do not sway. The level is then set so that normal
        intervals hold 95% of the direct terms.
        """
        raw = np.column_stack([found, np.log(variance)])
        low, high = np.quantile(raw, [0.002, 0.998], axis=0)
        blank = cls(low - 0.5, high + 0.5, raw.mean(axis=0), raw.std(axis=0) + 0.3, np.empty(0))
        design, standard = blank._design(found, variance), error / np.sqrt(variance)
        ridge = np.full(design.shape[1], _RIDGE)
        ridge[0] = 0.01

        def cost(coefficients: Array) -> tuple[float, Array]:
            logs = design @ coefficients
            z = standard * np.exp(-logs)
            exact = np.abs(z) + 2 * np.log1p(np.exp(-np.abs(z))) + logs
            loss = np.where(side == 0, exact, np.logaddexp(0, side * z))
            slope = np.where(side == 0, 1 - z * np.tanh(z / 2), -side * z * expit(side * z))
            return loss.sum() + ridge @ coefficients**2, slope @ design + 2 * ridge * coefficients

        start = np.zeros(design.shape[1])
        start[0] = np.log(np.abs(standard[side == 0]).mean() + 1e-9) if (side == 0).any() else 0
        bounds = [(-25, 8), *[(-2, 2)] * (len(start) - 1)]
        coefficients = minimize(
            cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6}
        ).x
        z = standard * np.exp(-design @ coefficients)
        coefficients[0] += np.log(_reach(z[direct], side[direct]) / 1.96)
        return cls(blank.low, blank.high, blank.centre, blank.spread, coefficients)


def _reach(z: Array, side: Array) -> float:
    """The size that 96% of the errors stay under: a little over 95%, since real gaps hold more surprises."""
    # A censored error gets a value from the logistic tail beyond its limit, by evenly spread chances.
    reach, chances = _LOGISTIC, (0.5 + 0.618034 * np.arange(len(z))) % 1
    for _ in range(4 if len(z) else 0):
        width = reach / _LOGISTIC
        beyond = width * logit(np.maximum(chances * expit(-side * z / width), 1e-12))
        found = np.quantile(np.abs(np.where(side == 0, z, beyond)), 0.96)
        reach = (len(z) * found + 100 * _LOGISTIC) / (len(z) + 100)  # few terms say little of a tail
    return float(reach)
