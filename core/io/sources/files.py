"""A source for frames that stay in their files."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from ...base.doubts import Doubt
from ..stacks import Stack
from .source import Cube, OnError, Region, Source


class Files(Source):
    def __init__(self, stack: Stack) -> None:
        if len(stack) > 1:  # undated frames keep their places when they are cut into pieces
            placed = zip(stack.frames, stack.times, strict=True)
            stack = replace(stack, frames=tuple(replace(frame, time=time) for frame, time in placed))
        self.stack, self.joint, self.dims = stack, stack.joint, stack.names
        self.shape = len(stack), stack.inside.shape[0], stack.inside.shape[1]
        self.times = None if stack.frames[0].time is None else stack.times
        self.observed = np.array([frame.observed for frame in stack.frames])

    @cached_property
    def doubts(self) -> list[Doubt]:
        return [note for note in self.stack.notes if isinstance(note, Doubt)]

    def part(self, region: Region) -> "Files":
        stack = replace(self.stack, frames=tuple(self.stack.frames[frame] for frame in region.frames))
        window = region.rows, region.columns
        # A window that wraps round the globe may be as wide as the grid, and start elsewhere.
        if not all(map(np.array_equal, window, Region.whole(self.shape).axes[1:])):
            stack = replace(stack, inside=stack.inside[np.ix_(*window)], window=window)
        return Files(stack)

    def _load(self, on_error: OnError | None) -> Cube:
        return self.stack.read(None, on_error)

    def image(self, cube: Cube, at: int, frame: int) -> xr.DataArray:
        return super().image(cube, at, frame).assign_attrs(source=self.stack.frames[frame].name)
