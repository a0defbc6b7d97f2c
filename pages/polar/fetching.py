"""Downloads and other long errands: each with its size, its progress, a way to stop, and a retry."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.ice.data.fetch import Fetched, fetch_day, fetch_days, shortfall
from polynya.core.ice.data.index import fetch_index
from polynya.core.ice.data.paper_days import PAPER_DAYS

from ..runtime import jobs, shell
from .dates import in_words

_SLOT = "ice download"
_OWN_FILES = "Or run `polynya data`, or set `POLYNYA_DATA` to a folder of NSIDC files."


@dataclass(frozen=True)
class Errand:
    """`title` is the button's label, and tells errands apart together with the `hemisphere`."""

    title: str
    work: Callable[[Reporter], object]
    hemisphere: str = "north"
    help: str = ""
    icon: str = ":material/cloud_download:"

    def start(self) -> None:
        jobs.launch(_SLOT, self, self.work)


def require_all(results: Fetched) -> None:
    if lack := shortfall(results):
        raise InputError(lack)


def day(date: datetime.date, hemisphere: str) -> Errand:
    work = partial(fetch_day, date, hemisphere)
    return Errand(f"Download {in_words(date)}", work, hemisphere, f"Under 1 MB. {_OWN_FILES}")


def index(hemisphere: str, renewed: bool = False) -> Errand:
    title = "Update the Sea Ice Index" if renewed else "Download the Sea Ice Index"
    about = "NSIDC's extent for every day since 1978, in 2 MB."
    return Errand(title, partial(fetch_index, hemisphere), hemisphere, about)


def days(dates: list[datetime.date], hemisphere: str) -> Errand:
    def work(report: Reporter) -> None:
        require_all(fetch_days(dates, hemisphere, report))

    return Errand(f"Download these {len(dates)} days", work, hemisphere, f"Under 1 MB a day. {_OWN_FILES}")


def paper_days() -> Errand:
    title = f"Download the paper's {len(PAPER_DAYS)} days"
    fetch = partial(fetch_days, PAPER_DAYS, "north", paper_first=True)
    return Errand(title, lambda report: require_all(fetch(report)), help=f"About 10 MB. {_OWN_FILES}")


def start_button(errand: Errand, primary: bool = True, then: Callable[[], object] = lambda: None) -> None:
    """One errand runs at a time."""
    job = jobs.find(_SLOT)

    def start() -> None:
        errand.start()
        then()

    st.button(
        errand.title,
        icon=errand.icon,
        type="primary" if primary else "secondary",
        help=errand.help or None,
        disabled=job is not None and not job.done,
        on_click=start,
    )


def progress() -> bool:
    """Shows the errand that runs, if one does, and reruns the page when it ends.

    Call it before looking at the disk, or an errand that ends in between goes unseen.
    """
    if (job := jobs.find(_SLOT)) is None or job.done:
        return False
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button("Cancel", icon=":material/stop:", on_click=job.cancel, disabled=job.cancelled)
        with st.container():
            jobs.live(lambda: jobs.status(job), job, every=0.5)
    if job.done:  # it ended in between, so nothing is polling
        st.rerun()
    return True


def failure(about: Errand | None = None) -> None:
    """Of the last errand, if it failed or was stopped and is the one asked `about`."""
    job = jobs.find(_SLOT)
    if not (job and job.done and (job.error or job.cancelled) and isinstance(errand := job.key, Errand)):
        return
    if about and (about.title, about.hemisphere) != (errand.title, errand.hemisphere):
        return
    if job.error:
        shell.problem(job.error)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button("Try again" if job.error else "Resume", icon=":material/replay:", on_click=errand.start)
        st.caption(f"{errand.title}: what is finished is kept.")


def offer(errand: Errand, lack: str) -> None:
    """Says what is absent, with one button that sees to it."""
    if shell.classroom():
        st.info(f"{lack} Whoever runs this server can add files.", icon=":material/cloud_off:")
        return
    st.info(lack, icon=":material/cloud_off:")
    start_button(errand)
    failure(errand)
