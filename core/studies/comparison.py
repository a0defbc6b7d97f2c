"""Compares fits of one field by cross-validation: hide blocks of cells, fit again, and score the draws."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..base.compute import run_tasks
from ..base.doubts import Doubt, announced, code_of, doubt_attrs
from ..base.errors import InputError
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import fix_seed, stream
from ..estimators.fit import Fit, fitted_field
from ..filling.scores import crps
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.registry import MODELS

_FOLDS, _BLOCK, _DRAWS = 5, 3, 64  # a block's side is in cells
_ENOUGH = 20_000  # hidden cells, over all folds
_REGIONS = 36  # about so many parts of the grid count as independent, for the standard error
_WIDEST = 20  # cells across such a part. A large grid has more, or a few that hold all its ice would decide
_CLEAR = 2.5  # standard errors
_KNOTS = np.linspace(-3.5, 3.5, 15)
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
_BURN_IN, _ITERATIONS = 3, 8  # of EM, from the estimate for all the data


def _named(fits: Any) -> dict[str, Fit]:
    listed = list(
        fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, list | tuple) else []
    )
    if len(listed) < 2 or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError("Give two or more results of polynya.fit, as in polynya.compare([fit, other]).")
    if not all(np.array_equal(fit.field.values, listed[0].field.values, equal_nan=True) for fit in listed):
        raise InputError(
            "These fits are of different data. Fit each model to the same field, and leave a logarithm to "
            'transform="log".'
        )
    if isinstance(fits, Mapping):
        return {str(name): fit for name, fit in fits.items()}
    names = [fit.model.name + f", {fit.transform}" * bool(fit.transform) for fit in listed]
    names = [
        f"{name}, {fit.method}" if names.count(name) > 1 else name
        for name, fit in zip(names, listed, strict=True)
    ]
    if (twice := Counter(names).most_common(1)[0])[1] > 1:
        raise InputError(f"Two fits are both {twice[0]}. Give a dict that names each.")
    return dict(zip(names, listed, strict=True))


def suitable(field: Field, ice: bool) -> dict[str, tuple[Model, str | None]]:
    """By title: the shipped models of one image that take such values, each with its transform."""
    seen, found = field.values[field.observed], dict[str, tuple[Model, str | None]]()
    names = ["matern", "directional", "gp", "potts", "cox", "schlather"]
    names += ["censored"] * bool(np.mean(seen == 0) > 0.01) + ["sea-ice", "ice-edge"] * ice
    for model, transform in [*((MODELS[name], None) for name in names), (MODELS["matern"], "log")]:
        with suppress(InputError):
            if "wrong-scale" not in map(code_of, model._rules.misfit(fitted_field(model, field, transform))):
                found[model._display.title + ", of the logarithm" * bool(transform)] = model, transform
    return found


def folds_of(field: Field, layered: bool, rng: np.random.Generator) -> list[Array]:
    """Masks of observed cells. A fold's blocks lie a knight's move apart, so that no two touch."""
    rows, columns = (np.indices(field.shape) + rng.integers(_BLOCK * _FOLDS, size=(2, 1, 1))) // _BLOCK
    # Replicates with the same gaps are drawn together. Layers must be able to inform each other.
    turns = np.arange(len(field.values))[:, None, None] if layered else 0
    numbers, seen = (columns + 2 * rows + turns) % _FOLDS, field.observed
    kept = rng.random((rows.max() + 1, columns.max() + 1))[rows, columns] < _ENOUGH * _FOLDS / seen.sum()
    folds = [
        seen & kept & (numbers == k) for k in range(int(np.clip(_ENOUGH * _FOLDS // seen.sum(), 1, _FOLDS)))
    ]
    return [fold for fold in folds if 0 < fold.sum() < seen.sum()]


def normal_scores(values: Array, seen: Array) -> Array:
    """`values`, on the scale that makes `seen` about standard normal. It ends at their extremes."""
    knots, which = np.unique(np.quantile(seen, ndtr(_KNOTS)), return_inverse=True)
    return np.interp(values, knots, np.bincount(which, _KNOTS) / np.bincount(which))


def cell_scores(draws: Array, values: Array, hidden: Array) -> Array:
    """(2, hidden cell): the CRPS, and the variogram score of the steps to its neighbours.

    The latter has order ½ (Scheuerer and Hamill, 2015), so both have the same units.
    """
    truth, places = values[hidden], np.nonzero(hidden)
    border = [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2
    padded = np.pad(values, border, constant_values=np.nan)
    slots = np.pad(
        np.where(hidden, np.cumsum(hidden).reshape(hidden.shape) - 1, -1), border, constant_values=-1
    )
    variogram = np.zeros(len(truth))
    for down, across in (*_NEIGHBOURS, *np.negative(_NEIGHBOURS)):
        beside = (*places[:-2], places[-2] + 1 + down, places[-1] + 1 + across)
        steps = np.sqrt(np.abs(draws - np.where(slots[beside] < 0, padded[beside], draws[:, slots[beside]])))
        error = np.sqrt(np.abs(truth - padded[beside])) - steps.mean(axis=0)
        variogram += np.nan_to_num(error**2 - steps.var(axis=0, ddof=1) / len(draws))
    return np.array([crps(draws, truth), variogram])


def _scored(fit: Fit, hidden: Array, layered: bool, seed: int) -> Array:
    settings = replace(fit.fitter.settings, start=fit.estimate, burn_in=_BURN_IN, max_iterations=_ITERATIONS)
    refit = Fit.run(
        replace(fit.fitter, settings=settings), fit.field.hide(hidden), seed, silent, fit.transform
    )
    own = hidden[refit.field.missing]
    draws = np.concatenate([batch[:, own] for batch, _ in refit.draws(_DRAWS, seed, silent)])
    # In the data's own units a few large values, or one layer, would decide.
    values = fit.field.values.copy()
    layers = values.reshape(len(values) if layered else 1, -1)
    for layer, some in zip(
        layers, np.split(draws, np.cumsum(hidden.reshape(layers.shape).sum(axis=1))[:-1], 1), strict=True
    ):
        if len(seen := layer[known := ~np.isnan(layer)]):
            some[:], layer[known] = normal_scores(some, seen), normal_scores(seen, seen)
    return cell_scores(draws, values, hidden)


def _work(layered: bool, seed: int, task: tuple[Fit, int, Array | None]) -> Any:
    fit, fold, hidden = task
    if hidden is None:
        return fit.checked(None, seed, 1, silent).attrs
    return _scored(fit, hidden, layered, int(stream(seed, "compare", fold).integers(2**31)))


def _regions(folds: list[Array]) -> Array:
    """For each hidden cell, in the order of the scores. Neighbours' errors go together."""
    rows, columns = folds[0].shape[-2:]
    side = max(min(np.sqrt(rows * columns / _REGIONS), _WIDEST), max(rows, columns) / _REGIONS)
    y, x = np.hstack([np.nonzero(fold)[-2:] for fold in folds]) // side
    return np.unique(y * columns + x, return_inverse=True)[1]


def _error(scores: Array, regions: Array) -> float:
    """The standard error of their mean."""
    totals = np.bincount(regions, scores - scores.mean())
    return float(np.sqrt(np.square(totals).sum() * len(totals) / max(len(totals) - 1, 1)) / len(scores))


def _verdict(table: pd.DataFrame, close: list[str]) -> str:
    best = table.index[0]
    if close:
        words = f"{best} scores best, but its lead over {' and '.join(close)} could be chance."
    else:
        words = f"{best} predicts the hidden cells best, by more than chance would."
    if not table["passed"].any():
        return f"{words} Every model fails its check, so the best is only the least wrong."
    return (
        words
        if table["passed"].iloc[0]
        else f"{words} It fails its check, which {table['passed'].idxmax()} passes."
    )


def compare(
    fits: Any, seed: int | None = 1, *, executor: Any = None, progress: Reporter | None = None
) -> pd.DataFrame:
    """Score fits of the same data on hidden cells: a row for each, best first. A lower `score` is better.

    `fits` is a list, or a dict by name. `attrs["verdict"]` says whether the best one's lead could be chance.
    """
    named, seed, progress = _named(fits), fix_seed(seed), progress or silent
    field, layered = next(iter(named.values())).field, any(fit.model.layers for fit in named.values())
    if len(folds := folds_of(field, layered, stream(seed, "compare"))) == 0 or field.observed.sum() < 30:
        raise InputError(
            f"Only {field.observed.sum()} cells are observed, too few to hide some. Use more data."
        )
    tasks = [(fit, *fold) for fit in named.values() for fold in enumerate([*folds, None])]
    found: dict[int, Any] = {}
    progress(Progress("Comparing the models", 0, len(tasks)))
    for index, result in run_tasks(partial(_work, layered, seed), tasks, executor):
        found[index] = result
        progress(Progress("Comparing the models", len(found), len(tasks)))
    results, each, regions = [found[index] for index in range(len(tasks))], len(folds) + 1, _regions(folds)
    parts = [np.hstack(results[first : first + each - 1]) for first in range(0, len(tasks), each)]
    checks, scores = results[each - 1 :: each], np.sum(parts, axis=1)
    behind = scores - scores[scores.mean(axis=1).argmin()]
    columns = {
        "score": scores.mean(axis=1),
        "error": [_error(own, regions) for own in scores],
        "behind": behind.mean(axis=1),
        "behind_error": [_error(own, regions) for own in behind],
        **dict(zip(("crps", "variogram"), np.mean(parts, axis=2).T, strict=True)),
        "passed": [check["passed"] for check in checks],
        "differences": ["; ".join(check["differences"]) for check in checks],
    }
    table = pd.DataFrame(columns, pd.Index(list(named), name="model")).sort_values("score", kind="stable")
    close = list(table.index[1:][(table["behind"] <= _CLEAR * table["behind_error"])[1:]])
    verdict = _verdict(table, close)
    table.attrs.update(verdict=verdict, winner=None if close else table.index[0], cells=len(regions))
    table.attrs.update(doubt_attrs([] if table["passed"].any() else [Doubt("misfit", verdict)]))
    return announced(table)
