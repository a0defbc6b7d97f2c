"""Fails when a part of Streamlit that its manual does not cover goes away."""

import asyncio
import re
from pathlib import Path

import streamlit
from streamlit.runtime import Runtime, RuntimeConfig
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.runtime.memory_uploaded_file_manager import MemoryUploadedFileManager
from streamlit.runtime.pages_manager import PagesManager
from streamlit.runtime.scriptrunner import RerunData
from streamlit.runtime.uploaded_file_manager import UploadedFileRec
from streamlit.testing.v1 import AppTest
from support.pages import PATIENCE

from polynya.core.base.files import ASSETS, ROOT
from polynya.pages.runtime.internals import Session

DOCUMENTED = re.compile(r"streamlit(\.typing|\.errors|\.components\.v2)?$")


def test_only_one_module_imports_from_within_streamlit():
    users = {
        path.name
        for path in (ROOT / "app.py", *(ROOT / "pages").rglob("*.py"))
        for name in re.findall(
            r"^\s*(?:from|import) (streamlit[\w.]*)", path.read_text("utf-8"), re.MULTILINE
        )
        if not DOCUMENTED.match(name)
    }
    assert users == {"internals.py"}


def test_a_run_can_see_what_began_it_what_waits_for_it_and_its_uploads():
    def script(rerun, file):
        import streamlit as st

        from polynya.pages.runtime import internals

        session, context = internals.Session(), internals._context()
        session.files.add_file(session.id, file)
        seen = [internals.retraced(), internals.superseded(), session.uploads()]
        session.forget_uploads()
        context.script_requests.request_rerun(rerun)
        seen += [internals.superseded(), session.uploads()]
        context.script_requests.on_scriptrunner_ready()
        st.text(str(seen))

    given = RerunData(fragment_id="stage"), UploadedFileRec("id", "name", "type", b"bytes")
    app = AppTest.from_function(script, args=given, default_timeout=PATIENCE).run()
    assert app.text[0].value == "[False, False, [b'bytes'], True, []]"
    assert "uses_pages_directory" in vars(PagesManager)


def test_a_tab_can_be_rerun_or_ended_from_another_thread(monkeypatch):
    async def serve():
        files = MemoryMediaFileStorage("/media"), MemoryUploadedFileManager("/upload")
        server, reruns = Runtime(RuntimeConfig(str(ROOT / "app.py"), *files)), []
        await server.start()
        handle = Session.__new__(Session)
        handle.id = server.connect_session(client=object(), user_info={})
        session = server._session_mgr.get_session_info(handle.id).session
        session.request_rerun = reruns.append
        await asyncio.to_thread(handle.interrupt)
        assert [type(state).__name__ for state in reruns] == ["ClientState"]
        server.disconnect_session(handle.id)
        await asyncio.to_thread(handle.interrupt)
        assert server._session_mgr.get_session_info(handle.id) is None
        server.stop()
        await server.stopped

    monkeypatch.setattr(Runtime, "_instance", None)
    asyncio.run(serve())


def test_the_attributes_that_are_styled_are_still_in_streamlit_s_pages():
    wanted = set(re.findall(r'data-testid="(\w+)"', (ASSETS / "app.css").read_text("utf-8"))) | {"data-stale"}
    assert len(wanted) > 5
    for path in (Path(streamlit.__file__).parent / "static").rglob("*.js"):
        script = path.read_bytes()
        wanted = {name for name in wanted if name.encode() not in script}
    assert not wanted
