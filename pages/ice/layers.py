"""The map of one day: which layers it has, and the box that is drawn on it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from polynya.core.grid.field import Array, Window
from polynya.core.ice.day import EVERYTHING, Day, IceFilling, is_ice
from polynya.core.ice.simulated import SIMULATED
from polynya.core.models.potts.sea_ice import SeaIce
from polynya.core.plots.fields import DEVIATIONS, VALUES
from polynya.core.plots.ice.basemap import basemap, whole_slices
from polynya.core.plots.ice.maps import MapLayer, map_figure

from ..widgets.chart import chart
from .address import Address

# The name in the address, on the button, and over the panel.
LAYERS = {
    "observed": ("Observed", "Observed"),
    "published": ("Producer's fill", "Filled by the producer"),
    "mean": ("Our mean", "Predictive mean"),
    "deviation": ("Deviation", "Predictive deviation"),
    "probability": ("Ice probability", "Probability of ice"),
    "labels": ("Labels", "Hidden labels (one draw)"),
    "simulations": ("Flip-book", "Conditional simulation"),
}
BOX = "box"
_SMALLEST_BOX = 8


def box_window(address: Address, view: Window, shape: tuple[int, int]) -> Window:
    """The box in the address, or the middle of `view` until one is drawn."""
    if found := re.fullmatch(r"(\d{1,4})-(\d{1,4})-(\d{1,4})-(\d{1,4})", address.get(BOX) or ""):
        top, bottom, left, right = map(int, found.groups())
        box = whole_slices(np.s_[top:bottom, left:right], shape)
        if min(side.stop - side.start for side in box) >= _SMALLEST_BOX:
            return box
    rows, columns = (
        slice((2 * side.start + side.stop) // 3, (side.start + 2 * side.stop) // 3) for side in view
    )
    return rows, columns


def _store_box(address: Address, shape: tuple[int, int], pick: dict[str, Any]) -> None:
    if isinstance(pick["x"], list):  # not a click
        ends = []
        for name, size in zip("yx", shape, strict=True):
            first = min(max(round(min(pick[name])), 0), size - _SMALLEST_BOX)
            ends += [first, min(max(round(max(pick[name])) + 1, first + _SMALLEST_BOX), size)]
        address.set(box="-".join(map(str, ends)))


def _layer(
    name: str, day: Day, model: SeaIce, view: Window, region: Window, filled: IceFilling | None
) -> MapLayer:
    title, observed, gap = LAYERS[name][1], day.field.values, day.data["gap"].to_numpy()[view]

    def within(outside: Array, fitted: Array) -> Array:
        """A region's result, set into the day."""
        whole = np.broadcast_to(outside, (*fitted.shape[:-2], *outside.shape)).astype(np.float32)
        whole[..., region[0], region[1]] = fitted
        return whole[..., view[0], view[1]]

    if name in ("observed", "published"):
        return MapLayer(title, (observed if name == "observed" else day.published)[view], gap)
    if filled is None:
        return MapLayer(f"{title} (not ready)", observed[view], gap)
    filling = filled.filling
    match name:
        case "mean":
            return MapLayer(title, within(observed, filling.mean), gap)
        case "deviation":
            values = within(0 * observed, filling.deviation)
            return MapLayer(title, values, gap, "standard deviation (% concentration)", (0, 0.5), DEVIATIONS)
        case "probability":
            values = within(is_ice(observed), filled.probability)
            return MapLayer(title, values, gap, "probability of 15% or more (%)", scale=VALUES)
        case "labels":
            assert filling.labels is not None
            values = within(np.nan * observed, np.where(filling.labels[0] < 0, np.nan, filling.labels[0]))
            names = [
                name.removesuffix(" ice").removeprefix("Open ").capitalize()
                for name in model.display.label_names
            ]
            return MapLayer(title, values, unit="open water, or the kind of ice", classes=names)
        case _:
            names = [str(k + 1) for k in range(len(filling.simulations))]
            return MapLayer(title, within(observed, filling.simulations), gap, frames=names)


def day_map(
    address: Address, day: Day, model: SeaIce, region: Window, names: list[str], filled: IceFilling | None
) -> None:
    shape, drawing = day.field.shape, address.get("region") == BOX
    view = whole_slices(model.rules.window(day.field), shape)
    box = zoom = None
    if region != EVERYTHING:
        box = region
        view = tuple(
            slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(view, box, strict=True)
        )  # type: ignore[assignment]
        zoom = None if drawing else box
    layers = [_layer(name, day, model, view, region, filled) for name in names]
    if day.data.attrs["source"] == SIMULATED:  # so that a saved picture says so too
        layers[0] = replace(layers[0], title=f"Simulated cap: {layers[0].title.lower()}")
    figure = map_figure(basemap(day.data, view), layers, 480, box, zoom, drawing)
    on_pick = (lambda pick: _store_box(address, shape, pick)) if drawing else None
    chart(figure, "ice map", f"Polar map of sea ice: {', '.join(layer.title for layer in layers)}", on_pick)
