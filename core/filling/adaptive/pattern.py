"""The lasting pattern of a stack: what its frames have in common."""

import numpy as np

from ...grid.field import Array
from ...grid.smoothing import local_mean

LEAST_FRAMES = 5
LAYERS = 2


def lasting_pattern(values: Array) -> Array:
    """(y, x, 2): the pattern's broad part and its detail, each to be given a weight of its own.

    A plain mean over time would show the edge of every cloud. So each frame first loses its own smooth
    departure from the pattern, and frames that depart roughly count for less.
    """
    values = values[~np.isnan(values).all(axis=(1, 2))].astype(np.float32)
    seen = ~np.isnan(values)
    counts, pattern = seen.sum(axis=(1, 2), keepdims=True), np.zeros(values.shape[1:], np.float32)
    trust = np.ones((len(values), 1, 1), np.float32)
    for level in (None, None, None, 4, 3, 3, 2, 2):
        departure = values - pattern
        if level is None:
            departure -= np.nansum(departure, axis=(1, 2), keepdims=True) / counts
        else:
            departure -= local_mean(departure, level)
        departure[~seen] = 0
        roughness = np.square(departure).sum(axis=(1, 2), keepdims=True)
        typical = roughness.sum() / counts.sum() + 1e-30
        trust = ((counts + 100) / (roughness / typical + 100 + 0.2 * counts)).astype(np.float32)
        pattern += (trust * departure).sum(axis=0) / np.maximum((trust * seen).sum(axis=0), 1e-30)
    ever = seen.any(axis=0)
    pattern = np.where(ever, pattern, local_mean(np.where(ever, pattern, np.nan), 0, 0.03))
    broad = local_mean(np.where(ever, pattern, np.nan), 1, 0.01)
    return np.stack([broad - broad[ever].mean(), pattern - broad], -1)
