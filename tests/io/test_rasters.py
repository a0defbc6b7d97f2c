import io

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

from polynya import InputError
from polynya.core.io.read import Upload, describe, read

PLACE = Affine(30, 0, 500_000, 0, -30, 4_000_000)


def create(path, shape, dtype, crs="EPSG:32630", **options):
    size = dict(zip(("count", "height", "width"), shape, strict=True))
    return rasterio.open(path, "w", "GTiff", dtype=dtype, crs=crs, transform=PLACE, **size, **options)


def test_named_packed_bands(tmp_path, grid):
    stored = np.nan_to_num(np.round(grid * 100), nan=7).astype("i2")
    with create(path := tmp_path / "image", (2, 6, 7), "int16", nodata=7) as image:
        image.write(np.stack([stored, stored]))
        image.scales, image.units, image.descriptions = (1, 0.01), ("", "K"), (None, "heat")
    assert describe(path).variables == ["band_1", "heat"]
    field = read(path, "heat")
    assert_allclose(field, grid)
    assert (field.x[0], field.y[0], field.attrs["units"]) == (500_015, 3_999_985, "K")
    assert "UTM zone 30N" in field.attrs["crs"]
    with pytest.raises(InputError, match="damaged"):
        read(Upload("cut", path.read_bytes()[:200]), "heat")


def test_an_internal_mask_counts_and_a_sidecar_only_on_disk(tmp_path, grid):
    with create(path := tmp_path / "image.tif", (1, 6, 7), "float64") as image:
        image.write(np.nan_to_num(grid), 1)
        image.write_mask(~np.isnan(grid))
    sidecar = '<PAMDataset><PAMRasterBand band="1"><Scale>9</Scale></PAMRasterBand></PAMDataset>'
    (tmp_path / "image.tif.aux.xml").write_text(sidecar)
    assert_array_equal(read(path), 9 * grid)
    assert_array_equal(read(Upload(str(path), path.read_bytes())), grid)


@pytest.mark.parametrize(("crs", "ice"), [("EPSG:3412", True), ("EPSG:32630", False)])
def test_ice_codes_count_only_on_a_polar_grid(tmp_path, crs, ice):
    with create(path := tmp_path / "image.tif", (1, 2, 2), "uint16", crs) as image:
        image.write(np.uint16([[150, 1000], [2510, 2540]]), 1)
    assert_array_equal(read(path), [[0.15, 1], [np.nan, np.nan]] if ice else [[150, 1000], [2510, 2540]])


def test_a_huge_image_is_refused_unread(tmp_path):
    create(path := tmp_path / "huge.tif", (1, 50_000, 50_000), "uint8", tiled=True, sparse_ok=True).close()
    with pytest.raises(InputError, match="limit"):
        read(path)


def saved(array):
    np.save(file := io.BytesIO(), array)
    return Upload("array", file.getvalue())


@pytest.mark.parametrize("dtype", ["f2", ">f4", "f8", "i1", ">u2", "?"])
def test_npy_types_and_orders(dtype):
    array = np.arange(24).reshape(2, 3, 4).astype(dtype)
    assert_array_equal(read(saved(array)), array)
    assert_array_equal(read(saved(np.asfortranarray(array)), time=1), array[1])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}]]), "plain"),
        (np.ones((2, 2), complex), "plain"),
        (np.ones(3), "shape"),
        (np.ones((0, 3)), "shape"),
    ],
)
def test_npy_that_is_no_grid(array, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(array))
