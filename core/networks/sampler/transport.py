"""Predicts a layer from those before it, or from those after it, by filters that depend on the parameters.

The sampler then has only to weigh these two predictions, wherever a wind may have carried the pattern.
"""

from typing import Any

import numpy as np
from numba import njit

from ...base.store import Arrays
from ...grid.field import Array
from ..arrays import perceptrons
from ..encoding.relations import APART, REACH

SIDE = 2 * REACH + 1
TAPS = SIDE**2 + APART - 1  # a patch of the adjacent layer, and the same cell of the further ones
OUTPUTS = TAPS + 2 * SIDE


def waves(context: Array) -> Array:
    """The network's input. A filter that shifts by a parameter is a wavy function of it."""
    angles = np.multiply.outer(context, np.pi / 2 * np.array([1, 2, 4, 6])).reshape(*context.shape[:-1], -1)
    return np.concatenate([context, np.sin(angles) / 2, np.cos(angles) / 2], -1).astype(np.float32)


def as_taps(outputs: Any) -> Any:
    """An array or a tensor. A shift is a product of two short filters, which are far easier to learn."""
    down, across, taps = outputs[..., :SIDE], outputs[..., SIDE : 2 * SIDE], 0.3 * outputs[..., 2 * SIDE :]
    taps[..., : SIDE**2] += ((down[..., None] + 0.1) * (across[..., None, :] + 0.1)).reshape(
        *taps.shape[:-1], -1
    )
    return taps


def filters(weights: Arrays, context: Array) -> Array:
    """(direction, field, tap) for contexts (field, ·): from the earlier layers, and from the later."""
    return as_taps(perceptrons(weights, "transport", waves(context)[None]).reshape(-1, 2, OUTPUTS)).swapaxes(
        0, 1
    )


def predicted(others: Array, taps: Array) -> Array:
    """(field, y, x) from `others` (field, layer, y, x), the nearest layer first."""
    further = others[:, 1:APART]
    found = _correlated(others[:, 0], taps[:, : SIDE**2], "edge")
    return found + (taps[:, SIDE**2 : SIDE**2 + further.shape[1], None, None] * further).sum(axis=1)


def coverage(seen: Array, taps: Array) -> Array:
    """(field, y, x): how much of what the filter leans on is `seen` (y, x), or (field, y, x)."""
    shares = np.square(taps[:, : SIDE**2])
    shares /= shares.sum(axis=1, keepdims=True) + 1e-12
    return _correlated(np.broadcast_to(seen, (len(taps), *seen.shape[-2:])), shares, "constant")


def padded(fields: Array, mode: str) -> Array:
    margins = [(0, 0)] * (fields.ndim - 2) + [(REACH, REACH)] * 2
    return np.pad(fields.astype(np.float32), margins, mode)  # type: ignore[call-overload]


def _correlated(fields: Array, taps: Array, mode: str) -> Array:
    taps = np.array(np.broadcast_to(taps, (len(fields), SIDE**2)), np.float32, order="C")
    return _slide(np.ascontiguousarray(padded(fields, mode)), taps)[:, : fields.shape[1], : fields.shape[2]]


@njit(cache=True, nogil=True, fastmath=True)
def _slide(fields: Array, taps: Array) -> Array:
    """Each field is read as one line, which suits SIMD. The places that wrap are the caller's to drop."""
    width, found = fields.shape[2], np.zeros_like(fields)
    for k in range(len(fields)):
        line, total = fields[k].ravel(), found[k].ravel()
        for tap in range(SIDE**2):
            weight, moved = taps[k, tap], line[tap // SIDE * width + tap % SIDE :]
            for cell in range(len(line) - (SIDE - 1) * (width + 1)):
                total[cell] += weight * moved[cell]
    return found
