"""The recipe for data that have no other."""

import time
from collections.abc import Callable, Container, Mapping
from dataclasses import asdict, replace
from functools import partial
from itertools import count
from typing import Any, ClassVar, Self

import numpy as np

from ...base import store
from ...base.errors import InputError
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...grid.field import Array, Field, check_values
from ...io.sources.source import Cube, Source
from ...models.links import Scale
from ..choice import Clipped
from ..plan.windows import Window, each_alone
from ..recipe import UNLIKE_FILLER, Law, Problem, Recipe, State
from ..recipes.constant import Constant
from ..request import LEAST_OBSERVED, Request
from ..stages.choosing import Guides, covariate_terms, unused_covariates
from ..stages.season import record_totals
from .estimation import Member, estimate
from .filler_fit import reusable_members
from .frames import LatentFrames, Units, frames_of
from .informative import Preference
from .law import Gaussian, capped, report_of
from .link import link_errors

_WIDE_IN_STACKS = 0.15  # see `Member.wide`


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


def _with_stages(frames: LatentFrames, names: Container[str]) -> LatentFrames:
    return replace(frames, stages=tuple(stage for stage in frames.stages if stage.name in names))


class Adaptive(Recipe):
    """Its state has `members` for stacks and for images, with their stages, best first."""

    name = "adaptive"
    barriers: ClassVar[bool | None] = None  # whether land is one; None to go by the score
    takes_covariates = True

    @classmethod
    def suits(cls, attrs: Mapping[str, Any], request: Request) -> bool:
        return True

    def windows(self, days: Array, cells: int, has_values: Array, wanted: Array | None) -> list[Window]:
        if self.state and not any(card["stack"] for card in self.state.card["members"]):
            return each_alone(len(days))
        return super().windows(days, cells, has_values, wanted)

    def primed(self, source: Source, progress: Reporter) -> Self:
        assert self.choice
        if self.state or not self.request.guided:
            return self
        return replace(self, record=record_totals(source, self.choice, progress))

    def guides(self, cubes: list[Cube]) -> Guides:
        if self.state:
            return Guides(self.request, self.state.card["covariates"], self.state.arrays, own_too=False)
        return Guides(self.request, covariate_terms(cubes, self.request), self.record, own_too=True)

    def unused_covariates(self) -> list[str]:
        assert self.state
        stages = {name for card in self.state.card["members"] or [] for name in card["stages"]}
        return unused_covariates((covariate.name for covariate in self.request.covariates), stages)

    def staged(self, cube: Cube, wanted: Array, earlier: Array | None = None) -> tuple[LatentFrames, Units]:
        """With every stage that is worth trying."""
        assert self.choice
        frames, units = frames_of(cube, wanted, self.choice.scale, None, earlier)
        stages = replace(self, state=None).guides([cube]).stages(frames, cube, units)
        return replace(frames, stages=stages), units

    def settled(self, cube: Callable[[], Cube], progress: Reporter) -> Self:
        """Covariates may explain the values themselves better than a link's, or a censored field's."""
        assert self.choice
        scale, request = self.choice.scale, self.request
        if not request.covariates or request.transform or request.filler or type(scale) is not Scale:
            return self
        if not scale.link.name and scale.cut is None:
            return self
        part = self.choice.without_spikes(cube())
        if part.count() < 100 or not covariate_terms([part], request) or _constant(part) is not None:
            return self
        said = self.choice.reasons[: np.isfinite([scale.low, scale.high]).sum()]  # those of the bounds
        said.append("The values are modelled as they are: with the covariates, that cross-validates best.")
        linear = replace(self.choice, scale=Clipped(low=scale.low, high=scale.high), reasons=said)
        recipes, candidates = (self, replace(self, choice=linear)), []
        for recipe, own in zip(recipes, (scale, linear.scale), strict=True):
            frames, units = recipe.staged(part, np.ones(len(part), bool))
            candidates.append((frames, units, capped(own, self.choice.highest, units)))
        checkpoint = partial(progress, Progress("Choosing the link", 0, 0))
        errors = link_errors(part.to_numpy(), candidates, stream(request.seed, "link"), checkpoint)
        return recipes[np.argmin(errors)]

    def _estimate(self, samples: list[LatentFrames], progress: Reporter, rounds: int = 1) -> Member:
        steps, rng = count(), stream(self.request.seed, "rehearsals")
        member = estimate(
            samples, rng, lambda: progress(Progress("Fitting", next(steps), 0)), self.barriers, rounds
        )
        return replace(member, wide=_WIDE_IN_STACKS * (len(samples[0].values) > 1))

    def _recalled(self, problem: Problem) -> tuple[LatentFrames, Units, Member] | None:
        """The first stored member whose stages these data allow, if they are about as rough as its own."""
        assert self.choice and self.state
        cube, cards = problem.cube, self.state.card["members"]
        stored = Units(**self.state.card["units"])
        frames, units = frames_of(
            cube, problem.wanted, self.choice.scale, stored, problem.earlier.get("mean")
        )
        guides = replace(self.guides([cube]), known={name for card in cards for name in card["stages"]})
        stages = {stage.name: stage for stage in guides.stages(frames, cube, units)}
        for card in cards:
            if card["stack"] == (len(cube) > 1) and stages.keys() >= set(card["stages"]):
                member = Member.from_card(card, frames.aspect)
                frames = _with_stages(replace(frames, stages=tuple(stages.values())), member.stages)
                suits = not self.request.filler or member.scale.knows(frames, member.residual(frames))
                return (frames, units, member) if suits else None
        return None

    def _unfitted(self, problem: Problem) -> Law | None:
        """The law of a problem that has nothing to fit to, if it has none."""
        assert self.choice
        cube, value, gaps = problem.cube, _constant(problem.cube), int(problem.gaps.sum())
        if not self.state:
            if not gaps and cube.count() and (cube.count() < LEAST_OBSERVED or not self.request.always_fit):
                return Constant(float(cube.mean()), 0, self.request.simulations)
            _require_enough(cube)
        elif not self.state.card["members"]:
            value = self.choice.highest
        elif problem.earlier:
            value = None
        return None if value is None else Constant(value, gaps, self.request.simulations)

    def law(self, problem: Problem, progress: Reporter) -> Law:
        assert self.choice
        began, cube, scale = time.perf_counter(), problem.cube, self.choice.scale
        if law := self._unfitted(problem):
            return law
        if recalled := self.state and self._recalled(problem):
            frames, units, member = recalled
        else:
            _require_enough(cube)
            frames, units = self.staged(cube, problem.wanted, problem.earlier.get("mean"))
            member = self._estimate([frames], progress)
            frames = _with_stages(frames, member.stages)
        report = report_of(cube, frames, member, units, scale)
        given = [covariate.name for covariate in self.request.covariates * self.request.guided]
        for name in [] if self.request.filler else unused_covariates(given, member.gains):
            report.choices.append(f"The covariate {name} says nothing about the gaps, and was left out.")
        if self.request.filler and self.state and recalled:
            report.choices.insert(0, "The filler was fitted beforehand.")
        elif self.request.filler and self.state:
            report.warnings.append(UNLIKE_FILLER)
        testable = self.request.real_gaps and problem.gaps.any()
        preference = Preference.of(frames, member.residual(frames)) if testable else None
        if preference and preference.correlation:
            report.warnings.append(preference.doubt)
        elif preference:
            report.choices.append("The gaps may depend a little on the values, so the intervals are widened.")
        report = replace(report, seconds=time.perf_counter() - began)
        scale = capped(scale, self.choice.highest, units)
        return Gaussian(problem, frames, member, units, scale, self.request.simulations, report, preference)

    def fit(self, cubes: list[Cube], reusable: bool, progress: Reporter) -> State:
        assert self.choice
        scale, cubes = self.choice.scale, [self.choice.without_spikes(cube) for cube in cubes]
        _require_enough(max(cubes, key=lambda cube: int(cube.count())))
        cubes = [cube for cube in cubes if cube.count() >= LEAST_OBSERVED and _constant(cube) is None]
        if not cubes:
            if reusable:
                raise InputError(
                    "The field is constant, so a filler can learn nothing from it. Give data that vary."
                )
            return State({"members": []}, {})
        units = Units.pooled([frames_of(cube, np.ones(len(cube), bool), scale)[1] for cube in cubes])
        guides, cards = self.guides(cubes), list[store.Card]()

        def learn(samples: list[tuple[Cube, Guides]]) -> None:
            """Add a member for such data, unless there is one."""
            staged = []
            for cube, own in samples:
                frames = frames_of(cube, np.ones(len(cube), bool), scale, units)[0]
                staged.append(replace(frames, stages=own.stages(frames, cube, units)))
            shared = set.intersection(*({stage.name for stage in frames.stages} for frames in staged))
            stack = len(staged[0].values) > 1
            if any(card["stack"] == stack and shared >= set(card["stages"]) for card in cards):
                return
            staged = [_with_stages(frames, shared) for frames in staged]
            rounds = 1 if cards else 2  # the first will do most of the work, and is fitted only once
            cards.append(self._estimate(staged, progress, rounds).card() | {"stack": stack})

        learn([(cube, guides) for cube in cubes])
        arrays = (
            reusable_members(cubes, guides, scale, units, learn) if reusable and len(cubes[0]) > 1 else {}
        )
        return State({"units": asdict(units), "covariates": guides.terms, "members": cards}, arrays)
