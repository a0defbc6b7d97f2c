"""Stations: how a table goes onto a grid, and how it is filled and tested."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer
from scipy.interpolate import RBFInterpolator
from support.gappy import smooth_noise

import polynya
from polynya.core.filling.request import Request
from polynya.core.filling.validation.guided import splines
from polynya.core.filling.validation.validate import run_trials
from polynya.core.io.sources.arrays import Held

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(0, 40_000, (2, 90)).round()
HEIGHT = 400 * smooth_noise((40, 40), 1.5)
AXES = {name: (name, 500 + 1000.0 * np.arange(40), {"units": "m"}) for name in "yx"}
GRID = xr.DataArray(HEIGHT, AXES, ("y", "x"), "height")
TRUTH = 15 + smooth_noise((40, 40), 9, 4) - 0.006 * HEIGHT
TABLE = pd.DataFrame({"x": X, "y": Y, "t": TRUTH[(Y // 1000).astype(int), (X // 1000).astype(int)]})


@given(st.sampled_from([500, 2500, 7000]), st.integers(0, 9))
def test_each_cell_holds_the_mean_of_its_sites_in_any_order_of_rows(cell, seed):
    data = polynya.read(TABLE.sample(frac=1, random_state=seed), cell=cell)
    means = TABLE.groupby([(Y // cell + 0.5) * cell, (X // cell + 0.5) * cell])["t"].mean()
    np.testing.assert_allclose([data.sel(y=y, x=x) for y, x in means.index[::9]], means[::9])
    assert data.count() == len(means) and data["inside"].all()
    assert ("averaged" in data.attrs["notes"]) == (len(means) < 90)


def test_the_suggested_cell_works_and_others_are_explained():
    with pytest.raises(polynya.InputError, match=r"cell=500 \(--cell 500\)"):
        polynya.read(TABLE)
    for options, cause in (
        ({"cell": 1}, "too large a grid"),
        ({"cell": 1e6}, "too few"),
        ({"cell": -1}, "above 0"),
        ({"cell": 1, "like": GRID}, "not both"),
        ({"like": GRID.assign_coords(x=GRID.x + 1e6)}, "No site"),
    ):
        with pytest.raises(polynya.InputError, match=cause):
            polynya.read(TABLE, **options)
    with pytest.raises(polynya.InputError, match="table of sites"):
        polynya.read(GRID.to_dataset(), cell=5)


def test_degrees_go_onto_a_projected_grid_and_a_code_is_not_averaged():
    grid = GRID.assign_coords(x=GRID.x + 500_000, y=GRID.y + 5e6).assign_attrs(crs="EPSG:32632")
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(X + 500_000.5, Y + 5e6 + 0.5)
    table = pd.DataFrame(
        {"lon": [*lon, lon[0], 3], "lat": [*lat, lat[0], 3], "rain": [*TABLE["t"], -9999, 1]}
    )
    data = polynya.read(table, like=grid)
    np.testing.assert_allclose(data, polynya.read(TABLE, like=GRID))
    assert "left out: 1 in all" in data.attrs["notes"]


def test_elevation_fills_between_stations_better_than_a_spline():
    data = polynya.read(TABLE, like=GRID)
    result, gaps = polynya.fill(data, covariates=GRID), data.isnull().values
    assert np.abs(result["filled"] - TRUTH).mean() < 0.2
    assert ((result["lower"] <= TRUTH) & (result["upper"] >= TRUTH)).values[gaps].mean() > 0.85
    scores = polynya.validate(data, covariates=GRID, patterns=2, simulations=10)
    assert scores["rmse"]["model"] < 0.3 * scores["rmse"]["spline"]


def test_whole_sites_are_hidden_at_all_their_dates():
    table = pd.concat([TABLE.assign(time=f"2020-01-0{day}", t=TABLE["t"] + day) for day in (1, 2, 3)]).rename(
        columns={"t": "tmax"}
    )
    (trial,) = run_trials(Held(polynya.read(table, cell=2000)), Request(simulations=4), 1)
    assert trial.hidden.any() and (trial.hidden == trial.hidden[0]).all()


def test_the_least_smoothed_spline_is_scipy_s():
    sites, targets = RNG.uniform(0, 9, (2, 30, 2))
    values = np.sin(sites).sum(axis=1)
    np.testing.assert_allclose(
        splines(sites, values, targets)[0], RBFInterpolator(sites, values)(targets), atol=1e-3
    )


def test_positions_that_cannot_be_meant_are_refused_and_no_cell_is_said_to_lack_a_row():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"lon": rng.uniform(-109, -101, 40), "lat": rng.uniform(37, 41, 40), "t": 1.0})
    assert "no row" not in polynya.read(table, cell=0.5).attrs["notes"]
    with pytest.raises(polynya.InputError, match="swapped"):
        polynya.read(table.rename(columns={"lon": "lat", "lat": "lon"}), cell=0.5)
    metres = {axis: np.arange(-5, 5) * 1000.0 for axis in "yx"}
    with pytest.raises(polynya.InputError, match="no projection"):
        polynya.read(table, like=xr.DataArray(np.ones((10, 10)), metres, ("y", "x")))
    table.loc[3, ["lon", "lat"]] = -999
    with pytest.raises(polynya.InputError, match="-999, -999 lies far"):
        polynya.read(table.rename(columns={"lon": "x", "lat": "y"}), cell=0.25)
