"""A process in which a library reads. It is started once, and replaced after any failure."""

import atexit
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .messages import damaged, shorten
from .netcdf import worker

TIMEOUT_SECONDS = 20.0


class Worker:
    """A process that reads one `kind` of file with `library`. NetCDF needs no `script` of its own."""

    def __init__(self, kind: str, library: str, script: Path | None = None) -> None:
        self.kind, self.library = kind, library
        self.command = [sys.executable, "-P", worker.__file__, *([str(script)] if script else [])]
        self.forget()
        atexit.register(self.stop)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self.forget)

    def forget(self) -> None:
        """A forked child must share neither its parent's pipes nor its lock."""
        self.lock = threading.Lock()
        self.process: subprocess.Popen[bytes] | None = None
        self.greeted = False

    def launch(self) -> None:
        if self.process is not None and self.process.poll() is None:
            return
        self.stop()
        self.greeted = False
        self.process = subprocess.Popen(
            self.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
        )

    def start(self) -> None:
        self.launch()
        try:
            if not self.greeted:
                self._exchange(None)
                self.greeted = True
        except EOFError:
            raise RuntimeError(
                f"The {self.kind} reader did not start. Check that {self.library} is installed."
            ) from None

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()

    def _exchange(self, request: dict[str, Any] | None, payload: bytes = b"") -> tuple[dict[str, Any], bytes]:
        process = self.process
        if process is None or process.stdin is None or process.stdout is None:
            raise EOFError
        try:
            if request is not None:
                worker.send(process.stdin, {**request, "seconds": TIMEOUT_SECONDS}, payload)
            return worker.receive(process.stdout)
        except BaseException:
            # Even after Ctrl-C: the next caller would get this request's reply.
            self.stop()
            raise

    def ask(self, file: str, request: dict[str, Any], payload: bytes = b"") -> tuple[dict[str, Any], bytes]:
        try:
            reply, values = self._exchange(request, payload)
        except (EOFError, OSError, ValueError):
            raise damaged(file, self.kind, f"the {self.kind} library crashed or stalled on it") from None
        if "error" in reply:
            self.stop()
            cause = "it is cut short, corrupt, or keeps its data in other files"
            raise damaged(file, self.kind, f"{cause} ({shorten(reply['error'], 80)})")
        return reply, values

    def array(self, file: str, request: dict[str, Any], payload: bytes = b"") -> np.ndarray:
        reply, values = self.ask(file, request, payload)
        return np.frombuffer(values, reply["dtype"]).reshape(reply["shape"])
