"""Tell cells that are outside the domain (land) from cells that are merely missing (cloud)."""

import re

import numpy as np

from ...base.errors import InputError
from ..variables import Store, Variable, listing, shorten
from .decode import flags, is_fill, meanings, means_land, means_shore, packed_whole_numbers, unpack
from .layout import Layout

NEVER_OBSERVED = "never-observed"
NO_MASK = "none"
_MASK_NAME = re.compile(r"\w*mask\w*|lsm|land|sea|ocean|land_?sea|inside|domain")
_OTHER_MASK = re.compile(r"cloud|qual|valid|miss|gap|ice|rain|snow")
_QUALITY = re.compile(r"flag|qual|(?<![a-z])q[ac](?![a-z])")
_PLACE = re.compile(r"land|ocean|region|domain|basin|lake|coast|^sea_?flag")
_BAD = re.compile(r"bad|no_?data|invalid|cloudy|not_?(processed|used)|unprocessed")
# Real masks disagree with the data in a few coastal cells.
_AGREEMENT = 0.99

Sides = tuple[np.ndarray, np.ndarray]


def is_mask(variable: Variable) -> bool:
    if meanings(variable):
        packed = "scale_factor" in variable.attrs and not _MASK_NAME.fullmatch(variable.leaf)
        measured = variable.text("units").strip("1") or packed
        if any(map(means_land, meanings(variable))):
            return not measured and "stdev" not in variable.leaf
    named = _MASK_NAME.fullmatch(variable.leaf) and "masked" not in variable.leaf
    return bool(named) or variable.text("standard_name").endswith("binary_mask")


def mask_names(store: Store, variable: Variable, layout: Layout) -> list[str]:
    found = store.variables.items()
    return [name for name, item in found if item is not variable and layout.holds(item) and is_mask(item)]


def _not_sea(marks: list[tuple[str, np.ndarray]], data: np.ndarray | None) -> np.ndarray:
    """Land, and the lakes and coasts unless the `data` cover them as they do the sea."""
    marked = np.logical_or.reduce([cells for _, cells in marks]).all(0)
    if data is None or np.isnan(data[:, ~marked]).all():
        return marked
    for meaning, cells in marks:
        if means_shore(meaning):
            others = [other for name, other in marks if name != meaning and not means_shore(name)]
            own = cells.all(0) & ~np.logical_or.reduce([np.zeros_like(cells), *others]).all(0)
            there = data[:, own]
            placeholder = there.size > 1 and np.ptp(there) == 0
            if not placeholder and not np.isnan(there).all():
                marked = marked & ~own
    return marked


def sides_of(mask: Variable, layout: Layout, steps: slice, data: np.ndarray | None = None) -> Sides | None:
    """The two parts into which a mask cuts the grid, the likelier domain first."""
    raw = layout.read(mask, steps)
    if marks := [(meaning, cells) for meaning, cells in flags(mask, raw) if means_land(meaning)]:
        marked = _not_sea(marks, data)
        return ~marked, marked
    whole = packed_whole_numbers(mask, raw)
    values = np.where(is_fill(mask, raw), 0, unpack(mask, raw) if whole is None else whole)
    if not np.array_equal(values, np.round(values)):
        if values.min() < 0 or values.max() > 1:
            return None
        values = np.round(values)
    marked = (values != 0).any(0)
    label = f"{mask.leaf} {mask.text('standard_name')}"
    return (~marked, marked) if re.search(r"land|lsm", label) else (marked, ~marked)


def chosen_sides(mask: Variable, layout: Layout, steps: slice, data: np.ndarray | None = None) -> Sides:
    """The sides of a variable that the user has named as the mask."""
    words = f"{mask.leaf} {mask.text('standard_name')}"
    if _QUALITY.search(words) and not _PLACE.search(words) and not any(map(means_land, meanings(mask))):
        raise InputError(
            f"{shorten(mask.name)} is a flag, not a mask: it says how good each value is, not where the "
            "domain lies. Choose a variable that marks land or a region, or leave the mask out."
        )
    sides = sides_of(mask, layout, steps, data)
    if sides is None:
        raise InputError(
            f"{shorten(mask.name)} holds measurements, not a mask. Choose a variable of 0s and 1s."
        )
    return sides


def _is_blank(values: np.ndarray, side: np.ndarray) -> bool:
    """Whether `side` has next to no values, or one placeholder such as 0, where the rest has data."""
    here, there = (part[~np.isnan(part)] for part in (values[:, side], values[:, ~side]))
    if here.size > 1 and there.size and np.ptp(here) == 0 and np.mean(there == here[0]) < 1 - _AGREEMENT:
        return True
    # A small region has few of the values, but is no emptier than the rest.
    emptier = here.size * np.count_nonzero(~side) <= there.size * np.count_nonzero(side) / 2
    return here.size <= (1 - _AGREEMENT) * (here.size + there.size) and emptier


def _side_with_data(sides: Sides, values: np.ndarray) -> np.ndarray | None:
    """Masks use 1 for sea as often as for land, so the data say which side is meant."""
    return next((side for side in sides if _is_blank(values, ~side)), None)


def meant_side(sides: Sides, values: np.ndarray) -> np.ndarray:
    side = _side_with_data(sides, values)
    return sides[0] if side is None else side


def named_mask(store: Store, name: str, layout: Layout, steps: slice, values: np.ndarray) -> np.ndarray:
    mask = store.find(name)
    if mask is None or not layout.holds(mask):
        found = [key for key, item in store.variables.items() if layout.holds(item) and is_mask(item)]
        raise InputError(
            f"{store.name} has no mask {shorten(name)!r} on this grid. "
            f"Choose one of: {listing([*found, NEVER_OBSERVED, NO_MASK])}; or give the path of a file."
        )
    return meant_side(chosen_sides(mask, layout, steps, values), values)


def own_mask(
    store: Store, variable: Variable, layout: Layout, steps: slice, values: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, str] | None:
    """The domain that the file states, if it agrees with where the values are; and why the rest is out."""
    if store.inside is not None and store.of_sites:
        return store.inside, "outside the domain of the grid that was given"
    if store.inside is not None:
        notes.append(
            f"{np.count_nonzero(~store.inside):,} cells have no row in the table, and count as outside the "
            f"domain. If they are gaps to fill, set the mask to {NO_MASK!r}."
        )
        return store.inside, "without a row in the table"
    for name in mask_names(store, variable, layout):
        mask = store.variables[name]
        # A mask that changes with time, and does not say what it marks, may well be cloud.
        changes = layout.steps > 1 and layout.time in mask.dims
        if not any(map(means_land, meanings(mask))) and (changes or _OTHER_MASK.search(mask.leaf)):
            continue
        sides = sides_of(mask, layout, steps, values)
        side = None if sides is None else _side_with_data(sides, values)
        if side is not None and side.any():
            if not side.all():
                notes.append(f"The file's variable {shorten(name)!r} marks the cells outside the domain.")
            return side, f"marked by the variable {shorten(name)}"
    return None


def quality_levels(store: Store, variable: Variable, layout: Layout) -> Variable | None:
    """The variable that grades each cell from worst to best, as GHRSST's files have."""
    levels = store.find("quality_level")
    return levels if levels and levels.name != variable.name and layout.holds(levels) else None


def poor_cells(levels: Variable, raw: np.ndarray, least: int | None) -> tuple[np.ndarray, int]:
    """Cells below the level `least`, and that level. By default it is the first above those called bad."""
    if least is None:
        graded = zip(meanings(levels), levels.numbers("flag_values"), strict=False)
        bad = [value for meaning, value in graded if _BAD.search(meaning) and np.isfinite(value)]
        # Where the scale runs from best to worst, or is not explained, nothing is assumed.
        rising = bad and max(bad) < levels.numbers("flag_values").max()
        least = int(max(bad)) + 1 if rising else 0
    return (raw < least) & ~is_fill(levels, raw), least
