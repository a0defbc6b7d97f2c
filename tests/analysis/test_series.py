import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.gappy import cloudy, labelled, smooth_noise

import polynya
from polynya.core.analysis.regions import Regions
from polynya.core.filling.plan import pieces, windows
from polynya.core.filling.scores import interval
from polynya.core.grid.geometry import cell_areas, lonlat, polar_grid
from polynya.core.io.arrays import canonical

COLUMNS = ["mean", "low", "high", "observed"]


def globe(values, times=None):
    rows, columns = values.shape[-2:]
    coords = {
        "lat": np.linspace(-90, 90, 2 * rows + 1)[1::2],
        "lon": np.linspace(0, 360, 2 * columns + 1)[1::2],
    }
    return xr.DataArray(values, coords if times is None else {"time": times, **coords}, name="sst")


def polygon(*rings):
    return {"type": "Polygon", "coordinates": [[*ring, ring[0]] for ring in rings]}


def corners(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north]]


def masks(regions, image):
    return Regions.of(regions).masks(canonical(image), 99)


@pytest.mark.parametrize("cut", [False, True], ids=["whole", "in pieces"])
def test_a_series_is_the_weighted_mean_of_the_same_fill_s_simulations(monkeypatch, cut):
    if cut:
        monkeypatch.setattr(windows, "_LONGEST", 2)
        for name, value in {"WHOLE_CELLS": 100, "TILE": 16, "STRIDE": 2}.items():
            monkeypatch.setattr(pieces, name, value)
    shape, times = (4, 14, 28), pd.to_datetime(["2020-02-01", "2020-01-30", "2020-04-02", "2020-01-31"])
    data = globe(np.where(cloudy(shape, 0.4), np.nan, 15 + smooth_noise(shape)), times)
    labels = np.random.default_rng(0).integers(0, 3, shape[1:])
    options = {"simulations": 40, "executor": 1, "max_gap": None if cut else 2}
    table = polynya.series(data, labels, "MS", **options)
    whole = polynya.fill(data, keep=40, **options).assign(observed=data)
    assert cut or whole["filled"].isnull().any()
    assert list(table) == ["time", "region", *COLUMNS]
    assert list(zip(table["time"].dt.month, table["region"], strict=True)) == [
        (m, r) for m in (1, 2, 4) for r in (1, 2)
    ]
    for row in table.itertuples():
        weights = data[0].copy(data=cell_areas(canonical(data)) * (labels == row.region)).drop_vars("time")
        month = whole[["filled", "simulations", "observed"]].isel(time=times.month == row.time.month)
        means = month.weighted(weights).mean(["time", "lat", "lon"])
        expected = means["filled"], *interval(means["simulations"].values), means["observed"]
        np.testing.assert_allclose([row.mean, row.low, row.high, row.observed], expected, atol=1e-9)


def test_a_complete_field_has_its_exact_mean_in_any_calendar():
    times = xr.date_range("2000-02-29", periods=3, calendar="360_day", use_cftime=True)
    data = globe(np.zeros((3, 18, 36)), times)
    data += (abs(data["lat"]) < 30) * xr.DataArray([1, 3, 8], dims="time")  # half of a sphere
    table = polynya.series(data, every="MS")
    np.testing.assert_allclose(table[COLUMNS], [[1] * 4, [4] * 4], rtol=0.005)
    assert [time.month for time in table["time"]] == [2, 3]


def test_angles_have_a_circular_mean():
    values = np.where(cloudy((1, 16, 16)), np.nan, 5 * smooth_noise((1, 16, 16)))
    row = polynya.series(labelled(values[0] % 360, long_name="wind direction", units="degrees")).iloc[0]
    assert (row["observed"] + 180) % 360 - 180 == pytest.approx(np.nanmean(values), abs=0.05)
    assert abs((row["mean"] + 180) % 360 - 180) < 6 and 0 < row["high"] - row["low"] < 3


def test_every_form_of_a_region_gives_the_same_cells_also_across_180_degrees(tmp_path):
    image, rng = globe(np.ones((18, 36))), np.random.default_rng(0)
    for west, width, south in [(170, 30, -20), *10 * rng.integers([-18, 1, -9], [18, 17, 5], (15, 3))]:
        west, east, south = int(west), int(west + width), int(south)
        wanted = ((image["lon"] - west) % 360 < width) & (abs(image["lat"] - south - 20) < 20)
        box, turned = (west, south, east, south + 40), (west, south, (east + 180) % 360 - 180, south + 40)
        (path := tmp_path / "a.geojson").write_text(json.dumps(polygon(corners(*turned))), "utf-8-sig")
        forms = [box, turned, polygon(corners(*box)), path, wanted.T.values, wanted[:, ::-1]]
        for found in masks(dict(enumerate(forms)), image):
            np.testing.assert_array_equal(found, wanted.T)


def test_outlines_have_names_and_holes_and_may_hold_a_pole():
    ring = polygon(corners(160, -30, -160, 30), corners(-170, -10, 170, 10))
    assert masks(ring, globe(np.ones((18, 36))))[0].sum() == 4 * 6 - 2 * 2
    grid, cap = polar_grid("north")[::8, ::8], polygon([[lon, 80] for lon in range(-180, 180, 30)])
    np.testing.assert_array_equal(masks(cap, grid)[0], lonlat(grid)[1] >= 80)
    features = [
        {"type": "Feature", "properties": {"NAME": name}, "geometry": polygon(corners(*box))}
        for name, box in (("=a", (0, 0, 20, 20)), ("speck", (1, 1, 2, 2)), (None, (0, 0, 90, 10)))
    ]
    table = polynya.series(globe(smooth_noise((18, 36))), {"type": "FeatureCollection", "features": features})
    assert table["region"].tolist() == ["=a", "3"] and "left out: speck" in table.attrs["warnings"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (((0, 10, 5, 0),), "south below north"),
        (((1, 1, 2, 2),), "holds no cell"),
        ((np.ones((3, 3)),), "mask has shape"),
        ((np.full((18, 36), 0.5),), "fractions"),
        (({},), "empty"),
        ((7,), "cannot be this int"),
        (("absent.geojson",), "Could not open"),
        (({"type": "Point", "coordinates": [0, 0]},), "no polygon"),
        (({"type": "Polygon", "coordinates": [[[0, "a"]]]},), "not sound GeoJSON"),
        ((None, "monthly"), "no pandas frequency"),
    ],
)
def test_bad_regions_and_periods_are_refused(arguments, words):
    with pytest.raises(polynya.InputError, match=words):
        polynya.series(globe(np.ones((2, 18, 36)), pd.date_range("2020", periods=2)), *arguments)


def test_a_filled_result_is_not_taken_for_observations_in_silence():
    values = smooth_noise((6, 10, 10), (0, 2, 2))
    values[0, 2:5, 2:5] = np.nan
    result = polynya.fill(values, simulations=4)
    assert "filled before" not in polynya.series(values, simulations=4).attrs["warnings"]
    for answer in (polynya.series(result), polynya.trend(result["filled"])):
        assert "filled before" in answer.attrs["warnings"]
