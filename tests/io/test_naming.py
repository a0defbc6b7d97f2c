"""Dates in the names of files."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polynya import InputError
from polynya.core.io.naming import dates_in_names
from polynya.core.io.read import read


def dates_of(names):
    found = dates_in_names(names)
    return [found[name].date if name in found else None for name in names]


@pytest.mark.parametrize(
    "series",
    [
        {"N_20250501_concentration_v3.0.tif": "2025-05-01"},
        {"N_202509_concentration_v4.0.tif": "2025-09-01"},
        {"MOD11A1.A2020060.h17v04.061.2021003.tif": "2020-02-29"},
        {"MOD021KM.A2020060.1035.061.2020060193402.tif": "2020-02-29T10:35"},
        {"20190110212000-OSPO-L3.nc": "2019-01-10T21:20"},
        {"rain 2020-01-31.csv": "2020-01-31"},
        {"ndvi_1999.tif": "1999-01-01"},
        {"tile_0042_v2.npy": None},
        {"SVDNB_npp_20200301-20200331_75N060W_v10_c202007042300.tif": "2020-03-01"},
        {"sst_202005_v20210301.nc": "2020-05-01"},
        {"lst_2020-05-01_2020-05-31.tif": "2020-05-01"},
        {"lst_20200501_1000m.tif": "2020-05-01"},
        {"LC08_L2SP_195026_20200501_20200820_02_T1.tif": "2020-05-01"},
        {"NDVI_doy2020113000000_aid0001.tif": "2020-04-22"},
        {"LE71950262010123ASN00_B4.tif": "2010-05-03"},
        {"A20201212020152.L3m_MO_CHL.nc": "2020-04-30"},
        {"OR_ABI-L2-SSTF-M6_G16_s20201231200204_e20201231259512_c20201231305123.nc": "2020-05-02T12:00"},
        {"3IMERG.20200502-S003000-E005959.0030.V07B.tif": "2020-05-02T00:30"},
        {"wrfout_d01_2020-05-01_06_30_00": "2020-05-01T06:30"},
        {"gfs.20200501.t06z.tif": "2020-05-01T06:00"},
        {"ndvi_15May2020.tif": "2020-05-15", "ndvi_June_2020.tif": "2020-06-01"},
        {"summary_2020.tif": "2020-01-01"},
        {"S2A_25-04-2020.tif": "2020-04-25", "S2B_01-05-2020.tif": "2020-05-01"},
        {"lst_2020_9.tif": "2020-01-09", "lst_2020_10.tif": "2020-01-10", "lst_2020_105.tif": "2020-04-14"},
        {"lst_2020_9.tif": "2020-09-01", "lst_2020_10.tif": "2020-10-01"},
        {"chirps-v2.0.2020.05.1.tif": "2020-05-01", "chirps-v2.0.2020.05.3.tif": "2020-05-21"},
        {"chirps-v2.0.2020.05.3.tif": "2020-05-11", "chirps-v2.0.2020.05.6.tif": "2020-05-26"},
        {"rain_2020-10-2.tif": "2020-10-02", "rain_2020-10-3.tif": "2020-10-03"},
    ],
    ids=lambda series: next(iter(series)),
)
def test_dates_in_names(series):
    assert dates_of(list(series)) == [date and np.datetime64(date) for date in series.values()]


@given(st.lists(st.dates(datetime.date(1950, 1, 1), datetime.date(2050, 1, 1)), max_size=5))
def test_any_series_is_read_once_a_name_tells_day_from_month(days):
    days = [*days, datetime.date(2020, 4, 25)]
    for form in ("%Y%m%d", "%Y-%m-%d", "%Y%j", "doy%Y%j000000", "%d-%m-%Y", "%m_%d_%Y", "%d%b%Y"):
        assert dates_of([f"v2_{day:{form}}_c20510101.tif" for day in days]) == list(np.array(days, "M8[s]"))


@pytest.mark.parametrize("names", [("01-05-2020", "02-05-2020"), ("2020_05", "2020_17")])
def test_names_that_could_mean_several_dates_are_blamed(tmp_path, grid, names):
    for name in names:
        np.save(tmp_path / f"sst_{name}.npy", grid)
    with pytest.raises(InputError, match="taken from '2020' in the name"):
        read(tmp_path)
