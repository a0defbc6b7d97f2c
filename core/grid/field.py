"""A grid of cells that are observed, missing (NaN) or outside the domain."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..base.doubts import Doubt
from ..base.errors import InputError, require_count
from .labels import Labels

if TYPE_CHECKING:
    import xarray as xr

Array = NDArray[Any]
Shape = tuple[int, int]
Window = tuple[slice, slice]

MAX_FIT_CELLS = 2048 * 2048
_FAR_OUT = 500  # times the distance from the median within which 95% of the values lie
_LARGEST = 1e100  # sums of squares of larger values, or of their reciprocals, come close to overflow


@dataclass(frozen=True, eq=False)
class Field:
    """`values` is (y, x) or (replicate or layer, y, x), NaN where missing or outside. `inside` is (y, x).

    `lost` marks the cells that a model's observing process takes, if it has one.
    """

    values: Array
    inside: Array
    labels: Labels | None = None
    covariates: Mapping[str, Array] = field(default_factory=dict)
    lost: Array | None = None

    @cached_property
    def missing(self) -> Array:
        return np.isnan(self.values) & self.inside

    @cached_property
    def further_gaps(self) -> Array:
        """The missing cells that are not `lost`. They say nothing of their values."""
        return self.missing if self.lost is None else self.missing & ~self.lost

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def shape(self) -> Shape:
        return self.inside.shape[0], self.inside.shape[1]

    def crop(self, window: Window) -> "Field":
        def cut(array: Array) -> Array:
            return array[..., window[0], window[1]].copy()

        covariates = {name: cut(values) for name, values in self.covariates.items()}
        labels, lost = self.labels and self.labels.crop(window), None if self.lost is None else cut(self.lost)
        return Field(cut(self.values), cut(self.inside), labels, covariates, lost)

    def hide(self, gaps: Array) -> "Field":
        """Without those cells, or the lost ones."""
        gaps = gaps if self.lost is None else gaps | self.lost
        return replace(self, values=np.where(gaps, np.nan, self.values))

    def labelled(self, values: Array | None = None) -> "xr.DataArray":
        """The field, or other `values` on its grid, with the coordinates and attributes that it came with.

        `geometry` reads cell sizes and wrapping from the result.
        """
        labels = self.labels or Labels(("replicate", "y", "x")[-self.values.ndim :], {}, None, {})
        data = labels.attach(self.values if values is None else values)
        return data.assign_coords(inside=(data.dims[-2:], self.inside))

    def complete(self, draws: Array) -> Array:
        """Put `draws` (m, missing cells in row order) into m copies of the field."""
        gaps = np.count_nonzero(self.missing)
        if np.shape(draws)[1:] != (gaps,):
            raise InputError(f"The sampler's draw returned shape {np.shape(draws)}. Return (m, {gaps}).")
        fields = np.repeat(self.values[None], len(draws), axis=0)
        fields.reshape(len(draws), self.values.size)[:, np.flatnonzero(self.missing)] = draws
        return fields


def is_data_array(data: Any) -> bool:
    # Whoever holds a DataArray has imported xarray; nobody else should wait for it.
    return "xarray" in sys.modules and isinstance(data, sys.modules["xarray"].DataArray)


def as_shape(shape: Any) -> Shape:
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise InputError(f"shape must be (rows, columns), not {shape!r}.")
    rows, columns = (require_count("Each side of shape", side) for side in shape)
    if rows * columns > MAX_FIT_CELLS:
        raise InputError(
            f"{rows} × {columns} is over the limit of {MAX_FIT_CELLS:,} cells. Use a smaller grid."
        )
    return rows, columns


def as_field(data: Any, replicated: bool = False) -> Field:
    """Check a user's array and copy it into a Field."""
    inside = labels = None
    if is_data_array(data):
        if {"y", "x"} <= set(data.dims):
            data = data.transpose(..., "y", "x")
        _check_dimensions(data.shape, replicated)
        if "inside" in data.coords:
            inside = _domain(data)
        labels, data = Labels.of(data), data.to_numpy()
    values = np.array(real_numbers(data, partial(_check_dimensions, replicated=replicated)), float, order="C")
    values = values if replicated else values.reshape(values.shape[-2:])
    if inside is None:
        inside = np.ones(values.shape[-2:], dtype=bool)
    values[..., ~inside] = np.nan
    field = Field(values, inside, labels)
    check_values(field)
    return field


def check_values(field: Field) -> None:
    seen = field.values[field.observed]
    if seen.size == 0:
        raise InputError("All cells are missing. Leave some cells observed.")
    if infinite := int(np.isinf(seen).sum()):
        raise InputError(f"The field has {infinite} infinite values. Set them to NaN to mark them missing.")
    if seen.min() == seen.max():
        raise InputError(
            f"The field is constant: every observed cell is {seen[0]:g}. A fit needs values that vary."
        )
    if not 1 / _LARGEST < (size := float(np.abs(seen).max())) < _LARGEST:
        raise InputError(f"The values are too extreme: the largest is {size:g}. Rescale or mask them.")


def outlier_warning(seen: Array) -> list[str]:
    distance = np.abs(seen - np.median(seen))
    if not 0 < _FAR_OUT * np.quantile(distance, 0.95, method="lower") < distance.max():
        return []
    return [
        Doubt(
            "outlier",
            f"The value {seen[distance.argmax()]:g} lies far from the rest, and was fitted as data. "
            "If it marks missing cells, set them to NaN.",
        )
    ]


def _domain(data: Any) -> Array:
    inside = data.coords["inside"]
    if set(inside.dims) != set(data.dims[-2:]) or not np.isin(inside, (0, 1)).all():
        raise InputError("The coordinate 'inside' must be True or False for each (y, x) cell.")
    return inside.transpose(*data.dims[-2:]).to_numpy().astype(bool)


def real_numbers(data: Any, require_shape: Callable[[tuple[int, ...]], None]) -> Array:
    """A plain array of real numbers, which may be the caller's own."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError("Got a file name where a field belongs. Open it first with polynya.read(path).")
    if hasattr(data, "data_vars"):
        raise InputError("Got a whole Dataset. Read a variable with its mask: polynya.read(dataset, 'name').")
    if hasattr(data, "compute"):  # a lazy array is refused before it fills the memory
        require_shape(data.shape)
    if type(data) is np.ndarray and data.dtype.kind == "f":  # the usual case need not wait for pandas
        require_shape(data.shape)
        return data
    import pandas as pd

    try:
        if hasattr(data, "detach"):  # a tensor, on any device
            data = data.detach().cpu()
            data = data.double() if data.is_floating_point() else data
        elif isinstance(data, pd.DataFrame) and all(dtype.kind in "fiub" for dtype in data.dtypes):
            data = data.to_numpy(float, na_value=np.nan)
        masked_parts = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data))
        array = np.ma.asarray(data) if masked_parts else np.asanyarray(data)
        if array.dtype == object and array.ndim > 1:  # lists that use None for a gap
            array = np.where(pd.isna(array), np.nan, array).astype(float)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError("The field is not a grid of numbers. Give rows of equal length.") from error
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"The field must hold real numbers, but its type is {type(data).__name__} of {array.dtype}. "
            "Give an array of numbers, with NaN for missing cells."
        )
    require_shape(array.shape)
    if np.ma.isMaskedArray(array):
        return np.asarray(np.ma.filled(array.astype(float), np.nan))
    return np.asarray(array, np.uint8 if array.dtype.kind == "b" else None)


def _check_dimensions(shape: tuple[int, ...], replicated: bool) -> None:
    one_time = not replicated and len(shape) == 3 and shape[0] == 1
    if (len(shape) != (3 if replicated else 2) and not one_time) or 0 in shape:
        wanted = "(layer or replicate, y, x)" if replicated else "(y, x)"
        remedy = "Choose one time or layer." if len(shape) > 2 + replicated else "Reshape it."
        raise InputError(f"This model needs a field of shape {wanted}, but got shape {shape}. {remedy}")
    as_shape(shape[-2:])


def bounds(cells: Array, margin: int = 0) -> Window:
    """The smallest window around `cells`, or the whole grid if there are none."""
    rows, columns = (
        slice(max(int(at[0]) - margin, 0), min(int(at[-1]) + 1 + margin, size)) if len(at) else slice(0, size)
        for at, size in zip(map(np.flatnonzero, (cells.any(1), cells.any(0))), cells.shape, strict=True)
    )
    return rows, columns
