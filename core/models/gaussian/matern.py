"""A Gaussian process for users' own fields: all is estimated, in the data's units and in cells."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from ...base.errors import InputError
from ...grid.field import Array, Field, Shape
from ...grid.masks import random_domain
from ...grid.variogram import semivariogram, spread_lags
from ..base import EDGE
from ..prior import Parameter
from .patches import PatchSummary
from .process import GaussianModel, GaussianSampler, Process, matern_correlation
from .vecchia import Vecchia

SMOOTHNESS = (0.3, 2.5)
NOISE_RATIO = (0.001, 1.0)  # tau / sigma


def _box(shape: Shape) -> tuple[Array, Array]:
    """The prior is uniform in (log rho, nu, log(tau / sigma)) between these corners, and flat otherwise."""
    low = np.array([0.0, SMOOTHNESS[0], np.log(NOISE_RATIO[0])])
    return low, np.array([np.log(max(shape)), SMOOTHNESS[1], np.log(NOISE_RATIO[1])])


class UnknownMeanSampler(GaussianSampler):
    """For filling, each draw has a mean of its own from the mean's posterior: ordinary kriging.

    Far from the data a fill falls back on the mean, so taking it as known would make intervals too narrow.
    """

    # Thirty noisy neighbours cannot keep a wide gap smooth, and EM would read its roughness as a low nu.
    latent = True
    pull: Array | None = None  # how far each missing cell moves for one posterior deviation of the mean

    def settle(self, theta: Array) -> None:
        process, observed = self.model.process(theta), self.field.observed
        # Near neighbours add next to nothing about the mean, so a large field is thinned.
        thinned, stride = np.zeros_like(observed), 1 + int(np.sqrt(observed.sum() / 40_000))
        thinned[::stride, ::stride] = observed[::stride, ::stride]
        known = Vecchia(np.zeros_like(observed), thinned if thinned.any() else observed)
        precision = np.square(known.whiten(process.factor(known), self.field.values)[1]).sum()
        reliance = 1 - self.vecchia.krige(self.factor(process), np.ones(observed.shape))
        self.pull = process.sigma / np.sqrt(precision) * reliance

    def draw(self, theta: Array, m: int) -> Array:
        draws = super().draw(theta, m)
        if self.pull is not None:
            draws += self.rng.standard_normal((m, 1)) * self.pull
        return draws


class Matern(GaussianModel):
    name = "matern"
    title = "Matérn field"
    # These bounds only size the app's sliders. The prior is `_box`, which no shift or rescaling changes.
    parameters = (
        Parameter("mean", -3, 3, "μ", "mean: the field's overall level, in the data's units", example=0),
        Parameter("sigma", 0.2, 3, "σ", "deviation of the smooth part, in the data's units", example=1),
        Parameter("rho", 1, 64, "ρ", "range: how far correlation reaches, in cells", log=True, example=8),
        Parameter("nu", *SMOOTHNESS, "ν", "smoothness: 0.5 is rough, 2.5 very smooth", example=1.2),
        Parameter("tau", 0.001, 1, "τ", "noise: deviation of speckle, in the data's units", example=0.2),
    )
    methods = ("em", "map")
    architectures = ("compact",)
    correlation_parameters = ("rho", "nu")
    smallest_side = 16
    recipe = {"em": {"simulations": 200_000, "epochs": 40}}  # noqa: RUF012

    def process(self, theta: Array) -> Process:
        return Process(*theta)

    def condition(self, field: Field, rng: np.random.Generator) -> UnknownMeanSampler:
        return UnknownMeanSampler(self, field, rng)

    def support(self, name: str) -> tuple[float, float]:
        limits = {"sigma": (1e-100, 1e100), "rho": (0.01, 1e5), "nu": (0.05, 5.0), "tau": (0.0, 1e100)}
        return limits.get(name, (-np.inf, np.inf))

    def with_bounds(self, bounds: Mapping[str, Any]) -> Self:
        if super().with_bounds(bounds).bounds == self.bounds:
            return self
        raise InputError("The prior of matern follows the data's scale and size. Leave its bounds out.")

    def sample_prior(self, count: int, rng: np.random.Generator, shape: Shape | None = None) -> Array:
        log_rho, nu, log_ratio = rng.uniform(*_box(shape or self.shape), (count, 3)).T
        return np.stack([np.zeros(count), np.ones(count), np.exp(log_rho), nu, np.exp(log_ratio)], -1)

    def log_prior(self, theta: Array) -> Array:
        return np.zeros(theta.shape[:-1])

    def yardstick(self, theta: Array) -> Array:
        _, sigma, rho, nu, tau = theta
        return np.array([sigma, sigma, rho, nu, max(tau, 0.1 * sigma)])

    def at_edge(self, theta: Array, shape: Shape) -> list[str]:
        low, high = _box(shape)
        unit = (np.array([np.log(theta[2]), theta[3], np.log(theta[4] / theta[1])]) - low) / (high - low)
        unit[2] = max(unit[2], 0.5)  # no noise at all is an ordinary finding
        return [name for name, u in zip(("rho", "nu", "tau"), unit, strict=True) if min(u, 1 - u) < EDGE]

    def misfit(self, field: Field) -> list[str]:
        """The network reads only direction-averaged second moments, so it is blind to both of these."""
        steps = [step[~np.isnan(step)] for step in (np.diff(field.values, axis=axis) for axis in (0, 1))]
        if min(map(len, steps)) < 100:
            return []
        scale = np.abs(np.concatenate(steps)).max() or 1.0
        down, across = (np.mean((step / scale) ** 2) for step in steps)
        kurtosis = np.mean((np.concatenate(steps) / scale) ** 4) / max(((down + across) / 2) ** 2, 1e-300)
        unlike, warnings = "The field is unlike the training simulations:", []
        if max(down, across) > 6 * min(down, across) and max(down, across) > 1e-2 * np.nanvar(
            field.values / scale
        ):
            warnings.append(
                f"{unlike} it varies far faster in one direction, as with stripes. The model has no "
                "direction, so the fill blurs across them. Remove the stripes, or resample the field."
            )
        if kurtosis > 20:
            warnings.append(
                f"{unlike} it has outliers or sharp steps, so the deviation is too small near them and too "
                "large elsewhere. Mask outliers, or try the log transform."
            )
        return warnings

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

    def maximise(self, field: Field, checkpoint: Callable[[], object]) -> tuple[Array, bool]:
        """The mean and deviation have closed forms, which leaves a search in three dimensions."""
        vecchia = Vecchia(np.zeros(field.shape, dtype=bool), field.observed)
        centre, scale, *start = self.start(field)
        standard = (field.values - centre) / scale

        def profile(point: Array) -> tuple[float, float, float]:
            checkpoint()
            process = Process(0.0, 1.0, np.exp(point[0]), point[1], np.exp(point[2]))
            innovations, ones, log_determinant = vecchia.whiten(process.factor(vecchia), standard)
            mean = (innovations * ones).sum() / np.square(ones).sum()
            variance = np.mean((innovations - mean * ones) ** 2)
            return np.log(variance) + log_determinant / len(ones), mean, np.sqrt(variance)

        low, high = _box(field.shape)
        best = minimize(
            lambda point: 100 * profile(point)[0],
            np.clip([np.log(start[0]), start[1], np.log(start[2] / scale)], low, high),
            method="L-BFGS-B",
            bounds=list(zip(low, high, strict=True)),
            options={"eps": 1e-5, "ftol": 1e-8, "gtol": 1e-3},
        )
        _, mean, sigma = profile(best.x)
        theta = [centre + scale * mean, scale * sigma, np.exp(best.x[0]), best.x[1]]
        return np.array([*theta, scale * sigma * np.exp(best.x[2])]), best.status != 1

    def summary(self, inside: Array) -> "ScaleFreeSummary":
        return ScaleFreeSummary(self, inside)

    def training_domain(self, rng: np.random.Generator) -> Array:
        """Sides from 16 to 2048. Large domains get few draws each, so most fields are small."""
        side = np.exp(rng.uniform(np.log(16), np.log(rng.choice([96, 400, 2048], p=[0.45, 0.45, 0.1]))))
        stretch = np.exp(rng.normal(0, rng.choice([0, 0.25, 0.8], p=[0.3, 0.6, 0.1])))
        rows, columns = np.clip([side * stretch, side / stretch], 16, 2048).round().astype(int)
        if rng.random() < 0.15:
            rows, columns = self.shape
        if min(rows, columns) < 32 or max(rows, columns) > 500 or rng.random() < 0.65:
            return np.ones((rows, columns), dtype=bool)
        return random_domain((rows, columns), rng)

    def training_batch(self, inside: Array) -> int:
        return int(np.clip(2**20 // inside.size, 4, 128))


class ScaleFreeSummary(PatchSummary):
    """Features that no shift or rescaling changes, and the anchors that undo that for the estimates.

    The network reports the signal's strength at the lag where it rises out of the noise, which the data pin
    down. Separate guesses at sigma and rho would fill gaps with the wrong roughness, and EM would drift.
    """

    centred = True
    anchors = 6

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
