"""Every use of Streamlit that its manual does not cover. A test fails when one of them stops working.

The same goes for the `data-testid` and `data-stale` attributes that assets/app.css styles.
"""

import secrets
from collections.abc import Callable
from typing import Any

from streamlit import runtime
from streamlit.runtime.pages_manager import PagesManager
from streamlit.runtime.scriptrunner import get_script_run_ctx


def _context() -> Any:
    return get_script_run_ctx()


def enter_through_the_app() -> None:
    """Or a deep link to a cold server runs a file in pages/ by itself, and imports torch from two threads."""
    PagesManager.uses_pages_directory = False


def retraced() -> bool:
    """Whether the browser's Back or Forward began this run."""
    return _context().is_history_navigation


def superseded() -> bool:
    """Whether another run waits for this one to end. A fragment's rerun does not interrupt it."""
    return _context().script_requests._state.name != "CONTINUE"


def anew(fragment: Callable[[], None]) -> Callable[[], None]:
    """A fragment is known by its function's name, so a new name makes Streamlit refuse the old one's polls.

    Serving one just as a run ends would discard what the run has not yet sent, its timer included.
    """
    fragment.__qualname__ += secrets.token_hex(4)
    return fragment


class Session:
    """A handle on the current tab's session, for use from any thread. It holds none of the session's data."""

    def __init__(self) -> None:
        self.id, self.files = _context().session_id, _context().uploaded_file_mgr

    def uploads(self) -> list[bytes]:
        return [file.data for file in list(self.files.file_storage.get(self.id, {}).values())]

    def forget_uploads(self) -> None:
        """Streamlit keeps a file until its session ends, even once its uploader has gone."""
        self.files.remove_session_files(self.id)

    def interrupt(self) -> None:
        """Rerun the tab's page, or end its session if the tab has closed."""
        if not runtime.exists():
            return
        server = runtime.get_instance()

        def act() -> None:
            if active := server._session_mgr.get_active_session_info(self.id):
                active.session.request_rerun(active.session._client_state)
            else:
                server.close_session(self.id)

        server._get_async_objs().eventloop.call_soon_threadsafe(act)
