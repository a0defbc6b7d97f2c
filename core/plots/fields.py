"""Pictures of fields."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from html import escape

import numpy as np
import plotly.graph_objects as go
from PIL import Image, ImageColor
from plotly import colors

from ..grid.field import Array
from .style import LAND, MISSING, SERIES, Panels

Scale = tuple[str, ...]

VALUES: Scale = tuple(colors.sequential.Viridis)
DEVIATIONS: Scale = tuple(colors.sequential.Magma)
_MOST_CELLS = 120_000  # a screen shows no more in one panel


@dataclass(frozen=True)
class Layer:
    """One panel. NaN shows as a gap, or as land outside `inside`. With `classes`, values index them."""

    title: str
    values: Array
    limits: tuple[float, float] | None = None
    scale: Scale = VALUES
    classes: Sequence[str] = ()
    note: str = ""  # in a gallery, it takes the place of the colour bar
    inside: Array | None = None  # for a gallery
    labels: Sequence[tuple[float, float, str]] = ()  # written on it, at shares of its width and height


def limits_of(values: Array) -> tuple[float, float]:
    """Colour limits that a few extreme cells do not wash out."""
    low, high = np.nanquantile(values, [0.002, 0.998]) if np.isfinite(values).any() else (0, 1)
    return float(low), float(high if high > low else low + 1)


@cache
def _palette(scale: Scale) -> bytes:
    stops = np.array([ImageColor.getrgb(colour) for colour in scale])
    ramp = np.array([np.interp(np.linspace(0, 1, 254), np.linspace(0, 1, len(stops)), c) for c in stops.T]).T
    return np.vstack([ramp, ImageColor.getrgb(MISSING), ImageColor.getrgb(LAND)]).astype(np.uint8).tobytes()


def picture(
    values: Array, limits: tuple[float, float], scale: Scale = VALUES, inside: Array | None = None
) -> str:
    """A PNG data address with one pixel for each cell, row 0 at the top."""
    shades = np.nan_to_num(np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1) * 253, nan=254)
    pixels = np.where(True if inside is None else inside, shades.round(), 255).astype(np.uint8)
    return (_small_png if pixels.size <= 2**14 else _png)(pixels.tobytes(), pixels.shape, scale)


def _png(pixels: bytes, shape: tuple[int, int], scale: Scale) -> str:
    image = Image.frombytes("P", shape[::-1], pixels)
    image.putpalette(_palette(scale))
    image.save(file := io.BytesIO(), "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


_small_png = lru_cache(maxsize=512)(_png)  # a live panel redraws its pictures far more often than they change


def gallery(layers: Sequence[Layer], bars: bool = True) -> str:
    """Small fields side by side as plain HTML, which is far lighter than `field_panels`."""
    figures = ""
    for layer in layers:
        values, limits, scale = layer.values, layer.limits or limits_of(layer.values), layer.scale
        gradient = f"background:linear-gradient(90deg,{','.join(scale)})"
        low, high = (f"{float(f'{end:.2g}'):g}" for end in limits)
        key = f'{low}<i class="bar" style="{gradient}"></i>{high}'
        if layer.classes:
            values, limits = np.where(values < 0, np.nan, values), (0, len(layer.classes) - 1)
            scale = SERIES[: len(layer.classes)]
            key = "".join(
                f'<span><i style="background:{colour}"></i>{escape(name)}</span>'
                for colour, name in zip(scale, layer.classes, strict=True)
            )
        image = (
            f'<img alt="{escape(layer.title)}" decoding="sync" width="{values.shape[1]}" '
            f'height="{values.shape[0]}" src="{picture(values, limits, scale, layer.inside)}">'
        )
        labels = "".join(f'<b style="left:{x:.0%};top:{y:.0%}">{escape(s)}</b>' for x, y, s in layer.labels)
        figures += (
            f"<figure><figcaption>{escape(layer.title)}</figcaption><div>{image}{labels}</div>"
            f"<small>{escape(layer.note) or key * bars}</small></figure>"
        )
    return f'<div class="polynya-gallery" style="--columns:{min(len(layers), 6)}">{figures}</div>'


def steps(colours: Sequence[str]) -> list[tuple[float, str]]:
    """A colour scale of flat bands."""
    return [((k + end) / len(colours), colour) for k, colour in enumerate(colours) for end in (0, 1)]


def field_panels(
    layers: Sequence[Layer], inside: Array | None = None, height: int = 250, columns: int | None = None
) -> go.Figure:
    """Fields side by side, row 0 at the top, each with its colour bar. They zoom together."""
    panels = Panels(len(layers), columns, gap=(0.02, 0.16))
    rows, width = layers[0].values.shape
    stride = int(np.ceil(np.sqrt(rows * width / _MOST_CELLS)))
    grid = {"type": "heatmap", "dx": stride, "dy": stride, "hoverongaps": False}
    land = np.zeros((rows, width), bool) if inside is None else ~inside
    for k, layer in enumerate(layers):
        values = layer.values[::stride, ::stride].astype(np.float32)
        if layer.classes:
            values[values < 0] = np.nan
        if np.isnan(values).any():
            under = land[::stride, ::stride].astype(np.uint8)
            panels.add(
                k,
                **grid,
                z=under,
                zmin=0,
                zmax=1,
                colorscale=steps([MISSING, LAND]),
                showscale=False,
                hoverinfo="skip",
            )
        left, right = panels.axis("x", k)["domain"]
        bar = {"orientation": "h", "x": (left + right) / 2, "len": 0.8 * (right - left), "thickness": 8}
        bar |= {
            "y": panels.axis("y", k)["domain"][0],
            "yanchor": "top",
            "ypad": 4,
            "outlinewidth": 0,
            "nticks": 5,
            "tickangle": 0,
        }
        limits, scale = (
            layer.limits or limits_of(values),
            list(zip(np.linspace(0, 1, len(layer.scale)).tolist(), layer.scale, strict=True)),
        )
        if layer.classes:
            limits, scale = (-0.5, len(layer.classes) - 0.5), steps(SERIES[: len(layer.classes)])
            bar |= {
                "tickvals": list(range(len(layer.classes))),
                "ticktext": [name.replace(" ", "<br>") for name in layer.classes],
            }
        hover = "row %{y}, column %{x}: %{z:.4g}<extra></extra>"
        panels.add(
            k,
            **grid,
            z=values,
            zmin=limits[0],
            zmax=limits[1],
            colorscale=scale,
            colorbar=bar,
            hovertemplate=hover,
        )
        panels.title(k, layer.title)
        shared = {"visible": False, "constrain": "domain"}
        panels.axis("x", k, **shared, range=[-0.5, width - 0.5], **({"matches": "x"} if k else {}))
        panels.axis(
            "y", k, **shared, range=[rows - 0.5, -0.5], **({"matches": "y"} if k else {"scaleanchor": "x"})
        )
    return panels.figure(
        height, showlegend=False, uirevision=f"{rows} {width}", margin={"l": 0, "r": 0, "t": 24, "b": 44}
    )
