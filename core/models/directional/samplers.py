"""Conditional simulation for `directional` and `censored`."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from ...gaussian.censoring import CensoredChain, relevant
from ...gaussian.kriging import Conditional, Kriging, Space
from ...grid.field import Array, Field
from ..base import Sampler
from .priors import DirectionalPrior, ceiling_of, standard_covariance

_WARM_UP, _BURN_IN = 4, 30  # sweeps before the first E-step, and before a filling
_STATES = 4  # of the chain in an E-step; its draws share them
# EM's later iterates hardly move, and a law is slow to build. So it serves a few, while they stay this close.
_REUSES, _CLOSE = 3, 0.1


class DirectionalSampler(Sampler):
    """Draws the smooth part first, and adds the noise afterwards."""

    def __init__(self, prior: DirectionalPrior, field: Field, rng: np.random.Generator) -> None:
        self.prior, self.rng, self.known, self.gaps = prior, rng, field.values, field.missing
        self.space, self.latent = Space(field.inside, np.zeros(1)), np.zeros_like(field.missing)
        self.theta, self.reuses = np.empty(0), 0

    def follow(self, theta: Array, m: int) -> None:
        """Single draws belong to a Markov chain on theta, which a stale law would bias."""
        if np.array_equal(theta, self.theta):
            return
        if m > 1 and self.reuses:
            moved = np.abs(self.prior.near(theta, self.theta) - self.theta) / self.prior.yardstick(theta)
            if moved.max() < _CLOSE:
                self.reuses -= 1
                return
        self.reuses = _REUSES if len(self.theta) else 0
        self.prepare(theta)

    def settle(self, theta: Array) -> None:
        if self.gaps.any():
            self.prepare(theta)

    def prepare(self, theta: Array) -> None:
        kriging, standard = (
            Kriging(standard_covariance(theta), self.space),
            (self.known - theta[0]) / theta[1],
        )
        self.law = Conditional.of(kriging, standard[None], self.latent[None], self.gaps[None])
        self.theta, self.first = theta.copy(), int(self.latent.sum())
        self.in_rows = self.first + np.argsort(self.law.cells[self.first :])

    def latent_values(self, m: int) -> Array:
        """(cell, draw) of the cells that come before the gaps, standardised."""
        return np.empty((0, m))

    def draw(self, theta: Array, m: int) -> Array:
        if not self.gaps.any():
            return np.empty((m, 0))
        self.follow(theta, m)
        law, first, theta = self.law, self.first, self.theta
        shocks = np.empty((len(law.cells), m))
        shocks[:first] = self.latent_values(m)
        self.rng.standard_normal(out=shocks[first:])
        shocks[first:] *= np.sqrt(law.variance[first:, None])
        draws = law.propagate(shocks, first)[self.in_rows]
        draws *= theta[1]
        draws += self.rng.normal(theta[0], theta[4], draws.shape)
        return draws.T


class CensoredSampler(DirectionalSampler):
    """A Markov chain draws the censored cells' latent values, and the gaps follow from those.

    It starts at the bounds, and carries on when `theta` changes. A filling adds one from well beyond them.
    """

    def __init__(self, prior: DirectionalPrior, field: Field, rng: np.random.Generator) -> None:
        super().__init__(prior, field, rng)
        self.values, self.space = field.values, replace(self.space, barriers=True)
        censored = (field.values <= 0) | (field.values >= ceiling_of(field.values[field.observed]))
        self.known, self.latent = np.where(censored, np.nan, field.values), relevant(censored, self.gaps)
        self.chains: list[CensoredChain] = []
        self.history: list[Array] = []  # the gaps' mean in a draw from each chain
        self.settled = False

    def prepare(self, theta: Array) -> None:
        states = [self.theta[0] + self.theta[1] * chain.state for chain in self.chains]
        super().prepare(theta)
        if not self.first:
            return
        seen = self.values.ravel()[self.law.cells[: self.first]]
        below, limit = seen <= 0, (seen - theta[0]) / theta[1]
        box = np.where(below, -np.inf, limit), np.where(below, limit, np.inf)
        starts = [(state - theta[0]) / theta[1] for state in states]
        starts += [limit, limit + np.where(below, -1, 1)][len(states) : 1 + self.settled]
        deviation, shape = np.sqrt(self.law.variance), (1, *self.gaps.shape)
        self.chains = [CensoredChain(self.law, deviation, *box, start, shape) for start in starts]
        for chain in self.chains:
            chain.advance(1 if states else _WARM_UP, self.rng)

    def settle(self, theta: Array) -> None:
        self.settled, self.history = True, []
        super().settle(theta)
        for chain in self.chains:
            chain.advance(_BURN_IN, self.rng)

    def _fresh(self, m: int) -> int:
        """How many of m draws get a state of their own."""
        return m if self.settled else min(m, _STATES)

    def latent_values(self, m: int) -> Array:
        states = np.empty((self.first, self._fresh(m)))
        for state, chain in zip(states.T, cycle(self.chains)):
            state[:] = chain.advance(1, self.rng)
        return states[:, np.arange(m) % self._fresh(m)]

    def draw(self, theta: Array, m: int) -> Array:
        draws = super().draw(theta, m).clip(0, theta[7])
        if count := len(self.chains):
            self.history += list(draws[: self._fresh(m) // count * count].mean(axis=1).reshape(-1, count))
        return draws

    def r_hat(self) -> float:
        """Compares the gaps' mean between the chains, and between the last two thirds of each."""
        if (third := len(self.history) // 3) < 10:
            return 1.0
        means = np.hstack([self.history[-third:], self.history[-2 * third : -third]])
        within = means.var(axis=0, ddof=1).mean()
        return float(np.sqrt(1 + means.mean(axis=0).var(ddof=1) / within)) if within else 1.0
