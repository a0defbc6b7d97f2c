"""The sink that writes files.

Each piece is kept as it ends, and a file is made once all of its pieces are.
"""

import os
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .... import __version__
from ...base import store
from ...base.errors import InputError
from ...base.files import PathLike, require_writable
from ...base.progress import Reporter, silent
from ...io.export import kind_of, require_exportable
from ...io.export.lazy import open_result
from ...io.export.write import image_of
from ...io.files import files_in
from ...io.sources.opening import locations
from ...io.sources.source import Source
from ..inputs import open_to_fill
from ..joint import fields_of
from ..piece import PieceResult
from ..plan.tasks import Task, plan
from ..quantity import Threshold, variables_of
from ..recipe import Recipe, State
from ..request import Request
from ..run import Sink, run
from ..sinks import as_result, require_room
from .checkpoint import FillCheckpoint, label
from .joining import file_attributes, records_by_frame, write_frames
from .records import Record

Targets = Mapping[tuple[Any, int], Path]  # by source and frame


def _contents(task: Task) -> Iterator[str]:
    """All that a task reads. A changed file costs only the pieces that hold it, and those after them."""
    for source in variables_of(task.source).values():
        cube = source.read(task.piece.halo, lambda *_: None)
        arrays = {str(name): item.to_numpy() for name, item in cube.coords.items() if item.dtype.kind != "O"}
        about = cube.name, cube.attrs, [source.stamp(frame) for frame in task.piece.halo.frames]
        yield store.fingerprint(arrays | {"": cube.to_numpy()}, repr(about))


def _keys(tasks: Sequence[Task]) -> dict[Task, str]:
    @cache
    def learned(recipe: Recipe) -> str:
        state, of = recipe.state or State({}, recipe.record), recipe.request.of
        # Nothing shows whether a user's function is the one of an earlier run.
        function = of if of is None or isinstance(of, Threshold) else uuid.uuid4()
        about = state.card, recipe.choice and recipe.choice.card(), recipe.request.coupling, function
        return store.fingerprint(state.arrays, repr((*about, recipe.request.covariates)))

    keys = dict[object, str]()
    for task in tasks:
        piece = task.piece
        places = [[axis.tolist() for axis in one.core.axes] for one in (piece, *piece.before)]
        earlier = [keys[other] for other in piece.after]
        keys[piece] = label(task.seed, places, earlier, *map(learned, task.recipes), *_contents(task))
    return {task: keys[task.piece] for task in tasks}


def work_of(request: Request, *more: object) -> str:
    """Names what a run was asked to do."""
    fitter = request.fitter
    model = fitter and (
        fitter.model.name,
        fitter.method,
        fitter.settings,
        fitter.estimator and fitter.estimator.weights_id,
    )
    return label(__version__, replace(request, fitter=None, of=None), model, *more)


def checkpoint_beside(output: Path, work: str) -> FillCheckpoint:
    return FillCheckpoint(output.with_name(f"{output.name}.checkpoint"), work)


def target_of(output: Path, variable: str | None) -> Path:
    """Each of several variables has a GeoTIFF of its own, or a group in the one NetCDF file."""
    return image_of(output, variable) if variable and kind_of(output) == "tif" else output


def require_fillable(source: Source, kind: str, frames: int, request: Request) -> None:
    """Refuse, before any work, what the format or the memory cannot hold."""
    region = next(source.blocks())
    require_room(min(int(np.prod(region.shape)), 1 << 22), request, "Lower keep.")
    if kind == "tif":
        require_exportable(source.read(region.at(0), lambda *_: None)[0], kind, frames, request.keep)


class Output(Sink):
    """`stacked` files have an axis of frames. `told` hears of the frames that have just been finished."""

    def __init__(
        self, tasks: Sequence[Task], targets: Targets, saved: FillCheckpoint, overwrite: bool, stacked: bool
    ) -> None:
        self.targets, self.saved, self.overwrite, self.stacked = targets, saved, overwrite, stacked
        self.keys, self.outcomes = _keys(tasks), dict[Task, PieceResult]()
        self.records: dict[tuple[Source, int], Record] = {}
        self.unwritten: dict[Path, list[Task]] = defaultdict(list)
        self.names: dict[Source, str | None] = {}  # of the variables, where there are several
        self.progress: Reporter = silent
        self.told: Callable[[Source, dict[int, Record]], object] = lambda *_: None
        self.makers: dict[tuple[Source, int], list[Task]] = defaultdict(list)
        for task in tasks:
            for target in self._targets(task):
                self.unwritten[target].append(task)
            for frame in task.piece.core.frames.tolist() * (task.piece.stride == 1):
                self.makers[task.source, frame].append(task)
        self._recall(tasks)

    def _targets(self, task: Task) -> list[Path]:
        frames = task.piece.core.frames.tolist() if task.piece.stride == 1 else []
        return list(dict.fromkeys(self.targets[task.source, frame] for frame in frames))

    def _recall(self, tasks: Sequence[Task]) -> None:
        found = {task: kept for task in tasks if (kept := self.saved.finished(self.keys[task]))}
        found = {task: kept for task, kept in found.items() if len(kept[0].reports) == len(kept[0].records)}
        # A piece's arrays are dropped once its files are written.
        written = {
            target
            for target, makers in self.unwritten.items()
            if self.saved.wrote(target)
            and all(task in found for task in makers)
            and not all(found[task][1] for task in makers)
        }
        self.outcomes = {
            task: outcome
            for task, (outcome, whole) in found.items()
            if whole or written >= set(self._targets(task))
        }
        for target in written:
            del self.unwritten[target]

    def has(self, task: Task) -> bool:
        return task in self.outcomes

    def boundary(self, task: Task) -> store.Arrays:
        return store.section("boundary", self._arrays(task))

    def take(self, task: Task, outcome: PieceResult) -> None:
        self.saved.add(self.keys[task], outcome)
        self.outcomes[task] = PieceResult(outcome.records, outcome.reports)
        outcome.arrays.clear()
        self._write(self._targets(task))
        if records := self.finished(task.source, outcome.records):
            self.told(task.source, records)

    def finished(self, source: Source, frames: Iterable[int]) -> dict[int, Record]:
        """The records of those of `frames` whose every piece is done."""
        frames = [frame for frame in frames if all(map(self.has, self.makers[source, frame]))]
        makers = {task: self.outcomes[task] for frame in frames for task in self.makers[source, frame]}
        return {frame: record for frame, record in records_by_frame(makers).items() if frame in frames}

    def _stage(self, target: Path, makers: list[Task]) -> bool:
        """Write one variable, unless all its frames have failed."""
        outcomes, source = {task: self.outcomes[task] for task in makers}, makers[0].source
        records, staged = records_by_frame(outcomes), self.saved.staging(target)
        if not (
            frames := [k for k in records if self.targets[source, k] == target and "error" not in records[k]]
        ):
            return False
        progress = self.progress if self.stacked or len(makers) > 1 else silent
        group = self.names.get(source) if kind_of(target) == "nc" else None
        try:
            write_frames(outcomes, frames, self._arrays, staged, self.stacked, progress, group)
        except OSError as error:
            raise InputError(
                f"Could not write {target}: {error.strerror or error}. Free some space, or lift the limit on "
                "a file's size, and run this again: the filling so far is kept."
            ) from error
        return True

    def _arrays(self, task: Task) -> store.Arrays:
        return self.saved.arrays(self.keys[task])

    def _write(self, targets: Iterable[Path]) -> None:
        for target in targets:
            if not all(map(self.has, makers := self.unwritten.get(target, []))) or not makers:
                continue
            sources = dict.fromkeys(task.source for task in makers)
            if sum(self._stage(target, [task for task in makers if task.source is one]) for one in sources):
                self.saved.deliver(target, self.overwrite)
            del self.unwritten[target]
            for task in makers:
                if self.unwritten and not self.unwritten.keys() & self._targets(task):
                    self.saved.add(
                        self.keys[task], replace(self.outcomes[task], boundary=self.boundary(task))
                    )

    def run(self, executor: Any, progress: Reporter) -> None:
        self.progress = progress
        self._write(list(self.unwritten))
        run(list(self.keys), self, executor, progress)
        self.saved.remove()


def fill_to_file(
    data: Any,
    request: Request,
    reading: dict[str, Any],
    output: PathLike,
    overwrite: bool,
    executor: Any,
    progress: Reporter,
) -> xr.Dataset | xr.DataTree:
    output = Path(output).expanduser()
    kind, given = kind_of(output), locations(data)
    paths = [file for path in given for file in files_in(path, output)]
    if any(
        isinstance(path, str | os.PathLike) and Path(path).resolve() == output.resolve() for path in paths
    ):
        raise InputError(f"{output} is an input. Choose another output.")
    named = [Path(path).absolute() for path in given if isinstance(path, str | os.PathLike)]
    saved = checkpoint_beside(output, work_of(request, named, sorted(reading.items())))
    require_writable(output, overwrite or saved.wrote(output))
    with saved.held(output):
        sources, wanted = open_to_fill(paths or data, request, reading, progress)
        fields = fields_of(sources, request, progress)
        tasks, targets = list[Task](), dict[tuple[Source, int], Path]()
        for name, (source, own) in fields.items():
            require_fillable(source, kind, len(wanted), own)
            require_writable(target := target_of(output, name), overwrite or saved.wrote(target))
            targets |= {(source, frame): target for frame in wanted.tolist()}
            tasks += plan(source, own, wanted, progress=progress)
        sink = Output(tasks, targets, saved, overwrite, len(wanted) > 1)
        sink.names = {source: name for name, (source, _) in fields.items()}
        sink.run(executor, progress)
    results = {}
    for source, name in sink.names.items():
        outcomes = {task: outcome for task, outcome in sink.outcomes.items() if task.source is source}
        results[name] = open_result(
            target_of(output, name), kind, file_attributes(outcomes, set(wanted)), name
        )
    return as_result(results)
