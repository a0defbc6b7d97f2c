"""A GRIB grid's definition as CF coordinates."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ..cf.coordinates import DEGREES
from ..cf.projection import safe_wkt
from ..datasets import Index, Variables, axis, even_axes, lazy
from ..limits import MAX_AXIS

Grid = Mapping[str, Any]
Fetch = Callable[[str, Index], np.ndarray]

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


def _geographic(grid: Grid, shape: tuple[int, int], fetch: Fetch) -> Variables:
    lat, lon = _in_degrees(grid, *shape)
    if grid["gridType"] == "regular_gg":
        uneven = np.sort(fetch("latitudes", (slice(None), slice(0, 1)))[:, 0])
        lat = uneven[::-1] if lat[0] > lat[-1] else uneven
    return {
        "latitude": axis("latitude", lat, **DEGREES["lat"]),
        "longitude": axis("longitude", lon, **DEGREES["lon"]),
    }


def _rotated(grid: Grid, shape: tuple[int, int]) -> Variables:
    lat, lon = _in_degrees(grid, *shape)
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": -grid["latitudeOfSouthernPoleInDegrees"],
        "grid_north_pole_longitude": grid["longitudeOfSouthernPoleInDegrees"] % 360 - 180,
    }
    return {
        "y": axis("y", lat, units="degrees", standard_name="grid_latitude"),
        "x": axis("x", lon, units="degrees", standard_name="grid_longitude"),
        "crs": xr.Variable((), 0, pole),
    }


def _projected(grid: Grid, shape: tuple[int, int]) -> Variables:
    crs = CRS.from_user_input(safe_wkt(grid["projString"]))
    first = grid["longitudeOfFirstGridPointInDegrees"], grid["latitudeOfFirstGridPointInDegrees"]
    x, y = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(*first, errcheck=True)
    across = (grid.get("DxInMetres") or grid["DiInMetres"]) * (-1 if grid["iScansNegatively"] else 1)
    up = (grid.get("DyInMetres") or grid["DjInMetres"]) * (1 if grid["jScansPositively"] else -1)
    axes = even_axes((x - across / 2, y - up / 2), (across, up), shape, "m")
    return axes | {"crs": xr.Variable((), 0, {"crs_wkt": crs.to_wkt()})}


def coordinates(grid: Grid, shape: tuple[int, int], fetch: Fetch) -> Variables:
    """Axes and a projection where the grid is of a known kind, and otherwise any positions of its cells."""
    kind = grid.get("gridType")
    with suppress(KeyError, ProjError):
        if kind in ("regular_ll", "regular_gg"):
            return _geographic(grid, shape, fetch)
        if kind == "rotated_ll" and not grid.get("angleOfRotationInDegrees"):
            return _rotated(grid, shape)
        if kind in _PROJECTED:
            return _projected(grid, shape)
    if not grid.get("positioned"):  # a projection that cannot be used is pointed out to the user
        return {"crs": xr.Variable((), 0, {"grid_mapping_name": str(kind)})}
    sizes, keys = dict(zip("yx", shape, strict=True)), {"lat": "latitudes", "lon": "longitudes"}
    return {name: lazy(sizes, float, partial(fetch, key), DEGREES[name]) for name, key in keys.items()}
