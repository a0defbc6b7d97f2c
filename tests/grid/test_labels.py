import numpy as np
import pandas as pd
import pytest
import xarray as xr

import polynya
from polynya.core.grid.field import as_field
from polynya.core.grid.geometry import cell_aspect

TIMES = [
    pd.Timestamp("2020-03-01T06:00"),
    xr.date_range("2001-02-30", periods=1, calendar="360_day")[0],
    pd.Timedelta("3h"),
    "spring",
    1863,
]


def labelled(time):
    values = np.random.default_rng(0).standard_normal((16, 18))
    values[3:5] = np.nan
    coords = {
        "y": ("y", 3.0 * np.arange(16), {"units": "km"}),
        "x": ("x", np.arange(18, dtype=">f4"), {"units": "km"}),
        "inside": (("y", "x"), np.ones((16, 18), bool)),
        "time": time,
    }
    return xr.DataArray(values, coords, ("y", "x"), "depth", {"valid_min": np.float32(-9), "units": "m"})


@pytest.mark.parametrize("time", TIMES, ids=str)
def test_a_saved_fit_keeps_where_and_when_its_field_is(time, tmp_path):
    data = labelled(time)
    polynya.fit(data, "gp", "masking").save(tmp_path / "a.fit")
    again = polynya.load(tmp_path / "a.fit").field.labelled()
    xr.testing.assert_equal(again, data)
    assert again.name == "depth" and again.attrs.items() >= data.attrs.items()
    assert cell_aspect(again) == pytest.approx(3)


def test_cropping_and_hiding_keep_the_coordinates():
    data = labelled(TIMES[0])
    field = as_field(data).hide(np.zeros((16, 18), bool)).crop(np.s_[2:9, 5:])
    xr.testing.assert_equal(field.labelled(), data[2:9, 5:])
