"""A made-up table of the Sea Ice Index."""

import numpy as np
import pandas as pd


def made_up_extent(times):
    """A season, less 0.05 for each year since 1979."""
    season = np.cos((times.day_of_year + ((times.month > 2) & ~times.is_leap_year) - 70) * np.pi / 183)
    return np.round(np.asarray(12 + 4 * season - 0.05 * (times.year - 1979)), 3)


def write_index(folder, last="2016-12-31", pole="N"):
    """As NSIDC lays it out: every other day until 1987, and then a gap of six weeks."""
    times = pd.date_range("1978-10-26", "1987-12-02", freq="2D").append(pd.date_range("1988-01-13", last))
    head = (
        "Year, Month, Day,     Extent,    Missing, Source Data\nYYYY, MM, DD, 10^6 sq km, 10^6 sq km, Sites\n"
    )
    rows = (
        f"{time:%Y,    %m,  %d}, {extent:10.3f}, 0.000,\"['/NSIDC-0051.001/a', '/NSIDC-0051.001/b']\"\n"
        for time, extent in zip(times, made_up_extent(times), strict=True)
    )
    (path := folder / f"{pole}_seaice_extent_daily_v4.0.csv").write_text(head + "".join(rows))
    return path
