import pytest
from playwright.sync_api import expect
from streamlit.testing.v1 import AppTest
from support.pages import PATIENCE, settled

from benchmarks.browser import CHROMIUM, chromium, server, visit
from polynya.core.base.files import ROOT
from polynya.pages.runtime import shell

# On a busy machine, a page that waits would spend more on drawing its spinners than on its work.
STILL = """
document.adoptedStyleSheets = [new CSSStyleSheet()];
document.adoptedStyleSheets[0].replaceSync("* { animation: none !important; transition: none !important }");
"""


@pytest.fixture
def page(monkeypatch):
    # Or each page that opens reads every installed package's metadata, for components that the app lacks.
    monkeypatch.setattr("streamlit.components.v2.manifest_scanner.scan_component_manifests", list)
    monkeypatch.setattr(shell, "enter", lambda: shell.catch_up("Test"))
    monkeypatch.setattr(
        shell.st, "page_link", lambda *_, **options: shell.st.text(options.get("query_params"))
    )

    def open_page(name, settle=True, **link):
        app = AppTest.from_file(str(ROOT / "pages" / f"{name}.py"), default_timeout=PATIENCE)
        app.query_params.update(link)
        return settled(app) if settle else app.run()

    return open_page


@pytest.fixture(scope="module")
def address(browser):
    with server() as (url, _):
        yield url


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is absent: install it, or set CHROMIUM.")
    expect.set_options(timeout=240_000)
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def used_tabs():
    """A tab that has compiled the app's scripts loads a page for a third of a new one's work."""
    return []


@pytest.fixture
def open_page(browser, address, used_tabs):
    """Each call is a new visitor. With `touch` or a `script` to run first, the tab is new too."""
    taken = []

    def open_page(path="", touch=False, script=""):
        if touch or script:
            return visit(browser, f"{address}/{path}", touch, STILL + script)
        taken.append(used_tabs.pop() if used_tabs else visit(browser, "about:blank", script=STILL))
        taken[-1].goto(f"{address}/{path}")
        return taken[-1]

    yield open_page
    for tab in reversed(taken):
        tab.goto(f"{address}/_stcore/health")  # of the same site, or the compiled scripts would go
        used_tabs.append(tab)
    for context in browser.contexts:
        for tab in set(context.pages) - set(used_tabs):
            tab.close()
        context.clear_cookies()


@pytest.fixture
def offered(monkeypatch):
    """By file name, what each download button would give."""
    found = {}
    monkeypatch.setattr(shell.st, "download_button", lambda _, give, name, **__: found.update({name: give}))
    return found
