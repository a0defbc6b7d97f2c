"""NSIDC's Sea Ice Index (G02135): each day's extent since 1978, against a baseline and the other years."""

import re
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from ...base.doubts import Doubt, announced, doubt_attrs
from ...base.errors import InputError, require_choice
from ...base.files import ASSETS
from ...base.progress import Progress, Reporter, silent
from . import fetch
from .dates import as_period, day_of_year
from .http import Client
from .local import HEMISPHERES, changed, downloads, files_on_disk

BANDS = {"p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9}
STORED_BANDS = ASSETS / "results" / "sea-ice-index.csv"
# Wernecke, Notz, Kern and Lavergne (2024), doi:10.5194/tc-18-2473-2024, for ESA's record.
DAY_ERROR, MONTH_ERROR = 0.3, 0.16
SENSOR_ERROR = (
    f"The sensor's own error is about {DAY_ERROR} million km² in a day's total for the whole Arctic, and "
    f"{MONTH_ERROR} in a month's (Wernecke et al., 2024)."
)
_FRESH_SECONDS = 6 * 3600


@lru_cache(maxsize=4)
def _read(path: Path, _changed: int) -> pd.DataFrame | None:
    """`extent` and `source` by time, or None if the file is no such table."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        rows = pd.read_csv(path, skipinitialspace=True, dtype=str).rename(columns=lambda c: c.strip().title())
        rows = rows[pd.to_numeric(rows["Year"], errors="coerce").notna()]  # without the line of units
        sources = "NSIDC-" + rows["Source Data"].astype(str).str.extract(r"(?i)nsidc-?(\d{4})")[0]
        table = pd.DataFrame({"extent": rows["Extent"].astype(float), "source": sources})
        table.index = pd.DatetimeIndex(
            pd.to_datetime(rows[["Year", "Month", "Day"]].astype(int)), name="time"
        )
        if len(table := table[table["extent"].between(0, 30)].sort_index()) and table.index.is_unique:
            return table
    return None


def local_index(hemisphere: str) -> Path | None:
    """The table on this computer that reaches furthest."""
    name = rf"{hemisphere[0].upper()}_seaice_extent_daily_v\d+\.\d+\.csv"
    tables = {path: _read(path, changed(path)) for path in files_on_disk() if re.fullmatch(name, path.name)}
    ends = {path: (table.index[-1], path.name) for path, table in tables.items() if table is not None}
    return max(ends, key=ends.__getitem__, default=None)


def fetch_index(hemisphere: str, progress: Reporter = silent) -> Path:
    name = f"{hemisphere[0].upper()}_seaice_extent_daily_v4.0.csv"
    folder = fetch.mirror() or f"{fetch.NSIDC}/G02135/{hemisphere}/daily/data"
    client = Client(
        lambda done, total: progress(Progress("Downloading the Index, in kB", done >> 10, total >> 10))
    )
    return client.download(
        [f"{folder}/{name}"], downloads() / name, lambda path: _read(path, changed(path)) is not None
    )


@lru_cache(maxsize=4)
def _by_day(path: Path, state: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, and its extents as (day of the year, year)."""
    table = _read(path, state)
    assert table is not None
    # Until 1987 only every other day was observed. Such a day, and 29 February, lie between their neighbours.
    daily = table["extent"].asfreq("D")
    daily = daily.fillna((daily.shift(1) + daily.shift(-1)) / 2)
    years = daily.groupby([day_of_year(daily.index), daily.index.year]).first().unstack().reindex(range(366))
    years.loc[59] = years.loc[59].fillna((years.loc[58] + years.loc[60]) / 2)
    return table, years


def _product(path: Path) -> str:
    return f"Sea Ice Index v{path.stem.rpartition('_v')[2].removesuffix('.0')}"


def each_year(path: Path, day: str) -> pd.DataFrame:
    """The extents that `index` ranks on a `day` such as "09-01", with `year` and `product`."""
    extents = _by_day(path, changed(path))[1].loc[day_of_year([f"2000-{day}"])[0]].dropna()
    return pd.DataFrame({"year": extents.index, "extent": extents.to_numpy(), "product": _product(path)})


@lru_cache(maxsize=4)
def _compared(path: Path, state: int, period: range) -> pd.DataFrame:
    table, years = _by_day(path, state)
    if (usual := years.reindex(columns=period)).count(axis=1).min() < max(0.8 * len(period), 5):
        raise InputError(
            f"baseline needs five years or more, within {years.columns[1]}-{years.columns[-1] - 1}."
        )
    days, columns = day_of_year(table.index), years.columns.get_indexer(table.index.year)
    bands = {"mean": usual.mean(axis=1)} | {name: usual.quantile(q, axis=1) for name, q in BANDS.items()}
    found = {
        "extent": table["extent"],
        "anomaly": (table["extent"] - bands["mean"].to_numpy()[days]).round(4),
        "rank": years.rank(axis=1, method="min").to_numpy()[days, columns].astype(int),
        "among": years.count(axis=1).to_numpy()[days],
        **{name: band.to_numpy()[days].round(4) for name, band in bands.items()},
        "product": _product(path),
        "source": table["source"],
    }
    return pd.DataFrame(found).reset_index()


def index(
    hemisphere: str = "north",
    download: bool = True,
    *,
    baseline: Any = (1981, 2010),
    progress: Reporter | None = None,
) -> pd.DataFrame:
    """A row for each day of NSIDC's Sea Ice Index, in million km². `download` keeps it up to date.

    `anomaly` is `extent` less the baseline's `mean` for that calendar day, and `p10` to `p90` are its
    percentiles. `rank` counts from the lowest, `among` the years that have that day.
    """
    period, doubts = as_period(baseline), []
    path = local_index(require_choice("hemisphere", hemisphere, HEMISPHERES))
    fresh = path and path.parent == downloads() and time.time() - path.stat().st_mtime < _FRESH_SECONDS
    if download and not fresh:
        try:
            fetch_index(hemisphere, progress or silent)
        except InputError as error:
            if not path:
                raise
            stale = f"The table on disk is used, and may lack the newest days. {error}"
            doubts.append(Doubt("index-not-renewed", stale))
    if not (path := local_index(hemisphere)):
        raise InputError(
            f"The {hemisphere}ern Sea Ice Index is not on this computer as NSIDC publishes it, with its own "
            "name, header and commas. Allow its download."
        )
    table = _compared(path, changed(path), period).copy()
    about = {"hemisphere": hemisphere, "baseline": f"{period[0]}–{period[-1]}", "units": "million km²"}
    table.attrs = (
        about | {"product": table["product"].iloc[0], "sensor_error": SENSOR_ERROR} | doubt_attrs(doubts)
    )
    return announced(table)


def stored_bands(hemisphere: str, baseline: Any) -> pd.DataFrame:
    """What ships of `index` for the stored year: its `time`, the bands, and its ranks. It has no extents."""
    table, first = pd.read_csv(STORED_BANDS, parse_dates=["time"]), as_period(baseline)[0]
    return table[(table["hemisphere"] == hemisphere) & (table["baseline"].str[:4] == str(first))]


def band_curves(table: pd.DataFrame) -> pd.DataFrame:
    """The percentiles in rows of `index` or `stored_bands`, as (day of the year, level)."""
    return table[list(BANDS)].groupby(day_of_year(table["time"])).first().rename(columns=BANDS)


def against_bands(rows: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Another product's `rows`, with their anomaly from the mean of `table` and its ranks of their dates."""
    usual = table["mean"].groupby(day_of_year(table["time"])).first().reindex(day_of_year(rows["time"]))
    ranks = table.set_index("time")[["rank", "among"]].reindex(rows["time"]).set_axis(rows.index)
    return rows.assign(anomaly=rows["extent"] - usual.to_numpy(), **ranks)
