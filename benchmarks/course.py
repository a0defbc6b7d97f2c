"""What each step of the Learn page claims, and how often it holds on fields that the page does not show."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from polynya.core.base.compute import one_thread
from polynya.core.base.doubts import code_of
from polynya.core.base.progress import silent
from polynya.core.grid.field import Array, Field
from polynya.core.teaching import lessons
from polynya.core.teaching.lessons import CASES, FIELDS, MODEL, PERCENTS, TRUTH
from polynya.core.teaching.repeats import coverage
from polynya.core.teaching.swath import refilled, swath

from .measure import markdown

SEEDS = range(1001, 1021)  # no step was written or tuned with these

Found = Callable[..., Any]  # an experiment and its choices -> its result
Claims = Iterator[tuple[str, Any]]

RHO = TRUTH[1]


def _near(rho: Any) -> bool:
    return bool(np.all(np.abs(rho / RHO - 1) < 0.25))


def _holds(ends: Array, truth: Array = TRUTH) -> Array:
    return (ends[0] <= truth) & (truth <= ends[1])


def _opening(found: Found) -> Claims:
    hidden = found(swath).hidden
    yield "The average gives over 10% too little ice", hidden["average"] < 0.9 * hidden["truth"]


def _estimator(found: Found) -> Claims:
    cloud = found(lessons.calibration)
    yield "Long ranges are missed by over 1.5 times as much as short ones", cloud.long > 1.5 * cloud.short


def _zeros(found: Found) -> Claims:
    zeros = found(lessons.by_share)["zeros"][:, 1]
    yield "With 30% zeros, ρ is over 25% too long", zeros[PERCENTS.index(30)] > 1.25 * RHO
    field = found(lessons.rounds).field.values[32:]  # clear of the gap
    flat, usual = (lessons.estimate(Field(k * field, np.ones(field.shape, bool)))[1] for k in (0.7, 1))
    yield "A flattened field gets a longer range", flat > 1.25 * usual


def _masking(found: Found) -> Claims:
    rho = found(lessons.by_share)["masking"][:, 1]
    yield "With 30% missing, ρ is within 25%", _near(rho[PERCENTS.index(30)])
    yield "With 80% missing, it is over 50% off", abs(rho[PERCENTS.index(80)] / RHO - 1) > 0.5


def _patterns(found: Found) -> Claims:
    random, clouds = (found(lessons.by_pattern, pattern) for pattern in ("random", "clouds"))
    yield (
        "Under random gaps, masking's mean ρ is within 10%",
        abs(random["masking"][:, 1].mean() / RHO - 1) < 0.1,
    )
    yield "Under clouds, every ρ of masking is too long", (clouds["masking"][:, 1] > RHO).all()
    yield "The likelihood's mean ρ is within 10%", abs(clouds["map"][:, 1].mean() / RHO - 1) < 0.1


def _rounds(found: Found) -> Claims:
    guesses = found(lessons.rounds).guesses
    yield "After four rounds, τ and ρ are within 25%", (np.abs(guesses[4] / TRUTH - 1) < 0.25).all()
    yield "Each of them comes nearer", (np.diff(np.abs(guesses[:5] / TRUTH - 1).sum(axis=1)) < 0).all()


def _intervals(found: Found) -> Claims:
    held = {m: coverage(own, TRUTH)[1] for m, own in found(lessons.intervals_by_pattern, "clouds").items()}
    yield "Under clouds, most of masking's intervals for ρ miss", held["masking"] < FIELDS / 2
    yield "At least 85% of neural EM's hold", held["em"] >= 0.85 * FIELDS


def _trust(found: Found) -> Claims:
    usual, few, beyond = (found(lessons.by_case, case) for case in CASES)
    yield (
        "The ordinary field's intervals hold, with no warning",
        _holds(usual.ends).all() and not usual.fit.warnings,
    )
    yield "With 90% hidden, ρ's is over twice as wide", np.ptp(few.ends[:, 1]) > 2 * np.ptp(usual.ends[:, 1])
    stopped = abs(beyond.fit.theta[0] - MODEL.parameters[0].high) < 0.05
    yield (
        "Beyond the prior, τ stops at its edge, with a warning",
        stopped and "edge" in map(code_of, beyond.fit.warnings),
    )


def _samplers(found: Found) -> Claims:
    exact, pasted, learned = (
        found(lessons.by_sampler, n).fit.theta[1] for n in ("exact", "pasted", "learned")
    )
    yield "Pasting makes ρ over 25% too short", pasted < 0.75 * min(RHO, exact)
    yield "The learned sampler's ρ is within 10% of the exact one's", abs(learned / exact - 1) < 0.1


def _preference(found: Found) -> Claims:
    plain, choosy = (found(lessons.under_preference, name) for name in lessons.PREFERENCES)
    yield (
        "Under indifferent clouds, the likelihood's mean is within 0.1",
        abs(plain["map"][:, 0].mean()) < 0.1,
    )
    yield "Under choosy ones, it is over 0.25 too high", choosy["map"][:, 0].mean() > 0.25
    yield "Neural EM's is within 0.1", abs(choosy["em"][:, 0].mean()) < 0.1


def _checking(found: Found) -> Claims:
    even, peaked = (found(lessons.checked, kind).table for kind in lessons.KINDS)
    yield "The right model passes its check", even.attrs["passed"]
    yield "With peaks, the data are skewed beyond their simulations", peaked["differs"]["skewness"]


def _arctic(found: Found) -> Claims:
    ice, truth = found(refilled), found(swath).hidden["truth"]
    yield "Fillings differ over twice as much at the edge", ice.edge > 2 * ice.pack
    yield "The interval holds the hidden ice", ice.hidden[1] <= truth <= ice.hidden[2]


CLAIMS: dict[str, Callable[[Found], Claims]] = {
    "Start": _opening,
    "1 The estimator": _estimator,
    "2 Gaps break it": _zeros,
    "3 Masking": _masking,
    "4 Masking fails": _patterns,
    "5 Neural EM": _rounds,
    "6 Intervals": _intervals,
    "7 When not to trust it": _trust,
    "8 Only a simulator": _samplers,
    "9 Choosy gaps": _preference,
    "10 Is the model right?": _checking,
    "The Arctic": _arctic,
}


def on_seed(seed: int) -> dict[tuple[str, str], bool]:
    kept: dict[tuple[Any, ...], Any] = {}

    def found(run: Callable[..., Any], *choices: str) -> Any:
        if (run, *choices) not in kept:
            kept[run, *choices] = run(*choices, seed, silent)
        return kept[run, *choices]

    return {(step, claim): bool(holds) for step, claims in CLAIMS.items() for claim, holds in claims(found)}


def claims() -> str:
    with one_thread():
        verdicts = [on_seed(seed) for seed in SEEDS]
    rows = [[*claim, sum(own[claim] for own in verdicts)] for claim in verdicts[0]]
    return markdown(["Step", "Claim", f"Holds, of {len(SEEDS)} other seeds"], rows)
