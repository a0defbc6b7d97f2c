"""Days of ice on one grid, whether they are NSIDC's files on disk or anything else that `fill` takes."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...analysis.totals import was_filled
from ...base.errors import InputError
from ...base.progress import Reporter
from ...grid.field import Array
from ...io.grouping import one_stack
from ...io.nsidc.products import holds_ice
from ...io.sources.files import Files
from ...io.sources.opening import open_source
from ...io.sources.source import Cube, OnError, Region, Source
from ...io.stacks import Failure, Stack
from ...io.variables import MAX_READ_CELLS
from ..day import as_seen
from ..masks import SeaMasks, bare_grid
from .local import DayFile, load

FILES = "ice_files"  # in the encoding of what `ice.open` gives: its files by date


class AsSeen(Source):
    """Days that the producer wholly interpolated become gaps, or their intervals would have no width."""

    def __init__(self, source: Source) -> None:
        self.source, self.shape, self.times, self.joint = source, source.shape, source.times, source.joint

    @cached_property
    def observed(self) -> Array:
        return self.source.observed

    def part(self, region: Region) -> "AsSeen":
        return AsSeen(self.source.part(region))

    def _load(self, on_error: OnError | None) -> Cube:
        return as_seen(self.source.read(None, on_error))


class Series(ABC):
    masks: SeaMasks
    times: Array  # days, in order; one NaT for an undated image
    products: list[str]  # what each day comes from
    filled_before = False

    @abstractmethod
    def fingerprint(self, frames: Array) -> str:
        """It changes when any of those days does."""

    @abstractmethod
    def source(self, frames: Array, progress: Reporter) -> tuple[Source | None, Array, list[str]]:
        """Those of the frames that can be read, which they are, and why the others cannot."""


class OnDisk(Series):
    """Nothing is read until a year has to be filled. `grid` may be a crop of the files'."""

    def __init__(self, files: Sequence[DayFile], grid: xr.DataArray | None = None) -> None:
        self.files, self.whole = list(files), grid_of(files)
        self.masks = SeaMasks(self.whole if grid is None else grid)
        self.times = np.array([file.date for file in files], "datetime64[D]")
        self.products = [file.label for file in files]

    def fingerprint(self, frames: Array) -> str:
        return str(
            [(str(file.date), file.path.name, file.changed) for file in map(self.files.__getitem__, frames)]
        )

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
    raise errors[0]


def _days_of(source: Source) -> Array:
    if source.times is None:
        return np.array(["NaT"], "datetime64[D]")
    if source.times.dtype.kind != "M":
        raise InputError(
            "These frames of ice have no dates of the usual calendar. Give them a time axis of such."
        )
    days = source.times.astype("datetime64[D]")
    if len(np.unique(days)) < len(days):
        raise InputError(
            "The ice has several frames on one day. Choose one of each day, or take daily means."
        )
    return days


class Given(Series):
    """Any other data. They are read to see whether the cache knows them."""

    def __init__(self, data: Any, progress: Reporter) -> None:
        self.whole = data if isinstance(data, Source) else open_source(data, progress)
        if self.whole.shape[1] * self.whole.shape[2] > MAX_READ_CELLS:
            raise InputError(f"A day of this ice has over {MAX_READ_CELLS:,} cells. Crop it, or coarsen it.")
        first = self.whole.read(Region.whole(self.whole.shape).at(0))[0]
        if not holds_ice(first.attrs):
            raise InputError(
                "These data are not marked as sea-ice concentration. Open an ice product with polynya.read "
                "or polynya.ice.open, or set attrs['standard_name'] to 'sea_ice_area_fraction' on values "
                "from 0 to 1."
            )
        days, self.filled_before = _days_of(self.whole), was_filled(first)
        self.order = np.argsort(days)
        self.masks, self.times = SeaMasks(bare_grid(first)), days[self.order]
        named = data["product"] if isinstance(data, xr.DataArray) and "product" in data.coords else None
        origin = getattr(data, "attrs", first.attrs).get("source", "an array")
        self.products = np.broadcast_to(origin if named is None else named, days.shape)[self.order].tolist()

    def _part(self, frames: Array) -> Source:
        return self.whole.part(Region.whole(self.whole.shape).at(self.order[frames]))

    def fingerprint(self, frames: Array) -> str:
        digest, part = hashlib.sha256(f"{[self.products[at] for at in frames]}".encode()), self._part(frames)
        digest.update(self.times[frames].tobytes())
        for block in part.blocks():
            cube = part.read(block)
            for layer in (
                cube,
                *(cube[name] for name in ("published", "gap", "gap_days") if name in cube.coords),
            ):
                digest.update(np.ascontiguousarray(layer).data)
        return digest.hexdigest()

    def source(self, frames: Array, progress: Reporter) -> tuple[Source | None, Array, list[str]]:
        return self._part(frames), frames, []


def series_of(ice: Any, progress: Reporter) -> Series:
    """What `ice.open` gave stays in its files for as long as it has only been indexed."""
    if isinstance(ice, int) or (
        isinstance(ice, str) and re.fullmatch(r"\d{4}[-/\d]*", ice) and not Path(ice).exists()
    ):
        raise InputError(f"{ice} is no file. To give dates, open them first: polynya.ice.open({ice!r}).")
    files = ice.encoding.get(FILES) if isinstance(ice, xr.DataArray) else None
    if files is None or ice.variable._in_memory or ice.chunks or not {"y", "x"} <= set(ice.dims):
        return Given(ice, progress)
    if not ice.size:
        raise InputError(
            "This selection of the ice is empty. Check its dates, and that y runs from high to low."
        )
    dates = np.unique(ice["time"].to_numpy().astype("datetime64[D]")).tolist()
    grid = bare_grid(ice.isel(time=0, missing_dims="ignore").transpose("y", "x"))
    if set(dates) <= files.keys():
        series = OnDisk([DayFile.at(date, files[date].product, files[date].path) for date in dates], grid)
        if all(np.isin(grid[name], series.whole[name]).all() for name in ("y", "x")):
            return series
    return Given(ice, progress)  # its coordinates have been changed
