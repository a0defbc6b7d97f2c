"""How long people wait in the Playground: alone, beside a training run, and twenty at once."""

import os
import re
import time
from itertools import product
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page

import polynya
from polynya.core.grid.field import Array
from polynya.pages.widgets.brush import decode_mask

from .browser import ESTIMATES, chromium, estimates, server, stroke, visit
from .measure import markdown, seconds

CLASS = 20
PAUSE = 20.0  # seconds between one student's strokes; even so, the browsers use most of two cores

# Times each stroke in the page itself, so that the driver's own delays stay out. One row can come back with
# the same digits, so a row counts once it has numbers and the table as a whole has changed.
_STOPWATCH = """() => {
  const text = () => document.querySelector(".polynya-table")?.textContent;
  let pending = [], began, old;
  window.waits = [];
  window.idle = () => !pending.length;
  window.addEventListener("pointerup", () => {
    [pending, began, old] = [["masking", "em", "map"], performance.now(), text()];
  }, true);
  new MutationObserver(() => {
    if (!pending.length || text() === old) return;
    const shown = (ESTIMATES)();
    const wait = (performance.now() - began) / 1000;
    window.waits.push(...pending.filter((method) => shown[method]).map((method) => [method, wait]));
    pending = pending.filter((method) => !shown[method]);
  }).observe(document.body, { subtree: true, childList: true, characterData: true });
}""".replace("ESTIMATES", ESTIMATES)

# From the slider's message to the server until the map has been drawn anew.
_MAP_STOPWATCH = """() => {
  const [map, send] = [document.querySelector(".polynya-chart"), WebSocket.prototype.send];
  window.timing = {};
  WebSocket.prototype.send = function (data) {
    window.timing.began ??= performance.now();
    return send.call(this, data);
  };
  map.on("plotly_react", () => (window.timing.wait ??= (performance.now() - window.timing.began) / 1000));
}"""


def _year_change(page: Page) -> float:
    page.wait_for_function("() => document.querySelector('.polynya-chart')?.on")
    page.evaluate(_MAP_STOPWATCH)
    waits = []
    for _ in range(10):
        time.sleep(4)
        page.evaluate("() => (window.timing = {})")
        page.get_by_role("slider").first.press("ArrowRight")
        waits.append(page.wait_for_function("() => window.timing.wait").json_value())
    page.close()
    return float(np.median(waits))


def _seat(page: Page) -> Page:
    estimates(page)
    page.evaluate(_STOPWATCH)
    return page


def _busy(process: int) -> Array:
    """Core-seconds used so far by the server, and by all else on the machine."""
    own = sum(map(int, Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]))
    machine = sum(map(int, Path("/proc/stat").read_text().split()[1:4]))
    return np.array([own, machine - own]) / os.sysconf("SC_CLK_TCK")


def _paint(name: str, process: int, pages: list[Page], squares: range, pause: float) -> list[str]:
    """Each page paints each square in turn, since a stroke over an existing gap would change nothing."""
    began, rng, waits = time.monotonic(), np.random.default_rng(1), []
    before = _busy(process)
    for turn, (square, page) in enumerate(product(squares, pages)):
        time.sleep(max(began + turn * pause / len(pages) - time.monotonic(), 0))
        page.wait_for_function("() => window.idle()", polling=100)
        x, y = 0.08 + 0.24 * np.array(divmod(square, 4)) + rng.uniform(0, 0.05, 2)
        stroke(page, (x, y), (x + 0.06, y + 0.06))
    for page in pages:
        page.wait_for_function("() => window.idle()", polling=100)
        waits += page.evaluate("() => window.waits.splice(0)")
    cores = (_busy(process) - before) / (time.monotonic() - began)
    levels = (
        np.quantile([w for method, w in waits if method == own], [0.5, 0.95])
        for own in ("masking", "em", "map")
    )
    return [name, *(" / ".join(map(seconds, pair)) for pair in levels), " / ".join(f"{n:.1f}" for n in cores)]


def _sees_own_result(page: Page) -> bool:
    """Fit the scene in the page's address here, and compare it with what the page shows."""
    link = page.evaluate("() => Object.fromEntries(new URLSearchParams(location.search))")
    values = polynya.simulate("gp", {name: float(link[name]) for name in ("tau", "rho")}, int(link["seed"]))
    values[decode_mask(link["mask"], (64, 64))] = np.nan
    fit = polynya.fit(values, "gp", seed=int(link["seed"]))
    return estimates(page)["em"] == " ".join(f"{value:.3f}" for value in fit.theta)


def _start(browser: Browser) -> list[float]:
    """Seconds from launching a server to the menu, and to the Playground."""
    began, times = time.perf_counter(), []
    with server() as (address, _):
        page = visit(browser, address)
        for part in ("[data-testid=stTopNavLink]", "canvas[tabindex]"):
            page.wait_for_selector(part)
            times.append(time.perf_counter() - began)
        estimates(page)
        page.close()
    return times


def waits() -> str:
    with chromium() as browser:
        _start(browser)  # so that the next starts are warm ones
        frame, playground = np.median([_start(browser) for _ in range(5)], axis=0)
        with server() as (address, process):
            page = _seat(visit(browser, address))
            rows = [_paint("Alone", process, [page], range(16), 2.0)]
            page.close()
            page = _seat(visit(browser, address))
            trainer = visit(browser, f"{address}/training")
            trainer.get_by_role("button", name="Train").click()
            trainer.wait_for_selector("[data-testid=stProgress]")
            rows.append(_paint("Beside someone's training run", process, [page], range(16), 2.0))
            trainer.get_by_role("button", name="Stop").first.click()
            trainer.close()
            page.close()
            year = _year_change(visit(browser, f"{address}/arctic?refits=0"))
            pages = [_seat(visit(browser, f"{address}/?seed={k + 1}")) for k in range(CLASS)]
            rows.append(
                _paint(f"{CLASS} people, a stroke each every {PAUSE:.0f} s", process, pages, range(4), PAUSE)
            )
            rows.append(_paint(f"{CLASS} people, all at once", process, pages, range(4, 5), 0))
            time.sleep(3)
            own = sum(map(_sees_own_result, pages))
            crashed = sum(page.locator("[data-testid=stException], [role=dialog]").count() for page in pages)
            peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0])
    header = ["Wait after a stroke: median / 95th percentile", "Masking", "Neural EM", "MAP"]
    table = markdown([*header, "Cores busy: server / browsers"], rows)
    return (
        f"{table}\n\nThe browsers ran on the same cores as the server. {own} of {CLASS} ended on the "
        f"estimate for their own drawing, and {crashed} showed an error. The server's memory peaked at "
        f"{peak / 1e9:.1f} GB. From a warm start of `polynya app`, in a browser with an empty cache, the "
        f"menu showed after {frame:.1f} s and the Playground after {playground:.1f} s (medians of five). On "
        f"the Arctic page, with the bootstrap off, another year's map showed after {seconds(year)}."
    )
