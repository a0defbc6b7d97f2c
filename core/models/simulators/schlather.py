"""Schlather's max-stable process, for maxima."""

from functools import cached_property

import numpy as np

from ...base.doubts import Doubt
from ...grid.field import Array, Field
from ..base import Model
from ..isotropic.process import Process, whole_grid
from ..parts import Display, Domains, Rules, Training
from ..prior import Parameter, Prior
from .contrasts import ContrastSummary

# Storms stop once one this many deviations high could raise no cell. A later one very seldom does.
_HIGHEST = 4.0
_STORMS = 16  # simulated at a time


class SchlatherPrior(Prior):
    def support(self, name: str) -> tuple[float, float]:
        return (1e-3, 1e3) if name == "rho" else (0.1, 2.5)


class GumbelScale(Rules):
    def misfit(self, field: Field) -> list[str]:
        seen = field.values[field.observed]
        if seen.min() > -3.2 and np.median(seen) < 7 and seen.std() < 4:
            return []
        return [
            Doubt(
                "wrong-scale",
                f"The values are on the wrong scale for schlather: they run from {seen.min():.3g} to "
                f"{seen.max():.3g}, where each cell should be standard Gumbel. Subtract each cell's "
                "location and divide by its scale, both from many years. For unit Fréchet values, take the "
                "logarithm.",
            )
        ]


class Schlather(Model):
    """The log of the highest of many storms: Matérn fields, with strengths from a Poisson process."""

    name = "schlather"
    parameters: tuple[Parameter, ...] = (
        Parameter("rho", 1, 8, "ρ", "range: how far a storm's correlation reaches, in cells", example=3),
        Parameter("nu", 0.5, 2, "ν", "smoothness of each storm", example=1),
    )
    shape = (32, 32)

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        vecchia, origin = whole_grid(inside.shape), np.zeros(inside.shape)
        factor = Process(0, 1, theta[0], theta[1], 0).factor(vecchia, latent=True)
        highest = np.zeros((count, inside.size))
        for maxima in highest:
            arrivals = np.zeros(1)
            # The factor √(2π) makes each cell unit Fréchet.
            while _HIGHEST * np.sqrt(2 * np.pi) > maxima.min() * arrivals[-1]:
                arrivals = arrivals[-1] + rng.exponential(size=_STORMS).cumsum()
                storms = vecchia.draw(factor, origin, _STORMS, rng)
                storms = np.multiply(storms, np.sqrt(2 * np.pi) / arrivals[:, None], order="C")
                np.maximum(maxima, storms.max(axis=0), out=maxima)
        return np.log(highest).reshape(count, *inside.shape)

    @cached_property
    def _prior(self) -> Prior:
        return SchlatherPrior(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return GumbelScale(smallest_side=16)

    @cached_property
    def _training(self) -> Training:
        recipe = {
            "em": {"simulations": 24_000, "replicates": 2, "epochs": 16},
            "masking": {"simulations": 24_000, "epochs": 16},
        }
        return Training(
            self, ContrastSummary, recipe, Domains(usual=0.6, sides=(16, 72), coasts_from=24, open_sea=0.4)
        )

    @cached_property
    def _display(self) -> Display:
        return Display("Max-stable maxima")
