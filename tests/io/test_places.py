"""An export lies where its input does, on every kind of grid, by the account of GDAL and of xarray."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine, from_gcps

from polynya import InputError
from polynya.core.grid.geometry import lonlat
from polynya.core.io.arrays import canonical
from polynya.core.io.export import filled_dataset, like_input, netcdf, require_exportable, write
from polynya.core.io.read import read_field

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

ROWS, COLUMNS = 9, 12
VALUES = np.arange(ROWS * COLUMNS, dtype=float).reshape(ROWS, COLUMNS)
HEIGHT = 35_786_023.0
VIEW = {"grid_mapping_name": "geostationary", "perspective_point_height": HEIGHT, "sweep_angle_axis": "x"}
VIEW |= {"longitude_of_projection_origin": -75.0, "latitude_of_projection_origin": 0.0}
POLE = {"grid_mapping_name": "rotated_latitude_longitude"}
POLE |= {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -160.0}
# A grid mapping, the axes' units and type, their factor to the mapping's units, the first centre, the step.
AXES = {
    "degrees": (CRS(4326).to_cf(), "degrees", "f8", 1, (20, 40), 0.25),
    "single precision": (CRS(4326).to_cf(), "degrees", "f4", 1, (-138, 1), 0.01),
    "past 180": (CRS(4326).to_cf(), "degrees", "f8", 1, (177, -20), 0.5),
    "metres": (CRS(32633).to_cf(), "m", "f8", 1, (5e5, 5e6), 30),
    "rounded metres": (CRS(6932).to_cf(), "m", "i4", 1, (1e5, 1e5), 100 / 3),
    "kilometres": (CRS(3413).to_cf(), "km", "f4", 1000, (-850, 700), 12.5),
    "feet": (CRS(2263).to_cf(), "", "f8", 1, (1e6, 2e5), 100),
    "rotated pole": (POLE, "degrees", "f8", 1, (-3, 2), 0.11),
    "scan angles": (VIEW, "rad", "f8", HEIGHT, (0.02, 0.06), 5.6e-5),
    "no units": (None, "", "f8", 1, (1000, 5000), 40),
}
IMAGES = {
    "rotated": Affine(29, 6, 5e5, 6, -29, 5e6),
    "barely sheared": Affine(30, 1e-13, 5e5, 0, -30, 5e6),
    "control points": Affine(25, -9, 5e5, -9, -25, 5e6),
}


def result_of(data):
    field = canonical(data)
    return like_input(filled_dataset(field, {"filled": field, "deviation": field}, None, {}), data)


def assert_placed(path, values, x, y, crs):
    """GDAL finds each of `values` in the cell whose centre is at (x, y)."""
    with rasterio.open(f"netcdf:{path}:filled" if path.suffix == ".nc" else path) as image:
        points, own = image.gcps
        transform, own = (from_gcps(points), own) if points else (image.transform, image.crs)
        assert bool(own) == bool(crs)
        if crs:
            x, y = Transformer.from_crs(crs, own.to_wkt(), always_xy=True).transform(x, y)
            x = x % 360 if transform.c > 170 and own.is_geographic else x
        columns, rows = ~transform @ (x, y)
        assert_allclose([columns % 1, rows % 1], 0.5, atol=0.03)
        assert_array_equal(image.read(1)[rows.astype(int), columns.astype(int)], values)


@pytest.mark.parametrize("down", [1, -1], ids=["northward", "southward"])
@pytest.mark.parametrize("kind", AXES)
def test_grids_with_axes(write_netcdf, tmp_path, kind, down):
    mapping, units, dtype, scale, (left, top), step = AXES[kind]
    x, y = (
        (left + step * np.arange(COLUMNS)).astype(dtype),
        (top + down * step * np.arange(ROWS)).astype(dtype),
    )
    names = ("lon", "lat") if units == "degrees" and mapping is not POLE else ("x", "y")
    variables = {name: (name, axis, {"units": units}) for name, axis in zip(names, (x, y), strict=True)}
    variables |= {"v": (f"{names[1]} {names[0]}", VALUES, {"grid_mapping": "map"} if mapping else {})}
    path = write_netcdf(variables | ({"map": ("", 0, mapping)} if mapping else {}))
    crs = mapping and CRS.from_cf(mapping)
    places = np.meshgrid(x.astype(float) * scale, y.astype(float) * scale)
    near = 5e-4 if dtype == "i4" else 1e-5  # GeoTIFF evens out positions that were rounded to a metre
    opened = xr.load_dataset(path, decode_coords="all").v
    for at, (data, part) in enumerate([(read_field(path), np.s_[:, :]), (opened.T, np.s_[1:, 2::2])]):
        result = result_of(data)
        result = result.isel(dict(zip(opened.dims if at else "yx", part, strict=True)))
        for suffix in ("nc", "tif"):
            write(result, saved := tmp_path / f"{at}.filled.{suffix}")
            assert_placed(saved, VALUES[part], places[0][part], places[1][part], crs)
            again = read_field(saved, "filled")
            assert_array_equal(again, VALUES[part])
            if crs:
                assert_allclose(
                    lonlat(again), [degrees[part] for degrees in lonlat(read_field(path))], atol=near
                )
        assert_array_equal(xr.load_dataset(saved.with_suffix(".nc"))[opened.dims[1]], x[part[1]])
    result_of(read_field(path)).to_netcdf(tmp_path / "plain.nc")
    assert_placed(tmp_path / "plain.nc", VALUES, *places, crs)
    assert not list(tmp_path.glob("*.xml")) + list(tmp_path.glob(".*"))


@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[2:, 3::2]], ids=["whole", "cropped"])
@pytest.mark.parametrize("kind", IMAGES)
def test_images_that_lie_askew(tmp_path, kind, part):
    transform, crs = IMAGES[kind], CRS(32633)
    points = [
        GroundControlPoint(row, column, *transform @ (column, row)) for row in (0, 9) for column in (0, 12)
    ]
    place = {"gcps": points} if kind == "control points" else {"transform": transform}
    with rasterio.open(
        tmp_path / "in.tif", "w", "GTiff", COLUMNS, ROWS, 1, crs, dtype="float64", **place
    ) as image:
        image.write(VALUES, 1)
    x, y = (axis[part] for axis in transform @ tuple(np.indices(VALUES.shape)[::-1] + 0.5))
    result = result_of(read_field(tmp_path / "in.tif")[part])
    for suffix in ("tif", "nc"):
        write(result, saved := tmp_path / f"filled.{suffix}")
        assert_allclose(
            lonlat(read_field(saved)), Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
        )
        # NetCDF has no control points, so there the latitudes and longitudes place the image.
        if (kind, suffix) != ("control points", "nc"):
            assert_placed(saved, VALUES[part], x, y, crs)


def test_an_impossible_export_is_known_before_the_fit():
    field = canonical(xr.DataArray(VALUES, {"y": np.arange(ROWS) ** 2}, ("y", "x")))
    require_exportable(field, "nc", frames=10_000)
    with pytest.raises(InputError, match="unevenly"):
        require_exportable(field, "tif")
    with pytest.raises(InputError, match="10,000 times"):
        require_exportable(canonical(VALUES), "tif", frames=10_000, keep=8)


def test_the_netcdf_library_never_meets_an_accent_where_it_cannot(tmp_path, monkeypatch):
    """A stand-in for Windows, whose temporary folder lies under the user's name."""
    home, public, to_netcdf = tmp_path / "Zoë", tmp_path / "Public", xr.Dataset.to_netcdf

    def choosy(dataset, path, **options):
        if not str(path).isascii():
            raise PermissionError(13, "Permission denied")
        return to_netcdf(dataset, path, **options)

    home.mkdir(), public.mkdir()
    monkeypatch.setattr(xr.Dataset, "to_netcdf", choosy)
    monkeypatch.setattr("tempfile.tempdir", str(home))
    monkeypatch.setenv("PUBLIC", str(public))
    result = filled_dataset(field := canonical(VALUES), {"filled": field, "deviation": field}, None, {})
    monkeypatch.setattr(netcdf, "_ASCII_ONLY", False)
    with pytest.raises(InputError, match="Permission"):
        write(result, home / "filled.nc")
    monkeypatch.setattr(netcdf, "_ASCII_ONLY", True)
    write(result, home / "filled.nc")
    assert_array_equal(read_field(home / "filled.nc"), VALUES)
    assert netcdf.netcdf_bytes(result).startswith(b"\x89HDF") and not list(public.iterdir())
