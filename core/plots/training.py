"""Figures of training: the network's guesses, the risk by epoch, and the shape of each loss."""

from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import plotly.graph_objects as go
import torch

from ..grid.field import Array
from ..models.base import Model
from ..networks.losses import Loss
from .style import COLOURS, SERIES, Panels, axis_title

# The parameter through which each loss approaches the 0-1 loss.
SHARPNESS = {"tanh": ("kappa", "κ"), "power": ("beta", "β"), "cauchy": ("rho", "ρ")}
_STAGES = {"summary": "Learning the summaries", "absolute": "Absolute error"}


def risk_figure(history: list[dict[str, Any]]) -> go.Figure:
    """A panel for each stage, since their losses differ."""
    stages = [(stage, list(epochs)) for stage, epochs in groupby(history, lambda epoch: epoch["stage"])]
    panels = Panels(max(len(stages), 1), gap=(0.09, 0))
    for k, (stage, epochs) in enumerate(stages or [("absolute", [])]):
        for part, colour, dash in (("training", SERIES[0], "dash"), ("validation", SERIES[1], "solid")):
            panels.add(
                k,
                x=list(range(1, len(epochs) + 1)),
                y=[epoch[part] for epoch in epochs],
                mode="lines+markers",
                line={"color": colour, "dash": dash},
                name=part.capitalize(),
                legendgroup=part,
                showlegend=k == 0,
            )
        panels.title(k, _STAGES.get(stage, f"{stage.capitalize()} loss"))
        panels.axis("x", k, "Epoch", range=[0.5, max(len(epochs), 3) + 0.5], dtick=1 + len(epochs) // 8)
        panels.axis("y", k, "Risk (mean loss)" if k == 0 else None, showticklabels=bool(epochs))
    return panels.figure(250, margin={"l": 8, "r": 8, "t": 56, "b": 8})


def guesses_figure(model: Model, method: str, truth: Array, estimates: Array) -> go.Figure:
    """Estimates against truths, with their RMSE. Fixed axes let the eye follow the cloud as it closes in."""
    varied = [k for k in range(len(model.parameters)) if np.ptp(truth[:, k]) > 0]
    panels = Panels(len(varied), 4, (0.07, 0.22))
    for panel, k in enumerate(varied):
        parameter, ends = model.parameters[k], [float(truth[:, k].min()), float(truth[:, k].max())]
        diagonal = {"color": COLOURS["truth"], "dash": "dash"}
        panels.add(panel, x=ends, y=ends, mode="lines", line=diagonal, hoverinfo="skip")
        panels.add(
            panel,
            x=truth[:, k].astype(np.float32),
            y=estimates[:, k].astype(np.float32),
            mode="markers",
            marker={"color": COLOURS[method], "size": 5, "opacity": 0.7},
            hovertemplate="true %{x:.3f}, guess %{y:.3f}<extra></extra>",
        )
        panels.title(panel, f"RMSE {np.sqrt(np.mean((estimates - truth)[:, k] ** 2)):.3f}")
        span = [ends[0] - 0.08 * np.ptp(ends), ends[1] + 0.08 * np.ptp(ends)]
        panels.axis("x", panel, f"True {axis_title(parameter)}", range=span)
        panels.axis("y", panel, None if panel % panels.columns else "Guess", range=span)
    return panels.figure(40 + 200 * panels.rows, uirevision=model.name)


def loss_figure(loss: Loss) -> go.Figure:
    """The loss and its gradient, beside a blunter and a sharper one of its family."""
    panels, curves = Panels(2, gap=(0.1, 0)), [(loss.name.capitalize(), loss)]
    if loss.name in SHARPNESS:
        option, symbol = SHARPNESS[loss.name]
        values = [getattr(loss, option) * factor for factor in (1, 3, 1 / 3)]
        curves = [(f"{symbol} = {value:.2g}", replace(loss, **{option: value})) for value in values]
    for index, (name, member) in enumerate(curves):
        error = torch.linspace(-0.5, 0.5, 200, requires_grad=True)
        value = member(error[:, None])
        line = {"color": SERIES[index], "width": 1.2 if index else 3}
        for k, y in enumerate((value, *torch.autograd.grad(value.sum(), error))):
            panels.add(
                k,
                x=error.detach().numpy(),
                y=y.detach().numpy(),
                name=name,
                line=line,
                legendgroup=name,
                showlegend=k == 0,
            )
    for k, title in enumerate(("Loss", "Gradient")):
        panels.axis("x", k, "Error e, in widths of the prior")
        panels.axis("y", k, title)
    return panels.figure(250, uirevision=loss.name, margin={"l": 8, "r": 8, "t": 36, "b": 8})
