"""The uploader, the list of open files, and the field that this tab has in view."""

from functools import partial
from typing import Any

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.io.read import Upload
from polynya.core.teaching.example_files import READING, example

from ..runtime import address_bar, jobs, shell
from ..runtime.changes import watch
from ..runtime.visitor import locker, tab
from . import settings
from .file_sets import EXAMPLE, FileSet, FileSets, OpenField
from .reading import open_field
from .wording import worded

_EXAMPLES = {"One image": 1, "Ten days": 10}
_UPLOADER = "upload"
_IN_VIEW = "files"  # in the address, so that each tab keeps its own through a reload
_LISTED = 8  # a longer list scrolls


def _sets() -> FileSets:
    return locker().setdefault("open files", FileSets())


def fill_slot(number: int, probability: bool) -> str:
    """Each set keeps its filling while another, or a probability, is in view."""
    return f"your data {number}" + " probability" * probability


def _show(number: int) -> None:
    address_bar.write({_IN_VIEW: str(number)})
    locker()["files in view"] = st.session_state["files in view"] = number


def _number_in_view() -> int:
    """A visit without an address of its own goes on from the tab's last one, or else the browser's."""
    if st.session_state.bare and _IN_VIEW not in address_bar.read():
        last = st.session_state.get("files in view", locker().get("files in view"))
        if last and _sets().find(last):
            _show(last)
    given = address_bar.read().get(_IN_VIEW, "")
    return int(given) if given.isdecimal() and len(given) < 10 else EXAMPLE


def _receive(value: Any) -> None:
    if uploads := [Upload(file.name, file.getvalue()) for file in value or () if hasattr(file, "name")]:
        sets = _sets()
        in_view = sets.find(_number_in_view())
        _show(sets.add(uploads, in_view and (in_view if in_view.opened else sets.latest())).number)
        settings.empty_uploader(_UPLOADER)


def _choose(one: FileSet) -> None:
    one.news = ""
    _show(one.number)


def _close(one: FileSet, file: Upload | None = None) -> None:
    sets = _sets()
    in_view = sets.find(_number_in_view())
    sets.close(one, file)
    if one.uploads:
        return
    settings.forget(one.number)
    for probability in (False, True):
        jobs.forget(fill_slot(one.number, probability))
    tab().remembered.clear()
    if in_view is one:
        _show(latest.number if (latest := sets.latest()) else EXAMPLE)


def _list_set(one: FileSet, in_view: bool) -> None:
    title = shell.plain(one.title)
    with st.container(horizontal=True, vertical_alignment="center", gap=None, key=f"file-set-{one.number}"):
        st.button(
            title,
            f"choose {one.number}",
            on_click=partial(_choose, one),
            icon=f":material/radio_button_{'checked' if in_view else 'unchecked'}:",
            type="tertiary",
            width="stretch",
            wrap=True,
        )
        st.button("Close", f"close {one.number}", on_click=partial(_close, one), type="tertiary")
    if in_view and len(one.uploads) > 1:
        height: Any = 260 if len(one.uploads) > _LISTED else "content"
        with (
            st.expander(f"Its {len(one.uploads)} files"),
            st.container(height=height, border=False, gap=None),
        ):
            for file in sorted(one.uploads, key=lambda file: file.name):
                st.button(
                    f"Close {shell.plain(file.name)}",
                    f"close {one.number} {hash(file)}",
                    on_click=partial(_close, one, file),
                    type="tertiary",
                    wrap=True,
                )


def _list_files(sets: FileSets, in_view: FileSet | None) -> None:
    st.caption("Open files")
    for _, one in sorted(sets.sets.items()):
        _list_set(one, one is in_view)
    if in_view:
        st.button(
            "Back to the example", on_click=partial(_show, EXAMPLE), icon=":material/undo:", type="tertiary"
        )


def _tell_news(sets: FileSets, one: FileSet) -> None:
    with st.container(horizontal=True, vertical_alignment="center", key="news"):
        st.caption(f":material/folder_open: {shell.plain(one.news)}", width="content")
        if one.replaced and one.replaced.uploads:
            st.button("Undo", on_click=partial(sets.restore, one), icon=":material/undo:", type="tertiary")


def _uploader() -> None:
    if shell.classroom():
        st.caption("Uploads are switched off on this server.")
        return
    watch(key := settings.uploader_key(_UPLOADER), _receive)
    st.file_uploader(
        "Open a file, or a file for each date",
        key=key,
        accept_multiple_files=True,
        help="NetCDF, GeoTIFF, GRIB, ESRI ASCII grid, NSIDC binary, .npy, CSV or Excel, packed or not. Files "
        "on one grid, with a date inside or in the name, are taken as one stack.",
    )


def choose_field(messages: Any) -> OpenField:
    """Draws its widgets where it is called, and any problem into the container `messages`."""
    sets, number = _sets(), _number_in_view()
    _uploader()
    if (one := sets.find(number)) is None and number != EXAMPLE:
        messages.info("The files that this tab showed are no longer open.", icon=":material/folder_open:")
    listed = st.container(key="open-files", gap=None)
    if one and one.joins:
        with st.spinner("Reading…"):
            one = sets.settle(one)
    if sets.sets:
        with listed:
            _list_files(sets, one)
    if one is None:
        return _example(_EXAMPLES[settings.choice(EXAMPLE, "Or a simulated example", list(_EXAMPLES))])
    try:
        one.opened = open_field(one)
    except InputError as error:
        before = one if one.opened else sets.latest()
        with messages:
            shell.problem(worded(str(error)) + " Below is the field that was open before." * bool(before))
            if not one.opened:
                st.button("Close this file", on_click=partial(_close, one))
        return before.opened if before and before.opened else _example(1)
    sets.viewed(one)
    if one.news:
        with messages:
            _tell_news(sets, one)
    return one.opened


@st.cache_resource(show_spinner="Simulating the example. The very first start also compiles kernels.")
def _example(days: int) -> OpenField:
    return OpenField.of(EXAMPLE, (example(days),), READING)
