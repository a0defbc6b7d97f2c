"""Charts through an ice year: daily curves over the baseline, and the lives of polynyas."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ...grid.field import Array
from ...ice.diagnostics.baseline import day_of_year
from ...ice.diagnostics.draws import ENDS
from ...ice.regions import REGIONS
from ..style import COLOURS, SERIES, Panels, text, translucent

PALETTE = ("#3F6FB5", *SERIES, "#2AA198", "#6B8E23")
_DASHES = ("solid", "dot", "dash", "dashdot")
_BANDS = ((0.1, 0.9, "Deciles", 0.16), (0.25, 0.75, "Quartiles", 0.24))
_LONGEST_STEP = 3  # times the usual step between days; a longer one breaks the line


def on_one_year(days: Array, month: int) -> Array:
    """Days of the year as dates in the twelve months from `month` that hold 29 February 2000."""
    start = np.datetime64(f"{2000 - (month > 2)}-{month:02d}-01")
    return start + (days - day_of_year([start])[0]) % 366


def _band(panels: Panels, x: Array, low: Array, high: Array, colour: str, **more: Any) -> None:
    """One patch for each run that has both ends."""
    known = np.flatnonzero(~np.isnan(low))
    for k, run in enumerate(np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ()):
        look = {
            "mode": "lines",
            "fill": "toself",
            "fillcolor": colour,
            "line": {"width": 0},
            "hoverinfo": "skip",
        }
        outline = {"x": np.r_[x[run], x[run[::-1]]].astype(str), "y": np.r_[low[run], high[run[::-1]]]}
        panels.add(0, **outline, **look, **more | ({"showlegend": False} if k else {}))


def _usual(panels: Panels, usual: pd.DataFrame, name: str, month: int) -> None:
    usual = usual.set_axis(on_one_year(usual.index.to_numpy(), month)).sort_index()
    x, grey = usual.index.to_numpy("datetime64[D]"), COLOURS["truth"]
    for low, high, title, opacity in _BANDS:
        ends = usual[low].to_numpy(), usual[high].to_numpy()
        _band(panels, x, *ends, translucent(grey, opacity), name=title, legendgroup=title, showlegend=True)
    line, hover = {"color": grey, "width": 2}, "%{x|%-d %B}: %{y:.3f}"
    title = f"Median, {text(name)}"
    panels.add(
        x=x.astype(str),
        y=usual[0.5].to_numpy(),
        mode="lines",
        line=line,
        name=title,
        showlegend=True,
        hovertemplate=hover,
    )


def _broken(rows: pd.DataFrame) -> pd.DataFrame:
    """With an empty row wherever days are absent."""
    steps = rows["time"].diff()
    after = rows[steps > _LONGEST_STEP * steps.median()]
    return pd.concat([after[["time"]], rows]).sort_values("time", kind="stable")


def _curve(
    panels: Panels, x: Array, rows: pd.DataFrame, column: str, colour: str, group: str, **look: Any
) -> None:
    if f"{column}_low" in rows:
        low, high = (rows[f"{column}_{end}"].to_numpy() for end in ("low", "high"))
        _band(panels, x, low, high, translucent(colour, 0.3), legendgroup=group)
    panels.add(x=x.astype(str), y=rows[column].to_numpy(), legendgroup=group, showlegend=True, **look)


def _reading(row: Any, column: str) -> str:
    value, low, high = (getattr(row, column + end, None) for end in ENDS)
    amount = f"<b>{value:.3f}</b> million km²" + ("" if low is None else f" (95%: {low:.3f} to {high:.3f})")
    rank = (
        f"<br>rank {row.rank:.0f} of {row.among:.0f} from the lowest" if getattr(row, "among", 0) > 1 else ""
    )
    return f"{row.time.day} {row.time:%B %Y}<br>{amount}{rank}"


def curves_figure(
    years: Mapping[str, pd.DataFrame],
    column: str,
    title: str,
    usual: pd.DataFrame | None,
    baseline: str,
    month: int,
) -> go.Figure:
    """`years` are rows by name. Each of several products has its own dash and entry."""
    panels = Panels()
    if usual is not None:
        _usual(panels, usual, baseline, month)
    products = list(dict.fromkeys(product for rows in years.values() for product in rows["product"]))
    for k, (name, every) in enumerate(years.items()):
        for product, own in every.groupby("product", sort=False):
            rows, colour = _broken(own), PALETTE[k % len(PALETTE)]
            label = name + f", {text(product)}" * (len(products) > 1)
            look = {
                "name": label,
                "mode": "lines+markers" if len(rows) < 40 else "lines",
                "line": {
                    "color": colour,
                    "width": 2.2,
                    "dash": _DASHES[products.index(product) % len(_DASHES)],
                },
                "text": [_reading(row, column) for row in rows.itertuples()],
                "hovertemplate": f"%{{text}}<br>{text(product)}<extra></extra>",
            }
            _curve(panels, on_one_year(day_of_year(rows["time"]), month), rows, column, colour, label, **look)
    whole = on_one_year(np.arange(366), month)
    span = [str(whole.min()), str(whole.max())]
    panels.axis("x", 0, type="date", range=span, tickformat="%b", dtick="M1", ticklabelmode="period")
    panels.axis("y", 0, f"{title} (million km²)")
    return panels.figure(460, uirevision=f"{title} {month} {[rows[column].sum() for rows in years.values()]}")


def place_name(row: Any) -> str:
    latitude = f"{abs(row.lat):.0f}°{'N' if row.lat > 0 else 'S'}"
    return f"{latitude} {abs(row.lon):.0f}°{'E' if row.lon > 0 else 'W'}"


def polynya_name(row: Any) -> str:
    sea = f"{REGIONS[row.sea].title}, " if row.sea in REGIONS else ""
    return sea + place_name(row)


def lives_figure(table: pd.DataFrame, colours: Mapping[int, str], day: datetime.date) -> go.Figure:
    """The areas of some tracks through time, with a line at `day`."""
    panels = Panels()
    for track, colour in colours.items():
        rows = table[table["track"] == track]
        look = {"mode": "lines+markers", "marker": {"size": 3}, "line": {"color": colour, "width": 1.8}}
        name = place_name(next(rows[rows["time"] >= str(day)].itertuples()))
        hover = f"Polynya {track}, %{{x|%-d %B}}: %{{y:,.0f}} km²<extra></extra>"
        _curve(
            panels,
            rows["time"].to_numpy("datetime64[D]"),
            rows,
            "area",
            colour,
            str(track),
            hovertemplate=hover,
            name=name,
            **look,
        )
    place = {"x0": str(day), "x1": str(day), "y0": 0, "y1": 1, "yref": "y domain"}
    panels.layout["shapes"].append(
        {"type": "line", **place, "line": {"color": COLOURS["truth"], "dash": "dot"}}
    )
    panels.axis("x", 0, type="date", tickformat="%-d %b")
    panels.axis("y", 0, "Area (km²)", rangemode="tozero")
    return panels.figure(220, uirevision=str(list(colours)), margin={"l": 8, "r": 8, "t": 26, "b": 8})
