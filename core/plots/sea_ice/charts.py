"""Charts of sea ice: a day's concentrations, and the record by year."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ...grid.field import Array
from ...ice.diagnostics.potts import mixture
from ...ice.diagnostics.trends import Standing, trend
from ...ice.regions import REGIONS
from ...models.base import Model
from ...models.potts.sea_ice import SeaIce
from ..estimates import mark
from ..style import COLOURS, MISSING, NAMES, SERIES, Panels, axis_title, text, translucent
from .maps import CHANGE

# Three whole percentages to a bin, since most products store no finer.
_EDGES = np.concatenate([[0], np.arange(0.035, 0.98, 0.03), [1]])
_LOG_TICKS = [2, 5, 10, 20, 50, 100, 200]
_REGION_COLOURS = (COLOURS["em"], SERIES[0], SERIES[2], SERIES[3], SERIES[4])
_FILLED, _WARNING = "#3F6FB5", "#C9A400"

Warnings = Mapping[int, Sequence[str]]  # by year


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
            zip(laws, model._display.label_names[1:3], ("dot", "dash"), strict=True) if k == 0 else ()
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
    look = {
        "mode": "lines+markers",
        "line": {"color": colour, "width": 1.6},
        "marker": {"size": 5},
    }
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


def _flags(panels: Panels, panel: int, heights: pd.Series, warnings: Warnings, legend: bool = True) -> None:
    """A mark on the point of each year that has a warning. `heights` is by year."""
    if years := [year for year in heights.index if warnings.get(year)]:
        panels.add(
            panel,
            x=years,
            y=heights[years].to_numpy(),
            text=["<br>".join(map(text, warnings[year])) for year in years],
            mode="markers",
            marker={"symbol": "triangle-up-open", "size": 13, "color": _WARNING, "line": {"width": 2}},
            **{"name": "Has a warning", "legendgroup": "warning", "showlegend": legend},
            hovertemplate="%{x}: %{y:.3f}<br>%{text}<extra></extra>",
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
    model: Model, table: pd.DataFrame, warnings: Mapping[str, Warnings], likelihood: bool, height: int = 480
) -> go.Figure:
    """Each parameter by year and region with its band. β has the top row, and the regions' `warnings`."""
    count = len(model.parameters)
    panels = Panels(2 * (count - 1), count - 1, gap=(0.045, 0.17))
    places = [0, *range(count - 1, 2 * (count - 1))]
    panels.axis("x", 0, domain=[0, 1])
    for unused in range(1, count - 1):
        del panels.layout[f"xaxis{unused + 1}"], panels.layout[f"yaxis{unused + 1}"]
    for panel, parameter in zip(places, model.parameters, strict=True):
        for k, (title, colour, rows) in enumerate(_by_region(table)):
            _series(panels, panel, rows, parameter.name, title, colour)
            if panel == 0:
                _flags(
                    panels,
                    0,
                    rows.set_index("year")[parameter.name],
                    warnings[rows["region"].iloc[0]],
                    k == 0,
                )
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


def edge_figure(model: Model, rows: pd.DataFrame, yearly: bool) -> go.Figure:
    """One region's parameters with their bands: by year and with their trends, or else by day."""
    panels = Panels(len(model.parameters), 3, (0.06, 0.18))
    rows = rows.assign(year=rows["date"].dt.year if yearly else rows["date"].dt.strftime("%Y-%m-%d"))
    doubts = {
        when: codes.split() for when, codes in rows[["year", "warning_codes"]].to_numpy() if codes != "none"
    }
    for k, parameter in enumerate(model.parameters):
        years, values = rows["year"].to_numpy(), rows[parameter.name].to_numpy()
        _series(panels, k, rows, parameter.name, NAMES["em"], COLOURS["em"])
        panels.traces[-1]["marker"]["size"] = 5 if yearly else 2
        _flags(panels, k, pd.Series(values, years), doubts, k == 0)
        if yearly and (fitted := trend(years, values)):
            line = {"color": COLOURS["truth"], "dash": "dash", "width": 1.6}
            panels.add(k, x=years, y=fitted.line, name="Trend", mode="lines", line=line, showlegend=k == 0)
        panels.title(k, axis_title(parameter) + " (km)" * parameter.meaning.endswith("in km"))
        panels.axis("x", k, **({"tickformat": "d"} if yearly else {"type": "date", "tickformat": "%b"}))
    return panels.figure(
        430, uirevision=f"{yearly} {set(rows['region'])}", margin={"l": 8, "r": 12, "t": 56, "b": 8}
    )


def anomaly_figure(standing: Standing, amount: str, warnings: Warnings, height: int = 330) -> go.Figure:
    """Each year's departure from the usual, with its interval, its rank and the trend."""
    panels, table = Panels(), standing.table
    years, anomaly = table.index.to_numpy(), table["anomaly"].to_numpy()
    bars = {"array": table["high"].to_numpy() - anomaly, "arrayminus": anomaly - table["low"].to_numpy()}
    panels.add(
        type="bar",
        x=years,
        y=anomaly,
        marker={"color": np.where(anomaly < 0, CHANGE[1], CHANGE[3]).tolist()},
        error_y={**bars, "symmetric": False, "color": COLOURS["truth"], "thickness": 1.2, "width": 0},
        customdata=table[["value", "rank"]].to_numpy(),
        hovertemplate="%{x}: %{y:+.2f}, at %{customdata[0]:.2f} million km²<br>"
        f"rank %{{customdata[1]}} of {len(table)} from the lowest<extra></extra>",
    )
    lowest = table[table["rank"] <= min(5, len(table) // 4)]
    ranks = {"text": lowest["rank"].astype(str).tolist(), "textposition": "bottom center"}
    panels.add(x=lowest.index.to_numpy(), y=lowest["low"].to_numpy(), mode="text", hoverinfo="skip", **ranks)
    if fitted := trend(years, anomaly):
        line = {"color": COLOURS["truth"], "dash": "dash", "width": 1.6}
        panels.add(
            x=years, y=fitted.line, name="Trend", mode="lines", line=line, hoverinfo="skip", showlegend=True
        )
    _flags(panels, 0, table["anomaly"], warnings)
    panels.axis("y", 0, f"{amount.capitalize()} anomaly (million km²)", zeroline=True, zerolinecolor="#888")
    _year_axis(panels, 0, table.reset_index())
    return panels.figure(height, uirevision=f"{amount} {standing.usual}", bargap=0.15)


def _published(panels: Panels, panel: int, x: Array, y: Array, size: int) -> None:
    marker = {"color": COLOURS["truth"], "symbol": "circle-open", "size": size}
    look = {
        "mode": "markers",
        "marker": marker,
        "hovertemplate": "%{x}: %{y:.3f}",
        "legendgroup": "published",
    }
    panels.add(panel, x=x, y=y, name="As published", showlegend=panel == 0, **look)


def amounts_figure(rows: pd.DataFrame, warnings: Warnings, height: int = 320) -> go.Figure:
    """One region's extent and area by year, with their intervals."""
    panels = Panels(2, gap=(0.07, 0))
    for panel, column in enumerate(("extent", "area")):
        _series(panels, panel, rows, column, "Gaps filled", _FILLED)
        _published(panels, panel, rows["year"].to_numpy(), rows[f"published_{column}"].to_numpy(), 8)
        _flags(panels, panel, rows.set_index("year")[column], warnings, panel == 0)
        panels.title(panel, f"{column.capitalize()} (million km²)")
        _year_axis(panels, panel, rows)
    margin = {"l": 8, "r": 12, "t": 76, "b": 8}  # on a phone the legend takes two lines
    return panels.figure(height, uirevision=f"{set(rows['region'])} {len(rows)}", margin=margin)


def texture_figure(rows: pd.DataFrame, name: str, height: int = 260) -> go.Figure:
    """One region's β by year, on the domain that follows the ice."""
    panels = Panels()
    _series(panels, 0, rows, "beta", text(name), COLOURS["em"])
    panels.axis("y", 0, "clumping β")
    _year_axis(panels, 0, rows)
    return panels.figure(height, uirevision=name)
