"""The parts of a model besides its prior. Each has one job, and defaults that suit a user's own model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..grid.field import MAX_FIT_CELLS, Array, Field, Shape, Window
from ..grid.masks import gap_mask, random_domain
from .prior import Prior
from .summary import SummaryStatistics


class Generative(Protocol):
    """What a part may ask of its model."""

    shape: Shape

    @property
    def _prior(self) -> Prior: ...

    def _fields(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array: ...


@dataclass
class Rules:
    """Which data the model takes."""

    smallest_side: int = 4
    value_range: tuple[float, float] | None = None

    def domain(self, field: Field) -> Field:
        """The field as the model sees it. Raises InputError for values that it cannot explain."""
        return field

    def window(self, field: Field) -> Window:
        """The part of the grid that the parameters are estimated from."""
        return slice(None), slice(None)

    def misfit(self, field: Field) -> list[str]:
        """Warnings about data that the model was not made for."""
        return []

    def statistics(self, field: Field) -> Mapping[str, Callable[[Array], float]]:
        """The model's own, for the predictive check: functions of values like `field`'s, with NaN gaps."""
        return {}


@dataclass(frozen=True)
class Domains:
    """Training grids: the model's usual one, or another size, with or without made-up coasts."""

    usual: float = 1.0  # the share of the usual grid
    sides: tuple[int, int] = (16, 128)  # log-uniform
    coasts_from: int = 0  # the shortest side that may have coasts
    open_sea: float = 1.0  # the share of such grids that have none
    square: bool = False
    roughness: float = 0.3

    def __call__(self, shape: Shape, rng: np.random.Generator) -> Array:
        if self.usual and rng.random() < self.usual:
            return np.ones(shape, dtype=bool)
        sides = np.exp(
            rng.uniform(np.log(self.sides[0]), np.log(self.sides[1]), 1 if self.square else 2)
        ).astype(int)
        shape = sides[0], sides[-1]
        if min(shape) < self.coasts_from or rng.random() < self.open_sea:
            return np.ones(shape, dtype=bool)
        return random_domain(shape, rng, self.roughness)


@dataclass
class Training:
    """What the model's networks read, and what they learn from."""

    model: Generative
    summary: Callable[[Prior, Array], SummaryStatistics] | None = (
        None  # the compact architecture's statistics
    )
    # By method: what differs from TrainingSettings' defaults.
    recipe: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    domains: Callable[[Shape, np.random.Generator], Array] = Domains()
    learned: tuple[str, ...] = ("convolutional", "filters", "resnet")  # these learn their own summaries
    draws_per_domain: Callable[[Array], int] | int = 64
    gap_summary: Callable[[Prior, Array], SummaryStatistics] | None = (
        None  # for masking, if `summary` sees no gaps
    )
    # Draws covariates on a grid of any shape, where those of the usual grid would be cut or mirrored.
    covariates: Callable[[Shape, np.random.Generator], dict[str, Array]] | None = None
    most_filled: int = MAX_FIT_CELLS  # a training grid with more cells gets no made-up gaps for the sampler

    @property
    def architectures(self) -> tuple[str, ...]:
        """The first is the default."""
        return self.learned if self.summary is None else ("compact", *self.learned)

    def statistics(self, inside: Array, method: str = "em") -> SummaryStatistics:
        assert self.summary is not None, "only the compact architecture asks, and it needs a summary"
        return ((method == "masking" and self.gap_summary) or self.summary)(self.model._prior, inside)

    def domain(self, rng: np.random.Generator) -> Array:
        return self.domains(self.model.shape, rng)

    def batch(self, inside: Array) -> int:
        """How many parameter draws share one training domain."""
        draws = self.draws_per_domain
        return draws if isinstance(draws, int) else draws(inside)

    def draws(
        self, inside: Array, count: int, m: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """`count` prior draws, each with m fields. Families override this to share work between draws."""
        for theta in self.model._prior.sample(count, rng, inside.shape):
            yield theta, self.model._fields(theta, inside, m, rng)


@dataclass(frozen=True)
class Likelihood:
    """The ways to the MAP that a model offers, if any."""

    # A field -> its log likelihood as a function of theta.
    function: Callable[[Field], Callable[[Array], float]] | None = None
    # A field and a callback for cancelling -> the mode, and whether the search ended by itself.
    maximise: Callable[[Field, Callable[[], object]], tuple[Array, bool]] | None = None
    # A field -> the exact M-step, from drawn labels and the last theta.
    m_step: Callable[[Field], Callable[[Array, Array], Array]] | None = None
    # Draws of theta and the grid's shape -> the same, within the prior. With it, curvature gives intervals.
    confine: Callable[[Array, Shape], Array] | None = None
    # A field, its mode, a count, a generator and a callback -> draws from the posterior, in place of that.
    posterior: Callable[[Field, Array, int, np.random.Generator, Callable[[], object]], Array] | None = None


@dataclass(frozen=True)
class Display:
    """What pages and figures can show of the model."""

    title: str = ""
    label_names: tuple[str, ...] = ()
    # theta and lags in cells -> half the expected squared difference, where that has a closed form.
    semivariance: Callable[[Array, Array], Array] | None = None
    # theta, a domain and a generator -> one data set, with the hidden labels behind it.
    reveal: Callable[[Array, Array, np.random.Generator], tuple[Array, Array]] | None = None
    # theta -> a sentence for each parameter.
    in_words: Callable[[Array], list[str]] | None = None


@dataclass
class Experiment:
    """How simulation studies test the model."""

    prior: Prior
    block: str = "block"  # the gap pattern that the paper calls the block
    # Laws of test parameters besides the prior: a description and a draw. Studies use the first of `laws`.
    other_laws: Mapping[str, tuple[str, Callable[[np.random.Generator], Array]]] = field(default_factory=dict)
    # Selections of test cases that the paper scores apart, from the true parameters.
    selections: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict)

    @property
    def laws(self) -> dict[str, str]:
        described = {name: text for name, (text, _) in self.other_laws.items()}
        return described | {"prior": "the printed prior" if described else "the prior"}

    def sample_law(self, law: str, rng: np.random.Generator) -> Array:
        """One test parameter from one of `laws`."""
        return self.prior.sample(1, rng)[0] if law == "prior" else self.other_laws[law][1](rng)

    def subsets(self, truth: Array) -> dict[str, Array]:
        return {name: select(truth) for name, select in self.selections.items()}

    def gaps(
        self, pattern: str, shape: Shape, rng: np.random.Generator, fraction: float | None = None
    ) -> Array:
        return gap_mask(self.block if pattern == "block" else pattern, shape, rng, fraction)
