"""Real gaps laid over real days of ice, filled, and scored on the truth. The cases are fixed in advance.

The filler was tuned on days 1 to 10 of each month of 2016, on 1 to 10 November 2019 in the south, and on
1 September of even years. None of those days is scored here.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from polynya.core.base.compute import run_tasks
from polynya.core.base.errors import InputError
from polynya.core.base.seeds import stream
from polynya.core.filling.scores import coverage, crps, interval
from polynya.core.filling.validation.baselines import harmonic_fill
from polynya.core.grid.field import Array
from polynya.core.ice.day import Day, amounts, is_ice
from polynya.core.ice.filling import fill_day, without_fills
from polynya.core.ice.holdings import RECORD, DayFile, Holdings, load, load_guides
from polynya.core.io.nsidc.products import NO_VALUE, TEMPORAL

SEED = 1
# Each kind of case: its title, and its baseline.
KINDS = {
    "days": ("A lost swath, with neighbouring days", "the producer's rule"),
    "producer": ("The same, with only the producer's fill", "the producer's rule"),
    "whole": ("A wholly interpolated day", "the producer's rule"),
    "years": ("1979's and 1995's gaps, with nearby years", "harmonic"),
    "alone": ("1979's and 1995's gaps, one day alone", "harmonic"),
}
TEXTURES = ("edge", "partial", "steps")

_LEAST_ICE = 300  # cells under a swath

Scores = dict[str, Any]


@dataclass(frozen=True)
class Case:
    kind: str
    date: datetime.date
    hemisphere: str = "north"
    product: str = "nasa-team"
    gaps: int = 1995  # the year that they come from


def cases() -> list[Case]:
    runs = [(datetime.date(2016, month, day), "north") for month in range(1, 13) for day in range(14, 27, 2)]
    runs += [(datetime.date(2019, 11, day), "south") for day in range(13, 29)]
    monthly = [datetime.date(2016, month, 21) for month in range(1, 13)]
    septembers = [datetime.date(year, 9, 1) for year in range(2009, 2024, 2)]
    found = [Case(kind, date, hemisphere) for date, hemisphere in runs for kind in ("days", "producer")]
    found += [Case("whole", date) for date in monthly]
    for year in (1979, 1995):
        found += [Case("alone", date, gaps=year) for date in monthly]
        found += [
            Case(kind, date, "north", RECORD, year) for date in septembers for kind in ("alone", "years")
        ]
    return found


holdings = cache(Holdings.on_disk)


def day_file(date: datetime.date, product: str, hemisphere: str = "north") -> DayFile:
    if (file := holdings(hemisphere).file(date, product)) is None:
        raise InputError(
            f"There is no {product} file for {date}. Set POLYNYA_DATA to the folder of ice data."
        )
    return file


def producers_rule(day: Day, neighbours: Sequence[Day]) -> tuple[Array, Array]:
    """Linear between the nearest days within five, or a copy of one within three; and its `gap_days`."""
    assert day.date
    lags = {(other.date - day.date).days: other.field.values for other in neighbours if other.date}
    values, distances = np.full((2, 2, *day.field.shape), np.nan)
    for side, sign in enumerate((-1, 1)):
        for distance in range(5, 0, -1):
            if (other := lags.get(sign * distance)) is not None:
                values[side] = np.where(np.isnan(other), values[side], other)
                distances[side][~np.isnan(other)] = distance
    (before, after), nearest = distances, np.fmin(*distances)
    linear = (after * values[0] + before * values[1]) / (before + after)
    copied = np.where(nearest <= 3, np.fmin(*values), np.nan)
    both = ~np.isnan(linear)
    return np.where(both, linear, copied), np.where(both, before * after / (before + after), nearest)


def hidden(day: Day, cells: Array, rule: tuple[Array, Array] | None = None) -> Day:
    """The day as its file would be had `cells` been lost, and perhaps filled by the producer's `rule`."""
    fill, reach = rule or (np.nan, 0)
    layers = {"published": fill, "gap": TEMPORAL if rule else NO_VALUE, "gap_days": reach}
    coords = {
        name: (day.data.dims, np.where(cells, layer, day.data[name]).astype(day.data[name].dtype))
        for name, layer in layers.items()
    }
    return Day.of(day.data.copy(data=np.where(cells, np.nan, day.field.values)).assign_coords(coords))


@cache
def _real_gaps(year: int) -> Day:
    return day_file(datetime.date(year, 9, 1), RECORD).read()


def _swath(day: Day, usable: Array, rng: np.random.Generator) -> Array:
    """1995's lost swaths, turned at random and centred on a random cell of ice."""
    shape = _real_gaps(1995).data["gap"].to_numpy() == TEMPORAL
    centre, ice = np.argwhere(shape).mean(axis=0), usable & is_ice(day.field.values)
    while True:
        angle, place = rng.uniform(0, 2 * np.pi), rng.choice(np.argwhere(ice))
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        cells = ndimage.affine_transform(shape, turn, centre - turn @ place, ice.shape, order=0) & usable
        if (cells & ice).sum() >= _LEAST_ICE:
            return cells


def textures(values: Array, cells: Array) -> Array:
    """`TEXTURES` within `cells`, as sums: sides on the 15% edge, cells of partial ice, and absolute steps."""
    own = np.where(cells, values, np.nan)
    first, second = np.hstack([(grid[1:].ravel(), grid[:-1].ravel()) for grid in (own, own.T)])
    steps = np.abs(first - second)
    edge = (is_ice(first) != is_ice(second)) & ~np.isnan(steps)
    return np.array([edge.sum(), ((own > 0) & (own < 1)).sum(), np.nansum(steps)])


def total_scores(draws: Array, truth: Array, areas: Array) -> Scores:
    """Of the hidden cells' area and extent, in 1000 km²: the error, and the interval's width and success."""
    errors = 1000 * (amounts(draws, areas) - amounts(truth, areas))[:, :2]
    scores: Scores = {}
    for name, error in zip(("area", "extent"), errors.round(6).T, strict=True):
        low, high = interval(error)
        scores |= {f"{name}_error": error.mean(), f"{name}_width": high - low}
        scores[f"{name}_held"] = bool(coverage(low, high, np.zeros(1)))
    return scores


def _prepared(case: Case, file: DayFile) -> tuple[Array, Day, list[Day], Array]:
    """The hidden cells, what the filler is given, and the baseline's values in those cells."""
    day, guides = load(file), holdings(case.hemisphere).guides(file)
    if case.kind in ("alone", "years"):
        cells = _real_gaps(case.gaps).field.missing & day.field.observed
        given, others = hidden(day, cells), load_guides(guides) if case.kind == "years" else []
        return cells, given, others, harmonic_fill(given.field)[cells[given.field.missing]]
    neighbours = [without_fills(guide) for guide in load_guides(guides)]
    rule = producers_rule(day, neighbours)
    usable = day.field.observed & ~np.isnan(rule[0])
    if case.kind == "whole":  # as `read` gives such a day: the fill is kept, and only ice is flagged
        values, dims = np.where(usable, rule[0], np.nan), day.data.dims
        layers = {"published": values, "gap_days": np.where(values > 0, rule[1], 0)}
        given = Day.of(day.data.copy(data=values).assign_coords({k: (dims, x) for k, x in layers.items()}))
        return (cells := given.interpolated & usable), given, [], rule[0][cells]
    cells = _swath(day, usable, stream(SEED, "benchmark's swath", case.date.toordinal()))
    if case.kind == "days":
        return cells, hidden(day, cells), neighbours, rule[0][cells]
    return cells, hidden(day, cells, rule), [], rule[0][cells]


def score(case: Case) -> Scores:
    file = day_file(case.date, case.product, case.hemisphere)
    day, (cells, given, guides, baseline) = load(file), _prepared(case, file)
    filling, truth, areas = fill_day(given, guides, SEED), day.field.values[cells], day.areas[cells]
    filled, draws = filling.filled, filling.draws[:, cells[filling.gaps]]
    drawn = np.mean([textures(simulation, cells) for simulation in filled.simulations], axis=0)
    scores = {
        "mse": np.mean((filled.mean[cells] - truth) ** 2),
        "crps": crps(draws, truth).mean(),
        "coverage": coverage(filled.lower[cells], filled.upper[cells], truth),
        "baseline_mse": np.mean((baseline - truth) ** 2),
        "baseline_mae": np.abs(baseline - truth).mean(),
        "baseline_area_error": (baseline - truth) @ areas / 1000,
        **total_scores(draws, truth, areas),
        **{f"drawn_{name}": value for name, value in zip(TEXTURES, drawn, strict=True)},
        **{f"true_{name}": x for name, x in zip(TEXTURES, textures(day.field.values, cells), strict=True)},
    }
    known = {"kind": case.kind, "date": str(case.date), "hemisphere": case.hemisphere, "gaps": case.gaps}
    known |= {"guide": filling.guide, "hidden": len(truth)}
    return known | {k: x if isinstance(x, bool) else float(f"{x:.5g}") for k, x in scores.items()}


def run(chosen: Sequence[Case]) -> list[Scores]:
    return [scores for _, scores in sorted(run_tasks(score, chosen), key=lambda result: result[0])]


def summarise(results: Sequence[Scores]) -> pd.DataFrame:
    """By kind of case. Cells are pooled, and so are the totals' errors, as root mean squares."""
    rows = {}
    for kind, group in pd.DataFrame(results).groupby("kind"):
        cells = group[["mse", "crps", "coverage", "baseline_mse", "baseline_mae"]]
        rows[kind] = {
            "cases": len(group),
            **cells.mul(group["hidden"], axis=0).sum() / group["hidden"].sum(),
            **np.sqrt((group.filter(regex="_error$") ** 2).mean()),
            **group.filter(regex="_(width|held)$").mean(),
            **{name: group[f"drawn_{name}"].sum() / group[f"true_{name}"].sum() for name in TEXTURES},
        }
    return pd.DataFrame(
        [rows[kind] for kind in KINDS if kind in rows], [kind for kind in KINDS if kind in rows]
    )
