"""What an answer needs to know of its data: which cells are gaps, and which are land."""

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..filling.inputs import gaps_of
from ..filling.quantity import Quantity, variables_of
from ..filling.synthetic_gaps import are_sites
from ..grid.field import Array
from ..io.nsidc.products import POLE_HOLE
from ..io.sources.source import Region, Source


class LandOrGaps(InputError):
    """A sum holds cells that no frame observes, and nothing says whether they are land."""


def _is_filled(source: Source) -> bool:
    """Under another name a result keeps its attributes, and so do the data whose gaps were restored."""
    corner = source.read(Region(*np.zeros((3, 1), int)), lambda *_: None)
    cubes = (source.read(block, lambda *_: None) for block in source.blocks())
    renamed = corner.attrs.get("origin") == "filled" and not any(gaps_of(cube).any() for cube in cubes)
    return renamed or corner.name == "filled"


def require_unfilled(source: Source) -> None:
    if any(map(_is_filled, variables_of(source).values())):
        raise InputError(
            "These data are the result of fill, so their gaps would count as observed, and the intervals "
            "would have no width. Give the data with their gaps. To get those back from a result, take "
            "result['filled'].where(result['flag'] == 0).rename('observed')."
        )


def unsettled_cells(source: Source) -> Array:
    """(y, x): the cells that no frame of a stack observes, where nothing says whether they are land."""
    if isinstance(source, Quantity):
        return np.any([unsettled_cells(own) for own in source.variables.values()], axis=0)
    seen, unsettled = np.zeros(source.shape[1:], bool), np.full(source.shape[1:], source.joint)
    for block in source.blocks():
        if not unsettled.any():
            break
        cube = source.read(block, lambda *_: None)
        if {"domain", "sites"} & set(cube.attrs) or not cube["inside"].all():
            return np.zeros_like(unsettled)
        seen[block.window] |= cube.notnull().to_numpy().any(axis=0)
        unsettled &= ~seen
        if "gap" in cube.coords:
            unsettled[block.window] &= ~(cube["gap"].to_numpy() == POLE_HOLE).any(axis=0)
    if unsettled.mean() > 0.5:
        ever = xr.DataArray(
            np.where(seen, np.float32(1), np.nan), {"inside": (("y", "x"), seen | unsettled)}, ("y", "x")
        )
        return unsettled & (not are_sites(ever))
    return unsettled


def land_or_gaps(count: int) -> str:
    return f"No frame observes {count:,} of the cells, and nothing says whether they are land or gaps."


MASK_REMEDY = (
    "Give mask='never-observed' (--mask never-observed) if they are land, mask='none' if they are gaps, or a "
    "mask of the domain."
)


def require_settled(count: int) -> None:
    """Refuse a sum that holds `count` of the `unsettled_cells`."""
    if count:
        raise LandOrGaps(f"{land_or_gaps(count)} A mean or a total depends on which. {MASK_REMEDY}")
