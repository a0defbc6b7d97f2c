"""What the network is told about a day. A change here needs new weights.

Each cell has one first guess, from the best guide that covers it. The other maps say where that guess came
from, and how far it may be out. So one network serves every mix of guides.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...grid.field import Array
from ...grid.smoothing import local_mean
from ...networks.sampler.support import Support
from .evidence import NEVER, Evidence, Side, between

SUPPORT = Support("identity", 0.0, 1.0, centre=0.5, scale=0.25)
FROM_NOTHING, FROM_DAYS, FROM_PRODUCER, FROM_YEARS = range(4)

_CHANGE = 0.1  # a typical change of concentration from day to day, near the edge
_FEW = 20  # cells; a share among fewer leans to what is usual


class Guess(NamedTuple):
    """Arrays are (y, x). `value` is NaN where the `source` is nothing."""

    value: Array
    source: Array
    reach: Array
    before: Side
    after: Side


def first_guess(evidence: Evidence) -> Guess:
    """From the neighbouring days or the producer, whichever reaches less far, or else from other years."""
    before, after = evidence.side(-1), evidence.side(1)
    value, reach = between(before, after)
    source = np.where(np.isnan(value), FROM_NOTHING, FROM_DAYS)
    if fill := evidence.producer:
        better = ~np.isnan(fill.value) & (fill.reach < reach - 0.01)
        value[better], reach[better], source[better] = fill.value[better], fill.reach[better], FROM_PRODUCER
    if len(evidence.years):
        usual = _mean(np.array(evidence.years))
        better = np.isnan(value) & ~np.isnan(usual)
        value[better], source[better] = usual[better], FROM_YEARS
    return Guess(value, source, reach, before, after)


def _mean(layers: Array) -> Array:
    """Along the first axis, without NaN. NaN if nothing is left."""
    seen = ~np.isnan(layers)
    with np.errstate(invalid="ignore"):
        return np.where(seen, layers, 0).sum(axis=0) / seen.sum(axis=0, dtype=np.float32)


def _or_zero(values: Array) -> Array:
    return np.where(np.isnan(values), np.float32(0), values)


def _blur(values: Array, width: float) -> Array:
    return ndimage.gaussian_filter(values, width, output=np.float32, truncate=2.5)


def _size(squares: Array) -> Array:
    """A root mean square, on a scale that tells calm ice from calmer."""
    return np.log1p(np.sqrt(_or_zero(squares)) / 0.01) / 2


def guide_maps(evidence: Evidence, guess: Guess) -> Array:
    """(guide, y, x), on a scale of about 1."""
    today, sea, source = evidence.values.astype(np.float32), evidence.sea, guess.source
    from_days, sides = source == FROM_DAYS, (guess.before, guess.after)
    best = np.where(source == FROM_NOTHING, today, guess.value)
    whole = np.where(np.isnan(best), _or_zero(local_mean(best, 0)), best)
    before, after = (_or_zero(side.value - whole) * from_days for side in sides)
    beyond = _or_zero(_mean(np.array([side.beyond for side in sides])) - whole) * from_days
    unrest = (before**2 + after**2 + beyond**2) / 3
    others = [side.value for side in sides]
    if len(evidence.years):
        others = list(evidence.years)
        unrest = _or_zero(_mean((np.array(others) - whole) ** 2))
    others = [*others, guess.value]
    error, smooth = today - guess.value, _blur(whole, 1)
    rough = np.where(sea & ~np.isnan(best), (whole - smooth) ** 2, np.nan)
    maps = [
        SUPPORT.standard(whole),
        2 * (smooth - whole) / _CHANGE,
        (_blur(whole, 2.5) - whole) / _CHANGE,
        *(change / _CHANGE for change in (before, after, beyond, _blur(beyond, 1.5))),
        _size(_blur(unrest, 1.5)),
        _size(local_mean(rough, 2)),
        # How today differs from the guess, where it was seen.
        2 * _or_zero(local_mean(error, 2)) / _CHANGE,
        _size(local_mean(error**2, 3)),
        *(from_days * (side.lag < NEVER) / np.sqrt(side.lag) for side in sides),
        (source == FROM_PRODUCER) / np.sqrt(guess.reach),
        source == FROM_YEARS,
        source == FROM_NOTHING,
        ~np.isnan(today),
        _or_zero(_mean(np.array([np.where(np.isnan(other), other, other == 0) for other in others]))),
        _or_zero(_mean(np.array([np.where(np.isnan(other), other, other == 1) for other in others]))),
        3 * _blur(~sea * np.float32(1), 1),
        3 * _blur(~sea * np.float32(1), 4),
        evidence.pole,
    ]
    return np.array(maps, np.float32)


def context(evidence: Evidence) -> Array:
    """What tells products apart: how much ice is faint, thin or full. And whether the day's ice was seen."""
    seen = evidence.values[evidence.values > 0]
    unseen = np.isnan(evidence.values) & evidence.sea
    guess = first_guess(replace(evidence, years=()).each(lambda array: array[unseen])).value
    lent = guess[guess > 0]
    ice = np.append(seen, lent) if len(seen) < len(lent) else seen

    def share(part: Array, among: Array, usual: float) -> float:
        return (np.count_nonzero(part) + _FEW * usual) / (np.count_nonzero(among) + _FEW)

    faint, full = share(ice < 0.12, ice < 0.5, 0.1), share(ice == 1, ice > 0.7, 0.25)
    thin, unseen_day = share(ice < 0.25, ice < 0.5, 0.35), len(lent) > 9 * len(seen) + _FEW
    return np.array([4 * faint - 0.5, 3 * thin - 1, 2 * full - 0.5, unseen_day], np.float32)
