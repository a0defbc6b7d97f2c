"""Maps of a field on its own coordinates, and a film of its times."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from scipy import ndimage

from ..filling.synthetic_gaps import are_sites
from ..grid.field import Array
from ..grid.geometry import cell_aspect
from ..io.cf.coordinates import is_numbered
from .fields import VALUES, Scale, limits_of, picture, steps
from .style import LAND, MISSING, SERIES, Panels, text

Window = tuple[slice, slice]

ERRORS: Scale = ("#2166AC", "#67A9CF", "#F7F7F7", "#EF8A62", "#B2182B")
PICKED = SERIES[4]
REGIONS = (PICKED, *SERIES[:4])
_MOST_CELLS = 250_000  # a screen shows no more in one panel
_CLOSE_UP = 64  # cells on a side, at least
_DOTS = 45  # along the longer side
_COUNTED = {"y": "row", "x": "column"}
_FILM_CELLS = 5_000_000


@dataclass(frozen=True)
class Map:
    """One panel. NaN shows as a gap, or as land. `limits` are in the values' own units."""

    title: str
    values: Array
    limits: tuple[float, float] | None = None
    scale: Scale = VALUES
    log: bool = False
    units: str | None = None  # where they are not those of the other panels
    dots: Array | None = None  # cells to stipple
    outlines: Sequence[Array] = ()  # masks to draw round


def colour_limits(values: Array, log: bool) -> tuple[float, float]:
    if not log:
        return limits_of(values)
    low, high = limits_of(np.log10(values[values > 0]))
    return 10**low, 10**high


def shades(values: Array, limits: tuple[float, float], log: bool) -> tuple[Array, tuple[float, float]]:
    """The values and limits on the scale along which colours are evenly spaced."""
    if not log:
        return values, limits
    return np.log10(np.maximum(values, limits[0] / 10)), (np.log10(limits[0]), np.log10(limits[1]))


def units_of(data: xr.DataArray) -> str:
    return "" if (units := str(data.attrs.get("units", ""))) == "1" else units[:40]


def _axis(data: xr.DataArray, name: str) -> tuple[Array, str, str]:
    """Coordinates, their title and their unit. Cells are counted where the file gives no usable ones."""
    values, units = np.asarray(data[name], float), str(data[name].attrs.get("units", ""))
    in_order = (np.diff(values) > 0).all() or (np.diff(values) < 0).all()
    if not in_order or (not units and np.array_equal(values, np.arange(len(values)))):
        return np.arange(len(values), dtype=float), _COUNTED[name], ""
    if is_numbered(data[name].attrs):  # a part of a plain matrix
        return values, _COUNTED[name], ""
    if units.startswith("degree"):
        return values, {"y": "latitude", "x": "longitude"}[name], "°"
    if units in ("m", "metre", "meter", "metres", "meters") and np.ptp(values) > 5000:
        return values / 1000, name, " km"
    return values, name, f" {text(units[:12])}" if units else ""


def upright(data: xr.DataArray) -> Window:
    """Slices that put north up and east right. A plain matrix has its first row on top."""
    (rows, title, _), columns = _axis(data, "y"), _axis(data, "x")[0]
    down, across = rows[-1] > rows[0] and title != "row", columns[-1] < columns[0]
    return slice(None, None, -1 if down else 1), slice(None, None, -1 if across else 1)


def picked_cells(data: xr.DataArray, pick: dict[str, Any]) -> Window:
    """The cell nearest to a click on a map, or the cells of a box drawn on it."""
    rows, columns = (
        np.abs(_axis(data, name)[0] - np.array(pick[name], float).reshape(-1, 1)).argmin(axis=1)
        for name in "yx"
    )
    return slice(int(rows.min()), int(rows.max()) + 1), slice(int(columns.min()), int(columns.max()) + 1)


def place_name(data: xr.DataArray, window: Window) -> str:
    parts = []
    for name, side in zip("yx", window, strict=True):
        values, title, unit = _axis(data, name)
        ends = dict.fromkeys(f"{end:.5g}{unit}" for end in sorted(values[side][[0, -1]]))
        parts.append(f"{title} {' to '.join(ends)}")
    return ", ".join(parts)


def _edges(centres: Array, side: slice) -> list[float]:
    padded = (
        np.pad(centres, 1, "reflect", reflect_type="odd") if len(centres) > 1 else centres + np.arange(-1, 2)
    )
    start, stop, _ = side.indices(len(centres))
    return sorted(float(padded[at] + padded[at + 1]) / 2 for at in (start, stop))


def _frame_axes(panels: Panels, count: int, data: xr.DataArray, window: Window) -> None:
    (y, y_title, y_unit), (x, x_title, x_unit) = _axis(data, "y"), _axis(data, "x")
    cell = [np.ptp(_edges(axis, slice(None))) / len(axis) for axis in (y, x)]
    ratio = float(np.clip(cell_aspect(data), 0.1, 10)) * cell[1] / cell[0]
    look = {"constrain": "domain", "showgrid": False, "ticks": "outside", "ticklen": 3, "nticks": 6}
    look |= {"tickfont": {"size": 11}, "automargin": False, "tickangle": 0}
    for k in range(count):
        across = {"range": _edges(x, window[1]), "ticksuffix": x_unit, **({"matches": "x"} if k else {})}
        panels.axis("x", k, **look, **across, tickprefix="col. " * (x_title == "column"))
        down = {"matches": "y", "scaleanchor": False} if k else {"scaleanchor": "x", "scaleratio": ratio}
        down |= {"range": _edges(y, window[0])[:: -1 if y_title == "row" else 1], "ticksuffix": y_unit}
        down |= {"showticklabels": k % panels.columns == 0, "tickprefix": "row " * (y_title == "row")}
        panels.axis("y", k, **look, **down, constraintoward="bottom")


def _height(data: xr.DataArray, panels: Panels) -> int:
    """In pixels, for a notebook's width. A page sets its own."""
    ratio = data.shape[0] / data.shape[1] * cell_aspect(data)
    return panels.rows * (115 + int(np.clip(ratio * 850 / panels.columns, 170, 420)))


def _colours(
    panels: Panels, panel: int, layer: Map, limits: tuple[float, float], units: str
) -> dict[str, Any]:
    left, right = panels.axis("x", panel)["domain"]
    bar: dict[str, Any] = {"orientation": "h", "x": (left + right) / 2, "len": 0.7 * (right - left)}
    bar["y"] = panels.axis("y", panel)["domain"][0]
    bar |= {"yanchor": "top", "ypad": 26, "thickness": 8, "outlinewidth": 0, "tickangle": 0}
    bar |= {"nticks": 6, "tickfont": {"size": 11}, "exponentformat": "power"}
    bar["title"] = {"text": text(units), "side": "bottom", "font": {"size": 12}}
    if layer.log:
        powers = 10.0 ** np.arange(np.floor(limits[0]), limits[1])
        ticks = np.outer(powers, [1, 2, 5] if len(powers) < 4 else [1]).ravel()[:: 1 + len(powers) // 8]
        ticks = ticks[(ticks >= 10 ** limits[0]) & (ticks <= 10 ** limits[1])]
        ticks = ticks if limits[1] - limits[0] > 0.7 else np.linspace(10 ** limits[0], 10 ** limits[1], 4)
        bar |= {
            "tickvals": np.log10(ticks).tolist(),
            "ticktext": [f"{float(f'{tick:.3g}'):g}" for tick in ticks],
        }
    scale = list(zip(np.linspace(0, 1, len(layer.scale)).tolist(), layer.scale, strict=True))
    return {"zmin": limits[0], "zmax": limits[1], "colorscale": scale, "colorbar": bar}


def _mark(panels: Panels, panel: int, layer: Map, axes: tuple[Array, Array], stride: int) -> None:
    y, x = axes
    if layer.dots is not None:
        step = -(-max(layer.dots.shape) // _DOTS)
        rows, columns = step // 2 + step * np.array(
            np.nonzero(layer.dots[step // 2 :: step, step // 2 :: step])
        )
        dot = {"size": 3.5, "color": "#111", "line": {"color": "#fff", "width": 0.5}}
        panels.add(panel, x=x[columns], y=y[rows], mode="markers", marker=dot, hoverinfo="skip")
    edge = {"type": "contour", "y": y[::stride], "x": x[::stride], "showscale": False, "hoverinfo": "skip"}
    edge["contours"] = {"start": 0.5, "end": 0.5, "size": 1, "coloring": "none"}
    for mask, colour in zip(layer.outlines, cycle(REGIONS)):
        for line in ({"color": "#fff", "width": 5}, {"color": colour, "width": 2.5}):
            panels.add(panel, **edge, z=mask[::stride, ::stride].astype(np.uint8), line=line)


def _add_sites(
    panels: Panels, panel: int, layer: Map, axes: tuple[Array, Array], colours: dict[str, Any], hover: str
) -> None:
    """A station's own cell is too small to show its colour."""
    rows, columns = np.nonzero(~np.isnan(layer.values))
    values = layer.values[rows, columns]
    marker = {"cmin": colours["zmin"], "cmax": colours["zmax"], "colorscale": colours["colorscale"]}
    marker["color"] = np.log10(np.maximum(values, 1e-300)) if layer.log else values
    marker |= {"size": 9 if len(values) < 500 else 5, "line": {"color": "#222", "width": 0.6}}
    place = {"x": axes[1][columns], "y": axes[0][rows], "mode": "markers", "marker": marker}
    panels.add(panel, **place, customdata=values, hovertemplate=hover.replace("%{z:", "%{customdata:"))


def close_up(errors: Sequence[Map]) -> Window:
    """The gaps of these maps of errors or, if they would be specks, the part with the largest errors."""
    hidden = ~np.isnan(errors[0].values)
    areas = np.bincount(ndimage.label(hidden)[0][hidden])
    side = max(_CLOSE_UP, round(5 * np.sqrt(areas @ areas / areas.sum())))  # five times a usual gap's
    size = np.nan_to_num(np.abs([layer.values for layer in errors])).sum(axis=0)
    nearby = ndimage.uniform_filter(size, side - 6, mode="constant")
    window = []
    for at, centre in zip(np.nonzero(hidden), np.unravel_index(nearby.argmax(), size.shape), strict=True):
        first, last = max(at.min() - 3, 0), at.max() + 4
        start = max(min(centre - side // 2, last - side), first)
        window.append(slice(start, min(start + side, last)))
    return window[0], window[1]


def map_panels(
    data: xr.DataArray,
    layers: Sequence[Map],
    *,
    columns: int | None = None,
    zoom: Window = (slice(None), slice(None)),
    box: Window | None = None,
    units: str | None = None,
) -> go.Figure:
    """Layers on the grid of `data`, zooming together. With a `box` to outline, a drag draws another."""
    rows = -(-len(layers) // (columns or len(layers)))
    panels = Panels(len(layers), columns, gap=(0.025, 0.34 / rows))
    usual_units = units_of(data) if units is None else units
    (y, y_title, y_unit), (x, x_title, x_unit) = _axis(data, "y"), _axis(data, "x")
    stride = int(np.ceil(np.sqrt(len(y[zoom[0]]) * len(x[zoom[1]]) * max(len(layers) / 2, 1) / _MOST_CELLS)))
    shown = tuple(slice(side.start, side.stop, stride) for side in zoom)
    grid = {"type": "heatmap", "y": y[shown[0]], "x": x[shown[1]], "hoverongaps": False}
    land = (~data["inside"].to_numpy()[shown]).astype(np.uint8)
    place = f"{y_title} %{{y:.5~g}}{y_unit}, {x_title} %{{x:.5~g}}{x_unit}"
    for k, layer in enumerate(layers):
        values, units = layer.values[shown], usual_units if layer.units is None else layer.units
        if np.isnan(values).any():
            under = {"zmin": 0, "zmax": 1, "colorscale": steps([MISSING, LAND]), "showscale": False}
            panels.add(k, **grid, **under, z=land, hoverinfo="skip")
        z, limits = shades(values, layer.limits or colour_limits(values, layer.log), layer.log)
        reading = {"customdata": values.astype(np.float32)} if layer.log else {}
        hover = (
            f"{place}<br><b>%{{{'customdata' if layer.log else 'z'}:.5~g}} {text(units)}</b><extra></extra>"
        )
        colours = _colours(panels, k, layer, limits, units)
        panels.add(k, **grid, **colours, **reading, z=z.astype(np.float32), hovertemplate=hover)
        if np.isnan(values[land == 0]).sum() > (land == 0).sum() / 2 and are_sites(
            data.copy(data=layer.values)
        ):
            _add_sites(panels, k, layer, (y, x), colours, hover)
        _mark(panels, k, layer, (y, x), stride)
        panels.title(k, text(layer.title))
    if box is not None:
        (bottom, top), (left, right) = _edges(y, box[0]), _edges(x, box[1])
        corners = {"x": [left, right, right, left, left], "y": [top, top, bottom, bottom, top]}
        for colour, width in (("#fff", 5), (PICKED, 2.5)):
            panels.add(0, **corners, mode="lines", line={"color": colour, "width": width}, hoverinfo="skip")
    _frame_axes(panels, len(layers), data, zoom)
    return panels.figure(
        _height(data[zoom], panels),
        showlegend=False,
        dragmode="zoom" if box is None else "select",
        uirevision=f"{y[[0, -1]]} {x[[0, -1]]} {zoom} {box}",
        margin={"l": 62, "r": 4, "t": 26, "b": 76},
    )


def film_stride(frames: int, cells: int) -> int:
    """Every so many cells are shown, so that a long film stays small enough to send."""
    return int(np.ceil(np.sqrt(cells * max(frames / _FILM_CELLS, 1 / _MOST_CELLS))))


def film(data: xr.DataArray, layers: Sequence[Map], labels: Sequence[str]) -> go.Figure:
    """Layers of (time, y, x) on the grid of `data`, which the browser plays with no call to the server."""
    panels, y, x = Panels(len(layers), gap=(0.025, 0)), _axis(data, "y")[0], _axis(data, "x")[0]
    # An image's rows and columns must run the way that their coordinates rise.
    turn = tuple(slice(None, None, 1 if axis[-1] >= axis[0] else -1) for axis in (y, x))
    (low, high), (left, right) = _edges(y, slice(None)), _edges(x, slice(None))
    dy, dx, inside = (high - low) / len(y), (right - left) / len(x), data["inside"].to_numpy()[turn]
    place = {"x0": left + dx / 2, "dx": dx, "y0": low + dy / 2, "dy": dy, "hoverinfo": "skip"}
    frames: list[dict[str, Any]] = [{"name": str(at), "data": [], "traces": []} for at in range(len(labels))]
    for k, layer in enumerate(layers):
        values, limits = shades(
            layer.values, layer.limits or colour_limits(layer.values, layer.log), layer.log
        )
        for frame, image in zip(frames, values, strict=True):
            frame["data"].append(
                {"type": "image", "source": picture(image[turn], limits, layer.scale, inside)}
            )
            frame["traces"].append(len(panels.traces))
        panels.add(k, type="image", **place, source=frames[0]["data"][-1]["source"])
        colours = _colours(panels, k, layer, limits, units_of(data) if layer.units is None else layer.units)
        panels.add(
            k, type="heatmap", x=[left], y=[low], z=[[limits[0]]], opacity=0, hoverinfo="skip", **colours
        )
        panels.title(k, text(layer.title))
    _frame_axes(panels, len(layers), data, (slice(None), slice(None)))
    margin = {"l": 62, "r": 4, "t": 108, "b": 76}
    figure = panels.figure(
        _height(data, panels) + 82,
        showlegend=False,
        margin=margin,
        uirevision=str(len(labels)),
        **_player(labels),
    )
    figure.frames = frames
    return figure


def _player(labels: Sequence[str]) -> dict[str, Any]:
    def turn(duration: int) -> dict[str, Any]:
        frame = {"duration": duration, "redraw": True}
        return {"mode": "immediate", "frame": frame, "transition": {"duration": 0}, "fromcurrent": True}

    place = {"x": 0, "xanchor": "left", "y": 1, "yanchor": "bottom"}
    buttons = [
        {"label": f'<span style="color:#30343b">{label}</span>', "method": "animate", "args": arguments}
        for label, arguments in (("Play", [None, turn(400)]), ("Pause", [[None], turn(0)]))
    ]
    menu = {"type": "buttons", "direction": "left", "showactive": False, "bgcolor": "#E4E8EE"}
    slider = {
        "steps": [
            {"label": text(label), "method": "animate", "args": [[str(at)], turn(0)]}
            for at, label in enumerate(labels)
        ],
        "pad": {"b": 34, "l": 135, "r": 30},
        "currentvalue": {"font": {"size": 14}, "offset": 2},
        "font": {"size": 10},
    }
    return {
        "updatemenus": [place | menu | {"buttons": buttons, "pad": {"b": 56}}],
        "sliders": [place | slider],
    }
