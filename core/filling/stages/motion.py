"""Neighbouring frames, moved into place by optical flow."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import ndimage

from ...grid.field import Array
from ...grid.smoothing import local_mean
from ..adaptive.frames import LatentFrames

LEAST_FRAMES, LEAST_SIDE = 3, 16
_SIDE = 64  # frames are coarsened to about this for the flow, which is smooth
_PAIRS = 3  # that are tried before all of them are
_WORTHWHILE = 0.8  # of the squared change between frames that may be left after moving them
_FADING = 0.35  # of the trust in a value, for each frame that it is carried across


def _moved(image: Array, flow: Array) -> Array:
    return ndimage.map_coordinates(image, np.indices(image.shape, np.float32) + flow, order=1, mode="nearest")


def _smooth_fill(values: Array) -> Array:
    return np.nan_to_num(np.where(np.isnan(values), local_mean(values, 0, 0.03), values)).astype(np.float32)


def _coarse(values: Array, factor: int) -> Array:
    return ndimage.uniform_filter(values.astype(np.float32), (1, factor, factor))[
        :, factor // 2 :: factor, factor // 2 :: factor
    ]


def _pair_flow(first: Array, second: Array, first_seen: Array, second_seen: Array) -> tuple[Array, Array]:
    """From each cell of `first` to its place in `second`, and how much each cell shows of it."""
    from skimage.registration import optical_flow_ilk

    flow = optical_flow_ilk(first, second, radius=7, num_warp=3)
    return flow, first_seen * _moved(second_seen, flow) * np.square(np.gradient(first)).sum(axis=0)


def _flows(values: Array, times: Array, pairs: Array) -> Array:
    """(pair, 2, y, x): from each frame to the next.

    Where clouds or calm hide it, it follows its neighbours.
    """
    factor, used = max(round(max(values.shape[1:]) / _SIDE), 1), np.union1d(pairs, pairs + 1)
    factor = min(factor, max(min(values.shape[1:]) // LEAST_SIDE, 1))
    images, seen = (
        dict(zip(used, _coarse(part, factor), strict=True))
        for part in (_smooth_fill(values[used]), ~np.isnan(values[used]))
    )
    flows, trust = map(
        np.array,
        zip(*(_pair_flow(images[k], images[k + 1], seen[k], seen[k + 1]) for k in pairs), strict=True),
    )
    steps = np.diff(times)[pairs, None, None, None]
    trust = np.minimum(trust, np.quantile(trust, 0.95))[:, None] + 1e-20
    sums = np.concatenate([trust * flows / steps, trust], axis=1)
    sums = ndimage.gaussian_filter(sums, (1.5, 0, 5, 5)) + 0.05 * sums.mean(axis=(0, 2, 3), keepdims=True)
    flows = (factor * steps * sums[:, :2] / sums[:, 2:]).astype(np.float32)
    for axis in (2, 3):
        places = np.clip((np.arange(values.shape[axis - 1]) - factor // 2) / factor, 0, flows.shape[axis] - 1)
        spread = np.maximum(1 - np.abs(places[:, None] - np.arange(flows.shape[axis])), 0).astype(np.float32)
        flows = np.moveaxis(np.tensordot(flows, spread, (axis, 1)), -1, axis)
    return flows


def can_move(frames: LatentFrames) -> bool:
    return frames.with_values >= LEAST_FRAMES and min(frames.values.shape[1:]) >= LEAST_SIDE


def drifts(frames: LatentFrames) -> bool:
    """Whether moving a frame brings it much closer to the next. A first guess at the motion costs little."""
    values, seen = frames.continued, frames.observed
    shared = (seen[1:] & seen[:-1]).sum(axis=(1, 2))
    pairs = np.sort(np.argsort(-shared)[:_PAIRS])
    if shared[pairs].min() < 0.1 * frames.space.inside.sum():
        return False
    left = np.zeros(2)
    for k, flow in zip(pairs, _flows(values, frames.space.times, pairs), strict=True):
        changes = np.array([_moved(values[k + 1], flow), values[k + 1]]) - values[k]
        changes[:, np.isnan(changes).any(axis=0)] = np.nan
        left += np.nansum(np.square(changes - local_mean(changes, 3)), axis=(1, 2))
    return bool(left[0] < _WORTHWHILE * left[1])


def _carried(values: Array, flows: Array) -> tuple[Array, Array]:
    """For each frame: what those before it foretell, and the trust in that.

    `flows` lead to the one before.
    """
    foretold, trust = np.zeros((2, *values.shape), np.float32)
    image, known = _smooth_fill(values[0]), (~np.isnan(values[0])).astype(np.float32)
    for at, flow in enumerate(flows, 1):
        foretold[at] = _moved(image, flow)
        trust[at] = _moved(ndimage.gaussian_filter(known, 1.5) ** 2, flow)
        seen = ~np.isnan(values[at])
        own = _smooth_fill(values[at]) if seen.any() else foretold[at]
        blend = trust[at] / (trust[at] + 0.05)
        corrected = foretold[at] + _smooth_fill(values[at] - foretold[at])
        image = np.where(seen, own, blend * corrected + (1 - blend) * own)
        known = np.where(seen, 1, np.sqrt(_FADING * trust[at])).astype(np.float32)
    return foretold, trust


@dataclass(frozen=True)
class Motion:
    """Its layers are what the frames on either side foretell: the detail, and the broad part."""

    name: ClassVar[str] = "motion"
    start: ClassVar[tuple[float, ...]] = (0.5, 0.7)

    def layers(self, frames: LatentFrames) -> Array:
        values = frames.continued
        flows = _flows(values, frames.space.times, np.arange(len(values) - 1))
        before, past = _carried(values, -flows)
        after, future = (part[::-1] for part in _carried(values[::-1], flows[::-1]))
        past[1:] += 1e-3
        future[:-1] += 1e-3
        foretold = (past * before + future * after) / (past + future)
        broad = ndimage.gaussian_filter(foretold, (0, 1.5, 1.5))
        return np.stack([foretold - broad, broad], -1)
