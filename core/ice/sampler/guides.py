"""What guides the filling of a day of ice: nearby days, the producer's own fill, nearby years, or nothing."""

from functools import cached_property

import numpy as np

from ...filling.plan.windows import Window
from ...grid.field import Array
from ...io.cf.times import elapsed
from ...io.nsidc.products import POLE_HOLE, TEMPORAL
from ...io.sources.source import Cube
from .evidence import Evidence, Fill

# In the order of the sources of a first guess.
GUIDES = ALONE, DAYS, PRODUCER, YEARS = (
    "the day alone",
    "neighbouring days",
    "the producer's fill",
    "nearby years",
)

_NEAR, _FAR, _SAME_SEASON = 10.5, 32, 20  # in days
_MOST_YEARS = 8
_CELLS = 6_000_000  # in a window, with its guides
_UNFLAGGED = 0.5  # a product that does not say how far it reached is taken to have used the adjacent days


def _nearest(lags: Array, among: Array, most: int) -> Array:
    frames = np.flatnonzero(among)
    return frames[np.argsort(np.abs(lags[frames]), kind="stable")[:most]]


def guides_of(times: Array, day: int, has_values: Array, each_side: int) -> tuple[Array, Array]:
    """The frames that guide one: its neighbouring days, or else the same season of other years."""
    lags, others = times - times[day], has_values & (np.arange(len(times)) != day)
    near = others & (np.abs(lags) <= _NEAR)
    season = (np.abs(lags) > _FAR) & (np.abs((lags + 182.625) % 365.25 - 182.625) <= _SAME_SEASON)
    if not near.any() and (others & season).any():
        return np.zeros(0, int), _nearest(lags, others & season, _MOST_YEARS)
    far = others & (np.abs(lags) <= (_FAR if has_values[day] else np.inf))
    sides = [
        _nearest(lags, near & side, each_side) if (near & side).any() else _nearest(lags, far & side, 2)
        for side in (lags < 0, lags > 0)
    ]
    return np.concatenate(sides), np.zeros(0, int)


def with_their_guides(times: Array, days: Array, cells: int) -> Array:
    """Of frames in order of time: some `days`, and all that would guide them."""
    ends = (np.diff(times[days], prepend=-np.inf) > _NEAR) | (np.diff(times[days], append=np.inf) > _NEAR)
    every, each_side = np.ones(len(times), bool), frames_each_side(cells)
    guides = [part for day in days[ends] for part in guides_of(times, day, every, each_side)]
    return np.unique(np.concatenate([days, *guides]))


def frames_each_side(cells: int) -> int:
    """Fewer on a large grid, to bound the memory."""
    return int(np.clip(_CELLS // cells // 4, 2, _NEAR))


def windows(times: Array, cells: int, has_values: Array, wanted: Array | None) -> list[Window]:
    """Days that follow one another closely go together, with all their guides."""
    order, each_side, found = np.argsort(times), frames_each_side(cells), []
    order = order if wanted is None else order[np.isin(order, wanted)]
    length = int(np.clip(_CELLS // cells - 2 * each_side, 2, 128))
    for run in np.split(order, np.flatnonzero(np.diff(times[order]) > _NEAR) + 1):
        for core in np.array_split(run, -(-len(run) // length)):
            guides = [part for day in core for part in guides_of(times, day, has_values, each_side)]
            frames = np.unique(np.concatenate([core, *guides]))
            found.append(Window(frames[np.argsort(times[frames])], core, joint=len(run) > 1))
    return found


class CubeEvidence:
    """A cube of ice, as evidence about each of its days."""

    def __init__(self, cube: Cube) -> None:
        self.values, self.sea, self.times = cube.to_numpy(), cube["inside"].to_numpy(), elapsed(cube)
        self.gap, self.published, self.reach = (
            np.broadcast_to(cube[name] if name in cube.coords else absent, cube.shape)
            for name, absent in (("gap", 0), ("published", np.nan), ("gap_days", 0))
        )

    @cached_property
    def had_a_pass(self) -> Array:
        """By frame. A day that the producer wholly interpolated only repeats its neighbours."""

        def seen(values: Array, published: Array, reach: Array) -> bool:
            if (lent := reach > 0).any():
                own = np.count_nonzero((values > 0) & ~lent)
                return bool(9 * own >= np.count_nonzero(published[lent] > 0)) and not np.isnan(values).all()
            return not np.isnan(values).all()

        return np.array(list(map(seen, self.values, self.published, self.reach)))

    def guides(self, day: int) -> tuple[Array, Array]:
        has_values = self.had_a_pass.copy()
        has_values[day] = not (np.isnan(self.values[day]) & np.isnan(self.published[day])).all()
        return guides_of(self.times, day, has_values, frames_each_side(self.sea.size))

    def evidence(self, day: int) -> Evidence:
        """The constant that the producer puts in the pole hole is no guide."""
        (days, years), values, fill = self.guides(day), self.values[day], None
        if (lent := (self.gap[day] == TEMPORAL) & np.isnan(values)).any():
            reach = np.where(self.reach[day] > 0, self.reach[day], _UNFLAGGED)
            fill = Fill(np.where(lent, self.published[day], np.nan), reach)
        return Evidence(
            values,
            self.sea,
            self.gap[day] == POLE_HOLE,
            fill,
            {self.times[other] - self.times[day]: self.values[other] for other in days},
            [self.values[other] for other in years],
        )
