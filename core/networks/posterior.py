"""A density for the parameters around a network's estimate: a mixture of three Gaussians, on its outputs."""

import numpy as np
from scipy.special import softmax

from ..base.store import Arrays
from ..grid.field import Array
from .arrays import perceptrons

COMPONENTS = 3


def evidence(white: Array, outputs: Array) -> Array:
    """What the density reads, (batch, ·): the estimate, the members' disagreement, and the features."""
    return np.concatenate([outputs.mean(0), np.log(outputs.std(0) + 1e-4), white[0].clip(-6, 6)], -1)


def with_size(white: Array, relations: Array) -> Array:
    """The features, led by the grid's size if the network trained on several. Widths follow it closely."""
    return np.concatenate(
        [np.broadcast_to(relations[:, :1], (len(white), *relations[:, :1].shape)), white], -1
    )


def layout(d: int) -> list[int]:
    """Where a component's numbers divide: its weight, offset, log diagonal and upper triangle end here."""
    return list(np.cumsum([1, d, d, d * (d - 1) // 2]))


class Posterior:
    """In each component, U (θ − estimate) / scale − offset is standard normal, with U upper triangular."""

    def __init__(self, weights: Arrays) -> None:
        self.weights, self.d = weights, len(weights["scale"])
        self.upper = np.triu_indices(self.d, 1)

    def _mixture(self, white: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Each component's log weight, offset and inverse of U: (data set, component, ...)."""
        weights, d = self.weights, self.d
        inputs = (evidence(white, outputs) - weights["shift"]) * weights["gain"]
        numbers = perceptrons(weights, "layers", inputs[None]).reshape(len(inputs), COMPONENTS, -1)
        logits, offsets, diagonal, triangle = np.split(numbers.astype(float), layout(d)[:-1], axis=2)
        diagonal = np.exp(diagonal.clip(-8, 8))
        factors = diagonal[..., None] * np.eye(d)
        factors[..., self.upper[0], self.upper[1]] = triangle * diagonal[..., self.upper[1]]
        return logits[..., 0], offsets, np.linalg.inv(factors)

    def draw(self, white: Array, outputs: Array, n: int, rng: np.random.Generator) -> Array:
        """(data set, n, output), from features (·, data set, feature) and outputs (member, data set, ·)."""
        logits, offsets, roots = self._mixture(white, outputs)
        sets = len(logits)
        chosen = (
            np.arange(sets)[:, None],
            (logits[:, None] + rng.gumbel(size=(sets, n, COMPONENTS))).argmax(2),
        )
        noise = offsets[chosen] + rng.standard_normal((sets, n, self.d))
        return outputs.mean(0)[:, None] + self.weights["scale"] * (roots[chosen] @ noise[..., None])[..., 0]

    def shift(self, white: Array, outputs: Array, tilt: Array) -> Array:
        """How far the mean moves, to first order, if the prior is multiplied by exp(tilt · output)."""
        (logits,), (offsets,), (roots,) = self._mixture(white, outputs)
        shares, roots = softmax(logits), self.weights["scale"][:, None] * roots
        means = (roots @ offsets[..., None])[..., 0]
        means -= shares @ means
        covariances = roots @ roots.swapaxes(1, 2) + means[:, :, None] * means[:, None]
        return shares @ (covariances @ tilt)
