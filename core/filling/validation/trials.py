"""One hiding of cells, filled by the model and by the simple fillers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...base.doubts import code_of
from ...base.errors import InputError
from ...base.progress import Progress, Reporter, silent
from ...grid.field import Array, Field
from ...io.cf.times import elapsed
from ...io.sources.arrays import Held, as_cube
from ...io.sources.source import Cube, Region
from ..choice import Sample
from ..inputs import gaps_of
from ..plan.planner import recipe_for
from ..recipe import FillReport
from ..recipes.angles import Angles, period_of, wrapped
from ..request import Request
from ..scores import crps
from ..sinks import fill_frames
from . import baselines
from .guided import guided_fills

UNGUIDED = "without guides"

_MOST_RANKED = 20_000  # cells whose every draw is kept, for the CRPS


@dataclass(frozen=True)
class Trial:
    """One hiding of cells. Arrays but `hidden` hold those cells, in row order."""

    hidden: Array  # in the data's shape
    truth: Array
    fills: dict[str, Array]  # by filler
    lower: Array
    upper: Array
    crps: Array  # of an even sample of the cells
    total_errors: Array  # for each simulation: the weighted sum of filled minus true
    weights: Array
    report: FillReport


def hide(data: xr.DataArray, cells: Array) -> xr.DataArray:
    """Blank the cells, in the producer's own layer too, so that no filler can read the truth there."""
    gappy = data.copy(deep=False, data=np.where(cells, np.nan, data))
    if "published" in data.coords:
        gappy = gappy.assign_coords(published=(data.dims, np.where(cells, np.nan, data["published"])))
    return gappy


def _on_grid(what: str, array: Any, data: xr.DataArray) -> Array:
    if np.shape(array) not in (data.shape, data.shape[-2:]):
        raise InputError(
            f"The {what} have shape {np.shape(array)}, and the field {data.shape}. They must match."
        )
    return np.broadcast_to(array, data.shape)


def _with_doubts(report: FillReport, cube: Cube, request: Request) -> FillReport:
    """Those of all the values: a spike that is hidden spoils the scores, and the filling never sees it."""
    sample = Sample.of(cube, cube.to_numpy())
    doubts = recipe_for(sample.attrs, request).choose(sample).warnings
    codes = set(map(code_of, doubts))
    return replace(
        report, warnings=[doubt for doubt in report.warnings if code_of(doubt) not in codes] + doubts
    )


def run_trial(
    data: xr.DataArray,
    request: Request,
    extra: Array,
    progress: Reporter = silent,
    weights: Array | None = None,
) -> Trial:
    """Hide the observed cells under `extra`. Whatever the model chooses or calibrates, it does without them.

    `weights`, such as cell areas, define a total over the hidden cells.
    """
    observed = data.notnull().to_numpy()
    hidden = _on_grid("extra gaps", extra, data).astype(bool) & observed
    if not hidden.any():
        raise InputError(
            "The extra gaps cover no observed cell, so there is nothing to score. Hide some more."
        )
    if hidden.sum() == observed.sum():
        raise InputError("The extra gaps cover every observed cell. Leave some to fill from.")
    gappy = hide(data, hidden)
    cube = hidden.reshape(-1, *data.shape[-2:])
    attrs = data.attrs | {"name": data.name}
    frames, period = np.flatnonzero(cube.any(axis=(1, 2))), Angles.suits(attrs, request) and period_of(attrs)
    truth = data.to_numpy()[hidden]
    weight = np.ones(len(truth)) if weights is None else _on_grid("weights", weights, data)[hidden]
    places = np.where(cube, np.cumsum(cube).reshape(cube.shape) - 1, -1)
    step = -(-len(truth) // _MOST_RANKED)
    ranked_by_piece = {}

    def beside_truth(values: Array, cells: Any = ...) -> Array:
        return wrapped(values, truth[cells] - period / 2, period) if period else values

    def statistic(core: Cube, region: Region) -> Callable[[Array], Array]:
        """Each draw's error in the total, and then its values at the cells that are ranked."""
        own = places[np.ix_(*region.axes)][gaps_of(core)]
        scored, cells = np.flatnonzero(own >= 0), own[own >= 0]
        ranked_by_piece[region] = cells[cells % step == 0]

        def reduce(draws: Array) -> Array:
            draws = beside_truth(draws[:, scored], cells)
            return np.column_stack(
                [np.nan_to_num(draws - truth[cells]) @ weight[cells], draws[:, cells % step == 0]]
            )

        return reduce

    request = replace(request.beside(Held(gappy)), real_gaps=False)
    filled = fill_frames(gappy, replace(request, keep=0), frames, statistic, progress=progress)
    mean, lower, upper = (layer[cube[frames]] for layer in (filled.mean, filled.lower, filled.upper))
    if period:
        mean = beside_truth(mean)
        lower, upper = (wrapped(end, mean - period / 2, period) for end in (lower, upper))
    scores = np.full(len(truth), np.nan)
    for region, found in filled.statistics:
        scores[ranked_by_piece[region]] = crps(found[:, 1:], truth[ranked_by_piece[region]])
    progress(Progress("Simple fillers", 0, 0))
    stack = Field(gappy.to_numpy().reshape(cube.shape), data["inside"].to_numpy())
    simple = partial(_simple_angles, period) if period else simple_fills
    others = simple(stack, elapsed(data), cube, truth) | (
        {} if period else guided_fills(as_cube(gappy), request, cube, truth)
    )
    if any("guides" in report.details for report in filled.reports) and not request.filler:
        progress(Progress("Without guides", 0, 0))
        plain = fill_frames(
            gappy, replace(request, keep=0, covariates=(), guided=False), frames, progress=progress
        )
        others = {UNGUIDED: plain.mean[cube[frames]]} | others
    fills = {"model": mean} | {name: beside_truth(fill) for name, fill in others.items()}
    if not (reached := ~np.isnan(mean)).any():
        raise InputError("Every hidden cell lies beyond max_gap, so there is nothing to score. Raise it.")
    hidden[hidden] = reached
    return Trial(
        hidden,
        truth[reached],
        {name: fill[reached] for name, fill in fills.items()},
        lower[reached],
        upper[reached],
        scores[~np.isnan(scores)],
        np.sum([found[:, 0] for _, found in filled.statistics], axis=0),
        weight[reached],
        _with_doubts(filled.reports[0], as_cube(data), request),
    )


def _simple_angles(
    period: float, stack: Field, times: Array, hidden: Array, truth: Array
) -> dict[str, Array]:
    """The simple fillers get the cosine and the sine too."""
    unit = period / (2 * np.pi)
    across, up = (
        simple_fills(Field(part(stack.values / unit), stack.inside), times, hidden, part(truth / unit))
        for part in (np.cos, np.sin)
    )
    return {name: unit * np.arctan2(up[name], across[name]) for name in up}


def simple_fills(stack: Field, times: Array, hidden: Array, truth: Array) -> dict[str, Array]:
    """Their values at the `hidden` cells of a gappy stack. GDAL gets the smoothing that scores best."""
    frames = np.flatnonzero(hidden.any(axis=(1, 2)))
    smoothed = [
        baselines.by_frame(partial(baselines.gdal_fill, smoothing=k), stack, frames)[hidden] for k in (0, 10)
    ]
    fills = {
        "harmonic": baselines.by_frame(baselines.harmonic_fill, stack, frames)[hidden],
        "nearest": baselines.by_frame(baselines.nearest_fill, stack, frames)[hidden],
        "fillnodata": min(smoothed, key=lambda fill: np.square(fill - truth).sum()),
    }
    if stack.missing[frames].sum(axis=(1, 2)).max() <= baselines.MOST_BIHARMONIC:
        fills["biharmonic"] = baselines.by_frame(baselines.biharmonic_fill, stack, frames)[hidden]
    if len(times) > 1:
        linear = baselines.linear_in_time(stack, times)[hidden]
        fills["linear in time"] = np.where(np.isnan(linear), fills["harmonic"], linear)
        fills["pattern + harmonic"] = baselines.pattern_and_harmonic(stack, frames)[hidden]
    return fills
