"""The results to take away, and how to get them again without the page."""

import json
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import plotly.graph_objects as go
import streamlit as st
import xarray as xr

from polynya.core.base.errors import InputError
from polynya.core.filling.files.output import target_of
from polynya.core.filling.files.records import records_table, without_nan
from polynya.core.filling.files.scripts import Script
from polynya.core.filling.files.sparse_result import SparseResult, file_of
from polynya.core.io.export import csv_bytes, require_exportable
from polynya.core.io.messages import listing
from polynya.core.plots.maps import Map, map_panels
from polynya.core.plots.style import text

from ..runtime import shell
from . import model
from .frame_view import UNASKED_CELLS, FrameView
from .printing import print_menu
from .wording import outcome, worded

Offers = dict[str, tuple[str, Callable[[], bytes]]]  # by label: a file's name, and what makes it

_writing = threading.Lock()


def _file(results: dict[str | None, SparseResult], kind: str) -> bytes:
    with _writing:  # a file is made whole in memory, so they take turns
        return file_of(results, kind)


def _geotiff_refusal(shown: FrameView, result: SparseResult) -> str:
    try:
        require_exportable(shown.image, "tif", len(result.stack), result.request.keep)
    except InputError as error:
        return worded(str(error))
    return ""


def _fields(shown: FrameView, output: str, kind: str, title: str) -> Offers:
    """The files that the command writes, under its names."""
    files = defaultdict[str, dict[str | None, SparseResult]](dict)
    for name, result in shown.results.items():
        files[target_of(Path(f"{output}.{kind}"), name).name][name] = result
    offers: Offers = {}
    for file, results in files.items():
        names = ", ".join(shell.plain(name or "field") for name in results)
        label = "Probability" if shown.request.of else f"Filled {names}"
        offers[f"{label} ({title})"] = file, partial(_file, results, kind)
    return offers


def _estimates(shown: FrameView, result: SparseResult, stem: str) -> Offers:
    records = result.records if shown.all_dates else shown.record
    offers: Offers = {
        "Estimates (CSV)": (f"{stem}-estimates.csv", lambda: csv_bytes(records_table(result.records))),
        "Estimates (JSON)": (
            f"{stem}-estimates.json",
            lambda: json.dumps(without_nan(records), indent=2).encode(),
        ),
    }
    if shown.request.fitter and "error" not in shown.record:
        large = shown.fitted.size > UNASKED_CELLS
        if check := outcome(model.checked((shown.key, shown.run[0]), shown.fitted, shown.request, large)):
            offers["The fit"] = f"{stem}.fit", check.fit.to_bytes
    return offers


def _figure(image: xr.DataArray, layers: list[Map], date: str) -> go.Figure:
    title = " · ".join(filter(None, [image.attrs.get("long_name"), date]))
    return map_panels(image, layers).update_layout(title=text(title))


def _show_scripts(shown: FrameView, result: SparseResult, output: str) -> None:
    opened, request = shown.opened, replace(shown.request, keep=result.request.keep)
    reading = opened.reading | ({} if None in shown.results else {"variable": list(shown.results)})
    script = Script(
        opened.stack, shown.frame if len(result.stack) < len(opened.stack) else None, reading, request
    )
    st.markdown("**The same in Python**")
    st.code(script.python(output), "python", wrap_lines=True)
    st.markdown("**The same as a command**")
    st.code(script.command(output), "bash", wrap_lines=True)


def take_away(shown: FrameView) -> None:
    opened, result, stem = shown.opened, shown.result, shown.stem(shown.all_dates)
    assert result is not None
    output = f"{stem}-{'probability' if shown.request.of else 'filled'}"
    offers = _fields(shown, output, "nc", "NetCDF")
    if not (refusal := _geotiff_refusal(shown, result)):
        offers |= _fields(shown, output, "tif", "GeoTIFF")
    if not shown.request.of:
        offers |= _estimates(shown, result, stem)
    if opened.is_example:
        offers["The example itself"] = opened.files[0], lambda: opened.uploads[0].content
    with st.container(horizontal=True):
        for at, (label, (file, content)) in enumerate(offers.items()):
            look = {"icon": ":material/download:", "type": "secondary" if at else "primary"}
            st.download_button(label, content, file, on_click="ignore", **look)  # type: ignore[arg-type]
        figure = partial(_figure, shown.variable.image, shown.layers, opened.stack.frames[shown.frame].label)
        print_menu(figure, f"{shown.stem(False)}-maps")
    if failed := [opened.labels[at] for at, record in enumerate(result.records) if "error" in record]:
        shell.cautions([f"These dates could not be filled, and are left out: {listing(failed, 5)}."])
    dates = f"all {len(result.stack)} dates: " if shown.all_dates else "this date alone: "
    held = dates * (len(opened.stack) > 1) + ("the probability" if shown.request.of else "the filled field")
    st.caption(
        f"The file holds {held}, its deviation, the ends of its 95% intervals, a flag on filled cells and "
        f"{result.request.keep} simulations, on the input's coordinates. {shell.plain(refusal)}"
    )
    _show_scripts(shown, result, f"{output}.nc")
