"""Daily curves of some years over the baseline."""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from polynya.core.ice.data.dates import day_of_year
from polynya.core.ice.data.index import index, local_index
from polynya.core.ice.data.local import MONTHLY
from polynya.core.ice.diagnostics.baseline import calendar_years, less_usual
from polynya.core.ice.diagnostics.computed import ComputedYears
from polynya.core.ice.diagnostics.trends import LEAST_USUAL
from polynya.core.ice.regions import WHOLE
from polynya.core.plots.sea_ice.cycles import PALETTE, curves_figure, on_one_year

from ...runtime.changes import bound
from ...widgets.chart import chart
from ..address import Address
from ..dates import day_link, in_words
from ..findings import map_opener
from ..headlines import rank_words, sensor_tile, tiles
from ..histories import MONTHLY_EXTENT, stored_months
from ..source import INDEX_TABLE, STORED_MONTHS
from .references import Reference, reference_for
from .selection import Selection, labelled_csv, origin, period_choice

_AMOUNTS = {"extent": "Extent", "area": "Area", "marginal": "Marginal ice", "polynya": "Polynya area"}
_MEANINGS = {
    "extent": "the area of the cells with 15% of ice or more",
    "area": "each cell's concentration times its true area",
    "marginal": "the area of the cells with 15% to 80% of ice",
    "polynya": "the area of the water under 50% that ice and land cut off from the ocean",
}
_FORMS = {"values": "Values", "anomalies": "Anomalies"}


def tables(address: Address, hemisphere: str, region: str) -> dict[str, pd.DataFrame]:
    """The rows of the products that have no maps, where they have this sea and this amount."""
    amount, found = address.choice("amount", list(_AMOUNTS), "extent"), {}
    if (region, amount) == (WHOLE, "extent") and local_index(hemisphere):
        found[INDEX_TABLE] = index(hemisphere, download=False)
    if amount in (months := stored_months(hemisphere, region)):
        found[STORED_MONTHS] = months
    return found


def _year_choice(selection: Selection, held: list[int]) -> tuple[list[int], int]:
    """The years to draw, and the one that the other views and pages follow."""
    address = selection.address
    named = [year for year in held if str(year) in (address.get("years") or "").split()]
    main = address.choice("year", held, (named or held)[-1])
    chosen = [*[year for year in named if year != main][: len(PALETTE) - 1], main]

    def store(years: list[int]) -> None:
        address.set(years=" ".join(map(str, years)), year=[main, *years][-1], product=selection.product)

    key = bound("ice years", chosen, store)
    st.multiselect("Years", held[::-1], max_selections=len(PALETTE), key=key)
    return sorted(chosen), main


def _picked(years: dict[str, pd.DataFrame], column: str, month: int, pick: dict[str, Any]) -> Any:
    """The date under a click. All years share one axis, so the height tells which it was."""
    rows = pd.concat(years.values())
    rows = rows[on_one_year(day_of_year(rows["time"]), month).astype(str) == str(pick["x"])[:10]]
    return rows["time"].iloc[(rows[column] - pick["y"]).abs().fillna(np.inf).argmin()] if len(rows) else None


def _tile(lead: str, row: pd.Series, amount: str, period: str, monthly: bool) -> tuple[str, str]:
    words = f"million km², {row['time']:%B %Y}." if monthly else f"million km², {in_words(row['time'])}."
    if pd.notna(row.get("anomaly")):
        side = "below" if row["anomaly"] < 0 else "above"
        words += f" That is {abs(row['anomaly']):.2f} {side} the {period} mean"
        ranked = pd.notna(row["rank"]) and row[amount] >= LEAST_USUAL
        when = "in that month" if monthly else "on that date"
        words += (
            f", and {rank_words(row['rank'], row['among'], row.get('equal', 1))} {when}." if ranked else "."
        )
    return f"{lead}{row[amount]:.2f}", words


def _headlines(
    selection: Selection, rows: pd.DataFrame, amount: str, reference: Reference
) -> list[tuple[str, str]]:
    """Of one year's `rows`: the day of the address or else the newest, the lowest, and the highest."""
    monthly, asked = selection.product in (MONTHLY, STORED_MONTHS), selection.address.get("day") or ""
    stamps = rows["time"].dt.strftime("%m" if monthly else "%m-%d")
    day = next(iter(rows.index[stamps == (asked[:2] if monthly else asked)]), rows.index[-1])
    part = " shown" * (rows["time"].dt.month.nunique() < 12)
    leads = {day: "", rows[amount].idxmin(): f"Lowest{part}: ", rows[amount].idxmax(): f"Highest{part}: "}
    found = [_tile(lead, rows.loc[at], amount, reference.period, monthly) for at, lead in leads.items()]
    if (months := reference.months) is not None:
        for _, row in months[months["time"] == rows["time"][day].replace(day=15)].iterrows():
            found.insert(1, _tile("Monthly mean: ", row, amount, reference.period, True))
    return [*found, sensor_tile(monthly)]


def curves_view(
    selection: Selection, tables: Mapping[str, pd.DataFrame], held: Mapping[str, ComputedYears]
) -> None:
    address, computed, region = selection.address, selection.computed, selection.region
    controls = st.container(horizontal=True, vertical_alignment="bottom")
    with controls:
        years_slot = st.container(width=400)
        amount = address.select("Amount", "amount", _AMOUNTS, width=140)
        month = address.select("Starting in", "month", dict(enumerate(calendar.month_name[1:], 1)), width=140)
        period = period_choice(address, 140)
    if (rows := tables.get(selection.product)) is None:
        rows = computed.amounts[computed.amounts["region"] == region]
    reference = reference_for(selection, rows, amount, period)
    rows, usual, title = reference.rows, reference.usual, _AMOUNTS[amount]
    starts = calendar_years(rows["time"]) - (rows["time"].dt.month < month).to_numpy()
    with years_slot:
        chosen, main = _year_choice(selection, np.unique(starts).tolist())
    with controls:
        alike, values = "rank" in rows, rows
        form = address.switch(
            "Show", "form", _FORMS, "values", label_visibility="collapsed", disabled=not alike
        )
    if usual is not None and alike and form == "anomalies":
        (values, usual), title = less_usual(rows, amount, usual), f"{title} less the median"
    years = {f"{year}" + f"–{(year + 1) % 100:02d}" * (month > 1): values[starts == year] for year in chosen}
    open_elsewhere = map_opener(lambda day: day_link(day, selection.hemisphere, region))

    def open_day(pick: dict[str, Any]) -> None:
        """On this page if some product has results for it, and else on the page A day."""
        if not isinstance(pick["x"], str) or (day := _picked(years, amount, month, pick)) is None:
            return
        for product in [selection.product] if selection.product in held else held:
            if found := held[product].find(day.date()):
                return selection.open_day(day, "days" if found[0].has_maps else "polynyas", product)
        open_elsewhere({"x": day})

    picture, side = st.columns([3.3, 1])
    with picture:
        figure = curves_figure(years, amount, title, usual, reference.name, month)
        chart(figure, "ice curves", f"{title} by day", open_day, "max(min(100vh - 19.5rem, 100vw), 22rem)")
    with side:
        tiles(_headlines(selection, rows[starts == main], amount, reference))
    selection.tell_if_absent(main)
    source = origin(computed.years) if computed.years else f"**{rows['product'].iloc[0]}.**"
    monthly = selection.product in (MONTHLY, STORED_MONTHS) or reference.months is not None
    other = f" The bands and ranks are of another product, **{reference.other_product}**."
    st.caption(
        f"{source}{other * bool(reference.other_product)} {_AMOUNTS[amount]} is {_MEANINGS[amount]}."
        + f" {MONTHLY_EXTENT}" * (amount == "extent" and monthly)
        + " A curve's 95% band is for its gaps, and is mostly too thin to see." * (f"{amount}_low" in rows)
    )
    if reference.note:
        st.info(reference.note, icon=":material/info:")
    names = {name: f"{amount}_{name}" for name in ("anomaly", "rank")}
    table = rows[np.isin(starts, chosen)].rename(columns=names).assign(region=region, units="million km2")
    table = table.assign(baseline=reference.name).drop(columns="equal", errors="ignore") if alike else table
    selection.download("Table (CSV)", labelled_csv(table, selection.hemisphere, computed.years), "ice", "csv")
