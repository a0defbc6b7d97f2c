"""Fits a batch of small fields, with intervals, at a small part of the cost of `polynya.fit` on each.

A fit alone runs EM until its fourth digit rests, and then a Markov chain for its intervals. A window's
estimate has two good digits at best, and its neighbours say where to start.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.progress import silent
from ..base.seeds import stream
from ..estimators.em import ROUND, EMSettings, Run
from ..estimators.fitter import Fitter
from ..estimators.intervals import central, parameter_draws
from ..grid.field import Array, Field
from ..models.prior import Prior
from ..networks.encoding.encoder import Look
from ..networks.estimator import NeuralEstimator, View
from .windows import Place

LEVEL = 0.95
# Sixteen draws add under 3% to the error with half the cells missing. No iterate is averaged.
_BRIEF = EMSettings(m=16, burn_in=ROUND - 1, max_iterations=ROUND)
_CLOSE = 0.5  # of 1 / √cells, which is about the relative error of the best known parameter
_DRAWS = 79  # of the parameters; the second from each end is an exact 2.5% point
_REFITS = 39

_Drawn = tuple[Array, Array, bool]  # an estimate, draws around it, and whether the network extrapolates


class WindowFit(NamedTuple):
    theta: Array
    low: Array
    high: Array
    extrapolating: bool


@dataclass(frozen=True, eq=False)
class WindowBatch:
    """Fields that share a domain, and either all have gaps or none has. A start of None is the usual one."""

    places: list[Place]
    fields: list[Field]
    starts: list[Array | None]


@dataclass(frozen=True)
class _Started(Fitter):
    starts: dict[Field, Array | None] = field(default_factory=dict)

    def _start(self, field: Field) -> Array:
        start = self.starts[field]
        return super()._start(field) if start is None else start


def _share_seen(field: Field) -> float:
    seen = np.count_nonzero(field.observed)
    return seen / (seen + np.count_nonzero(field.further_gaps))


def _is_close(run: Run, field: Field, prior: Prior) -> bool:
    """EM closes on its limit at about the rate of the missing share, so its last step shows what is left."""
    before, latest = run.iterates[-2:]
    left = np.abs(latest - before) * (1 / _share_seen(field) - 1)
    return bool((left < _CLOSE / np.sqrt(np.count_nonzero(field.observed)) * prior.yardstick(latest)).all())


def _by_em(
    fitter: Fitter, batch: WindowBatch, rngs: list[np.random.Generator], brief: bool
) -> tuple[list[View], list[Look], Array]:
    """The network's views, its last look at each, and the estimates."""
    if brief:
        starts = dict(zip(batch.fields, batch.starts, strict=True))
        fitter = _Started(**vars(replace(fitter, settings=_BRIEF)), starts=starts)
    runs, steps, views = fitter.begin(batch.fields, rngs)
    for _ in steps:
        for run, own in zip(runs, batch.fields, strict=True):
            run.converged = run.converged or (brief and _is_close(run, own, fitter.model._prior))
    looks = [view.look(run.draws) for view, run in zip(views, runs, strict=True)]
    return views, looks, np.array([run.estimate for run in runs])


def _widened(draws: Array, field: Field, prior: Prior) -> Array:
    """The network takes a completed field for a complete one, but only the observed cells inform."""
    middle = draws.mean(axis=0)
    wider = middle + (draws - middle) / np.sqrt(_share_seen(field))
    # A scale whose prior has no bounds must still stay positive.
    return prior.confine(np.where((draws > 0).all(axis=0), np.maximum(wider, draws / 2), wider), field.shape)


def _by_network(
    fitter: Fitter,
    estimator: NeuralEstimator,
    batch: WindowBatch,
    rngs: list[np.random.Generator],
    brief: bool,
) -> list[_Drawn]:
    prior, device, first = fitter.model._prior, fitter.device, batch.fields[0]
    if completed := fitter.method == "em" and first.further_gaps.any():
        views, looks, thetas = _by_em(fitter, batch, rngs, brief)
    else:
        summary = estimator.view(first).summary
        views = [estimator.view(own, summary) for own in batch.fields]
        looks = [view.look(None) for view in views]
        thetas = estimator.estimate(views, looks, device)
    found = []
    for own, view, look, theta, rng in zip(batch.fields, views, looks, thetas, rngs, strict=True):
        theta = prior.near(theta, np.zeros_like(theta))
        draws = prior.near(estimator.samples(view, [look], _DRAWS, rng, device)[0], theta)
        draws = _widened(draws, own, prior) if completed else draws
        found.append((theta, draws, estimator.extrapolates(view, look, device)))
    return found


def _in_full(fitter: Fitter, batch: WindowBatch, rngs: list[np.random.Generator]) -> list[_Drawn]:
    found = []
    for own, outcome, rng in zip(batch.fields, fitter.run(batch.fields, rngs), rngs, strict=True):
        draws = parameter_draws(fitter, outcome.theta, own, int(rng.integers(2**31)), silent, 1, _REFITS)
        found.append((outcome.theta, draws, outcome.extrapolating))
    return found


def fit_batch(fitter: Fitter, seed: int, brief: bool, batch: WindowBatch) -> dict[Place, WindowFit]:
    """With `brief`, EM begins at the batch's starts, and stops once it is close."""
    rngs, estimator = [stream(seed, "local fit", *place) for place in batch.places], fitter.estimator
    if isinstance(estimator, NeuralEstimator) and estimator.posterior is not None:
        found = _by_network(fitter, estimator, batch, rngs, brief)
    else:
        found = _in_full(fitter, batch, rngs)
    thetas, draws, extrapolating = zip(*found, strict=True)
    low, high = central(np.stack(draws, axis=1), LEVEL)
    fits = map(WindowFit, thetas, np.minimum(low, thetas), np.maximum(high, thetas), extrapolating)
    return dict(zip(batch.places, fits, strict=True))
