"""Tables of stations, as people keep them."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from polynya import InputError, PolynyaWarning
from polynya.core.io.read import Upload, describe, read

RNG = np.random.default_rng(0)
SITES = pd.DataFrame(
    {"station": [f"S{at}" for at in range(30)], "lon": RNG.uniform(5, 9, 30), "lat": RNG.uniform(48, 52, 30)}
)
DATES = pd.to_datetime(["2020-01-11", "2020-04-11", "2020-04-21"])
LONG = pd.concat(SITES.assign(date=date, temp=RNG.normal(9, 2, 30)) for date in DATES)


def read_csv(table, *args, **options):
    return read(Upload("sites.csv", table.to_csv(index=False).encode()), *args, **options)


@pytest.mark.parametrize(
    "parts",
    [
        {"Year": "%Y", "Month": "%m", "Day": "%d"},
        {"year": "%Y", "month": "%b", "day": "%d"},
        {"yr": "%Y", "doy": "%j"},
        {"date": "%d/%m/%Y", "time": "%H:%M"},
    ],
    ids=" ".join,
)
def test_a_date_may_come_in_several_columns(parts):
    table = LONG.drop(columns="date").assign(
        **{name: LONG["date"].dt.strftime(form) for name, form in parts.items()}
    )
    assert_array_equal(field := read_csv(table, cell=0.1), read_csv(LONG, cell=0.1))
    assert_array_equal(field["time"], DATES)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "temp_%Y%m%d", "%d/%m/%Y"])
def test_a_column_for_each_date_is_a_stack(form):
    wide = LONG.pivot(index=list(SITES), columns="date", values="temp").rename(
        columns=lambda date: f"{date:{form}}"
    )
    assert_array_equal(
        field := read_csv(wide.reset_index().assign(height=7), cell=0.1), read_csv(LONG, cell=0.1)
    )
    assert_array_equal(field["time"], DATES)


def test_rows_for_one_site_and_time_are_told_apart_by_a_column():
    table = pd.concat(LONG.assign(depth=depth, temp=LONG["temp"] - depth) for depth in (0, 5))
    with pytest.raises(InputError, match=r"column depth tells them apart.*select=\{'depth': '0'\}"):
        read_csv(table, "temp", cell=0.1)
    assert_allclose(read_csv(table, cell=0.1, select={"depth": 5}), read_csv(LONG, cell=0.1) - 5)
    with pytest.raises(InputError, match="Choose one of: 0, 5"):
        read_csv(table, cell=0.1, select={"depth": 7})
    neighbours = table.assign(station=table["station"] + table["depth"].astype(str)).drop(columns="depth")
    assert_allclose(read_csv(neighbours, cell=0.1), read_csv(LONG, cell=0.1) - 2.5)


def test_a_column_under_its_detection_limit_does_not_vanish():
    table = SITES.assign(depth=RNG.uniform(9, 90, 30), arsenic=["1.5", *["<1"] * 29])
    with pytest.raises(InputError, match=r"Line 3 .* '<1'"):
        read_csv(table, cell=0.1)
    assert read_csv(table, "depth", cell=0.1).count()


@pytest.mark.parametrize(
    "table",
    [
        LONG[["date", "temp"]].assign(site=7),
        LONG[["lon", "lat", "temp"]].set_axis(["Länge", "Breite", "zinc"], axis=1),
    ],
)
def test_a_table_without_positions_is_no_image(table):
    for header in (True, False):
        with pytest.raises(InputError, match=r"no columns for position.*lon and lat"):
            read(Upload("t", table.to_csv(index=False, header=header).encode()))


def test_sites_at_zero_are_left_out_by_name_unless_others_are_near():
    table = LONG[:30].reset_index(drop=True)
    table.loc[[3, 8], ["lon", "lat"]] = 0
    with pytest.warns(PolynyaWarning, match="line 5, line 10"):
        assert_array_equal(read_csv(table, cell=0.1), read_csv(table.drop([3, 8]), cell=0.1))
    table[["lon", "lat"]] = table[["lon", "lat"]].where(table["lon"] == 0, table[["lon", "lat"]] - [7, 50])
    assert read_csv(table, cell=0.1).warnings == "none"


def test_absent_rows_and_a_column_that_was_chosen_are_doubts(grid):
    y, x = np.indices(grid.shape).reshape(2, -1)
    table = pd.DataFrame({"x": x, "y": y, "v": grid.ravel(), "soil": 1})
    with pytest.warns(PolynyaWarning) as raised:
        read(table.dropna())
    assert [one.message.code for one in raised] == ["column-chosen", "absent-rows"]
    assert read(table.dropna(), "v", mask="none").warnings == "none"


def test_a_workbook_opens_on_its_first_sheet_of_numbers_and_offers_the_others(grid):
    book = openpyxl.Workbook(write_only=True)
    table = LONG[:30].drop(columns="date")
    sheets = {
        "Read me": [["Survey", 2020]],
        "Grid": np.nan_to_num(grid),
        "Sites": [table.columns, *table.values],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    upload = Upload("book", buffer.getvalue())
    assert describe(upload).levels == {"sheet": ["Grid", "Sites"]}
    with pytest.warns(PolynyaWarning, match="'Grid' was read, and not Sites"):
        assert_array_equal(read(upload), np.nan_to_num(grid))
    assert_allclose(read(upload, select={"sheet": "Sites"}, cell=0.1), read(table, cell=0.1))


def test_a_point_groups_thousands_where_the_comma_is_decimal():
    assert_array_equal(read(Upload("t", b"1.234;2,5\n1.000;3,25\n")), [[1234, 2.5], [1000, 3.25]])
