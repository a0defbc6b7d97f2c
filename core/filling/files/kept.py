"""A filled stack in little memory, for a page to browse: only its gaps are held, and the rest is read."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ...base.errors import InputError
from ...base.progress import Reporter
from ...base.store import Arrays
from ...grid.field import Array
from ...io.sources.files import Files
from ...io.sources.source import Cube, Region
from ...io.stacks import Stack
from ..inputs import load
from ..piece import Outcome
from ..plan.tasks import Task, plan
from ..request import Request
from ..run import Sink, run
from ..scores import interval
from ..sinks import spread
from ..summaries import LAYERS
from .blocks import Blocks, Window, weights_of
from .joining import records_by_frame, write_frames
from .records import Record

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


class Kept(Sink):
    """With `blocks`, a frame has their numbers, and each simulation's `sums` of departures in them."""

    def __init__(self, stack: Stack, request: Request) -> None:
        self.stack, self.request, self.source, gaps = stack, request, Files(stack), _gap_count(stack)
        self.precision = float if gaps * len(LAYERS) <= _MOST_VALUES else np.float32
        self.blocks = (
            Blocks.smallest(stack.inside.shape, len(stack), gaps, request.simulations)
            if stack.joint
            else None
        )
        self.statistic = self._block_sums if self.blocks else None
        self.outcomes, self.arrays = dict[Task, Outcome](), dict[str, Array]()

    @classmethod
    def fill(cls, stack: Stack, request: Request, progress: Reporter) -> "Kept":
        """The same tasks as the command's, and so the same result. It fails only if every frame does."""
        kept = cls(stack, request)
        run(plan(kept.source, request, forgiving=True, progress=progress), kept, 1, progress)
        if all("error" in record for record in kept.records):
            raise InputError(kept.records[0]["error"])
        return kept

    def _block_sums(self, cube: Cube, _: Region) -> Callable[[Array], Array]:
        assert self.blocks
        self.weights = weights_of(cube)
        matrix = self.blocks.summing(np.isnan(cube.to_numpy()) & cube["inside"].to_numpy(), self.weights)[1]
        return lambda draws: (matrix @ np.nan_to_num(draws).T).T

    def take(self, task: Task, outcome: Outcome) -> None:
        self.outcomes[task], arrays = Outcome(outcome.records, outcome.accounts), outcome.arrays
        self.arrays |= {f"{k}/layers": arrays[f"{k}/layers"].astype(self.precision) for k in outcome.accounts}
        for region, sums in outcome.statistics:
            assert self.blocks
            gaps = np.isnan([arrays[f"{frame}/values"] for frame in region.frames]) & arrays["inside"]
            numbers, matrix = self.blocks.summing(gaps, self.weights)
            filled = np.concatenate([arrays[f"{frame}/layers"][0] for frame in region.frames])
            departures = (sums - matrix @ np.nan_to_num(filled)).astype(np.float32)
            parts = np.split(departures, np.cumsum([len(own) for own in numbers]), axis=1)
            for frame, own, part in zip(region.frames, numbers, parts, strict=False):
                self.arrays |= {f"{frame}/blocks": own, f"{frame}/sums": part}

    @cached_property
    def records(self) -> list[Record]:
        return list(records_by_frame(self.outcomes).values())

    def layers(self, frame: int, image: xr.DataArray, count: int | None = None) -> Array:
        """`LAYERS` and the simulations, or the first `count`, of the `frame` whose values are `image`."""
        layers = np.empty((count or len(LAYERS) + self.request.keep, *image.shape))
        gaps = self.arrays.get(f"{frame}/layers", np.full((len(layers), 1), np.nan))
        spread(image.to_numpy(), image["inside"].to_numpy(), gaps, layers)
        return layers

    def series(self, read: Read, window: Window) -> pd.DataFrame:
        """By frame: the `mean` of one cell or of whole blocks, its interval, and the share `observed`."""
        assert self.blocks is not None
        rows, chosen = [], np.unique(self.blocks.numbers()[window])
        for chunk in chunks(self.stack):
            data = read(chunk)
            weights = weights_of(data)[window]
            if not (total := weights.sum()):
                raise InputError("That place lies outside the domain. Choose another.")
            for frame, image in zip(chunk, data, strict=True):
                seen = image.notnull().to_numpy()[window]
                layers = np.where(weights > 0, self.layers(frame, image, len(LAYERS))[:, *window], 0)
                mean, _, lower, upper = (layers * weights).sum(axis=(1, 2)) / total
                if weights.size > 1 and f"{frame}/sums" in self.arrays:
                    sums = self.arrays[f"{frame}/sums"][:, np.isin(self.arrays[f"{frame}/blocks"], chosen)]
                    lower, upper = mean + interval(sums.sum(axis=1, dtype=float)) / total
                rows.append((mean, lower, upper, 1 - weights[~seen].sum() / total))
        return pd.DataFrame(rows, columns=["mean", "lower", "upper", "observed"])

    @contextmanager
    def _opened(self, task: Task) -> Iterator[Arrays]:
        cube = load(self.source, task.piece.core, self.request, {})
        values = {
            f"{frame}/values": image
            for frame, image in zip(task.piece.core.frames, cube.to_numpy(), strict=True)
        }
        yield self.arrays | values | {"inside": cube["inside"].to_numpy()}

    def file(self, kind: str) -> bytes:
        frames = [frame for frame, record in enumerate(self.records) if "error" not in record]
        with tempfile.TemporaryDirectory() as folder:
            write_frames(
                self.outcomes,
                frames,
                self._opened,
                path := Path(folder, f"filled.{kind}"),
                len(self.stack) > 1,
            )
            return path.read_bytes()
