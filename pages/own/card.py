"""The card that shows how the open files were read."""

from functools import partial
from html import escape

import streamlit as st

from polynya.core.io.inspection import inspect_stack

from ..runtime.visitor import remembered
from .file_sets import OpenField, in_turn


def show_card(opened: OpenField, frame: int) -> None:
    """The range and the counts are those of the frame on show."""
    work = partial(in_turn, opened.uploads, partial(inspect_stack, opened.stack, [frame]))
    rows = remembered("own card", (opened.key, frame), work).rows()
    entries = "".join(f"<dt>{escape(heading)}</dt><dd>{escape(text)}</dd>" for heading, text in rows.items())
    with st.popover("How it was read", icon=":material/fact_check:", type="tertiary"):
        st.html(f'<dl class="polynya-card">{entries}</dl>')
        counted = "The range and the counts are those of the date shown. " * (len(opened.stack) > 1)
        st.caption(f"{counted}If anything is wrong, change the settings in the sidebar.")
