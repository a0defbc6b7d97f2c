"""The parametric bootstrap: simulate from the fit, hide the same cells, and fit again."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.compute import run_tasks
from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array, Field
from ..grid.masks import mirrored_into
from ..models.base import Model
from ..models.observing import lost_cells
from .fitter import Fitter


def simulations_like(
    model: Model, theta: Array, field: Field, count: int, rng: np.random.Generator
) -> list[Field]:
    """With the domain, covariates and gaps of `field`. A model with `hide` loses cells of its own."""
    inside = field.inside
    # Replicates are independent, so they can be dealt out to match the data, whatever the model's own number.
    grids = count * field.values.size // inside.size
    # A user's simulator need not know of land, nor its observing process.
    whole = inside if field.lost is None else np.ones_like(inside)
    simulated = model._fields(theta, whole, -(-grids // max(model._depth, 1)), rng, field.covariates)
    fields = []
    for values in simulated.reshape(-1, *inside.shape)[:grids].reshape(count, *field.values.shape):
        lost = lost_cells(model, theta, values[None], rng)
        own = replace(
            field,
            values=np.where(inside, values, np.nan),
            lost=lost if lost is None else mirrored_into(lost, ~inside),
        )
        fields.append(own.hide(field.further_gaps))
    return fields


def _refit(fitter: Fitter, theta: Array, field: Field, seed: int, batch: range) -> Array:
    rng = stream(seed, "bootstrap fields", batch.start)
    fields = simulations_like(fitter.model, theta, field, len(batch), rng)
    rngs = [stream(seed, "bootstrap", index) for index in batch]
    outcomes = fitter.run(fields, rngs)
    return np.array([outcome.theta for outcome in outcomes])


def bootstrap(
    fitter: Fitter, theta: Array, field: Field, n: int, seed: int, executor: Any, progress: Reporter
) -> Array:
    size = fitter.batch_size(field)
    batches = [range(first, min(first + size, n)) for first in range(0, n, size)]
    refits, done = np.empty((n, len(theta))), 0
    refit = partial(_refit, fitter, theta, field, seed)
    for index, estimates in run_tasks(refit, batches, executor):
        refits[batches[index]], done = estimates, done + len(estimates)
        progress(Progress("Bootstrap", done, n))
    return fitter.model._prior.near(refits, theta)
