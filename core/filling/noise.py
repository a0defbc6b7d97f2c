"""The random numbers of a filling."""

import zlib

import numpy as np

from ..io.sources.source import Cube

_LEAST_TELLING = 100  # steps between values, below which two variables might rise and fall alike


def signature(cube: Cube) -> int:
    """Sets one variable's random numbers apart from another's, even if they have one name or none.

    It reads only where the values rise and fall, so a change of units keeps a result.
    """
    values = cube.to_numpy()
    seen = values[~np.isnan(values)]
    rises = seen[1:] > seen[:-1]
    name = str(cube.name) * int(rises.sum() < _LEAST_TELLING)
    return zlib.crc32(np.packbits(rises).tobytes() + name.encode(errors="replace"))
