"""The one Monte Carlo EM loop (the paper's Algorithm 2). It takes any samplers and any M-step."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..base.errors import InputError, require_count, require_number
from ..grid.field import Array
from ..models.base import Sampler
from ..models.prior import Prior

ROUND = 50  # the paper's limit on iterations
_LAG = (
    0.2  # relative; a mean this far behind iterates that keep moving one way is of the approach to the limit
)
_ONE_WAY = 5  # steps


@dataclass(frozen=True)
class EMSettings:
    """EM stops once the mean of the iterates after `burn_in` has changed by less than `tolerance`,
    relatively, `patience` times running. `start` sets some or all starting values;
    the rest are the model's own: the prior mean, or a variogram fit.

    A run that is still drifting after 50 iterations, and again after 100, counts its first half as burn-in.
    One whose iterates are leaving their mean far behind starts the mean again.
    """

    m: int = 30
    burn_in: int = 5
    max_iterations: int = 200
    tolerance: float = 0.001
    patience: int = 3
    start: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        for name in ("m", "burn_in", "max_iterations", "patience"):
            object.__setattr__(self, name, require_count(name, getattr(self, name), int(name != "burn_in")))
        object.__setattr__(self, "tolerance", require_number("tolerance", self.tolerance, 0))
        if self.burn_in >= self.max_iterations:
            raise InputError(
                f"burn_in ({self.burn_in}) leaves nothing to average. "
                f"Make it smaller than max_iterations ({self.max_iterations})."
            )
        if self.start is not None:
            if not isinstance(self.start, Mapping):
                raise InputError(f"start must be a dict of parameter values, not {self.start!r}.")
            object.__setattr__(self, "start", {k: require_number(k, v) for k, v in self.start.items()})


@dataclass(eq=False)
class Run:
    """One data set's way through EM. `iterates[0]` is the start; `means` begins after the burn-in."""

    sampler: Sampler
    iterates: list[Array]
    means: list[Array] = field(default_factory=list)
    draws: Array = field(default_factory=lambda: np.empty((0, 0)))  # the latest E-step's
    averaged: int = 0  # the latest iterates that the mean is taken over
    calm: int = 0
    converged: bool = False

    @property
    def estimate(self) -> Array:
        return (self.means or self.iterates)[-1]


MStep = Callable[[list[Run]], Array]  # runs with fresh draws -> their next iterates (run, parameter)


def _leaving(run: Run, mean: Array, prior: Prior) -> bool:
    steps, theta = np.diff(run.iterates[-1 - _ONE_WAY :], axis=0), run.iterates[-1]
    one_way = np.abs(np.sign(steps).sum(axis=0)) == _ONE_WAY
    return bool((one_way & (np.abs(theta - mean) > _LAG * prior.yardstick(theta))).any())


def iterate(runs: list[Run], m_step: MStep, prior: Prior, settings: EMSettings) -> Iterator[int]:
    """Advance `runs` in step, so that one network call serves them all, and yield after each iteration."""
    for iteration in range(1, settings.max_iterations + 1):
        active = [run for run in runs if not run.converged]
        if not active:
            return
        for run in active:
            run.draws = run.sampler.draw(run.iterates[-1], settings.m)
        for run, found in zip(active, m_step(active), strict=True):
            theta = prior.near(found, run.estimate)
            run.iterates.append(theta)
            if iteration <= settings.burn_in:
                continue
            previous = run.estimate
            if iteration - 1 in (ROUND, 2 * ROUND) and run.averaged > iteration // 2:
                run.averaged = iteration // 2
                previous = np.mean(run.iterates[-1 - run.averaged : -1], axis=0)
            if _leaving(run, previous, prior):
                run.averaged = 0
            run.averaged += 1
            run.means.append(previous + (theta - previous) / run.averaged)
            change = np.max(np.abs(run.means[-1] - previous) / prior.yardstick(previous))
            run.calm = run.calm + 1 if len(run.means) > 1 and change < settings.tolerance else 0
            run.converged = run.calm >= settings.patience
        yield iteration
