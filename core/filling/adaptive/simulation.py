"""Conditional simulation of the gaps under a fitted member."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse

from ...base.progress import Progress, Reporter
from ...gaussian.censoring import CensoredChain, relevant
from ...gaussian.kriging import Conditional, Kriging
from ...grid.field import Array
from ...grid.smoothing import local_mean
from ..noise import JointNoise
from .estimation import Member
from .frames import LatentFrames
from .informative import Preference
from .local_scale import clues

_BURN_IN, _SWEEPS = 30, 1
_WIDTH = 40  # cells between the knots of the wide error
_PILOT = 12  # draws that size it
_SHOCKS, _NUGGET, _KNOTS, _OVERALL = range(4)  # the purposes of random numbers


def _in_the_chain(frames: LatentFrames, gaps: Array) -> tuple[Array, Array]:
    """The censored cells to simulate, and all those that they stand for.

    The others keep their guesses. Were they left out, open water or a dry spell could not guide other frames.
    """
    cells, near = np.zeros_like(gaps), np.zeros_like(gaps)
    for frame in np.flatnonzero(frames.censored.any(axis=(1, 2)) & gaps.any(axis=(1, 2))):
        cells[frame] = relevant(frames.censored[frame], gaps[frame])
        near[frame] = frames.censored[frame] & ndimage.maximum_filter(cells[frame], 5)
    return cells, near


def _wide_basis(cells: Array, shape: tuple[int, ...]) -> sparse.csr_array:
    """(cell, knot): turns white noise into a smooth field of unit variance, anew in each frame."""
    frame, *place = np.unravel_index(cells, shape)
    (row, down), (column, across) = (np.divmod(axis / _WIDTH, 1) for axis in place)
    rows, columns = shape[1] // _WIDTH + 2, shape[2] // _WIDTH + 2
    corner = ((frame * rows + row) * columns + column).astype(np.int32)
    knots = corner[:, None] + np.array([0, 1, columns, columns + 1], np.int32)
    tall, wide = (
        np.stack([np.cos(np.pi / 2 * part), np.sin(np.pi / 2 * part)], -1) for part in (down, across)
    )
    heights = (tall[:, :, None] * wide[:, None]).astype(np.float32)
    return sparse.csr_array((heights.ravel(), knots.ravel(), 4 * np.arange(len(cells) + 1)))


class GapSimulator:
    """Latent draws (cell in row order, draw) of `gaps`, which lie in the wanted frames.

    `given` holds cells that were drawn earlier: a mask, their mean in row order, and each draw's departure
    from it.
    """

    def __init__(
        self,
        frames: LatentFrames,
        member: Member,
        gaps: Array,
        given: tuple[Array, Array, Array] | None,
        progress: Reporter,
        preference: Preference | None = None,
    ) -> None:
        dependence, fixed = member.dependence, np.zeros_like(gaps) if given is None else given[0]
        background = frames.background @ dependence.weights
        residual = frames.continued - background
        kriging = Kriging(dependence.covariance, replace(frames.space, barriers=member.barriers))
        censored, uncertain = _in_the_chain(frames, gaps)

        def checkpoint(done: int, total: int) -> None:
            progress(Progress("Kriging", done, total))

        known = np.where(uncertain, np.nan, residual)
        self.law = law = Conditional.of(kriging, known, censored, gaps & ~fixed, checkpoint, given=fixed)
        # Counted from the first frame to be filled: variables that share noise may differ in their halos.
        self.cells = (law.cells - frames.wanted.argmax() * gaps[0].size) % gaps.size
        # The chain's cells come first, then the given ones, and then those that are drawn from both.
        self.first, self.doubt = int(censored.sum()), member.doubt
        self.drawn = self.first + int(fixed.sum())
        found, nugget = clues(frames, residual, law.cells), dependence.covariance.nugget
        hidden = np.arange(len(law.cells)) >= self.drawn
        # The wide error is a part of what was calibrated, not an addition to it.
        scale = member.scale(found, law.variance + nugget * hidden) / np.hypot(1, member.wide)
        self.deviation = (scale * np.sqrt(law.variance)).astype(np.float32)
        places = np.flatnonzero(gaps.ravel()[law.cells])
        self.in_rows = places[np.argsort(law.cells[places])]
        self.noise = (scale * hidden * np.sqrt(nugget))[self.in_rows].astype(np.float32)
        under = background.ravel()[law.cells % background.size]
        self.background, self.chain = under[self.in_rows], None
        self.given_mean, self.departures = np.empty(0), None
        if given is not None:
            self.given_mean, self.departures = given[1] - under[self.first : self.drawn], given[2]
        if self.first:
            cells, under = law.cells[: self.first], under[: self.first]
            below = frames.values.ravel()[cells] == frames.limits[0]
            limit = frames.values.ravel()[cells] - under
            box = np.where(below, -np.inf, limit), np.where(below, limit, np.inf)
            self.chain = CensoredChain(
                law, self.deviation.astype(float), *box, residual.ravel()[cells], gaps.shape
            )
        self.total, self.gaps, self.wide = np.zeros(self.first), gaps, member.wide
        self.preference = preference

    def _deviations(self, rng: np.random.Generator) -> Array:
        """Roughly, each gap's without its nugget: from a few draws, and smoothed."""
        sizes = np.where(np.arange(len(self.cells)) < self.drawn, 0, self.deviation)
        shocks = JointNoise.of(rng).at(_SHOCKS, self.cells, range(_PILOT + 1), sizes)
        shocks[:, 0] = 0
        draws = self.law.propagate(shocks, self.drawn)
        draws[:, 1:] -= draws[:, :1]
        found = np.full(self.gaps.shape, np.nan, np.float32)
        found[self.gaps] = np.sqrt(np.einsum("ij,ij->i", draws[:, 1:], draws[:, 1:]) / _PILOT)[self.in_rows]
        return local_mean(found, 0, 0.01)[self.gaps]

    def batches(self, count: int, size: int, rng: np.random.Generator, noise: JointNoise) -> Iterator[Array]:
        if self.chain:
            self.chain.advance(_BURN_IN, rng)
        deviations = self._deviations(rng) if self.wide or self.preference else np.empty(0)
        if self.wide:  # an error that many cells share, in proportion to each one's own
            wide = _wide_basis(self.cells[self.in_rows], self.gaps.shape)
            wide.data *= np.repeat(self.wide * deviations, 4)
        if self.preference:
            shifts = self.preference.shifts(self.gaps, np.hypot(deviations, self.noise)).astype(np.float32)
            self.background = self.background + self.preference.correlation * shifts
        for done in range(0, count, size):
            numbers = range(done, min(done + size, count))
            overall, stormy, preferred = noise.at(_OVERALL, np.arange(3), numbers, np.ones(3))
            shocks = noise.at(_SHOCKS, self.cells, numbers, self.deviation)
            shocks *= np.exp(self.doubt * overall)
            for draw in range(len(numbers) if self.chain else 0):
                assert self.chain
                shocks[: self.first, draw] = self.chain.advance(_SWEEPS, rng)
            self.total += shocks[: self.first].sum(axis=1) / count
            if self.departures is not None:
                shocks[self.first : self.drawn] = (
                    self.given_mean[:, None] + self.departures[:, done : done + size]
                )
            draws = self.law.propagate(shocks, self.drawn)[self.in_rows]
            del shocks
            draws += noise.at(_NUGGET, self.cells[self.in_rows], numbers, self.noise)
            if self.wide:  # on some days it is far larger than on others
                knots = noise.at(_KNOTS, np.arange(wide.shape[1]), numbers, np.ones(wide.shape[1]))
                draws += wide @ (knots * np.exp(stormy / 2 - 0.25))
            if self.preference:
                draws += np.outer(shifts, self.preference.deviation * preferred)
            draws += self.background[:, None].astype(np.float32)
            yield draws

    def mean(self) -> Array:
        """The exact mean, given the censored cells' mean over the draws."""
        start = np.zeros((len(self.law.cells), 1))
        start[: self.drawn, 0] = np.append(self.total, self.given_mean)
        return self.law.propagate(start, self.drawn)[self.in_rows, 0] + self.background
