"""Sorts files and their times into stacks, each with one grid and one domain."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.progress import Progress, Reporter, silent
from .cf.domain import NEVER_OBSERVED
from .cf.times import Times, stamps_of
from .formats import files_in
from .in_memory import is_upload
from .naming import NamedDate, dates_in_names
from .nsidc.products import OBSERVED, is_ice
from .selection import NO_DOMAIN, Location, Options, Reading, open_reading
from .stacks import Failure, Frame, Stack, cause_of, name_of, runs_of
from .variables import listing, shorten

FROM_NAMES = "The dates were taken from the files' names."


@dataclass
class _File:
    """What one pass over a file shows. `inside` is the union of its frames' domains."""

    name: str
    kind: tuple[Any, ...]
    grid: dict[str, np.ndarray]
    dim: str
    frames: list[Frame] = field(default_factory=list)
    inside: Any = None
    seen: Any = False
    named: NamedDate | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def calendar(self) -> str | None:
        """None unless the frames have dates."""
        time = self.frames[0].time
        return "standard" if isinstance(time, np.datetime64) else getattr(time, "calendar", None)

    def matches(self, other: "_File") -> bool:
        if self.kind != other.kind or self.grid.keys() != other.grid.keys():
            return False
        return all(_same_axis(values, other.grid[name]) for name, values in self.grid.items())


def _same_axis(first: np.ndarray, second: np.ndarray) -> bool:
    step = np.abs(np.diff(first)).min() if first.ndim == 1 and first.size > 1 else 0.0
    return first.shape == second.shape and np.allclose(first, second, 2e-7, step / 100, equal_nan=True)


def _header(reading: Reading, named: NamedDate | None) -> tuple[_File, Times]:
    coords, crs, _ = reading.place
    units = "1" if is_ice(reading.variable) else reading.variable.text("units")
    # Large arrays of positions are compared by a sample, so that a long list of files stays small.
    grid = {
        name: np.array(item[1][::16, ::16] if np.ndim(item[1]) == 2 else item[1])
        for name, item in coords.items()
        if name in ("y", "x") or np.ndim(item[1]) != 1
    }
    file = _File(reading.store.name, (reading.variable.leaf, units, crs), grid, reading.dim)
    times = reading.times
    if times.steps == 1 and not times.stamps and named:
        times, file.named = Times(1, [str(named.date)], np.array([named.date])), named
        file.notes.append(FROM_NAMES)
    return file, times


def _survey(reading: Reading, steps: slice, notes: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The domain, the cells that have a value at some step, and how many each step has observed."""
    layers = reading.layers(steps, [])
    seen = np.isfinite(layers.values)
    ever = seen.any(0)
    never = reading.options.mask == NEVER_OBSERVED
    inside = layers.sea & ever if never else reading.inside(layers, steps, notes)
    if layers.gap is not None and reading.options.interpolated == "missing":
        seen &= layers.gap == OBSERVED
    return inside, ever, (seen & inside).sum((1, 2))


class _Scan:
    """One pass over a file. A part that cannot be read is tried again, frame by frame."""

    def __init__(
        self,
        path: Location,
        asked: Sequence[Any],
        options: Options,
        failures: list[Failure],
        named: NamedDate | None,
    ) -> None:
        self.path, self.failures, self.named = path, failures, named
        self.chosen: dict[int, Any] = {}
        self.blocks: list[slice] = []
        started = False
        while self.blocks or not started:
            try:
                with open_reading(path, options) as reading:
                    if not started:
                        self._plan(reading, asked)
                        started = True
                    while self.blocks:
                        self._measure(reading, self.blocks[0])
                        del self.blocks[0]
            except Exception as error:
                if not started or not self.blocks:
                    raise
                self._give_up(self.blocks.pop(0), cause_of(path, error))

    def _plan(self, reading: Reading, asked: Sequence[Any]) -> None:
        self.file, self.times = _header(next(reading.bands()), self.named)
        for time in asked or [None]:
            try:
                plain = time is not None and not reading.layout.levels
                step = self.times.choose(time, self.file.name) if plain else reading.step(time)
                self.chosen |= dict.fromkeys(range(self.times.steps) if step is None else [step], time)
            except InputError as error:
                self.failures.append(Failure(self.path, str(error), time))
        if self.chosen:
            size = reading.blocks()[0].stop
            runs = runs_of(range(self.times.steps) if reading.options.mask == NEVER_OBSERVED else self.chosen)
            self.blocks = [
                slice(at, min(at + size, run.stop)) for run in runs for at in range(run.start, run.stop, size)
            ]
        self.labels = self.times.labels if self.times.stamps else stamps_of(self.times.values)

    def _measure(self, reading: Reading, steps: slice) -> None:
        file, times, notes = self.file, self.times, list[str]()
        parts = [_survey(band, steps, notes) for band in reading.bands()]
        inside, seen = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        counts = np.sum([part[2] for part in parts], axis=0)
        # Without values, a mask does not show which of its sides is meant.
        if not np.any(file.seen):
            file.inside = inside
        elif seen.any():
            file.inside = file.inside | inside
        file.seen = file.seen | seen
        file.notes += [note for note in notes if note not in file.notes]
        for step, count in enumerate(counts.tolist(), steps.start):
            if step in self.chosen:
                known = times.steps > 1 or bool(times.stamps)
                time, label = (times.values[step], self.labels[step]) if known else (None, "")
                file.frames.append(
                    Frame(self.path, step if times.steps > 1 else None, time, label, count, self.chosen[step])
                )

    def _give_up(self, steps: slice, cause: str) -> None:
        if steps.stop - steps.start > 1:
            self.blocks[:0] = [slice(step, step + 1) for step in range(steps.start, steps.stop)]
        elif steps.start in self.chosen:
            step = steps.start if self.times.steps > 1 else None
            self.failures.append(Failure(self.path, cause, self.chosen[steps.start], step))


def _kindred(
    paths: Sequence[Location],
    times: Sequence[Any],
    options: Options,
    failures: list[Failure],
    progress: Reporter,
) -> list[list[_File]]:
    """The files that could be read, in groups that share a grid and a variable."""
    groups: list[list[_File]] = []
    domains: dict[bytes, np.ndarray] = {}
    dates = dates_in_names(map(name_of, paths))
    for done, path in enumerate(paths):
        progress(Progress("Reading", done, len(paths)))
        try:
            file = _Scan(path, times, options, failures, dates.get(name_of(path))).file
        except Exception as error:
            failures.append(Failure(path, cause_of(path, error)))
            continue
        if not file.frames:
            continue
        kin = next((kin for kin in groups if kin[0].matches(file)), None)
        if kin is None:
            groups.append([file])
        else:
            # A long record keeps one copy of its grid, of what it has seen, and of each distinct domain.
            kin[0].seen |= file.seen
            file.grid, file.seen = kin[0].grid, kin[0].seen
            kin.append(file)
        if options.mask == NEVER_OBSERVED:
            file.inside = file.seen
        else:
            file.inside = domains.setdefault(
                str(file.inside.shape).encode() + np.packbits(file.inside).tobytes(), file.inside
            )
    progress(Progress("Reading", len(paths), len(paths)))
    return groups


def _joined(files: list[_File], options: Options) -> Stack:
    frames = [frame for file in files for frame in file.frames]
    if files[0].dim == "time" and frames[0].time is not None:
        frames.sort(key=lambda frame: frame.time)
    observing = [file for file in files if any(frame.observed for frame in file.frames)] or files
    inside = np.logical_or.reduce(list({id(file.inside): file.inside for file in observing}.values()))
    notes = [note for file in files for note in file.notes if note != NO_DOMAIN or not file.seen.all()]
    if len(frames) == 1 and files[0].named and files[0].named.is_year:
        # Alone, the number in grid_2048.npy is no evidence of a date.
        frames, notes = (
            [replace(frames[0], time=None, label="")],
            [note for note in notes if note != FROM_NAMES],
        )
    return Stack(tuple(frames), inside, options, files[0].dim, tuple(dict.fromkeys(notes)))


def _repeated(files: list[_File]) -> list[Frame]:
    """The frames whose time another has too."""
    frames = [frame for file in files for frame in file.frames]
    counts = Counter(str(frame.time) for frame in frames)
    return [frame for frame in frames if counts[str(frame.time)] > 1]


def _expanded(paths: Iterable[Location]) -> list[Location]:
    return list(dict.fromkeys(file for path in paths for file in files_in(path)))


def _options(paths: Sequence[Location], reading: dict[str, Any]) -> Options:
    return Options.checked(not any(map(is_upload, paths)), **reading)


def group(
    paths: Iterable[Location], times: Sequence[Any] = (), *, progress: Reporter = silent, **reading: Any
) -> tuple[list[Stack], list[Failure]]:
    """Stacks of the files or folders, at the `times` asked for or at all; and what was unreadable.

    Frames go together if they share a grid and a variable and have distinct dates. The rest stay apart.
    Every value is read once, to find the domain. `reading` holds the other arguments of `read`.
    """
    paths, failures, stacks = _expanded(paths), list[Failure](), []
    options = _options(paths, reading)
    for kin in _kindred(paths, list(dict.fromkeys(times)), options, failures, progress):
        calendars = defaultdict(list)
        for at, file in enumerate(kin):
            calendars[file.calendar or at].append(file)
        for files in calendars.values():
            clashing = {frame.path for frame in _repeated(files)}
            if rest := [file for file in files if file.frames[0].path not in clashing]:
                stacks.append(_joined(rest, options))
            for file in files:
                if file.frames[0].path in clashing:
                    alone = _joined([file], options)
                    stacks += alone.apart() if _repeated([file]) else [alone]
    order = {path: at for at, path in enumerate(paths)}
    return sorted(stacks, key=lambda stack: min(order[frame.path] for frame in stack.frames)), failures


def one_stack(
    paths: Iterable[Location],
    times: Sequence[Any] = (),
    *,
    failures: list[Failure] | None = None,
    progress: Reporter = silent,
    **reading: Any,
) -> Stack:
    """The files as one stack, or an error that names those that do not fit. Undated images keep their order.

    An unreadable file is an error too, unless there is a list of `failures` to add it to.
    """
    paths, found = _expanded(paths), list[Failure]()
    if not paths:
        raise InputError("The list of files is empty. Check the pattern or folder that it came from.")
    options = _options(paths, reading)
    groups = _kindred(paths, list(dict.fromkeys(times)), options, found, progress)
    if found and (failures is None or not groups):
        raise InputError(found[0].error)
    if failures is not None:
        failures += found
    if len(groups) > 1:
        first, other = groups[0][0], groups[1][0]
        what = (
            "are on different grids or levels"
            if first.kind[:2] == other.kind[:2]
            else "hold different variables or units"
        )
        raise InputError(f"{first.name} and {other.name} {what}, so they are not one stack. Read them apart.")
    files = groups[0]
    if len(files) > 1 and all(file.frames[0].time is None for file in files):
        stack = _joined(files, options)
        return replace(
            stack, notes=(*stack.notes, "The files have no dates, so they count as evenly spaced.")
        )
    if len(files) > 1 and (undated := [file.name for file in files if not file.calendar]):
        raise InputError(
            f"There are no dates for the frames of {listing(undated, 3)}. Put a date such as 2020-01-31 in "
            "each name, select one level, or read them apart."
        )
    if odd := next((file for file in files if file.calendar != files[0].calendar), None):
        raise InputError(f"{files[0].name} and {odd.name} use different calendars. Read them apart.")
    if twice := _repeated(files):
        first_frame, second = [frame for frame in twice if frame.time == twice[0].time][:2]
        names = [
            frame.name + ("" if frame.step is None else f" (time {frame.step})")
            for frame in (first_frame, second)
        ]
        named = next((file.named for file in files if second is file.frames[0]), None)
        remedy = (
            f"It was taken from {shorten(named.text)!r} in the name. If the names mean other times, write "
            "them as in 2020-01-31 or 2020-01-31T0630. Otherwise leave one out."
            if named
            else "Leave one out."
        )
        stamp = stamps_of(np.array([second.time]))[0]
        raise InputError(f"{names[0]} and {names[1]} have the same time, {stamp}. {remedy}")
    return _joined(files, options)
