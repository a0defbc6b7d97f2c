"""What the views share: the product on show, its results, and the choices of a day and a baseline."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.grid.field import bounds
from polynya.core.grid.geometry import POLAR_GRIDS
from polynya.core.ice.data.local import RECORD
from polynya.core.ice.diagnostics.baseline import calendar_years
from polynya.core.ice.diagnostics.computed import TITLES, ComputedYears
from polynya.core.ice.diagnostics.year import IceYear
from polynya.core.ice.masks import SeaMasks
from polynya.core.ice.regions import WHOLE
from polynya.core.io.export import csv_bytes, safe_name
from polynya.core.plots.sea_ice.basemap import Basemap, basemap

from .. import dates
from ..address import Address
from ..dates import DAYS
from ..source import INDEX_TABLE, TABLES

BASELINES = {"1981-2010": range(1981, 2011), "1991-2020": range(1991, 2021)}
MAP_HEIGHT = "max(min(100vh - 11.5rem, 100vw + 9rem), 24rem)"
_TITLES = TITLES | {"index": "Sea Ice Index maps", **TABLES}
_VIEWS = {"north": np.s_[15:415, 25:280], "south": np.s_[20:320, 10:305]}  # around the winter's ice


def covers_the_pole(year: IceYear) -> bool:
    return year.grid.shape == POLAR_GRIDS[year.card["hemisphere"]][1:3]


@lru_cache(maxsize=4)
def base_of(year: IceYear, region: str) -> Basemap:
    whole = _VIEWS[year.card["hemisphere"]] if covers_the_pole(year) else np.s_[:, :]
    return basemap(year.grid, whole if region == WHOLE else bounds(SeaMasks(year.grid).named[region], 15))


def product_choice(
    address: Address, held: Mapping[str, ComputedYears], region: str, tables: Mapping[str, pd.DataFrame]
) -> str:
    """Of the products that have the `region`. By default the first that has the year of the address."""
    fullest = sorted(held, key=lambda name: (-len(held[name].times), -len(held[name].unfilled)))
    years = {name: held[name].calendar_years for name in fullest if _has(held[name], region)}
    years |= {name: np.unique(calendar_years(rows["time"])).tolist() for name, rows in tables.items()}
    offered = sorted(years, key=lambda name: (name != INDEX_TABLE, not years[name])) or [RECORD]
    asked = address.choice("year", dates.years(), 0)
    usual = next((name for name in offered if asked in years.get(name, ())), None)
    titles = {name: _TITLES[name] for name in offered}
    return address.select("Product", "product", titles, usual, label_visibility="collapsed")


def _has(computed: ComputedYears, region: str) -> bool:
    return bool(computed.unfilled) or any(region in year.card["regions"] for year in computed.years)


def origin(years: Sequence[IceYear]) -> str:
    """What results come from, for a caption."""
    products = "; ".join(dict.fromkeys(product for year in years for product in year.products))
    stored = " Stored results, computed by the project from the real files." * any(
        not y.has_maps for y in years
    )
    return f"**{products}**, with the gaps drawn {years[0].card['simulations']} times.{stored}"


def labelled_csv(table: pd.DataFrame, hemisphere: str, years: Sequence[IceYear]) -> bytes:
    """The table has each row's product already."""
    drawn = {"filler": years[0].card["model"], "draws": years[0].card["simulations"]} if years else {}
    return csv_bytes(table.assign(hemisphere=hemisphere, **drawn))


def period_choice(address: Address, width: Any = "stretch") -> range:
    titles = {name: name.replace("-", "–") for name in BASELINES}
    return BASELINES[address.select("Baseline", "baseline", titles, width=width)]


@dataclass(frozen=True)
class Selection:
    address: Address
    computed: ComputedYears
    hemisphere: str
    product: str
    region: str

    def year(self, years: Sequence[int], label: str = "Year", **along: object) -> int:
        key = self.address.one("year", years, years[-1], **along)
        return st.selectbox(label, years, key=key, width=100)

    def day(self) -> datetime.date:
        """A year, and a slider over those of its days that have results."""
        times, asked = self.computed.times, self.address.choice("day", list(DAYS), "05-15")
        with st.container(horizontal=True, gap="medium"):
            year = self.year(self.computed.calendar_years, day=asked)
            days = {str(time)[5:]: time for time in times[calendar_years(times) == year]}
            nearest = next((day for day in days if day >= asked), list(days)[-1])
            if len(days) > 1:
                key = self.address.one("day", list(days), nearest, year=year)
                nearest = st.select_slider("Day", list(days), format_func=DAYS.__getitem__, key=key)
        self.tell_if_absent(year)
        return days[nearest].item()

    def tell_if_absent(self, year: int) -> None:
        """The address may have come from another page, with a year that this product lacks."""
        if (asked := self.address.choice("year", dates.years(), year)) != year:
            st.caption(f":material/info: There are no results for {asked} here, so this is {year}.")

    def open_day(self, day: datetime.date, view: str, product: str | None = None) -> None:
        self.address.set(show=view, year=day.year, day=f"{day:%m-%d}", product=product or self.product)

    def download(
        self, label: str, content: bytes, subject: str, kind: str, region: str | None = None
    ) -> None:
        name = safe_name(f"{subject}-{region or self.region}-{self.hemisphere}-{self.product}.{kind}")
        st.download_button(label, content, name, icon=":material/download:", on_click="ignore")
