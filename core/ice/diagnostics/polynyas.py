"""Polynyas: water that ice and land cut off from the open ocean. Found on each draw, and followed in time."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ...grid.field import Array
from ..masks import AROUND, SeaMasks
from .draws import DrawnDay, among_present

COLUMNS = ("lat", "lon", "area", "area_low", "area_high", "probability", "coastal", "sea")
LEAST_PROBABILITY = 0.1
_LONGEST_LAPSE = 3  # days between two sightings of one polynya


@dataclass(frozen=True)
class Enclosed:
    """The cells that lie in a polynya in some draw. Where all draws agree, one row stands for them."""

    cells: Array
    inside: Array  # (draw, cell): whether it does
    bodies: Array  # (draw, cell): which body of water it lies in; no two draws share a number
    areas: Array  # of each body, in km²


def _water(day: DrawnDay, masks: SeaMasks, threshold: float) -> tuple[Array, Array, Array]:
    """Where every draw has water (y, x); the cells where they differ; and (draw, cell) of those."""
    below = threshold - 1e-6
    drawn = (day.draws < below) & ~day.in_hole & masks.ocean.ravel()[day.gaps]
    sure = day.seen < below
    sure[day.gaps] = drawn.all(axis=0)
    sure = sure.reshape(masks.ocean.shape) & masks.ocean
    # Ice that only ever touches land may be the land itself, seen as ice. It must not close a bay.
    floes, count = ndimage.label(masks.ocean & ~sure, AROUND)
    real = np.zeros(count + 1, bool)
    real[floes[masks.offshore]] = True
    sure |= masks.ocean & ~real[floes]
    differ = drawn.any(axis=0) & ~sure.ravel()[day.gaps]
    return sure, day.gaps[differ], drawn[:, differ]


def _sides(nodes: Array, cells: Array) -> Array:
    """(2, pair): the nodes of `cells`, each with every node that shares a side with it."""
    rows, columns = np.divmod(cells, nodes.shape[1])
    padded, own = np.pad(nodes, 1), nodes[rows, columns]
    steps = ((0, 1), (2, 1), (1, 0), (1, 2))
    pairs = np.hstack([(own, padded[rows + down, columns + across]) for down, across in steps])
    return pairs[:, (pairs[1] > 0) & (pairs[1] < pairs[0])]


def enclosed(day: DrawnDay, masks: SeaMasks, threshold: float) -> Enclosed:
    """To label the whole grid for each draw would take longer than the filling.

    So the water that all draws share is labelled once. Its bodies and the doubtful cells are the nodes of a
    small graph, of which each draw has its own copy.
    """
    sure, doubtful, drawn = _water(day, masks, threshold)
    nodes, count = ndimage.label(sure)
    nodes.flat[doubtful] = count + 1 + np.arange(len(doubtful))
    wet = np.ones((len(drawn) if len(doubtful) else 1, count + 1 + len(doubtful)), bool)
    wet[:, 0], wet[:, count + 1 :] = False, drawn[: len(wet)]
    sides = _sides(nodes, doubtful)
    draw, side = np.nonzero(wet[:, sides[0]] & wet[:, sides[1]])
    links = sparse.coo_array(
        (np.ones(len(side), bool), tuple(sides[:, side] + draw * wet.shape[1])), (wet.size,) * 2
    )
    bodies = connected_components(links, directed=False)[1].reshape(wet.shape)
    ocean = np.zeros(wet.size, bool)
    ocean[bodies[:, np.unique(nodes[masks.border])]] = True
    inside = wet & ~ocean[bodies]
    cells = np.flatnonzero(inside.any(axis=0)[nodes])
    own = nodes.ravel()[cells]
    sizes = np.bincount(own, masks.areas.ravel()[cells], wet.shape[1])
    return Enclosed(
        cells, inside[:, own], bodies[:, own], np.bincount(bodies.ravel(), (inside * sizes).ravel())
    )


def _outlines(found: Enclosed, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Places in `found.cells`, and the number of the polynya that each outlines, which rises."""
    chance, likely = found.inside.mean(axis=0), np.zeros(shape, bool)
    likely.flat[found.cells] = chance >= LEAST_PROBABILITY
    patches, count = ndimage.label(likely)
    patch, peak = patches.ravel()[found.cells], np.zeros(count + 1)
    np.maximum.at(peak, patch, chance)
    places = np.flatnonzero((patch > 0) & (2 * chance >= peak[patch]))
    places = places[np.argsort(patch[places], kind="stable")]
    return places, patch[places] - 1


def _areas_by_draw(found: Enclosed, places: Array, numbers: Array) -> Array:
    """(polynya, draw): the area of all the draw's polynyas that reach into its outline, or infinity."""
    count, draws = numbers[-1] + 1, len(found.inside)
    draw, at = np.nonzero(found.inside[:, places])
    bodies = found.bodies[draw, places[at]].astype(np.int64)
    once = np.unique(bodies * count + numbers[at], return_index=True)[1]
    totals = np.bincount((numbers[at] * draws + draw)[once], found.areas[bodies[once]], count * draws)
    return np.where(totals > 0, totals, np.inf).reshape(count, draws)


def describe(found: Enclosed, masks: SeaMasks) -> tuple[Array, Array, Array]:
    """A day's polynyas: (polynya, `COLUMNS`), the number of cells in each, and those cells in turn."""
    places, numbers = _outlines(found, masks.ocean.shape)
    cells = found.cells[places]
    if not len(cells):
        return np.empty((0, len(COLUMNS))), numbers, cells
    probability, areas = among_present(_areas_by_draw(found, places, numbers), np.inf)
    lon, lat = (np.radians(angle.ravel()[cells]) for angle in masks.degrees)
    directions = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, y, z = (np.bincount(numbers, part * masks.areas.ravel()[cells]) for part in directions)
    centres = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    coastal = np.bincount(numbers, ~masks.offshore.ravel()[cells]) > 0
    votes = sparse.coo_array((np.ones(len(cells)), (numbers, masks.sea_numbers.ravel()[cells]))).toarray()
    rows = np.column_stack([*centres, *areas, probability, coastal, votes.argmax(axis=1)])
    return rows, np.bincount(numbers), cells


class Tracker:
    """Numbers polynyas from day to day. Each takes the number of the recent one that it overlaps most.

    When one splits, the largest part keeps its number.
    """

    def __init__(self, cells: int) -> None:
        self.owner, self.last_seen = np.zeros(cells, int), np.full(cells, -np.inf)
        self.count = 0

    def follow(self, day: int, outlines: list[Array]) -> Array:
        tracks = np.zeros(len(outlines), int)
        for at in np.argsort([-len(cells) for cells in outlines], kind="stable"):
            cells = outlines[at]
            owners, overlaps = np.unique(
                self.owner[cells[day - self.last_seen[cells] <= _LONGEST_LAPSE]], return_counts=True
            )
            free = [owner for owner in owners[np.argsort(-overlaps, kind="stable")] if owner not in tracks]
            self.count += not free
            tracks[at] = free[0] if free else self.count
        for track, cells in zip(tracks, outlines, strict=True):
            self.owner[cells], self.last_seen[cells] = track, day
        return tracks
