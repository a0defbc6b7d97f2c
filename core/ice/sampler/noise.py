"""Random numbers that last from day to day, for as long as a gap does.

A number depends only on the seed, the cell, the simulation and the day on which it was last renewed. So the
draws of two days are joint, whichever piece, run or worker makes them.
"""

import numpy as np
from numba import njit

from ...grid.field import Array
from ...networks.sampler.law import Noise
from .evidence import NEVER

# The chance that a number lasts another day deep in a long gap, by the level of its cell in the order of
# drawing. Wide features outlive fine ones. Set so that gaps of a week change as fast as real ice does.
LASTING = np.array([0.93, 0.97, 0.98, 0.99, 0.99])
# Thaw, frost and storms change the ice of a whole sea together, which no cell's neighbours show. So the cells
# of a gap share one random offset. Its weight is set so that intervals of area hold: `DAILY_WEATHER` for any
# gap, and `WEATHER` more for each root of a day bridged. In the south they hold without the first.
DAILY_WEATHER = {"north": 0.075, "south": 0.0}
WEATHER, _LONGEST = 0.11, 2.5


@njit(cache=True, nogil=True)
def _mix(state: np.uint64, value: int) -> np.uint64:
    """SplitMix64."""
    x = state + np.uint64(value + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@njit(cache=True, nogil=True)
def _uniform(state: np.uint64) -> np.float32:
    return (np.float32(np.int32(state >> np.uint64(41))) + np.float32(0.5)) * np.float32(2.0**-23)


@njit(cache=True, nogil=True, error_model="numpy")
def _uniforms(key: int, day: int, cells: Array, lasting: Array, lags: Array, draws: Array) -> Array:
    found, chances = np.empty((3, len(cells), len(draws)), np.float32), np.empty(int(lags.max()) + 1)
    for k in range(len(cells)):
        of_cell, since, until = _mix(np.uint64(key), cells[k]), int(lags[0, k]), lags[1, k]
        for back in range(since):
            # A Brownian bridge's correlation with the day before, which is 0 just after an observation.
            a, b = since - back, until + back
            chances[back] = lasting[k] * np.sqrt((a - 1) * b / (a * (b + 1)))
        for j in range(len(draws)):
            own, back = _mix(of_cell, draws[j]), 0
            while _uniform(_mix(own, day - back)) < chances[back]:
                back += 1
            for part in range(3):
                found[part, k, j] = _uniform(_mix(_mix(own, day - back), part))
    return found


def levels(rows: Array, columns: Array) -> Array:
    """In the order of drawing, up to 4. A cell lies on a lattice whose stride is 2**level."""
    bits = rows | columns | 16
    return np.log2(bits & -bits).astype(int)


def _numbers(key: int, day: int, cells: Array, lasting: Array, lags: Array, draws: Array) -> Noise:
    uniform, radius, angle = _uniforms(key, day, cells, lasting, lags, draws)
    return Noise(uniform.T, (np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)).T)


def lasting_noise(key: int, day: int, gaps: Array, lags: Array, draws: Array, hemisphere: str) -> Noise:
    """For the simulations numbered `draws`. `lags` (2, gap) are the days since and until an observation."""
    lags = np.maximum(lags, 1.0, dtype=float)
    own = _numbers(key, day, np.flatnonzero(gaps), LASTING[levels(*np.nonzero(gaps))], lags, draws)
    bridged = np.where(lags.min(axis=0) < NEVER, lags.prod(axis=0) / lags.sum(axis=0), 0)
    share = DAILY_WEATHER[hemisphere] + WEATHER * np.sqrt((bridged - 0.5).clip(0, _LONGEST), dtype=np.float32)
    if not share.any():
        return own
    # Cells that have been hidden equally long have had the same weather.
    spells, spell = np.unique(lags[0] + 1j * lags[1], return_inverse=True)
    nowhere, ends = np.full(len(spells), gaps.size), np.array([spells.real, spells.imag])
    weather = _numbers(key, day, nowhere, np.ones(len(spells)), ends, draws).normal[:, spell]
    return own._replace(normal=np.sqrt(1 - share**2) * own.normal + share * weather)
