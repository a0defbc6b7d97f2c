"""The MAP of a model whose likelihood can be evaluated."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ..field import Array, Field
from ..models.base import Model


def maximise_posterior(model: Model, field: Field, checkpoint: Callable[[], object]) -> tuple[Array, bool]:
    """The mode, and whether the search ended by itself. `checkpoint` is called before each evaluation."""
    if model.maximise is not None:
        return model.maximise(field, checkpoint)
    assert model.log_likelihood is not None
    log_likelihood, scale = model.log_likelihood(field), 30 / field.observed.sum()

    def cost(unit: Array) -> float:
        checkpoint()
        theta = model.from_unit(unit)
        return -scale * (log_likelihood(theta) + float(model.log_prior(theta)))

    start = model.to_unit(model.start(field))
    options = {"eps": 1e-6, "ftol": 1e-10, "gtol": 1e-5, "maxiter": 200}
    best = minimize(cost, start, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options)
    return model.from_unit(best.x), best.status != 1


def likelihood_surface(
    model: Model,
    field: Field,
    centre: Array,
    pair: tuple[int, int],
    axes: tuple[Array, Array],
    checkpoint: Callable[[], object],
) -> Array:
    """The log likelihood (second axis, first axis) over two parameters, the others held at `centre`."""
    assert model.log_likelihood is not None
    log_likelihood, theta = model.log_likelihood(field), centre.copy()
    surface = np.empty((len(axes[1]), len(axes[0])))
    for row, column in np.ndindex(surface.shape):
        checkpoint()
        theta[list(pair)] = axes[0][column], axes[1][row]
        surface[row, column] = log_likelihood(theta)
    return surface - surface.max()
