"""Fills files of any length, window by window, into one stack or a file for each time."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ... import __version__
from ..base import store
from ..base.compute import core_count, run_tasks
from ..base.errors import Cancelled, InputError
from ..base.progress import Progress, Reporter, silent
from ..filling.files import tasks
from ..filling.files.joining import write_stack
from ..filling.files.records import Record
from ..filling.files.tasks import Result, Task
from ..filling.request import Request
from ..io.export import require_exportable
from ..io.grouping import group, one_stack
from ..io.stacks import Failure, Frame, Stack
from .options import Fields
from .outputs import Checkpoint, is_one_file, name_in, require_targets
from .reports import show
from .shared import checkpoint_for, say


def heading(item: Frame | Failure, paths: dict[Any, Path], dim: str = "time") -> Record:
    """A field's file and time, as they were asked for."""
    by_step = item.asked is None or (dim != "time" and not isinstance(item.asked, int))
    return {"file": str(paths[item.path]), "time": item.step if by_step else item.asked}


def find_stacks(fields: Fields, as_one: bool, progress: Reporter) -> tuple[list[Stack], list[Record]]:
    """The stacks in the files, and a record for all that could not be read."""
    paths, failures = fields.paths(), list[Failure]()
    reading = {"progress": progress, **fields.reading}
    if not as_one:
        stacks, failures = group(paths, fields.times, **reading)
    else:
        try:
            stacks = [one_stack(paths, fields.times, failures=failures, **reading)]
        except InputError as error:
            if len(paths) > 1:
                raise
            asked = fields.times[0] if len(fields.times) == 1 else None
            stacks, failures = [], [Failure(next(iter(paths)), str(error), asked)]
    records = [heading(failure, paths) | {"error": failure.error} for failure in failures]
    show(records, quiet=True)
    return stacks, records


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _state(path: Any) -> tuple[int, int] | None:
    with suppress(OSError, TypeError):
        return Path(path).stat().st_size, Path(path).stat().st_mtime_ns
    return None


def _key(task: Task, fields: Fields) -> str:
    """A change to a file costs only the windows that hold it."""
    request, scale = task.request, task.choice and task.choice.scale
    return _digest(
        __version__,
        replace(fields, files=[], as_json=False, threads=None, scheduler=None),
        [_state(path) for path in (fields.model, fields.estimator, fields.mask)],
        replace(request, fitter=None),
        scale and (scale.link.name, scale.low, scale.high, scale.cut),
        [(frame.path, _state(frame.path), frame.step, frame.time) for frame in task.stack.frames],
        store.fingerprint({"inside": task.stack.inside}),
        (task.core, task.kind),
    )


def _results(plan: Sequence[Task], fields: Fields, progress: Reporter) -> Iterator[tuple[int, Result]]:
    if fields.scheduler:
        yield from run_tasks(partial(tasks.run, silent), plan, fields.scheduler)
        return
    stopped = threading.Event()

    def watch(step: Progress) -> None:
        if stopped.is_set():  # so that Ctrl-C need not wait for a window to end
            raise Cancelled
        if len(plan) == 1:
            progress(step)

    with ThreadPoolExecutor(fields.threads or core_count()) as pool:
        try:
            yield from run_tasks(partial(tasks.run, watch), plan, pool)
        finally:
            stopped.set()


def _join(
    plan: dict[str, Task], cards: dict[str, store.Card], saved: Checkpoint, output: Path, progress: Reporter
) -> None:
    keys, staged = list(plan), saved.staging(output)
    results = [
        Result(dict(zip(plan[key].core, cards[key]["records"], strict=True)), attrs=cards[key]["attrs"])
        for key in keys
    ]
    write_stack(list(plan.values()), results, lambda at: saved.arrays(keys[at]), staged, progress)
    saved.deliver(staged, output)


def fill_files(
    fields: Fields,
    request: Request,
    output: Path,
    kind: str,
    apart: bool,
    overwrite: bool,
    progress: Reporter,
) -> list[Record]:
    """A record for each field. Workers read the inputs, and this process writes the outputs."""
    paths, as_one = fields.paths(), is_one_file(output)

    def target(about: Record) -> Path:
        return name_in(output, Path(about["file"]), about["time"], f"-filled.{kind}")

    if as_one:
        require_targets(output, [output], paths, overwrite)
    stacks, records = find_stacks(fields, as_one, progress)
    if as_one:
        saved = Checkpoint(checkpoint_for(output))
        if stacks and kind == "tif":
            require_exportable(stacks[0].read(0), kind, len(stacks[0]), request.keep)
    else:
        # Runs on other files may share the folder.
        saved = Checkpoint(output / f"{_digest([path.absolute() for path in fields.files])}.checkpoint")
        targets = [target(heading(frame, paths, stack.dim)) for stack in stacks for frame in stack.frames]
        require_targets(output, targets, paths, overwrite, saved.claimed())

    found = tasks.plan(stacks, request, apart, None if as_one else kind, progress)
    plan, cards = {_key(task, fields): task for task in found}, {}
    saved.keep_only(plan)
    for key in plan:
        card = saved.finished(key)
        whole = card and not any("error" in record for record in card["records"])
        if card and whole and all((output / name).exists() for name in card["outputs"]):
            cards[key] = card
    total = sum(len(task.core) for task in plan.values())
    if done := sum(len(plan[key].core) for key in cards):
        say(f"Resuming: {done} of {total} fields were filled before.", error=True)
    progress(Progress("Fields", done, total))
    waiting = [key for key in plan if key not in cards]
    for at, result in _results([plan[key] for key in waiting], fields, progress):
        task, files, own = plan[waiting[at]], {}, []
        for index, frame in zip(task.core, task.frames, strict=True):
            own.append(record := heading(frame, paths, task.stack.dim) | result.records[index])
            if index in result.files:
                files[target(record)], record["output"] = result.files[index], str(target(record))
        cards[waiting[at]] = {"records": own, "attrs": result.attrs}
        saved.add(waiting[at], cards[waiting[at]], result.arrays, files)
        del result, files
        show(own, fields.as_json)
        progress(Progress("Fields", done := done + len(own), total))

    records += [record for key in plan for record in cards[key]["records"]]
    if as_one and (written := [record for record in records if "error" not in record]):
        _join(plan, cards, saved, output, progress)
        for record in written:
            record["output"] = str(output)
        if not fields.as_json:
            say(f"Wrote {output}")
    saved.remove()
    order = {str(path): place for place, path in enumerate(paths.values())}
    asked = {time: place for place, time in enumerate(fields.times)}
    return sorted(
        records,
        key=lambda r: (
            order[r["file"]],
            asked.get(r["time"], r["time"] if isinstance(r["time"], int) else 0),
        ),
    )
