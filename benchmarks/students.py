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
from streamlit.proto.WidgetStates_pb2 import WidgetState
from websockets.sync.client import connect

STROKE = 0.5  # seconds for which the brush is down
_EM_ROW = re.compile(r'<tr data-row="em">(.*?)</tr>')


class Client:
    """One tab. A subclass takes what it needs from the server's messages in `heard`."""

    def __init__(self, address: str, query: str = "", page_name: str = "") -> None:
        stream = f"{address.replace('http', 'ws')}/_stcore/stream"
        self.socket = connect(
            stream, max_size=None, max_queue=None, proxy=None, open_timeout=60, ping_interval=None
        )
        self.query, self.page_name, self.page, self.session, self.errors = query, page_name, "", "", 0

    def heard(self, message: ForwardMsg) -> None:
        raise NotImplementedError

    def rerun(self, *widgets: WidgetState, fragment: str = "") -> None:
        state = (message := BackMsg()).rerun_script
        state.query_string, state.page_name, state.page_script_hash = self.query, self.page_name, self.page
        state.fragment_id = fragment
        state.widget_states.widgets.extend(widgets)
        self.socket.send(message.SerializeToString())

    def _hear(self, seconds: float) -> None:
        message = ForwardMsg.FromString(self.socket.recv(seconds, decode=False))
        self.session = message.new_session.initialize.session_id or self.session
        self.page = message.navigation.page_script_hash or self.page
        if message.HasField("page_info_changed"):
            self.query = message.page_info_changed.query_string
        self.errors += message.delta.new_element.HasField("exception")
        self.heard(message)

    def until(self, ready: Callable[[], bool]) -> None:
        while not ready():
            self._hear(600)

    def rest(self, until: float) -> None:
        with suppress(TimeoutError):
            while (left := until - time.monotonic()) > 0:
                self._hear(left)


class Student(Client):
    """Paints in the Playground as the brush does, unfinished strokes included."""

    def __init__(self, address: str, seed: int) -> None:
        super().__init__(address, f"gaps=block&seed={seed}")
        self.seed, self.widget, self.fragment = seed, "", ""
        self.brush: dict[str, Any] = {}
        self.stroke: dict[str, Any] = {}
        self.cells: list[str] = []  # of neural EM's row; none while it has no estimate
        self.rerun()
        self.until(lambda: bool(self.brush and self.cells))
        packed = np.frombuffer(base64.b64decode(self.brush["bits"]), np.uint8)
        self.mask = np.unpackbits(packed).reshape(self.brush["shape"]).astype(bool)

    def heard(self, message: ForwardMsg) -> None:
        element = message.delta.new_element
        component = element.bidi_component
        if component.component_name == "brush":
            self.widget, self.fragment = component.id, message.delta.fragment_id
            self.brush = json.loads(component.json or component.mixed.json)
        elif component.component_name == "alarm":
            self._rerun_stage()
        elif row := _EM_ROW.search(element.html.body):
            self.cells = re.findall(r"<td>([^<]*)", row[1])
            self.errors += "No estimate" in element.html.body

    def _rerun_stage(self) -> None:
        state = json.dumps({"stroke": self.stroke or None})
        self.rerun(WidgetState(id=self.widget, json_value=state), fragment=self.fragment)

    @property
    def _answered(self) -> bool:
        return self.brush["answered"] == self.stroke.get("serial", 0)

    def _send(self, down: bool) -> None:
        bits = base64.b64encode(np.packbits(self.mask).tobytes()).decode()
        serial = self.stroke.get("serial", 0) + 1
        self.stroke = {"bits": bits, "revision": self.brush["revision"], "serial": serial, "down": down}
        self._rerun_stage()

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
        self.until(lambda: self._answered and bool(self.cells))  # a run sends its table before its brush
        return time.monotonic() - lifted
