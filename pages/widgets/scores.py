"""A study's table and figures."""

import pandas as pd
import streamlit as st

from polynya.core.grid.masks import PATTERNS
from polynya.core.io.export import csv_bytes
from polynya.core.models.base import Model
from polynya.core.plots.studies import against_truth, error_boxes
from polynya.core.plots.style import in_order
from polynya.core.studies.assessment import score
from polynya.core.studies.stored import PAPER, quoted

from .chart import chart
from .table import duration, table


def scores_table(
    model: Model, scores: pd.DataFrame, with_paper: bool = False, by_parameter: str = "bias"
) -> None:
    columns = {"Gaps": "", "RMSE": "Pooled over data sets and parameters, ± its Monte Carlo standard error"}
    columns |= {"Paper's RMSE": "Quoted from the paper"} if with_paper else {}
    columns |= {"Median error": "The median over data sets; a few wild fits do not move it"}
    word = {"bias": "Bias", "rmse": "RMSE"}[by_parameter]
    columns |= {f"{word} {p.label}": p.meaning for p in model.parameters}
    unconverged = bool((scores["converged"] < 1).any())
    columns |= {"Converged": "Fits that stopped at the limit count all the same"} if unconverged else {}
    columns |= {"Time per fit": "On one core"} | (
        {"Paper's time": "Quoted from the paper, which used a GPU"} if with_paper else {}
    )
    rows = []
    for pattern, group in scores.groupby("gaps", sort=False):
        for method in in_order(list(group["method"])):
            row = group[group["method"] == method].iloc[0]
            theirs, times = quoted(model.name, method, str(pattern)), PAPER.get(model.name, {}).get(method)
            cells = [PATTERNS[str(pattern)], f"{row['rmse']:.4f} ± {row['rmse_error']:.4f}"]
            cells += [f"{theirs:.3f}" if theirs else "–"] * with_paper
            cells += [f"{row['median_error']:.4f}"]
            cells += [
                f"{row[f'{by_parameter}_{name}']:{'+' * (by_parameter == 'bias')}z.3f}"
                for name in model._prior.names
            ]
            cells += [f"{row['converged']:.1%}"] * unconverged
            cells += [duration(row["seconds"])] + [
                duration(times[2]) if times and theirs else "–"
            ] * with_paper
            rows.append((method, cells))
    table(columns, rows)


def study_figures(name: str, model: Model, fits: pd.DataFrame) -> None:
    st.markdown("**Errors.** Boxes hold half of the fits, and whiskers 95%.")
    chart(error_boxes(model, fits), f"{name} boxes", "Box plots of each method's errors")
    patterns = list(fits["gaps"].unique())
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**Estimate against truth,** for up to 400 data sets with", width="content")
        pattern = st.segmented_control(
            "Gaps",
            patterns,
            default=patterns[-1],
            required=True,
            format_func=PATTERNS.__getitem__,
            label_visibility="collapsed",
            key=f"{name} pattern {patterns}",
        )
    chart(
        against_truth(model, fits[fits["gaps"] == pattern]), f"{name} scatter", "Estimates against the truth"
    )


def study_downloads(name: str, model: Model, fits: pd.DataFrame) -> None:
    with st.container(horizontal=True):
        for label, part, content in (
            ("Every fit", "fits", lambda: csv_bytes(fits)),
            ("The table", "scores", lambda: csv_bytes(score(model, fits))),
        ):
            st.download_button(
                f"{label} (CSV)",
                content,
                f"{model.name}-{part}.csv",
                "text/csv",
                icon=":material/download:",
                on_click="ignore",
                key=f"{name} download {part}",
            )
