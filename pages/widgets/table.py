"""Small tables that redraw without flicker. All their text is escaped."""

from collections.abc import Mapping, Sequence
from html import escape

import streamlit as st

from polynya.core.models.base import Model
from polynya.core.plots.style import COLOURS, NAMES


def number(value: float) -> str:
    return (
        f"{value:.3f}"
        if 0.001 <= abs(value) < 100 or value == 0
        else f"{value:.4g}"
        if abs(value) >= 100
        else f"{value:.1e}"
    )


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


def table(
    columns: Mapping[str, str], rows: Sequence[tuple[str, Sequence[str] | str]], corner: str = ""
) -> None:
    """`columns` maps headings to tooltips. A row is a name with its cells, or with one note across them.

    A row named after a method, such as "em", gets that method's name and colour.
    """
    head = "".join(
        f'<th title="{escape(tip)}">{escape(name)}</th>' if tip else f"<th>{escape(name)}</th>"
        for name, tip in columns.items()
    )
    body = ""
    for name, cells in rows:
        dot = f'<span class="dot" style="background:{COLOURS[name]}"></span>' if name in COLOURS else ""
        content = (
            f'<td colspan="{len(columns)}">{escape(cells)}</td>'
            if isinstance(cells, str)
            else "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        )
        body += f'<tr data-row="{escape(name)}"><th>{dot}{escape(NAMES.get(name, name))}</th>{content}</tr>'
    st.html(
        f'<div class="polynya-scroll"><table class="polynya-table"><thead><tr><th>{escape(corner)}</th>{head}'
        f"</tr></thead><tbody>{body}</tbody></table></div>"
    )
