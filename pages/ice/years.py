"""Maps across the years: the animation, and two years compared."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.progress import Progress, Reporter
from polynya.core.grid.field import Array, Field
from polynya.core.ice.archive import local_days
from polynya.core.ice.day import AMOUNTS, published_amounts
from polynya.core.models.potts.sea_ice import SeaIce
from polynya.core.plots.ice.basemap import Basemap, basemap
from polynya.core.plots.ice.maps import CHANGE, MapLayer, map_figure

from ..runtime import jobs, shell
from ..widgets.chart import chart
from ..widgets.table import table
from . import source as ice_source
from .address import Address
from .source import Source, load


def sources_of(years: Sequence[int], day: str, hemisphere: str) -> list[Source]:
    """The years that have files. Simulated ones stand in only if fewer than two do: the kinds never mix."""
    local, dates = local_days(hemisphere), [ice_source.date_of(year, day) for year in years]
    real = [Source.of(date, hemisphere, local[date]) for date in dates if date in local]
    if len(real) >= min(2, len(dates)):
        return real
    ice_source.simulation_notice(Source(dates[0], hemisphere), "these years")
    return [Source(date, hemisphere) for date in dates]


@lru_cache(maxsize=100)
def _published(source: Source) -> Array:
    """Half precision holds whole percentages, in a quarter of the memory."""
    return source.read().published.astype(np.float16)


def _basemap(model: SeaIce, source: Source, fields: Array) -> Basemap:
    """A view that holds the ice of all the `fields`."""
    day = load(source)
    return basemap(
        day.data, model.rules.window(Field(np.fmax.reduce(fields).astype(float), day.field.inside))
    )


def _film(model: SeaIce, sources: list[Source], report: Reporter) -> tuple[go.Figure, list[str]]:
    frames: dict[Source, Array] = {}
    problems = []
    for done, source in enumerate(sources):
        report(Progress("Reading days", done, len(sources)))
        try:
            frames[source] = _published(source)
        except InputError as error:
            problems.append(f"{source.date.year} is left out. {error}")
    if not frames:
        raise InputError(problems[0])
    fields, first = np.array(list(frames.values())), next(iter(frames))
    base = _basemap(model, first, fields)
    title = ("" if first.path else "Simulated: ") + ice_source.DAYS[f"{first.date:%m-%d}"]
    names = [str(source.date.year) for source in frames]
    layer = MapLayer(title, fields[:, base.view[0], base.view[1]].astype(np.float32), frames=names)
    return map_figure(base, [layer], 590), problems


def animation(model: SeaIce, sources: list[Source]) -> None:
    job = jobs.ensure("ice film", tuple(sources), partial(_film, model, sources))

    def draw() -> None:
        jobs.status(job)
        if job.result:
            with st.container(horizontal_alignment="center"), st.container(width=620):
                chart(job.result[0], "ice film", "The ice of each year, as an animation")
            shell.cautions(job.result[1])

    jobs.live(draw, job, grace=0.3)
    st.caption("Gaps are filled as the producer published them.")


def comparison(address: Address, model: SeaIce, sources: list[Source]) -> None:
    by_year = {source.date.year: source for source in sources}
    years = list(by_year)
    left, right = st.columns([1, 3.2], gap="medium")
    with left:
        first = by_year[st.selectbox("From", years, key=address.one("from", years, years[0]))]
        second = by_year[st.selectbox("To", years, key=address.one("to", years, years[-1]))]
        days = load(first), load(second)
        before, after = map(published_amounts, days)
        rows = [
            (name.capitalize(), [f"{before[k]:.2f}", f"{after[k]:.2f}", f"{after[k] - before[k]:+z.2f}"])
            for k, name in enumerate(AMOUNTS[:2])
        ]
        table({"From": first.title, "To": second.title, "Change": ""}, rows)
        st.caption("In million km². Gaps are filled as the producer published them.")
    fields = np.array([day.published for day in days])
    base = _basemap(model, first, fields)
    earlier, later = fields[:, base.view[0], base.view[1]]
    change = f"{second.date.year} minus {first.date.year}"
    layers = [
        MapLayer(first.title, earlier),
        MapLayer(second.title, later),
        MapLayer(
            change, later - earlier, unit="change in concentration (points)", limits=(-1, 1), scale=CHANGE
        ),
    ]
    with right:
        chart(map_figure(base, layers, 460), "ice comparison", "Two years side by side, and their difference")
