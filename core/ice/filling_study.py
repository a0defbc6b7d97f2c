"""The filling study: real gaps laid over nearly complete years, filled, and scored on the truth."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.compute import run_tasks
from ..base.files import ASSETS
from ..base.journal import read_journal, write_journal
from ..base.progress import Progress, Reporter, silent
from ..base.seeds import stream
from ..estimators.diagnostics import R_HAT_LIMIT
from ..estimators.fit import Fit
from ..estimators.fitter import Fitter
from ..filling.holdout import hold_out
from ..grid.field import Array, Field
from .day import ICE_MODELS, Day

STORED = ASSETS / "results" / "filling.jsonl"
GAP_YEARS = (1979, 1995)
# From 2008 the pole hole is a few dozen cells. Only the odd years may inform a choice about the method.
YEARS = {"tuning": range(2009, 2024, 2), "held out": range(2008, 2024, 2)}
# The two controls tell a fault of the sampler from one of the model.
RUNS = {
    "usual": "as the app fills",
    "long": "chains ten times as long",
    "simulated": "truth drawn from the fitted model",
}

Case = dict[str, Any]


def cases() -> list[Case]:
    plans = [(model, years, "usual") for model in ICE_MODELS for years in YEARS]
    plans += [*(("sea-ice", years, "long") for years in YEARS), ("sea-ice", "tuning", "simulated")]
    return [
        {"model": model, "years": years, "run": run, "gaps": gaps, "year": year}
        for model, years, run in plans
        for gaps in GAP_YEARS
        for year in YEARS[years]
    ]


def _score(seed: int, task: tuple[Case, Field, Array, Array]) -> Case:
    case, field, extra, areas = task
    fitter = Fitter.choose(case["model"])
    if case["run"] == "simulated":
        rng = stream(seed, "filling control", case["year"], case["gaps"])
        values = fitter.model.fields(Fit.run(fitter, field, seed).theta, field.inside, 1, rng)[0]
        field = Field(values, field.inside).hide(field.missing)
    result = hold_out(fitter, field, extra, seed, weights=areas, n=1000 if case["run"] == "long" else 100)
    scores = {
        f"{filler}_{name}": float(f"{value:.5g}")
        for filler, row in result.scores.iterrows()
        for name, value in row.dropna().items()
    }
    return {**case, "hidden": int(result.hidden.sum()), "r_hat": round(result.r_hat, 2), **scores}


def filling_study(
    days: Mapping[int, Day],
    chosen: Sequence[Case],
    seed: int = 1,
    executor: Any = None,
    progress: Reporter = silent,
) -> list[Case]:
    """Score the `chosen` cases, on `days` by year. Errors in total area are in km²."""
    tasks = [(c, days[c["year"]].field, days[c["gaps"]].field.missing, days[c["year"]].areas) for c in chosen]
    results: dict[int, Case] = {}
    for index, result in run_tasks(partial(_score, seed), tasks, executor):
        results[index] = result
        progress(Progress("Filling study", len(results), len(tasks)))
    return [results[index] for index in sorted(results)]


def save_study(results: list[Case], seed: int = 1, path: Path = STORED) -> None:
    estimators = {name: Fitter.choose(name).estimator for name in ICE_MODELS}
    weights = {name: estimator and estimator.weights_id for name, estimator in estimators.items()}
    write_journal(path, {"kind": "filling", "weights": weights, "seed": seed}, results)


def summarise(results: Sequence[Case]) -> pd.DataFrame:
    """By model, years, run and gaps: errors as root mean squares over the cases, and counts of cases."""
    rows = []
    keys = ["model", "years", "run", "gaps"]
    for key, group in pd.DataFrame(results).groupby(keys, sort=False):
        errors = group.filter(regex="_(rmse|total_error)$")
        rows.append(
            {
                **dict(zip(keys, key, strict=True)),
                "cases": len(group),
                **np.sqrt((errors**2).mean()),
                **group.filter(regex="_(crps|coverage)$").mean(),
                "covered": int(((group.model_total_low <= 0) & (group.model_total_high >= 0)).sum()),
                "unmixed": int((group.r_hat > R_HAT_LIMIT).sum()),
            }
        )
    return pd.DataFrame(rows)


@cache
def measured_coverage(model: str) -> tuple[int, int]:
    """In how many of how many held-out cases the model's 95% area interval held the truth."""
    table = summarise(read_journal(STORED)[1])
    own = table[(table.model == model) & (table.years == "held out") & (table.run == "usual")]
    return int(own.covered.sum()), int(own.cases.sum())
