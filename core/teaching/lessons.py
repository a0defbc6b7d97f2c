"""The small experiments behind the Learn page, all on the paper's Gaussian process."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..estimators.em import EMSettings
from ..estimators.fit import Fit
from ..estimators.fitter import Fitter
from ..estimators.library import shipped_file
from ..grid.field import Array, Field
from ..models.registry import MODELS
from ..studies.faults import with_fault
from .playground import paired

MODEL = MODELS["gp"]
TRUTH = np.array([0.4, 0.15])
FIELDS = 30  # behind each spread that a lesson shows
_INSIDE = np.ones(MODEL.shape, dtype=bool)


def lesson_field(
    theta: Array = TRUTH, pattern: str = "random", share: float | None = 0.0, seed: int = 1
) -> Field:
    """The field that the Playground shows for the same parameters, gaps and seed."""
    complete = Field(MODEL._fields(theta, _INSIDE, 1, stream(seed, "simulate"))[0], _INSIDE)
    return complete.hide(MODEL._experiment.gaps(pattern, MODEL.shape, stream(0, "preset"), share))


def estimate(field: Field, method: str = "em") -> Array:
    """With no gaps, "em" is one pass of the network that was trained on complete fields."""
    return paired(MODEL, method).run([field], [stream(1, "fit")])[0].theta


def zero_filled(field: Field) -> Field:
    return Field(np.nan_to_num(field.values), field.inside)


def calibration(n: int, progress: Reporter) -> tuple[Array, Array]:
    """Parameters from the prior, and the network's estimates from a complete simulation of each."""
    truth, estimates = MODEL._prior.sample(n, stream(1, "lesson")), []
    for index, theta in enumerate(truth):
        estimates.append(estimate(lesson_field(theta, seed=index + 2)))
        progress(Progress("Simulations", index + 1, n))
    return truth, np.array(estimates)


def by_share(shares: Array, progress: Reporter) -> dict[str, Array]:
    """Estimates (share, parameter) as random gaps grow: from zeros in the gaps, and by masking."""
    naive, masking = [], []
    for share in shares:
        field = lesson_field(share=share)
        naive.append(estimate(zero_filled(field)))
        masking.append(estimate(field, "masking"))
        progress(Progress("Fits", len(naive), len(shares)))
    return {"zeros": np.array(naive), "masking": np.array(masking)}


def one_iteration(field: Field, guess: Array) -> tuple[Array, Array]:
    """The completions drawn under `guess`, and the network's answer to them."""
    fitter = replace(paired(MODEL, "em"), settings=EMSettings(start=MODEL._prior.as_dict(guess)))
    (run,), steps, _ = fitter.begin([field], [stream(1, "fit")])
    next(steps)
    return field.complete(run.draws), run.iterates[-1]


class Attempt(NamedTuple):
    theta: Array
    ends: Array  # (2, parameter): the 95% intervals
    filled: Array  # one filling, at the estimate


def by_sampler(field: Field, progress: Reporter) -> dict[str, Attempt]:
    """Neural EM with one network, under the model's exact sampler, a learned one, and pasting."""
    exact = Fitter.choose(MODEL)
    learned = Fitter.choose(MODEL, estimator=shipped_file("gp-sampler"))
    found = {}
    for name, fitter in {"exact": exact, "learned": learned, "pasted": with_fault(exact, "pasted")}.items():
        fit = Fit.run(fitter, field, 1, progress)
        ends = fit.intervals(progress=progress)[["low", "high"]].to_numpy().T
        found[name] = Attempt(fit.theta, ends, fit.impute(1, 1)[0])
    return found


def vagueness(ends: Array, field: Field) -> list[str]:
    """A warning for each interval (2, parameter) that leaves much of its prior open."""
    return [
        f"The interval for {p.label} spans {(high - low) / p.width:.0%} of its prior: with "
        f"{field.observed.mean():.0%} of the cells seen, the data say little about it."
        for p, low, high in zip(MODEL.parameters, *ends, strict=True)
        if high - low > 0.4 * p.width
    ]
