"""Streams of draws, and the layers that sum them up without holding them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..base.progress import Progress, Reporter
from ..base.store import Arrays
from ..grid.field import Array
from ..models.links import Scale
from .request import Request
from .scores import interval

LAYERS = ("filled", "deviation", "lower", "upper")

_MOST_HELD = 2**26  # draws of cells
_LEAST_RANKED = 40  # draws; fewer show no 95% interval
_VALUES_AT_ONCE, _LARGEST_BATCH = 2**23, 34


class GapDraws(ABC):
    """Joint draws of a problem's gaps, which are in row order."""

    @abstractmethod
    def batches(self, size: int) -> Iterator[Any]:
        """All the simulations, up to `size` at a time, in whatever form is cheapest to make."""

    def seen(self, batch: Any) -> Array:
        """A batch as (draw, gap), in the data's units."""
        return np.asarray(batch)

    @abstractmethod
    def layers(self) -> Sequence[Array]:
        """`LAYERS`, once the batches have run out."""

    def boundary(self) -> Arrays:
        """What later pieces need to carry on from the problem's boundary: arrays that run along its cells."""
        return {}


class Tally:
    """Running sums of draws (draw, cell)."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, draws: Array) -> None:
        if not self.count:  # sums about a typical value keep their digits
            self.origin, (self.total, self.squares) = draws[0].copy(), np.zeros((2, draws.shape[1]))
        steps = draws - self.origin
        self.total += steps.sum(axis=0)
        self.squares += np.einsum("ij,ij->j", steps, steps)
        self.count += len(draws)

    @property
    def mean(self) -> Array:
        return self.origin + self.total / self.count

    @property
    def deviation(self) -> Array:
        return np.sqrt(np.maximum(self.squares - self.total**2 / self.count, 0) / (self.count - 1))

    @property
    def reach(self) -> Array:
        """Half the width of a normal law's 95% interval: Student's, as the draws may be few."""
        return stdtrit(self.count - 1, 0.975) * self.deviation


class Sampled(GapDraws):
    """Draws of any law, in the data's units. Intervals are quantiles where memory allows."""

    def __init__(self, stream: Callable[[int], Iterator[Array]], simulations: int, scale: Scale) -> None:
        self.stream, self.simulations, self.clip = stream, simulations, Scale(low=scale.low, high=scale.high)
        self.tally, self.held = Tally(), list[Array]()

    def batches(self, size: int) -> Iterator[Array]:
        for draws in map(self.clip.seen, self.stream(size)):
            self.tally.add(draws)
            if _LEAST_RANKED <= self.simulations <= _MOST_HELD / max(draws.shape[1], 1):
                self.held.append((draws - self.tally.origin).astype(np.float32))
            yield draws

    def layers(self) -> Sequence[Array]:
        tally, mean = self.tally, self.tally.mean
        ends = mean - tally.reach, mean + tally.reach
        if self.held:
            ends = tally.origin + interval(np.concatenate(self.held))
        return self.clip.seen(mean), tally.deviation, *map(self.clip.seen, ends)


def summarise(
    draws: GapDraws | None,
    far: Array,
    request: Request,
    statistic: Callable[[Array], Array] | None,
    progress: Reporter,
) -> tuple[Array, Array | None]:
    """(`LAYERS` and then the simulations that are kept, gap), and each simulation's `statistic`.

    The gaps that are too `far` are left empty.
    """
    layers, statistics, done = np.empty((len(LAYERS) + request.keep, len(far))), [], 0
    if not draws or not len(far):
        return layers, statistic(np.empty((request.simulations, 0))) if statistic else None
    for batch in draws.batches(int(np.clip(_VALUES_AT_ONCE // len(far), 1, _LARGEST_BATCH))):
        if statistic or done < request.keep:
            seen = draws.seen(batch if statistic else batch[: request.keep - done])
            kept = layers[len(LAYERS) + done :][: len(seen)]
            kept[:] = seen[: len(kept)]
            statistics += [statistic(np.where(far, np.nan, seen) if far.any() else seen)] if statistic else []
        progress(Progress("Filling", done := done + len(batch), request.simulations))
    layers[: len(LAYERS)] = draws.layers()
    layers[:, far] = np.nan
    mean, _, lower, upper = layers[: len(LAYERS)]
    # Where rain is very unlikely its mean exceeds its 97.5% point, which would only puzzle.
    ordered = lower <= upper  # an interval on the circle may wrap
    np.minimum(lower, mean, out=lower, where=ordered)
    np.maximum(upper, mean, out=upper, where=ordered)
    return layers, np.concatenate(statistics) if statistics else None
