"""Figures for the Learn page."""

from collections.abc import Mapping

import plotly.graph_objects as go

from ..grid.field import Array
from ..models.base import Model
from .estimates import mark, parameter_panels
from .style import COLOURS, NAMES, SERIES, axis_title

_WAYS = {"zeros": ("Zeros in the gaps", SERIES[0]), "masking": (NAMES["masking"], COLOURS["masking"])}


def calibration_figure(
    model: Model, truth: Array, estimates: Array, chosen: Array, answer: Array
) -> go.Figure:
    panels = parameter_panels(model, (0.12, 0))
    for k, parameter in enumerate(model.parameters):
        ends = [parameter.low, parameter.high]
        panels.add(
            k,
            x=ends,
            y=ends,
            mode="lines",
            line={"color": COLOURS["truth"], "dash": "dash"},
            name="Perfect",
            showlegend=k == 0,
        )
        others = {"color": COLOURS["em"], "size": 5, "opacity": 0.4}
        panels.add(
            k,
            x=truth[:, k],
            y=estimates[:, k],
            mode="markers",
            marker=others,
            name="Other simulations",
            showlegend=k == 0,
        )
        own = {"color": COLOURS["em"], "size": 16, "line": {"color": "#fff", "width": 2}}
        panels.add(
            k,
            x=chosen[k : k + 1],
            y=answer[k : k + 1],
            mode="markers",
            marker=own,
            name="This field",
            showlegend=k == 0,
        )
        panels.axis("x", k, f"True {axis_title(parameter)}")
        panels.axis("y", k, "The network's estimate" if k == 0 else None)
    return panels.figure(340, margin={"l": 8, "r": 8, "t": 36, "b": 8})


def share_figure(
    model: Model, truth: Array, percents: Array, estimates: Mapping[str, Array], at: int
) -> go.Figure:
    """Estimates against the missing share, with a large dot at index `at`."""
    panels = parameter_panels(model, (0.12, 0))
    for k, parameter in enumerate(model.parameters):
        for way, values in estimates.items():
            name, colour = _WAYS[way]
            marker = {"size": [16 if index == at else 0 for index in range(len(percents))], "opacity": 1}
            panels.add(
                k,
                x=percents,
                y=values[:, k],
                mode="lines+markers",
                marker=marker,
                line={"color": colour, "width": 3},
                name=name,
                showlegend=k == 0,
            )
        panels.axis("x", k, "Cells missing (%)")
        panels.axis("y", k, f"Estimate of {axis_title(parameter)}", range=[0, parameter.high])
    mark(panels, "y", model, {"truth": truth})
    return panels.figure(340, margin={"l": 8, "r": 8, "t": 36, "b": 8})
