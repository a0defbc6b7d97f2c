"""What the server does by itself: load the engine while the browser loads the page, and serve Plotly."""

import gc
import gzip
import sys
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib import import_module

import plotly
import streamlit as st
from plotly.offline import get_plotlyjs
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from . import internals

PLOTLY = f"plotly-{plotly.__version__}.min.js"

_ENGINE = ("polynya.core.estimators.fit", "torch")
_loading, _loaded = threading.Lock(), threading.Event()


def engine_loaded() -> bool:
    return _loaded.is_set()


def load_engine() -> None:
    """Import torch and the rest once, with the garbage collector kept away from all that they create."""
    with _loading:
        if not all(name in sys.modules for name in _ENGINE):
            gc.disable()
            try:
                for name in _ENGINE:
                    import_module(name)
            finally:
                gc.freeze()
                gc.enable()
        _loaded.set()


def _warm() -> None:
    load_engine()
    import_module("polynya.core.teaching.kernels").load_first()


@asynccontextmanager
async def lifespan(_: st.App) -> AsyncIterator[None]:
    # A thread that wants the interpreter waits this long for a busy one, and a page's run does so many times.
    sys.setswitchinterval(0.0005)
    internals.enter_through_the_app()
    threading.Thread(target=_warm, daemon=True).start()
    if not st.get_option("server.headless"):  # `streamlit run` opens no browser for an st.App
        host = st.get_option("server.address")
        host = "localhost" if host in (None, "0.0.0.0", "::") else host
        address = f"http://{host}:{st.get_option('server.port')}/{st.get_option('server.baseUrlPath')}"
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    yield


@cache
def _packed_plotly() -> bytes:
    return gzip.compress(get_plotlyjs().encode(), 1)


def _plotly(_: Request) -> Response:
    """Packed once: the server's own packing would hold everyone up, for each new browser."""
    headers = {"Cache-Control": "max-age=31536000, immutable", "Content-Encoding": "gzip"}
    return Response(_packed_plotly(), headers=headers, media_type="text/javascript")


ROUTES = [Route(f"/{{base:path}}{PLOTLY}", _plotly)]
