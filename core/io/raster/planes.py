"""One variable from images that each state their time or level: a GeoTIFF's bands, GRIB's messages."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..variables import Index, Variable

Fetch = Callable[[Index], np.ndarray]


def _fetch(
    planes: Mapping[tuple, Fetch], axes: list[list], shape: tuple[int, ...], index: Index
) -> np.ndarray:
    wanted = [axis[part] for axis, part in zip(axes, index, strict=False)]
    window = index[len(axes) :]
    size = [len(range(side)[part]) for side, part in zip(shape, window, strict=True)]
    images = [planes[key](window) if key in planes else np.full(size, np.nan) for key in product(*wanted)]
    return np.stack(images).reshape(*map(len, wanted), *size)


def joined(
    like: Variable, dims: Sequence[str], planes: Mapping[tuple, Fetch], ascending: bool = False
) -> tuple[Variable, list[list[Any]]]:
    """The variable, and the values along each of `dims`. `planes` are by those values, and may lack some."""
    axes = [list(dict.fromkeys(values)) for values in zip(*planes, strict=True)]
    axes = [sorted(axis) for axis in axes] if ascending else axes
    shape = (*map(len, axes), *like.shape)
    return Variable(
        like.name, (*dims, *like.dims), shape, like.attrs, partial(_fetch, planes, axes, like.shape)
    ), axes
