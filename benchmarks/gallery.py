"""Runs the examples of docs/gallery.md. `python -m benchmarks.gallery` copies their pictures."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from typing import Any

from PIL import Image

from polynya.core.base.files import ROOT

PAGE = ROOT / "docs" / "gallery.md"


def examples() -> Iterator[tuple[str, dict[str, Any]]]:
    """Each picture's name, and the variables as its example leaves them. The first block makes the data."""
    text, shared = PAGE.read_text(encoding="utf-8"), dict[str, Any]()
    setup, *blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    exec(setup, shared)
    for block, name in zip(blocks, re.findall(r"gallery/([\w-]+)\.png", text), strict=True):
        exec(block, shared)
        yield name, dict(shared)


def redraw() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, _ in examples():
            picture = Image.open(f"{name}.png").convert("RGB").reduce(2).quantize()
            picture.save(PAGE.parent / "gallery" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    redraw()
