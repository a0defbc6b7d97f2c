"""What lies under and over a polar map: the coast, the graticule, and each cell's place on the Earth."""

from dataclasses import dataclass
from functools import lru_cache

import contourpy
import numpy as np
import xarray as xr

from ...grid.field import Array, Window
from ...grid.geometry import lonlat, projected_axes

_PARALLELS = (50, 60, 70, 80)
_MERIDIANS = range(-135, 181, 45)


@dataclass(frozen=True)
class Basemap:
    """Lines are (column, row) pairs of the whole grid, with NaN between pieces. Arrays cover `view` only."""

    view: Window
    inside: Array
    degrees: Array  # (y, x, 2): latitude and longitude
    coast: Array
    graticule: Array
    labels: list[tuple[float, float, str]]


def whole_slices(window: Window, shape: tuple[int, ...]) -> Window:
    """The same window with both ends of each slice spelled out."""
    return slice(*window[0].indices(shape[0])[:2]), slice(*window[1].indices(shape[1])[:2])


@lru_cache(maxsize=8)
def _graticule(wkt: str, sign: int) -> tuple[list[Array], list[str]]:
    """Parallels and meridians in the projection's units, and their names."""
    from cartopy.crs import Projection

    projection = Projection(wkt)
    around, along = np.linspace(-157.5, 202.5, 721), sign * np.linspace(30, 80, 201)
    lines = [(around, np.full_like(around, sign * parallel)) for parallel in _PARALLELS]
    lines += [(np.full_like(along, meridian), along) for meridian in _MERIDIANS]
    names = [f"{parallel}°{'N' if sign > 0 else 'S'}" for parallel in _PARALLELS]
    names += [f"{abs(m)}°{'' if m in (0, 180) else 'E' if m > 0 else 'W'}" for m in _MERIDIANS]
    geodetic = projection.as_geodetic()
    return [projection.transform_points(geodetic, *line)[:, :2] for line in lines], names


def _joined(pieces: list[Array]) -> Array:
    gap = np.full((1, 2), np.nan)
    return np.concatenate([gap, *(part for piece in pieces for part in (piece, gap))]).astype(np.float32)


def basemap(day: xr.DataArray, view: Window) -> Basemap:
    """The coast is the edge of the file's own land mask, so no outline is downloaded."""
    rows, columns = view = whole_slices(view, day.shape)
    inside, degrees = day["inside"].to_numpy()[view], lonlat(day)
    assert degrees is not None
    lon, lat = (np.asarray(part[view], np.float32) for part in degrees)
    first, last = np.array([[columns.start, rows.start], [columns.stop - 1, rows.stop - 1]])
    contours = contourpy.contour_generator(z=inside.astype(float), line_type="Separate").lines(0.5)
    axes = projected_axes(day, day.attrs["crs"])
    origin, step = np.array([axis[0] for axis in axes]), np.array([axis[1] - axis[0] for axis in axes])
    graticule, labels = [], list[tuple[float, float, str]]()
    for line, name in zip(*_graticule(day.attrs["crs"], 1 if np.nanmean(lat) > 0 else -1), strict=True):
        cells = (line - origin) / step
        graticule.append(np.where(((cells >= first) & (cells <= last)).all(axis=1)[:, None], cells, np.nan))
        # Each name goes where its line first comes well into view, clear of the other names.
        margin = 0.06 * (last - first)
        free = ((cells > first + margin) & (cells < last - margin)).all(axis=1)
        for *taken, _ in labels:
            free &= (np.abs(cells - taken) > 1.5 * margin).any(axis=1)
        labels += [(float(column), float(row), name) for column, row in cells[free][:1]]
    coast = _joined([np.asarray(contour) + first for contour in contours])
    return Basemap(view, inside, np.stack([lat, lon], -1), coast, _joined(graticule), labels)
