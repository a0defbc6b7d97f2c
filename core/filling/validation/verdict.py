"""Scores of trials, and what they show in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...base.doubts import code_of, doubt_attrs
from ..adaptive import informative
from ..scores import coverage, interval
from .trials import UNGUIDED, Trial

FILLERS = {
    "model": "Polynya",
    UNGUIDED: "Polynya without guides",
    "harmonic": "Harmonic filling",
    "biharmonic": "Biharmonic filling",
    "nearest": "Nearest neighbour",
    "fillnodata": "GDAL's fillnodata",
    "linear in time": "Linear in time",
    "pattern + harmonic": "Mean pattern + harmonic",
    "regression + harmonic": "Regression + harmonic",
    "monthly mean": "Monthly mean",
    "monthly mean + departures": "Monthly mean + departures",
    "spline": "Thin-plate spline",
}
_CLEAR_GAIN = 0.03  # in RMSE; less than this could be luck
_BEYOND_LUCK = 0.1  # a smaller lead under one set of gaps is often gone under the next
_LEAST_COVERAGE = 0.9
_INFORMATIVE = (
    " The real gaps depend on the values, and those of this test do not. fill allows for that, but its "
    "errors will be larger than these."
)


def _in_all(trials: Sequence[Trial]) -> list[str]:
    return [name for name in trials[0].fills if all(name in trial.fills for trial in trials)]


def score(trials: Sequence[Trial]) -> pd.DataFrame:
    """A row for each filler, pooled over the trials. `attrs["verdict"]` reads it in words.

    A simple filler gives one value, so its CRPS is its absolute error, and it has no coverage.
    """
    truth, rows = np.concatenate([trial.truth for trial in trials]), {}
    for name in _in_all(trials):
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
    warnings = dict.fromkeys(warning for trial in trials for warning in trial.report.warnings)
    table.attrs = {
        "verdict": verdict(table)
        + _doubt(trials)
        + _INFORMATIVE * (informative.CODE in map(code_of, warnings)),
        "cells": len(truth),
        "patterns": len(trials),
        "warnings": list(map(str, warnings)),
        "warning_codes": doubt_attrs(warnings)["warning_codes"],
    }
    return table


def totals(trial: Trial) -> pd.DataFrame:
    """Each filler's error in the weighted total, filled minus true, and the model's 95% interval for it."""
    errors = {name: (fill - trial.truth) @ trial.weights for name, fill in trial.fills.items()}
    table = pd.DataFrame({"total_error": errors}).rename_axis("filler")
    table.loc["model", ["total_low", "total_high"]] = interval(trial.total_errors)
    return table


def _doubt(trials: Sequence[Trial]) -> str:
    names = [name for name in _in_all(trials) if name != UNGUIDED]
    errors = np.array([[np.linalg.norm(fill - t.truth) for fill in map(t.fills.get, names)] for t in trials])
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
    own, best = table.loc["model"], table["rmse"].drop(["model", UNGUIDED], errors="ignore").min()
    return bool(own["rmse"] < (1 - _BEYOND_LUCK) * best and own["coverage"] >= _LEAST_COVERAGE)


def verdict(table: pd.DataFrame) -> str:
    own, others = table.loc["model"], table["rmse"].drop(["model", UNGUIDED], errors="ignore")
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
    if UNGUIDED in table.index and table["rmse"][UNGUIDED]:
        gain = 1 - own["rmse"] / table["rmse"][UNGUIDED]
        first += (
            f" Its guides cut its error by {gain:.0%}."
            if gain > 0.005
            else " Its guides gained nothing here."
        )
    held = f"Its 95% intervals held {own['coverage']:.0%} of the hidden cells"
    if own["coverage"] < _LEAST_COVERAGE:
        return f"{first} {held}, so they are too narrow."
    return f"{first} {held}{', more than they need to' if own['coverage'] > 0.985 else ''}."
