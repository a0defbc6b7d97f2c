"""Findings in a few words each, and the tiles that show them."""

from collections.abc import Sequence
from html import escape

import streamlit as st

from polynya.core.ice.data.index import DAY_ERROR, MONTH_ERROR
from polynya.core.ice.diagnostics.trends import LEAST_USUAL, LEAST_YEARS, Standing, percent_of, trend

_MOST_TIED = 3


def tiles(findings: Sequence[tuple[str, str]]) -> None:
    """Each a figure, and what it means."""
    boxes = (f"<div><b>{escape(figure)}</b><span>{escape(words)}</span></div>" for figure, words in findings)
    st.html(f'<div class="ice-findings">{"".join(boxes)}</div>')


def sensor_tile(monthly: bool) -> tuple[str, str]:
    size, span = (MONTH_ERROR, "month") if monthly else (DAY_ERROR, "day")
    return (
        f"Arctic: ± {size}",
        f"million km² is about the sensor's own error in a {span}'s total for the whole Arctic.",
    )


def rank_words(rank: float, among: float, equal: int = 1) -> str:
    """A sea that freezes over has one extent in many years, and a rank among `equal` ones says nothing."""
    if equal > _MOST_TIED:
        return f"the same as in {equal - 1} other years"
    n = int(rank)
    ordinal = f"{n}{'th' if 10 < n % 100 < 14 else {1: 'st', 2: 'nd', 3: 'rd'}.get(n % 10, 'th')} "
    return f"the {ordinal * (n > 1)}lowest of {among:.0f} years"


def headlines(among: Standing, amount: str, year: int = 0) -> list[tuple[str, str]]:
    """The first is of `year`, or else of the last."""
    table, usual = among.table, f"the {among.period} mean"
    own, lowest = table.loc[year if year in table.index else table.index[-1]], table.sort_values("value")
    if among.usual < LEAST_USUAL:
        mean = f"The {among.period} mean is {among.usual:.3f} million km²."
        return [
            ("Hardly any ice", f"{mean} So little may be false ice along the shore, and has no percentages.")
        ]
    equal = table["value"].value_counts()
    found = [
        (
            f"{percent_of(own['anomaly'], among.usual):+z.0f}% in {own.name}",
            f"{amount.capitalize()} was {own['value']:.2f} million km², against {among.usual:.2f} for "
            f"{usual}. That is {rank_words(own['rank'], len(table), equal[own['value']])}.",
        )
    ]
    if line := trend(table.index.to_numpy(), table["value"].to_numpy()):
        slope = f"{line.per_decade:+z.2f} million km² a decade (95%: {line.low:+z.2f} to {line.high:+z.2f})"
        found.append((f"{line.percent(among.usual):+z.1f}% a decade", f"Of {usual}, or {slope}."))
    else:
        found.append(("No trend", f"A trend needs {LEAST_YEARS} years or more."))
    if len(table) > 1 and equal[table["value"].min()] <= _MOST_TIED:
        first = lowest.iloc[0]
        tied = lowest.index[1:][lowest["low"].to_numpy()[1:] <= first["high"]]
        rivals = f" Within its gaps' uncertainty lie {len(tied)} other years." if len(tied) > 1 else ""
        rivals = f" Given the gaps, {tied[0]} may have been as low." if len(tied) == 1 else rivals
        words = f"{first['value']:.2f} million km², or {abs(first['anomaly']):.2f} below {usual}.{rivals}"
        found.append((f"Lowest in {lowest.index[0]}", words))
    if len(table) >= 20 and lowest["value"].iloc[9] < lowest["value"].iloc[10]:
        ten = lowest.index[:10]
        found.append((f"{ten.min()}–{ten.max()}", "holds all of the ten lowest years."))
    return [(figure.replace("-", "−"), words.replace("-", "−")) for figure, words in found]
