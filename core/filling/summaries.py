"""Turns a stream of draws into layers, without holding them all."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..grid.field import Array
from ..models.links import Scale
from .request import Request, Statistic
from .scores import interval

_MOST_HELD = 2**26  # draws of cells


class Summary(NamedTuple):
    """Of the missing cells, in row order."""

    mean: Array
    deviation: Array
    lower: Array
    upper: Array
    kept: Array  # (simulation, cell)
    statistics: Array | None


class Tally:
    """Sums of draws (draw, cell) about an origin, the first few whole, and a statistic of each."""

    def __init__(self, request: Request, statistic: Statistic | None, scale: Scale) -> None:
        self.keep, self.statistic, self.scale, self.count = request.keep, statistic, scale, 0
        self.kept: list[Array] = []
        self.statistics: list[Array] = []

    def add(self, draws: Array, shift: float = 0.0, spread: float = 1.0) -> None:
        """`draws` are latent, and in standard units if `shift` and `spread` are given."""
        if not self.count:
            self.origin, (self.total, self.squares) = draws[0].copy(), np.zeros((2, draws.shape[1]))
        wanted = max(self.keep - self.count, 0)
        seen = self.scale.seen(shift + spread * draws[: None if self.statistic else wanted].astype(float))
        self.kept.append(seen[:wanted].copy())
        if self.statistic:
            self.statistics.append(np.asarray(self.statistic(seen)))
        steps = draws - self.origin
        self.total += steps.sum(axis=0)
        self.squares += np.einsum("ij,ij->j", steps, steps)
        self.count += len(draws)

    def moments(self) -> tuple[Array, Array]:
        variance = np.maximum(self.squares - self.total**2 / self.count, 0) / (self.count - 1)
        return self.origin + self.total / self.count, np.sqrt(variance)

    def normal_ends(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """Student's quantile allows for a spread that comes from few draws."""
        reach = stdtrit(self.count - 1, 0.975) * spread
        return self.scale.seen(centre - reach), self.scale.seen(centre + reach)

    def summary(self, mean: Array, deviation: Array, lower: Array, upper: Array) -> Summary:
        statistics = np.concatenate(self.statistics) if self.statistic else None
        # Where rain is very unlikely its mean exceeds its 97.5% point, which would only puzzle.
        ends = np.minimum(lower, mean), np.maximum(upper, mean)
        return Summary(mean, deviation, *ends, np.concatenate(self.kept), statistics)


def summarise(
    batches: Iterable[Array], request: Request, statistic: Statistic | None, scale: Scale
) -> Summary:
    """For draws of any law, in the data's units. Intervals are quantiles where memory allows."""
    clip = Scale(low=scale.low, high=scale.high)
    tally, held = Tally(request, statistic, clip), []
    for draws in map(clip.seen, batches):
        tally.add(draws)
        if request.simulations * draws.shape[1] <= _MOST_HELD and request.simulations >= 40:
            held.append((draws - tally.origin).astype(np.float32))
    mean, deviation = tally.moments()
    if not held:
        return tally.summary(clip.seen(mean), deviation, *tally.normal_ends(mean, deviation))
    lower, upper = clip.seen(tally.origin + interval(np.concatenate(held)))
    return tally.summary(clip.seen(mean), deviation, lower, upper)
