"""What a year's curves are compared with: their own product's other years, or a longer record."""

from dataclasses import dataclass, replace

import pandas as pd

from polynya.core.ice.data.dates import day_of_year
from polynya.core.ice.data.index import against_bands, band_curves, index, local_index, stored_bands
from polynya.core.ice.data.local import MONTHLY
from polynya.core.ice.diagnostics.baseline import (
    LEAST_FOR_BANDS,
    Baseline,
    calendar_years,
    span_of,
    usual_curves,
)
from polynya.core.ice.diagnostics.trends import ranks
from polynya.core.ice.regions import WHOLE

from ..histories import stored_months
from ..source import INDEX_TABLE
from .selection import Selection, covers_the_pole

_LIKE_THE_INDEX = ("nasa-team", "index")  # the same algorithm; the climate record reads higher


@dataclass(frozen=True)
class Reference:
    """`rows` are the curves'. They have a `rank` only if they compare with `usual`."""

    rows: pd.DataFrame
    usual: pd.DataFrame | None
    period: str
    other_product: str = ""  # that of `usual`, if it is not the curves'
    note: str = ""
    months: pd.DataFrame | None = None  # those behind `usual` with their ranks, under daily curves

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.period, self.other_product]))


def _own_years(rows: pd.DataFrame, amount: str, baseline: Baseline) -> Reference:
    if len(baseline.years) < 2:
        lack = "One year makes no baseline, so anomalies and ranks wait for **More years**."
        return Reference(rows, None, "", note=lack)
    products = rows.loc[pd.Index(calendar_years(rows["time"])).isin(baseline.years), "product"].unique()
    mixed = f" **The baseline joins {len(products)} products:** {'; '.join(products)}." * (len(products) > 1)
    thin = f" Bands need {LEAST_FOR_BANDS} years." * (len(baseline.years) < LEAST_FOR_BANDS)
    note, usual = f"{baseline.caution}{thin}{mixed}".strip(), usual_curves(rows, amount, baseline)
    placed = ranks(rows, amount, (baseline.period[0], baseline.period[-1]))[
        ["time", "anomaly", "rank", "among"]
    ]
    equal = rows.groupby([day_of_year(rows["time"]), amount])[amount].transform("size")
    return Reference(rows.assign(equal=equal).merge(placed, "left", "time"), usual, baseline.name, note=note)


def _the_index(selection: Selection, rows: pd.DataFrame, period: range) -> Reference:
    pole, years = selection.hemisphere, (period[0], period[-1])
    table = index(pole, False, baseline=years) if local_index(pole) else stored_bands(pole, years)
    usual, name, product = band_curves(table), span_of(period), table["product"].iloc[0]
    if selection.product == INDEX_TABLE:
        return Reference(table, usual, name)
    if selection.product in _LIKE_THE_INDEX:
        return Reference(against_bands(rows, table), usual, name, product)
    unlike = "This product reads higher than the Index, so its anomalies and ranks wait for **More years**."
    return Reference(rows, usual, name, product, unlike)


def reference_for(selection: Selection, rows: pd.DataFrame, amount: str, period: range) -> Reference:
    """A longer record stands in only while the product lacks a whole baseline of its own."""
    baseline, years = Baseline.among(period, calendar_years(rows["time"])), selection.computed.years
    short = not baseline.complete and selection.product != MONTHLY and any(map(covers_the_pole, years))
    if selection.product == INDEX_TABLE or (short and (selection.region, amount) == (WHOLE, "extent")):
        return _the_index(selection, rows, period)
    if short and amount in (months := stored_months(selection.hemisphere, selection.region)):
        usual = _own_years(months, amount, Baseline.among(period, calendar_years(months["time"])))
        return replace(usual, rows=rows, other_product=months["product"].iloc[0], months=usual.rows)
    return _own_years(rows, amount, baseline)
