"""The `matern` model: EM against the likelihood on simulations, and gap filling on real temperatures."""

import os
from pathlib import Path

import numpy as np

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.base.seeds import stream
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.filling.holdout import hold_out
from polynya.core.grid.field import Array, Field, as_field
from polynya.core.models.registry import MODELS
from polynya.core.studies.stored import SEED

from .measure import markdown, verdict

MODEL, METHODS = MODELS["matern"], ("em", "map")
CASES = [("random", 64, 2000), ("clouds", 64, 2000), ("clouds", 200, 500)]  # gaps, side, fields


def _errors(task: tuple[str, int, int]) -> Array:
    """(method, ·): squared errors of the parameters, then of the filling over the field's variance."""
    pattern, side, index = task
    rng, inside = stream(SEED, f"matern {pattern}", side, index), np.ones((side, side), dtype=bool)
    theta = MODEL.prior.sample(1, rng, inside.shape)[0]
    complete = Field(MODEL.fields(theta, inside, 1, rng)[0], inside)
    field, rows = complete.hide(MODEL.experiment.gaps(pattern, inside.shape, rng)), []
    for method in METHODS:
        fit = Fit.run(Fitter.choose(MODEL, method), field, index)
        filling = np.mean((fit.fill(200, index).mean - complete.values)[field.missing] ** 2)
        rows.append([*(fit.theta - theta) ** 2, filling / np.nanvar(field.values)])
    return np.array(rows)


def simulated() -> str:
    rows = []
    for pattern, side, n in CASES:
        tasks = [(pattern, side, index) for index in range(n)]
        errors = np.array([found for _, found in run_tasks(_errors, tasks)])
        em, likelihood = np.sqrt(errors.mean(axis=0))
        ratios, relative = em / likelihood, errors / errors.mean(axis=0)
        spreads = ratios / 2 * (relative[:, 0] - relative[:, 1]).std(axis=0) / np.sqrt(n)  # the delta method
        met = verdict(ratios[:-1].max() <= 1.15 and ratios[-1] <= 1.02)
        rows.append(
            [
                f"{pattern}, {side} × {side}, {n} fields",
                *(f"{r:.2f} ± {s:.2f} ({e:.3g})" for r, s, e in zip(ratios, spreads, em, strict=True)),
                met,
            ]
        )
    header = ["20% missing", *MODEL.prior.names, "Filling", "Target: ≤ 1.15, filling ≤ 1.02"]
    return (
        "EM's RMSE over the MAP's on fields simulated from the prior, with its Monte Carlo standard error "
        "and, in brackets, EM's own RMSE:\n\n" + markdown(header, rows)
    )


def alboran() -> str:
    path = next(Path(os.environ.get("POLYNYA_DATA", ".")).rglob("alboranSST_small.nc"), None)
    if path is None:
        raise SystemExit(
            "This benchmark needs alboranSST_small.nc. Set POLYNYA_DATA to a folder that holds it."
        )
    days = [as_field(day) for day in polynya.read(path)]
    by_cloud = np.argsort([day.missing.sum() for day in days])
    pairs = [(clear, cloudy) for clear in by_cloud[:2] for cloudy in by_cloud[2:]]
    rows = []
    for method in METHODS:
        fitter = Fitter.choose(MODEL, method)
        tasks = [(fitter, days[clear], days[cloudy].missing) for clear, cloudy in pairs]
        tests = [test for _, test in run_tasks(lambda task: hold_out(*task, SEED), tasks)]
        cells = [test.hidden.sum() for test in tests]
        rmse = np.array([test.scores["rmse"] for test in tests])
        ours, harmonic, nearest = np.sqrt(np.average(rmse**2, axis=0, weights=cells))
        coverages = [test.scores["coverage"].iloc[0] for test in tests]
        coverage = np.average(coverages, weights=cells)
        wins = f"{(rmse[:, 0] <= rmse[:, 1]).sum()} of {len(tests)}"
        covered = f"{coverage:.1%} ({min(coverages):.0%} to {max(coverages):.0%})"
        met = verdict(ours <= harmonic and 0.9 <= coverage <= 0.98)
        rows.append([method, f"{ours:.3f}", f"{harmonic:.3f}", f"{nearest:.3f}", wins, covered, met])
    header = [
        "Method",
        "RMSE (°C)",
        "Harmonic",
        "Nearest",
        "Pairs won",
        "95% coverage (range)",
        "Target: ≤ harmonic, 90–98%",
    ]
    return (
        "Alboran Sea temperatures: the two clearest days under each other day's gaps, pooled over hidden "
        "cells:\n\n" + markdown(header, rows)
    )


def accuracy() -> str:
    return f"{simulated()}\n\n{alboran()}"
