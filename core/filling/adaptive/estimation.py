"""From frames to a fitted member of the family."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ...gaussian.covariance import Component, Covariance
from ...grid.field import Array
from ...grid.variogram import semivariogram
from .cross_validation import Fold, all_terms, make_folds
from .frames import PATTERN, LatentFrames
from .guides import Regression, first_weights, gains, helpful, spans
from .local_scale import LocalScale, clues
from .scoring import Belief, Dependence, Errors, Predictor, improve, with_strength

TERMS = 3000
# Prior deviations of a component's log strength, log range, smoothness, stretch, shear, log memory and power.
_OPEN = np.array([4.0, 1.5, 1.0, 0.6, 0.6, 2.0, 0.4])
_AMONG_SITES = np.array([1.5, 0.7, 0.4, 0.6, 0.6, 2.0, 0.4])  # which show little of smoothness or direction
_WORTH = 0.2  # of an independent term: neighbouring terms share their errors


@dataclass(frozen=True)
class Member:
    dependence: Dependence
    scale: LocalScale
    barriers: bool
    doubt: float = 0.0  # the standard error of the log of the overall scale
    # An error shared across a whole gap, relative to each cell's own. Terms of one cell cannot see it.
    wide: float = 0.0
    stages: tuple[str, ...] = ()  # whose layers the weights belong to
    gains: dict[str, float] = field(default_factory=dict)  # by guide: the share of the error that it saved

    def residual(self, frames: LatentFrames) -> Array:
        return frames.continued - frames.background @ self.dependence.weights

    def card(self) -> dict[str, Any]:
        covariance = self.dependence.covariance
        return {
            "components": [
                {k: float(v) for k, v in part._asdict().items()} for part in covariance.components
            ],
            "nugget": covariance.nugget,
            "scale": {name: values.tolist() for name, values in asdict(self.scale).items()},
            "barriers": self.barriers,
            "doubt": self.doubt,
            "weights": self.dependence.weights.tolist(),
            "wide": self.wide,
            "stages": list(self.stages),
            "gains": self.gains,
        }

    @classmethod
    def from_card(cls, card: dict[str, Any], aspect: float = 1.0) -> "Member":
        covariance = Covariance(
            tuple(Component(**part) for part in card["components"]), card["nugget"], aspect
        )
        scale = LocalScale(**{name: np.array(values) for name, values in card["scale"].items()})
        dependence = Dependence(covariance, np.array(card.get("weights", [])))
        later = card.get("wide", 0.0), tuple(card.get("stages", ())), card.get("gains", {})
        return cls(dependence, scale, card["barriers"], card["doubt"], *later)


def _start_among_sites(frames: LatentFrames, residual: Array) -> Covariance:
    """No two sites need be near, so the ranges start from their spacing."""
    side, variance = max(frames.space.inside.shape), float(np.nanvar(residual)) + 1e-8
    spacing = np.sqrt(frames.space.inside.sum() / frames.observed.any(axis=0).sum())
    parts = [
        Component(0.6 * variance, side / 4, 1, memory=2),
        Component(0.3 * variance, spacing, 1, memory=10),
    ]
    parts += [Component(0.1 * variance, spacing, 0.7, memory=0.7)] * (len(residual) > 1)
    return Covariance(tuple(parts), 0.1 * variance, frames.aspect)


def _start(frames: LatentFrames, residual: Array) -> Covariance:
    """A wide smooth component and a fine rough one, which share the semivariance at six cells."""
    if frames.sites:
        return _start_among_sites(frames, residual)
    side = max(frames.space.inside.shape)
    near, next_, far = np.nan_to_num(semivariogram(residual[:8], np.array([1, 2, 6]))[0], nan=0.3) + 1e-8
    power = np.log2(next_ / near)  # 2 for a field that is smooth from cell to cell
    smooth = float(np.clip((power - 1.3) / 0.6, 0, 1))
    fine = 0.5 * 0.02**smooth
    parts = [
        with_strength((1 - fine) * far, Component(1, side / 8, 1 + smooth, memory=2)),
        with_strength(fine * far, Component(1, 3, 0.6 + smooth, memory=1)),
    ]
    if len(residual) > 1:
        parts = [
            with_strength(0.2 * far, Component(1, side / 3, 1.2, memory=1)),
            with_strength(0.4 * far, Component(1, 6, 0.7 + smooth, memory=10)),
            with_strength(0.4 * far, Component(1, 4, 0.7 + smooth, memory=0.7)),
        ]
    return Covariance(tuple(parts), near * max(0.3 * (1.6 - power), 1e-3 ** (1 + smooth)), frames.aspect)


def _weights(errors: Errors, direct: Array, worth: float) -> Array:
    """Deep in a gap errors are large, and they decide a filling's quality. So those terms count for more."""
    weights = np.clip(np.sqrt(errors.variance / np.median(errors.variance[direct])), 0.1, 5)
    return weights * (worth / weights.mean())


def _local_scale(folds: list[Fold], found: Array, errors: Errors) -> LocalScale:
    direct = np.concatenate([fold.levels for fold in folds]) < 0
    # A censored target was given a guess. What is known of it is its limit.
    beyond = np.concatenate([fold.beyond for fold in folds])
    return LocalScale.fit(found, errors.variance, errors.error - beyond, np.sign(beyond), direct)


def estimate(
    samples: list[LatentFrames],
    rng: np.random.Generator,
    checkpoint: Callable[[], object],
    barriers: bool | None,
    rounds: int = 1,
) -> Member:
    """With `barriers` of None, the score decides whether land is one. More `rounds` search for longer."""
    observed = sum(int(frames.observed.sum()) for frames in samples)
    # More terms would only count cells twice.
    terms = TERMS if samples[0].sites else int(np.clip(observed, 120, TERMS))
    folds = [one for frames in samples for one in make_folds(frames, terms // len(samples), rng)]
    return fit_to(folds, checkpoint, barriers, rounds)[0]


def fit_to(
    folds: list[Fold], checkpoint: Callable[[], object], barriers: bool | None, rounds: int = 1
) -> tuple[Member, Errors, Array]:
    """With the terms' errors, and their expected sizes. The folds share one shape of frame, and stages."""
    frames = folds[0].gappy
    shape, stages, (weights, limits) = frames.space.inside.shape, frames.stages, first_weights(frames)
    current = Dependence(_start(frames, frames.continued - frames.background @ weights), weights)
    # In an image, the first weights come from all its cells, and a few gaps should not move them far.
    guessed = any(any(stage.start) for stage in stages)
    leeway = 0.5 if guessed or frames.sites or len(frames.values) > 1 else 0.05
    belief = Belief(current, _AMONG_SITES if frames.sites else _OPEN, max(shape), limits, leeway)
    terms = sum(len(fold.cells) for fold in folds)
    worth = 1.0 if frames.sites and len(frames.values) == 1 else _WORTH

    def predictor_for(dependence: Dependence, barriers: bool, every: int = 1) -> Predictor:
        checkpoint()
        terms, times = all_terms([r.thinned(every) for r in folds], dependence.covariance, barriers)
        return Predictor(terms, shape, times)

    # A rough fit to a third of the terms is enough to choose the neighbours by.
    every = 1 if frames.sites and terms < TERMS / 3 else 3
    predictor = predictor_for(current, bool(barriers), every)
    importance = every * _weights(predictor(current, slopes=False), predictor.terms.direct, worth)
    current, _ = improve(predictor, current, belief, importance, np.ones(len(importance)), 7, checkpoint)
    for _ in range(rounds - 1):  # with neighbours that suit the fit so far
        predictor = predictor_for(current, bool(barriers))
        importance = _weights(predictor(current, slopes=False), predictor.terms.direct, worth)
        current, _ = improve(predictor, current, belief, importance, np.ones(len(importance)), 10, checkpoint)
    predictor, used = predictor_for(current, bool(barriers)), np.ones(len(weights), bool)
    direct = predictor.terms.direct
    if any(stage.name != PATTERN for stage in stages):
        used = helpful(Regression(predictor(current), current.weights, direct), stages, worth * direct.sum())
        current = replace(current, weights=current.weights * used)
        belief = belief._replace(limits=limits * used)
    errors = predictor(current, slopes=False)
    found = np.concatenate(
        [clues(r.gappy, r.gappy.continued - r.gappy.background @ current.weights, r.cells) for r in folds]
    )
    # Half the local scale: all of it would leave the fit to the calm regions, where errors hardly matter.
    scales = _local_scale(folds, found, errors)(found, errors.variance)
    importance = _weights(errors, direct, worth)
    scales *= np.average(errors.error**2 / errors.variance / scales, weights=importance) + 1e-12
    if frames.sites:  # they are too few to show a local scale before the covariance is known
        scales, importance = np.ones(len(scales)), np.full(len(scales), worth)
    if barriers is None and not all(r.gappy.space.inside.all() for r in folds):
        walled = predictor_for(current, True)
        within, across = walled(current, False), predictor(current, False)
        # Behind a barrier a cell has few neighbours, which is a risk. So both scores must gain.
        barriers = within.loss(importance, scales) < across.loss(importance, scales) - 2 and bool(
            np.square(within.error[direct]).sum() < 0.97 * np.square(across.error[direct]).sum()
        )
        predictor = walled if barriers else predictor
    current, errors = improve(predictor, current, belief, importance, scales, 10, checkpoint)
    kept = tuple(stage.name for stage, span in zip(stages, spans(stages), strict=True) if used[span].all())
    member = Member(
        replace(current, weights=current.weights[used]),
        _local_scale(folds, found, errors),
        bool(barriers),
        float(1 / np.sqrt(2 * worth * direct.sum())),
        stages=kept,
        gains=gains(Regression(errors, current.weights, direct), stages, used),
    )
    return member, errors, member.scale(found, errors.variance) * np.sqrt(errors.variance)
