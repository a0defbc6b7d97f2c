"""What follows a fit: its posterior, its predictive check, and a comparison of models."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..grid.field import Array
from ..models.base import Model
from .estimates import path_figure
from .fields import VALUES, Scale, limits_of, steps
from .style import (
    COLOURS,
    LAND,
    MISSING,
    NAMES,
    SERIES,
    Panels,
    axis_title,
    text,
    translucent,
    verdict_marker,
)

_MARGIN = {"l": 8, "r": 12, "t": 28, "b": 8}
_DOTS = 1000
_FAR = 5  # half-widths of the simulations' range; data beyond it are drawn there


def pairs_figure(model: Model, draws: Array, estimate: Array, colour: str) -> go.Figure:
    """Each parameter's histogram on the diagonal, and each pair's draws below it."""
    d = len(model.parameters)
    panels, dots = Panels(d * d, d, (0.02, 0.02)), draws[:: -(-len(draws) // _DOTS)].astype(np.float32)
    for row, column in product(range(d), repeat=2):
        k = row * d + column
        if column > row:
            for name in "xy":
                del panels.layout[panels.ref(f"{name}axis", k)]
            continue
        if row == column:
            counts, edges = np.histogram(draws[:, row], 24)
            bars = {"type": "bar", "marker": {"color": translucent(colour, 0.7)}, "hoverinfo": "x+y"}
            panels.add(k, **bars, x=(edges[1:] + edges[:-1]) / 2, y=counts)
            panels.rule("x", k, estimate[row], COLOURS["truth"], "Estimate")
            panels.axis("y", k, showticklabels=False, showgrid=False)
        else:
            dot = {"color": colour, "size": 3.5, "opacity": 0.35}
            panels.add(k, x=dots[:, column], y=dots[:, row], mode="markers", marker=dot, hoverinfo="x+y")
            panels.axis("y", k, None if column else _name(model, row), showticklabels=not column, nticks=4)
        margin = 0.05 * np.ptp(draws[:, column]) or 0.5
        span = [draws[:, column].min() - margin, draws[:, column].max() + margin]
        last = row == d - 1
        panels.axis("x", k, _name(model, column) if last else None, showticklabels=last, nticks=4, range=span)
    return panels.figure(int(np.clip(100 + 150 * d, 300, 820)), bargap=0.05, margin=_MARGIN)


def joint_figure(
    model: Model,
    pair: tuple[int, int],
    draws: Mapping[str, Array],
    axes: tuple[Array, Array],
    surface: Array | None,
    truth: Array | None,
) -> go.Figure:
    """Each method's draws in the plane of two parameters, over the likelihood's contours if there are any."""
    figure = path_figure(model, pair, [], axes, surface, {"truth": truth}, 440)
    for method, own in draws.items():
        dots = {"color": COLOURS[method], "size": 5, "opacity": 0.45}
        x, y = own[:: -(-len(own) // 400), pair].T
        figure.add_scatter(
            x=x, y=y, mode="markers", marker=dots, name=NAMES[method], hoverinfo="x+y", zorder=-1
        )
    return figure.update_layout(legend_itemsizing="constant")


def _name(model: Model, k: int) -> str:
    return axis_title(model.parameters[k]) if len(model.parameters) <= 4 else text(model.parameters[k].label)


def _add_statistics(panels: Panels, k: int, table: pd.DataFrame) -> None:
    centre, half = (table["high"] + table["low"]) / 2, (table["high"] - table["low"]) / 2
    # Where the simulations hardly differ, their range is no yardstick.
    places = ((table["observed"] - centre) / half).where(
        lambda own: own.abs() < table["departure"].abs() + 1, table["departure"] / 2
    )
    band = {"type": "rect", "x0": -1, "x1": 1, "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    band |= {"xref": panels.ref("x", k), "yref": f"{panels.ref('y', k)} domain"}
    panels.layout["shapes"].append(band | {"fillcolor": translucent(COLOURS["truth"], 0.2)})
    panels.add(
        k,
        x=places.clip(-_FAR, _FAR).tolist(),
        y=[text(name) for name in table.index],
        customdata=table[["observed", "low", "high"]].to_numpy().tolist(),
        mode="markers",
        marker={
            "size": 9,
            "color": np.where(table["differs"], SERIES[1], SERIES[0]).tolist(),
            "symbol": np.where(table["differs"], "x", "circle").tolist(),
        },
        hovertemplate="%{customdata[0]:.3g}; simulations %{customdata[1]:.3g} to %{customdata[2]:.3g}"
        "<extra></extra>",
    )
    ticks = {
        "tickvals": [-_FAR * 0.75, 0, _FAR * 0.75],
        "ticktext": ["lower", "alike", "higher"],
        "tickangle": 0,
    }
    panels.axis(
        "x",
        k,
        "Shaded: 95% of simulations",
        range=[-_FAR - 0.6, _FAR + 0.6],
        showgrid=False,
        **ticks,
    )
    panels.axis(
        "y",
        k,
        range=[len(table) - 0.4, -0.6],
        type="category",
        dtick=1,
        ticksuffix=" ",
        tickfont={"size": 12},
    )


def statistics_figure(table: pd.DataFrame) -> go.Figure:
    """Each statistic of the data, against the range of the simulations. A cross marks one that differs."""
    _add_statistics(panels := Panels(), 0, table)
    return panels.figure(70 + 19 * len(table), showlegend=False, margin=_MARGIN | {"t": 8})


def example_titles(count: int) -> list[str]:
    return ["The data", *(f"Simulation {k}" for k in range(1, count))]


def predictive_figure(table: pd.DataFrame, scale: Scale = VALUES) -> go.Figure:
    """The data among some of its simulations, beside the statistics."""
    if not hasattr(examples := table.attrs.get("examples"), "grids"):
        return statistics_figure(table)
    grids, count, height = examples.grids, len(examples.grids), 100 + 19 * len(table)
    panels, limits = Panels(count + 1), limits_of(grids)
    plain = {"type": "heatmap", "showscale": False, "hoverinfo": "skip"}
    for k, (title, grid) in enumerate(zip(example_titles(count), grids, strict=True)):
        panels.title(k, title)
        panels.axis("y", k, domain=[[0.54, 1], [0, 0.46]][k // 2], visible=False)
        panels.axis("x", k, domain=[[0, 0.21], [0.22, 0.43]][k % 2], visible=False)
        if len(grid) == 1:
            panels.add(
                k, y=grid[0], x=np.arange(grid.size), mode="lines", line={"color": SERIES[0], "width": 1}
            )
            panels.axis("y", k, range=[np.nanmin(grids), np.nanmax(grids)])
            continue
        under = (~examples.inside).astype(np.uint8)
        panels.add(k, **plain, z=under, zmin=0, zmax=1, colorscale=steps([MISSING, LAND]))
        colours = list(zip(np.linspace(0, 1, len(scale)).tolist(), scale, strict=True))
        panels.add(k, **plain, z=grid.astype(np.float32), zmin=limits[0], zmax=limits[1], colorscale=colours)
        panels.axis("x", k, constrain="domain", range=[-0.5, grid.shape[1] - 0.5])
        panels.axis("y", k, constrain="domain", range=[len(grid) - 0.5, -0.5], scaleanchor=panels.ref("x", k))
    _add_statistics(panels, count, table)
    panels.axis("x", count, domain=[0.68, 1])
    panels.axis("y", count, domain=[0, 1])
    return panels.figure(height, showlegend=False, margin=_MARGIN)


def comparison_figure(table: pd.DataFrame) -> go.Figure:
    """How far each model is behind the best, with two standard errors."""
    panels = Panels()
    panels.add(
        x=table["behind"].tolist(),
        y=[text(name) + ("" if passed else " (fails its check)") for name, passed in table["passed"].items()],
        error_x={"array": (2 * table["behind_error"]).tolist(), "color": COLOURS["truth"]},
        mode="markers",
        marker=verdict_marker(table["passed"]),
        hoverinfo="x",
    )
    panels.rule("x", 0, 0, COLOURS["truth"])
    panels.axis("x", 0, "Score behind the best (± 2 standard errors)")
    panels.axis("y", 0, range=[len(table) - 0.5, -0.5], type="category", ticksuffix=" ")
    return panels.figure(90 + 40 * len(table), showlegend=False, margin=_MARGIN)
