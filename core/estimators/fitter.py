"""Runs one method of one model on a batch of fields."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ..base.compute import choose_device
from ..base.errors import InputError, require_choice
from ..base.progress import Progress, Reporter, silent
from ..grid.field import Array, Field
from ..models.base import Model, Sampler, has_sampler
from ..models.registry import as_model, require_method
from ..networks.estimator import Estimator, NeuralEstimator, View
from .abc import ABCEstimator
from .conditioning import condition
from .em import ROUND, EMSettings, MStep, Run, iterate
from .library import SUMMARIES, shipped
from .likelihood import maximise_posterior

# A fit runs on one thread, whose own clock leaves out waits for a turn. On Windows that clock is too coarse.
_clock = time.perf_counter if os.name == "nt" else time.thread_time


@dataclass(frozen=True)
class Estimation:
    theta: Array
    iterates: Array  # (iteration, parameter), without the start
    converged: bool = True
    r_hat: float = 1.0
    extrapolating: bool = False
    seconds: float = 0.0


@dataclass(frozen=True)
class Fitter:
    """`own` is a user's estimator. Shipped ones are looked up on use, so that a Fitter travels light."""

    model: Model
    method: str
    own: Estimator | None
    settings: EMSettings
    device: str
    summaries: str | None = None  # which shipped network: "learned", "fixed", or None for the usual one
    sampler: Callable[[Field, np.random.Generator], Sampler] | None = None  # in place of the usual one

    @classmethod
    def choose(
        cls,
        model: Any,
        method: str | None = None,
        estimator: Any = None,
        settings: Any = None,
        device: str = "auto",
        summaries: str | None = None,
    ) -> "Fitter":
        model = as_model(model)
        if estimator is not None:
            if not isinstance(estimator, Estimator):
                raise InputError("estimator must come from polynya.train or polynya.load.")
            if estimator.model.name != model.name or method not in (None, estimator.method):
                raise InputError(
                    f"This estimator is for {estimator.method} on {estimator.model.name}, not for "
                    f"{method or estimator.method} on {model.name}. "
                    "Use that model and method, or another estimator."
                )
            model, method = estimator.model, estimator.method
        if not isinstance(settings, EMSettings | None):
            raise InputError("settings must be a polynya.EMSettings.")
        if device not in ("auto", "cpu"):  # asking would load torch
            choose_device(device)
        if summaries is not None:
            require_choice("kind of summaries", summaries, SUMMARIES)
        method = require_method(model, "em" if method is None else method)
        if summaries is not None and estimator is None and method != "map":
            shipped(model, method, summaries)  # refuses before any work is done
        return cls(model, method, estimator, settings or EMSettings(), device, summaries)

    @property
    def estimator(self) -> Estimator | None:
        return self.own or (
            None if self.method == "map" else shipped(self.model, self.method, self.summaries)
        )

    @property
    def iterative(self) -> bool:
        return self.method == "em" or (self.method == "map" and self.model._likelihood.m_step is not None)

    def condition(self, field: Field, rng: np.random.Generator) -> Sampler:
        return self.sampler(field, rng) if self.sampler else condition(self.model, self.own, field, rng)

    def as_seen(self, field: Field) -> Field:
        """Learned summaries need a whole rectangle, so a learned sampler fills the land as one more gap."""
        own = self.own or (self.estimator if self.method == "em" and not has_sampler(self.model) else None)
        if isinstance(own, NeuralEstimator) and own.learned and own.has_sampler and self.method == "em":
            return replace(field, inside=np.ones_like(field.inside))
        return field

    def batch_size(self, field: Field) -> int:
        """How many such fields to fit in step. It must not depend on the number of workers."""
        return int(np.clip(2**19 // field.values.size, 1, 10))

    def run(
        self, fields: list[Field], rngs: list[np.random.Generator], progress: Reporter = silent
    ) -> list[Estimation]:
        """Fit fields that share a domain. Each outcome's time is its share of the batch's."""
        fields = [self.as_seen(field) for field in fields]
        if self.method == "em" and len({field.further_gaps.any() for field in fields}) > 1:
            # A field without gaps takes one pass, not EM, whatever company it is in.
            return [self.run([field], [rng], progress)[0] for field, rng in zip(fields, rngs, strict=True)]
        estimator, began = self.estimator, _clock()
        if isinstance(estimator, ABCEstimator):
            outcomes = [Estimation(theta, theta[None]) for theta in map(estimator.estimate, fields)]
        elif self.iterative and (estimator is None or any(field.further_gaps.any() for field in fields)):
            outcomes = self._by_em(fields, rngs, progress)
        elif isinstance(estimator, NeuralEstimator):
            views, device = _views(estimator, fields), self.device
            looks = [view.look(None) for view in views]
            thetas = estimator.estimate(views, looks, device)
            outcomes = [
                Estimation(theta, theta[None], extrapolating=estimator.extrapolates(view, look, device))
                for theta, view, look in zip(thetas, views, looks, strict=True)
            ]
        else:
            steps = count()

            def checkpoint() -> None:
                progress(Progress("Maximising the likelihood", next(steps), 0))

            modes = [maximise_posterior(self.model, field, checkpoint) for field in fields]
            outcomes = [Estimation(theta, theta[None], converged) for theta, converged in modes]
        return [replace(outcome, seconds=(_clock() - began) / len(fields)) for outcome in outcomes]

    def begin(
        self, fields: list[Field], rngs: list[np.random.Generator]
    ) -> tuple[list[Run], Iterator[int], list[View]]:
        """EM runs at their start, the generator that advances them, and any network's views."""
        model, estimator = self.model, self.estimator
        runs = [
            Run(self.condition(field, rng), [self._start(field)])
            for field, rng in zip(fields, rngs, strict=True)
        ]
        views: list[View] = []
        m_step: MStep
        if isinstance(estimator, NeuralEstimator):
            views, device = _views(estimator, fields), self.device
            view_of = dict(zip(runs, views, strict=True))

            def m_step(active: list[Run]) -> Array:
                looks = [view_of[run].look(run.draws) for run in active]
                return estimator.estimate([view_of[run] for run in active], looks, device)
        else:
            assert model._likelihood.m_step is not None
            update = dict(zip(runs, map(model._likelihood.m_step, fields), strict=True))

            def m_step(active: list[Run]) -> Array:
                return np.array(
                    [update[run](np.asarray(run.sampler.labels), run.iterates[-1]) for run in active]
                )

        return runs, iterate(runs, m_step, model._prior, self.settings), views

    def _start(self, field: Field) -> Array:
        model = self.model
        return model._prior.as_theta(
            {**model._prior.as_dict(model._prior.start(field)), **(self.settings.start or {})}
        )

    def _by_em(
        self, fields: list[Field], rngs: list[np.random.Generator], progress: Reporter
    ) -> list[Estimation]:
        runs, steps, views = self.begin(fields, rngs)
        for iteration in steps:
            # Few runs outlast a round, so a bar of the whole limit would hardly move.
            total = min(-(-iteration // ROUND) * ROUND, self.settings.max_iterations)
            progress(Progress("EM", iteration, total, np.array(runs[0].iterates[1:])))
        estimator, device, prior = self.estimator, self.device, self.model._prior
        return [
            Estimation(
                prior.possible(prior.near(run.estimate, np.zeros_like(run.estimate))),
                np.array(run.iterates[1:]),
                run.converged,
                run.sampler.r_hat(),
                isinstance(estimator, NeuralEstimator)
                and estimator.extrapolates(views[k], views[k].look(run.draws), device),
            )
            for k, run in enumerate(runs)
        ]


def _views(estimator: NeuralEstimator, fields: list[Field]) -> list[View]:
    first = estimator.view(fields[0])
    return [first, *(estimator.view(field, first.summary) for field in fields[1:])]
