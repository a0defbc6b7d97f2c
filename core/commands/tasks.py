"""Cuts stacks on disk into windows of time, and fills one window. A bad frame costs only its own time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.progress import Progress, Reporter
from ..base.store import Arrays
from ..filling.choice import Choice
from ..filling.fill import as_dataset, fill_field, scale_for
from ..filling.own_field import field_record, for_model
from ..filling.request import Filled, Request
from ..filling.windows import Window, windows
from ..io.cf.times import days_between
from ..io.export import file_bytes, require_exportable
from ..io.stacks import Frame, Stack
from .reports import Record, cause

_SAMPLE = 1_000_000  # values from which a long record's bounds and link are chosen
_ALONE = "This time was filled alone, because its neighbours could not be filled with it ({})."


@dataclass(frozen=True)
class Task:
    """`stack` holds one window's frames. The `core` is filled, and the others guide it."""

    stack: Stack
    core: list[int]
    request: Request
    choice: Choice | None
    kind: str | None  # the format of a file for each frame; None to hand back arrays

    @property
    def frames(self) -> list[Frame]:
        return [self.stack.frames[index] for index in self.core]


@dataclass
class Result:
    """By index in the task's stack: a record for each frame of the core, and its file or arrays."""

    records: dict[int, Record] = field(default_factory=dict)
    files: dict[int, bytes] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)


def _screen(frame: xr.DataArray, request: Request) -> None:
    """Refuse what would spoil a whole window: infinities, or values that the bounds or link rule out."""
    values = frame.to_numpy()
    if np.isinf(values).any():
        raise InputError("Some cells are infinite. Mark them as missing with --nodata inf.")
    if (request.bounds or request.transform) and not np.isnan(values).all():
        scale_for(xr.DataArray([np.nanmin(values), np.nanmax(values)]), request)


def load(stack: Stack, indices: Sequence[int], request: Request, errors: dict[int, str]) -> xr.DataArray:
    """(time, y, x). A bad frame is left empty, and its cause goes into `errors`."""
    data = stack.read(indices, errors.__setitem__)
    for at, index in enumerate(indices):
        try:
            _screen(data[at], request)
        except InputError as error:
            errors[index], data[at] = str(error), np.nan
            if "published" in data.coords:
                data["published"][at] = np.nan
    return for_model(data, request)


def _record_choice(stack: Stack, request: Request, progress: Reporter) -> Choice | None:
    """One choice for all windows, from an even sample of the record and its extremes."""
    stride, passed = 1 + sum(frame.observed for frame in stack.frames) // _SAMPLE, 0
    plan, samples, extremes, about = windows(days_between(stack.times), stack.inside.size), [], [], []
    for done, window in enumerate(plan):
        progress(Progress("Choosing the scale", done, len(plan)))
        try:
            data = load(stack, window.core.tolist(), request, {})
        except Exception as error:
            cause(error)  # the window's own task will report it
            continue
        if len(seen := data.to_numpy()[data.notnull().to_numpy()]):
            samples.append(seen[-passed % stride :: stride].copy())
            extremes += [seen.min(), seen.max()]
            about.append(data.attrs)
            passed, name = passed + len(seen), data.name
    if not samples:
        return None
    sample, attrs = np.concatenate(samples), about[0].copy()
    sample[[sample.argmin(), sample.argmax()]] = min(extremes), max(extremes)
    for key, widest, never in (("valid_min", min, -np.inf), ("valid_max", max, np.inf)):
        attrs[key] = widest(other.get(key, never) for other in about)
    return scale_for(xr.DataArray(sample, name=name, attrs=attrs), request)


def plan(
    stacks: Sequence[Stack], request: Request, apart: bool, kind: str | None, progress: Reporter
) -> Iterator[Task]:
    """Tasks depend on the data alone, so any number of workers gives the same result."""
    times = Counter(str(frame.time) for stack in stacks for frame in stack.frames)
    for number, stack in enumerate(stacks):
        if len(stack) > 1:  # undated frames keep their places when they are cut into windows
            placed = zip(stack.frames, stack.times, strict=True)
            stack = replace(stack, frames=tuple(replace(frame, time=time) for frame, time in placed))
        together = stack.joint and not apart
        if together and request.fitter is None:
            cuts = windows(days_between(stack.times), stack.inside.size)
        else:
            cuts = [Window(frame, frame) for frame in np.arange(len(stack))[:, None]]
        choice = _record_choice(stack, request, progress) if together and len(cuts) > 1 else None
        for window in cuts:
            part = replace(stack, frames=tuple(stack.frames[index] for index in window.frames))
            # Random numbers go by the time. Where that does not set a field apart, its place does.
            first = stack.frames[window.core[0]]
            if stack.dim != "time" or (len(stacks) > 1 and times[str(first.time)] > 1):
                request_here = replace(request, stream=f"{number} {first.step}")
            else:
                request_here = request
            yield Task(part, window.only, request_here, choice, kind)


def _frame_of(filled: Filled, at: int, data: xr.DataArray) -> Filled:
    layers = {name: getattr(filled, name)[at] for name in ("mean", "deviation", "lower", "upper")}
    attrs = filled.attrs | ({} if data.isnull().any() else {"choices": "There are no gaps in this frame."})
    return replace(
        filled, **layers, simulations=filled.simulations[:, at], accounts=[filled.accounts[at]], attrs=attrs
    )


def _keep(task: Task, index: int, filled: Filled, at: int, result: Result, warnings: list[str]) -> None:
    data = for_model(task.stack.read(index), task.request)
    one = _frame_of(filled, at, data)
    account = replace(one.accounts[0], warnings=one.warnings + warnings)
    if warnings:
        one.attrs["warnings"] = " ".join(account.warnings)
    if task.kind:
        result.files[index] = file_bytes(as_dataset(data, one), task.kind)
    else:
        gaps = (data.isnull() & data["inside"]).to_numpy()
        layers = [layer[gaps] for layer in (one.mean, one.deviation, one.lower, one.upper, *one.simulations)]
        result.arrays |= {f"{index}/values": data.to_numpy(), f"{index}/layers": np.array(layers)}
    record = field_record(data, account.model, account, task.request.seed)
    result.records[index], result.attrs = record | {"choices": account.choices}, one.attrs


def _fill(task: Task, indices: list[int], progress: Reporter, result: Result, warnings: list[str]) -> None:
    errors: dict[int, str] = {}
    data = load(task.stack, indices, task.request, errors)
    core = [index for index in indices if index in task.core]
    result.records |= {index: {"error": errors[index]} for index in core if index in errors}
    if not (core := [index for index in core if index not in errors]):
        return
    if task.kind:
        require_exportable(data[0], task.kind, keep=task.request.keep)
    if task.stack.dim != "time" or task.stack.frames[0].time is None:
        data = for_model(task.stack.read(indices[0]), task.request)
    only = [indices.index(index) for index in core]
    filled = fill_field(data, task.request, only=only, choice=task.choice, progress=progress)
    del data
    if filled.mean.ndim == 2:
        layers = {name: getattr(filled, name)[None] for name in ("mean", "deviation", "lower", "upper")}
        filled = replace(filled, **layers, simulations=filled.simulations[:, None])
    for at, index in enumerate(core):
        try:
            _keep(task, index, filled, at, result, warnings)
        except Exception as error:
            result.records[index] = {"error": cause(error)}


def run(progress: Reporter, task: Task) -> Result:
    """If the window fails as a whole, each frame is tried alone."""
    result = Result()
    try:
        _fill(task, list(range(len(task.stack))), progress, result, [])
        return result
    except Exception as error:
        failure = cause(error)
    for index in task.core:
        result.records[index] = {"error": failure}
        if len(task.stack) > 1:
            try:
                _fill(task, [index], progress, result, [_ALONE.format(failure.rstrip("."))])
            except Exception as error:
                result.records[index] = {"error": cause(error)}
    return result
