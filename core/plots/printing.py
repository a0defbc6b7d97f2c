"""Figures as files. PDF, SVG and PNG are redrawn with Matplotlib.

Plotly's own export, Kaleido, needs Chrome, and starts it with no sandbox and its background networking on.
"""

import html
import io
import re
import textwrap
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import plotly.graph_objects as go
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import blended_transform_factory

from ..base.errors import InputError, require_number
from ..base.files import PathLike, atomic
from ..grid.field import Array
from .style import SERIES

KINDS = ("pdf", "svg", "png", "html", "htm")
PAGE_WIDTH = 180  # mm: two columns of a journal

Spec = Mapping[str, Any]  # a part of a Plotly figure

_SCREEN = 900  # pixels: the width for which Plotly's figures are laid out
_POINT = 0.55  # points to one of its pixels
_TRACES = {"scatter", "bar", "histogram", "box", "heatmap"}
_DASHES = {"dash": "--", "dot": ":", "dashdot": "-."}
_MARKERS = {"x": "X", "diamond": "D", "star": "*", "square": "s", "line-ns": "|", "triangle-up": "^"}
_AXIS_TITLES = {"": "", "°": "", "col.": "Column", "row": "Row"}
_COLOUR_BAR: Any = {"location": "bottom", "shrink": 0.8, "aspect": 25, "pad": 0.04}
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "savefig.dpi": 300,
    # Text stays text, as publishers ask.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}
_DRAWING = threading.Lock()  # Matplotlib's style is global


def _words(label: Any) -> str:
    label = label.get("text", "") if isinstance(label, Mapping) else str(label or "")
    plain = html.unescape(re.sub("<[^>]*>", "", label.replace("<br>", "\n")))
    return "".join(c for c in plain if c.isprintable() or c in "\n\u00a0").replace("$", r"\$")


def _tick_labels(spec: Spec) -> list[str]:
    return list(map(_words, spec.get("ticktext", [f"{at:g}" for at in spec["tickvals"]])))


def _degrees(at: float, axis: str) -> str:
    at = round((float(at) + 180) % 360 - 180, 6)
    return f"{abs(at):.8g}°" + ("WE" if axis == "x" else "SN")[at > 0] * (abs(at) not in (0, 180))


def _colour(css: Any) -> Any:
    if not isinstance(css, str):
        return [_colour(one) for one in css]
    if not css.startswith("rgb"):
        return css
    red, green, blue, opacity, *_ = (*map(float, re.findall(r"[\d.]+", css)), 1)
    return red / 255, green / 255, blue / 255, opacity


def _stroke(line: Spec, colour: Any = SERIES[0]) -> dict[str, Any]:
    dash = _DASHES.get(line.get("dash", ""), "-")
    return {"color": _colour(line.get("color", colour)), "lw": _POINT * line.get("width", 2), "ls": dash}


def _shading(scale: Any, low: float, high: float) -> dict[str, Any]:
    stops = [(float(at), _colour(colour)) for at, colour in scale]
    return {"cmap": LinearSegmentedColormap.from_list("", stops), "norm": Normalize(low, high)}


class _Panel:
    """One pair of axes, with a method for each type of trace. Each returns its mark for a legend."""

    def __init__(self, axes: Axes, x: Spec, y: Spec, traces: list[Spec]) -> None:
        self.axes, self.specs, self.traces = axes, {"x": x, "y": y}, traces
        self.categories: dict[str, dict[str, int]] = {"x": {}, "y": {}}
        self.previous = np.zeros(0)  # the line that a band is filled to

    def places(self, name: str, values: Any) -> Array:
        values, known = np.atleast_1d(values), self.categories[name]
        if self.specs[name].get("type") == "date" or values.dtype.kind == "M":
            return dates.date2num(values.astype("M8[ms]"))
        if any(isinstance(value, str) for value in values[:1]):
            return np.array([known.setdefault(value, len(known)) for value in values], float)
        return values.astype(float)

    def along(self, name: str, trace: Spec, count: int) -> Array:
        steps = trace.get(f"{name}0", 0) + trace.get(f"d{name}", 1) * np.arange(count)
        return self.places(name, trace.get(name, steps))

    def scatter(self, trace: Spec) -> Any:
        y = self.places("y", trace["y"])
        x, marker, mode = self.along("x", trace, len(y)), trace.get("marker", {}), trace.get("mode", "lines")
        stroke, drawn = _stroke(trace.get("line", {})), list[Any]()
        if fill := trace.get("fill"):
            shade = {"color": _colour(trace.get("fillcolor", SERIES[0])), "lw": 0}
            base = self.previous if fill == "tonexty" else 0
            drawn += (
                self.axes.fill(x, y, **shade)
                if fill == "toself"
                else [self.axes.fill_between(x, base, y, **shade)]
            )
        self.previous = y
        if "lines" in mode and stroke["lw"]:
            drawn += self.axes.plot(x, y, **stroke)
        for name in "xy":
            if error := trace.get(f"error_{name}"):
                reach: Any = {f"{name}err": [error.get("arrayminus", error["array"]), error["array"]]}
                colour = _colour(error["color"]) if "color" in error else stroke["color"]
                self.axes.errorbar(x, y, **reach, fmt="none", color=colour, lw=0.8)
        if "markers" in mode:
            drawn += self._markers(x, y, {"color": trace.get("line", {}).get("color", SERIES[0]), **marker})
        if "text" in mode:
            for across, up, label in zip(x, y, np.broadcast_to(trace["text"], x.shape), strict=True):
                self.axes.text(across, up, _words(label), ha="center", va="center", size=6, clip_on=True)
        return tuple(drawn)

    def _markers(self, x: Array, y: Array, marker: Spec) -> list[Any]:
        symbols, colours, sizes = (
            np.broadcast_to(marker.get(key, usual), x.shape)
            for key, usual in (("symbol", "circle"), ("color", None), ("size", 6))
        )
        drawn = []
        for symbol in np.unique(symbols):
            own, edge = symbols == symbol, _stroke(marker.get("line", {"width": 0}), "white")
            look: dict[str, Any] = {"edgecolors": edge["color"], "lw": edge["lw"]}
            if "colorscale" in marker:
                look |= {"c": colours[own], **_shading(marker["colorscale"], marker["cmin"], marker["cmax"])}
            elif symbol == "circle-open":
                look = {"facecolors": "none", "edgecolors": _colour(colours[own]), "lw": 0.6}
            else:
                look = ({} if symbol.endswith("-open") else look) | {"color": _colour(colours[own])}
            shape = _MARKERS.get(symbol.removesuffix("-open"), "o")
            drawn.append(
                self.axes.scatter(x[own], y[own], (_POINT * sizes[own]) ** 2, marker=shape, zorder=2, **look)
            )
        return drawn

    def _beside(self, trace: Spec, at: Array) -> tuple[Array, float]:
        """Places and a width for bars or boxes that share their places with others."""
        groups = list(
            dict.fromkeys(one.get("offsetgroup") for one in self.traces if one["type"] == trace["type"])
        )
        width = 0.8 * np.diff(np.unique(at)).min(initial=np.ptp(at) or 1) / len(groups)
        return at + width * (groups.index(trace.get("offsetgroup")) - (len(groups) - 1) / 2), width

    def bar(self, trace: Spec) -> Any:
        along, across = "yx" if trace.get("orientation") == "h" else "xy"
        sizes = self.places(across, trace[across])
        at, width = self._beside(trace, self.along(along, trace, len(sizes)))
        draw: Any = self.axes.bar if along == "x" else self.axes.barh
        colours = _colour(trace.get("marker", {}).get("color", SERIES[0]))
        bars = draw(at, sizes, trace.get("width", width), trace.get("base"), color=colours)
        if "texttemplate" in trace:
            self.axes.bar_label(bars, fmt="{:.3g}", padding=2, size=7)
            getattr(self.axes, f"set_{across}margin")(0.25)
        return bars

    def histogram(self, trace: Spec) -> Any:
        colour = _colour(trace.get("marker", {}).get("color", SERIES[0]))
        return self.axes.hist(trace["x"], "sturges", color=colour, rwidth=0.95)[2]

    def box(self, trace: Spec) -> Any:
        names = {"whislo": "lowerfence", "q1": "q1", "med": "median", "q3": "q3", "whishi": "upperfence"}
        at, width = self._beside(trace, self.places("x", trace["x"]))
        boxes = [{name: trace[key][k] for name, key in names.items()} for k in range(len(at))]
        line = _stroke(trace["line"])
        look: dict[str, Any] = {f"{part}props": line for part in ("whisker", "cap", "median")}
        look["boxprops"] = {"facecolor": _colour(trace["fillcolor"]), "edgecolor": line["color"]}
        look |= {"widths": 0.8 * width, "patch_artist": True, "showfliers": False, "manage_ticks": False}
        return self.axes.bxp(boxes, at, **look)["boxes"][0]

    def heatmap(self, trace: Spec) -> None:
        z = np.asarray(trace["z"], float)
        shading = _shading(trace["colorscale"], trace["zmin"], trace["zmax"])
        x, y = self.along("x", trace, z.shape[1]), self.along("y", trace, z.shape[0])
        self.axes.pcolormesh(x, y, z, **shading, shading="nearest", rasterized=True)
        if trace.get("showscale", True):
            about = trace.get("colorbar", {})
            bar = self.axes.figure.colorbar(ScalarMappable(**shading), ax=self.axes, **_COLOUR_BAR)
            bar.set_label(_words(about.get("title")))
            bar.locator = ticker.MaxNLocator(4)
            if "tickvals" in about:
                step = -(-len(about["tickvals"]) // 5)
                bar.set_ticks(about["tickvals"][::step], labels=_tick_labels(about)[::step])

    def _frame_of(self, spec: Spec) -> tuple[list[bool], Any]:
        """Whether x and y are shares of the panel, and the transform that follows."""
        shares = [bool(re.search("domain|paper", spec.get(f"{name}ref", name))) for name in "xy"]
        return shares, blended_transform_factory(
            *(self.axes.transAxes if one else self.axes.transData for one in shares)
        )

    def shape(self, spec: Spec) -> Any:
        shares, frame = self._frame_of(spec)
        x, y = (
            ends if share else self.places(name, ends)
            for name, share in zip("xy", shares, strict=True)
            for ends in [[spec[f"{name}0"], spec[f"{name}1"]]]
        )
        if spec["type"] == "line":
            return self.axes.plot(x, y, transform=frame, **_stroke(spec.get("line", {})))[0]
        look = {"facecolor": _colour(spec.get("fillcolor", "none")), "transform": frame, "zorder": 0}
        return self.axes.add_patch(Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], **look))

    def annotation(self, spec: Spec, letter: str, columns: int) -> None:
        (shares, frame), words = self._frame_of(spec), _words(spec)
        if all(shares) and spec["y"] >= 1 and not self.axes.get_title("left"):
            self.axes.set_title(textwrap.fill(letter + words, columns), loc="left")
            return
        x, y = (
            spec[name] if share else self.places(name, spec[name])[0]
            for name, share in zip("xy", shares, strict=True)
        )
        across, down = (spec.get(f"{name}anchor", "center").replace("middle", "center") for name in "xy")
        colour = _colour(spec.get("font", {}).get("color", "black"))
        self.axes.text(x, y, words, transform=frame, ha=across, va=down, color=colour, size=7, clip_on=True)

    def label(self, name: str) -> None:
        spec, axis, known = self.specs[name], getattr(self.axes, f"{name}axis"), self.categories[name]
        # On a map, a screen repeats the unit at every tick.
        unit = _words(spec.get("tickprefix") or spec.get("ticksuffix")).strip()
        title = _words(spec.get("title")) or _AXIS_TITLES.get(unit, f"{name} ({unit})")
        axis.set_label_text(title * spec.get("showticklabels", True))
        if known:
            step, room = (-(-len(known) // 6), 12) if name == "x" else (1, 34)
            labels = [textwrap.fill(_words(one), room) for one in known]
            axis.set_ticks(range(0, len(known), step), labels[::step])
        elif spec.get("type") == "date":
            axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=9))
            pattern = spec.get("tickformat", "").replace("%-", "%")
            axis.set_major_formatter(
                dates.DateFormatter(pattern) if pattern else dates.ConciseDateFormatter(locator)
            )
        elif "tickvals" in spec:
            axis.set_ticks(spec["tickvals"], _tick_labels(spec))
            axis.set_minor_formatter(ticker.NullFormatter())
        elif spec.get("type") != "log":
            long = name == "x" and np.abs(spec.get("range", 0)).max() >= 1e4  # such labels need more room
            axis.set_major_locator(
                ticker.MaxNLocator(3 if long else 5 if unit else "auto", steps=[1, 2, 5, 10])
            )
            if unit == "°":
                axis.set_major_formatter(lambda at, _: _degrees(at, name))
        if spec.get("showgrid", True) and spec.get("visible", True):
            axis.grid(color="0.9", lw=0.5)
        if "range" in spec:
            ends = self.places(name, spec["range"])
            self.axes.set(**{f"{name}lim": 10**ends if spec.get("type") == "log" else ends})
        elif spec.get("autorange") == "reversed":
            axis.set_inverted(True)
        if known and "range" not in spec:
            self.axes.set(**{f"{name}lim": (-0.6, len(known) - 0.4)[:: -1 if axis.get_inverted() else 1]})
        if not spec.get("showticklabels", True):
            axis.set_tick_params(label1On=False)
        axis.set_visible(spec.get("visible", True))


def _ref(spec: Spec, *keys: str) -> str:
    """The number of the panel that a trace or a shape lies in. The first has none."""
    return max(re.sub(r"\D", "", spec.get(key, "")) for key in keys)


def _covered(spans: list[Any], wide: Any) -> slice:
    within = [k for k, (low, high) in enumerate(spans) if wide[0] <= low and high <= wide[1]]
    return slice(within[0], within[-1] + 1)


def _narrowest(spans: set[Any]) -> list[Any]:
    """The rows or columns of a grid in which a panel may take several."""
    return [one for one in sorted(spans) if len(sorted(spans)[_covered(sorted(spans), one)]) == 1]


def _panels(page: Figure, traces: list[Spec], layout: Spec) -> dict[str, _Panel]:
    numbers = [key.removeprefix("xaxis") for key in layout if key.startswith("xaxis")] or [""]
    numbers.sort(key=lambda one: int(one or 1))
    specs = {one: [layout.get(f"{name}axis{one}", {}) for name in "xy"] for one in numbers}
    spans = {one: [tuple(spec.get("domain", (0, 1))) for spec in pair] for one, pair in specs.items()}
    columns, rows = (
        _narrowest({x for x, _ in spans.values()}),
        _narrowest({y for _, y in spans.values()})[::-1],
    )
    grid = page.add_gridspec(
        len(rows), len(columns), width_ratios=np.ptp(columns, 1), height_ratios=np.ptp(rows, 1)
    )
    panels: dict[str, _Panel] = {}
    for number, (x, y) in specs.items():
        pair = {"x": x, "y": y}
        leaders = {name: panels.get(spec.get("matches", "?none")[1:]) for name, spec in pair.items()}
        place = grid[_covered(rows, spans[number][1]), _covered(columns, spans[number][0])]
        axes = page.add_subplot(place, **{f"share{name}": one.axes for name, one in leaders.items() if one})
        axes.set(**{f"{name}scale": "log" for name, spec in pair.items() if spec.get("type") == "log"})
        panels[number] = _Panel(axes, x, y, [trace for trace in traces if _ref(trace, "xaxis") == number])
    return panels


def _redrawn(figure: go.Figure, width: float) -> Figure:
    layout, inches = figure.layout.to_plotly_json(), width / 25.4
    traces = [trace.to_plotly_json() for trace in figure.data if trace.visible in (None, True)]
    height = layout.get("height", 450) / _SCREEN * (inches + PAGE_WIDTH / 25.4) / 2 + 0.3
    page = Figure((inches, height), layout="compressed")
    panels, legend = _panels(page, traces, layout), {}
    if unknown := {trace["type"] for trace in traces} - _TRACES:
        raise InputError(f"A trace of the type {min(unknown)} cannot be printed. Save the figure as .html.")
    drawn = [
        (trace, getattr(panel, trace["type"])(trace)) for panel in panels.values() for trace in panel.traces
    ]
    drawn += [(shape, panels[_ref(shape, "xref", "yref")].shape(shape)) for shape in layout.get("shapes", [])]
    for spec, mark in sorted(drawn, key=lambda pair: pair[0].get("legendrank", 1000)):
        if mark and spec.get("showlegend") and layout.get("showlegend", True):
            legend[_words(spec.get("name"))] = mark
    for note in layout.get("annotations", []):
        at = list(panels).index(number := _ref(note, "xref", "yref"))
        across = panels[number].axes.get_gridspec().ncols  # type: ignore[union-attr]
        panels[number].annotation(
            note, f"({chr(97 + at % 26)}) " * (len(panels) > 1), int(15 * inches / across)
        )
    for panel in panels.values():
        panel.label("x")
        panel.label("y")
        leader = panels.get(panel.specs["y"].get("matches", "?none")[1:], panel).specs["y"]
        panel.axes.set_aspect(leader.get("scaleratio", 1) if leader.get("scaleanchor") else "auto")
    if title := _words(layout.get("title")):
        page.suptitle(textwrap.fill(title, int(14 * inches)), size=9)
    if legend:
        across = max(int(15 * inches / (max(map(len, legend)) + 7)), 1)
        page.legend(legend.values(), legend, loc="outside lower center", ncols=across, frameon=False)
    return page


def kind_of_figure(path: PathLike) -> str:
    if (kind := Path(path).suffix.lower()[1:]) not in KINDS:
        raise InputError(f"End the figure's name, {Path(path).name}, in .pdf, .svg, .png or .html.")
    return kind


def figure_bytes(figure: go.Figure, kind: str, width: float = PAGE_WIDTH) -> bytes:
    """`width` is in mm, and the text has 7 to 9 points at any. A web page needs no network."""
    if kind.startswith("htm"):
        return figure.to_html(auto_play=False, config={"displaylogo": False}).encode()
    if figure.frames:
        raise InputError(
            "The figure of a stack is a film, which cannot be printed. Choose one time, as in "
            "result.isel(time=0), or save it as .html."
        )
    with _DRAWING, mpl.rc_context(_STYLE):
        _redrawn(figure, require_number("width", width, 60, 600)).savefig(file := io.BytesIO(), format=kind)
    return file.getvalue()


def save_figure(figure: go.Figure, path: PathLike, overwrite: bool, width: float) -> None:
    with atomic(Path(path).expanduser(), overwrite) as scratch:
        scratch.write_bytes(figure_bytes(figure, kind_of_figure(path), width))
