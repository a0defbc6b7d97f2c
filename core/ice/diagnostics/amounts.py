"""How much ice a day has in each region."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ...filling.scores import interval
from ...grid.field import Array
from ..day import is_ice
from .draws import DrawnDay

AMOUNTS = ("area", "extent", "marginal", "polynya", "cells")  # the last is the paper's measure of area
PACK_THRESHOLD = 0.8


def is_pack(values: Array) -> Array:
    """The margin keeps exactly 80% out, at any precision."""
    return values > PACK_THRESHOLD + 1e-6


class RegionAmounts:
    def __init__(self, regions: Mapping[str, Array], areas: Array) -> None:
        # (cell, region), in million km²
        self.weights = sparse.csr_array(
            np.array([(cells * areas).ravel() / 1e6 for cells in regions.values()]).T
        )
        self.per_area = np.divide(1e6, areas, out=np.zeros(areas.shape), where=areas > 0).ravel()

    def _of_ice(self, cells: Array, values: Array) -> list[Array]:
        ice, weights = is_ice(values), self.weights[cells].toarray()
        shares = values, ice, ice & ~is_pack(values), values * self.per_area[cells]
        return [share.astype(float) @ weights for share in shares]

    def of(self, day: DrawnDay, cells: Array, in_polynya: Array) -> Array:
        """(region, amount, mean and ends). `in_polynya` is (draw, cell of `cells`), or one row for all."""
        icy, some = np.flatnonzero(day.seen > 0), day.draws.any(axis=0)
        seen, drawn = self._of_ice(icy, day.seen[icy]), self._of_ice(day.gaps[some], day.draws[:, some])
        open_water = in_polynya.astype(float) @ self.weights[cells].toarray()
        *of_ice, count = map(np.add, seen, drawn)
        totals = np.stack(np.broadcast_arrays(*of_ice, open_water, count), -1)
        mean, (low, high) = totals.mean(axis=0), interval(totals)
        # One far draw can pull the mean past an end, which would only puzzle.
        return np.stack([mean, np.minimum(low, mean), np.maximum(high, mean)], -1)
