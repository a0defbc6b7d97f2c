"""A variable's stored numbers as physical values, with the land and the gaps that they mark."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .cf.decode import decode, described
from .cf.layout import Layout
from .nsidc.products import ICE_ATTRIBUTES, read_ice
from .variables import Store, Variable


@dataclass
class Layers:
    """Arrays of shape (time, y, x). Only ice has `gap` and `gap_days`. `land` is None unless marked.

    `causes` tell why cells have no value. Of those that hold for a cell, the first counts.
    """

    values: np.ndarray
    land: np.ndarray | None
    attrs: dict[str, Any]
    gap: np.ndarray | None = None
    gap_days: np.ndarray | None = None
    causes: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def sea(self) -> np.ndarray:
        return np.ones(self.values.shape[1:], bool) if self.land is None else np.asarray(~self.land.all(0))


def decode_layers(
    store: Store,
    variable: Variable,
    layout: Layout,
    raw: np.ndarray,
    steps: slice,
    nodata: np.ndarray | None,
    notes: list[str],
    ice: bool,
    tolerated: float = 0.5,
) -> Layers:
    """`raw` holds the variable at `steps`. A valid range may exclude the share `tolerated` of its values."""
    if ice:
        found = read_ice(store, variable, layout, raw, steps, nodata, notes)
        return Layers(
            found.published, found.land, described(variable) | ICE_ATTRIBUTES, found.gap, found.gap_days
        )
    decoded = decode(variable, raw, nodata, notes, tolerated)
    land = decoded.land if decoded.land.any() else None
    return Layers(decoded.values, land, described(variable) | decoded.attrs, causes=decoded.causes)
