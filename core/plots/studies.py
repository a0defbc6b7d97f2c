"""Figures of simulation studies."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..grid.masks import PATTERNS
from ..models.base import Model
from ..studies.calibration import LEVELS, chance_band
from .estimates import parameter_panels
from .style import COLOURS, NAMES, SERIES, Panels, axis_title, in_order, text, translucent

SHORT_NAMES = {
    "compact": "Compact",
    "convolutional": "Convolutional",
    "filters": "Learned filters",
    "resnet": "ResNet",
}


def _height(panels: Panels) -> int:
    return 60 + 240 * panels.rows


def error_boxes(model: Model, table: pd.DataFrame) -> go.Figure:
    """Whiskers span the central 95%, so that a few wild fits do not flatten the boxes."""
    panels = parameter_panels(model, (0.07, 0.16))
    for k, parameter in enumerate(model.parameters):
        errors = table[parameter.name] - table[f"true_{parameter.name}"]
        for method in in_order(list(table["method"].unique())):
            own = table["method"] == method
            levels = (
                errors[own]
                .groupby(table["gaps"][own], sort=False)
                .quantile(np.array([0.025, 0.25, 0.5, 0.75, 0.975]))
                .unstack()
            )
            parts = dict(
                zip(
                    ("lowerfence", "q1", "median", "q3", "upperfence"),
                    levels.to_numpy().T.tolist(),
                    strict=True,
                )
            )
            panels.add(
                k,
                type="box",
                x=[_pattern_name(name) for name in levels.index],
                **parts,
                name=NAMES[method],
                line={"color": COLOURS[method], "width": 1.5},
                fillcolor=translucent(COLOURS[method], 0.25),
                offsetgroup=method,
                legendgroup=method,
                showlegend=k == 0,
                yhoverformat=".3f",
            )
        panels.rule("y", k, 0, COLOURS["truth"])
        panels.axis("y", k, f"Error in {parameter.label}")
    return panels.figure(
        _height(panels), boxmode="group", uirevision=model.name, margin={"l": 8, "r": 8, "t": 36, "b": 8}
    )


def against_truth(model: Model, table: pd.DataFrame) -> go.Figure:
    panels = parameter_panels(model, (0.07, 0.2))
    for k, parameter in enumerate(model.parameters):
        truth = table[f"true_{parameter.name}"]
        for method in in_order(list(table["method"].unique())):
            own = table["method"] == method
            panels.add(
                k,
                x=truth[own].to_numpy(np.float32)[:400],
                y=table[parameter.name][own].to_numpy(np.float32)[:400],
                mode="markers",
                marker={"color": COLOURS[method], "size": 4, "opacity": 0.6},
                name=NAMES[method],
                legendgroup=method,
                showlegend=k == 0,
                hovertemplate="true %{x:.3f}, estimate %{y:.3f}<extra></extra>",
            )
        ends = [float(truth.min()), float(truth.max())]
        panels.add(
            k,
            x=ends,
            y=ends,
            mode="lines",
            line={"color": COLOURS["truth"], "dash": "dash"},
            hoverinfo="skip",
        )
        if parameter.critical:
            panels.rule("x", k, parameter.critical, SERIES[1], f"Critical {parameter.label}", "dot")
        panels.axis("x", k, f"True {axis_title(parameter)}")
        panels.axis("y", k, "Estimate" if k % panels.columns == 0 else None)
    figure = panels.figure(_height(panels), uirevision=model.name, margin={"l": 8, "r": 8, "t": 36, "b": 8})
    return figure.update_layout(legend_itemsizing="constant")


def error_by_fraction(scores: pd.DataFrame) -> go.Figure:
    """Pooled RMSE, with bars of one Monte Carlo standard error, against the missing share."""
    patterns = list(scores["gaps"].unique())
    panels = Panels(len(patterns), 3, (0.08, 0.2))
    for k, pattern in enumerate(patterns):
        for method in in_order(list(scores["method"].unique())):
            own = scores[(scores["gaps"] == pattern) & (scores["method"] == method)].sort_values("missing")
            panels.add(
                k,
                x=100 * own["missing"].to_numpy(),
                y=own["rmse"].to_numpy(),
                mode="lines+markers",
                error_y={"array": own["rmse_error"].fillna(0).tolist(), "width": 0},
                line={"color": COLOURS[method]},
                name=NAMES[method],
                legendgroup=method,
                showlegend=k == 0,
                hovertemplate="%{x:.0f}%: %{y:.3f}<extra></extra>",
            )
        panels.title(k, _pattern_name(pattern))
        panels.axis("x", k, "Cells missing (%)")
        panels.axis(
            "y",
            k,
            None if k % panels.columns else "Pooled RMSE (log scale)",
            type="log",
            dtick="D2",
            tickformat="~g",
            **({"matches": "y"} if k else {}),
        )
    return panels.figure(
        80 + 320 * panels.rows, margin={"l": 8, "r": 8, "t": 56, "b": 8}, uirevision=str(scores.shape[1])
    )


def _pattern_name(pattern: str) -> str:
    return PATTERNS.get(pattern, f"Your {pattern}")


def case_name(pattern: str, share: float) -> str:
    return f"{_pattern_name(pattern)}, {share:.0%}" if share else "No gaps added"


def series_name(method: str) -> str:
    """Of a method, or of its bootstrap."""
    return ", ".join(NAMES.get(word, word) for word in method.split())


def _add_ranks(panels: Panels, k: int, case: pd.DataFrame) -> None:
    """A thin line for each parameter. Bootstrap refits have no ranks to be uniform."""
    case, levels = case[case["method"].isin(NAMES)], 100 * np.array(LEVELS)
    low, high = 100 * chance_band(case["n"].min(), case["parameter"].nunique()) - levels
    band = {"fill": "toself", "fillcolor": translucent(COLOURS["truth"], 0.25), "line": {"width": 0}}
    outline = {"x": [0, *levels, 100, *levels[::-1]], "y": [0, *low, 0, *high[::-1]]}
    panels.add(k, **band, **outline, mode="lines", name="What chance allows", hoverinfo="skip")
    for (method, name), own in case.groupby(["method", "parameter"], sort=False):
        panels.add(
            k,
            x=levels,
            y=100 * own["below"].to_numpy() - levels,
            mode="lines",
            line={"color": COLOURS[str(method)], "width": 1.3},
            legendgroup=method,
            hovertemplate=f"{text(name)}: %{{y:+.0f}} points<extra></extra>",
        )
    panels.axis("x", k, "Truth's rank (%)", range=[0, 102])
    panels.axis("y", k, None if k % panels.columns else "Excess of lower ranks (points)")


def calibration_figure(rows: pd.DataFrame) -> go.Figure:
    """Coverage over all parameters against the nominal level, above the ranks and their band of chance.

    The bootstrap's lines are dotted.
    """
    cases = list(rows.groupby(["gaps", "missing"], sort=False))
    columns, listed = min(len(cases), 3), set()
    panels = Panels(
        2 * columns * -(-len(cases) // columns), columns, (0.06, 0.5 / -(-len(cases) // columns) / 3)
    )
    for number, (_, case) in enumerate(cases):
        k, diagonal = (
            number + number // columns * columns,
            {"color": COLOURS["truth"], "dash": "dash", "width": 1},
        )
        panels.add(k, x=[0, 100], y=[0, 100], mode="lines", line=diagonal, hoverinfo="skip")
        for method in case["method"].unique():
            held = 100 * case[case["method"] == method].groupby("level")["coverage"].mean()
            panels.add(
                k,
                x=100 * held.index.to_numpy(),
                y=held.to_numpy(),
                mode="lines",
                line={"color": COLOURS[method.split()[0]], "dash": "solid" if method in NAMES else "dot"},
                name=series_name(method),
                legendgroup=method,
                showlegend=method not in listed,
                hovertemplate="%{x:.0f}% intervals hold %{y:.0f}%<extra></extra>",
            )
            listed.add(method)
        panels.title(k, case_name(case["gaps"].iloc[0], case["missing"].iloc[0]))
        panels.axis("x", k, "Nominal level (%)", range=[0, 102])
        panels.axis("y", k, None if k % columns else "Held the truth (%)", range=[0, 102])
        _add_ranks(panels, k + columns, case)
    return panels.figure(60 + 250 * panels.rows, margin={"l": 8, "r": 8, "t": 56, "b": 8})


def ensembles_figure(results: list[dict[str, Any]]) -> go.Figure:
    panels = Panels(2, gap=(0.09, 0))
    for result, colour in zip(results, SERIES, strict=False):
        name, errors = SHORT_NAMES[result["architecture"]], result["by_size"]
        panels.add(
            0,
            type="box",
            y=result["members"],
            name=name,
            boxpoints="all",
            pointpos=0,
            line={"color": colour},
            fillcolor=translucent(colour, 0.2),
        )
        panels.add(
            0,
            x=[name],
            y=errors[-1:],
            mode="markers",
            marker={"symbol": "star", "size": 14, "color": colour},
            hoverinfo="y",
        )
        panels.add(
            1, x=list(range(1, len(errors) + 1)), y=errors, name=name, line={"color": colour}, showlegend=True
        )
    panels.title(0, "Single networks (dots) and their ensemble (star)")
    panels.title(1, "Error as members are added")
    panels.axis("x", 1, "Networks in the ensemble", dtick=1)
    for k in range(2):
        panels.axis("y", k, "RMSE of the range θ")
    return panels.figure(400, margin={"l": 8, "r": 8, "t": 56, "b": 8})
