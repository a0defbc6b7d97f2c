"""Three yearly surveys of fish counts, which follow the depth and persist. Full nets are sometimes lost.

polynya train examples/surveys.py --preset quick --output surveys.safetensors
polynya app --model examples/surveys.py --estimator surveys.safetensors
"""

import numpy as np
import scipy.stats
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import polynya

Array = NDArray[np.float64]


def patches(rng: np.random.Generator, *shape: int) -> Array:
    """Smooth fields with a variance of about 1."""
    return 7 * gaussian_filter(rng.standard_normal(shape), 2, mode="wrap", axes=(-2, -1))


class Surveys(polynya.Model):
    name, shape, layers = "surveys", (24, 24), 3
    parameters = (
        polynya.Parameter("slope", prior=scipy.stats.norm(0, 0.4), meaning="the effect of depth"),
        polynya.Parameter("keep", prior=scipy.stats.beta(2, 2), meaning="how well shoals last a year"),
        polynya.Parameter("tear", 0, 0.03, meaning="the chance, for each fish, that the net tears"),
    )

    def covariates(self, rng: np.random.Generator) -> dict[str, Array]:
        return {"depth": patches(rng, *self.shape)}

    def simulate(  # type: ignore[override]
        self, theta: Array, inside: Array, count: int, rng: np.random.Generator, depth: Array
    ) -> NDArray[np.int64]:
        slope, keep, _ = theta
        shoals = patches(rng, count, self.layers, *inside.shape)
        for year in range(1, self.layers):
            shoals[:, year] = keep * shoals[:, year - 1] + np.sqrt(1 - keep**2) * shoals[:, year]
        return rng.poisson(np.exp(2 + slope * depth + 0.5 * shoals))

    def hide(self, theta: Array, fields: Array, rng: np.random.Generator) -> NDArray[np.bool_]:
        return rng.random(fields.shape) > (1 - theta[2]) ** fields


model = Surveys()
