"""The lasting pattern of a stack: what its frames have in common."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...grid.field import Array
from ...grid.smoothing import local_mean
from ..adaptive.frames import PATTERN, LatentFrames

LEAST_FRAMES = 5


def lasting_pattern(values: Array) -> Array:
    """(y, x), and NaN where no frame has a value.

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
    return np.where(seen.any(axis=0), pattern, np.nan)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Its broad part and its detail each have a weight.

    A filler brings a `stored` one, from earlier dates.
    """

    stored: Array | None = None
    name: ClassVar[str] = PATTERN
    start: ClassVar[tuple[float, ...]] = (0.9, 0.7)

    def layers(self, frames: LatentFrames) -> Array:
        if frames.with_values >= LEAST_FRAMES - 1:
            earlier = [] if self.stored is None else [self.stored[None]] * (LEAST_FRAMES - 1)
            pattern = lasting_pattern(np.concatenate([frames.continued, *earlier]))
        elif self.stored is not None:
            pattern = self.stored
        else:
            return np.zeros((1, *frames.space.inside.shape, 2), np.float32)
        ever, broad = ~np.isnan(pattern), local_mean(pattern, 1, 0.01)
        pattern = np.where(ever, pattern, local_mean(pattern, 0, 0.03))
        return np.stack([broad - broad[ever].mean(), pattern - broad], -1)[None]


def shows(pattern: Array, frames: LatentFrames) -> bool:
    """Whether taking some of `pattern` away leaves the frames smoother."""
    steps, pattern_steps = (
        [np.diff(field, axis=axis) for axis in (-2, -1)] for field in (frames.continued, pattern)
    )
    return bool(
        sum(np.nansum(own * (0.3 * own - 2 * step)) for step, own in zip(steps, pattern_steps, strict=True))
        < 0
    )
