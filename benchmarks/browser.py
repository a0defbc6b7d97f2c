"""A server on loopback and a Chromium to drive it, for the app's benchmark and its tests."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from polynya.core.base.files import ROOT

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")

# The numbers in each method's row of the Playground's table, without the time; null until they are final.
ESTIMATES = """() => Object.fromEntries(["masking", "em", "map"].map((method) => {
  const row = document.querySelector(`tr[data-row=${method}]`);
  const cells = [...(row?.querySelectorAll("td:not([colspan])") ?? [])].slice(0, -1);
  const final = !row?.textContent.endsWith("rough");
  return [method, (final && cells.map((cell) => cell.textContent).join(" ")) || null];
}))"""


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def server(script: Path | None = None, **variables: str) -> Iterator[tuple[str, int]]:
    """`streamlit run script`, or else `polynya app`, from the checkout or from POLYNYA_COMMAND.

    Yields its address and process id. `variables` go into its environment.
    """
    port, installed = _free_port(), os.environ.get("POLYNYA_COMMAND")
    command = [installed] if installed else [sys.executable, "-m", "polynya.core.cli"]
    address = f"http://127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as folder:
        own = {
            "POLYNYA_CACHE": folder,
            "POLYNYA_MIRROR": f"{address}/no-downloads",
            "PYTHONPATH": "" if installed else str(ROOT),
        }
        command += ["app", "--port", str(port), "--address", "127.0.0.1", "--no-browser"]
        if script:
            options = {"server.port": port, "server.address": "127.0.0.1", "server.headless": "true"}
            options |= {"server.fileWatcherType": "none", "browser.gatherUsageStats": "false"}
            options["logger.level"] = "warning"
            command = [sys.executable, "-m", "streamlit", "run", str(script)]
            command += [f"--{name}={value}" for name, value in options.items()]
        with subprocess.Popen(
            command, cwd=folder, env=os.environ | own | variables, stdout=subprocess.DEVNULL
        ) as process:
            try:
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                for _ in range(2000):
                    with suppress(OSError), direct.open(f"{address}/_stcore/health", timeout=1):
                        break
                    time.sleep(0.03)
                yield address, process.pid
            finally:
                process.kill()


def peak_memory(process: int) -> int:
    """In bytes, on Linux."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0])


@contextmanager
def chromium() -> Iterator[Browser]:
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-gpu",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)


def visit(browser: Browser, address: str, touch: bool = False, script: str = "") -> Page:
    """A new visitor, with cookies of their own. `script` runs before the app's own."""
    page = browser.new_context(viewport={"width": 1366, "height": 768}, has_touch=touch).new_page()
    page.set_default_timeout(240_000)  # the very first start compiles kernels
    page.add_init_script(script)
    page.goto(address)
    return page


def estimates(page: Page, unlike: dict[str, str] | None = None) -> dict[str, str]:
    """Wait until all three methods show an estimate, each different from `unlike`."""
    ready = f"(old) => Object.entries(({ESTIMATES})()).every(([method, now]) => now && now !== old[method])"
    page.wait_for_function(ready, arg=unlike or {}, polling=50)
    return page.evaluate(ESTIMATES)


def stroke(page: Page, *points: tuple[float, float]) -> None:
    """Drag the mouse through `points`, given as shares of the canvas's width and height."""
    box = page.locator("canvas[tabindex]").bounding_box()
    assert box is not None
    for index, (x, y) in enumerate(points):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
        if index == 0:
            page.mouse.down()
    page.mouse.up()
