"""Figures of series, trends and local fits."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from ..filling.quantity import PROBABILITY
from ..grid.field import Array, Window
from ..io.arrays import axes_of, placed
from ..models.prior import Parameter
from .fields import DEVIATIONS, limits_of
from .maps import ERRORS, REGIONS, Map, map_panels
from .style import COLOURS, Panels, gloss, text, translucent

_DAY = 86_400_000  # milliseconds
_MOST_NAIVE = 3  # regions whose observed means are shown at first


def on_grid(result: xr.Dataset, name: str, inside: Any = True) -> xr.DataArray:
    """A variable of a result on the axes y and x, with its projection and a domain, as maps need it."""
    layer = result[name]
    if (mapping := layer.attrs.get("grid_mapping") or layer.encoding.get("grid_mapping")) in result.variables:
        layer = layer.assign_coords({mapping: result[mapping].variable})
    names, (coords, crs) = axes_of(layer), placed(layer)

    def values_of(array: xr.DataArray) -> Array:
        return array.transpose(..., names["y"], names["x"]).to_numpy()

    values = values_of(layer)
    shape = values.shape[-2:]
    domain = values_of(inside).reshape(-1, *shape)[0] if np.ndim(inside) else np.ones(shape, bool)
    coords["inside"] = xr.Variable(("y", "x"), domain)
    dims, values = (
        (("y", "x"), values.reshape(shape))
        if values.size == domain.size
        else (("time", "y", "x"), values.reshape(-1, *shape))
    )
    return xr.DataArray(values, coords, dims, name, layer.attrs | ({"crs": crs} if crs else {}))


def _add_region(
    panels: Panels, panel: int, rows: pd.DataFrame, x: Array, colour: str, name: str, **naive: Any
) -> None:
    """A `name` stands for the whole region in the legend. Without one, each part has its entry."""
    units, few = text(rows.attrs.get("units", "")), len(x) < 100
    group: dict[str, Any] = {"x": x, "legendgroup": name, "hoverinfo": "skip"}
    band = {**group, "mode": "lines", "line": {"width": 0}}
    shade = {"fill": "tonexty", "fillcolor": translucent(colour, 0.25), "showlegend": not (name or panel)}
    panels.add(panel, **band, y=rows["low"].to_numpy())
    panels.add(panel, **band, **shade, y=rows["high"].to_numpy(), name="95% interval")
    group["hoverinfo"] = None
    reading = f"{name} %{{x}}<br><b>%{{y:.5~g}} {units}</b>"
    if len(x) == 1:  # a band would have no width
        reach = [(rows["high"] - rows["mean"]).tolist(), (rows["mean"] - rows["low"]).tolist()]
        group["error_y"] = {"array": reach[0], "arrayminus": reach[1], "color": colour}
    panels.add(
        panel,
        **group,
        y=rows["mean"].to_numpy(),
        customdata=rows[["low", "high"]].to_numpy().tolist(),
        mode="lines+markers" if few else "lines",
        line={"color": colour, "width": 2},
        marker={"size": 6},
        name=name or "With gaps filled",
        showlegend=not panel,
        hovertemplate=reading + " (%{customdata[0]:.5~g} to %{customdata[1]:.5~g})<extra></extra>",
    )
    panels.add(
        panel,
        x=x,
        y=rows["observed"].to_numpy(),
        mode="markers",
        marker={
            "symbol": "circle-open",
            "size": 9 if few else 4,
            "color": colour if name else COLOURS["truth"],
        },
        name="Observed cells alone",
        legendgroup="observed",
        hovertemplate=reading + " in the observed cells<extra></extra>",
        **naive,
    )


def _add_series(panels: Panels, panel: int, series: pd.DataFrame, log: bool, now: int | None) -> None:
    regions = [rows for _, rows in series.groupby("region", sort=False)]
    times, once = regions[0]["time"].to_numpy(), len(series) == len(regions)
    kind = {"M": "date", "m": "category", "O": "category"}.get(times.dtype.kind, "linear")
    naive = {"visible": True if len(regions) <= _MOST_NAIVE else "legendonly", "legendrank": 2000}
    for at, (rows, colour) in enumerate(zip(regions, cycle(REGIONS))):
        name, x = text(rows["region"].iloc[0]), rows["time"].to_numpy()
        if once:  # so the regions stand side by side
            x, kind = np.array([name]), "category"
        elif kind != "linear":  # a model's calendar has dates that a browser's has not
            x = np.array([str(time).removesuffix(" 00:00:00") for time in x])
        _add_region(
            panels, panel, rows, x, colour, name * (len(regions) > 1), showlegend=not at + panel, **naive
        )
    if now is not None:
        line, place = {"color": COLOURS["truth"], "width": 1, "dash": "dot"}, x[now].item()
        panels.layout["shapes"].append(
            {"type": "line", "x0": place, "x1": place, "y0": 0, "y1": 1, "yref": "y domain", "line": line}
        )
    if kind == "date" and np.ptp(times) < np.timedelta64(7, "D") and (times == times.astype("M8[D]")).all():
        panels.axis("x", panel, dtick=_DAY)  # or ticks would fall at noon
    units = "" if (units := series.attrs.get("units", "")) == "1" else text(units[:40])
    title = "Share of the area" if series.attrs.get("name") == PROBABILITY else units or "Value"
    panels.axis("x", panel, "Time" if kind == "linear" else None, type=kind, nticks=7)
    panels.axis("y", panel, title, type="log" if log else "linear", exponentformat="power")


def series_figure(series: pd.DataFrame, log: bool = False, now: int | None = None) -> go.Figure:
    """`series` is as `polynya.series` gives it. `now` is a row of each region to mark."""
    variables = list(series.groupby("variable", sort=False)) if "variable" in series else [(None, series)]
    panels = Panels(len(variables), 1, (0, 0.25 / len(variables)))
    for panel, (name, rows) in enumerate(variables):
        if name is not None:
            rows.attrs = series.attrs.get("variables", {}).get(name, {})
            panels.title(panel, text(rows.attrs.get("long_name", name)))
        _add_series(panels, panel, rows, log, now)
    margin = {"l": 8, "r": 12, "t": 34 if name is None else 60, "b": 8}
    return panels.figure(200 + 200 * len(variables), uirevision=str(series["mean"].sum()), margin=margin)


def trend_figure(trend: xr.Dataset) -> go.Figure:
    slope = on_grid(trend, "slope", trend["slope"].notnull())
    low, high, significant = (on_grid(trend, name).to_numpy() for name in ("low", "high", "significant"))
    units = str(slope.attrs.get("units", ""))
    units = units.replace("year-1", "a year") if "year-1" in units else f"{units} a step".removeprefix("1 ")
    reach, doubt = limits_of(np.abs(slope.to_numpy()))[1], (high - low) / 2
    layers = [
        Map("Slope (dots: significant)", slope.to_numpy(), (-reach, reach), ERRORS, dots=significant > 0),
        Map("Half the width of its 95% interval", doubt, (0, limits_of(doubt)[1]), DEVIATIONS),
    ]
    return map_panels(slope, layers, units=units)


def parameters_of(fits: xr.Dataset) -> list[str]:
    return [str(name) for name in fits.data_vars if f"{name}_low" in fits]


def _parameter_map(fits: xr.Dataset, name: str) -> Map:
    about = fits[name].attrs
    meaning = "" if (words := about.get("long_name", name)) == name else words
    title = gloss(Parameter(name, 0, 1, about.get("symbol", ""), meaning))
    units = about.get("units", "cells" if "in cells" in meaning else "")
    return Map(title, on_grid(fits, name).to_numpy(), units=units)


def local_figure(fits: xr.Dataset, names: Sequence[str] = (), box: Window | None = None) -> go.Figure:
    """A map for each parameter, or for those with these `names`."""
    names = names or parameters_of(fits)
    outside = fits["flag"].attrs["flag_meanings"].split().index("outside_domain")
    grid = on_grid(fits, "flag", fits["flag"] != outside)
    layers = [_parameter_map(fits, name) for name in names]
    return map_panels(
        grid, layers, columns=len(layers) if len(layers) <= 3 else -(-len(layers) // 2), box=box
    )
