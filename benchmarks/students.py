"""Light clients that speak Streamlit's protocol, so that a class's browsers do not eat the server's cores."""

import base64
import json
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.sync.client import connect

STROKE = 0.5  # seconds for which the brush is down
_EM_ROW = re.compile(r'<tr data-row="em">(.*?)</tr>')


class Student:
    """Paints in the Playground as the brush does, unfinished strokes included."""

    def __init__(self, address: str, seed: int) -> None:
        self.socket = connect(
            f"{address.replace('http', 'ws')}/_stcore/stream", max_size=None, proxy=None, open_timeout=60
        )
        self.seed, self.query, self.page = seed, f"gaps=block&seed={seed}", ""
        self.brush: dict[str, Any] = {}
        self.widget = self.fragment = ""
        self.cells: list[str] = []  # of neural EM's row; none while it has no estimate
        self.stroke: dict[str, Any] = {}
        self.errors = 0
        self._rerun()
        self._until(lambda: bool(self.brush and self.cells))
        packed = np.frombuffer(base64.b64decode(self.brush["bits"]), np.uint8)
        self.mask = np.unpackbits(packed).reshape(self.brush["shape"]).astype(bool)

    def _rerun(self) -> None:
        state = (message := BackMsg()).rerun_script
        state.query_string, state.page_script_hash, state.fragment_id = self.query, self.page, self.fragment
        if self.stroke:
            state.widget_states.widgets.add(id=self.widget, json_value=json.dumps({"stroke": self.stroke}))
        self.socket.send(message.SerializeToString())

    def _hear(self, seconds: float) -> None:
        message = ForwardMsg.FromString(self.socket.recv(seconds, decode=False))
        element = message.delta.new_element
        if message.HasField("navigation"):
            self.page = message.navigation.page_script_hash
        elif message.HasField("page_info_changed"):
            self.query = message.page_info_changed.query_string
        elif element.bidi_component.component_name == "brush":
            component, self.fragment = element.bidi_component, message.delta.fragment_id
            self.widget, self.brush = component.id, json.loads(component.json or component.mixed.json)
        elif element.bidi_component.component_name == "alarm":
            self._rerun()
        elif row := _EM_ROW.search(element.html.body):
            self.cells = re.findall(r"<td>([^<]*)", row[1])
            self.errors += "No estimate" in element.html.body
        self.errors += element.HasField("exception")

    def _until(self, ready: Callable[[], bool]) -> None:
        while not ready():
            self._hear(60)

    def rest(self, until: float) -> None:
        with suppress(TimeoutError):
            while (left := until - time.monotonic()) > 0:
                self._hear(left)

    @property
    def _answered(self) -> bool:
        return self.brush["answered"] == self.stroke.get("serial", 0)

    def _send(self, down: bool) -> None:
        bits = base64.b64encode(np.packbits(self.mask).tobytes()).decode()
        serial = self.stroke.get("serial", 0) + 1
        self.stroke = {"bits": bits, "revision": self.brush["revision"], "serial": serial, "down": down}
        self._rerun()

    def paint(self, row: int, column: int) -> float:
        """A stroke to the right. Returns the seconds from its end to neural EM's final estimate."""
        began = sent = time.monotonic()
        for step in range(1, 13):
            self.rest(began + STROKE * step / 12)
            self.mask[row : row + 4, column : column + step] = True
            if step < 12 and self._answered and time.monotonic() - sent > self.brush["live"]:
                sent = time.monotonic()
                self._send(down=True)
        lifted = time.monotonic()
        self._send(down=False)
        self._until(lambda: self._answered and bool(self.cells))  # a run sends its table before its brush
        return time.monotonic() - lifted
