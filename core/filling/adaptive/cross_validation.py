"""Cross-validation: observed cells are hidden under gaps like the real ones, to be predicted."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...gaussian.candidates import UNKNOWN, nearest_known
from ...gaussian.covariance import Covariance, lag_code
from ...gaussian.kriging import Kriging
from ...gaussian.ordering import coarse_to_fine
from ...grid.field import Array
from ...grid.smoothing import local_mean
from ..synthetic_gaps import site_folds, synthetic_gaps
from .frames import LatentFrames

_NEIGHBOURS = 24
_FOLDS = 8  # of the sites
_GAP_PATTERNS = 48  # folds times frames
_FOLDED_CELLS = 12e6  # held by all folds; a long stack has ample terms in fewer
_ROOM = 0.05  # deviations from a limit, beyond which a neighbourhood is of full interest
_IN_SEQUENCE = 0.3  # the share of terms that follow the simulation's own order, and so see every scale


def _interest(gappy: LatentFrames, cells: Array) -> Array | float:
    """How likely each hidden cell is to become a target. Amid censored cells it is too easy to tell much.

    Only what is still visible decides: a choice by the hidden truth would bias the fit.
    """
    if not gappy.censored.any():
        return 1.0
    guess = local_mean(gappy.values, 1).reshape(len(gappy.values), -1)
    frame, place = np.divmod(cells, guess.shape[1])
    around = guess[np.clip(frame + np.array([[-1], [0], [1]]), 0, len(guess) - 1), place]
    room = np.nan_to_num(np.minimum(around - gappy.limits[0], gappy.limits[1] - around)).max(axis=0)
    return np.clip(room / _ROOM, 0.02, 1)


class FoldTerms(NamedTuple):
    """Predictions of single cells. In (term, cell) arrays the target is first, and its neighbours follow."""

    counts: Array  # of neighbours
    codes: Array  # offsets from the target, by `lag_code`
    frames: Array
    columns: Array  # (term, cell, 1 + layer): the value, then the background's layers
    direct: Array  # whether the neighbours are all observed, so that the error is the filling's own


@dataclass(frozen=True, eq=False)
class Fold:
    gappy: LatentFrames
    values: Array  # latent, with the truth in the hidden cells
    rank: Array
    nearest: Array
    cells: Array  # the targets
    levels: Array  # -1 for those predicted from observed cells alone
    beyond: Array  # how far each target's guess lies past its limit; 0 if it is not censored

    @classmethod
    def of(cls, frames: LatentFrames, hidden: Array, terms: int, rng: np.random.Generator) -> "Fold":
        gappy = frames.hide(hidden)
        order, levels = coarse_to_fine(hidden & frames.wanted[:, None, None])
        rank = np.where(gappy.observed, np.int32(-1), np.int32(UNKNOWN))
        rank.ravel()[order] = np.arange(len(order))
        luck = rng.exponential(size=(2, len(order))) / _interest(gappy, order)
        direct = np.argsort(luck[0])[: terms if frames.sites else round(terms * (1 - _IN_SEQUENCE))]
        # Each level has four times the cells of the one above, and gets about as many terms.
        sequence = np.argsort(luck[1] / 3.0 ** np.minimum(levels, 3))
        sequence = sequence[: 0 if frames.sites else int(len(direct) * _IN_SEQUENCE / (1 - _IN_SEQUENCE))]
        cells = order[np.concatenate([np.sort(direct), np.sort(sequence)])]
        return cls(
            gappy,
            np.where(hidden, frames.continued, gappy.continued),
            rank,
            nearest_known(gappy.observed, frames.space.wraps),
            cells,
            np.concatenate([np.full(len(direct), -1, np.int8), levels[np.sort(sequence)]]),
            frames.continued.ravel()[cells] - frames.values.ravel()[cells],
        )

    def on(self, frames: LatentFrames) -> "Fold":
        """The same test of other values, which are observed wherever these are."""
        gappy = frames.hide(~self.gappy.observed)
        values = np.where(gappy.observed, gappy.continued, frames.continued)
        beyond = frames.continued.ravel()[self.cells] - frames.values.ravel()[self.cells]
        return replace(self, gappy=gappy, values=values, beyond=beyond)

    def thinned(self, every: int) -> "Fold":
        return replace(
            self, cells=self.cells[::every], levels=self.levels[::every], beyond=self.beyond[::every]
        )

    def terms(self, kriging: Kriging) -> FoldTerms:
        direct, (frames, _, width) = self.levels < 0, self.rank.shape
        limits = np.where(direct, np.int32(0), self.rank.ravel()[self.cells])
        most = _NEIGHBOURS + 6 * (frames > 1)
        found = kriging.neighbours(self.rank, self.nearest, self.cells, self.levels, limits, UNKNOWN, most)
        cells = np.column_stack([self.cells, found.cells])
        cells = np.where(np.arange(most + 1) <= found.counts[:, None], cells, cells[:, :1])
        frame, y, x = np.unravel_index(cells, self.rank.shape)
        dx = x - x[:, :1]
        if kriging.space.wraps:
            dx = (dx + width // 2) % width - width // 2
        background = self.gappy.background
        columns = np.concatenate(
            [self.values[frame, y, x, None], background[frame % len(background), y, x]], -1
        )
        return FoldTerms(found.counts, lag_code(y - y[:, :1], dx, width), frame, columns, direct)


def all_terms(folds: list[Fold], covariance: Covariance, barriers: bool) -> tuple[FoldTerms, Array]:
    """With the times that their frames refer to: those of each space in turn."""
    parts, times = [], np.empty(0)
    for space, own in groupby(folds, lambda fold: fold.gappy.space):
        kriging = Kriging(covariance, replace(space, barriers=barriers))
        # Spaces with the same times share them, so that images stay single frames.
        first = 0 if np.array_equal(times - times[:1], space.times - space.times[0]) else len(times)
        times = np.append(times[:first], space.times) if first or not len(times) else times
        for terms in (fold.terms(kriging) for fold in own):
            parts.append(terms._replace(frames=terms.frames + first))
    return FoldTerms(*map(np.concatenate, zip(*parts, strict=True))), times


def telling_cells(frames: LatentFrames) -> Array:
    """Where made-up gaps are worth placing: not far from every exact value."""
    telling = frames.observed & frames.wanted[:, None, None]
    if not frames.censored.any():
        return telling
    near = telling & ndimage.maximum_filter(frames.exact, (3, 5, 5))
    return near if near.sum() > 20 else telling


def make_folds(frames: LatentFrames, terms: int, rng: np.random.Generator) -> list[Fold]:
    """Enough folds to hide most cells once. A large field has ample terms in fewer."""
    if frames.sites:
        return _folds_of_sites(frames, terms, rng)
    if frames.exact[frames.wanted].sum() < 0.1 * frames.exact.sum() / len(frames.values):
        return _folds_of_others(frames, terms, rng)
    telling = telling_cells(frames)
    # Each frame brings gaps of its own, and each fold costs all the stages again.
    size = frames.values.size
    count = np.clip(_GAP_PATTERNS // frames.with_values, 1e5 // size, 1.2e6 // size)
    count = int(np.clip(count, 1 if size > 2e6 else 2, 6))
    return [
        Fold.of(frames, hidden, terms // count, rng)
        for hidden in (synthetic_gaps(frames.observed, frames.gaps, telling, rng) for _ in range(count))
    ]


def _folds_of_others(frames: LatentFrames, terms: int, rng: np.random.Generator) -> list[Fold]:
    """The wanted frames have next to nothing to hide, so the fullest others are hidden whole instead."""
    counts, folds = frames.exact.sum(axis=(1, 2)), []
    if np.count_nonzero(counts) < 2:
        return make_folds(replace(frames, wanted=counts > 0), terms, rng)
    chosen = np.argsort(-counts)[: min(np.count_nonzero(counts), 3)]
    for frame in chosen:
        other = replace(frames, wanted=np.arange(len(counts)) == frame)
        hidden = other.observed & other.wanted[:, None, None]
        folds.append(Fold.of(other, hidden, terms // len(chosen), rng))
    return folds


def _folds_of_sites(frames: LatentFrames, terms: int, rng: np.random.Generator) -> list[Fold]:
    """Each fold from all the others, as the filling works; and from fewer, which shows the longer ranges."""
    frames, groups = (
        replace(frames, wanted=np.ones(len(frames.values), bool)),
        site_folds(frames.observed, _FOLDS, rng),
    )
    count = max(int(_FOLDED_CELLS // frames.values.size), 3)
    folds = [Fold.of(frames, hidden, terms // min(count, len(groups)), rng) for hidden in groups[:count]]
    for seen in (1, 2, 4)[: count - 3] * (len(groups) == _FOLDS):
        thinned = frames.hide(np.any(groups[2 * seen :], axis=0)) if 2 * seen < _FOLDS else frames
        folds.append(Fold.of(thinned, np.any(groups[seen : 2 * seen], axis=0), terms // 6, rng))
    return folds
