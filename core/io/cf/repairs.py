"""Habits of producers that CF's rules alone would misread. Each repair leaves a note."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ..variables import MAX_STEPS, Index, Store, Variable
from .coordinates import axis_values
from .decode import is_fill, packing
from .layout import Layout, coordinate, has_time_units
from .subset import _narrowed

_FRACTIONS = re.compile(r"(?<![a-z])(ndvi|evi2?)(?![a-z])|vegetation.ind|reflectance|albedo")
_DIVIDING_PRODUCTS = re.compile(r"(M[OY]D|VNP|VJ1)(13|09)")
_VERSION = "expver"


def _noted(store: Store, note: str, variables: dict[str, Variable]) -> Store:
    return replace(store, variables=store.variables | variables, notes=[*store.notes, note])


def with_true_scale(store: Store, variable: Variable) -> Store:
    """The scale_factor of MODIS's and VIIRS's vegetation indices divides, where CF's multiplies."""
    scale, offset = packing(variable)
    if scale not in (10, 100, 1000, 10_000) or offset:
        return store
    product = variable.text("SHORTNAME") or str(store.attrs.get("SHORTNAME", ""))
    words = f"{variable.leaf} {variable.text('long_name')} {variable.text('units')}".lower()
    if not (_FRACTIONS.search(words) or _DIVIDING_PRODUCTS.match(product)):
        return store
    note = f"The file's scale factor of {scale:g} was taken to divide, as in MODIS's vegetation indices."
    divided = replace(variable, attrs={**variable.attrs, "scale_factor": 1 / scale})
    return _noted(store, note, {variable.name: divided})


def _first_with_value(variable: Variable, axis: int, order: list[int], index: Index) -> np.ndarray:
    merged, *others = (
        variable.fetch((*index[:axis], slice(at, at + 1), *index[axis:])).squeeze(axis) for at in order
    )
    for other in others:
        merged = np.where(is_fill(variable, merged), other, merged)
    return merged


def with_versions_merged(store: Store, variable: Variable) -> Store:
    """ERA5 keeps its final months under expver 1 and its preliminary ones under 5, each empty elsewhere."""
    size = dict(zip(variable.dims, variable.shape, strict=True)).get(_VERSION)
    if size != 2 or len(variable.dims) < 3:
        return store
    versions = coordinate(store, _VERSION, size)
    order = np.argsort(axis_values(versions)).tolist() if versions else [0, 1]
    axis = variable.dims.index(_VERSION)
    merged = replace(
        variable,
        dims=variable.dims[:axis] + variable.dims[axis + 1 :],
        shape=variable.shape[:axis] + variable.shape[axis + 1 :],
        fetch=partial(_first_with_value, variable, axis, order),
    )
    note = "The file's two experiment versions were merged, the final one first. For one, select expver."
    return _noted(store, note, {variable.name: merged})


def without_undated_steps(store: Store, layout: Layout) -> Store:
    """A writer that is interrupted leaves a step without its time."""
    axis = coordinate(store, layout.time, layout.steps) if layout.time else None
    if axis is None or not has_time_units(axis) or not 1 < layout.steps <= MAX_STEPS:
        return store
    dated = np.isfinite(axis_values(axis))
    if dated.all() or not dated.any():
        return store
    note = (
        f"The file gives no time for {np.count_nonzero(~dated):,} of its {layout.steps:,} frames, the first "
        f"at index {np.argmin(dated)}. Such frames were left out."
    )
    return _noted(_narrowed(store, axis.dims[0], layout.steps, np.flatnonzero(dated)), note, {})
