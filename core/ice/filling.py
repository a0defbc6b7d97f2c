"""Fills a day's gaps through the engine of `polynya.fill`, and totals the ice in any region."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.files import ASSETS
from ..base.journal import read_journal
from ..base.progress import Reporter, silent
from ..filling.request import Request
from ..filling.scores import interval
from ..filling.sinks import Filled, fill_frames
from ..filling.validation.trials import hide
from ..grid.field import Array
from ..grid.geometry import polar_grid
from ..io.nsidc.products import OBSERVED
from .data.local import DayFile, LocalFiles, load
from .day import Day, amounts, is_ice
from .sampler.guides import ALONE, DAYS, PRODUCER, YEARS, with_their_guides
from .sampler.recipe import Ice

STUDY = ASSETS / "results" / "filling.jsonl"  # from `python -m benchmarks sea-ice`
# For each kind of case in it: the guide that was given, and whether the whole day was a gap.
_TESTED = {
    "days": (DAYS, False),
    "week": (DAYS, False),
    "producer": (PRODUCER, False),
    "whole": (PRODUCER, True),
    "years": (YEARS, False),
    "alone": (ALONE, False),
    "pole": (ALONE, False),
}
INTERPOLATED = "The producer interpolated this whole day in time, so all its ice counts as a gap here."

_MOST_DRAWN = 2**25  # values held for totals over regions


def guide_files(local: LocalFiles, file: DayFile) -> list[DayFile]:
    """The days of its own product that `fill` would choose, if it were given all that are on disk."""
    dates = sorted(local.paths[file.product])
    times, day = np.array([date.toordinal() for date in dates], float), np.array([dates.index(file.date)])
    chosen = with_their_guides(times, day, polar_grid(local.hemisphere).size)
    return local.files([dates[at] for at in chosen if at != day], file.product)


def load_guides(files: list[DayFile]) -> list[Day]:
    """A damaged guide is left out: it has its own error when its own day is asked for."""
    days = []
    for file in files:
        with suppress(InputError):
            days.append(load(file))
    return days


def with_guides(day: Day, guides: Sequence[Day]) -> tuple[xr.DataArray, int]:
    """What was seen on the day and on its guides, as a stack on the day's domain, and the day's index."""
    usable = [guide for guide in guides if day.date and guide.date and guide.field.shape == day.field.shape]
    if not usable:
        return day.seen, 0
    days = sorted([day, *usable], key=lambda other: str(other.date))
    frames, inside, dims = [other.seen for other in days], day.field.inside, ("time", "y", "x")
    coords = {name: item.variable for name, item in day.data.coords.items()}
    for name, on_land in (("gap", OBSERVED), ("published", np.nan), ("gap_days", 0)):
        coords[name] = xr.Variable(dims, np.where(inside, [frame[name].values for frame in frames], on_land))
    coords["time"] = xr.Variable("time", np.array([other.date for other in days], "datetime64[ns]"))
    values = np.where(inside, [frame.values for frame in frames], np.nan)
    attrs = {key: value for key, value in day.data.attrs.items() if key != "date"}
    return xr.DataArray(values, coords, dims, day.data.name, attrs), days.index(day)


@dataclass(frozen=True)
class IceFilling:
    day: Day
    filled: Filled
    gaps: Array  # (y, x)
    draws: Array  # (simulation, gap cell in row order)

    @property
    def guide(self) -> str:
        return str(self.filled.attrs.get("guide", "none"))

    @property
    def probability(self) -> Array:
        """That a cell counts towards the extent. NaN on land."""
        probability = np.where(self.day.field.inside, is_ice(self.filled.mean), np.nan)
        probability[self.gaps] = is_ice(self.draws).mean(axis=0)
        return probability

    def totals(self, cells: Array) -> Array:
        """(simulation, amount) in `cells`."""
        seen, areas = cells & ~self.gaps, self.day.areas
        drawn = amounts(self.draws[:, cells[self.gaps]], areas[cells & self.gaps])
        return amounts(self.filled.mean[seen], areas[seen]) + drawn

    def amounts(self, cells: Array) -> Array:
        """(mean, low, high) by `AMOUNTS`, with 95% of the simulations between low and high."""
        totals = self.totals(cells)
        return np.vstack([totals.mean(axis=0), interval(totals)])


def _every_draw(*_: object) -> Callable[[Array], Array]:
    return lambda draws: draws.astype(np.float32)


def fill_day(
    day: Day, guides: Sequence[Day] = (), seed: int = 1, progress: Reporter = silent, keep: int = 8
) -> IceFilling:
    request, gaps = Request(seed=seed, keep=keep, recipes=(Ice,)), day.field.missing | day.interpolated
    if gaps.sum() * request.simulations > _MOST_DRAWN:
        raise InputError(f"{gaps.sum():,} cells are missing, too many to fill here. Use polynya fill.")
    frames, index = with_guides(day, guides)
    filled = fill_frames(frames, request, [index], _every_draw, progress=progress)
    return IceFilling(
        day, replace(filled, layers=filled.layers[:, 0], statistics=[]), gaps, filled.statistics[0][1]
    )


def redrawn(
    day: Day, guides: Sequence[Day], cells: Array, draws: int, seed: int = 1, progress: Reporter = silent
) -> Filled:
    """The day with `cells` hidden too, and filled without the producer's fills."""
    frames, index = with_guides(without_fills(day), [*map(without_fills, guides)])
    hidden = np.zeros(frames.shape, bool)
    hidden.reshape(-1, *cells.shape)[index] = cells
    request = Request(seed=seed, simulations=draws, keep=draws, recipes=(Ice,))
    filled = fill_frames(hide(frames, hidden), request, [index], progress=progress)
    return replace(filled, layers=filled.layers[:, 0])


def without_fills(day: Day) -> Day:
    """For a hold-out. A neighbour's gaps may have been filled from the very cells that the test hides."""
    seen = day.seen
    return Day.of(seen.assign_coords(published=seen.variable, gap_days=seen["gap_days"].variable * 0))


@cache
def measured_coverage(guide: str, whole_day: bool) -> tuple[int, int]:
    """In how many of how many real cases of this kind the 95% interval held the true area."""
    cases = [case for case in read_journal(STUDY)[1] if _TESTED[case["kind"]] == (guide, whole_day)]
    return sum(case["area_held"] for case in cases), len(cases)
