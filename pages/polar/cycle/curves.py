"""Daily curves of some years over the baseline."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.ice.diagnostics.baseline import (
    LEAST_FOR_BANDS,
    Baseline,
    calendar_years,
    day_of_year,
    less_usual,
    ranked,
    usual_curves,
)
from polynya.core.ice.regions import REGIONS
from polynya.core.plots.sea_ice.cycles import PALETTE, curves_figure, on_one_year

from ...runtime.changes import bound
from ...widgets.chart import chart
from ..dates import in_words
from .shown import Shown, download, labelled_csv, origin

_AMOUNTS = {"extent": "Extent", "area": "Area", "marginal": "Marginal ice", "polynya": "Polynya area"}
_MEANINGS = {
    "extent": "the area of the cells with 15% of ice or more",
    "area": "each cell's concentration times its true area",
    "marginal": "the area of the cells with 15% to 80% of ice",
    "polynya": "the area of the water under 50% that ice and land cut off from the ocean",
}
_FORMS = {"values": "Values", "anomalies": "Anomalies"}


def _year_choice(shown: Shown, held: list[int]) -> list[int]:
    named = (shown.address.get("years") or "").split()
    chosen = [year for year in held if str(year) in named][: len(PALETTE)] or held[-1:]
    key = bound("ice years", chosen, lambda years: shown.address.set(years=" ".join(map(str, years))))
    return sorted(st.multiselect("Years", held[::-1], max_selections=len(PALETTE), key=key)) or chosen


def _baseline_note(baseline: Baseline, rows: pd.DataFrame) -> str:
    if len(baseline.years) < 2:
        return "One year makes no baseline, so anomalies and ranks wait for **More years**."
    products = rows.loc[np.isin(calendar_years(rows["time"]), baseline.years), "product"].unique()
    mixed = f" **The baseline joins {len(products)} products:** {'; '.join(products)}." * (len(products) > 1)
    thin = f" Bands need {LEAST_FOR_BANDS} years." * (len(baseline.years) < LEAST_FOR_BANDS)
    return f"{baseline.caution}{thin}{mixed}".strip()


def _picked(years: dict[str, pd.DataFrame], column: str, month: int, pick: dict[str, Any]) -> Any:
    """The date under a click. All years share one axis, so the height tells which it was."""
    rows = pd.concat(years.values())
    rows = rows[on_one_year(day_of_year(rows["time"]), month).astype(str) == str(pick["x"])[:10]]
    return rows["time"].iloc[(rows[column] - pick["y"]).abs().fillna(np.inf).argmin()] if len(rows) else None


def curves_view(shown: Shown) -> None:
    shelf, slots = shown.shelf, st.columns([2.3, 2.4, 1.5, 1.4, 1.4, 1.9], vertical_alignment="bottom")
    with slots[1]:
        region = shown.select(
            "Sea", "region", {name: REGIONS[name].title for name in shelf.years[0].card["regions"]}
        )
    with slots[2]:
        amount = shown.select("Amount", "amount", _AMOUNTS)
    with slots[3]:
        month = shown.select("Starting in", "month", dict(enumerate(calendar.month_name[1:], 1)))
    with slots[4]:
        baseline = shown.baseline(shelf.calendar_years)
    alone = len(baseline.years) < 2
    with slots[5]:
        form = shown.address.switch(
            "Show", "form", _FORMS, "values", label_visibility="collapsed", disabled=alone
        )
    rows = ranked(shelf.amounts[shelf.amounts["region"] == region], amount)
    starts = calendar_years(rows["time"]) - (rows["time"].dt.month < month).to_numpy()
    with slots[0]:
        chosen = _year_choice(shown, np.unique(starts).tolist())
    usual, title, values = None if alone else usual_curves(rows, amount, baseline), _AMOUNTS[amount], rows
    if usual is not None and form == "anomalies":
        (values, usual), title = less_usual(rows, amount, usual), f"{title} less the median"
    years = {f"{year}" + f"–{(year + 1) % 100:02d}" * (month > 1): values[starts == year] for year in chosen}

    def open_map(pick: dict[str, Any]) -> None:
        if isinstance(pick["x"], str) and (day := _picked(years, amount, month, pick)) is not None:
            found = shelf.find(day.date())
            shown.open_day(day, "days" if found and found[0].has_maps else "polynyas")

    figure = curves_figure(years, amount, title, usual, baseline.name, month)
    chart(figure, "ice curves", f"{title} by day", open_map, "max(100vh - 23rem, 20rem)")
    own = rows[np.isin(starts, chosen)]
    low, high = (own.loc[at] for at in (own[amount].idxmin(), own[amount].idxmax()))
    st.caption(
        f"{origin(shelf.years)} {_AMOUNTS[amount]} is {_MEANINGS[amount]}. It was highest on "
        f"{in_words(high['time'])}, at {high[amount]:.2f} million km², and lowest on "
        f"{in_words(low['time'])}, at {low[amount]:.2f}. A curve's 95% band is for its gaps, and is mostly "
        "too thin to see."
    )
    if note := _baseline_note(baseline, rows):
        st.info(note, icon=":material/info:")
    if not alone:
        medians = usual_curves(rows, amount, baseline)[0.5].reindex(day_of_year(own["time"])).to_numpy()
        own = own.assign(**{f"{amount}_median": medians}, baseline=baseline.name)
    table = own.rename(columns={"rank": f"{amount}_rank"}).assign(units="million km2")
    download(
        "Table (CSV)",
        labelled_csv(table, shelf.years[-1]),
        f"ice-{region}-{shown.hemisphere}-{shown.product}.csv",
    )
