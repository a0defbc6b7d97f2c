"""The small experiments behind the Learn page. Each takes a seed, so that others can test its lesson."""

from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..estimators.em import EMSettings
from ..estimators.fit import Fit
from ..estimators.fitter import Fitter
from ..estimators.library import shipped_file
from ..grid.field import Array, Field
from ..models.base import Model
from ..models.observing import data_set
from ..models.registry import MODELS
from ..studies.faults import with_fault
from .playground import OPENING, paired
from .repeats import repeat, repeat_intervals

if TYPE_CHECKING:
    import pandas as pd

MODEL, SEED = MODELS["gp"], int(OPENING["seed"])
TRUTH, BAD_GUESS = np.array([0.4, 0.15]), np.array([0.9, 0.05])
FIELDS = 20  # behind each spread that a lesson shows
PERCENTS = range(0, 95, 5)
HIDDEN, CORNER = 10, 30  # per cent: under each pattern of gaps, and under EM's block
SHORT, LONG = 0.13, 0.25  # ranges below the one are short, and above the other long
ROUNDS = 6
CLOUDY = MODELS["cloudy"]
PREFERENCES = {"Any cells": np.array([0, 1, 2, 0]), "The low values": np.array([0, 1, 2, 0.7])}
KINDS = {"Even hills and hollows": np.positive, "A few high peaks": np.exp}
CASES = {
    "An ordinary field": (TRUTH, "random", 20),
    "Almost nothing seen": (TRUTH, "block", 90),
    "Noise beyond the prior": (np.array([1.6, 0.15]), "random", 20),
}


def lesson_field(
    theta: Array = TRUTH, pattern: str = "random", percent: float = 0, seed: int = SEED, model: Model = MODEL
) -> Field:
    """The field that the Playground shows for the same parameters, gaps and seed."""
    complete = data_set(model, theta, np.ones(model.shape, bool), stream(seed, "simulate"))
    return complete.hide(model._experiment.gaps(pattern, model.shape, stream(0, "preset"), percent / 100))


def estimate(field: Field, method: str = "em") -> Array:
    """With no gaps, "em" is one pass of the network that was trained on complete fields."""
    return paired(MODEL, method).run([field], [stream(1, "fit")])[0].theta


def zero_filled(field: Field) -> Field:
    return Field(np.nan_to_num(field.values), field.inside)


class Calibration(NamedTuple):
    truth: Array
    estimates: Array
    short: float  # the RMSE of the short ranges
    long: float


def calibration(seed: int, progress: Reporter, n: int = 80) -> Calibration:
    """Parameters from the prior, and the network's estimates from a complete simulation of each."""
    rng, estimates = stream(seed, "lesson"), []
    for theta in (truth := MODEL._prior.sample(n, rng)):
        estimates.append(estimate(lesson_field(theta, seed=int(rng.integers(2**31)))))
        progress(Progress("Simulations", len(estimates), n))
    rho, squares = truth[:, 1], np.square(estimates - truth)[:, 1]
    short, long = (float(np.sqrt(squares[chosen].mean())) for chosen in (rho < SHORT, rho > LONG))
    return Calibration(truth, np.array(estimates), short, long)


def by_share(seed: int, progress: Reporter) -> dict[str, Array]:
    """Estimates (percent, parameter) as random gaps grow: from zeros in the gaps, and by masking."""
    naive, masking = [], []
    for percent in PERCENTS:
        field = lesson_field(percent=percent, seed=seed)
        naive.append(estimate(zero_filled(field)))
        masking.append(estimate(field, "masking"))
        progress(Progress("Fits", len(naive), len(PERCENTS)))
    return {"zeros": np.array(naive), "masking": np.array(masking)}


def by_pattern(pattern: str, seed: int, progress: Reporter) -> dict[str, Array]:
    """Masking's and the likelihood's estimates (field, parameter). Progress carries those so far."""
    fitters, mask = (
        [paired(MODEL, m) for m in ("masking", "map")],
        lesson_field(TRUTH, pattern, HIDDEN).missing,
    )

    def report(step: Progress) -> None:
        progress(replace(step, detail=step.detail[pattern]))

    return repeat(fitters, TRUTH, {pattern: mask}, FIELDS, seed, report)[pattern]


def intervals_by_pattern(pattern: str, seed: int, progress: Reporter) -> dict[str, Array]:
    fitters, mask = (
        [paired(MODEL, m) for m in ("masking", "em")],
        lesson_field(TRUTH, pattern, HIDDEN).missing,
    )
    return repeat_intervals(fitters, TRUTH, mask, FIELDS, seed, progress)


class Rounds(NamedTuple):
    field: Field
    guesses: Array  # (round + 1, parameter): each but the first is the answer to the one before
    completions: list[Array]  # for each round, three of those drawn under its guess


def rounds(seed: int, progress: Reporter) -> Rounds:
    field, completions = lesson_field(TRUTH, "block", CORNER, seed), []
    fitter = replace(paired(MODEL, "em"), settings=EMSettings(start=MODEL._prior.as_dict(BAD_GUESS)))
    (run,), steps, _ = fitter.begin([field], [stream(seed, "fit")])
    for done in islice(steps, ROUNDS):
        completions.append(field.complete(run.draws[:3]))
        progress(Progress("EM", done, ROUNDS))
    return Rounds(field, np.array(run.iterates), completions)


def under_preference(preference: str, seed: int, progress: Reporter) -> dict[str, Array]:
    """The likelihood's and neural EM's estimates (field, parameter), under clouds with that preference."""
    fitters, none = [paired(CLOUDY, m) for m in ("map", "em")], {"": np.zeros(CLOUDY.shape, bool)}
    return repeat(fitters, PREFERENCES[preference], none, FIELDS, seed, progress)[""]


class Checked(NamedTuple):
    fit: Fit
    table: "pd.DataFrame"


def checked(kind: str, seed: int, progress: Reporter) -> Checked:
    """The Matérn model's predictive check, on a field of its own family or on the exponential of one."""
    field = lesson_field(np.array([0.1, 0.06]), "clouds", 20, seed)
    fit = Fit.run(Fitter.choose("matern"), replace(field, values=KINDS[kind](field.values)), seed, progress)
    return Checked(fit, fit.checked(None, seed, 1, progress))


class Attempt(NamedTuple):
    fit: Fit
    ends: Array  # (2, parameter): the 95% intervals
    filled: Array  # one filling, at the estimate


def attempt(fitter: Fitter, field: Field, seed: int, progress: Reporter) -> Attempt:
    fit = Fit.run(fitter, field, seed, progress)
    ends = fit.intervals(seed=seed, progress=progress)[["low", "high"]].to_numpy().T
    return Attempt(fit, ends, fit.impute(1, seed)[0])


def by_case(case: str, seed: int, progress: Reporter) -> Attempt:
    return attempt(paired(MODEL, "em"), lesson_field(*CASES[case], seed), seed, progress)


def by_sampler(name: str, seed: int, progress: Reporter) -> Attempt:
    """Neural EM under half cloud, with the "exact" sampler, the "learned" one, or "pasted" cells."""
    fitter = Fitter.choose(MODEL, estimator=shipped_file("gp-sampler") if name == "learned" else None)
    field = lesson_field(TRUTH, "clouds", 50, seed)
    return attempt(with_fault(fitter, name) if name == "pasted" else fitter, field, seed, progress)
