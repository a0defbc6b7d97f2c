"""What belongs to one browser and outlasts a reload: long jobs, uploads, trained estimators."""

import re
import secrets
import threading
import time
from typing import Any

import streamlit as st

_MOST_VISITORS = 200
_FORGET_AFTER = 3 * 3600

_lock = threading.Lock()
_lockers: dict[str, tuple[float, dict[str, Any]]] = {}


def visitor_id() -> str:
    """Kept in a cookie and never in the address, so a shared link gives nothing away."""
    if "visitor" not in st.session_state:
        cookie = st.context.cookies.get("polynya")
        known = isinstance(cookie, str) and re.fullmatch(r"[0-9a-f]{32}", cookie)
        st.session_state.visitor = cookie if known else secrets.token_hex(16)
    return st.session_state.visitor


def locker() -> dict[str, Any]:
    visitor, now = visitor_id(), time.monotonic()
    with _lock:
        _, contents = _lockers.pop(visitor, (now, {}))
        for other, (seen, _) in list(_lockers.items()):  # longest unseen first
            if len(_lockers) < _MOST_VISITORS and now - seen < _FORGET_AFTER:
                break
            del _lockers[other]
        _lockers[visitor] = now, contents
    return contents
