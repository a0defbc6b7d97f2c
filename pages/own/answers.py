"""The views that take a filling on to an answer: series, trends and local fits."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st
import xarray as xr

import polynya
from polynya.core.analysis.local_fits import FLAGS, UNLIKE_TRAINING, fit_locally
from polynya.core.analysis.regions import Regions
from polynya.core.analysis.series import series_of, series_of_box
from polynya.core.analysis.totals import with_stamps
from polynya.core.analysis.trend import FALSE_DISCOVERIES, trend_of
from polynya.core.analysis.windows import Windows
from polynya.core.base.doubts import doubts_in
from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.estimators.fitter import Fitter
from polynya.core.filling.files.sparse_result import SparseResult
from polynya.core.filling.request import NO_TRANSFORM
from polynya.core.grid.field import Window
from polynya.core.io.export import csv_bytes
from polynya.core.io.export.write import file_bytes
from polynya.core.io.files import Upload
from polynya.core.io.nsidc.products import holds_ice
from polynya.core.plots import answers, maps
from polynya.core.plots.style import gloss

from ..runtime import jobs, shell
from ..runtime.changes import watch
from ..runtime.visitor import remembered
from ..widgets.chart import chart
from ..widgets.table import table, with_interval
from . import model
from .frame_view import UNASKED_CELLS, FrameView
from .printing import print_menu
from .settings import choice
from .wording import outcome, worded

WINDOWS = (16, 32, 64, 128)

_MOST_WINDOWS = 1500  # beyond so many, a larger window is offered first
_MOST_OUTLINES = 12


def _download(label: str, content: Callable[[], bytes], name: str) -> None:
    st.download_button(label, content, name, on_click="ignore", icon=":material/download:")


def _filled_stack(shown: FrameView, purpose: str) -> SparseResult | None:
    if not shown.all_dates:
        st.info(f"Fill all dates to {purpose}.", icon=":material/timeline:")
    return shown.result if shown.all_dates else None


def _is_large(result: SparseResult) -> bool:
    return len(result.stack) * result.stack.inside.size > UNASKED_CELLS


def _warn(shown: FrameView, result: pd.DataFrame | xr.Dataset) -> None:
    shell.cautions(shown.new_doubts(doubts_in(result.attrs)))


def _middle(cells: np.ndarray) -> Window:
    """The one of `cells` that is nearest to their centre."""
    places = np.argwhere(cells if cells.any() else ~cells)
    row, column = places[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()].tolist()
    return slice(row, row + 1), slice(column, column + 1)


def _offer_upload(slot: str, shown: FrameView) -> None:
    """A file that cannot be used leaves the region as it was."""

    def receive(file: Any) -> None:
        if not hasattr(file, "name"):
            return
        upload = Upload(file.name, file.getvalue())
        try:
            Regions.of(upload).masks(shown.image)
        except InputError as error:
            st.session_state["own refusal"] = str(error)
        else:
            shown.asked[slot] = upload

    watch("own outline", receive)
    with st.popover("Upload a region", icon=":material/upload:"):
        st.file_uploader("Polygons as GeoJSON", ["geojson", "json"], key="own outline")


def _uploaded_series(shown: FrameView, result: SparseResult, upload: Upload) -> pd.DataFrame | None:
    """An outline cuts through the blocks that were kept, so the same simulations are drawn again."""
    st.markdown(f"**The {'shares' if shown.request.of else 'means'} within** {shell.plain(upload.name)}")
    work = partial(series_of, result.source, result.request, upload, None, 1)
    return outcome(jobs.lasting("own series", (shown.result_key, upload.content), work, _is_large(result)))


def _drawn_series(shown: FrameView, result: SparseResult, box: Window) -> pd.DataFrame | None:
    name, single = maps.place_name(shown.image, box), shown.image[box].size == 1
    region, cell = ("share of", "probability at") if shown.request.of else ("mean over", "cell at")
    st.markdown(f"**The {cell if single else region}** {shell.plain(name)}")
    try:
        found = remembered(
            "own series", (shown.result_key, str(box)), partial(series_of_box, result, shown.read, box)
        )
    except InputError as error:
        st.info(shell.plain(worded(str(error))))
        return None
    return found.assign(region=name)


def series(shown: FrameView) -> None:
    if not (result := _filled_stack(shown, "follow a cell or a region through time")):
        return
    assert result.blocks
    image, slot = shown.image, f"region {shown.image.shape}"
    messages = st.container()
    left, right = st.columns([1, 1.15], gap="medium")
    with left:
        spot = st.container()
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption("Click a cell, or drag a box.", width="content")
            if not shell.classroom():
                _offer_upload(slot, shown)
    if refusal := st.session_state.pop("own refusal", None):
        with messages:
            shell.problem(worded(refusal))
    region = shown.asked.get(slot) or _middle(image["inside"].to_numpy())
    layer, box = shown.filled(result.layers(shown.frame, image, 1)[0]), None
    with right:
        if isinstance(region, Upload):
            masks = remembered(
                "own masks",
                (shown.key, region.content),
                lambda: Regions.of(region).masks(image, _MOST_OUTLINES),
            )
            layer, found = replace(layer, outlines=masks), _uploaded_series(shown, result, region)
        else:
            box = region if image[region].size == 1 else result.blocks.around(region)
            found = _drawn_series(shown, result, box)
        if found is not None:
            now = result.source.order.tolist().index(shown.frame)
            chart(
                answers.series_figure(found, shown.log, now),
                "own series",
                "The values through time",
                height="min(400px, max(260px, 100vh - 420px))",
            )
            with st.container(horizontal=True, vertical_alignment="center"):
                _download(
                    "Series (CSV)", lambda: csv_bytes(with_stamps(found)), f"{shown.stem(True)}-series.csv"
                )
                print_menu(partial(polynya.plot, found), f"{shown.stem(True)}-series")
                st.caption(
                    f"Intervals come from {shown.request.simulations} simulations of all the gaps together."
                )
            if isinstance(region, Upload):
                _warn(shown, found)
            else:
                shell.cautions(shown.new_doubts(shown.record.get("warnings", [])))
    with spot:
        figure = maps.map_panels(image, [layer], box=box).update_layout(dragmode="select")
        chart(
            figure,
            "own pick",
            "The filled field. Click a cell or drag a box.",
            lambda pick: shown.asked.update({slot: maps.picked_cells(image, pick)}),
            shown.height(2),
        )


def trend(shown: FrameView) -> None:
    if not (result := _filled_stack(shown, "map the trend")):
        return
    job = jobs.lasting(
        "own trend", shown.result_key, partial(trend_of, result.source, result.request, 1), _is_large(result)
    )
    if (found := outcome(job)) is None:
        return
    _warn(shown, found)
    if shown.request.of:
        st.markdown(f"**The trend of the** {shell.plain(shown.image.attrs['long_name'])}")
    height = shown.height(2, room="100vh - 400px")
    chart(answers.trend_figure(found), "own trend", "Each cell's trend, and its uncertainty", height=height)
    with st.container(horizontal=True, vertical_alignment="center"):
        _download("Trend (NetCDF)", partial(file_bytes, found, "nc"), f"{shown.stem(True)}-trend.nc")
        print_menu(partial(polynya.plot, found), f"{shown.stem(True)}-trend")
        st.caption(
            f"{int(found['significant'].sum()):,} of {int(found['slope'].count()):,} slopes are significant, "
            f"at a false discovery rate of {FALSE_DISCOVERIES:.0%}. The intervals count the gaps and "
            f"the weather. The annual cycle is {found.attrs['annual_cycle']}."
        )


def _fit_windows(
    image: xr.DataArray, fitter: Fitter, side: int, transform: str | None, report: Reporter
) -> xr.Dataset:
    options = {"method": fitter.method, "transform": transform, "seed": model.SEED}
    return fit_locally(image, fitter.model, side, **options, progress=report, executor=1)  # type: ignore[arg-type]


def _estimates(own: xr.Dataset, fitter: Fitter) -> None:
    """Of one window."""
    reason, parameters = f"This window is {list(FLAGS.values())[int(own['flag'])]}.", fitter.model.parameters
    if own["flag"] > UNLIKE_TRAINING:
        st.info(f"{reason} It has no estimate.")
        return
    cells = [
        with_interval(float(own[p.name]), (float(own[f"{p.name}_low"]), float(own[f"{p.name}_high"])))
        for p in parameters
    ]
    corner, warnings = "This window, with 95% intervals", {fitter.method: [reason] if own["flag"] else []}
    table({p.label: p.meaning for p in parameters}, [(fitter.method, cells)], corner, warnings)


def _show_windows(shown: FrameView, fits: xr.Dataset, fitter: Fitter, name: str) -> None:
    image, side, height = shown.image, fits.attrs["window"], shown.height(2, room="100vh - 440px")
    grid, slot = answers.on_grid(fits, "flag"), f"window {image.shape} {side}"
    pick = shown.asked.get(slot) or _middle(fits["flag"].to_numpy() <= UNLIKE_TRAINING)
    place = pick[0].start, pick[1].start
    window = Windows((image.shape[0], image.shape[1]), side, fits.attrs["step"])[place]
    left, right = st.columns([1.3, 1], gap="medium")
    with left:
        chart(
            answers.local_figure(fits, [name], pick).update_layout(dragmode="zoom"),
            "own local fits",
            "A parameter in each window. Click one.",
            lambda clicked: shown.asked.update({slot: maps.picked_cells(grid, clicked)}),
            height,
        )
    with right:
        layer = maps.Map(
            f"The window at {maps.place_name(image, window)}", image[window].to_numpy(), log=shown.log
        )
        chart(
            maps.map_panels(image[window], [layer]),
            f"own window {window}",
            "The chosen window",
            height=height,
        )
    _estimates(fits.isel(y=place[0], x=place[1]), fitter)
    _warn(shown, fits)


def local_fits(shown: FrameView) -> None:
    shown = shown.variable
    image, request = shown.image, shown.request
    fitter = request.fitter or Fitter.choose("sea-ice" if holds_ice(image.attrs) else "matern")
    sides = [side for side in WINDOWS if 2 * side <= min(image.shape)]
    usual = next((side for side in sides[1:] if 4 * image.size / side**2 <= _MOST_WINDOWS), sides[-1])
    titles = {parameter.name: gloss(parameter) for parameter in fitter.model.parameters}
    bar, hidden = (
        st.container(horizontal=True, vertical_alignment="center"),
        {"label_visibility": "collapsed"},
    )
    with bar:
        number, first = shown.opened.number, "rho" if "rho" in titles else None
        name = choice(number, "Parameter", list(titles), first, format_func=titles.get, width=170, **hidden)
        wording = "Windows of {} cells".format
        side = choice(number, "Window", sides, usual, format_func=wording, width=200, **hidden)
    transform = None if request.transform == NO_TRANSFORM else request.transform
    work = partial(_fit_windows, image, fitter, side, transform)
    job = jobs.lasting("own local fits", (shown.key, shown.frame, side), work, image.size > UNASKED_CELLS)
    if (fits := outcome(job)) is None:
        return
    with bar:
        _download("Maps (NetCDF)", partial(file_bytes, fits, "nc"), f"{shown.stem(False)}-local-fits.nc")
        st.caption(f"{fitter.model._display.title}. Click a window to see it. Grey ones have no estimate.")
    _show_windows(shown, fits, fitter, name)
