"""The one way to fill a field, which the function, the command and the pages all take."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from ... import __version__
from ..base.compute import one_thread, run_tasks
from ..base.errors import InputError
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import stream
from ..grid.field import Array, Field, check_values, outlier_warning
from ..io.arrays import canonical, code_warnings
from ..io.cf.times import elapsed
from ..io.export.dataset import filled_dataset, like_input
from ..io.nsidc.products import TEMPORAL
from . import ice_guides
from .choice import Choice, choose_scale, doubts, is_ice
from .inputs import for_model
from .request import AUTOMATIC, Account, Filled, Request, Statistic
from .summaries import Summary
from .together import METHOD, fill_together
from .windows import Window, windows

LEAST_OBSERVED = 10


def fill(
    data: Any,
    model: Any = None,
    seed: int | None = 1,
    simulations: int = 100,
    keep: int | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    *,
    method: str | None = None,
    estimator: Any = None,
    settings: Any = None,
    transform: str | None = None,
    progress: Reporter | None = None,
    device: str = "auto",
    executor: Any = None,
) -> xr.Dataset:
    """Fill the gaps of an image (y, x) or a stack (time, y, x), in which NaN or a mask marks them.

    With no `model`, one is put together from the values and attributes. `bounds` is the physical range, with
    None for an open end. `keep` of the `simulations` are returned whole: by default 8.

    Returns:
        A Dataset on the input's coordinates, with `filled`, `deviation`, `lower`, `upper`, `flag` and
        `simulations`. Its attributes say what was chosen and why, with the estimates and warnings.
    """
    request = Request.choose(
        model, seed, simulations, keep, bounds,
        method=method, estimator=estimator, settings=settings, transform=transform, device=device,
    )  # fmt: skip
    field = prepared(canonical(data), request)
    return like_input(
        as_dataset(field, fill_field(field, request, progress=progress, executor=executor)), data
    )


def prepared(data: xr.DataArray, request: Request) -> xr.DataArray:
    return for_model(data, request.fitter.model) if request.fitter else data


def as_dataset(data: xr.DataArray, filled: Filled) -> xr.Dataset:
    """`data` holds the frames that were filled."""
    layers = {
        "filled": filled.mean,
        "deviation": filled.deviation,
        "lower": filled.lower,
        "upper": filled.upper,
    }
    return filled_dataset(data, layers, filled.simulations, filled.attrs)


def scale_for(data: xr.DataArray, request: Request) -> Choice:
    """The bounds and link that `fill_field` would choose. Pass it on to give pieces of a record the same."""
    values = data.to_numpy()
    if {"gap", "published"} <= set(data.coords):  # a day that was wholly interpolated has no other values
        values = np.where(np.isnan(values) & (data["gap"] == TEMPORAL), data["published"], values)
    return choose_scale(values, {**data.attrs, "name": data.name}, request)


def fill_field(
    data: xr.DataArray,
    request: Request = Request(),  # noqa: B008  (frozen)
    *,
    only: int | Sequence[int] | None = None,
    choice: Choice | None = None,
    statistic: Statistic | None = None,
    progress: Reporter | None = None,
    executor: Any = None,
) -> Filled:
    """Fill `data`, which is as `read` gives it.

    With `only`, fill just that frame, or those frames jointly and in rising order; the rest guide them.
    `statistic` sees every simulation of the missing cells, and needs them to be filled jointly.
    """
    if only is None and statistic is None and (np.diff(elapsed(data)) < 0).any():
        order = np.argsort(elapsed(data))
        filled = fill_field(data[order], request, choice=choice, progress=progress, executor=executor)
        return filled.frames(np.argsort(order))
    values, inside = data.to_numpy().reshape(-1, *data.shape[-2:]), data["inside"].to_numpy()
    asked = np.arange(len(values)) if only is None else np.unique(only)
    gaps, times, progress = np.isnan(values) & inside, elapsed(data), progress or silent
    shape = (
        data.shape[-2:] if data.ndim == 2 or isinstance(only, int | np.integer) else (-1, *data.shape[-2:])
    )
    statistics, layers = [], cache(partial(_blank_layers, values, asked, request.keep))  # large, so made late
    if _fit_to_model(data, gaps[asked].any()):
        choice = choice or scale_for(data, request)
        plan = _plan(data, times, asked, request, only is not None or statistic is not None)
        work = partial(_fill_window, choice, request, statistic)
        pieces = [
            (data if data.ndim == 2 else data.isel(time=np.sort(window.frames)), window) for window in plan
        ]
        warnings = (
            [] if is_ice(data.attrs) else code_warnings(data) or outlier_warning(values[~np.isnan(values)])
        )
        warnings += doubts(values[:, inside], {**data.attrs, "name": data.name})
        by_frame: dict[int, Account] = {}
        for done, (index, (summary, account)) in enumerate(_run(work, pieces, executor, progress), 1):
            core = np.sort(plan[index].core)
            account = replace(account, warnings=list(dict.fromkeys(warnings + account.warnings)))
            by_frame |= dict.fromkeys(core.tolist(), account)
            if summary is not None:
                cells = gaps[asked] & np.isin(asked, core)[:, None, None]
                for layer, part in zip(layers(), (*summary[:4], *summary.kept), strict=True):
                    layer[cells] = part
                statistics += [] if summary.statistics is None else [summary.statistics]
            if len(plan) > 1:
                progress(Progress("Times", done, len(plan)))
        accounts = [by_frame[frame] for frame in asked.tolist()]
    else:
        unknown = dict.fromkeys(("mean", "sigma", "rho", "nu", "tau"), float("nan"))
        accounts = [Account(AUTOMATIC, METHOD, None, unknown)] * len(asked)
    if statistic and not statistics:
        statistics = [statistic(np.empty((request.simulations, 0)))]
    mean, deviation, lower, upper = (layer.reshape(shape) for layer in layers()[:4])
    attrs = _attributes(accounts, request, choice, bool(gaps[asked].any()))
    kept = layers()[4:].reshape(request.keep, *mean.shape)
    return Filled(mean, deviation, lower, upper, kept, statistics[0] if statistic else None, accounts, attrs)


def _blank_layers(values: Array, asked: Array, keep: int) -> Array:
    """The mean, deviation, lower and upper end, and then the simulations, all with their gaps still open."""
    layers = np.repeat(values[None, asked], 4 + keep, axis=0)
    layers[1][~np.isnan(layers[1])] = 0
    return layers


def _fit_to_model(data: xr.DataArray, has_gaps: bool) -> bool:
    """Whether a model can be fitted. If not, that is an error only when there is something to fill."""
    if is_ice(data.attrs) and data.ndim == 2 and ice_guides.producers_fill(data) is not None:
        return True
    try:
        check_values(Field(data.to_numpy(), data["inside"].to_numpy()))
        if (seen := int(data.count())) < LEAST_OBSERVED:
            raise InputError(
                f"Only {seen} cells are observed, and filling needs {LEAST_OBSERVED} or more. Use a larger "
                "region, or more times."
            )
    except InputError:
        if has_gaps or not np.isfinite(data).any() or np.isinf(data).any():
            raise
        return False
    return True


def _plan(data: xr.DataArray, times: Array, asked: Array, request: Request, jointly: bool) -> list[Window]:
    if request.fitter is not None:
        if empty := [k for k in asked.tolist() if data.ndim == 3 and not data[k].count()]:
            raise InputError(
                f"Frame {empty[0]} has no observed cell, and {request.fitter.model.name} fills each time "
                "alone. Leave the model out, so that other times guide it."
            )
        return [Window(frame, frame) for frame in asked[:, None]]
    ice, has_values = is_ice(data.attrs), np.atleast_1d(data.notnull().any(("y", "x")))
    if ice and len(asked) == 1:
        return [ice_guides.plan(times, asked, has_values)]
    if jointly:
        return [Window(np.arange(len(times)), asked)]
    return plan_windows(times, data["inside"].size, has_values, ice)


def plan_windows(times: Array, cells: int, has_values: Array, ice: bool) -> list[Window]:
    """How a whole stack is cut. Days of ice go in runs, and a day on its own takes the best guide at hand."""
    plan = []
    for run in ice_guides.runs(times) if ice else [np.arange(len(times))]:
        if ice and len(run) == 1:
            plan.append(ice_guides.plan(times, run, has_values))
        else:
            plan += [Window(run[w.frames], run[w.core]) for w in windows(times[run], cells)]
    return [window.reaching(has_values, times) for window in plan]


def _run(work: Any, pieces: list[Any], executor: Any, progress: Reporter) -> Any:
    if len(pieces) > 1:
        return run_tasks(partial(work, silent), pieces, executor)
    with one_thread():
        return [(0, work(progress, pieces[0]))]


def _fill_window(
    choice: Choice,
    request: Request,
    statistic: Statistic | None,
    progress: Reporter,
    piece: tuple[xr.DataArray, Window],
) -> tuple[Summary | None, Account]:
    data, window = piece
    wanted = np.isin(np.sort(window.frames), window.core)
    # Each time has random numbers of its own, whichever run or window it is filled in.
    when = np.ravel(data["time"])[wanted].min() if "time" in data.coords else ""
    when = when.astype("datetime64[s]") if isinstance(when, np.datetime64) else when
    rng = stream(request.seed, "fill", zlib.crc32(f"{request.stream} {when}".encode()))
    if request.fitter is not None:
        from .named import fill_by_name  # the estimators take a while to load

        return fill_by_name(
            data.squeeze("time") if data.ndim == 3 else data, choice, request, rng, statistic, progress
        )
    return fill_together(data, wanted, choice, request, rng, statistic, progress)


def _attributes(
    accounts: list[Account], request: Request, choice: Choice | None, has_gaps: bool
) -> dict[str, Any]:
    """Where frames were fitted apart, the estimates are their medians."""
    first, scale = accounts[0], choice and choice.scale
    estimate = {
        name: float(np.median([account.estimate[name] for account in accounts if name in account.estimate]))
        for name in first.estimate
    }
    warnings = dict.fromkeys(warning for account in accounts for warning in account.warnings)
    return {
        "software": f"Polynya {__version__}",
        "model": first.model,
        "method": first.method,
        "transform": first.transform or "none",
        "physical_bounds": f"{scale.low:g} to {scale.high:g}" if scale else "none",
        "choices": " ".join(first.choices) if has_gaps else "There are no gaps, so nothing was changed.",
        "estimate": ", ".join(f"{name}={value:.6g}" for name, value in estimate.items()),
        "weights": "none",
        **first.details,
        "seed": str(request.seed),
        "simulations_averaged": str(request.simulations),
        "warnings": " ".join(warnings) or "none",
    }
