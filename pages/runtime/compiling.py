"""Which threads are held up by numba's compiler. Its own lock tells only the thread that holds it."""

import threading
from collections import Counter

from numba.core import event


class _Inside(event.Listener):
    def __init__(self, kind: str) -> None:
        self.depth: Counter[int] = Counter()
        event.register(kind, self)

    def on_start(self, _: event.Event) -> None:
        self.depth[threading.get_ident()] += 1

    def on_end(self, _: event.Event) -> None:
        thread = threading.get_ident()
        self.depth[thread] -= 1
        if self.depth[thread] <= 0:
            del self.depth[thread]


# Loading a kernel from the cache takes the lock too, but compiles nothing.
_COMPILER, _LOCK = _Inside("numba:compile"), _Inside("numba:compiler_lock")


def held_up(thread: int | None) -> bool:
    return bool(_COMPILER.depth) and thread in _LOCK.depth
