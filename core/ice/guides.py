"""What guides the filling of a day of ice: nearby days, the producer's own fill, nearby years, or nothing."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from ..base.files import PRETRAINED
from ..filling.adaptive.estimation import Member
from ..filling.adaptive.frames import Frames, Units
from ..filling.plan.windows import Window
from ..gaussian.kriging import Space
from ..grid.field import Array
from ..grid.geometry import cell_size
from ..io.nsidc.products import TEMPORAL

DAYS, PRODUCER, YEARS, ALONE = "neighbouring days", "the producer's fill", "nearby years", "the day alone"
LAWS = PRETRAINED / "ice-laws.json"
UNITS = Units(0.5, 0.4)  # of the producer's law

# Weather biases a whole swath at once. `Member.wide` by guide, set so that area intervals hold.
WIDE = {DAYS: 0.55, PRODUCER: 0.4, YEARS: 0.3, ALONE: 0.45}

_NEAR_DAYS, _SAME_SEASON = 5.5, 20  # in days
_UNFLAGGED = 0.5  # a product that does not say how far it reached is taken to have used the adjacent days


def window(times: Array, day: int, has_values: Array) -> Window:
    """The frames that guide one day: two on each side at most if they are near, or else other years."""
    lags, others = times - times[day], has_values & (np.arange(len(times)) != day)
    sides = [np.flatnonzero(others & (sign * lags > 0) & (sign * lags <= _NEAR_DAYS)) for sign in (-1, 1)]
    chosen = np.concatenate([side[np.argsort(np.abs(lags[side]))[:2]] for side in sides])
    if not len(chosen):
        chosen = np.flatnonzero(others & (np.abs((lags + 182.625) % 365.25 - 182.625) <= _SAME_SEASON))
        chosen = chosen[np.argsort(np.abs(lags[chosen]), kind="stable")[:8]]
    frames = np.append(chosen, day)
    return Window(frames[np.argsort(times[frames])], np.array([day]), joint=False)


def runs(times: Array) -> list[Array]:
    """The frames, in groups of days that follow one another closely."""
    order = np.argsort(times)
    return np.split(order, np.flatnonzero(np.diff(times[order]) > _NEAR_DAYS) + 1)


def guide_of(times: Array, wanted: Array) -> str:
    if len(times) == 1:
        return ALONE
    return DAYS if np.sort(np.abs(times - times[wanted][0]))[1] <= _NEAR_DAYS else YEARS


def producers_fill(day: xr.DataArray) -> tuple[Array, Array] | None:
    """Its values where it filled from other days, and how far it reached. The pole hole is left out."""
    if not {"gap", "published"} <= set(day.coords):
        return None
    guide = np.where((day["gap"] == TEMPORAL) & day.isnull() & day["inside"], day["published"], np.nan)
    reach = day["gap_days"].to_numpy() if "gap_days" in day.coords else np.zeros(day.shape)
    return None if np.isnan(guide).all() else (guide, np.where(reach > 0, reach, _UNFLAGGED))


def with_guide(day: Array, guide: Array, reach: Array, inside: Array, cut: float) -> Frames:
    """The producer's fill stands in as a second frame, which is known only within the gaps."""
    values = (np.clip([day, guide], cut, 1) - UNITS.shift) / UNITS.spread
    limits = (cut - UNITS.shift) / UNITS.spread, (1 - UNITS.shift) / UNITS.spread
    return Frames(values, Space(inside, np.arange(2.0)), np.array([True, False]), limits, reach=reach)


def on_the_usual_grid(day: xr.DataArray) -> bool:
    return all(20 < side < 30 for side in cell_size(day) or [0])


@cache
def law(guide: str) -> Member:
    """Learned beforehand on 25 km grids, for two guides.

    One day shows nothing of the error of the producer's fill, and too few ice edges for a steady fit alone.
    """
    return replace(Member.from_card(json.loads(LAWS.read_text(encoding="utf-8"))[guide]), wide=WIDE[guide])
