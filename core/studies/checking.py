"""Tests a sampler. At the true parameters, a field's hidden cells should pass for one more of its draws."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

from ..base.compute import run_tasks
from ..base.errors import InputError
from ..base.progress import Progress, Reporter
from ..base.seeds import stream
from ..estimators.conditioning import sampler_source
from ..estimators.fitter import Fitter
from ..grid.field import Array, Field
from ..models.base import Sampler
from ..models.gaps import draw_gaps
from ..models.observing import data_set
from ..models.registry import is_built_in
from ..networks.estimator import NeuralEstimator

# A block hardly tells a good sampler from a bad one.
GAPS = {"clouds": 0.5, "random": 0.3}
FIELDS = 200
_DRAWS, _CHAINS = 8, 4
_CENTRAL = 0.8
_FALSE_ALARMS = 0.02  # at most, over all the tests, for a sampler whose every fault is just what is allowed


@dataclass(frozen=True)
class Test:
    """Some departure from the truth is `allowed`, since no approximate sampler is free of one."""

    meaning: str
    allowed: float
    above: str
    below: str


TESTS = {
    "ranks": Test(
        "are the draws too high or too low?",
        0.015,
        "its draws are too high: the truth's rank among them is off by {:.0%}",
        "its draws are too low: the truth's rank among them is off by {:.0%}",
    ),
    "coverage": Test(
        "do their 80% intervals hold the truth that often?",
        0.015,
        "its draws vary too much: their 80% intervals hold the truth {:.0%} more often than that",
        "its draws vary too little: their 80% intervals hold the truth {:.0%} less often than that",
    ),
    "roughness": Test(
        "are the filled gaps as rough as the truth?",
        0.02,
        "the filled gaps are {:.0%} too rough",
        "the filled gaps are {:.0%} too smooth",
    ),
    "seams": Test(
        "do they join up with the observed cells?",
        0.02,
        "its draws do not join up with the observed cells: the steps between them are {:.0%} too large",
        "its draws cling to the observed cells: the steps between them are {:.0%} too small",
    ),
    "estimate": Test(
        "do they move {name}, in units of its usual error?",
        0.25,
        "filled fields push the estimate of {name} up by {:.1f} times its usual error",
        "filled fields push the estimate of {name} down by {:.1f} times its usual error",
    ),
}


def _draws(fitter: Fitter, field: Field, theta: Array, rng: np.random.Generator) -> Array:
    """Independent ones. A chain's are not, so each comes from a chain of its own."""
    sampler = fitter.condition(field, rng)
    own = getattr(sampler, "own", sampler)
    if not sampler.sticky and type(own).settle is Sampler.settle:
        return sampler.draw(theta, _DRAWS)
    draws = []
    for chain in [sampler, *(fitter.condition(field, rng) for _ in range(_CHAINS - 1))]:
        chain.settle(theta)
        draws.append(chain.draw(theta, 1)[0])
    return np.array(draws)


def _steps(fields: Array, field: Field) -> Array:
    """(2, field): the mean step between neighbours within the gaps, and across their shores.

    Its root is taken first, so that a few wild values cannot decide the test.
    """
    totals, counts, hidden = np.zeros((2, len(fields))), np.zeros((2, 1)), field.missing.astype(int)
    for axis in (-2, -1):
        steps = np.sqrt(np.abs(np.diff(fields, axis=axis)))
        ends = np.delete(hidden, 0, axis) + np.delete(hidden, -1, axis)
        for k, pairs in enumerate((ends == 2, ends == 1)):
            totals[k] += steps[:, pairs].sum(axis=1)
            counts[k] += pairs.sum()
    return totals / np.maximum(counts, 1)


def _measure(fitter: Fitter, seed: int, number: int) -> dict[str, tuple[float, float]]:
    """For each test: how far one field's draws depart from its truth, and what that is relative to."""
    model = fitter.model
    estimator = fitter.estimator if fitter.own or is_built_in(model) else None
    rng, inside = stream(seed, "check", number), np.ones(model.shape, bool)
    pattern, share = list(GAPS.items())[number % len(GAPS)]
    theta = model._prior.sample(1, rng, model.shape)[0]
    complete = data_set(model, theta, inside, rng)
    field = complete.hide(draw_gaps(model, pattern, model.shape, rng, share))
    truth, draws = complete.values[field.missing], _draws(fitter, field, theta, rng)
    # Ties are broken at random, which makes the ranks of counts and labels uniform too.
    ranks = (draws > truth).sum(0) + rng.random(len(truth)) * (1 + (draws == truth).sum(0))
    ranks = ranks / (len(draws) + 1) - 0.5
    found = {
        "ranks": (ranks.mean(), 1.0),
        "coverage": (np.mean(np.abs(ranks) < _CENTRAL / 2) - _CENTRAL, 1.0),
    }
    every = np.vstack([truth, draws])
    for name, steps in zip(("roughness", "seams"), _steps(field.complete(every), field), strict=True):
        # Each field counts alike, whatever its scale. The factor undoes the root.
        found[name] = 2 * (steps[1:].mean() - steps[0]) / (steps.mean() or 1), 1.0
    if isinstance(estimator, NeuralEstimator) and estimator.method == "em":
        view = estimator.view(field)
        estimates = estimator.estimate([view] * len(every), [view.look(one[None]) for one in every], "auto")
        estimates = model._prior.near(estimates, theta)
        # The usual error is a root mean square, and the mean of a normal error's size is 0.8 of that.
        shifts, errors = estimates[1:].mean(0) - estimates[0], np.abs(estimates[0] - theta) / 0.8
        for name, shift, error in zip(model._prior.names, shifts, errors, strict=True):
            found[f"estimate of {name}"] = shift, error
    return found


def judge(measured: list[dict[str, tuple[float, float]]]) -> pd.DataFrame:
    """A row for each gap pattern and test. It fails if its departure is surely more than is allowed."""
    rows = []
    for first, pattern in enumerate(GAPS):
        own = measured[first :: len(GAPS)]
        doubt = student.isf(_FALSE_ALARMS / len(GAPS) / len(own[0]), len(own) - 1)
        for test in own[0]:
            departures, units = np.transpose([one[test] for one in own])
            departures = departures / max(units.mean(), 1e-300)
            departure, margin = departures.mean(), doubt * departures.std(ddof=1) / np.sqrt(len(own))
            allowed = TESTS[test.split()[0]].allowed
            rows.append((pattern, test, departure, margin, allowed, bool(abs(departure) - margin <= allowed)))
    return pd.DataFrame(rows, columns=["gaps", "test", "departure", "margin", "allowed", "passed"])


def verdict(table: pd.DataFrame, fields: int, learned: bool) -> str:
    subject = "The learned sampler" if learned else "The sampler"
    if table["passed"].all():
        return f"{subject} passed all {len(table)} tests on {fields} simulated fields."
    failed = table[~table["passed"]]
    worst = failed.loc[(failed["departure"].abs() / failed["allowed"]).sort_values(ascending=False).index]
    faults: dict[str, str] = {}
    for row in worst.itertuples():
        kind, _, name = row.test.partition(" of ")
        words = TESTS[kind].above if row.departure > 0 else TESTS[kind].below
        faults.setdefault(kind, words.format(abs(row.departure), name=name))
    remedy = "Train it for longer" if learned else "Correct it"
    return (
        f"{subject} failed {len(failed)} of {len(table)} tests on {fields} simulated fields: "
        f"{'; '.join(faults.values())}. EM's estimates, intervals and fillings may be off, "
        f"most of all under wide gaps. {remedy}{'' if learned else ', or let Polynya learn one'}."
    )


def check_sampler(fitter: Fitter, n: int, seed: int, executor: Any, progress: Reporter) -> pd.DataFrame:
    measured = {}
    for number, found in run_tasks(partial(_measure, fitter, seed), range(n), executor):
        measured[number] = found
        progress(Progress("Checking the sampler", len(measured), n))
    table = judge([measured[number] for number in range(n)])
    learned = fitter.sampler is None and sampler_source(fitter.model, fitter.own) is not None
    table.attrs.update(passed=bool(table["passed"].all()), verdict=verdict(table, n, learned))
    return table


def check_record(fitter: Fitter, n: int, seed: int, executor: Any, progress: Reporter) -> dict[str, Any]:
    """The check, for an estimator's card. A sampler that breaks fails it, and the training is not lost."""
    try:
        table = check_sampler(fitter, n, seed, executor, progress)
    except InputError as error:
        return {"passed": False, "verdict": f"The sampler could not be checked. {error}", "tests": []}
    return {**table.attrs, "tests": table.round(4).to_dict("records")}


def checked(estimator: NeuralEstimator, device: str, progress: Reporter) -> NeuralEstimator:
    """A newly trained estimator, with the check on its card. It is steadied if its own sampler moves it."""
    from ..networks.training.adapting import steadied  # it loads torch

    fields, seed = int(np.clip(estimator.settings.simulations // 20, 20, FIELDS)), estimator.card["seed"]
    record = check_record(Fitter.choose(estimator.model, None, estimator), fields, seed, None, progress)
    if estimator.has_sampler and any(
        "estimate" in row["test"] and not row["passed"] for row in record["tests"]
    ):
        estimator = steadied(estimator, device, progress)
        record = check_record(
            Fitter.choose(estimator.model, None, estimator), fields, seed + 1, None, progress
        )
    estimator.card["check"] = record
    return estimator
