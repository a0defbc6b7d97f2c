"""A day's β on the domain that follows the ice."""

from functools import partial

import streamlit as st

from polynya.core.ice.diagnostics.texture import NEAR_ICE, WINDOW, by_sea, local_beta
from polynya.core.ice.regions import REGIONS
from polynya.core.plots.fields import VALUES
from polynya.core.plots.sea_ice.basemap import basemap
from polynya.core.plots.sea_ice.season_maps import Measure, measures_figure, spread_of

from ..runtime import jobs, shell
from ..widgets.chart import chart
from ..widgets.table import table
from .amounts import SEED
from .layers import ice_view
from .source import Chosen

_COLUMNS = {
    "β": "Clumping: how strongly neighbours share a label",
    "95% interval": "It describes the model, which real ice does not quite follow",
    "Cells": "The size of the domain",
}


def _seas(chosen: Chosen) -> None:
    rows = jobs.outcome(jobs.ensure("ice seas", chosen.key, partial(by_sea, chosen.day, SEED)))
    if rows is None:
        return
    if not rows:
        st.info("This day has too little ice for a β.", icon=":material/info:")
        return
    titles = {row["region"]: REGIONS[row["region"]].title for row in rows}
    cells = [
        (
            titles[row["region"]],
            [f"{row['beta']:.3f}", f"{row['beta_low']:.3f}–{row['beta_high']:.3f}", f"{row['cells']:,}"],
        )
        for row in rows
    ]
    table(_COLUMNS, cells, warnings={titles[row["region"]]: row["warnings"] for row in rows})
    st.caption(
        f"Neural EM on {NEAR_ICE}. On a fixed window β mostly measures how much open water the window holds. "
        "This domain leaves the open ocean out. A sea with too little ice has no row."
    )


def _map(chosen: Chosen) -> None:
    day = chosen.day
    if found := jobs.outcome(jobs.ensure("ice local", chosen.key, partial(local_beta, day, SEED), lag=1)):
        beta, warnings = found
        title = f"{chosen.title}\nβ in windows of {WINDOW} cells"
        measure = Measure(title, beta, "β", spread_of(beta, 2), VALUES, digits=2)
        figure = measures_figure(basemap(day.data, ice_view(day)), [measure], "No estimate")
        chart(figure, "ice local map", "Polar map of the local β", height="min(75vh, 50vw + 7rem)")
        st.caption(
            "A high β means few changes between open water, partial ice and full ice. A window that lies "
            f"mostly outside the domain, or beyond the prior, has no estimate. {shell.plain(warnings)}"
        )


def texture_panel(chosen: Chosen) -> None:
    left, right = st.columns([1.15, 1], gap="medium")
    with right:
        _seas(chosen)
    with left:
        _map(chosen)
