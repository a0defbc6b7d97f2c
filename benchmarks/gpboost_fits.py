"""The same fits by GPBoost's Vecchia approximation. Only the benchmarks need it."""

import time
from functools import partial

import gpboost
import numpy as np

from polynya.core.grid.field import Array, Field
from polynya.core.models.base import Model

from .measure import timed

NEIGHBOURS = (5, 10, 20)
_SLACK = 1.1  # an error this close to the best counts as equal, given the few fields


def fit(model: Model, field: Field, neighbours: int, nu: float | None = None) -> Array:
    """GPBoost's Matérn range is ours times √(2ν). A given `nu` is not estimated."""
    sites, values = np.argwhere(field.observed).astype(float), field.values[field.observed]
    shared = {
        "gp_coords": sites,
        "gp_approx": "vecchia",
        "num_neighbors": neighbours,
        "num_parallel_threads": 1,
    }
    if "nu" in model._prior.names:
        shape = (
            {"cov_function": "matern", "cov_fct_shape": nu}
            if nu
            else {"cov_function": "matern_estimate_shape"}
        )
        process = gpboost.GPModel(**shape, **shared)
        process.fit(y=values, X=np.ones((len(values), 1)))
        noise, variance, reach, *estimated = np.ravel(process.get_cov_pars())
        nu = nu or estimated[0]
        return np.array(
            [np.ravel(process.get_coef())[0], variance**0.5, reach / (2 * nu) ** 0.5, nu, noise**0.5]
        )
    process = gpboost.GPModel(cov_function="matern", cov_fct_shape=1.0, **shared)
    start = np.array([0.505**2, 1.0, 0.19 * 63 * 2**0.5])  # the prior mean, as for our fit
    process.fit(
        y=values, params={"init_cov_pars": start, "estimate_cov_par_index": np.array([1, 0, 1], np.int32)}
    )
    noise, _, reach = np.ravel(process.get_cov_pars())[:3]
    return np.array([noise**0.5, reach / 2**0.5 / 63])


def error(model: Model, estimates: list[Array], data: list[tuple[Array, Field]]) -> float:
    """Pooled RMSE in widths of each parameter's range. Estimates beyond it are moved to its edge first."""
    clipped = np.clip(estimates, *np.array(list(model._prior.bounds.values())).T)
    return float(
        np.sqrt(
            np.mean(
                (model._prior.to_unit(clipped) - model._prior.to_unit(np.array([t for t, _ in data]))) ** 2
            )
        )
    )


def best_setting(
    model: Model, data: list[tuple[Array, Field]], nu: float | None = None
) -> tuple[int, float, float]:
    """(neighbours, time for a fit, error) of GPBoost's fastest setting that is about as good as its best."""
    tried = []
    for neighbours in NEIGHBOURS:
        fits = [timed(partial(fit, model, field, neighbours, nu), time.process_time) for _, field in data]
        times, estimates = zip(*fits, strict=True)
        tried.append((neighbours, float(np.mean(times)), error(model, list(estimates), data)))
    best = min(found for *_, found in tried)
    return min((setting for setting in tried if setting[2] <= _SLACK * best), key=lambda setting: setting[1])
