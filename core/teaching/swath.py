"""The ice with which the Learn page opens and ends. It is simulated, so that the truth is known."""

from typing import NamedTuple

import numpy as np

from ..base.progress import Reporter
from ..grid.field import Array
from ..ice.day import Day
from ..ice.filling import fill_day
from ..ice.record import stored_record
from ..ice.simulated import simulated_day, simulated_ice

_VIEW = np.s_[145:320, 45:220]  # the Arctic Ocean


class Swath(NamedTuple):
    sea: Array
    fields: dict[str, Array]  # "seen", the "truth", and filled with "water" or the "average"
    hidden: dict[str, float]  # for each of those, the ice in the gaps, in km²


def swath(seed: int, _: Reporter) -> Swath:
    day, truth = Day.of(simulated_day(seed=seed)), simulated_ice(seed=seed).to_numpy()[_VIEW]
    seen, gaps, areas = day.field.values[_VIEW], day.field.missing[_VIEW], day.areas[_VIEW]
    fields = {"water": np.where(gaps, 0, seen), "average": np.where(gaps, np.nanmean(seen), seen)}
    fields["truth"] = truth
    hidden = {name: round(float(values[gaps] @ areas[gaps]), -3) for name, values in fields.items()}
    return Swath(day.field.inside[_VIEW], {"seen": seen, **fields}, hidden)


class Refilled(NamedTuple):
    fillings: Array
    deviation: Array
    hidden: Array  # the ice in the gaps, in km²: its mean, and the ends of its 95% interval
    edge: float  # the mean deviation of the gaps that are expected to be 15% to 80% ice
    pack: float  # and of those with more


def refilled(seed: int, progress: Reporter) -> Refilled:
    filling = fill_day(Day.of(simulated_day(seed=seed)), seed=seed, progress=progress)
    field, mean, spread = filling.day.field, filling.draws.mean(axis=0), filling.draws.std(axis=0)
    deviation = np.where(field.inside, 0.0, np.nan)
    deviation[filling.gaps] = spread
    return Refilled(
        field.complete(filling.draws[:8])[:, *_VIEW],
        deviation[_VIEW],
        np.round(1e6 * filling.amounts(filling.gaps)[:, 0], -3),
        float(spread[(mean > 0.15) & (mean <= 0.8)].mean()),
        float(spread[mean > 0.8].mean()),
    )


def real_areas() -> tuple[Array, Array, float]:
    """The stored record's years and areas, and the share lost from its first ten years to its last ten."""
    table = stored_record("sea-ice").table
    years, areas = table[table["region"] == "whole"][["year", "area"]].to_numpy().T
    return years, areas, 1 - areas[-10:].mean() / areas[:10].mean()
