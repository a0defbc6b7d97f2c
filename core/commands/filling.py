"""Fills files of any length and size into one stack, or a file for each time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.files import digest
from ..base.progress import Reporter
from ..filling.files.checkpoint import FillCheckpoint, label
from ..filling.files.output import Output, checkpoint_beside, require_fillable, target_of, work_of
from ..filling.files.records import Record
from ..filling.inputs import require_one_grid, with_other_times
from ..filling.joint import fields_of
from ..filling.plan.tasks import Task, plan
from ..filling.quantity import Variables
from ..filling.request import Request
from ..io.cf.times import Times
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


def _at_times(paths: Paths, times: Sequence[Any], failures: list[Failure], reading: dict[str, Any]) -> Stack:
    """A date is sought in all the files together. An index counts within each, or among undated images."""
    if len(paths) == 1 or not times:
        return one_stack(paths, times, failures=failures, **reading)
    indices = all(isinstance(time, int) for time in times)
    if indices and one_stack(paths, [0], failures=[], **reading).frames[0].time is not None:
        return one_stack(paths, times, failures=failures, **reading)
    whole = Files(one_stack(paths, failures=failures, **reading)).stack
    known = Times(whole.times)
    asked = {known.choose(time, "The stack"): time for time in times}
    return replace(whole, frames=tuple(replace(whole.frames[at], asked=asked[at]) for at in sorted(asked)))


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
            stacks = [_at_times(paths, fields.times, failures, reading)]
        except InputError as error:
            if len(paths) > 1:
                raise
            asked = fields.times[0] if len(fields.times) == 1 else None
            stacks, failures = [], [Failure(next(iter(paths)), str(error), asked)]
    records = [heading(failure, paths) | {"error": failure.error} for failure in failures]
    show(records, quiet=True)
    return stacks, records


def _find_variables(
    fields: Fields, paths: Paths, as_one: bool, progress: Reporter
) -> tuple[list[Variables], list[Record]]:
    """For each stack, its source by variable; and a record for all that could not be read."""
    if len(names := fields.variable or []) < 2:
        stacks, records = find_stacks(fields, paths, as_one, progress)
        return [{None: Files(stack)} for stack in stacks], records
    if len(set(names)) < len(names):
        raise InputError("--variable names one variable twice. Give it once.")
    found = [find_stacks(replace(fields, variable=[name]), paths, as_one, progress) for name in names]
    if failed := [record for _, records in found for record in records]:
        raise InputError(f"Variables that are filled together must all be readable. {failed[0]['error']}")
    if len({len(stacks) for stacks, _ in found}) > 1:
        raise InputError("The variables differ in their cells or times. Fill them one by one.")
    by_stack = zip(*(map(Files, stacks) for stacks, _ in found), strict=True)
    groups: list[Variables] = [dict(zip(names, sources, strict=True)) for sources in by_stack]
    for sources in groups:
        require_one_grid(sources)
    return groups, []


def _stack(variables: Variables) -> Stack:
    first = next(iter(variables.values()))
    assert isinstance(first, Files)
    return first.stack


def _with_streams(groups: Sequence[Variables], request: Request) -> Iterator[Request]:
    """Random numbers go by the time. Where that does not set a stack apart, its place does."""
    times = Counter(str(frame.time) for variables in groups for frame in _stack(variables).frames)
    for number, variables in enumerate(groups):
        alike = len(groups) > 1 and any(times[str(frame.time)] > 1 for frame in _stack(variables).frames)
        yield replace(request, stream=str(number)) if alike else request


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
    if request.of and len(fields.variable or []) > 1:
        raise InputError("--above and --below are for one variable. Give one --variable.")
    own_model = (fields.model or "").endswith(".py") and digest(str(fields.model))
    work = work_of(request, options, kind, apart, own_model)
    # Runs on other files may share a folder.
    saved = (
        checkpoint_beside(output, work)
        if as_one
        else FillCheckpoint(output / f"{label(inputs)}.checkpoint", work)
    )
    require_targets(output, [output] * as_one, paths, overwrite, saved.wrote)
    with saved.held(output):
        groups, records = _find_variables(fields, paths, as_one, progress)
        parts, about, targets, files = [], {}, {}, list[Path]()
        for variables, streamed in zip(groups, _with_streams(groups, request), strict=True):
            wanted, reading = None, replace(fields, variable=(fields.variable or [])[:1]).reading
            if fields.times and not apart:
                variables, wanted = with_other_times(variables, list(paths), request, reading)
            frames, own_targets = _stack(variables).frames, {}
            wanted = np.arange(len(frames)) if wanted is None else wanted
            for name, (source, own) in fields_of(variables, streamed, progress).items():
                require_fillable(source, kind, len(wanted) if as_one else 1, own)
                parts.append((name, source, own, wanted))
                for at in wanted.tolist():
                    about[source, at] = one = heading(frames[at], paths, _stack(variables).dim)
                    alone = name_in(output, Path(one["file"]), one["time"], f"-filled.{kind}")
                    targets[source, at] = target = target_of(output if as_one else alone, name)
                    own_targets[target, as_one or at] = target
            files += own_targets.values()
        require_targets(output, files, paths, overwrite, saved.wrote)
        tasks = list[Task]()
        for _, source, own, wanted in parts:
            tasks += plan(source, own, wanted, apart=apart, forgiving=True, progress=progress)
        sink = Output(tasks, targets, saved, overwrite, as_one and len(targets) > len(parts))
        sink.names = sources = {source: name for name, source, *_ in parts}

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
        say(f"Wrote {', '.join(map(str, files))}")
    return _in_order(records, fields, paths)
