"""`polynya.plot` of the results of `polynya.ice`."""

import calendar
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from ...ice.regions import REGIONS
from .. import maps
from ..answers import on_grid
from ..fields import DEVIATIONS, limits_of
from ..maps import Map
from ..style import COLOURS, Panels, text, translucent
from .cycles import PALETTE, polynya_name
from .maps import CHANGE

Titled = tuple[go.Figure, str]

_MOST_TRACKS = 5
_MOST_FRAMES = 125


def _regions(table: pd.DataFrame) -> Iterator[tuple[str, str, dict[str, Any], pd.DataFrame]]:
    """Each region's label, colour, line and rows. Each product has a line of its own."""
    products = table.get("product", pd.Series("", table.index))
    looks = cycle(product(("solid", "dot", "dash"), PALETTE))
    groups = table.groupby([table["region"], products], sort=False)
    for ((region, origin), rows), (dash, colour) in zip(groups, looks, strict=False):
        label = REGIONS[region].title if region in REGIONS else region
        label = text(f"{label}, {origin}" if products.nunique() > 1 else label)
        yield label, colour, {"color": colour, "dash": dash, "width": 1.8}, rows


def _through_time(panels: Panels, panel: int, table: pd.DataFrame, column: str, title: str) -> None:
    for label, colour, line, rows in _regions(table):
        x, ranked = rows["time"].astype(str).to_numpy(str), "rank" in rows
        shared = {"x": x, "legendgroup": label}
        if f"{column}_low" in rows:
            band = {**shared, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
            panels.add(panel, **band, y=rows[f"{column}_low"].to_numpy())
            shade = {"fill": "tonexty", "fillcolor": translucent(colour, 0.25)}
            panels.add(panel, **band, **shade, y=rows[f"{column}_high"].to_numpy())
        rank = "<br>rank %{customdata[0]} of %{customdata[1]} from the lowest" * ranked
        panels.add(
            panel,
            **shared,
            y=rows[column].to_numpy(),
            customdata=rows[["rank", "among"]].to_numpy().tolist() if ranked else None,
            mode="lines+markers" if len(rows) < 60 else "lines",
            line=line,
            marker={"size": 5, "color": colour},
            name=label,
            showlegend=not panel,
            hovertemplate=f"{label}, %{{x}}: %{{y:.3f}}{rank}<extra></extra>",
        )
    panels.axis("x", panel, type="date" if table["time"].dtype.kind == "M" else "category", nticks=7)
    panels.axis("y", panel, f"{title} (million km²)", zeroline=column == "anomaly", zerolinecolor="#888")


def _amounts(panels: Panels, table: pd.DataFrame) -> str:
    for panel, column in enumerate(("extent", "area")):
        _through_time(panels, panel, table, column, column.capitalize())
    return "Sea ice, with 95% intervals for the gaps"


def _ranks(panels: Panels, table: pd.DataFrame) -> str:
    _through_time(panels, 0, table, "anomaly", "Anomaly")
    return (
        f"Sea-ice {table.attrs.get('amount', 'amount')} less its {table.attrs.get('baseline', 'usual')} mean"
    )


def _trends(panels: Panels, table: pd.DataFrame) -> str:
    for label, colour, line, rows in _regions(table):
        slope, low, high = rows[["per_decade", "low", "high"]].to_numpy().T
        panels.add(
            x=rows["month"].to_numpy(),
            y=slope,
            error_y={"array": high - slope, "arrayminus": slope - low, "color": colour, "thickness": 1.2},
            mode="lines+markers",
            line=line,
            marker={"size": 6, "color": colour},
            name=label,
            showlegend=True,
            hovertemplate=f"{label}: %{{y:+.3f}} million km² a decade<extra></extra>",
        )
    panels.axis("x", 0, tickvals=list(range(1, 13)), ticktext=calendar.month_abbr[1:], range=[0.5, 12.5])
    panels.axis("y", 0, "Million km² a decade", zeroline=True, zerolinecolor="#888", rangemode="tozero")
    span = f"{table['first'].min()}–{table['last'].max()}"
    return f"Trends of sea-ice {table.attrs.get('amount', 'amount')}, {span}, with 95% intervals"


def _polynyas(panels: Panels, table: pd.DataFrame) -> str:
    peaks = table.sort_values("area", ascending=False).drop_duplicates("track")[:_MOST_TRACKS]
    hover = "%{x}: %{y:,.0f} km²"
    groups = [("Other polynyas", translucent(COLOURS["truth"], 0.4), ~table["track"].isin(peaks["track"]))]
    for row, colour in zip(peaks.itertuples(), PALETTE, strict=False):
        groups.append((text(polynya_name(row)), colour, table["track"] == row.track))
    for at, (name, colour, own) in enumerate(groups):
        points = {"x": table["time"][own].astype(str).to_numpy(str), "y": table["area"][own].to_numpy()}
        look = {"line": {"color": colour}, "marker": {"color": colour, "size": 4}, "hovertemplate": hover}
        panels.add(0, **points, **look, mode="lines+markers" if at else "markers", name=name, showlegend=True)
    panels.axis("x", 0, type="date" if table["time"].dtype.kind == "M" else "category", nticks=7)
    panels.axis("y", 0, "Area (km²)", rangemode="tozero")
    return "Polynyas, with the largest named"


_TABLES = (
    (_trends, {"region", "month", "per_decade", "low", "high"}),
    (_ranks, {"time", "region", "anomaly", "rank", "among"}),
    (_polynyas, {"time", "area", "track", "sea"}),
    (_amounts, {"time", "region", "extent", "area"}),
)


def _title(words: str, attrs: dict[Any, Any]) -> str:
    return ". ".join(filter(None, [words, attrs.get("product"), attrs.get("sensor_error")]))


def table_figure(table: pd.DataFrame) -> Titled | None:
    """None if it is no table of ice."""
    if not (draw := next((draw for draw, columns in _TABLES if columns <= set(table)), None)):
        return None
    panels = Panels(2 if draw is _amounts else 1, gap=(0.09, 0))
    words = draw(panels, table)
    legend_rows = -(-sum(trace["showlegend"] for trace in panels.traces) // 4)
    margin = {"l": 8, "r": 12, "t": 14 + 22 * legend_rows, "b": 8}
    return panels.figure(380 + margin["t"], margin=margin), _title(words, table.attrs)


def maps_figure(result: xr.Dataset) -> Titled | None:
    """Of `seasons` or `anomaly`, or else None. Several years or days are a film."""
    seasons = {"retreat", "advance", "retreat_probability"} <= set(result)
    if not seasons and not {"anomaly", "anomaly_low", "anomaly_high"} <= set(result):
        return None
    names = ("retreat", "advance") if seasons else ("anomaly",)
    if result[names[0]].ndim == 2:
        result = result.expand_dims("year" if seasons else "time")
    along, y, x = result[names[0]].dims
    result = result.isel({along: slice(None, None, -(-result.sizes[along] // _MOST_FRAMES))})
    stride = maps.film_stride(result.sizes[along], result.sizes[y] * result.sizes[x])
    result = result.isel(dict.fromkeys((y, x), slice(None, None, stride))).compute()
    first = result.isel({along: 0}, drop=True)
    grid = on_grid(first, names[0], first["retreat_probability" if seasons else "anomaly"].notnull())
    values = [result[name].to_numpy() for name in names]
    width = np.fmax.reduce([result[f"{name}_high"] - result[f"{name}_low"] for name in names])
    if seasons:
        layers = [
            Map(name.title(), own, units="day of the year") for name, own in zip(names, values, strict=True)
        ]
        layers.append(Map("The wider 95% interval", width, None, DEVIATIONS, units="days"))
    else:
        reach = 100 * limits_of(np.abs(values[0][values[0] != 0]))[1]
        layers = [Map("Anomaly", 100 * values[0], (-reach, reach), CHANGE, units="points")]
        layers.append(Map("Width of its 95% interval", 100 * width, None, DEVIATIONS, units="points"))
    layers[-1] = replace(layers[-1], limits=(0, float(np.nanmax(layers[-1].values, initial=1))))
    labels = [str(step).partition("T")[0] for step in result[along].to_numpy()]
    words = "The seasons of sea ice" if seasons else f"Sea ice less its {result.attrs.get('baseline')} mean"
    if len(labels) > 1:
        return maps.film(grid, layers, labels), _title(words, result.attrs)
    layers = [replace(layer, values=layer.values[0]) for layer in layers]
    return maps.map_panels(grid, layers), _title(f"{words}, {labels[0]}", result.attrs)
