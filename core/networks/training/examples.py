"""Simulated training examples."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count as counting

import numpy as np

from ...base.compute import run_tasks
from ...base.seeds import stream
from ...grid.field import Array
from ...models.base import Model
from ..sampler.law import LearnedLaw
from ..sampler.simulated import refilled
from ..settings import TrainingSettings


@dataclass
class Examples:
    inputs: Array  # features (example, feature), or for a learned summary fields (example, set, y, x)
    anchors: Array
    targets: Array
    theta: Array


@dataclass(frozen=True)
class ExampleSimulator:
    model: Model
    method: str
    settings: TrainingSettings
    seed: int
    law: LearnedLaw | None = None  # if given, it refills made-up gaps in every field
    twins: bool = False  # whether those fields are the very ones that it would give without `law`

    @property
    def compact(self) -> bool:
        return self.settings.architecture == "compact"

    def _domain(self, purpose: str, index: int) -> Array:
        if self.compact and purpose != "test":
            return self.model._training.domain(stream(self.seed, f"{purpose} domain", index))
        return np.ones(self.model.shape, dtype=bool)

    def batches(self, purpose: str, total: int) -> Iterator[tuple[int, int, Examples]]:
        """(index, parameter draws, examples) for each batch as it is ready, `total` draws in all."""
        plan: list[tuple[str, int, int]] = []
        for index in counting():
            if total <= 0:
                break
            size = min(self.model._training.batch(self._domain(purpose, index)), total)
            plan.append((purpose, index, size))
            total -= size
        for index, examples in run_tasks(self._batch, plan):
            yield index, plan[index][2], examples

    def _batch(self, task: tuple[str, int, int]) -> Examples:
        purpose, index, size = task
        model, settings = self.model, self.settings
        inside, rng = self._domain(purpose, index), stream(self.seed, purpose, index)
        summary = model._training.statistics(inside, self.method) if self.compact else None
        m = 1 if purpose == "test" else settings.replicates
        rows, draws = [], model._training.draws(inside, size, m, rng)
        if self.law is not None:
            draws = refilled(self.law, model._prior, list(draws) if self.twins else draws, inside, rng)
        for theta, fields in draws:
            if self.method == "masking":
                gaps = model._experiment.gaps(
                    settings.gaps, inside.shape, rng, rng.uniform(*settings.missing)
                )
                fields = np.where(np.flip(gaps, tuple(np.flatnonzero(rng.random(2) < 0.5))), np.nan, fields)
            if summary is None:
                sets = fields.reshape(-1, *inside.shape).astype(np.float32)
                rows.append((sets, np.empty(0), model._prior.to_unit(theta), theta))
                continue
            moments = summary.moments(fields)
            # One field alone teaches the right shrinkage; a random blend is what an E-step hands over.
            blends = [moments[0]] if m == 1 else [moments[0], rng.dirichlet(np.ones(m)) @ moments]
            for pooled in [moments.mean(axis=0)] if settings.prior_weighting else blends:
                features = summary.features(pooled)
                inputs, anchors = np.split(features, [len(features) - summary.anchors])
                rows.append((inputs.astype(np.float32), anchors, summary.encode(theta, anchors), theta))
        return Examples(*(np.array(column) for column in zip(*rows, strict=True)))


def join(batches: dict[int, Examples]) -> Examples:
    """In order of index, so that the result does not depend on which thread finished first."""
    ordered = [vars(batches[index]) for index in sorted(batches)]
    return Examples(**{name: np.concatenate([batch[name] for batch in ordered]) for name in ordered[0]})
