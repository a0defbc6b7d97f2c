"""What belongs to one browser, and what to one of its tabs."""

import hashlib
import os
import re
import secrets
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import streamlit as st

from polynya.core.base.files import cache_folder

from .internals import Session
from .storage import Storage, Tab, Visitor

Value = TypeVar("Value")

_MOST_ON_DISK = 1e9  # bytes in each folder of checkpoints
_KEPT_ON_DISK = 7 * 86400


def _limit() -> float:
    with suppress(ValueError):
        if (gigabytes := float(os.environ.get("POLYNYA_STORAGE_GB", ""))) > 0:
            return 1e9 * gigabytes
    return 2e9


STORAGE = Storage(_limit())


def visitor_id() -> str:
    """Kept in a cookie and never in the address, so a shared link gives nothing away."""
    if "visitor" not in st.session_state:
        cookie = st.context.cookies.get("polynya")
        known = isinstance(cookie, str) and re.fullmatch(r"[0-9a-f]{32}", cookie)
        st.session_state.visitor = cookie if known else secrets.token_hex(16)
    return st.session_state.visitor


def tab() -> Tab:
    if "tab" not in st.session_state:
        own = Tab(Session())
        st.session_state.update(jobs=own.jobs, tab=own)
    return st.session_state.tab


def present() -> Visitor:
    """The current visitor, who from now on counts as active."""
    return STORAGE.visit(visitor_id(), tab())


def locker() -> dict[str, Any]:
    """It outlasts a reload: long jobs, uploads, trained estimators. A full server may drop large entries."""
    return present().locker


def remembered(slot: str, key: Hashable, compute: Callable[[], Value], doing: str = "Reading…") -> Value:
    """`compute()`, run once for each `key`. A slot holds one value, for this tab alone."""
    kept = tab().remembered
    if (found := kept.get(slot)) is None or found[0] != key:
        with st.spinner(doing):
            found = kept[slot] = key, compute()
    return found[1]


def forget_uploads() -> None:
    """Call this on emptying an uploader, or Streamlit keeps its files."""
    tab().connection.forget_uploads()


def sweep(folder: Path) -> None:
    """Delete the files that are a week old, and then the oldest until the rest fit."""
    found = []
    for path in folder.iterdir() if folder.is_dir() else ():
        with suppress(OSError):
            found.append((path.stat().st_mtime, path.stat().st_size, path))
    total = 0
    for changed, size, path in sorted(found, reverse=True):
        total += size
        if time.time() - changed > _KEPT_ON_DISK or total > _MOST_ON_DISK:
            with suppress(OSError):
                path.unlink()


def scratch_file(name: str, kind: str = "checkpoints") -> Path:
    """A path for this visitor's checkpoint. It outlasts the server, until it is swept away."""
    folder = cache_folder() / kind
    folder.mkdir(parents=True, exist_ok=True)
    sweep(folder)
    return folder / f"{hashlib.sha256(visitor_id().encode()).hexdigest()[:16]}-{name}"
