"""Where the learned sampler meets a model: examples from its simulator, and a `Sampler` for its fields."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.compute import run_tasks
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...grid.field import Array, Field, Shape
from ...grid.masks import gap_mask, random_domain
from ...models.base import Model, Sampler
from ...models.gaps import OwnGaps
from ...models.observing import Simulated, training_sets
from ...models.prior import Prior
from .examples import Example
from .law import LearnedLaw, Noise
from .layers import LayeredLaw, LayeredSampler
from .layout import GapLayout
from .support import Support, some_values

_SHARING = 16  # fields that share made-up gaps
# Blocks are left out, so that the paper's test gaps are new to the sampler, as they are to masking.
_PATTERNS = {"clouds": 0.5, "random": 0.3, "stripes": 0.1, "pole-hole": 0.1}


class Group(NamedTuple):
    """Data sets that share a domain, and made-up gaps (layer or 1, y, x)."""

    sets: list[Simulated]
    inside: Array
    gaps: Array

    @property
    def values(self) -> Array:
        """(data set, layer or 1, y, x). One replicate is enough: given theta they are independent."""
        return np.array([one.fields.reshape(-1, *self.inside.shape)[: len(self.gaps)] for one in self.sets])

    def example(self, prior: Prior) -> Example:
        context = prior.context(np.array([one.theta for one in self.sets]))
        return Example(self.values[:, 0], self.inside, self.gaps[0], context)


def _made_up_gaps(shape: Shape, rng: np.random.Generator) -> Array:
    pattern = str(rng.choice(list(_PATTERNS), p=list(_PATTERNS.values())))
    gaps = gap_mask(pattern, shape, rng, rng.uniform(0.05, 0.9))
    if rng.random() < 0.2:
        gaps |= gap_mask("random", shape, rng, rng.uniform(0, 0.5))
    gaps.flat[rng.integers(gaps.size)] = True
    return np.roll(gaps, rng.integers(shape), (0, 1)) if pattern == "pole-hole" else gaps


def _gaps_by_layer(layers: int, shape: Shape, rng: np.random.Generator) -> Array:
    """Gaps that last, gaps that move, and now and then a layer that is whole or wholly missing."""
    gaps = np.array([_made_up_gaps(shape, rng)] * max(layers, 1))
    if layers > 1 and (kind := rng.random()) > 0.3:
        pattern, share = str(rng.choice(["clouds", "random"])), rng.uniform(0.05, 0.8)
        for layer in range(layers):
            gaps[layer] = gap_mask(pattern, shape, rng, share) if kind > 0.55 else _made_up_gaps(shape, rng)
        if rng.random() < 0.15:
            gaps[rng.integers(layers)] = rng.random() < 0.5
    return gaps


def _group(model: Model, seed: int, own: OwnGaps | None, index: int) -> Group:
    rng = stream(seed, "sampler examples", index)
    while (inside := model._training.domain(rng)).size > model._training.most_filled:
        pass
    sets = list(training_sets(model, inside, _SHARING, 1, rng))
    if inside.all() and min(inside.shape) >= 16 and rng.random() < 0.1:
        inside = random_domain(inside.shape, rng)
    gaps = _gaps_by_layer(model.layers, inside.shape, rng)
    if own and inside.shape == tuple(model.shape) and rng.random() < 0.5:
        gaps[:] = own(rng).reshape(-1, *inside.shape)[: len(gaps)]
    return Group(sets, inside, gaps)


def simulated_groups(
    model: Model, total: int, seed: int, progress: Reporter, own: OwnGaps | None = None
) -> list[Group]:
    found, count = {}, -(-total // _SHARING)
    for index, group in run_tasks(partial(_group, model, seed, own), range(count)):
        found[index] = group
        progress(Progress("Simulating for the sampler", len(found) * _SHARING, count * _SHARING))
    return [found[index] for index in range(count)]


def supports_of(groups: list[Group]) -> list[Support]:
    layers = np.concatenate(
        [g.values.swapaxes(0, 1)[..., g.inside].reshape(len(g.gaps), -1) for g in groups], 1
    )
    return Support.by_layer([some_values(values) for values in layers])


def refilled(
    law: LearnedLaw | LayeredLaw,
    model: Model,
    sets: Iterable[Simulated],
    inside: Array,
    rng: np.random.Generator,
) -> Iterator[Simulated]:
    """The same data sets, in which made-up gaps are filled by `law` at their own theta."""
    if inside.size > model._training.most_filled:
        yield from sets
        return
    for index, one in enumerate(sets):
        if index % (2 * _SHARING) == 0:
            gaps = _gaps_by_layer(model.layers, inside.shape, rng) & inside
            layouts = {own.tobytes(): GapLayout(inside & ~own, own) for own in gaps if own.any()}
        fields = one.fields.astype(float, order="C")
        if isinstance(law, LayeredLaw):
            for k, values in enumerate(fields):
                hidden = np.broadcast_to(gaps if model.layers else gaps[0], values.shape)
                field = replace(one.field(k), values=np.where(hidden, np.nan, values), inside=inside)
                values[hidden] = LayeredSampler(law, field, rng, layouts).draw(one.theta, 1)[0]
        elif layouts:
            grids, (layout,) = fields.reshape(-1, *inside.shape), layouts.values()
            noise = Noise.fresh(layout, len(grids), rng)
            grids[:, gaps[0]] = law.draw(layout, grids, model._prior.context(one.theta), noise)
        yield one._replace(fields=fields)


class LearnedSampler(Sampler):
    def __init__(self, law: LearnedLaw, prior: Prior, field: Field, rng: np.random.Generator) -> None:
        self.law, self.prior, self.rng = law, prior, rng
        self.values, self.missing = (a.reshape(-1, *field.shape) for a in (field.values, field.missing))
        # Replicates with the same gaps share a layout, and are drawn together.
        alike: dict[bytes, list[int]] = {}
        for index in np.flatnonzero(self.missing.any(axis=(1, 2))):
            alike.setdefault(self.missing[index].tobytes(), []).append(int(index))
        self.groups = [
            (members, GapLayout(field.inside & ~self.missing[members[0]], self.missing[members[0]]))
            for members in alike.values()
        ]

    def draw(self, theta: Array, m: int) -> Array:
        context = self.prior.context(theta)
        parts: dict[int, Array] = {}
        for members, layout in self.groups:
            values = self.values[members if len(members) == 1 else np.repeat(members, m)]
            draws = self.law.draw(layout, values, context, Noise.fresh(layout, len(members) * m, self.rng))
            parts.update(zip(members, np.split(draws, len(members)), strict=True))
        return np.hstack([np.empty((m, 0)), *(parts[index] for index in sorted(parts))])
