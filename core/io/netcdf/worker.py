"""The process in which the NetCDF library reads. It runs as a script, and imports nothing from Polynya.

A damaged HDF5 file can crash or hang the library, and a crafted one can name other files as its storage.
A crash costs only this process, a watchdog ends a hang, and the system opens no file or socket for it.
Given the path of another script, it serves that one's `Reader` instead.
"""

import faulthandler
import json
import mmap
import os
import runpy
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

MEMORY_BYTES = 2 << 30
MAX_ATTRIBUTE = 20_000
MAX_TEXTS = 200_000
MAX_TEXT_CHARS = 64
# From memory, the library reads a classic header in blocks, and fails if one passes the end of the file.
PADDING = 8192


def send(pipe: IO[bytes], message: dict[str, Any], payload: bytes = b"") -> None:
    pipe.write(json.dumps({**message, "bytes": len(payload)}).encode() + b"\n")
    pipe.write(payload)
    pipe.flush()


def receive(pipe: IO[bytes]) -> tuple[dict[str, Any], bytes]:
    line = pipe.readline()
    if not line.endswith(b"\n"):
        raise EOFError
    message = json.loads(line)
    payload = pipe.read(message["bytes"])
    if len(payload) < message["bytes"]:
        raise EOFError
    return message, payload


def _limit(name: str, value: int | None) -> None:
    """Set a soft resource limit, or lift it. Windows has none."""
    if sys.platform != "win32":
        import resource

        kind = getattr(resource, name)
        hard = resource.getrlimit(kind)[1]
        with suppress(ValueError):
            resource.setrlimit(kind, (hard if value is None else value, hard))


def _attributes(item: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key in item.ncattrs():
        # The library raises these for attributes of compound and opaque types.
        with suppress(KeyError, AttributeError, UnicodeError):
            value = item.getncattr(key)
            array = np.ravel(value)[:MAX_ATTRIBUTE]
            if array.dtype.kind in "iuf":
                found[key] = {"dtype": array.dtype.str, "values": array.tolist()}
            elif array.dtype.kind == "U":
                found[key] = " ".join(array.tolist())[:MAX_ATTRIBUTE]
    return found


def _variables(group: Any) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield f"{group.path}/{name}".lstrip("/"), variable
    for child in group.groups.values():
        yield from _variables(child)


def _summary(variable: Any) -> dict[str, Any]:
    """Text is given whole if it may label an axis. Otherwise it matters only for its attributes."""
    about = {
        "attrs": _attributes(variable),
        "dims": variable.dimensions,
        "shape": list(map(int, variable.shape)),
    }
    plain = isinstance(variable.dtype, np.dtype) and type(variable.datatype).__name__ != "VLType"
    if plain and variable.dtype.kind in "iuf" and len(set(variable.dimensions)) == variable.ndim:
        return about | {"dtype": variable.dtype.str}
    characters = variable.dtype == np.dtype("S1")
    dims = variable.dimensions[:-1] if characters else variable.dimensions
    axis = dims == (variable.name,) or any(word in variable.name.lower() for word in ("time", "date"))
    few = len(dims) < 2 and 0 < variable.size <= MAX_TEXTS * (MAX_TEXT_CHARS if characters else 1)
    with suppress(UnicodeError):
        if axis and few and (characters or variable.dtype is str):
            variable.set_auto_chartostring(False)
            rows = np.reshape(variable[...], (len(variable) if dims else 1, -1))
            texts = [row.tobytes().decode(errors="replace") if characters else str(row[0]) for row in rows]
            return about | {"dims": dims, "texts": [text[:MAX_TEXT_CHARS].strip("\0 ") for text in texts]}
    return about | {"dims": (), "texts": [""]}


class _Reader:
    def __init__(self) -> None:
        import netCDF4

        self.library = netCDF4
        self.variables: dict[str, Any] = {}
        self.dataset: Any = None
        # Compression plug-ins load on first use, which would be after files are barred.
        with netCDF4.Dataset("plug-ins", "w", memory=1024) as probe:
            for name in ("zstd", "bzip2", "blosc", "szip"):
                getattr(probe, f"has_{name}_filter")()

    def _ends(self, content: Any) -> list[bytes]:
        with self.library.Dataset("upload", memory=content) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            return [item[(-1,) * item.ndim].tobytes() for item in dataset.variables.values() if item.size]

    def _is_whole(self, content: Any, padded: bool) -> bool:
        """The library reads a classic file's lost tail from the padding, so its last values must not vary."""
        try:
            ends = self._ends(content + bytes(PADDING) if padded else content)
            return bool(ends) and (not padded or ends == self._ends(content + b"\x55" * PADDING))
        except (OSError, RuntimeError, ValueError, IndexError):
            return False

    def open(self, path: str | None, content: Any) -> dict[str, Any]:
        if path is not None:
            with Path(path).open("rb") as file:
                content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        _limit("RLIMIT_NOFILE", 0)
        if content[:3] == b"CDF":
            if not self._is_whole(content, padded=path is None):
                return {}
            content = content if path else content + bytes(PADDING)
        self.dataset = self.library.Dataset("upload", memory=content)
        self.dataset.set_auto_maskandscale(False)
        self.variables = dict(_variables(self.dataset))
        summaries = {name: _summary(variable) for name, variable in self.variables.items()}
        return {"attrs": _attributes(self.dataset), "variables": summaries}

    def fetch(self, name: str, index: list[list[int | None]]) -> np.ndarray:
        return np.asarray(self.variables[name][tuple(slice(*part) for part in index) or ...])

    def close(self) -> None:
        if self.dataset is not None:
            self.dataset.close()
        self.dataset, self.variables = None, {}
        _limit("RLIMIT_NOFILE", 256)

    def answer(self, request: dict[str, Any], content: bytes) -> dict[str, Any] | np.ndarray:
        if request["do"] == "open":
            return self.open(request["path"], content)
        if request["do"] == "fetch":
            return self.fetch(request["name"], request["index"])
        self.close()
        return {}


def main() -> None:
    warnings.simplefilter("ignore")
    # The library may print, so replies get a descriptor of their own.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    reader = runpy.run_path(sys.argv[1])["Reader"]() if sys.argv[1:] else _Reader()
    memory = MEMORY_BYTES
    _limit("RLIMIT_CORE", 0)
    send(replies, {})
    while True:
        _limit("RLIMIT_DATA", None)
        try:
            request, content = receive(sys.stdin.buffer)
        except EOFError:
            return
        if content or request["do"] == "open":
            memory = MEMORY_BYTES + len(content)
        _limit("RLIMIT_DATA", memory)
        faulthandler.dump_traceback_later(request["seconds"], exit=True)
        try:
            reply = reader.answer(request, content)
            if isinstance(reply, np.ndarray):
                send(replies, {"dtype": reply.dtype.str, "shape": reply.shape}, reply.tobytes())
            else:
                send(replies, reply)
            del reply
        except Exception as error:
            send(replies, {"error": getattr(error, "strerror", None) or str(error) or type(error).__name__})
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    main()
