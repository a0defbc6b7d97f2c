"""Hide cells whose values are known, fill them, and score the fills on the truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..base.errors import InputError, require_count
from ..base.progress import Progress, Reporter, silent
from ..estimators.diagnostics import mixing_warning
from ..estimators.fit import Fit
from ..estimators.fitter import Fitter
from ..grid.field import Array, Field, check_values
from .baselines import harmonic_fill, nearest_fill
from .scores import crps, interval

FILLERS = {"model": "Model", "harmonic": "Harmonic", "nearest": "Nearest neighbour"}

_MOST_RANKED = 50_000  # cells whose every draw is kept, for CRPS and coverage


@dataclass(frozen=True)
class HoldOut:
    """`scores` has a row for each of `FILLERS`, and the columns `rmse`, `crps` and `coverage`.

    With weights it has `total_error` too (filled minus true), and that error's 95% interval from the
    model, `total_low` and `total_high`. What needs a predictive law is NaN for the other fillers.
    """

    hidden: Array  # (y, x): the cells that were scored
    fills: dict[str, Array]  # by filler: the values of those cells, in row order
    scores: pd.DataFrame
    estimate: dict[str, float]
    r_hat: float
    warnings: list[str]


def _as_grid(what: str, array: Array, field: Field) -> Array:
    if np.shape(array) != field.shape:
        raise InputError(
            f"The {what} have shape {np.shape(array)}, and the field {field.shape}. They must match."
        )
    return np.asarray(array)


def hold_out(
    fitter: Fitter,
    field: Field,
    extra: Array,
    seed: int | None,
    progress: Reporter = silent,
    *,
    transform: str | None = None,
    weights: Array | None = None,
    n: int = 100,
) -> HoldOut:
    """Hide the observed cells under `extra`, fit what is left, and fill from `n` conditional simulations.

    No filler sees a hidden value. `weights` (y, x), such as cell areas, define a total over those cells.
    """
    n = require_count("The number of simulations", n, 2)
    if field.values.ndim != 2:
        raise InputError(
            "The filling test takes one field, not replicates. Choose a model of a single field."
        )
    hidden = _as_grid("extra gaps", extra, field).astype(bool) & field.observed
    if not hidden.any():
        raise InputError(
            "The extra gaps cover no observed cell, so there is nothing to score. Hide some more."
        )
    if hidden.sum() == field.observed.sum():
        raise InputError("The extra gaps cover every observed cell. Leave some to fill from.")
    truth, gappy = field.values[hidden], field.hide(hidden)
    weight = np.zeros(len(truth)) if weights is None else _as_grid("weights", weights, field)[hidden]
    check_values(gappy)

    fit = Fit.run(fitter, gappy, seed, progress, transform)
    scored = np.flatnonzero(hidden[gappy.missing])
    ranked = np.linspace(0, len(truth) - 1, min(len(truth), _MOST_RANKED)).astype(int)
    total, kept, total_errors = np.zeros(len(truth)), [], []
    for draws, sampler in fit.draws(n, fit.seed, progress):
        total += draws[:, scored].sum(axis=0)
        kept.append(draws[:, scored[ranked]])
        total_errors.append((draws[:, scored] - truth) @ weight)
        r_hat = sampler.r_hat()

    fills = {
        "model": total / n,
        "harmonic": harmonic_fill(gappy, lambda: progress(Progress("Harmonic filling", 0, 0)))[scored],
        "nearest": nearest_fill(gappy)[scored],
    }
    # The CRPS of a single value is its absolute error.
    rows = {
        name: {
            "rmse": np.sqrt(np.mean(error**2)),
            "crps": np.abs(error[ranked]).mean(),
            "total_error": error @ weight,
        }
        for name, error in ((name, fill - truth) for name, fill in fills.items())
    }
    sample, target = np.concatenate(kept), truth[ranked]
    low, high = interval(sample)
    rows["model"] |= {
        "crps": crps(sample, target).mean(),
        "coverage": np.mean((low <= target) & (target <= high)),
    }
    rows["model"] |= dict(
        zip(("total_low", "total_high"), interval(np.concatenate(total_errors)), strict=True)
    )
    columns = [
        "rmse",
        "crps",
        "coverage",
        *(() if weights is None else ("total_error", "total_low", "total_high")),
    ]
    scores = pd.DataFrame.from_dict(rows, orient="index")[columns].rename_axis("filler")
    return HoldOut(hidden, fills, scores, fit.estimate, r_hat, fit.warnings + mixing_warning(r_hat))
