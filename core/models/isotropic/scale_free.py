"""The prior and the statistics of a Matérn field in any units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...gaussian.covariance import matern_correlation
from ...grid.field import Array, Field, Shape
from ...grid.variogram import semivariogram, spread_lags
from ..prior import EDGE, Parameter, Prior
from .patches import PatchSummary

SMOOTHNESS = (0.3, 2.5)
NOISE_RATIO = (0.001, 1.0)  # tau / sigma
_TILT = np.array([0, 0, -3, 0, 4])  # on the outputs: ρ to the power -1/2, and towards some noise


class ScaleFreePrior(Prior):
    """Flat in the mean and the scale, so that no shift or rescaling changes it, and uniform in `box`.

    The parameters' own bounds are the typical values of a standardised field on the usual grid.
    """

    def __init__(self, parameters: tuple[Parameter, ...], shape: Shape) -> None:
        super().__init__(parameters)
        self.shape = shape

    @staticmethod
    def box(shape: Shape) -> tuple[Array, Array]:
        """The corners, in (log rho, nu, log(tau / sigma))."""
        low = np.array([0.0, SMOOTHNESS[0], np.log(NOISE_RATIO[0])])
        return low, np.array([np.log(max(shape)), SMOOTHNESS[1], np.log(NOISE_RATIO[1])])

    def support(self, name: str) -> tuple[float, float]:
        limits = {"sigma": (1e-100, 1e100), "rho": (0.01, 1e5), "nu": (0.05, 5.0), "tau": (0.0, 1e100)}
        return limits.get(name, (-np.inf, np.inf))

    def bounded(self, bounds: Mapping[str, Any]) -> tuple[Parameter, ...]:
        if super().bounded(bounds) == self.parameters:
            return self.parameters
        raise InputError("This prior follows the data's scale and size. Leave its bounds out.")

    def sample(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        log_rho, nu, log_ratio = rng.uniform(*self.box(shape or self.shape), (count, 3)).T
        return np.stack([np.zeros(count), np.ones(count), np.exp(log_rho), nu, np.exp(log_ratio)], -1)

    def log_density(self, theta: Array) -> Array:
        return np.zeros(theta.shape[:-1])

    def confine(self, theta: Array, shape: Shape) -> Array:
        mean, sigma, rho, nu, tau = theta.T
        noise = np.clip(tau, NOISE_RATIO[0] * sigma, NOISE_RATIO[1] * sigma)
        return np.stack([mean, sigma, np.clip(rho, 1, max(shape)), np.clip(nu, *SMOOTHNESS), noise], -1)

    def yardstick(self, theta: Array) -> Array:
        _, sigma, rho, nu, tau = theta
        return np.array([sigma, sigma, rho, nu, max(tau, 0.1 * sigma)])

    def at_edge(self, theta: Array, shape: Shape) -> list[str]:
        low, high = self.box(shape)
        unit = (np.array([np.log(theta[2]), theta[3], np.log(theta[4] / theta[1])]) - low) / (high - low)
        unit[2] = max(unit[2], 0.5)  # no noise at all is an ordinary finding
        return [name for name, u in zip(("rho", "nu", "tau"), unit, strict=True) if min(u, 1 - u) < EDGE]

    def start(self, field: Field) -> Array:
        """The best of a grid of variograms. A flat prior on the mean and scale has no mean to start from."""
        seen = field.values[field.observed]
        lags = spread_lags(max(field.shape) / 3, 10)
        empirical, pairs = semivariogram(field.values, lags)
        usable = (pairs > 0) & (empirical > 0)
        if usable.sum() < 3:
            return np.array([seen.mean(), seen.std(), 4.0, 1.0, 0.1 * seen.std()])
        lags, empirical = lags[usable], empirical[usable]
        weight = lags**-1.5 / (lags**-1.5).sum()  # short lags are far better known
        ranges = np.geomspace(1, max(field.shape) / 2, 12)
        orders, ratios = np.linspace(0.4, 2.2, 7), np.geomspace(0.003, 1, 30)
        rise = 1 - np.array([matern_correlation(lags / ranges[:, None], 1.0, nu) for nu in orders])
        residual = np.log(empirical) - np.log(rise[:, :, None] + ratios[:, None] ** 2)
        log_variance = residual @ weight
        misfit = (residual - log_variance[..., None]) ** 2 @ weight
        i, j, k = np.unravel_index(misfit.argmin(), misfit.shape)
        sigma = np.exp(log_variance[i, j, k] / 2)
        return np.array([seen.mean(), sigma, ranges[j], orders[i], sigma * ratios[k]])


class ScaleFreeSummary(PatchSummary):
    """Features that no shift or rescaling changes, and the anchors that undo that for the estimates.

    The network reports the signal's strength at the lag where it rises out of the noise, which the data pin
    down. Separate guesses at sigma and rho would fill gaps with the wrong roughness, and EM would drift.
    """

    centred = True
    anchors = 6

    @property
    def tilt(self) -> Array | None:
        """A small noisy field cannot rule out a long range, and EM climbs that tail of the posterior.

        So its estimate takes a prior that favours short ranges. That fades out at 64 × 64 cells.
        """
        strength = min(2 - np.sqrt(self.inside.sum()) / 32, 1)
        return strength * _TILT if strength > 0 else None

    def features(self, pooled: Array) -> Array:
        moments, (mean, variance, rim, tips) = self.split(pooled)
        variance = max(variance, 1e-300)
        logs, correlations = self.spectrum(moments)
        slope = logs[:, self.GRADIENT]
        weight = np.exp(-2 * (slope - slope.min()))
        weight /= weight.sum()
        crossover, strength = weight @ np.arange(len(slope)), weight @ slope
        last = len(logs) - 1
        shown = np.clip([0, 1, 2, 3, 4, last - 2, last - 1, last], 0, last)
        counts = np.log(self.counts)
        return np.concatenate(
            [
                (logs - slope[:, None])[shown].ravel(),
                slope[shown] - np.log(variance),
                correlations[shown].ravel(),
                counts[shown],
                [last, crossover, strength - np.log(variance), np.log(max(self.inside.shape))],
                np.array([rim, tips]) / np.sqrt(variance),
                [mean, np.sqrt(variance), np.exp(slope[0] / 2), np.exp(strength / 2), 2 ** (crossover + 1)],
                [max(self.inside.shape)],
            ]
        )

    def encode(self, theta: Array, anchors: Array) -> Array:
        centre, spread, roughness, strength, lag, _ = anchors
        mean, sigma, rho, nu, tau = theta
        signal = sigma * np.sqrt(max(1 - float(matern_correlation(np.array(lag), rho, nu)), 1e-14))
        return np.array(
            [
                (mean - centre) / spread / 16,
                np.log(signal / strength),
                np.log(rho) / 6,
                nu / 2,
                tau / roughness,
            ]
        )

    def decode(self, output: Array, anchors: Array) -> Array:
        centre, spread, roughness, strength, lag, side = anchors
        rho = np.exp(np.clip(6 * output[2], 0, np.log(side)))
        nu = np.clip(2 * output[3], *SMOOTHNESS)
        rise = max(1 - float(matern_correlation(np.array(lag), rho, nu)), 1e-14)
        sigma = strength * np.exp(np.clip(output[1], -6, 6)) / np.sqrt(rise)
        tau = np.clip(output[4] * roughness, NOISE_RATIO[0] * sigma, NOISE_RATIO[1] * sigma)
        return np.array([centre + 16 * spread * output[0], sigma, rho, nu, tau])
