"""Damaged input gives a field or an InputError. POLYNYA_FUZZ sets the number of cases for each sample."""

import gzip
import io
import os
import re

import numpy as np
import pytest

from polynya import InputError
from polynya.core.io.arrays import canonical
from polynya.core.io.export import file_bytes, filled_dataset
from polynya.core.io.read import Upload, describe, read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = int(os.environ.get("POLYNYA_FUZZ", "60"))
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"-1e308",
    b"1e-320",
    b"9" * 20,
    b"999999",
    b"nan",
    b"inf",
    b"Total",
    b"x",
]
WORDS += [
    b"31/02/2020",
    b"0001-01-01",
    b"9999-12-31",
    b"1 Mar 2020",
    b'"',
    b",",
    b";",
    b"\n",
    b"\0",
    "é٣".encode(),
]
NUMBERS = [0, -1, 1e308, -1e308, 1e-320, np.nan, np.inf, 2**63 - 1, 254, 20200231, 0.01]
TEXTS = [
    "",
    "x",
    "v",
    "/",
    "degrees_east",
    "km",
    "rad",
    "%",
    "days since 0",
    "years since 99999999999999999999",
]
TEXTS += [
    "day as %Y%m%d.%f",
    "360",
    "Z",
    "land pole_hole bad",
    "EPSG:3413",
    "EPSG:4326",
    "geostationary",
    "true",
]
TEXTS += ["time", "sea_ice_area_fraction", "latitude", "rotated_latitude_longitude", "1 2 3", "lat lon time"]
KEYS = (
    "units calendar axis standard_name long_name grid_mapping grid_mapping_name coordinates crs_wkt positive"
)
KEYS += " scale_factor add_offset missing_value valid_range valid_min valid_max flag_values flag_masks"
KEYS += " flag_meanings _Unsigned placement_transform placement_points placement_crs bounds"


def table(header, dates):
    rows = [f"{date},{179 + x},{y},{x * y}.5" for date in dates for x in range(3) for y in range(2)]
    return "\n".join([header, *rows]).encode()


def samples():
    np.save(array := io.BytesIO(), np.arange(24.0).reshape(2, 3, 4))
    binary = b"00255   316   332 ".ljust(102) + b" 2020   032 ".ljust(198) + bytes(316 * 332)
    return {
        "matrix": b"A title\n;1;2;3\n10;1,5;NA;3\n20;4;5,25;6\n30;7;8;\nTotal;12;13;9\n",
        "esri": b"ncols 3\nnrows 2\nxllcorner 0\nyllcenter 0\ncellsize 1\nnodata_value -9\n1 2 3\n3 -9 4\n",
        "iso": table("time,lon,lat,v", ["2020-01-13", "2020-01-14T06:00"]),
        "day first": table("date,x,y,v (K)", ["13/01/2020", "14/01/2020"]),
        "named": table("date,lon,lat,v", ["13 Jan 2020", "14 Jan 2020"]),
        "serial": table("day,col,row,v", [43843, 43844]),
        "npy": array.getvalue(),
        "binary": binary,
        "gzip": gzip.compress(table("time,x,y,v", [1, 2]), mtime=0),
    }


def damage(content, rng):
    for _ in range(rng.integers(1, 4)):
        words = list(re.finditer(rb"[\w.+-]+", content[:600])) or [re.match(b"", content)]
        start, stop = words[rng.integers(len(words))].span()
        at, lines = rng.integers(min(len(content), 600) + 1), content.split(b"\n")
        content = [
            content[:start] + WORDS[rng.integers(len(WORDS))] + content[stop:],
            content.replace(content[start:stop] or b"0", WORDS[rng.integers(len(WORDS))], 50),
            content[:at] + rng.bytes(1) + content[at + 1 :],
            content[:at],
            b"\n".join(lines[line] for line in np.sort(rng.integers(len(lines), size=len(lines)))),
        ][rng.choice(5, p=[0.4, 0.25, 0.15, 0.1, 0.1])]
    return content


def outcome(content, rng):
    """Whether it was read. What is read is a sound field, which can be exported or is refused."""
    upload = Upload("upload", content)
    options = [{}, {}, {"bbox": (-1, -1, 180, 1)}, {"time": 0}, {"mask": "never-observed"}][rng.integers(5)]
    try:
        describe(upload)
        field = read([upload] if rng.random() < 0.2 else upload, **options)
        assert field.dtype == float and not np.isinf(field).any() and not field.where(~field.inside).count()
        if rng.random() < 0.15:
            field = canonical(field)
            file_bytes(
                filled_dataset(field, {"filled": field, "deviation": field}, None, {}),
                rng.choice(["nc", "tif"]).item(),
            )
    except InputError:
        return False
    except Exception as error:
        error.add_note(f"{content[:600]!r} {options}")
        raise
    return True


@pytest.mark.parametrize("name", samples())
def test_damaged_files(name):
    sample, rng = samples()[name], np.random.default_rng(list(name.encode()))
    assert read(Upload("upload", sample)).count()
    assert sum(outcome(damage(sample, rng), rng) for _ in range(CASES)) < CASES


def test_damaged_attributes_and_coordinates(write_netcdf):
    rng, read_ones = np.random.default_rng(0), 0
    for _ in range(CASES):
        variables = {
            "v": (
                "time lat lon",
                rng.integers(0, 255, (2, 3, 4)).astype(rng.choice(["u1", "i2", "f4"])),
                {"grid_mapping": "crs"},
            ),
            "mask": ("lat lon", rng.integers(0, 2, (3, 4)), {}),
            "quality_level": ("lat lon", rng.integers(0, 6, (3, 4)), {"flag_values": np.arange(6)}),
            "time": ("time", np.arange(2.0), {"units": "days since 2020-01-01"}),
            "lat": ("lat", np.arange(3.0), {}),
            "lon": ("lon", np.arange(4.0), {}),
            "crs": ("", 0, {}),
        }
        for name in rng.choice([*variables, "v", "v"], rng.integers(1, 8)):
            _, values, attrs = variables[name]
            value = [rng.choice(TEXTS), rng.choice(NUMBERS, rng.choice([1, 1, 2, 5, 6]))][rng.integers(2)]
            attrs[str(rng.choice(KEYS.split()))] = value
            if name in ("time", "lat", "lon") and rng.random() < 0.3:
                values[rng.integers(len(values))] = rng.choice(NUMBERS)
        path = write_netcdf(variables, "NETCDF3_64BIT_DATA")
        try:
            read_ones += outcome(path.read_bytes(), rng)
        except Exception as error:
            error.add_note(
                repr(
                    {
                        name: (item[2], item[1] if " " not in item[0] else "")
                        for name, item in variables.items()
                    }
                )
            )
            raise
        path.unlink()
    assert read_ones > CASES / 2
