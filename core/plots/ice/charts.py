"""Charts of sea ice: a day's concentrations, and the record by year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ...grid.field import Array
from ...ice.check import mixture
from ...ice.day import REGIONS
from ...ice.trend import trend
from ...models.base import Model
from ...models.potts.sea_ice import SeaIce
from ..estimates import mark
from ..style import COLOURS, MISSING, NAMES, SERIES, Panels, axis_title, translucent

# Three whole percentages to a bin, since most products store no finer.
_EDGES = np.concatenate([[0], np.arange(0.035, 0.98, 0.03), [1]])
_LOG_TICKS = [2, 5, 10, 20, 50, 100, 200]
_REGION_COLOURS = (COLOURS["em"], SERIES[0], SERIES[2], SERIES[3], SERIES[4])


def histogram_figure(
    model: SeaIce, values: Array, estimates: Mapping[str, Array], height: int = 340
) -> go.Figure:
    """Partial-ice `values` with each method's Beta mixture, and the first method's two laws apart."""
    panels, centres = Panels(), 50 * (_EDGES[1:] + _EDGES[:-1])
    shared = {"x": centres, "showlegend": True, "hovertemplate": "about %{x:.0f}%: %{y:,.0f} cells"}
    counts = np.histogram(values, _EDGES)[0]
    panels.add(type="bar", y=counts, name="Observed", marker={"color": translucent(MISSING, 0.7)}, **shared)
    for k, (method, theta) in enumerate(estimates.items()):
        laws, colour = mixture(model, theta, values, _EDGES), COLOURS[method]
        panels.add(
            y=laws.sum(axis=0),
            name=NAMES[method],
            mode="lines",
            line={"color": colour, "width": 2.5},
            **shared,
        )
        for law, name, dash in (
            zip(laws, model.display.label_names[1:3], ("dot", "dash"), strict=True) if k == 0 else ()
        ):
            line = {"color": colour, "width": 1.3, "dash": dash}
            panels.add(y=law, name=f"{name} alone", mode="lines", line=line, **shared)
    panels.axis("x", 0, "Concentration (%)", range=[0, 100])
    panels.axis("y", 0, "Cells", rangemode="tozero")
    return panels.figure(height, bargap=0.08)


def _series(panels: Panels, panel: int, rows: pd.DataFrame, column: str, name: str, colour: str) -> None:
    years, group = rows["year"].to_numpy(), {"name": name, "legendgroup": name}
    hover, band = "%{x}: %{y:.3f}", None
    if f"{column}_low" in rows:
        band = rows[[f"{column}_low", f"{column}_high"]].to_numpy()
        outline = {
            "x": np.concatenate([years, years[::-1]]),
            "y": np.concatenate([band[:, 0], band[::-1, 1]]),
        }
        fill = {"fill": "toself", "fillcolor": translucent(colour, 0.25), "line": {"width": 0}}
        panels.add(panel, **outline, **fill, **group, mode="lines", hoverinfo="skip")
        hover += " (%{customdata[0]:.3f} to %{customdata[1]:.3f})"
    look = {"mode": "lines+markers", "line": {"color": colour, "width": 1.6}, "marker": {"size": 5}}
    panels.add(
        panel,
        x=years,
        y=rows[column].to_numpy(),
        customdata=band,
        hovertemplate=hover,
        showlegend=panel == 0,
        **look,
        **group,
    )


def _by_region(table: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    present = [name for name in REGIONS if name in set(table["region"])]
    return [
        (REGIONS[name].title, _REGION_COLOURS[k % len(_REGION_COLOURS)], table[table["region"] == name])
        for k, name in enumerate(present)
    ]


def _year_axis(panels: Panels, panel: int, table: pd.DataFrame) -> None:
    first, last = table["year"].min(), table["year"].max()
    panels.axis(
        "x",
        panel,
        "Year",
        range=[first - 1, last + 1],
        tickformat="d",
        **({"dtick": 1} if last - first < 6 else {}),
    )


def parameters_figure(
    model: Model, table: pd.DataFrame, likelihood: bool = False, height: int = 480
) -> go.Figure:
    """Each parameter by year and region with its bootstrap band. β has the top row to itself."""
    count = len(model.parameters)
    panels = Panels(2 * (count - 1), count - 1, gap=(0.045, 0.17))
    places = [0, *range(count - 1, 2 * (count - 1))]
    panels.axis("x", 0, domain=[0, 1])
    for unused in range(1, count - 1):
        del panels.layout[f"xaxis{unused + 1}"], panels.layout[f"yaxis{unused + 1}"]
    for panel, parameter in zip(places, model.parameters, strict=True):
        for k, (title, colour, rows) in enumerate(_by_region(table)):
            _series(panels, panel, rows, parameter.name, title, colour)
            if likelihood:
                marker = {"color": COLOURS["map"], "size": 6, "symbol": "diamond-open" if k else "diamond"}
                name = f"{NAMES['map']}, {title}"
                panels.add(
                    panel,
                    x=rows["year"].to_numpy(),
                    y=rows[f"likelihood_{parameter.name}"].to_numpy(),
                    mode="markers",
                    marker=marker,
                    name=name,
                    legendgroup=name,
                    showlegend=panel == 0,
                    hovertemplate="%{x}: %{y:.3f}",
                )
        panels.axis(
            "y",
            panel,
            axis_title(parameter),
            **({"type": "log", "tickvals": _LOG_TICKS} if parameter.log else {}),
        )
        _year_axis(panels, panel, table)
    mark(panels, "y", model, {})
    return panels.figure(
        height, uirevision=f"{model.name} {len(table)}", margin={"l": 8, "r": 12, "t": 34, "b": 8}
    )


def amounts_figure(rows: pd.DataFrame, height: int = 280) -> go.Figure:
    """One region's area and extent by year, with their intervals and trends."""
    panels, years = Panels(2, gap=(0.07, 0)), rows["year"].to_numpy()
    for panel, column in enumerate(("area", "extent")):
        _series(panels, panel, rows, column, "Gaps filled by the model", COLOURS["em"])
        shared = {"x": years, "showlegend": panel == 0}
        panels.add(
            panel,
            **shared,
            y=rows[f"published_{column}"].to_numpy(),
            name="As published",
            legendgroup="published",
            mode="markers",
            marker={"color": COLOURS["truth"], "symbol": "circle-open", "size": 8},
            hovertemplate="%{x}: %{y:.3f}",
        )
        if fitted := trend(years, rows[column].to_numpy()):
            line = {"color": SERIES[1], "dash": "dash", "width": 1.6}
            panels.add(
                panel,
                **shared,
                y=fitted.line,
                name="Trend",
                legendgroup="trend",
                mode="lines",
                line=line,
                hoverinfo="skip",
            )
        panels.axis("y", panel, f"{column.capitalize()} (million km²)")
        _year_axis(panels, panel, rows)
    return panels.figure(height, uirevision=f"{set(rows['region'])} {len(rows)}")
