"""The results to take away, and how to get them again without the page."""

import json
import threading
from collections.abc import Callable
from functools import partial

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.filling.files.records import records_table, without_nan
from polynya.core.filling.files.scripts import command_line, python_lines
from polynya.core.filling.files.sparse_result import SparseResult
from polynya.core.io.export import csv_bytes, require_exportable
from polynya.core.io.variables import listing

from ..runtime import jobs, shell
from . import model
from .shown import UNASKED_CELLS, Shown

_writing = threading.Lock()


def _file(kept: SparseResult, kind: str) -> bytes:
    with _writing:  # a file is made whole in memory, so they take turns
        return kept.file(kind)


def take_away(shown: Shown) -> None:
    source, kept = shown.source, shown.kept
    assert kept is not None
    one_of_many = len(source.stack) > 1 and not shown.all_dates
    stem = shown.stem(shown.all_dates)
    offers: dict[str, tuple[str, Callable[[], bytes]]] = {
        "Filled field (NetCDF)": ("-filled.nc", partial(_file, kept, "nc")),
        "Filled field (GeoTIFF)": ("-filled.tif", partial(_file, kept, "tif")),
        "Estimates (CSV)": ("-estimates.csv", lambda: csv_bytes(records_table(kept.records))),
        "Estimates (JSON)": (
            "-estimates.json",
            lambda: json.dumps(
                without_nan(kept.records if shown.all_dates else shown.record), indent=2
            ).encode(),
        ),
    }
    refusal = ""
    try:
        require_exportable(shown.image, "tif", len(kept.stack), kept.request.keep)
    except InputError as error:
        refusal = str(error)
        del offers["Filled field (GeoTIFF)"]
    if shown.request.fitter and "error" not in shown.record:
        job = model.checked(
            (shown.key, shown.frame), shown.image, shown.request, shown.image.size > UNASKED_CELLS
        )
        if check := jobs.outcome(job):
            offers["The fit"] = (".fit", check.fit.to_bytes)
    if source.is_example:
        offers["The example itself"] = (".nc", lambda: source.batch.files[source.batch.key[0]].content)
    with st.container(horizontal=True):
        for at, (label, (ending, content)) in enumerate(offers.items()):
            name = source.files[0] if ending == ".nc" else stem + ending
            look = {"icon": ":material/download:", "type": "secondary" if at else "primary"}
            st.download_button(label, content, name, on_click="ignore", **look)  # type: ignore[arg-type]
    if failed := [source.labels[at] for at, record in enumerate(kept.records) if "error" in record]:
        shell.cautions([f"These dates could not be filled, and are left out: {listing(failed, 5)}."])
    dates = f"all {len(kept.stack)} dates" if shown.all_dates else "this date alone" * one_of_many
    st.caption(
        f"The filled file holds {dates + ': ' if dates else ''}the filled field, its deviation, the ends of "
        f"its 95% intervals, a flag on filled cells and {kept.request.keep} simulations, on the input's "
        f"coordinates. {shell.plain(refusal)}"
    )
    reading = source.reading | {"time": shown.frame if one_of_many else None}
    recipe = source.files, reading, kept.request, f"{stem}-filled.nc"
    if one_of_many and source.stack.times.dtype.kind not in "MO":
        st.caption("This image has no date, so the lines below may draw other simulations of the same fit.")
    st.markdown("**The same in Python**")
    st.code(python_lines(*recipe), "python", wrap_lines=True)
    st.markdown("**The same as a command**")
    st.code(command_line(*recipe), "bash", wrap_lines=True)
