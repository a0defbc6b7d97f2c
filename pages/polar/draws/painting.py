"""Paint gaps over a day, and see them drawn anew after each stroke."""

from html import escape

import numpy as np
import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.filling.sinks import Filled
from polynya.core.grid.field import Array, Window, bounds
from polynya.core.ice.filling import load_guides, redrawn
from polynya.core.plots.fields import picture
from polynya.core.plots.sea_ice.maps import GAP, ICE, patch_picture
from polynya.core.teaching.guessing_game import disc_on_edge

from ...runtime import changes, jobs, shell
from ...runtime.visitor import locker
from ...widgets.brush import Drawing, brush
from ..source import Chosen

_NAME, _DRAWS, _AROUND = "ice-painting", 5, 8


def patch(title: str, values: Array, sea: Array, outlined: Array, height: str) -> None:
    st.html(
        f'<figure style="margin:0;text-align:center;font-size:0.875rem"><figcaption>{escape(title)}'
        f'</figcaption><img alt="{escape(title)}" src="{patch_picture(values, sea, outlined)}" '
        f'style="width:100%;max-height:{height};object-fit:contain;image-rendering:pixelated"></figure>'
    )


def _drawing(chosen: Chosen, view: Window) -> Drawing:
    """It covers the view, and starts as a disc on the ice edge. Each view keeps its own."""
    drawings, values = locker().setdefault("drawings", {}), chosen.day.field.values[view]
    if (name := f"{_NAME} {values.shape}") not in drawings:
        drawings[name] = Drawing(disc_on_edge(values, min(values.shape) / 10))
    return drawings[name]


def _show(chosen: Chosen, filled: Filled, painted: Array) -> None:
    day, view = chosen.day, bounds(painted, _AROUND)
    shown = {"Before painting": day.field.values}
    shown |= {f"Simulation {k}": draw for k, draw in enumerate(filled.simulations, 1)}
    for place, (title, values) in zip(2 * st.columns(3, gap="small"), shown.items(), strict=True):
        with place:
            patch(title, values[view], day.field.inside[view], painted[view], "27vh")
    st.caption(
        f"Guide: **{shell.plain(str(filled.attrs.get('guide', 'none')))}**. The simulations agree where the "
        "ice around the gap, or the guide, leaves little doubt."
    )


@st.fragment
def painting(chosen: Chosen, view: Window) -> None:
    """A stroke reruns this alone."""
    changes.deliver()
    day, drawing = chosen.day, _drawing(chosen, view)
    left, right = st.columns([1, 1.6], gap="medium")
    with left:
        canvas = picture(day.field.values[view], (0, 1), ICE, day.field.inside[view])
        brush(drawing, canvas, f"{_NAME}-brush", colour=GAP, height="54vh")
        guided = bool(chosen.guides) and st.toggle(
            "Let the other files on disk guide it", key=f"{_NAME}-guided"
        )
    painted = np.zeros(day.field.shape, bool)
    painted[view] = drawing.mask & day.field.inside[view]
    if not painted.any():
        jobs.drop(_NAME)
        right.info("Paint over some of the sea.", icon=":material/brush:")
        return

    def work(report: Reporter) -> Filled:
        return redrawn(day, load_guides(chosen.guides) if guided else (), painted, _DRAWS, progress=report)

    with right:
        job = jobs.ensure(_NAME, (chosen.key, str(view), drawing.key, guided), work)
        if filled := jobs.outcome(job, grace=2):
            _show(chosen, filled, painted)
