"""Compares the models that suit the image in view."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
import streamlit as st
import xarray as xr

import polynya
from polynya.core.base.progress import Reporter
from polynya.core.grid.field import as_field
from polynya.core.io.nsidc.products import holds_ice
from polynya.core.models.base import Model
from polynya.core.studies.comparison import suitable

from ..runtime import jobs
from ..runtime.changes import clicked
from ..runtime.visitor import remembered
from ..widgets.predictive import show_comparison
from .frame_view import UNASKED_CELLS, FrameView
from .model import SEED
from .wording import outcome

_SLOT = "own comparison"


def _compare(
    image: xr.DataArray, models: Mapping[str, tuple[Model, str | None]], report: Reporter
) -> pd.DataFrame:
    fits = {
        title: polynya.fit(image, model, seed=SEED, transform=transform, progress=report)
        for title, (model, transform) in models.items()
    }
    return polynya.compare(fits, SEED, executor=1, progress=report)


def which_model(shown: FrameView) -> None:
    image, key = shown.variable.image, (shown.opened.key, shown.frame)
    models = remembered("own suitable", key, lambda: suitable(as_field(image), holds_ice(image.attrs)))
    if len(models) < 2:
        st.info("Too little is observed on this date to compare models.")
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        titles = st.pills(
            "Models that suit these values", list(models), selection_mode="multi", default=list(models)
        )
        st.button("Compare", key=_SLOT, type="primary", disabled=len(titles) < 2)
    if clicked(_SLOT):
        shown.asked[_SLOT] = key, titles
    if shown.asked.get(_SLOT) != (key, titles):
        jobs.forget(_SLOT)
        st.caption("Each is fitted to the date in view, checked against its own simulations, and scored.")
        return
    work = partial(_compare, image, {title: models[title] for title in titles})
    if (
        table := outcome(jobs.lasting(_SLOT, (key, tuple(titles)), work, image.size > UNASKED_CELLS))
    ) is not None:
        show_comparison(table, _SLOT)
