"""How one variable is to be filled, before it is cut: its recipe, its windows of time, and any fit."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.compute import one_thread
from ...base.errors import InputError
from ...base.progress import Reporter
from ...grid.field import Array
from ...grid.geometry import wraps
from ...io.nsidc.products import holds_ice
from ...io.sources.source import Cube, Region, Source
from ..adaptive.recipe import Adaptive
from ..inputs import load
from ..recipe import Recipe
from ..recipes.angles import Angles
from ..recipes.named import Named
from ..request import Request
from . import pieces
from .survey import regions_to_fit, sample_of
from .windows import Window, each_alone


def recipe_for(attrs: Mapping[str, Any], request: Request) -> Recipe:
    """A filler's own, or the first that suits a field with these attributes."""
    assert request.recipes or not holds_ice(attrs), "A request that may meet ice needs core.recipes.RECIPES."
    kinds = {kind.name: kind for kind in (Named, *request.recipes, Angles, Adaptive)}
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
        wanted = None if wanted is not None and len(wanted) == self.source.shape[0] else wanted
        source, cells = self.source, self.source.shape[1] * self.source.shape[2]
        if source.joint and not apart:
            cells = min(cells, pieces.TILE**2) if self.tiled else cells
            found = self.recipe.windows(source.days, cells, source.observed > 0, wanted)
        else:
            found = each_alone(source.shape[0])
        if wanted is not None:
            found = [window._replace(core=window.core[np.isin(window.core, wanted)]) for window in found]
        return [window for window in found if len(window.core)]

    def typical_region(self) -> Region:
        regions = regions_to_fit(self.source, self.windows(), self.tiled)
        return regions[len(regions) // 2]

    def surveyed(self, forgiving: bool, primed: bool, progress: Reporter) -> Recipe:
        sample = sample_of(self.source, self.recipe, forgiving, progress)
        if sample is None:
            return self.recipe
        with one_thread():
            recipe = self.recipe.chosen(sample)
            recipe = recipe.settled(
                lambda: load(self.source, self.typical_region(), recipe.request, {}), progress
            )
        return recipe.primed(self.source, progress) if primed else recipe

    def fitted(self, recipe: Recipe, windows: list[Window], reusable: bool, progress: Reporter) -> Recipe:
        regions = regions_to_fit(self.source, windows, self.tiled)
        cubes = [load(self.source, region, recipe.request, {}) for region in regions]
        return replace(recipe, state=recipe.fit(cubes, reusable, progress))
