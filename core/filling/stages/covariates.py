"""A covariate as a stage. Its weight is fitted at the scale of the gaps, not over the whole image."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.seeds import stream
from ...grid.field import Array
from ...grid.masks import gap_mask
from ...grid.smoothing import local_mean
from ..adaptive.frames import LatentFrames

_LEAST_SHARED = 0.05  # of the field's gaps


def _of_values(spread: float, values: Array) -> Array:
    """Its detail and its broad part each have a weight: a field often follows only one of them."""
    known = ~np.isnan(values)
    values = ((values - values[known].mean()) / spread).astype(np.float32)
    values[~known.any(axis=(1, 2))] = np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
    values = np.where(np.isnan(values), local_mean(values, 0, 0.03), values)
    broad = local_mean(values, 1, 0.01)
    return np.stack([broad, values - broad], -1)


def _of_classes(classes: list[float], values: Array) -> Array:
    indicators = np.where(np.isnan(values)[..., None], np.nan, values[..., None] == classes)
    indicators = np.moveaxis(indicators.astype(np.float32), -1, 0)
    indicators = np.nan_to_num(np.where(np.isnan(indicators), local_mean(indicators, 0, 0.03), indicators))
    return np.moveaxis(indicators - indicators.mean(axis=(1, 2, 3), keepdims=True), 0, -1)


@dataclass(frozen=True, eq=False)
class CovariateStage:
    """`values` are (frame or 1, y, x), and `term` is their spread or their classes."""

    name: str
    values: Array
    term: float | list[float]
    observed: Array  # the field's cells, before any fold
    inside: Array

    def _maps_of(self, values: Array) -> Array:
        values = np.zeros_like(values) if np.isnan(values).all() else values
        return (
            _of_classes(self.term, values) if isinstance(self.term, list) else _of_values(self.term, values)
        )

    @cached_property
    def maps(self) -> Array:
        """(frame or 1, y, x, layer), without gaps, and varying by about 1."""
        return self._maps_of(self.values)

    @cached_property
    def _shared(self) -> float:
        """The share of the field's gaps that are its own too, beyond chance: bands share their clouds."""
        gaps, absent = ~self.observed & self.inside, np.isnan(self.values)
        if absent.shape != gaps.shape or not gaps.any() or not self.observed.any():
            return 0.0
        by_chance = absent[self.observed].mean()
        return float((absent[gaps].mean() - by_chance) / max(1 - by_chance, 1e-9))

    @property
    def start(self) -> tuple[float, ...]:
        return (0.0,) * self.maps.shape[-1]

    def layers(self, frames: LatentFrames) -> Array:
        """What the real gaps hide of it, a fold's must hide too."""
        if self._shared < _LEAST_SHARED or not (hidden := self.observed & ~frames.observed).any():
            return self.maps
        anywhere = np.asarray(hidden.any(axis=0))
        hidden &= gap_mask("clouds", self.inside.shape, stream(0, self.name), self._shared, anywhere)
        return self._maps_of(np.where(hidden, np.nan, self.values))
