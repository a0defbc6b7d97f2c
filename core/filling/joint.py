"""Variables that are filled together: each guides the others, and their errors are correlated."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.compute import one_thread
from ..base.errors import InputError
from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array
from ..io.sources.covariates import Covariate, grid_of
from ..io.sources.source import Cube, Source
from .adaptive.cross_validation import make_folds
from .adaptive.estimation import TERMS, fit_to
from .adaptive.frames import LatentFrames
from .adaptive.recipe import Adaptive
from .choice import Sample
from .inputs import load
from .noise import signature
from .plan.planner import Planner
from .quantity import Quantity, Variables
from .recipe import Recipe
from .request import LEAST_OBSERVED, Coupling, Request

_MOST_VARIABLES = 12


def _require_together(sources: Variables, request: Request) -> None:
    if request.fitter or request.filler:
        raise InputError("Only the automatic model fills several variables together. Leave the model out.")
    if len(sources) > _MOST_VARIABLES:
        raise InputError(f"{_MOST_VARIABLES} variables at most are filled together. Choose fewer.")
    if twice := sources.keys() & {covariate.name for covariate in request.covariates}:
        raise InputError(f"{min(twice)} is filled, and so guides the others. Leave it out of covariates.")


def _staged(recipe: Recipe, cube: Cube) -> LatentFrames | None:
    """None where the recipe draws no normal numbers that could be shared."""
    if type(recipe) is not Adaptive or cube.count() < LEAST_OBSERVED or cube.min() == cube.max():
        return None
    recipe = recipe.chosen(Sample.of(cube, cube.to_numpy()))
    assert recipe.choice
    return recipe.staged(recipe.choice.without_spikes(cube), np.ones(len(cube), bool))[0]


def _errors(variables: list[LatentFrames], seed: int, progress: Reporter) -> Array | None:
    """(variable, term): in cross-validation under the same gaps, each error over its expected size."""
    seen = np.logical_and.reduce([frames.observed for frames in variables])
    if seen.sum() < 5 * LEAST_OBSERVED:
        return None
    folds, found = make_folds(variables[0].hide(~seen), TERMS, stream(seed, "joint folds")), []
    for done, frames in enumerate(variables):
        step = Progress("Relating the variables", done, len(variables))
        _, errors, sizes = fit_to([fold.on(frames) for fold in folds], partial(progress, step), False)
        found.append(errors.error / sizes)
    return np.array(found)[:, np.concatenate([fold.levels for fold in folds]) < 0]


def _correlation(errors: Array) -> Array:
    """Tails decide intervals, so it goes by those of sums and differences (Gnanadesikan and Kettenring)."""
    unit = errors / np.maximum(np.quantile(np.abs(errors), 0.95, axis=1, keepdims=True), 1e-300)
    sums, differences = (np.quantile((unit[:, None] + sign * unit) ** 2, 0.95, axis=-1) for sign in (1, -1))
    sizes, axes = np.linalg.eigh((sums - differences) / (sums + differences + 1e-300))
    matrix = axes * np.maximum(sizes, 1e-6) @ axes.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def joint_requests(sources: Variables, request: Request, progress: Reporter) -> dict[Any, Request]:
    """One for each variable. However each is then filled, simulation k of them all is one joint draw."""
    if len(sources) == 1:
        return dict.fromkeys(sources, request)
    _require_together(sources, request)
    names, planners = list(sources), [Planner.of(source, request) for source in sources.values()]
    region = planners[0].typical_region()
    cubes = [load(source, region, request, {}) for source in sources.values()]
    correlation = np.eye(len(names))
    with one_thread():
        staged = {at: own for at, cube in enumerate(cubes) if (own := _staged(planners[at].recipe, cube))}
        if len(staged) > 1 and (errors := _errors(list(staged.values()), request.seed, progress)) is not None:
            correlation[np.ix_(list(staged), list(staged))] = _correlation(errors)
    factor, key, requests = np.linalg.cholesky(correlation), sum(map(signature, cubes)), {}
    guides = [Covariate(name, own, grid_of(own), own.times, placed=True) for name, own in sources.items()]
    for at, name in enumerate(names):
        others = [k for k in range(len(names)) if k != at]
        said = ", ".join(f"{names[k]} at {correlation[at, k]:z.2f}" for k in others)
        weights = tuple(factor[at, : at + 1].tolist())
        requests[name] = replace(
            request,
            covariates=(*planners[at].recipe.request.covariates, *(guides[k] for k in others)),
            stream=request.stream if at in staged else f"{request.stream} {name}",
            coupling=Coupling(key, weights, f"Its errors correlate with those of {said}."),
        )
    return requests


def fields_of(sources: Variables, request: Request, progress: Reporter) -> dict[Any, tuple[Source, Request]]:
    """What a filling gives a result for: the quantity that `of` makes, or else each variable."""
    if request.of:
        return {None: (Quantity(sources, request.of), request)}
    return {name: (sources[name], own) for name, own in joint_requests(sources, request, progress).items()}
