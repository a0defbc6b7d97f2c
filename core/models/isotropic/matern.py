"""A Gaussian process for users' own fields: all is estimated, in the data's units and in cells."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads `optimize` on first use

from ...base.doubts import Doubt
from ...gaussian.vecchia import Vecchia
from ...grid.field import Array, Field, Shape
from ...grid.masks import random_domain
from ..parts import Display, Likelihood, Rules, Training
from ..prior import Parameter
from .importance import along_a_line, importance_sample
from .process import GaussianModel, GaussianSampler, GaussianTraining, Process
from .scale_free import SMOOTHNESS, ScaleFreePrior, ScaleFreeSummary


class UnknownMeanSampler(GaussianSampler):
    """For filling, each draw has a mean of its own from the mean's posterior: ordinary kriging.

    Far from the data a fill falls back on the mean, so taking it as known would make intervals too narrow.
    """

    integrates = ("mean",)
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


class Isotropic(Rules):
    def misfit(self, field: Field) -> list[str]:
        """The network reads only direction-averaged second moments, so it is blind to both of these."""
        steps = [step[~np.isnan(step)] for step in (np.diff(field.values, axis=axis) for axis in (0, 1))]
        if min(map(len, steps)) < 100:
            return []
        scale = np.abs(np.concatenate(steps)).max() or 1.0
        down, across = (np.mean((step / scale) ** 2) for step in steps)
        kurtosis = np.mean((np.concatenate(steps) / scale) ** 4) / max(((down + across) / 2) ** 2, 1e-300)
        unlike, warnings = "The field is unlike the training simulations:", list[str]()
        if max(down, across) > 6 * min(down, across) and max(down, across) > 1e-2 * np.nanvar(
            field.values / scale
        ):
            warnings.append(
                Doubt(
                    "stripes",
                    f"{unlike} it varies far faster in one direction, as with stripes. The model has no "
                    "direction, so the fill blurs across them. Remove the stripes, or resample the field.",
                )
            )
        if kurtosis > 20:
            warnings.append(
                Doubt(
                    "heavy-tails",
                    f"{unlike} it has outliers or sharp steps, so the deviation is too small near them and "
                    "too large elsewhere. Mask outliers, or try the log transform.",
                )
            )
        return warnings


def training_domains(shape: Shape, rng: np.random.Generator) -> Array:
    """Sides from 16 to 2048. Large domains get few draws each, so most fields are small."""
    side = np.exp(rng.uniform(np.log(16), np.log(rng.choice([96, 400, 2048], p=[0.45, 0.45, 0.1]))))
    stretch = np.exp(rng.normal(0, rng.choice([0, 0.25, 0.8], p=[0.3, 0.6, 0.1])))
    rows, columns = np.clip([side * stretch, side / stretch], 16, 2048).round().astype(int)
    if rng.random() < 0.15:
        rows, columns = shape
    if min(rows, columns) < 32 or max(rows, columns) > 500 or rng.random() < 0.65:
        return np.ones((rows, columns), dtype=bool)
    return random_domain((rows, columns), rng)


class _Profile(NamedTuple):
    """What a field says of its mean and deviation, given its correlations."""

    mean: float
    variance: float
    precision: float  # of that mean, for a unit variance
    log_determinant: float


def _profile(vecchia: Vecchia, standard: Array, point: Array) -> _Profile:
    """`point` is (log rho, nu, log(tau / sigma))."""
    process = Process(0.0, 1.0, np.exp(point[0]), point[1], np.exp(point[2]))
    innovations, ones, log_determinant = vecchia.whiten(process.factor(vecchia), standard)
    precision = np.square(ones).sum()
    mean = (innovations * ones).sum() / precision
    return _Profile(mean, np.mean((innovations - mean * ones) ** 2), precision, log_determinant)


def maximise(field: Field, guess: Array, box: Array, checkpoint: Callable[[], object]) -> tuple[Array, bool]:
    """The mean and deviation have closed forms, which leaves a search in three dimensions: within `box`."""
    vecchia = Vecchia(np.zeros(field.shape, dtype=bool), field.observed)
    centre, scale, *start = guess
    standard = (field.values - centre) / scale

    def cost(point: Array) -> float:
        checkpoint()
        found = _profile(vecchia, standard, point)
        return 100 * (np.log(found.variance) + found.log_determinant / len(vecchia.order))

    low, high = box
    best = scipy.optimize.minimize(
        cost,
        np.clip([np.log(start[0]), start[1], np.log(start[2] / scale)], low, high),
        method="L-BFGS-B",
        bounds=list(zip(low, high, strict=True)),
        options={"eps": 1e-5, "ftol": 1e-8, "gtol": 1e-3},
    )
    mean, variance, *_ = _profile(vecchia, standard, best.x)
    sigma = np.sqrt(variance)
    theta = [centre + scale * mean, scale * sigma, np.exp(best.x[0]), best.x[1]]
    return np.array([*theta, scale * sigma * np.exp(best.x[2])]), best.status != 1


def _explored(
    log_density: Callable[[Array], float], peak: Array, each: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    # Towards no noise the posterior has a long flat arm, which proposals about the peak would miss.
    arm = scipy.optimize.minimize(
        lambda pair: -log_density(np.append(pair, peak[2] / 2)),
        peak[:2],
        bounds=[(0, 1)] * 2,
        options={"eps": 1e-5, "ftol": 1e-4, "maxiter": 8},
    )
    starts = [np.append(arm.x, peak[2] / 2), peak]
    return importance_sample(log_density, starts, each, rng)


def posterior(
    field: Field, mode: Array, box: Array, n: int, rng: np.random.Generator, checkpoint: Callable[[], object]
) -> Array:
    """The mean and deviation are integrated exactly. A normal law would miss the long ranges, at which
    both are far less well known than at the peak.
    """
    vecchia = Vecchia(np.zeros(field.shape, dtype=bool), field.observed)
    standard, cells = (field.values - mode[0]) / mode[1], len(vecchia.order)
    low, high = box

    @cache
    def profile(*unit: float) -> _Profile:
        checkpoint()
        return _profile(vecchia, standard, low + np.array(unit) * (high - low))

    def log_density(unit: Array) -> float:
        _, variance, precision, log_determinant = profile(*unit)
        return -(log_determinant + np.log(precision) + (cells - 1) * np.log(variance)) / 2

    peak = (np.array([np.log(mode[2]), mode[3], np.log(mode[4] / mode[1])]) - low) / np.maximum(
        high - low, 1e-6
    )
    if (high > low)[1:].any():
        points, weights = _explored(log_density, peak, 64 if cells < 20_000 else 24, rng)
    else:
        points, weights = along_a_line(log_density, peak)
    chosen = rng.choice(len(points), n, p=weights)
    mean, variance, precision, _ = np.array([profile(*point) for point in points])[chosen].T
    sigma = mode[1] * np.sqrt(cells * variance / rng.chisquare(cells - 1, n))
    mean = mode[0] + mode[1] * mean + sigma * rng.standard_normal(n) / np.sqrt(precision)
    log_rho, nu, log_ratio = (low + points[chosen] * (high - low)).T
    return np.stack([mean, sigma, np.exp(log_rho), nu, sigma * np.exp(log_ratio)], -1)


class Matern(GaussianModel):
    name = "matern"
    parameters = (
        Parameter("mean", -3, 3, "μ", "mean: the field's overall level, in the data's units", example=0),
        Parameter("sigma", 0.2, 3, "σ", "deviation of the smooth part, in the data's units", example=1),
        Parameter("rho", 1, 64, "ρ", "range: how far correlation reaches, in cells", log=True, example=8),
        Parameter("nu", *SMOOTHNESS, "ν", "smoothness: 0.5 is rough, 2.5 very smooth", example=1.2),
        Parameter("tau", 0.001, 1, "τ", "noise: deviation of speckle, in the data's units", example=0.2),
    )
    _methods = ("em", "map")

    def process(self, theta: Array) -> Process:
        return Process(*theta)

    def condition(self, field: Field, rng: np.random.Generator) -> UnknownMeanSampler:
        return UnknownMeanSampler(self, field, rng)

    @cached_property
    def _prior(self) -> ScaleFreePrior:
        return ScaleFreePrior(self.parameters, self.shape)

    @cached_property
    def _rules(self) -> Rules:
        return Isotropic(smallest_side=16)

    @cached_property
    def _training(self) -> Training:
        return GaussianTraining(
            self,
            ScaleFreeSummary,
            {"em": {"simulations": 200_000, "epochs": 40}},
            training_domains,
            learned=(),
            draws_per_domain=lambda inside: int(np.clip(2**20 // inside.size, 4, 128)),
            shared=("rho", "nu"),
        )

    @cached_property
    def _likelihood(self) -> Likelihood:
        prior = self._prior
        return Likelihood(
            self.log_likelihood,
            lambda field, *rest: maximise(field, prior.start(field), np.array(prior.box(field.shape)), *rest),
            confine=prior.confine,
            posterior=lambda field, mode, *rest: posterior(
                field, mode, np.array(prior.box(field.shape)), *rest
            ),
        )

    @cached_property
    def _display(self) -> Display:
        return Display("Matérn field", semivariance=self.semivariance)
