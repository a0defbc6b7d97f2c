"""`polynya.ice`."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..base.doubts import announced, doubt_attrs
from ..base.errors import InputError, require_choice, require_number
from ..base.files import ASSETS
from ..base.progress import Reporter, silent
from ..filling.request import Request
from ..grid.field import Array
from ..grid.weights import cell_weights
from .data.dates import as_period, day_of_year
from .data.days import IceDays, OnDisk
from .data.fetch import find_files
from .data.index import SENSOR_ERROR, index
from .data.local import HEMISPHERES, PROVISIONAL, RECORD, LocalFiles
from .data.stack import Frames, ice_days, lazy_stack
from .diagnostics.baseline import REACH, Baseline, UsualMaps, calendar_years, days_apart
from .diagnostics.draws import ENDS
from .diagnostics.pipeline import DrawSettings, amounts_of, filled_years
from .diagnostics.polynyas import Tracker
from .diagnostics.results import provenance, season_maps, stacked_maps
from .diagnostics.trends import ranks, trends

__all__ = [
    "amounts",
    "anomaly",
    "cell_area",
    "index",
    "monthly",
    "open",
    "polynyas",
    "ranks",
    "seasons",
    "trends",
]

STORED_MONTHS = ASSETS / "results" / "sea-ice-months.csv"  # from `python -m benchmarks.ice_years months`
Maps = TypeVar("Maps", xr.DataArray, xr.Dataset)
_TOTALS = {"units": "million km²", "sensor_error": SENSOR_ERROR}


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
    return announced(lazy_stack(*find_files(dates, hemisphere, product, download, progress or silent)))


def _named_like(days: IceDays, maps: Maps) -> Maps:
    """With the dimensions of the input."""
    names = {own: name for own, name in zip(("time", "y", "x"), days.dims, strict=True) if own != name}
    maps = maps.drop_vars(names.values(), errors="ignore")
    return maps.rename({own: name for own, name in names.items() if own in maps.dims})


def _stamps(days: IceDays, times: Any) -> Array:
    return days.stamps[np.searchsorted(days.times, np.asarray(times, "datetime64[D]"))]


def cell_area(ice: Any, **reading: Any) -> xr.DataArray:
    """The true area of each cell (y, x), in km²."""
    grid = (days := ice_days(ice, silent, **reading)).masks.grid
    areas = grid.copy(data=cell_weights(grid.assign_coords(inside=grid["inside"].variable | True)))
    attrs = {"long_name": "true area of the cell", "standard_name": "cell_area", "units": "km2"}
    return _named_like(
        days, areas.drop_vars("cell_area", errors="ignore").assign_attrs(attrs).rename("cell_area")
    )


def _settings(seed: int | None, simulations: int, threshold: float = 0.5) -> DrawSettings:
    request = Request.choose(seed=seed, simulations=simulations)
    if not 0 < require_number("threshold", threshold) < 1:
        raise InputError(f"threshold is {threshold:g}. Give a concentration between 0 and 1, such as 0.5.")
    return DrawSettings(request.seed, request.simulations, float(threshold))


def amounts(
    ice: Any,
    regions: Any = None,
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
    **reading: Any,
) -> pd.DataFrame:
    """A row for each day and region: `area`, `extent`, `marginal` and `polynya`, in million km².

    Each has the `_low` and `_high` ends of its 95% interval. `regions` is a sea's name, a list of names,
    "seas" for all, any region that `polynya.series` takes, or a dict of such. By default it is the whole sea.
    Lakes never count. `reading` holds the keywords of `polynya.read`.
    """
    days, settings = ice_days(ice, progress or silent, **reading), _settings(seed, simulations)
    table, years, doubts = amounts_of(days, regions, settings, executor, progress or silent)
    table = table.drop(columns=[f"cells{end}" for end in ENDS]).assign(time=_stamps(days, table["time"]))
    table.attrs = provenance(years, doubts) | _TOTALS
    return announced(table)


def monthly(hemisphere: str = "north") -> pd.DataFrame:
    """The `area` and `extent` of every sea in each month of 1979 to 2016, as stored with Polynya.

    They are the `amounts` of NSIDC's maps of monthly means, whose extent exceeds the mean daily extent.
    """
    table = pd.read_csv(STORED_MONTHS, parse_dates=["time"])
    table = table[table.pop("hemisphere") == require_choice("hemisphere", hemisphere, HEMISPHERES)]
    table = table.reset_index(drop=True).assign(product="NASA Team (NSIDC-0051), monthly means")
    table.attrs = {"product": table["product"][0], "hemisphere": hemisphere} | _TOTALS | doubt_attrs([])
    return table


def polynyas(
    ice: Any,
    threshold: float = 0.5,
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
    **reading: Any,
) -> pd.DataFrame:
    """A row for each polynya of each day: water under `threshold` that ice and land cut off from the ocean.

    `area` is in km², and `probability` is the share of the draws that have it. `track` numbers one polynya
    from day to day.
    """
    days, settings = ice_days(ice, progress or silent, **reading), _settings(seed, simulations, threshold)
    days.require_settled()
    years, doubts = filled_years(days, settings, executor, progress or silent)
    tracker = Tracker(days.masks.inside.size)
    table = pd.concat([year.polynyas(tracker)[0] for year in years], ignore_index=True)
    table["time"] = _stamps(days, table["time"])
    table.attrs = provenance(years, doubts) | {"threshold": threshold, "units": "km²"}
    return announced(table)


def seasons(
    ice: Any,
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
    **reading: Any,
) -> xr.Dataset:
    """Maps by `year` of `opening`, `retreat`, `advance`, `closing` and `open_water`, read when used.

    Each has `_low`, `_high` and `_probability`. An ice year starts in March in the north and in September in
    the south. Dates count from 1 January of `year`, which is day 1, and may pass 365.
    """
    days, settings = ice_days(ice, progress or silent, **reading), _settings(seed, simulations)
    days.require_settled()
    if np.any((lat := days.masks.degrees[1]) > 50) and np.any(lat < -50):
        raise InputError(
            "The grid reaches both poles, whose seasons are opposite. Crop it to one, with bbox."
        )
    years, doubts = filled_years(days, settings, executor, progress or silent)
    if not (years := [year for year in years if year.has_dates]):
        raise InputError(
            "Dates need ten days or more of one ice year, at most five days apart, that begin before the "
            "summer's minimum. Open a whole year, such as 2016-03-01/2017-02-28 in the north."
        )
    return announced(_named_like(days, season_maps(years, doubts, days.masks.grid)))


def _with_baseline(days: IceDays, period: range) -> IceDays:
    """Files gain the like days of the baseline's years that are on disk, from their own product."""
    if not isinstance(days, OnDisk):
        return days
    product = RECORD if days.files[0].product == PROVISIONAL else days.files[0].product
    held = LocalFiles.on_disk(days.masks.hemisphere, paper_first=False).series(product)
    near = np.min([days_apart(np.arange(366), day) for day in set(day_of_year(days.times))], axis=0) <= REACH
    alike = [file for file, use in zip(held.values(), near[day_of_year(list(held))], strict=True) if use]
    own = {file.date: file for file in days.files}
    years = Baseline.among(period, [file.date.year for file in (*alike, *days.files)]).years
    files = {file.date: file for file in alike if file.date.year in years} | own
    return OnDisk([files[date] for date in sorted(files)], days.masks.grid)


def anomaly(
    ice: Any,
    baseline: Sequence[int] | str = (1981, 2010),
    *,
    seed: int | None = 1,
    simulations: int = 100,
    progress: Reporter | None = None,
    executor: Any = None,
    **reading: Any,
) -> xr.Dataset:
    """Maps of `anomaly`, with `_low` and `_high`: concentration less the baseline's five-day mean.

    The baseline's years come from `ice` and, for what `open` gave, from the same product on disk. With too
    few, those at hand stand in, and a warning says so. Maps are computed when they are used.
    """
    period, days = as_period(baseline), ice_days(ice, progress or silent, **reading)
    settings, wider = _settings(seed, simulations), _with_baseline(days, period)
    if len(np.unique(calendar_years(wider.times))) < 2:
        remedy = (
            "Download some of the baseline's, as with polynya data 1981-2010."
            if isinstance(days, OnDisk)
            else "Give data that hold them. To compare with the years on disk, give dates in place of data: "
            "to polynya.ice.open, or to the command."
        )
        raise InputError(
            f"An anomaly needs the same days of another year, and only one year is here. {remedy}"
        )
    days.require_settled()
    years, doubts = filled_years(wider, settings, executor, progress or silent)
    chosen = Baseline.among(period, calendar_years(np.concatenate([year.times for year in years])))
    frames = [(year, at) for year in years for at in np.flatnonzero(np.isin(year.times, days.times)).tolist()]
    usual = UsualMaps(years, chosen)
    layers: Callable[[int], Array] = lru_cache(maxsize=1)(lambda at: usual.anomaly(*frames[at]))

    def layer(end: int, words: str) -> xr.Variable:
        about = {"long_name": f"sea-ice concentration less its {chosen.name} mean{words}", "units": "1"}
        shape = len(frames), *days.masks.inside.shape
        return Frames(lambda at: layers(at)[end], shape, np.float32).variable("time", about)

    words = "", ": lower end of the 95% interval", ": upper end of the 95% interval"
    maps = {f"anomaly{end}": layer(at, words[at]) for at, end in enumerate(ENDS)}
    coords = {
        "time": _stamps(days, [year.times[at] for year, at in frames]),
        "product": ("time", [year.card["products"][at] for year, at in frames]),
    }
    about = provenance(years, [chosen.caution, *days.doubts, *doubts]) | {
        "title": "Anomalies of sea ice",
        "baseline": chosen.name,
        "baseline_years": " ".join(map(str, chosen.years)),
    }
    return announced(_named_like(days, stacked_maps(maps, coords, days.masks.grid, about)))
