"""What each stage gains in cross-validation. An error is linear in the weights, so that is a regression."""

from itertools import pairwise

import numpy as np

from ...grid.field import Array
from .frames import PATTERN, LatentFrames, Stage
from .scoring import Errors

_APART, _MOST_PAIRS = 4, 20_000
_STRONGEST = 8.0  # weight of a covariate, when it and the field vary by 1
_LEAST_GAIN = 0.01  # of the error
_LEAST_WORTH = 6  # of a layer: the fall in the sum of squares, in units of one independent term's


def spans(stages: tuple[Stage, ...]) -> list[slice]:
    """Each stage's places among the weights."""
    return [
        slice(*ends) for ends in pairwise(np.cumsum([0, *(len(stage.start) for stage in stages)]).tolist())
    ]


def first_weights(frames: LatentFrames) -> tuple[Array, Array]:
    """With their limits (2, layer).

    A stage that offers no guess gets one from differences a few cells apart.
    """
    weights = np.array([weight for stage in frames.stages for weight in stage.start])
    guessed = weights != 0
    if not guessed.all():
        cells = np.flatnonzero(frames.observed)
        near = np.minimum(np.arange(len(cells)) + _APART, len(cells) - 1)[:: 1 + len(cells) // _MOST_PAIRS]
        layers = frames.background.reshape(-1, len(weights))
        ends = cells[:: 1 + len(cells) // _MOST_PAIRS], cells[near]
        design, steps = (
            part[ends[0] % len(part)] - part[ends[1] % len(part)]
            for part in (layers, frames.continued.ravel())
        )
        free = design[:, ~guessed].astype(float)
        gram = free.T @ free
        ridge = np.diag(0.01 * np.diag(gram) + 1e-6 * len(free))
        weights[~guessed] = np.linalg.solve(gram + ridge, free.T @ (steps - design @ weights)).clip(
            -_STRONGEST, _STRONGEST
        )
    return weights, np.where(guessed, np.array([[-0.2], [1.3]]), np.array([[-_STRONGEST], [_STRONGEST]]))


class Regression:
    """Of the terms' errors on the layers, with the covariance held fixed."""

    def __init__(self, errors: Errors, weights: Array, direct: Array) -> None:
        root = direct.astype(float)  # only the filling's own errors count
        self.design = -errors.error_slopes[:, errors.error_slopes.shape[1] - len(weights) :] * root[:, None]
        self.target = errors.error * root + self.design @ weights

    def best(self, used: Array) -> tuple[Array, float]:
        """The weights, with those not `used` at 0, and the sum of squares that is left."""
        weights, design = np.zeros(len(used)), self.design[:, used]
        ridge = (1e-3 * np.square(design).sum(axis=0) + 1e-6 * self.target @ self.target + 1e-300) * np.eye(
            used.sum()
        )
        weights[used] = np.linalg.solve(design.T @ design + ridge, design.T @ self.target)
        return weights, float(np.square(self.target - self.design @ weights).sum()) + 1e-300

    def gain(self, used: Array, span: slice) -> float:
        """The share by which the error falls for having the layers in `span`."""
        without = used.copy()
        without[span] = False
        return float(1 - np.sqrt(self.best(used)[1] / self.best(without)[1]))


def helpful(regression: Regression, stages: tuple[Stage, ...], independent: float) -> Array:
    """For each weight, whether its stage stays. The least useful goes first, since two may tell the same."""
    used = np.ones(regression.design.shape[1], bool)
    optional = [span for stage, span in zip(stages, spans(stages), strict=True) if stage.name != PATTERN]

    def merit(span: slice) -> float:
        luck = (_LEAST_WORTH + span.stop - span.start - 2) / independent / 2
        return regression.gain(used, span) / max(_LEAST_GAIN, luck)

    while optional and merit(worst := min(optional, key=merit)) < 1:
        used[worst] = False
        optional.remove(worst)
    return used


def gains(regression: Regression, stages: tuple[Stage, ...], used: Array) -> dict[str, float]:
    """For each guide that was tried; 0 for one that was left out."""
    guides = (
        (stage.name, span) for stage, span in zip(stages, spans(stages), strict=True) if stage.name != PATTERN
    )
    return {
        name: max(regression.gain(used, span), 1e-3) if used[span].all() else 0.0 for name, span in guides
    }
