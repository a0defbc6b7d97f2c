"""What visitors keep in the server's memory, bounded by bytes. It knows nothing of Streamlit."""

import gc
import threading
import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from types import FunctionType, ModuleType
from typing import Any, Protocol
from weakref import WeakSet

import numpy as np

from .scheduler import Job

LARGE = 2_000_000  # bytes below which nothing is worth taking away

_MOST_VISITORS = 1000
_FORGET_AFTER = 3 * 3600
_IDLE_AFTER = 30
_RESULTS_GO_AT = 0.75  # of the limit


def weigh(*things: object) -> int:
    """The bytes of all the arrays, tensors, files and text within `things`, each counted once."""
    total, seen, waiting = 0, set(), list(things)
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen or isinstance(thing, type | ModuleType | FunctionType):
            continue
        seen.add(id(thing))
        if isinstance(thing, np.ndarray):  # a view keeps the whole of its base
            if isinstance(thing.base, np.ndarray | bytes):
                waiting.append(thing.base)
            else:
                total += thing.nbytes
        elif isinstance(thing, bytes | bytearray | str):
            total += len(thing)
        elif isinstance(thing, Job):
            waiting += [thing.result, thing.progress]
        elif hasattr(type(thing), "untyped_storage"):
            total += getattr(thing, "nbytes", 0)
        else:
            waiting += gc.get_referents(thing)
    return total


class Connection(Protocol):
    def uploads(self) -> list[bytes]: ...
    def forget_uploads(self) -> None: ...
    def interrupt(self) -> None: ...


@dataclass(eq=False)
class Tab:
    """What one tab can compute again."""

    connection: Connection
    remembered: dict[str, tuple[Hashable, Any]] = field(default_factory=dict)
    jobs: dict[str, Job[Any]] = field(default_factory=dict)
    set_aside: bool = False

    def contents(self) -> list[object]:
        return [self.remembered, self.jobs, self.connection.uploads()]

    def empty(self) -> None:
        """Its page's widgets and fragments hold on to the same values, so it has to be drawn without them."""
        for job in list(self.jobs.values()):
            job.cancel()
        self.jobs.clear()
        self.remembered.clear()
        self.set_aside = True
        self.connection.forget_uploads()
        self.connection.interrupt()


@dataclass(eq=False)
class Visitor:
    locker: dict[str, Any] = field(default_factory=dict)
    lasting: dict[str, Job[Any]] = field(default_factory=dict)  # tabs' jobs that outlast a reload
    tabs: WeakSet[Tab] = field(default_factory=WeakSet)
    seen: float = 0.0
    weight: int = 0
    lost: bool = False  # whether something has gone that cannot be computed again

    def reweigh(self) -> None:
        self.weight = weigh(self.locker, self.lasting, *(tab.contents() for tab in self.tabs))

    def lose_results(self) -> None:
        kept = weigh(self.locker)
        if weigh(self.locker, self.lasting) - kept > LARGE:
            self.lasting.clear()
        for tab in self.tabs:
            if weigh(self.locker, tab.contents()) - kept > LARGE:
                tab.empty()
        self.reweigh()

    def lose_all(self) -> None:
        for name, value in list(self.locker.items()):
            if weigh(value) > LARGE:
                for job in value.values() if name == "jobs" else ():
                    job.cancel()
                self.locker.pop(name, None)
                self.lost = True
        self.lasting.clear()
        for tab in self.tabs:
            tab.empty()
        self.reweigh()


class Storage:
    """When memory runs short, idle visitors lose their results first, and their files after that.

    If that is not enough, the same happens to whoever has just added to it.
    """

    def __init__(self, limit: float) -> None:
        self.limit, self.lock = limit, threading.RLock()
        self.visitors: dict[str, Visitor] = {}  # longest unseen first

    @property
    def weight(self) -> int:
        return sum(visitor.weight for visitor in self.visitors.values())

    def visit(self, name: str, tab: Tab | None = None) -> Visitor:
        now = time.monotonic()
        with self.lock:
            visitor = self.visitors.pop(name, None) or Visitor()
            for other, oldest in list(self.visitors.items()):
                if len(self.visitors) < _MOST_VISITORS and now - oldest.seen < _FORGET_AFTER:
                    break
                del self.visitors[other]
            self.visitors[name], visitor.seen = visitor, now
            if tab is not None:
                visitor.tabs.add(tab)
        return visitor

    def make_room(self, newcomer: Visitor) -> None:
        with self.lock:
            before = newcomer.weight
            newcomer.reweigh()
            if newcomer.weight - before < LARGE and self.weight <= _RESULTS_GO_AT * self.limit:
                return
            heavy = [visitor for visitor in self.visitors.values() if visitor.weight > LARGE]
            for visitor in heavy:
                visitor.reweigh()
            idle = [v for v in heavy if v is not newcomer and time.monotonic() - v.seen > _IDLE_AFTER]
            for share, lose in ((_RESULTS_GO_AT, Visitor.lose_results), (1, Visitor.lose_all)):
                for visitor in idle:
                    if self.weight > share * self.limit:
                        lose(visitor)
            if newcomer.weight - before >= LARGE:
                for lose in (Visitor.lose_results, Visitor.lose_all):
                    if self.weight > self.limit:
                        lose(newcomer)
