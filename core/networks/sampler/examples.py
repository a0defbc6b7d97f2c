"""Turns complete fields into cells to learn from. Neighbours have their true values, so no draw is made."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...gaussian.ordering import coarse_to_fine
from ...gaussian.patterns import NEIGHBOURS
from ...grid.field import Array
from .layout import GapLayout
from .support import Support


@dataclass(frozen=True)
class Example:
    """Complete fields that share a domain and made-up gaps. Sharing them saves most of the work."""

    values: Array  # (field, y, x)
    inside: Array  # (y, x): the cells that have a value
    gaps: Array  # (y, x)
    context: Array  # (field, ·)
    guides: Array | None = None  # (field, guide, y, x)
    interest: Array | None = None  # (y, x): how much more often than usual to learn from each cell
    regressors: Array | None = None  # (field, regressor, y, x)
    support: Support | None = None  # of these values, if other examples have another


class Lessons(NamedTuple):
    """One row for each cell of each field. `weights` and `geometry` have one for each `place`."""

    weights: Array
    geometry: Array
    place: Array
    guided: Array
    context: Array
    near: Array
    wide: Array
    ends: Array
    regressed: Array


def lessons(example: Example, support: Support, cells: int, rng: np.random.Generator) -> Lessons:
    """Up to `cells` cells of each field. Coarse cells shape all the rest, so they are favoured."""
    gaps, fields = example.gaps & example.inside, len(example.values)
    support = example.support or support
    order, level = coarse_to_fine(gaps)
    odds = 1.6 ** np.minimum(level, 4) * (1 if example.interest is None else example.interest.ravel()[order])
    count = min(cells, int(np.count_nonzero(odds)))
    chosen = np.sort(rng.choice(len(order), count, replace=False, p=odds / odds.sum()))
    layout = GapLayout(example.inside & ~gaps, gaps, chosen)
    values = np.where(example.inside, example.values, support.low).reshape(fields, -1).T
    standard = np.ascontiguousarray(support.standard(values), np.float32)
    near = np.where(layout.neighbours[..., None] < 0, 0, standard[layout.neighbours])
    wide = layout.sums_around(standard) * layout.inverse_counts[..., None]
    guided = np.empty((count, fields, 0))
    if example.guides is not None:
        guided = np.stack([layout.guided(guides) for guides in example.guides], 1)
    weights = layout.weights[layout.pattern, :, :NEIGHBOURS]
    # Each regressor at the cell, and as each predictor has it from the cell's neighbours.
    maps = np.empty((fields, 0, gaps.size)) if example.regressors is None else example.regressors
    flat = np.ascontiguousarray(maps.reshape(-1, gaps.size).T, np.float32)
    regressed = np.concatenate([flat[layout.cells, None], weights @ flat[layout.neighbours]], 1)
    by_field = (
        guided,
        np.broadcast_to(example.context, (count, *example.context.shape)),
        near.swapaxes(1, 2),
        wide.swapaxes(1, 2),
        np.stack(support.intervals(values[layout.cells]), 2),
        regressed.swapaxes(1, 2).reshape(count, fields, -1),
    )
    rows = (part.reshape(count * fields, part.shape[2]).astype(np.float32) for part in by_field)
    return Lessons(weights.reshape(count, -1), layout.geometry, np.repeat(np.arange(count), fields), *rows)


def join(parts: list[Lessons]) -> Lessons:
    starts = np.cumsum([0, *(len(part.weights) for part in parts)])
    moved = [part._replace(place=part.place + start) for part, start in zip(parts, starts, strict=False)]
    return Lessons(*(np.concatenate(column) for column in zip(*moved, strict=True)))
