"""Which stages are worth trying. Cross-validation then decides which of them help."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base import store
from ...grid.field import Array
from ...io.sources.source import Cube
from ..adaptive.frames import LatentFrames, Stage, Units
from ..request import Request
from . import motion, pattern, similar
from .covariates import CovariateStage
from .motion import Motion
from .pattern import Pattern
from .season import CYCLES, Cycle, HarmonicSums, resolves, turns_of

_MOST_CLASSES = 12
_MOST_ABSENT = 0.7  # of the gaps


def _title(covariate: str) -> str:
    return f"the covariate {covariate}"


def unused_covariates(names: Iterable[str], stages: Container[str]) -> list[str]:
    return [name for name in names if _title(name) not in stages]


def _recalled(arrays: store.Arrays, cube: Cube) -> store.Arrays:
    """The stored maps on the cube's cells, if they have them all."""
    places = []
    for axis in "yx" * ("grid/y" in arrays):
        stored, own = arrays[f"grid/{axis}"], cube[axis].to_numpy()
        places.append(np.abs(own[:, None] - stored).argmin(axis=1))
        if np.abs(stored[places[-1]] - own).max() > 0.25 * np.abs(np.diff(stored)).min(initial=np.inf):
            return {}
    maps = store.section("maps", arrays)
    return {name: array[np.ix_(*places)] for name, array in maps.items()} if places else {}


def _tells_nothing(covariate: Array, field: Array, inside: Array) -> bool:
    """Whether it is the field itself, as a Dataset may hold, or lacks most of the field's gaps as well."""
    covariate, seen = np.broadcast_to(covariate, field.shape), ~np.isnan(field)
    in_gaps = np.isnan(covariate[~seen & inside])
    return np.array_equal(covariate[seen], field[seen]) or bool(in_gaps.sum() > _MOST_ABSENT * len(in_gaps))


def covariate_terms(cubes: list[Cube], request: Request) -> dict[str, Any]:
    """What makes each covariate's layers: its spread, or its classes but the commonest."""
    terms: dict[str, Any] = {}
    for covariate in request.covariates * request.guided:
        pairs = [(covariate.on(cube), cube.to_numpy(), cube["inside"].to_numpy()) for cube in cubes]
        if all(_tells_nothing(*pair) for pair in pairs):
            continue
        values = np.concatenate([own[:, inside].ravel() for own, _, inside in pairs])
        values = values[~np.isnan(values)]
        if covariate.classes:
            kinds, counts = np.unique(values, return_counts=True)
            terms[covariate.name] = kinds[np.argsort(-counts, kind="stable")[1 : _MOST_CLASSES + 1]].tolist()
        else:
            terms[covariate.name] = float(values.std()) if len(values) else 0.0
    return {name: term for name, term in terms.items() if term}


@dataclass(frozen=True)
class Guides:
    """`stored` holds maps from more dates than a cube has: the whole record's, or a filler's history's."""

    request: Request
    terms: Mapping[str, Any]  # as `covariate_terms` gives them
    stored: store.Arrays
    own_too: bool  # whether a cube's own frames are among those dates
    known: Container[str] | None = None  # the stages to offer, if that has been decided

    @property
    def covariate_names(self) -> list[str]:
        return [_title(name) for name in self.terms]

    def _offers(self, name: str) -> bool:
        return self.known is None or name in self.known

    def covariates(self, cube: Cube) -> tuple[list[CovariateStage], Array]:
        """With the maps of those that are measurements and never change."""
        found, fixed, observed, inside = [], [], cube.notnull().to_numpy(), cube["inside"].to_numpy()
        for covariate in self.request.covariates:
            if (term := self.terms.get(covariate.name)) is None:
                continue
            found.append(CovariateStage(_title(covariate.name), covariate.on(cube), term, observed, inside))
            fixed += [found[-1].maps[0].sum(axis=-1)] if covariate.fixed and not covariate.classes else []
        return found, np.reshape(fixed, (-1, *cube.shape[1:])).astype(np.float32)

    def _seasons(self, frames: LatentFrames, cube: Cube, units: Units, maps: store.Arrays) -> Iterator[Cycle]:
        for cycle in CYCLES:
            if (turns := turns_of(cube["time"].to_numpy(), cycle)) is None:
                return
            if f"{cycle}/gram" in maps:
                elsewhere = HarmonicSums(maps[f"{cycle}/gram"], maps[f"{cycle}/moments"])
                own = HarmonicSums.of(units.latent(frames.values), turns) if self.own_too else None
                yield Cycle(cycle, turns, units, elsewhere.plus(own, -1))
            elif resolves(turns[frames.observed.any(axis=(1, 2))]):
                yield Cycle(cycle, turns, units, None)

    def _other_frames(self, frames: LatentFrames, fixed: Array) -> Iterator[Stage]:
        if motion.can_move(frames) and self._offers(Motion.name) and (self.known or motion.drifts(frames)):
            yield Motion()
        elif frames.with_values >= similar.LEAST_FRAMES:
            yield similar.Similar(fixed)

    def stages(self, frames: LatentFrames, cube: Cube, units: Units) -> tuple[Stage, ...]:
        maps, stages = _recalled(self.stored, cube), list[Stage]()
        if "pattern" in maps and not frames.sites and not pattern.shows(maps["pattern"], frames):
            maps = {}  # axes that only count cells are the same for any two places
        # Sites show nothing of the cells between them, at any date.
        if not frames.sites and ("pattern" in maps or frames.with_values >= pattern.LEAST_FRAMES):
            stages.append(Pattern(maps.get("pattern")))
        covariates, fixed = self.covariates(cube)
        stages += covariates
        if self.request.guided and len(cube) > 1 and frames.with_values:
            stages += self._seasons(frames, cube, units, maps)
            stages += [] if frames.sites else self._other_frames(frames, fixed)
        return tuple(stage for stage in stages if self._offers(stage.name))
