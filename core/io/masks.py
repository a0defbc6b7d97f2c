"""A domain given apart from the data, as an array or a file, laid on the data's grid by its coordinates."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..grid.geometry import metres_per
from .arrays import axes_of, placed
from .cf import domain
from .cf.catalogue import choose_field
from .cf.coordinates import DEGREES, coordinates_of, is_numbered
from .cf.layout import layout_of
from .cf.subset import Box, cropped, own_group
from .formats import Upload, open_store


@dataclass(frozen=True, eq=False)
class Mask:
    """`marked` is the domain, unless it is `reversible` and the data lie on the other side."""

    marked: np.ndarray
    coords: dict[str, Any] | None = None
    reversible: bool = False

    def on(
        self, coords: dict[str, Any], values: np.ndarray, whole: tuple[int, int], window: Any
    ) -> np.ndarray:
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
        return domain.meant_side((marked, ~marked), values) if self.reversible else marked


def _places(own: tuple, wanted: tuple) -> np.ndarray | None:
    """For each wanted position, the mask's cell there. None if either axis only counts cells."""
    if is_numbered(own[2]) or is_numbered(wanted[2]):
        return None
    metres = [metres_per(axis[2].get("units", "")) for axis in (own, wanted)]
    have = own[1] * (metres[0] / metres[1] if metres[0] and metres[1] else 1.0)
    need = wanted[1]
    step = np.median(np.abs(np.diff(need))) if need.size > 1 else np.inf
    if need.size > 1 and DEGREES["lon"]["units"] in (own[2].get("units"), wanted[2].get("units")):
        start = need.min() - step / 2
        have, need = (have - start) % 360, (need - start) % 360
    order = np.argsort(have)
    found = order[np.searchsorted((have[order][1:] + have[order][:-1]) / 2, need)]
    if np.abs(have[found] - need).max() <= step / 4:
        return found
    if any(np.array_equal(axis[1], np.arange(axis[1].size)) for axis in (own, wanted)):
        return None
    raise InputError(
        f"The mask is on another grid: its {own[0]} runs from {own[1][0]:g} to {own[1][-1]:g} in "
        f"{own[1].size} steps, and the data's from {wanted[1][0]:g} to {wanted[1][-1]:g} in {need.size}. "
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
    if array.dtype.kind not in "biuf" or not np.isin(array, (0, 1)).all():
        raise InputError(
            "mask must be an array of True (inside) and False, the name of a variable in the file, the path "
            f"of a file, {domain.NEVER_OBSERVED!r} or {domain.NO_MASK!r}."
        )
    return Mask(array.astype(bool), coords)


def _from_file(path: Any, box: Box | None) -> Mask:
    with open_store(path, None, None) as store:
        masks = [item for item in store.variables.values() if len(item.dims) > 1 and domain.is_mask(item)]
        chosen = masks[0] if masks else choose_field(store, None)
        store = own_group(store, chosen)
        layout = layout_of(store, chosen)
        # A mask without coordinates is cut as the data are.
        if box and any(item.dims == (layout.x,) for item in store.variables.values()):
            store = cropped(store, chosen, layout, box)[0]
            chosen = store.variables[chosen.name]
            layout = layout_of(store, chosen)
        marked = domain.chosen_sides(chosen, layout, slice(0, 1))[0]
        return Mask(marked, coordinates_of(store, chosen, layout, [])[0], reversible=True)


def as_mask(mask: Any, box: Box | None, local: bool) -> Mask | str | None:
    """Text stays the name of a variable, unless the data are `local` and it is the path of a file."""
    if mask is None or isinstance(mask, Mask):
        return mask
    if isinstance(mask, str):
        path = local and bool(Path(mask).suffix or os.sep in mask) and "://" not in mask
        return _from_file(mask, box) if path and os.path.exists(os.path.expanduser(mask)) else mask  # noqa: PTH110, PTH111
    return _from_file(mask, box) if isinstance(mask, os.PathLike | Upload) else _from_array(mask)
