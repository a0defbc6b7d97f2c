"""The records that can give a sea's history on one date."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import pandas as pd

from polynya.core.ice.api import monthly
from polynya.core.ice.data.index import each_year, local_index
from polynya.core.ice.data.local import PRODUCTS
from polynya.core.ice.record import Record
from polynya.core.ice.regions import WHOLE

from .source import INDEX_TABLE, STORED_MONTHS

MONTHLY_EXTENT = "A monthly mean has a larger extent than its days, most of all while the edge moves fast."


@cache
def stored_months(hemisphere: str, region: str) -> pd.DataFrame:
    """Dated in the middle of each month, where it belongs on a chart of days."""
    rows = monthly(hemisphere).query("region == @region")
    return rows.assign(time=rows["time"] + pd.Timedelta(days=14))


@dataclass(frozen=True)
class RegionHistory:
    """A row for each `year`."""

    rows: pd.DataFrame
    record: Record | None = None
    monthly: bool = False

    @property
    def product(self) -> str:
        return "; ".join(PRODUCTS.get(name, name) for name in self.rows["product"].unique())


def histories(
    records: Mapping[str, Record], hemisphere: str, region: str, day: str, amount: str
) -> dict[str, RegionHistory]:
    """Those that have the place, the `day` (such as "09-01") and the amount. The most exact comes first."""
    found = {
        name: RegionHistory(record.table[record.table["region"] == region], record)
        for name, record in records.items()
        if (record.header["hemisphere"], record.header["day"]) == (hemisphere, day)
    }
    if (region, amount) == (WHOLE, "extent") and (path := local_index(hemisphere)):
        rows = each_year(path, day)
        found[INDEX_TABLE] = RegionHistory(rows.assign(extent_low=rows["extent"], extent_high=rows["extent"]))
    months = stored_months(hemisphere, region)
    months = months[months["time"].dt.month == int(day[:2])]
    found[STORED_MONTHS] = RegionHistory(months.assign(year=months["time"].dt.year), monthly=True)
    return {name: history for name, history in found.items() if len(history.rows)}
