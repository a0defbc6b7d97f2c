"""A day's map: its ice, its anomaly or its difference from another year; and the year as a film."""

import datetime
from functools import partial

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from polynya.core.base.progress import Progress, Reporter
from polynya.core.ice.data.dates import same_day
from polynya.core.ice.data.local import MONTHLY
from polynya.core.ice.diagnostics.baseline import UsualMaps, calendar_years
from polynya.core.ice.diagnostics.computed import ComputedYears
from polynya.core.ice.diagnostics.year import IceYear
from polynya.core.plots.sea_ice.maps import CHANGE, MapLayer, map_figure
from polynya.core.plots.sea_ice.season_maps import film_figure

from ...runtime import jobs, shell
from ...widgets.chart import chart
from ...widgets.table import table
from ..dates import in_words
from .shown import MAP_HEIGHT, Shown, base_of, origin

_LAYERS = {"ice": "Ice", "anomaly": "Anomaly", "minus": "Minus a year", "film": "Film"}
_MOST_FRAMES = 125
_POINTS = "change in concentration (points)"


def day_title(year: IceYear, frame: int) -> str:
    return f"{in_words(year.times[frame].item())}\n{year.card['products'][frame]}"


def _film(shelf: ComputedYears, calendar_year: int, report: Reporter) -> go.Figure:
    held = [
        (year, at)
        for year in shelf.years
        for at in np.flatnonzero(calendar_years(year.times) == calendar_year).tolist() * year.has_maps
    ]
    frames, held = {}, held[:: -(-len(held) // _MOST_FRAMES)]
    for done, (year, at) in enumerate(held):
        report(Progress("Making the film", done, len(held)))
        day = year.times[at].item()
        frames[f"{day.day} {day:%b}"] = year.concentration(at)[0]
    products = "; ".join(dict.fromkeys(year.card["products"][at] for year, at in held))
    return film_figure(base_of(held[0][0]), f"{{frame}} {calendar_year}\n{products}", frames)


def _anomaly(shown: Shown, year: IceYear, frame: int) -> MapLayer | str:
    years = [each for each in shown.shelf.years if each.has_maps]
    baseline = shown.baseline(calendar_years(np.concatenate([each.times for each in years])))
    if len(baseline.years) < 2:
        return "An anomaly needs other years. **More years** adds some."
    values = UsualMaps(years, baseline).anomaly(year, frame)[0]
    if np.isnan(values).all():
        return f"No year of {baseline.name} has this day. Choose another day."
    products = {product for each in years if each.year in baseline.years for product in each.products}
    if len(products | {year.card["products"][frame]}) > 1:
        st.caption(f"This joins products that differ. The baseline is of {'; '.join(sorted(products))}.")
    shell.cautions(filter(None, [baseline.caution]))
    title = f"{day_title(year, frame)}\nLess the {baseline.name} mean"
    return MapLayer(title, values, unit=_POINTS, limits=(-1, 1), scale=CHANGE)


def _difference(shown: Shown, year: IceYear, frame: int) -> MapLayer | str:
    day = year.times[frame].item()
    found = {each: shown.shelf.find(same_day(day, each)) for each in shown.shelf.calendar_years}
    if not (others := {each: at for each, at in found.items() if at and at[0].has_maps and each != day.year}):
        return "No other year has this day. **More years** adds some."
    other, at = others[shown.select("Minus", "minus", {each: str(each) for each in others})]
    change = year.concentration(frame)[0] - other.concentration(at)[0]
    title = f"{day_title(year, frame)}\nMinus {day_title(other, at)}"
    return MapLayer(title, change, unit=_POINTS, limits=(-1, 1), scale=CHANGE)


def _amounts(shown: Shown, day: datetime.date) -> None:
    rows = shown.shelf.amounts
    row = rows[rows["time"].to_numpy() == np.datetime64(day)].iloc[0]
    names = {"extent": "Extent", "area": "Area", "marginal": "Marginal ice", "polynya": "Polynyas"}
    cells = [
        (title, [f"{row[name]:.3f}", f"{row[name + '_low']:.3f}–{row[name + '_high']:.3f}"])
        for name, title in names.items()
    ]
    table(
        {"Whole domain": "", "95% interval": "For the gaps, without the sensor's own error"},
        cells,
        "Million km²",
    )


def days_view(shown: Shown) -> None:
    picture, side = st.columns([1.85, 1], gap="medium")
    with side:
        found = shown.shelf.find(date := shown.day())
        assert found
        year, frame = found
        layer = shown.address.switch("Layer", "map", _LAYERS, "ice", label_visibility="collapsed")
        drawn: MapLayer | str = "The stored results hold no concentrations, so this map needs the files. " + (
            "They are on this computer: fill them."
            if shown.shelf.unfilled
            else "**More years** downloads some."
        )
        if year.has_maps and layer in ("anomaly", "minus"):
            drawn = (_anomaly if layer == "anomaly" else _difference)(shown, year, frame)
        elif year.has_maps:
            drawn = MapLayer(day_title(year, frame), year.concentration(frame)[0])
        _amounts(shown, date)
        st.caption(origin([year]))
        if year.has_maps and shown.product != MONTHLY:
            link = {"year": str(date.year), "day": f"{date:%m-%d}", "hemisphere": shown.hemisphere}
            link |= {"product": shown.product, "source": "record"}
            st.page_link(shell.page("arctic"), label="This day's gaps and simulations", query_params=link)
    with picture:
        if isinstance(drawn, str):
            st.info(drawn, icon=":material/info:")
        elif layer != "film":
            figure = map_figure(base_of(year), [drawn], revision=shown.hemisphere, readout=False)
            chart(figure, "ice day", f"Polar map of {drawn.title}", height=MAP_HEIGHT)
        elif film := jobs.outcome(
            jobs.ensure("ice year film", (shown.shelf, date.year), partial(_film, shown.shelf, date.year))
        ):
            chart(film, "ice year film", f"The ice of {date.year}, as an animation", height=MAP_HEIGHT)
