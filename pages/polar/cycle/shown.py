"""What the views share: the product on show, its results, and the choices of a day and a baseline."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.grid.geometry import POLAR_GRIDS
from polynya.core.ice.diagnostics.baseline import Baseline, calendar_years
from polynya.core.ice.diagnostics.computed import ComputedYears
from polynya.core.ice.diagnostics.year import IceYear
from polynya.core.io.export import csv_bytes, safe_name
from polynya.core.plots.sea_ice.basemap import Basemap, basemap

from ..address import Address
from ..dates import DAYS

BASELINES = {"1981-2010": range(1981, 2011), "1991-2020": range(1991, 2021)}
MAP_HEIGHT = "max(min(100vh - 11.5rem, 100vw + 9rem), 24rem)"
_VIEWS = {"north": np.s_[95:385, 30:275], "south": np.s_[20:320, 10:305]}  # around the winter's ice


@lru_cache(maxsize=4)
def base_of(year: IceYear) -> Basemap:
    pole = year.card["hemisphere"]
    return basemap(year.grid, _VIEWS[pole] if year.grid.shape == POLAR_GRIDS[pole][1:3] else np.s_[:, :])


def origin(years: Sequence[IceYear]) -> str:
    """What results come from, for a caption."""
    products = "; ".join(dict.fromkeys(product for year in years for product in year.products))
    stored = " Stored results, computed by the project from the real files." * any(
        not y.has_maps for y in years
    )
    return f"**{products}**, with the gaps drawn {years[0].card['simulations']} times.{stored}"


def labelled_csv(table: pd.DataFrame, year: IceYear) -> bytes:
    """The table has each row's product already."""
    card = year.card
    return csv_bytes(
        table.assign(hemisphere=card["hemisphere"], filler=card["model"], draws=card["simulations"])
    )


def download(label: str, content: bytes, name: str) -> None:
    st.download_button(label, content, safe_name(name), icon=":material/download:", on_click="ignore")


@dataclass(frozen=True)
class Shown:
    address: Address
    shelf: ComputedYears
    hemisphere: str
    product: str

    def select(
        self, label: str, name: str, titles: dict[Any, str], default: Any = None, width: Any = "stretch"
    ) -> Any:
        return self.address.select(label, name, titles, default, width=width)

    def baseline(self, held: Any, width: Any = "stretch") -> Baseline:
        titles = {name: name.replace("-", "–") for name in BASELINES}
        return Baseline.among(BASELINES[self.select("Baseline", "baseline", titles, width=width)], held)

    def day(self, usual: str = "05-15") -> datetime.date:
        """A year, and a slider over those of its days that have results."""
        years, times = self.shelf.calendar_years, self.shelf.times
        with st.container(horizontal=True, gap="medium"):
            year = self.select("Year", "year", {year: str(year) for year in years}, years[-1], 100)
            days = {str(time)[5:]: time for time in times[calendar_years(times) == year]}
            asked = self.address.choice("day", list(DAYS), usual)
            nearest = next((day for day in days if day >= asked), list(days)[-1])
            if len(days) > 1:
                key = self.address.one("day", list(days), nearest)
                nearest = st.select_slider("Day", list(days), format_func=DAYS.__getitem__, key=key)
        return days[nearest].item()

    def open_day(self, day: datetime.date, view: str) -> None:
        self.address.set(show=view, year=day.year, day=f"{day:%m-%d}")
