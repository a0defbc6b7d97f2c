"""A day's map: its ice, its anomaly or its difference from another year; and the year as a film."""

import datetime
from functools import partial
from typing import Any

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from polynya.core.base.progress import Progress, Reporter
from polynya.core.ice.data.dates import same_day
from polynya.core.ice.data.local import MONTHLY
from polynya.core.ice.diagnostics.baseline import Baseline, UsualMaps, calendar_years
from polynya.core.ice.diagnostics.computed import ComputedYears
from polynya.core.ice.diagnostics.year import IceYear
from polynya.core.ice.regions import REGIONS
from polynya.core.plots.sea_ice.maps import CHANGE, MapLayer, map_figure
from polynya.core.plots.sea_ice.season_maps import film_figure

from ...runtime import jobs, shell
from ...widgets.chart import chart
from ...widgets.table import table
from ..amounts import sensor_row
from ..dates import day_link, in_words
from .selection import MAP_HEIGHT, Selection, base_of, origin, period_choice

_LAYERS = {"ice": "Ice", "anomaly": "Anomaly", "minus": "Minus a year", "film": "Film"}
_MOST_FRAMES = 125
_POINTS = "change in concentration (points)"


def day_title(year: IceYear, frame: int) -> str:
    return f"{in_words(year.times[frame].item())}\n{year.card['products'][frame]}"


def _film(computed: ComputedYears, calendar_year: int, region: str, report: Reporter) -> go.Figure:
    held = [
        (year, at)
        for year in computed.years
        for at in np.flatnonzero(calendar_years(year.times) == calendar_year).tolist() * year.has_maps
    ]
    frames, held = {}, held[:: -(-len(held) // _MOST_FRAMES)]
    for done, (year, at) in enumerate(held):
        report(Progress("Making the film", done, len(held)))
        day = year.times[at].item()
        frames[f"{day.day} {day:%b}"] = year.concentration(at)[0]
    products = "; ".join(dict.fromkeys(year.card["products"][at] for year, at in held))
    return film_figure(base_of(held[0][0], region), f"{{frame}} {calendar_year}\n{products}", frames)


def _anomaly(selection: Selection, year: IceYear, frame: int) -> MapLayer | str:
    years = [each for each in selection.computed.years if each.has_maps]
    held = calendar_years(np.concatenate([each.times for each in years]))
    baseline = Baseline.among(period_choice(selection.address), held)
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


def _difference(selection: Selection, year: IceYear, frame: int) -> MapLayer | str:
    day = year.times[frame].item()
    found = {each: selection.computed.find(same_day(day, each)) for each in selection.computed.calendar_years}
    if not (others := {each: at for each, at in found.items() if at and at[0].has_maps and each != day.year}):
        return "No other year has this day. **More years** adds some."
    other, at = others[selection.address.select("Minus", "minus", {each: str(each) for each in others})]
    change = year.concentration(frame)[0] - other.concentration(at)[0]
    title = f"{day_title(year, frame)}\nMinus {day_title(other, at)}"
    return MapLayer(title, change, unit=_POINTS, limits=(-1, 1), scale=CHANGE)


def _amounts(selection: Selection, day: datetime.date) -> None:
    rows = selection.computed.amounts
    row = rows[(rows["time"].to_numpy() == np.datetime64(day)) & (rows["region"] == selection.region)].iloc[0]
    names = {"extent": "Extent", "area": "Area", "marginal": "Marginal ice", "polynya": "Polynyas"}
    cells = [
        (title, [f"{row[name]:.3f}", f"{row[name + '_low']:.3f}–{row[name + '_high']:.3f}"])
        for name, title in names.items()
    ]
    columns = {REGIONS[selection.region].title: "", "95% interval": "For the gaps alone"}
    table(columns, [*cells, sensor_row(selection.product == MONTHLY)], "Million km²")


def _no_maps(selection: Selection) -> str:
    remedy = (
        "They are on this computer: fill them." if selection.computed.unfilled else "**More years** has some."
    )
    return f"The stored results hold no concentrations, so this map needs the files. {remedy}"


def _film_view(selection: Selection, picture: Any) -> None:
    """The film keeps its own date in the browser, so no day's controls or amounts stand beside it."""
    computed, region = selection.computed, selection.region
    calendar_year = selection.year(computed.calendar_years)
    selection.tell_if_absent(calendar_year)
    years = [year for year in computed.years if year.has_maps and calendar_year in calendar_years(year.times)]
    st.caption(origin(years or computed.years))
    with picture:
        if not years:
            st.info(_no_maps(selection), icon=":material/info:")
            return
        key = computed, calendar_year, region
        if film := jobs.outcome(jobs.ensure("ice year film", key, partial(_film, *key))):
            chart(film, "ice year film", f"The ice of {calendar_year}, as an animation", height=MAP_HEIGHT)


def days_view(selection: Selection) -> None:
    picture, side = st.columns([1.85, 1], gap="medium")
    with side:
        layer = selection.address.switch("Layer", "map", _LAYERS, "ice", label_visibility="collapsed")
        if layer == "film":
            _film_view(selection, picture)
            return
        found = selection.computed.find(date := selection.day())
        assert found
        year, frame = found
        drawn: MapLayer | str = _no_maps(selection)
        if year.has_maps and layer in ("anomaly", "minus"):
            drawn = (_anomaly if layer == "anomaly" else _difference)(selection, year, frame)
        elif year.has_maps:
            drawn = MapLayer(day_title(year, frame), year.concentration(frame)[0])
        _amounts(selection, date)
        st.caption(origin([year]))
        if selection.product != MONTHLY:
            link = day_link(date, selection.hemisphere, selection.region) | {"product": selection.product}
            label = "This day's gaps and simulations" if year.has_maps else "Open this day, to download it"
            st.page_link(shell.page("arctic"), label=label, query_params=link)
    with picture:
        if isinstance(drawn, str):
            st.info(drawn, icon=":material/info:")
        else:
            base, revision = base_of(year, selection.region), f"{selection.hemisphere} {selection.region}"
            figure = map_figure(base, [drawn], revision=revision, readout=False)
            chart(figure, "ice day", f"Polar map of {drawn.title}", height=MAP_HEIGHT)
