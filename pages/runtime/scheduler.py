"""Shares the cores between everyone's jobs. It knows nothing of Streamlit."""

import gc
import logging
import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from polynya.core.base.compute import core_count, one_thread
from polynya.core.base.errors import Cancelled, InputError
from polynya.core.base.progress import Progress, Reporter

Result = TypeVar("Result")

_QUANTUM = 0.3  # seconds by which a job may run ahead of one that waits
_PAUSE, _LONGEST_PAUSE = 0.2, 3.0  # seconds between redraws: for each waiting job, and at most


class Scheduler:
    """The job that has run least goes first, so a stroke's fit overtakes any long run.

    Jobs hand over only when they report progress. Those that lag leave one core to the others.
    """

    def __init__(self, slots: int) -> None:
        self.free, self.changed = slots, threading.Condition()
        self.free_to_lag = max(slots - 1, 1)
        self.waiting: list[Job] = []
        self.large: list[Job] = []  # the first has the memory

    def admit(self, job: "Job") -> None:
        """Wait for the large jobs that came before this one."""
        with self.changed:
            while self.large[0] is not job:
                job.check()
                self.changed.wait(0.25)
        gc.collect()  # pages that have ended hold their arrays in cycles

    def ahead(self, job: "Job") -> int:
        """How many large jobs must end before this one begins."""
        with self.changed:
            return self.large.index(job) if job in self.large else 0

    def _dispatch(self) -> None:
        """Wake only those whose turn it is: a class has hundreds of jobs waiting."""
        while self.free and (able := [job for job in self.waiting if not job.lag or self.free_to_lag]):
            job = min(able, key=lambda other: other.rank)
            self.waiting.remove(job)
            self.free, self.free_to_lag = self.free - 1, self.free_to_lag - bool(job.lag)
            job.holding = True
            job.woken.set()

    def acquire(self, job: "Job") -> None:
        with self.changed:
            job.woken.clear()
            self.waiting.append(job)
            self._dispatch()
        while not job.holding:
            job.check()
            job.woken.wait(1)

    def release(self, job: "Job") -> None:
        with self.changed:
            if job in self.waiting:
                self.waiting.remove(job)
            if job.holding:
                self.free, self.free_to_lag = self.free + 1, self.free_to_lag + bool(job.lag)
            job.holding = False
            self._dispatch()

    @property
    def pause(self) -> float:
        """Extra time between redraws. At a fixed rate, a waiting class would leave none for its jobs."""
        return min(_PAUSE * sum(not job.cancelled for job in list(self.waiting)), _LONGEST_PAUSE)

    def hold_back(self, jobs: list["Job"]) -> None:
        """Wait out the pause, or until one of `jobs` ends."""
        with self.changed:
            self.changed.wait_for(lambda: any(job.done for job in jobs), self.pause)

    def offer(self, job: "Job") -> None:
        with self.changed:
            rank, room = job.rank, self.free_to_lag or job.lag
            overtaken = any(other.rank < rank and (room or not other.lag) for other in self.waiting)
        if overtaken:
            self.release(job)
            self.acquire(job)


SCHEDULER = Scheduler(core_count())


class Job(Generic[Result]):
    """`work(report)` on a thread of its own. It ends when cancelled, or unwatched for `patience` seconds.

    `large` jobs need much memory, and run one at a time. A job with a `lag` gives way as if it had run
    for that many turns already. One with a `delay` waits that many seconds before it asks for a core.
    """

    def __init__(
        self,
        key: Hashable,
        work: Callable[[Reporter], Result],
        patience: float = 30,
        large: bool = False,
        scheduler: Scheduler = SCHEDULER,
        lag: int = 0,
        delay: float = 0,
    ) -> None:
        self.key, self.patience, self.large, self.scheduler = key, patience, large, scheduler
        self.result: Result | None = None
        self.error: str | None = None
        self.progress: Progress | None = None
        self.cancelled = self.abandoned = self.holding = False
        self.lag, self.served, self.finished = lag, 0.0, threading.Event()
        self.woken = threading.Event()
        self.watched = self._since = time.monotonic()
        if large:
            with scheduler.changed:
                scheduler.large.append(self)
        self.thread = threading.Thread(target=self._run, args=(work, delay), daemon=True)
        self.thread.start()

    @property
    def done(self) -> bool:
        return self.finished.is_set()

    @property
    def latest(self) -> Result | None:
        """The result, or as much of it as its progress carries."""
        return self.progress.detail if self.result is None and self.progress else self.result

    @property
    def share(self) -> float:
        progress = self.progress
        return min(progress.done / progress.total, 1.0) if progress and progress.total else 0.0

    @property
    def rank(self) -> int:
        return self.lag + int(self.served / _QUANTUM)

    def watch(self) -> None:
        self.watched = time.monotonic()

    def cancel(self) -> None:
        self.cancelled = True
        self.woken.set()

    def stop(self) -> None:
        """Cancel, and wait: the job may be writing a checkpoint that its successor reads."""
        self.cancel()
        self.finished.wait(10)

    def check(self) -> None:
        if time.monotonic() - self.watched > self.patience:
            self.cancelled = self.abandoned = True
        if self.cancelled:
            raise Cancelled

    def _report(self, progress: Progress) -> None:
        self.progress = progress
        self.served += time.monotonic() - self._since
        self.check()
        self.scheduler.offer(self)
        self._since = time.monotonic()

    def _run(self, work: Callable[[Reporter], Result], delay: float) -> None:
        try:
            self.woken.wait(delay)
            if self.large:
                self.scheduler.admit(self)
            self.scheduler.acquire(self)
            self.check()
            self._since = time.monotonic()
            with one_thread():
                self.result = work(self._report)
        except Cancelled:
            self.cancelled = True
        except InputError as error:
            self.error = str(error)
        except MemoryError:
            self.error = "The server ran out of memory. Use a smaller field or fewer simulations."
        except Exception as error:
            logging.getLogger("polynya").exception("A job failed")
            self.error = f"Polynya failed here ({type(error).__name__}). The server's log has the details."
        finally:
            with self.scheduler.changed:
                if self.large:
                    self.scheduler.large.remove(self)
                self.scheduler.release(self)
                self.finished.set()
                self.scheduler.changed.notify_all()
