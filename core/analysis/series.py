"""`polynya.series`: the means of regions through time, with intervals that count the gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..base.doubts import announced, doubt_attrs, doubts_in
from ..base.errors import InputError
from ..base.progress import Reporter, silent
from ..filling.files.blocks import summing, sums_of
from ..filling.files.sparse_result import SparseResult, chunks
from ..filling.inputs import gaps_of, load, open_variables
from ..filling.joint import fields_of
from ..filling.piece import PieceResult
from ..filling.plan.tasks import Task, plan
from ..filling.quantity import Variables
from ..filling.recipe import FillReport
from ..filling.request import Request
from ..filling.run import Sink, run
from ..filling.sinks import attributes
from ..filling.summaries import LAYERS
from ..grid.field import Array, Shape, Window
from ..grid.weights import repeated_cells
from ..io.sources.source import Cube, Region, Source
from .domain import require_settled, require_unfilled, unsettled_cells
from .regions import Part, Regions
from .totals import RegionMeans, on_circle


@dataclass(frozen=True, eq=False)
class _GapSums:
    """For each draw, the weighted sums of a piece's gaps: (draw, frame and region)."""

    regions: Regions
    whole: Shape
    turn: float | None

    def __call__(self, cube: Cube, core: Region) -> Callable[[Array], Array]:
        weights = self.regions.weights(Part(cube[0], core.window, self.whole))
        return partial(self._sums, summing(weights, gaps_of(cube)))

    def _sums(self, matrix: sparse.csc_array, draws: Array) -> Array:
        return sums_of(matrix, on_circle(draws, self.turn))


class _Means(Sink):
    def __init__(self, source: Source, request: Request, regions: Regions, every: str | None) -> None:
        require_unfilled(source)
        self.source, self.request = source, request
        self.reports: dict[tuple[int, ...], FillReport] = {}
        self.latest: tuple[tuple[int, ...], sparse.csr_array] | None = None
        first = source.order[0]
        bands = [block.at(first) for block in source.blocks() if block.frames[0] == first]
        areas, unsettled, repeated = np.zeros(len(regions.names)), unsettled_cells(source), []
        for part in map(self._part, bands):
            weights = regions.weights(part)
            areas += weights.sum(axis=1)
            unsettled[part.window] &= weights.sum(axis=0).reshape(part.image.shape) > 0
            repeated.append(np.argwhere(repeated_cells(part.image)) + np.array([part.window[0].start, 0]))
        self.regions = replace(regions, repeated=np.vstack(repeated))
        self.totals = RegionMeans(source, part.image, regions.names, areas > 0, every)
        self.doubts = regions.require_cells(areas) + self.totals.periods.doubts()
        require_settled(unsettled.sum())
        self.statistic = _GapSums(self.regions, part.whole, self.totals.turn)

    def _part(self, region: Region) -> Part:
        return Part(load(self.source, region, self.request, {})[0], region.window, self.source.shape[1:])

    def take(self, task: Task, outcome: PieceResult) -> None:
        for core, sums in outcome.statistics:
            if self.latest is None or self.latest[0] != task.piece.tile:
                self.latest = task.piece.tile, self.regions.weights(self._part(core.at(core.frames[0])))
            weights = self.latest[1]
            for frame, drawn in zip(core.frames, np.split(sums, len(core.frames), axis=1), strict=True):
                values = outcome.arrays[f"{frame}/values"]
                filling = np.full(values.shape, np.nan)
                filling[np.isnan(values) & outcome.arrays["inside"]] = outcome.arrays[f"{frame}/layers"][0]
                departures = drawn - weights @ np.nan_to_num(on_circle(filling.ravel(), self.totals.turn))
                self.totals.add(frame, weights, values, np.fmax(values, filling), departures)
            self.reports[core.frames[0], *task.piece.tile] = outcome.reports[core.frames[0]]


def series_of_box(result: SparseResult, read: Callable[[range], Cube], box: Window) -> pd.DataFrame:
    """The same from a filling that is already made, for one cell or a box of its whole blocks."""
    image = read(range(1))[0]
    (chosen := np.zeros(image.shape, bool))[box] = True
    weights = Regions.of(chosen).weights(Part.of(image))
    if chosen.sum() == 1:  # a repeated cell has a series too
        weights = sparse.csr_array((chosen & image["inside"].to_numpy()).reshape(1, -1), dtype=float)
    if not weights.sum():
        raise InputError("That place lies outside the domain. Choose another.")
    require_unfilled(result.source)
    require_settled(unsettled_cells(result.source)[box].sum())
    totals, ends = RegionMeans(result.source, image, ["box"], np.ones(1, bool), None), []
    if totals.turn and chosen.sum() > 1:
        raise InputError("The field is an angle. Click one cell, or upload the region's outline.")
    for chunk in chunks(result.stack):
        for frame, image in zip(chunk, read(chunk), strict=True):
            layers = result.layers(frame, image, len(LAYERS))
            filled = layers[0] + (np.nan if "error" in result.records[frame] else 0)
            totals.add(frame, weights, image.to_numpy(), filled, result.departures(frame, box)[:, None])
            ends.append(layers[2:, box[0].start, box[1].start].copy())
    table = totals.table()
    if chosen.sum() == 1:  # a cell may be less than a block, and has an interval of its own
        table[["low", "high"]] = np.array(ends)[result.source.order]
    return table


def series_of(
    source: Source, request: Request, regions: Any, every: str | None, executor: Any, progress: Reporter
) -> pd.DataFrame:
    request = replace(request, keep=0, always_fit=False)
    sink = _Means(source, request, Regions.of(regions), every)
    run(plan(source, request, progress=progress), sink, executor, progress)
    reports = [sink.reports[place] for place in sorted(sink.reports)]
    table = sink.totals.table()
    table.attrs |= attributes(reports, request)
    table.attrs |= doubt_attrs([*source.doubts, *sink.doubts, *doubts_in(table.attrs)])
    return table


def series_of_variables(
    variables: Variables, request: Request, regions: Any, every: str | None, executor: Any, progress: Reporter
) -> pd.DataFrame:
    """Of the quantity that `of` makes, or else of each variable, one below the other."""
    tables = {
        name: series_of(source, own, regions, every, executor, progress)
        for name, (source, own) in fields_of(variables, request, progress).items()
    }
    if None in tables:
        return tables[None]
    table = pd.concat([own.assign(variable=name) for name, own in tables.items()], ignore_index=True)
    table.attrs = {"variables": {name: own.attrs for name, own in tables.items()}}
    table.attrs |= doubt_attrs(doubt for own in tables.values() for doubt in doubts_in(own.attrs))
    return table.set_index(["time", "region", "variable"]).reset_index()


def series(
    data: Any,
    regions: Any = None,
    every: str | None = None,
    *,
    seed: int | None = 1,
    progress: Reporter | None = None,
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """The mean of each region at each time, with its gaps filled. Cells count by their true area.

    Args:
        regions: A box (west, south, east, north), a mask, a grid of labels, GeoJSON, a shapefile, or a
            dict of them by name. By default the whole domain.
        every: A pandas frequency such as "MS", to average over periods.
        options: The keywords of `fill`. With `of=lambda t: t < 23`, the mean is the share of the area.

    Returns:
        A row for each `time` and `region`: the `mean`, the ends `low` and `high` of its 95% interval, and
        the mean of the `observed` cells alone. A list of variables without `of` adds the column `variable`.
    """
    request, reading = Request.split(data, options, seed=seed)
    progress = progress or silent
    variables = open_variables(data, request, reading, progress)
    return announced(series_of_variables(variables, request, regions, every, executor, progress))
