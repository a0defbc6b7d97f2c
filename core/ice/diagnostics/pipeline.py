"""Fills each ice year once, and keeps what its draws show."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .... import __version__
from ...base.doubts import Doubt, code_of
from ...base.errors import InputError
from ...base.files import PRETRAINED, cache_folder
from ...base.progress import Progress, Reporter, silent
from ...filling.piece import PieceResult
from ...filling.plan.tasks import Task, plan
from ...filling.recipe import FillReport
from ...filling.request import Request
from ...filling.run import Sink, run
from ...filling.sinks import attributes
from ...grid.field import Array
from ...io.messages import listing
from ...io.nsidc.products import POLE_HOLE
from ...io.sources.source import Cube, Region
from ..data.days import IceDays, NoDays
from ..sampler.guides import with_their_guides
from ..sampler.recipe import Ice
from .amounts import AMOUNTS, RegionAmounts
from .dates import Season, day_numbers, has_season, ice_years
from .draws import DrawnDay
from .polynyas import describe, enclosed
from .year import FORMAT, IceYear, YearWriter, grid_results, writing

CACHE = "ice-years"  # the folder

_DRAW = np.dtype([("value", np.float32), ("in_hole", bool)])


@dataclass(frozen=True)
class DrawSettings:
    """All that a year's results depend on, besides the data. Every named sea is always counted."""

    seed: int = 1
    simulations: int = 100
    threshold: float = 0.5
    regions: Mapping[str, Array] = field(default_factory=dict)  # the user's own


def _marked(in_hole: Array, draws: Array) -> Array:
    marked = np.empty(draws.shape, _DRAW)
    marked["value"], marked["in_hole"] = draws, in_hole
    return marked


def _every_draw(cube: Cube, _: Region) -> Callable[[Array], Array]:
    gaps = np.isnan(cube.to_numpy()) & cube["inside"].to_numpy()
    in_hole = (
        cube["gap"].to_numpy()[gaps] == POLE_HOLE if "gap" in cube.coords else np.zeros(gaps.sum(), bool)
    )
    return partial(_marked, in_hole)


class _Findings(Sink):
    """Of the source's `wanted` frames, which may come in any order."""

    def __init__(self, work: "YearFilling", wanted: Array, times: Array, writer: YearWriter) -> None:
        self.statistic, self.wanted, self.writer = _every_draw, wanted, writer
        self.masks, self.threshold = work.days.masks, work.settings.threshold
        self.totals = RegionAmounts(work.regions, self.masks.areas)
        self.amounts = np.zeros((len(times), len(work.regions), len(AMOUNTS), 3), np.float32)
        self.polynyas: dict[int, tuple[Array, Array, Array]] = {}
        self.reports: dict[int, FillReport] = {}
        days, pole = day_numbers(times, work.year), self.masks.hemisphere
        self.season: Season | None = None
        if has_season(days, pole):
            self.season = Season(self.masks.offshore, days, pole, work.settings.seed)

    def take(self, task: Task, outcome: PieceResult) -> None:
        for core, draws in outcome.statistics:
            for frame in core.frames.tolist():
                seen = outcome.arrays[f"{frame}/values"].ravel()
                gaps = np.flatnonzero(np.isnan(seen) & self.masks.inside.ravel())
                own, draws = draws[:, : len(gaps)], draws[:, len(gaps) :]
                at = int(np.searchsorted(self.wanted, frame))
                self._add(at, DrawnDay(seen, gaps, own["value"].copy(), own["in_hole"][0]))
                mean, _, lower, upper = outcome.arrays[f"{frame}/layers"]
                self.writer.add_map(at, seen, gaps, np.array([mean, lower, upper]))
                self.reports[at] = outcome.reports[frame]

    def _add(self, at: int, day: DrawnDay) -> None:
        found = enclosed(day, self.masks, self.threshold)
        self.amounts[at] = self.totals.of(day, found.cells, found.inside)
        self.polynyas[at] = describe(found, self.masks)
        if self.season:
            self.season.add(at, day)

    def arrays(self) -> dict[str, Array]:
        rows, sizes, cells = zip(*(self.polynyas[at] for at in range(len(self.wanted))), strict=True)
        return {
            "amounts": self.amounts,
            "polynyas": np.concatenate(rows).astype(np.float32),
            "polynya_frames": np.repeat(np.arange(len(rows)), list(map(len, rows))),
            "polynya_sizes": np.concatenate(sizes).astype(np.int32),
            "polynya_cells": np.concatenate(cells).astype(np.int32),
            **(dict(zip(("dates", "percent"), self.season.maps(), strict=True)) if self.season else {}),
        }


@cache
def _software() -> str:
    """New weights draw other gaps."""
    files = sorted([*PRETRAINED.glob("ice*.json"), *PRETRAINED.glob("ice*/*.safetensors")])
    weights = b"".join(path.read_bytes() for path in files)
    return f"{FORMAT} {__version__} {hashlib.sha256(weights).hexdigest()}"


@dataclass(frozen=True, eq=False)
class YearFilling:
    """The work of one ice year, which has those `frames` of the `days`."""

    days: IceDays
    year: int
    frames: Array
    settings: DrawSettings

    @property
    def regions(self) -> dict[str, Array]:
        return self.days.masks.named | dict(self.settings.regions)

    @cached_property
    def guiding(self) -> Array:
        return with_their_guides(self.days.times.astype(float), self.frames, self.days.masks.inside.size)

    @cached_property
    def path(self) -> Path:
        settings, grid = self.settings, self.days.masks.grid
        choices = settings.seed, settings.simulations, settings.threshold, list(settings.regions)
        about = _software(), choices, self.days.fingerprint(self.guiding), grid.attrs, grid.name
        digest = hashlib.sha256(repr(about).encode())
        for array in (*map(grid.coords.get, sorted(map(str, grid.coords))), *settings.regions.values()):
            digest.update(np.ascontiguousarray(array).data)
        return cache_folder() / CACHE / f"{self.year}-{digest.hexdigest()[:20]}.npz"

    def cached(self) -> IceYear | None:
        """A damaged file counts as none, so that the year is filled again."""
        with suppress(InputError):
            (year := IceYear.open(self.path)).arrays()
            return year
        return None

    def fill(self, executor: Any = None, progress: Reporter = silent) -> IceYear:
        def report(step: Progress) -> None:
            stage = "Filling" if step.stage == "Times" else step.stage
            progress(replace(step, stage=f"Ice year {self.year}. {stage}" if self.year else stage))

        source, frames, problems = self.days.source(self.guiding, report)
        own = np.isin(frames, self.frames)
        if source and (empty := own & (source.observed == 0)).any():
            days = self.days.times[frames[empty]].astype(str).tolist()
            problems.append(f"No cell was observed on {listing(days, 3)}.")
            own &= ~empty
        if source is None or not own.any():
            raise NoDays(f"No day of the ice year {self.year} can be used. {' '.join(problems[:1])}")
        request = Request(
            seed=self.settings.seed, simulations=self.settings.simulations, keep=0, recipes=(Ice,)
        )
        wanted, times = np.flatnonzero(own), self.days.times[frames[own]]
        _make_folder(self.path.parent)
        with writing(self.path) as writer:
            sink = _Findings(self, wanted, times, writer)
            run(plan(source, request, wanted, progress=report), sink, executor, report)
            reports = [sink.reports[at] for at in range(len(wanted))]
            doubts: list[str] = [
                Doubt("unusable-day", f"{problem} That is left out.") for problem in problems
            ]
            doubts += [*source.doubts, *(doubt for own in reports for doubt in own.warnings)]
            card, arrays = grid_results(self.days.masks.grid)
            filling, doubts = attributes(reports, request), list(dict.fromkeys(doubts))
            card |= {name: filling[name] for name in ("software", "model", "method", "weights")}
            card |= {name: getattr(self.settings, name) for name in ("seed", "simulations", "threshold")}
            card |= {
                "year": self.year,
                "hemisphere": self.days.masks.hemisphere,
                "regions": list(self.regions),
                "products": [self.days.products[frame] for frame in frames[own]],
                "guides": [own.details.get("guide", "none") for own in reports],
                "warnings": doubts,
                "warning_codes": " ".join(map(code_of, doubts)),
            }
            writer.add_results(card, {"times": times, **arrays, **sink.arrays()})
        return IceYear.open(self.path)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Could not create {folder}: {error.strerror}. Set POLYNYA_CACHE to a writable folder."
        ) from None


def by_ice_year(days: IceDays, settings: DrawSettings) -> Iterator[YearFilling]:
    """In order of time. An undated image has the year 0."""
    years = np.where(np.isnat(days.times), 0, ice_years(days.times, days.masks.hemisphere))
    return (
        YearFilling(days, year, np.flatnonzero(years == year), settings) for year in np.unique(years).tolist()
    )


def filled_years(
    days: IceDays, settings: DrawSettings, executor: Any, progress: Reporter
) -> tuple[list[IceYear], list[Doubt]]:
    """Each from the cache or filled now, and the doubts that none of them holds."""
    years, doubts = [], list(days.doubts)
    for work in by_ice_year(days, settings):
        try:
            years.append(work.cached() or work.fill(executor, progress))
        except NoDays as error:
            doubts.append(Doubt("unusable-year", str(error)))
    if not years:
        raise NoDays(doubts[-1])
    return years, doubts


def amounts_of(
    days: IceDays, regions: Any, settings: DrawSettings, executor: Any, progress: Reporter
) -> tuple[pd.DataFrame, list[IceYear], list[Doubt]]:
    """A row for each day and region with all `AMOUNTS`, and what `filled_years` gave."""
    wanted, named = days.masks.regions(regions), days.masks.named
    days.require_settled(np.any(list(wanted.values()), axis=0))
    # A named sea needs no filling of its own.
    keys = {
        name: next((sea for sea, known in named.items() if known is cells), f"own {name}")
        for name, cells in wanted.items()
    }
    own = {key: wanted[name] for name, key in keys.items() if key not in named}
    years, doubts = filled_years(days, replace(settings, regions=own), executor, progress)
    every = pd.concat([year.amounts(len(AMOUNTS)) for year in years])
    parts = [every[every["region"] == key].assign(region=name) for name, key in keys.items()]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True), years, doubts
