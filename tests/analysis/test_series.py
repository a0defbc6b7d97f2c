import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapefile
import xarray as xr
from pyproj import CRS
from support.gappy import cloudy, labelled, smooth_noise

import polynya
from polynya.core.analysis.domain import LandOrGaps, unsettled_cells
from polynya.core.analysis.regions import Regions
from polynya.core.filling.plan import pieces, windows
from polynya.core.filling.scores import interval
from polynya.core.grid.geometry import cell_areas, lonlat, polar_grid
from polynya.core.grid.weights import cell_weights
from polynya.core.io.arrays import canonical
from polynya.core.io.files import Upload
from polynya.core.io.nsidc.products import POLE_HOLE
from polynya.core.io.sources.arrays import Held
from polynya.core.io.sources.opening import open_source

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
    shape, times = (
        (4, 14, 28),
        pd.to_datetime(["2020-02-01 12:00", "2020-01-31 00:00", "2020-02-01 00:00", "2020-01-31 12:00"]),
    )
    data = globe(np.where(cloudy(shape, 0.4), np.nan, 15 + smooth_noise(shape)), times)
    data[0] = data[0].where(data.count("time") > 0, 15)  # or some cells might be land
    labels = np.random.default_rng(0).integers(0, 3, shape[1:])
    options = {"simulations": 40, "executor": 1, "max_gap": None if cut else 2}
    table = polynya.series(data, labels, "D", **options)
    whole = polynya.fill(data, keep=40, **options).assign(observed=data)
    assert cut or whole["filled"].isnull().any()
    assert list(table) == ["time", "region", *COLUMNS]
    assert list(zip(table["time"].dt.day, table["region"], strict=True)) == [
        (m, r) for m in (31, 1) for r in (1, 2)
    ]
    for row in table.itertuples():
        weights = data[0].copy(data=cell_areas(canonical(data)) * (labels == row.region)).drop_vars("time")
        day = whole[["filled", "simulations", "observed"]].isel(time=times.day == row.time.day)
        means = day.weighted(weights).mean(["time", "lat", "lon"])
        expected = means["filled"], *interval(means["simulations"].values), means["observed"]
        np.testing.assert_allclose([row.mean, row.low, row.high, row.observed], expected, atol=1e-9)


def test_a_complete_field_has_its_exact_mean_in_any_calendar():
    times = xr.date_range("2000-02-01", periods=60, calendar="360_day", use_cftime=True)
    data = globe(np.zeros((60, 18, 36)), times)
    data += (abs(data["lat"]) < 30) * xr.DataArray(np.linspace(1, 60, 60), dims="time")  # half of a sphere
    table = polynya.series(data, every="MS")
    np.testing.assert_allclose(table[COLUMNS], [[15.5 / 2] * 4, [45.5 / 2] * 4], rtol=0.005)
    assert [time.month for time in table["time"]] == [2, 3]


def test_angles_have_a_circular_mean():
    values = np.where(cloudy((1, 16, 16)), np.nan, 5 * smooth_noise((1, 16, 16)))
    row = polynya.series(labelled(values[0] % 360, long_name="wind direction", units="degrees")).iloc[0]
    assert (row["observed"] + 180) % 360 - 180 == pytest.approx(np.nanmean(values), abs=0.05)
    assert abs((row["mean"] + 180) % 360 - 180) < 6 and 0 < row["high"] - row["low"] < 3


def test_every_form_of_a_region_gives_the_same_cells_also_across_180_degrees(tmp_path):
    image, rng = globe(np.ones((18, 36))), np.random.default_rng(0)
    for west, width, south in [(170, 30, -20), *10 * rng.integers([-18, 1, -9], [18, 17, 5], (8, 3))]:
        west, east, south = int(west), int(west + width), int(south)
        wanted = ((image["lon"] - west) % 360 < width) & (abs(image["lat"] - south - 20) < 20)
        box, turned = (west, south, east, south + 40), (west, south, (east + 180) % 360 - 180, south + 40)
        (path := tmp_path / "a.geojson").write_text(
            json.dumps(polygon(corners(*turned if width <= 90 else box))), "utf-8-sig"
        )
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
        for name, box in (
            ("=a", (0, 0, 20, 20)),
            ("speck", (1, 1, 2, 2)),
            (None, (0, 0, 90, 10)),
            ("=a", (40, 0, 60, 20)),
        )
    ]
    with pytest.warns(polynya.PolynyaWarning, match="left out: speck"):
        table = polynya.series(globe(np.eye(18, 36)), {"type": "FeatureCollection", "features": features})
    assert table["region"].tolist() == ["=a (feature 1)", "3", "=a (feature 4)"]


def test_an_edge_across_180_degrees_takes_the_short_way_only_where_the_ring_shows_it():
    image, angles = globe(np.ones((90, 180))), np.linspace(0, 2 * np.pi, 400, endpoint=False)
    disc = np.column_stack([(20 * np.cos(angles)) % 360 - 180, 20 * np.sin(angles)]).tolist()
    wanted = np.hypot(image["lat"], image["lon"] - 180) < 20
    for ring in (disc, disc[::-1]):
        np.testing.assert_array_equal(masks(polygon(ring), image)[0], wanted)
    assert masks(polygon(corners(-180, -10, 180, 10)), image)[0].sum() == 10 * 180
    triangle = [[-170, 10], [170, 10], [0, 50]]
    for ring in (corners(40, -20, 280, 20), corners(-170, -20, 170, 20), corners(120, 0, -80, 9), triangle):
        with pytest.raises(polynya.InputError, match="the other way round"):
            masks(polygon(ring), image)


def test_an_outline_is_straight_in_its_own_projection_however_it_comes(tmp_path):
    grid, ring = polar_grid("north")[::8, ::8], corners(-1e6, -12e5, 1e6, -3e5)
    crs, outline = CRS.from_epsg(3411), polygon(ring)
    wanted = (abs(grid["y"] + 75e4) < 45e4) & (abs(grid["x"]) < 1e6)
    with shapefile.Writer(tmp_path / "bay") as writer:
        writer.field("NAME")
        writer.poly([ring[::-1]])
        writer.record("Tromsø")
    (tmp_path / "bay.prj").write_text(crs.to_wkt("WKT1_GDAL"))
    zipped = Path(shutil.make_archive(tmp_path.with_name("bay"), "zip", tmp_path))
    forms = [
        outline | {"crs": {"type": "name", "properties": {"name": "EPSG:3411"}}},
        SimpleNamespace(__geo_interface__=outline, crs=crs),  # as a GeoDataFrame
        tmp_path / "bay.shp",
        Upload("bay.zip", zipped.read_bytes()),
    ]
    lon, lat = lonlat(grid)
    swath = xr.DataArray(grid.values, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i"))
    for image in (grid, swath):
        for found in masks(dict(enumerate(forms)), image):
            np.testing.assert_array_equal(found, wanted)
    bare = Upload("bay.shp", (tmp_path / "bay.shp").read_bytes())
    np.testing.assert_array_equal(masks(bare, grid)[0], wanted)
    assert Regions.of(zipped).names == ["Tromsø"]
    for damaged in (Upload("a.shp", bare.content[:120]), Upload("a.zip", b"PK"), Upload("a.shp", b"")):
        with pytest.raises(polynya.InputError, match="Export it again"):
            Regions.of(damaged)


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("cut", [False, True], ids=["whole", "in tiles"])
def test_columns_that_repeat_others_count_once(monkeypatch, repeats, cut):
    for name, value in {"WHOLE_CELLS": 100, "TILE": 16, "STRIDE": 2}.items() if cut else ():
        monkeypatch.setattr(pieces, name, value)
    data = globe(smooth_noise((12, 24)))
    again = data[:, :repeats].assign_coords(lon=data["lon"][:repeats] + 360)
    longer = polynya.series(xr.concat([data, again], "lon"), simulations=2)
    np.testing.assert_allclose(longer[COLUMNS], np.average(data, weights=cell_areas(canonical(data))))


def test_a_cell_with_a_value_has_a_weight_though_its_place_is_unknown():
    lon, lat = np.meshgrid(np.arange(8.0), np.arange(6.0))
    lon[2, 3] = lon[0, 0] = np.nan
    image = xr.DataArray(np.ones((6, 8)), {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i"))
    image[0, 0] = np.nan
    weights = cell_weights(canonical(image)).ravel()
    assert weights[0] == 0
    np.testing.assert_allclose(weights[1:], 111.2**2, rtol=0.01)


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
        (("seas.gpkg",), "GeoJSON, or a shapefile"),
        ((None, "monthly"), "no pandas frequency"),
        ((None, "0D"), "no pandas frequency"),
        ((None, "1ms"), "limit is 200,000"),
    ],
)
def test_bad_regions_and_periods_are_refused(arguments, words):
    with pytest.raises(polynya.InputError, match=words):
        polynya.series(globe(np.ones((2, 18, 36)), pd.date_range("2020", periods=2)), *arguments)


def test_a_filled_result_is_refused_and_the_remedy_brings_its_gaps_back(tmp_path):
    values = smooth_noise((6, 10, 10), (0, 2, 2))
    values[0, 2:5, 2:5] = np.nan
    result = polynya.fill(values, simulations=4)
    for path in (paths := [tmp_path / "a.nc", tmp_path / "a.tif"]):
        polynya.write(result, path)
    for answer, given in [(polynya.trend, result["filled"])] + [
        (polynya.series, one)
        for one in (result, *paths, result["filled"].rename("t"), result.rename(filled="t")[["t", "flag"]])
    ]:
        with pytest.raises(polynya.InputError, match="result of fill"):
            answer(given)
        with pytest.raises(polynya.InputError, match="result of fill"):
            answer(given, of=lambda t: t > 0)
    again = polynya.series(result["filled"].where(result["flag"] == 0).rename("observed"), simulations=4)
    np.testing.assert_allclose(again[COLUMNS], polynya.series(values, simulations=4)[COLUMNS])


def test_cells_that_no_frame_observes_are_not_counted_until_a_mask_says_what_they_are():
    data = globe(smooth_noise((6, 10, 20), (0, 2, 2)), pd.date_range("2000", periods=6, freq="YS"))
    sea, options = data["lon"] < 180, {"simulations": 2}
    coast = data.where(sea).to_dataset()
    with pytest.raises(LandOrGaps, match="mask="):
        polynya.series(coast)
    exact = polynya.series(data, (0, -90, 180, 90))["mean"]
    for table in (
        polynya.series(coast, mask="never-observed"),
        polynya.series(coast, (0, -90, 180, 90), **options),
    ):
        np.testing.assert_allclose(table["mean"], exact)
    as_gaps = polynya.series(coast.isel(time=[0, 1]), mask="none", **options)
    assert (as_gaps["low"] < as_gaps["high"]).all()
    assert len(polynya.series(coast.isel(time=0), **options)) == 1
    with pytest.warns(polynya.PolynyaWarning, match="land or gaps"):
        maps = polynya.trend(coast["sst"], **options)
    assert (maps["slope"].notnull() == sea).all() and maps.attrs["warning_codes"] == "land-or-gaps"


def test_stations_and_the_pole_hole_leave_gaps():
    sites = np.full((3, 30, 30), np.nan)
    sites[:, ::6, ::6] = 1
    assert not unsettled_cells(open_source(sites)).any()
    ice = canonical(np.where(np.eye(8), np.nan, np.ones((3, 8, 8))))
    assert unsettled_cells(Held(ice)).sum() == 8
    assert not unsettled_cells(Held(ice.assign_coords(gap=POLE_HOLE * ice.isnull()))).any()


@pytest.mark.parametrize("cut", [False, True], ids=["whole", "in tiles"])
def test_the_file_s_own_areas_are_the_weights_by_every_door(tmp_path, monkeypatch, cut):
    for name, value in {"WHOLE_CELLS": 100, "TILE": 16, "STRIDE": 2}.items() if cut else ():
        monkeypatch.setattr(pieces, name, value)
    data = globe(smooth_noise((12, 24))).assign_attrs(cell_measures="area: areacello")
    areas = data.copy(data=np.random.default_rng(0).uniform(1e9, 9e9, data.shape))
    areas.attrs = {"units": "m2", "standard_name": "cell_area"}
    (dataset := xr.Dataset({"sst": data, "areacello": areas})).to_netcdf(
        path := tmp_path / "a.nc", engine="scipy"
    )
    for given in (path, dataset, polynya.read(path), xr.load_dataset(path, decode_coords="all")["sst"]):
        found = polynya.series(given, simulations=2, of=np.abs)["mean"].item()
        assert found == pytest.approx(abs(data).weighted(areas).mean().item())
