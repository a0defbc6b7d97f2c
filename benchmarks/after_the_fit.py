"""The posterior against the exact one, the predictive check's alarms, and the comparison of models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

import polynya
from polynya.core.base.compute import one_thread
from polynya.core.base.progress import silent
from polynya.core.base.seeds import stream
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.estimators.likelihood import likelihood_surface
from polynya.core.grid.field import Array, as_field
from polynya.core.grid.masks import gap_mask
from polynya.core.models.registry import MODELS

from .cases import SEED, case, each
from .measure import markdown, timed

_MATERN = {"mean": 0, "sigma": 1, "rho": 3, "nu": 1, "tau": 0.1}
_SHAPE = (48, 48)


def _told_apart(first: Array, second: Array) -> float:
    """The share of held-out draws that a vote of their 25 nearest neighbours puts in the right set."""
    points, labels = np.vstack([first, second]) / first.std(axis=0), np.repeat([0, 1], len(first))
    order = stream(SEED, "classifier").permutation(len(points))
    taught, asked = np.split(order, 2)
    votes = labels[taught][KDTree(points[taught]).query(points[asked], 25)[1]].mean(axis=1)
    return float(np.mean((votes > 0.5) == labels[asked]))


def _against_exact(number: int) -> tuple[float, float, float]:
    model, rng = MODELS["gp"], stream(SEED, "exact posterior", number)
    theta = model._prior.as_dict(model._prior.sample(1, rng)[0])
    values = np.where(
        gap_mask("clouds", model.shape, rng, 0.5), np.nan, polynya.simulate(model, theta, number)
    )
    found = (fit := polynya.fit(values, model, seed=number)).posterior(seed=number, executor=1)
    draws = np.transpose([own.to_numpy().ravel() for own in found.values()])
    reach = draws.mean(axis=0) + np.outer([-5, 5], draws.std(axis=0))
    low, high = np.clip(reach, *np.transpose(list(model._prior.bounds.values())))
    edges = np.linspace(low, high, 22)
    middles = (edges[1:] + edges[:-1]) / 2
    surface = likelihood_surface(model, fit.field, fit.theta, (0, 1), tuple(middles.T), lambda: None)
    rows, columns = np.divmod(
        rng.choice(surface.size, (2, len(draws)), p=softmax(surface.ravel())), len(middles)
    )
    exact, again = np.dstack([edges[columns, 0], edges[rows, 1]]) + rng.random((2, *draws.shape)) * np.diff(
        edges[:2], axis=0
    )
    shifted = _told_apart(exact, again + exact.std(axis=0) / 2)
    return _told_apart(exact, draws), shifted, max(own.r_hat for own in found.values())


def posterior(n: int = 30) -> str:
    apart, shifted, r_hat = each(_against_exact, n)
    return (
        f"On {n} fields of `gp` under 50% cloud, a nearest-neighbour classifier told 1,000 of neural EM's "
        f"draws from 1,000 of the likelihood's, computed on a grid of parameters, {apart.mean():.1%} of "
        f"the time ({apart.max():.0%} at worst). Chance gives 50%, and a shift of half a deviation in each "
        f"parameter gave {shifted.mean():.1%}. R-hat was at most {r_hat.max():.3f}."
    )


def _sound(name: str, number: int) -> tuple[bool, float]:
    field = case(model := MODELS[name], model.shape, number)[1]
    try:
        spent, fit = timed(partial(Fit.run, Fitter.choose(model), field, number))
    except polynya.InputError:  # such as a sea with no ice
        return True, np.nan
    checking, table = timed(partial(fit.checked, None, number, 1, silent))
    if number < 6:  # the time for intervals is long, and needs only a few cases
        return table.attrs["passed"], checking / (spent + timed(fit.intervals)[0])
    return table.attrs["passed"], np.nan


def _clouded(values: Array, number: int) -> Array:
    return np.where(gap_mask("clouds", _SHAPE, stream(SEED, "misfit", number), 0.3), np.nan, values)


def _matern(number: int) -> Array:
    return polynya.simulate("matern", _MATERN, SEED + number, shape=_SHAPE)


def _stretched(number: int) -> Array:
    turned = _MATERN | {"ratio": 3, "angle": stream(SEED, "angle", number).uniform(-90, 90)}
    return polynya.simulate("directional", turned, SEED + number, shape=_SHAPE)


# Each with the words that name it.
_MISFITS: dict[str, tuple[Callable[[int], Array], str]] = {
    "Exponentiated": (lambda k: np.exp(_matern(k)), "skewed towards high"),
    "A tenth set to 0": (
        lambda k: _matern(k) * (stream(SEED, "zeros", k).random(_SHAPE) > 0.1),
        "exactly one",
    ),
    "Rounded": (lambda k: _matern(k).round(), "rounded"),
    "Stretched threefold": (_stretched, "stretched"),
    "σ grows fourfold": (lambda k: _matern(k) * np.geomspace(0.5, 2, _SHAPE[1]), "one part of the grid"),
}


def _caught(make: Callable[[int], Array], words: str, number: int) -> tuple[bool, bool]:
    fit = Fit.run(Fitter.choose("matern"), as_field(_clouded(make(number), number)), number)
    found = fit.checked(None, number, 1, silent).attrs
    return not found["passed"], words in found["verdict"]


def predictive(n: int = 100) -> str:
    rows = []
    for name in MODELS:
        passed, ratios = each(partial(_sound, name), count := 200 if name in ("gp", "matern") else 60)
        rows.append([f"`{name}`", count, int((~passed).sum()), f"{np.nanmedian(ratios):.1f}"])
    rows.append(["All", sum(row[1] for row in rows), sum(row[2] for row in rows), ""])  # type: ignore[misc]
    caught = [
        [title, *(f"{own.mean():.0%}" for own in each(partial(_caught, *misfit), n))]
        for title, misfit in _MISFITS.items()
    ]
    return (
        "Fields from each model's prior, under a block, 50% cloud or 20% at random:\n\n"
        + markdown(["Model", "Fields", "False alarms", "Time ÷ that of a fit and its intervals"], rows)
        + f"\n\n`matern` on {n} wrong fields of each kind, of 48 × 48 cells under 30% cloud:\n\n"
        + markdown(["The field", "Caught", "Named"], caught)
    )


def _ranked(make: Callable[[int], Array], names: tuple[str, str], number: int) -> tuple[Any, ...]:
    field = as_field(_clouded(make(number), number))
    with one_thread():
        table = polynya.compare(
            [Fit.run(Fitter.choose(name), field, number) for name in names], number, executor=1
        )
    return table.index[0] == names[0], table.attrs["winner"] is not None


def comparison(n: int = 40) -> str:
    def maxima(number: int) -> Array:
        return polynya.simulate("schlather", {"rho": 3, "nu": 1}, SEED + number, shape=_SHAPE)

    cases = [
        (_stretched, ("directional", "matern")),
        (_matern, ("matern", "directional")),
        (_matern, ("matern", "schlather")),
        (maxima, ("schlather", "matern")),
    ]
    rows = [
        [
            *(f"`{name}`" for name in names),
            *(f"{own.mean():.0%}" for own in each(partial(_ranked, make, names), n)),
        ]
        for make, names in cases
    ]
    return (
        f"{n} fields for each row, of 48 × 48 cells under 30% cloud. `directional`'s have a ratio of 3:\n\n"
        + markdown(
            ["The fields are from", "The rival", "The true model is first", "A winner is claimed"], rows
        )
    )
