"""Tell cells that are outside the domain (land) from cells that are merely missing (cloud)."""

import re
from typing import Any

import numpy as np

from ...base.errors import InputError
from ..variables import Store, Variable, listing, shorten
from .decode import flags, is_fill, meanings, means_land, unpack
from .layout import Layout

NEVER_OBSERVED = "never-observed"
NO_MASK = "none"
_MASK_NAME = re.compile(r"\w*mask\w*|lsm|land|sea|ocean|land_?sea|inside|domain")
_OTHER_MASK = re.compile(r"cloud|qual|valid|miss|gap|ice|rain|snow")
# Real masks disagree with the data in a few coastal cells.
_AGREEMENT = 0.99


def is_mask(variable: Variable) -> bool:
    if meanings(variable):
        measured = variable.text("units").strip("1") or "scale_factor" in variable.attrs
        if any(map(means_land, meanings(variable))):
            return not measured and "stdev" not in variable.leaf
    named = _MASK_NAME.fullmatch(variable.leaf) and "masked" not in variable.leaf
    return bool(named) or variable.text("standard_name").endswith("binary_mask")


def mask_names(store: Store, variable: Variable, layout: Layout) -> list[str]:
    found = store.variables.items()
    return [name for name, item in found if item is not variable and layout.holds(item) and is_mask(item)]


def _sides(mask: Variable, layout: Layout, steps: slice) -> tuple[np.ndarray, np.ndarray] | None:
    """The two parts into which a mask cuts the grid, the likelier domain first."""
    raw = layout.read(mask, steps)
    land = [cells for meaning, cells in flags(mask, raw) if means_land(meaning)]
    if land:
        marked = np.logical_or.reduce(land).all(0)
        return ~marked, marked
    values = np.where(is_fill(mask, raw), 0, unpack(mask, raw))
    if not np.array_equal(values, np.round(values)):
        if values.min() < 0 or values.max() > 1:
            return None
        values = np.round(values)
    marked = (values != 0).any(0)
    label = f"{mask.leaf} {mask.text('standard_name')}"
    return (~marked, marked) if re.search(r"land|lsm", label) else (marked, ~marked)


def _side_with_data(sides: tuple[np.ndarray, np.ndarray], seen: np.ndarray) -> np.ndarray | None:
    """Masks use 1 for sea as often as for land, so the data say which side is meant."""
    return next((side for side in sides if seen[side].sum() >= _AGREEMENT * seen.sum()), None)


def given_mask(mask: Any, layout: Layout) -> np.ndarray:
    if getattr(mask, "dims", None) == ("x", "y"):
        mask = mask.T
    try:
        array = np.ma.filled(mask, False) if np.ma.isMaskedArray(mask) else np.asarray(mask)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not np.isin(array, (0, 1)).all():
        raise InputError(
            "mask must be an array of True (inside) and False, the name of a variable in the file, "
            f"{NEVER_OBSERVED!r} or {NO_MASK!r}."
        )
    if array.shape != (layout.rows, layout.columns):
        raise InputError(
            f"The mask has shape {array.shape}, and the grid {(layout.rows, layout.columns)}. "
            "Give a mask with one value for each cell."
        )
    return array.astype(bool)


def named_mask(store: Store, name: str, layout: Layout, steps: slice, seen: np.ndarray) -> np.ndarray:
    mask = store.variables.get(name)
    if mask is None or not layout.holds(mask):
        found = [key for key, item in store.variables.items() if layout.holds(item) and is_mask(item)]
        raise InputError(
            f"{store.name} has no mask {shorten(name)!r} on this grid. "
            f"Choose one of: {listing([*found, NEVER_OBSERVED, NO_MASK])}."
        )
    sides = _sides(mask, layout, steps)
    if sides is None:
        raise InputError(f"{shorten(name)} holds measurements, not a mask. Choose a variable of 0s and 1s.")
    side = _side_with_data(sides, seen)
    return sides[0] if side is None else side


def own_mask(
    store: Store, variable: Variable, layout: Layout, steps: slice, seen: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    """The domain that the file states, if it agrees with where the values are."""
    if store.inside is not None:
        notes.append(
            f"{np.count_nonzero(~store.inside):,} cells have no row in the table, and count as outside the "
            f"domain. If they are gaps to fill, set the mask to {NO_MASK!r}."
        )
        return store.inside
    for name in mask_names(store, variable, layout):
        mask = store.variables[name]
        # A mask that changes with time, and does not say what it marks, may well be cloud.
        changes = layout.steps > 1 and layout.time in mask.dims
        if not any(map(means_land, meanings(mask))) and (changes or _OTHER_MASK.search(mask.leaf)):
            continue
        sides = _sides(mask, layout, steps)
        side = None if sides is None else _side_with_data(sides, seen)
        if side is not None and side.any():
            if not side.all():
                notes.append(f"The file's variable {shorten(name)!r} marks the cells outside the domain.")
            return side
    return None
