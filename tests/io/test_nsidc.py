"""Ice products as other producers and data servers write them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from polynya import InputError
from polynya.core.grid.geometry import lonlat
from polynya.core.io.nsidc.products import GAP_KINDS
from polynya.core.io.read import Upload, read

NAN = np.nan
ICE = {"standard_name": "sea_ice_area_fraction"}
CODES = {"flag_meanings": "pole_hole lakes coastal land_mask missing_data"}
PERCENT = np.array([[0, 16, 60, 100], [251, 253, 254, 255]])
OF_250 = np.array([[0, 40, 150, 250], [251, 253, 254, 255]])
FRACTION = [[0, 0.16, 0.6, 1], [NAN] * 4]


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (
            PERCENT.astype("u1"),
            {"scale_factor": np.float32(0.01), "flag_values": np.arange(251, 256), **CODES},
        ),
        (
            PERCENT.astype("u1").view("i1"),
            {"scale_factor": 0.01, "flag_values": "-5, -4, -3, -2, -1", **CODES},
        ),
        (PERCENT.astype("u1"), {"units": "1"}),
        (OF_250.astype("u1"), {}),
        (OF_250.astype("u1"), {"scale_factor": 0.004, "valid_range": [0.0, 1.0]}),
        (np.float32(PERCENT * 0.01), {"flag_values": np.arange(251, 256), **CODES}),
        (np.float32(OF_250 * 0.004), {"units": "%"}),
        (OF_250 * 0.4, {"units": "percent"}),
    ],
)
def test_land_codes_survive_any_rewriting(write_netcdf, stored, attrs):
    day = read(write_netcdf({"cdr_seaice_conc": ("y x", stored, ICE | attrs)}))
    assert_array_equal(day, FRACTION)
    assert_array_equal(day.inside[1], [True, False, False, True])
    assert [GAP_KINDS[int(kind)] for kind in day.gap[1, ::3]] == ["pole hole", "no value"]


@pytest.mark.parametrize(
    ("full", "units", "noted"), [(100, "%", False), (1, "1", False), (100, "1", True), (1, "%", True)]
)
def test_percent_or_fraction(write_netcdf, full, units, noted):
    values = np.array([[0, 0.15], [0.5, 1]])
    attrs = {"long_name": "Sea ice concentration", "units": units}
    day = read(write_netcdf({"z": ("y x", np.float32(values * full), attrs)}))
    assert_array_equal(day, values)
    assert ("notes" in day.attrs) == noted


def test_values_beyond_the_physical_range_are_never_clipped_to_ice(write_netcdf):
    day = read(write_netcdf({"z": ("y x", [[0, 50, 100], [120, -999, 30]], ICE)}))
    assert_array_equal(day, [[0, 0.5, 1], [NAN, NAN, 0.3]])
    assert "outside 0 to 100%" in day.attrs["notes"]
    with pytest.raises(InputError, match="neither fractions nor percentages"):
        read(write_netcdf({"z": ("y x", np.linspace(300, 900, 16).reshape(4, 4), ICE)}))


def test_an_uncertainty_is_not_ice(write_netcdf, grid):
    field = read(write_netcdf({"e": ("y x", grid, {"long_name": "uncertainty of sea ice concentration"})}))
    assert "quantity" not in field.attrs


def test_status_bits(write_netcdf):
    bits = {
        "flag_masks": [1, 2, 4, 8, 16],
        "flag_meanings": "land lake land_spill_over spatial_interp temporal_interp",
    }
    status = ("y x", [[1, 2, 4], [8, 16, 0]], bits)
    path = write_netcdf({"c": ("y x", np.full((2, 3), 40.0), ICE | {"units": "%"}), "status_flag": status})
    assert_array_equal(read(path), [[NAN, NAN, 0.4], [NAN, NAN, 0.4]])
    assert_array_equal(read(path).gap, [[0, 0, 0], [2, 3, 0]])
    assert_array_equal(read(path, interpolated="keep"), [[NAN, NAN, 0.4], [0.4, 0.4, 0.4]])


def test_only_the_wholly_interpolated_day_of_a_stack_keeps_its_values(write_netcdf):
    temporal = np.zeros((2, 120, 100), "u1")
    temporal[0, :2], temporal[1] = 11, 11
    variables = {"c": ("time y x", np.full(temporal.shape, 0.5), ICE)}
    stack = read(write_netcdf(variables | {"temporal_interpolation_flag": ("time y x", temporal)}))
    assert stack.isnull().sum(["y", "x"]).to_numpy().tolist() == [200, 0]
    assert "1 of these days" in stack.attrs["notes"]


def test_a_southern_flat_binary():
    fields = ["00255", 316, 332, *[0] * 14, 2020, 60, 0, "00250"]
    header = b"".join(f"{field:>5}\0".encode() for field in fields).ljust(300)
    values = np.zeros((332, 316), "u1")
    values[0, :3] = 125, 254, 255
    day = read(Upload("north.bin", header + values.tobytes()))
    assert_array_equal(day[0, :4], [0.5, NAN, NAN, 0])
    assert (day.attrs["date"], int((~day.inside).sum())) == ("2020-02-29", 1)
    assert lonlat(day)[1].max() < -39
    with pytest.raises(InputError, match="bytes instead of"):
        read(Upload("cut.bin", header + values.tobytes()[:-1]))


def test_ice_that_the_producer_filled_is_not_counted_as_observed(real_data):
    from polynya.core.io.grouping import one_stack

    path = next(real_data.rglob("*_nh_19950901_*v04r00.nc"))
    assert (
        one_stack([path]).frames[0].observed == read(path).count() < read(path, interpolated="keep").count()
    )
