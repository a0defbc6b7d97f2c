"""The query in the page's address. Every rerun brings the browser's copy, which may be out of date."""

from collections.abc import Collection, Iterable, Mapping

import streamlit as st

from . import internals
from .visitor import locker


def arrive(page: str) -> None:
    """Believe the browser only when the user has navigated: to another page, or back or forward."""
    retraced = internals.retraced()
    if retraced or page != st.session_state.get("page"):
        query = st.query_params.to_dict()
        st.session_state.update(query=query, bare=not (query or retraced), page=page)


def resume(page: str, shared: Collection[str]) -> None:
    """A visit without a query, as from the menu, goes on from this browser's last one.

    The `shared` keys come from the last page that shares them.
    """
    own, common = f"address of {page}", f"address with {shared}"
    if st.session_state.bare:
        kept = {name: value for name, value in locker().get(own, {}).items() if name not in shared}
        write(kept | {name: value for name, value in locker().get(common, {}).items() if name in shared})
        st.session_state.bare = False
    locker()[own] = locker()[common] = read()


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
