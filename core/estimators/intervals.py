"""The uncertainty of an estimate, as draws of the parameters. Intervals are their quantiles."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from ..base.compute import one_thread
from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.isotropic.importance import curvature
from ..networks.estimator import NeuralEstimator
from .bootstrap import bootstrap
from .chains import CHAINS, MIXED, augment, r_hat
from .fitter import Fitter

REFITS = 100
DRAWS = 1000


def interval_source(fitter: Fitter) -> str:
    """Either "posterior" or "likelihood", which take the time of a few fits, or else the "bootstrap"."""
    estimator = fitter.estimator
    if isinstance(estimator, NeuralEstimator) and estimator.posterior is not None:
        return "posterior"
    return "likelihood" if estimator is None and fitter.model._likelihood.confine else "bootstrap"


def parameter_chains(
    fitter: Fitter,
    theta: Array,
    field: Field,
    seed: int,
    progress: Reporter,
    executor: Any = None,
    n: int = DRAWS,
    until: float = MIXED,
) -> tuple[Array, Array]:
    """(chain, draw, parameter) around `theta`, which `fitter` estimated from `field`, and each R-hat.

    Only EM with gaps needs Markov chains. Other draws are independent, and are dealt out.
    """
    source, estimator, rng = interval_source(fitter), fitter.estimator, stream(seed, "intervals")
    evaluations, each = count(), -(-n // CHAINS)

    def checkpoint() -> None:
        progress(Progress("Drawing the parameters", next(evaluations), 0))

    with one_thread():
        if source == "bootstrap":
            draws = bootstrap(fitter, theta, field, CHAINS * each, seed, executor, progress)
        elif isinstance(estimator, NeuralEstimator):
            field = fitter.as_seen(field)
            if fitter.method == "em" and field.further_gaps.any():
                chains = augment(fitter, estimator, theta, field, n, rng, progress, until)
                return chains[:, np.arange(each) * chains.shape[1] // each], r_hat(chains)
            view = estimator.view(field)
            draws = estimator.samples(view, [view.look(None)], CHAINS * each, rng, fitter.device)[0]
        elif exact := fitter.model._likelihood.posterior:
            draws = exact(field, theta, CHAINS * each, rng, checkpoint)
        else:
            draws = _by_curvature(fitter.model, theta, field, CHAINS * each, rng, checkpoint)
    return fitter.model._prior.near(draws, theta).reshape(CHAINS, each, -1), np.ones(len(theta))


def parameter_draws(
    fitter: Fitter,
    theta: Array,
    field: Field,
    seed: int,
    progress: Reporter,
    executor: Any = None,
    refits: int = REFITS,
) -> Array:
    """(draw, parameter): the usual number from `parameter_chains`, or `refits` if each takes a fit."""
    if interval_source(fitter) == "bootstrap":
        return bootstrap(fitter, theta, field, refits, seed, executor, progress)
    return np.concatenate(parameter_chains(fitter, theta, field, seed, progress)[0])


def _by_curvature(
    model: Model,
    theta: Array,
    field: Field,
    n: int,
    rng: np.random.Generator,
    checkpoint: Callable[[], object],
) -> Array:
    """A normal law at the likelihood's peak, no wider than the prior, and confined to it."""
    assert model._likelihood.function is not None and model._likelihood.confine is not None
    log_likelihood, d = model._likelihood.function(field), len(theta)
    # Scales and ranges are close to normal in logs, but not a noise that may be next to nothing.
    logs = np.array([p.log or 0 < p.high < 50 * p.low for p in model.parameters])
    positive = np.array([p.low > 0 for p in model.parameters])
    spread = np.where(logs, 1.0, model._prior.yardstick(theta))
    steps = 0.01 * np.where(positive & ~logs, theta / spread, 1)

    def moved(shift: Array) -> Array:
        return np.where(logs, theta * np.exp(shift * logs), theta + shift * spread)

    def at(shift: Array) -> float:
        checkpoint()
        return log_likelihood(moved(shift))

    values, vectors = np.linalg.eigh(curvature(at, steps))
    shifts = rng.standard_normal((n, d)) / np.sqrt(np.maximum(values, 1)) @ vectors.T
    return model._likelihood.confine(moved(shifts), field.shape)


def central(draws: Array, level: float) -> Array:
    """(2, parameter): the ends of the central interval. This rule covers `level` from few draws too."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
