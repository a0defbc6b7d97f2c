"""Running totals by period and region, from which a series is read."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..filling.recipes.angles import period_of, wrapped
from ..filling.scores import interval
from ..filling.summaries import Tally
from ..grid.field import Array
from ..io.cf.times import stamps_of
from ..io.sources.source import Source
from .periods import Periods

_LEAST_RANKED = 40  # simulations; fewer show no 95% interval


def on_circle(values: Array, turn: float | None) -> Array:
    """Angles as unit vectors, whose sum points to their circular mean. Other values stay as they are."""
    return values if turn is None else np.exp(2j * np.pi / turn * values)


def _ends(departures: Array) -> Array:
    if len(departures) >= _LEAST_RANKED:
        return interval(departures)
    tally = Tally()
    tally.add(departures)
    return np.array([-tally.reach, tally.reach])


class RegionMeans:
    """Parts of frames are added in any order. A period's simulations are dropped once it is complete.

    Only the regions that are `wanted` are reported. `image` is any part of the field.
    """

    def __init__(
        self, source: Source, image: xr.DataArray, names: list[Any], wanted: Array, every: str | None
    ) -> None:
        self.names, self.wanted = names, wanted
        self.turn = turn = period_of(image.attrs | {"name": image.name})
        label = image.attrs.get("long_name") or image.name or "The field"
        self.attrs = {"name": image.name, "long_name": str(label), "units": str(image.attrs.get("units", ""))}
        self.periods = Periods.of(source, every)
        self.cells_to_come = np.bincount(self.periods.place) * source.shape[1] * source.shape[2]
        shape = len(self.periods.times), len(names)
        # With the gaps filled, and of the observed cells alone.
        self.sums, self.areas = np.zeros((2, *shape), complex if turn else float), np.zeros((2, *shape))
        self.departures: dict[int, Array] = {}  # of each simulation's sum from the filled one
        self.ends = np.zeros((2, *shape))

    def add(
        self, frame: int, weights: sparse.csr_array, values: Array, filled: Array, departures: Array
    ) -> None:
        """`weights` are (region, cell). `departures` (simulation, region) are from the filled sums."""
        period, length = self.periods.place[frame], self.periods.weight[frame]
        both = np.array([filled.ravel(), values.ravel()]).T
        self.sums[:, period] += length * (weights @ np.nan_to_num(on_circle(both, self.turn))).T
        self.areas[:, period] += length * (weights @ ~np.isnan(both)).T
        self.departures[period] = self.departures.get(period, 0) + length * departures
        self.cells_to_come[period] -= values.size
        if not self.cells_to_come[period]:
            total, areas = self.sums[0, period], self.areas[0, period]
            errors = self._mean(total + self.departures.pop(period), areas) - self._mean(total, areas)
            self.ends[:, period] = _ends(wrapped(errors, -self.turn / 2, self.turn) if self.turn else errors)

    def _mean(self, sums: Array, areas: Array) -> Array:
        if self.turn:
            return np.where(areas > 0, np.angle(sums) / (2 * np.pi) % 1 * self.turn, np.nan)
        return sums / np.where(areas > 0, areas, np.nan)

    def table(self) -> pd.DataFrame:
        times, areas = self.periods.times, self.areas * self.periods.spanned[:, None]
        mean, observed = self._mean(self.sums, areas)[..., self.wanted]
        below, above = self.ends[..., self.wanted]
        names = [name for name, wanted in zip(self.names, self.wanted, strict=True) if wanted]
        table = pd.DataFrame(
            {
                "time": np.repeat(times, len(names)),
                "region": names * len(times),
                "mean": mean.ravel(),
                "low": (mean + np.minimum(below, 0)).ravel(),
                "high": (mean + np.maximum(above, 0)).ravel(),
                "observed": observed.ravel(),
            }
        )
        table.attrs |= self.attrs
        return table


def with_stamps(series: pd.DataFrame) -> pd.DataFrame:
    """Its times as text for a file, whatever their calendar."""
    stamps = stamps_of(series["time"].to_numpy())
    daily = all(stamp.endswith("T00:00:00") for stamp in stamps)
    return series.assign(time=[stamp.partition("T")[0] for stamp in stamps] if daily else stamps)
