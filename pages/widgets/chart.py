"""A Plotly chart that updates in place. `st.plotly_chart` remounts, which flickers and loses the zoom."""

from collections.abc import Callable
from typing import Any

import plotly.graph_objects as go
import streamlit as st
from plotly.io.json import to_json_plotly

from ..runtime.shell import asset
from ..runtime.startup import PLOTLY


def chart(
    figure: go.Figure,
    key: str,
    description: str,
    on_pick: Callable[[dict[str, Any]], None] | None = None,
    height: str | None = None,
) -> None:
    """Draw `figure` at its layout's height, or at a CSS `height`. `description` is for screen readers.

    `on_pick` gets a clicked point as {"x", "y"}, or a selected box as {"x": [from, to], "y": [from, to]}.
    The zoom is kept until the figure's `uirevision` changes.
    """
    content = figure.to_plotly_json()
    content["layout"].pop("template", None)
    if height:
        content["layout"].pop("height", None)
    data = {
        "figure": to_json_plotly(content),
        "height": height or f"{content['layout'].get('height', 450)}px",
        "description": description,
        "picks": on_pick is not None,
        "plotly": PLOTLY,
    }

    def picked() -> None:
        if on_pick and (pick := st.session_state[key].get("pick")):
            on_pick(pick)

    mount = st.components.v2.component("chart", js=asset("chart.js"), isolate_styles=False)
    mount(key=key, data=data, on_pick_change=picked)
