"""The edge model's fit of a day: its sentences, its simulations, and sliders to move them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.base.seeds import stream
from polynya.core.estimators.fit import Fit
from polynya.core.estimators.fitter import Fitter
from polynya.core.grid.field import Array, Window, bounds
from polynya.core.ice.diagnostics.edge import EDGE, edge_field
from polynya.core.models.edge.model import in_words
from polynya.core.plots.style import gloss

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from ..widgets import cautions
from ..widgets.holdout import LARGE
from .amounts import SEED
from .draws.painting import patch
from .source import Chosen

SLOT = "ice edge"
_OTHERS, _FILLINGS = 3, 8


@dataclass(frozen=True)
class EdgeFit:
    """Its fields cover the bounds of the region."""

    fit: Fit
    ends: pd.DataFrame
    fillings: Array

    def draw(self, theta: Array, number: int) -> Array:
        field = self.fit.field
        return EDGE._fields(theta, field.inside, 1, stream(SEED, "other days", number), field.covariates)[0]


def _fit(chosen: Chosen, cells: Array, report: Reporter) -> EdgeFit:
    seed = chosen.day.seed(SEED)
    fit = Fit.run(Fitter.choose(EDGE), edge_field(chosen.day, cells, chosen.season), seed, report)
    fillings = fit.impute(_FILLINGS, seed, progress=report).astype(np.float32)
    return EdgeFit(fit, fit.intervals(seed=seed, executor=1, progress=report), fillings)


def edge_job(key: object, chosen: Chosen, cells: Array) -> Job[EdgeFit]:
    return jobs.ensure(SLOT, key, partial(_fit, chosen, cells), chosen.day.field.values.size > LARGE)


def _span(ends: pd.Series) -> str:
    digits = 0 if ends.name not in ("pack", "leads") else 3
    words = f"{ends['low']:z,.{digits}f} to {ends['high']:z,.{digits}f}{' km' * (not digits)}"
    return words.replace("-", "−") if ends.notna().all() else "none"


def edge_line(job: Job[EdgeFit]) -> str:
    """`shift`, for the first screen."""
    if not (found := job.result):
        return f"**Edge fit:** {shell.plain(job.error or jobs.waiting_text(job))}" + "…" * (not job.error)
    doubts = " :orange[It has a warning: see **Edge fit** below.]" * bool(found.fit.warnings)
    return (
        f"**{in_words(found.fit.theta)[0]}** (95% for that shift: {_span(found.ends.loc['shift'])}.){doubts}"
    )


def _shown(chosen: Chosen, cells: Array, view: Window, title: str, drawn: Array | None, height: str) -> None:
    """Beyond a region's outline, the day is as it was."""
    day, values = chosen.day, chosen.day.field.values.copy()
    if drawn is not None:
        np.copyto(values[bounds(cells)], drawn, where=cells[bounds(cells)])
    outline = cells & (day.masks.sea & ~cells).any()
    patch(title, values[view], day.field.inside[view], outline[view], height)


@st.fragment
def _sliders(chosen: Chosen, cells: Array, view: Window, found: EdgeFit) -> None:
    controls, picture = st.columns([2, 3], gap="medium", vertical_alignment="center")
    moved = dict(found.fit.estimate)
    with controls:
        st.markdown("**Move the ice.** The sliders start at the fit.")
        for name, label in (("shift", "Edge, poleward of usual (km)"), ("width", "Width of loose ice (km)")):
            low, high = (int(round(end, -1)) for end in EDGE._prior.bounds[name])
            start = int(np.clip(round(moved[name], -1), low, high))
            moved[name] = st.slider(
                label, low, high, start, 10, key=f"{SLOT} {name} {found.fit.seed} {start}"
            )
    with picture:
        _shown(chosen, cells, view, "Simulated", found.draw(EDGE._prior.as_theta(moved), 0), "40vh")


def edge_panel(chosen: Chosen, cells: Array, view: Window, job: Job[EdgeFit]) -> None:
    if not (found := job.result):
        st.caption(shell.plain(job.error or "Fitting the edge model…"))
        return
    like = f"{chosen.season:%B}s" if chosen.season else "days"
    st.markdown(
        f"**This day, and other {like} like it.** The edge model describes the ice by the six numbers "
        "below, which neural EM estimates. The three simulations use those numbers and the usual edge of "
        "the date, and know nothing else of this day."
    )
    days = {"This day": None} | {
        f"Simulation {k}": found.draw(found.fit.theta, k) for k in range(1, _OTHERS + 1)
    }
    for place, (title, drawn) in zip(st.columns(len(days), gap="small"), days.items(), strict=True):
        with place:
            _shown(chosen, cells, view, title, drawn, "44vh")
    words, sliders = st.columns([1.1, 1], gap="large")
    with words:
        said = zip(EDGE.parameters, in_words(found.fit.theta), strict=True)
        st.markdown(
            "\n".join(f"- {words} :gray[({gloss(p)}: {_span(found.ends.loc[p.name])})]" for p, words in said)
        )
        st.caption("The brackets name each parameter, and give its 95% interval.")
        shell.cautions(map(cautions.reworded, found.fit.warnings))
    with sliders:
        _sliders(chosen, cells, view, found)
