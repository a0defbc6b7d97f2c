"""A model whose answers are known exactly, and shortcuts that keep the tests small."""

from functools import cached_property

import numpy as np

import polynya
from polynya.core.grid.masks import gap_mask
from polynya.core.models.base import declares
from polynya.core.models.parts import Training
from polynya.core.models.registry import MODELS
from polynya.core.models.summary import SummaryStatistics

# Those that take a bare array. The others need its place and date too.
PLAIN = {name: model for name, model in MODELS.items() if not declares(model, "covariates")}
TINY = {
    "members": 2,
    "width": 8,
    "simulations": 60,
    "summary_simulations": 50,
    "epochs": 2,
    "summary_epochs": 2,
}
BRIEF = polynya.EMSettings(m=4, burn_in=1, max_iterations=3)


class Mean(SummaryStatistics):
    def moments(self, fields):
        return np.nanmean(fields, axis=(1, 2))[:, None]

    def features(self, pooled):
        return pooled


class NormalSampler(polynya.Sampler):
    def __init__(self, gaps, rng):
        self.gaps, self.rng = gaps, rng

    def draw(self, theta, m):
        return self.rng.normal(theta[0], Normal.noise, (m, self.gaps))


class Normal(polynya.Model):
    """Independent cells around `mu`, whose prior is standard normal. A field's mean has variance 4."""

    name = "normal"
    parameters = (polynya.Parameter("mu", -5, 5, normal=(0, 1)),)
    shape = (8, 8)
    noise = 16

    def simulate(self, theta, inside, count, rng):
        return rng.normal(theta[0], self.noise, (count, *inside.shape))

    def condition(self, field, rng):
        return NormalSampler(field.missing.sum(), rng)

    @cached_property
    def _training(self):
        return Training(self, Mean)


def example(name):
    return {p.name: p.example for p in MODELS[name].parameters}


def gappy(name, shape=(24, 24), pattern="random", seed=0, **changes):
    values = polynya.simulate(name, example(name) | changes, seed, shape=shape, hide=True)
    return np.where(gap_mask(pattern, shape, np.random.default_rng(seed)), np.nan, values)


def cancel_when(condition):
    def progress(report):
        if condition(report):
            raise polynya.Cancelled

    return progress
