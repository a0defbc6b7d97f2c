"""Maps across the years: the animation, and two years compared."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.progress import Progress, Reporter
from polynya.core.ice.data.local import DayFile, LocalFiles, load
from polynya.core.ice.day import AMOUNTS, published_amounts
from polynya.core.plots.sea_ice.basemap import basemap
from polynya.core.plots.sea_ice.maps import CHANGE, MapLayer, map_figure

from ..runtime import jobs, shell
from ..widgets.chart import chart
from ..widgets.table import table
from .address import Address
from .amounts import sensor_row
from .dates import DAYS, date_of, in_words
from .layers import ice_view


def files_of(years: Sequence[int], day: str, hemisphere: str) -> list[DayFile]:
    local, dates = LocalFiles.on_disk(hemisphere), [date_of(year, day) for year in years]
    return local.files(dates, local.commonest(dates))


def _film(files: list[DayFile], report: Reporter) -> tuple[go.Figure, list[str]]:
    frames, problems, day = {}, [], None
    for done, file in enumerate(files):
        report(Progress("Reading days", done, len(files)))
        try:
            day = file.read()
            frames[str(file.date.year)] = day.published.astype(np.float32)
        except InputError as error:
            problems.append(f"{file.date.year} is left out. {error}")
    if day is None:
        raise InputError(problems[0])
    fields, title = np.array(list(frames.values())), DAYS[f"{files[0].date:%m-%d}"] + " {frame}"
    layer = MapLayer(title, fields, frames=list(frames))
    return map_figure(basemap(day.data, ice_view(day, fields)), [layer]), problems


def animation(files: list[DayFile]) -> None:
    job = jobs.ensure("ice film", tuple(files), partial(_film, files))

    def draw() -> None:
        jobs.status(job)
        if job.result:
            height = "max(min(100vh - 13rem, 100vw + 9rem), 24rem)"
            with st.container(horizontal_alignment="center"), st.container(width=680):
                chart(job.result[0], "ice film", "The ice of each year, as an animation", height=height)
            shell.cautions(job.result[1])

    jobs.live(draw, job, grace=0.3)
    st.caption("Gaps are filled as the producer published them.")


def comparison(address: Address, files: list[DayFile]) -> None:
    by_year = {file.date.year: file for file in files}
    years = list(by_year)
    left, right = st.columns([1, 3.2], gap="medium")
    with left:
        first = by_year[st.selectbox("From", years, key=address.one("from", years, years[0]))]
        second = by_year[st.selectbox("To", years, key=address.one("to", years, years[-1]))]
        days, titles = (load(first), load(second)), (in_words(first.date), in_words(second.date))
        before, after = map(published_amounts, days)
        rows = [
            (name.capitalize(), [f"{before[k]:.2f}", f"{after[k]:.2f}", f"{after[k] - before[k]:+z.2f}"])
            for k, name in enumerate(AMOUNTS[:2])
        ]
        table({"From": titles[0], "To": titles[1], "Change": ""}, [*rows, sensor_row()])
        st.caption("In million km². Gaps are filled as the producer published them.")
    earlier, later = fields = np.array([day.published for day in days])
    change, unit = f"{second.date.year} minus {first.date.year}", "change in concentration (points)"
    layers = [
        MapLayer(titles[0], earlier),
        MapLayer(titles[1], later),
        MapLayer(change, later - earlier, unit=unit, limits=(-1, 1), scale=CHANGE),
    ]
    figure = map_figure(basemap(days[0].data, ice_view(days[0], fields)), layers)
    with right:
        chart(
            figure,
            "ice comparison",
            "Two years side by side, and their difference",
            height="min(70vh, 33vw + 7rem)",
        )
