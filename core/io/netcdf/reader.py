"""NetCDF 3 and 4, read through a worker process that is started once and replaced after any failure."""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.files import PathLike
from ..variables import Index, InputFile, Store, Variable, damaged, shorten
from . import worker
from .classic import require_complete

TIMEOUT_SECONDS = 20.0
# From memory, the library reads a classic header in blocks, and fails if one passes the end of the file.
_PADDING = 8192
_SMALL_FILE = 1 << 24
_MAX_VARIABLES = 2000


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
            cause = (
                f"it is cut short, corrupt, or keeps its data in other files ({shorten(reply['error'], 80)})"
            )
            raise damaged(file, self.kind, cause)
        return reply, values

    def array(self, file: str, request: dict[str, Any], payload: bytes = b"") -> np.ndarray:
        reply, values = self.ask(file, request, payload)
        return np.frombuffer(values, reply["dtype"]).reshape(reply["shape"])


_worker = Worker("NetCDF", "netCDF4")


def start_early(paths: Iterable[PathLike]) -> None:
    """Let the worker load while the caller does, if any of `paths` is named as NetCDF. It does not wait."""
    if any(".nc" in os.fspath(path)[-7:].lower() for path in paths):
        with _worker.lock:
            _worker.launch()


def is_netcdf(source: InputFile) -> bool:
    # HDF5 allows a user block before its signature.
    hdf5 = any(source.content[at : at + 8] == b"\x89HDF\r\n\x1a\n" for at in (0, 512, 1024, 2048))
    return hdf5 or source.content[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05")


def _attributes(encoded: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value if isinstance(value, str) else np.array(value["values"], value["dtype"])
        for key, value in encoded.items()
    }


def _fetch(file: str, name: str, index: Index) -> np.ndarray:
    request = {"do": "fetch", "name": name, "index": [(part.start, part.stop) for part in index]}
    return _worker.array(file, request)


def _variable(file: str, name: str, summary: dict[str, Any]) -> Variable:
    dims, attrs = tuple(summary["dims"]), _attributes(summary["attrs"])
    if "texts" in summary:
        from ..cf.text_axes import text_axis  # it loads pandas, for which `start_early` must not wait

        return text_axis(name, dims, summary["texts"], attrs)
    return Variable(name, dims, tuple(summary["shape"]), attrs, partial(_fetch, file, name))


@contextmanager
def open_netcdf(source: InputFile) -> Iterator[Store]:
    classic = source.content[:3] == b"CDF"
    if classic:
        require_complete(source)
    if source.path is not None and len(source.content) > _SMALL_FILE:
        path, content = str(source.path.resolve()), b""
    else:
        path, content = None, source.content[:] + bytes(_PADDING * classic)
    with _worker.lock:
        _worker.start()
        reply, _ = _worker.ask(source.name, {"do": "open", "path": path}, content)
        try:
            if len(reply["variables"]) > _MAX_VARIABLES:
                raise InputError(
                    f"{source.name} has over {_MAX_VARIABLES:,} variables. Save the one you need."
                )
            variables = {
                name: _variable(source.name, name, item) for name, item in reply["variables"].items()
            }
            yield Store(source.name, variables, _attributes(reply["attrs"]))
        finally:
            if _worker.process is not None:
                _worker.ask(source.name, {"do": "close"})
