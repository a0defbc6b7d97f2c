"""What the views of Your data are given."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from polynya.core.filling.files.sparse_result import SparseResult, chunks
from polynya.core.filling.inputs import prepared
from polynya.core.filling.request import Request
from polynya.core.grid.field import Array
from polynya.core.grid.geometry import cell_aspect
from polynya.core.io.export import safe_name
from polynya.core.plots import maps
from polynya.core.plots.fields import VALUES
from polynya.core.plots.maps import Map

from ..runtime.visitor import remembered
from .file_sets import OpenField
from .settings import chosen

UNASKED_CELLS = 400_000  # a larger field is filled only on request


@dataclass(frozen=True)
class FrameView:
    """The `frame` in view. `result` is the filling of it alone, or of `all_dates`, once there is one."""

    opened: OpenField
    request: Request
    key: Hashable  # of the field and the request
    frame: int
    all_dates: bool
    result: SparseResult | None

    @property
    def asked(self) -> dict[str, Any]:
        """What the visitor has clicked or drawn on this field."""
        return chosen(self.opened.number)

    def read(self, indices: Any) -> xr.DataArray:
        return prepared(self.opened.read(indices), self.request)

    @cached_property
    def image(self) -> xr.DataArray:
        return prepared(self.opened.image(self.frame), self.request)

    @property
    def place(self) -> int:
        """The frame's index in `result`."""
        return self.frame if self.all_dates else 0

    @cached_property
    def record(self) -> dict[str, Any]:
        return self.result.records[self.place] if self.result else {}

    @property
    def log(self) -> bool:
        return (self.record.get("transform") or self.request.transform) == "log"

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The same at every date."""

        def find() -> tuple[float, float]:
            stack = self.opened.stack
            frames = np.unique(np.linspace(0, len(stack) - 1, max(len(chunks(stack)[0]), 2)).astype(int))
            values = self.read(frames.tolist()).to_numpy().ravel()
            return maps.colour_limits(values[:: 1 + len(values) // 500_000], self.log)

        return remembered("own limits", (self.key, self.log), find)

    def values(self, title: str, values: Array) -> Map:
        return Map(title, values, self.limits, VALUES, self.log)

    def stem(self, all_dates: bool) -> str:
        """What the downloads of all dates, or of the one in view, are named after."""
        files, labels = self.opened.files, self.opened.labels
        if all_dates and len(files) > 1:
            shared = re.sub(r"\d{4}.*", "", PurePath(files[0]).stem).rstrip("-_. ")  # up to its date
            return safe_name(f"{shared}-{labels[0]}-to-{labels[-1]}")
        frames, name = self.opened.stack.frames, self.opened.stack.frames[self.frame].name
        one_of_many = not all_dates and sum(frame.name == name for frame in frames) > 1
        return safe_name(PurePath(name).stem + f"-{labels[self.frame]}" * one_of_many)

    def height(self, columns: int, rows: int = 1, room: str = "100vh - 330px") -> str:
        """As tall as the page's width lets the maps be, and as fits on the screen."""
        ratio = self.image.shape[0] / self.image.shape[1] * float(np.clip(cell_aspect(self.image), 0.1, 10))
        wide = f"(min(100vw, 1960px) - 400px) * {ratio * rows / columns:.3f} + {76 + 30 * rows}px"
        return f"max({170 + 110 * rows}px, min({wide}, {room}))"
