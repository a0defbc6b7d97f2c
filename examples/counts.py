"""A model with nothing but a simulator: counts whose rate varies smoothly. Polynya learns to fill its gaps.

polynya train examples/counts.py --preset quick --output counts.safetensors
polynya app --model examples/counts.py --estimator counts.safetensors
"""

import numpy as np
from scipy.ndimage import gaussian_filter

import polynya


class Counts(polynya.Model):
    name, shape = "counts", (32, 32)
    parameters = (polynya.Parameter("level", 0, 3), polynya.Parameter("width", 1, 4))

    def simulate(
        self, theta: np.ndarray, inside: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        level, width = theta
        noise = rng.standard_normal((count, *inside.shape))
        smooth = 3 * width * gaussian_filter(noise, (0, width, width), mode="wrap")
        return rng.poisson(np.exp(level + smooth))


model = Counts()
