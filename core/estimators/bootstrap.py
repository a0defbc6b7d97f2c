"""The parametric bootstrap: simulate from the fit, hide the same cells, and fit again."""

from functools import partial
from typing import Any

import numpy as np

from ..base.compute import run_tasks
from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array, Field
from .fitter import Fitter


def _refit(fitter: Fitter, theta: Array, gaps: Array, inside: Array, seed: int, batch: range) -> Array:
    # Replicates are independent, so they can be dealt out to match the data, whatever the model's own number.
    grids = len(batch) * gaps.size // inside.size
    count = -(-grids // max(fitter.model.replicates, 1))
    simulated = fitter.model._fields(theta, inside, count, stream(seed, "bootstrap fields", batch.start))
    fields = simulated.reshape(-1, *inside.shape)[:grids].reshape(len(batch), *gaps.shape)
    rngs = [stream(seed, "bootstrap", index) for index in batch]
    outcomes = fitter.run([Field(values, inside).hide(gaps) for values in fields], rngs)
    return np.array([outcome.theta for outcome in outcomes])


def bootstrap(
    fitter: Fitter, theta: Array, field: Field, n: int, seed: int, executor: Any, progress: Reporter
) -> Array:
    size = fitter.batch_size(field)
    batches = [range(first, min(first + size, n)) for first in range(0, n, size)]
    refits, done = np.empty((n, len(theta))), 0
    refit = partial(_refit, fitter, theta, field.missing, field.inside, seed)
    for index, estimates in run_tasks(refit, batches, executor):
        refits[batches[index]], done = estimates, done + len(estimates)
        progress(Progress("Bootstrap", done, n))
    return fitter.model._prior.near(refits, theta)
