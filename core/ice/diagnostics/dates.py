"""The days on which each cell opens, loses its ice, gains it again, and closes."""

import numpy as np
from numba import njit
from scipy.special import ndtri

from ...base.seeds import stream
from ...grid.field import Array
from .draws import DrawnDay, among_present

DATES = ("opening", "retreat", "advance", "closing", "open_water")
NEVER = 9999

# An ice year runs from one winter's maximum to the next. Its usual minimum is a day of its first year.
FIRST_MONTH = {"north": 3, "south": 9}
_USUAL_MINIMUM = {"north": 258, "south": 416}  # 15 September and 20 February
_LEAST_DAYS, _WIDEST_STEP, _MOST_OF_A_SEASON = 10, 5, 135
# Concentrations are held in NSIDC's steps of 0.4%. All above 80% decide the dates alike.
_STEPS, _ICE, _PACK = 250, 38, 201
_CELLS_AT_ONCE = 4096
# Over absent days a cell wanders by this concentration for each root of a day, about a path whose change
# comes up to `_HASTE` times earlier or later than a straight line's. Set so that the dates' intervals hold.
_WANDER, _HASTE = 0.07, 100.0


def ice_years(times: Array, hemisphere: str) -> Array:
    return (times.astype("datetime64[M]").astype(int) - FIRST_MONTH[hemisphere] + 1) // 12 + 1970


def day_numbers(times: Array, year: int) -> Array:
    """1 January of `year` is day 1."""
    return (times - np.datetime64(f"{year:04d}-01-01")).astype("timedelta64[D]").astype(int) + 1


def has_season(days: Array, hemisphere: str) -> bool:
    """Whether days of an ice year are close enough together, and begin before its summer ends."""
    if len(days) < _LEAST_DAYS:
        return False
    return bool(np.median(np.diff(days)) <= _WIDEST_STEP and days[0] < _USUAL_MINIMUM[hemisphere])


def cut_short(days: Array, hemisphere: str) -> str:
    """What is wrong with the dates of a run that misses much of the melt or of the freeze, if anything."""
    minimum = _USUAL_MINIMUM[hemisphere]
    if days[-1] <= minimum:
        return "end before the summer's minimum, so later retreats and all advances are left out"
    if days[0] > minimum - _MOST_OF_A_SEASON:
        return "begin well into the melt, so earlier retreats are left out"
    if days[-1] < minimum + _MOST_OF_A_SEASON:
        return "end early in the freeze, so later advances are left out"
    return ""


def _codes(values: Array) -> Array:
    return (values * _STEPS + 0.5001).astype(np.uint8)


@njit(cache=True, nogil=True)
def _nearest_day(series: Array, days: Array, start: int, stop: int, step: int, least: int) -> int:
    for at in range(start, stop, step):
        if series[at] >= least:
            return days[at]
    return NEVER


@njit(cache=True, nogil=True)
def _dates_of(series: Array, days: Array, freezes: bool, found: Array) -> None:
    """Outwards from the first and the last day of the lowest concentration."""
    lowest = np.uint8(255)
    for at in range(len(series)):
        lowest = min(lowest, series[at])
    first, last = 0, len(series) - 1
    while series[first] != lowest:
        first += 1
    while series[last] != lowest:
        last -= 1
    found[:] = NEVER
    for kind, least in ((0, _PACK), (1, _ICE)):
        if lowest < least:
            found[kind] = _nearest_day(series, days, first, -1, -1, least)
            if freezes:
                found[3 - kind] = _nearest_day(series, days, last, len(series), 1, least)
    if found[1] != NEVER and found[2] != NEVER:
        found[4] = found[2] - found[1]


def _paths(absences: Array, length: int, draws: int, seed: int) -> Array:
    """(2, draw, day): on absent days, the share of the change that has been made, and a Brownian bridge."""
    rng, paths = stream(seed, "absent days"), np.zeros((2, draws, length), np.float32)
    for before, after in absences:
        elapsed = np.linspace(0, 1, after - before + 1)
        odds = _HASTE ** (ndtri((rng.permutation(draws)[:, None] + 0.5) / draws) / 2)
        walk = _WANDER * _STEPS * rng.standard_normal((draws, len(elapsed))).cumsum(axis=1)
        bridge = walk - walk[:, :1] * (1 - elapsed) - walk[:, -1:] * elapsed
        paths[:, :, before : after + 1] = odds * elapsed / (odds * elapsed + 1 - elapsed), bridge
    return paths


@njit(cache=True, nogil=True)
def _bridge(series: Array, absences: Array, paths: Array) -> bool:
    """Draws the absent days, and tells whether any is in doubt. Water on both sides stays water."""
    doubtful = False
    for k in range(len(absences)):
        before, after = absences[k, 0], absences[k, 1]
        first, last = np.float32(series[before]), np.float32(series[after])
        icy = first + last > 0
        for at in range(before + 1, after):
            series[at] = icy * min(max(first + (last - first) * paths[0, at] + paths[1, at], 0), _STEPS)
        doubtful |= bool(icy)
    return doubtful


@njit(cache=True, nogil=True)
def _dates_by_draw(
    series: Array, days: Array, freezes: bool, absences: Array, paths: Array, doubts: tuple[Array, ...]
) -> Array:
    """(cell, date, draw). Rows `starts[cell]` to `starts[cell + 1]` of `drawn` stand in at `frames`."""
    starts, frames, drawn = doubts
    found = np.empty((len(series), 5, drawn.shape[1]), np.int16)
    for cell in range(len(series)):
        for draw in range(drawn.shape[1]):
            for row in range(starts[cell], starts[cell + 1]):
                series[cell, frames[row]] = drawn[row, draw]
            doubtful = _bridge(series[cell], absences, paths[:, draw])
            if draw and starts[cell] == starts[cell + 1] and not doubtful:
                found[cell, :, draw] = found[cell, :, 0]
            else:
                _dates_of(series[cell], days, freezes, found[cell, :, draw])
    return found


class Season:
    """Gathers a year in any order: a byte for each cell and day, and draws only where they differ."""

    def __init__(self, cells: Array, days: Array, hemisphere: str, seed: int = 1) -> None:
        self.shape, self.cells, self.seed = cells.shape, np.flatnonzero(cells), seed
        self.days, self.held = np.arange(days[0], days[-1] + 1), days - days[0]
        self.absences = np.column_stack([self.held[:-1], self.held[1:]])[np.diff(days) > 1]
        self.freezes = bool(days[-1] > _USUAL_MINIMUM[hemisphere])
        self.codes = np.zeros((len(self.days), len(self.cells)), np.uint8)
        self.doubtful: dict[int, tuple[Array, Array]] = {}  # by day: places in `cells`, and (place, draw)

    def add(self, frame: int, day: DrawnDay) -> None:
        own, at = np.isin(day.gaps, self.cells, kind="table"), self.held[frame]
        places, drawn = np.searchsorted(self.cells, day.gaps[own]), _codes(day.draws[:, own])
        self.codes[at] = _codes(np.nan_to_num(day.seen[self.cells]))
        self.codes[at, places] = drawn.max(axis=0)
        differ = drawn.min(axis=0) < np.minimum(drawn.max(axis=0), _PACK)
        self.doubtful[at] = places[differ], drawn[:, differ].T.copy()

    def _doubts(self, block: Array) -> tuple[Array, Array, Array]:
        """What `_dates_by_draw` takes, for some places in rising order."""
        parts = []
        for frame, (places, drawn) in self.doubtful.items():
            rows = np.flatnonzero(np.isin(places, block, kind="table"))
            parts.append((places[rows], np.full(len(rows), frame), drawn[rows]))
        places, frames, drawn = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(places, kind="stable")
        return np.searchsorted(places[order], [*block, block[-1] + 1]), frames[order], drawn[order]

    def maps(self) -> tuple[Array, Array]:
        """(date, median and ends, y, x), and (date, y, x): the percentage of draws that have such a date.

        A date that under half of the draws have is `NEVER`.
        """
        size = self.shape[0] * self.shape[1]
        dates, percent = (
            np.full((len(DATES), 3, size), NEVER, np.int16),
            np.zeros((len(DATES), size), np.uint8),
        )
        paths = _paths(self.absences, len(self.days), self.doubtful[0][1].shape[1], self.seed)
        icy = np.flatnonzero(self.codes.max(axis=0) >= _ICE)
        for first in range(0, len(icy), _CELLS_AT_ONCE):
            block = icy[first : first + _CELLS_AT_ONCE]
            series = np.ascontiguousarray(self.codes[:, block].T)
            by_draw = _dates_by_draw(
                series, self.days, self.freezes, self.absences, paths, self._doubts(block)
            )
            share, found = among_present(by_draw, NEVER)
            dates[:, :, self.cells[block]] = np.where(share >= 0.5, found, NEVER).transpose(2, 0, 1)
            percent[:, self.cells[block]] = np.rint(100 * share).T
        return dates.reshape(len(DATES), 3, *self.shape), percent.reshape(len(DATES), *self.shape)
