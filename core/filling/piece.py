"""Fills one piece. This is all that a worker does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Any

import numpy as np
from scipy import ndimage

from ..base import store
from ..base.doubts import Doubt, code_of, doubts_in
from ..base.errors import InputError
from ..base.progress import Reporter
from ..base.seeds import stream
from ..grid.field import Array
from ..grid.geometry import wraps
from ..io.sources.source import Cube, Region, Source
from ..models.links import Scale
from .choice import Sample
from .files.records import Record, cause, field_record
from .inputs import gaps_of, load
from .noise import JointNoise, signature
from .plan.pieces import places_in
from .plan.reach import in_words, too_far, within_reach
from .plan.tasks import Task
from .quantity import PROBABILITY, Quantity, variables_of
from .recipe import FillReport, Problem, Recipe
from .recipes.angles import OnCircle, period_of
from .recipes.cyclic import law_for
from .summaries import GapDraws, Sampled, summarise

NO_GAPS = "There are no gaps, so nothing was changed."
_OF = "The quantity was worked out in each simulation."
_ALONE = "This time was filled alone, because its neighbours could not be filled with it ({})."

# From a piece's core, as a cube and a region, to a function: draws (draw, gap) -> numbers (draw, ...).
Statistic = Callable[[Cube, Region], Callable[[Array], Array]]


@dataclass
class PieceResult:
    """By frame of the source: a record and, unless that holds an error, a report and arrays.

    A frame's arrays are its `values` and the `layers` of its gaps, as in "3/layers". "inside" is the domain.
    """

    records: dict[int, Record] = field(default_factory=dict)
    reports: dict[int, FillReport] = field(default_factory=dict)
    arrays: store.Arrays = field(default_factory=dict)
    statistics: list[tuple[Region, Array]] = field(default_factory=list)  # of every simulation
    boundary: store.Arrays = field(default_factory=dict)  # by variable, with "cells" (cell, 3) and "stride"


@dataclass(frozen=True, eq=False)
class PieceJob:
    """A task with all that it needs, and no more, so that it travels light. `part` holds the halo."""

    part: Source
    core: Region
    halo: Region
    recipes: tuple[Recipe, ...]
    seed: int
    forgiving: bool
    stride: int
    boundary: Array | None
    earlier: list[store.Arrays]
    statistic: Statistic | None
    reach: tuple[Region, Source] | None

    @classmethod
    def of(cls, task: Task, earlier: list[store.Arrays], statistic: Statistic | None) -> "PieceJob":
        piece, source, overview = task.piece, task.source, task.piece.stride > 1
        boundary, reach = piece.boundary() if piece.before else None, None
        if (gap := task.request.max_gap) is not None and not overview:
            around = within_reach(gap, piece.core, source)
            reach = around, source.part(around)
        part = source.part(Region.whole(source.shape).at(piece.halo.frames) if overview else piece.halo)
        about = task.recipes, task.seed, task.forgiving, piece.stride
        return cls(
            part, piece.core, piece.halo, *about, boundary, earlier, None if overview else statistic, reach
        )


def _given(job: PieceJob, cube: Cube, earlier: list[store.Arrays]) -> tuple[Array, store.Arrays]:
    """The cells of the halo that earlier pieces have drawn, and what is known of each."""
    given, seen, found = np.zeros(cube.shape, bool), cube.notnull().to_numpy(), []
    for boundary in sorted(filter(None, earlier), key=lambda boundary: boundary["stride"]):
        places = np.array(list(map(places_in, job.halo.axes, boundary["cells"].T)))
        usable = (places >= 0).all(axis=0) & ~given[*places] & ~seen[*places]
        if boundary["stride"] > 1 and job.stride == 1:
            # An overview has not seen what lies between its cells, so it decides only deep in a gap.
            shore = ndimage.maximum_filter(seen, (1, *[2 * int(boundary["stride"]) - 1] * 2))
            usable &= ~shore[*places]
        given[*places[:, usable]] = True
        about = {name: array[usable] for name, array in boundary.items() if name not in ("cells", "stride")}
        found.append((np.ravel_multi_index(tuple(places[:, usable]), cube.shape), about))
    if not given.any():
        return given, {}
    order = np.argsort(np.concatenate([cells for cells, _ in found]))
    names = set.intersection(*(set(about) for _, about in found))
    return given, {name: np.concatenate([about[name] for _, about in found])[order] for name in names}


class _Variable:
    """The law of one variable's gaps in a piece's `core`, and its draws if there are any."""

    def __init__(self, job: PieceJob, number: int, cube: Cube, core: Region, progress: Reporter) -> None:
        recipe, request = job.recipes[number], job.recipes[number].request
        if not recipe.choice:
            recipe = recipe.chosen(Sample.of(cube, recipe.known(cube))).settled(lambda: cube, progress)
        assert recipe.choice
        self.job, self.number, self.cube, self.choice = job, number, cube, recipe.choice
        self.gaps = gaps = gaps_of(cube) & core.among(job.halo)
        boundary, noise, self.said = np.zeros_like(gaps), None, []
        if job.boundary is not None:
            boundary[job.core.among(job.halo)] = job.boundary.ravel()
        if coupling := request.coupling:
            noise = JointNoise.of(stream(request.seed, "joint", job.seed, coupling.key), coupling.weights)
            self.said = [coupling.sentence]
        usual, wanted = recipe.choice.without_spikes(cube), np.isin(job.halo.frames, core.frames)
        given = _given(job, usual, [store.section(str(number), earlier) for earlier in job.earlier])
        self.problem = Problem(usual, wanted, gaps, boundary & gaps, *given, noise)
        self.law = law_for(recipe, self.problem, progress)
        rng = stream(request.seed, "fill", job.seed, signature(usual))
        self.draws = self.law.condition(rng, progress) if gaps.any() else None

    def values(self, cells: Array, size: int) -> Iterator[Array]:
        """Each draw at `cells`, of which some may be observed."""
        observed, own, used = self.cube.to_numpy()[cells], self.gaps[cells], cells[self.gaps]
        if not self.draws:
            yield from repeat(observed, self.job.recipes[0].request.simulations)
            return
        for draw in chain.from_iterable(map(self.draws.seen, self.draws.batches(size))):
            values = observed.copy()
            values[own] = draw[used]
            yield values

    def boundary(self) -> store.Arrays:
        if not (self.draws and self.problem.boundary.any() and (found := self.draws.boundary())):
            return {}
        cells = [
            axis[at] for axis, at in zip(self.job.halo.axes, self.problem.boundary.nonzero(), strict=True)
        ]
        found |= {"cells": np.column_stack(cells).astype(np.int32), "stride": np.array(self.job.stride)}
        return store.prefixed(str(self.number), found)

    def report(self) -> FillReport:
        report, choice = self.law.report, self.choice
        return replace(
            report,
            choices=[*choice.reasons, *report.choices, *self.said] if self.draws else [NO_GAPS],
            warnings=[*choice.warnings, *report.warnings],
            details={"physical_bounds": f"{choice.scale.low:g} to {choice.scale.high:g}", **report.details},
        )


def _draws_of(
    quantity: Quantity, variables: list[_Variable], gaps: Array, count: int, cube: Cube
) -> GapDraws:
    def batches(size: int) -> Iterator[Array]:
        joint = zip(*(variable.values(gaps, size) for variable in variables), strict=True)
        return quantity.draws(joint, size, variables[0].cube.name)

    if period := period_of(cube.attrs):
        return OnCircle(batches, count, Scale(low=0, high=period))
    return Sampled(batches, count, Scale(low=0, high=1) if cube.name == PROBABILITY else Scale())


def _report_of(names: list[Any], reports: list[FillReport]) -> FillReport:
    """Of a quantity. The estimate and the details would be taken for its own, and are the variables'."""
    choices, warnings = [_OF], list[str]()
    for name, report in zip(names, reports, strict=True):
        lead = f"For {name}: " * (len(names) > 1)
        choices.append(lead + " ".join(report.choices))
        warnings += [Doubt(code_of(doubt), lead + doubt) for doubt in report.warnings]
    seconds = sum(report.seconds for report in reports)
    return FillReport(reports[0].model, reports[0].method, None, {}, True, seconds, warnings, choices)


def _fill(job: PieceJob, progress: Reporter, outcome: PieceResult, warnings: list[str]) -> None:
    errors, request, sources = dict[int, str](), job.recipes[0].request, variables_of(job.part)
    region = job.halo.at(np.arange(len(job.halo.frames))) if job.stride > 1 else None
    cubes = [load(own, region, request, errors if job.forgiving else None) for own in sources.values()]
    errors = {int(job.halo.frames[at]): error for at, error in errors.items()}
    outcome.records |= {frame: {"error": errors[frame]} for frame in errors if frame in job.core.frames}
    if not (frames := [frame for frame in job.core.frames.tolist() if frame not in errors]):
        return
    core, quantity = job.core.at(frames), job.part if isinstance(job.part, Quantity) else None
    cube = quantity.cube_of(cubes) if quantity else cubes[0]
    variables = [_Variable(job, number, own, core, progress) for number, own in enumerate(cubes)]
    own, gaps, draws = core.cut(cube, job.halo), gaps_of(cube) & core.among(job.halo), variables[0].draws
    if quantity:
        draws = _draws_of(quantity, variables, gaps, request.simulations, cube)
    far = np.zeros(gaps.sum(), bool)
    if job.reach and len(far):
        far = too_far(request.max_gap, core, *job.reach, wraps(own))[gaps_of(own)]
    layers, statistics = summarise(draws, far, request, job.statistic and job.statistic(own, core), progress)
    for variable in variables if gaps.any() else []:
        outcome.boundary |= variable.boundary()
    if job.stride > 1:
        return
    reports = [variable.report() for variable in variables]
    report = _report_of(list(sources), reports) if quantity else reports[0]
    of_reading = [doubt for own in cubes for doubt in doubts_in(own.attrs)]
    report = replace(report, warnings=list(dict.fromkeys([*of_reading, *report.warnings, *warnings])))
    if far.any():
        report.choices.append(f"Cells over {in_words(request.max_gap)} from an observation are left empty.")
    by_frame = np.split(layers, np.cumsum(gaps_of(own).sum(axis=(1, 2))), axis=1)
    for at, (frame, place) in enumerate(
        zip(frames, places_in(job.halo.frames, core.frames).tolist(), strict=True)
    ):
        image = job.part.image(own, at, place)
        record = field_record(image, report.model, report, request.seed)
        outcome.records[frame], outcome.reports[frame] = record | {"choices": report.choices}, report
        outcome.arrays |= {f"{frame}/values": image.to_numpy(), f"{frame}/layers": by_frame[at]}
    outcome.arrays["inside"] = own["inside"].to_numpy()
    if statistics is not None:
        outcome.statistics.append((core, statistics))


def _alone(job: PieceJob, frame: int) -> PieceJob:
    part = job.part.part(Region.whole(job.part.shape).at(places_in(job.halo.frames, np.array([frame]))))
    return replace(
        job, part=part, core=job.core.at(frame), halo=job.halo.at(frame), boundary=None, earlier=[]
    )


def fill_piece(progress: Reporter, job: PieceJob) -> PieceResult:
    """If a forgiving job fails as a whole, each frame is tried alone."""
    outcome = PieceResult()
    try:
        _fill(job, progress, outcome, [])
        return outcome
    except Exception as error:
        if job.stride > 1 and isinstance(error, InputError):
            return PieceResult()  # its lattice shows too little, and the tiles do without it
        if not job.forgiving:
            raise
        failure = cause(error)
    outcome, alone = PieceResult(), Doubt("filled-alone", _ALONE.format(failure.rstrip(".")))
    for frame in job.core.frames.tolist() * (job.stride == 1):
        outcome.records[frame] = {"error": failure}
        if len(job.halo.frames) > 1:
            try:
                _fill(_alone(job, frame), progress, outcome, [alone])
            except Exception as error:
                outcome.records[frame] = {"error": cause(error)}
    return outcome
