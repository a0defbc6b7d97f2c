"""`polynya.trend`: a map of slopes, with intervals that count both the gaps and the weather."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from ..base.doubts import Doubt, announced, doubt_attrs, doubts_in
from ..base.errors import InputError
from ..base.progress import Reporter, silent
from ..filling.inputs import gaps_of, load, open_variables
from ..filling.joint import fields_of
from ..filling.piece import PieceResult
from ..filling.plan.tasks import Task, plan
from ..filling.quantity import Variables, variables_of
from ..filling.recipe import FillReport
from ..filling.recipes.angles import period_of
from ..filling.request import Request
from ..filling.run import Sink, run
from ..filling.sinks import as_result, attributes, spread
from ..filling.summaries import LAYERS
from ..grid.field import MAX_FIT_CELLS, Array
from ..io.sources.source import Cube, Region, Source
from .domain import MASK_REMEDY, land_or_gaps, require_unfilled, unsettled_cells
from .maps import Map, as_maps, flag_map
from .slopes import Slopes

LEAST_FRAMES = 6
FALSE_DISCOVERIES = 0.05

_FOR_WEATHER = 4  # simulations; the filled field is too smooth to show it
_LEAST_YEARS = 1.5  # a shorter record cannot tell its season from its trend
_YEARS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}  # days, by calendar
_ROUNDING = 1e-9  # of the values' size: a slope that changes them by less is no discovery


@dataclass(frozen=True, eq=False)
class _GapSlopes:
    """For each draw, what a piece's gaps add to each cell's slope: (draw, y, x)."""

    weights: Array  # by frame

    def __call__(self, cube: Cube, core: Region) -> Callable[[Array], Array]:
        return partial(self._sums, self.weights[core.frames], gaps_of(cube))

    @staticmethod
    def _sums(weights: Array, gaps: Array, draws: Array) -> Array:
        sums, by_frame = np.zeros((*gaps.shape[1:], len(draws))), gaps.sum(axis=(1, 2)).cumsum()
        for weight, cells, own in zip(weights, gaps, np.split(draws.T, by_frame), strict=False):
            sums[cells] += weight * own
        return np.moveaxis(sums, -1, 0)


class _Sums(Sink):
    """Maps of the filled field's `slope`, of each simulation's `departures`, and of a few ones' `waves`."""

    def __init__(self, slopes: Slopes, shape: tuple[int, ...], request: Request) -> None:
        self.rows, self.statistic = slopes.rows, _GapSlopes(slopes.rows[0])
        self.slope, self.size = np.zeros((2, *shape))
        self.departures = np.zeros((request.simulations, *shape), np.float32)
        self.waves = np.zeros((request.keep, len(slopes.rows) - 1, *shape))
        self.reports: dict[tuple[int, ...], FillReport] = {}

    def take(self, task: Task, outcome: PieceResult) -> None:
        for core, sums in outcome.statistics:
            window, arrays = core.window, outcome.arrays
            layers = np.empty((len(LAYERS) + len(self.waves), *core.shape))
            for at, frame in enumerate(core.frames):
                spread(arrays[f"{frame}/values"], arrays["inside"], arrays[f"{frame}/layers"], layers[:, at])
            self.slope[window] += np.tensordot(self.rows[0, core.frames], layers[0], 1)
            self.size[window] += np.tensordot(np.abs(self.rows[0, core.frames]), np.abs(layers[0]), 1)
            self.departures[:, *window] += sums - sums[0]
            for waves, simulation in zip(self.waves, layers[len(LAYERS) :], strict=True):
                waves[:, *window] += np.tensordot(self.rows[1:, core.frames], simulation, 1)
            self.reports[core.frames[0], *task.piece.tile] = outcome.reports[core.frames[0]]


def _maps(sums: _Sums, slopes: Slopes, units: str) -> dict[str, Map]:
    """Rubin's rule: the variance of a complete record's slope, plus the variance between completions."""
    known = ~np.isnan(sums.slope)
    slope, gaps = sums.slope[known], sums.departures.var(axis=0, ddof=1, dtype=float)[known]
    weather, freedom = (
        one[known.ravel()] for one in slopes.weather(sums.waves.reshape(*sums.waves.shape[:2], -1))
    )
    variance = weather + gaps + (_ROUNDING * sums.size[known]) ** 2 + np.finfo(float).tiny
    freedom = 1 / (
        (weather / variance) ** 2 / freedom + (gaps / variance) ** 2 / (len(sums.departures) - 1) + 1e-9
    )
    reach = special.stdtrit(freedom, 0.975) * np.sqrt(variance)
    chances = 2 * special.stdtr(freedom, -np.abs(slope) / np.sqrt(variance))
    low, high, significant = np.full(known.shape, np.nan), np.full(known.shape, np.nan), np.zeros_like(known)
    low[known], high[known] = slope - reach, slope + reach
    significant[known] = stats.false_discovery_control(chances) <= FALSE_DISCOVERIES
    meaning = f"whether the slope is significant, at a false discovery rate of {FALSE_DISCOVERIES:.0%}"
    return {
        "slope": (sums.slope, {"long_name": "linear trend", "units": units}),
        "low": (low, {"long_name": "lower end of the slope's 95% interval", "units": units}),
        "high": (high, {"long_name": "upper end of the slope's 95% interval", "units": units}),
        "significant": flag_map(significant, meaning, ("no", "yes")),
    }


def _clock(source: Source) -> tuple[Array, bool, list[Doubt]]:
    """Each frame's time, whether that is in years, and doubts."""
    assert source.times is not None
    if source.times.dtype.kind not in "MmO":
        undated = "The frames have no dates, so slopes are by step, and no season is removed."
        return source.days, False, [Doubt("undated", undated)]
    years = source.days / _YEARS.get(getattr(source.times[0], "calendar", ""), 365.2425)
    short = (
        f"The record spans {np.ptp(source.days):.4g} days, too few to tell a trend from the season. The "
        "slopes include the season's own change, and say nothing of other years."
    )
    return years, True, [Doubt("short-record", short)] if np.ptp(years) < _LEAST_YEARS else []


def _require_record(source: Source) -> None:
    if not source.joint or source.shape[0] < LEAST_FRAMES:
        found = source.shape[0] if source.joint else 1
        raise InputError(
            f"A trend needs {LEAST_FRAMES} times or more, and there are {found}. Give more dates."
        )
    if source.shape[1] * source.shape[2] > MAX_FIT_CELLS:
        raise InputError(f"A map of trends has {MAX_FIT_CELLS:,} cells at most. Choose a region with bbox.")


def _as_given(source: Source) -> xr.DataArray | None:
    """One frame of the user's own array."""
    source, *_ = variables_of(source).values()
    if (original := getattr(source, "original", None)) is None:
        return None
    return original.isel({source.dims[0]: 0}, drop=True)


def trend_of(source: Source, request: Request, executor: Any, progress: Reporter) -> xr.Dataset:
    _require_record(source)
    request = replace(request, keep=min(_FOR_WEATHER, request.simulations), always_fit=False)
    cube = load(source, Region.whole(source.shape).at(0), request, {})
    image = cube.isel({cube.dims[0]: 0}, drop=True).drop_vars("gap", errors="ignore")
    if period_of(image.attrs | {"name": image.name}):
        raise InputError(
            "The field is an angle, which has no linear trend. Take those of its sine and cosine."
        )
    require_unfilled(source)
    times, in_years, doubts = _clock(source)
    seasonal = not doubts
    slopes = Slopes.at(times, seasonal)
    sums = _Sums(slopes, image.shape, request)
    run(plan(source, request, progress=progress), sums, executor, progress)
    if empty := int((np.isnan(sums.slope) & image["inside"].to_numpy()).sum()):
        words = f"{empty:,} cells have no slope, as max_gap left them empty at some time. Raise it."
        doubts.append(Doubt("left-empty", words))
    if (unsettled := unsettled_cells(source) & image["inside"].to_numpy()).any():
        sums.slope[unsettled] = np.nan
        doubts.append(
            Doubt("land-or-gaps", f"{land_or_gaps(unsettled.sum())} They have no slope. {MASK_REMEDY}")
        )
    reports = [sums.reports[place] for place in sorted(sums.reports)]
    attrs = attributes(reports, request)
    attrs |= doubt_attrs([*source.doubts, *doubts, *doubts_in(attrs)]) | {
        "title": f"{image.attrs.get('long_name') or image.name or 'The field'}: its trend",
        "annual_cycle": "removed" if seasonal else "not removed",
        "time_coverage_start": source.stamp(source.order[0]),
        "time_coverage_end": source.stamp(source.order[-1]),
    }
    units = str(image.attrs.get("units") or "1")
    units = f"{units} year-1".removeprefix("1 ") if in_years else units
    return as_maps(image, _maps(sums, slopes, units), attrs, _as_given(source))


def trends_of_variables(
    variables: Variables, request: Request, executor: Any, progress: Reporter
) -> dict[Any, xr.Dataset]:
    """Of the quantity that `of` makes, or else of each variable."""
    _require_record(next(iter(variables.values())))
    fields = fields_of(variables, request, progress)
    return {name: trend_of(source, own, executor, progress) for name, (source, own) in fields.items()}


def trend(
    data: Any, *, seed: int | None = 1, progress: Reporter | None = None, executor: Any = None, **options: Any
) -> Any:
    """Each cell's linear trend, with its gaps filled and its annual cycle removed.

    It takes `fill`'s keywords, `of` among them.

    Returns:
        Maps of the `slope` a year, the ends `low` and `high` of its 95% interval, and where it is
        `significant` at a false discovery rate of 5%. A list of variables without `of` gives a DataTree.
    """
    request, reading = Request.split(data, options, seed=seed)
    progress = progress or silent
    variables = open_variables(data, request, reading, progress)
    return announced(as_result(trends_of_variables(variables, request, executor, progress)))
