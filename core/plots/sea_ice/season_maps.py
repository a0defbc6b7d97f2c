"""Maps whose values are no concentrations, and polynyas drawn over a map."""

import calendar
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ...grid.field import Array
from ..fields import Scale
from ..style import translucent
from .basemap import Basemap, outline
from .cycles import polynya_name
from .maps import MapLayer, map_figure

POLYNYA = "#FF8C1A"
_FRAME_MILLISECONDS = 120


@dataclass(frozen=True)
class Measure:
    """A map in its own `unit`. With a `year`, its values are days from that year's 1 January."""

    title: str
    values: Array
    unit: str
    limits: tuple[float, float]
    scale: Scale
    year: int | None = None
    digits: int = 0

    def date(self, day: float) -> datetime.date:
        assert self.year
        return datetime.date(self.year, 1, 1) + datetime.timedelta(day - 1)

    def words(self, value: float) -> str:
        if self.year is None:
            return f"{value:z.{self.digits}f} {self.unit}"
        return f"{self.date(value).day} {self.date(value):%B %Y}"

    def ticks(self) -> dict[str, Any]:
        if self.year is None:
            return {}
        days = range(int(self.limits[0]), int(self.limits[1]) + 1)
        firsts = [day for day in days if self.date(day).day == 1]
        names = [calendar.month_abbr[self.date(day).month] for day in firsts]
        return {"tickvals": firsts, "ticktext": names} if len(firsts) > 1 else {}


def spread_of(values: Array, digits: int = 0) -> tuple[float, float]:
    """Round limits that hold all but the extremes."""
    unit = 10.0**-digits
    low, high = np.nanquantile(values, [0.01, 0.99]) / unit if np.isfinite(values).any() else (0, 1)
    return float(np.floor(low)) * unit, float(max(np.ceil(high), np.floor(low) + 1)) * unit


def _rebuilt(content: dict[str, Any]) -> go.Figure:
    return go.Figure(content, _validate=False)


def _readout(base: Basemap, measure: Measure, lacking: str) -> dict[str, Any]:
    """What the unseen heat map of a panel needs to answer the pointer."""
    (rows, columns), values = base.view, measure.values[base.view]
    distinct, index = np.unique(values, return_inverse=True)
    words = np.array(
        [lacking.lower() if np.isnan(value) else measure.words(float(value)) for value in distinct]
    )
    return {
        **{"z": np.zeros(values.shape, np.uint8), "x0": columns.start, "y0": rows.start, "hoverinfo": "text"},
        "text": np.where(base.inside[base.view], words[index].reshape(values.shape), "land"),
    }


def measures_figure(
    base: Basemap, measures: Sequence[Measure], lacking: str, readout: bool = True
) -> go.Figure:
    """`lacking` names the sea that has no value."""
    layers = [
        # Above 1, every name on the map takes the ink that suits a light ground.
        MapLayer(
            m.title,
            1 + (m.values - m.limits[0]) / np.ptp(m.limits),
            unit=m.unit,
            limits=(1, 2),
            scale=m.scale,
        )
        for m in measures
    ]
    content = map_figure(base, layers, revision=str(base.view), readout=False).to_plotly_json()
    bars = [trace for trace in content["data"] if trace["type"] == "heatmap"]
    for trace, measure in zip(bars, measures, strict=True):
        trace |= {"zmin": measure.limits[0], "zmax": measure.limits[1]}
        trace |= _readout(base, measure, lacking) if readout else {}
        trace["colorbar"] |= measure.ticks()
    for trace in content["data"]:
        if trace.get("name") == "No value":
            trace["name"] = lacking
    return _rebuilt(content)


def _around(cells: Array, columns: int) -> Array:
    """The outline of a few cells, without a pass over the whole grid."""
    places = np.array(np.divmod(cells, columns))
    corner = places.min(axis=1)
    patch = np.zeros(places.max(axis=1) - corner + 1, bool)
    patch[*(places - corner[:, None])] = True
    return outline(patch) + corner[::-1]


def with_polynyas(
    figure: go.Figure,
    base: Basemap,
    rows: pd.DataFrame,
    outlines: Sequence[Array],
    colours: Mapping[int, str],
) -> go.Figure:
    """The index of `rows` points into `outlines`. A polynya that under half of the draws have is dotted."""
    content, columns = figure.to_plotly_json(), base.inside.shape[1]
    for k, row in enumerate(rows.itertuples()):
        line, colour = _around(outlines[row.Index], columns), colours.get(row.track, POLYNYA)
        words = (
            f"<b>Polynya {row.track}</b><br>{polynya_name(row)}<br>{row.area:,.0f} km² "
            f"(95%: {row.area_low:,.0f} to {row.area_high:,.0f})<br>probability {row.probability:.0%}"
        )
        content["data"].append(
            {
                **{
                    "type": "scatter",
                    "x": line[1:-1, 0].tolist(),
                    "y": line[1:-1, 1].tolist(),
                    "mode": "lines",
                },
                "line": {"color": colour, "width": 2, "dash": "solid" if row.probability >= 0.5 else "dot"},
                **{"fill": "toself", "fillcolor": translucent(colour, 0.35), "hoveron": "fills+points"},
                **{"text": words, "hoverinfo": "text", "name": "Polynyas", "legendgroup": "Polynyas"},
                "showlegend": k == 0,
            }
        )
    return _rebuilt(content)


def film_figure(base: Basemap, title: str, frames: Mapping[str, Array]) -> go.Figure:
    """Concentrations by the names of their days, which `title` takes as {frame}."""
    layer = MapLayer(title, np.array(list(frames.values())), frames=list(frames))
    content = map_figure(base, [layer], readout=False).to_plotly_json()
    play = content["layout"]["updatemenus"][0]["buttons"][0]
    play["args"][1]["frame"]["duration"] = _FRAME_MILLISECONDS
    return _rebuilt(content)
