"""The MAP of a model whose likelihood can be evaluated."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy  # loads `optimize` on first use

from ..grid.field import Array, Field
from ..models.base import Model


def maximise_posterior(model: Model, field: Field, checkpoint: Callable[[], object]) -> tuple[Array, bool]:
    """The mode, and whether the search ended by itself. `checkpoint` is called before each evaluation."""
    if model._likelihood.maximise is not None:
        return model._likelihood.maximise(field, checkpoint)
    assert model._likelihood.function is not None
    log_likelihood, scale = model._likelihood.function(field), 30 / field.observed.sum()
    # Scales and ranges are searched in logs, where the likelihood is close to quadratic.
    axes = [replace(p, log=p.low > 0) for p in model.parameters]

    def theta_at(unit: Array) -> Array:
        return np.array([axis.from_unit(u) for axis, u in zip(axes, unit, strict=True)])

    def cost(unit: Array) -> float:
        checkpoint()
        theta = theta_at(unit)
        return -scale * (log_likelihood(theta) + float(model._prior.log_density(theta)))

    start = [axis.to_unit(value) for axis, value in zip(axes, model._prior.start(field), strict=True)]
    options = {"eps": 1e-6, "ftol": 1e-8, "gtol": 1e-5, "maxiter": 200}
    for _ in range(3):
        best = scipy.optimize.minimize(
            cost, start, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options
        )
        # A search that crossed a plateau can stop on a slope. A fresh one forgets that curvature.
        start, stalled = best.x, np.abs(np.clip(best.x - best.jac, 0, 1) - best.x).max() > 0.1
        if not stalled:
            break
    return theta_at(best.x), best.status != 1 and not stalled


def likelihood_surface(
    model: Model,
    field: Field,
    centre: Array,
    pair: tuple[int, int],
    axes: tuple[Array, Array],
    checkpoint: Callable[[], object],
) -> Array:
    """The log likelihood (second axis, first axis) over two parameters, the others held at `centre`."""
    assert model._likelihood.function is not None
    log_likelihood, theta = model._likelihood.function(field), centre.copy()
    surface = np.empty((len(axes[1]), len(axes[0])))
    for row, column in np.ndindex(surface.shape):
        checkpoint()
        theta[list(pair)] = axes[0][column], axes[1][row]
        surface[row, column] = log_likelihood(theta)
    return surface - surface.max()
