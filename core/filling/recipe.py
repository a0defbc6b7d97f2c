"""What a recipe and a law must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ..base.doubts import Doubt
from ..base.progress import Reporter
from ..base.store import Arrays, Card
from ..grid.field import Array
from ..io.sources.source import Cube, Source
from .choice import Choice, Sample, choose
from .noise import JointNoise
from .plan.windows import Window, windows
from .request import Request
from .summaries import GapDraws

UNLIKE_FILLER = Doubt(
    "unlike-filler",
    "These data differ from the filler's in their level, spread or guides, so they were fitted anew. Check "
    "their units, or fit another filler.",
)


@dataclass(frozen=True)
class FillReport:
    """How some frames were filled."""

    model: str
    method: str
    transform: str | None
    estimate: dict[str, float]
    converged: bool = True
    seconds: float = 0.0  # of the fit, without the simulations
    warnings: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)  # sentences: what was chosen, and why
    details: dict[str, str | float] = field(default_factory=dict)  # further attributes of the result


@dataclass(frozen=True, eq=False)
class Problem:
    """What a law is to fill. Masks are (frame, y, x), and the rest of the cube guides it."""

    cube: Cube
    wanted: Array  # for each frame, whether it is being filled
    gaps: Array  # the cells to draw
    boundary: Array  # those of them from which later pieces will carry on
    given: Array  # cells that earlier pieces have drawn
    earlier: Arrays  # what those pieces' `GapDraws.boundary` said of them, in row order
    noise: JointNoise | None = None  # where other variables share it


class Law(Protocol):
    """The law of one problem's gaps, given the rest of it."""

    @property
    def report(self) -> FillReport: ...

    def condition(self, rng: np.random.Generator, progress: Reporter) -> GapDraws: ...


class State(NamedTuple):
    """What a recipe has learned, as it is stored."""

    card: Card
    arrays: Arrays


@dataclass(frozen=True, eq=False)
class Recipe(ABC):
    """How one kind of data is filled. Without a `state`, it is fitted anew to each problem."""

    request: Request
    choice: Choice | None = None
    state: State | None = None
    record: Arrays = field(default_factory=dict)  # what it has gathered from the whole source

    name: ClassVar[str]
    takes_covariates: ClassVar[bool] = False
    tiles: ClassVar[bool] = True  # whether its laws can carry on from the draws of a neighbouring tile

    @classmethod
    @abstractmethod
    def suits(cls, attrs: Mapping[str, Any], request: Request) -> bool: ...

    @abstractmethod
    def law(self, problem: Problem, progress: Reporter) -> Law: ...

    @abstractmethod
    def fit(self, cubes: list[Cube], reusable: bool, progress: Reporter) -> State:
        """From samples of a source, with one shape of frame.

        `reusable` data may have more or fewer frames.
        """

    def windows(self, days: Array, cells: int, has_values: Array, wanted: Array | None) -> list[Window]:
        """How a stack is cut in time. A window may hold frames that are not `wanted`."""
        return [window.reaching(has_values, days) for window in windows(days, cells)]

    def primed(self, source: Source, progress: Reporter) -> Self:
        """With what no single piece of `source` could show."""
        return self

    def unused_covariates(self) -> list[str]:
        """Those of the request that its `state` does without."""
        return []

    def known(self, cube: Cube) -> Array:
        """The values that show the field's range."""
        return cube.to_numpy()

    def choose(self, sample: Sample) -> Choice:
        return choose(sample, self.request)

    def settled(self, cube: Callable[[], Cube], progress: Reporter) -> Self:
        """With whatever of its choice only a trial on a part of the data can decide."""
        return self

    def chosen(self, sample: Sample) -> Self:
        choice, filler = self.choose(sample), self.request.filler
        return replace(self, choice=filler.choice_for(sample, choice) if filler else choice)
