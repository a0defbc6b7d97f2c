"""Days of ice on one grid, whether they are NSIDC's files on disk or anything else that `fill` takes."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...analysis.domain import require_settled, require_unfilled, unsettled_cells
from ...base.doubts import Doubt
from ...base.errors import InputError
from ...base.files import digest
from ...base.progress import Reporter
from ...grid.field import Array
from ...io.grouping import one_stack
from ...io.limits import MAX_READ_CELLS
from ...io.nsidc.products import holds_ice
from ...io.sources.files import Files
from ...io.sources.opening import open_source
from ...io.sources.source import Region, Source
from ...io.stacks import Failure, Stack
from ..masks import INLAND, SeaMasks, bare_grid
from .local import DayFile, load


class NoDays(InputError):
    """All the days are damaged or empty. Other ice years can do without them."""


class IceDays(ABC):
    masks: SeaMasks
    times: Array  # days, in order; one NaT for an undated image
    stamps: Array  # the same as results give them, which is in a model's own calendar
    products: list[str]  # what each day comes from
    dims: tuple[Hashable, ...] = ("time", "y", "x")  # as results name them
    unsettled: Array | bool = False  # the cells of which nothing says whether they are land or gaps
    doubts: Sequence[Doubt] = ()

    def require_settled(self, cells: Array | bool = True) -> None:
        require_settled(int(np.sum(self.unsettled & cells)))

    @abstractmethod
    def fingerprint(self, frames: Array) -> str:
        """It changes when any of those days does."""

    @abstractmethod
    def source(self, frames: Array, progress: Reporter) -> tuple[Source | None, Array, list[str]]:
        """Those of the frames that can be read, which they are, and why the others cannot."""


@lru_cache(maxsize=1 << 16)
def _digest(path: Path, *_state: int) -> str:
    return digest(path)


def _content(path: Path) -> str:
    """A file is read again after any write to it. Unlike its time stamp, `st_ctime` cannot be set back."""
    try:
        state = path.stat()
        return _digest(path, state.st_size, state.st_ino, state.st_mtime_ns, state.st_ctime_ns)
    except OSError:
        return "unreadable"


class OnDisk(IceDays):
    """Nothing is read until a year has to be filled. `grid` may be a crop of the files'."""

    def __init__(self, files: Sequence[DayFile], grid: xr.DataArray | None = None) -> None:
        self.files, self.whole = list(files), grid_of(files)
        self.masks = SeaMasks(self.whole if grid is None else grid)
        self.times = self.stamps = np.array([file.date for file in files], "datetime64[D]")
        self.products = [file.label for file in files]

    def fingerprint(self, frames: Array) -> str:
        files = [self.files[frame] for frame in frames]
        return str([(str(file.date), file.label, _content(file.path)) for file in files])

    def _stacks(self, files: list[DayFile], problems: list[str], progress: Reporter) -> list[Stack]:
        """One for each aggregate, and for each run of single days in one format."""
        stacks = []
        for _, run in groupby(files, lambda file: file.path if file.step else (file.label, file.path.suffix)):
            own, failures = list(run), list[Failure]()
            dates: dict[object, Any] = {(file.path, file.step): np.datetime64(file.date, "s") for file in own}
            steps = [file.step for file in own if file.step]
            try:
                stack = one_stack(
                    {file.path: None for file in own}, steps, failures=failures, progress=progress
                )
            except InputError as error:
                problems.append(str(error))
                continue
            problems += [failure.error for failure in failures]
            if stack.inside.shape != self.whole.shape:
                problems.append(f"{own[0].path.name} is on another grid.")
                continue
            dated = (replace(frame, time=dates[frame.path, frame.asked]) for frame in stack.frames)
            stacks.append(replace(stack, frames=tuple(dated)))
        return stacks

    def source(self, frames: Array, progress: Reporter) -> tuple[Source | None, Array, list[str]]:
        problems: list[str] = []
        if not (stacks := self._stacks([self.files[frame] for frame in frames], problems, progress)):
            return None, frames[:0], problems
        read, grid = (
            sorted((frame for stack in stacks for frame in stack.frames), key=lambda f: f.time),
            self.masks.grid,
        )
        rows, columns = (self.whole.indexes[name].get_indexer(grid.indexes[name]) for name in ("y", "x"))
        window = None if grid.shape == self.whole.shape and rows[0] == columns[0] == 0 else (rows, columns)
        source = Files(replace(stacks[0], frames=tuple(read), inside=self.masks.inside, window=window))
        return (
            source,
            np.searchsorted(self.times, np.array([frame.time for frame in read], "datetime64[D]")),
            problems,
        )


def grid_of(files: Sequence[DayFile]) -> xr.DataArray:
    """That of the first day that can be read."""
    errors = []
    for file in files:
        try:
            return bare_grid(load(file).data)
        except InputError as error:
            errors.append(error)
    raise NoDays(str(errors[0]))


def _as_days(stamps: Array) -> Array:
    """Of stamps in order. A model's calendar is laid on the usual one, as nearly as distinct days allow."""
    if stamps.dtype.kind == "M":
        days = stamps.astype("datetime64[D]")
    elif hasattr(stamps[0], "calendar"):
        months = np.array([12 * (time.year - 1970) + time.month - 1 for time in stamps], "datetime64[M]")
        days = months + np.array([time.day - 1 for time in stamps], "timedelta64[D]")
    else:
        raise InputError("These frames of ice have no dates. Give them a time axis of dates.")
    if len({str(stamp)[:10] for stamp in stamps}) < len(days):
        raise InputError(
            "The ice has several frames on one day. Choose one of each day, or take daily means."
        )
    steps = np.arange(len(days))
    return np.maximum.accumulate(days - steps) + steps


class Given(IceDays):
    """Any other data. They are read to see whether the cache knows them."""

    def __init__(self, data: Any, progress: Reporter, **reading: Any) -> None:
        self.whole = source = data if isinstance(data, Source) else open_source(data, progress, **reading)
        if source.shape[1] * source.shape[2] > MAX_READ_CELLS:
            raise InputError(f"A day of this ice has over {MAX_READ_CELLS:,} cells. Crop it, or coarsen it.")
        first = source.read(Region.whole(source.shape).at(0))[0]
        if not holds_ice(first.attrs):
            raise InputError(
                "These data are not marked as sea-ice concentration. Open an ice product with polynya.read "
                "or polynya.ice.open, or set attrs['standard_name'] to 'sea_ice_area_fraction' on values "
                "from 0 to 1."
            )
        require_unfilled(source)
        stamps = np.array(["NaT"], "datetime64[D]") if source.times is None else source.times
        self.order, self.masks, self.dims = source.order, SeaMasks(bare_grid(first)), source.dims
        self.times, self.doubts = _as_days(stamps[self.order]), source.doubts
        self.stamps = self.times if stamps.dtype.kind == "M" else stamps[self.order]
        self.unsettled = unsettled_cells(source)
        if len(stamps) == 1 and "domain" not in first.attrs and self.masks.inside.all():
            # One day cannot show which cells are never seen, but the true coasts can.
            empty, inland = first.isnull().to_numpy(), self.masks.setting == INLAND
            self.unsettled = empty & (np.sum(empty & inland) > 0.9 * inland.sum())
        named = data["product"] if isinstance(data, xr.DataArray) and "product" in data.coords else None
        origin = getattr(data, "attrs", first.attrs).get("source", "an array")
        self.products = np.broadcast_to(origin if named is None else named, stamps.shape)[self.order].tolist()

    def _part(self, frames: Array) -> Source:
        return self.whole.part(Region.whole(self.whole.shape).at(self.order[frames]))

    def fingerprint(self, frames: Array) -> str:
        found, part = hashlib.sha256(f"{[self.products[at] for at in frames]}".encode()), self._part(frames)
        found.update(self.times[frames].tobytes())
        for block in part.blocks():
            cube = part.read(block)
            for layer in (
                cube,
                *(cube[name] for name in ("published", "gap", "gap_days") if name in cube.coords),
            ):
                found.update(np.ascontiguousarray(layer).data)
        return found.hexdigest()

    def source(self, frames: Array, progress: Reporter) -> tuple[Source | None, Array, list[str]]:
        return self._part(frames), frames, []
