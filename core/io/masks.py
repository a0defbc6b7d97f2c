"""The options that are grids themselves: a mask, laid on the data by its coordinates; and `like`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..grid.geometry import metres_per
from .arrays import axes_of, canonical, placed
from .cf import domain
from .cf.catalogue import fields, main_field
from .cf.coordinates import coords_of, is_numbered
from .cf.subset import cropped
from .datasets import Variables, field_of, nearest, text, variables_of
from .files import Upload
from .formats import open_dataset
from .in_memory import as_location
from .limits import require_size
from .normalise import normalise
from .options import NEVER_OBSERVED, NO_MASK, Box, ReadOptions
from .reading import Reading


@dataclass(frozen=True, eq=False)
class Mask:
    """`marked` is the domain, unless it is `reversible` and the data lie on the other side."""

    marked: np.ndarray
    coords: Variables | None = None
    reversible: bool = False

    def on(self, coords: Variables, values: np.ndarray, whole: tuple[int, int], window: Any) -> np.ndarray:
        """The domain for `values`, which are the `window` of a grid of shape `whole`."""
        places: list[Any] = (
            [_places(self.coords[name], coords[name]) for name in "yx"] if self.coords else [None]
        )
        if all(found is not None for found in places):
            marked = self.marked[np.ix_(*places)]
        elif self.marked.shape in (values.shape[1:], whole):
            marked = self.marked if self.marked.shape == values.shape[1:] else self.marked[window]
        else:
            raise InputError(
                f"The mask has shape {self.marked.shape}, and the grid {values.shape[1:]}. "
                "Give a mask with one value for each cell."
            )
        return domain.meant_side(marked, values) if self.reversible else marked


def _places(own: xr.Variable, wanted: xr.Variable) -> np.ndarray | None:
    """For each wanted position, the mask's cell there. None if either axis only counts cells."""
    if is_numbered(own.attrs) or is_numbered(wanted.attrs):
        return None
    units = [text(axis, "units") for axis in (own, wanted)]
    mine, theirs = map(metres_per, units)
    have, need = own.values * (mine / theirs if mine and theirs else 1.0), wanted.values
    step = np.median(np.abs(np.diff(need))) if need.size > 1 else np.inf
    if need.size > 1 and "degrees_east" in units:
        have, need = ((axis - need.min() + step / 2) % 360 for axis in (have, need))
    if np.abs(have[found := nearest(have, need)] - need).max() <= step / 4:
        return found
    if any(np.array_equal(axis, np.arange(axis.size)) for axis in (own, wanted)):
        return None
    spans = [f"from {axis.values[0]:g} to {axis.values[-1]:g} in {axis.size} steps" for axis in (own, wanted)]
    raise InputError(
        f"The mask is on another grid: its {own.dims[0]} runs {spans[0]}, and the data's {spans[1]}. "
        "Regrid the mask."
    )


def _from_array(mask: Any) -> Mask:
    coords = None
    if isinstance(mask, xr.DataArray) and sum(size > 1 for size in mask.shape) <= 2 <= mask.ndim:
        names, coords = axes_of(mask), placed(mask)[0]
        mask = mask.transpose(..., names["y"], names["x"])
        mask = mask.to_numpy().reshape(mask.shape[-2:])
    try:
        array = np.ma.filled(mask, False) if np.ma.isMaskedArray(mask) else np.asarray(mask)
    except ValueError:
        array = np.array(None)
    array = np.nan_to_num(array) if array.dtype.kind == "f" else array
    if array.dtype.kind not in "biuf" or not np.isin(array, (0, 1)).all():
        raise InputError(
            "mask must be an array of True (inside) and False, the name of a variable in the file, the path "
            f"of a file, {NEVER_OBSERVED!r} or {NO_MASK!r}."
        )
    return Mask(array.astype(bool), coords)


def _from_file(path: Any, box: Box | None) -> Mask:
    with open_dataset(path, ReadOptions()) as dataset:
        masks = (
            name for name, item in variables_of(dataset).items() if item.ndim > 1 and domain.is_mask(item)
        )
        dataset = normalise(dataset, ReadOptions(next(masks, None)))
        # A mask without coordinates is cut as the data are.
        dataset = (
            dataset if is_numbered(coords_of(dataset)["x"].attrs) else cropped(dataset, ReadOptions(bbox=box))
        )
        require_size(dataset.encoding["source"], dataset.sizes["y"], dataset.sizes["x"])
        axes = {role: coords_of(dataset)[role] for role in "yx"}
        return Mask(domain.chosen_side(field_of(dataset), slice(0, 1)), axes, reversible=True)


def _as_mask(mask: Any, box: Box | None, local: bool) -> Mask | str | None:
    """Text stays the name of a variable, unless the data are `local` and it is the path of a file."""
    if mask is None or isinstance(mask, Mask):
        return mask
    if isinstance(mask, str):
        path = local and bool(Path(mask).suffix or os.sep in mask) and "://" not in mask
        return _from_file(mask, box) if path and os.path.exists(os.path.expanduser(mask)) else mask  # noqa: PTH110, PTH111
    return _from_file(mask, box) if isinstance(mask, os.PathLike | Upload) else _from_array(mask)


def _as_grid(like: Any, local: bool) -> xr.DataArray:
    """An image with the axes and the domain of an array, a Dataset or a file."""
    if isinstance(like := as_location(like), xr.DataArray):
        grid = canonical(like)
    elif isinstance(like, Upload) or (local and isinstance(like, str | os.PathLike)):
        with open_dataset(like, ReadOptions()) as dataset:
            options = ReadOptions(main_field(dataset, names := fields(dataset)) or next(iter(names), None))
            grid = Reading(normalise(dataset, options), options).read(0)
    else:
        raise InputError(
            "like must be a DataArray with coordinates, a Dataset, or the path of a gridded file."
        )
    if any(is_numbered(grid[axis].attrs) or grid.sizes[axis] < 2 for axis in "yx"):
        raise InputError(
            "like has no axes by which to place the sites. Give a grid with coordinates, or give cell."
        )
    return grid[0] if grid.ndim == 3 else grid


def read_options(paths: Sequence[Any], **given: Any) -> ReadOptions:
    """From the keywords of `read`. Those for a visitor's upload may name no file on this machine."""
    options = ReadOptions(**{name: value for name, value in given.items() if value is not None})
    local = not any(type(path) is Upload for path in paths)
    options.mask = _as_mask(options.mask, options.bbox, local)
    options.like = None if options.like is None else _as_grid(options.like, local)
    return options
