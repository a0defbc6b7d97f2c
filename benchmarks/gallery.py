"""Runs the examples of docs/gallery.md. `python -m benchmarks.gallery` redraws its pictures in Chromium."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

from PIL import Image

from polynya.core.base.files import ROOT

PAGE = ROOT / "docs" / "gallery.md"


def examples() -> Iterator[tuple[str, dict[str, Any]]]:
    """Each picture's name, and the variables that its example leaves. The first block makes the data."""
    text, shared = PAGE.read_text(encoding="utf-8"), dict[str, Any]()
    setup, *blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    exec(setup, shared)
    for block, name in zip(blocks, re.findall(r"\]\((gallery/[\w-]+\.png)\)", text), strict=True):
        exec(block, own := dict(shared))
        yield name, own


def redraw() -> None:
    from .browser import chromium

    with tempfile.TemporaryDirectory() as folder, chdir(folder), chromium() as browser:
        page, file = browser.new_page(viewport={"width": 900, "height": 700}), Path(folder, "figure.html")
        for name, found in examples():
            found["figure"].write_html(file, auto_play=False, config={"displayModeBar": False})
            page.goto(file.as_uri())
            page.wait_for_selector(".main-svg .gtitle", state="attached")
            page.wait_for_timeout(500)
            picture = Image.open(io.BytesIO(page.locator(".plotly-graph-div").screenshot()))
            (path := PAGE.parent / name).parent.mkdir(exist_ok=True)
            picture.convert("RGB").save(path, optimize=True)


if __name__ == "__main__":
    redraw()
