"""A day's polynyas on the map, and the lives of the largest."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.grid.field import Array
from polynya.core.ice.diagnostics.computed import ComputedYears, polynyas_of
from polynya.core.ice.regions import WHOLE
from polynya.core.plots.sea_ice.cycles import lives_figure, place_name, polynya_name
from polynya.core.plots.sea_ice.maps import MapLayer, map_figure
from polynya.core.plots.sea_ice.season_maps import Measure, measures_figure, with_polynyas

from ...widgets.chart import chart
from ...widgets.table import table
from ..dates import in_words
from .days import day_title
from .selection import MAP_HEIGHT, Selection, base_of, labelled_csv, origin

# Of the largest. They stand out on ice, on water and on both themes.
_COLOURS = ("#E5484D", "#30A46C", "#B658C4", "#D9A400")
_SELDOM_TO_OFTEN = ("#9CCFC4", "#2AA198", "#063B36")  # nothing like the colours of ice
_COLUMNS = {
    "km²": "",
    "95% interval": "For the gaps, without the sensor's own error",
    "Probability": "The share of the draws that have this polynya",
}


@lru_cache(maxsize=2)
def _days_open(computed: ComputedYears, calendar_year: int) -> Array:
    rows, outlines = polynyas_of(computed, calendar_year)
    likely = [outlines[at] for at in rows.index[rows["probability"] >= 0.5]]
    grid = computed.years[0].grid
    counts = np.bincount(np.concatenate([np.zeros(0, int), *likely]), minlength=grid.size).reshape(grid.shape)
    return np.where(counts, counts, np.nan)


@lru_cache(maxsize=2)
def _in_region(computed: ComputedYears, calendar_year: int, region: str) -> pd.DataFrame:
    rows = polynyas_of(computed, calendar_year)[0]
    return rows if region == WHOLE else rows[rows["sea"] == region]


@lru_cache(maxsize=2)
def _file(computed: ComputedYears, calendar_year: int, region: str) -> bytes:
    rows = _in_region(computed, calendar_year, region).assign(units="km2")
    return labelled_csv(rows, computed.years[0].card["hemisphere"], computed.years)


@lru_cache(maxsize=2)
def _largest_of_year(computed: ComputedYears, calendar_year: int, region: str) -> Any:
    """Its row, or None."""
    rows = _in_region(computed, calendar_year, region)
    return next(rows[rows["probability"] >= 0.5].nlargest(1, "area").itertuples(), None)


def _link_to_largest(selection: Selection, calendar_year: int) -> None:
    if row := _largest_of_year(selection.computed, calendar_year, selection.region):
        st.button(
            f"The year's largest: {polynya_name(row)}, {row.area:,.0f} km² on {in_words(row.time)}",
            icon=":material/arrow_forward:",
            type="tertiary",
            on_click=selection.open_day,
            args=(row.time, "polynyas"),
        )


def _largest(rows: pd.DataFrame) -> None:
    cells = []
    for row in rows.itertuples():
        ends = f"{row.area_low:,.0f}–{row.area_high:,.0f}" if row.area_high > row.area_low else "the same"
        cells.append((place_name(row), [f"{row.area:,.0f}", ends, f"{row.probability:.0%}"]))
    table(_COLUMNS, cells, "The largest")


def polynyas_view(selection: Selection) -> None:
    picture, side = st.columns([1.85, 1], gap="medium")
    with side:
        found = selection.computed.find(day := selection.day())
    assert found
    (year, frame), calendar_year = found, day.year
    every = _in_region(selection.computed, calendar_year, selection.region)
    outlines = polynyas_of(selection.computed, calendar_year)[1]
    rows = every[every["time"].to_numpy() == np.datetime64(day)].sort_values("area", ascending=False)
    colours, base = dict(zip(rows["track"], _COLOURS, strict=False)), base_of(year, selection.region)

    def go(pick: dict[str, Any]) -> None:
        if isinstance(pick["x"], str):
            selection.open_day(pd.Timestamp(pick["x"]), "polynyas")

    with side:
        _link_to_largest(selection, calendar_year)
        if len(rows):
            _largest(rows[: len(colours)])
            chart(lives_figure(every, colours, day), "ice lives", "The largest polynyas' areas by day", go)
        st.caption(
            f"Water under {year.card['threshold']:.0%} that ice and land cut off from the ocean: "
            f"{len(rows) or 'none'} on this day. {origin([year])}"
        )
        content = _file(selection.computed, calendar_year, selection.region)
        selection.download(f"All of {calendar_year} (CSV)", content, f"polynyas-{calendar_year}", "csv")
    if year.has_maps:
        layer = MapLayer(day_title(year, frame), year.concentration(frame)[0])
        figure = map_figure(base, [layer], revision=str(base.view), readout=False)
    else:
        counts, unit = _days_open(selection.computed, calendar_year), f"days of {calendar_year} in a polynya"
        title = f"Polynyas of {day_title(year, frame)}\nThe ice is not shown: its files are not here"
        measure = Measure(title, counts, unit, (0, 60), _SELDOM_TO_OFTEN)
        figure = measures_figure(base, [measure], "Never a polynya", readout=False)
    with picture:
        figure = with_polynyas(figure, base, rows, outlines, colours)
        chart(figure, "ice polynyas", f"Polar map of the polynyas of {day}", height=MAP_HEIGHT)
