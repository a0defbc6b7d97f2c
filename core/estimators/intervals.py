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
from .fitter import Fitter

REFITS = 100
_DRAWS = 1200


def interval_source(fitter: Fitter) -> str:
    """Either "posterior" or "likelihood", which take the time of a few fits, or else the "bootstrap"."""
    estimator = fitter.estimator
    if isinstance(estimator, NeuralEstimator) and estimator.posterior is not None:
        return "posterior"
    return "likelihood" if estimator is None and fitter.model._likelihood.confine else "bootstrap"


def parameter_draws(
    fitter: Fitter,
    theta: Array,
    field: Field,
    seed: int,
    progress: Reporter,
    executor: Any = None,
    refits: int = REFITS,
) -> Array:
    """(draw, parameter) around `theta`, which `fitter` estimated from `field`."""
    source, estimator, rng = interval_source(fitter), fitter.estimator, stream(seed, "intervals")
    if source == "bootstrap":
        return bootstrap(fitter, theta, field, refits, seed, executor, progress)
    evaluations = count()

    def checkpoint() -> None:
        progress(Progress("Intervals", next(evaluations), 0))

    with one_thread():
        if isinstance(estimator, NeuralEstimator):
            draws = _by_posterior(fitter, estimator, theta, fitter.as_seen(field), rng, progress)
        elif exact := fitter.model._likelihood.posterior:
            draws = exact(field, theta, _DRAWS, rng, checkpoint)
        else:
            draws = _by_curvature(fitter.model, theta, field, rng, checkpoint)
    return fitter.model._prior.near(draws, theta)


def _by_posterior(
    fitter: Fitter,
    estimator: NeuralEstimator,
    theta: Array,
    field: Field,
    rng: np.random.Generator,
    progress: Reporter,
) -> Array:
    """For EM, data augmentation (Tanner and Wong, 1987): complete the field, draw theta, and repeat."""
    view = estimator.view(field)
    if fitter.method == "masking" or not field.further_gaps.any():
        return estimator.sample(view, view.look(None), _DRAWS, rng, fitter.device)
    sampler, draws = fitter.condition(field, rng), []
    steps = _steps(field, 150 if sampler.sticky else 50)
    burn_in = steps // 8
    for step in range(burn_in + steps):
        look = view.look(sampler.draw(theta, 1))
        draws.append(estimator.sample(view, look, _DRAWS // steps, rng, fitter.device))
        theta = draws[-1][0]
        progress(Progress("Intervals", step + 1, burn_in + steps))
    return np.concatenate(draws[burn_in:])


def _steps(field: Field, fewest: int) -> int:
    """The chain forgets at the rate at which cells are observed. Very large fields get fewer steps."""
    seen = field.observed.sum() / (field.observed.sum() + field.further_gaps.sum())
    return int(min(fewest / seen, 4 * fewest, max(2e7 / field.values.size, 24)))


def _by_curvature(
    model: Model, theta: Array, field: Field, rng: np.random.Generator, checkpoint: Callable[[], object]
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
    shifts = rng.standard_normal((_DRAWS, d)) / np.sqrt(np.maximum(values, 1)) @ vectors.T
    return model._likelihood.confine(moved(shifts), field.shape)


def central(draws: Array, level: float) -> Array:
    """(2, parameter): the ends of the central interval. This rule covers `level` from few draws too."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
