"""A GRIB grid's definition as CF coordinates."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ..cf.coordinates import DEGREES
from ..cf.projection import safe_wkt
from ..variables import MAX_AXIS, Index, Store, Variable

Grid = Mapping[str, Any]
Fetch = Callable[[str, Index], np.ndarray]

_DIMS = ("y", "x")
_PROJECTED = ("lambert", "polar_stereographic", "mercator", "lambert_azimuthal_equal_area")


def shape_of(grid: Grid) -> tuple[int, int] | None:
    """None unless it has rows and columns: reduced Gaussian grids, meshes and spectra have not."""
    rows, columns = int(grid.get("Nj", 0)), int(grid.get("Ni", 0))
    return (rows, columns) if 0 < min(rows, columns) <= max(rows, columns) <= MAX_AXIS else None


def _in_degrees(grid: Grid, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    first, last = (grid[f"longitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
    # GRIB 2 has no negative longitudes, so a region across Greenwich starts near 360°.
    if grid["iScansNegatively"] and last >= first and columns > 1:
        last -= 360
    elif not grid["iScansNegatively"] and last <= first and columns > 1:
        first, last = (first - 360, last) if first >= 180 else (first, last + 360)
    ends = (grid[f"latitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
    return np.linspace(next(ends), next(ends), rows), np.linspace(first, last, columns)


def _add_geographic(store: Store, grid: Grid, shape: tuple[int, int], fetch: Fetch) -> None:
    lat, lon = _in_degrees(grid, *shape)
    if grid["gridType"] == "regular_gg":
        uneven = np.sort(fetch("latitudes", (slice(None), slice(0, 1)))[:, 0])
        lat = uneven[::-1] if lat[0] > lat[-1] else uneven
    store.add("latitude", ("y",), lat, **DEGREES["lat"])
    store.add("longitude", ("x",), lon, **DEGREES["lon"])


def _add_rotated(store: Store, grid: Grid, shape: tuple[int, int]) -> None:
    lat, lon = _in_degrees(grid, *shape)
    pole = {
        "grid_north_pole_latitude": -grid["latitudeOfSouthernPoleInDegrees"],
        "grid_north_pole_longitude": grid["longitudeOfSouthernPoleInDegrees"] % 360 - 180,
    }
    store.add("crs", (), 0, grid_mapping_name="rotated_latitude_longitude", **pole)
    store.add("rlat", ("y",), lat, units="degrees", standard_name="grid_latitude")
    store.add("rlon", ("x",), lon, units="degrees", standard_name="grid_longitude")


def _add_projected(store: Store, grid: Grid, shape: tuple[int, int]) -> None:
    crs = CRS.from_user_input(safe_wkt(grid["projString"]))
    first = grid["longitudeOfFirstGridPointInDegrees"], grid["latitudeOfFirstGridPointInDegrees"]
    x, y = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(*first, errcheck=True)
    across = (grid.get("DxInMetres") or grid["DiInMetres"]) * (-1 if grid["iScansNegatively"] else 1)
    up = (grid.get("DyInMetres") or grid["DjInMetres"]) * (1 if grid["jScansPositively"] else -1)
    store.add("crs", (), 0, crs_wkt=crs.to_wkt())
    store.add_axes((x - across / 2, y - up / 2), (across, up), shape, "m")


def coordinates(grid: Grid, shape: tuple[int, int], fetch: Fetch) -> dict[str, Variable]:
    """Axes and a projection where the grid is of a known kind, and otherwise each cell's position."""
    store, kind = Store(""), grid.get("gridType")
    with suppress(KeyError, ProjError):
        if kind in ("regular_ll", "regular_gg"):
            _add_geographic(store, grid, shape, fetch)
        elif kind == "rotated_ll" and not grid.get("angleOfRotationInDegrees"):
            _add_rotated(store, grid, shape)
        elif kind in _PROJECTED:
            _add_projected(store, grid, shape)
    if store.variables:
        return store.variables
    keys = {"lat": "latitudes", "lon": "longitudes"}
    return {
        name: Variable(name, _DIMS, shape, DEGREES[name], partial(fetch, key)) for name, key in keys.items()
    }
