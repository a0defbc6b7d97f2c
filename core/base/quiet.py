"""Silences the warnings of other libraries, from any number of threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_lock, _filters = threading.Lock(), ExitStack()
_holders = 0

NOT_GEOREFERENCED = "Dataset has no geotransform"
# Another library's `catch_warnings`, in another thread, can undo `no_warnings` for a moment. rasterio means
# to hide this one itself, so a lasting filter takes nothing from the user.
warnings.filterwarnings("ignore", NOT_GEOREFERENCED, module=r"rasterio\.fill")


@contextmanager
def no_warnings() -> Iterator[None]:
    """Threads that overlap in `catch_warnings` restore each other's filters, and can leave them for good."""
    global _holders
    with _lock:
        if not _holders:
            _filters.enter_context(warnings.catch_warnings(action="ignore"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _filters.close()
