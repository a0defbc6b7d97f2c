"""A canvas on which gaps are painted, cell for cell."""

import base64
import hashlib
import secrets
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import streamlit as st

from polynya.core.grid.field import Array, Shape
from polynya.core.plots.style import MISSING

from ..runtime.changes import watch
from ..runtime.shell import asset


def encode_mask(mask: Array) -> str:
    """Short enough for a link."""
    return base64.urlsafe_b64encode(zlib.compress(np.packbits(mask).tobytes(), 9)).decode().rstrip("=")


def decode_mask(text: str, shape: Shape) -> Array | None:
    size = -(-shape[0] * shape[1] // 8)
    try:
        packed = zlib.decompressobj().decompress(base64.urlsafe_b64decode(text + "==="), size + 1)
    except (ValueError, zlib.error):
        return None
    return _unpack(packed, shape)


def _unpack(packed: bytes, shape: Shape) -> Array | None:
    cells = shape[0] * shape[1]
    if len(packed) != -(-cells // 8):
        return None
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=cells).reshape(shape).astype(bool)


class Drawing:
    """Python owns the mask. `revision` changes only when Python replaces it, so no echo can undo a stroke."""

    def __init__(self, mask: Array) -> None:
        self.replace(mask)
        self.serial, self.wet = 0, False  # the browser's latest message, and whether its brush was still down

    def take_wet(self) -> bool:
        """True for one run only, so that a stroke that never ends leaves no rough estimates behind."""
        wet, self.wet = self.wet, False
        return wet

    def replace(self, mask: Array) -> None:
        self.mask, self.revision = mask, secrets.token_hex(4)

    @property
    def key(self) -> str:
        """Identifies the mask, for the keys of jobs."""
        return hashlib.sha256(np.packbits(self.mask).tobytes()).hexdigest()


def brush(
    drawing: Drawing,
    picture: str,
    key: str,
    on_stroke: Callable[[], None] | None = None,
    colour: str = MISSING,
    height: str = "44vh",
    live: float | None = None,
) -> None:
    """Paint `drawing` over `picture` (see `plots.fields.picture`), at most `height` tall.

    With `live`, unfinished strokes arrive too: that many seconds apart, or as fast as they are answered.
    """

    def painted(canvas: Mapping[str, Any]) -> None:
        stroke = canvas.get("stroke")
        if stroke and stroke["revision"] == drawing.revision:
            mask = _unpack(base64.b64decode(stroke["bits"]), drawing.mask.shape)
            drawing.mask = drawing.mask if mask is None else mask
            drawing.serial, drawing.wet = stroke.get("serial", 0), bool(stroke.get("down"))
            if on_stroke:
                on_stroke()

    mount = st.components.v2.component(
        "brush", html=asset("brush.html"), css=asset("brush.css"), js=asset("brush.js")
    )
    data = {
        "name": key,
        "shape": drawing.mask.shape,
        "bits": base64.b64encode(np.packbits(drawing.mask).tobytes()).decode(),
        "revision": drawing.revision,
        "picture": picture,
        "colour": colour,
        "height": height,
        "live": live,
        "answered": drawing.serial,
    }
    watch(key, painted)
    mount(key=key, data=data, on_stroke_change=lambda: None)
