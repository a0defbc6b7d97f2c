"""What the hidden Potts models share: labels that like their neighbours, seen through an emission law."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy  # loads `optimize` on first use
from scipy import ndimage

from ...base.seeds import stream
from ...grid.field import Array, Field, Shape
from ..base import Model, Sampler
from ..parts import Experiment, Likelihood, Training
from . import sweeps as kernels


def critical_beta(q: int) -> float:
    return float(np.log(1 + np.sqrt(q)))


class Lattice:
    """One Swendsen-Wang chain over a whole domain. It starts ordered, which melts faster than it freezes."""

    def __init__(self, inside: Array, q: int, rng: np.random.Generator) -> None:
        self.q, self.rng, self.width = q, rng, inside.shape[1] + 2
        self.labels = kernels.bordered(inside.astype(np.int8) - 1, -1)
        self.cells, self.parent = np.flatnonzero(self.labels == 0), kernels.forest(self.labels)

    def sweep(self, beta: float, sweeps: float) -> None:
        kernels.swendsen_wang(
            self.labels, self.width, self.cells, self.parent, self.q, beta, int(sweeps), self.rng
        )

    def relax(self, beta: float) -> None:
        """Redraw the speckle but keep the dominant label."""
        kernels.gibbs(self.labels, self.width, self.cells, np.ones((1, self.q)), beta, self.rng)

    def slowness(self, beta: float) -> float:
        """1 at the critical point, where chains slow down, and 0 far from it."""
        return float(1 / (1 + ((beta - critical_beta(self.q)) / 0.04) ** 2))

    def grid(self) -> Array:
        return self.labels.reshape(-1, self.width)[1:-1, 1:-1].copy()


@lru_cache(maxsize=16)
def _agreement_curve(packed: bytes, shape: Shape, q: int, highest: float) -> tuple[Array, Array]:
    """β against the expected number of agreeing neighbours on a domain, both rising."""
    inside = np.unpackbits(np.frombuffer(packed, np.uint8), count=shape[0] * shape[1]).reshape(shape) > 0
    lattice = Lattice(inside, q, stream(0, "agreement curve"))
    near = critical_beta(q) + np.arange(-0.045, 0.06, 0.015)
    betas = np.unique(np.concatenate([np.linspace(0, 0.8, 5), np.arange(0.88, highest + 0.05, 0.05), near]))
    draws = int(np.clip(1.5e6 / inside.sum(), 12, 400))
    lattice.sweep(betas[-1], 10)
    means = []
    for beta in betas[::-1]:
        lattice.sweep(beta, 6 + 40 * lattice.slowness(beta))
        counts = []
        for _ in range(draws):
            lattice.sweep(beta, 1)
            counts.append(kernels.agreeing_pairs(lattice.labels, lattice.width))
        means.append(np.mean(counts))
    return betas, scipy.optimize.isotonic_regression(means[::-1]).x


def beta_for_agreement(inside: Array, q: int, highest: float) -> Callable[[float], float]:
    """The M-step for β: the value at which the expected count of agreeing neighbours is the given one."""
    betas, counts = _agreement_curve(np.packbits(inside).tobytes(), inside.shape, q, highest)
    pairs = (inside[1:] & inside[:-1]).sum() + (inside[:, 1:] & inside[:, :-1]).sum()
    # The log of the disagreeing pairs is close to linear in β, so it interpolates well.
    scale = -np.log(pairs - counts + 0.1)
    return lambda count: float(np.interp(-np.log(pairs - count + 0.1), scale, betas))


class PottsSampler(Sampler):
    """Chains of labels that stay alive between draws. A missing cell's value follows from its label."""

    sticky = True

    def __init__(self, model: "HiddenPotts", field: Field, rng: np.random.Generator) -> None:
        self.model, self.field, self.rng = model, field, rng
        self.width = field.shape[1] + 2
        values, missing = np.pad(field.values, 1, constant_values=np.nan).ravel(), field.missing
        self.gap = np.flatnonzero(kernels.bordered(missing))
        self.known = model.known_labels(values)
        unknown = ~np.isnan(values) & (self.known < 0)
        beside = kernels.bordered(ndimage.maximum_filter(missing, 5))
        self.near = int((unknown & beside).sum())
        self.uncertain = np.concatenate([np.flatnonzero(unknown & beside), np.flatnonzero(unknown & ~beside)])
        self.values = values[self.uncertain]
        distance, nearest = ndimage.distance_transform_cdt(~field.observed, "taxicab", return_indices=True)
        self.depth = int(distance[missing].max(initial=0))
        self.nearest = (nearest[0][missing] + 1) * self.width + nearest[1][missing] + 1
        self.parent = kernels.forest(values)
        self.sweeps, self.full_every = min(self.depth // 5, 3), 8
        self.chains: Array | None = None
        self.history: list[Array] = []

    def _likelihood(self, theta: Array) -> Array:
        logs = self.model.log_emission(theta, self.values)
        return np.ascontiguousarray(np.exp(logs - logs.max(axis=0)).T)

    def _advance(self, chains: Array, likelihood: Array, beta: float, sweeps: int, m: int) -> Array:
        return kernels.advance(
            chains, self.width, self.gap, self.parent, self.uncertain, likelihood, self.near,
            beta, sweeps, self.full_every, m, self.rng,
        )  # fmt: skip

    def _start(self, likelihood: Array, count: int) -> Array:
        """Half the chains start from the nearest label and half from noise, to expose slow mixing."""
        labels = self.known.copy()
        labels[self.uncertain] = likelihood.argmax(axis=1)
        labels[self.gap] = labels[self.nearest]
        chains = np.tile(labels, (count, 1))
        chains[1::2, self.gap] = self.rng.integers(self.model.q, size=(count // 2, len(self.gap)))
        return chains

    def settle(self, theta: Array) -> None:
        likelihood = self._likelihood(theta)
        self.chains, self.history = self._start(likelihood, 4), []
        # A boundary between labels diffuses across a gap, in a time that goes as its width squared.
        affordable = 1 + 400_000 // max(len(self.gap), 1)
        self.sweeps, self.full_every = min(1 + self.depth**2 // 8, 60, affordable), 1
        for _ in range(25):
            self._advance(self.chains, likelihood, theta[0], self.sweeps, len(self.chains))

    def draw(self, theta: Array, m: int) -> Array:
        likelihood = self._likelihood(theta)
        if self.chains is None:
            self.chains = self._start(likelihood, 2)
            self._advance(self.chains, likelihood, theta[0], self.sweeps, 8)
        count = len(self.chains)
        states = self._advance(self.chains, likelihood, theta[0], self.sweeps, -(-m // count) * count)
        filled, tally = kernels.gap_labels(states, self.gap, self.model.q)
        self.history.append(tally.reshape(-1, count, self.model.q))
        self.labels = states[:m].reshape(m, -1, self.width)[:, 1:-1, 1:-1]
        return self.model.emit(theta, filled[:m], self.rng)

    def r_hat(self) -> float:
        """Compares the chains on how many gap cells carry each label, over the later half of their draws."""
        tally = np.concatenate(self.history) if self.history else np.empty(0)
        tally = tally[len(tally) // 2 :]
        if len(tally) < 10:
            return 1.0
        within = tally.var(axis=0, ddof=1).mean(axis=0) + 1
        return float(np.sqrt(1 + tally.mean(axis=0).var(axis=0, ddof=1) / within).max())


class HiddenPotts(Model):
    """`theta[0]` is β; the rest describe what each label emits."""

    _methods: tuple[str, ...] = ("em", "masking", "map")

    @property
    def q(self) -> int:
        return len(self._display.label_names)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(m_step=self.m_step)

    @cached_property
    def _experiment(self) -> Experiment:
        return Experiment(self._prior, "two-blocks")

    @abstractmethod
    def emit(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def log_emission(self, theta: Array, values: Array) -> Array:
        """Log densities (label, value), for values whose label is not known."""

    @abstractmethod
    def fit_emission(self, values: Array, weights: Array, theta: Array) -> Array:
        """The posterior mode of `theta[1:]`, given each value's label probabilities (label, value)."""

    def known_labels(self, values: Array) -> Array:
        """The label that a value gives away, or -1."""
        return np.full(values.shape, -1, dtype=np.int8)

    def _labels(self, beta: float, inside: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
        lattice = Lattice(inside, self.q, rng)
        lattice.sweep(beta, 25 + 500 * lattice.slowness(beta))
        for _ in range(count):
            lattice.sweep(beta, 8 + 150 * lattice.slowness(beta))
            yield lattice.grid()

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        return np.array(
            [self.emit(theta, labels, rng) for labels in self._labels(theta[0], inside, count, rng)]
        )

    def reveal(self, theta: Array, inside: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        labels = next(self._labels(theta[0], inside, 1, rng))
        return np.where(inside, self.emit(theta, labels, rng), np.nan), labels

    def condition(self, field: Field, rng: np.random.Generator) -> PottsSampler:
        return PottsSampler(self, field, rng)

    def m_step(self, field: Field) -> Callable[[Array, Array], Array]:
        """The exact M-step. Missing values are integrated out: they would only slow it down."""
        prior = self.parameters[0]
        beta_for = beta_for_agreement(field.inside, self.q, prior.high)
        uncertain = field.observed & (self.known_labels(field.values) < 0)
        values = field.values[uncertain]

        def update(labels: Array, theta: Array) -> Array:
            stacked = np.pad(labels, ((0, 0), (0, 1), (0, 1)), constant_values=-1)
            agreeing = kernels.agreeing_pairs(stacked.ravel(), stacked.shape[2]) / len(labels)
            drawn = labels[:, uncertain]
            weights = np.array([np.count_nonzero(drawn == k, axis=0) for k in range(self.q)]) / len(labels)
            beta = np.clip(beta_for(float(agreeing)), prior.low, prior.high)
            return self._prior.order(np.array([beta, *self.fit_emission(values, weights, theta)]))

        return update


@dataclass
class PottsTraining(Training):
    model: HiddenPotts
    mixes_dominant_labels: bool = False  # whether the fields of one draw differ in their dominant label

    def draws(
        self, inside: Array, count: int, m: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """One chain serves all the draws, in order of falling β: each starts nearly in equilibrium."""
        thetas = self.model._prior.sample(count, rng)
        lattice, previous = Lattice(inside, self.model.q, rng), np.inf
        for theta in thetas[np.argsort(-thetas[:, 0])]:
            beta, labels = theta[0], []
            step = min(previous - beta, 0.03) / 0.002
            lattice.sweep(beta, 2 + step + (4 + 16 * step) * lattice.slowness(beta))
            for j in range(m):
                if j and self.mixes_dominant_labels:
                    lattice.sweep(beta, 1)
                elif j:
                    lattice.relax(beta)
                labels.append(lattice.grid())
            previous = beta
            yield theta, np.where(inside, self.model.emit(theta, np.array(labels), rng), np.nan)
