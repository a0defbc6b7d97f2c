"""Models that have a simulator alone, and samplers that are wrong in known ways."""

import numpy as np

import polynya

# Enough to run every step of training, and no more.
HASTY = {"sampler_simulations": 64, "sampler_epochs": 2, "sampler_width": 8, "sampler_cells": 32}


class Ripples(polynya.Model):
    """Each row is an autoregression with unit variance, so its conditional laws are known."""

    name = "ripples"
    parameters = (polynya.Parameter("phi", 0.0, 0.9),)
    shape = (12, 12)

    def simulate(self, theta, inside, count, rng):
        fields = rng.standard_normal((count, *[self.replicates][: self.replicates], *inside.shape))
        for x in range(1, inside.shape[1]):
            fields[..., x] = theta[0] * fields[..., x - 1] + np.sqrt(1 - theta[0] ** 2) * fields[..., x]
        return fields
