"""Fills one piece. This is all that a worker does."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ..base import store
from ..base.errors import InputError
from ..base.progress import Reporter
from ..base.seeds import stream
from ..grid.field import Array
from ..grid.geometry import wraps
from ..io.sources.source import Cube, Region, Source
from .choice import Sample
from .files.records import Record, cause, field_record
from .inputs import load
from .noise import signature
from .plan.pieces import places_in
from .plan.reach import in_words, too_far, within_reach
from .plan.tasks import Task
from .recipe import FillReport, Problem, Recipe
from .recipes.cyclic import law_for
from .summaries import LAYERS, GapLayers, summarise

NO_GAPS = "There are no gaps, so nothing was changed."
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
    boundary: store.Arrays = field(
        default_factory=dict
    )  # with its "cells": (cell, 3), and its piece's "stride"

    accounts = property(lambda self: self.reports)


@dataclass(frozen=True, eq=False)
class PieceJob:
    """A task with all that it needs, and no more, so that it travels light. `part` holds the halo."""

    part: Source
    core: Region
    halo: Region
    recipe: Recipe
    seed: int
    forgiving: bool
    stride: int
    boundary: Array | None
    earlier: list[store.Arrays]
    statistic: Statistic | None
    reach: tuple[Region, Source] | None

    @property
    def overview(self) -> bool:
        return self.stride > 1

    @classmethod
    def of(cls, task: Task, earlier: list[store.Arrays], statistic: Statistic | None) -> "PieceJob":
        piece, source, overview = task.piece, task.source, task.piece.stride > 1
        boundary, reach = piece.boundary() if piece.before else None, None
        if (gap := task.recipe.request.max_gap) is not None and not overview:
            around = within_reach(gap, piece.core, source)
            reach = around, source.part(around)
        part = source.part(Region.whole(source.shape).at(piece.halo.frames) if overview else piece.halo)
        earlier, statistic = [boundary for boundary in earlier if boundary], None if overview else statistic
        return cls(
            part,
            piece.core,
            piece.halo,
            task.recipe,
            task.seed,
            task.forgiving,
            piece.stride,
            boundary,
            earlier,
            statistic,
            reach,
        )


def _given(job: PieceJob, cube: Cube) -> tuple[Array, store.Arrays]:
    """The cells of the halo that earlier pieces have drawn, and what is known of each."""
    given, seen, found = np.zeros(cube.shape, bool), cube.notnull().to_numpy(), []
    for boundary in sorted(job.earlier, key=lambda boundary: boundary["stride"]):
        places = np.array(list(map(places_in, job.halo.axes, boundary["cells"].T)))
        usable = (places >= 0).all(axis=0) & ~given[*places] & ~seen[*places]
        if boundary["stride"] > 1 and not job.overview:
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


def _problem(job: PieceJob, cube: Cube, core: Region) -> Problem:
    assert job.recipe.choice
    gaps = np.isnan(cube.to_numpy()) & cube["inside"].to_numpy() & core.among(job.halo)
    boundary = np.zeros_like(gaps)
    if job.boundary is not None:
        boundary[job.core.among(job.halo)] = job.boundary.ravel()
    cube = job.recipe.choice.without_spikes(cube)
    return Problem(cube, np.isin(job.halo.frames, core.frames), gaps, boundary & gaps, *_given(job, cube))


def _blanked(statistic: Callable[[Array], Array], far: Array, draws: Array) -> Array:
    return statistic(np.where(far, np.nan, draws))


def _draw(
    job: PieceJob, problem: Problem, own: Cube, core: Region, progress: Reporter
) -> tuple[GapLayers, FillReport, store.Arrays]:
    request, statistic = job.recipe.request, job.statistic and job.statistic(own, core)
    law, count = law_for(job.recipe, problem, progress), int(problem.gaps.sum())
    report = getattr(law, "report", None) or law.account
    if not count:
        nothing = statistic(np.empty((request.simulations, 0))) if statistic else None
        return GapLayers(np.empty((len(LAYERS) + request.keep, 0)), nothing), report, {}
    far = np.zeros(count, bool)
    if job.reach:
        far = too_far(request.max_gap, core, *job.reach, wraps(own))[
            problem.gaps[core.among(job.halo)].reshape(core.shape)
        ]
        statistic = statistic and partial(_blanked, statistic, far)
    draws = law.condition(stream(request.seed, "fill", job.seed, signature(problem.cube)), progress)
    summary = summarise(draws, count, request, statistic, progress)
    summary.layers[:, far] = np.nan
    if boundary := draws.boundary() if problem.boundary.any() else {}:
        cells = [
            axis[places] for axis, places in zip(job.halo.axes, np.nonzero(problem.boundary), strict=True)
        ]
        boundary |= {"cells": np.column_stack(cells).astype(np.int32), "stride": np.array(job.stride)}
    return summary, report, boundary


def _fill(job: PieceJob, progress: Reporter, outcome: PieceResult, warnings: list[str]) -> None:
    errors, request = dict[int, str](), job.recipe.request
    region = job.halo.at(np.arange(len(job.halo.frames))) if job.overview else None
    cube = load(job.part, region, request, errors if job.forgiving else None)
    errors = {int(job.halo.frames[at]): error for at, error in errors.items()}
    outcome.records |= {
        frame: {"error": errors[frame]} for frame in job.core.frames.tolist() if frame in errors
    }
    if not (frames := [frame for frame in job.core.frames.tolist() if frame not in errors]):
        return
    if job.recipe.choice is None:
        job = replace(job, recipe=job.recipe.chosen(Sample.of(cube, job.recipe.known(cube))))
    choice = job.recipe.choice
    assert choice
    core = job.core.at(frames)
    problem, own = _problem(job, cube, core), core.cut(cube, job.halo)
    summary, report, outcome.boundary = _draw(job, problem, own, core, progress)
    if job.overview:
        return
    report = replace(
        report,
        choices=[*choice.reasons, *report.choices] if problem.gaps.any() else [NO_GAPS],
        warnings=list(dict.fromkeys(choice.warnings + report.warnings + warnings)),
        details={"physical_bounds": f"{choice.scale.low:g} to {choice.scale.high:g}", **report.details},
    )
    if job.reach and np.isnan(summary.layers[0]).any():
        report.choices.append(f"Cells over {in_words(request.max_gap)} from an observation are left empty.")
    layers = np.split(summary.layers, np.cumsum(problem.gaps[problem.wanted].sum(axis=(1, 2))), axis=1)
    for at, (frame, place) in enumerate(zip(frames, np.flatnonzero(problem.wanted).tolist(), strict=True)):
        image = job.part.image(own, at, place)
        outcome.records[frame] = field_record(image, report.model, report, request.seed) | {
            "choices": report.choices
        }
        outcome.reports[frame] = report
        outcome.arrays |= {f"{frame}/values": image.to_numpy(), f"{frame}/layers": layers[at]}
    outcome.arrays["inside"] = own["inside"].to_numpy()
    if summary.statistics is not None:
        outcome.statistics.append((core, summary.statistics))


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
        if job.overview and isinstance(error, InputError):
            return PieceResult()  # its lattice shows too little, and the tiles do without it
        if not job.forgiving:
            raise
        failure = cause(error)
    outcome = PieceResult()
    for frame in job.core.frames.tolist() * (not job.overview):
        outcome.records[frame] = {"error": failure}
        if len(job.halo.frames) > 1:
            try:
                _fill(_alone(job, frame), progress, outcome, [_ALONE.format(failure.rstrip("."))])
            except Exception as error:
                outcome.records[frame] = {"error": cause(error)}
    return outcome


Outcome = PieceResult
