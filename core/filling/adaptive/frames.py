"""The data on the latent scale, in standard units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...gaussian.kriging import Space
from ...grid.field import Array

_SATURATION = 3.0  # cells beyond an edge after which a censored field is taken to level off


@dataclass(frozen=True, eq=False)
class Frames:
    """`values` is (frame, y, x): NaN where unknown, and equal to a limit where censored."""

    values: Array
    space: Space
    wanted: Array  # for each frame, whether its gaps are to be filled
    limits: tuple[float, float] = (-np.inf, np.inf)
    aspect: float = 1.0
    reach: Array | None = None  # (y, x): how far in time a guide in the second frame was carried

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

    def hide(self, cells: Array) -> "Frames":
        return replace(self, values=np.where(cells, np.nan, self.values))

    @cached_property
    def continued(self) -> Array:
        """With a guess for the censored values: the field carries on past the limit, and levels off."""
        if not self.censored.any():
            return self.values
        result = self.values.copy()
        for limit, sign in zip(self.limits, (-1, 1), strict=True):
            if not (at := self.values == limit).any():
                continue
            slope = _edge_step(self.values, at)
            for frame in np.flatnonzero(at.any(axis=(1, 2))):
                others = self.observed[frame] & ~at[frame]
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
    return float(np.abs(steps).mean()) if steps.size else 0.5
