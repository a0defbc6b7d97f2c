"""An answer that is a set of maps, as a CF dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ... import __version__
from ..grid.field import Array
from ..io.export.dataset import filled_dataset, like_input
from ..io.export.text import storable

Map = tuple[Array, dict[str, Any]]  # (y, x), and its attributes


def flag_map(values: Array, long_name: str, meanings: tuple[str, ...]) -> Map:
    codes = np.arange(len(meanings), dtype=np.int8)
    about = {"long_name": long_name, "flag_values": codes, "flag_meanings": " ".join(meanings)}
    return values.astype(np.int8), about


def as_maps(
    grid: xr.DataArray, maps: Mapping[str, Map], attrs: Mapping[str, Any], original: Any = None
) -> xr.Dataset:
    """On the coordinates and projection of the image `grid`, named as in the user's image `original`."""
    blank = np.zeros(grid.shape)
    placed = filled_dataset(grid, {"filled": blank, "deviation": blank}, None, attrs)
    projection = {"grid_mapping": "crs"} if "crs" in placed else {}
    # Numbers stand in for the names, since a user's parameter may be called anything.
    for number, (values, about) in enumerate(maps.values()):
        about = {key: storable(text) if isinstance(text, str) else text for key, text in about.items()}
        placed[number] = ("y", "x"), values, about | projection
    placed = like_input(placed, original).drop_vars(["filled", "deviation", "flag", "gap"], errors="ignore")
    placed.attrs |= {"software": f"Polynya {__version__}", "history": "Computed by Polynya"}
    return placed.rename(dict(enumerate(maps)))
