"""Polar maps of sea ice. Fields go as small PNG pictures, so that a series of them can be played."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from PIL import Image, ImageColor
from scipy import ndimage

from ...grid.field import Array
from ...io.nsidc.products import GAP_KINDS, NO_VALUE, POLE_HOLE, SPATIAL, TEMPORAL
from ..fields import Scale, steps
from ..style import LAND, MISSING, Panels, text, translucent
from .basemap import Basemap, Label, contour, outline

ICE: Scale = ("#0B2545", "#1B4F86", "#3F88BF", "#93C6E4", "#FFFFFF")
CHANGE: Scale = ("#A50F15", "#E8837A", "#F4F4F4", "#6BAED6", "#08458A")
# Purple always means a gap, and no method has any of these colours.
GAP = "#9B6BE8"
GAP_COLOURS = {POLE_HOLE: "#5B2FA8", SPATIAL: "#D3BFF5", TEMPORAL: GAP, NO_VALUE: MISSING}

_SHADES = 200  # a picture's palette: these, then land, then the kinds of gap
_PATCH_PIXELS = 260
_MOST_HOVERED = 140_000  # cells; each costs the browser 20 bytes
_MOST_NAMED = 15_000  # cells in view on each of several panels; beyond, names overprint
_REGION, _EDGE, _USUAL = "#6FD42F", "#19D3C5", "#F5D300"


@dataclass(frozen=True)
class MapLayer:
    """One panel: `values` (y, x), or (frame, y, x) with a name for each frame.

    Values are fractions, shown as percentages, unless they index `classes`. Where they are NaN at sea,
    `gap` tells which kind of gap it is. In `title`, {frame} stands for the frame's name.
    """

    title: str
    values: Array
    gap: Array | None = None
    unit: str = "concentration (%)"
    limits: tuple[float, float] = (0, 1)
    scale: Scale = ICE
    classes: Sequence[str] = ()
    frames: Sequence[str] = ()


@dataclass(frozen=True)
class Outlines:
    """What is drawn over every panel, each (y, x). `probability` and `usual` are those of 15% or more."""

    region: Array | None = None
    gaps: Array | None = None
    probability: Array | None = None
    usual: Array | None = None
    period: str = ""  # of `usual`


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
    image.save(file := io.BytesIO(), "PNG", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def patch_picture(values: Array, inside: Array, outlined: Array) -> str:
    """A small piece of ice as a PNG data address, enlarged so that a thin line can go around `outlined`."""
    zoom = np.ones([max(1, _PATCH_PIXELS // max(values.shape))] * 2, np.uint8)
    codes, within = np.kron(_codes(MapLayer("", values), inside), zoom), np.kron(outlined, zoom)
    codes[ndimage.maximum_filter(within, 3) > within] = _SHADES + TEMPORAL
    return _picture(codes, ICE)


def _readings(layer: MapLayer, values: Array, codes: Array) -> Array:
    """What hovering says of each cell. A cell that changes from frame to frame has no one value."""
    words = [f"{percent}%" for percent in range(-100, 101)]
    index = np.rint(np.nan_to_num(values) * 100).clip(-100, 100).astype(int) + 100
    if layer.classes:
        words, index = list(layer.classes), np.nan_to_num(values).astype(int)
    index = np.where(codes[0] >= _SHADES, len(words) + codes[0].astype(int) - _SHADES, index)
    words += ["land", *(f"gap: {GAP_KINDS[kind]}" for kind in sorted(GAP_COLOURS)), "varies"]
    return np.array(words)[np.where((codes != codes[0]).any(axis=0), -1, index)]


def _hover(base: Basemap, layer: MapLayer, codes: Array) -> dict[str, Any]:
    """An unseen heat map that answers the pointer within the view, and carries the colour bar."""
    stride = int(np.ceil(np.sqrt(base.inside[base.view].size / _MOST_HOVERED)))
    rows, columns = (slice(side.start, side.stop, stride) for side in base.view)
    values, codes = layer.values.reshape(codes.shape)[0, rows, columns], codes[:, rows, columns]
    place = "%{customdata[0]:.1f}° latitude, %{customdata[1]:.1f}° longitude"
    return {
        **{"z": codes[0].copy(), "x0": columns.start, "y0": rows.start, "dx": stride, "dy": stride},
        "text": _readings(layer, values, codes),
        "customdata": base.degrees[rows, columns].copy(),
        "hovertemplate": place + "<br><b>%{text}</b><extra></extra>",
    }


def _colour_bar(panels: Panels, panel: int, layer: MapLayer) -> dict[str, Any]:
    left, right = panels.axis("x", panel)["domain"]
    bar: dict[str, Any] = {"orientation": "h", "x": (left + right) / 2, "len": min(0.9 * (right - left), 0.7)}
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


def _lines(base: Basemap, outlines: Outlines) -> list[dict[str, Any]]:
    """Those with a name have an entry in the legend, which switches them off and on."""

    def line(points: Array, colour: str, width: float, name: str = "", dash: str = "solid") -> dict[str, Any]:
        look = {"mode": "lines", "hoverinfo": "skip", "line": {"color": colour, "width": width, "dash": dash}}
        return {"x": points[:, 0].copy(), "y": points[:, 1].copy(), "name": name, "legendgroup": name, **look}

    lines = [line(base.graticule, "rgba(140,150,165,0.45)", 0.7), line(base.coast, "#5B5142", 0.7)]
    if outlines.usual is not None:
        lines.append(
            line(contour(outlines.usual, shortest=12), _USUAL, 1.5, f"Median edge {outlines.period}")
        )
    if (probability := outlines.probability) is not None:
        lines.append(line(contour(probability, shortest=6), _EDGE, 1.3, "15% edge"))
        if (unsure := (probability > 0.025) & (probability < 0.975)).any():
            band = line(outline(unsure, 6), _EDGE, 0.7, "Edge's 95% range", "dot")
            lines.append(band | {"fill": "toself", "fillcolor": translucent(_EDGE, 0.22)})
    if outlines.gaps is not None:
        lines.append(line(outline(outlines.gaps, 8), GAP, 1.4, "Gaps"))
    if outlines.region is not None:
        lines.append(line(outline(outlines.region, 12), _REGION, 1.8, "Region"))
    return [trace for trace in lines if len(trace["x"]) > 1]


def _names(labels: list[Label], ink: str, halo: str, **font: Any) -> dict[str, Any]:
    columns, rows, names = zip(*labels, strict=True) if labels else ((), (), ())
    return {
        **{"x": columns, "y": rows, "text": [_inked(name.replace("\n", "<br>"), ink) for name in names]},
        **{"mode": "text", "hoverinfo": "skip", "name": "Names", "legendgroup": "Names"},
        "textfont": {"shadow": ", ".join([f"0 0 2px {halo}"] * 4), **font},
    }


def _add_names(panels: Panels, base: Basemap, layer: MapLayer) -> None:
    """They are dark where the panel is light."""
    light = (np.nan_to_num(layer.values.reshape(-1, *base.inside.shape)[0]) > 0.55) | ~base.inside
    for labels, font in ((base.labels, {"size": 9}), (base.seas, {"size": 12, "style": "italic"})):
        on_light = [label for label in labels if light[int(label[1]), int(label[0])]]
        panels.add(**_names(on_light, ICE[0], "rgba(255,255,255,0.7)", **font))
        panels.add(**_names([label for label in labels if label not in on_light], "#FFFFFF", ICE[0], **font))
    panels.add(**_names(base.lands, "#4A4030", LAND, size=12, textcase="upper"), showlegend=True)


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


def _title(panels: Panels, panel: int, title: str) -> dict[str, Any]:
    """In the panel's corner, so that the map keeps its room."""
    place = {"xref": f"{panels.ref('x', panel)} domain", "yref": f"{panels.ref('y', panel)} domain"}
    place |= {"xanchor": "left", "yanchor": "top"}
    look = {"bgcolor": "#FFFFFF", "borderpad": 4, "font": {"size": 14}, "align": "left"}
    head, *rest = text(title).split("\n")
    words = "<br>".join(map(_inked, [f"<b>{head}</b>", *rest]))
    return {**place, **look, "x": 0, "y": 1, "text": words, "showarrow": False}


def map_figure(
    base: Basemap,
    layers: Sequence[MapLayer],
    outlines: Outlines = Outlines(),
    select: bool = False,
    revision: str = "",
    readout: bool = True,
) -> go.Figure:
    """Layers side by side, zooming and playing together. Coordinates are the grid's columns and rows.

    With `select` a drag draws a box. The user's zoom is kept until `revision` changes.
    The `readout` under the pointer is most of a figure's size, so a first look omits it.
    """
    panels, lines = Panels(len(layers), gap=(0.012, 0)), _lines(base, outlines)
    rows, columns = base.view
    names = next((layer.frames for layer in layers if layer.frames), ())
    films, kinds = dict[int, list[str]](), set[int]()
    for k, layer in enumerate(layers):
        codes = _codes(layer, base.inside).reshape(-1, *base.inside.shape)
        seen = codes[:, rows, columns]
        kinds |= {int(code) - _SHADES for code in np.unique(seen[seen > _SHADES])}
        pictures = [_picture(frame, layer.scale) for frame in codes]
        if layer.frames:
            films[len(panels.traces)] = pictures
        panels.add(k, type="image", source=pictures[0], hoverinfo="skip")
        hover = _hover(base, layer, codes) if readout else {"z": [[0]], "hoverinfo": "skip"}
        panels.add(k, type="heatmap", opacity=0, zsmooth="fast", **hover, **_colour_bar(panels, k, layer))
        for line in lines:
            panels.add(k, **line, showlegend=k == 0 and bool(line["name"]))
        across = {"range": [columns.start - 0.5, columns.stop - 0.5], **({"matches": "x"} if k else {})}
        down: dict[str, Any] = {"range": [rows.stop - 0.5, rows.start - 0.5]}
        down |= {"matches": "y", "scaleanchor": False} if k else {"scaleanchor": "x"}
        panels.axis("x", k).update(across, visible=False, constrain="range")
        panels.axis("y", k).update(down, visible=False, constrain="range")
    if len(layers) == 1 or base.inside[base.view].size < _MOST_NAMED:
        _add_names(panels, base, layers[0])
    for kind in sorted(kinds):
        marker = {"color": GAP_COLOURS[kind], "symbol": "square", "size": 11}
        key = {"x": [None], "y": [None], "mode": "markers", "marker": marker, "hoverinfo": "skip"}
        panels.add(0, **key, name=GAP_KINDS[kind].capitalize(), showlegend=True)

    def titles(frame: str) -> list[dict[str, Any]]:
        return [_title(panels, k, layer.title.replace("{frame}", frame)) for k, layer in enumerate(layers)]

    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 12}}
    figure = panels.figure(
        520,
        annotations=titles(names[0] if names else ""),
        margin={"l": 0, "r": 0, "t": 4, "b": 105 if names else 50},
        legend=legend | {"itemdoubleclick": False, "itemwidth": 30, "tracegroupgap": 0, "uirevision": "kept"},
        dragmode="select" if select else "zoom",
        uirevision=f"{revision} {select} {len(layers)}",
        **(_player(names) if names else {}),
    )
    figure.frames = [
        {
            "name": name,
            "data": [{"type": "image", "source": pictures[k]} for pictures in films.values()],
            "traces": list(films),
            "layout": {"annotations": titles(name)},
        }
        for k, name in enumerate(names)
    ]
    return figure
