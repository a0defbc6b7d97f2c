"""Unconditional directional Matérn fields, as sums of waves. Unlike Vecchia's, these need no factorisation.

The frequencies crowd towards zero, so a range longer than the grid costs no padding.
"""

from functools import lru_cache

import numpy as np

from ...gaussian.covariance import Component
from ...grid.field import Array, Shape

_PERIOD = 1.7  # of the fastest waves' pattern, in sides of the grid
_CROWDED = 10  # about this many more frequencies lie on each side of zero
_TURNS = (np.arange(96) + 0.5) * np.pi / 96


@lru_cache(maxsize=8)
def _axis(side: int) -> tuple[Array, Array, Array]:
    """Frequencies from -π to π, the band that each stands for, and their waves (cell, frequency)."""
    even = int(np.ceil(_PERIOD * max(side, 24) / 2))
    index = np.arange(-even - _CROWDED, even + _CROWDED) + 0.5
    # A smooth map from the index keeps the midpoint rule accurate.
    up, down = (index - _CROWDED) / 2.5, (-index - _CROWDED) / 2.5
    frequencies = 2.5 * np.pi / even * (np.logaddexp(0, up) - np.logaddexp(0, down))
    bands = np.pi / even * (1 + (np.tanh(up / 2) + np.tanh(down / 2)) / 2)
    waves = np.exp(1j * np.arange(side)[:, None] * frequencies).astype(np.complex64)
    return frequencies.astype(np.float32), bands.astype(np.float32), waves


def _powers(part: Component, shape: Shape) -> Array:
    """The variance of each wave (frequency down, frequency across), with those that alias onto it."""
    (down, tall, _), (across, wide, _) = map(_axis, shape)
    yy, xy, xx = (part.metric() * [1, -1, 1] * part.rho**4).tolist()  # the metric's inverse
    density, turn = np.zeros((len(down), len(across)), np.float32), 2 * np.pi
    for y in (down[:, None] - turn, down[:, None], down[:, None] + turn):
        for x in (across - turn, across, across + turn):
            density += np.exp(-float(part.nu + 1) * np.log((1 + yy * y * y) + (xy * y + xx * x) * x))
    # What lies beyond those aliases is spread evenly.
    x, y = np.cos(_TURNS), np.sin(_TURNS)
    edge = (xx * x * x + xy * x * y + yy * y * y) * (3 * np.pi / np.maximum(np.abs(x), y)) ** 2
    beyond = np.mean((1 + edge) ** -part.nu * part.rho**2 / (xx * x * x + xy * x * y + yy * y * y))
    density = density * float(part.nu * part.rho**2 / np.pi) + float(beyond / turn**2)
    return float(part.variance) * density * tall[:, None] * wide


def smooth_fields(part: Component, shape: Shape, count: int, rng: np.random.Generator) -> Array:
    """(count, y, x). The real and imaginary parts of a sum are independent fields."""
    amplitudes, fields = np.sqrt(_powers(part, shape)), np.empty((count + count % 2, *shape))
    for first in range(0, count, 2):
        noise = rng.standard_normal((*amplitudes.shape, 2), np.float32).view(np.complex64)[..., 0]
        total = _axis(shape[0])[2] @ (amplitudes * noise) @ _axis(shape[1])[2].T
        fields[first], fields[first + 1] = total.real, total.imag
    return fields[:count]
