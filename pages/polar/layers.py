"""The map of one day: which layers it has, what is drawn over them, and the box that is drawn on it."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import streamlit as st
from scipy import ndimage

from polynya.core.estimators.fit import Filling
from polynya.core.grid.field import Array, Window, bounds
from polynya.core.ice.day import Day, is_ice
from polynya.core.ice.diagnostics.trends import REFERENCE
from polynya.core.ice.filling import IceFilling
from polynya.core.ice.sampler.recipe import MODEL
from polynya.core.models.potts.sea_ice import SeaIce
from polynya.core.plots.fields import DEVIATIONS, VALUES
from polynya.core.plots.sea_ice.basemap import basemap, whole_slices
from polynya.core.plots.sea_ice.maps import MapLayer, Outlines, map_figure

from ..runtime.changes import bound
from ..widgets.chart import chart
from .address import Address
from .draws.game import game
from .draws.painting import painting
from .source import Chosen

# The name in the address, on the button, and on the panel.
LAYERS = {
    "mean": ("Filled", "Gaps filled: predictive mean"),
    "observed": ("Observed", "Observed"),
    "published": ("As published", "As the producer published it"),
    "simulations": ("Flip-book", "Conditional simulation {frame}"),
    "deviation": ("Deviation", "Predictive deviation"),
    "probability": ("Ice probability", "Probability of ice"),
    "labels": ("Potts labels", "Hidden Potts labels (one draw)"),
}
BOX = "box"
_DRAWS = {"gaps": "This day's gaps", "paint": "Paint gaps", "game": "Spot the real ice"}
_SMALLEST_BOX = 8
_SEPTEMBER = np.s_[132:342, 42:256]  # of the north grid; the map holds still from year to year


def layer_choice(address: Address, simulated: bool) -> list[str]:
    """One layer, and up to two beside it."""
    options = [name for name in LAYERS if not (simulated and name == "published")]
    named = [word for word in dict.fromkeys((address.get("layers") or "").split()) if word in options]
    main, *beside = named[:3] or ["mean"]

    def store(*names: str) -> None:
        address.set(layers=" ".join(dict.fromkeys(names)))

    look: dict[str, Any] = {"format_func": lambda name: LAYERS[name][0], "label_visibility": "collapsed"}
    st.pills(
        "Layer", options, required=True, key=bound("ice layer", main, lambda n: store(n, *beside)), **look
    )
    key = bound("ice beside", beside, lambda names: store(main, *names))
    others = [name for name in options if name != main]
    st.multiselect("Beside it", others, max_selections=2, placeholder="Add layers beside it", key=key, **look)
    return [main, *beside]


def ice_view(day: Day, fields: Array | None = None) -> Window:
    """A window around the ice of `fields`, or of the day."""
    values = np.nan_to_num(day.published if fields is None else np.fmax.reduce(fields))
    values = np.fmax(values, day.field.values) if fields is None else values
    # Mixed cells along coasts read as thin ice, far from any pack.
    pack = ndimage.binary_erosion(is_ice(values), iterations=2) | (values > 0.8)
    if day.hemisphere == "north" and pack[_SEPTEMBER].sum() >= 0.995 * pack.sum():
        return _SEPTEMBER
    return bounds(pack, 10)


def is_whole(day: Day, cells: Array) -> bool:
    """Whether a region holds all the sea. Lakes are in none."""
    return bool(cells[day.masks.sea].all())


def region_view(day: Day, cells: Array) -> Window:
    return ice_view(day) if is_whole(day, cells) else bounds(cells, 10)


def box_window(address: Address, day: Day) -> Window:
    """The box in the address, or the middle of the view until one is drawn."""
    if found := re.fullmatch(r"(\d{1,4})-(\d{1,4})-(\d{1,4})-(\d{1,4})", address.get(BOX) or ""):
        top, bottom, left, right = map(int, found.groups())
        box = whole_slices(np.s_[top:bottom, left:right], day.field.shape)
        if min(side.stop - side.start for side in box) >= _SMALLEST_BOX:
            return box
    rows, columns = (
        slice((2 * side.start + side.stop) // 3, (side.start + 2 * side.stop) // 3) for side in ice_view(day)
    )
    return rows, columns


def _store_box(address: Address, shape: tuple[int, int], pick: dict[str, Any]) -> None:
    if isinstance(pick["x"], list):  # not a click
        ends = []
        for name, size in zip("yx", shape, strict=True):
            first = min(max(round(min(pick[name])), 0), size - _SMALLEST_BOX)
            ends += [first, min(max(round(max(pick[name])) + 1, first + _SMALLEST_BOX), size)]
        address.set(box="-".join(map(str, ends)))


@dataclass(frozen=True)
class Scene:
    """What is known of the day so far. The fillings `potts` and `edge` cover the bounds of `cells`."""

    chosen: Chosen
    cells: Array
    model: SeaIce
    filling: IceFilling | None = None
    potts: Filling | None = None
    edge: Array | None = None

    def set_in(self, outside: Array, fitted: Array) -> Array:
        whole = np.broadcast_to(outside, (*fitted.shape[:-2], *outside.shape)).astype(np.float32)
        rows, columns = bounds(self.cells)
        np.copyto(whole[..., rows, columns], fitted, "unsafe", self.cells[rows, columns])
        return whole

    def layer(self, name: str) -> MapLayer:
        day, title = self.chosen.day, LAYERS[name][1]
        gap, observed = day.seen["gap"].to_numpy(), day.seen.to_numpy()
        if name in ("observed", "published"):
            return MapLayer(title, observed if name == "observed" else day.published, gap)
        if name == "labels" and self.potts and (labels := self.potts.labels) is not None:
            names = self.model._display.label_names
            kinds = [kind.removesuffix(" ice").removeprefix("Open ").capitalize() for kind in names]
            values = self.set_in(np.nan * observed, np.where(labels[0] < 0, np.nan, labels[0]))
            return MapLayer(title, values, unit="open water, or the kind of ice", classes=kinds)
        if name == "labels" or self.filling is None:
            return MapLayer("Observed", observed, gap)
        filled = self.filling.filled
        match name:
            case "mean":
                return MapLayer(title, filled.mean)
            case "deviation":
                unit = "standard deviation (% concentration)"
                return MapLayer(title, filled.deviation, None, unit, (0, 0.3), DEVIATIONS)
            case "probability":
                unit = "probability of 15% or more (%)"
                return MapLayer(title, self.filling.probability, None, unit, scale=VALUES)
            case _:
                return MapLayer(title, filled.simulations, frames=_numbers(filled.simulations))

    def outlines(self, usual: Array | None) -> Outlines:
        day, seen = self.chosen.day, self.chosen.day.seen.to_numpy()
        probability = self.filling.probability if self.filling else np.where(seen >= 0, is_ice(seen), np.nan)
        gaps, period = np.isnan(seen) & day.field.inside, f"{REFERENCE[0]}–{REFERENCE[-1]}"
        return Outlines(None if is_whole(day, self.cells) else self.cells, gaps, probability, usual, period)


def _numbers(simulations: Array) -> list[str]:
    return [str(k + 1) for k in range(len(simulations))]


def day_map(
    address: Address, scene: Scene, names: list[str], usual: Array | None, region: str, first_look: bool
) -> None:
    day, drawing = scene.chosen.day, region == BOX
    view = ice_view(day) if drawing or is_whole(day, scene.cells) else bounds(scene.cells, 6)
    first, *others = map(scene.layer, names)
    layers = [replace(first, title=f"{scene.chosen.title}\n{first.title}"), *others]
    revision = f"{day.hemisphere} {day.field.shape} {region} {address.get(BOX)}"
    figure = map_figure(
        basemap(day.data, view), layers, scene.outlines(usual), drawing, revision, not first_look
    )
    on_pick = (lambda pick: _store_box(address, day.field.shape, pick)) if drawing else None
    description = f"Polar map of {scene.chosen.title}: {', '.join(LAYERS[name][0] for name in names)}"
    width = "100vw" if len(layers) == 1 else f"{70 // len(layers)}vw"  # about a panel's, to keep it square
    chart(figure, "ice map", description, on_pick, f"max(min(100vh - 5rem, {width} + 9rem), 24rem)")


def fillings(scene: Scene) -> None:
    """The sampler of ice beside both models, on painted gaps, or in a game."""
    day, cells = scene.chosen.day, scene.cells
    match Address("arctic").switch("Simulations", "draws", _DRAWS, "gaps", label_visibility="collapsed"):
        case "paint":
            painting(scene.chosen, region_view(day, cells))
        case "game":
            game(scene.chosen, cells, scene.model.name)
        case _:
            _side_by_side(scene)


def _side_by_side(scene: Scene) -> None:
    """Each one's simulations of the gap where there is the most to decide."""
    assert scene.filling and scene.potts
    day, filled = scene.chosen.day, scene.filling.filled
    gaps = day.field.missing & scene.cells
    pieces, count = ndimage.label(gaps)
    if not count:
        st.caption("There are no gaps here to fill.")
        return
    doubt = ndimage.sum_labels(np.nan_to_num(filled.deviation), pieces, range(1, count + 1))
    view, frames = bounds(pieces == 1 + doubt.argmax(), 20), _numbers(filled.simulations)
    potts = scene.set_in(day.field.values, scene.potts.simulations)
    own = "Learned sampler" if filled.attrs["model"] == MODEL else "General filler"
    layers = [
        MapLayer(f"{own}\nSimulation {{frame}}", filled.simulations, frames=frames),
        MapLayer("Hidden Potts\nSimulation {frame}", potts, day.data["gap"].to_numpy(), frames=frames),
    ]
    if scene.edge is not None:
        drawn, title = scene.set_in(day.field.values, scene.edge), "Edge model\nSimulation {frame}"
        layers.insert(1, replace(layers[1], title=title, values=drawn))
    figure = map_figure(basemap(day.data, view), layers, Outlines(gaps=gaps), revision=str(view))
    chart(figure, "ice models", "Each model's simulations, side by side", height="min(80vh, 33vw + 11rem)")
    st.caption(
        "All keep every observed cell. The first was learned from real ice, and gives the filled map, the "
        "area and the extent. The edge model learned only from its own simulations. The Potts model is the "
        "paper's: it measures clumping, but within a label its cells are independent, so it fills with "
        "speckle."
        + " Both models are fitted to the region alone, and leave other gaps open."
        * (not is_whole(day, scene.cells))
    )
