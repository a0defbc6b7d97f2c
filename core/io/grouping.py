"""Sorts files and their times into stacks, each with one grid and one domain."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.doubts import Doubt
from ..base.errors import InputError
from ..base.progress import Progress, Reporter, silent
from .cf.codes import CodeOrData
from .cf.coordinates import INPUT_DIMENSION, coords_of
from .cf.dating import FROM_NAME
from .cf.times import Times, stamps_of
from .datasets import leaf, text
from .files import Location, file_name, files_in
from .masks import read_options
from .messages import listing, shorten
from .naming import NamedDate, dates_in_names
from .nsidc.products import is_ice
from .options import NEVER_OBSERVED, ReadOptions
from .reading import NO_DOMAIN, Reading, open_reading
from .stacks import Failure, Frame, Stack, cause_of

FROM_NAMES = "The dates were taken from the files' names."


class _File:
    """What one pass over a file shows. `inside` is the union of its frames' domains."""

    def __init__(self, reading: Reading, named: NamedDate | None) -> None:
        coords, variable, encoding = coords_of(reading.dataset), reading.variable, reading.dataset.encoding
        self.name, self.dim = reading.name, reading.dim
        self.kind = leaf(variable), "1" if is_ice(variable) else text(variable, "units"), encoding["crs"]
        own = {role: text(item, INPUT_DIMENSION) for role, item in coords.items()}
        self.names = own.get(self.dim) or self.dim, own["y"] or "y", own["x"] or "x"
        # Large arrays of positions are compared by a sample, so that a long list of files stays small.
        self.grid = {
            name: np.array(item.values[::16, ::16] if item.ndim == 2 else item.values)
            for name, item in coords_of(reading.bands()[0].dataset).items()
            if name not in ("time", "frame", "duration", "cell_area")
        }
        # The names of a series settle what one alone leaves open.
        undated = reading.shape[0] == 1 and encoding.get("dates_from", FROM_NAME) == FROM_NAME
        self.named = named if undated else None
        self.times = Times(np.array([named.date if named else 0])) if undated else reading.times
        self.frames: list[Frame] = []
        self.inside: Any = None
        self.seen: Any = False
        self.settled = False

    @property
    def calendar(self) -> str | None:
        """None unless the frames have dates."""
        time = self.frames[0].time
        return "standard" if isinstance(time, np.datetime64) else getattr(time, "calendar", None)

    def matches(self, other: "_File") -> bool:
        if self.kind != other.kind or self.grid.keys() != other.grid.keys():
            return False
        return all(_same_axis(values, other.grid[name]) for name, values in self.grid.items())

    def survey(self, reading: Reading, steps: slice) -> tuple[list[int], tuple[str, ...], tuple[float, ...]]:
        """Take in some frames. Gives how many cells each has observed, and their notes and no-data codes."""
        insides, seen, counts, notes, codes = [], [], [], reading.notes, set[float]()
        for band in reading.bands():
            layers = band.layers(steps)
            inside, reason = band.domain(layers, steps, alone=True)
            seen.append(np.isfinite(layers.values).any(0))
            band.confine(layers, inside)
            insides.append(inside)
            counts.append(np.isfinite(layers.values).sum((1, 2)))
            notes, codes = notes + layers.notes, codes | set(layers.codes)
            self.settled |= bool(reason)
        # Without values, a mask does not show which of its sides is meant.
        if not np.any(self.seen) or any(map(np.any, seen)):
            self.inside = np.concatenate(insides) | (np.any(self.seen) and self.inside)
        self.seen = self.seen | np.concatenate(seen)
        return np.sum(counts, 0).tolist(), tuple(dict.fromkeys(notes)), tuple(codes)


def _same_axis(first: np.ndarray, second: np.ndarray) -> bool:
    step = np.abs(np.diff(first)).min() if first.ndim == 1 and first.size > 1 else 0.0
    return first.shape == second.shape and np.allclose(first, second, 2e-7, step / 100, equal_nan=True)


def _scanned(
    reading: Reading, file: _File, path: Location, asked: Sequence[Any], failures: list[Failure]
) -> None:
    """Add the frames at the times `asked`. A block that cannot be read is tried again, frame by frame."""
    times, chosen = file.times, dict[int, Any]()
    for time in asked or [None]:
        try:
            by_date = time is not None and file.dim == "time"
            step = times.choose(time, file.name) if by_date else reading.step(time)
            chosen |= dict.fromkeys(range(times.steps) if step is None else [step], time)
        except InputError as error:
            failures.append(Failure(path, str(error), time))
    labels, several = times.labels if times.stamps else stamps_of(times.values), times.steps > 1
    whole = len(chosen) == times.steps or (chosen and reading.options.mask == NEVER_OBSERVED)
    blocks = reading.blocks() if whole else [slice(step, step + 1) for step in sorted(chosen)]
    while blocks:
        steps = range(times.steps)[block := blocks.pop(0)]
        try:
            counts, notes, codes = file.survey(reading, block)
        except CodeOrData:
            raise
        except Exception as error:
            cause = cause_of(path, error)
            if len(steps) > 1:
                blocks[:0] = [slice(step, step + 1) for step in steps]
            elif steps[0] in chosen:
                failures.append(Failure(path, cause, chosen[steps[0]], steps[0] if several else None))
            continue
        for step, count in zip(steps, counts, strict=True):
            time, label = (times.values[step], labels[step]) if several or times.stamps else (None, "")
            if step in chosen:
                index = step if several else None
                file.frames.append(Frame(path, index, time, label, count, chosen[step], notes, codes))


def _kindred(
    paths: Sequence[Location],
    times: Sequence[Any],
    options: ReadOptions,
    failures: list[Failure],
    progress: Reporter,
) -> list[list[_File]]:
    """The files that could be read, in groups that share a grid and a variable."""
    groups: list[list[_File]] = []
    domains: dict[bytes, np.ndarray] = {}
    dates = dates_in_names(map(file_name, paths))
    for done, path in enumerate(paths):
        progress(Progress("Reading", done, len(paths)))
        try:
            with open_reading(path, options) as reading:
                file = _File(reading, dates.get(file_name(path)))
                if len(paths) > 1 and file.named and file.named.rival is not None:
                    raise InputError(
                        f"The {file.named.text} in the name {file.name} could mean {file.named.date} or "
                        f"{file.named.rival}. Write the dates in the names as in 2020-01-31T0630."
                    )
                _scanned(reading, file, path, times, failures)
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
        key = str(file.inside.shape).encode() + np.packbits(file.inside).tobytes()
        file.inside = file.seen if options.mask == NEVER_OBSERVED else domains.setdefault(key, file.inside)
    progress(Progress("Reading", len(paths), len(paths)))
    return groups


def _joined(files: list[_File], options: ReadOptions, *remarks: str) -> Stack:
    first, frames = files[0], [frame for file in files for frame in file.frames]
    if len(frames) == 1 and first.named and not first.named.is_sure:
        frames = [replace(frames[0], time=None, label="")]
    elif any(file.named for file in files):
        remarks += (FROM_NAMES,)
    if first.dim == "time" and frames[0].time is not None:
        frames.sort(key=lambda frame: frame.time)
    observing = [file for file in files if any(frame.observed for frame in file.frames)] or files
    inside = np.logical_or.reduce(list({id(file.inside): file.inside for file in observing}.values()))
    # A cell that one file observes is no land in the others.
    unsure = any(NO_DOMAIN in frame.notes for frame in frames) and not first.seen.all()
    frames = [
        replace(frame, notes=tuple(note for note in frame.notes if note != NO_DOMAIN)) for frame in frames
    ]
    remarks += (NO_DOMAIN,) * unsure
    settled = any(file.settled for file in files)
    return Stack(tuple(frames), inside, options, first.dim, first.names, settled, remarks)


def _repeated(files: list[_File]) -> list[Frame]:
    """The frames whose time another has too."""
    frames = [frame for file in files for frame in file.frames]
    counts = Counter(str(frame.time) for frame in frames)
    return [frame for frame in frames if counts[str(frame.time)] > 1]


def _expanded(paths: Iterable[Location]) -> list[Location]:
    return list(dict.fromkeys(file for path in paths for file in files_in(path)))


def group(
    paths: Iterable[Location], times: Sequence[Any] = (), *, progress: Reporter = silent, **reading: Any
) -> tuple[list[Stack], list[Failure]]:
    """Stacks of the files or folders, at the `times` asked for or at all; and what was unreadable.

    Frames go together if they share a grid and a variable and have distinct dates. The rest stay apart.
    Every value is read once, to find the domain. `reading` holds the other arguments of `read`.
    """
    paths, failures, stacks = _expanded(paths), list[Failure](), []
    options = read_options(paths, **reading)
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
    options = read_options(paths, **reading)
    groups = _kindred(paths, list(dict.fromkeys(times)), options, found, progress)
    if found and (failures is None or not groups):
        raise InputError(found[0].error)
    if failures is not None:
        failures += found
    if len(groups) > 1:
        first, other = groups[0][0], groups[1][0]
        alike = first.kind[:2] == other.kind[:2]
        what = "are on different grids or levels" if alike else "hold different variables or units"
        raise InputError(f"{first.name} and {other.name} {what}, so they are not one stack. Read them apart.")
    files = groups[0]
    if len(files) > 1 and all(file.frames[0].time is None for file in files):
        doubt = Doubt("undated-files", "The files have no dates, so they count as evenly spaced.")
        return _joined(files, options, doubt)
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
