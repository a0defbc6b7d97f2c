"""The cells that hold no measurement, though they hold a number: flags, valid ranges and no-data codes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ...base.doubts import Doubt
from ...base.errors import InputError
from ..datasets import name_of, numbers, text
from .codes import CUSTOMARY, UNWRITTEN, code_doubt, undeclared_codes
from .flags import flags, meanings, means_land
from .packing import half_step, holding, packing, physical

_MAX_CODES = 8
_ENDS = ("valid_min", "valid_max")
_UNSEEN = re.compile(
    r"(.*_)?(clouds?|cloudy|missing|fill|no_?data|no_decision|night)(_(data|value|covered|obscured))?"
)


@dataclass
class Layers:
    """Some frames of a field. Arrays are (frame, y, x), and `values` are NaN wherever a cell has none.

    `coords` are further arrays with an entry for each frame. `causes` tell why cells have no value: of those
    that hold for a cell, the first counts. `codes` are the undeclared no-data codes that were found.
    """

    values: np.ndarray
    attrs: dict[str, Any]
    land: np.ndarray | None = None
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    causes: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    codes: Sequence[float] = ()

    @property
    def sea(self) -> np.ndarray:
        return np.ones(self.values.shape[1:], bool) if self.land is None else np.asarray(~self.land.all(0))

    def blank(self, cells: np.ndarray, cause: str, note: str = "") -> None:
        if cells.any():
            self.values[cells] = np.nan
            self.causes[cause] = cells
            self.notes += [note] if note else []


def declared(variable: xr.Variable, values: np.ndarray, nodata: np.ndarray | None) -> Layers:
    """Without infinities, or what the user calls `nodata`, in physical units or in stored ones."""
    attrs = {"units": text(variable, "units"), "long_name": text(variable, "long_name") or name_of(variable)}
    attrs |= {"standard_name": name} if (name := text(variable, "standard_name")) else {}
    attrs |= {"origin": "filled"} if text(variable, "ancillary_variables") == "deviation flag" else {}
    layers = Layers(values, attrs, causes={"empty in the file": np.isnan(values)})
    infinite = np.isinf(values)
    note = f"{np.count_nonzero(infinite):,} infinite values were treated as missing."
    layers.blank(infinite, "infinite", Doubt("infinite-values", note))
    if nodata is not None:
        with np.errstate(over="ignore"):
            given = np.isin(values, [*nodata, *nodata.astype(np.float32)])
        stored = [holding(variable, values, code) for code in nodata]
        layers.blank(np.logical_or.reduce([given, *stored]), "given as nodata")
        layers.attrs["nodata_given"] = "yes"  # so that no later call searches for codes
    return layers


def blank_flags(layers: Layers, variable: xr.Variable, classes: bool = True) -> dict[str, np.ndarray]:
    """Gives the flagged cells by meaning. If all are flagged, they may be `classes`, which stay."""
    found = {} if "flag_masks" in variable.attrs else dict(flags(variable, layers.values))
    if not found:
        return found
    flagged, bare = np.logical_or.reduce(list(found.values())), text(variable, "units").lower()
    if classes and flagged.any() and (flagged | np.isnan(layers.values)).all() and bare in ("", "1", "none"):
        layers.attrs["flag_values"] = numbers(variable, "flag_values")
        layers.attrs["flag_meanings"] = " ".join(meanings(variable))
        # Among the classes of a surface, cloud is a gap. In a map of clouds, it is a class.
        about = f"{name_of(variable)} {layers.attrs['long_name']}".lower()
        surface = not re.search("cloud|flag|qual", about) and not any("clear" in name for name in found)
        found = {name: cells for name, cells in found.items() if surface and _UNSEEN.fullmatch(name)}
    for meaning, cells in found.items():
        layers.blank(cells, f"flagged as {meaning.replace('_', ' ')}")
        if (means_land(meaning) or meaning == "unused") and cells.any():
            layers.land = cells if layers.land is None else layers.land | cells
    return found


def _run_on(rejected: np.ndarray, kept: np.ndarray) -> bool:
    """Whether values beyond a limit carry on from those within. Codes repeat, or lie far off."""
    near = np.abs(rejected - rejected.clip(kept.min(), kept.max())) <= np.ptp(kept) if kept.size else False
    return bool(np.unique(rejected[near]).size > np.count_nonzero(near) / 2)


def blank_invalid(layers: Layers, variable: xr.Variable, tolerated: float) -> None:
    """A declared range that would exclude over the share `tolerated` is outdated, unless those are codes."""
    both, values = numbers(variable, "valid_range"), layers.values
    low, high = (both[:1], both[1:]) if both.size == 2 else (numbers(variable, key)[:1] for key in _ENDS)
    if not low.size and not high.size:
        return
    stated = np.array([low[0] if low.size else -np.inf, high[0] if high.size else np.inf], float)
    seen, slack = ~np.isnan(values), half_step(variable)

    def beyond(limits: np.ndarray) -> np.ndarray:
        return (values < limits[0] - slack) | (values > limits[1] + slack)

    def only_codes(rejected: np.ndarray) -> bool:
        codes = np.unique(values[rejected]).size
        return not codes or codes <= min(_MAX_CODES, np.unique(values[~rejected & seen]).size - 1)

    rejected = beyond(limits := physical(variable, stated)[:: -1 if packing(variable)[0] < 0 else 1])
    if packing(variable) != (1, 0):
        # CF gives the range in stored units and type, but many writers give it in physical ones.
        typed = slack and all(end.dtype.kind in "iu" for end in (low, high) if end.size)
        doubtful = (
            rejected.sum() > seen.sum() / 2 if typed else not rejected.any() or not only_codes(rejected)
        )
        if doubtful and (other := beyond(stated)).sum() <= rejected.sum():
            limits, rejected = stated, other
    if (count := rejected.sum()) > tolerated * seen.sum() and not (tolerated and only_codes(rejected)):
        note = f"The stated valid range would exclude {count:,} values, so it was ignored."
        layers.notes += [Doubt("valid-range-ignored", note)] if tolerated else []
        return
    if count and variable.encoding.get("computed") and _run_on(values[rejected], values[seen & ~rejected]):
        raise InputError(
            f"{count:,} values of {name_of(variable)} lie outside its stated valid range, {limits[0]:g} to "
            f"{limits[1]:g}. They may be invalid, or arithmetic may have outdated the range. Set them to "
            "NaN, or remove valid_min, valid_max and valid_range from its attrs."
        )
    note = f"Values outside the file's valid range ({count:,}) were treated as missing."
    layers.blank(rejected, "outside the valid range", note)
    # Rounding may leave a value just outside.
    ends = np.nanmin(values, initial=limits[0]), np.nanmax(values, initial=limits[1])
    layers.attrs |= {key: float(end) for key, end in zip(_ENDS, ends, strict=True) if np.isfinite(end)}


def blank_codes(layers: Layers, variable: xr.Variable, title: str, known: Sequence[float] | None) -> None:
    """The codes are `known` where a larger part of the file has been searched already."""
    if known is None:
        unwritten = physical(variable, UNWRITTEN)
        with np.errstate(over="ignore"):
            packed = np.union1d(unwritten, unwritten.astype(np.float32))
        known = undeclared_codes(title, layers.values, CUSTOMARY if packing(variable) == (1, 0) else packed)
    for code in known:
        cells = layers.values == code
        layers.blank(cells, f"taken for the no-data code {code:.8g}", code_doubt(code, cells))
    layers.codes = known
