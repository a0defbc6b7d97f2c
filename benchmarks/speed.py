"""Fits and intervals against baselines on the same fields, in the same run, in one thread's time."""

import time
from functools import partial

import numpy as np

from polynya.core.base.compute import one_thread
from polynya.core.base.seeds import stream
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.gaussian.covariance import Component, Covariance
from polynya.core.gaussian.kriging import Conditional, Kriging, Space
from polynya.core.gaussian.vecchia import Vecchia
from polynya.core.grid.field import Array, Field, Shape
from polynya.core.models.base import Model
from polynya.core.models.isotropic.process import Process, smooth_fields
from polynya.core.models.registry import MODELS
from polynya.core.plots.style import NAMES
from polynya.core.studies.stored import FRESH_SEED

from . import gpboost_fits
from .measure import markdown, seconds, timed, typical

Case = tuple[Array, Field]

FIELDS, SIDE = 10, 32  # for GPBoost, whose fits take up to half a minute each at 64 × 64
REFITS = 5  # timed, and scaled up to 100

worked = partial(timed, clock=time.process_time)


def cases(model: Model, n: int, shape: Shape, pattern: str = "random") -> list[Case]:
    rng, inside = stream(FRESH_SEED, f"speed {model.name}"), np.ones(shape, dtype=bool)
    gaps = partial(model._experiment.gaps, pattern, shape, rng)
    return [
        (theta, Field(model._fields(theta, inside, 1, rng)[0], inside).hide(gaps()))
        for theta in model._prior.sample(n, rng, shape)
    ]


def fit_all(fitter: Fitter, data: list[Case]) -> tuple[float, list[Fit]]:
    """The mean time of a whole fit, once kernels and weights have loaded."""
    Fit.run(fitter, data[0][1], 0)
    total, fits = worked(lambda: [Fit.run(fitter, field, seed) for seed, (_, field) in enumerate(data)])
    return total / len(data), fits


def against_gpboost() -> str:
    rows = []
    for name in ("gp", "matern"):
        model = MODELS[name]
        data = cases(model, FIELDS, (SIDE, SIDE))
        neighbours, theirs, their_error = gpboost_fits.best_setting(model, data)
        rows.append(
            [f"`{name}`", f"GPBoost, {neighbours} neighbours", seconds(theirs), "", f"{their_error:.3f}"]
        )
        for method in ("map", "em"):
            ours, fits = fit_all(Fitter.choose(model, method), data)
            error = gpboost_fits.error(model, [fit.theta for fit in fits], data)
            rows.append([f"`{name}`", NAMES[method], seconds(ours), f"{theirs / ours:.1f} ×", f"{error:.3f}"])
    return (
        f"{FIELDS} fields of {SIDE} × {SIDE} cells from the prior, with 20% missing at random:\n\n"
        + markdown(["Model", "Method", "Time for a fit", "Faster than GPBoost", "Error"], rows)
    )


def at_fixed_smoothness(nu: float = 1.5) -> str:
    """At this ν the Matérn has a closed form, so GPBoost needs no Bessel function."""
    model, rng = MODELS["matern"], stream(FRESH_SEED, "speed at one smoothness")
    inside, data = np.ones((SIDE, SIDE), dtype=bool), []
    for theta in model._prior.sample(FIELDS, rng, (SIDE, SIDE)):
        theta[model._prior.names.index("nu")] = nu
        gaps = model._experiment.gaps("random", (SIDE, SIDE), rng)
        data.append((theta, Field(model._fields(theta, inside, 1, rng)[0], inside).hide(gaps)))
    with one_thread():
        neighbours, theirs, _ = gpboost_fits.best_setting(model, data, nu)
        times = {method: fit_all(Fitter.choose(model, method), data)[0] for method in ("map", "em")}
    return (
        f"On {FIELDS} such fields of `matern` with ν = {nu}, and told so, GPBoost takes {seconds(theirs)} "
        f"with {neighbours} neighbours. That is {theirs / times['em']:.1f} times neural EM's time and "
        f"{theirs / times['map']:.1f} times our likelihood's, both of which still estimate ν."
    )


def interval_times() -> str:
    rows = []
    for name in ("gp", "potts", "gh", "matern"):
        fitting, fits = fit_all(Fitter.choose(name), cases(MODELS[name], 3, MODELS[name].shape, "block"))
        quick = np.mean([worked(fit.intervals)[0] for fit in fits])
        slow = (
            np.mean([worked(partial(fit.bootstrap, REFITS, 1, executor=1))[0] for fit in fits]) * 100 / REFITS
        )
        rows.append(
            [f"`{name}`", *(seconds(float(t)) for t in (fitting, quick, slow)), f"{slow / quick:.0f} ×"]
        )
    header = ["Model", "EM fit", "Its intervals", "100 bootstrap refits", "Faster than those"]
    caption = f"Three fields under the block. The refits' time is scaled up from {REFITS}:"
    return f"{caption}\n\n{markdown(header, rows)}"


def speed() -> str:
    with one_thread():
        return f"{against_gpboost()}\n\n{interval_times()}"


def factorisations(fields: int = 10) -> str:
    """What one of EM's iterations would cost with each way to condition: a new covariance, and 30 draws."""
    rows, rng, process = [], stream(FRESH_SEED, "factorisations"), Process(0, 1, 8, 1, 0.3)
    covariance = Covariance((Component(1, process.rho, process.nu),), process.tau**2)

    def shared(vecchia: Vecchia, field: Field) -> None:
        vecchia.draw(process.factor(vecchia, latent=True), field.values, 30, rng)

    def selected(field: Field) -> None:
        kriging, gaps = Kriging(covariance, Space(field.inside, np.zeros(1))), field.missing[None]
        law = Conditional.of(kriging, field.values[None], np.zeros_like(gaps), gaps)
        law.propagate(rng.standard_normal((len(law.cells), 30)) * np.sqrt(law.variance)[:, None])

    for pattern in ("random", "clouds", "block"):
        times = np.zeros(2)
        for values in smooth_fields(process, (64, 64), fields, rng):
            field = Field(values, np.ones((64, 64), bool))
            field = field.hide(MODELS["gp"]._experiment.gaps(pattern, field.shape, rng))
            vecchia = Vecchia(field.observed, field.missing)
            times += typical(partial(shared, vecchia, field)), typical(partial(selected, field))
        rows.append([pattern, *map(seconds, times / fields), f"{times[1] / times[0]:.1f}"])
    return markdown(["Gaps in 64 × 64 cells", "Neighbours by geometry", "By what they add", "Ratio"], rows)
