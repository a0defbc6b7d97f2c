"""The family's members that neural EM estimates: a Matérn field with a direction, and the same censored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...base.errors import InputError
from ...gaussian.covariance import matern_correlation
from ...grid.field import Array, Field, Shape
from ...grid.masks import random_domain
from ..base import Model, Sampler
from ..isotropic.matern import Matern
from ..parts import Display, Experiment, Likelihood, Rules, Training
from ..prior import Parameter
from .likelihood import log_likelihood, maximise
from .priors import LONGEST_RANGE, MOST_RATIO, CensoredPrior, DirectionalPrior, standard_covariance
from .samplers import CensoredSampler, DirectionalSampler
from .spectral import smooth_fields
from .summaries import CensoredSummary, DirectionalSummary

_FEWEST_FREE = 20  # uncensored cells


def _domains(shape: Shape, rng: np.random.Generator) -> Array:
    """Sides from 16 to 512. Large domains get few draws each, so most fields are small."""
    if rng.random() < 0.12:
        return np.ones(shape, dtype=bool)
    side = np.exp(rng.uniform(*np.log([(16, 100), (100, LONGEST_RANGE)][rng.random() < 0.4])))
    stretch = np.exp(rng.normal(0, rng.choice([0, 0.25, 0.7], p=[0.3, 0.6, 0.1])))
    rows, columns = np.clip([side * stretch, side / stretch], 16, LONGEST_RANGE).round().astype(int)
    if min(rows, columns) < 32 or rng.random() < 0.6:
        return np.ones((rows, columns), dtype=bool)
    zoom = 1 + min(rows, columns) // 128  # coasts are slow to make up at full size
    coarse = random_domain((-(-rows // zoom), -(-columns // zoom)), rng, 0.6)
    return coarse.repeat(zoom, 0).repeat(zoom, 1)[:rows, :columns]


@dataclass
class WaveTraining(Training):
    model: "Directional"

    def draws(
        self, inside: Array, count: int, m: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Four draws share their correlation, and two smooth fields with both signs.

        Nearly blank fields are left out. A choice made on the data alone leaves the posterior as it is.
        """
        model, shared = self.model, [2, 3, 5, 6]
        while count:
            group = model._prior.sample(4, rng, inside.shape)
            group[:, shared] = group[0, shared]
            smooth = smooth_fields(standard_covariance(group[0]).components[0], inside.shape, 2 * m, rng)
            for theta, own in zip(group, np.split(np.concatenate([smooth, -smooth]), 4), strict=True):
                fields = model.observe(theta, own, rng)
                seen = fields[0, inside]
                if count and np.count_nonzero((seen > seen.min()) & (seen < seen.max())) >= _FEWEST_FREE:
                    count -= 1
                    yield theta, np.where(inside, fields, np.nan)


class Directional(Model):
    name = "directional"
    parameters = (
        *(replace(p, example={"rho": 5, "tau": 0.1}.get(p.name, p.example)) for p in Matern.parameters),
        Parameter(
            "ratio", 1, MOST_RATIO, "κ", "elongation: the range along the direction over that across it",
            log=True, example=3,
        ),
        Parameter("angle", -90, 90, "φ", "direction: degrees anticlockwise from the x axis", example=30),
    )  # fmt: skip
    _methods: tuple[str, ...] = ("em", "map")

    def observe(self, theta: Array, smooth: Array, rng: np.random.Generator) -> Array:
        """What is seen of smooth fields with unit variance."""
        return theta[0] + theta[1] * smooth + theta[4] * rng.standard_normal(smooth.shape)

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        part = standard_covariance(theta).components[0]
        return self.observe(theta, smooth_fields(part, inside.shape, count, rng), rng)

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        return DirectionalSampler(self._prior, field, rng)

    def semivariance(self, theta: Array, lags: Array) -> Array:
        """Averaged over rows and columns, as the empirical one is."""
        metric, (_, sigma, _, nu, tau) = standard_covariance(theta).components[0].metric(), theta[:5]
        along_axes = [matern_correlation(lags, scale**-0.5, nu) for scale in metric[::2]]
        return tau**2 + sigma**2 * (1 - np.mean(along_axes, axis=0))

    @cached_property
    def _prior(self) -> DirectionalPrior:
        return DirectionalPrior(self.parameters, self.shape)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(smallest_side=16)

    @cached_property
    def _training(self) -> Training:
        return WaveTraining(
            self,
            DirectionalSummary,
            {"em": {"simulations": 70_000, "epochs": 20, "width": 96}},
            _domains,
            learned=(),
            draws_per_domain=lambda inside: 4 * int(np.clip(2**17 // inside.size, 1, 24)),
        )

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(
            partial(log_likelihood, self._prior), partial(maximise, self._prior), confine=self._prior.confine
        )

    @cached_property
    def _display(self) -> Display:
        return Display("Directional field", semivariance=self.semivariance)


class Amounts(Rules):
    def domain(self, field: Field) -> Field:
        if (lowest := np.nanmin(field.values)) < 0:
            raise InputError(
                f"The censored model needs values of 0 or more, but the lowest is {lowest:g}. "
                "Subtract the floor from them, or use the model directional."
            )
        return field


class Censored(Directional):
    """A latent value under 0 is seen as 0, and one over the ceiling as the ceiling. Land is a barrier."""

    name = "censored"
    parameters = (
        Parameter("mean", -1, 2, "μ", "mean before censoring: lower gives more exact zeros", example=0.35),
        Parameter("sigma", 0.1, 2, "σ", "deviation before censoring, in the data's units", example=0.5),
        replace(Directional.parameters[2], example=4),
        Directional.parameters[3],
        replace(Directional.parameters[4], high=0.5, example=0.04),
        replace(Directional.parameters[5], example=2),
        Directional.parameters[6],
        Parameter("ceiling", 0.5, 8, "c", "the largest possible value: 1 for ice, high for rain", example=1),
    )
    _methods = ("em",)

    def observe(self, theta: Array, smooth: Array, rng: np.random.Generator) -> Array:
        return super().observe(theta, smooth, rng).clip(0, theta[7])

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        return CensoredSampler(self._prior, field, rng)

    def typical(self, rng: np.random.Generator) -> Array:
        """From the prior, but censored in part: many of its other fields are blank, or not censored."""
        theta = self._prior.sample(1, rng, (8, 8))[0]
        sigma = rng.uniform(0.4, 1.2)
        theta[[0, 1, 4]] = rng.uniform(-0.2, 0.7), sigma, sigma * theta[4] / theta[1]
        return theta

    @cached_property
    def _prior(self) -> CensoredPrior:
        return CensoredPrior(self.parameters, self.shape)

    @cached_property
    def _rules(self) -> Rules:
        return Amounts(smallest_side=16)

    @cached_property
    def _training(self) -> Training:
        return replace(super()._training, summary=CensoredSummary)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood()

    @cached_property
    def _display(self) -> Display:
        return Display("Censored field")

    @cached_property
    def _experiment(self) -> Experiment:
        return Experiment(self._prior, other_laws={"typical": ("partly censored fields", self.typical)})
