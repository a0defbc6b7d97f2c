"""Lays one source on the cells of another field: as it is where they match, and otherwise by rasterio."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ...grid.field import Array
from ...grid.geometry import metres_per, projected_axes
from ..cf.coordinates import is_numbered
from ..datasets import nearest
from ..export.place import even_transform
from .source import Cube, Region, Source

_UNKNOWN = "EPSG:3857"  # stands for a system that neither grid names, and that both are taken to share
_UNCOVERED = 0.01  # the share of the domain that may lie beyond the other grid's edge
_OVERVIEW = 16  # a grid that takes every so many cells is a sample of the other, and no coarser version of it


def _axes(field: xr.DataArray) -> tuple[Array, Array]:
    """y and x, in the units of the field's system or else in metres."""
    if wkt := field.attrs.get("crs"):
        return projected_axes(field, wkt)[::-1]
    y, x = (
        field[axis].to_numpy() * (metres_per(str(field[axis].attrs.get("units", ""))) or 1.0) for axis in "yx"
    )
    return y, x


def _system(field: xr.DataArray, other: xr.DataArray) -> Any:
    return CRS.from_user_input(field.attrs.get("crs") or other.attrs.get("crs") or _UNKNOWN)


def _same_cells(own: Array, wanted: Array, turn: bool) -> Array | None:
    """The place in `own` of each `wanted` position, if every one is there."""
    if turn:
        own, wanted = ((axis - wanted[0] + 1e-3) % 360 for axis in (own, wanted))
    places = nearest(own, wanted)
    step = np.median(np.abs(np.diff(own))) if len(own) > 1 else 1.0
    return places if np.abs(own[places] - wanted).max() < 0.02 * step else None


def _read(source: Source, frames: Array, rows: Array, columns: Array) -> Array:
    """Rows and columns may come in any order."""
    (down, row_places), (across, column_places) = (
        np.unique(axis, return_inverse=True) for axis in (rows, columns)
    )
    return source.read(Region(frames, down, across)).to_numpy()[:, row_places][:, :, column_places]


def _span(axis: Array, wanted: Array, margin: int) -> Array:
    order = np.argsort(axis)
    first, last = np.searchsorted(axis[order], [wanted.min(), wanted.max()])
    return order[max(first - margin, 0) : last + margin]


def laid_on(
    cube: Cube, source: Source, axes: xr.DataArray, frames: Array, classes: bool, title: str
) -> Array:
    """(frame, y, x): those `frames` of a `source` that lies on `axes`, at the cells of `cube`."""
    (own_y, own_x), (y, x) = _axes(axes), _axes(cube)
    own_system, system = _system(axes, cube), _system(cube, axes)
    numbered = [is_numbered(grid["x"].attrs) for grid in (axes, cube)]
    if own_system.equals(system, ignore_axis_order=True) and numbered[0] == numbered[1]:
        rows, columns = _same_cells(own_y, y, False), _same_cells(own_x, x, system.is_geographic)
        finer = any(
            len(at) > 1 and 1 < abs(at[1] - at[0]) < _OVERVIEW for at in (rows, columns) if at is not None
        )
        if rows is not None and columns is not None and not finer:
            return _read(source, frames, rows, columns)
    if any(numbered):
        raise InputError(
            f"{title} is on another grid, and one of the two has no axes to place it by. Regrid it first."
        )
    across, down = Transformer.from_crs(system, own_system, always_xy=True).transform(*np.meshgrid(x, y))
    if own_system.is_geographic:  # the two may count longitude from different meridians
        middle = (
            x.mean()
            if system.is_geographic
            else np.degrees(np.angle(np.exp(1j * np.radians(across[np.isfinite(across)])).sum()))
        )
        own_x, across = ((axis - middle + 180) % 360 + middle - 180 for axis in (own_x, across))
    inside, covered = cube["inside"].to_numpy(), np.ones(cube.shape[1:], bool)
    for own, wanted in ((own_y, down), (own_x, across)):
        half = 0.51 * np.median(np.abs(np.diff(np.sort(own)))) if len(own) > 1 else 0
        covered &= (wanted >= own.min() - half) & (wanted <= own.max() + half)
    if (beyond := (inside & ~covered).sum() / max(inside.sum(), 1)) > _UNCOVERED or not covered.any():
        raise InputError(
            f"{title} does not cover the field: {beyond:.0%} of the field's cells lie beyond it. Give one "
            "that covers them, or choose a smaller region."
        )
    ratio = np.sqrt(
        len(_span(own_y, down[covered], 1)) * len(_span(own_x, across[covered], 1)) / covered.sum()
    )
    rows, columns = (
        _span(own, wanted[covered], 2 + int(ratio)) for own, wanted in ((own_y, down), (own_x, across))
    )
    # A global grid may repeat a column.
    columns = columns[np.unique(own_x[columns].round(6), return_index=True)[1]]
    transforms = even_transform(own_x[columns], own_y[rows], 0.3), even_transform(x, y, 0.3)
    if None in transforms:
        raise InputError(
            f"{title} is on another grid, and one of the two is unevenly spaced. Regrid it first."
        )
    method = ("mode" if ratio > 1.5 else "nearest") if classes else ("average" if ratio > 1.5 else "bilinear")
    return _reprojected(
        _read(source, frames, rows, columns), cube.shape[1:], transforms, (own_system, system), method
    )


def _reprojected(values: Array, shape: tuple[int, ...], transforms: Any, systems: Any, method: str) -> Array:
    from rasterio import Affine
    from rasterio.warp import Resampling, reproject

    found = np.full((len(values), *shape), np.nan)
    with no_warnings():
        for image, into in zip(values, found, strict=True):
            reproject(
                np.ascontiguousarray(image),
                into,
                src_transform=Affine(*transforms[0]),
                src_crs=systems[0].to_wkt(),
                src_nodata=np.nan,
                dst_transform=Affine(*transforms[1]),
                dst_crs=systems[1].to_wkt(),
                dst_nodata=np.nan,
                resampling=Resampling[method],
            )
    return found
