"""The one runner, for the library, the command and the app."""

import threading
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

from ..base.compute import core_count, one_thread, run_tasks
from ..base.errors import Cancelled, require_count
from ..base.progress import Progress, Reporter, silent
from ..base.store import Arrays
from .piece import PieceJob, PieceResult, Statistic, fill_piece
from .plan.pieces import Piece
from .plan.tasks import Task


class Sink:
    """Takes each piece's outcome: into arrays, a file, or running totals."""

    statistic: Statistic | None = None  # is worked out where the draws are made, so it must pickle

    def has(self, task: Task) -> bool:
        """Whether an earlier run has finished the task."""
        return False

    def boundary(self, task: Task) -> Arrays:
        """Of a task that it `has`."""
        raise NotImplementedError

    def take(self, task: Task, outcome: PieceResult) -> None:
        raise NotImplementedError


def _in_part(done: int, total: int, progress: Reporter, step: Progress) -> None:
    progress(step if total == 1 else Progress(f"{step.stage}, in part {done + 1} of {total}", done, total))


def _outcomes(
    jobs: Iterator[PieceJob | None], total: int, executor: Any, progress: Reporter
) -> Generator[tuple[int, PieceResult]]:
    if executor is None or isinstance(executor, int):
        executor = core_count() if executor is None else require_count("executor (a thread count)", executor)
    if executor == 1 or (total == 1 and isinstance(executor, int)):
        for done, job in enumerate(jobs):
            assert job
            with one_thread():
                outcome = fill_piece(partial(_in_part, done, total, progress), job)
            yield done, outcome
            del job, outcome
    elif isinstance(executor, int):
        stopped = threading.Event()

        def watch(step: Progress) -> None:
            if stopped.is_set():  # so that Ctrl-C need not wait for a piece to end
                raise Cancelled

        with ThreadPoolExecutor(executor) as pool:
            try:
                yield from run_tasks(partial(fill_piece, watch), jobs, pool)
            finally:
                stopped.set()
    else:
        yield from run_tasks(partial(fill_piece, silent), jobs, executor)


def run(tasks: Sequence[Task], sink: Sink, executor: Any = None, progress: Reporter = silent) -> None:
    """Each task starts once those that it carries on from are done. A boundary is held while needed."""
    by_piece = {task.piece: task for task in tasks}
    waiting = [task for task in tasks if not sink.has(task)]
    unfinished, started = {task.piece for task in waiting}, list[Task]()
    boundaries = dict[Piece, Arrays]()
    users = Counter(piece for task in waiting for piece in task.piece.after)

    def boundary_of(piece: Piece) -> Arrays:
        users[piece] -= 1
        if piece not in boundaries:
            return sink.boundary(by_piece[piece])
        return boundaries[piece] if users[piece] else boundaries.pop(piece)

    def jobs() -> Iterator[PieceJob | None]:
        while waiting:
            task = next((task for task in waiting if unfinished.isdisjoint(task.piece.after)), None)
            if task is None:
                yield None
                continue
            waiting.remove(task)
            started.append(task)
            yield PieceJob.of(task, list(map(boundary_of, task.piece.after)), sink.statistic)

    with closing(_outcomes(jobs(), len(waiting), executor, progress)) as outcomes:
        for index, outcome in outcomes:
            task = started[index]
            sink.take(task, outcome)
            unfinished.remove(task.piece)
            if users[task.piece]:
                boundaries[task.piece] = outcome.boundary
            del outcome
            if len(tasks) > 1:
                stage = "Tiles" if task.piece.tile else "Times"
                progress(Progress(stage, len(tasks) - len(unfinished), len(tasks)))
