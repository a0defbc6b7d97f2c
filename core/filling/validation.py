"""Tests a filling: hide cells whose values are known, fill them, and score beside simple fillers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.compute import run_tasks
from ..base.errors import InputError, require_count
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import stream
from ..grid.field import Array, Field, check_values
from ..io.arrays import canonical
from ..io.cf.times import elapsed
from . import baselines
from .fill import LEAST_OBSERVED, fill_field, prepared
from .lookalikes import lookalike_gaps
from .request import Account, Request
from .scores import coverage, crps, interval
from .windows import windows

FILLERS = {
    "model": "Polynya",
    "harmonic": "Harmonic filling",
    "nearest": "Nearest neighbour",
    "fillnodata": "GDAL's fillnodata",
    "linear in time": "Linear in time",
    "pattern + harmonic": "Mean pattern + harmonic",
}

_MOST_RANKED = 20_000  # cells whose every draw is kept, for the CRPS
_CLEAR_GAIN = 0.03  # in RMSE; less than this could be luck
_BEYOND_LUCK = 0.1  # a smaller lead under one set of gaps is often gone under the next
_LEAST_COVERAGE = 0.9


@dataclass(frozen=True)
class Trial:
    """One hiding of cells. Arrays but `hidden` hold those cells, in row order."""

    hidden: Array  # in the data's shape
    truth: Array
    fills: dict[str, Array]  # by filler
    lower: Array
    upper: Array
    ranked: Array  # the places of the cells whose CRPS is known
    crps: Array
    total_errors: Array  # for each simulation: the weighted sum of filled minus true
    weights: Array
    account: Account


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
    truth, gappy, cube = data.to_numpy()[hidden], hide(data, hidden), hidden.reshape(-1, *data.shape[-2:])
    weight = np.ones(len(truth)) if weights is None else _on_grid("weights", weights, data)[hidden]
    stack = Field(gappy.to_numpy().reshape(cube.shape), data["inside"].to_numpy())
    frames = np.flatnonzero(cube.any(axis=(1, 2)))
    ranked = np.linspace(0, len(truth) - 1, min(len(truth), _MOST_RANKED)).astype(int)
    layers, draws, total_errors, done = [], [], np.zeros(request.simulations), 0
    # A named model fills one frame at a time.
    for group in frames[:, None] if request.fitter else [frames]:
        scored = np.flatnonzero(cube[group][stack.missing[group]])
        part = slice(done, done := done + len(scored))
        own = scored[ranked[(ranked >= part.start) & (ranked < part.stop)] - part.start]
        statistic = partial(_sample_and_total, scored, own, truth[part], weight[part])
        filled = fill_field(
            gappy, replace(request, keep=0), only=list(group), statistic=statistic, progress=progress
        )
        assert filled.statistics is not None
        layers.append(np.reshape([filled.mean, filled.lower, filled.upper], (3, -1))[:, cube[group].ravel()])
        draws.append(filled.statistics[:, 1:])
        total_errors += filled.statistics[:, 0]
    mean, lower, upper = np.hstack(layers)
    progress(Progress("Simple fillers", 0, 0))
    fills = {"model": mean, **simple_fills(stack, elapsed(data), cube, truth)}
    scores = crps(np.hstack(draws), truth[ranked])
    return Trial(
        hidden,
        truth,
        fills,
        lower,
        upper,
        ranked,
        scores,
        total_errors,
        weight,
        filled.accounts[0],
    )


def _sample_and_total(scored: Array, ranked: Array, truth: Array, weights: Array, draws: Array) -> Array:
    return np.column_stack([(draws[:, scored] - truth) @ weights, draws[:, ranked]])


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
    if len(times) > 1:
        linear = baselines.linear_in_time(stack, times)[hidden]
        fills["linear in time"] = np.where(np.isnan(linear), fills["harmonic"], linear)
        fills["pattern + harmonic"] = baselines.pattern_and_harmonic(stack, frames)[hidden]
    return fills


def score(trials: Sequence[Trial]) -> pd.DataFrame:
    """A row for each filler, pooled over the trials. `attrs["verdict"]` reads it in words.

    A simple filler gives one value, so its CRPS is its absolute error, and it has no coverage.
    """
    truth, rows = np.concatenate([trial.truth for trial in trials]), {}
    for name in trials[0].fills:
        error = np.concatenate([trial.fills[name] for trial in trials]) - truth
        size = np.abs(error).max() or 1.0
        rows[name] = {"rmse": size * np.sqrt(np.mean((error / size) ** 2)), "mae": np.abs(error).mean()}
        rows[name] |= {"crps": rows[name]["mae"], "coverage": np.nan}
    lower, upper = np.hstack([(trial.lower, trial.upper) for trial in trials])
    rows["model"]["crps"] = np.average(
        [t.crps.mean() for t in trials], weights=[len(t.truth) for t in trials]
    )
    rows["model"]["coverage"] = coverage(lower, upper, truth)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("filler")
    warnings = dict.fromkeys(warning for trial in trials for warning in trial.account.warnings)
    table.attrs = {
        "verdict": verdict(table) + _doubt(trials),
        "cells": len(truth),
        "patterns": len(trials),
        "warnings": list(warnings),
    }
    return table


def totals(trial: Trial) -> pd.DataFrame:
    """Each filler's error in the weighted total, filled minus true, and the model's 95% interval for it."""
    errors = {name: (fill - trial.truth) @ trial.weights for name, fill in trial.fills.items()}
    table = pd.DataFrame({"total_error": errors}).rename_axis("filler")
    table.loc["model", ["total_low", "total_high"]] = interval(trial.total_errors)
    return table


def _doubt(trials: Sequence[Trial]) -> str:
    errors = np.array([[np.linalg.norm(fill - t.truth) for fill in t.fills.values()] for t in trials])
    own, best = errors[:, 0], errors[:, 1:].min(axis=1)
    wins, losses = (own < (1 - _CLEAR_GAIN) * best).sum(), (own > (1 + _CLEAR_GAIN) * best).sum()
    if len(trials) == 1 and wins + losses and abs(own[0] - best[0]) < _BEYOND_LUCK * best[0]:
        return " Under one set of gaps, so small a difference can be luck: try others."
    if not (wins and losses):
        return ""
    return (
        f" The comparison is uncertain: the model won under {wins} of the {len(trials)} sets of gaps, and "
        f"lost under {losses}."
    )


def is_clear_win(table: pd.DataFrame) -> bool:
    """Of one trial's `score`: the model fills best by more than luck, and its intervals hold."""
    own, best = table.loc["model"], table["rmse"].drop("model").min()
    return bool(own["rmse"] < (1 - _BEYOND_LUCK) * best and own["coverage"] >= _LEAST_COVERAGE)


def verdict(table: pd.DataFrame) -> str:
    own, others = table.loc["model"], table["rmse"].drop("model")
    best, ratio = FILLERS[str(others.idxmin())], own["rmse"] / others.min() if others.min() else np.inf
    if ratio < 1 - _CLEAR_GAIN:
        first = f"The model fills best, with {1 - ratio:.0%} less error than the best simple filler ({best})."
    elif ratio <= 1 + _CLEAR_GAIN or not own["rmse"]:
        first = f"No gain in accuracy: a simple filler does as well here ({best}). The model adds intervals."
    else:
        first = (
            f"The model loses: a simple filler does as well here, or better ({best}). Its RMSE is "
            f"{others.min():.3g}, against the model's {own['rmse']:.3g}."
        )
    held = f"Its 95% intervals held {own['coverage']:.0%} of the hidden cells"
    if own["coverage"] < _LEAST_COVERAGE:
        return f"{first} {held}, so they are too narrow."
    return f"{first} {held}{', more than they need to' if own['coverage'] > 0.985 else ''}."


def run_trials(
    data: xr.DataArray, request: Request, patterns: int = 3, progress: Reporter = silent, executor: Any = None
) -> list[Trial]:
    """Trials under gaps like the real ones. Of a long stack, each takes one window of time."""
    check_values(Field(data.to_numpy(), data["inside"].to_numpy()))
    if (seen := int(data.count())) < 3 * LEAST_OBSERVED:
        raise InputError(
            f"Only {seen} cells are observed, and a test needs {3 * LEAST_OBSERVED} or more. "
            "Use a larger region."
        )
    plan, tasks = windows(elapsed(data), data["inside"].size), []
    for index in range(require_count("patterns", patterns)):
        frames = plan[(2 * index + 1) * len(plan) // (2 * patterns)].frames
        tasks.append((data if len(plan) == 1 else data.isel(time=frames), index))
    trials = {}
    progress(Progress("Gap patterns", 0, patterns))
    for index, trial in run_tasks(partial(_lookalike_trial, request), tasks, executor):
        trials[index] = trial
        progress(Progress("Gap patterns", len(trials), patterns))
    return [trials[index] for index in range(patterns)]


def _lookalike_trial(request: Request, task: tuple[xr.DataArray, int]) -> Trial:
    data, index = task
    observed = data.notnull().to_numpy().reshape(-1, *data.shape[-2:])
    gaps = ~observed & data["inside"].to_numpy()
    hidden = lookalike_gaps(observed, gaps, observed, stream(request.seed, "validation", index))
    return run_trial(data, request, hidden.reshape(data.shape))


def validate(
    data: Any,
    seed: int | None = 1,
    *,
    model: Any = None,
    patterns: int = 3,
    simulations: int = 100,
    bounds: tuple[float | None, float | None] | None = None,
    method: str | None = None,
    estimator: Any = None,
    settings: Any = None,
    transform: str | None = None,
    progress: Reporter | None = None,
    device: str = "auto",
    executor: Any = None,
) -> pd.DataFrame:
    """Test `fill` on `data`, by hiding observed cells under `patterns` sets of gaps like the real ones.

    Returns:
        A row for each filler, the model's first, with `rmse`, `mae`, `crps` and the `coverage` of the 95%
        intervals. `attrs["verdict"]` says in words what they show.
    """
    request = Request.choose(
        model, seed, simulations, 0, bounds,
        method=method, estimator=estimator, settings=settings, transform=transform, device=device,
    )  # fmt: skip
    return score(
        run_trials(prepared(canonical(data), request), request, patterns, progress or silent, executor)
    )
