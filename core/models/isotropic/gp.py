"""The paper's Gaussian process."""

from functools import cached_property

import numpy as np

from ...base.doubts import Doubt
from ...grid.field import Array, Field
from ..parts import Display, Domains, Experiment, Rules, Training
from ..prior import Parameter, Prior
from .differences import DifferenceSummary
from .patches import PatchSummary
from .process import GaussianModel, GaussianTraining, Process


class GPPrior(Prior):
    def support(self, name: str) -> tuple[float, float]:
        return (0.0, 100.0) if name == "tau" else (1e-4, 100.0)


class UnitScale(Rules):
    def misfit(self, field: Field) -> list[str]:
        seen = field.values[field.observed]
        size = float(np.sqrt(np.mean(seen**2)))
        if 0.25 <= size <= 3:
            return []
        return [
            Doubt(
                "wrong-scale",
                f"The values are on the wrong scale for gp: their root mean square is {size:.3g}, where the "
                "model has mean 0 and variance 1. Use the matern model, which estimates both.",
            )
        ]


class GP(GaussianModel):
    """Mean 0, variance 1 and smoothness 1, on cells 1/63 wide."""

    name = "gp"
    parameters: tuple[Parameter, ...] = (
        Parameter("tau", 0.01, 1.0, "τ", "noise: the deviation of cell-by-cell speckle", example=0.4),
        Parameter("rho", 0.03, 0.35, "ρ", "range: how far correlation reaches; 63 cells are 1", example=0.15),
    )
    _methods = ("em", "masking", "map")

    def process(self, theta: Array) -> Process:
        return Process(0.0, 1.0, 63 * theta[1], 1.0, theta[0])

    @cached_property
    def _prior(self) -> Prior:
        return GPPrior(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return UnitScale()

    @cached_property
    def _training(self) -> Training:
        recipe = {
            "em": {"simulations": 60_000, "replicates": 3, "epochs": 20},
            "masking": {"simulations": 60_000},
        }
        domains = Domains(usual=0.6, sides=(4, 110), coasts_from=24, open_sea=0.3)
        return GaussianTraining(
            self, PatchSummary, recipe, domains, gap_summary=DifferenceSummary, shared=("rho",)
        )

    @cached_property
    def _display(self) -> Display:
        return Display("Gaussian process", semivariance=self.semivariance)

    @cached_property
    def _experiment(self) -> Experiment:
        return Experiment(self._prior, selections={"ρ ≤ 0.275": lambda truth: truth[:, 1] <= 0.275})
