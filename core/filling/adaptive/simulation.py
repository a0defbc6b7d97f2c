"""Conditional simulation of the gaps under a fitted member."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse

from ...gaussian.censoring import CensoredChain, relevant
from ...gaussian.kriging import Conditional, Kriging
from ...grid.field import Array
from ...grid.smoothing import local_mean
from .estimation import Member
from .frames import LatentFrames
from .local_scale import clues

_BURN_IN, _SWEEPS = 30, 1
_LONGEST_CHAIN = 150_000  # censored cells. With more, memory runs out, and they keep their first guesses.
_WIDTH = 40  # cells between the knots of the wide error
_PILOT = 12  # draws that size it


def _in_the_chain(frames: LatentFrames, gaps: Array) -> tuple[Array, Array]:
    """The censored cells to simulate, and all those that they stand for.

    The others keep their guesses. Were they left out, open water or a dry spell could not guide other frames.
    """
    cells, near = np.zeros_like(gaps), np.zeros_like(gaps)
    for frame in np.flatnonzero(frames.censored.any(axis=(1, 2)) & gaps.any(axis=(1, 2))):
        cells[frame] = relevant(frames.censored[frame], gaps[frame])
        near[frame] = frames.censored[frame] & ndimage.maximum_filter(cells[frame], 5)
    return (cells, near) if cells.sum() <= _LONGEST_CHAIN else (cells & False, near & False)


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
        checkpoint: Callable[[int, int], object],
    ) -> None:
        dependence, fixed = member.dependence, np.zeros_like(gaps) if given is None else given[0]
        background = frames.background @ dependence.weights
        residual = frames.continued - background
        kriging = Kriging(dependence.covariance, replace(frames.space, barriers=member.barriers))
        censored, uncertain = _in_the_chain(frames, gaps)
        known = np.where(uncertain, np.nan, residual)
        self.law = law = Conditional.of(kriging, known, censored, gaps & ~fixed, checkpoint, given=fixed)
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
            below, limit = (
                frames.values.ravel()[cells] == frames.limits[0],
                frames.values.ravel()[cells] - under,
            )
            box = np.where(below, -np.inf, limit), np.where(below, limit, np.inf)
            self.chain = CensoredChain(
                law, self.deviation.astype(float), *box, residual.ravel()[cells], gaps.shape
            )
        self.total, self.gaps, self.wide = np.zeros(self.first), gaps, member.wide

    def _wide_error(self, rng: np.random.Generator) -> sparse.csr_array:
        """An error that many cells share, in proportion to each one's own."""
        squares = np.zeros(len(self.law.cells), np.float32)
        for _ in range(_PILOT // 4):
            shocks = np.zeros((len(squares), 5), np.float32)
            shocks[self.drawn :, 1:] = rng.standard_normal((len(squares) - self.drawn, 4), np.float32)
            draws = self.law.propagate(shocks * self.deviation[:, None], self.drawn)
            squares += np.square(draws[:, 1:] - draws[:, :1]).sum(axis=1) / _PILOT
        sizes = np.full(self.gaps.shape, np.nan, np.float32)
        sizes[self.gaps] = np.sqrt(squares[self.in_rows])
        basis = _wide_basis(np.flatnonzero(self.gaps), self.gaps.shape)
        basis.data *= np.repeat(self.wide * local_mean(sizes, 0, 0.01)[self.gaps], 4)
        return basis

    def batches(self, count: int, size: int, rng: np.random.Generator) -> Iterator[Array]:
        if self.chain:
            self.chain.advance(_BURN_IN, rng)
        wide = self._wide_error(rng) if self.wide else None
        for done in range(0, count, size):
            shocks = rng.standard_normal((len(self.law.cells), min(size, count - done)), np.float32)
            shocks *= self.deviation[:, None]
            shocks *= np.exp(self.doubt * rng.standard_normal(shocks.shape[1])).astype(np.float32)
            for draw in range(shocks.shape[1] if self.chain else 0):
                assert self.chain
                shocks[: self.first, draw] = self.chain.advance(_SWEEPS, rng)
            self.total += shocks[: self.first].sum(axis=1) / count
            if self.departures is not None:
                shocks[self.first : self.drawn] = (
                    self.given_mean[:, None] + self.departures[:, done : done + size]
                )
            draws = self.law.propagate(shocks, self.drawn)[self.in_rows]
            shocks = rng.standard_normal(draws.shape, np.float32, out=shocks[: len(draws)])
            shocks *= self.noise[:, None]
            draws += shocks
            if wide is not None:  # on some days it is far larger than on others
                knots = rng.standard_normal((wide.shape[1], draws.shape[1]))
                draws += wide @ (knots * rng.lognormal(-0.25, 0.5, draws.shape[1])).astype(np.float32)
            draws += self.background[:, None].astype(np.float32)
            yield draws

    def mean(self) -> Array:
        """The exact mean, given the censored cells' mean over the draws."""
        start = np.zeros((len(self.law.cells), 1))
        start[: self.drawn, 0] = np.append(self.total, self.given_mean)
        return self.law.propagate(start, self.drawn)[self.in_rows, 0] + self.background
