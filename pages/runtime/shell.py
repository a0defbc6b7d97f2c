"""The frame around every page: navigation, styles, and how problems are shown."""

import os
import re
import threading
from collections.abc import Iterable
from functools import cache

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.files import ASSETS, ROOT

from . import address_bar, changes, startup
from .visitor import STORAGE, present, tab, visitor_id

PAGES = {
    "playground": ("Playground", ":material/brush:"),
    "learn": ("Learn", ":material/school:"),
    "convergence": ("EM convergence", ":material/timeline:"),
    "study": ("Study", ":material/table_chart:"),
    "training": ("Training", ":material/fitness_center:"),
    "arctic": ("A day", ":material/ac_unit:"),
    "year": ("A year", ":material/calendar_month:"),
    "record": ("The decades", ":material/history:"),
    "your_data": ("Your data", ":material/upload_file:"),
}
SECTIONS = {
    "The method": ("playground", "learn", "convergence", "study", "training"),
    "Sea ice": ("arctic", "year", "record"),
    "": ("your_data",),  # a section of one page needs no menu
}

PURPOSE = "Neural networks estimate a spatial model from an image, and gaps in the image can fool them."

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
    menus = {section: [page(name) for name in names] for section, names in SECTIONS.items()}
    current = st.navigation(menus, position="top")
    st.set_page_config(page_title=f"{current.title} · Polynya")
    st.html(f"<style>{asset('app.css')}</style>")
    catch_up(current.title)
    with st.container(key="loader"):
        st.components.v2.component("loader", js=asset("loader.js"))(data={"visitor": visitor_id()})
    with st.container(key="starting"):
        needs = [startup.ENGINE, *startup.LIBRARIES * bool(current.url_path)]
        needs += ["torch"] * (current.url_path == "training")
        if not startup.loaded.issuperset(needs):
            with st.spinner(f"**Polynya.** {PURPOSE} Starting…"):
                for module in needs:
                    startup.load(module)
    if not _awake():
        return
    _running.inside, visitor = True, present()
    try:
        current.run()
    except InputError as error:
        problem(error)
    finally:
        _running.inside = False
        STORAGE.make_room(visitor)


def _awake() -> bool:
    """Tell a visitor what a full server has taken away. Their page waits, or it would compute it again."""
    own, visitor = tab(), present()
    if not own.set_aside and not visitor.lost:
        return True

    def go_on() -> None:
        own.set_aside = visitor.lost = False

    st.info(
        "The server's memory is full, so it has let go of your large files and results. Wait a few minutes "
        "for others to finish, then open your file again, or open a smaller one."
        if visitor.lost
        else "The server needed room for other visitors, so it has let go of this page's results. Your files "
        "are kept, and the results will be computed again. If this comes back, wait a few minutes.",
        icon=":material/memory:",
    )
    st.button("Go on", type="primary", on_click=go_on)
    return False


def catch_up(title: str) -> None:
    """Take in what the user has done since the last run."""
    address_bar.arrive(title)
    changes.deliver()


def enter() -> None:
    """Every page calls this first: run by itself, a page would lack its frame."""
    if not getattr(_running, "inside", False):
        navigate()
        st.stop()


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
