"""Fills files of any length and size into one stack, or a file for each time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.progress import Reporter
from ..filling.files.checkpoint import FillCheckpoint, digest, file_state
from ..filling.files.output import Output, checkpoint_beside, require_fillable, work_of
from ..filling.files.records import Record
from ..filling.plan.tasks import Task, plan
from ..filling.request import Request
from ..io.grouping import group, one_stack
from ..io.sources.files import Files
from ..io.stacks import Failure, Frame, Stack
from .options import Fields
from .outputs import is_one_file, name_in, require_targets
from .reports import show
from .shared import say

Paths = dict[Any, Path]  # each file in full, with the name that it was given by


def heading(item: Frame | Failure, paths: Paths, dim: str = "time") -> Record:
    """A field's file and time, as they were asked for."""
    by_step = item.asked is None or (dim != "time" and not isinstance(item.asked, int))
    return {"file": str(paths[item.path]), "time": item.step if by_step else item.asked}


def find_stacks(
    fields: Fields, paths: Paths, as_one: bool, progress: Reporter
) -> tuple[list[Stack], list[Record]]:
    """The stacks in the files, and a record for all that could not be read."""
    failures = list[Failure]()
    reading = {"progress": progress, "any_size": True, **fields.reading}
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


def _tasks(sources: Sequence[Files], request: Request, apart: bool, progress: Reporter) -> list[Task]:
    times, tasks = Counter(str(frame.time) for source in sources for frame in source.stack.frames), []
    for number, source in enumerate(sources):
        # Random numbers go by the time. Where that does not set a field apart, its place does.
        alike = len(sources) > 1 and any(times[str(frame.time)] > 1 for frame in source.stack.frames)
        own = replace(request, stream=str(number)) if alike else request
        tasks += plan(source, own, apart=apart, forgiving=True, progress=progress)
    return tasks


def _in_order(records: list[Record], fields: Fields, paths: Paths) -> list[Record]:
    files = {str(path): place for place, path in enumerate(paths.values())}
    asked = {time: place for place, time in enumerate(fields.times)}

    def place(record: Record) -> tuple[int, int]:
        time = record["time"]
        return files[record["file"]], asked.get(time, time if isinstance(time, int) else 0)

    return sorted(records, key=place)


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
    paths, as_one = fields.paths(output), is_one_file(output)
    inputs = [path.absolute() for path in fields.files]
    options = replace(fields, files=inputs, as_json=False, threads=None, scheduler=None)
    work = work_of(
        request, options, kind, apart, [file_state(path) for path in (fields.model, fields.mask, fields.like)]
    )
    # Runs on other files may share a folder.
    saved = (
        checkpoint_beside(output, work)
        if as_one
        else FillCheckpoint(output / f"{digest(inputs)}.checkpoint", work)
    )
    require_targets(output, [output] * as_one, paths, overwrite, saved.wrote)
    with saved.held(output):
        stacks, records = find_stacks(fields, paths, as_one, progress)
        sources = [Files(stack) for stack in stacks]
        about = {
            (source, at): heading(frame, paths, source.stack.dim)
            for source in sources
            for at, frame in enumerate(source.stack.frames)
        }
        targets = {
            place: output if as_one else name_in(output, Path(one["file"]), one["time"], f"-filled.{kind}")
            for place, one in about.items()
        }
        require_targets(
            output, list(set(targets.values()) if as_one else targets.values()), paths, overwrite, saved.wrote
        )
        for source in sources:
            require_fillable(source, kind, source.shape[0] if as_one else 1, request)
        sink = Output(
            _tasks(sources, request, apart, progress), targets, saved, overwrite, as_one and len(targets) > 1
        )

        def headed(source: Any, found: dict[int, Record], written: bool = not as_one) -> list[Record]:
            where = {
                k: {"output": str(targets[source, k])} for k in found if written and "error" not in found[k]
            }
            return [about[source, k] | record | where.get(k, {}) for k, record in found.items()]

        if done := sum(len(sink.finished(source, range(source.shape[0]))) for source in sources):
            say(f"Resuming: {done} of {len(targets)} fields were filled before.", error=True)
        elif sink.outcomes:
            say(f"Resuming: {len(sink.outcomes)} of {len(sink.keys)} pieces were filled before.", error=True)
        sink.told = lambda source, found: show(headed(source, found), fields.as_json)
        sink.run(fields.executor, progress)
    for source in sources:
        records += headed(source, sink.finished(source, range(source.shape[0])), True)
    if as_one and not fields.as_json and any("output" in record for record in records):
        say(f"Wrote {output}")
    return _in_order(records, fields, paths)
