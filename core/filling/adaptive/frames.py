"""The data on the latent scale, in standard units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import ndimage

from ...gaussian.kriging import Space
from ...grid.field import Array
from ...grid.geometry import cell_aspect, wraps
from ...io.cf.times import elapsed
from ...io.sources.source import Cube
from ...models.links import Scale
from ..synthetic_gaps import are_sites

PATTERN = "the lasting pattern"  # the one stage that is no guide, and is never left out

_LEAST_FREE = 10
_LEAST_SHARE = 0.5  # of a piece that must be observed for its mean to stand alone
_SATURATION = 3.0  # cells beyond an edge after which a censored field is taken to level off


class Stage(Protocol):
    """Explains a part of the data. See `filling/stages`."""

    @property
    def name(self) -> str:
        """As a sentence would have it."""

    @property
    def start(self) -> tuple[float, ...]:
        """A first guess of each layer's weight."""

    def layers(self, frames: "LatentFrames") -> Array:
        """(frame or 1, y, x, layer), in standard units, and finite all over the domain."""


@dataclass(frozen=True)
class Units:
    """What standard units stand for."""

    shift: float
    spread: float
    step: float = 1.0  # days, or the file's own unit of time
    censored: bool = True  # whether values at a limit stand for others beyond it

    def latent(self, standard: Array) -> Array:
        return self.shift + self.spread * np.asarray(standard, float)

    @classmethod
    def pooled(cls, parts: list["Units"]) -> "Units":
        shift, spread, step = np.mean(
            [(part.shift, part.spread, part.step) for part in parts], axis=0
        ).tolist()
        return cls(shift, spread, step, any(part.censored for part in parts))


@dataclass(frozen=True, eq=False)
class LatentFrames:
    """`values` is (frame, y, x): NaN where unknown, and equal to a limit where censored."""

    values: Array
    space: Space
    wanted: Array  # for each frame, whether its gaps are to be filled
    limits: tuple[float, float] = (-np.inf, np.inf)
    aspect: float = 1.0
    stages: tuple[Stage, ...] = ()
    sites: bool = False  # whether the observed cells are scattered stations

    @cached_property
    def background(self) -> Array:
        """(frame or 1, y, x, layer): fields whose weighted sum is taken out before kriging."""
        parts = [
            np.zeros((1, *self.space.inside.shape, 0), np.float32),
            *(stage.layers(self) for stage in self.stages),
        ]
        frames = max(map(len, parts))
        return np.concatenate([np.broadcast_to(part, (frames, *part.shape[1:])) for part in parts], -1)

    @property
    def with_values(self) -> int:
        return int(self.observed.any(axis=(1, 2)).sum())

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def gaps(self) -> Array:
        return ~self.observed & self.space.inside

    @cached_property
    def exact(self) -> Array:
        return (self.values > self.limits[0]) & (self.values < self.limits[1])

    @cached_property
    def censored(self) -> Array:
        return self.observed & ~self.exact

    def hide(self, cells: Array) -> "LatentFrames":
        return replace(self, values=np.where(cells, np.nan, self.values))

    @cached_property
    def continued(self) -> Array:
        return _continued(self.values, self.limits)


def _continued(values: Array, limits: tuple[float, float]) -> Array:
    """With a guess for the censored values: the field carries on past the limit, and levels off."""
    result = values
    for limit, sign in zip(limits, (-1, 1), strict=True):
        if not np.isfinite(limit) or not (at := values == limit).any():
            continue
        slope, result = _edge_step(values, at), result.copy()
        for frame in np.flatnonzero(at.any(axis=(1, 2))):
            others = ~np.isnan(values[frame]) & ~at[frame]
            distance = ndimage.distance_transform_edt(~others)[at[frame]] if others.any() else np.inf
            depth = -_SATURATION * np.expm1(-(distance - 0.5) / _SATURATION)
            result[frame][at[frame]] += sign * slope * depth
    return result


def _edge_step(values: Array, at: Array) -> float:
    """The typical change from one cell to the next beside the censored cells."""
    found = []
    for axis in (1, 2):
        line, edge = np.moveaxis(values, axis, 0), np.moveaxis(at, axis, 0)
        beside = (edge[:-3] | edge[3:]) & ~edge[1:-2] & ~edge[2:-1]
        found.append(line[1:-2][beside] - line[2:-1][beside])
    steps = np.concatenate(found)
    steps = steps[~np.isnan(steps)]
    # Of specks too small to show a slope, the height stands in for it.
    return float(np.abs(steps).mean()) if len(steps) >= _LEAST_FREE else _height(values, at)


def _height(values: Array, at: Array) -> float:
    heights = np.abs(values[~np.isnan(values) & ~at] - values[at][0])
    return float(heights.mean()) if heights.size else 0.5


def frames_of(
    cube: Cube, wanted: Array, scale: Scale, units: Units | None = None, earlier: Array | None = None
) -> tuple[LatentFrames, Units]:
    """With a filler's `units`, only the mean is the cube's own.

    It counts the latent values drawn `earlier`.
    """
    values, limits = cube.to_numpy(), scale.limits
    values = scale.link.forward(values) if not np.isnan(values).all() else values
    # Only values between the limits show how the field runs into them.
    free = np.count_nonzero((values > limits[0]) & (values < limits[1]))
    censored = units.censored if units else free >= _LEAST_FREE
    limits = limits if censored else (-np.inf, np.inf)
    values, times = np.clip(values, *limits), elapsed(cube)
    # Where most cells are censored, the latent field lies well beyond the limit, and must not revert to it.
    latent = _continued(values, limits)
    seen = latent[~np.isnan(latent)]
    if earlier is not None and len(seen) < _LEAST_SHARE * values.size:
        seen = np.append(seen, np.repeat(earlier, 1 + len(seen) // len(earlier)))
    if units is None:
        size = float(np.abs(seen).max()) or 1.0
        step = float(np.median(np.diff(np.sort(times)))) if len(times) > 1 else 1.0
        units = Units(0, size * float(np.std(seen / size)) or size, step, bool(censored))
    units = replace(units, shift=float(seen.mean())) if len(seen) else units
    low, high = ((limit - units.shift) / units.spread for limit in limits)
    values -= units.shift
    values /= units.spread
    space = Space(cube["inside"].to_numpy(), times / units.step, wraps(cube))
    aspect = float(np.clip(cell_aspect(cube), 0.05, 20))
    return LatentFrames(values, space, wanted, (low, high), aspect, sites=are_sites(cube)), units
