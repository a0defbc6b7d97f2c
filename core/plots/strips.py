"""Estimates against the truth, as plain HTML: it is redrawn at every stroke, far quicker than a chart."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from ..grid.field import Array
from ..models.base import Model
from ..models.prior import Parameter
from .style import COLOURS, NAMES, gloss


def ticks(low: float, high: float, most: int = 4) -> Array:
    """Round values between the two: at least two of them, and seldom more than `most`."""
    power = 10 ** np.floor(np.log10((high - low) / most))
    found = [
        np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step
        for step in power * np.array([10, 5, 2.5, 2, 1])
    ]
    enough = [values for values in found if len(values) >= 2]
    return max((values for values in enough if len(values) <= most), key=len, default=enough[0]) + 0.0


Notes = Mapping[tuple[str, int], str]  # by method and parameter


class _Axis:
    """One parameter's panel. It is centred on the truth and takes in all of `shown`, or has `fixed` ends."""

    def __init__(self, parameter: Parameter, truth: float, shown: Array, fixed: Array | None = None) -> None:
        self.parameter, self.truth, self.fixed = parameter, truth, fixed is not None
        # In steps, so that the axis holds still while estimates move a little.
        least = 0.06 * (truth * 8 if parameter.log else parameter.width)
        reach = (
            1.12 * least * 1.5 ** np.ceil(np.log(max(np.abs(shown - truth).max() / least, 1)) / np.log(1.5))
        )
        low = max(truth - reach, min(parameter.low, shown.min()) - 0.08 * reach)
        self.low, self.high = (low, truth + reach) if fixed is None else fixed

    def at(self, value: float) -> float:
        return min(max(float(100 * (value - self.low) / (self.high - self.low)), 0), 100)

    def name(self, value: float, words: str) -> str:
        return f'<b class="line-name" style="left:{self.at(value):.1f}%">{words}</b>'

    def mark(self, kind: str, value: float, end: float | None = None, more: str = "", tip: str = "") -> str:
        width = "" if end is None else f"width:{self.at(end) - self.at(value):.1f}%;"
        title = f' title="{escape(tip)}"' if tip else ""
        return f'<i class="{kind}" style="left:{self.at(value):.1f}%;{width}{more}"{title}></i>'

    def panel(self, rows: str, most: int) -> str:
        marks, parameter = ticks(self.low, self.high, most), self.parameter
        lines = "".join(self.mark("grid", value) for value in marks) + self.mark("truth", self.truth)
        if parameter.critical and self.low < parameter.critical < self.high:
            lines += self.mark("critical", parameter.critical, tip=f"Critical {parameter.label}")
            lines += self.name(parameter.critical, "critical")
        lines += self.name(self.truth, "truth") * self.fixed
        if self.fixed and self.high > parameter.high + 0.2 * parameter.width:
            lines += self.mark("beyond", parameter.high, self.high, tip="Beyond the prior")
        labels = "".join(f'<span style="left:{self.at(value):.1f}%">{value:.4g}</span>' for value in marks)
        return (
            f'<div class="panel"><div class="rows">{lines}{rows}</div><div class="ticks">{labels}</div>'
            f'<div class="name" title="{escape(parameter.meaning)}">{escape(gloss(parameter))}</div></div>'
        )


def _cloud(axis: _Axis, values: Array) -> str:
    heights = np.random.default_rng(0).uniform(20, 80, len(values))
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    dots = "".join(axis.mark("dot", x, more=f"top:{y:.0f}%") for x, y in zip(values, heights, strict=True))
    return axis.mark("box", low, high) + axis.mark("median", middle) + dots


def _row(method: str, marks: str, note: str | None) -> str:
    words = f'<b class="note">{escape(note)}</b>' if note else ""
    return f'<div class="row" style="color:{COLOURS[method]}">{marks}{words}</div>'


def _frame(panels: list[str], methods: Sequence[str], row: float, description: str) -> str:
    columns = len(panels) if len(panels) <= 3 else min(-(-len(panels) // 2), 4)
    names = "".join(f"<div>{NAMES[method]}</div>" for method in methods)
    lines = "".join(
        f'<div class="names">{names}</div>{"".join(panels[first : first + columns])}'
        for first in range(0, len(panels), columns)
    )
    return (
        f'<div class="polynya-strips{" many" * (columns > 2)}" style="--columns:{columns};--row:{row}rem" '
        f'role="img" aria-label="{description}">{lines}</div>'
    )


def strips(
    model: Model,
    truth: Array,
    methods: Sequence[str],
    estimates: Mapping[str, Array],
    intervals: Mapping[str, Array] | None = None,
    repeats: Mapping[str, Array] | None = None,
    span: Sequence[Array] = (),
    row: float = 1.6,
    limits: Array | None = None,
    notes: Notes | None = None,
) -> str:
    """A row for each method: its estimate as a dot, its interval (2, parameter) as a bar, and its `repeats`
    (n, parameter) as a box plot. `span` holds more parameters to keep in view, and `limits` (2, parameter)
    fixes the axes. A row is `row` rem high.
    """
    intervals, repeats, panels = intervals or {}, repeats or {}, []
    shown = np.vstack([truth, *estimates.values(), *intervals.values(), *repeats.values(), *span])
    for k, parameter in enumerate(model.parameters):
        fixed = None if limits is None else limits[:, k]
        axis, rows = _Axis(parameter, truth[k], shown[np.isfinite(shown[:, k]), k], fixed), ""
        for method in methods:
            marks = _cloud(axis, repeats[method][:, k]) if method in repeats else ""
            if method in intervals and np.isfinite(intervals[method][:, k]).all():
                marks += axis.mark("interval", *intervals[method][:, k])
            if method in estimates:
                value = estimates[method][k]
                marks += axis.mark("estimate", value, tip=f"{NAMES[method]}: {value:.3f}")
            rows += _row(method, marks, (notes or {}).get((method, k)))
        panels.append(axis.panel(rows, 4 if len(truth) < 3 else 3))
    return _frame(panels, methods, row, "Each method against the truth, which is dashed")


def interval_stacks(
    model: Model,
    truth: Array,
    methods: Sequence[str],
    intervals: Mapping[str, Array],
    count: int,
    limits: Array,
    notes: Notes,
) -> str:
    """Each method's `intervals` (field, 2, parameter), one above another. Those that miss stand out."""
    panels = []
    for k, parameter in enumerate(model.parameters):
        axis, rows = _Axis(parameter, truth[k], truth[[k]], limits[:, k]), ""
        for method in methods:
            marks = "".join(
                axis.mark(
                    "holds" if low <= truth[k] <= high else "misses",
                    low,
                    high,
                    f"top:{18 + 78 * n / count:.1f}%",
                )
                for n, (low, high) in enumerate(intervals[method][:, :, k] if method in intervals else ())
            )
            rows += _row(method, marks, notes.get((method, k)))
        panels.append(axis.panel(rows, 4))
    return _frame(panels, methods, 9, "Intervals from many fields against the truth, which is dashed")
