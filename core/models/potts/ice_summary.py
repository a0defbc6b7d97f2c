"""Statistics of ice concentration, with a bottleneck for β.

Real ice has large regions of every label, which no draw from the model has. A network free to read any pair
statistic extrapolates there, so β sees only how often neighbours certainly disagree, and the domain's shape.
"""

import numpy as np
from numba import njit
from scipy.special import expit

from ...grid.field import Array
from ..prior import Prior
from .pairs import REFINE, PairSummary, quantiles

_LEVELS = expit(np.linspace(-3.6, 3.6, 25))  # no further out: real values stop at 0.01 and 0.99


class IceSummary(PairSummary):
    """Bin 0 is exactly 0 and the last bin exactly 1. The rest lie on a logit scale, squeezed far out."""

    bins = 16
    bottleneck = 6

    def __init__(self, prior: Prior, inside: Array) -> None:
        super().__init__(prior, inside, (0, 1))

    def position(self, values: Array) -> Array:
        return _logit_positions(values.ravel(), self.bins).reshape(values.shape)

    def features(self, pooled: Array) -> Array:
        histogram, missing, joint = self.split(pooled)
        joint = joint[:-1, :-1] / max(joint[:-1, :-1].sum(), 1e-12)
        interior, inner = histogram[REFINE:-REFINE], joint[1:-1, 1:-1]
        disagreeing = max(1 - joint[0, 0] - joint[-1, -1] - inner.sum(), 0)
        share = interior.sum()
        return np.concatenate(
            [
                [
                    np.log(disagreeing + 1e-4),
                    5 * disagreeing,
                    2 * inner.sum(),
                    *(3 * self.coast),
                    3 * missing,
                ],
                quantiles(interior, _LEVELS) / REFINE,
                5 * np.sqrt(interior[:-1].reshape(-1, 4).sum(axis=1) / max(share, 1e-12)),
                [np.log(share + 1e-4) / 2],
            ]
        )


@njit(cache=True, nogil=True)
def _logit_positions(values: Array, bins: int) -> Array:
    positions = np.zeros(len(values))
    for cell, value in enumerate(values):
        if value == 1:
            positions[cell] = bins - 1
        elif 0 < value < 1:
            squeezed = np.arcsinh(np.log(value / (1 - value)) / 4)
            positions[cell] = min(max(6 + 3.5 * squeezed, 1), bins - 2)
    return positions
