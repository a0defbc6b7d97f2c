"""Where numba keeps Polynya's compiled kernels, and when it must compile them again.

Left alone, numba fails where neither the installation nor the home folder is writable, ignores kernels that
another account has compiled, and keeps machine code after a change to a constant that the kernel imports.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

from .files import ROOT, atomic

_CACHING = "numba.core.caching"
_STAMP = "_polynya_stamp"


def _is_own(file: str) -> bool:
    return Path(file).is_relative_to(ROOT / "core") and Path(file).is_file()


def _frozen(value: Any) -> bytes:
    """What numba would build into a kernel that names `value`. Empty for what it cannot use."""
    if isinstance(value, tuple):
        return b"(%b)" % b",".join(map(_frozen, value))
    if isinstance(value, Number | str):
        return repr(value).encode()
    if isinstance(value, sys.modules["numpy"].ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if isinstance(value, ModuleType):
        file = vars(value).get("__file__") or ""
        return Path(file).read_bytes() if _is_own(file) else b""
    if isinstance(value, sys.modules["numba.core.dispatcher"].Dispatcher):
        return getattr(value.py_func, _STAMP, "").encode()
    return b""


def _stamp(function: Any, file: Path) -> str:
    """A digest of the kernel's file, and of the constants and kernels that the file has by now."""
    digest = hashlib.sha256(file.read_bytes())
    # A cached kernel names its module, which a moved file no longer is.
    digest.update(f"{function.__module__} {sys.modules['numba'].__version__}".encode())
    for name, value in function.__globals__.items():
        if not name.startswith("__"):
            digest.update(_frozen(value))
    return digest.hexdigest()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _temporary_folder() -> Path:
    """Cached kernels are code, so a folder that another account could have filled will not do."""
    if sys.platform == "win32":  # where each account has a temporary folder of its own
        return Path(tempfile.gettempdir(), "polynya")
    lasting = Path(tempfile.gettempdir(), f"polynya-{os.getuid()}")
    with suppress(OSError):
        lasting.mkdir(mode=0o700, exist_ok=True)
        if (found := lasting.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            return lasting
    fresh = tempfile.mkdtemp(prefix="polynya-")
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return Path(fresh)


def _folders(file: Path, stamp: str) -> Iterator[Path]:
    """In order of preference. Outside the installation, the stamp keeps releases apart."""
    own = Path("kernels", f"{file.stem}-{stamp[:16]}")
    if chosen := sys.modules["numba"].config.CACHE_DIR:
        yield chosen / own
    yield file.parent / "__pycache__"
    if chosen := os.environ.get("POLYNYA_CACHE"):
        yield chosen / own
    import pooch

    if (home := Path(pooch.os_cache("polynya"))).is_absolute():  # an account may have no home
        yield home / own
    yield _temporary_folder() / own


def _adopt(prepared: Path, folder: Path, pattern: str) -> None:
    """Copy a kernel that another account has compiled. Its index goes last, as it names the other files."""
    with suppress(OSError, ValueError):
        if not any(folder.glob(f"{pattern}.nbi")):
            for file in (*prepared.glob(f"{pattern}.nbc"), *prepared.glob(f"{pattern}.nbi")):
                with atomic(folder / file.name) as scratch:
                    shutil.copyfile(file, scratch)


class Locator:
    """numba's interface for finding a kernel's cache. Other packages' kernels are left to numba."""

    def __init__(self, function: Any, file: Path) -> None:
        self._py_file, self.line = str(file), function.__code__.co_firstlineno
        self.stamp = _stamp(function, file)
        setattr(function, _STAMP, self.stamp)
        read_only = []
        for folder in _folders(file, self.stamp):
            if _is_writable(folder):
                break
            read_only.append(folder)
        self.folder = folder
        python = "".join(map(str, sys.version_info[:2]))
        for prepared in reversed(read_only):
            _adopt(prepared, self.folder, f"{file.stem}.{function.__qualname__}-{self.line}.py{python}*")

    @classmethod
    def from_function(cls, function: Any, file: str) -> "Locator | None":
        return cls(function, Path(file)) if _is_own(file) else None

    def ensure_cache_path(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return self.stamp

    def get_disambiguator(self) -> str:
        return str(self.line)


def _register(caching: ModuleType) -> None:
    caching.CacheImpl._locator_classes.insert(0, Locator)


class _AwaitNumba:
    """Registers the locator as numba loads, since importing numba here would slow every command.

    numba's own setting for locators is an environment variable, which would break it in child processes that
    lack Polynya.
    """

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _CACHING or (spec := PathFinder.find_spec(name, path)) is None:
            return None
        loader: Any = spec.loader
        load = loader.exec_module

        def load_and_register(module: ModuleType) -> None:
            load(module)
            _register(module)

        loader.exec_module = load_and_register
        return spec


def install() -> None:
    if _CACHING in sys.modules:
        from numba.core import caching  # waits, if another thread is still loading it

        _register(caching)
    else:
        sys.meta_path.insert(0, _AwaitNumba())
