"""GRIB, from messages that the tests assemble by the standard's tables, and that GDAL writes."""

import struct

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer

from polynya import InputError
from polynya.core.grid.geometry import lonlat
from polynya.core.io.read import Upload, describe, read

VALUES = np.arange(12.0).reshape(3, 4)
SURFACE, ISOBARIC = 1, 100


def section(number, form, *values, tail=b""):
    body = struct.pack(f">{form}", *values) + tail
    return struct.pack(">IB", len(body) + 5, number) + body


def degrees(value):
    return round(abs(value) * 1e6) | (value < 0) << 31


def grid_section(scanning=0, lat=(50, 48), lon=(358, 1), columns=4):
    ends = [degrees(value) for value in (lat[0], lon[0], lat[1], lon[1])]
    earth = struct.pack(">B", 6) + b"\xff" * 15
    layout = struct.pack(">IIIIIIBIIIIB", columns, 3, 0, 0, *ends[:2], 48, *ends[2:], 10**6, 10**6, scanning)
    return section(3, "BIBBH", 0, 12, 0, 0, 0, tail=earth + layout)


def field_sections(values, step=0, level=(ISOBARIC, 50_000), member=0, bitmap=None):
    """Temperature, as whole numbers. NaN is left out by a bitmap."""
    values = np.ravel(values)
    seen = ~np.isnan(values)
    product = (0, 1, 0, 0, 4, 0, 0, 0, 0, 1, step, level[0], 0, level[1], 255, 255, 2**32 - 1, 3, member, 9)
    return (
        section(4, "HHBBBBBHBBIBBIBBIBBB", *product)
        + section(5, "IHfHHBB", seen.sum(), 0, 0, 0, 0, 16, 0)
        + (bitmap or section(6, "B", 0, tail=np.packbits(seen).tobytes()))
        + section(7, "", tail=values[seen].astype(">u2").tobytes())
    )


def message(*fields, day=1, grid=None):
    start = section(1, "HHBBBHBBBBBBB", 7, 0, 2, 0, 1, 2020, 5, day, 0, 0, 0, 0, 1)
    body = start + (grid or grid_section()) + b"".join(fields)
    return b"GRIB\0\0\0\2" + struct.pack(">Q", len(body) + 20) + body + b"7777"


def upload(*messages):
    return Upload("forecast", b"".join(messages))


def hours(field):
    return ((field.time - np.datetime64("2020-05-01")) / np.timedelta64(1, "h")).values.tolist()


def test_members_and_levels_are_selected_and_dates_make_a_stack(tmp_path):
    messages = [
        message(field_sections(VALUES + day + 10 * member + hpa, 0, (ISOBARIC, 100 * hpa), member), day=day)
        for hpa in (850, 500)
        for day in (2, 1)
        for member in (0, 1)
    ]
    (path := tmp_path / "forecast.grb2").write_bytes(b"".join(messages))
    with pytest.raises(InputError, match="--select member=0 --select level=500"):
        read(path)
    with pytest.raises(InputError, match="with time"):
        read(path, select={"time": "2020-05-01"})
    assert describe(path).levels == {"member": ["0", "1"], "level": ["500", "850"]}
    for select in ({"member": 1, "level": 850}, {"number": 1, "isobaricInhPa": 850}):
        field = read(tmp_path, "t", select=select)
        assert_array_equal(field, [VALUES + 861, VALUES + 862])
    assert (hours(field), field.units, field.standard_name) == ([0, 24], "K", "air_temperature")
    assert_array_equal(field.longitude, [-2, -1, 0, 1])
    assert list(tmp_path.iterdir()) == [path]


def test_the_members_of_one_date_are_no_times():
    field = read(upload(*(message(field_sections(VALUES + member, member=member)) for member in (0, 1))))
    assert field.dims[0] == "member" and field.date == "2020-05-01"


def test_steps_are_dated_when_they_are_valid():
    runs = [
        message(field_sections(VALUES + 100 * day + step, step), day=day)
        for day in (1, 2)
        for step in (0, 24)
    ]
    assert hours(read(upload(*runs[:2]))) == [0, 24]
    assert_array_equal(read(upload(*runs[:2]), select={"step": 24}), VALUES + 124)
    ahead = read(upload(*runs), select={"step": 24})
    assert (hours(ahead), ahead[:, 0, 0].values.tolist()) == ([24, 48], [124, 224])
    second = read(upload(*runs), select={"run": "2020-05-02T00:00"})
    assert (hours(second), second[:, 0, 0].values.tolist()) == ([24, 48], [200, 224])


def test_a_bitmap_leaves_gaps_also_in_the_later_fields_of_a_message():
    values = np.where(VALUES == 5, np.nan, VALUES + 9990)
    later = field_sections(values + 1, step=6, bitmap=section(6, "B", 254))
    bulletin = b"\x01\r\r\n123\r\r\nHTXA50 KWBC 010000\r\r\n"
    assert_array_equal(read(upload(bulletin, message(field_sections(values), later))), [values, values + 1])


@pytest.mark.parametrize(
    ("grid", "stored"),
    [
        (grid_section(0b0100_0000, lat=(48, 50)), VALUES[::-1]),
        (grid_section(0b1000_0000, lon=(1, 358)), VALUES[:, ::-1]),
        (grid_section(0b0010_0000), VALUES.T),
        (grid_section(0b0001_0000), [VALUES[0], VALUES[1, ::-1], VALUES[2]]),
    ],
    ids=["northward", "westward", "by column", "to and fro"],
)
def test_any_order_of_scanning_gives_the_same_map(grid, stored):
    field = read(upload(message(field_sections(stored), grid=grid)))
    assert_array_equal(field.sel(latitude=[50, 49, 48], longitude=[-2, -1, 0, 1]), VALUES)


def test_no_message_hides_another():
    surface, aloft = message(field_sections(VALUES, level=(SURFACE, 0))), message(field_sections(VALUES + 1))
    both = upload(surface, aloft, message(field_sections(VALUES + 2)))
    assert describe(both).variables == ["t_surface", "t_isobaricInhPa"]
    assert_array_equal(read(both, "t_isobaricInhPa"), [VALUES + 1, VALUES + 2])
    assert_array_equal(read(both, "t_isobaricInhPa", select={"message": 1}), VALUES + 2)


@pytest.mark.parametrize(
    "projection",
    [
        "lcc +lat_1=30 +lat_2=60 +lat_0=30 +lon_0=-97",
        "stere +lat_0=-90 +lat_ts=-60 +lon_0=20",
        "merc +lat_ts=20",
    ],
)
def test_a_projected_grid_lies_where_gdal_put_it(tmp_path, projection):
    crs, place = f"+proj={projection} +R=6371229", rasterio.Affine(3e4, 0, 4e5, 0, -3e4, 2e6)
    with rasterio.open("", "w", "MEM", 4, 3, 1, crs, place, "float64") as image:
        image.write(VALUES, 1)
        rasterio.shutil.copy(image, path := tmp_path / "map.grib2", driver="GRIB")
    field = read(path)[::-1]
    assert_allclose(field, VALUES, atol=1e-3)
    centres = place @ np.meshgrid(np.arange(4) + 0.5, np.arange(3) + 0.5)
    expected = Transformer.from_crs(crs, "+proj=longlat +R=6371229", always_xy=True).transform(*centres)
    assert_allclose(lonlat(field), expected, atol=1e-4)


def test_what_cannot_be_read_is_refused_with_its_cause():
    whole = message(field_sections(VALUES))
    for content, cause in (
        (whole + whole[:-9], "cut short"),
        (whole[:37] + bytes(4) + whole[41:], "corrupt"),
        (message(field_sections(VALUES), grid=grid_section(columns=2**32 - 1)), "without rows and columns"),
        (message(field_sections(VALUES), grid=grid_section(columns=3_000_000)), "the limit is"),
        (message(field_sections(VALUES), grid=grid_section(columns=5)), "damaged"),
    ):
        with pytest.raises(InputError, match=cause):
            read(upload(content))
    assert_array_equal(read(upload(whole)), VALUES)


def test_real_files_of_edition_1_match_gdal(real_data):
    def by_gdal(name, bands):
        with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), rasterio.open(real_data / "misread" / name) as image:
            return np.roll(
                image.read(bands, masked=True).filled(np.nan), image.width // 2, -1
            )  # it starts at 180°

    gappy = read(real_data / "misread" / "missing-values.grib", "2t")
    assert_allclose(gappy, by_gdal("missing-values.grib", [1, 2]), rtol=1e-6)
    member = read(real_data / "misread" / "era5-members.grib", "t", select={"member": 3, "level": 850})
    assert_allclose(member, by_gdal("era5-members.grib", [34, 74, 114, 154]), rtol=1e-6)
