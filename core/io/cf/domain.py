"""Tell cells that are outside the domain (land) from cells that are merely missing (cloud)."""

import re

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..datasets import find, frames_of, leaf, name_of, numbers, text
from ..messages import listing, shorten
from ..options import NEVER_OBSERVED, NO_MASK
from .axes import companions, own_coordinates
from .decode import Layers
from .flags import flags, marks_land, meanings, means_land, means_shore, whole_numbers
from .packing import packing

_MASK_NAME = re.compile(r"\w*mask\w*|lsm|land|sea|ocean|land_?sea|inside|domain")
_OTHER_MASK = re.compile(r"cloud|qual|valid|miss|gap|ice|rain|snow")
_QUALITY = re.compile(r"flag|qual|(?<![a-z])q[ac](?![a-z])")
_PLACE = re.compile(r"land|ocean|region|domain|basin|lake|coast|^sea_?flag")
_BAD = re.compile(r"bad|no_?data|invalid|cloudy|not_?(processed|used)|unprocessed")
# Real masks disagree with the data in a few coastal cells.
_AGREEMENT = 0.99


def is_mask(variable: xr.Variable) -> bool:
    named = _MASK_NAME.fullmatch(leaf(variable))
    if marks_land(variable):
        measured = text(variable, "units").strip("1") or (packing(variable)[0] != 1 and not named)
        return not measured and "stdev" not in leaf(variable)
    binary = text(variable, "standard_name").endswith("binary_mask")
    return binary or bool(named and "masked" not in leaf(variable))


def mask_names(dataset: xr.Dataset) -> list[str]:
    return [name_of(item) for item in companions(dataset) if is_mask(item) and "reason" not in item.encoding]


def _not_sea(marks: dict[str, np.ndarray], data: np.ndarray | None) -> np.ndarray:
    """Land, and the lakes and coasts unless the `data` cover them as they do the sea."""
    marked = np.logical_or.reduce(list(marks.values())).all(0)
    land = np.logical_or.reduce([cells & (not means_shore(name)) for name, cells in marks.items()]).all(0)
    for meaning, cells in marks.items():
        if data is not None and means_shore(meaning):
            there = data[:, own := cells.all(0) & ~land]
            placeholder = there.size > 1 and np.ptp(there) == 0
            marked &= ~own | placeholder | np.isnan(there).all()
    return marked


def _likelier_side(mask: xr.Variable, steps: slice, data: np.ndarray | None) -> np.ndarray | None:
    """Of the two parts into which a mask cuts the grid. None if it holds measurements."""
    values = frames_of(mask, steps)
    if marks := {meaning: cells for meaning, cells in flags(mask, values) if means_land(meaning)}:
        return ~_not_sea(marks, data)
    values = np.nan_to_num(whole_numbers(mask, values))
    if (values % 1).any() and (values.min() < 0 or values.max() > 1):
        return None
    marked = np.round(values).any(0)
    return ~marked if re.search(r"land|lsm", f"{leaf(mask)} {text(mask, 'standard_name')}") else marked


def chosen_side(mask: xr.Variable, steps: slice, data: np.ndarray | None = None) -> np.ndarray:
    """The likelier domain by a variable that the user has named as the mask."""
    words, name = f"{leaf(mask)} {text(mask, 'standard_name')}", shorten(name_of(mask))
    if _QUALITY.search(words) and not _PLACE.search(words) and not marks_land(mask):
        raise InputError(
            f"{name} is a flag, not a mask: it says how good each value is, not where the domain lies. "
            "Choose a variable that marks land or a region, or leave the mask out."
        )
    if (side := _likelier_side(mask, steps, data)) is None:
        raise InputError(f"{name} holds measurements, not a mask. Choose a variable of 0s and 1s.")
    return side


def _is_blank(values: np.ndarray, side: np.ndarray) -> bool:
    """Whether `side` has next to no values, or one placeholder such as 0, where the rest has data."""
    here, there = (part[~np.isnan(part)] for part in (values[:, side], values[:, ~side]))
    if here.size > 1 and there.size and np.ptp(here) == 0 and np.mean(there == here[0]) < 1 - _AGREEMENT:
        return True
    # A small region has few of the values, but is no emptier than the rest.
    emptier = here.size * np.count_nonzero(~side) <= there.size * np.count_nonzero(side) / 2
    return here.size <= (1 - _AGREEMENT) * (here.size + there.size) and emptier


def meant_side(side: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Masks use 1 for sea as often as for land, so the data say which side is meant."""
    return ~side if not _is_blank(values, ~side) and _is_blank(values, side) else side


def named_mask(dataset: xr.Dataset, name: str, steps: slice, values: np.ndarray) -> np.ndarray:
    if (mask := find(dataset, name)) is None or not {"y", "x"} <= set(mask.dims):
        raise InputError(
            f"{dataset.encoding['source']} has no mask {shorten(name)!r} on this grid. Choose one of: "
            f"{listing([*mask_names(dataset), NEVER_OBSERVED, NO_MASK])}; or give the path of a file."
        )
    return meant_side(chosen_side(mask, steps, values), values)


def stated_inside(dataset: xr.Dataset, steps: slice) -> np.ndarray | None:
    """The coordinate `inside`, as `read` and a table give it. Joining fields along time repeats it."""
    if (inside := own_coordinates(dataset).get("inside")) is None:
        return None
    if not {"y", "x"} <= set(inside.dims) or not np.isin(inside, (0, 1)).all():
        raise InputError("The coordinate 'inside' must be True or False for each (y, x) cell.")
    return np.asarray(frames_of(inside, steps).any(0))


def own_mask(dataset: xr.Dataset, layers: Layers, steps: slice) -> tuple[np.ndarray, str] | None:
    """The domain that the file states, if it agrees with where the values are; and why the rest is out."""
    if (inside := stated_inside(dataset, steps)) is not None:
        about = own_coordinates(dataset)["inside"].encoding
        layers.notes += about.get("notes", [])
        return inside, about.get("reason", "" if inside.all() else "marked by the coordinate inside")
    for name in mask_names(dataset):
        mask = dataset.variables[f"/{name}"]
        # A mask that changes with time, and does not say what it marks, may well be cloud.
        if not marks_land(mask) and ("frame" in mask.dims or _OTHER_MASK.search(leaf(mask))):
            continue
        if (side := _likelier_side(mask, steps, layers.values)) is None:
            continue
        if (side := meant_side(side, layers.values)).any() and _is_blank(layers.values, ~side):
            note = f"The file's variable {shorten(name)!r} marks the cells outside the domain."
            layers.notes += [] if side.all() else [note]
            return side, f"marked by the variable {shorten(name)}"
    return None


def quality_levels(dataset: xr.Dataset) -> xr.Variable | None:
    """The variable that grades each cell from worst to best, as GHRSST's files have."""
    return next((item for item in companions(dataset) if leaf(item) == "quality_level"), None)


def blank_poor(layers: Layers, dataset: xr.Dataset, steps: slice, least: int | None) -> None:
    """Cells below the level `least`. By default it is the first above those that the file calls bad."""
    if (levels := quality_levels(dataset)) is None:
        if least:
            source = dataset.encoding["source"]
            raise InputError(f"{source} has no variable quality_level. Leave the quality level out.")
        return
    if least is None:
        graded = zip(meanings(levels), numbers(levels, "flag_values"), strict=False)
        bad = [value for meaning, value in graded if _BAD.search(meaning) and np.isfinite(value)]
        # Where the scale runs from best to worst, or is not explained, nothing is assumed.
        least = int(max(bad)) + 1 if bad and max(bad) < numbers(levels, "flag_values").max() else 0
    poor = (frames_of(levels, steps) < least) & ~np.isnan(layers.values)
    cause = f"of a quality_level below {least}"
    layers.blank(
        poor, cause, f"{poor.sum():,} cells {cause} are gaps. Set quality to the lowest level to keep."
    )
