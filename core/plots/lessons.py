"""Figures for the Learn page. Their axes stay still, and their notes stand where they apply."""

from collections.abc import Mapping, Sequence

import plotly.graph_objects as go

from ..grid.field import Array
from ..models.base import Model
from .estimates import parameter_panels
from .style import COLOURS, FAINT, NAMES, Panels, axis_title

Note = tuple[int, float, float, str]  # panel, x, y, words
_LARGE = {"size": 16, "opacity": 1, "line": {"color": "#fff", "width": 2}}


def _finish(panels: Panels, notes: Sequence[Note], height: int, legend: bool = False) -> go.Figure:
    for k, x, y, words in notes:
        place = {"xref": panels.ref("x", k), "yref": panels.ref("y", k), "x": x, "y": y}
        panels.layout["annotations"].append(
            {**place, "text": words, "showarrow": False, "font": {"size": 12}}
        )
    return panels.figure(height, margin={"l": 8, "r": 8, "t": 30 if legend else 8, "b": 8}, dragmode=False)


def calibration_figure(
    model: Model, chosen: Array, answer: Array, others: tuple[Array, Array] | None, notes: Sequence[Note]
) -> go.Figure:
    """One field's estimate against its truth, and those of `others` (truths, estimates)."""
    panels, dashed = parameter_panels(model, (0.12, 0)), {"color": COLOURS["truth"], "dash": "dash"}
    for k, parameter in enumerate(model.parameters):
        ends, colour = [0, 1.05 * parameter.high], {"color": COLOURS["em"]}
        panels.add(k, x=ends, y=ends, mode="lines", line=dashed, hoverinfo="skip")
        if others:
            small = colour | {"size": 5, "opacity": 0.5}
            panels.add(k, x=others[0][:, k], y=others[1][:, k], mode="markers", marker=small, name="Other")
        panels.add(k, x=chosen[[k]], y=answer[[k]], mode="markers", marker=colour | _LARGE, name="This field")
        panels.axis("x", k, f"True {axis_title(parameter)}", range=ends)
        panels.axis("y", k, f"Estimate of {parameter.label}", range=ends)
    return _finish(panels, notes, 230)


def curves_figure(
    model: Model,
    truth: Array,
    x: Sequence[int],
    title: str,
    curves: Mapping[str, Array],
    at: int,
    band: tuple[float, float] | None = None,
    notes: Sequence[Note] = (),
    height: int = 290,
) -> go.Figure:
    """Estimates (x, parameter), which may stop short of the last `x`, with a large dot at index `at`."""
    panels, margin = parameter_panels(model, (0.12, 0)), 0.05 * x[-1]
    for k, parameter in enumerate(model.parameters):
        for way, values in curves.items():
            own, name = {"color": COLOURS[way]}, NAMES[way]
            line = {"mode": "lines", "line": own | {"width": 3}, "showlegend": k == 0 and len(curves) > 1}
            panels.add(k, x=list(x[: len(values)]), y=values[:, k], name=name, **line)
            panels.add(k, x=[x[at]], y=values[[at], k], mode="markers", marker=own | _LARGE, name=name)
        panels.axis("x", k, title, range=[-margin, x[-1] + margin])
        panels.axis("y", k, f"Estimate of {axis_title(parameter)}", range=[0, 1.08 * parameter.high])
        panels.rule("y", k, truth[k], COLOURS["truth"])
        notes = [*notes, (k, 0.9 * x[-1], truth[k] - 0.07 * parameter.high, "truth")]
        if band:
            place = {"xref": panels.ref("x", k), "yref": f"{panels.ref('y', k)} domain", "y0": 0, "y1": 1}
            look = {"type": "rect", "fillcolor": FAINT, "line": {"width": 0}, "layer": "below"}
            panels.layout["shapes"].append({**place, **look, "x0": band[0], "x1": band[1]})
            notes = [*notes, (k, sum(band) / 2, 0.12 * parameter.high, "trained<br>here")]
    return _finish(panels, notes, height, len(curves) > 1)


def record_figure(years: Array, areas: Array) -> go.Figure:
    panels = Panels()
    panels.add(x=years, y=areas, mode="lines", line={"color": COLOURS["em"], "width": 3}, name="Area")
    panels.axis("y", 0, "Area (million km²)", rangemode="tozero")
    return _finish(panels, [(0, years.mean(), 1.2, "Real data: the Arctic's ice on 1 September")], 180)
