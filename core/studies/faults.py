"""Samplers that are wrong in known ways. They show what a bad one does, and that the check notices."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..estimators.fitter import Fitter
from ..grid.field import Array, Field
from ..models.base import Sampler

FAULTS = {"pasted": "Pasted simulations", "mean": "The mean in every gap", "noisy": "10% too much noise"}
_FOR_A_MEAN = 32  # draws


class Faulty(Sampler):
    def __init__(self, fitter: Fitter, fault: str, field: Field, rng: np.random.Generator) -> None:
        self.model, self.fault, self.field, self.rng = fitter.model, fault, field, rng
        self.sound = None if fault == "pasted" else fitter.condition(field, rng)

    def draw(self, theta: Array, m: int) -> Array:
        if self.sound is None:  # all that a simulator alone can give: fields that ignore the observed cells
            return self.model._fields(theta, self.field.inside, m, self.rng, self.field.covariates)[
                :, self.field.missing
            ]
        self.sound.settle(theta)
        draws = self.sound.draw(theta, max(m, _FOR_A_MEAN))
        mean = draws.mean(axis=0)
        return mean + (1.1 if self.fault == "noisy" else 0) * (draws[:m] - mean)


def with_fault(fitter: Fitter, fault: str) -> Fitter:
    return replace(fitter, sampler=partial(Faulty, fitter, fault))
