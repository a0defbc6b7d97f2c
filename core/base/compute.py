"""Where work runs: the device for networks, and the one executor interface for many tasks."""

import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from itertools import count
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import ThreadpoolController

from .errors import InputError, require_choice, require_count

if TYPE_CHECKING:
    import torch

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0
_PATIENCE_SECONDS = 3.0
# Every shipped network is smaller. Below this size a fit's passes are too short to repay a trip to the GPU.
_LARGE_NETWORK = 2_000_000
_mps_lock = threading.RLock()
# OpenMP's threads spin while they wait for each other, which on busy cores costs many times the work itself.
# The setting is read once, when torch loads, so it comes too late if the program has loaded torch already.
_MAY_SPIN = "torch" in sys.modules and "OMP_WAIT_POLICY" not in os.environ
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


def require_size(what: str, value: Any, most: int, least: int = 1) -> int:
    """A count of work, refused before it takes the memory."""
    if (size := require_count(what, value, least)) > most:
        raise InputError(f"{what} is {size:,}, which is over the limit of {most:,}. Ask for fewer.")
    return size


def choose_device(name: str = "auto", weights: int | None = None) -> "torch.device":
    """CUDA or MPS when there is one, else the CPU. A fit gives its network's number of `weights`."""
    import torch

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    kind = require_choice("device", str(name).split(":")[0], ["auto", *present])
    if kind == "auto":
        present["mps"] &= weights is None or weights >= _LARGE_NETWORK
        return torch.device(next(kind for kind, there in present.items() if there))
    devices = torch.cuda.device_count() if kind == "cuda" and present[kind] else 1
    if not present[kind] or str(name) not in [kind, *(f"{kind}:{index}" for index in range(devices))]:
        raise InputError(f"This machine has no {name} device. Choose 'auto' or 'cpu'.")
    return torch.device(name)


def turn_on(device: "torch.device") -> AbstractContextManager[Any]:
    """Hold this while using `device`. PyTorch crashes when two threads use MPS (pytorch issue 197805)."""
    return _mps_lock if device.type == "mps" else nullcontext()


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
    for library, threads in zip(_libraries().lib_controllers, counts, strict=True):
        library.set_num_threads(threads)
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


def without_spinning() -> AbstractContextManager[None]:
    """Hold this while training."""
    return one_thread() if _MAY_SPIN else nullcontext()


def _alone(function: Callable[[Task], Result], task: Task) -> Result:
    with one_thread():
        return function(task)


class _Cluster:
    """A Dask client, whose workers may come and go."""

    def __init__(self, client: Any) -> None:
        self.client, self.address = client, getattr(client.scheduler, "address", "its address")
        self.asked, self.threads = -math.inf, 0
        self.empty_since: float | None = None

    def lost(self) -> InputError:
        return InputError(f"The Dask scheduler at {self.address} has stopped. Start it, and run this again.")

    def width(self) -> int:
        now = time.monotonic()
        if now - self.asked < _POLL_SECONDS:
            return 2 * max(self.threads, 2)
        if self.client.status != "running":
            raise self.lost()
        try:
            self.asked, self.threads = now, sum(self.client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:  # it closed while it was being asked
            raise self.lost() from error
        self.empty_since = None if self.threads else self.empty_since or now
        if self.empty_since is not None and now - self.empty_since >= _PATIENCE_SECONDS:
            self.empty_since = math.inf
            logging.getLogger("polynya").warning(
                "The Dask scheduler at %s has no workers. Waiting for one to join: dask worker %s",
                *[self.address] * 2,
            )
        return 2 * max(self.threads, 2)

    @contextmanager
    def explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield
        except KilledWorker as error:
            raise InputError(
                "Several Dask workers in turn died on one task, perhaps for lack of memory. Give each worker "
                "more memory or fewer threads, and run this again."
            ) from error
        except (CancelledError, ClosedClientError) as error:
            raise self.lost() from error
        except (RuntimeError, ModuleNotFoundError) as error:
            if "deserialization" not in str(error) and getattr(error, "name", None) != "polynya":
                raise
            raise InputError(
                "The Dask cluster cannot load Polynya's tasks. Install the same version of Polynya, and any "
                "module that defines your model, for the scheduler and for every worker."
            ) from error


@contextmanager
def _pool(executor: Any) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """A standard Executor for `executor`, and how many tasks to keep in flight on it just now."""
    if isinstance(executor, Executor):
        yield executor, lambda: 4 * core_count()
    elif isinstance(executor, str):
        with _connect(executor) as client, _pool(client) as found:
            yield found
    elif hasattr(executor, "get_executor"):
        cluster = _Cluster(executor)
        with cluster.explained():
            yield executor.get_executor(pure=False), cluster.width
    else:
        threads = core_count() if executor is None else require_count("executor (a thread count)", executor)
        with ThreadPoolExecutor(threads) as pool:
            yield pool, lambda: threads


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A cluster needs Dask. In the checkout, run: pip install ".[cluster]"') from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, or start one."
        ) from error
    try:
        yield client
    finally:
        # Closing a client that has lost its scheduler makes Dask log a traceback.
        log = logging.getLogger("distributed.client")
        before, log.disabled = log.disabled, True
        try:
            client.close()
        finally:
            log.disabled = before


def run_tasks(
    function: Callable[[Task], Result], tasks: Iterable[Task | None], executor: Any = None
) -> Iterator[tuple[int, Result]]:
    """Yield (index, result) as tasks finish. A caller that stops or waits holds back the rest.

    `executor` is None (a thread for each core), a thread count, a Dask client or scheduler address, or a
    `concurrent.futures.Executor`. Each task carries its own seed, so the choice changes no result.
    Among `tasks`, a None is no task: it says that the next must wait for a result.
    """
    waiting, numbers = iter(tasks), count()
    running: dict[Future[Result], int] = {}
    with _pool(executor) as (pool, width):
        try:
            while True:
                while len(running) < width() and (task := next(waiting, None)) is not None:
                    running[pool.submit(_alone, function, task)] = next(numbers)
                if not running:
                    return
                # The wait is cut short now and then, to see whether workers have joined.
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()
