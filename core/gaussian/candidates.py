"""The cells that might tell most about a target: around it, on the shores of its gap, and at other times."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import ndimage

from ..grid.field import Array
from .covariance import Covariance

MOST_CANDIDATES = 320
UNKNOWN = np.iinfo(np.int32).max  # the rank of a cell that never gets a value
_PATCH = 28  # cells around the nearest one on a shore
_REACH = 9  # lattice steps searched
_FRAMES = 12  # other frames searched for the target's own cell
_MIRRORED = 4  # those of them in which its surroundings are searched too


class Surroundings(NamedTuple):
    """What the search reads. Cells are flat indices into (frame, y, x)."""

    rank: Array  # (frame, y, x): -1 for a known cell, or its place in the order of simulation, or UNKNOWN
    nearest: Array  # (frame, y × x): the nearest known cell of the same frame, or -1
    coast: Array  # (y, x): the distance to a barrier, 0 on it
    frames: Array  # (frame, other): the other frames, nearest in time first
    spiral: Array  # (step, 2): offsets in order of falling correlation
    rays: Array  # (ray, 2)
    wraps: bool


def nearest_known(known: Array, wraps: bool) -> Array:
    nearest = np.full((len(known), known[0].size), -1, np.int32)
    width = known.shape[2]
    margin = width // 2 if wraps else 0
    for frame, seen in enumerate(known):
        if seen.any():
            padded = np.pad(~seen, ((0, 0), (margin, margin)), "wrap")
            found = ndimage.distance_transform_edt(padded, return_distances=False, return_indices=True)
            rows, columns = found[:, :, margin : margin + width]
            nearest[frame] = (rows * width + (columns - margin) % width).ravel()
    return nearest


def coast_distance(inside: Array, barriers: bool) -> Array:
    if barriers and not inside.all():
        return ndimage.distance_transform_edt(inside).astype(np.float32)
    return np.full(inside.shape, 1e9, np.float32)


def frames_by_distance(times: Array) -> Array:
    order = np.argsort(np.abs(times[:, None] - times), axis=1, kind="stable")
    return np.ascontiguousarray(order[:, 1 : _FRAMES + 1], np.int32)


def search_pattern(covariance: Covariance) -> tuple[Array, Array]:
    """The spiral and the rays, drawn out along the field's direction, by half as much as the field is."""
    steps = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1).T
    near = covariance.in_space(np.array([0, 3, 3, 3]), np.array([3, 0, 3, -3]))[..., 0].sum(axis=1)
    across, down, falling, rising = np.maximum(covariance.variance - near, 1e-300)
    mixed = np.clip((falling - rising) / 4 / np.sqrt(across * down), -0.9, 0.9) * np.sqrt(across * down)
    sizes, axes = np.linalg.eigh([[down, mixed], [mixed, across]])
    squeeze = min(sizes[1] / sizes[0], 80) ** 0.125
    warp = axes * [squeeze, 1 / squeeze] @ axes.T
    distance = np.square(steps @ np.linalg.inv(warp)).sum(axis=1)
    spiral = steps[np.argsort(distance.round(9), kind="stable")][1:120]
    turns = np.arange(24) * np.pi / 12
    return np.ascontiguousarray(spiral, np.int32), np.stack([np.sin(turns), np.cos(turns)], -1) @ warp


@njit(cache=True, nogil=True)
def _in_sight(coast: Array, y: int, x: int, dy: int, dx: int) -> bool:
    """Whether the straight way from a cell to an offset stays clear of barriers."""
    length, gone, before = np.sqrt(dy * dy + dx * dx), 0.0, (y, x)
    while True:
        row, column = round(y + dy * gone / length), round(x + dx * gone / length) % coast.shape[1]
        clear = coast[row, column]
        if clear == 0 or (before[0] != row and coast[before[0], column] + coast[row, before[1]] == 0):
            return False
        if gone == length:
            return True
        before, gone = (row, column), min(gone + max(clear - 1.5, 0.9), length)


@njit(cache=True, nogil=True, inline="always")
def _offer(
    rank: Array, coast: Array, wraps: bool, stamps: Array, found: Array, count: int,
    target: tuple[int, int, int, int, bool], frame: int, dy: int, dx: int,
) -> int:  # fmt: skip
    """Add the cell at an offset from the target to `found`, if it is known by then and new."""
    y, x, limit, stamp, blocked = target
    _, height, width = rank.shape
    row, column = y + dy, x + dx
    if wraps:
        column %= width
        dx = (dx + width // 2) % width - width // 2
    if row < 0 or row >= height or column < 0 or column >= width or count >= len(found):
        return count
    cell = (frame * height + row) * width + column
    if rank[frame, row, column] >= limit or stamps[cell] == stamp:
        return count
    stamps[cell] = stamp
    if blocked and dy * dy + dx * dx > coast[y, x] ** 2 and not _in_sight(coast, y, x, dy, dx):
        return count
    found[count, 0], found[count, 1], found[count, 2], found[count, 3] = cell, frame, dy, dx
    return count + 1


# It allocates nothing, so numba need not count references, which is slow.
@njit(cache=True, nogil=True, _nrt=False)  # type: ignore[call-overload]
def gather(
    around: Surroundings,
    cell: int,
    level: int,
    limit: int,
    blocked: bool,
    stamps: Array,
    stamp: int,
    found: Array,
) -> int:
    """Fill `found` with rows (cell, frame, dy, dx) of cells whose rank is under `limit`, and count them.

    The target lies on a lattice of stride 2**level. Level -1 asks for a wide search among known cells alone.
    """
    rank, nearest, coast, frames, spiral, rays, wraps = around
    _, height, width = rank.shape
    frame, place = divmod(cell, height * width)
    y, x = divmod(place, width)
    target, stride, count = (y, x, limit, stamp, blocked), 1 << max(level, 0), 0
    for step in range(len(spiral)):
        dy, dx = stride * spiral[step, 0], stride * spiral[step, 1]
        if wraps and not 0 <= x + dx < width:  # the lattice starts anew at the seam
            dx += -width % stride if x + dx < 0 else -(-width % stride)
        count = _offer(rank, coast, wraps, stamps, found, count, target, frame, dy, dx)
        if count >= (24 if level == 0 else 30):
            break
    lattice = count
    if nearest[frame, place] >= 0 and (level != 0 or count < 12):
        row, column = divmod(nearest[frame, place], width)
        apart = min(abs(column - x), width - abs(column - x)) if wraps else column - x
        radius = max(np.sqrt((row - y) ** 2 + apart**2), 1.0)
        # Deep in a gap, the lattice screens the shore off. Probes that land in the gap move to its shore.
        rings = 0 if radius > 3 * stride and count >= 24 else 3 if level == 1 else 5
        if level > 0 and rings:  # a shore's slope and level show only in a patch of it
            for step in range(_PATCH):
                dy, dx = row - y + spiral[step, 0], column - x + spiral[step, 1]
                count = _offer(rank, coast, wraps, stamps, found, count, target, frame, dy, dx)
        for ring in range(rings):
            for ray in range(ring % 2, len(rays), 2):
                row = min(max(y + round(radius * rays[ray, 0]), 0), height - 1)
                column = x + round(radius * rays[ray, 1])
                column = column % width if wraps else min(max(column, 0), width - 1)
                row, column = divmod(nearest[frame, row * width + column], width)
                dy, dx, before = row - y, column - x, count
                count = _offer(rank, coast, wraps, stamps, found, count, target, frame, dy, dx)
                if ring < 3 and count > before and level != 1:  # with the cell behind it, it shows the slope
                    dx = found[before, 3]
                    length = np.sqrt(dy * dy + dx * dx)
                    dy, dx = dy + round(1.4 * dy / length), dx + round(1.4 * dx / length)
                    count = _offer(rank, coast, wraps, stamps, found, count, target, frame, dy, dx)
            radius = 1.6 * radius + 0.5
    own, mirrored = count, 0
    for other in frames[frame]:
        before = count
        count = _offer(rank, coast, wraps, stamps, found, count, target, other, 0, 0)
        if mirrored >= _MIRRORED or nearest[other, place] < 0:
            continue
        if count == before:
            row, column = divmod(nearest[other, place], width)
            count = _offer(rank, coast, wraps, stamps, found, count, target, other, row - y, column - x)
        else:
            mirrored += 1
        if mirrored > 2 and level == 0:
            continue
        # What changed at the target's neighbours tells what changed at the target.
        for step in range(8 if mirrored <= 2 else 4):
            count = _offer(
                rank, coast, wraps, stamps, found, count, target, other, spiral[step, 0], spiral[step, 1]
            )
        for k in range(own):
            if k < min(lattice, 8) or lattice <= k < lattice + (16 if level < 0 else 6):
                count = _offer(
                    rank, coast, wraps, stamps, found, count, target, other, found[k, 2], found[k, 3]
                )
        for step in range(12 if own < 8 else 0):
            dy, dx = 3 * stride * spiral[step, 0], 3 * stride * spiral[step, 1]
            count = _offer(rank, coast, wraps, stamps, found, count, target, other, dy, dx)
    return count
