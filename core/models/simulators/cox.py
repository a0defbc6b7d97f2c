"""Counts from a log-Gaussian Cox process."""

from functools import cached_property, partial

import numpy as np

from ...base.errors import InputError
from ...grid.field import Array, Field
from ..base import Model
from ..isotropic.process import Process, smooth_fields
from ..parts import Display, Domains, Rules, Training
from ..prior import Parameter, Prior
from .contrasts import ContrastSummary


class CoxPrior(Prior):
    def support(self, name: str) -> tuple[float, float]:
        return {"mean": (-20.0, 12.0), "sigma": (0.0, 4.0), "rho": (1e-3, 1e4)}[name]


class Counts(Rules):
    def domain(self, field: Field) -> Field:
        seen = field.values[field.observed]
        if len(wrong := seen[(seen < 0) | (seen != np.round(seen))]):
            raise InputError(
                f"The cox model is for counts, but the field holds {wrong[0]:g}. Give whole numbers from 0 "
                "up, with no transform, or use the matern model."
            )
        return field


def _log_count(counts: Array) -> Array:
    return np.log(counts + 0.5)


class Cox(Model):
    """Each cell's count is Poisson. The log of its rate is a Matérn field of smoothness 1."""

    name = "cox"
    parameters: tuple[Parameter, ...] = (
        Parameter("mean", -1, 4, "μ", "level: the mean of the log of the rate", example=1.5),
        Parameter("sigma", 0.2, 1.5, "σ", "spread: the deviation of the log of the rate", example=0.8),
        Parameter("rho", 1, 8, "ρ", "range: how far correlation reaches, in cells", example=3),
    )
    shape = (32, 32)

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        smooth = smooth_fields(Process(0, 1, theta[2], 1, 0), inside.shape, count, rng)
        return rng.poisson(np.exp(theta[0] + theta[1] * smooth))

    @cached_property
    def _prior(self) -> Prior:
        return CoxPrior(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return Counts(smallest_side=16)

    @cached_property
    def _training(self) -> Training:
        recipe = {"em": {"simulations": 40_000, "replicates": 2, "epochs": 12}, "masking": {"epochs": 12}}
        domains = Domains(usual=0.6, sides=(16, 72), coasts_from=24, open_sea=0.4)
        return Training(self, partial(ContrastSummary, link=_log_count), recipe, domains)

    @cached_property
    def _display(self) -> Display:
        return Display("Cox counts")
