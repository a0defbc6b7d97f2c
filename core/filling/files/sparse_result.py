"""A filled stack in little memory, for a page to browse: only its gaps are held, and the rest is read."""

import tempfile
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.progress import Reporter
from ...base.store import Arrays
from ...grid.field import Array, Window
from ...grid.weights import cell_weights
from ...io.sources.files import Files
from ...io.sources.source import Cube, Region
from ...io.stacks import Stack
from ..inputs import gaps_of, load
from ..piece import PieceResult
from ..plan.tasks import Task, plan
from ..quantity import Quantity
from ..request import Request
from ..run import Sink, run
from ..sinks import spread
from ..summaries import LAYERS
from .blocks import Blocks, sums_of
from .joining import records_by_frame, write_frames
from .records import Record

_MOST_VALUES = 8_000_000  # of all layers, in double precision
_READ_CELLS = 4_000_000


def _gap_count(stack: Stack) -> int:
    return len(stack) * int(stack.inside.sum()) - sum(frame.observed for frame in stack.frames)


def affordable_keep(stack: Stack, most: int) -> int:
    """How many simulations may be kept whole."""
    return int(np.clip(_MOST_VALUES // max(_gap_count(stack), 1) - len(LAYERS), 0, most))


def chunks(stack: Stack) -> list[range]:
    """All frames, as many at a time as are cheap to read."""
    size = max(_READ_CELLS // stack.inside.size, 1)
    return [range(start, min(start + size, len(stack))) for start in range(0, len(stack), size)]


class SparseResult(Sink):
    """With `blocks`, a frame has their numbers, and each simulation's `sums` of departures in them."""

    def __init__(self, stack: Stack, request: Request) -> None:
        self.stack, self.request, gaps = stack, request, _gap_count(stack)
        self.source = Quantity({None: Files(stack)}, request.of) if request.of else Files(stack)
        self.precision = float if gaps * len(LAYERS) <= _MOST_VALUES else np.float32
        self.blocks = (
            Blocks.smallest(stack.inside.shape, len(stack), gaps, request.simulations)
            if stack.joint
            else None
        )
        self.statistic = self._block_sums if self.blocks else None
        self.outcomes, self.arrays = dict[Task, PieceResult](), dict[str, Array]()

    @classmethod
    def fill(cls, stack: Stack, request: Request, progress: Reporter) -> "SparseResult":
        """The same tasks as the command's, and so the same result. It fails only if every frame does."""
        kept = cls(stack, request)
        run(plan(kept.source, request, forgiving=True, progress=progress), kept, 1, progress)
        if all("error" in record for record in kept.records):
            raise InputError(kept.records[0]["error"])
        return kept

    def _block_sums(self, cube: Cube, _: Region) -> Callable[[Array], Array]:
        assert self.blocks
        self.weights = cell_weights(cube[0])
        return partial(sums_of, self.blocks.summing(gaps_of(cube), self.weights)[-1])

    def take(self, task: Task, outcome: PieceResult) -> None:
        self.outcomes[task], arrays = PieceResult(outcome.records, outcome.reports), outcome.arrays
        self.arrays |= {f"{k}/layers": arrays[f"{k}/layers"].astype(self.precision) for k in outcome.reports}
        for region, sums in outcome.statistics:
            assert self.blocks
            gaps = np.isnan([arrays[f"{frame}/values"] for frame in region.frames]) & arrays["inside"]
            places, numbers, matrix = self.blocks.summing(gaps, self.weights)
            filled = np.concatenate([arrays[f"{frame}/layers"][0] for frame in region.frames])
            departures = (sums - sums_of(matrix, filled[None])).astype(np.float32)
            for at, frame in enumerate(region.frames):
                own = places == at
                self.arrays |= {f"{frame}/blocks": numbers[own], f"{frame}/sums": departures[:, own]}

    @cached_property
    def records(self) -> list[Record]:
        return list(records_by_frame(self.outcomes).values())

    def layers(self, frame: int, image: xr.DataArray, count: int | None = None) -> Array:
        """`LAYERS` and the simulations, or the first `count`, of the `frame` whose values are `image`."""
        layers = np.empty((count or len(LAYERS) + self.request.keep, *image.shape))
        gaps = self.arrays.get(f"{frame}/layers", np.full((len(layers), 1), np.nan))
        spread(image.to_numpy(), image["inside"].to_numpy(), gaps, layers)
        return layers

    def departures(self, frame: int, box: Window) -> Array:
        """How far each simulation's weighted sum is from the filled one, over a `box` of whole blocks."""
        assert self.blocks is not None
        if f"{frame}/sums" not in self.arrays:
            return np.zeros(self.request.simulations)
        within = np.isin(self.arrays[f"{frame}/blocks"], self.blocks.numbers()[box])
        return self.arrays[f"{frame}/sums"][:, within].sum(axis=1, dtype=float)

    def _opened(self, task: Task) -> Arrays:
        cube = load(self.source, task.piece.core, self.request, {})
        values = {
            f"{frame}/values": image
            for frame, image in zip(task.piece.core.frames, cube.to_numpy(), strict=True)
        }
        return self.arrays | values | {"inside": cube["inside"].to_numpy()}

    def write(self, path: Path, group: str | None) -> None:
        frames = [frame for frame, record in enumerate(self.records) if "error" not in record]
        write_frames(self.outcomes, frames, self._opened, path, len(self.stack) > 1, group=group)


def file_of(results: Mapping[str | None, SparseResult], kind: str) -> bytes:
    """What the command writes. In NetCDF each named result is a group, and a GeoTIFF takes one result."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"filled.{kind}")
        for name, result in results.items():
            result.write(path, name if kind == "nc" else None)
        return path.read_bytes()
