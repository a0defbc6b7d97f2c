"""Where a field's cells lie on the Earth, and how large they are."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from ..base.errors import InputError, require_choice

CELL_METRES = 25_000.0
# EPSG code, rows, columns, and the left and top edges in metres.
POLAR_GRIDS = {
    "north": (3411, 448, 304, -3_850_000.0, 5_850_000.0),
    "south": (3412, 332, 316, -3_950_000.0, 4_350_000.0),
}


@dataclass(frozen=True)
class _Grid:
    """Axes in the units of `wkt`, as bytes so that they can key a cache."""

    wkt: str
    x: bytes
    y: bytes

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.frombuffer(self.x), np.frombuffer(self.y)


@lru_cache(maxsize=16)
def _crs(wkt: str) -> CRS:
    try:
        return CRS.from_user_input(wkt)
    except ProjError:
        raise InputError("The field's crs attribute is not a coordinate system. Give it as WKT.") from None


@lru_cache(maxsize=16)
def _to_degrees(wkt: str) -> Transformer:
    crs = _crs(wkt)
    base = crs.source_crs if crs.is_geographic and crs.is_derived else crs.geodetic_crs
    try:
        return Transformer.from_crs(crs, base, always_xy=True)
    except ProjError:
        raise InputError("The field's projection cannot be inverted. Reproject the file first.") from None


def metres_per(units: str) -> float | None:
    if feet := re.fullmatch(r"(us_survey_|international_)?(ft|foot|feet)", units.strip().lower()):
        return 1200 / 3937 if feet[1] == "us_survey_" else 0.3048
    found = re.fullmatch(r"(\d+(?:\.\d+)? ?)?(k|kilo)?(m|met(?:er|re)s?)", units.strip().lower())
    return float(found[1] or 1) * (1000 if found[2] else 1) if found else None


def axis_scale(wkt: str, units: str) -> float:
    """The factor from an axis's units to those of the coordinate system, which need not be the same."""
    crs = _crs(wkt)
    if crs.is_projected and (metres := metres_per(units)):
        scale = metres / crs.axis_info[0].unit_conversion_factor
        return 1.0 if abs(scale - 1) < 1e-5 else scale  # "feet" are those of the system
    if crs.is_projected and units.startswith("rad") and crs.coordinate_operation:
        # Geostationary images give scan angles.
        heights = [item.value for item in crs.coordinate_operation.params if "height" in item.name.lower()]
        return float(heights[0]) if heights else 1.0
    return 1.0


def projected_axes(field: xr.DataArray | xr.Dataset, wkt: str) -> tuple[np.ndarray, np.ndarray]:
    """x and y in the units of the coordinate system."""
    x, y = (
        np.atleast_1d(field[name].to_numpy()).astype(float)
        * axis_scale(wkt, str(field[name].attrs.get("units", "")))
        for name in "xy"
    )
    return np.unwrap(x, period=360) if _crs(wkt).is_geographic else x, y


def _grid(field: xr.DataArray) -> _Grid | None:
    wkt = field.attrs.get("crs")
    if not wkt or "x" not in field.coords or "y" not in field.coords:
        return None
    x, y = projected_axes(field, str(wkt))
    return _Grid(str(wkt), x.tobytes(), y.tobytes())


def _degrees(wkt: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = _to_degrees(wkt).transform(*np.meshgrid(x, y))
    on_earth = np.isfinite(lon) & np.isfinite(lat)
    return np.where(on_earth, lon, np.nan), np.where(on_earth, lat, np.nan)


@lru_cache(maxsize=6)
def _centres(grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
    return _degrees(grid.wkt, *grid.axes)


def lonlat(field: xr.DataArray) -> tuple[np.ndarray, np.ndarray] | None:
    """Longitude and latitude of the cells' centres, in degrees, each (y, x). None if they are unknown."""
    if grid := _grid(field):
        lon, lat = _centres(grid)
        return lon.copy(), lat.copy()
    if all(name in field.coords and set(field[name].dims) == {"y", "x"} for name in ("lon", "lat")):
        lon, lat = (np.array(field[name].transpose("y", "x"), float) for name in ("lon", "lat"))
        return lon, lat
    return None


def _edges(centres: np.ndarray, other: np.ndarray) -> np.ndarray:
    if centres.size > 1:
        padded = np.pad(centres, 1, "reflect", reflect_type="odd")
        return (padded[1:] + padded[:-1]) / 2
    if other.size < 2:
        raise InputError("One cell does not show the grid's spacing. Take areas before cropping so far.")
    return centres[0] + np.array([-0.5, 0.5]) * (other[1] - other[0])


@lru_cache(maxsize=6)
def _areas(grid: _Grid) -> np.ndarray:
    crs, (x, y) = _crs(grid.wkt), grid.axes
    geod = crs.get_geod() or Geod(ellps="WGS84")
    x, y = _edges(x, y), _edges(y, x)
    if crs.is_geographic:
        # The exact area between two parallels of an ellipsoid.
        sine, e = np.sin(np.radians(np.clip(y, -90, 90))), np.sqrt(geod.es)
        zone = geod.b**2 / 2 * (sine / (1 - geod.es * sine**2) + (np.arctanh(e * sine) / e if e else sine))
        return np.abs(np.outer(np.diff(zone), np.radians(np.diff(x)))) / 1e6
    # Half the cross product of a cell's diagonals in space: good to a part in 100,000 at 25 km.
    lon, lat = np.radians(_degrees(grid.wkt, x, y))
    radius = geod.a / np.sqrt(1 - geod.es * np.sin(lat) ** 2)
    ring = radius * np.cos(lat)
    corner = np.stack([ring * np.cos(lon), ring * np.sin(lon), radius * (1 - geod.es) * np.sin(lat)], -1)
    normal = np.cross(corner[1:, 1:] - corner[:-1, :-1], corner[1:, :-1] - corner[:-1, 1:])
    return np.linalg.norm(normal, axis=-1) / 2e6


def cell_areas(field: xr.DataArray) -> np.ndarray:
    """The true area of each cell in km², (y, x). The file's own come first, though they may have gaps."""
    if "cell_area" in field.coords:
        return np.array(field["cell_area"].transpose("y", "x"), float)
    grid = _grid(field)
    if grid is None:
        raise InputError(
            "The grid has no projection, so its cells' areas are unknown. Use a file that states one, "
            "or count cells instead."
        )
    return _areas(grid).copy()


def _cell_sides(field: xr.DataArray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Heights and widths of a sample of cells, and whether they are in metres."""
    if min(field.sizes.get("y", 0), field.sizes.get("x", 0)) < 2:
        return np.zeros(0), np.zeros(0), False
    # Pairs of neighbouring rows and columns, spread over the grid.
    starts = {name: np.linspace(0, field.sizes[name] - 2, 9).round().astype(int) for name in ("y", "x")}
    sample = field.isel({name: np.stack([at, at + 1], 1).ravel() for name, at in starts.items()})
    grid = _grid(sample)
    if degrees := _degrees(grid.wkt, *grid.axes) if grid else lonlat(sample):
        (lon, lat), geod = degrees, Geod(ellps="WGS84")

        def side(start: tuple[slice, slice], end: tuple[slice, slice]) -> np.ndarray:
            return geod.inv(lon[start], lat[start], lon[end], lat[end])[2]

        height = (side(np.s_[::2, ::2], np.s_[1::2, ::2]) + side(np.s_[::2, 1::2], np.s_[1::2, 1::2])) / 2
        width = (side(np.s_[::2, ::2], np.s_[::2, 1::2]) + side(np.s_[1::2, ::2], np.s_[1::2, 1::2])) / 2
        metric = True
    elif all(sample[name].dtype.kind in "iuf" for name in ("y", "x")):
        metres = {name: metres_per(str(sample[name].attrs.get("units", ""))) for name in ("y", "x")}
        height, width = (
            np.abs(np.diff(sample[name].to_numpy().astype(float))[::2]) * (metres[name] or 1.0)
            for name in metres
        )
        metric = all(metres.values())
    else:
        return np.zeros(0), np.zeros(0), False
    usable = (height > 0) & (width > 0)
    return height[usable], width[usable], metric


def cell_aspect(field: xr.DataArray) -> float:
    """Ground height over ground width of a typical cell, or 1 if that is unknown."""
    height, width, _ = _cell_sides(field)
    return float(np.median(height / width)) if height.size else 1.0


def cell_size(field: xr.DataArray) -> tuple[float, float] | None:
    """Ground height and width of a typical cell in km, or None if the axes have no units."""
    height, width, metric = _cell_sides(field)
    return (
        (float(np.median(height)) / 1000, float(np.median(width)) / 1000) if metric and height.size else None
    )


def wraps(field: xr.DataArray) -> bool:
    """Whether the columns go once round the Earth, so that the first is the last one's neighbour."""
    if field.sizes.get("x", 0) < 3 or "x" not in field.coords:
        return False
    wkt = field.attrs.get("crs")
    if _crs(str(wkt)).is_geographic if wkt else field["x"].attrs.get("units") == "degrees_east":
        lon = field["x"].to_numpy().astype(float)[None]
    elif degrees := lonlat(field.isel(y=np.linspace(0, field.sizes["y"] - 1, 5).astype(int)[1:-1])):
        lon = degrees[0]
    else:
        return False
    lon = np.unwrap(lon, period=360)
    step = np.abs(lon[:, -1] - lon[:, 0]) / (lon.shape[1] - 1)
    return bool(np.all(np.abs(step * lon.shape[1] - 360) < step / 4))


def polar_grid(hemisphere: str) -> xr.DataArray:
    """Zeros on NSIDC's 25 km polar stereographic grid, top row first, with every cell inside."""
    code, rows, columns, left, top = POLAR_GRIDS[require_choice("hemisphere", hemisphere, POLAR_GRIDS)]
    axes = {
        "y": top - CELL_METRES * (np.arange(rows) + 0.5),
        "x": left + CELL_METRES * (np.arange(columns) + 0.5),
    }
    coords = {
        name: (name, values, {"units": "m", "standard_name": f"projection_{name}_coordinate"})
        for name, values in axes.items()
    }
    return xr.DataArray(
        np.zeros((rows, columns)),
        {**coords, "inside": (("y", "x"), np.ones((rows, columns), bool))},
        ("y", "x"),
        attrs={"crs": _crs(f"EPSG:{code}").to_wkt()},
    )
