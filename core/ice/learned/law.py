"""Draws the gaps of days of ice from the shipped sampler."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import safetensors.numpy

from ...base.files import PRETRAINED
from ...base.progress import Progress, Reporter
from ...base.store import fingerprint
from ...filling.recipe import Account
from ...filling.summaries import Draws, Sampled
from ...grid.field import Array, Window
from ...models.links import Scale
from ...networks.sampler.law import LearnedLaw
from ...networks.sampler.layout import Layout
from ..day import bounds
from .evidence import Evidence
from .maps import FROM_PRODUCER, SUPPORT, Guess, context, first_guess, guide_maps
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


def save_sampler(law: LearnedLaw, card: dict[str, Any]) -> None:
    SHIPPED.mkdir(exist_ok=True)
    (SHIPPED / "weights.safetensors").write_bytes(safetensors.numpy.save(law.weights))
    (SHIPPED / "card.json").write_text(json.dumps(card, indent=1) + "\n", encoding="utf-8")


@dataclass(frozen=True, eq=False)
class GappyDay:
    """`number` counts days from any fixed date."""

    evidence: Evidence
    gaps: Array
    number: int

    @cached_property
    def window(self) -> Window:
        """Its corner is on a coarse lattice, so that every day draws the same cells first."""
        rows, columns = (slice(at.start - at.start % 16, at.stop) for at in bounds(self.gaps, _MARGIN))
        return rows, columns

    def nearby(self) -> tuple[Evidence, Guess]:
        evidence = self.evidence.each(lambda array: array[self.window])
        return evidence, first_guess(evidence)

    def sources(self) -> Array:
        """Of each gap's first guess."""
        return first_guess(self.evidence.each(lambda array: array[self.gaps])).source

    def draw(self, key: int, draws: Array) -> Array:
        """(draw, gap in row order), for the simulations numbered `draws`."""
        (evidence, guess), gaps = self.nearby(), self.gaps[self.window]
        lags = np.array([guess.before.lag[gaps], guess.after.lag[gaps]])
        # The producer's flag is kept only as a reach, which a gap as long on either side would have.
        lags = np.where(guess.source[gaps] == FROM_PRODUCER, 2 * guess.reach[gaps], lags)
        noise = lasting_noise(key, self.number, self.gaps, lags, draws)
        layout, guides = Layout(~np.isnan(evidence.values), gaps), guide_maps(evidence, guess)
        return sampler().draw(layout, evidence.values, context(self.evidence), noise, guides)


@dataclass(frozen=True, eq=False)
class Learned:
    """With a `key`, the draws are joint with those of all other days that have it."""

    days: Sequence[GappyDay]
    simulations: int
    key: int | None
    account: Account

    def condition(self, rng: np.random.Generator, progress: Reporter) -> Draws:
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
