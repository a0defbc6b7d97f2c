"""The lasting pattern of a stack: what its frames have in common."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.store import Arrays
from ...grid.field import Array
from ...grid.smoothing import local_mean
from ...io.sources.source import Cube
from ..adaptive.frames import Frames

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


def pooled_pattern(samples: list[Frames]) -> Array:
    return lasting_pattern(np.concatenate([frames.continued for frames in samples]))


@dataclass(frozen=True, eq=False)
class Pattern:
    """Its broad part and its detail each have a weight.

    A filler brings a `stored` one, from earlier dates.
    """

    stored: Array | None = None
    name: ClassVar[str] = "a pattern"
    start: ClassVar[tuple[float, ...]] = (0.9, 0.7)

    def layers(self, frames: Frames) -> Array:
        if frames.with_values >= LEAST_FRAMES - 1:
            earlier = [] if self.stored is None else [self.stored[None]]
            pattern = lasting_pattern(np.concatenate([frames.continued, *earlier]))
        elif self.stored is not None:
            pattern = self.stored
        else:
            return np.zeros((1, *frames.space.inside.shape, 2), np.float32)
        ever, broad = ~np.isnan(pattern), local_mean(pattern, 1, 0.01)
        pattern = np.where(ever, pattern, local_mean(pattern, 0, 0.03))
        return np.stack([broad - broad[ever].mean(), pattern - broad], -1)[None]

    def says(self, weights: Array) -> list[str]:
        said = (
            "They share a lasting pattern."
            if self.stored is None
            else "The filler's lasting pattern guides it."
        )
        return [said] * bool(weights.max() > 0.3)

    def arrays(self, cube: Cube) -> Arrays:
        assert self.stored is not None
        return {"pattern": self.stored} | {
            f"pattern/{axis}": cube[axis].to_numpy().astype(float) for axis in "yx"
        }

    @staticmethod
    def recalled(arrays: Arrays, cube: Cube, frames: Frames) -> Array | None:
        """The stored pattern on the cube's cells, if it has them all, and the data show it."""
        if "pattern" not in arrays:
            return None
        places = []
        for axis in "yx":
            stored, own = arrays[f"pattern/{axis}"], cube[axis].to_numpy()
            places.append(np.abs(own[:, None] - stored).argmin(axis=1))
            if np.abs(stored[places[-1]] - own).max() > 0.25 * np.abs(np.diff(stored)).min(initial=np.inf):
                return None
        pattern = arrays["pattern"][np.ix_(*places)]
        # Axes that only count cells are the same for any two places.
        rest, whole = (
            np.append(np.diff(field, axis=1), np.diff(field, axis=2))
            for field in (frames.continued - 0.3 * pattern, frames.continued + 0 * pattern)
        )
        return pattern if np.nansum(rest**2) < np.nansum(whole**2) else None
