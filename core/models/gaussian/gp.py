"""The paper's Gaussian process, and the exponential one of its ensemble experiment."""

import numpy as np

from ...grid.field import Array, Field
from ...grid.masks import random_domain
from ..prior import Parameter
from .patches import PatchSummary
from .process import GaussianModel, Process


class GP(GaussianModel):
    """Mean 0, variance 1 and smoothness 1, on cells 1/63 wide."""

    name = "gp"
    title = "Gaussian process"
    parameters: tuple[Parameter, ...] = (
        Parameter("tau", 0.01, 1.0, "τ", "noise: the deviation of cell-by-cell speckle", example=0.4),
        Parameter("rho", 0.03, 0.35, "ρ", "range: how far correlation reaches; 63 cells are 1", example=0.15),
    )
    methods = ("em", "masking", "map")
    architectures = ("compact", "filters", "resnet")
    correlation_parameters = ("rho",)
    recipe = {  # noqa: RUF012
        "em": {"simulations": 60_000, "replicates": 3, "epochs": 20},
        "masking": {"simulations": 60_000},
    }

    def process(self, theta: Array) -> Process:
        return Process(0.0, 1.0, 63 * theta[1], 1.0, theta[0])

    def support(self, name: str) -> tuple[float, float]:
        return (0.0, 100.0) if name == "tau" else (1e-4, 100.0)

    def subsets(self, truth: Array) -> dict[str, Array]:
        return {"ρ ≤ 0.275": truth[:, 1] <= 0.275}

    def misfit(self, field: Field) -> list[str]:
        seen = field.values[field.observed]
        size = float(np.sqrt(np.mean(seen**2)))
        if 0.25 <= size <= 3:
            return []
        return [
            f"The values are on the wrong scale for gp: their root mean square is {size:.3g}, where the "
            "model has mean 0 and variance 1. Use the matern model, which estimates both."
        ]

    def summary(self, inside: Array) -> PatchSummary:
        return PatchSummary(self, inside)

    def training_domain(self, rng: np.random.Generator) -> Array:
        """Mostly the paper's grid; sometimes a smaller one, or one with coasts."""
        if rng.random() < 0.6:
            return np.ones(self.shape, dtype=bool)
        rows, columns = np.exp(rng.uniform(np.log(4), np.log(110), 2)).astype(int)
        if min(rows, columns) < 24 or rng.random() < 0.3:
            return np.ones((rows, columns), dtype=bool)
        return random_domain((rows, columns), rng)


class Exponential(GaussianModel):
    """Exponential covariance without noise, on cells 1/15 wide."""

    name = "exponential"
    title = "Exponential covariance"
    parameters = (Parameter("theta", 1e-4, 0.5, "θ", "range: how far correlation reaches"),)
    shape = (16, 16)
    architectures = ("compact", "filters", "resnet")
    correlation_parameters = ("theta",)

    def process(self, theta: Array) -> Process:
        return Process(0.0, 1.0, 15 * theta[0], 0.5, 0.0)

    def summary(self, inside: Array) -> PatchSummary:
        return PatchSummary(self, inside)
