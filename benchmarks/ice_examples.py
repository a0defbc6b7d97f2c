"""Hides gaps in real days, and guides at random, for the sampler to learn from.

Where a gap lies, and which of its cells are learned from, depend only on what stays in view. Gaps that were
aimed at ice would teach the network to put ice in open water.
"""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polynya.core.base.seeds import stream
from polynya.core.filling.inputs import with_margin
from polynya.core.grid.field import Array, Window
from polynya.core.grid.masks import gap_mask
from polynya.core.grid.smoothing import local_mean
from polynya.core.ice.sampler.evidence import Evidence, Fill, Side, between
from polynya.core.ice.sampler.maps import context, first_guess, guide_maps
from polynya.core.ice.sampler.noise import levels
from polynya.core.networks.sampler.examples import Example

Rng = np.random.Generator
Days = Mapping[datetime.date, Array]

# How often each kind of guide is given. A whole day has no ice in view.
_KINDS = {"days": 0.33, "producer": 0.14, "whole": 0.22, "alone": 0.22, "years": 0.09}
_SHARING = 4  # days that get the same gaps, which saves most of the work
_POLE = (233.5, 153.5)  # row and column, on NSIDC's north grid


@dataclass(frozen=True)
class TrainingDays:
    """Observed values on the north grid: `runs` of consecutive days, and `lone` days a year or more apart."""

    runs: Days
    lone: Days
    run_sea: Array
    lone_sea: Array


def producers_fill(evidence: Evidence) -> Fill:
    """NSIDC's rule: linear between the nearest days within five, or else a copy of one within three."""
    before, after = (
        Side(np.where(side.lag <= 5, side.value, np.nan), side.lag, side.beyond)
        for side in map(evidence.side, (-1, 1))
    )
    value, reach = between(before, after)
    return Fill(np.where(reach <= 3, value, np.nan), reach)


def _shape(side: int, rng: Rng) -> Array:
    """A swath, a disc, clouds, or scattered cells."""
    rows, columns = np.indices((side, side)) - side * rng.uniform(0.35, 0.65, (2, 1, 1))
    kind = rng.choice(["swath", "disc", "clouds", "random"], p=[0.55, 0.2, 0.17, 0.08])
    if kind == "disc":
        return np.hypot(rows, columns) < rng.uniform(3, 30)
    if kind != "swath":
        return gap_mask(kind, (side, side), rng, rng.uniform(0.03, 0.6 if kind == "clouds" else 0.3))
    angle = rng.uniform(0, 2 * np.pi)
    along = rows * np.cos(angle) + columns * np.sin(angle)
    across = columns * np.cos(angle) - rows * np.sin(angle)
    return (np.abs(across) < rng.uniform(1, 22) + rng.uniform(0, 0.35) * along) & (
        along > -rng.uniform(15, 90)
    )


def _as_another_product(gain: float, floor: float, values: Array) -> Array:
    """The climate record reads higher than NASA Team, and has no faint ice. No run of it was at hand."""
    raised = np.minimum(values * (gain + (gain - 1) * (1 - values)), 1)
    return np.where(raised < floor, np.float32(0), raised)


def _neighbours(runs: Days, date: datetime.date, window: Window, gaps: Array, rng: Rng) -> dict[float, Array]:
    lags, chance = [-3, -2, -1, 1, 2, 3], rng.random()
    if chance < 0.1:
        lags = [-1, 1]
    elif chance < 0.3:
        lags = rng.choice([*range(-6, 0), *range(1, 7)], rng.integers(1, 5)).tolist()
    elif chance < 0.36:
        lags = rng.integers(-32, 33, rng.integers(1, 5)).tolist()
    elif chance < 0.56:  # the gap lasts for days
        lags = [sign * (k + start) for sign in (-1, 1) for start in [int(rng.integers(9))] for k in (1, 2)]
    elif chance < 0.62:
        lags = lags[:3] if rng.random() < 0.5 else lags[3:]
    dates = {lag: date + datetime.timedelta(int(lag)) for lag in lags if lag}
    days = {float(lag): runs[other][window] for lag, other in dates.items() if other in runs}
    for lag in days:
        if rng.random() < 0.08:
            days[lag] = np.where(_shape(len(gaps), rng), np.nan, days[lag])
    return days


def _years(days: Days, date: datetime.date, window: Window, rng: Rng) -> list[Array]:
    """In a run, days some weeks away stand in for other years, and days close by for years much alike."""
    lags, (near, far) = (
        {other: abs((other - date).days) for other in days},
        (0, 4) if rng.random() < 0.3 else (14, 50),
    )
    others = [other for other, lag in lags.items() if near < lag < far or 360 < lag < 3000]
    chosen = rng.permutation(len(others))[: rng.integers(1, 9)]
    return [days[others[at]][window] for at in chosen]


def _with_gaps(
    kind: str, days: Days, date: datetime.date, blank: Evidence, window: Window, gaps: Array, rng: Rng
) -> tuple[Array, Evidence, Array]:
    """The truth, the evidence and its context. `blank` has the sea, and NaN in gaps that last."""
    truth, whole_grid = days[date][window], days[date]
    evidence = replace(blank, values=np.where(gaps, np.nan, truth))
    others = _neighbours(days, date, window, gaps, rng) if kind in ("days", "producer", "whole") else {}
    if kind == "whole" and rng.random() < 0.7:
        near = {float(lag): date + datetime.timedelta(lag) for lag in (-1, 1)}
        others = {lag: days[other][window] for lag, other in near.items() if other in days}
    years = _years(days, date, window, rng) if kind == "years" else []
    hide = blank.values if rng.random() < 0.7 or kind != "years" else np.float32(0)
    evidence = replace(
        evidence, days={lag: day + hide for lag, day in others.items()}, years=[year + hide for year in years]
    )
    if date + datetime.timedelta(1) in days and rng.random() < (0.55 if kind == "whole" else 0.4):
        convert = partial(_as_another_product, rng.uniform(1.02, 1.25), rng.uniform(0.1, 0.32))
        truth, whole_grid = convert(truth), convert(whole_grid)
        evidence = replace(
            evidence,
            values=convert(evidence.values),
            days={lag: convert(day) for lag, day in evidence.days.items()},
            years=[convert(year) for year in evidence.years],
        )
    value, reach = producers_fill(evidence)
    lost = kind == "whole" and rng.random() < 0.3  # the file is empty, or absent
    if kind == "whole":
        unseen = with_margin(value > 0) | np.isnan(value) | lost
        evidence = replace(evidence, values=np.where(unseen, np.nan, np.float32(0)))
    if kind == "producer" or (kind == "whole" and not lost and rng.random() < 0.65):
        fill = Fill(np.where(np.isnan(evidence.values), value, np.nan), reach)
        evidence = replace(evidence, producer=fill, days={})
    seen = (
        evidence
        if kind == "whole" or rng.random() < 0.3
        else Evidence(whole_grid, whole_grid > 0, whole_grid > 0)
    )
    # A jitter keeps the network from knowing a day by its context.
    return truth, evidence, context(seen) + rng.normal(0, (0.08, 0.08, 0.08, 0))


def _interest(evidence: Evidence, guess: Array) -> Array:
    """Most where the concentration varies, and least in open water far from any ice."""
    best = np.where(np.isnan(evidence.values), guess, evidence.values)
    mean, squares = np.nan_to_num(local_mean(np.array([best, best**2]), 1))
    return 0.04 + 0.4 * np.minimum(10 * mean, 1) + 4 * np.sqrt(np.maximum(squares - mean**2, 0))


def _turned(flips: Sequence[int], array: Array) -> Array:
    array = array[:: 1 - 2 * flips[0], :: 1 - 2 * flips[1]]
    return np.ascontiguousarray(array.T if flips[2] else array)


def _example(archive: TrainingDays, kind: str, rng: Rng) -> Example | None:
    lone = rng.random() < {"alone": 0.35, "years": 0.6}.get(kind, 0)
    days, sea = (archive.lone, archive.lone_sea) if lone else (archive.runs, archive.run_sea)
    side = int(rng.integers(96, 240) if kind == "whole" else rng.integers(64, 128))
    at_pole = rng.random() < (0.15 if kind in ("alone", "whole") else 0.07)
    centre = _POLE if at_pole else rng.uniform((60, 30), (400, 270))
    top, left = np.clip(centre + rng.uniform(-12, 12, 2) - side / 2, 0, np.subtract(sea.shape, side)).astype(
        int
    )
    window, gaps = np.s_[top : top + side, left : left + side], _shape(side, rng)
    rows, columns = np.indices(gaps.shape)
    hole = at_pole & (np.hypot(rows + top - _POLE[0], columns + left - _POLE[1]) < rng.uniform(5, 26))
    lasting = hole | (_shape(side, rng) if rng.random() < 0.06 else False)
    gaps = lasting | (gaps & (not at_pole or rng.random() < 0.4))
    if np.count_nonzero(gaps & sea[window]) < 60:
        return None
    blank = Evidence(np.where(lasting, np.float32("nan"), np.float32(0)), sea[window], hole)
    # A day whose own hole is wide cannot show what lies in one.
    dates = [date for date in days if not at_pole or np.isnan(days[date][224:244, 144:164]).mean() < 0.3]
    turn, found = partial(_turned, rng.integers(2, size=3).tolist()), []
    for at in rng.integers(len(dates), size=1 if kind == "whole" else _SHARING):
        truth, evidence, told = _with_gaps(kind, days, dates[at], blank, window, gaps, rng)
        found.append((turn(truth), evidence.each(turn), told))
    truths, evidences, contexts = zip(*found, strict=True)
    guesses, inside = list(map(first_guess, evidences)), np.asarray(~np.isnan(truths).any(axis=0))
    gaps = np.isnan(evidences[0].values) & inside if kind == "whole" else turn(gaps) & inside
    interest = np.mean(
        [_interest(own, guess.value) for own, guess in zip(evidences, guesses, strict=True)], 0
    )
    if gaps.sum() < 30 or rng.random() > 0.1 + 1.5 * interest[gaps].mean():
        return None
    # The first cells to be drawn decide a gap's total, so they are favoured more than usual.
    interest *= 1.3 ** levels(*np.indices(gaps.shape))
    values = np.where(gaps, truths, [evidence.values for evidence in evidences])
    # Values come in steps, on which a density could grow without end.
    dither = rng.uniform(-1, 1, values.shape) * (0.005 if lone else 0.002)
    values = np.where((values > 0.005) & (values < 0.995), values + dither, values)
    guides = np.array(list(map(guide_maps, evidences, guesses)))
    return Example(values, inside, gaps, np.array(contexts), guides, interest)


def examples(archive: TrainingDays, count: int, seed: int) -> Iterator[Example]:
    for index in range(count):
        rng = stream(seed, "rehearsal of ice", index)
        kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
        while (example := _example(archive, kind, rng)) is None:
            pass
        yield example
