"""Joins the pieces of a filling into one file, holding little at a time."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.progress import Progress, Reporter, silent
from ...base.store import Arrays
from ...io.export import write_pieces
from ...io.export.geotiff import Placed
from ..inputs import load
from ..piece import PieceResult
from ..plan.tasks import Task
from ..sinks import as_dataset, attributes, spread
from ..summaries import LAYERS
from .records import Record, span

_CELLS_AT_ONCE = 500_000

Outcomes = Mapping[Task, PieceResult]  # of tasks on one source; their arrays may be elsewhere
Opener = Callable[[Task], Arrays]


def records_by_frame(outcomes: Outcomes) -> dict[int, Record]:
    """In order. A frame's tiles are added up, and it has failed if any of them has."""
    found: dict[int, Record] = {}
    for task in sorted(outcomes, key=lambda task: task.piece.tile):
        for frame, record in outcomes[task].records.items():
            known = found.setdefault(frame, dict(record))
            if "error" in record:
                found[frame] = record
            elif "error" not in known and any(task.piece.tile):
                known |= {count: known[count] + record[count] for count in ("observed", "missing")}
                known["choices"] = max(known["choices"], record["choices"], key=len)
    return dict(sorted(found.items()))


def file_attributes(outcomes: Outcomes, frames: Container[int]) -> dict[str, Any]:
    tasks = sorted(outcomes, key=lambda task: (task.piece.core.frames[0], task.piece.tile))
    done = [(task, frame) for task in tasks for frame in outcomes[task].reports if frame in frames]
    attrs = attributes([outcomes[task].reports[frame] for task, frame in done], tasks[0].request)
    if sources := [name for task, frame in done if (name := outcomes[task].records[frame]["source"])]:
        attrs["input_file"] = span(sources)
    runs, last = list[int](), None
    for task in dict.fromkeys(task for task, _ in done if not any(task.piece.tile)):
        own = sum(frame in frames for frame in outcomes[task].reports)
        runs.append(own + (runs.pop() if last in (*task.piece.after, *task.piece.before) else 0))
        last = task.piece
    if len({task.piece.core.frames[0] for task, _ in done}) > 1:
        attrs["frames_filled_jointly"] = " ".join(map(str, runs))
    return attrs


def piece_of(
    task: Task, frames: Sequence[int], arrays: Arrays, attrs: dict[str, Any], single: bool
) -> xr.Dataset:
    """Some frames of a task's core. `single` makes an image of one."""
    source, region, request = task.source, task.piece.core.at(frames), task.request
    # The values are those that were filled, so that a file which has gone since costs nothing.
    values = np.array([arrays[f"{frame}/values"] for frame in frames])
    data = load(source, region, request, {}).copy(deep=False, data=values)
    layers = np.empty((len(LAYERS) + request.keep, *data.shape))
    for at, frame in enumerate(frames):
        spread(values[at], arrays["inside"], arrays[f"{frame}/layers"], layers[:, at])
    return source.dressed(
        as_dataset(source.image(data, 0, frames[0]) if single else data, layers, attrs), region
    )


def write_frames(
    outcomes: Outcomes,
    frames: Sequence[int],
    opened: Opener,
    path: Path,
    stacked: bool,
    progress: Reporter = silent,
    group: str | None = None,
) -> None:
    """Write `frames`, none of which has failed, in that order."""
    attrs, places = file_attributes(outcomes, set(frames)), {frame: at for at, frame in enumerate(frames)}
    tasks = [task for task in outcomes if places.keys() & outcomes[task].reports.keys()]
    firsts = {task: min(places[k] for k in outcomes[task].reports if k in places) for task in tasks}
    tasks.sort(key=lambda task: (firsts[task], task.piece.tile))

    def pieces() -> Iterator[Placed]:
        for done, task in enumerate(tasks):
            progress(Progress("Writing", done, len(tasks)))
            core = task.piece.core
            own = np.sort([places[frame] for frame in outcomes[task].reports if frame in places])
            size = max(_CELLS_AT_ONCE // (len(core.rows) * len(core.columns)), 1)
            arrays = opened(task)
            for run in np.split(own, np.flatnonzero(np.diff(own) > 1) + 1):
                for first in run[::size].tolist():
                    some = frames[first : min(first + size, run[-1] + 1)]
                    corner = first, core.rows[0], core.columns[0]
                    yield corner, piece_of(task, some, arrays, attrs, not stacked)

    source = tasks[0].source
    write_pieces(pieces(), path, (len(frames), *source.shape[1:]), source.dims[0] if stacked else None, group)
