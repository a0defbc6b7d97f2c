"""The server's memory when ten visitors each upload a 100 MB file, and fill one date of it.

`python -m benchmarks.uploads [side of the grid]`. The file has as many dates as make up its size.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import requests
import xarray as xr
from scipy import ndimage
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.proto.WidgetStates_pb2 import WidgetState

from polynya.core.grid.masks import gap_mask

from .browser import peak_memory, server
from .students import Client

VISITORS, BYTES = 10, 1e8


def _file(side: int) -> bytes:
    rng, dates = np.random.default_rng(1), round(BYTES / 4 / side**2)
    values = ndimage.gaussian_filter(rng.standard_normal((dates, side, side), np.float32), (0, 4, 4))
    values[:, gap_mask("stripes", (side, side), rng, 0.2)] = np.nan
    data = xr.DataArray(
        values, {"time": pd.date_range("2020", periods=dates)}, ("time", "y", "x"), "simulated"
    )
    return bytes(data.to_netcdf(engine="scipy"))


class Analyst(Client):
    """Uses Your data as a browser does."""

    def __init__(self, address: str) -> None:
        super().__init__(address, page_name="your_data")
        self.address, self.uploader, self.target, self.poll = address, "", "", ""
        self.buttons: dict[str, str] = {}
        self.filled = self.told_to_wait = self.turned_away = False

    def heard(self, message: ForwardMsg) -> None:
        element = message.delta.new_element
        self.uploader = element.file_uploader.id or self.uploader
        self.buttons[element.button.label] = element.button.id
        self.poll = message.auto_rerun.fragment_id or self.poll
        if message.HasField("file_urls_response"):
            self.urls = message.file_urls_response.file_urls[0]
            self.target = self.urls.upload_url
        self.filled |= 'data-row="Automatic"' in element.html.body
        self.told_to_wait |= "ahead of yours" in element.progress.text
        self.turned_away |= "memory is full" in element.alert.body

    def fill(self, content: bytes) -> None:
        self.rerun()
        self.until(lambda: bool(self.uploader))
        ask = BackMsg()
        ask.file_urls_request.session_id = self.session
        ask.file_urls_request.file_names.append("big.nc")
        self.socket.send(ask.SerializeToString())
        self.until(lambda: bool(self.target))
        with requests.Session() as http:
            http.trust_env = False
            token = http.get(f"{self.address}/_stcore/health").cookies["_streamlit_xsrf"]
            files, headers = {"file": ("big.nc", content)}, {"X-Xsrftoken": str(token)}
            http.put(self.address + self.target, files=files, headers=headers).raise_for_status()
        upload = WidgetState(id=self.uploader)
        upload.file_uploader_state_value.uploaded_file_info.add(
            name="big.nc", size=len(content), file_id=self.urls.file_id, file_urls=self.urls
        )
        self.rerun(upload)
        self.until(lambda: "Fill this date" in self.buttons or self.turned_away)
        self.filled = False  # that was the example
        self.rerun(upload, WidgetState(id=self.buttons.get("Fill this date", ""), trigger_value=True))
        while not (self.filled or self.turned_away or self.errors):
            self.rest(time.monotonic() + 2)
            if self.poll and not self.filled:
                self.rerun(upload, fragment=self.poll)


def main(side: int = 2048) -> None:
    content = _file(side)
    with server() as (address, process), ThreadPoolExecutor(VISITORS) as pool:
        visitors = [Analyst(address) for _ in range(VISITORS)]
        list(pool.map(lambda visitor: visitor.fill(content), visitors))
        print(
            f"{VISITORS} visitors uploaded {len(content) / 1e6:.0f} MB at once, on a {side} × {side} grid. "
            f"{sum(v.filled for v in visitors)} got their filling, {sum(v.told_to_wait for v in visitors)} "
            f"were told their place in the queue, and {sum(v.turned_away for v in visitors)} were turned "
            f"away. The server's memory peaked at {peak_memory(process) / 1e9:.1f} GB."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
