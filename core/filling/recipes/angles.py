"""Directions and other angles, which are filled on the circle: by their cosine and their sine."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base import store
from ...base.progress import Reporter
from ...grid.field import Array
from ...io.sources.source import Cube
from ...models.links import Scale
from ..adaptive.recipe import Adaptive
from ..choice import Choice, Sample, words_of
from ..recipe import FillReport, Law, Problem, Recipe, State
from ..request import Request
from ..summaries import GapDraws, Sampled

_PARTS = {"cosine": np.cos, "sine": np.sin}
_ANGLE = re.compile(r"\b(direction|dir|wdir|mwd|heading|bearing|azimuth|aspect|phase|course)\b")
_NOT_ANGLE = re.compile(r"\b(spread|width|deviation|error|uncertainty|std)\b")


def period_of(attrs: Mapping[str, Any]) -> float | None:
    """A whole turn in the field's units, if it is an angle."""
    words, units = words_of(attrs), str(attrs.get("units", "")).strip().lower()
    if not _ANGLE.search(words) or _NOT_ANGLE.search(words):
        return None
    if re.fullmatch(r"rad(ians?)?", units):
        return 2 * np.pi
    degrees = re.fullmatch(r"(°|deg(rees?)?)([ _]?(true|t|north|from north|clockwise.*))?", units)
    return 360.0 if degrees or (not units and "direction" in words) else None


def wrapped(angles: Array, start: Array | float, period: float) -> Array:
    """The same angles, within one turn from `start`."""
    return (angles - start) % period + start


class OnCircle(Sampled):
    """Each cell's draws are summed up on the turn that is centred on its first batch's mean direction."""

    def __init__(self, angles: Callable[[int], Iterator[Array]], simulations: int, circle: Scale) -> None:
        super().__init__(self._centred, simulations, Scale())
        self.angles, self.start, self.period = angles, circle.low, circle.high - circle.low

    def _centred(self, size: int) -> Iterator[Array]:
        start, unit = None, self.period / (2 * np.pi)
        for angles in self.angles(size):
            if start is None:
                start = unit * np.angle(np.exp(1j * angles / unit).mean(axis=0)) - self.period / 2
            yield wrapped(angles, start, self.period)

    def seen(self, batch: Array) -> Array:
        return wrapped(batch, self.start, self.period)

    def _direction(self, mean: Array) -> Array:
        return mean

    def layers(self) -> Sequence[Array]:
        mean, deviation, lower, upper = super().layers()
        mean = wrapped(self._direction(mean), mean - self.period / 2, self.period)
        lower = np.clip(lower, mean - 0.499 * self.period, mean)
        upper = np.clip(upper, mean, mean + 0.499 * self.period)
        return self.seen(mean), deviation, self.seen(lower), self.seen(upper)


class _FromParts(OnCircle):
    def __init__(self, parts: list[GapDraws], simulations: int, circle: Scale) -> None:
        super().__init__(self._angles, simulations, circle)
        self.parts = parts

    def _angles(self, size: int) -> Iterator[Array]:
        for batches in zip(*(part.batches(size) for part in self.parts), strict=True):
            across, up = (part.seen(batch) for part, batch in zip(self.parts, batches, strict=True))
            yield np.arctan2(up, across) * self.period / (2 * np.pi)

    def _direction(self, mean: Array) -> Array:
        across, up = (part.layers()[0] for part in self.parts)
        return np.arctan2(up, across) * self.period / (2 * np.pi)

    def boundary(self) -> store.Arrays:
        cosine, sine = (part.boundary() for part in self.parts)
        return store.prefixed("cosine", cosine) | store.prefixed("sine", sine)


@dataclass(frozen=True)
class _Pair:
    laws: list[Law]
    simulations: int
    circle: Scale

    @property
    def report(self) -> FillReport:
        return replace(self.laws[0].report, seconds=sum(law.report.seconds for law in self.laws))

    def condition(self, rng: np.random.Generator, progress: Reporter) -> GapDraws:
        return _FromParts([law.condition(rng, progress) for law in self.laws], self.simulations, self.circle)


class Angles(Recipe):
    name, takes_covariates = "angles", True

    @classmethod
    def suits(cls, attrs: Mapping[str, Any], request: Request) -> bool:
        return period_of(attrs) is not None and request.bounds is None and request.transform is None

    def choose(self, sample: Sample) -> Choice:
        period = period_of(sample.attrs) or 360.0
        start = -period / 2 if sample.extremes[0] < 0 else 0.0
        reason = (
            "These are angles, so their cosine and sine are filled; the estimates are the cosine's. An "
            "interval runs upwards from lower to upper, and may wrap."
        )
        return Choice(Scale(low=start, high=start + period), [reason], period=period)

    def _part(self, name: str) -> Adaptive:
        state = self.state and State(self.state.card[name], store.section(name, self.state.arrays))
        return Adaptive(self.request, Choice(Scale(), []), state)

    def _values(self, name: str, cube: Cube) -> Cube:
        assert self.choice and self.choice.period
        return cube.copy(deep=False, data=_PARTS[name](2 * np.pi / self.choice.period * cube.to_numpy()))

    def law(self, problem: Problem, progress: Reporter) -> Law:
        assert self.choice
        laws = []
        for name in _PARTS:
            cube, earlier = self._values(name, problem.cube), store.section(name, problem.earlier)
            own = replace(problem, cube=cube, earlier=earlier, noise=None)
            laws.append(self._part(name).law(own, progress))
        return _Pair(laws, self.request.simulations, self.choice.scale)

    def fit(self, cubes: list[Cube], reusable: bool, progress: Reporter) -> State:
        state = State({}, {})
        for name in _PARTS:
            own = self._part(name).fit([self._values(name, cube) for cube in cubes], reusable, progress)
            state.card[name] = own.card
            state.arrays.update(store.prefixed(name, own.arrays))
        return state
