"""Holds the draws of a wholly interpolated day to the producer's totals.

Nothing of that day was seen, so nothing can improve on those totals, and the network's own drift away from
them. Each draw keeps the network's pattern, and takes the producer's area and extent plus an error.
"""

import numpy as np

from ...base.seeds import stream
from ...grid.field import Array
from ..day import EXTENT_THRESHOLD, is_ice
from .evidence import Fill

# The deviations of the errors of area and extent, in the units of `_errors`, and their correlation. They are
# a quarter above those of the producer's rule in the training months, which vary little from sea to sea.
_SPREADS, _CORRELATION = np.array([1.5, 1.9]), 0.5


def _errors(fill: Fill, areas: Array, key: int, day: int, draws: Array) -> Array:
    """(draw, area and extent). Each pair of draws errs in opposite ways, so that the errors' mean is 0."""
    doubtful = np.array([fill.value * (1 - fill.value), (fill.value > 0) & (fill.value < 0.5)])
    units = np.sqrt(doubtful @ (2 * fill.reach * areas**2))
    normals = [stream(key, f"totals of {day}", draw // 2).standard_normal(2) for draw in draws.tolist()]
    mixing = np.array([[1, _CORRELATION], [0, np.sqrt(1 - _CORRELATION**2)]])
    return (-1) ** draws[:, None] * (normals @ mixing) * _SPREADS * units


def _to_extent(draw: Array, producers: Array, areas: Array, error: float, rng: np.random.Generator) -> None:
    """Cells that the draw has carried across the threshold go back. After those, the nearest cross it."""
    icy, was_icy = is_ice(draw), is_ice(producers)
    excess = (1.0 * icy - was_icy) @ areas - error
    crossed, cells = icy != was_icy, np.flatnonzero((icy == (excess > 0)) & (draw + producers > 0))
    turns = np.where(crossed[cells], -rng.random(len(cells)), np.abs(draw[cells] - EXTENT_THRESHOLD))
    cells = cells[np.argsort(turns)]
    cells = cells[np.cumsum(areas[cells]) - areas[cells] / 2 < abs(excess)]
    draw[cells] = np.where(crossed[cells], producers[cells], EXTENT_THRESHOLD - 0.01 * np.sign(excess))


def _to_area(draw: Array, producers: Array, areas: Array, error: float) -> None:
    """Partial ice grows denser or looser, in a way that keeps its order and its extent."""
    room = np.maximum(draw - EXTENT_THRESHOLD, 0) * (1 - draw)
    if total := room @ areas:
        draw += room * np.clip((error - (draw - producers) @ areas) / total, -1, 1)


def anchored(drawn: Array, fill: Fill, areas: Array, key: int, day: int, draws: Array) -> Array:
    """`drawn` is (draw, cell), for the simulations numbered `draws`. `fill` and `areas` are by cell."""
    found, errors = drawn.astype(float).clip(0, 1), _errors(fill, areas, key, day, draws)
    for draw, number, (area, extent) in zip(found, draws.tolist(), errors, strict=True):
        _to_extent(draw, fill.value, areas, extent, stream(key, f"edge of {day}", number))
        _to_area(draw, fill.value, areas, area)
    return found
