"""How sea ice is filled: by a sampler learned from real ice or, where that does not apply, as any field."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...base.doubts import Doubt
from ...base.progress import Reporter
from ...base.seeds import stream
from ...filling.adaptive.recipe import Adaptive
from ...filling.choice import Choice, Sample, choose
from ...filling.plan.pieces import WHOLE_CELLS
from ...filling.plan.windows import Window
from ...filling.recipe import FillReport, Law, Problem, State
from ...filling.request import LEAST_OBSERVED, Request
from ...grid.field import Array
from ...grid.geometry import cell_size, lonlat
from ...grid.weights import cell_weights
from ...io.nsidc.products import TEMPORAL, holds_ice
from ...io.sources.source import Cube, Source
from ...models.links import Scale
from . import guides
from .law import GappyDay, Learned, weights_id

MODEL, METHOD = "learned ice", "sampler learned from real ice"
CELL_KM = 20, 55  # the sizes that the sampler serves

_LEARNED = (
    "The gaps are drawn by a sampler that was learned from real ice, so nothing is fitted to these data."
)
_NO_WATER = Doubt(
    "no-open-water",
    "No open water is observed. If the file stores it as missing, it is being filled with ice: give a mask "
    "that leaves it out, or set those cells to 0.",
)


def _day_numbers(cube: Cube) -> Array | None:
    """Whole days from a fixed date. Plain numbers keep their own unit."""
    times = cube["time"].to_numpy() if "time" in cube.coords else np.array(["undated"])
    if times.dtype.kind in "Mm" and not np.isnat(times).any():
        return times.astype(f"{times.dtype.kind}8[D]").astype(np.int64)
    if hasattr(times[0], "toordinal"):
        return np.array([time.toordinal() for time in times])
    return np.floor(times).astype(np.int64) if times.dtype.kind in "iuf" else None


def _named(days: list[GappyDay]) -> list[str]:
    """The guides that the gaps have, the commonest first. The day alone leads only if it has most by far."""
    counts = (
        sum(np.bincount(day.sources(), minlength=len(guides.GUIDES)) for day in days) * np.r_[0.2, 1, 1, 1]
    )
    return [guides.GUIDES[at] for at in np.argsort(-counts, kind="stable") if counts[at]] or [guides.ALONE]


class Ice(Adaptive):
    name, barriers = "ice", True

    @classmethod
    def suits(cls, attrs: Mapping[str, Any], request: Request) -> bool:
        return holds_ice(attrs)

    @property
    def _general(self) -> bool:
        """Whether it was fitted as any field is: for tiles, or as a filler that cannot use the sampler."""
        return self.state is not None and self.state.card["members"] is not None

    def windows(self, days: Array, cells: int, has_values: Array, wanted: Array | None) -> list[Window]:
        if self._general:
            return super().windows(days, cells, has_values, wanted)
        return guides.windows(days, cells, has_values, wanted)

    def known(self, cube: Cube) -> Array:
        """A day that was wholly interpolated has no values but the producer's."""
        if not {"gap", "published"} <= set(cube.coords):
            return cube.to_numpy()
        values = cube.to_numpy()
        return np.where(np.isnan(values) & (cube["gap"].to_numpy() == TEMPORAL), cube["published"], values)

    def choose(self, sample: Sample) -> Choice:
        choice = choose(sample, self.request, fraction=True)
        doubtful = sample.count > 100 and sample.extremes[0] > 0 and sample.missing > 0.1
        return replace(choice, warnings=choice.warnings + [_NO_WATER] * doubtful)

    def _objection(self, cube: Cube) -> str | None:
        """Why the learned sampler does not apply."""
        assert self.choice
        scale, size = self.choice.scale, cell_size(cube)
        if type(scale) is not Scale or (scale.link.name, scale.low, scale.high) != (None, 0, 1):
            return "it knows only plain concentrations from 0 to 1"
        if size and not all(CELL_KM[0] <= side <= CELL_KM[1] for side in size):
            return "it serves cells of {} to {} km, and these are {:.3g} by {:.3g}".format(*CELL_KM, *size)
        if self._general:
            return "it takes neither tiles nor a filler that was fitted without it"
        return None

    def primed(self, source: Source, progress: Reporter) -> Self:
        """Only the general filler needs the seasons of the whole record."""
        rows = source.read(next(source.blocks()).at(0), lambda *_: None)
        tiled = source.shape[1] * source.shape[2] > WHOLE_CELLS
        return super().primed(source, progress) if tiled or self._objection(rows) else self

    def fit(self, cubes: list[Cube], for_later: bool, progress: Reporter) -> State:
        if for_later and not self._objection(cubes[0]):
            return State({"members": None}, {})  # the sampler needs no fit
        return super().fit(cubes, for_later, progress)

    def law(self, problem: Problem, progress: Reporter) -> Law:
        cube, request = problem.cube, self.request
        if (objection := self._objection(cube)) or not _varies(self.known(cube)):
            law = Adaptive.law(self if self._general else replace(self, state=None), problem, progress)
            if objection:
                law.report.choices.append(f"The sampler of ice is not used: {objection}.")
            law.report.details["guide"] = guides.ALONE if len(cube) == 1 else "the other frames"
            return law
        stack, numbers = guides.CubeEvidence(cube), _day_numbers(cube)
        hemisphere = "south" if (degrees := lonlat(cube[0])) and np.nansum(degrees[1]) < 0 else "north"
        areas = None if stack.had_a_pass.all() else cell_weights(cube[0])
        days = [
            GappyDay(
                stack.evidence(at),
                problem.gaps[at],
                at if numbers is None else int(numbers[at]),
                hemisphere,
                None if stack.had_a_pass[at] else areas,
            )
            for at in np.flatnonzero(problem.gaps.any(axis=(1, 2))).tolist()
        ]
        named = _named(days)
        said = f"The guide is {named[0]}" + "".join(f", and in places {other}" for other in named[1:])
        details: dict[str, str | float] = {"guide": named[0], "weights": weights_id()}
        report = FillReport(MODEL, METHOD, None, {}, choices=[f"{said}.", _LEARNED], details=details)
        key = int(stream(request.seed, f"ice {request.stream} {cube.name}").integers(2**62))
        return Learned(days, request.simulations, None if numbers is None else key, report)


def _varies(values: Array) -> bool:
    """The general filler gives a constant field its constant, and refuses one with too few cells."""
    seen = values[~np.isnan(values)]
    return len(seen) >= LEAST_OBSERVED and bool(seen.min() < seen.max())
