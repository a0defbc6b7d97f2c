"""Sampling distributions: the same parameters and gaps, new data each time."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..estimators.fitter import Fitter
from ..grid.field import Array, Field, check_values

Repeats = dict[str, dict[str, Array]]  # mask's name -> method -> estimates (repeat, parameter)


def repeat(
    fitters: Sequence[Fitter], theta: Array, masks: Mapping[str, Array], n: int, seed: int, progress: Reporter
) -> Repeats:
    """Fit `n` simulations under each mask by each method. Progress carries the estimates so far."""
    model, done = fitters[0].model, 0
    results: Repeats = {name: {} for name in masks}
    inside = np.ones(next(iter(masks.values())).shape, dtype=bool)

    def report(_: object = None) -> None:
        progress(Progress("Repeats", done, n, {name: dict(own) for name, own in results.items()}))

    for index in range(n):
        complete = Field(model.fields(theta, inside, 1, stream(seed, "repeat field", index))[0], inside)
        for name, mask in masks.items():
            check_values(field := complete.hide(mask))
            for fitter in fitters:
                (outcome,) = fitter.run([field], [stream(seed, "repeat fit", index)], report)
                earlier = results[name].get(fitter.method, np.empty((0, len(theta))))
                results[name][fitter.method] = np.vstack([earlier, outcome.theta])
        done += 1
        report()
    return results


def bias_and_rmse(estimates: Array, theta: Array) -> tuple[Array, float]:
    """Each parameter's bias, and the RMSE pooled over them."""
    errors = estimates - theta
    return errors.mean(axis=0), float(np.sqrt(np.mean(errors**2)))
