"""What lies under and over a polar map: the coast, the graticule, names, and each cell's place."""

from dataclasses import dataclass
from functools import lru_cache

import contourpy
import numpy as np
import shapely
import xarray as xr

from ...grid.field import Array, Window
from ...grid.geometry import lonlat, projected_axes
from ...ice.regions import LANDS, SEAS

_PARALLELS = (50, 60, 70, 80)
_MERIDIANS = range(-135, 181, 45)

Label = tuple[float, float, str]  # column, row and text


@dataclass(frozen=True)
class Basemap:
    """Lines are (column, row) pairs with NaN between pieces. `view` is the part of the grid first shown."""

    view: Window
    inside: Array
    degrees: Array  # (y, x, 2): latitude and longitude
    coast: Array
    graticule: Array
    labels: list[Label]  # of the graticule
    seas: list[Label]
    lands: list[Label]


def whole_slices(window: Window, shape: tuple[int, ...]) -> Window:
    """The same window with both ends of each slice spelled out."""
    return slice(*window[0].indices(shape[0])[:2]), slice(*window[1].indices(shape[1])[:2])


@lru_cache(maxsize=8)
def _projected(wkt: str, sign: int) -> tuple[list[Array], list[str], list[Array]]:
    """In the projection's units: parallels and meridians with their names, and where seas and lands lie."""
    from cartopy.crs import Projection

    projection = Projection(wkt)
    around, along = np.linspace(-157.5, 202.5, 241), sign * np.linspace(30, 80, 101)
    lines = [(around, np.full_like(around, sign * parallel)) for parallel in _PARALLELS]
    lines += [(np.full_like(along, meridian), along) for meridian in _MERIDIANS]
    lines += [np.array([place[:2] for place in places], float).T for places in (SEAS, LANDS)]  # type: ignore[misc]
    names = [f"{parallel}°{'N' if sign > 0 else 'S'}" for parallel in _PARALLELS]
    names += [f"{abs(m)}°{'' if m in (0, 180) else 'E' if m > 0 else 'W'}" for m in _MERIDIANS]
    points = [projection.transform_points(projection.as_geodetic(), *line)[:, :2] for line in lines]
    return points[:-2], names, points[-2:]


def _joined(pieces: list[Array]) -> Array:
    gap = np.full((1, 2), np.nan)
    return np.concatenate([gap, *(part for piece in pieces for part in (piece, gap))]).astype(np.float32)


def contour(values: Array, level: float = 0.5, shortest: int = 0) -> Array:
    """The lines at `level`, which stop at NaN. Those of fewer than `shortest` points are left out."""
    z = np.ma.masked_invalid(np.asarray(values, float))
    lines = contourpy.contour_generator(z=z, line_type="Separate").lines(level)
    return _joined([np.asarray(line) for line in lines if len(line) >= shortest])


def outline(cells: Array, shortest: int = 0) -> Array:
    """Closed lines around `cells`."""
    return contour(np.pad(cells, 1), shortest=shortest) - 1


@lru_cache(maxsize=8)
def _coast(inside: bytes, columns: int) -> Array:
    z = np.frombuffer(inside, bool).reshape(-1, columns).astype(float)
    lines = contourpy.contour_generator(z=z, line_type="Separate").lines(0.5)
    return _joined([shapely.get_coordinates(shapely.LineString(line).simplify(0.2)) for line in lines])


def basemap(day: xr.DataArray, view: Window) -> Basemap:
    """The coast is the edge of the file's own land mask, so no outline is downloaded."""
    rows, columns = view = whole_slices(view, day.shape)
    inside, degrees = day["inside"].to_numpy(), lonlat(day)
    assert degrees is not None
    lon, lat = (np.asarray(part, np.float32) for part in degrees)
    first, last = np.array([[columns.start, rows.start], [columns.stop - 1, rows.stop - 1]])
    axes, sign = projected_axes(day, day.attrs["crs"]), 1 if np.nanmean(lat) > 0 else -1
    origin, step = np.array([axis[0] for axis in axes]), np.array([axis[1] - axis[0] for axis in axes])

    def on_grid(points: Array) -> Array:
        cells = (points - origin) / step
        return np.where(((cells >= 0) & (cells < day.shape[::-1])).all(axis=1)[:, None], cells, np.nan)

    lines, names, places = _projected(day.attrs["crs"], sign)
    seas, lands = (
        [
            (float(column), float(row), name)
            for (column, row), (_, latitude, name) in zip(on_grid(points), named, strict=True)
            if latitude * sign > 0 and not np.isnan(row)
        ]
        for points, named in zip(places, (SEAS, LANDS), strict=True)
    )
    graticule, labels, margin = [on_grid(line) for line in lines], list[Label](), 0.05 * (last - first)
    for cells, name in zip(graticule, names, strict=True):
        # Each name goes where its line first comes well into view, clear of the other names.
        free = ((cells > first + margin) & (cells < last - margin)).all(axis=1)
        for *taken, _ in labels + seas + lands:
            free &= (np.abs(cells - taken) > (2, 1) * margin).any(axis=1)
        labels += [(float(column), float(row), name) for column, row in cells[free][:1]]
    coast = _coast(inside.tobytes(), inside.shape[1])
    return Basemap(view, inside, np.stack([lat, lon], -1), coast, _joined(graticule), labels, seas, lands)
