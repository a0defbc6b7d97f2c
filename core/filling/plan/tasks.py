"""From a source and a request to tasks."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.progress import Reporter, silent
from ...grid.field import Array
from ...grid.geometry import wraps
from ...io.sources.source import Cube, Source
from ..adaptive.recipe import Adaptive
from ..inputs import load
from ..recipe import Recipe
from ..recipes.angles import Angles
from ..recipes.named import Named
from ..request import Request
from . import pieces
from .reach import require_dates
from .survey import sample_of, samples_to_fit
from .windows import Window, each_alone


@dataclass(frozen=True, eq=False)
class Task:
    source: Source
    piece: pieces.Piece
    recipe: Recipe
    seed: int  # with the request's, it fixes the draws
    forgiving: bool  # whether a bad frame costs only itself


def recipe_for(attrs: Mapping[str, Any], request: Request) -> Recipe:
    """A filler's own, or the first that suits a field with these attributes."""
    above = request.recipes or import_module("polynya.core.recipes").RECIPES
    kinds = {kind.name: kind for kind in (Named, *above, Angles, Adaptive)}
    if not (filler := request.filler):
        return next(kind for kind in kinds.values() if kind.suits(attrs, request))(request)
    if filler.recipe not in kinds:
        raise InputError(f"This filler has the unknown recipe {filler.recipe!r}. Fit another.")
    return kinds[filler.recipe](request, state=filler.state)


def _glimpse(source: Source, request: Request) -> Cube | None:
    """The first frame or, of a large one, its top rows."""
    with suppress(InputError):  # each task will report it
        return load(source, next(source.blocks()).at(source.order[0]), request, {})
    return None


@dataclass(frozen=True, eq=False)
class Planner:
    """How a source is to be filled, before it is cut."""

    source: Source
    recipe: Recipe
    wraps: bool

    @classmethod
    def of(cls, source: Source, request: Request) -> "Planner":
        request = request.beside(source)
        if (glimpse := _glimpse(source, request)) is None:
            return cls(source, recipe_for({}, request), False)
        planner = cls(source, recipe_for(glimpse.attrs | {"name": glimpse.name}, request), False)
        if request.covariates and not planner.recipe.takes_covariates:
            raise InputError(
                "Only the automatic model takes covariates. Leave out the model, or the covariates."
            )
        for covariate in request.covariates:  # so that a fault is told once, and before any work
            covariate.require_times(source.times)
            covariate.on(glimpse)
        if request.filler:
            request.filler.require_like(glimpse)
        return replace(planner, wraps=planner.tiled and wraps(glimpse))

    @property
    def tiled(self) -> bool:
        return self.recipe.tiles and self.source.shape[1] * self.source.shape[2] > pieces.WHOLE_CELLS

    def windows(self, wanted: Array | None = None, apart: bool = False) -> list[Window]:
        """With `wanted`, only those frames are filled."""
        source, cells = self.source, self.source.shape[1] * self.source.shape[2]
        if source.joint and not apart:
            cells = min(cells, pieces.TILE**2) if self.tiled else cells
            found = self.recipe.windows(source.days, cells, source.observed > 0, wanted)
        else:
            found = each_alone(source.shape[0])
        if wanted is not None:
            found = [window._replace(core=window.core[np.isin(window.core, wanted)]) for window in found]
        return [window for window in found if len(window.core)]

    def surveyed(self, forgiving: bool, primed: bool, progress: Reporter) -> Recipe:
        sample = sample_of(self.source, self.recipe, forgiving, progress)
        if sample is None:
            return self.recipe
        recipe = self.recipe.chosen(sample)
        return recipe.primed(self.source, progress) if primed else recipe

    def fitted(self, recipe: Recipe, windows: list[Window], reusable: bool, progress: Reporter) -> Recipe:
        cubes = samples_to_fit(self.source, recipe, windows, self.tiled)
        return replace(recipe, state=recipe.fit(cubes, reusable, progress))


def plan(
    source: Source,
    request: Request,
    wanted: Array | None = None,
    *,
    apart: bool = False,
    forgiving: bool = False,
    progress: Reporter = silent,
) -> list[Task]:
    """With `apart`, each frame is filled as if it had come alone."""
    require_dates(request.max_gap, source)
    planner = Planner.of(source, request)
    windows, recipe = planner.windows(wanted, apart), planner.recipe
    empty = (
        [window.core[0] for window in windows if not source.observed[window.frames].any()]
        if source.joint
        else []
    )
    if empty and source.observed.any() and not forgiving:
        raise InputError(
            f"Frame {empty[0]} has no observed cell, and this model fills each time alone. Leave the model "
            "out, so that other times guide it."
        )
    if planner.tiled or (len(windows) > 1 and source.joint and not apart):
        recipe = planner.surveyed(forgiving, len(windows[0].frames) > 1, progress)
    # Tiles that were fitted apart would differ in texture, and some have nothing to fit to.
    shared = (
        planner.fitted(recipe, windows, False, progress) if planner.tiled and not recipe.state else recipe
    )
    tasks = []
    for piece in pieces.pieces(windows, source.shape[1:], planner.tiled, planner.wraps):
        # Each time has random numbers of its own, whichever run or window it is filled in.
        words = f"{request.stream} {source.stamp(piece.core.frames[0])}" + "".join(
            f" {at}" for at in piece.tile
        )
        own = replace(recipe, state=None) if piece.stride > 1 else shared
        tasks.append(Task(source, piece, own, zlib.crc32(words.encode()), forgiving))
    return tasks
