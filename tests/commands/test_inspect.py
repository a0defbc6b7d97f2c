"""`polynya inspect`."""

import json

import numpy as np
import pytest

AXES = {"lat": ("lat", 50 - np.arange(4.0)), "lon": ("lon", 358 + np.arange(5.0))}


@pytest.fixture
def packed(write_netcdf):
    """Two days. Column 0 is land, and each day has a cell that is empty, one too high and one graded bad."""
    stored = np.tile(np.arange(20, dtype="i2").reshape(4, 5), (2, 1, 1))
    stored[:, :, 0], stored[:, 0, 1], stored[:, 0, 2] = -1, -1, 999
    grades = np.where(stored == 3, 0, 1)
    attrs = {"_FillValue": np.int16(-1), "scale_factor": 0.5, "add_offset": 270.0, "valid_max": np.int16(99)}
    return write_netcdf(
        {
            "sst": ("time lat lon", stored, attrs | {"units": "K"}),
            "quality_level": ("time lat lon", grades, {"flag_values": [0, 1], "flag_meanings": "bad good"}),
            "land_mask": ("lat lon", np.tile(np.arange(5) == 0, (4, 1)).astype("i1")),
            "time": ("time", [0, 8], {"units": "days since 2020-05-01"}),
            **AXES,
        }
    )


def test_every_cell_is_counted_once_with_its_reason(run, packed):
    code, printed, _ = run("inspect --json", packed)
    (found,) = json.loads(printed)
    assert (code, found["observed"], found["low"], found["high"]) == (0, 26, 272, 279.5)
    reasons = ["empty in the file", "outside the valid range", "of a quality_level below 1"]
    assert found["missing"] == dict.fromkeys(reasons, 2)
    assert found["outside"] == {"marked by the variable land_mask": 4}


def test_a_grid_too_large_for_one_read_is_counted_in_parts(run, packed, monkeypatch):
    whole = json.loads(run("inspect --json", packed)[1])[0]
    for module in ("reading", "limits"):
        monkeypatch.setattr(f"polynya.core.io.{module}.MAX_READ_CELLS", 19)
    parts = json.loads(run("inspect --json", packed)[1])[0]
    assert parts | {"notes": []} == whole | {"notes": []}


def test_the_text_gives_scale_place_and_dates_and_a_bad_file_costs_only_itself(run, packed):
    code, printed, errors = run("inspect lost.nc", packed)
    assert code == 1 and "lost.nc does not exist" in errors
    for words in (
        "stored value × 0.5 + 270",
        "50°N 2°W; 50°N 2°E; 47°N 2°E; 47°N 2°W",
        "2, from 2020-05-01 to 2020-05-09, 8 days apart; taken from the variable time",
    ):
        assert words in printed
    assert run("inspect lost.nc")[0] == 2


def test_a_file_with_choices_shows_the_first_and_lists_the_rest(run, write_netcdf):
    values = np.arange(80.0).reshape(2, 2, 4, 5)
    both = {"u": ("time depth lat lon", values), "v": ("time depth lat lon", -values)}
    path = write_netcdf(both | {"depth": ("depth", [5, 10], {"units": "m"})} | AXES)
    printed = run("inspect", path)[1]
    for words in ("depth 5 m", "0 to 59", "--variable u, v", "--select depth=5, 10", "nothing to fill"):
        assert words in printed
    assert "-79 to -20" in run("inspect --variable v --select depth=10", path)[1]


def test_ice_and_dates_from_names_have_their_own_reasons(run, real_data):
    (day,) = json.loads(run("inspect --json", *(real_data / "sea-ice-v4").glob("*19950901*"))[1])
    assert sum(day["missing"].values()) == 2638 and day["missing"]["pole hole"] == 352
    assert (
        "10 days apart; taken from the file's name" in run("inspect", real_data / "misread/names_dekads")[1]
    )
