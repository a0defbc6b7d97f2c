"""The stored fits of the edge model, through the decades and through one year."""

import pandas as pd
import streamlit as st

from polynya.core.ice.diagnostics.edge import EDGE, parameter_trends
from polynya.core.plots.sea_ice.charts import edge_figure
from polynya.core.plots.style import gloss

from ..widgets.chart import chart
from ..widgets.table import table


def _trends(rows: pd.DataFrame) -> None:
    trends, cells = parameter_trends(rows), []
    if trends.empty:
        st.caption("Too few years have an ice edge here for a trend.")
        return
    for parameter in EDGE.parameters:
        own, km = trends.loc[parameter.name], parameter.meaning.endswith("in km")
        slope, low, high = (f"{own[end]:+z.{0 if km else 3}f}" for end in ("per_decade", "low", "high"))
        reading = "No clear trend" if own["low"] <= 0 <= own["high"] else "A trend beyond the area's"
        numbers = [f"{slope}{' km' * km}\n{low} to {high}", f"{own['link']:+z.2f}"]
        reading = "Merely follows the area" if own["follows"] else reading
        cells.append((gloss(parameter), [reading, *(text.replace("-", "−") for text in numbers)]))
    columns = ("Reading", "Change in a decade\n(95% interval)", "Correlation\nwith the area")
    table(dict.fromkeys(columns, ""), cells, "Parameter")
    st.caption(
        "A parameter merely follows the area if it changes or goes with the area, but has no clear trend "
        "left once the area is allowed for. Its trend is then no second finding."
    )


def edge_record(rows: pd.DataFrame, yearly: bool) -> None:
    if rows.empty:
        st.info("This sea had no ice edge offshore on those days.", icon=":material/info:")
        return
    chart(edge_figure(EDGE, rows, yearly), "edge parameters", "Each parameter with its 95% interval")
    if yearly:
        _trends(rows)
    doubtful = int((rows["warning_codes"] != "none").sum())
    st.caption(
        " ".join(f"{p.label}, {p.meaning}." for p in EDGE.parameters)
        + " Bands are 95% intervals. A day with no edge in this region has no fit."
        + f" Of the {len(rows)} fits, {doubtful} raised a warning, and are marked." * bool(doubtful)
    )
