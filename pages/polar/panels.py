"""What lies below a day's map: the Potts fit, the checks of both models, and the filling test."""

import datetime
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st
import xarray as xr

import polynya
from polynya.core.base.progress import Reporter
from polynya.core.filling.request import Request
from polynya.core.grid.field import Array, Window
from polynya.core.ice.data.local import DayFile, LocalFiles, load
from polynya.core.ice.diagnostics.potts import partial_ice
from polynya.core.ice.filling import load_guides, with_guides, without_fills
from polynya.core.ice.simulated import SOME_DATE
from polynya.core.plots.sea_ice.charts import histogram_figure
from polynya.core.plots.sea_ice.maps import ICE
from polynya.core.recipes import RECIPES

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from ..runtime.visitor import remembered
from ..widgets.chart import chart
from ..widgets.holdout import holdout_panel
from ..widgets.predictive import check_of, show_check, show_comparison
from .address import Address
from .amounts import SEED
from .dates import in_words
from .edge import EdgeFit
from .layers import is_whole, region_view
from .potts import Analysis, estimates_table, traces
from .source import Chosen, model_choice, simulated

_MOST_OTHER_DAYS = 60
_SWATH = "A simulated lost swath"
_MISFIT = "So the intervals describe the model and not the ice. Area and extent do not rest on this model."
_CHECKS = {"Ice edge": "The edge model", "Potts": "The Potts model", "both": "Compare them"}
_REFITS = {0: "Quick", 40: "40 refits", 100: "100 refits", 400: "400 refits"}


def running_intervals(analysis: Analysis, address: Address) -> Job[dict[str, Array]] | None:
    refits = address.switch(
        "95% intervals",
        "refits",
        _REFITS,
        0,
        help="Only the networks have quick ones. Refits are the paper's bootstrap, for every method: each is "
        "to a field simulated from the fit, with this day's gaps. "
        "The intervals describe the model: see Check the models.",
    )
    return analysis.intervals(refits)


def potts_fit(analysis: Analysis, address: Address) -> None:
    left, right = st.columns([1, 1.15], gap="medium")
    with right:
        model_choice(address)
        estimates = st.container()
        intervals = running_intervals(analysis, address)
        with estimates:
            jobs.live(lambda: estimates_table(analysis, intervals), intervals, every=1)
    with left:
        field, values = analysis.part, partial_ice(analysis.part)
        thetas = {method: fit.theta for method, fit in analysis.fits.items()}
        figure = histogram_figure(analysis.model, values, thetas)
        chart(figure, "ice histogram", "Histogram of concentrations, with the fitted Beta mixtures")
        st.caption(
            f"The {len(values):,} observed cells of partial ice, and the two Beta laws that the model gives "
            f"them. Another {(field.values == 0).sum():,} are open water and {(field.values == 1).sum():,} "
            "full ice: those have labels of their own."
        )
    traces(analysis)


def model_check(analysis: Analysis, edge: Job[EdgeFit], address: Address) -> None:
    fits: dict[str, Any] = {
        "Ice edge": edge.result and edge.result.fit,
        "Potts": analysis.filling and analysis.fits["em"],
    }
    errors = {"Ice edge": edge.error, "Potts": analysis.running["em"].error}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        shown = address.switch("Check", "checked", _CHECKS, "Ice edge", label_visibility="collapsed")
        if shown != "Ice edge":
            with st.container(width=320):
                model_choice(address)
    if lacking := [name for name, fit in fits.items() if not fit and shown in (name, "both")]:
        st.caption(shell.plain(errors[lacking[0]] or "The check starts once neural EM has a fit."))
        return
    work = partial(check_of, fits[shown]) if shown in fits else partial(_compared, fits)
    job = jobs.ensure("ice check", (analysis.key, shown), work)

    def draw() -> None:
        jobs.status(job)
        if job.result is not None and shown in fits:
            show_check(job.result, "ice check", ICE, _MISFIT)
        elif job.result is not None:
            show_comparison(job.result, "ice comparison")

    jobs.live(draw, job, grace=0.2)


def _compared(fits: dict[str, Any], report: Reporter) -> pd.DataFrame:
    return polynya.compare(fits, SEED, executor=1, progress=report)


def _other_gaps(chosen: Chosen, local: LocalFiles, window: Window) -> dict[str, Callable[[], Array]]:
    """Real days where there are some, those on the same day of the year first."""
    if chosen.day.hemisphere != local.hemisphere:
        return {}
    today = chosen.day.date or datetime.date.min
    dates = sorted({*local.dates} - {today}, key=lambda d: ((d.month, d.day) != (today.month, today.day), d))
    files = [file for date in dates[:_MOST_OTHER_DAYS] if (file := local.file(date, local.products(date)[0]))]

    def gaps(file: DayFile | None) -> Array:
        return (
            load(file) if file else simulated(local.hemisphere, chosen.season or SOME_DATE).day
        ).field.missing[window]

    made_up = {} if chosen.simulated else {_SWATH: partial(gaps, None)}
    return made_up | {f"Gaps of {in_words(file.date)}": partial(gaps, file) for file in files}


def filling_test(chosen: Chosen, local: LocalFiles, cells: Array) -> None:
    day, window = chosen.day, region_view(chosen.day, cells)

    def gather() -> tuple[xr.DataArray, int | None]:
        frames, index = with_guides(without_fills(day), [*map(without_fills, load_guides(chosen.guides))])
        return frames[..., window[0], window[1]].copy(), index if frames.ndim == 3 else None

    key, others = (chosen.key, str(window)), _other_gaps(chosen, local, window)
    frames, index = remembered("ice frames", key, gather)
    first = _SWATH if is_whole(chosen.day, cells) and _SWATH in others else "clouds"
    holdout_panel(
        "ice-holdout", key, frames, Request(seed=SEED, recipes=RECIPES), others,
        frame=index, scale=ICE, limits=(0, 1),
        weights=day.areas[window], units="km² of ice", first=first,
    )  # fmt: skip
    st.caption(
        "The producer's fills are blanked for this test, since they could give the hidden values away. "
        "Between neighbouring days, linear filling in time is the producer's rule."
    )
