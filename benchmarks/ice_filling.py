"""Gaps laid over real days of ice, filled by `polynya.fill`, and scored on the truth.

The cases are fixed in advance. Their months and years were left out of training and of tuning, and so was the
south, but for `DAILY_WEATHER`. To tune, give `cases` the months and years of training instead.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import polynya
from polynya.core.base.compute import run_tasks
from polynya.core.base.errors import InputError
from polynya.core.base.seeds import stream
from polynya.core.filling.inputs import as_seen
from polynya.core.filling.scores import coverage, crps, interval
from polynya.core.filling.validation.baselines import harmonic_fill
from polynya.core.grid.field import Array, bounds
from polynya.core.ice.data.local import RECORD, DayFile, LocalFiles, load
from polynya.core.ice.day import Day, amounts, is_ice
from polynya.core.ice.filling import guide_files, load_guides, with_guides, without_fills
from polynya.core.ice.sampler.evidence import Evidence, Fill, between
from polynya.core.io.nsidc.products import NO_VALUE, POLE_HOLE, TEMPORAL

from .ice_examples import producers_fill

SEED = 3
# Each kind of case: its title, and its baseline.
KINDS = {
    "days": ("A lost swath, with neighbouring days", "the producer's rule"),
    "producer": ("The same, with only the producer's fill", "the producer's rule"),
    "week": ("The same swath, lost for a week", "linear in time"),
    "whole": ("A wholly interpolated day", "the producer's rule"),
    "years": ("A lost swath, with nearby years", "harmonic"),
    "alone": ("A lost swath, one day alone", "harmonic"),
    "pole": ("1979's pole hole, one day alone", "harmonic"),
}
TEXTURES = ("edge", "partial", "steps")

_LEAST_ICE = 300  # cells under a swath
_AROUND = 40  # cells. `fill` gets a crop, as 100 whole simulations of every frame would take most of the time

Scores = dict[str, Any]


@dataclass(frozen=True)
class Case:
    kind: str
    date: datetime.date
    product: str = "nasa-team"
    hemisphere: str = "north"
    repeat: int = 0  # each has a swath of its own


def cases(months: Sequence[int] = (3, 6, 9, 11), years: Sequence[int] = range(1989, 2024, 2)) -> list[Case]:
    north = [(datetime.date(2016, month, day), "nasa-team") for month in months for day in range(3, 28)]
    may = [(datetime.date(2025, 5, day), "index") for day in range(3, 23)]
    south = [datetime.date(2019, 11, day) for day in range(3, 28)]
    septembers = [datetime.date(year, 9, 1) for year in years]
    found = [Case(kind, *day) for kind in ("days", "producer") for day in north + may]
    found += [Case(kind, *day) for kind in ("whole", "pole") for day in north]
    found += [Case("week", *day) for day in north[::2]]
    found += [Case("alone", *day) for day in (north + may)[::2]]
    found += [Case("pole", date, RECORD) for date in septembers if date.year > 2007]
    for kind, repeats in (("alone", 3), ("years", 3)):
        found += [Case(kind, date, RECORD, repeat=k) for date in septembers for k in range(repeats)]
    for kind, repeats in (("days", 4), ("producer", 2), ("alone", 2)):
        found += [Case(kind, date, hemisphere="south", repeat=k) for date in south for k in range(repeats)]
    return found + [Case("whole", date, hemisphere="south") for date in south[::2]]


local_files = cache(LocalFiles.on_disk)


def day_file(date: datetime.date, product: str, hemisphere: str = "north") -> DayFile:
    if (file := local_files(hemisphere).file(date, product)) is None:
        raise InputError(
            f"There is no {product} file for {date}. Set POLYNYA_DATA to the folder of ice data."
        )
    return file


def _evidence(day: Day, others: Sequence[Day]) -> Evidence:
    assert day.date
    days = {float((other.date - day.date).days): other.field.values for other in others if other.date}
    return Evidence(day.field.values, day.field.inside, day.field.inside, days=days)


def hidden(day: Day, cells: Array, rule: Fill | None = None, gap: int = NO_VALUE) -> Day:
    """The day as its file would be had `cells` been lost, and perhaps filled by the producer's `rule`."""
    fill, reach = rule or (np.nan, 0)
    layers = {"published": fill, "gap": TEMPORAL if rule else gap, "gap_days": reach}
    coords = {
        name: (day.data.dims, np.where(cells, layer, day.data[name]).astype(day.data[name].dtype))
        for name, layer in layers.items()
    }
    return Day.of(day.data.copy(data=np.where(cells, np.nan, day.field.values)).assign_coords(coords))


@cache
def real_gaps(year: int) -> Day:
    return day_file(datetime.date(year, 9, 1), RECORD).read()


def swath(day: Day, usable: Array, rng: np.random.Generator) -> Array:
    """1995's lost swaths, turned at random and centred on a random cell of ice."""
    shape = real_gaps(1995).data["gap"].to_numpy() == TEMPORAL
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


def total_scores(errors: Array) -> Scores:
    """From each draw's errors of `AMOUNTS`: their mean in 1000 km², and the interval's width and success."""
    scores: Scores = {}
    for name, error in zip(("area", "extent"), (1000 * errors[:, :2]).round(6).T, strict=True):
        low, high = interval(error)
        scores |= {f"{name}_error": error.mean(), f"{name}_width": high - low}
        scores[f"{name}_held"] = bool(coverage(low, high, np.zeros(1)))
    return scores


@dataclass(frozen=True)
class Trial:
    """The `truth` and the `baseline` are (scored frame, y, x), and `given` is what `fill` gets."""

    truth: Array
    baseline: Array
    cells: Array  # (y, x): those that are scored
    given: xr.DataArray
    first: int = 0  # of its frames that are scored


def _run_of_days(file: DayFile, hemisphere: str, reach: int) -> list[Day]:
    dates = [file.date + datetime.timedelta(lag) for lag in range(-reach, reach + 1)]
    return list(map(without_fills, load_guides(local_files(hemisphere).files(dates, file.product))))


def _week(days: list[Day], rng: np.random.Generator) -> Trial:
    lost, others = days[2:-2], days[:2] + days[-2:]
    linear = np.array([between(*map(_evidence(day, others).side, (-1, 1))).value for day in lost])
    truth = np.array([day.field.values for day in lost])
    cells = swath(lost[3], ~np.isnan(truth + linear).any(axis=0), rng)
    gappy = [hidden(day, cells) for day in lost]
    return Trial(truth, linear, cells, *with_guides(gappy[0], gappy[1:] + others))


def trial(case: Case) -> Trial:
    file = day_file(case.date, case.product, case.hemisphere)
    day, rng = load(file), stream(SEED, f"benchmark's swath {case.repeat}", case.date.toordinal())
    truth, observed = day.field.values[None], day.field.observed
    if case.kind == "week":
        return _week(_run_of_days(file, case.hemisphere, 5), rng)
    if case.kind in ("alone", "years", "pole"):
        hole = real_gaps(1979).data["gap"].to_numpy() == POLE_HOLE
        cells = hole & observed if case.kind == "pole" else swath(day, observed, rng)
        given = hidden(day, cells, gap=POLE_HOLE if case.kind == "pole" else NO_VALUE)
        years = load_guides(guide_files(local_files(case.hemisphere), file)) if case.kind == "years" else []
        harmonic = given.field.complete(harmonic_fill(given.field)[None])
        return Trial(truth, harmonic, cells, *with_guides(given, years))
    others = [other for other in _run_of_days(file, case.hemisphere, 2) if other.date != day.date]
    rule = producers_fill(_evidence(day, others))
    usable = observed & ~np.isnan(rule.value)
    if case.kind == "whole":  # as `read` gives such a day: the fill is kept, and only ice is flagged
        values, dims = np.where(usable, rule.value, np.nan).astype(float), day.data.dims
        layers = {"published": values, "gap_days": np.where(values > 0, rule.reach, 0)}
        given = Day.of(day.data.copy(data=values).assign_coords({k: (dims, x) for k, x in layers.items()}))
        return Trial(truth, rule.value[None], usable, given.data)
    cells = swath(day, usable, rng)
    if case.kind == "days":
        return Trial(truth, rule.value[None], cells, *with_guides(hidden(day, cells), others))
    return Trial(truth, rule.value[None], cells, hidden(day, cells, rule).data)


def score(case: Case) -> Scores:
    test, areas = trial(case), load(day_file(case.date, case.product, case.hemisphere)).areas
    window = bounds(test.cells, _AROUND)
    given, cells, areas = test.given[..., *window], test.cells[window], areas[test.cells]
    result = polynya.fill(given, seed=SEED, keep=100, executor=1)
    frames, fields = slice(test.first, test.first + len(test.truth)), test.truth[:, *window]

    def layer(name: str) -> Array:
        values = result[name].to_numpy()
        return values[..., frames, :, :] if given.ndim == 3 else values[..., None, :, :]

    truth, baseline, simulations = fields[:, cells], test.baseline[:, test.cells], layer("simulations")
    mean, draws = layer("filled")[:, cells], simulations[..., cells]
    # On a wholly interpolated day the totals are of the whole sea, and the other scores of its gaps.
    gaps = np.isnan(as_seen(given).to_numpy().reshape(-1, *cells.shape)[frames][:, cells])
    drawn = np.mean([textures(one, cells) for one in simulations[:8].reshape(-1, *cells.shape)], axis=0)
    true = np.mean([textures(one, cells) for one in fields], axis=0)
    scores = {
        "mse": np.mean((mean - truth)[gaps] ** 2),
        "bias": np.mean((mean - truth)[gaps]),
        "crps": crps(draws[:, gaps], truth[gaps]).mean(),
        "coverage": coverage(layer("lower")[:, cells][gaps], layer("upper")[:, cells][gaps], truth[gaps]),
        "baseline_mse": np.mean((baseline - truth)[gaps] ** 2),
        "baseline_mae": np.abs(baseline - truth)[gaps].mean(),
        "baseline_area_error": (baseline - truth).mean(axis=0) @ areas / 1000,
        "baseline_extent_error": (1.0 * is_ice(baseline) - is_ice(truth)).mean(axis=0) @ areas / 1000,
        **total_scores((amounts(draws, areas) - amounts(truth, areas)).mean(axis=1)),
        **{f"drawn_{name}": value for name, value in zip(TEXTURES, drawn, strict=True)},
        **{f"true_{name}": value for name, value in zip(TEXTURES, true, strict=True)},
    }
    if case.kind == "days":
        others = np.delete(given.to_numpy(), test.first, axis=0)[:, cells]
        water = (others == 0).all(axis=0) & (truth[0] == 0)
        scores |= {"water": water.sum(), "invented": mean[0, water].sum()}
    if case.kind == "week":
        scores["drawn_change"] = np.abs(np.diff(draws, axis=1)).mean()
        scores["true_change"] = np.abs(np.diff(truth, axis=0)).mean()
    known: Scores = {
        "kind": case.kind,
        "date": str(case.date),
        "product": case.product,
        "hemisphere": case.hemisphere,
        "hidden": int(gaps.sum()),
    }
    return known | {k: x if isinstance(x, bool) else float(f"{x:.4g}") for k, x in scores.items()}


def run(chosen: Sequence[Case]) -> list[Scores]:
    """In order of date, so that each file is read about once."""
    chosen = sorted(chosen, key=lambda case: case.date)
    return [scores for _, scores in sorted(run_tasks(score, chosen), key=lambda result: result[0])]


def summarise(results: Sequence[Scores]) -> pd.DataFrame:
    """By kind and hemisphere. Cells are pooled, and so are the totals' errors, as root mean squares."""
    rows, table = {}, pd.DataFrame(results)
    for key, group in table.groupby(["hemisphere", table["kind"].map(list(KINDS).index)]):
        cells = group[["mse", "bias", "crps", "coverage", "baseline_mse", "baseline_mae"]]
        sums = group.sum(numeric_only=True).replace(0, np.nan)
        rows[key] = {
            **group.iloc[0][["kind", "hemisphere"]],
            "cases": len(group),
            **cells.mul(group["hidden"], axis=0).sum() / group["hidden"].sum(),
            "worst": np.sqrt(group["mse"] / group["baseline_mse"]).max(),
            "invented": sums.get("invented", np.nan) / sums.get("water", np.nan),
            "extent_bias": group["extent_error"].mean(),
            **np.sqrt((group.filter(regex="_error$") ** 2).mean()),
            **group.filter(regex="_(width|held)$").mean(),
            **{
                name: sums.get(f"drawn_{name}", np.nan) / sums.get(f"true_{name}", np.nan)
                for name in (*TEXTURES, "change")
            },
        }
    return pd.DataFrame(rows.values())
