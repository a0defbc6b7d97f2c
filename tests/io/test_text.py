import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from polynya import InputError
from polynya.core.io.read import Upload, describe, read

ESRI = "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\nNODATA_value -1\n"


def read_text(text, codec="utf-8", **options):
    return read(Upload("field.csv", text.encode(codec)), **options)


def matrix(grid, **options):
    return pd.DataFrame(grid).to_csv(**{"header": False, "index": False, "lineterminator": "\n"} | options)


def long(grid, names=("x", "y", "value")):
    y, x = np.indices(grid.shape)
    return pd.DataFrame(dict(zip(names, (x.ravel() * 0.5, 9 - y.ravel(), grid.ravel()), strict=True)))


def long_text(grid, **options):
    return long(grid).to_csv(index=False, lineterminator="\n", **options)


@pytest.mark.parametrize("write", [matrix, long_text])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "na_rep": "NaN"},
        {"sep": " ", "na_rep": "NA"},
        {"sep": " ", "na_rep": "NA", "decimal": ","},
        {"decimal": ",", "na_rep": "#N/A"},
        {"quoting": 1},
    ],
)
def test_separators_titles_and_encodings(grid, write, options):
    text = write(grid, **options)
    for codec in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        dressed = f"Température, relevé du 3 mai 2024\n\n{text}\n\nSource: bouée 7\n".replace("\n", "\r\n")
        assert_array_equal(read_text(dressed, codec), grid)
    assert_array_equal(read_text(text), grid)


@pytest.mark.parametrize("header", [False, True, list("abcdefg")])
@pytest.mark.parametrize("index", [False, True])
def test_row_and_column_labels(grid, header, index):
    assert_array_equal(read_text(matrix(grid, header=header, index=index)), grid)


def test_units_remarks_and_totals_are_not_cells(grid):
    table = pd.DataFrame(grid, [f"r{at}" for at in range(6)], list("ABCDEFG"))
    table.loc["Total"] = table.sum()
    text = table.assign(Total=1.5, Remarks="checked").to_csv(lineterminator="\n")
    assert_array_equal(read_text(text.replace("\n", "\n" + ",-" * 9 + "\n", 1)), grid)


def test_columns_lettered_past_y_are_a_matrix(grid):
    wide = np.tile(grid, 4)[:, :26]
    assert_array_equal(read_text(matrix(wide, header=[chr(65 + at) for at in range(26)])), wide)


def test_labels_that_are_coordinates(grid):
    table = pd.DataFrame(grid, pd.Index(50 - np.arange(6) / 2, name="lat/lon"), np.arange(7) * 0.25)
    field = read_text(table.to_csv())
    assert_array_equal(field, grid)
    assert_array_equal(field.y, table.index)
    assert_array_equal(field.x, table.columns)


def test_a_ramp_and_a_missing_corner_are_data(grid):
    ramp = np.arange(42.0).reshape(6, 7)
    grid[0, 0] = grid[3] = np.nan
    for values in (ramp, grid):
        assert_array_equal(read_text(matrix(values)), values)


@pytest.mark.parametrize("names", [("X", "Y", "z"), (" Longitude ", "LAT", "t"), ("Rechts", "Hoch", "Wert")])
def test_long_headers(grid, names):
    assert_array_equal(read_text(long(grid, names).to_csv(index=False)), grid)


def test_long_tables_in_any_order_with_absent_rows(grid):
    table = long(grid).dropna().sample(frac=1, random_state=0)[["value", "y", "x"]]
    field = read_text(table.to_csv()).sortby("y", ascending=False)
    assert_array_equal(field, grid)
    assert_array_equal(field.inside, ~np.isnan(grid))
    assert read_text(table.to_csv(), mask="none").inside.all()


@pytest.mark.parametrize("header", ["", "x y value"])
def test_three_columns_from_numpy(grid, header):
    np.savetxt(file := io.StringIO(), long(grid), header=header)
    assert_array_equal(read_text(file.getvalue()), grid)


def test_a_long_table_with_times_and_units(grid):
    days = {"2020-05-02T12:00:00Z": grid + 1, "2020-05-01T12:00:00Z": grid}
    table = pd.concat(
        long(values, ("longitude", "latitude", "sst")).assign(time=day) for day, values in days.items()
    )
    text = table.to_csv(index=False, lineterminator="\n").replace(
        "\n", "\ndegrees_east,degrees_north,K,UTC\n", 1
    )
    assert describe(Upload("t", text.encode())).times == ["2020-05-01", "2020-05-02"]
    field = read_text(text, time="2020-05-02")
    assert_array_equal(field, grid + 1)
    assert (field.attrs["units"], "crs" in field.attrs) == ("K", True)


@pytest.mark.parametrize("code", [-9999, -999, -99.9, 9999, 1e20, -3.4028235e38, -32768])
def test_sentinels_are_never_data_in_silence(grid, code):
    text = matrix(np.nan_to_num(grid, nan=code))
    field = read_text(text)
    assert_array_equal(field, grid)
    assert "no-data code" in field.attrs["notes"]
    assert read_text(text, nodata=np.nan)[2, 3] == code


def test_a_code_among_like_values_is_data_unless_named():
    depths = "-1200,-999,-40\n-3000,-500,12\n"
    assert read_text(depths).count() == 6
    assert read_text(depths, nodata=[-999, 12]).count() == 4


def test_the_decimal_option_settles_a_doubt():
    text = "1,234;2,500\n7,100;3,000\n"
    with pytest.raises(InputError, match=r"1,234.*decimal"):
        read_text(text)
    assert_array_equal(read_text(text, decimal=","), [[1.234, 2.5], [7.1, 3]])
    assert_array_equal(read_text(text, decimal="."), [[1234, 2500], [7100, 3000]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,oops,3\n4,5,6\n9,7,2\n", "Line 1 .* 'oops'"),
        ("oops,2,3,4,8\n4,5,6,1,1\n9,7,2,1,1\n", "Line 1 .* 'oops'"),
        ("1,2,3\n\n4,5,6\n7,1_0,9\n", "Line 4 .* '1_0'"),
        ("1,2,3\n4,5,6\n7,8", "Line 3 .* 2 cells"),
        ("1,2,3\n4,5,6,7\n7,8,1\n", "Line 2 .* 4 cells"),
        ("1.5;2,5\n3;4\n", "mixes"),
        ("x,y\n0,0\n1,0\n0,1\n", "no column of numbers"),
        ("1\n2\n3\n", "one row or column"),
        ("just some words\n", "no rows of numbers"),
        ("x,y,z\n0,0,1\n1,0,2\n0,1,3\n0,0,4\n", "Lines 2 and 5"),
        ("x,y,z\n0,0,1\n1,,2\n0,1,3\n1,1,4\n", "Line 3"),
        ("x,y,z\n0,0,1\n1,0,2\n0,1,3\n1,1", "Line 5"),
        ("x,y,z\n0,0,1\n1,1,2\n2.5,2,3\n3.2,7,4\n", "regular grid"),
        ("x,y,date,z\n0,0,01/02/2024,1\n1,1,02/02/2024,2\n", "year-month-day"),
        (ESRI + "1 2 3\n4 5\n", "5 values"),
        (ESRI + "1 2 3\n4 5 6 7\n", "more than"),
        (ESRI + "1 2 3\n4 x 6\n", "Line 8 .* 'x'"),
        (ESRI.replace("cellsize 2\n", "") + "1 2 3\n4 5 6\n", "cellsize"),
        (ESRI.replace("ncols 3", "ncols 9000000"), "limit"),
    ],
)
def test_faults_are_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(text)


@pytest.mark.parametrize(
    "text",
    [
        ESRI + "0.1 2 3\n4 -1 6\n",
        ESRI.upper().replace(" ", "\t") + "0,1 2 3 4\n-1,0 6",
        ESRI.replace("llcorner 10", "llcenter 11").replace("llcorner 20", "llcenter 21") + "0.1 2 3 4 nan 6",
    ],
)
def test_esri_grids(text):
    field = read_text(text)
    assert_array_equal(field, [[0.1, 2, 3], [4, np.nan, 6]])
    assert (field.x.to_numpy().tolist(), field.y.to_numpy().tolist()) == ([11, 13, 15], [23, 21])


def test_another_code_page(grid):
    text = long(grid, ("x", "y", "глубина")).to_csv(index=False)
    assert_array_equal(read_text(text, "cp1251"), grid)
    assert read_text(text, "cp1251", encoding="cp1251").name == "глубина"
    with pytest.raises(InputError, match="Unknown encoding"):
        read_text(text, encoding="rot13")


def dated_table(*dates, tail=""):
    rows = [f'"{date}",{x},{y},{x + y}.5' for date in dates for x in range(3) for y in range(2)]
    return Upload("t", "\n".join(["date,x,y,v", *rows, tail]).encode())


@pytest.mark.parametrize(
    "form",
    [
        "{}/01/2020",
        "1/{}/2020 12:00 AM",
        "{}.01.2020",
        "{} Jan 2020",
        "January {}, 2020",
        "202001{}",
        "2020/01/{}",
    ],
)
def test_dates_as_people_write_them(form):
    assert describe(dated_table(form.format(12), form.format(13))).times == ["2020-01-12", "2020-01-13"]


def test_spreadsheet_day_numbers_totals_and_doubtful_dates():
    stack = read(dated_table(43843, 43844, tail="Total,12,6,24"))
    assert (
        stack.time.dt.day.values.tolist() == [13, 14]
        and "day numbers" in stack.notes
        and "totals" in stack.notes
    )
    with pytest.raises(InputError, match="day and month could be swapped"):
        read(dated_table("01/02/2020", "02/02/2020"))


@pytest.mark.parametrize(
    ("written", "meant"), [((179, 180, -179), [179, 180, 181]), ((359, 0, 1), [-1, 0, 1])]
)
def test_a_table_across_a_seam_is_one_grid(written, meant):
    rows = [f"{lon},{lat},{at}.5" for at, lon in enumerate(written) for lat in (0, 1)]
    field = read(Upload("t", "\n".join(["lon,lat,v", *rows]).encode()))
    assert (field.lon.values.tolist(), field[0].values.tolist()) == (meant, [0.5, 1.5, 2.5])


@pytest.mark.parametrize("far", ["1e9", "-99999", "1e300"])
def test_one_far_row_is_named(far):
    rows = [f"{x},{y},{x + y / 10}" for y in range(5) for x in range(6)]
    with pytest.raises(InputError, match=r"Line 32 of table has .* for x, far from the others.* 0 to 5"):
        read(Upload("table", "\n".join(["x,y,v", *rows, f"{far},2,1"]).encode()))


def test_a_table_of_dates_and_places_lacks_its_values():
    rows = [f"2020-05-03,{lat},{lon}" for lat in (50, 49) for lon in (5, 6)]
    with pytest.raises(InputError, match="no column of numbers"):
        read(Upload("table", "\n".join(["time,lat,lon", *rows]).encode()))


def test_a_table_that_is_too_long_is_refused_by_its_length(monkeypatch):
    monkeypatch.setattr("polynya.core.io.text.table.MAX_READ_CELLS", 100)
    places = [f"{x},{y}" for y in range(10) for x in range(10)]
    dated = "\n".join(["x,y,time,v", *(f"{place},{day},1" for day in range(4) for place in places)])
    assert read(Upload("table", dated.encode())).shape == (4, 10, 10)
    with pytest.raises(InputError, match="over 100 rows"):
        read(Upload("table", dated.replace("time", "w").encode()))
