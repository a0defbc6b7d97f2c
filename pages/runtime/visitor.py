"""What belongs to one browser and outlasts a reload: long jobs, uploads, trained estimators."""

import hashlib
import re
import secrets
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import streamlit as st

from polynya.core.base.files import cache_folder

Value = TypeVar("Value")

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


def remembered(slot: str, key: Hashable, compute: Callable[[], Value], doing: str = "Reading…") -> Value:
    """`compute()`, run once for each `key`. A slot holds one value, for this tab alone."""
    if st.session_state.get(slot, (None,))[0] != key:
        with st.spinner(doing):
            st.session_state[slot] = key, compute()
    return st.session_state[slot][1]


def scratch_file(name: str) -> Path:
    """A path for this visitor's checkpoint. It outlasts the server, and is swept away after a week."""
    folder = cache_folder() / "checkpoints"
    folder.mkdir(parents=True, exist_ok=True)
    for path in folder.iterdir():
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > 7 * 86400:
                path.unlink()
    return folder / f"{hashlib.sha256(visitor_id().encode()).hexdigest()[:16]}-{name}"
