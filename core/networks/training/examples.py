"""Simulated training examples."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count as counting

import numpy as np

from ...base.compute import run_tasks
from ...base.seeds import stream
from ...grid.field import Array
from ...models.base import Model
from ...models.gaps import OwnGaps, draw_gaps
from ...models.observing import Simulated, training_sets
from ..encoding.encoder import Encoder, Look
from ..estimator import fixed_look
from ..sampler.law import LearnedLaw
from ..sampler.layers import LayeredLaw
from ..sampler.simulated import refilled
from ..settings import TrainingSettings

_USUAL = (
    0.25  # of examples are on the usual grid, and the rest on any: most often the smallest or the largest
)


@dataclass
class Examples:
    inputs: Array  # features (example, feature), or for a learned summary fields (example, set, y, x)
    relations: Array
    anchors: Array
    targets: Array
    theta: Array


@dataclass(frozen=True)
class ExampleSimulator:
    model: Model
    method: str
    settings: TrainingSettings
    seed: int
    encoder: Encoder | None = None
    gaps: OwnGaps | None = None  # for masking, in place of a named pattern
    law: LearnedLaw | LayeredLaw | None = None  # if given, it refills made-up gaps in every field
    twins: bool = False  # whether those fields are the very ones that it would give without `law`

    @property
    def compact(self) -> bool:
        return self.settings.architecture == "compact"

    def _domain(self, purpose: str, index: int) -> Array:
        if self.compact and purpose != "test":
            return self.model._training.domain(stream(self.seed, f"{purpose} domain", index))
        rng, shape = stream(self.seed, f"{purpose} domain", index), self.model.shape
        # A summary trains on whole fields, which must be of one size.
        if self.encoder and not purpose.startswith(("test", "summary")) and rng.random() > _USUAL:
            shapes = self.encoder.shapes
            shape = [*shapes, shapes[0], shapes[-1]][rng.integers(len(shapes) + 2)]
        return np.ones(shape, dtype=bool)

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
        rows, sets = [], training_sets(model, inside, size, m, rng)
        if self.law is not None:
            sets = refilled(self.law, model, list(sets) if self.twins else sets, inside, rng)
        for one in sets:
            theta, fields = one.theta, np.where(self._gaps(one, rng), np.nan, one.fields)
            if summary is None:
                look = (
                    self.encoder.look(fields, self.encoder.maps(one.field()))
                    if self.encoder
                    else Look(fields.reshape(-1, *inside.shape).astype(np.float32))
                )
                rows.append((*look, model._prior.encode(theta, look.anchors), theta))
                continue
            summary = summary.given(one.covariates)
            moments = summary.moments(fields)
            # One field alone teaches the right shrinkage; a random blend is what an E-step hands over.
            blends = [moments[0]] if m == 1 else [moments[0], rng.dirichlet(np.ones(m)) @ moments]
            for pooled in [moments.mean(axis=0)] if settings.prior_weighting else blends:
                look = fixed_look(summary, pooled)
                rows.append((*look, summary.encode(theta, look.anchors), theta))
        return Examples(*(np.array(column) for column in zip(*rows, strict=True)))

    def _gaps(self, one: Simulated, rng: np.random.Generator) -> Array:
        """Those that the network sees. A model's own losses come with and without masking's further gaps."""
        lost = np.array(False) if one.lost is None else one.lost
        if self.method != "masking" or (one.lost is not None and rng.random() < 0.5):
            return lost
        if self.gaps:
            return lost | self.gaps(rng)
        shape, share = (one.fields.shape[-2], one.fields.shape[-1]), rng.uniform(*self.settings.missing)
        gaps = draw_gaps(self.model, self.settings.gaps, shape, rng, share)
        return lost | np.flip(gaps, tuple(np.flatnonzero(rng.random(2) < 0.5) - 2))


def join(batches: dict[int, Examples]) -> Examples:
    """In order of index, so that the result does not depend on which thread finished first."""
    ordered = [vars(batches[index]) for index in sorted(batches)]
    return Examples(**{name: np.concatenate([batch[name] for batch in ordered]) for name in ordered[0]})
