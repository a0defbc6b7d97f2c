"""The course's words. A term is bold where it is defined, and unused before that.

What a step claims to happen is checked in benchmarks/course.py, on the results that these words quote.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from polynya.core.teaching import lessons
from polynya.core.teaching.lessons import CASES, FIELDS, MODEL, PERCENTS, TRUTH
from polynya.core.teaching.repeats import coverage
from polynya.core.teaching.swath import real_areas, refilled, swath

from . import views
from .views import Choices, Link, found

NOISE, RANGE = MODEL.parameters


class Step(NamedTuple):
    """The student's choices begin as `start`. Each of `goal` must be chosen once; a number may be passed."""

    title: str
    text: str
    question: str
    answers: tuple[str, ...]
    right: int
    task: str
    start: Choices
    goal: dict[str, tuple[object, ...]]
    view: Callable[[Choices, bool], Link]
    outcome: Callable[[], str]


def _opening() -> str:
    hidden = found(swath).hidden
    return (
        f"The gaps hid {hidden['truth']:,.0f} km² of ice, and the average gives {hidden['average']:,.0f}. It "
        "ignores where a cell lies, and it does not say how wrong it may be. To do better, we must first "
        "learn from the cells that were seen how such a field behaves. The next steps show how, on a "
        "simpler field."
    )


def _estimator() -> str:
    cloud = found(lessons.calibration)
    return (
        f"The small dots are {len(cloud.truth)} other fields. The network typically misses a short range by "
        f"{cloud.short:.3f}, and a long one by {cloud.long:.3f}. A long range leaves only a few blobs in the "
        "field, and a few blobs say little about their usual size."
    )


def _zeros() -> str:
    rho = found(lessons.by_share)["zeros"][PERCENTS.index(30), 1]
    return (
        f"With 30% missing, the estimate of ρ is {rho:.2f}, and the truth is {TRUTH[1]}. The network takes "
        "the zeros for measurements. They flatten the field, and a flatter field looks like one with a "
        "longer range."
    )


def _masking() -> str:
    inside, beyond = found(lessons.by_share)["masking"][[PERCENTS.index(30), PERCENTS.index(80)], 1]
    return (
        f"With 30% missing, masking gives ρ = {inside:.2f}, near the true {TRUTH[1]}. With 80% it gives "
        f"{beyond:.2f}. A network can be relied on only for fields like those that it trained on."
    )


def _patterns() -> str:
    rho = {method: own[:, 1].mean() for method, own in found(lessons.by_pattern, "clouds").items()}
    return (
        f"Under clouds, masking's estimates of ρ average {rho['masking']:.2f}, and the truth is {TRUTH[1]}. "
        f"The likelihood's average {rho['map']:.2f} on the same fields, so the data are not to blame. "
        "Masking never saw a solid gap, and no training can hold every shape."
    )


def _rounds() -> str:
    tau, rho = found(lessons.rounds).guesses[4]
    return (
        f"After four rounds the answer is τ = {tau:.2f} and ρ = {rho:.2f}, and the truth is {TRUTH[0]} and "
        f"{TRUTH[1]}. The filling echoes the guess, but the cells that were seen do not, so each round "
        "moves towards them. The network never sees a gap, so no shape of gap is new to it."
    )


def _intervals() -> str:
    held = {m: coverage(own, TRUTH)[1] for m, own in found(lessons.intervals_by_pattern, "clouds").items()}
    return (
        f"Under clouds, {held['masking']} of masking's {FIELDS} intervals for ρ hold the truth, and "
        f"{held['em']} of neural EM's. An interval allows for luck, but not for bias."
    )


def _trust() -> str:
    usual, few, beyond = (found(lessons.by_case, case) for case in CASES)
    before, after = (own.ends[1, 1] - own.ends[0, 1] for own in (usual, few))
    return (
        f"With almost nothing seen, the interval for ρ is {after / before:.1f} times as wide as on the "
        f"ordinary field: it owns up to its doubt. Beyond the prior, the answer stops at τ = "
        f"{beyond.fit.theta[0]:.2f}, because the network has never met more noise. Only the warnings tell "
        "you so. Read them before the estimate."
    )


def _samplers() -> str:
    exact, pasted, learned = (
        found(lessons.by_sampler, n).fit.theta[1] for n in ("exact", "pasted", "learned")
    )
    return (
        f"The exact sampler gives ρ = {exact:.3f}, and pasting {pasted:.3f}. Pasted cells ignore their "
        "neighbours, so they leave seams, and a field with seams looks like one with a short range. The "
        f"learned sampler joins up with its neighbours, and gives {learned:.3f}."
    )


def _preference() -> str:
    means = {m: own[:, 0].mean() for m, own in found(lessons.under_preference, "The low values").items()}
    return (
        f"The true mean is 0. The likelihood's estimates average {means['map']:.2f}, since it sees mostly "
        f"high cells and takes them for typical. Neural EM's average {means['em']:z.2f}. Its network trained "
        "under such clouds, and learned that values fall towards a cloud's edge. So here the ranking turns "
        "round."
    )


def _checking() -> str:
    table = found(lessons.checked, "A few high peaks").table
    return (
        f"The fit gave an estimate all the same. But of {len(table)} statistics, {table['differs'].sum()} "
        "lie far from those of the simulations, which have hollows as deep as their peaks are high. An "
        "interval takes the model to be true, so only a check can tell you that it is not."
    )


def _arctic() -> str:
    ice, truth = found(refilled), found(swath).hidden["truth"]
    (_, low, high), decline = ice.hidden, real_areas()[2]
    return (
        f"From one filling to the next, a cell's share of ice varies by {100 * ice.edge:.0f} percentage "
        f"points near the edge, and by {100 * ice.pack:.0f} deep in the ice. Together they give a 95% "
        f"interval for the hidden ice: {low:,.0f} to {high:,.0f} km². The truth was {truth:,.0f}. The chart "
        "does the same for the real satellite record, from the US National Snow and Ice Data Center. Its "
        f"last ten years have {decline:.0%} less ice than its first ten."
    )


STEPS = {
    "Start": Step(
        "Why gaps matter",
        "Satellites measure how much of each 25 km square of the Arctic Ocean is ice. Each square is a "
        "**cell**, and the whole grid of numbers is a **field**. Adding up the cells tells us how fast the "
        "ice is shrinking.\n\nA satellite sees the Earth in strips called **swaths**, and sometimes one is "
        "lost. It never sees the pole. Cells without a value are **gaps**. The ice here is made up, so we "
        "can look behind them.",
        "Put the average of the other cells into the gaps. The amount of ice there will come out…",
        ("Too small", "About right", "Too large"),
        0,
        "Fill the gaps with the average. Then look at the truth.",
        {"way": "seen"},
        {"way": ("average", "truth")},
        views.opening,
        _opening,
    ),
    "1 The estimator": Step(
        "From a field back to its settings",
        "A **model** is a recipe for random fields, and to **simulate** is to follow it once. Its settings "
        "are its **parameters**. Here the **noise** τ (tau) adds speckle, and the **range** ρ (rho) sets "
        "the size of the blobs.\n\nAn **estimate** is a guess at the parameters from one field. A **neural "
        "network** is a formula with many adjustable numbers. To **train** it, we simulate thousands of "
        "fields, and adjust it until it guesses their parameters well. The **prior** says which parameters "
        f"are drawn for that: here τ up to {NOISE.high:g}, and ρ up to {RANGE.high:g}.",
        "Which will the network miss by more?",
        ("A short range", "A long range", "Both alike"),
        1,
        "Move τ, and watch the field and the dots. Then drag ρ up to 0.30.",
        {"tau": 0.4, "rho": 0.1},
        {"rho": (0.3,)},
        views.estimator,
        _estimator,
    ),
    "2 Gaps break it": Step(
        "What if some cells are missing?",
        "The network needs a number in every cell, and it trained on complete fields. This model's values "
        "average zero, so the obvious repair is to put a zero into each gap.",
        "With zeros in 30% of the cells, the estimate of the range ρ will be…",
        ("Too short", "About right", "Too long"),
        2,
        "Drag the slider to 30%, and on if you like.",
        {"percent": 0},
        {"percent": (30,)},
        partial(views.growing_gaps, ["zeros"]),
        _zeros,
    ),
    "3 Masking": Step(
        "Tell the network where the gaps are",
        "**Masking** gives a network a second picture, which marks the gaps, and trains it on fields that "
        "have gaps. This one trained with 10% to 50% of the cells missing, scattered at random.",
        "With 80% of the cells missing, its estimates will be…",
        ("Still near the truth", "Far from the truth"),
        1,
        "Drag the slider slowly through the shaded band, and on to 80%.",
        {"percent": 10},
        {"percent": (80,)},
        partial(views.growing_gaps, ["zeros", "masking"]),
        _masking,
    ),
    "4 Masking fails": Step(
        "Real gaps have shapes",
        f"Each dot is the estimate from one of {FIELDS} fields, and a box holds the middle half of them. "
        "Luck scatters the dots around the truth. An error that goes the same way each time is a **bias**."
        "\n\nThe **likelihood** is a formula for how probable the data are under given parameters. The most "
        "probable parameters, called the **MAP** (maximum a posteriori), are the classical estimate. Few "
        "models have such a formula. This one does, so it shows what is possible.",
        "Hide just as many cells, but as clouds. Masking's dots will…",
        ("Stay as they are", "Scatter more, around the truth", "Move off the truth together"),
        2,
        "Switch from random cells to clouds. Then try the block.",
        {"pattern": "random"},
        {"pattern": ("clouds",)},
        views.other_gaps,
        _patterns,
    ),
    "5 Neural EM": Step(
        "Fill the gaps, ask, and repeat",
        "If we knew the parameters, we could simulate what lies in a gap. If the gap were filled, the "
        "network of step 1 could give the parameters. So start from any guess, and take turns.\n\nThat is "
        "**EM**, short for expectation–maximisation. Its **E-step** fills the gaps many times under the "
        "guess, and its **M-step** finds the parameters that suit the filled fields. In **neural EM** a "
        "network does the M-step.",
        "We start from a bad guess, and feed each answer back. The answers will…",
        ("Stay near the bad guess", "Settle near the truth", "Jump about for ever"),
        1,
        "Find the filled corner, which is too speckled. Then press the button three times, and watch it.",
        {"round": 1},
        {"round": (4,)},
        views.one_round,
        _rounds,
    ),
    "6 Intervals": Step(
        "How sure is an estimate?",
        "In real life there is one field, and no dashed truth to compare with. So each estimate comes with "
        "a **95% interval**: a span that should hold the truth for 19 fields in 20.\n\nEach line here is "
        "the interval from one simulated field. Those that miss the truth are bold.",
        "Under clouds, masking is biased. Its intervals for ρ will…",
        ("Widen, and still hold the truth", "Mostly miss the truth"),
        1,
        "Count the misses under random cells. Then switch to clouds.",
        {"pattern": "random"},
        {"pattern": ("clouds",)},
        views.intervals,
        _intervals,
    ),
    "7 When not to trust it": Step(
        "A network always answers",
        "Neural EM copes with any shape of gap, but two things can still go wrong. There may be too few "
        "cells left. Or the truth may lie outside the prior, where the network has never been. The dot is "
        "the estimate, and the bar is its interval.",
        f"The prior stops at τ = {NOISE.high:g}. If the true noise is 1.6, the estimate will be…",
        ("About 1.6", f"About {NOISE.high:g}", "Refused"),
        1,
        "Go through the three cases. Watch the bars, and read any warning.",
        {"case": next(iter(CASES))},
        {"case": tuple(CASES)[1:]},
        views.trust,
        _trust,
    ),
    "8 Only a simulator": Step(
        "Who fills the gaps?",
        "The E-step needs a **sampler**: a way to fill gaps at random that agrees with the cells around "
        "them. For this model, mathematics gives an exact one. For most, all we can do is simulate whole "
        "fields.\n\nWe could **paste** cells from a fresh simulation into the gaps. Or we could train a "
        "second network, a **learned sampler**, to draw each missing cell from its neighbours.",
        "Pasted cells come from the right model. With them, the estimate of ρ will be…",
        ("Too short", "About right", "Too long"),
        0,
        "Try pasting, and look for the outlines of the clouds. Then try the learned sampler.",
        {"sampler": "exact"},
        {"sampler": ("pasted", "learned")},
        views.samplers,
        _samplers,
    ),
    "9 Choosy gaps": Step(
        "Gaps that depend on the values",
        "So far, a gap said nothing about what it hid. But fog forms over cold water, so a satellite "
        "misses the coldest cells most often. The **preference** γ (gamma) says how strongly clouds pick low "
        "values.\n\nThis model also has a mean μ (mu), and a **deviation** σ (sigma): the usual distance "
        "of a value from that mean. The likelihood ignores why cells are missing. A network can train under "
        "the very clouds that it will meet.",
        "If clouds hide the low values, the likelihood's estimate of the mean will be…",
        ("Too low", "About right", "Too high"),
        2,
        "Let the clouds hide the low values, and watch the first panel.",
        {"hides": "Any cells"},
        {"hides": ("The low values",)},
        views.preferences,
        _preference,
    ),
    "10 Is the model right?": Step(
        "Ask the model to imitate the data",
        "Every step so far used the model that made the data. With real data, nobody knows that model."
        "\n\nA **predictive check** simulates new fields from the fitted model, with the same gaps. Then it "
        "compares **statistics**: numbers that sum up a field, such as how rough or how lopsided it is. The "
        "model here makes even hills and hollows.",
        "We fit it to data with a few high peaks. What will happen?",
        ("It refuses to give an estimate", "Its simulations look unlike the data", "It imitates them well"),
        1,
        "Switch to the data with a few high peaks, and compare the four pictures.",
        {"kind": "Even hills and hollows"},
        {"kind": ("A few high peaks",)},
        views.checking,
        _checking,
    ),
    "The Arctic": Step(
        "Back to the lost swath",
        "Now we can do better than the average. A learned sampler, trained on real days of ice, fills the "
        "gaps of the first picture. Each filling is one way that the ice could have been.",
        "Where will the fillings differ most from each other?",
        ("Deep in the ice", "Near the edge of the ice", "Everywhere alike"),
        1,
        "Draw three more fillings. Watch the swath and the pole.",
        {"draws": 0},
        {"draws": (3,)},
        views.arctic,
        _arctic,
    ),
}
