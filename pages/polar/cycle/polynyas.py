"""A day's polynyas on the map, and the lives of the largest."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.grid.field import Array
from polynya.core.ice.diagnostics.computed import ComputedYears, polynyas_of
from polynya.core.plots.sea_ice.cycles import lives_figure, place_name
from polynya.core.plots.sea_ice.maps import MapLayer, map_figure
from polynya.core.plots.sea_ice.season_maps import Measure, measures_figure, with_polynyas

from ...widgets.chart import chart
from ...widgets.table import table
from .days import day_title
from .shown import MAP_HEIGHT, Shown, base_of, download, labelled_csv, origin

# Of the largest. They stand out on ice, on water and on both themes.
_COLOURS = ("#E5484D", "#30A46C", "#B658C4", "#D9A400")
_SELDOM_TO_OFTEN = ("#F4F7FA", "#93C6E4", "#3F88BF", "#0B2545")
_COLUMNS = {
    "km²": "",
    "95% interval": "For the gaps, without the sensor's own error",
    "Probability": "The share of the draws that have this polynya",
}


@lru_cache(maxsize=2)
def _days_open(shelf: ComputedYears, calendar_year: int) -> Array:
    rows, outlines = polynyas_of(shelf, calendar_year)
    likely = [outlines[at] for at in rows.index[rows["probability"] >= 0.5]]
    grid = shelf.years[0].grid
    return np.bincount(np.concatenate([np.zeros(0, int), *likely]), minlength=grid.size).reshape(grid.shape)


@lru_cache(maxsize=2)
def _file(shelf: ComputedYears, calendar_year: int) -> bytes:
    return labelled_csv(polynyas_of(shelf, calendar_year)[0].assign(units="km2"), shelf.years[0])


def _largest(rows: pd.DataFrame) -> None:
    cells = []
    for row in rows.itertuples():
        ends = f"{row.area_low:,.0f}–{row.area_high:,.0f}" if row.area_high > row.area_low else "the same"
        cells.append((place_name(row), [f"{row.area:,.0f}", ends, f"{row.probability:.0%}"]))
    table(_COLUMNS, cells, "The largest")


def polynyas_view(shown: Shown) -> None:
    picture, side = st.columns([1.85, 1], gap="medium")
    with side:
        found = shown.shelf.find(day := shown.day())
    assert found
    (year, frame), calendar_year = found, day.year
    every, outlines = polynyas_of(shown.shelf, calendar_year)
    rows = every[every["time"].to_numpy() == np.datetime64(day)].sort_values("area", ascending=False)
    colours, base = dict(zip(rows["track"], _COLOURS, strict=False)), base_of(year)

    def go(pick: dict[str, Any]) -> None:
        if isinstance(pick["x"], str):
            shown.open_day(pd.Timestamp(pick["x"]), "polynyas")

    with side:
        if len(rows):
            _largest(rows[: len(colours)])
            chart(lives_figure(every, colours, day), "ice lives", "The largest polynyas' areas by day", go)
        st.caption(
            f"Water under {year.card['threshold']:.0%} that ice and land cut off from the ocean: "
            f"{len(rows) or 'none'} on this day. {origin([year])}"
        )
        name = f"polynyas-{calendar_year}-{shown.hemisphere}-{shown.product}.csv"
        download(f"All of {calendar_year} (CSV)", _file(shown.shelf, calendar_year), name)
    if year.has_maps:
        layer = MapLayer(day_title(year, frame), year.concentration(frame)[0])
        figure = map_figure(base, [layer], revision=shown.hemisphere, readout=False)
    else:
        counts, unit = _days_open(shown.shelf, calendar_year), f"days of {calendar_year} in a polynya"
        measure = Measure(day_title(year, frame), counts, unit, (0, 60), _SELDOM_TO_OFTEN)
        figure = measures_figure(base, [measure], "", readout=False)
    with picture:
        figure = with_polynyas(figure, base, rows, outlines, colours)
        chart(figure, "ice polynyas", f"Polar map of the polynyas of {day}", height=MAP_HEIGHT)
