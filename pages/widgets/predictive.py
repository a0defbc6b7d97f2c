"""The predictive check of a fit, and the comparison of fits."""

from functools import partial

import pandas as pd
import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.estimators.fit import Fit
from polynya.core.plots.fields import VALUES, Layer, Scale, field_panels, limits_of
from polynya.core.plots.posteriors import comparison_figure, example_titles, statistics_figure

from ..runtime.shell import plain
from .chart import chart
from .checks import show_verdict
from .table import table as show_table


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


def show_comparison(table: pd.DataFrame, key: str) -> None:
    st.info(plain(table.attrs["verdict"]), icon=":material/balance:")
    chart(comparison_figure(table), f"{key} scores", "How far each model is behind the best")
    rows = [
        (str(name), [f"{row.score:.3f} ± {row.error:.3f}", "Passes" if row.passed else "Fails"])
        for name, row in table.iterrows()
    ]
    faults = {str(name): [f"The data {words}."] for name, words in table["differences"].items() if words}
    show_table({"Score": "± its standard error", "Its check": ""}, rows, "Model", faults)
    st.caption(
        f"{table.attrs['cells']:,} observed cells were hidden in small blocks, and each model was fitted "
        "again and drew them. The score is the error of those draws, in their values and in their texture. "
        "Lower is better."
    )
