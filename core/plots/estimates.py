"""The way to an estimate, and how well it fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from ..grid.field import Array
from ..models.base import Model
from .style import COLOURS, FAINT, NAMES, SERIES, Panels, axis_title, text, translucent


def parameter_panels(model: Model, gap: tuple[float, float] = (0.06, 0.2), most: int = 4) -> Panels:
    count = len(model.parameters)
    return Panels(count, count if count <= 3 else min(-(-count // 2), most), gap)


def mark(panels: Panels, name: str, model: Model, references: Mapping[str, Array | None]) -> None:
    """Draw each reference, such as the truth, and any critical value, in every parameter's panel."""
    for k, parameter in enumerate(model.parameters):
        for kind, theta in references.items():
            if theta is not None:
                panels.rule(
                    name, k, theta[k], COLOURS[kind], NAMES[kind], "dash" if kind == "truth" else "solid"
                )
        if parameter.critical:
            panels.rule(name, k, parameter.critical, SERIES[1], f"Critical {parameter.label}", "dot")


def running_mean(iterates: Array, burn_in: int) -> Array:
    kept = iterates[burn_in:]
    return np.cumsum(kept, axis=0) / np.arange(1, len(kept) + 1)[:, None]


def trace_figure(
    model: Model,
    paths: Sequence[tuple[str, str, Array]],
    burn_in: int = 5,
    references: Mapping[str, Array | None] | None = None,
    first: int = 1,
    last: int | None = None,
    height: int = 260,
    span: Array | None = None,
    averages: Mapping[str, Array] | None = None,
) -> go.Figure:
    """Each path is (name, colour, iterates from iteration `first`): dots for iterates, a line for their mean.

    `last` and `span` (rows of parameters to keep in view) hold the axes still while paths grow. `averages`
    has, by name, the means that EM itself took: a long run extends its burn-in.
    """
    panels, named = parameter_panels(model, (0.08, 0.2)), set()
    last = last or max([burn_in + 5, *(len(path) + first - 1 for *_, path in paths)])
    for k, parameter in enumerate(model.parameters):
        for name, colour, path in paths:
            steps, means = first + np.arange(len(path)), running_mean(path, burn_in + 1 - first)
            means = averages[name][: len(means)] if averages else means
            style = {
                "name": name,
                "legendgroup": name,
                "hovertemplate": "iteration %{x}: %{y:.4g}<extra></extra>",
            }
            thin = {"color": translucent(colour, 0.6), "width": 1}
            panels.add(
                k,
                **style,
                x=steps,
                y=path[:, k],
                mode="lines+markers",
                line=thin,
                marker={"size": 5, "color": colour},
                showlegend=name not in named,
            )
            panels.add(
                k,
                **style,
                x=steps[len(steps) - len(means) :],
                y=means[:, k],
                mode="lines",
                line={"color": colour, "width": 3},
            )
            named.add(name)
        place = {
            "xref": panels.ref("x", k),
            "yref": f"{panels.ref('y', k)} domain",
            "x0": first - 0.5,
            "x1": burn_in + 0.5,
            "y0": 0,
            "y1": 1,
        }
        panels.layout["shapes"].append(
            {
                "type": "rect",
                **place,
                "fillcolor": FAINT,
                "line": {"width": 0},
                "layer": "below",
                "name": "Burn-in",
                "showlegend": k == 0,
            }
        )
        panels.axis(
            "x",
            k,
            "Iteration" if k >= len(model.parameters) - panels.columns else None,
            range=[first - 0.5, last + 0.5],
        )
        panels.title(k, axis_title(parameter))
        if span is not None:
            margin = 0.06 * np.ptp(span[:, k]) + 1e-6
            panels.axis("y", k, range=[span[:, k].min() - margin, span[:, k].max() + margin])
    mark(panels, "y", model, references or {})
    top = 52 + 22 * (len(named) + len(references or {}) > 4 and len(model.parameters) > 2)  # the legend wraps
    return panels.figure(
        height, margin={"l": 8, "r": 12, "t": top, "b": 8}, uirevision=f"{model.name} {last}"
    )


def path_figure(
    model: Model,
    pair: tuple[int, int],
    paths: Sequence[tuple[str, str, Array]],
    axes: tuple[Array, Array],
    surface: Array | None,
    references: Mapping[str, Array | None],
    height: int = 360,
) -> go.Figure:
    """The paths in the plane of two parameters, over the log likelihood's contours if there are any."""
    panels, (i, j) = Panels(), pair
    if surface is not None:
        # Contours at 1, 4, 16, ... below the peak: equal steps would crowd the far slopes.
        depth = np.log(np.maximum(-surface, 0.3)) / np.log(4)
        panels.add(
            type="contour",
            x=axes[0],
            y=axes[1],
            z=depth,
            customdata=-surface,
            showscale=False,
            contours={"start": 0.5, "end": 6.5, "size": 1, "coloring": "none"},
            line={"color": translucent(COLOURS["map"], 0.7), "width": 1},
            hovertemplate="%{customdata:.1f} below the peak<extra></extra>",
        )
    for name, colour, path in paths:
        sizes = [9] + [5] * (len(path) - 1)
        panels.add(
            x=path[:, i],
            y=path[:, j],
            name=name,
            mode="lines+markers",
            line={"color": colour},
            marker={"size": sizes, "opacity": 1, "line": {"width": 0}},
        )
    for kind, theta in references.items():
        if theta is not None:
            marker = {
                "symbol": "x" if kind == "truth" else "diamond",
                "size": 12,
                "color": COLOURS[kind],
                "line": {"color": "#fff", "width": 1},
            }
            panels.add(
                x=[float(theta[i])],
                y=[float(theta[j])],
                mode="markers",
                marker=marker,
                name=NAMES[kind],
                showlegend=True,
            )
    for name, k, values in zip("xy", pair, axes, strict=True):
        panels.axis(
            name,
            0,
            axis_title(model.parameters[k]),
            range=[values[0], values[-1]],
            showgrid=False,
            showline=True,
        )
    return panels.figure(height, uirevision=f"{model.name} {pair}")


def log_ticks(values: Array, most: int = 6) -> list[float]:
    """Round values for a logarithmic axis, few enough not to overprint."""
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return []
    low, high = values.min() / 1.05, values.max() * 1.05
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for leads in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        found = [float(x) for x in np.outer(powers, leads).ravel() if low <= x <= high]
        if len(found) <= most:
            break
    return found[:: -(-len(found) // most) or 1]


def variogram_figure(lags: Array, observed: Array, fitted: Array, method: str, units: str) -> go.Figure:
    panels = Panels()
    panels.add(
        x=lags,
        y=observed,
        mode="markers",
        marker={"color": COLOURS["truth"], "size": 8},
        name="Observed",
        showlegend=True,
    )
    panels.add(
        x=lags,
        y=fitted,
        mode="lines",
        line={"color": COLOURS[method], "width": 3},
        name="Fitted model",
        showlegend=True,
    )
    logarithmic = {"type": "log", "tickformat": "~g", "minor": {"showgrid": False}}
    panels.axis("x", 0, "Distance (cells)", **logarithmic, tickvals=log_ticks(lags))
    title = f"Semivariance ({text(units[:24])})²" if units else "Semivariance"
    panels.axis("y", 0, title, **logarithmic, tickvals=log_ticks(np.concatenate([observed, fitted])))
    return panels.figure(270, uirevision=str(observed[0]))
