"""Where the learned sampler meets a model: examples from its simulator, and a `Sampler` for its fields."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from ...base.compute import run_tasks
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...grid.field import Array, Field, Shape
from ...grid.masks import gap_mask, random_domain
from ...models.base import Model, Sampler
from ...models.prior import Prior
from .examples import Example
from .law import LearnedLaw, Noise
from .layout import GapLayout

_SHARING = 16  # fields that share made-up gaps
# Blocks are left out, so that the paper's test gaps are new to the sampler, as they are to masking.
_PATTERNS = {"clouds": 0.5, "random": 0.3, "stripes": 0.1, "pole-hole": 0.1}


def context_of(prior: Prior, theta: Array) -> Array:
    """The parameters from -1 to 1. The network knows no others, so those beyond the prior are held to it."""
    low, high = np.transpose(list(prior.bounds.values()))
    return 2 * prior.to_unit(np.clip(theta, low, high)) - 1


def _made_up_gaps(shape: Shape, rng: np.random.Generator) -> Array:
    pattern = str(rng.choice(list(_PATTERNS), p=list(_PATTERNS.values())))
    gaps = gap_mask(pattern, shape, rng, rng.uniform(0.05, 0.9))
    if rng.random() < 0.2:
        gaps |= gap_mask("random", shape, rng, rng.uniform(0, 0.5))
    gaps.flat[rng.integers(gaps.size)] = True
    return np.roll(gaps, rng.integers(shape), (0, 1)) if pattern == "pole-hole" else gaps


def _example(model: Model, seed: int, index: int) -> Example:
    rng = stream(seed, "sampler examples", index)
    inside = model._training.domain(rng)
    thetas, fields = zip(*model._training.draws(inside, _SHARING, 1, rng), strict=True)
    # One replicate of each data set: they are independent given the parameters.
    values = np.array([one.reshape(-1, *inside.shape)[0] for one in fields])
    if inside.all() and min(inside.shape) >= 16 and rng.random() < 0.1:
        inside = random_domain(inside.shape, rng)
    return Example(
        values, inside, _made_up_gaps(inside.shape, rng), context_of(model._prior, np.array(thetas))
    )


def simulated_examples(model: Model, total: int, seed: int, progress: Reporter) -> list[Example]:
    found, count = {}, -(-total // _SHARING)
    for index, example in run_tasks(partial(_example, model, seed), range(count)):
        found[index] = example
        progress(Progress("Simulating for the sampler", len(found) * _SHARING, count * _SHARING))
    return [found[index] for index in range(count)]


def values_of(examples: list[Example]) -> Array:
    """Enough of their values to tell what kind they are. The extremes are among them."""
    every = np.concatenate([example.values[:, example.inside].ravel() for example in examples])
    return np.concatenate([every[:: len(every) // 2**20 * 2 + 1], [every.min(), every.max()]])


def refilled(
    law: LearnedLaw,
    prior: Prior,
    draws: Iterable[tuple[Array, Array]],
    inside: Array,
    rng: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """Each theta with its fields, in which made-up gaps are filled by `law` at that theta."""
    for index, (theta, fields) in enumerate(draws):
        if index % (2 * _SHARING) == 0:
            gaps = _made_up_gaps(inside.shape, rng) & inside
            layout = GapLayout(inside & ~gaps, gaps) if gaps.any() else None
        grids = fields.reshape(-1, *inside.shape).astype(float)
        if layout is not None:
            grids[:, gaps] = law.draw(
                layout, grids, context_of(prior, theta), Noise.fresh(layout, len(grids), rng)
            )
        yield theta, grids.reshape(fields.shape)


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
        context = context_of(self.prior, theta)
        parts: dict[int, Array] = {}
        for members, layout in self.groups:
            values = self.values[members if len(members) == 1 else np.repeat(members, m)]
            draws = self.law.draw(layout, values, context, Noise.fresh(layout, len(members) * m, self.rng))
            parts.update(zip(members, np.split(draws, len(members)), strict=True))
        return np.hstack([np.empty((m, 0)), *(parts[index] for index in sorted(parts))])
