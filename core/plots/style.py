"""One meaning for each colour, and the frame that every figure shares."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import plotly.graph_objects as go

from ..models.prior import Parameter

# Okabe and Ito's palette, which colour-blind readers can tell apart. The order is the order of display.
COLOURS = {"masking": "#E69F00", "em": "#2688C9", "map": "#009E73", "abc": "#CC79A7", "truth": "#85858F"}
NAMES = {"masking": "Masking", "em": "Neural EM", "map": "Likelihood (MAP)", "abc": "ABC", "truth": "Truth"}
SERIES = ("#8E6BD0", "#D55E00", "#A89A1E", "#A0705A", "#D6538C")  # for whatever is not a method
# Ways to fill gaps, where a lesson sets them side by side.
COLOURS |= {"exact": COLOURS["em"], "learned": SERIES[0], "pasted": SERIES[1], "zeros": SERIES[0]}
NAMES |= {"exact": "Exact sampler", "learned": "Learned sampler", "pasted": "Pasted", "zeros": "Zeros"}
MISSING = "#B4B7BD"
LAND = "#CBBB9D"
FAINT = "rgba(128,128,128,0.2)"

Trace = dict[str, Any]


def in_order(methods: Sequence[str]) -> list[str]:
    return [method for method in NAMES if method in methods]


def translucent(colour: str, opacity: float) -> str:
    return f"rgba({', '.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))}, {opacity})"


def text(value: object) -> str:
    """Plotly reads tags in its labels, so anything from a user's file passes through here."""
    return escape(str(value), quote=False).replace("%{", "%\u2060{")


def gloss(parameter: Parameter) -> str:
    """The first words of its meaning, then the symbol: "noise τ"."""
    words = parameter.meaning.split(":")[0].split(",")[0]
    if len(words) > 16:
        words = re.split(" (?:of|before|at|above|in) ", words)[0].removeprefix("the ")
    return f"{words} {parameter.label}" if 0 < len(words) <= 22 else parameter.label


def axis_title(parameter: Parameter) -> str:
    return text(gloss(parameter))


class Panels:
    """A grid of axes, kept as plain dicts: Plotly's validation would take longer than a fit."""

    def __init__(
        self, count: int = 1, columns: int | None = None, gap: tuple[float, float] = (0.06, 0.16)
    ) -> None:
        self.columns = min(columns or count, count)
        self.rows = -(-count // self.columns)
        self.traces: list[Trace] = []
        self.layout: dict[str, Any] = {"shapes": [], "annotations": []}
        width, height = (1 + gap[0]) / self.columns, (1 + gap[1]) / self.rows
        for panel in range(count):
            row, column = divmod(panel, self.columns)
            spans = (
                (column * width, (column + 1) * width - gap[0]),
                (1 - (row + 1) * height + gap[1], 1 - row * height),
            )
            for name, other, span in zip("xy", "yx", spans, strict=True):
                self.layout[f"{name}axis{self._suffix(panel)}"] = {
                    "domain": [min(max(end, 0), 1) for end in span],
                    "anchor": self.ref(other, panel),
                    "gridcolor": FAINT,
                    "linecolor": FAINT,
                    "zeroline": False,
                    "automargin": True,
                }

    @staticmethod
    def _suffix(panel: int) -> str:
        return str(panel + 1) if panel else ""

    def ref(self, name: str, panel: int) -> str:
        return name + self._suffix(panel)

    def axis(self, name: str, panel: int = 0, title: str | None = None, /, **options: Any) -> dict[str, Any]:
        axis = self.layout[f"{name}axis{self._suffix(panel)}"]
        axis.update(
            options, **({"title": {"text": title, "standoff": 6, "font": {"size": 13}}} if title else {})
        )
        return axis

    def add(self, panel: int = 0, **trace: Any) -> None:
        place = {"xaxis": self.ref("x", panel), "yaxis": self.ref("y", panel)}
        self.traces.append({"type": "scatter", "showlegend": False, **place, **trace})

    def rule(
        self, name: str, panel: int, value: float, colour: str, label: str = "", dash: str = "dash"
    ) -> None:
        """A line across a panel at `value` on the axis `name`, with a legend entry if it has a label."""
        other = "y" if name == "x" else "x"
        self.layout["shapes"].append(
            {
                "type": "line",
                **{f"{name}ref": self.ref(name, panel), f"{name}0": float(value), f"{name}1": float(value)},
                **{f"{other}ref": f"{self.ref(other, panel)} domain", f"{other}0": 0, f"{other}1": 1},
                "line": {"color": colour, "width": 1.6, "dash": dash},
                "name": label,
                "showlegend": bool(label)
                and all(shape.get("name") != label for shape in self.layout["shapes"]),
            }
        )

    def title(self, panel: int, title: str) -> None:
        place = {"xref": f"{self.ref('x', panel)} domain", "yref": f"{self.ref('y', panel)} domain"}
        self.layout["annotations"].append(
            {
                "text": title,
                **place,
                "x": 0.5,
                "y": 1,
                "xanchor": "center",
                "yanchor": "bottom",
                "showarrow": False,
            }
        )

    def figure(self, height: int, **layout: Any) -> go.Figure:
        frame = {
            "height": height,
            "margin": {"l": 8, "r": 12, "t": 28, "b": 8},
            "font": {"size": 13},
            "paper_bgcolor": "rgba(0,0,0,0)",
            "plot_bgcolor": "rgba(0,0,0,0)",
            "hoverlabel": {"bgcolor": "#30343b", "bordercolor": "#30343b", "font": {"color": "#fff"}},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"},
            "showlegend": True,
            "uirevision": "kept",
            "template": {},
        }
        return go.Figure({"data": self.traces, "layout": frame | self.layout | layout}, _validate=False)


def verdict_marker(passed: Iterable[bool]) -> dict[str, Any]:
    """A failure differs in shape too, for print and for readers who cannot tell the colours apart."""
    looks = [(SERIES[0], "circle") if good else (SERIES[1], "x") for good in passed]
    return {"size": 11, "color": [colour for colour, _ in looks], "symbol": [symbol for _, symbol in looks]}
