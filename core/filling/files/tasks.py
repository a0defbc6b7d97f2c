"""Cuts stacks on disk into windows of time, and fills one window. A bad frame costs only its own time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.progress import Progress, Reporter
from ...base.store import Arrays
from ...io.cf.times import days_between, stamps_of
from ...io.export import file_bytes, filled_dataset, require_exportable
from ...io.stacks import Frame, Stack
from ..choice import Choice, is_ice
from ..fill import fill_field, plan_windows, prepared, scale_for
from ..request import Request
from ..windows import Window, windows
from .blocks import Blocks, weights_of
from .records import Record, cause, field_record

LAYERS = ("filled", "deviation", "lower", "upper")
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
    blocks: Blocks | None = None

    @property
    def frames(self) -> list[Frame]:
        return [self.stack.frames[index] for index in self.core]


@dataclass
class Result:
    """By index in the task's stack: a record for each frame of the core, and its file or arrays.

    A frame's arrays are its `values` and the `layers` of its gaps. With `Blocks` it has their numbers,
    `blocks`, and for each simulation the `sums` of its departures from the filled values.
    """

    records: dict[int, Record] = field(default_factory=dict)
    files: dict[int, bytes] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def filled(self) -> list[int]:
        return sorted(index for index, record in self.records.items() if "error" not in record)


def _screen(frame: xr.DataArray, request: Request) -> None:
    """Refuse what would spoil a whole window: infinities, or values that the bounds or link rule out."""
    values = frame.to_numpy()
    if np.isinf(values).any():
        raise InputError("Some cells are infinite. Give inf as a value that means missing.")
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
    return prepared(data, request)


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


def _windows(stack: Stack) -> list[Window]:
    """Those of `polynya.fill`."""
    ice, has_values = False, np.array([frame.observed > 0 for frame in stack.frames])
    with suppress(InputError):  # each task will report it
        ice = is_ice(stack.read(0, lambda *_: None).attrs)
    found = plan_windows(days_between(stack.times), stack.inside.size, has_values, ice)
    return [Window(np.sort(window.frames), window.core) for window in found]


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
            cuts = _windows(stack)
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


def _image(data: xr.DataArray, at: int, frame: Frame) -> xr.DataArray:
    """One frame, as if it had been read alone. Reading it again could mean parsing a whole table."""
    image = data[at].assign_attrs(source=frame.name)
    if data.dims[0] != "time":
        return image
    if data["time"].dtype.kind in "MO":
        return image.assign_attrs(date=stamps_of(data["time"].to_numpy())[at].partition("T")[0])
    return image.drop_vars("time")


def _fill(task: Task, indices: list[int], progress: Reporter, result: Result, warnings: list[str]) -> None:
    errors: dict[int, str] = {}
    data, request = load(task.stack, indices, task.request, errors), task.request
    result.records |= {index: {"error": errors[index]} for index in task.core if index in errors}
    if not (only := [at for at, index in enumerate(indices) if index in task.core and index not in errors]):
        return
    images = [_image(data, at, task.stack.frames[indices[at]]) for at in only]
    if task.kind:
        require_exportable(images[0], task.kind, keep=request.keep)
    gaps, statistic = np.isnan(data.to_numpy()[only]) & data["inside"].to_numpy(), None
    if task.blocks:
        numbers, matrix = task.blocks.summing(gaps, weights_of(data))
        statistic = partial(_block_sums, matrix)
    if data.dims[0] != "time" or task.stack.frames[0].time is None:
        data = images[0]
    filled = fill_field(data, request, only=only, choice=task.choice, statistic=statistic, progress=progress)
    layers = filled.mean, filled.deviation, filled.lower, filled.upper, *filled.simulations
    if task.blocks:
        departures = filled.statistics - matrix @ filled.mean.reshape(gaps.shape)[gaps]
        sums = np.split(departures.astype(np.float32), np.cumsum([len(own) for own in numbers]), axis=1)
    for place, (at, image, account) in enumerate(zip(only, images, filled.accounts, strict=True)):
        index, own = indices[at], np.array([layer.reshape(gaps.shape)[place] for layer in layers])
        account = replace(account, warnings=account.warnings + warnings)
        result.attrs = filled.attrs | {"warnings": " ".join(account.warnings) or "none"}
        if task.kind:
            dataset = filled_dataset(
                image, dict(zip(LAYERS, own, strict=False)), own[len(LAYERS) :], result.attrs
            )
            result.files[index] = file_bytes(dataset, task.kind)
        else:
            result.arrays |= {f"{index}/values": image.to_numpy(), f"{index}/layers": own[:, gaps[place]]}
        if task.blocks:
            result.arrays |= {f"{index}/blocks": numbers[place], f"{index}/sums": sums[place]}
        record = field_record(image, account.model, account, request.seed)
        result.records[index] = record | {"choices": account.choices}


def _block_sums(matrix: Any, draws: np.ndarray) -> np.ndarray:
    return (matrix @ draws.T).T


def run(progress: Reporter, task: Task) -> Result:
    """If the window fails as a whole, each frame is tried alone."""
    result = Result()
    try:
        _fill(task, list(range(len(task.stack))), progress, result, [])
        return result
    except Exception as error:
        failure = cause(error)
    result = Result()
    for index in task.core:
        result.records[index] = {"error": failure}
        if len(task.stack) > 1:
            try:
                _fill(task, [index], progress, result, [_ALONE.format(failure.rstrip("."))])
            except Exception as error:
                result.records[index] = {"error": cause(error)}
    return result
