"""The regular grid on which a long table's positions lie."""

import numpy as np

from ...base.errors import InputError
from ..limits import MAX_AXIS, require_size
from ..messages import shorten
from .cells import Cells, Lines
from .header import Header
from .sites import Placement, Scattered, across_the_seam, named_axes, suggested_cell, suggestion

_MIN_FILL = 0.02
_MAX_STRAYS = 20


def _usual(found: np.ndarray) -> np.ndarray:
    """Of distinct positions in order, those that are left when a few far from the rest are set aside."""
    for _ in range(min(found.size - 3, _MAX_STRAYS)):
        parts = np.split(found, [int(np.argmax(gaps := np.diff(found))) + 1])
        few, most = sorted(parts, key=len)
        if few.size > max(1, most.size // 10) or gaps.max() < 10 * (most[-1] - most[0]):
            break
        found = most
    return found


def _lattice(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Evenly spaced positions that cover the values, and each value's place among them."""
    found, inverse = np.unique(values, return_inverse=True)
    if found.size < 2 or not np.abs(found).max() < 1e100:
        return None
    gaps, span = np.diff(found), np.ptp(_usual(found))
    # Far smaller gaps are rounding: one position, written twice.
    real = gaps[gaps > span * 1e-6] if gaps.max() > span * 1e-6 else gaps
    step = np.median(real[real < 1.5 * real.min()])
    if found[-1] - found[0] > MAX_AXIS * step:
        return None
    places = np.concatenate([[0], np.cumsum(np.round(gaps / step))]).astype(np.int64)
    axis = np.linspace(found[0], found[-1], places[-1] + 1)
    if np.abs(axis[places] - found).max() > 0.15 * step:
        return None
    axis[places] = found
    return axis, places[inverse]


def looks_long(cells: Cells) -> bool:
    """Whether the first two of a few unnamed columns list cells of a grid, each once."""
    pairs = cells.values[cells.filled.any(1), :2]
    if not np.isfinite(pairs).all() or len(pairs) < 4:
        return False
    x, y = _lattice(pairs[:, 0]), _lattice(pairs[:, 1])
    if x is None or y is None or max(np.unique(x[1]).size, np.unique(y[1]).size) > len(pairs) / 2:
        return False
    return np.unique(y[1] * x[0].size + x[1]).size == len(pairs)


def _irregular(lines: Lines, header: Header, cells: Cells) -> InputError:
    for column in (header.x, header.y):
        values = cells.values[:, column]
        usual = _usual(np.unique(np.clip(values, -1e100, 1e100)))
        if (stray := ~np.isin(np.clip(values, -1e100, 1e100), usual)).any() and _lattice(usual):
            at = int(np.argmax(stray))
            return InputError(
                f"{lines.place(cells.rows[at])} has {values[at]:g} for "
                f"{shorten(header.names[column])}, far from the others, which run from {usual[0]:g} to "
                f"{usual[-1]:g}. Correct it, or remove the row."
            )
    x, y = cells.values[:, header.x], cells.values[:, header.y]
    message = f"The positions in {lines.name} do not form a regular grid. {suggestion(x, y)}"
    return Scattered(message, suggested_cell(x, y))


def on_lattice(lines: Lines, header: Header, cells: Cells) -> Placement:
    """Cells without a row are outside."""
    x, y = _lattice(across_the_seam(cells.values[:, header.x], header)), _lattice(cells.values[:, header.y])
    if x is None or y is None or len(cells.rows) < _MIN_FILL * x[0].size * y[0].size:
        raise _irregular(lines, header, cells)
    moves = np.sign(np.diff(y[1]))
    if moves.mean() < -0.5 * np.abs(moves).mean():  # the rows keep the table's direction
        y = y[0][::-1], y[0].size - 1 - y[1]
    require_size(lines.name, y[0].size, x[0].size)
    inside = np.zeros((y[0].size, x[0].size), bool)
    inside[y[1], x[1]] = True
    return Placement(named_axes(header, y[0], x[0]), inside, y[1] * x[0].size + x[1])
