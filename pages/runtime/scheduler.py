"""Shares the cores between everyone's jobs. It knows nothing of Streamlit."""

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

    Jobs hand over only when they report progress.
    """

    def __init__(self, slots: int) -> None:
        self.free, self.changed = slots, threading.Condition()
        self.waiting: list[Job] = []
        self.large = threading.Semaphore(1)

    def acquire(self, job: "Job") -> None:
        with self.changed:
            self.waiting.append(job)
            try:
                while not self.free or min(self.waiting, key=lambda other: other.rank) is not job:
                    job.check()
                    self.changed.wait(0.25)
                self.free -= 1
                job.holding = True
            finally:
                self.waiting.remove(job)
                self.changed.notify_all()

    def release(self, job: "Job") -> None:
        with self.changed:
            self.free += job.holding
            job.holding = False
            self.changed.notify_all()

    @property
    def pause(self) -> float:
        """Extra time between redraws. At a fixed rate, a waiting class would leave none for its jobs."""
        return min(_PAUSE * len(self.waiting), _LONGEST_PAUSE)

    def hold_back(self, jobs: list["Job"]) -> None:
        """Wait out the pause, or until one of `jobs` ends."""
        with self.changed:
            self.changed.wait_for(lambda: any(job.done for job in jobs), self.pause)

    def offer(self, job: "Job") -> None:
        with self.changed:
            overtaken = any(other.rank < job.rank for other in self.waiting)
        if overtaken:
            self.release(job)
            self.acquire(job)


SCHEDULER = Scheduler(core_count())


class Job(Generic[Result]):
    """`work(report)` on a thread of its own. It ends when cancelled, or unwatched for `patience` seconds.

    `large` jobs need much memory, and run one at a time.
    """

    def __init__(
        self,
        key: Hashable,
        work: Callable[[Reporter], Result],
        patience: float = 30,
        large: bool = False,
        scheduler: Scheduler = SCHEDULER,
    ) -> None:
        self.key, self.patience, self.large, self.scheduler = key, patience, large, scheduler
        self.result: Result | None = None
        self.error: str | None = None
        self.progress: Progress | None = None
        self.cancelled = self.abandoned = self.holding = False
        self.served, self.finished = 0.0, threading.Event()
        self.watched = self._since = time.monotonic()
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    @property
    def done(self) -> bool:
        return self.finished.is_set()

    @property
    def rank(self) -> int:
        return int(self.served / _QUANTUM)

    def watch(self) -> None:
        self.watched = time.monotonic()

    def cancel(self) -> None:
        self.cancelled = True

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

    def _run(self, work: Callable[[Reporter], Result]) -> None:
        admitted = False
        try:
            while self.large and not (admitted := self.scheduler.large.acquire(timeout=0.25)):
                self.check()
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
            if admitted:
                self.scheduler.large.release()
            with self.scheduler.changed:
                self.scheduler.release(self)
                self.finished.set()
