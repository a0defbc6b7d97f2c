"""The predictive check of a fit: its verdict, the data among simulations, and the statistics."""

from functools import partial

import pandas as pd
import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.estimators.fit import Fit
from polynya.core.plots.fields import VALUES, Layer, Scale, field_panels, limits_of
from polynya.core.plots.posteriors import example_titles, statistics_figure

from .chart import chart
from .checks import show_verdict


def check_of(fit: Fit, report: Reporter) -> pd.DataFrame:
    return fit.checked(None, fit.seed, 1, report)


def show_check(table: pd.DataFrame, key: str, scale: Scale = VALUES, advice: str | None = None) -> None:
    """`advice` replaces the last sentence of a failure's verdict."""
    verdict, examples = table.attrs["verdict"], table.attrs["examples"]
    if advice is not None and not table.attrs["passed"]:
        verdict = f"{verdict.rpartition('. ')[0]}. {advice}"
    show_verdict({"passed": table.attrs["passed"], "verdict": verdict})
    left, right = st.columns(2, gap="medium")
    with left:
        layer = partial(Layer, limits=limits_of(examples.grids), scale=scale)
        layers = list(map(layer, example_titles(len(examples.grids)), examples.grids))
        chart(field_panels(layers, examples.inside, 490, 2), f"{key} examples", "The data beside simulations")
    with right:
        chart(statistics_figure(table), f"{key} statistics", "Each statistic against its simulations")
    st.caption(
        f"The {table.attrs['simulations']} simulations come from the fitted model, and have the same gaps as "
        "the data. A step is the difference between two cells. With so many statistics, a few fall outside "
        "the shading by chance. A cross marks one that chance does not explain."
    )
