"""What the Gaussian-process models share: a Matérn covariance with a nugget, through Vecchia."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...gaussian.covariance import matern_correlation
from ...gaussian.vecchia import Factor, Vecchia
from ...grid.field import Array, Field, Shape
from ..base import Model, Sampler
from ..parts import Likelihood, Training

_JITTER = 1e-10  # keeps the factorisation of a very smooth field positive
_NOISE_CELLS = 512  # drawn at a time, so that the noise needs no second copy of the draws


class Process(NamedTuple):
    """A Matérn process plus noise. `rho` is in cells; `sigma` and `tau` are deviations."""

    mean: float
    sigma: float
    rho: float
    nu: float
    tau: float

    def factor(self, vecchia: Vecchia, latent: bool = False) -> Factor:
        """With `latent`, the targets are the smooth part alone, and only the known cells hold noise."""
        correlation = partial(matern_correlation, rho=self.rho, nu=self.nu)
        nugget = (self.tau / self.sigma) ** 2 + _JITTER
        return vecchia.factor(correlation, nugget, _JITTER if latent else nugget)

    def semivariance(self, lags: Array) -> Array:
        return self.tau**2 + self.sigma**2 * (1 - matern_correlation(lags, self.rho, self.nu))


@lru_cache(maxsize=4)
def whole_grid(shape: Shape) -> Vecchia:
    return Vecchia(np.zeros(shape, dtype=bool), np.ones(shape, dtype=bool))


def smooth_fields(process: Process, shape: Shape, count: int, rng: np.random.Generator) -> Array:
    """Unit-variance fields without the nugget, for which Vecchia is at its most accurate."""
    vecchia = whole_grid(shape)
    factor = process.factor(vecchia, latent=True)
    return vecchia.draw(factor, np.zeros(shape), count, rng).reshape(count, *shape)


def _observe(process: Process, smooth: Array, rng: np.random.Generator) -> Array:
    return process.mean + process.sigma * smooth + process.tau * rng.standard_normal(smooth.shape)


class GaussianSampler(Sampler):
    """Draws the smooth part first, and adds the noise afterwards.

    Thirty noisy neighbours cannot keep a wide gap smooth, and EM would read its roughness as a short range.
    """

    def __init__(self, model: "GaussianModel", field: Field, rng: np.random.Generator) -> None:
        self.model, self.field, self.rng = model, field, rng
        self.vecchia = Vecchia(field.observed, field.missing)
        self.latest: tuple[Process, Factor] | None = None

    def factor(self, process: Process) -> Factor:
        if self.latest is None or self.latest[0] != process:
            self.latest = process, process.factor(self.vecchia, latent=True)
        return self.latest[1]

    def draw(self, theta: Array, m: int) -> Array:
        process = self.model.process(theta)
        standard = (self.field.values - process.mean) / process.sigma
        draws = self.vecchia.draw(self.factor(process), standard, m, self.rng)
        draws *= process.sigma
        draws += process.mean
        for first in range(0, draws.shape[1], _NOISE_CELLS):
            part = draws.T[first : first + _NOISE_CELLS]
            part += process.tau * self.rng.standard_normal(part.shape)
        return draws


class GaussianModel(Model):
    @abstractmethod
    def process(self, theta: Array) -> Process: ...

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        process = self.process(theta)
        return _observe(process, smooth_fields(process, inside.shape, count, rng), rng)

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        return GaussianSampler(self, field, rng)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.log_likelihood, confine=self._prior.confine)

    def semivariance(self, theta: Array, lags: Array) -> Array:
        return self.process(theta).semivariance(lags)

    def log_likelihood(self, field: Field) -> Callable[[Array], float]:
        vecchia = Vecchia(np.zeros(field.shape, dtype=bool), field.observed)

        def at(theta: Array) -> float:
            process = self.process(theta)
            standard = (field.values - process.mean) / process.sigma
            innovations, _, log_determinant = vecchia.whiten(process.factor(vecchia), standard)
            constant = len(innovations) * np.log(2 * np.pi * process.sigma**2)
            return float(-0.5 * (np.square(innovations).sum() + log_determinant + constant))

        return at


@dataclass
class GaussianTraining(Training):
    model: GaussianModel
    shared: tuple[str, ...] = ()  # the parameters that the factorisation of a smooth field depends on

    def draws(
        self, inside: Array, count: int, m: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Several draws share their correlation parameters, and so one factorisation."""
        shared = [self.model._prior.names.index(name) for name in self.shared]
        thetas = self.model._prior.sample(count, rng, inside.shape)
        size = max(1, min(16 // m, 2**22 // inside.size // m))
        for first in range(0, count, size):
            group = thetas[first : first + size]
            group[:, shared] = group[0, shared]
            smooth = smooth_fields(self.model.process(group[0]), inside.shape, len(group) * m, rng)
            for theta, own in zip(group, np.split(smooth, len(group)), strict=True):
                yield theta, np.where(inside, _observe(self.model.process(theta), own, rng), np.nan)
