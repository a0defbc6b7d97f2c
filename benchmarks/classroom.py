"""How long people wait in the Playground: alone, beside a training run, and twenty at once."""

import re
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Page

import polynya
from polynya.pages.widgets.brush import decode_mask

from .browser import ESTIMATES, chromium, estimates, server, stroke, visit
from .measure import markdown, seconds

CLASS = 20
PAUSE = 10.0  # seconds between one student's strokes

# Times each stroke in the page itself, so that the driver's own delays stay out. A row counts once it has
# been redrawn with numbers, its run time included.
_STOPWATCH = """() => {
  const text = (method) => document.querySelector(`tr[data-row=${method}]`)?.textContent ?? "";
  window.waits = [];
  let pending = [];
  window.addEventListener("pointerup", () => {
    const began = performance.now();
    const late = new Map(pending.map((one) => [one.method, one.began]));
    const row = (method) => ({ method, began: late.get(method) ?? began, old: text(method) });
    pending = ["masking", "em", "map"].map(row);
  }, true);
  window.idle = () => !pending.length;
  new MutationObserver(() => {
    const shown = (ESTIMATES)();
    pending = pending.filter(({ method, began, old }) => {
      if (!shown[method] || text(method) === old) return true;
      window.waits.push([method, (performance.now() - began) / 1000]);
    });
  }).observe(document.body, { subtree: true, childList: true, characterData: true });
}""".replace("ESTIMATES", ESTIMATES)


def _seat(page: Page) -> Page:
    estimates(page)
    page.evaluate(_STOPWATCH)
    return page


def _paint(name: str, pages: list[Page], rounds: int, pause: float, rng: np.random.Generator) -> list[str]:
    began = time.monotonic()
    for turn, page in enumerate(pages * rounds):
        time.sleep(max(began + turn * pause / len(pages) - time.monotonic(), 0))
        x, y = rng.uniform(0.1, 0.8, 2)
        stroke(page, (x, y), (x + 0.1, y + 0.1))
    waits = []
    for page in pages:
        page.wait_for_function("() => window.idle()", polling=100)
        waits += page.evaluate("() => window.waits.splice(0)")
    levels = (
        np.quantile([w for method, w in waits if method == own], [0.5, 0.95])
        for own in ("masking", "em", "map")
    )
    return [name, *(" / ".join(map(seconds, pair)) for pair in levels)]


def _sees_own_result(page: Page) -> bool:
    """Fit the scene in the page's address here, and compare it with what the page shows."""
    link = page.evaluate("() => Object.fromEntries(new URLSearchParams(location.search))")
    values = polynya.simulate("gp", {name: float(link[name]) for name in ("tau", "rho")}, int(link["seed"]))
    values[decode_mask(link["mask"], (64, 64))] = np.nan
    fit = polynya.fit(values, "gp", seed=int(link["seed"]))
    return estimates(page)["em"] == " ".join(f"{value:.3f}" for value in fit.theta)


def waits() -> str:
    rng = np.random.default_rng(1)
    with chromium() as browser:
        with server() as (address, _):
            estimates(page := visit(browser, address))  # so that the next start is a warm one
            page.close()
        began = time.perf_counter()
        with server() as (address, process):
            page = visit(browser, address)
            page.wait_for_selector("canvas[tabindex]")
            first_page = time.perf_counter() - began
            rows = [_paint("Alone", [_seat(page)], 15, 2.0, rng)]
            trainer = visit(browser, f"{address}/training")
            trainer.get_by_role("button", name="Train").click()
            trainer.wait_for_selector("[data-testid=stProgress]")
            rows.append(_paint("Beside someone's training run", [page], 15, 2.0, rng))
            trainer.get_by_role("button", name="Stop").first.click()
            trainer.close()
            pages = [page, *(_seat(visit(browser, f"{address}/?seed={k}")) for k in range(2, CLASS + 1))]
            rows.append(_paint(f"{CLASS} at once, a stroke each every {PAUSE:.0f} s", pages, 5, PAUSE, rng))
            time.sleep(3)
            own = sum(map(_sees_own_result, pages))
            crashed = sum(page.locator("[data-testid=stException]").count() for page in pages)
            peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0])
    table = markdown(["Wait after a stroke: median / 95th percentile", "Masking", "Neural EM", "MAP"], rows)
    return (
        f"{table}\n\nThe browsers ran on the same cores as the server. {own} of {CLASS} ended on the "
        f"estimate for their own drawing, and {crashed} showed an error. The server's memory peaked at "
        f"{peak / 1e9:.1f} GB. From a warm start of `polynya app`, the Playground showed after "
        f"{seconds(first_page)}."
    )
