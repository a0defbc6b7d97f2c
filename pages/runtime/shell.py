"""The frame around every page: navigation, styles, and how problems are shown."""

import os
import re
import threading
from collections.abc import Iterable
from functools import cache

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.files import ASSETS, ROOT

from . import address_bar, changes
from .startup import load_engine
from .visitor import visitor_id

PAGES = {
    "playground": ("Playground", ":material/brush:"),
    "learn": ("Learn", ":material/school:"),
    "convergence": ("EM convergence", ":material/timeline:"),
    "study": ("Study", ":material/table_chart:"),
    "training": ("Training", ":material/fitness_center:"),
    "arctic": ("Arctic", ":material/ac_unit:"),
    "record": ("Ice record", ":material/history:"),
    "your_data": ("Your data", ":material/upload_file:"),
}

_running = threading.local()


def page(name: str) -> st.Page:
    """For `st.page_link` and `st.switch_page`."""
    title, icon = PAGES[name]
    return st.Page(ROOT / "pages" / f"{name}.py", title=title, icon=icon, default=name == "playground")


def classroom() -> bool:
    """On a shared server, training, uploads and downloads can be switched off."""
    return os.environ.get("POLYNYA_CLASSROOM", "") not in ("", "0")


@cache
def asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def navigate() -> None:
    st.set_page_config(page_icon=ASSETS / "icon.svg", layout="wide", initial_sidebar_state=260)
    current = st.navigation([page(name) for name in PAGES], position="top")
    st.set_page_config(page_title=f"{current.title} · Polynya")
    st.html(f"<style>{asset('app.css')}</style>")
    catch_up(current.title)
    with st.container(key="loader"):
        _prepare_browser()
    load_engine()
    _running.inside = True
    try:
        current.run()
    except InputError as error:
        problem(error)
    finally:
        _running.inside = False


def catch_up(title: str) -> None:
    """Take in what the user has done since the last run."""
    address_bar.arrive(title)
    changes.deliver()


def enter() -> None:
    """Every page calls this first: a deep link to a cold server runs the page without app.py."""
    if not getattr(_running, "inside", False):
        navigate()
        st.stop()


def _prepare_browser() -> None:
    """Hand the browser Plotly, once and from this server, and the cookie that finds its long jobs again."""
    if st.session_state.get("browser_ready"):
        return
    from plotly.offline import get_plotlyjs

    changes.watch("load", lambda loader: st.session_state.update(browser_ready=loader.get("ready")))
    st.components.v2.component("loader", js=asset("loader.js"))(
        key="load", data={"plotly": get_plotlyjs(), "visitor": visitor_id()}, on_ready_change=lambda: None
    )


def plain(text: object) -> str:
    """Escape text for Markdown, so that a name from a file cannot become a link, an image or a formula."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))
    # Bare addresses and :shortcodes: are recognised after unescaping; a word joiner breaks them up unseen.
    return re.sub(r"(\\[:@]|www)", "\\1\u2060", escaped)


def problem(error: object) -> None:
    st.error(plain(error), icon=":material/error:")


def cautions(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        st.warning(plain(warning), icon=":material/warning:")


def heading(title: str, lead: str) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom", key="heading"):
        st.header(title, anchor=False, width="content")
        st.caption(lead)
