import io

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer

from polynya import InputError
from polynya.core.grid.geometry import lonlat, polar_grid
from polynya.core.io.arrays import canonical
from polynya.core.io.export import csv_bytes, file_bytes, filled_dataset, netcdf_bytes, safe_name
from polynya.core.io.read import Upload, read

INSIDE = np.arange(42).reshape(6, 7) > 2


def geotiff_bytes(dataset):
    return file_bytes(dataset, "tif")


def field_of(grid, kind):
    values = np.where(INSIDE, grid / 30, np.nan)
    field = xr.DataArray(values, {"inside": (("y", "x"), INSIDE)}, ("y", "x"))
    if kind == "bare":
        return field
    if kind == "own names":
        return field_of(grid, "degrees").rename(y="lat", x="lon")
    if kind == "degrees":
        field = field.assign_coords(y=np.arange(6) + 40.0, x=np.arange(7) * 0.5)
        return field.assign_attrs(crs=CRS(4326).to_wkt(), units="K")
    polar = polar_grid("south")[100:106, 50:57]
    axes = {
        name: (name, polar[name].to_numpy() / 1000, {"units": "km"}) if kind == "km" else polar[name].variable
        for name in "yx"
    }
    gap = (("y", "x"), np.int8(np.isnan(grid) * 3))
    field = field.assign_coords(gap=gap, time=np.datetime64("1995-09-01", "s"), **axes)
    return field.assign_attrs(polar.attrs, units="1", quantity="sea-ice concentration", date="1995-09-01")


def dataset_of(field):
    draws = np.random.default_rng(1).random((2, *field.shape))
    return filled_dataset(
        field,
        {"filled": draws[0], "deviation": draws[1], "ice probability": draws[0]},
        draws,
        {"model name": "potts"},
    )


@pytest.mark.parametrize("kind", ["bare", "degrees", "metres", "km"])
def test_netcdf_opens_in_xarray_with_observed_cells_unchanged(tmp_path, grid, kind):
    field = field_of(grid, kind)
    (path := tmp_path / "filled.nc").write_bytes(netcdf_bytes(dataset_of(field)))
    saved, seen = xr.load_dataset(path), field.notnull().to_numpy()
    for layer in (saved.filled, *saved.simulations):
        assert layer.to_numpy()[seen].tobytes() == field.to_numpy()[seen].tobytes()
        assert_array_equal(layer.notnull(), INSIDE)
    assert_array_equal(saved.flag, np.where(INSIDE, ~seen, 2))
    assert_array_equal(saved.deviation > 0, saved.flag == 1)
    assert_array_equal(saved.x, field.x)
    assert (saved.attrs["model_name"], saved.filled.attrs.get("units")) == ("potts", field.attrs.get("units"))
    assert ("gap" in saved) == ("gap" in field.coords)


@pytest.mark.parametrize("kind", ["degrees", "metres", "km"])
@pytest.mark.parametrize("write", [netcdf_bytes, geotiff_bytes])
def test_gdal_puts_every_value_in_its_place(tmp_path, grid, kind, write):
    field = field_of(grid, kind)
    dataset = dataset_of(field)
    (path := tmp_path / "filled").write_bytes(write(dataset))
    with rasterio.open(f"netcdf:{path}:filled" if write is netcdf_bytes else path) as image:
        x, y = Transformer.from_crs(4326, image.crs.to_wkt(), always_xy=True).transform(*lonlat(field))
        columns, rows = np.tensordot(np.reshape(~image.transform, (3, 3))[:2], [x, y, np.ones_like(x)], 1)
        assert_allclose([columns % 1, rows % 1], 0.5, atol=1e-3)
        assert_array_equal(image.read(1)[rows.astype(int), columns.astype(int)], dataset.filled)


@pytest.mark.parametrize("kind", ["bare", "degrees", "km"])
@pytest.mark.parametrize("write", [netcdf_bytes, geotiff_bytes])
def test_an_export_reads_back(grid, kind, write):
    field = field_of(grid, kind)
    dataset = dataset_of(field)
    again = read(Upload("filled", write(dataset)))
    assert_allclose(again, dataset.filled, atol=1e-7)
    assert_array_equal(again.inside, INSIDE)
    assert again.attrs.get("date") == field.attrs.get("date")


def test_bands_are_named(grid):
    with (
        rasterio.MemoryFile(geotiff_bytes(dataset_of(field_of(grid, "degrees")))) as file,
        file.open() as image,
    ):
        assert image.descriptions == (
            "filled",
            "deviation",
            "flag",
            "simulation_1",
            "simulation_2",
            "ice_probability",
        )
        assert (image.units[0], image.tags()["model_name"]) == ("K", "potts")


def test_two_dimensional_coordinates_become_control_points(grid):
    lat, lon = np.indices(grid.shape) * 1.5
    field = field_of(grid, "bare").assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    with rasterio.MemoryFile(geotiff_bytes(dataset_of(field))) as file, file.open() as image:
        last = image.gcps[0][-1]
    assert (last.row, last.col, last.y, last.x) == (5.5, 6.5, 7.5, 9)


def test_what_cannot_be_exported(grid):
    field = field_of(grid, "bare")
    with pytest.raises(InputError, match="shape"):
        filled_dataset(field, {"filled": grid.T, "deviation": grid}, None, {})
    with pytest.raises(InputError, match="unevenly"):
        geotiff_bytes(dataset_of(field.assign_coords(x=np.arange(7) ** 2)))


def test_formulas_stay_text_and_numbers_stay_numbers():
    table = pd.DataFrame({"=name": ["=1+1", " @SUM(A1)", "a;-b", "sea-ice"], "β": [-1.5, 0.1, np.nan, 2]})
    table["mixed"] = [-2, "+x", None, "-3.5"]
    lines = csv_bytes(table).decode().splitlines()
    assert lines == ["'=name,β,mixed", "'=1+1,-1.5,-2", "' @SUM(A1),0.1,'+x", "a;'-b,,", "sea-ice,2.0,-3.5"]
    assert list(pd.read_csv(io.BytesIO(csv_bytes(table.set_index("β"))))) == ["β", "'=name", "mixed"]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("../../a b/c.nc", "a_b_c.nc"),
        ("Température", "Temperature"),
        ("NUL", "_NUL"),
        ("\0<>", "field"),
        ("-rf", "rf"),
    ],
)
def test_safe_names(text, name):
    assert safe_name(text) == name


@pytest.mark.parametrize("kind", ["bare", "degrees", "own names", "km"])
def test_the_cf_checker_finds_nothing(tmp_path, grid, kind):
    checker = pytest.importorskip("compliance_checker.runner")
    field = field_of(grid, kind).drop_vars("time", errors="ignore")
    stack = xr.concat([field, field], pd.date_range("2020-01-01", periods=2, name="time"), coords="all")
    # In a stack, the checker would like axes without units to say that they are horizontal.
    dataset = dataset_of(field if kind == "bare" else canonical(stack))
    checker.CheckSuite.load_all_available_checkers()

    def passes(dataset):
        (path := tmp_path / "filled.nc").write_bytes(file_bytes(dataset, "nc"))
        report = str(tmp_path / "report")
        return checker.ComplianceChecker.run_checker(
            str(path), ["cf:1.8"], 0, "strict", output_filename=report
        )[0]

    assert passes(dataset), (tmp_path / "report").read_text(encoding="utf-8")
    assert not passes(dataset.assign(filled=dataset.filled.assign_attrs(standard_name="no_such_name")))
