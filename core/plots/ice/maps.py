"""Polar maps of sea ice. Fields go as small PNG pictures, so that a series of them can be played."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import plotly.graph_objects as go
from PIL import Image, ImageColor

from ...grid.field import Array, Window
from ...io.nsidc.products import GAP_KINDS, NO_VALUE, POLE_HOLE, SPATIAL, TEMPORAL
from ..fields import Scale, steps
from ..style import LAND, MISSING, SERIES, Panels
from .basemap import Basemap, whole_slices

ICE: Scale = ("#0B2545", "#1B4F86", "#3F88BF", "#93C6E4", "#FFFFFF")
CHANGE: Scale = ("#8C2D04", "#E8925A", "#F4F4F4", "#6BAED6", "#08458A")
GAP_COLOURS = {POLE_HOLE: SERIES[0], SPATIAL: SERIES[4], TEMPORAL: SERIES[1], NO_VALUE: MISSING}

_SHADES = 200  # a picture's palette: these, then land, then the kinds of gap
_MOST_HOVERED = 140_000  # cells; each costs the browser 20 bytes
_BOX = "#F0C808"


@dataclass(frozen=True)
class MapLayer:
    """One panel: `values` (y, x) over the basemap's view, or (frame, y, x) with a name for each frame.

    Values are fractions, shown as percentages, unless they index `classes`. Where they are NaN at sea,
    `gap` tells which kind of gap it is.
    """

    title: str
    values: Array
    gap: Array | None = None
    unit: str = "concentration (%)"
    limits: tuple[float, float] = (0, 1)
    scale: Scale = ICE
    classes: Sequence[str] = ()
    frames: Sequence[str] = ()


def _codes(layer: MapLayer, inside: Array) -> Array:
    low, high = (0, len(layer.classes) - 1) if layer.classes else layer.limits
    shades = np.clip((layer.values - low) / (high - low), 0, 1) * (_SHADES - 1)
    kinds = NO_VALUE if layer.gap is None else np.where(layer.gap > 0, layer.gap, NO_VALUE).astype(np.uint8)
    return np.where(inside, np.where(np.isnan(shades), _SHADES + kinds, shades.round()), _SHADES).astype(
        np.uint8
    )


def _ramp(scale: Scale, count: int) -> Array:
    stops = np.array([ImageColor.getrgb(colour) for colour in scale])
    places = np.linspace(0, len(stops) - 1, count)
    return np.array([np.interp(places, np.arange(len(stops)), channel) for channel in stops.T]).T.astype(
        np.uint8
    )


def _picture(codes: Array, scale: Scale) -> str:
    others = [ImageColor.getrgb(colour) for colour in (LAND, *(GAP_COLOURS[k] for k in sorted(GAP_COLOURS)))]
    image = Image.fromarray(codes)
    image.putpalette(np.vstack([_ramp(scale, _SHADES), others]).astype(np.uint8).tobytes())
    image.save(file := io.BytesIO(), "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _readings(layer: MapLayer, codes: Array) -> Array:
    """What hovering says of each cell. A cell that changes from frame to frame has no one value."""
    values = layer.values if layer.values.ndim == 2 else layer.values[0]
    words = [f"{percent}%" for percent in range(-100, 101)]
    index = np.rint(np.nan_to_num(values) * 100).clip(-100, 100).astype(int) + 100
    if layer.classes:
        words, index = list(layer.classes), np.nan_to_num(values).astype(int)
    index = np.where(codes[0] >= _SHADES, len(words) + codes[0].astype(int) - _SHADES, index)
    words += ["land", *(f"gap: {GAP_KINDS[kind]}" for kind in sorted(GAP_COLOURS)), "varies"]
    return np.array(words)[np.where((codes != codes[0]).any(axis=0), -1, index)]


def _hover(base: Basemap, layer: MapLayer, codes: Array) -> dict[str, Any]:
    """An unseen heat map that answers the pointer, and carries the colour bar."""
    stride = int(np.ceil(np.sqrt(base.inside.size / _MOST_HOVERED)))
    codes, layer = codes[:, ::stride, ::stride], replace(layer, values=layer.values[..., ::stride, ::stride])
    place = "%{customdata[0]:.1f}° latitude, %{customdata[1]:.1f}° longitude"
    return {
        "type": "heatmap",
        "z": codes[0],
        "dx": stride,
        "dy": stride,
        "opacity": 0,
        "text": _readings(layer, codes),
        "customdata": base.degrees[::stride, ::stride],
        "hovertemplate": place + "<br><b>%{text}</b><extra></extra>",
    }


def _colour_bar(panels: Panels, panel: int, layer: MapLayer) -> dict[str, Any]:
    left, right = panels.axis("x", panel)["domain"]
    bar: dict[str, Any] = {"orientation": "h", "x": (left + right) / 2, "len": 0.88 * (right - left)}
    bar |= {"y": 0, "yanchor": "top", "ypad": 4, "thickness": 8, "tickangle": 0, "nticks": 6}
    bar |= {"outlinewidth": 0.5, "outlinecolor": "#888", "tickfont": {"size": 11}}
    bar["title"] = {"text": layer.unit, "side": "bottom", "font": {"size": 11}}
    if layer.classes:
        count = len(layer.classes)
        colours = [f"rgb({r}, {g}, {b})" for r, g, b in _ramp(layer.scale, count)]
        bar |= {
            "tickvals": list(range(count)),
            "ticktext": list(layer.classes),
        }
        return {"zmin": -0.5, "zmax": count - 0.5, "colorscale": steps(colours), "colorbar": bar}
    scale = list(zip(np.linspace(0, 1, len(layer.scale)).tolist(), layer.scale, strict=True))
    return {
        "zmin": 100 * layer.limits[0],
        "zmax": 100 * layer.limits[1],
        "colorscale": scale,
        "colorbar": bar,
    }


def _inked(text: str, colour: str = "#30343b") -> str:
    """For text on a background of its own, whose ink must not follow the theme."""
    return f'<span style="color:{colour}">{text}</span>'


def _overlay(panels: Panels, panel: int, base: Basemap, box: Window | None) -> None:
    quiet = {"mode": "lines", "hoverinfo": "skip"}
    for points, colour in ((base.graticule, "rgba(140,150,165,0.6)"), (base.coast, "#5B5142")):
        panels.add(panel, **quiet, x=points[:, 0], y=points[:, 1], line={"color": colour, "width": 0.7})
    if box is not None:
        (top, bottom), (left, right) = ((side.start - 0.5, side.stop - 0.5) for side in box)
        corners = {"x": [left, right, right, left, left], "y": [top, top, bottom, bottom, top]}
        panels.add(panel, **quiet, **corners, line={"color": _BOX, "width": 2})
    place = {"xref": panels.ref("x", panel), "yref": panels.ref("y", panel), "showarrow": False}
    look = {"font": {"size": 9}, "bgcolor": "rgba(255,255,255,0.65)", "borderpad": 0}
    panels.layout["annotations"] += [
        {**place, **look, "x": x, "y": y, "text": _inked(name)}
        for x, y, name in (base.labels if panel == 0 else [])
    ]


def _player(names: Sequence[str]) -> dict[str, Any]:
    """Buttons and a slider that turn the frames in the browser, with no call to the server."""

    def turn(duration: int) -> dict[str, Any]:
        return {
            "mode": "immediate",
            "frame": {"duration": duration, "redraw": True},
            "transition": {"duration": 0},
        }

    buttons = [
        {"label": _inked("Play"), "method": "animate", "args": [None, turn(350) | {"fromcurrent": True}]},
        {"label": _inked("Pause"), "method": "animate", "args": [[None], turn(0)]},
    ]
    place = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "top"}
    menu = {
        "type": "buttons",
        "direction": "left",
        "showactive": False,
        "bgcolor": "#E4E8EE",
        "buttons": buttons,
        "pad": {"t": 58},
    }
    slider = {
        "steps": [{"label": name, "method": "animate", "args": [[name], turn(0)]} for name in names],
        "pad": {"t": 58, "l": 125, "r": 10},
        "currentvalue": {"visible": False},
        "font": {"size": 11},
    }
    return {"updatemenus": [place | menu], "sliders": [place | slider]}


def _stamp(name: str) -> dict[str, Any]:
    return {"type": "scatter", "text": [_inked(f"<b>{name}</b>", "#fff")]}


def _frames(
    panels: Panels, panel: int, names: Sequence[str], pictures: list[str], corner: Window
) -> list[Any]:
    """Frames of the picture that was added last, each with its name in the map's top left `corner`."""
    picture = len(panels.traces) - 1
    place = {"x": [corner[1].start + 2], "y": [corner[0].start + 2], "textposition": "bottom right"}
    font = {"size": 22, "shadow": "0 0 3px #000, 0 0 3px #000"}
    panels.add(panel, **_stamp(names[0]), **place, mode="text", textfont=font, hoverinfo="skip")
    return [
        {
            "name": name,
            "data": [{"type": "image", "source": source}, _stamp(name)],
            "traces": [picture, picture + 1],
        }
        for name, source in zip(names, pictures, strict=True)
    ]


def map_figure(
    base: Basemap,
    layers: Sequence[MapLayer],
    height: int = 460,
    box: Window | None = None,
    zoom: Window | None = None,
    select: bool = False,
) -> go.Figure:
    """Layers side by side, zooming together. Coordinates are the grid's columns and rows.

    `box` is outlined, `zoom` is the part first shown, and with `select` a drag draws a box.
    """
    panels, frames = Panels(len(layers), gap=(0.012, 0)), []
    origin = {"x0": base.view[1].start, "y0": base.view[0].start, "dx": 1, "dy": 1}
    rows, columns = whole_slices(zoom, (base.view[0].stop, base.view[1].stop)) if zoom else base.view
    top, left = rows.start - origin["y0"], columns.start - origin["x0"]
    kinds: set[int] = set()
    for k, layer in enumerate(layers):
        codes = _codes(layer, base.inside).reshape(-1, *base.inside.shape)
        seen = codes[:, top : top + rows.stop - rows.start, left : left + columns.stop - columns.start]
        kinds |= {int(code) - _SHADES for code in np.unique(seen[seen > _SHADES])}
        pictures = [_picture(frame, layer.scale) for frame in codes]
        panels.add(k, type="image", source=pictures[0], hoverinfo="skip", **origin)
        if layer.frames:
            frames = _frames(panels, k, layer.frames, pictures, (rows, columns))
        panels.title(k, layer.title)
        panels.add(k, **(origin | _hover(base, layer, codes)), **_colour_bar(panels, k, layer))
        _overlay(panels, k, base, box)
        shared = {"visible": False, "constrain": "domain"}
        across = {"range": [columns.start - 0.5, columns.stop - 0.5], **({"matches": "x"} if k else {})}
        down: dict[str, Any] = {"range": [rows.stop - 0.5, rows.start - 0.5], "constraintoward": "bottom"}
        down |= {"matches": "y", "scaleanchor": False} if k else {"scaleanchor": "x"}
        panels.axis("x", k).update(shared, **across)
        panels.axis("y", k).update(shared, **down)
    entries = {GAP_KINDS[kind].capitalize(): GAP_COLOURS[kind] for kind in sorted(kinds)} | {"Land": LAND}
    for name, colour in entries.items():
        marker = {"color": colour, "symbol": "square", "size": 11}
        panels.add(
            x=[None], y=[None], mode="markers", marker=marker, name=name, showlegend=True, hoverinfo="skip"
        )
    legend = {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top", "font": {"size": 12}}
    figure = panels.figure(
        height,
        margin={"l": 0, "r": 0, "t": 50, "b": 105 if frames else 54},
        legend=legend | {"itemclick": False, "itemdoubleclick": False},
        dragmode="select" if select else "zoom",
        uirevision=f"{rows} {columns} {select} {box}",
        **(_player([frame["name"] for frame in frames]) if frames else {}),
    )
    figure.frames = frames
    return figure
