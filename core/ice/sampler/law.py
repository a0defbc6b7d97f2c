"""Draws the gaps of days of ice from the shipped sampler."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import safetensors.numpy
from scipy import ndimage

from ...base.files import PRETRAINED
from ...base.progress import Progress, Reporter
from ...base.store import fingerprint
from ...filling.recipe import FillReport
from ...filling.summaries import GapDraws, Sampled
from ...grid.field import Array, Window, bounds
from ...models.links import Scale
from ...networks.sampler.law import LearnedLaw
from ...networks.sampler.layout import GapLayout
from .anchoring import anchored
from .evidence import Evidence, Fill
from .maps import FROM_DAYS, FROM_PRODUCER, FROM_YEARS, SUPPORT, Guess, context, first_guess, guide_maps
from .noise import lasting_noise

SHIPPED = PRETRAINED / "ice-sampler"

_MARGIN = 32  # cells around the gaps that the sampler sees
_MOST_HELD = 2**25  # draws of cells


@cache
def sampler() -> LearnedLaw:
    return LearnedLaw(SUPPORT, safetensors.numpy.load_file(SHIPPED / "weights.safetensors"))


@cache
def weights_id() -> str:
    return fingerprint(sampler().weights)


@dataclass(frozen=True, eq=False)
class GappyDay:
    """`number` counts days from any fixed date. A wholly interpolated day has its cells' `areas`."""

    evidence: Evidence
    gaps: Array
    number: int
    hemisphere: str = "north"
    areas: Array | None = None

    @cached_property
    def window(self) -> Window:
        """Its corner is on a coarse lattice, so that every day draws the same cells first."""
        rows, columns = (slice(at.start - at.start % 16, at.stop) for at in bounds(self.gaps, _MARGIN))
        return rows, columns

    def nearby(self) -> tuple[Evidence, Guess]:
        evidence = self.evidence.each(lambda array: array[self.window])
        guess = first_guess(evidence)
        if len(evidence.years) and not (guess.source[self.gaps[self.window]] == FROM_YEARS).any():
            guess = first_guess(evidence := replace(evidence, years=()))
        return evidence, guess

    def sources(self) -> Array:
        """Of each gap's first guess."""
        return first_guess(self.evidence.each(lambda array: array[self.gaps])).source

    @cached_property
    def _steps(self) -> tuple["GappyDay", "GappyDay"] | None:
        """The gaps that no nearby day shows, such as the pole hole, and then the others, if they must part.

        A hole amid other gaps would else start from no ice in view, and could open into a sea. And the
        sampler has never seen years beside the producer's fill.
        """
        evidence, gaps = self.evidence, self.gaps
        guess = first_guess(evidence.each(lambda array: array[gaps]))
        near, values = gaps.copy(), evidence.values.copy()
        near[gaps] = np.isin(guess.source, (FROM_DAYS, FROM_PRODUCER))
        far = gaps & ~near
        if not near.any() or not far.any():
            return None
        if (
            not len(evidence.years)
            and not (ndimage.binary_dilation(far[self.window]) & near[self.window]).any()
        ):
            return None
        values[near] = guess.value[near[gaps]]
        first = replace(evidence, values=values, producer=None, days={})
        second = replace(evidence, years=())
        return replace(self, evidence=first, gaps=far), replace(self, evidence=second, gaps=near)

    def draw(self, key: int, draws: Array) -> Array:
        """(draw, gap in row order), for the simulations numbered `draws`."""
        drawn = self._in_steps(key, draws)
        if self.areas is not None and (fill := self.evidence.producer):
            lent = self.gaps & ~np.isnan(fill.value)
            own, fill = lent[self.gaps], Fill(fill.value[lent], fill.reach[lent])
            drawn[:, own] = anchored(drawn[:, own], fill, self.areas[lent], key, self.number, draws)
        return drawn

    def _in_steps(self, key: int, draws: Array) -> Array:
        if self._steps is None:
            return self._draw(key, draws)
        (first, second), found = self._steps, np.empty((len(draws), self.gaps.sum()), np.float32)
        found[:, first.gaps[self.gaps]] = drawn = first._draw(key, draws)
        window, in_view = second.window, np.zeros(self.gaps.shape, bool)
        in_view[window] = True
        values = np.repeat(self.evidence.values[None, *window].astype(np.float32), len(draws), axis=0)
        values[:, first.gaps[window]] = drawn[:, in_view[first.gaps]]
        found[:, second.gaps[self.gaps]] = second._draw(key, draws, values)
        return found

    def _draw(self, key: int, draws: Array, values: Array | None = None) -> Array:
        """Given the observed values, or else each draw's own `values` in the window."""
        (evidence, guess), gaps = self.nearby(), self.gaps[self.window]
        values = evidence.values[None] if values is None else values
        lags = np.array([guess.before.lag[gaps], guess.after.lag[gaps]])
        # The producer's flag is kept only as a reach, which a gap as long on either side would have.
        lags = np.where(guess.source[gaps] == FROM_PRODUCER, 2 * guess.reach[gaps], lags)
        noise = lasting_noise(key, self.number, self.gaps, lags, draws, self.hemisphere)
        layout, guides = GapLayout(~np.isnan(values[0]), gaps), guide_maps(evidence, guess)
        return sampler().draw(layout, values, context(self.evidence), noise, guides)


@dataclass(frozen=True, eq=False)
class Learned:
    """With a `key`, the draws are joint with those of all other days that have it."""

    days: Sequence[GappyDay]
    simulations: int
    key: int | None
    report: FillReport

    def condition(self, rng: np.random.Generator, progress: Reporter) -> GapDraws:
        key = int(rng.integers(2**62)) if self.key is None else self.key
        ends = np.cumsum([0, *(np.count_nonzero(day.gaps) for day in self.days)])
        # All the draws of a day share most of the work, so as many are made at once as memory allows.
        at_once = max(_MOST_HELD // int(ends[-1]) // 16, 1) * 16

        def stream(size: int) -> Iterator[Array]:
            for first in range(0, self.simulations, at_once):
                numbers = np.arange(first, min(first + at_once, self.simulations))
                drawn = np.empty((len(numbers), ends[-1]), np.float32)
                for done, day in enumerate(self.days):
                    progress(Progress("Drawing days", done, len(self.days)))
                    drawn[:, ends[done] : ends[done + 1]] = day.draw(key, numbers)
                for start in range(0, len(drawn), size):
                    yield drawn[start : start + size].astype(float)

        return Sampled(stream, self.simulations, Scale(low=0, high=1))
