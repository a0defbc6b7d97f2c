"""Rebuilds what ships of the Sea Ice Index: `python -m benchmarks.ice_index`.

It reads NSIDC's daily tables under POLYNYA_DATA, and keeps statistics over the years, but no day's extent.
"""

import pandas as pd

from polynya.core.ice.data.index import BANDS, STORED_BANDS, index
from polynya.core.ice.data.local import HEMISPHERES

YEAR = 2016  # the stored one. As a leap year it has every calendar day.


def statistics() -> pd.DataFrame:
    parts = []
    for hemisphere in HEMISPHERES:
        for baseline in ((1981, 2010), (1991, 2020)):
            table = index(hemisphere, download=False, baseline=baseline)
            rows = table.loc[
                table["time"].dt.year == YEAR, ["time", "rank", "among", "mean", *BANDS, "product"]
            ]
            about = {"baseline": "{}-{}".format(*baseline), "until": f"{table['time'].iloc[-1]:%Y-%m-%d}"}
            parts.append(
                rows.round(dict.fromkeys(["mean", *BANDS], 3)).assign(hemisphere=hemisphere, **about)
            )
    return pd.concat(parts, ignore_index=True)


if __name__ == "__main__":
    statistics().to_csv(STORED_BANDS, index=False)
