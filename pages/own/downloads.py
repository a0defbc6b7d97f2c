"""The results to take away, and how to get them again without the page."""

import json
import threading
from collections.abc import Callable
from functools import partial

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.filling.files.records import records_table, without_nan
from polynya.core.filling.files.scripts import Script
from polynya.core.filling.files.sparse_result import SparseResult
from polynya.core.io.export import csv_bytes, require_exportable
from polynya.core.io.messages import listing

from ..runtime import shell
from . import model
from .frame_view import UNASKED_CELLS, FrameView
from .wording import outcome, worded

_writing = threading.Lock()


def _file(result: SparseResult, kind: str) -> bytes:
    with _writing:  # a file is made whole in memory, so they take turns
        return result.file(kind)


def take_away(shown: FrameView) -> None:
    opened, result = shown.opened, shown.result
    assert result is not None
    one_of_many = len(opened.stack) > 1 and not shown.all_dates
    stem = shown.stem(shown.all_dates)
    offers: dict[str, tuple[str, Callable[[], bytes]]] = {
        "Filled field (NetCDF)": ("-filled.nc", partial(_file, result, "nc")),
        "Filled field (GeoTIFF)": ("-filled.tif", partial(_file, result, "tif")),
        "Estimates (CSV)": ("-estimates.csv", lambda: csv_bytes(records_table(result.records))),
        "Estimates (JSON)": (
            "-estimates.json",
            lambda: json.dumps(
                without_nan(result.records if shown.all_dates else shown.record), indent=2
            ).encode(),
        ),
    }
    refusal = ""
    try:
        require_exportable(shown.image, "tif", len(result.stack), result.request.keep)
    except InputError as error:
        refusal = str(error)
        del offers["Filled field (GeoTIFF)"]
    if shown.request.fitter and "error" not in shown.record:
        job = model.checked(
            (shown.key, shown.frame), shown.image, shown.request, shown.image.size > UNASKED_CELLS
        )
        if check := outcome(job):
            offers["The fit"] = (".fit", check.fit.to_bytes)
    if opened.is_example:
        offers["The example itself"] = (".nc", lambda: opened.uploads[0].content)
    with st.container(horizontal=True):
        for at, (label, (ending, content)) in enumerate(offers.items()):
            name = opened.files[0] if ending == ".nc" else stem + ending
            look = {"icon": ":material/download:", "type": "secondary" if at else "primary"}
            st.download_button(label, content, name, on_click="ignore", **look)  # type: ignore[arg-type]
    if failed := [opened.labels[at] for at, record in enumerate(result.records) if "error" in record]:
        shell.cautions([f"These dates could not be filled, and are left out: {listing(failed, 5)}."])
    dates = f"all {len(result.stack)} dates" if shown.all_dates else "this date alone" * one_of_many
    st.caption(
        f"The filled file holds {dates + ': ' if dates else ''}the filled field, its deviation, the ends of "
        f"its 95% intervals, a flag on filled cells and {result.request.keep} simulations, on the input's "
        f"coordinates. {shell.plain(worded(refusal))}"
    )
    script = Script(opened.stack, shown.frame if one_of_many else None, opened.reading, result.request)
    st.markdown("**The same in Python**")
    st.code(script.python(f"{stem}-filled.nc"), "python", wrap_lines=True)
    st.markdown("**The same as a command**")
    st.code(script.command(f"{stem}-filled.nc"), "bash", wrap_lines=True)
