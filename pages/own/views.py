"""The views of a field and its filling."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import streamlit as st
import xarray as xr

from polynya.core.base.errors import InputError
from polynya.core.filling.files.kept import Kept, chunks
from polynya.core.filling.inputs import prepared
from polynya.core.filling.plan.windows import windows
from polynya.core.filling.request import Request
from polynya.core.filling.summaries import LAYERS
from polynya.core.grid.field import Array
from polynya.core.grid.geometry import cell_aspect
from polynya.core.io.cf.times import days_between
from polynya.core.io.nsidc.products import holds_ice
from polynya.core.io.stacks import Stack
from polynya.core.plots import maps
from polynya.core.plots.estimates import variogram_figure
from polynya.core.plots.fields import DEVIATIONS, VALUES
from polynya.core.plots.maps import Map
from polynya.core.teaching.example_files import TRUTH

from ..runtime import jobs, shell
from ..runtime.visitor import remembered
from ..widgets.chart import chart
from ..widgets.holdout import LOOKALIKE, holdout_panel
from . import model
from .source import Source

UNASKED_CELLS = 400_000  # a larger field is filled only on request
_MOST_OTHER_DATES = 100


@dataclass(frozen=True)
class Shown:
    """The `frame` in view. `kept` is the filling of it alone, or of `all_dates`, once there is one."""

    source: Source
    request: Request
    key: Hashable  # of the source and the request
    frame: int
    all_dates: bool
    kept: Kept | None

    def read(self, indices: Any) -> xr.DataArray:
        return prepared(self.source.read(indices), self.request)

    @cached_property
    def image(self) -> xr.DataArray:
        return prepared(self.source.image(self.frame), self.request)

    @property
    def place(self) -> int:
        """The frame's index in `kept`."""
        return self.frame if self.all_dates else 0

    @cached_property
    def record(self) -> dict[str, Any]:
        return self.kept.records[self.place] if self.kept else {}

    @property
    def log(self) -> bool:
        return (self.record.get("transform") or self.request.transform) == "log"

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The same at every date."""

        def find() -> tuple[float, float]:
            stack = self.source.stack
            frames = np.unique(np.linspace(0, len(stack) - 1, max(len(chunks(stack)[0]), 2)).astype(int))
            values = self.read(frames.tolist()).to_numpy().ravel()
            return maps.colour_limits(values[:: 1 + len(values) // 500_000], self.log)

        return remembered("own limits", (self.key, self.log), find)

    def values(self, title: str, values: Array) -> Map:
        return Map(title, values, self.limits, VALUES, self.log)

    def height(self, columns: int, rows: int = 1, room: str = "100vh - 330px") -> str:
        """As tall as the page's width lets the maps be, and as fits on the screen."""
        ratio = self.image.shape[0] / self.image.shape[1] * float(np.clip(cell_aspect(self.image), 0.1, 10))
        wide = f"(min(100vw, 1960px) - 400px) * {ratio * rows / columns:.3f} + {76 + 30 * rows}px"
        return f"max({170 + 110 * rows}px, min({wide}, {room}))"


def filling(shown: Shown) -> None:
    request, record, image, check = shown.request, shown.record, shown.image, None
    estimates, large = st.container(), image.size > UNASKED_CELLS
    layers = [shown.values("Observed (grey: gaps)", image.to_numpy())]
    if shown.kept and "error" not in record:
        filled, deviation = shown.kept.layers(shown.place, image, 2)
        layers.append(shown.values("Filled", filled))
    description = "The observed field and its filling"
    chart(maps.map_panels(image, layers), "own field", description, height=shown.height(2))
    if "error" in record:
        with estimates:
            shell.problem(f"This date was not filled. {record['error']}")
    if len(layers) == 1:
        return
    left, right = st.columns(2, gap="medium")
    with left:
        st.markdown("**What was chosen, and why**")
        st.markdown("\n".join(f"- {shell.plain(sentence)}" for sentence in record["choices"]))
        if holds_ice(image.attrs):
            st.page_link(
                shell.page("arctic"), label="The Arctic page has maps, areas and model checks for ice"
            )
    with right:
        reach = maps.colour_limits(np.where(image.isnull(), deviation, np.nan), False)[1]
        figure = maps.map_panels(
            image, [Map("Standard deviation of the filling", deviation, (0, reach), DEVIATIONS)]
        )
        chart(figure, "own deviation", "The deviation of the filled values", height=shown.height(2))
    ends = None
    if request.fitter:
        with left:
            check = jobs.outcome(model.checked((shown.key, shown.frame), shown.image, request, large), 0.1)
            if check:
                _variogram(shown, check)
    with estimates:
        spot = st.container()
        if check:
            ends = model.intervals((shown.key, shown.frame), check.fit, large)
        truth = TRUTH if shown.source.is_example else {}
        with spot:
            jobs.live(lambda: model.estimates_table(request, record, truth, ends and ends.result), ends)
        if ends and ends.error:
            shell.problem(ends.error)


def _variogram(shown: Shown, check: model.Checked) -> None:
    units = "" if check.fit.transform else maps.units_of(shown.image)
    figure = variogram_figure(*check.variograms, check.fit.method, units)
    chart(figure, "variogram", "The empirical and fitted variograms")
    st.caption(
        "Half the mean squared difference between cells at each distance. If the two part at short "
        "distances, the model does not suit this field: test the filling."
    )


def simulations(shown: Shown) -> None:
    assert shown.kept is not None
    drawn = shown.kept.layers(shown.place, shown.image)[len(LAYERS) :][:3]
    if not len(drawn):
        st.info("There are too many gaps to keep whole simulations here. Choose one date, or a Region.")
        return
    st.markdown("Each simulation keeps the observed cells, and fills the gaps in one plausible way.")
    layers = [shown.values(f"Simulation {k}", one) for k, one in enumerate(drawn, 1)]
    figure = maps.map_panels(shown.image, layers)
    chart(figure, "simulations", "Conditional simulations", height=shown.height(len(layers)))


def play(shown: Shown) -> None:
    stack, kept = shown.source.stack, shown.kept if shown.all_dates else None
    stride = maps.film_stride(len(stack), stack.inside.size)

    def make() -> Any:
        observed, filled = [], []
        for chunk in chunks(stack):
            for frame, image in zip(chunk, shown.read(chunk), strict=True):
                observed.append(image.to_numpy()[::stride, ::stride].astype(np.float32))
                if kept:
                    filled.append(kept.layers(frame, image, 1)[0, ::stride, ::stride].astype(np.float32))
        layers = [shown.values("Observed (grey: gaps)", np.array(observed))]
        layers += [shown.values("Filled", np.array(filled))] if kept else []
        return maps.film(shown.image[::stride, ::stride], layers, shown.source.labels)

    figure = remembered("own film", (shown.key, bool(kept), shown.log), make, "Drawing…")
    chart(figure, "own film", "Every date in turn", height=f"calc({shown.height(2)} + 82px)")
    if not kept:
        st.caption("Fill all dates to play the filled field beside the observed one.")


def series(shown: Shown) -> None:
    kept, image, slot = shown.kept, shown.image, f"own pick {shown.source.key}"
    if not (kept and kept.blocks and shown.all_dates):
        st.info("Fill all dates to follow a cell or a box through time.", icon=":material/timeline:")
        return
    if (window := st.session_state.get(slot)) is None:
        sea = np.argwhere(image["inside"].to_numpy())
        nearest = sea[np.square(sea - sea.mean(axis=0)).sum(axis=1).argmin()]
        window = tuple(slice(int(at), int(at) + 1) for at in nearest)
    single = image[window].size == 1
    window = window if single else kept.blocks.around(window)
    left, right = st.columns([1, 1.15], gap="medium")
    with left:
        figure = maps.map_panels(
            image, [shown.values("Filled", kept.layers(shown.frame, image, 1)[0])], box=window
        )
        chart(
            figure,
            "own pick",
            "The filled field. Click a cell or drag a box.",
            lambda pick: st.session_state.update({slot: maps.picked_cells(image, pick)}),
            shown.height(2),
        )
        st.caption("Click a cell, or drag a box.")
    with right:
        name = maps.place_name(image, window)
        st.markdown(f"**{'The cell at' if single else 'The mean over'}** {shell.plain(name)}")
        try:
            table = remembered(
                "own series", (shown.key, str(window)), partial(kept.series, shown.read, window)
            )
        except InputError as error:
            st.info(shell.plain(error))
            return
        figure = maps.series_figure(table, kept.stack.times, maps.units_of(image), shown.log, shown.frame)
        chart(figure, "own series", f"The values through time at {name}")
        if not single:
            st.caption(
                f"The interval comes from the box's mean in each of {shown.request.simulations} simulations, "
                "so it allows for errors that neighbouring cells share."
            )


def _gaps_at(shown: Shown, frame: int) -> Array:
    return shown.source.stack.read(frame).isnull().to_numpy()


def test(shown: Shown) -> None:
    source, stack, data, frame = shown.source, shown.source.stack, shown.image, None
    if shown.all_dates and not shown.request.fitter:
        plan = windows(days_between(stack.times), stack.inside.size)
        frames = next(window.frames for window in plan if shown.frame in window.core).tolist()
        data = remembered("own window", (shown.key, frames[0]), partial(shown.read, frames))
        frame = frames.index(shown.frame)
    dates = sorted(range(len(stack)), key=lambda other: abs(other - shown.frame))[1:_MOST_OTHER_DATES]
    others = {f"Gaps of {source.labels[other]}": partial(_gaps_at, shown, other) for other in sorted(dates)}
    holdout_panel(
        "own",
        (source.key, shown.frame),
        data,
        replace(shown.request, keep=0),
        others,
        frame=frame,
        limits=shown.limits,
        log=shown.log,
        advice=model.ADVICE,
        first=LOOKALIKE,
    )


def offered(stack: Stack) -> dict[str, Callable[[Shown], None]]:
    timed = {"Play": play, "Series": series} if stack.joint else {}
    return {"Filling": filling, "Simulations": simulations, **timed, "Test the filling": test}
