"""What an upload does to the files that are open."""

import io

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from polynya.core.io.read import Upload
from polynya.pages.own.file_sets import FileSets, OpenField


def npy(name, value):
    np.save(file := io.BytesIO(), value + np.arange(20.0).reshape(4, 5) / 100)
    return Upload(name, file.getvalue())


def day(number, value=0.5):
    return npy(f"2020-01-0{number}.npy", value)


def netcdf(name, *days):
    times = pd.to_datetime([f"2020-01-0{number}" for number in days])
    data = xr.DataArray(np.full((len(days), 4, 5), sum(days) + 0.5), {"time": times}, ("time", "y", "x"), "v")
    return Upload(name, bytes(data.to_netcdf(engine="scipy")))


def drop(sets, *files):
    """As the page does."""
    one = sets.settle(sets.add(files, sets.latest()))
    one.opened = OpenField.of(one.number, one.uploads, {})
    sets.viewed(one)
    return one


def corners(one):
    return one.opened.stack.read()[:, 0, 0].to_numpy().tolist()


def test_a_correction_under_any_name_takes_its_date_and_can_be_undone():
    stack = drop(sets := FileSets(), day(1), day(2), day(3))
    assert drop(sets, npy("2020-01-02_fixed.npy", 7.5)) is stack and corners(stack) == [0.5, 7.5, 0.5]
    sets.restore(stack)
    assert corners(stack) == [0.5] * 3 and stack.replaced.title == "2020-01-02_fixed.npy"


def test_a_file_without_values_may_add_a_date_but_takes_none():
    stack = drop(sets := FileSets(), day(1), day(2))
    assert drop(sets, day(3, np.nan)) is stack and len(stack.opened.stack) == 3
    assert drop(sets, day(2, np.nan)) is not stack and corners(stack)[:2] == [0.5, 0.5]


def test_years_in_names_join_and_are_corrected():
    stack = drop(sets := FileSets(), npy("sst_2001.npy", 1.5), npy("sst_2002.npy", 2.5))
    drop(sets, npy("sst_2003.npy", 3.5))
    drop(sets, npy("sst_2001.npy", 9.5))
    assert corners(stack) == [9.5, 2.5, 3.5]


def test_files_of_one_name_are_told_apart_and_a_part_of_a_file_is_never_replaced():
    stack = drop(sets := FileSets(), netcdf("data.nc", 1, 2))
    assert drop(sets, netcdf("data.nc", 3)).opened.files == ["data.nc", "data (2).nc"]
    other = drop(sets, netcdf("fix.nc", 2))
    assert other is not stack and len(stack.opened.stack) == 3 and "still open" in other.news


DAYS = st.builds(day, st.integers(1, 3), st.sampled_from([0.5, 1.5, np.nan]))


@given(st.lists(st.lists(DAYS, min_size=1, max_size=2, unique_by=lambda file: file.name), max_size=4))
def test_no_sequence_of_uploads_closes_a_file(batches):
    sets = FileSets()
    for batch in batches:
        drop(sets, *batch)
    held = {file for one in sets.sets.values() for file in one.uploads}
    assert held == {file for batch in batches for file in batch}
