"""`polynya.ice`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..analysis.totals import FILLED_BEFORE
from ..base.errors import InputError, require_number
from ..base.progress import Reporter, silent
from ..filling.request import Request
from ..grid.field import Array
from .data.days import OnDisk, Series, series_of
from .data.fetch import find_files
from .data.index import index
from .data.local import PROVISIONAL, RECORD, LocalFiles
from .data.stack import Frames, lazy_stack
from .diagnostics.baseline import (
    REACH,
    Baseline,
    UsualMaps,
    as_period,
    calendar_years,
    day_of_year,
    days_apart,
)
from .diagnostics.draws import ENDS
from .diagnostics.pipeline import NoDays, Question, passes
from .diagnostics.polynyas import Tracker
from .diagnostics.results import provenance, season_maps, stacked_maps
from .diagnostics.year import IceYear

__all__ = ["amounts", "anomaly", "cell_area", "index", "open", "polynyas", "seasons"]


def open(
    dates: Any,
    hemisphere: str = "north",
    product: str | None = None,
    *,
    download: bool = True,
    progress: Reporter | None = None,
) -> xr.DataArray:
    """Days of ice (time, y, x), from disk or from NSIDC. Values are read only when they are used.

    Args:
        dates: 2016, "1981-2010", "2016-05", a day, "2016-03-01/2017-02-28", or a list of such.
        product: "record", "provisional", "nasa-team", "index" or "monthly". By default the one that has over
            half of the days on disk, or else the climate record, which provisional days carry on.
        download: Whether absent days of the climate record are fetched.
    """
    return lazy_stack(*find_files(dates, hemisphere, product, download, progress or silent))


def cell_area(ice: Any) -> xr.DataArray:
    """The true area of each cell (y, x), in km²."""
    masks = series_of(ice, silent).masks
    attrs = {"long_name": "true area of the cell", "standard_name": "cell_area", "units": "km2"}
    return masks.grid.copy(data=masks.areas).assign_attrs(attrs).rename("cell_area")


def _question(seed: int | None, simulations: int, threshold: float = 0.5) -> Question:
    request = Request.choose(seed=seed, simulations=simulations)
    if not 0 < require_number("threshold", threshold) < 1:
        raise InputError(f"threshold is {threshold:g}. Give a concentration between 0 and 1, such as 0.5.")
    return Question(request.seed, request.simulations, float(threshold))


def _years(
    series: Series, question: Question, executor: Any, progress: Reporter | None, ice: Any = None
) -> tuple[list[IceYear], list[str]]:
    """Each from the cache or filled now, and notes on what is left out."""
    years, notes = [], str(getattr(ice, "attrs", {}).get("notes", "")).splitlines()
    notes += [FILLED_BEFORE] * series.filled_before
    for work in passes(series, question):
        try:
            years.append(work.cached() or work.fill(executor, progress or silent))
        except NoDays as error:
            notes.append(str(error))
    if not years:
        raise InputError(notes[-1])
    return years, notes


def amounts(
    ice: Any,
    regions: Any = None,
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
) -> pd.DataFrame:
    """A row for each day and region: `area`, `extent`, `marginal` and `polynya`, in million km².

    Each has the `_low` and `_high` ends of its 95% interval. `regions` is a sea's name, a list of names,
    "seas" for all, any region that `polynya.series` takes, or a dict of such. By default it is the whole.
    """
    series = series_of(ice, progress or silent)
    wanted, named = series.masks.regions(regions), series.masks.named
    # A named sea needs no pass of its own.
    keys = {
        name: next((sea for sea, known in named.items() if known is cells), f"own {name}")
        for name, cells in wanted.items()
    }
    own = {key: wanted[name] for name, key in keys.items() if key not in named}
    years, notes = _years(series, replace(_question(seed, simulations), regions=own), executor, progress, ice)
    parts = [
        every[every["region"] == key].assign(region=name)
        for every in map(IceYear.amounts, years)
        for name, key in keys.items()
    ]
    table = pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)
    table.attrs = provenance(years, notes) | {"units": "million km²"}
    return table


def polynyas(
    ice: Any,
    threshold: float = 0.5,
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
) -> pd.DataFrame:
    """A row for each polynya of each day: water under `threshold` that ice and land cut off from the ocean.

    `area` is in km², and `probability` is the share of the draws that have it. `track` numbers one polynya
    from day to day.
    """
    series = series_of(ice, progress or silent)
    years, notes = _years(series, _question(seed, simulations, threshold), executor, progress, ice)
    tracker = Tracker(series.masks.inside.size)
    table = pd.concat([year.polynyas(tracker)[0] for year in years], ignore_index=True)
    table.attrs = provenance(years, notes) | {"threshold": threshold, "units": "km²"}
    return table


def seasons(
    ice: Any,
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
) -> xr.Dataset:
    """Maps by `year` of `opening`, `retreat`, `advance`, `closing` and `open_water`, read when used.

    Each has `_low`, `_high` and `_probability`. An ice year starts in March in the north and in September in
    the south. Dates count from 1 January of `year`, which is day 1, and may pass 365.
    """
    years, notes = _years(
        series_of(ice, progress or silent), _question(seed, simulations), executor, progress, ice
    )
    if not (years := [year for year in years if year.has_dates]):
        raise InputError(
            "Dates need ten days or more of one ice year, at most five days apart, that begin before the "
            "summer's minimum. Open a whole year, such as 2016-03-01/2017-02-28 in the north."
        )
    return season_maps(years, notes)


def _with_baseline(series: Series, period: range) -> Series:
    """Files gain the like days of the baseline's years that are on disk, from their own product."""
    if not isinstance(series, OnDisk):
        return series
    product = RECORD if series.files[0].product == PROVISIONAL else series.files[0].product
    held = LocalFiles.on_disk(series.masks.hemisphere, paper_first=False).series(product)
    near = (
        np.min([days_apart(np.arange(366), day) for day in set(day_of_year(series.times))], axis=0) <= REACH
    )
    alike = [file for file, use in zip(held.values(), near[day_of_year(list(held))], strict=True) if use]
    own = {file.date: file for file in series.files}
    years = Baseline.among(period, [file.date.year for file in (*alike, *series.files)]).years
    files = {file.date: file for file in alike if file.date.year in years} | own
    return OnDisk([files[date] for date in sorted(files)], series.masks.grid)


def anomaly(
    ice: Any,
    baseline: Sequence[int] | str = (1981, 2010),
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
) -> xr.Dataset:
    """Maps of `anomaly`, with `_low` and `_high`: concentration less the baseline's five-day mean.

    The baseline's years come from `ice` and, for what `open` gave, from the same product on disk. With too
    few, those at hand stand in, and `attrs["warnings"]` says so. Maps are computed when they are used.
    """
    period, series = as_period(baseline), series_of(ice, progress or silent)
    question, wider = _question(seed, simulations), _with_baseline(series, period)
    if len(np.unique(calendar_years(wider.times))) < 2:
        remedy = (
            "Download some of the baseline's, as with polynya data 1981-2010."
            if isinstance(series, OnDisk)
            else "Give data that hold them. To compare with the years on disk, give dates in place of data: "
            "to polynya.ice.open, or to the command."
        )
        raise InputError(
            f"An anomaly needs the same days of another year, and only one year is here. {remedy}"
        )
    years, notes = _years(wider, question, executor, progress, ice)
    chosen = Baseline.among(period, calendar_years(np.concatenate([year.times for year in years])))
    frames = [
        (year, at) for year in years for at in np.flatnonzero(np.isin(year.times, series.times)).tolist()
    ]
    usual = UsualMaps(years, chosen)
    layers: Callable[[int], Array] = lru_cache(maxsize=1)(lambda at: usual.anomaly(*frames[at]))

    def layer(end: int, words: str) -> xr.Variable:
        about = {"long_name": f"sea-ice concentration less its {chosen.name} mean{words}", "units": "1"}
        shape = len(frames), *series.masks.inside.shape
        return Frames(lambda at: layers(at)[end], shape, np.float32).variable("time", about)

    words = "", ": lower end of the 95% interval", ": upper end of the 95% interval"
    maps = {f"anomaly{end}": layer(at, words[at]) for at, end in enumerate(ENDS)}
    coords = {
        "time": np.array([year.times[at] for year, at in frames], "datetime64[s]"),
        "product": ("time", [year.card["products"][at] for year, at in frames]),
    }
    about = provenance(years, [chosen.caution, *notes]) | {
        "title": "Anomalies of sea ice",
        "baseline": chosen.name,
    }
    return stacked_maps(
        maps, coords, series.masks.grid, about | {"baseline_years": " ".join(map(str, chosen.years))}
    )
