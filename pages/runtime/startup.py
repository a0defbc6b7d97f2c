"""Loading the engine, which is most of the wait for the first page."""

import gc
import sys
import threading
from importlib import import_module

_ENGINE = "polynya.core.estimators.fit"
_loading = threading.Lock()


def load_engine() -> None:
    """Import torch and the rest once, with the garbage collector kept away from all that they create."""
    with _loading:
        if _ENGINE in sys.modules:
            return
        gc.disable()
        try:
            import_module(_ENGINE)
        finally:
            gc.freeze()
            gc.enable()
