"""Each fit against a baseline on the same fields, in the same run, on one thread."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from polynya.core.base.compute import one_thread
from polynya.core.base.seeds import stream
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.field import Array, Field
from polynya.core.models.base import Model
from polynya.core.models.gaussian.process import matern_correlation
from polynya.core.models.potts.hidden import Lattice
from polynya.core.models.registry import MODELS
from polynya.core.networks.deepsets import Ensemble
from polynya.core.networks.estimator import NeuralEstimator
from polynya.core.networks.settings import TrainingSettings
from polynya.core.studies.stored import SEED

from . import gpboost_fits
from .measure import markdown, seconds, timed, typical, verdict

Row = list[str]
Case = tuple[Array, Field]

CPU = torch.device("cpu")


def cases(model: Model, pattern: str, n: int) -> list[Case]:
    rng, inside = stream(SEED, f"speed {model.name}"), np.ones(model.shape, dtype=bool)
    thetas = [model.experiment.sample_law(next(iter(model.experiment.laws)), rng) for _ in range(n)]
    fields = (Field(model.fields(theta, inside, 1, rng)[0], inside) for theta in thetas)
    return [
        (theta, field.hide(model.experiment.gaps(pattern, model.shape, rng)))
        for theta, field in zip(thetas, fields, strict=True)
    ]


def fit_all(model: Model, method: str, data: list[Case]) -> tuple[float, list[Fit]]:
    """The mean time of a whole fit."""
    fitter = Fitter.choose(model, method)
    Fit.run(fitter, data[0][1], 0)
    total, fits = timed(lambda: [Fit.run(fitter, field, seed) for seed, (_, field) in enumerate(data)])
    return total / len(data), fits


def rmse(estimates: list[Array], data: list[Case]) -> float:
    return float(np.sqrt(np.mean((np.array(estimates) - [theta for theta, _ in data]) ** 2)))


def factorisation(field: Field) -> float:
    """The time of one dense Cholesky factorisation alone, without building the matrix."""
    sites = np.argwhere(field.observed)
    covariance = np.asfortranarray(
        matern_correlation(cdist(sites, sites), 9.45, 1) + 0.16 * np.eye(len(sites))
    )
    return float(
        np.median([timed(partial(cholesky, covariance.copy("F"), True, True, False))[0] for _ in range(5)])
    )


def against_cholesky() -> list[Row]:
    gp, rows = MODELS["gp"], []
    baseline = factorisation(cases(gp, "random", 1)[0][1])
    for name, method, pattern, limit in (
        ("gp", "em", "random", 0.6),
        ("gp", "map", "random", 8),
        ("potts", "em", "block", 2),
    ):
        data = cases(MODELS[name], pattern, 40)
        time, fits = fit_all(MODELS[name], method, data)
        note = f"RMSE {rmse([fit.theta for fit in fits], data):.3f}"
        note += f"; largest R-hat {max(fit.outcome.r_hat for fit in fits):.2f}" * (name == "potts")
        ratio = f"{time / baseline:.2f} of it (≤ {limit}): {verdict(time <= limit * baseline)}"
        rows.append(
            [
                f"`{name}` {method}, {pattern}",
                seconds(time),
                "dense Cholesky of 3277 cells",
                seconds(baseline),
                ratio,
                note,
            ]
        )
    return rows


def against_gpboost() -> list[Row]:
    rows = []
    for name, method, least, n in (("matern", "em", 20, 12), ("gp", "map", 1, 16)):
        model = MODELS[name]
        data = cases(model, "random", n)
        time, fits = fit_all(model, method, data)
        ours = gpboost_fits.error(model, [fit.theta for fit in fits], data)
        neighbours, theirs, error = gpboost_fits.fastest_as_accurate(model, data, ours, 100 * time)
        ratio = f"{theirs / time:.1f} × faster (≥ {least}): {verdict(theirs >= least * time)}"
        rows.append(
            [
                f"`{name}` {method}, random",
                seconds(time),
                f"GPBoost, {neighbours} neighbours",
                seconds(theirs),
                ratio,
                f"error {ours:.3f} against {error:.3f}",
            ]
        )
    return rows


def network_step(model: Model) -> Row:
    """From 30 completions to the ensemble's estimate."""
    theta, field = cases(model, "random", 1)[0]
    estimator, draws = (
        Fitter.choose(model).estimator,
        model.condition(field, stream(SEED, "step")).draw(theta, 30),
    )
    assert isinstance(estimator, NeuralEstimator)
    view = estimator.view(field)
    ours = typical(lambda: estimator.estimate([view], [view.look(draws)], "cpu"), 30)
    resnet = Ensemble(TrainingSettings("resnet"), 1, len(theta)).allocate(CPU).eval()
    resnet.initialise(torch.Generator().manual_seed(0))
    inputs = torch.from_numpy(field.complete(draws).astype(np.float32)).reshape(1, -1, 1, *field.shape)
    with torch.inference_mode():
        theirs = typical(lambda: resnet.summarise(inputs), 1)
    ratio = f"{theirs / ours:.0f} × faster (≥ 50): {verdict(theirs >= 50 * ours)}"
    return [
        f"`{model.name}` network step",
        seconds(ours),
        "five of the paper's ResNet",
        seconds(theirs),
        ratio,
        "",
    ]


def sweeps() -> list[Row]:
    rng, rows = stream(SEED, "sweeps"), []
    lattice = Lattice(np.ones((64, 64), dtype=bool), 3, rng)
    kernels: dict[str, Callable[[], None]] = {
        "Swendsen-Wang": lambda: lattice.sweep(1.0, 1),
        "Gibbs": lambda: lattice.relax(1.0),
    }
    for name, kernel in kernels.items():
        ours = typical(kernel, 500)
        # Gibbs draws a number for each cell; Swendsen-Wang one more for each cluster.
        count = len(lattice.cells) + int((lattice.parent[lattice.cells] == lattice.cells).sum()) * (
            name != "Gibbs"
        )
        theirs = typical(partial(rng.random, count), 500)
        rows.append(
            [
                f"{name} sweep, 64 × 64, β = 1",
                seconds(ours),
                f"its {count} random numbers",
                seconds(theirs),
                f"{ours / theirs:.1f} × as long",
                "",
            ]
        )
    return rows


def speed() -> str:
    with one_thread():
        rows = [*against_cholesky(), *against_gpboost(), *map(network_step, MODELS.values()), *sweeps()]
    return markdown(["Work", "Time", "Baseline", "Its time", "Ratio (target)", "Accuracy"], rows)
