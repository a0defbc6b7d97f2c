"""Background work for pages. A job has a slot and is identified by its inputs, so no result is stale."""

import secrets
import threading
import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import streamlit as st

from polynya.core.base.progress import Reporter

from . import compiling, internals
from .scheduler import SCHEDULER, Job, Result
from .shell import asset, plain, problem
from .visitor import locker, present, tab

_LONG_PATIENCE = 15 * 60
_LONGEST_FOLLOW = 4.0  # seconds

_sharing = threading.Lock()
_shared: dict[Hashable, Job[Any]] = {}


def ensure(
    slot: str,
    key: Hashable,
    work: Callable[[Reporter], Result],
    large: bool = False,
    lag: int = 0,
    delay: float = 0,
) -> Job[Result]:
    """This tab's job for `key`. A job for other inputs in the same slot is cancelled and dropped."""
    job = tab().jobs.get(slot)
    if job is None or job.key != key or (job.abandoned and job.result is None):
        drop(slot)
        job = tab().jobs[slot] = Job(key, work, large=large, lag=lag, delay=delay)
    job.watch()
    return job


def lasting(slot: str, key: Hashable, work: Callable[[Reporter], Result], large: bool = False) -> Job[Result]:
    """As `ensure`, but after a reload the browser's latest job in that slot is taken up again."""
    own, kept = tab().jobs, present().lasting
    if slot not in own and (earlier := kept.get(slot)) and earlier.key == key and not earlier.error:
        own[slot] = earlier
    if (job := own.get(slot)) and job.cancelled and job.result is None:  # by another tab that shared it
        del own[slot]
    job = kept[slot] = ensure(slot, key, work, large)
    return job


def shared(key: Hashable, work: Callable[[Reporter], Result]) -> Job[Result]:
    """One job for all visitors, kept for good: only for small results, from a fixed set of public inputs."""
    with _sharing:
        job = _shared.get(key)
        if job is None or job.error or (job.cancelled and job.result is None):
            job = _shared[key] = Job(key, work)
    job.watch()
    return job


def drop(slot: str) -> None:
    if job := tab().jobs.pop(slot, None):
        job.cancel()


def forget(slot: str) -> None:
    """Drop a lasting job for good."""
    drop(slot)
    present().lasting.pop(slot, None)


def keep_only(prefix: str, key: Hashable) -> dict[str, Job[Any]]:
    """Of the slots that begin with `prefix`, keep the jobs for `key`, by the rest of their names."""
    kept = {}
    for slot, job in list(tab().jobs.items()):
        if slot.startswith(prefix):
            if job.key == key and not job.abandoned:
                kept[slot.removeprefix(prefix)] = job
                job.watch()
            else:
                drop(slot)
    return kept


def launch(slot: str, key: Hashable, work: Callable[[Reporter], Result], large: bool = False) -> Job[Result]:
    """Start a long job that outlasts page switches and reloads. `find` gives it back."""
    if earlier := find(slot):
        earlier.stop()
    job = locker().setdefault("jobs", {})[slot] = Job(key, work, _LONG_PATIENCE, large)
    return job


def find(slot: str) -> Job[Any] | None:
    job = locker().get("jobs", {}).get(slot)
    if job is not None:
        job.watch()
    return job


def repeatedly(draw: Callable[[bool], object], every: float | None) -> None:
    """Call `draw(False)` now, and `draw(True)` every so many seconds until the page reruns."""
    again = False

    def refresh() -> None:
        nonlocal again
        polled, again = again, True
        draw(polled)

    st.fragment(internals.anew(refresh), run_every=every)()


def live(draw: Callable[[], object], *jobs: Job[Any] | None, every: float = 0.25, grace: float = 0.0) -> None:
    """Call `draw` now, and again every so often while a job runs; then rerun the page once.

    Waiting `grace` seconds first lets quick jobs appear in one go.
    """
    running, deadline = [job for job in jobs if job is not None], time.monotonic() + grace
    for job in running:
        job.finished.wait(max(deadline - time.monotonic(), 0))
    running = [job for job in running if not job.done]

    def refresh(polled: bool) -> None:
        for job in running:
            job.watch()
        if polled and running:
            present()
            SCHEDULER.hold_back(running)
            running[:] = [job for job in running if not job.done]
            if not running:
                st.rerun()
        draw()

    repeatedly(refresh, every + SCHEDULER.pause if running else None)


def wait(running: Iterable[Job[Any]], seconds: float) -> None:
    """Until they have all ended, or the user has moved on."""
    deadline = time.monotonic() + seconds
    for job in running:
        while time.monotonic() < deadline and not internals.superseded() and not job.finished.wait(0.015):
            pass


def follow(update: Callable[[], Iterable[Job[Any]]], every: float = 0.5) -> None:
    """Call `update` whenever one of the unfinished jobs that it returns ends, and every so often meanwhile.

    Nothing polls, so results show at once. But a run can draw a widget or a chart only once, so `update`
    may only fill `Slot`s. It ends the run or fragment, which it has rerun if the jobs take long.
    """
    began = time.monotonic()
    while running := list(update()):
        if time.monotonic() - began > _LONGEST_FOLLOW * (1 + 3 * SCHEDULER.pause):
            alarm = st.components.v2.component("alarm", js=asset("alarm.js"))
            alarm(key=f"alarm {secrets.token_hex(4)}", on_ring_change=lambda: None)
            return
        redraw = time.monotonic() + every + SCHEDULER.pause
        while not any(job.done for job in running) and time.monotonic() < redraw:
            if internals.superseded():
                return
            running[0].finished.wait(0.025)
        for job in running:
            job.watch()


def waiting_text(job: Job[Any]) -> str:
    if ahead := job.scheduler.ahead(job):
        return (
            f"Waiting for memory: large jobs run one at a time, and {ahead} {'is' if ahead == 1 else 'are'} "
            "ahead of yours. Keep this page open"
        )
    if compiling.held_up(job.thread.ident):
        return "Compiling kernels (first start only)"
    if job.progress is None:
        return "Working" if job.holding else "Waiting for a free core"
    done, total = job.progress.done, job.progress.total
    return f"{job.progress.stage}: {done:,} of {total:,}" if total else job.progress.stage


def status(job: Job[Any], worded: Callable[[str], str] = str) -> None:
    """A progress bar, or the job's error, or nothing; always one element, so that what follows stays put."""
    if job.error:
        problem(worded(job.error))
    elif not job.done:
        st.progress(job.share, plain(waiting_text(job)))
    else:
        st.empty()


def outcome(job: Job[Result], grace: float = 0.4, worded: Callable[[str], str] = str) -> Result | None:
    """The result if it comes at once. Otherwise show progress or the error, and rerun at the end."""
    job.finished.wait(grace)
    if (result := job.result) is None:
        live(lambda: status(job, worded), job)
        if job.result is not None:  # it finished in between, so nothing is polling
            st.rerun()
    return result
