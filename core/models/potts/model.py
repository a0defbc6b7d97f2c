"""The paper's hidden Potts model: three labels, each seen through Gaussian noise."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...base.doubts import Doubt
from ...grid.field import Array, Field
from ..parts import Display, Domains, Experiment, Rules, Training
from ..prior import Parameter, Prior
from .hidden import HiddenPotts, PottsTraining, critical_beta
from .pairs import PairSummary

_RANKS = (("₁", "lowest"), ("₂", "middle"), ("₃", "highest"))


class OrderedLabels(Prior):
    def support(self, name: str) -> tuple[float, float]:
        return (0.0, 5.0) if name == "beta" else (1e-6, 1e6) if name.startswith("sigma") else (-1e6, 1e6)

    def order(self, theta: Array) -> Array:
        rank = np.argsort(theta[..., 1:4], axis=-1)
        parts = (np.take_along_axis(theta[..., first : first + 3], rank, -1) for first in (1, 4))
        return np.concatenate([theta[..., :1], *parts], -1)


def _paper_test_law(rng: np.random.Generator) -> Array:
    means = [Parameter("mu", -1, 1, normal=(centre, 0.2)).quantile(rng.random(1))[0] for centre in (-1, 0, 1)]
    return np.array([rng.uniform(0.03, 1.5), *sorted(means), *rng.uniform(0.03, 1 / 3, 3)])


@dataclass
class LabelScale(Rules):
    reach: tuple[float, float] = (-1, 1)  # the values that the labels can explain

    def misfit(self, field: Field) -> list[str]:
        seen = field.values[field.observed]
        low, high = self.reach
        if np.mean((seen < low) | (seen > high)) < 0.02 and np.ptp(seen) > 0.04 * (high - low):
            return []
        return [
            Doubt(
                "wrong-scale",
                f"The values are on the wrong scale for potts: they run from {seen.min():.3g} to "
                f"{seen.max():.3g}, where its three labels sit near -1, 0 and 1. Rescale them, or use the "
                "matern model.",
            )
        ]


class Potts(HiddenPotts):
    name = "potts"
    parameters: tuple[Parameter, ...] = (
        Parameter(
            "beta", 0, 1.5, "β", "clumping: how strongly neighbours share a label",
            example=0.8, critical=critical_beta(3),
        ),
        # The normal priors are cut four deviations out.
        *(
            Parameter(
                f"mu{k + 1}", k - 2.2, k + 0.2, f"μ{index}", f"mean of the {rank} label",
                normal=(k - 1, 0.3), example=k - 1,
            )
            for k, (index, rank) in enumerate(_RANKS)
        ),
        *(
            Parameter(f"sigma{k + 1}", 0.001, 1 / 3, f"σ{index}", f"noise of the {rank} label", example=0.2)
            for k, (index, rank) in enumerate(_RANKS)
        ),
    )  # fmt: skip

    def emit(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return theta[1:4].take(labels) + theta[4:].take(labels) * rng.standard_normal(labels.shape)

    def log_emission(self, theta: Array, values: Array) -> Array:
        return -0.5 * ((values - theta[1:4, None]) / theta[4:, None]) ** 2 - np.log(theta[4:, None])

    def fit_emission(self, values: Array, weights: Array, theta: Array) -> Array:
        means, deviations = np.empty(3), np.empty(3)
        for k, weight in enumerate(weights):
            mu, sigma = self.parameters[1 + k], self.parameters[4 + k]
            centre, spread = mu.normal or (0.0, np.inf)
            count, pull = weight.sum(), (theta[4 + k] / spread) ** 2
            means[k] = np.clip(((weight * values).sum() + pull * centre) / (count + pull), mu.low, mu.high)
            # A label with next to no cells says nothing of its noise, and would collapse onto one of them.
            variance = (weight * (values - means[k]) ** 2).sum() / count if count > 2 else theta[4 + k] ** 2
            deviations[k] = np.clip(np.sqrt(variance), sigma.low, sigma.high)
        return np.concatenate([means, deviations])

    def _reach(self) -> tuple[float, float]:
        means = self.parameters[1:4]
        return min(p.low for p in means) - 0.3, max(p.high for p in means) + 0.3

    @cached_property
    def _prior(self) -> Prior:
        return OrderedLabels(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return LabelScale(reach=self._reach())

    @cached_property
    def _training(self) -> Training:
        recipe = {
            "em": {"simulations": 100_000, "replicates": 3, "width": 160, "epochs": 16},
            "masking": {"simulations": 120_000, "width": 160, "epochs": 16},
        }
        domains = Domains(usual=0.8, sides=(12, 128), coasts_from=32, open_sea=0.4)
        summary = partial(PairSummary, reach=self._reach())
        return PottsTraining(self, summary, recipe, domains, draws_per_domain=1000)

    @cached_property
    def _display(self) -> Display:
        return Display("Hidden Potts", ("Label 1", "Label 2", "Label 3"), reveal=self.reveal)

    @cached_property
    def _experiment(self) -> Experiment:
        laws = {"paper-test": ("the paper's narrower test law", _paper_test_law)}
        return Experiment(self._prior, "two-blocks", laws)
