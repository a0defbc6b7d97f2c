"""The menu that offers a figure for print."""

from collections.abc import Callable
from functools import partial

import plotly.graph_objects as go
import streamlit as st


def _printed(figure: Callable[[], go.Figure], kind: str) -> bytes:
    from polynya.core.plots.printing import figure_bytes  # Matplotlib is slow to import

    return figure_bytes(figure(), kind)


def print_menu(figure: Callable[[], go.Figure], stem: str) -> None:
    """`figure` is called only on a click, and outside the page's run."""
    with st.popover("Figure to print", icon=":material/print:"):
        for kind in ("pdf", "svg", "png"):
            content = partial(_printed, figure, kind)
            st.download_button(kind.upper(), content, f"{stem}.{kind}", on_click="ignore", width="stretch")
