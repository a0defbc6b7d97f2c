"""A filled stack in little memory, for a page to browse: only its gaps are held, and the rest is read."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ...base.errors import InputError
from ...base.progress import Progress, Reporter
from ...grid.field import Array
from ...io.stacks import Stack
from ..request import Request
from ..scores import interval
from . import tasks
from .blocks import Blocks, Window, weights_of
from .joining import write_stack
from .records import Record
from .tasks import LAYERS, Result, Task

_MOST_VALUES = 8_000_000  # of all layers, in double precision
_READ_CELLS = 4_000_000

Read = Callable[[Sequence[int]], xr.DataArray]


def _gap_count(stack: Stack) -> int:
    return len(stack) * int(stack.inside.sum()) - sum(frame.observed for frame in stack.frames)


def affordable_keep(stack: Stack, most: int) -> int:
    """How many simulations may be kept whole."""
    return int(np.clip(_MOST_VALUES // max(_gap_count(stack), 1) - len(LAYERS), 0, most))


def chunks(stack: Stack) -> list[range]:
    """All frames, as many at a time as are cheap to read."""
    size = max(_READ_CELLS // stack.inside.size, 1)
    return [range(start, min(start + size, len(stack))) for start in range(0, len(stack), size)]


def _within(done: int, total: int, progress: Reporter, step: Progress) -> None:
    progress(step if total == 1 else Progress(f"{step.stage}, in part {done + 1} of {total}", done, total))


@dataclass(frozen=True, eq=False)
class Kept:
    stack: Stack
    request: Request
    blocks: Blocks | None
    tasks: list[Task]
    results: list[Result]

    @classmethod
    def fill(cls, stack: Stack, request: Request, progress: Reporter) -> "Kept":
        """The same tasks as the command's, and so the same result. It fails only if every frame does."""
        gaps = _gap_count(stack)
        blocks = Blocks.smallest(stack.inside.shape, len(stack), gaps, request.simulations)
        kept = cls(stack, request, blocks if stack.joint else None, [], [])
        kept.tasks.extend(tasks.plan([stack], request, False, None, progress))
        precision = float if gaps * len(LAYERS) <= _MOST_VALUES else np.float32
        for done, task in enumerate(kept.tasks):
            report = partial(_within, done, len(kept.tasks), progress)
            result = tasks.run(report, replace(task, blocks=kept.blocks))
            for index in result.filled:
                del result.arrays[f"{index}/values"]
                result.arrays[f"{index}/layers"] = result.arrays[f"{index}/layers"].astype(precision)
            kept.results.append(result)
        if not any(result.filled for result in kept.results):
            raise InputError(kept.records[0]["error"])
        return kept

    def _places(self) -> list[tuple[Result, int]]:
        return [
            (one, index) for task, one in zip(self.tasks, self.results, strict=True) for index in task.core
        ]

    @property
    def records(self) -> list[Record]:
        return [result.records[index] for result, index in self._places()]

    def layers(self, frame: int, image: xr.DataArray, count: int | None = None) -> Array:
        """`LAYERS` and the simulations, or the first `count`, of the `frame` whose values are `image`."""
        (result, index), values = self._places()[frame], image.to_numpy()
        layers = np.repeat(values[None], count or len(LAYERS) + self.request.keep, axis=0)
        layers[1:2] *= 0
        if index in result.filled:
            layers[:, np.isnan(values) & image["inside"].to_numpy()] = result.arrays[f"{index}/layers"][
                :count
            ]
        return layers

    def series(self, read: Read, window: Window) -> pd.DataFrame:
        """By frame: the `mean` of one cell or of whole blocks, its interval, and the share `observed`."""
        assert self.blocks is not None
        rows, places, chosen = [], self._places(), np.unique(self.blocks.numbers()[window])
        for chunk in chunks(self.stack):
            data = read(chunk)
            weights = weights_of(data)[window]
            if not (total := weights.sum()):
                raise InputError("That place lies outside the domain. Choose another.")
            for frame, image in zip(chunk, data, strict=True):
                (result, index), seen = places[frame], image.notnull().to_numpy()[window]
                layers = np.where(weights > 0, self.layers(frame, image, len(LAYERS))[:, *window], 0)
                mean, _, lower, upper = (layers * weights).sum(axis=(1, 2)) / total
                if weights.size > 1 and index in result.filled:
                    sums = result.arrays[f"{index}/sums"][
                        :, np.isin(result.arrays[f"{index}/blocks"], chosen)
                    ]
                    lower, upper = mean + interval(sums.sum(axis=1, dtype=float)) / total
                rows.append((mean, lower, upper, 1 - weights[~seen].sum() / total))
        return pd.DataFrame(rows, columns=["mean", "lower", "upper", "observed"])

    def file(self, kind: str) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"filled.{kind}")
            write_stack(self.tasks, self.results, lambda at: nullcontext(self.results[at].arrays), path)
            return path.read_bytes()
