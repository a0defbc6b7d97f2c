"""Where work runs: the device for networks, and the one executor interface for many tasks."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import ThreadpoolController

from .errors import InputError, require_choice, require_count

if TYPE_CHECKING:
    import torch

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10


def choose_device(name: str = "auto") -> "torch.device":
    """CUDA or MPS when there is one, else the CPU."""
    import torch

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    kind = require_choice("device", str(name).split(":")[0], ["auto", *present])
    if kind == "auto":
        return torch.device(next(kind for kind, there in present.items() if there))
    count = torch.cuda.device_count() if kind == "cuda" and present[kind] else 1
    if not present[kind] or str(name) not in [kind, *(f"{kind}:{index}" for index in range(count))]:
        raise InputError(f"This machine has no {name} device. Choose 'auto' or 'cpu'.")
    return torch.device(name)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads its BLAS, so that the controller finds it)

    return ThreadpoolController().select(internal_api="openblas")


_lock = threading.Lock()
_holders = 0
_usual: list[int] = []


def _set_blas_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries().lib_controllers, counts, strict=True):
        library.set_num_threads(count)
        # Newer threadpoolctl ignores other threads until this one lets go, and the last fit out may be any.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS and torch on the calling thread, and restore them afterwards.

    A fit's matrices are too small to share out, and threads that wait for each other slow other fits down.
    It also makes rounding, and so a Markov chain's path, the same on any number of cores.
    """
    global _holders
    with _lock:
        if not _holders:
            _usual[:] = [library.get_num_threads() for library in _libraries().lib_controllers]
            _set_blas_threads([1] * len(_usual))
        _holders += 1
    # Torch takes seconds to import. Code that loads it later holds it to one thread by coming here again.
    torch: Any = sys.modules.get("torch")
    before = (
        torch.get_num_threads()
        if hasattr(torch, "set_num_threads") and hasattr(torch, "get_num_threads")
        else 1
    )
    if before > 1:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        if before > 1:
            torch.set_num_threads(before)
        with _lock:
            _holders -= 1
            if not _holders:
                _set_blas_threads(_usual)


def _alone(function: Callable[[Task], Result], task: Task) -> Result:
    with one_thread():
        return function(task)


@contextmanager
def _pool(executor: Any) -> Iterator[tuple[Executor, int]]:
    """A standard Executor for `executor`, and how many tasks to keep in flight on it."""
    if isinstance(executor, Executor):
        yield executor, 4 * core_count()
    elif isinstance(executor, str):
        with _connect(executor) as client, _pool(client) as found:
            yield found
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False), 2 * max(sum(executor.nthreads().values()), 2)
    else:
        threads = core_count() if executor is None else require_count("executor (a thread count)", executor)
        with ThreadPoolExecutor(threads) as pool:
            yield pool, threads


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A cluster needs Dask. In the checkout, run: pip install ".[cluster]"') from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, or start one."
        ) from error


def run_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Any = None
) -> Iterator[tuple[int, Result]]:
    """Yield (index, result) as tasks finish. A caller that stops or waits holds back the rest.

    `executor` is None (a thread for each core), a thread count, a Dask client or scheduler address, or a
    `concurrent.futures.Executor`. Each task carries its own seed, so the choice changes no result.
    """
    waiting = iter(enumerate(tasks))
    running: dict[Future[Result], int] = {}
    with _pool(executor) as (pool, width):
        try:
            while True:
                for index, task in islice(waiting, width - len(running)):
                    running[pool.submit(_alone, function, task)] = index
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()
