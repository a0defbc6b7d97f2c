import pytest
from playwright.sync_api import expect
from streamlit.testing.v1 import AppTest
from support.pages import settled

from benchmarks.browser import CHROMIUM, chromium, server, visit
from polynya.core.base.files import ROOT
from polynya.pages.runtime import shell


@pytest.fixture
def page(monkeypatch):
    monkeypatch.setattr(shell, "enter", lambda: shell.catch_up("Test"))
    monkeypatch.setattr(
        shell.st, "page_link", lambda *_, **options: shell.st.text(options.get("query_params"))
    )

    def open_page(name, **link):
        app = AppTest.from_file(str(ROOT / "pages" / f"{name}.py"), default_timeout=200)
        app.query_params.update(link)
        return settled(app)

    return open_page


@pytest.fixture(scope="module")
def address(browser):
    with server() as (url, _):
        yield url


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is absent: install it, or set CHROMIUM.")
    expect.set_options(timeout=120_000)
    with chromium() as running:
        yield running


@pytest.fixture
def open_page(browser, address):
    yield lambda path="", **options: visit(browser, f"{address}/{path}", **options)
    for context in browser.contexts:
        context.close()
