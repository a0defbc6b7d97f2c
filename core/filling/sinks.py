"""A filling that is held in memory, and the attributes of any filling."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ... import __version__
from ..base.doubts import doubt_attrs, doubts_in
from ..base.errors import InputError
from ..base.progress import Reporter, silent
from ..grid.field import Array
from ..io.export.dataset import filled_dataset
from ..io.sources.arrays import Held
from ..io.sources.source import Region, Source
from .piece import NO_GAPS, PieceResult, Statistic
from .plan.reach import in_words
from .plan.tasks import Task, plan
from .recipe import FillReport
from .request import Request
from .run import Sink, run
from .summaries import LAYERS


def median_estimate(estimates: Sequence[dict[str, float]]) -> dict[str, float]:
    found: dict[str, list[float]] = {}
    for estimate in estimates:
        for name, value in estimate.items():
            found.setdefault(name, []).extend([] if np.isnan(value) else [value])
    return {name: float(np.median(values)) if values else np.nan for name, values in found.items()}


def attributes(reports: Sequence[FillReport], request: Request) -> dict[str, Any]:
    """Where pieces were fitted apart, the estimates are their medians, and the details the commonest."""
    alike = Counter(str(report.details) for report in reports if report.choices != [NO_GAPS])
    first = min(
        reports,
        key=lambda own: (own.choices == [NO_GAPS], own.method == "constant", -alike[str(own.details)]),
    )
    fitted = [report for report in reports if report.method != "constant"] or reports
    estimate = median_estimate([report.estimate for report in fitted])
    return {
        "software": f"Polynya {__version__}",
        "model": first.model,
        "method": first.method,
        "transform": first.transform or "none",
        "choices": " ".join(first.choices),
        "estimate": ", ".join(f"{name}={value:.6g}" for name, value in estimate.items()),
        "weights": "none",
        **first.details,
        **({} if request.max_gap is None else {"max_gap": in_words(request.max_gap)}),
        "seed": str(request.seed),
        "simulations_averaged": str(request.simulations),
        **doubt_attrs(warning for report in reports for warning in report.warnings),
    }


def spread(values: Array, inside: Array, gaps: Array, into: Array) -> None:
    """Write a frame's `values`, and the layers of its `gaps` (layer, gap), `into` (layer, y, x)."""
    into[:] = values
    into[1:2] *= 0
    into[:, np.isnan(values) & inside] = gaps[: len(into)]


def as_dataset(data: xr.DataArray, layers: Array, attrs: dict[str, Any]) -> xr.Dataset:
    """`layers` are `LAYERS` and then the simulations, each of `data`'s size."""
    layers = layers.reshape(-1, *data.shape)
    return filled_dataset(data, dict(zip(LAYERS, layers, strict=False)), layers[len(LAYERS) :], attrs)


def as_result(results: dict[Any, xr.Dataset]) -> xr.Dataset | xr.DataTree:
    """Of the one field, or a tree of the variables' that has all their doubts at its root."""
    if None in results:
        return results[None]
    doubts = doubt_attrs(doubt for result in results.values() for doubt in doubts_in(result.attrs))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=doubts), **results})


def require_room(cells: int, request: Request, remedy: str) -> None:
    needed = 16 * cells * (len(LAYERS) + request.keep)  # a layer is held twice while the result is made
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**36
    if needed > memory:
        raise InputError(
            f"With keep={request.keep:,}, this needs {needed / 2**30:,.0f} GB of memory, and there are "
            f"{memory / 2**30:.0f}. {remedy}"
        )


@dataclass(frozen=True)
class Filled:
    """The frames that were asked for, in rising order. Observed cells are unchanged."""

    layers: Array  # (`LAYERS` and then the simulations, frame, y, x)
    statistics: list[tuple[Region, Array]]
    reports: list[FillReport]  # for each frame of each piece
    attrs: dict[str, Any]

    mean = property(lambda self: self.layers[0])
    deviation = property(lambda self: self.layers[1])
    lower = property(lambda self: self.layers[2])
    upper = property(lambda self: self.layers[3])
    simulations = property(lambda self: self.layers[len(LAYERS) :])

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for report in self.reports for warning in report.warnings))


class _Layers(Sink):
    def __init__(self, frames: Array, shape: tuple[int, ...], statistic: Statistic | None) -> None:
        self.frames, self.statistic = frames, statistic
        self.layers = np.empty(shape)  # takes no memory until it is written to
        self.reports: dict[tuple[int, ...], FillReport] = {}
        self.statistics: list[tuple[Region, Array]] = []

    def take(self, task: Task, outcome: PieceResult) -> None:
        for frame, report in outcome.reports.items():
            into = self.layers[:, np.searchsorted(self.frames, frame), *task.piece.core.window]
            values, layers = (outcome.arrays[f"{frame}/{name}"] for name in ("values", "layers"))
            spread(values, outcome.arrays["inside"], layers, into)
            self.reports[frame, *task.piece.tile] = report
        self.statistics += outcome.statistics


def fill_frames(
    data: Source | xr.DataArray,
    request: Request,
    wanted: Sequence[int] | Array | None = None,
    statistic: Statistic | None = None,
    *,
    executor: Any = 1,
    progress: Reporter = silent,
) -> Filled:
    """Fill the `wanted` frames, or all, into memory. A DataArray is as `read` gives it."""
    source = data if isinstance(data, Source) else Held(data)
    frames = np.arange(source.shape[0]) if wanted is None else np.unique(wanted)
    shape = len(frames), *source.shape[1:]
    require_room(int(np.prod(shape)), request, "Lower keep, or give an output file.")
    sink = _Layers(frames, (len(LAYERS) + request.keep, *shape), statistic)
    tasks = plan(source, request, None if wanted is None else frames, progress=progress)
    run(tasks, sink, executor, progress)
    reports = [sink.reports[place] for place in sorted(sink.reports)]
    statistics = sorted(sink.statistics, key=lambda found: [axis[0] for axis in found[0].axes])
    return Filled(sink.layers, statistics, reports, attributes(reports, request))
