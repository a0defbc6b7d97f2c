"""What real producers and converters write, and a plain reading gets wrong."""

import warnings

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

from polynya.core.grid.geometry import lonlat
from polynya.core.io.arrays import canonical
from polynya.core.io.export import filled_dataset, like_input, write
from polynya.core.io.read import describe, read, read_field

LAT, LON = ("lat", 50 - np.arange(6.0)), ("lon", np.arange(7.0))
LAND = np.broadcast_to(np.arange(7) < 2, (6, 7))
UTM = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 9.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_northing": 0.0,
}


@pytest.fixture
def write_tiff(tmp_path):
    def write(values, tags=None, band_tags=(), nodata=None, **properties):
        values, path = np.reshape(values, (-1, *np.shape(values)[-2:])), tmp_path / "image.tif"
        size = dict(zip(("count", "height", "width"), values.shape, strict=True))
        place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 50)}
        with rasterio.open(path, "w", "GTiff", dtype=values.dtype, nodata=nodata, **size, **place) as image:
            image.write(values)
            image.update_tags(**tags or {})
            for band, own in enumerate(band_tags, 1):
                image.update_tags(band, **own)
            for name, value in properties.items():
                setattr(image, name, value)
        return path

    return write


def result_of(data):
    field = canonical(data)
    return like_input(
        filled_dataset(field, {"filled": field.fillna(0), "deviation": field * 0}, None, {}), data
    )


def stamps(field):
    return [str(time)[:16].replace(" ", "T") for time in np.ravel(field.time)]


@pytest.mark.parametrize("stored", [np.float32([274.5, 273]), np.float32([150, 0]), np.int16([150, 0])])
def test_a_tag_of_packing_applies_only_to_values_that_are_still_packed(write_tiff, stored):
    tags = {"scale_factor": 0.01, "add_offset": 273, "valid_min": -300, "valid_max": 200}
    field = read(write_tiff([stored, stored], band_tags=[tags]))
    assert_allclose(field[0], [274.5, 273])
    assert (field.valid_min, field.valid_max) == pytest.approx((270, 275))


@pytest.mark.parametrize(("name", "value"), [("16 days EVI", 0.5), ("Population", 5e7)])
def test_the_scale_of_a_vegetation_index_divides(write_tiff, write_netcdf, name, value):
    stored = np.int16([[5000, 1], [2, 3]])
    assert read(write_tiff(stored, {"long_name": name}, scales=[1e4]))[0, 0] == value
    assert read(write_netcdf({"v": ("y x", stored, {"long_name": name, "scale_factor": 1e4})}))[0, 0] == value


def test_a_band_inherits_the_images_range_and_units(write_tiff):
    field = read(
        write_tiff(np.uint8([[35, 254], [7, 8]]), {"valid_range": "0, 100", "units": "m"}, scales=[0.1])
    )
    assert_allclose(field, [[3.5, np.nan], [0.7, 0.8]])
    assert field.units == "m"


def test_bytes_may_be_declared_signed(write_netcdf):
    attrs = {"_Unsigned": "false", "_FillValue": np.uint8(128), "scale_factor": 0.1}
    path = write_netcdf({"v": ("y x", np.uint8([[251, 128], [3, 4]]), attrs)})
    assert_allclose(read(path), [[-0.5, np.nan], [0.3, 0.4]])
    assert_allclose(canonical(xr.load_dataset(path).v), read(path))


def test_a_zero_far_from_the_rest_is_pointed_out_and_rain_is_left_alone(write_tiff):
    rng = np.random.default_rng(0)
    scene, rain = rng.integers(7000, 12_000, (10, 10), np.uint16), rng.exponential(size=(10, 10))
    scene[3], rain[3] = 0, 0
    assert "nodata=0" in read(write_tiff(scene)).notes and "10 cells are 0" in canonical(scene).notes
    assert "notes" not in read(write_tiff(rain)).attrs
    for attrs in ({"nodata": 0}, {"nodatavals": (0.0,)}):
        assert_array_equal(canonical(xr.DataArray(scene, dims=("y", "x"), attrs=attrs)).isnull(), scene == 0)


@pytest.mark.parametrize("names", [("red", "green", "blue", "nir"), (None,) * 4])
def test_a_fourth_band_of_measurements_is_no_alpha(write_tiff, names):
    stored = np.arange(4 * 42, dtype=np.uint8)[::-1].reshape(4, 6, 7)
    with rasterio.open(path := write_tiff(stored, descriptions=names)) as image:
        assert image.colorinterp[3].name == "alpha"
    assert_array_equal([read(path, name) for name in describe(path).variables], stored)


def test_experiment_versions_are_merged_unless_one_is_chosen(write_netcdf, grid):
    values = np.full((3, 2, 6, 7), np.nan)
    values[:2, 0], values[1:, 1] = grid, grid + 1
    time = ("time", [0, 1, 2], {"units": "days since 2020-05-01"})
    path = write_netcdf({"t": ("time expver y x", values), "expver": ("expver", [1, 5]), "time": time})
    assert_array_equal(read(path), [grid, grid, grid + 1])
    for source in (path, [path]):
        assert "1 of the 3 frames have no values" in read(source, select={"expver": 1}).notes


@pytest.mark.parametrize("land", ["land", "1_observation_over_land", "land_pixel"])
@pytest.mark.parametrize("lake_observed", [True, False])
def test_land_in_any_words_is_outside_and_a_lake_only_if_unobserved(write_netcdf, grid, land, lake_observed):
    lake = np.broadcast_to(np.arange(7) == 6, (6, 7))
    values = np.where(LAND | lake, np.nan, grid)
    values[:2, 6] = 9.5 if lake_observed else np.nan
    bits = (
        "y x",
        np.int16(2 * LAND + 8 * lake),
        {"flag_masks": [2, 4, 8], "flag_meanings": f"{land} ice lake"},
    )
    field = read(write_netcdf({"sst": ("y x", values), "l2p_flags": bits}))
    assert_array_equal(field.inside, ~LAND if lake_observed else ~LAND & ~lake)


@pytest.mark.parametrize("flags", [{}, {"flag_values": [0.0, 1.0], "flag_meanings": "land water"}])
def test_a_mask_that_was_packed_is_still_a_mask(write_netcdf, grid, flags):
    packing = {"scale_factor": -1 / 65533, "add_offset": 0.5}
    mask = ("y x", np.where(LAND, 32767, -32767).astype("i2"), packing | flags)
    path = write_netcdf({"zeta": ("y x", np.where(LAND, -0.12, grid)), "mask_rho": mask})
    for chosen in (None, "mask_rho"):
        assert_array_equal(read(path, mask=chosen).inside, ~LAND)


@pytest.mark.parametrize("group", ["", "prototype/"])
def test_each_sensor_has_its_own_flags(write_netcdf, group):
    ice = ("y x", np.full((6, 7), 0.5), {"standard_name": "sea_ice_area_fraction"})
    variables = {"cdr_conc": ice, "cdr_conc_interp_temporal_flag": ("y x", np.uint8(11 * LAND))}
    variables |= {
        f"{group}am2_conc": ice,
        f"{group}am2_conc_interp_temporal_flag": ("y x", np.uint8(11 * ~LAND)),
    }
    path = write_netcdf(variables)
    assert_array_equal(read(path, "cdr_conc").isnull(), LAND)
    assert_array_equal(read(path, "am2_conc").isnull(), ~LAND)


def test_raw_ice_past_its_limits_is_clipped_and_a_code_is_not(write_netcdf):
    values = np.linspace(-8, 118, 400).reshape(20, 20)
    values[10] = 120
    field = read(write_netcdf({"v": ("y x", values, {"long_name": "sea ice concentration", "units": "%"})}))
    assert_allclose(field, np.where(values == 120, np.nan, values.clip(0, 100) / 100), atol=1e-6)


@pytest.mark.parametrize(
    ("units", "metres", "offset"),
    [
        ("km", 1000, {"false_easting": 500.0}),
        ("km", 1000, {"false_easting": 500_000.0}),
        ("m", 1, {"false_easting": 500.0, "units": "km"}),
        ("US_survey_foot", 1200 / 3937, {"false_easting": 500_000 * 3937 / 1200}),
    ],
)
@pytest.mark.parametrize("named", ["map", "earth: lat lon map: x y"])
def test_a_projection_is_in_the_units_of_its_axes(write_netcdf, tmp_path, grid, units, metres, offset, named):
    x, y = (5e5 + 1e3 * np.arange(7)) / metres, (5.5e6 - 1e3 * np.arange(6)) / metres
    axes = {"x": ("x", x, {"units": units}), "y": ("y", y, {"units": units})}
    mappings = {"earth": ("", 0, {"grid_mapping_name": "latitude_longitude"}), "map": ("", 0, UTM | offset)}
    field = read(write_netcdf({"v": ("y x", grid, {"grid_mapping": named})} | axes | mappings))
    for suffix in ("tif", "nc"):
        write(result_of(field), path := tmp_path / f"filled.{suffix}")
        assert_allclose(np.array(lonlat(read(path, "filled")))[:, 0, 0], (9, 49.65254), atol=1e-5)


@pytest.mark.parametrize(
    "attrs",
    [
        {"_CRS": {"wkt": CRS(32632).to_wkt()}},
        {"_CRS": {"url": "/def/crs/EPSG/0/32632"}},
        {"proj:epsg": 32632},
    ],
    ids=["wkt", "url", "stac"],
)
def test_a_zarr_array_may_carry_its_own_projection(tmp_path, grid, attrs):
    data = xr.DataArray(grid, {"Y": 5.5e6 - np.arange(6), "X": 5e5 + np.arange(7)}, name="v", attrs=attrs)
    data.to_zarr(path := tmp_path / "v.zarr", zarr_format=2)
    assert CRS(read(path).crs).to_epsg() == 32632


def test_a_new_export_takes_the_old_ones_overviews_and_statistics_with_it(tmp_path, grid):
    for name in ("x.tif", "x.tif.ovr", "x.tif.aux.xml", "x.txt"):
        (tmp_path / name).write_text("old")
    with pytest.raises(ValueError, match="exists"):
        write(result_of(grid), tmp_path / "x.tif")
    assert len(list(tmp_path.iterdir())) == 4
    write(result_of(grid), tmp_path / "x.tif", overwrite=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["x.tif", "x.txt"]


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("2020-04-30T21:40:01.000Z", "2020-05-02T02:30:00.000Z", "2020-05-01T00:00"),
        ("2020-04-30T21:40:01.000Z", "2020-06-01T02:30:00.000Z", "2020-05-01T00:00"),
        ("20200430T120000Z", "20200501T120000Z", "2020-05-01T00:00"),
        ("2020-05-01T00:00:00Z", "2020-05-01T23:59:59Z", "2020-05-01T00:00"),
        ("2020-05-01T22:10:00Z", "2020-05-01T22:20:00Z", "2020-05-01T22:10"),
        ("2020-05-01 at dawn", "", "2020-05-01T00:00"),
    ],
)
def test_a_period_is_dated_by_the_day_it_serves(write_netcdf, grid, start, end, expected):
    with netCDF4.Dataset(path := write_netcdf({"v": ("y x", grid)}), "a") as file:
        file.setncatts({"time_coverage_start": start, "time_coverage_end": end})
    assert stamps(read(path)) == [expected]


@pytest.mark.parametrize(
    ("unit", "bounds", "expected"),
    [
        ("days", [[0, 31], [31, 59]], ["2001-01-16T12:00", "2001-02-15T00:00"]),
        ("hours", [[0, 1], [1, 2]], ["2001-01-01T01:00", "2001-01-01T02:00"]),
        ("days", [[0, 1], [0, 2]], ["2001-01-02T00:00", "2001-01-03T00:00"]),
    ],
    ids=["months", "hours", "forecast totals"],
)
def test_a_month_stamped_at_its_end_stays_in_its_month(write_netcdf, grid, unit, bounds, expected):
    time = ("time", np.array(bounds)[:, 1], {"units": f"{unit} since 2001-01-01", "bounds": "edges"})
    path = write_netcdf({"v": ("time y x", [grid, grid + 1]), "time": time, "edges": ("time two", bounds)})
    assert stamps(read(path)) == expected
    assert_array_equal(read(path, time=expected[1]), grid + 1)


def test_a_frame_without_a_time_costs_only_itself(write_netcdf, grid):
    time = ("time", [0, np.nan, 40], {"units": "days since 2020-05-01"})
    field = read(write_netcdf({"v": ("time y x", [grid, grid + 1, grid + 2]), "time": time}))
    assert (
        stamps(field) == ["2020-05-01T00:00", "2020-06-10T00:00"] and "no time for 1 of its 3" in field.notes
    )
    assert_array_equal(field, [grid, grid + 2])


@pytest.mark.parametrize("kind", ["characters", "strings", "zarr"])
def test_text_may_give_dates_and_name_levels(tmp_path, grid, kind):
    text = "S" if kind == "characters" else "U"
    coords = {"Times": ("Time", np.array(["2020-05-01_00:00:00", "2020-05-01_12:00:00"], text))}
    coords |= {"run": np.array(["0005", "0001"], text), "expver": ("Time", np.array(["0001"] * 2, text))}
    values = grid + np.arange(4).reshape(2, 2, 1, 1)
    data = xr.DataArray(values, coords, ("Time", "run", "y", "x"), "v")
    with warnings.catch_warnings(action="ignore"):
        (data.to_zarr if kind == "zarr" else data.to_netcdf)(path := tmp_path / "data")
    field = read(path, select={"run": "0001"})
    assert stamps(field) == ["2020-05-01T00:00", "2020-05-01T12:00"]
    assert_array_equal(field, values[:, 1])
    assert describe(path).levels == {"run": ["0005", "0001"]}


def test_bands_that_were_a_netcdf_variable_are_one_again(write_tiff, grid):
    tags = {"NETCDF_DIM_EXTRA": "{time,depth}", "time#units": "days since 2020-05-01", "sst#units": "K"}
    places = [{"NETCDF_DIM_time": day, "NETCDF_DIM_depth": depth} for day in (0, 3) for depth in (5, 10)]
    values = grid + np.arange(4)[:, None, None]
    path = write_tiff(values, tags, [place | {"NETCDF_VARNAME": "sst"} for place in places])
    field = read(path, select={"depth": 10})
    assert (field.name, field.units, stamps(field)) == ("sst", "K", ["2020-05-01T00:00", "2020-05-04T00:00"])
    assert_array_equal(field, values[1::2])
    assert_array_equal(read(path, "band_3"), values[2])


def test_bands_named_by_dates_are_a_stack_and_wavelengths_are_not(write_tiff, grid):
    field = read(write_tiff([grid, grid + 1], descriptions=["2020_05_01_NDVI", "2020_05_17_NDVI"]))
    assert (field.name, stamps(field)) == ("NDVI", ["2020-05-01T00:00", "2020-05-17T00:00"])
    assert describe(write_tiff([grid, grid], descriptions=["1850 nm", "2100 nm"])).variables[0] == "1850 nm"


@pytest.mark.parametrize("suffix", ["nc", "tif"])
def test_an_export_reads_back_whatever_its_coordinates_were_called(tmp_path, grid, suffix):
    days = np.array(["2020-05-01", "2020-05-03"], "datetime64[s]")
    coords = {
        "valid_time": days,
        "latitude": LAT[1],
        "longitude": LON[1],
        "expver": ("valid_time", ["1", "5"]),
    }
    data = xr.DataArray([grid, grid], coords, ("valid_time", "latitude", "longitude"))
    write(result_of(data), path := tmp_path / f"x.{suffix}")
    again = read(path, "filled")
    assert_array_equal(again, data.fillna(0))
    assert_array_equal(again.valid_time, days)
    assert_array_equal(again.latitude, LAT[1])


def test_a_result_has_the_inputs_dimensions(write_netcdf, tmp_path, grid):
    field = read_field(path := write_netcdf({"v": ("lat lon", grid), "lat": LAT, "lon": LON}))
    write(filled_dataset(field, {"filled": field, "deviation": field}, None, {}), tmp_path / "x.nc")
    for result in (result_of(read(path)), xr.load_dataset(tmp_path / "x.nc")):
        assert result.filled.dims == ("lat", "lon") and result.lat.units == "degrees_north"
        assert result.filled.sel(lat=49, lon=2) == grid[1, 2] and not {"y", "x"} & set(result.variables)
