"""Who waits for numba's compiler, and the compiling of what nobody waits for yet."""

import os
import subprocess
import sys
import threading
from collections import Counter
from contextlib import suppress

from numba.core import event

from polynya.core.base.files import cache_folder


class _Inside(event.Listener):
    def __init__(self, kind: str) -> None:
        self.depth: Counter[int] = Counter()
        self.ever = False
        event.register(kind, self)

    def on_start(self, _: event.Event) -> None:
        self.depth[threading.get_ident()] += 1
        self.ever = True

    def on_end(self, _: event.Event) -> None:
        thread = threading.get_ident()
        self.depth[thread] -= 1
        if self.depth[thread] <= 0:
            del self.depth[thread]


# Loading a kernel from the cache takes the lock too, but compiles nothing.
_COMPILER, _LOCK = _Inside("numba:compile"), _Inside("numba:compiler_lock")


def held_up(thread: int | None) -> bool:
    """numba's own lock tells only the thread that holds it."""
    return bool(_COMPILER.depth) and thread in _LOCK.depth


def compile_the_rest() -> None:
    """If the first screen had to compile, so will the others: do it now, with the time that is to spare.

    It takes a process of its own, since the compiler holds the interpreter and would slow every stroke.
    That process prints its progress to this one, and so ends soon after the server does.
    """
    unfinished = cache_folder() / "compiling"
    if not (_COMPILER.ever or unfinished.exists()):
        return
    with suppress(OSError):
        unfinished.parent.mkdir(parents=True, exist_ok=True)
        unfinished.touch()
    command = [sys.executable, "-m", "polynya.core.cli", "app", "--prepare"]
    if sys.platform == "win32":
        flags = subprocess.IDLE_PRIORITY_CLASS
    else:
        command, flags = ["nice", "-n", "19", *command], 0
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    if not subprocess.run(command, env=environment, capture_output=True, creationflags=flags).returncode:
        with suppress(OSError):
            unfinished.unlink()
