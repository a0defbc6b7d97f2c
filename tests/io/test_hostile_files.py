"""Whatever the bytes, the result is a field or an InputError, and no other file is read."""

import ctypes
import io
import pickle
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from polynya import InputError
from polynya.core.grid.geometry import polar_grid
from polynya.core.io import sandbox
from polynya.core.io.cf.projection import safe_wkt
from polynya.core.io.export import file_bytes, filled_dataset
from polynya.core.io.netcdf import reader as netcdf
from polynya.core.io.read import Upload, read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NUMBERS = ["0", "1", "2", "2.5", "-3", "1,5", "1e308", "-1e308", "1e999", "NA", ""]
WORDS = [*NUMBERS, "x", "y", "time", "2020-01-01", "é", "#", "ncols", "nrows", '"', " "]
EDITS = st.lists(
    st.tuples(st.integers(0, 10_000), st.integers(0, 3), st.binary(max_size=3)), min_size=1, max_size=3
)


def assert_field_or_refusal(content):
    try:
        field = read(Upload("upload", content))
    except InputError as error:
        assert "upload" in str(error)
    else:
        assert (field.dtype, field.dims[-2:]) == (np.float64, ("y", "x"))
        assert not np.isinf(field).any()
        assert field.where(~field.inside).count() == 0


def edited(content, edits):
    for at, drop, insert in edits:
        at %= len(content)
        content = content[:at] + insert + content[at + drop :]
    return content


def seeds():
    field = polar_grid("north")[:3, :4]
    np.save(array := io.BytesIO(), field.to_numpy())
    return {
        "npy": array.getvalue(),
        "tiff": file_bytes(
            filled_dataset(field, {"filled": field, "deviation": field}, None, {})[["filled", "crs"]], "tif"
        ),
        "esri": b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\nnodata_value -9\n1 2\n3 -9\n",
        "long": b"x,y,time,v\n0,0,1,1.5\n1,0,1,2\n0,1,1,\n1,1,1,4\n0,0,2,3\n",
        "binary": b"00255   316   332 ".ljust(300) + bytes(316 * 332),
    }


@pytest.mark.parametrize("seed", [pytest.param(content, id=name) for name, content in seeds().items()])
@given(edits=EDITS)
def test_edited_files(seed, edits):
    assert_field_or_refusal(edited(seed, edits))


@settings(max_examples=150)
@given(
    st.sampled_from(["", "x,y,v\n", "x,y,time,v\n", ",0,1\n"]),
    st.lists(st.lists(st.sampled_from(WORDS), min_size=1, max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)
def test_tables_of_anything(header, rows, separator):
    assert_field_or_refusal((header.replace(",", separator) + "\n".join(map(separator.join, rows))).encode())


def test_edited_classic_headers(write_netcdf, grid):
    content = write_netcdf({"v": ("y x", grid, {"units": "K"})}, "NETCDF3_CLASSIC").read_bytes()
    rng, refused = np.random.default_rng(0), 0
    for at in range(4, 120):
        try:
            read(Upload("upload", edited(content, [(at, 1, rng.bytes(1))])))
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (pickle.dumps(np.ones((3, 3))), "pickle"),
        (b'<VRTDataset rasterXSize="2" rasterYSize="2"></VRTDataset>', "GDAL virtual"),
        (b"<!DOCTYPE html><p>Log in</p>", "web page"),
        (b"PK\x03\x04", "zip"),
        (bytes(range(256)), "not in a format"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "damaged"),
    ],
)
def test_mislabelled_files(content, cause):
    with pytest.raises(InputError, match=cause):
        read(Upload("ice.nc", content))


def test_paths_that_are_no_file(tmp_path):
    for path, cause in (
        (tmp_path, "not a file"),
        (tmp_path / "a", "not exist"),
        ("s3://b/k", "address"),
        (3, "path"),
    ):
        with pytest.raises(InputError, match=cause):
            read(path)


def test_a_worker_started_early_serves_the_first_read(write_netcdf, grid):
    path = write_netcdf({"v": ("y x", grid)})
    netcdf._worker.stop()
    netcdf.start_early(["table.csv"])
    assert netcdf._worker.process is None
    netcdf.start_early([path])
    early = netcdf._worker.process
    assert_array_equal(read(path), grid)
    assert netcdf._worker.process is early


def test_a_stalled_library_costs_one_read(write_netcdf, grid, monkeypatch):
    path = write_netcdf({"v": ("y x", grid)})
    slow = write_netcdf({"v": ("y x", np.arange(1e6).reshape(1000, 1000))}, compression="zlib", complevel=1)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="crashed or stalled"):
        patch.setattr(sandbox, "TIMEOUT_SECONDS", 1e-5)
        read(slow)
    assert_array_equal(read(path), grid)


def hdf5_with_external_storage(path, target):
    """netCDF4 cannot write such a file, but the HDF5 library that it has loaded can."""
    loaded = Path("/proc/self/maps").read_text().split()
    library = ctypes.CDLL(next(name for name in loaded if "netcdf4" in name.lower() and "libhdf5-" in name))
    big = ctypes.c_int64

    def call(name, *arguments):
        function = getattr(library, name)
        function.restype = big
        return big(function(*arguments))

    file = call("H5Fcreate", bytes(path), 2, big(0), big(0))
    space = call("H5Screate_simple", 2, (big * 2)(2, 2), None)
    storage = call("H5Pcreate", big.in_dll(library, "H5P_CLS_DATASET_CREATE_ID_g"))
    call("H5Pset_external", storage, bytes(target), big(0), big(4))
    byte = big.in_dll(library, "H5T_NATIVE_UCHAR_g")
    call("H5Dclose", call("H5Dcreate2", file, b"v", byte, space, big(0), storage, big(0)))
    call("H5Fclose", file)


if sys.platform == "linux":

    def test_an_upload_cannot_read_another_file(tmp_path):
        (private := tmp_path / "private").write_bytes(b"abcd")
        hdf5_with_external_storage(path := tmp_path / "bait.nc", private)
        with netCDF4.Dataset("control", memory=path.read_bytes()) as unguarded:
            assert unguarded["v"][:].tobytes() == b"abcd"
        with pytest.raises(InputError, match="other files"):
            read(Upload("bait.nc", path.read_bytes()))


@pytest.mark.parametrize("text", ["+init={}:1", "+proj=longlat +ellps=WGS84 +nadgrids={}", "{}:1"])
def test_a_projection_cannot_name_a_file(tmp_path, text):
    (private := tmp_path / "private").write_text("<1> +proj=longlat +ellps=WGS84 <>\n")
    assert safe_wkt(text.format(private)) is None
    assert "Stereographic" in safe_wkt("+init=epsg:3413")
