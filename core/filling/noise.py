"""The random numbers of a filling."""

import zlib
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtri

from ..grid.field import Array
from ..io.sources.source import Cube

_LEAST_TELLING = 100  # rises between values, below which two variables might rise and fall alike
_QUANTILES = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def signature(cube: Cube) -> int:
    """Sets one variable's random numbers apart from another's, even if they have one name or none.

    It reads only where the values rise and fall, so a change of units keeps a result.
    """
    values = cube.to_numpy()
    seen = values[~np.isnan(values)]
    rises = seen[1:] > seen[:-1]
    name = str(cube.name) * int(rises.sum() < _LEAST_TELLING)
    return zlib.crc32(np.packbits(rises).tobytes() + name.encode(errors="replace"))


class JointNoise(NamedTuple):
    """Standard normal numbers that depend only on their purpose, cell and draw: a weighted sum over `keys`.

    Variables that share the keys have correlated errors, though each is drawn alone, and has its own gaps.
    """

    keys: Array
    weights: Array

    @classmethod
    def of(cls, rng: np.random.Generator, weights: tuple[float, ...] = (1.0,)) -> "JointNoise":
        return cls(rng.integers(2**64, size=len(weights), dtype=np.uint64), np.array(weights, np.float32))

    def at(self, purpose: int, cells: Array, draws: range, sizes: Array) -> Array:
        """(cell, draw), times each cell's size."""
        places = (cells.astype(np.uint64) * np.uint64(8) + np.uint64(purpose)) << np.uint64(20)
        return _normals(
            *self, places + np.uint64(draws.start), len(draws), sizes.astype(np.float32), _QUANTILES
        )


@njit(cache=True, nogil=True, fastmath=True)
def _normals(keys: Array, weights: Array, places: Array, count: int, sizes: Array, quantiles: Array) -> Array:
    """By SplitMix64 (Steele, Lea and Flood, 2014), whose stream can be read at any place."""
    found = np.zeros((len(places), count), np.float32)
    for n in range(len(places)):
        for k in range(len(keys)):
            size = sizes[n] * weights[k]
            for draw in range(count):
                z = keys[k] + (places[n] + np.uint64(draw)) * np.uint64(0x9E3779B97F4A7C15)
                z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
                z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
                found[n, draw] += size * quantiles[z >> np.uint64(48)]
    return found
