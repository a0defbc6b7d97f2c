"""The recipe for data that have no other."""

import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from itertools import count
from typing import Any, ClassVar

import numpy as np

from ...base.errors import InputError
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...grid.field import Array, Field, check_values
from ...io.sources.source import Cube
from ..plan.windows import Window, each_alone
from ..recipe import Law, Recipe, Scene, State
from ..recipes.constant import Constant
from ..request import LEAST_OBSERVED, Request
from ..stages.pattern import LEAST_FRAMES, Pattern, pooled_pattern
from .estimation import Member, estimate
from .frames import Frames, Stage, Units, frames_of
from .law import Gaussian, account_of, capped

_WIDE_IN_STACKS = 0.15  # see `Member.wide`
_IMAGES = 4  # frames of a stack from which a filler learns to fill one alone


def _situation(frames: Frames) -> str:
    """A filler has a member for each."""
    return " with ".join(
        ["stack" if len(frames.values) > 1 else "image", *(stage.name for stage in frames.stages)]
    )


def _constant(cube: Cube) -> float | None:
    values = cube.to_numpy()
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return float(lowest) if lowest == highest and np.isfinite(lowest) else None


def _require_enough(cube: Cube) -> None:
    if 0 < (seen := int(cube.count())) < LEAST_OBSERVED:
        raise InputError(
            f"Only {seen} cells are observed, and filling needs {LEAST_OBSERVED} or more. Use a larger "
            "region, or more times."
        )
    if _constant(cube) is None:
        check_values(Field(cube.to_numpy(), cube["inside"].to_numpy()))


class Adaptive(Recipe):
    name = "adaptive"
    barriers: ClassVar[bool | None] = None  # whether land is one; None to go by the score

    @classmethod
    def suits(cls, attrs: Mapping[str, Any], request: Request) -> bool:
        return True

    def windows(self, days: Array, cells: int, has_values: Array, wanted: Array | None) -> list[Window]:
        if self.state and not any(key.startswith("stack") for key in self.state.card["members"]):
            return each_alone(len(days))
        return super().windows(days, cells, has_values, wanted)

    def stages(self, frames: Frames, cube: Cube, units: Units) -> tuple[Stage, ...]:
        stored = Pattern.recalled(self.state.arrays, cube, frames) if self.state else None
        if self.state and "stack with a pattern" not in self.state.card["members"]:
            return ()
        return (Pattern(stored),) * (stored is not None or frames.with_values >= LEAST_FRAMES)

    def wide(self, frames: Frames, units: Units) -> float:
        return _WIDE_IN_STACKS * (len(frames.values) > 1)

    def _estimate(self, samples: list[Frames], units: Units, progress: Reporter) -> Member:
        steps, rng = count(), stream(self.request.seed, "rehearsals")
        member = estimate(samples, rng, lambda: progress(Progress("Fitting", next(steps), 0)), self.barriers)
        return replace(member, wide=self.wide(samples[0], units))

    def law(self, scene: Scene, progress: Reporter) -> Law:
        assert self.choice
        began, cube, scale, simulations = (
            time.perf_counter(),
            scene.cube,
            self.choice.scale,
            self.request.simulations,
        )
        constant, gaps = _constant(cube), int(scene.gaps.sum())
        if not self.state and (gaps or not 0 < cube.count() < LEAST_OBSERVED):
            _require_enough(cube)
        elif not self.state:
            constant = float(cube.mean())  # too few to describe, and none to fill
        if constant is not None and not (self.state and scene.earlier):
            return Constant(constant, gaps, simulations)
        if self.state and not self.state.card["members"]:
            return Constant(self.choice.highest, gaps, simulations)
        stored = self.state and Units(**self.state.card["units"])
        frames, units = frames_of(cube, scene.wanted, scale, stored, scene.earlier.get("mean"))
        frames = replace(frames, stages=self.stages(frames, cube, units))
        if card := self.state and self.state.card["members"].get(_situation(frames)):
            member = Member.from_card(card, frames.aspect)
        else:
            _require_enough(cube)
            member = self._estimate([frames], units, progress)
        account = account_of(cube, frames, member, units, scale)
        if self.request.filler and self.state:
            said = (
                "The filler was fitted beforehand."
                if card
                else "The filler knows no such stack, so these data were fitted anew."
            )
            account.choices.insert(0, said)
        scale = capped(scale, self.choice.highest, units)
        account = replace(account, seconds=time.perf_counter() - began)
        return Gaussian(scene, frames, member, units, scale, simulations, account)

    def fit(self, cubes: list[Cube], for_later: bool, progress: Reporter) -> State:
        assert self.choice
        scale, cubes = self.choice.scale, [self.choice.without_spikes(cube) for cube in cubes]
        _require_enough(max(cubes, key=lambda cube: int(cube.count())))
        if not (
            cubes := [cube for cube in cubes if cube.count() >= LEAST_OBSERVED and _constant(cube) is None]
        ):
            if for_later:
                raise InputError(
                    "The field is constant, so a filler can learn nothing from it. Give data that vary."
                )
            return State({"members": {}}, {})
        units = Units.pooled([frames_of(cube, np.ones(len(cube), bool), scale)[1] for cube in cubes])
        samples = [frames_of(cube, np.ones(len(cube), bool), scale, units)[0] for cube in cubes]
        staged = [
            replace(frames, stages=self.stages(frames, cube, units))
            for frames, cube in zip(samples, cubes, strict=True)
        ]
        groups, arrays = [[one for one in staged if _situation(one) == _situation(staged[0])]], {}
        if for_later and len(cubes[0]) > 1:
            groups += [samples] * bool(staged[0].stages) + [_images(samples)]
        if (
            for_later
            and staged[0].stages
            and all(cube["y"].equals(cubes[0]["y"]) and cube["x"].equals(cubes[0]["x"]) for cube in cubes)
        ):
            arrays = Pattern(pooled_pattern(samples)).arrays(cubes[0])
            groups.append(_patterned_images(samples))
        members = {
            _situation(group[0]): self._estimate(group, units, progress).card() for group in groups if group
        }
        return State({"units": asdict(units), "members": members}, arrays)


def _fullest(samples: list[Frames], most: int) -> list[Frames]:
    images = [frames.only([at]) for frames in samples for at in range(len(frames.values))]
    images = [image for image in images if image.exact.sum() >= LEAST_OBSERVED]
    usual = np.median([image.exact.sum() for image in images]) if images else 0
    images = [image for image in images if image.exact.sum() >= usual]
    return [
        images[(2 * k + 1) * len(images) // (2 * min(most, len(images)))]
        for k in range(min(most, len(images)))
    ]


def _images(samples: list[Frames], most: int = _IMAGES) -> list[Frames]:
    """Single frames, each about its own mean, as a lone image would be."""
    return [image.centred() for image in _fullest(samples, most)]


def _patterned_images(samples: list[Frames]) -> list[Frames]:
    """Each half of the record lends its pattern to images of the other, as the whole will to later dates."""
    parts = [
        frames.only(half) for frames in samples for half in np.array_split(np.arange(len(frames.values)), 2)
    ]
    halves, found = (parts[: len(parts) // 2], parts[len(parts) // 2 :]), []
    for own, other in (halves, halves[::-1]):
        if any(frames.with_values for frames in other):
            stages = (Pattern(pooled_pattern(other)),)
            found += [replace(image, stages=stages) for image in _images(own, _IMAGES // 2)]
    return found
