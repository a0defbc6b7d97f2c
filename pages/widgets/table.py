"""Small tables that redraw without flicker. All their text is escaped."""

import math
from collections.abc import Mapping, Sequence
from html import escape

import streamlit as st

from polynya.core.grid.field import Array
from polynya.core.models.base import Model
from polynya.core.plots.style import COLOURS, NAMES

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float) -> str:
    """Three decimals, or two significant digits if that takes more; powers of ten only at the extremes."""
    size = abs(value)
    if size == 0 or not math.isfinite(size) or 0.01 <= size < 100:
        return f"{value:z.3f}"
    if 1e-6 <= size < 0.01:
        return f"{value:.{max(3, 1 - math.floor(math.log10(size)))}f}"
    if 100 <= size < 1e9:
        return f"{value:,.{int(size < 1000)}f}"
    mantissa, power = f"{value:.1e}".split("e")
    return f"{mantissa} × 10{str(int(power)).translate(_RAISED)}"


def duration(seconds: float) -> str:
    return (
        f"{1000 * seconds:.0f} ms"
        if seconds < 1
        else f"{seconds:.1f} s"
        if seconds < 90
        else f"{seconds / 60:.0f} min"
    )


def symbols(model: Model) -> dict[str, str]:
    """Column headings with their plain-words tooltips."""
    return {parameter.label: parameter.meaning for parameter in model.parameters}


def with_interval(value: float, ends: Sequence[float] | Array | None, meanwhile: str = "") -> str:
    """A cell for `table`. It keeps room for an interval that has yet to come."""
    if ends is None:
        return f"{number(value)}\n{meanwhile}"
    # Draws that all fell beyond the prior, or a value read off the data: no width would read as certainty.
    span = f"{number(ends[0])} to {number(ends[1])}" if ends[0] < ends[1] else "no interval"
    return f"{number(value)}\n{span}"


def _cell(text: str, attributes: str = "") -> str:
    first, newline, second = text.partition("\n")
    below = f'<small data-text="{escape(second)}" aria-label="{escape(second)}"></small>' if newline else ""
    return f"<td{attributes}>{escape(first)}{below}</td>"


def table_html(
    columns: Mapping[str, str],
    rows: Sequence[tuple[str, Sequence[str] | str]],
    corner: str = "",
    warnings: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """`columns` maps headings to tooltips. A row is a name with its cells, or with one note across them.

    A row named after a method, such as "em", gets that method's name and colour. `warnings` go right
    under the rows that they are named after. A cell's second line, such as an interval, is set small.
    """
    head = "".join(
        f'<th title="{escape(tip)}">{escape(name)}</th>' if tip else f"<th>{escape(name)}</th>"
        for name, tip in columns.items()
    )
    body = ""
    for name, cells in rows:
        dot = f'<span class="dot" style="background:{COLOURS[name]}"></span>' if name in COLOURS else ""
        content = (
            _cell(cells, f' colspan="{len(columns)}"')
            if isinstance(cells, str)
            else "".join(map(_cell, cells))
        )
        body += f'<tr data-row="{escape(name)}"><th>{dot}{escape(NAMES.get(name, name))}</th>{content}</tr>'
        for warning in dict.fromkeys((warnings or {}).get(name, ())):
            body += (
                f'<tr data-warning="{escape(name)}"><td colspan="{len(columns) + 1}">'
                f'<p role="note">{escape(warning)}</p></td></tr>'
            )
    return (
        f'<div class="polynya-scroll"><table class="polynya-table{" wide" * (len(columns) > 5)}">'
        f"<thead><tr><th>{escape(corner)}</th>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def table(
    columns: Mapping[str, str],
    rows: Sequence[tuple[str, Sequence[str] | str]],
    corner: str = "",
    warnings: Mapping[str, Sequence[str]] | None = None,
) -> None:
    st.html(table_html(columns, rows, corner, warnings))
