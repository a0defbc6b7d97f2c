"""How much each cell counts in a sum or a mean."""

from contextlib import suppress

import numpy as np
import xarray as xr
from scipy import ndimage

from ..base.errors import InputError
from .field import Array
from .geometry import cell_areas, lonlat

_RADIUS = 6371.0  # km
_SAME_PLACE = 1e-3  # of a cell's side


def _on_sphere(lon: Array, lat: Array) -> Array:
    lon, lat = np.radians(lon), np.radians(lat)
    return _RADIUS * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _areas(image: xr.DataArray, inside: Array) -> Array:
    """Where a cell's own is unknown: what the steps to its neighbours span, or else the nearest one's."""
    areas = np.full(inside.shape, np.nan)
    with suppress(InputError):
        areas = cell_areas(image)
    if (areas[inside] > 0).all():
        return areas
    in_space = np.zeros(inside.shape, bool)
    if min(inside.shape) > 1 and (degrees := lonlat(image)):
        spanned = np.linalg.norm(np.cross(*np.gradient(_on_sphere(*degrees), axis=(0, 1))), axis=-1)
        areas = np.where(areas > 0, areas, spanned)
        in_space = np.isnan(degrees[0]) & np.isnan(image.to_numpy()).reshape(-1, *inside.shape).all(axis=0)
    if not (known := areas > 0).any():
        return np.ones(inside.shape)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.where(in_space, 0, areas[*nearest])


def repeated_cells(image: xr.DataArray) -> Array:
    """(y, x): the cells of a global grid's last columns that repeat its first, as 360° repeats 0°."""
    inside = image["inside"].to_numpy()
    repeated, row = np.zeros(inside.shape, bool), len(inside) // 2
    if inside.shape[1] < 4 or not (degrees := lonlat(image.isel(y=[row]))):
        return repeated
    points = _on_sphere(*degrees)[0]
    side = np.linalg.norm(points[1] - points[0])
    again = np.linalg.norm(points[2:] - points[0], axis=-1) < _SAME_PLACE * side
    if again.any():
        turn = 2 + again.argmax()
        repeated[:, turn:] = inside[:, :-turn]
    return repeated


def cell_weights(image: xr.DataArray) -> Array:
    """(y, x): each cell's area in km², or 1 on a grid with no place on the Earth.

    It is 0 outside the domain, in columns that repeat others, and in the space around a satellite's disc.
    """
    inside = image["inside"].to_numpy()
    return np.where(inside & ~repeated_cells(image), _areas(image, inside), 0.0)
