"""How sea ice is filled: as a censored Gaussian field, from the best guide at hand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from ..base.progress import Reporter
from ..filling.adaptive.frames import Frames, Stage, Units, frames_of
from ..filling.adaptive.law import Gaussian, LatentDraws, account_of
from ..filling.adaptive.recipe import Adaptive
from ..filling.choice import Choice, Sample, choose
from ..filling.plan.windows import Window
from ..filling.recipe import Account, Law, Scene
from ..filling.request import Request
from ..filling.summaries import Draws
from ..grid.field import Array
from ..grid.smoothing import local_mean
from ..io.cf.times import elapsed
from ..io.nsidc.products import TEMPORAL, holds_ice
from ..io.sources.source import Cube
from ..models.links import Packing, Scale
from . import guides

_LEAST_ICE = 200  # observed cells
_LEARNED = "The error law was learned beforehand, from other days of ice."
_NO_WATER = (
    "No open water is observed. If the file stores it as missing, it is being filled with ice: give a mask "
    "that leaves it out, or set those cells to 0."
)


@dataclass(frozen=True)
class _Joined(Draws):
    """Independent draws of parts of the gaps, and the `order` that puts their cells in rows."""

    parts: list[Draws]
    order: Array

    def batches(self, size: int) -> Iterator[Array]:
        for batches in zip(*(part.batches(size) for part in self.parts), strict=True):
            yield np.hstack([part.seen(batch) for part, batch in zip(self.parts, batches, strict=True)])[
                :, self.order
            ]

    def layers(self) -> Sequence[Array]:
        return list(np.hstack([part.layers() for part in self.parts])[:, self.order])


@dataclass(frozen=True)
class _Day:
    """Laws for parts of the gaps (y, x). The first may have a `total` that its gaps must add up to."""

    account: Account
    parts: list[tuple[Array, Law]]
    total: float | None = None

    def condition(self, rng: np.random.Generator, progress: Reporter) -> Draws:
        drawn = [law.condition(rng, progress) for cells, law in self.parts if cells.any()]
        if self.total is not None and isinstance(drawn[0], LatentDraws):
            _shift_to(self.total, drawn[0], rng)
        order = np.argsort(np.concatenate([np.flatnonzero(cells) for cells, _ in self.parts]))
        return _Joined(drawn, order) if len(drawn) > 1 else drawn[0]


def _shift_to(total: float, draws: LatentDraws, rng: np.random.Generator) -> None:
    pilot = next(draws.simulator.batches(16, 16, rng))
    pilot = np.hstack([pilot, 2 * draws.simulator.mean()[:, None] - pilot])

    def surplus(shift: float) -> float:
        return abs(draws.seen(pilot + shift).sum() / pilot.shape[1] - total)

    draws.simulator.background += minimize_scalar(surplus, bounds=(-1, 1), options={"xatol": 1e-4}).x


class Ice(Adaptive):
    name, barriers = "ice", True

    @classmethod
    def suits(cls, attrs: Mapping[str, Any], request: Request) -> bool:
        return holds_ice(attrs)

    def windows(self, days: Array, cells: int, has_values: Array, wanted: Array | None) -> list[Window]:
        """Days go in runs. One on its own takes the best guide at hand."""
        found, runs = [], guides.runs(days) if wanted is None or len(wanted) > 1 else [wanted]
        for run in runs:
            if len(run) == 1:
                found.append(guides.window(days, run[0], has_values))
            else:
                own = super().windows(days[run], cells, has_values[run], None)
                found += [window._replace(frames=run[window.frames], core=run[window.core]) for window in own]
        return [window.reaching(has_values, days) for window in found]

    def known(self, cube: Cube) -> Array:
        """A day that was wholly interpolated has no values but the producer's."""
        if not {"gap", "published"} <= set(cube.coords):
            return cube.to_numpy()
        return np.where(cube.isnull() & (cube["gap"] == TEMPORAL), cube["published"], cube)

    def choose(self, sample: Sample) -> Choice:
        choice = choose(sample, self.request, fraction=True)
        doubtful = sample.count > 100 and sample.extremes[0] > 0 and sample.missing > 0.1
        return replace(choice, warnings=choice.warnings + [_NO_WATER] * doubtful)

    def stages(self, frames: Frames, cube: Cube, units: Units) -> tuple[Stage, ...]:
        lasting = guides.guide_of(elapsed(cube), frames.wanted) != guides.DAYS
        return super().stages(frames, cube, units) if lasting else ()

    def wide(self, frames: Frames, units: Units) -> float:
        return guides.WIDE[guides.guide_of(frames.space.times * units.step, frames.wanted)]

    def _learned(self, guide: str, scene: Scene, frames: Frames, units: Units, scale: Scale) -> Gaussian:
        member = guides.law(guide)
        account = account_of(scene.cube, frames, member, units, scale)
        account.choices.append(_LEARNED)
        return Gaussian(scene, frames, member, units, scale, self.request.simulations, account)

    def _from_producer(self, scene: Scene, scale: Scale) -> tuple[Array, Gaussian, float | None] | None:
        day = scene.cube[int(scene.wanted.argmax())]
        if (found := guides.producers_fill(day)) is None:
            return None
        (guide, reach), values, inside = found, day.to_numpy(), day["inside"].to_numpy()
        gaps, total = ~np.isnan(guide), None
        if np.count_nonzero(values > 0) < min(_LEAST_ICE, 0.2 * gaps.sum()):
            # The whole day was interpolated. Its open water is no observation, and nothing can correct its
            # area.
            guide, gaps = np.where(gaps, guide, values), np.isnan(values) & inside
            values = np.full(day.shape, np.nan)
            total = float(np.where(np.isnan(guide), local_mean(guide, 0), guide)[gaps].sum())
        frames = guides.with_guide(values, guide, reach, inside, scale.limits[0])
        cells = np.array([gaps, gaps & False])
        own = replace(scene, gaps=cells, rim=cells & False)
        return gaps, self._learned(guides.PRODUCER, own, frames, guides.UNITS, scale), total

    def _packed(self, scene: Scene, guide: str, progress: Reporter) -> Law:
        """Without other days, ice is modelled on a scale that stretches the values close to 1."""
        assert self.choice
        scale = replace(self.choice.scale, link=Packing())
        if guide == guides.ALONE and guides.on_the_usual_grid(scene.cube) and scene.cube.count():
            frames, units = frames_of(scene.cube, scene.wanted, scale)
            if np.isfinite(frames.limits).all():
                return self._learned(guide, scene, frames, units, scale)
        return Adaptive.law(
            replace(self, choice=replace(self.choice, scale=scale), state=None), scene, progress
        )

    def law(self, scene: Scene, progress: Reporter) -> Law:
        assert self.choice
        scale, guide = self.choice.scale, guides.guide_of(elapsed(scene.cube), scene.wanted)
        tiled = self.state is not None and not self.request.filler
        plain = type(scale) is Scale and (scale.link.name, scale.low, scale.high) == (None, 0, 1)
        rest, total, parts = np.asarray(scene.gaps.any(axis=0)), None, list[tuple[Array, Law]]()
        if guide == guides.DAYS or tiled or not plain:
            parts.append((rest, super().law(scene, progress)))
        else:
            if found := self._from_producer(scene, scale):
                cells, law, total = found
                parts, rest = [(cells, law)], rest & ~cells
            if rest.any() or not parts:
                parts.append((rest, self._packed(replace(scene, gaps=scene.gaps & rest), guide, progress)))
            guide = guides.PRODUCER if found and found[0].sum() >= 0.2 * rest.sum() else guide
        account = parts[-1][1].account
        account = replace(
            account, choices=[f"The guide is {guide}.", *account.choices], details={"guide": guide}
        )
        return _Day(account, parts, total)
