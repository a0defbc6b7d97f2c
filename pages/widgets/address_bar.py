"""The query in the page's address. Every rerun brings the browser's copy, which may be out of date."""

from collections.abc import Iterable, Mapping

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx


def arrive(page: str) -> None:
    """Believe the browser only when the user has navigated: to another page, or back or forward."""
    if page != st.session_state.get("page") or getattr(get_script_run_ctx(), "is_history_navigation", False):
        st.session_state.query = st.query_params.to_dict()
        st.session_state.page = page


def read() -> Mapping[str, str]:
    return st.session_state.query


def write(values: Mapping[str, str], remove: Iterable[str] = ()) -> None:
    query = st.session_state.query
    query.update(values)
    for name in remove:
        query.pop(name, None)
        st.query_params.pop(name, None)
    if any(st.query_params.get(name) != value for name, value in values.items()):
        st.query_params.update(values)
