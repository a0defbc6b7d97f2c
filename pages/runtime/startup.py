"""What the server does by itself: load the engine while the browser loads, compile, and serve Plotly."""

import gc
import gzip
import sys
import threading
import time
import warnings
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

from polynya.core.base.doubts import PolynyaWarning

from . import internals

PLOTLY = f"plotly-{plotly.__version__}.min.js"

ENGINE = "polynya.core.estimators.fit"
LIBRARIES = ("pandas", "scipy.optimize")  # all that the Playground's first numbers can do without
_loading = threading.Lock()
loaded: set[str] = set()


def load(module: str) -> None:
    """Import a large module once, with the garbage collector kept away from all that it creates."""
    if module in loaded:
        return
    with _loading:
        if module not in sys.modules:
            gc.disable()
            try:
                import_module(module)
            finally:
                gc.freeze()
                gc.enable()
        loaded.add(module)


def _warm() -> None:
    load(ENGINE)
    compiling = import_module("polynya.pages.runtime.compiling")  # it listens from now on
    import_module("polynya.core.teaching.kernels").load_first()
    time.sleep(3)  # the first screen is being drawn
    compiling.compile_the_rest()


@asynccontextmanager
async def lifespan(_: st.App) -> AsyncIterator[None]:
    # A thread that wants the interpreter waits this long for a busy one, and a page's run does so many times.
    sys.setswitchinterval(0.0005)
    warnings.filterwarnings("ignore", category=PolynyaWarning)  # the pages show them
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
