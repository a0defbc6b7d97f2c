"""A covariate as a stage. Its weight is fitted at the scale of the gaps, not over the whole image."""

from dataclasses import dataclass

import numpy as np

from ...grid.field import Array
from ...grid.smoothing import local_mean
from ..adaptive.frames import Frames


@dataclass(frozen=True, eq=False)
class Covariate:
    """`maps` are (frame or 1, y, x, layer), without gaps, and vary by about 1."""

    name: str
    maps: Array

    @classmethod
    def of_values(cls, name: str, values: Array, spread: float) -> "Covariate":
        """Its detail and its broad part each have a weight: a field often follows only one of them."""
        known = ~np.isnan(values)
        values = ((values - values[known].mean()) / spread).astype(np.float32)
        values[~known.any(axis=(1, 2))] = np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
        values = np.where(np.isnan(values), local_mean(values, 0, 0.03), values)
        broad = local_mean(values, 1, 0.01)
        return cls(name, np.stack([broad, values - broad], -1))

    @classmethod
    def of_classes(cls, name: str, values: Array, classes: list[float]) -> "Covariate":
        indicators = np.where(np.isnan(values)[..., None], np.nan, values[..., None] == classes).astype(
            np.float32
        )
        indicators = np.moveaxis(indicators, -1, 0)
        indicators = np.nan_to_num(
            np.where(np.isnan(indicators), local_mean(indicators, 0, 0.03), indicators)
        )
        return cls(name, np.moveaxis(indicators - indicators.mean(axis=(1, 2, 3), keepdims=True), 0, -1))

    @property
    def start(self) -> tuple[float, ...]:
        return (0.0,) * self.maps.shape[-1]

    def layers(self, frames: Frames) -> Array:
        return self.maps
