"""Pieces of space and time, and how each carries on from the draws of those before it.

Neighbours are never drawn at once: like the squares of a chessboard, some go first, and the others are
conditioned on their boundaries. A cloud can be wider than a tile, so an overview, a sparse lattice of the
whole frame, is drawn before any of them.
"""

from dataclasses import dataclass, field
from itertools import pairwise, product

import numpy as np

from ...grid.field import Array
from ...io.limits import MAX_READ_CELLS
from ...io.sources.source import Region
from .windows import Window

WHOLE_CELLS = MAX_READ_CELLS  # a larger frame is cut into tiles
TILE = 1024
STRIDE = 32  # the least spacing of an overview, and half the width of a halo
_FRAME = 4  # cells that count as far as one frame, in a boundary


@dataclass(frozen=True, eq=False)
class Piece:
    """The gaps of the `core` are drawn. The `halo` holds it, and guides it."""

    core: Region
    halo: Region
    tile: tuple[int, ...] = ()  # its row and column among the tiles, if it is one
    stride: int = 1  # above 1 for an overview, which is no part of the result
    after: list["Piece"] = field(default_factory=list)
    before: list["Piece"] = field(default_factory=list)

    def boundary(self) -> Array:
        """(frame, y, x) of the core: all cells beside a later piece, and ever fewer further from it."""
        boundary = np.zeros(self.core.shape, bool)
        lattice = self.core.rows[:, None] | self.core.columns
        for later in self.before:
            frames, rows, columns = map(_steps_to, self.core.axes, later.core.axes, later.halo.axes)
            distance = np.maximum(rows[:, None], columns)
            for frame in np.flatnonzero(np.isfinite(frames)):
                if self.stride > later.stride:
                    boundary[frame] |= np.isfinite(distance)
                    continue
                far = np.clip(np.maximum(distance, _FRAME * frames[frame]) / _FRAME, 1, 2**20)
                spacing = self.stride << np.ceil(np.log2(far)).astype(int)
                boundary[frame] |= np.isfinite(distance) & (lattice & (spacing - 1) == 0)
        return boundary


def places_in(axis: Array, indices: Array) -> Array:
    """Where each of `indices` stands in `axis`, or -1."""
    places = np.full(max(axis.max(), indices.max(initial=0)) + 1, -1)
    places[axis] = np.arange(len(axis))
    return places[indices]


def _steps_to(indices: Array, core: Array, halo: Array) -> Array:
    """Along one axis of another piece: how far each index is from its core. Infinite outside its halo."""
    own, inner = places_in(halo, indices), places_in(halo, core)
    return np.where(own < 0, np.inf, np.maximum(np.maximum(inner.min() - own, own - inner.max()), 0))


def _spans(size: int, margin: int, wraps: bool) -> list[tuple[Array, Array]]:
    """Cores and halos along one axis. A sliver at the end joins the tile before it."""
    edges = [*range(0, max(size - TILE // 4, 1), TILE), size]
    spans = []
    for first, last in pairwise(edges):
        halo = np.arange(first - margin, last + margin)
        halo = halo % size if wraps and len(halo) <= size else halo[(halo >= 0) & (halo < size)]
        spans.append((np.arange(first, last), halo))
    return spans


def _in_space(window: Window, shape: tuple[int, ...], tiled: bool, wraps: bool) -> list[Piece]:
    """In the order in which they go."""

    def piece(rows: tuple[Array, Array], columns: tuple[Array, Array], **more: object) -> Piece:
        core, halo = Region(window.core, rows[0], columns[0]), Region(window.frames, rows[1], columns[1])
        return Piece(core, halo, **more)  # type: ignore[arg-type]

    def lattice(stride: int) -> Piece:
        rows, columns = (np.arange(0, size, stride) for size in shape)
        return piece((rows, rows), (columns, columns), stride=stride)

    if not tiled:
        return [lattice(1)]
    stride = STRIDE
    while shape[0] * shape[1] > (stride * TILE) ** 2:
        stride *= 2
    down, across = _spans(shape[0], 2 * stride, False), _spans(shape[1], 2 * stride, wraps)
    places = sorted(product(range(len(down)), range(len(across))), key=lambda at: (at[0] % 2, at[1] % 2))
    return [lattice(stride), *(piece(down[i], across[j], tile=(i, j)) for i, j in places)]


def _link(earlier: list[Piece], later: Piece) -> None:
    for piece in earlier:
        if all(np.isin(*pair).any() for pair in zip(piece.core.axes, later.halo.axes, strict=True)):
            later.after.append(piece)
            piece.before.append(later)


def pieces(windows: list[Window], shape: tuple[int, ...], tiled: bool, wraps: bool) -> list[Piece]:
    """Each comes after those that it carries on from, and soon, so that few boundaries are held."""
    found, by_frame = [], dict[int, list[Piece]]()
    # Windows 0, 2, 1, 4, 3 and so on.
    for at in sorted(range(len(windows)), key=lambda at: at + 1.5 * (at % 2)):
        window = windows[at]
        own = _in_space(window, shape, tiled, wraps)
        others = {
            id(by_frame[k]): by_frame[k] for k in window.frames.tolist() if window.joint and k in by_frame
        }
        for place, piece in enumerate(own):
            _link([*own[:place], *(other[place] for other in others.values())], piece)
        by_frame |= dict.fromkeys(window.core.tolist() * window.joint, own)
        found += own
    return found
