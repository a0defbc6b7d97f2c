"""What the views of Your data are given."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from polynya.core.base.doubts import doubts_in
from polynya.core.filling.files.sparse_result import SparseResult, chunks
from polynya.core.filling.inputs import prepared
from polynya.core.filling.quantity import Quantity
from polynya.core.filling.request import Request
from polynya.core.grid.field import Array
from polynya.core.grid.geometry import cell_aspect
from polynya.core.io.export import safe_name
from polynya.core.io.sources.files import Files
from polynya.core.plots import maps
from polynya.core.plots.fields import DEVIATIONS, VALUES
from polynya.core.plots.maps import Map

from ..runtime.visitor import remembered
from .file_sets import OpenField
from .settings import chosen
from .wording import worded

UNASKED_CELLS = 400_000  # a larger field is filled only on request
PROBABILITIES = ("#FFF7F3", "#FA9FB5", "#C51B8A", "#49006A")  # none is like a gap's grey

Results = Mapping[str | None, SparseResult]  # by variable. One that was filled alone has the name None.


@dataclass(frozen=True)
class FrameView:
    """The `frame` in view. `results` are of it alone, or of `all_dates`, and empty until they are ready.

    With a threshold, its images tell where that holds, and their filling is its probability.
    """

    opened: OpenField
    request: Request
    key: Hashable  # of the field and the request
    frame: int
    all_dates: bool
    results: Results

    @property
    def result(self) -> SparseResult | None:
        return self.results.get(None) or self.results.get(self.opened.reading.get("variable"))

    @property
    def result_key(self) -> Hashable:
        return self.key, tuple(self.results)

    @cached_property
    def variable(self) -> "FrameView":
        """The view of the variable's own values, whatever the threshold."""
        return replace(self, request=replace(self.request, of=None), results={}) if self.request.of else self

    def prepared(self, data: xr.DataArray) -> xr.DataArray:
        data, of = prepared(data, self.request), self.request.of
        return Quantity({None: Files(self.opened.stack)}, of).cube_of([data]) if of else data

    @property
    def asked(self) -> dict[str, Any]:
        """What the visitor has clicked or drawn on this field."""
        return chosen(self.opened.number)

    def read(self, indices: Any) -> xr.DataArray:
        return self.prepared(self.opened.read(indices))

    @cached_property
    def image(self) -> xr.DataArray:
        return self.prepared(self.opened.image(self.frame))

    @property
    def run(self) -> list[int]:
        """The frames that a named model is fitted to: the one in view, or as many as the model has layers."""
        fitter = self.request.fitter
        count = fitter.model.layers if fitter and fitter.model.layers and self.all_dates else 1
        first = max(min(self.frame // count * count, len(self.opened.stack) - count), 0)
        return list(range(len(self.opened.stack))[first : first + count])

    @cached_property
    def fitted(self) -> xr.DataArray:
        return self.read(self.run) if self.run[1:] else self.image

    @property
    def place(self) -> int:
        """The frame's index in `result`."""
        return self.frame if self.all_dates else 0

    @cached_property
    def record(self) -> dict[str, Any]:
        return self.result.records[self.place] if self.result else {}

    def new_doubts(self, doubts: Iterable[str]) -> list[str]:
        """In the page's words, but for those of the reading, which stand above every view."""
        told = doubts_in(self.opened.image(self.frame).attrs)
        return [worded(doubt) for doubt in doubts if doubt not in told]

    @property
    def log(self) -> bool:
        return not self.request.of and (self.record.get("transform") or self.request.transform) == "log"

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
        if self.request.of:
            return Map(title, values, (0, 1), PROBABILITIES, units="")
        return Map(title, values, self.limits, VALUES, self.log, maps.units_of(self.image))

    def filled(self, values: Array) -> Map:
        about = self.image.attrs["long_name"] if self.request.of else "filled"
        return self.values(about[0].upper() + about[1:], values)

    @property
    def layers(self) -> list[Map]:
        """What was observed; and once it is filled, the filling with its uncertainty, or the probability."""
        layers = [self.variable.values("Observed", self.variable.image.to_numpy())]
        if not self.result or "error" in self.record:
            return layers
        filled, deviation = self.result.layers(self.place, self.image, 2)
        reach = maps.colour_limits(np.where(self.image.isnull(), deviation, np.nan), False)[1]
        uncertainty = Map("Uncertainty (standard deviation)", deviation, (0, reach), DEVIATIONS)
        return [*layers, self.filled(filled), *[uncertainty] * (not self.request.of)]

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
