"""Cuts a long stack into overlapping windows of time, so that memory does not grow with its length."""

from typing import NamedTuple

import numpy as np

from ...grid.field import Array

_CELLS = 3_000_000  # in a window, margins included
_LONGEST, _SHORTEST = 128, 2
_MARGIN = 8


class Window(NamedTuple):
    """Indices of frames, in order of time. The `core` is filled jointly; the other `frames` guide it."""

    frames: Array
    core: Array
    joint: bool = True  # whether its draws carry on from those of its neighbours

    def reaching(self, has_values: Array, times: Array) -> "Window":
        """In a long outage, reach out to the nearest frames that have values."""
        if has_values[self.frames].any() or not has_values.any():
            return self
        others = np.flatnonzero(has_values)
        nearest = others[np.argsort(np.abs(times[others] - times[self.core].mean()))[:_MARGIN]]
        frames = np.append(self.frames, nearest)
        return self._replace(frames=frames[np.argsort(times[frames], kind="stable")])


def each_alone(frames: int) -> list[Window]:
    return [Window(frame, frame, False) for frame in np.arange(frames)[:, None]]


def windows(times: Array, cells: int) -> list[Window]:
    """They depend on the times and the frames' size alone, so any number of workers gives the same result."""
    order, room = np.argsort(times, kind="stable"), _CELLS // cells
    if len(order) <= min(room, _LONGEST):
        return [Window(order, order)]
    margin = int(np.clip(room // 8, 1, _MARGIN))
    length = int(np.clip(room - 2 * margin, _SHORTEST, _LONGEST))
    places = np.array_split(np.arange(len(order)), -(-len(order) // length))
    return [Window(order[max(p[0] - margin, 0) : p[-1] + 1 + margin], order[p]) for p in places]
