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
from .plan.pieces import places_in
from .plan.reach import in_words, too_far, within_reach
from .plan.tasks import Task
from .recipe import Account, Recipe, Scene
from .recipes.cyclic import law_for
from .summaries import LAYERS, Summary, summarise

NO_GAPS = "There are no gaps, so nothing was changed."
_ALONE = "This time was filled alone, because its neighbours could not be filled with it ({})."

# From a piece's core, as a cube and a region, to a function: draws (draw, gap) -> numbers (draw, ...).
Statistic = Callable[[Cube, Region], Callable[[Array], Array]]


@dataclass
class Outcome:
    """By frame of the source: a record and, unless that holds an error, an account and arrays.

    A frame's arrays are its `values` and the `layers` of its gaps, as in "3/layers". "inside" is the domain.
    """

    records: dict[int, Record] = field(default_factory=dict)
    accounts: dict[int, Account] = field(default_factory=dict)
    arrays: store.Arrays = field(default_factory=dict)
    statistics: list[tuple[Region, Array]] = field(default_factory=list)  # of every simulation
    rim: store.Arrays = field(default_factory=dict)  # with its "cells": (cell, 3), and its piece's "stride"


@dataclass(frozen=True, eq=False)
class Job:
    """A task with all that it needs, and no more, so that it travels light. `part` holds the halo."""

    part: Source
    core: Region
    halo: Region
    recipe: Recipe
    seed: int
    forgiving: bool
    stride: int
    rim: Array | None
    earlier: list[store.Arrays]
    statistic: Statistic | None
    reach: tuple[Region, Source] | None

    @property
    def overview(self) -> bool:
        return self.stride > 1

    @classmethod
    def of(cls, task: Task, earlier: list[store.Arrays], statistic: Statistic | None) -> "Job":
        piece, source, overview = task.piece, task.source, task.piece.stride > 1
        rim, reach = piece.rim() if piece.before else None, None
        if (gap := task.recipe.request.max_gap) is not None and not overview:
            around = within_reach(gap, piece.core, source)
            reach = around, source.part(around)
        part = source.part(Region.whole(source.shape).at(piece.halo.frames) if overview else piece.halo)
        earlier, statistic = [rim for rim in earlier if rim], None if overview else statistic
        return cls(
            part,
            piece.core,
            piece.halo,
            task.recipe,
            task.seed,
            task.forgiving,
            piece.stride,
            rim,
            earlier,
            statistic,
            reach,
        )


def _given(job: Job, cube: Cube) -> tuple[Array, store.Arrays]:
    """The cells of the halo that earlier pieces have drawn, and what is known of each."""
    given, seen, found = np.zeros(cube.shape, bool), cube.notnull().to_numpy(), []
    for rim in sorted(job.earlier, key=lambda rim: rim["stride"]):
        places = np.array(list(map(places_in, job.halo.axes, rim["cells"].T)))
        usable = (places >= 0).all(axis=0) & ~given[*places] & ~seen[*places]
        if rim["stride"] > 1 and not job.overview:
            # An overview has not seen what lies between its cells, so it decides only deep in a gap.
            shore = ndimage.maximum_filter(seen, (1, *[2 * int(rim["stride"]) - 1] * 2))
            usable &= ~shore[*places]
        given[*places[:, usable]] = True
        about = {name: array[usable] for name, array in rim.items() if name not in ("cells", "stride")}
        found.append((np.ravel_multi_index(tuple(places[:, usable]), cube.shape), about))
    if not given.any():
        return given, {}
    order = np.argsort(np.concatenate([cells for cells, _ in found]))
    names = set.intersection(*(set(about) for _, about in found))
    return given, {name: np.concatenate([about[name] for _, about in found])[order] for name in names}


def _scene(job: Job, cube: Cube, core: Region) -> Scene:
    assert job.recipe.choice
    gaps = np.isnan(cube.to_numpy()) & cube["inside"].to_numpy() & core.among(job.halo)
    rim = np.zeros_like(gaps)
    if job.rim is not None:
        rim[job.core.among(job.halo)] = job.rim.ravel()
    cube = job.recipe.choice.without_spikes(cube)
    return Scene(cube, np.isin(job.halo.frames, core.frames), gaps, rim & gaps, *_given(job, cube))


def _blanked(statistic: Callable[[Array], Array], far: Array, draws: Array) -> Array:
    return statistic(np.where(far, np.nan, draws))


def _draw(
    job: Job, scene: Scene, own: Cube, core: Region, progress: Reporter
) -> tuple[Summary, Account, store.Arrays]:
    request, statistic = job.recipe.request, job.statistic and job.statistic(own, core)
    law, count = law_for(job.recipe, scene, progress), int(scene.gaps.sum())
    if not count:
        nothing = statistic(np.empty((request.simulations, 0))) if statistic else None
        return Summary(np.empty((len(LAYERS) + request.keep, 0)), nothing), law.account, {}
    far = np.zeros(count, bool)
    if job.reach:
        far = too_far(request.max_gap, core, *job.reach, wraps(own))[
            scene.gaps[core.among(job.halo)].reshape(core.shape)
        ]
        statistic = statistic and partial(_blanked, statistic, far)
    draws = law.condition(stream(request.seed, "fill", job.seed), progress)
    summary = summarise(draws, count, request, statistic, progress)
    summary.layers[:, far] = np.nan
    if rim := draws.rim() if scene.rim.any() else {}:
        cells = [axis[places] for axis, places in zip(job.halo.axes, np.nonzero(scene.rim), strict=True)]
        rim |= {"cells": np.column_stack(cells).astype(np.int32), "stride": np.array(job.stride)}
    return summary, law.account, rim


def _fill(job: Job, progress: Reporter, outcome: Outcome, warnings: list[str]) -> None:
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
    scene, own = _scene(job, cube, core), core.cut(cube, job.halo)
    summary, account, outcome.rim = _draw(job, scene, own, core, progress)
    if job.overview:
        return
    account = replace(
        account,
        choices=[*choice.reasons, *account.choices] if scene.gaps.any() else [NO_GAPS],
        warnings=list(dict.fromkeys(choice.warnings + account.warnings + warnings)),
        details={"physical_bounds": f"{choice.scale.low:g} to {choice.scale.high:g}", **account.details},
    )
    if job.reach and np.isnan(summary.layers[0]).any():
        account.choices.append(f"Cells over {in_words(request.max_gap)} from an observation are left empty.")
    layers = np.split(summary.layers, np.cumsum(scene.gaps[scene.wanted].sum(axis=(1, 2))), axis=1)
    for at, (frame, place) in enumerate(zip(frames, np.flatnonzero(scene.wanted).tolist(), strict=True)):
        image = job.part.image(own, at, place)
        outcome.records[frame] = field_record(image, account.model, account, request.seed) | {
            "choices": account.choices
        }
        outcome.accounts[frame] = account
        outcome.arrays |= {f"{frame}/values": image.to_numpy(), f"{frame}/layers": layers[at]}
    outcome.arrays["inside"] = own["inside"].to_numpy()
    if summary.statistics is not None:
        outcome.statistics.append((core, summary.statistics))


def _alone(job: Job, frame: int) -> Job:
    part = job.part.part(Region.whole(job.part.shape).at(places_in(job.halo.frames, np.array([frame]))))
    return replace(job, part=part, core=job.core.at(frame), halo=job.halo.at(frame), rim=None, earlier=[])


def fill_piece(progress: Reporter, job: Job) -> Outcome:
    """If a forgiving job fails as a whole, each frame is tried alone."""
    outcome = Outcome()
    try:
        _fill(job, progress, outcome, [])
        return outcome
    except Exception as error:
        if job.overview and isinstance(error, InputError):
            return Outcome()  # its lattice shows too little, and the tiles do without it
        if not job.forgiving:
            raise
        failure = cause(error)
    outcome = Outcome()
    for frame in job.core.frames.tolist() * (not job.overview):
        outcome.records[frame] = {"error": failure}
        if len(job.halo.frames) > 1:
            try:
                _fill(_alone(job, frame), progress, outcome, [_ALONE.format(failure.rstrip("."))])
            except Exception as error:
                outcome.records[frame] = {"error": cause(error)}
    return outcome
