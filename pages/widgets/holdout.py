"""Test the filling: paint extra gaps, and see how well each filler recovers what was under them."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.seeds import stream
from polynya.core.estimators.fitter import Fitter
from polynya.core.filling.holdout import FILLERS, HoldOut, hold_out
from polynya.core.grid.field import Array, Field
from polynya.core.grid.masks import PATTERNS, gap_mask
from polynya.core.plots.fields import Layer, Scale, field_panels, limits_of, picture
from polynya.core.plots.style import SERIES

from ..runtime import jobs, shell
from ..runtime.changes import bound
from ..runtime.visitor import locker
from .brush import Drawing, brush
from .chart import chart
from .table import number, table

_CANVAS_SIDE = 512  # a larger field is painted in blocks
LARGE = 250_000  # cells; a larger field waits for a button, and for its turn at the memory
_SHARE = 0.1


def _drawing(name: str, field: Field, stride: int, other_gaps: Mapping[str, Callable[[], Array]]) -> Drawing:
    """The visitor's drawing, and the menu that replaces it. It stays while the grid does."""
    seen = field.observed[::stride, ::stride]

    def laid(choice: str) -> Array:
        if choice in other_gaps:
            return np.asarray(other_gaps[choice](), bool)[::stride, ::stride] & seen
        return gap_mask(choice, seen.shape, stream(1, "extra gaps"), _SHARE, among=seen)

    drawings = locker().setdefault("drawings", {})
    if name not in drawings or drawings[name].mask.shape != seen.shape:
        drawings[name] = Drawing(laid("clouds"))
    drawing, menu = drawings[name], f"{name}-lay"

    def lay(choice: str) -> None:
        try:
            drawing.replace(laid(choice))
        except InputError as error:
            st.session_state[f"{menu}-problem"] = error

    st.selectbox(
        "Gaps to lay over the field",
        [*PATTERNS, *other_gaps],
        None,
        lambda key: PATTERNS.get(key, key),
        key=bound(menu, None, lay),
        placeholder="Paint below, or choose ready-made gaps",
        label_visibility="collapsed",
    )
    if error := st.session_state.pop(f"{menu}-problem", None):
        shell.problem(error)
    return drawing


def _score_table(scores: pd.DataFrame | None, units: str) -> None:
    columns = {
        "RMSE": "Root mean squared error of the filled cells. Lower is better.",
        "CRPS": "Continuous ranked probability score: like the absolute error, but it judges the "
        "uncertainty too. Lower is better.",
        "95% coverage": "The share of hidden cells whose true value lies in their 95% interval.",
    }
    if scores is None:
        table(columns, [(label, "…") for label in FILLERS.values()])
        return
    cells = {
        filler: [
            number(row.rmse),
            number(row.crps),
            "no interval" if np.isnan(row.coverage) else f"{row.coverage:.1%}",
        ]
        for filler, row in scores.iterrows()
    }
    if "total_error" in scores:
        columns[f"Error in total ({units})" if units else "Error in total"] = (
            "The filled total minus the true one. An honest 95% interval, in brackets, nearly always holds 0."
        )
        digits = ",.0f" if scores.total_error.abs().max() >= 100 else ".3g"
        for filler, row in scores.iterrows():
            span = (
                ""
                if np.isnan(row.total_low)
                else f" ({row.total_low:+{digits}} to {row.total_high:+{digits}})"
            )
            cells[filler].append(f"{row.total_error:+{digits}}{span}")
    table(columns, [(FILLERS[str(filler)], row) for filler, row in cells.items()])


def _fills_figure(field: Field, result: HoldOut, limits: tuple[float, float], scale: Scale) -> go.Figure:
    layers = [Layer("Truth", field.values, limits, scale)]
    for filler, fill in result.fills.items():
        values = field.values.astype(np.float32)
        values[result.hidden] = fill
        layers.append(Layer(FILLERS[filler], values, limits, scale))
    return field_panels(layers, field.inside, 500, columns=2)


def holdout_panel(
    name: str,
    data_key: Hashable,
    fitter: Fitter,
    field: Field,
    picture_scale: Scale,
    other_gaps: Mapping[str, Callable[[], Array]],
    *,
    transform: str | None = None,
    weights: Array | None = None,
    units: str = "",
) -> None:
    """`data_key` identifies `field` and `weights`, and `units` are those of the weighted total.

    `other_gaps` maps menu entries to functions that give a mask in the field's shape.
    """
    stride = -(-max(field.shape) // _CANVAS_SIDE)
    shown = np.s_[::stride, ::stride]
    limits = fitter.model.rules.value_range or limits_of(field.values[shown])
    left, right = st.columns([1, 2.1], gap="medium")
    with left:
        drawing = _drawing(name, field, stride, other_gaps)
        image = picture(field.values[shown], limits, picture_scale, field.inside[shown])
        brush(drawing, image, f"{name}-brush", colour=SERIES[1])
    extra = drawing.mask.repeat(stride, 0).repeat(stride, 1)[: field.shape[0], : field.shape[1]]
    count, large = int((extra & field.observed).sum()), field.values.size > LARGE
    own = fitter.own and fitter.own.weights_id
    key = data_key, fitter.model.name, fitter.method, fitter.settings, own, transform, drawing.key
    with right:
        st.caption(
            f"The orange gaps hide {count:,} observed cells. The model is fitted again without them, "
            "and each filler is scored on their true values. Harmonic filling makes every cell the mean of "
            "its neighbours."
        )
        if (
            large
            and count
            and st.button("Hide these cells and score the fills", key=f"{name}-score", type="primary")
        ):
            st.session_state[f"{name}-asked"] = key
        if not count or (large and st.session_state.get(f"{name}-asked") != key):
            jobs.drop(name)
            if not count:
                st.info("Paint over some observed cells, or choose ready-made gaps.", icon=":material/brush:")
            return
        work = partial(hold_out, fitter, field, extra, 1, transform=transform, weights=weights)
        job = jobs.ensure(name, key, work, large)

        def draw() -> None:
            result = job.result
            if not job.error:
                _score_table(result and result.scores, units)
            jobs.status(job)
            if result:
                figure = _fills_figure(field, result, limits, picture_scale)
                chart(figure, f"{name}-fills", "The true field beside each filler's")
                shell.cautions(result.warnings)

        jobs.live(draw, job, grace=0.3)
