"""Turns a stream of draws into layers, without holding them all."""

from collections.abc import Iterable, Sequence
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

    @classmethod
    def of(cls, layers: Sequence[Array], statistics: list[Array]) -> "Summary":
        mean, deviation, lower, upper, kept = layers
        # Where rain is very unlikely its mean exceeds its 97.5% point, which would only puzzle.
        lower, upper = np.minimum(lower, mean), np.maximum(upper, mean)
        return cls(mean, deviation, lower, upper, kept, np.concatenate(statistics) if statistics else None)


class Tally:
    """Sums of draws (draw, cell), and the first few whole. A latent value is `shift` + `spread` × a draw."""

    def __init__(self, keep: int, scale: Scale, shift: float = 0.0, spread: float = 1.0) -> None:
        self.keep, self.scale, self.shift, self.spread, self.count = keep, scale, shift, spread, 0
        self.kept: list[Array] = []

    def seen(self, draws: Array) -> Array:
        return self.scale.seen(self.shift + self.spread * draws.astype(float))

    def add(self, draws: Array) -> None:
        if not self.count:  # sums about a typical value keep their digits
            self.origin, (self.total, self.squares) = draws[0].copy(), np.zeros((2, draws.shape[1]))
        self.kept.append(self.seen(draws[: max(self.keep - self.count, 0)]))
        steps = draws - self.origin
        self.total += steps.sum(axis=0)
        self.squares += np.einsum("ij,ij->j", steps, steps)
        self.count += len(draws)

    def moments(self) -> tuple[Array, Array]:
        variance = np.maximum(self.squares - self.total**2 / self.count, 0) / (self.count - 1)
        return self.origin + self.total / self.count, np.sqrt(variance)

    def as_normal(self, mean: Array) -> list[Array]:
        """The layers of a `Summary`, if latent values are normal about `mean`."""
        deviation = self.moments()[1]
        reach = stdtrit(self.count - 1, 0.975) * deviation  # Student's, as the draws may be few
        moments = self.scale.moments(self.shift + self.spread * mean, self.spread * deviation)
        kept, self.kept = np.concatenate(self.kept), []
        return [*moments, self.seen(mean - reach), self.seen(mean + reach), kept]


def summarise(
    batches: Iterable[Array], request: Request, statistic: Statistic | None, scale: Scale
) -> Summary:
    """For draws of any law, in the data's units. Intervals are quantiles where memory allows."""
    clip = Scale(low=scale.low, high=scale.high)
    tally, held, statistics = Tally(request.keep, clip), [], []
    for draws in map(clip.seen, batches):
        tally.add(draws)
        statistics += [statistic(draws)] if statistic else []
        if request.simulations * draws.shape[1] <= _MOST_HELD and request.simulations >= 40:
            held.append((draws - tally.origin).astype(np.float32))
    mean, deviation = tally.moments()
    layers = [clip.seen(mean), deviation, *tally.as_normal(mean)[2:]]
    if held:
        layers[2:4] = clip.seen(tally.origin + interval(np.concatenate(held)))
    return Summary.of(layers, statistics)
