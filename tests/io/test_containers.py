"""Compressed files, workbooks and Zarr stores."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from polynya import InputError
from polynya.core.io import compressed
from polynya.core.io.files import InputFile
from polynya.core.io.read import Upload, describe, read
from polynya.core.io.text import workbook as workbooks


def zipped(*contents, names=("data.nc", "README.txt", "__MACOSX/._data.nc")):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in zip(names, contents, strict=False):
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(buffer := io.BytesIO())
    return Upload("book", buffer.getvalue())


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda one: zipped(one, b"", b"")]
)
def test_a_packed_file_reads_as_itself_within_the_limit(write_netcdf, grid, pack, monkeypatch):
    content = write_netcdf({"v": ("y x", grid)}).read_bytes()
    assert_array_equal(read(Upload("a", pack(content))), grid)
    for broken, cause in ((pack(content)[:-30], "damaged"), (pack(pack(content)), "another archive")):
        with pytest.raises(InputError, match=cause):
            read(Upload("a", broken))
    monkeypatch.setattr(compressed, "MAX_UNPACKED_UPLOAD", 2 << 20)
    with pytest.raises(InputError, match="unpacks to over 2 MB"):
        read(Upload("a", pack(bytes(3 << 20))))
    np.save(nearly := io.BytesIO(), values := np.tile(grid, (80, 70)))
    assert_array_equal(read(Upload("a", pack(nearly.getvalue()))), values)


def test_an_archive_of_several_files_names_them():
    with pytest.raises(InputError, match=r"a\.nc, b\.nc"):
        read(Upload("a", zipped(b"", b"", names=("a.nc", "b.nc"))))


def test_a_sheet_means_what_its_csv_would(grid):
    days = [datetime.datetime(2020, 1, day) for day in (13, 14)]
    rows = [[day, x, y, grid[y, x] + day.day] for day in days for y in range(6) for x in range(7)]
    book = workbook(About=[["A title"]], Matrix=grid.tolist(), Table=[["date", "x", "y", "v"], *rows])
    assert_array_equal(read(book), grid)
    assert_array_equal(read(workbook(Text=grid.astype(str).tolist())), grid)
    assert describe(book).levels == {"sheet": ["Matrix", "Table"]} and "'Matrix'" in read(book).notes
    assert_allclose(read(book, select={"sheet": "Table"}, time="2020-01-14"), grid + 14)
    with pytest.raises(InputError, match="Matrix, Table"):
        read(book, select={"sheet": "Lost"})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding", [{}, {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -7}, {"_FillValue": 3.0}]
)
def test_zarr_as_xarray_writes_it(tmp_path, grid, version, encoding):
    pytest.importorskip("zarr")
    coords = {
        "time": np.array(["2020-01-01", "2020-01-02"], "M8[ns]"),
        "lat": np.arange(6),
        "lon": np.arange(7),
    }
    data = xr.DataArray([grid, grid + 1], coords, tuple(coords), "v")
    data.to_dataset().to_zarr(path := tmp_path / "store", zarr_format=version, encoding={"v": encoding})
    assert_allclose(read(path, time="2020-01-01", bbox=(0, 0, 4, 9)), grid[:, :5])
    if version == 2:
        about = json.loads((path / "v" / ".zarray").read_text()) | {"compressor": {"id": "pickle"}}
        (path / "v" / ".zarray").write_text(json.dumps(about))
        (path / ".zmetadata").unlink()
        with pytest.raises(InputError, match="damaged"):
            read(path)


def test_a_styled_empty_cell_does_not_enlarge_a_sheet(grid):
    book = openpyxl.Workbook()
    for row in np.nan_to_num(grid).tolist():
        book.active.append(row)
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(buffer := io.BytesIO())
    assert_array_equal(read(Upload("book", buffer.getvalue())), np.nan_to_num(grid))


def test_a_large_sheet_is_refused_unparsed_and_its_neighbours_open(grid, monkeypatch):
    book = workbook(large=np.ones((20, 20)).tolist(), small=grid.tolist())
    monkeypatch.setattr(workbooks, "MAX_READ_CELLS", 100)
    assert_array_equal(read(book, select={"sheet": "small"}), grid)
    with pytest.raises(InputError, match="over 100 cells"):
        read(book)
    with zipfile.ZipFile(workbooks._without_large_sheets(InputFile("book", book.content))) as parsed:
        assert parsed.read("xl/worksheets/sheet1.xml").count(b"</v>") == 5


def test_numbers_stored_as_text_may_have_decimal_commas():
    assert_array_equal(read(workbook(one=[["1,5", 2.25], [3, "-0,75"]])), [[1.5, 2.25], [3, -0.75]])
