"""Maps of a year's dates, or of their difference from another year's."""

from functools import lru_cache

import streamlit as st

from polynya.core.ice.diagnostics.results import season_maps
from polynya.core.ice.diagnostics.year import IceYear
from polynya.core.ice.regions import WHOLE
from polynya.core.io.export import file_bytes
from polynya.core.plots.fields import DEVIATIONS, VALUES
from polynya.core.plots.sea_ice.maps import CHANGE
from polynya.core.plots.sea_ice.season_maps import Measure, measures_figure, spread_of

from ...widgets.chart import chart
from ..dates import in_words
from .selection import MAP_HEIGHT, Selection, base_of, origin

_KINDS = {
    "opening": ("Opening", "the last day above 80% before the cell's minimum"),
    "retreat": ("Retreat", "the last day with 15% or more before the cell's minimum"),
    "advance": ("Advance", "the first day with 15% or more after the cell's minimum"),
    "closing": ("Closing", "the first day above 80% after the cell's minimum"),
    "open_water": ("Open-water season", "the days from retreat to advance"),
}
_LAYERS = {"date": "Map", "doubt": "Its uncertainty"}


@lru_cache(maxsize=2)
def _file(year: IceYear) -> bytes:
    return file_bytes(season_maps([year]), "nc")


def _measure(year: IceYear, other: IceYear | None, kind: str, layer: str) -> Measure:
    maps, name = year.dates(), _KINDS[kind][0]
    values, source = (
        maps[kind].to_numpy(),
        "; ".join(dict.fromkeys([*year.products, *(other.products if other else [])])),
    )
    if layer == "doubt":
        widths = (maps[f"{kind}_high"] - maps[f"{kind}_low"]).to_numpy()
        return Measure(
            f"{name}, {year.year}: width of the 95% interval\n{source}", widths, "days", (0, 10), DEVIATIONS
        )
    if other:
        change = values - other.dates()[kind].to_numpy()
        reach = max(map(abs, spread_of(change)))
        # Red is less ice in each: an earlier retreat, a later advance, or a longer season.
        scale = CHANGE if kind in ("opening", "retreat") else CHANGE[::-1]
        return Measure(
            f"{name}, {year.year} minus {other.year}\n{source}", change, "days", (-reach, reach), scale
        )
    dated = None if kind == "open_water" else year.year
    return Measure(
        f"{name}, {year.year}\n{source}",
        values,
        f"date of {kind}" if dated else "days",
        spread_of(values),
        VALUES,
        dated,
    )


def seasons_view(selection: Selection) -> None:
    if not (years := {year.year: year for year in selection.computed.years if year.has_dates}):
        st.info(
            "Dates need a run of at least ten days that begins between the winter's maximum and the summer's "
            "minimum. **More years** fetches whole ones.",
            icon=":material/info:",
        )
        return
    picture, side = st.columns([1.85, 1], gap="medium")
    with side:
        kind = selection.address.select(
            "Date", "kind", {name: title for name, (title, _) in _KINDS.items()}, "retreat"
        )
        with st.container(horizontal=True):
            year = years[selection.year(list(years), "Ice year")]
            others = {0: "Nothing"} | {each: str(each) for each in years if each != year.year}
            other = years.get(selection.address.select("Minus", "minus", others, disabled=len(others) < 2))
        selection.tell_if_absent(year.year)
        layer = selection.address.switch("Layer", "layer", _LAYERS, "date", label_visibility="collapsed")
        first, last = (in_words(time.item()) for time in year.times[[0, -1]])
        st.caption(
            f"**{_KINDS[kind][0]}** is {_KINDS[kind][1]}, among the days from {first} to {last}. Grey "
            "sea has no such date: it kept its ice, never had any, or touches land, which the "
            "sensor reads as ice." + " Red is less ice." * bool(other)
        )
        st.caption(origin([year, other] if other else [year]))
        selection.download("All dates (NetCDF)", _file(year), f"seasons-{year.year}", "nc", WHOLE)
    with picture:
        measure = _measure(year, other, kind, layer)
        chart(
            measures_figure(base_of(year, selection.region), [measure], "No date"),
            "ice seasons",
            measure.title,
            height=MAP_HEIGHT,
        )
