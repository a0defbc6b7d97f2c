"""A patch of a day among simulations of it, to see whether the eye can tell them apart."""

import datetime
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..base.errors import InputError
from ..base.seeds import stream
from ..estimators.fit import Fit
from ..estimators.fitter import Fitter
from ..grid.field import Array, Window
from ..ice.day import Day, is_ice
from ..ice.diagnostics.edge import EDGE, edge_field
from ..ice.filling import redrawn

SIMULATED = 3
SIDE, BORDER = 24, 8  # cells: of the hidden square, and of the observed ice shown around it


@dataclass(frozen=True)
class GameRound:
    patches: Array  # (1 + `SIMULATED`, y, x)
    sea: Array
    original: int


def disc_on_edge(values: Array, radius: float) -> Array:
    """Where ice and open water both lie around: a gap there has the most to show."""
    side = 2 * int(radius) + 1
    ice, water = (
        ndimage.uniform_filter(1.0 * which, side, mode="constant") for which in (is_ice(values), values == 0)
    )
    mixed = ice * water
    row, column = (
        np.unravel_index(mixed.argmax(), mixed.shape) if mixed.max() > 1e-9 else np.divide(mixed.shape, 2)
    )
    rows, columns = np.indices(values.shape)
    return np.hypot(rows - row, columns - column) < radius


def _square(day: Day, cells: Array, rng: np.random.Generator) -> Window:
    """Mostly sea, with no gap in view, and on the ice edge if it can be."""
    view, values = SIDE + 2 * BORDER, day.field.values

    def share(which: Array, side: int, beyond: int = 0) -> Array:
        return ndimage.uniform_filter(which.astype(float), side, mode="constant", cval=beyond)

    ice, water = share(is_ice(values), SIDE), share(values == 0, SIDE)
    gaps = day.field.missing
    usable = cells & (share(gaps, view, 1) < 0.01) & (share(day.field.observed, SIDE) > 0.75) & (ice > 0.25)
    usable &= ~ndimage.maximum_filter(gaps, SIDE, mode="constant", cval=1)
    usable &= ~ndimage.maximum_filter(np.zeros_like(gaps), view + 2, mode="constant", cval=1)
    if not usable.any():
        raise InputError("There is too little observed ice here for the game. Choose another day or region.")
    on_edge = usable & (water > 0.1)
    top, left = rng.choice(np.argwhere(on_edge if on_edge.any() else usable)) - SIDE // 2
    return np.s_[top : top + SIDE, left : left + SIDE]


def game_round(
    day: Day, cells: Array, model: str | None, seed: int, date: datetime.date | None = None
) -> GameRound:
    """Of a square in `cells`, drawn by the model of that name, or else by the sampler of ice."""
    if day.interpolated.any():
        raise InputError("The producer interpolated this whole day, so no patch is real. Choose another day.")
    rng = stream(seed, f"lineup of {model}")
    square = _square(day, cells, rng)
    hidden, view = day.box(square), tuple(slice(at.start - BORDER, at.stop + BORDER) for at in square)
    if model:
        whole = np.ones_like(cells)
        field = edge_field(day, whole, date) if model == EDGE.name else day.field
        drawn = Fit.run(Fitter.choose(model, "em"), field.hide(hidden), seed).impute(SIMULATED, seed)
    else:
        drawn = redrawn(day, (), hidden, SIMULATED, seed).simulations
    # Outside the square all are the same, so that only the square can give the answer away.
    patches = list(np.where(hidden & day.field.observed, drawn, day.field.values)[:, *view])
    patches.insert(original := int(rng.integers(SIMULATED + 1)), day.field.values[view])
    return GameRound(np.array(patches), day.field.inside[view], original)
