import threading
import time
from types import SimpleNamespace

import pytest
from numba import njit
from numba.extending import overload
from streamlit.testing.v1 import AppTest
from support.pages import PATIENCE

import polynya
from polynya.pages.runtime.jobs import shared, waiting_text
from polynya.pages.runtime.scheduler import Job, Scheduler

TICK = 1e-6
clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)


@pytest.fixture(autouse=True)
def own_clock(monkeypatch):
    """Only `endless` moves it, so no job is abandoned because the machine is busy."""
    monkeypatch.setattr("polynya.pages.runtime.scheduler.time", clock)
    monkeypatch.setattr("polynya.pages.runtime.scheduler._QUANTUM", 5 * TICK)


def endless(report):
    while True:
        clock.now += TICK
        report(polynya.Progress("Spinning", 0, 0))
        time.sleep(0.005)


def started(job):
    while job.progress is None:
        time.sleep(0.005)
    return job


def ended(job):
    job.stop()
    assert job.finished.wait(PATIENCE)


def test_a_short_job_overtakes_a_long_one_on_a_single_core():
    scheduler = Scheduler(1)
    long = started(Job(0, endless, scheduler=scheduler))
    short = Job(1, lambda _: (long.holding, scheduler.free), scheduler=scheduler)
    assert short.finished.wait(PATIENCE) and not long.done
    assert short.result == (False, 0)
    long.cancel()
    assert long.finished.wait(PATIENCE) and scheduler.free == 1


def test_a_delayed_job_holds_no_core_and_can_be_cancelled():
    scheduler, ran = Scheduler(1), []
    delayed = Job(0, ran.append, scheduler=scheduler, delay=600)
    assert Job(1, lambda _: 1, scheduler=scheduler).finished.wait(PATIENCE) and not delayed.done
    delayed.cancel()
    assert delayed.finished.wait(PATIENCE) and not ran and scheduler.free == 1


def test_a_job_cancelled_in_the_queue_never_runs():
    scheduler, gate, ran = Scheduler(1), threading.Event(), []
    Job(0, lambda _: gate.wait(PATIENCE), scheduler=scheduler)
    while scheduler.free:
        time.sleep(0.005)
    queued = Job(1, ran.append, scheduler=scheduler)
    queued.cancel()
    gate.set()
    assert queued.finished.wait(PATIENCE) and ran == []


def test_a_job_that_nobody_watches_ends():
    job = Job(0, endless, patience=10 * TICK, scheduler=Scheduler(1))
    assert job.finished.wait(PATIENCE) and job.abandoned


def test_large_jobs_run_one_at_a_time():
    scheduler = Scheduler(2)
    first = started(Job(0, endless, large=True, scheduler=scheduler))
    second = Job(1, lambda _: first.cancelled, large=True, scheduler=scheduler)
    assert scheduler.ahead(second) == 1 and not second.finished.wait(0.2)
    first.cancel()
    assert second.finished.wait(PATIENCE) and second.result


@pytest.mark.parametrize(
    ("error", "shown"),
    [(polynya.InputError("Too few cells."), "Too few cells."), (KeyError("secret"), "KeyError")],
)
def test_a_failure_becomes_a_message_and_frees_the_core(error, shown):
    def work(_):
        raise error

    job = Job(0, work, scheduler=(scheduler := Scheduler(1)))
    assert job.finished.wait(PATIENCE) and scheduler.free == 1
    assert shown in job.error and "secret" not in job.error


def test_redraws_slow_down_with_the_queue_but_a_result_ends_the_wait(monkeypatch):
    monkeypatch.setattr("polynya.pages.runtime.scheduler._PAUSE", 1e4)
    monkeypatch.setattr("polynya.pages.runtime.scheduler._LONGEST_PAUSE", 1e4)
    scheduler, gate = Scheduler(1), threading.Event()
    assert scheduler.pause == 0
    first = Job(0, lambda _: gate.wait(PATIENCE), scheduler=scheduler)
    while scheduler.free:
        time.sleep(0.005)
    queued = Job(1, endless, scheduler=scheduler)
    while not scheduler.waiting:
        time.sleep(0.005)
    redraw = threading.Thread(target=scheduler.hold_back, args=([first],), daemon=True)
    redraw.start()
    redraw.join(0.2)
    assert redraw.is_alive()
    gate.set()
    redraw.join(PATIENCE)
    queued.cancel()
    assert not redraw.is_alive()


def test_a_late_poll_finds_no_fragment_to_run():
    def script():
        import streamlit as st
        from streamlit.runtime.fragment import ThreadState

        from polynya.pages.runtime import jobs

        jobs.repeatedly(lambda polled: st.text(f"{polled} {ThreadState.get().fragment_id}"), 1)

    app = AppTest.from_function(script, default_timeout=PATIENCE)
    (polled, first), (_, second) = (app.run().text[0].value.split() for _ in range(2))
    assert polled == "False" and first != second


def test_whoever_waits_for_memory_is_told_their_place_and_served_in_order():
    scheduler, order = Scheduler(2), []
    first = started(Job(0, endless, large=True, scheduler=scheduler))
    queue = [Job(k, lambda _, k=k: order.append(k), large=True, scheduler=scheduler) for k in range(3)]
    assert "1 is ahead" in waiting_text(queue[0]) and "3 are ahead" in waiting_text(queue[2])
    ended(queue[0])
    assert "2 are ahead" in waiting_text(queue[2]) and waiting_text(first) == "Spinning"
    first.cancel()
    assert queue[2].finished.wait(PATIENCE) and order == [1, 2]


def test_lagging_jobs_leave_a_core_free_and_still_share_theirs():
    scheduler = Scheduler(2)
    late = [started(Job(k, endless, scheduler=scheduler, lag=1)) for k in range(2)]
    fresh = Job(2, lambda _: sum(job.holding for job in late), scheduler=scheduler)
    assert fresh.finished.wait(PATIENCE) and fresh.result <= 1
    for job in late:
        ended(job)
    assert (scheduler.free, scheduler.free_to_lag, scheduler.waiting) == (2, 1, [])


def test_the_page_s_thread_sees_that_a_job_is_compiling_and_only_that_job():
    inside, gate, scheduler = threading.Event(), threading.Event(), Scheduler(2)

    def slow():
        raise NotImplementedError

    @overload(slow)
    def _():
        inside.set()
        gate.wait(PATIENCE)
        return lambda: 1

    job = Job(0, lambda _: njit(lambda: slow())(), scheduler=scheduler)
    other = started(Job(1, endless, scheduler=scheduler))
    assert inside.wait(PATIENCE)
    assert waiting_text(job).startswith("Compiling kernels") and waiting_text(other) == "Spinning"
    gate.set()
    ended(other)
    assert job.finished.wait(PATIENCE) and job.result == 1 and "Compiling" not in waiting_text(job)


def test_a_shared_job_runs_once_for_everyone_and_again_if_it_was_abandoned():
    first = started(shared("test", endless))
    assert shared("test", endless) is first
    ended(first)
    second = shared("test", lambda _: 1)
    assert second.finished.wait(PATIENCE) and shared("test", endless).result == 1
