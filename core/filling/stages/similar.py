"""Other frames as guides: each frame is regressed on those most like it, wherever in time they lie."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...grid.field import Array
from ...grid.smoothing import local_mean
from ..adaptive.frames import LatentFrames

LEAST_FRAMES = 8
_GUIDES = 16
_LEVEL = 2  # a frame's own surroundings tell the rest, so only what lies within 2**_LEVEL cells is matched
_RIDGE = 40.0  # cells' worth of evidence that a guide has no weight
_MOST_CELLS = 6000  # of a frame, in its regression


def _most_alike(departures: Array, seen: Array) -> Array:
    """(frame, guide): by how much of each frame's departures another's would explain."""
    shared, sizes = departures @ departures.T, seen.astype(np.float32) @ np.square(departures).T
    gains = np.square(np.maximum(shared, 0)) / (sizes + sizes.mean() * 1e-3 + 1e-20)
    np.fill_diagonal(gains, -1)
    return np.argsort(-gains, axis=1)[:, : min(_GUIDES, len(gains) - 1)]


@dataclass(frozen=True, eq=False)
class Similar:
    """Its layers are what the guides add to the mean of the other frames: in detail, and more broadly.

    `fixed` covariates (covariate, y, x) join the guides, and so get a weight of their own in each frame.
    """

    fixed: Array
    name: ClassVar[str] = "similar frames"
    start: ClassVar[tuple[float, ...]] = (0.7, 0.3)

    def layers(self, frames: LatentFrames) -> Array:
        used = np.flatnonzero(frames.observed.any(axis=(1, 2)))
        values = frames.continued[used].astype(np.float32)
        seen = frames.observed[used]
        inside = frames.space.inside
        broad = local_mean(values, _LEVEL, 0.01)
        detail = np.where(seen, values - broad, 0)
        total, count = detail.sum(axis=0), seen.sum(axis=0, dtype=np.float32)
        # A guide's departure from the mean fades into its gaps, so that it shows no edge of a cloud.
        departures = np.where(seen, detail - total / (count + 0.5), np.nan)
        faded = local_mean(departures, 0, 0.03)[:, inside]
        fixed_broad = local_mean(self.fixed, _LEVEL, 0.01)
        fixed, wide = (self.fixed - fixed_broad)[:, inside], (broad - broad.mean(axis=0))[:, inside]
        wide = np.vstack([wide - wide.mean(axis=1, keepdims=True), fixed_broad[:, inside]])
        seen, detail, total, count = seen[:, inside], detail[:, inside], total[inside], count[inside]
        layers = np.zeros((len(frames.values), 2, seen.shape[1]), np.float32)
        for at, guides in enumerate(_most_alike(np.nan_to_num(departures[:, inside]), seen)):
            # The frame's own values must stay out of its guides, or they would seem to predict it.
            mean = (total - detail[at]) / (count - seen[at] + 0.5)
            design = np.vstack([np.where(seen[guides], detail[guides] - mean, faded[guides]), fixed, mean])
            cells = np.flatnonzero(seen[at])
            cells = cells[:: 1 + len(cells) // _MOST_CELLS]
            known = design[:, cells].astype(float)
            ridge = _RIDGE * np.square(design).mean(axis=1) + 1e-12
            weights = np.linalg.solve(known @ known.T + np.diag(ridge), known @ (detail[at] - mean)[cells])
            weights = weights.astype(np.float32)
            layers[used[at]] = weights @ design, weights[:-1] @ wide[[*guides, *range(len(used), len(wide))]]
        found = np.zeros((*frames.values.shape, 2), np.float32)
        found[:, inside] = layers.swapaxes(1, 2)
        return found
