"""The Sea Ice Index: some years over its baseline."""

import pandas as pd
import plotly.graph_objects as go

from ...ice.data.index import band_curves
from .cycles import PALETTE, curves_figure


def index_figure(table: pd.DataFrame) -> tuple[go.Figure, str]:
    """With its title. Of more years than there are colours, the last two and that of the lowest day."""
    years = table["time"].dt.year
    shown = sorted(set(years), reverse=True)
    if len(shown) > len(PALETTE):
        shown = [*shown[:2], years.iloc[table["extent"].argmin()]]
    curves = {str(year): table[years == year] for year in shown}
    baseline = table.attrs.get("baseline", "baseline")
    figure = curves_figure(curves, "extent", "Extent", band_curves(table), baseline, 1)
    return figure, ", ".join(filter(None, [table["product"].iloc[0], table.attrs.get("hemisphere")]))
