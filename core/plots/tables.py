"""Figures of the results that the app shows as tables."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ..filling.validation.verdict import FILLERS
from ..grid.masks import PATTERNS
from ..models.base import Model
from .estimates import parameter_panels
from .style import COLOURS, SERIES, Panels, axis_title, text, translucent, verdict_marker

_MARGIN = {"l": 8, "r": 12, "t": 28, "b": 8}
_SCORES = {"rmse": "RMSE", "mae": "Mean absolute error", "crps": "CRPS"}


def validation_figure(scores: pd.DataFrame) -> go.Figure:
    panels, names = Panels(len(_SCORES), gap=(0.03, 0)), [FILLERS.get(name, name) for name in scores.index]
    colours = [SERIES[0] if name == "model" else translucent(COLOURS["truth"], 0.6) for name in scores.index]
    for k, (column, title) in enumerate(_SCORES.items()):
        bars = {"type": "bar", "orientation": "h", "marker": {"color": colours}, "texttemplate": "%{x:.3~g}"}
        panels.add(k, **bars, x=scores[column].tolist(), y=names, hoverinfo="x+y")
        panels.title(k, title)
        panels.axis("y", k, autorange="reversed", showticklabels=not k, ticksuffix=" ", showgrid=False)
    return panels.figure(90 + 36 * len(scores), showlegend=False, margin=_MARGIN)


def check_figure(table: pd.DataFrame) -> go.Figure:
    """Each test's departure, with its margin, in units of what is allowed."""
    cases = list(table.groupby("gaps", sort=False))
    panels = Panels(len(cases), gap=(0.03, 0))
    for k, (pattern, rows) in enumerate(cases):
        band = {"type": "rect", "x0": -1, "x1": 1, "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
        band |= {"xref": panels.ref("x", k), "yref": f"{panels.ref('y', k)} domain"}
        panels.layout["shapes"].append(band | {"fillcolor": translucent(COLOURS["truth"], 0.15)})
        panels.add(
            k,
            x=(rows["departure"] / rows["allowed"]).tolist(),
            y=[text(name) for name in rows["test"]],
            error_x={"array": (rows["margin"] / rows["allowed"]).tolist(), "color": COLOURS["truth"]},
            mode="markers",
            marker=verdict_marker(rows["passed"]),
            hoverinfo="x+y",
        )
        panels.title(k, PATTERNS.get(str(pattern), text(pattern)))
        panels.axis("x", k, "Departure (shaded: allowed)", **({"matches": "x"} if k else {}))
        panels.axis("y", k, autorange="reversed", showticklabels=not k, ticksuffix=" ")
    return panels.figure(110 + 34 * len(cases[0][1]), showlegend=False, margin=_MARGIN)


def intervals_figure(model: Model, table: pd.DataFrame) -> go.Figure:
    panels = parameter_panels(model, (0.06, 0.4))
    for k, parameter in enumerate(model.parameters):
        estimate, low, high = table.loc[parameter.name, ["estimate", "low", "high"]]
        look: dict[str, Any] = {"hoverinfo": "x", "line": {"color": SERIES[0], "width": 3}}
        panels.add(
            k,
            **look,
            x=[low, high],
            y=[0, 0],
            mode="lines+markers",
            marker={"symbol": "line-ns-open", "size": 12},
        )
        panels.add(k, **look, x=[estimate], y=[0], mode="markers", marker={"size": 12})
        panels.title(k, axis_title(parameter))
        panels.axis("y", k, visible=False)
    return panels.figure(140 * panels.rows, showlegend=False, margin=_MARGIN)


def refits_figure(model: Model, refits: pd.DataFrame) -> go.Figure:
    panels = parameter_panels(model)
    for k, parameter in enumerate(model.parameters):
        panels.add(k, type="histogram", x=refits[parameter.name].to_numpy(), marker={"color": SERIES[0]})
        panels.axis("x", k, axis_title(parameter))
        panels.axis("y", k, None if k % panels.columns else "Refits")
    return panels.figure(40 + 220 * panels.rows, showlegend=False, bargap=0.05, margin=_MARGIN)
