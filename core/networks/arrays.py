"""Trained perceptrons in NumPy. They are too small to gain from a device, and torch takes seconds to load."""

import numpy as np

from ..base.store import Arrays
from ..grid.field import Array


def silu(values: Array) -> Array:
    return values * (1 + np.tanh(values / 2)) / 2  # this form cannot overflow


def perceptrons(weights: Arrays, name: str, values: Array) -> Array:
    """What `deepsets.Perceptrons` computes: (member or 1, batch, in) to (member, batch, out)."""
    layer = 0
    while (matrix := weights.get(f"{name}.weights.{layer}")) is not None:
        if layer:
            values = silu(values)
        values, layer = values @ matrix + weights[f"{name}.biases.{layer}"], layer + 1
    return values


def head_outputs(weights: Arrays, features: Array) -> tuple[Array, Array]:
    """The white features and each member's outputs, as `deepsets.Ensemble` gives them."""
    with np.errstate(invalid="ignore", over="ignore"):  # the caller refuses outputs that are not finite
        white = (features.astype(np.float32)[None] - weights["shift"]) @ weights["whitening"]
        outputs = perceptrons(weights, "head", white)
        if (narrow := weights.get("narrow_head.weights.0")) is not None:
            first = perceptrons(weights, "narrow_head", white[..., : narrow.shape[1]])
            outputs = np.concatenate([first, outputs], -1)
    return white, outputs


def novelty(white: Array, outputs: Array) -> Array:
    """(batch, 2): how far the features lie from the training cloud, and how much the members disagree."""
    spread = np.square(outputs - outputs.mean(0), dtype=float).mean((0, 2))
    return np.sqrt(np.stack([np.square(white, dtype=float).mean((0, 2)), spread], -1))
