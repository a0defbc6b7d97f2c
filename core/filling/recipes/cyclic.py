"""A global grid that repeats its first column as its last. The two are one place, and are filled as one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.progress import Reporter
from ...base.store import Arrays
from ...grid.field import Array
from ...grid.geometry import wraps
from ...io.sources.source import Cube
from ..recipe import FillReport, Law, Problem, Recipe
from ..summaries import GapDraws
from .constant import Constant


@dataclass(frozen=True)
class _Repeated(GapDraws):
    """Each gap has one of `places` among the gaps that were drawn, followed by the `known` values."""

    drawn: GapDraws
    known: Array
    places: Array

    def _spread(self, values: Array, known: Array) -> Array:
        return np.hstack([values, np.broadcast_to(known, (len(values), len(known)))])[:, self.places]

    def batches(self, size: int) -> Iterator[Any]:
        return self.drawn.batches(size)

    def seen(self, batch: Any) -> Array:
        return self._spread(self.drawn.seen(batch), self.known)

    def boundary(self) -> Arrays:
        return self.drawn.boundary()

    def layers(self) -> Sequence[Array]:
        known = self.known, 0 * self.known, self.known, self.known
        return [
            self._spread(layer[None], own)[0] for layer, own in zip(self.drawn.layers(), known, strict=True)
        ]


@dataclass(frozen=True)
class _Closed:
    law: Law
    gaps: int
    known: Array
    places: Array
    simulations: int

    @property
    def report(self) -> FillReport:
        return self.law.report

    def condition(self, rng: np.random.Generator, progress: Reporter) -> GapDraws:
        law = self.law if self.gaps else Constant(0, 0, self.simulations)
        return _Repeated(law.condition(rng, progress), self.known, self.places)


def _repeats_a_column(cube: Cube) -> bool:
    inside = cube["inside"].to_numpy()
    return cube.shape[2] > 3 and np.array_equal(inside[:, 0], inside[:, -1]) and wraps(cube[..., :-1])


def law_for(recipe: Recipe, problem: Problem, progress: Reporter) -> Law:
    cube = problem.cube
    if not _repeats_a_column(cube):
        return recipe.law(problem, progress)
    values = cube.to_numpy()[..., :-1].copy()
    values[..., 0] = np.where(np.isnan(values[..., 0]), cube[..., -1], values[..., 0])
    gaps = problem.gaps[..., :-1] & np.isnan(values)
    earlier = {
        name: array[np.nonzero(problem.given)[2] < values.shape[2]] for name, array in problem.earlier.items()
    }
    masks = gaps, problem.boundary[..., :-1] & gaps, problem.given[..., :-1]
    cube = cube[..., :-1].copy(deep=False, data=values)
    closed = Problem(cube, problem.wanted, *masks, earlier, problem.noise)
    # Later pieces are closed too, and look only at the first of the two columns.
    problem.boundary[..., :-1], problem.boundary[..., -1] = closed.boundary, False
    places = np.cumsum(gaps).reshape(gaps.shape) - 1
    edge = values[..., 0]
    places[..., 0] = np.where(
        gaps[..., 0], places[..., 0], gaps.sum() + np.arange(edge.size).reshape(edge.shape)
    )
    places = np.concatenate([places, places[..., :1]], axis=-1)[problem.gaps]
    return _Closed(
        recipe.law(closed, progress), int(gaps.sum()), edge.ravel(), places, recipe.request.simulations
    )
