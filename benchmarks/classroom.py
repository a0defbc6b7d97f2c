"""How long people wait for the app, beside a bare Streamlit app in the same run: alone, and fifty at once."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page

import polynya
from polynya.core.base.files import ROOT
from polynya.core.models.registry import MODELS
from polynya.core.teaching.kernels import compile_all
from polynya.core.teaching.playground import paired

from .browser import chromium, estimates, peak_memory, server, stroke, visit
from .measure import markdown, seconds, timed, typical
from .students import Student

CLASS, BROWSERS, PAUSE, ROUNDS = 50, 2, 20.0, 2

_BARE = """import streamlit as st
st.session_state.clicks = st.session_state.get("clicks", 0) + st.button("Click")
st.html(f"<table><tr data-row='em'><td>{st.session_state.clicks}</td></tr></table>")
"""

# It runs in the page, so that the driver's own delays stay out. `rough` counts estimates during a stroke.
_STOPWATCH = """() => {
  const read = (method) => {
    const row = document.querySelector(`tr[data-row=${method}]`);
    return row && !row.querySelector("[colspan]") ? row.textContent : null;
  };
  let began, final = read("em"), sketch;
  Object.assign(window, { waits: [], rough: [], idle: () => !began });
  window.addEventListener("pointerup", () => (began = performance.now()), true);
  new MutationObserver(() => {
    const now = read("em");
    if (now?.endsWith("rough")) {
      if (read("masking") && now + read("masking") !== sketch) window.rough.push(performance.now() / 1000);
      sketch = now + read("masking");
    } else if (now && began && (now !== final || sketch)) {
      window.waits.push((performance.now() - began) / 1000);
      [began, final, sketch] = [null, now, null];
    }
  }).observe(document.body, { subtree: true, childList: true, characterData: true });
}"""

# From the message that holds the slider's new year until the map has been drawn with that year on it.
_MAP_STOPWATCH = """() => {
  const [map, send] = [document.querySelector(".polynya-chart"), WebSocket.prototype.send];
  window.timing = {};
  WebSocket.prototype.send = function (data) {
    const year = new Uint8Array(new Float64Array([timing.year]).buffer);
    if (timing.year && new Uint8Array(data).join().includes(year.join())) timing.began ??= performance.now();
    return send.call(this, data);
  };
  map.on("plotly_react", () => {
    const shown = timing.began && (map.ariaLabel + map.textContent).includes(timing.year);
    if (shown) timing.wait ??= (performance.now() - timing.began) / 1000;
  });
}"""


def _start(browser: Browser, script: Path, **variables: str) -> float:
    """Seconds from `streamlit run` to the first number, in a browser with an empty cache."""
    began = time.perf_counter()
    with server(script, **variables) as (address, _):
        page = visit(browser, address)
        page.wait_for_selector("tr[data-row=em] td:not([colspan])")
        took = time.perf_counter() - began
        page.context.close()
    return took


def _median_wait(page: Page) -> float:
    page.wait_for_function("() => window.idle()")
    waits = page.evaluate("() => window.waits")
    page.context.close()
    return float(np.median(waits))


def _click(browser: Browser, script: Path) -> float:
    with server(script) as (address, _):
        page = visit(browser, address)
        page.wait_for_selector("tr[data-row=em]")
        page.evaluate(_STOPWATCH)
        for _ in range(12):
            time.sleep(0.4)
            page.wait_for_function("() => window.idle()")
            page.get_by_role("button", name="Click").click()
        return _median_wait(page)


def _seat(browser: Browser, address: str) -> Page:
    estimates(page := visit(browser, address))
    page.evaluate(_STOPWATCH)
    return page


def _spot(turn: int) -> tuple[int, int]:
    """A new place for each stroke, clear of the opening block: one over a gap would change nothing."""
    return 36 + 7 * (turn // 3), 4 + 20 * (turn % 3)


def _paint(page: Page, turn: int) -> None:
    row, column = _spot(turn)
    page.wait_for_function("() => window.idle()", polling=100)
    stroke(page, (column / 64, row / 64), ((column + 10) / 64, row / 64))


def _alone(page: Page) -> float:
    for turn in range(10):
        time.sleep(1.2)
        _paint(page, turn)
    return _median_wait(page)


def _updates(page: Page) -> float:
    """New estimates a second from both networks, while the brush keeps moving."""
    box, length = page.locator("canvas[tabindex]").bounding_box(), 4.0
    assert box is not None
    page.mouse.move(box["x"] + 0.05 * box["width"], box["y"] + 0.6 * box["height"])
    page.mouse.down()
    began = time.monotonic()
    while (share := (time.monotonic() - began) / length) < 1:
        x, y = 0.5 - 0.45 * np.cos(4 * np.pi * share), 0.6 + 0.38 * share
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
        time.sleep(0.02)
    count = len(page.evaluate("() => window.rough"))
    page.context.close()
    return count / length


def _year_change(page: Page) -> float:
    page.wait_for_function("() => document.querySelector('.polynya-chart')?.on")
    page.evaluate(_MAP_STOPWATCH)
    waits = []
    for year in range(1996, 2001):
        time.sleep(2.5)
        page.evaluate("(year) => (window.timing = { year })", year)
        page.get_by_role("slider").first.press("ArrowRight")
        waits.append(page.wait_for_function("() => window.timing.wait", timeout=30_000).json_value())
    page.context.close()
    return float(np.median(waits))


def _take_part(student: Student, times: list[float], end: float) -> list[float]:
    waits = []
    for turn, at in enumerate(times):
        student.rest(at)
        waits.append(student.paint(*_spot(turn)))
    student.rest(end)
    student.socket.close()
    return waits


def _sees_own_result(student: Student) -> bool:
    kind = paired(MODELS["gp"], "em").summaries
    values = polynya.simulate("gp", {"tau": 0.4, "rho": 0.15}, student.seed)
    fit = polynya.fit(np.where(student.mask, np.nan, values), "gp", seed=student.seed, summaries=kind)
    return student.cells[:2] == [f"{value:.3f}" for value in fit.theta]


def _class(browser: Browser, address: str) -> tuple[list[str], str]:
    """Each student paints at a random moment of every round."""
    first = Student(address, 99)
    one = float(np.median(_take_part(first, list(time.monotonic() + 1.5 * np.arange(1, 8)), 0)))
    pages = [_seat(browser, f"{address}/?gaps=block&seed={100 + k}") for k in range(BROWSERS)]
    students = [Student(address, k + 1) for k in range(CLASS - BROWSERS)]
    began = time.monotonic() + 3
    times = began + np.random.default_rng(1).uniform(0, PAUSE, (CLASS, 1)) + PAUSE * np.arange(ROUNDS)
    end = began + PAUSE * ROUNDS
    with ThreadPoolExecutor(CLASS) as pool:
        light = [pool.submit(_take_part, own, list(times[k]), end) for k, own in enumerate(students)]
        for at, k, turn in sorted((at, k, turn) for (k, turn), at in np.ndenumerate(times[-BROWSERS:])):
            time.sleep(max(at - time.monotonic(), 0))
            _paint(pages[k], turn)
        waits = [wait for future in light for wait in future.result()]
    errors = sum(student.errors for student in students)
    errors += sum(page.locator("[data-testid=stException], [role=dialog]").count() for page in pages)
    drawn, median = float(np.mean([_median_wait(page) for page in pages])), float(np.median(waits))
    measure = f"The same in a class of {CLASS}, a stroke each every {PAUSE:.0f} s, until it is sent"
    return _beside(measure, median, "One student", one), (
        f"In the class, 19 in 20 strokes were answered within {seconds(np.quantile(waits, 0.95))}. "
        f"{len(students)} students were light clients that speak Streamlit's protocol, and "
        f"{sum(map(_sees_own_result, students))} of them ended on the estimate for their own drawing. "
        f"{BROWSERS} were browsers, which showed it after {seconds(drawn)}. There were {errors} errors."
    )


def _fill(folder: Path) -> tuple[float, float]:
    """Seconds for the command, and for the same filling in a Python that is already running."""
    values = polynya.simulate("matern", {"mean": 0, "sigma": 1, "rho": 8, "nu": 1, "tau": 0.1}, 1)
    values[20:40, 20:40] = np.nan
    np.save(folder / "small.npy", values)
    command = [sys.executable, "-m", "polynya.core.cli", "fill", str(folder / "small.npy"), "--overwrite"]
    command += ["--output", str(folder / "filled.nc")]
    whole = typical(lambda: subprocess.run(command, cwd=ROOT, check=True, capture_output=True), 2)
    return whole, min(timed(lambda: polynya.fill(values, seed=1))[0] for _ in range(2))


def _beside(measure: str, own: float, name: str, baseline: float) -> list[str]:
    return [measure, seconds(own), f"{name}: {seconds(baseline)}", f"{own / baseline:.1f} ×"]


def waits() -> str:
    if not os.environ.get("POLYNYA_DATA"):
        sys.exit("The page A day needs real days: set POLYNYA_DATA to the folder that holds the paper's.")
    compile_all()
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        (bare := Path(folder, "bare.py")).write_text(_BARE)
        starts = [[_start(browser, script) for script in (ROOT / "app.py", bare)] for _ in range(3)]
        (own, first_page), click = np.median(starts, axis=0), _click(browser, bare)
        rows = [_beside("`streamlit run` to the first estimate", own, "A bare app's first page", first_page)]
        with server() as (address, process):
            for kind in ("fixed", "learned"):
                wait = _alone(_seat(browser, f"{address}/?gaps=block&summaries={kind}"))
                measure = f"End of a stroke to EM's final estimate, with {kind} summaries"
                rows.append(_beside(measure, wait, "A bare app's click", click))
            rate = _updates(_seat(browser, address))
            row, notes = _class(browser, address)
            peak = peak_memory(process)
            year = _year_change(visit(browser, f"{address}/arctic"))
        command, work = _fill(Path(folder))
        cold = _start(browser, ROOT / "app.py", NUMBA_CACHE_DIR=str(Path(folder, "kernels")))
        rows.insert(
            1, _beside("The same with no kernel compiled", cold, "A bare app's first page", first_page)
        )
    rows += [
        row,
        ["Estimates while the brush is down", f"{rate:.1f} a second", "", ""],
        _beside("Another year's map on the page A day", year, "A bare app's click", click),
        _beside("`polynya fill` on a 64 × 64 file", command, "The filling alone", work),
    ]
    return (
        f"{markdown(['Median wait', 'Polynya', 'Beside', 'Ratio'], rows)}\n\nOtherwise kernels were compiled "
        f"already. The browsers ran on the server's cores. {notes} "
        f"The server's memory peaked at {peak / 1e9:.1f} GB."
    )
