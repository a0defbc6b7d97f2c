"""HTML that a run can redraw in place, as `jobs.follow` needs."""

from collections.abc import Callable
from html import escape
from typing import Any

import streamlit as st

from ..runtime import jobs
from ..runtime.scheduler import Job


class Slot:
    def __init__(self, draw: Callable[[], str]) -> None:
        self.draw, self.shown = draw, draw()
        self.place = st.html(f"<div>{self.shown}</div>")

    def refresh(self) -> None:
        if (html := self.draw()) != self.shown:
            self.shown = html
            self.place.html(f"<div>{html}</div>")


def note(text: str, kind: str = "caption") -> str:
    """A "caption", a "verdict" or a "problem"."""
    return f'<p class="polynya-{kind}">{escape(text)}</p>' if text else ""


def progress(job: Job[Any]) -> str:
    """What `jobs.status` shows, for a slot."""
    if job.done:
        return note(job.error or "", "problem")
    return (
        f'<label class="polynya-progress">{escape(jobs.waiting_text(job))}'
        f'<progress value="{job.share:.3f}"></progress></label>'
    )
