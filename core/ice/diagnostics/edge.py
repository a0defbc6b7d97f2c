"""Fits of the model `ice-edge`: to a region of a day, and those that are stored."""

import datetime
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from ...base.errors import InputError
from ...base.files import ASSETS
from ...grid.field import Array, Field, bounds
from ...models.edge.model import offshore
from ...models.edge.usual import usual_edge
from ...models.registry import MODELS
from ..day import Day, is_ice
from ..regions import WHOLE
from .trends import trend

EDGE = MODELS["ice-edge"]
STORED = ASSETS / "results" / "edge-fits.csv"  # from `python -m benchmarks.ice_edge fits`

_LEAST_CELLS = 20  # of ice, and of open water
_FOLLOWS = 0.5  # a correlation with the area


def edge_field(day: Day, cells: Array, date: datetime.date | None) -> Field:
    """`day.part(cells)`, with the maps of the usual edge on `date`."""
    part = day.part(cells)
    seen = part.values[offshore(part.inside) & part.observed]
    if min(is_ice(seen).sum(), (~is_ice(seen)).sum()) < _LEAST_CELLS:
        raise InputError(
            "There is no ice edge offshore in this region on this day. Choose another of either."
        )
    data = day.data.assign_coords(inside=(day.data.dims, day.field.inside & cells))
    maps = usual_edge(data.assign_coords(time=np.datetime64(date, "ns")) if date else data)
    return replace(part, covariates={name: own[bounds(cells)] for name, own in maps.items()})


@cache
def stored_fits() -> pd.DataFrame:
    """Northern days by date and region: each parameter with its 95% interval, and the published `area`."""
    return pd.read_csv(STORED, parse_dates=["date"])


def stored_fit(hemisphere: str, date: datetime.date, region: str = WHOLE) -> Array | None:
    """The climate record's, if two products have one."""
    fits = stored_fits()
    rows = fits[(fits["region"] == region) & (fits["date"] == pd.Timestamp(date))]
    return rows[EDGE._prior.names].to_numpy()[0] if len(rows) and hemisphere == "north" else None


def usual_fit(hemisphere: str, date: datetime.date) -> Array:
    """The edge in its usual place, with the ice that the stored fits have in that season."""
    fits, month = stored_fits(), date.month if hemisphere == "north" else (date.month + 5) % 12 + 1
    rows = fits[(fits["region"] == WHOLE) & (fits["date"].dt.month == month)]
    return rows[EDGE._prior.names].assign(shift=0).median().to_numpy()


def parameter_trends(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one region's yearly fits: a row for each parameter, or none if the years are too few.

    A parameter `follows` the area if it has a trend or goes with the area, but has no trend left once the
    area is allowed for.
    """
    years, area, found = rows["date"].dt.year.to_numpy(), rows["area"].to_numpy(), {}
    for name in EDGE._prior.names:
        if not (line := trend(years, values := rows[name].to_numpy())):
            continue
        # The slope on the years in a regression on both, from the parts of each that the area leaves.
        time, left = (own - np.polyval(np.polyfit(area, own, 1), area) for own in (years, values))
        rest, link = trend(time, left, years), np.corrcoef(area, values)[0, 1]
        moves = abs(link) >= _FOLLOWS or not line.low <= 0 <= line.high
        follows = moves and rest is not None and rest.low <= 0 <= rest.high
        found[name] = line.per_decade, line.low, line.high, link, follows
    return pd.DataFrame.from_dict(found, "index", columns=["per_decade", "low", "high", "link", "follows"])
