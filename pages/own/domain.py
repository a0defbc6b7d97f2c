"""The question that only the visitor can answer: are the cells that no date observes land, or cloud?"""

from functools import partial

import streamlit as st

from polynya.core.analysis.domain import unsettled_cells
from polynya.core.io.sources.files import Files

from ..runtime.visitor import remembered
from .file_sets import OpenField, in_turn
from .reading import EVER_OBSERVED, EVERY_CELL, MASK
from .settings import chosen


def unsettled_count(opened: OpenField) -> int:
    if not opened.stack.joint or "mask" in opened.reading:
        return 0
    work = partial(in_turn, opened.uploads, lambda: int(unsettled_cells(Files(opened.stack)).sum()))
    return remembered("own unsettled", opened.key, work)


def ask_land_or_cloud(opened: OpenField, count: int) -> None:
    """An answer sets the Mask in the sidebar, where it can be changed again."""
    with st.container(horizontal=True, vertical_alignment="center"):
        cells = f"{count:,} cells are" if count > 1 else "One cell is"
        st.markdown(f":material/help: {cells} empty on every date. Means and trends depend on why.")
        for answer, mask in (("Land: leave out", EVER_OBSERVED), ("Cloud: fill", EVERY_CELL)):
            st.button(answer, on_click=partial(chosen(opened.number).update, {MASK: mask}))
