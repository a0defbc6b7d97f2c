"""Sea-ice products: concentration as a fraction, land, and the cells that the producer filled in."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...base.doubts import Doubt
from ...base.errors import InputError
from ..cf.axes import companions, own_coordinates
from ..cf.decode import Layers, blank_flags
from ..cf.domain import stated_inside
from ..cf.flags import flags, marks_land, meanings, means_land
from ..cf.packing import fill_values, packing, stored_type
from ..datasets import field_of, frames_of, group_of, leaf, name_of, numbers, text
from ..messages import shorten

QUANTITY = "sea-ice concentration"
ICE_ATTRIBUTES = {
    "units": "1",
    "quantity": QUANTITY,
    "standard_name": "sea_ice_area_fraction",
    "valid_min": 0.0,
    "valid_max": 1.0,
}
ICE_LAYERS = ("gap", "published", "gap_days")
OBSERVED, POLE_HOLE, SPATIAL, TEMPORAL, NO_VALUE = range(5)
GAP_KINDS = {
    OBSERVED: "observed",
    POLE_HOLE: "pole hole",
    SPATIAL: "filled in space",
    TEMPORAL: "filled from other days",
    NO_VALUE: "no value",
}

# NSIDC's codes 251 to 255, as (one code step, full ice cover) in each scaling that is met.
_CODE_SCALES = ((0.004, 1.0), (0.01, 1.0), (0.4, 100.0), (1.0, 100.0), (1.0, 250.0), (10.0, 1000.0))
_ABOUT_ICE = re.compile(r"(sea[ _-]?)?ice[ _](area[ _])?(concentration|fraction)|concentration of sea[ -]ice")
_NOT_ICE = re.compile(r"uncertain|error|deviation|stdev|variance|anomal|flag|quality|trend|differen|\bqa\b")
_TOLERANCE = 1e-3
_OVERSHOOT = 0.5  # how far past 0 and 1 a raw retrieval may stray


def is_ice(variable: xr.Variable) -> bool:
    if text(variable, "standard_name") or text(variable, "quantity"):
        return holds_ice({key: text(variable, key) for key in ("standard_name", "quantity")})
    words = f"{text(variable, 'long_name')} {leaf(variable).replace('_', ' ')}".lower()
    return (
        bool(_ABOUT_ICE.search(words)) and not _NOT_ICE.search(words) and "flag_masks" not in variable.attrs
    )


def holds_ice(attrs: Mapping[Any, Any]) -> bool:
    """Of a field that has been read."""
    return attrs.get("quantity") == QUANTITY or attrs.get("standard_name") == "sea_ice_area_fraction"


def coded_attributes(step: float = 1) -> dict[str, Any]:
    """CF attributes for NSIDC's bare integers, whose codes are `step` apart."""
    return {
        "standard_name": "sea_ice_area_fraction",
        "long_name": "Sea-ice concentration",
        "units": "1",
        "flag_values": np.arange(251, 256) * step,
        "flag_meanings": "pole_hole lake coast land missing",
    }


def coded_scale(values: np.ndarray) -> tuple[float, float] | None:
    """The scaling under which everything above full cover is an NSIDC code, land among them."""
    high = np.unique(values[values > 1 + _TOLERANCE])
    for step, full in _CODE_SCALES:
        codes = high[high > full * (1 + _TOLERANCE)] / step
        whole = np.round(codes)
        if np.isin(whole, (253, 254)).any() and np.all((abs(codes - whole) < 0.01) & (abs(whole - 253) <= 2)):
            return step, full
    return None


def _overshooting(name: str, values: np.ndarray) -> np.ndarray:
    """Raw retrievals scatter past 0 and 1. Codes do not: they are few, and each is common."""
    beyond = (np.abs(values - 0.5) > 0.5 + _TOLERANCE) & (np.abs(values - 0.5) <= 0.5 + _OVERSHOOT)
    found, counts = np.unique(values[beyond].round(7), return_counts=True)
    if not found.size or (found.size <= 8 and "raw" not in name.lower().split("_")):
        return np.zeros_like(beyond)
    codes = found[np.isin(found, (1.1, 1.2)) & (counts > 5 * np.median(counts))]
    return beyond & ~np.isin(values.round(7), codes)


def _to_fraction(layers: Layers, name: str, units: str, exact: bool = False) -> np.ndarray:
    """Gives the pole hole. Units and flag attributes are often wrong, so the values have the last word."""
    values, pole = layers.values, np.zeros(layers.values.shape, bool)
    if scale := coded_scale(values):
        step, full = scale
        codes = np.where(values > full * (1 + _TOLERANCE), np.round(values / step), 0)
        pole, land = codes == 251, (codes >= 252) & (codes <= 254)
        layers.land = land if layers.land is None else layers.land | land
        values[codes > 0] = np.nan
    else:
        positive = values[(values > 0) & (values < 250)]
        top = float(np.quantile(positive, 0.99)) if positive.size else 0.0
        percent = bool(re.match(r"%|per ?cent", units.lower()))
        full = 100.0 if top > 2.55 or (percent and not 0.5 < top <= 1 + _TOLERANCE) else 1.0
        if units and percent != (full == 100.0):
            reading = "percentages" if full == 100.0 else "fractions"
            note = f"The values do not fit the file's units, and were read as {reading}."
            layers.notes.append(Doubt("ice-units", note))
    values /= full
    if (past := _overshooting(name, values)).any():
        layers.notes.append(f"{past.sum():,} raw concentrations past 0 or 100% were set to those limits.")
        values[past] = np.clip(values[past], 0, 1)
    wrong = (values < -_TOLERANCE) | (values > 1 + _TOLERANCE)
    if np.unique(values[wrong]).size > 8 and wrong.sum() > np.count_nonzero(values > 0) / 2:
        raise InputError(
            f"{shorten(name)} is labelled as sea-ice concentration, but most of its values are neither "
            "fractions nor percentages. Check its scale_factor and units."
        )
    note = f"{wrong.sum():,} concentrations outside 0 to 100% were treated as missing."
    layers.blank(wrong, "outside 0 to 100%", Doubt("ice-range", note))
    # The models treat exact 0 and 1 as classes of their own, and extent counts from exactly 0.15.
    np.clip(values if exact and full == 1 else np.round(values, 7, out=values), 0, 1, out=values)
    return pole


def unlabelled_ice(layers: Layers, name: str, units: str) -> np.ndarray:
    """As fractions, giving the pole hole. With no label to vouch for the values, none may be left over."""
    values = layers.values
    if coded_scale(values):
        layers.notes.append(
            "The values were read as ice concentration with NSIDC's codes for land and the pole hole."
        )
        return _to_fraction(layers, name, units)
    inner = values[(values > 1 + _TOLERANCE) & (values <= 100)]
    full = 100.0 if np.unique(inner).size > 4 or inner.max(initial=0) == 100 or units == "%" else 1.0
    codes = np.unique(values[(values < -_TOLERANCE * full) | (values > full * (1 + _TOLERANCE))])
    if codes.size > 4:
        raise InputError(
            f"{shorten(name)} runs from {np.nanmin(values):g} to {np.nanmax(values):g}, so it is not a "
            "concentration between 0 and 1, or 0 and 100%. Choose another variable or model."
        )
    if codes.size:
        options = " ".join(f"--nodata {code:g}" for code in codes)
        raise InputError(
            f"{shorten(name)} holds {' and '.join(f'{code:g}' for code in codes)}, which is no "
            f"concentration. To mark it as land, give {options} --mask never-observed (in Python, "
            f"nodata={codes.tolist()}, mask='never-observed'). If it marks gaps, leave out the mask."
        )
    layers.notes += ["The values were read as ice concentration in percent."] * (full > 1 and units != "%")
    return _to_fraction(layers, name, "%" if full > 1 else "")


def _fill_kind(words: str) -> int | None:
    if "interp" not in words:
        return None
    return SPATIAL if "spatial" in words else TEMPORAL if "temporal" in words else None


def _own_flags(dataset: xr.Dataset) -> list[xr.Variable]:
    """The other variables on the grid, without the flags of another sensor's concentration."""
    field, on_grid = field_of(dataset), companions(dataset)
    sensors = [field, *filter(is_ice, on_grid)]

    def owner(item: xr.Variable) -> xr.Variable:
        listing = [one for one in sensors if leaf(item) in text(one, "ancillary_variables").lower().split()]
        named = sorted((one for one in sensors if leaf(one) in leaf(item)), key=lambda one: -len(leaf(one)))
        beside = [one for one in sensors if _fill_kind(leaf(item)) and group_of(one) == group_of(item)]
        return [*listing, *named, *beside, item][0]

    owned = [(item, owner(item)) for item in on_grid if not is_ice(item)]
    # A concentration with no flags of its own, such as a raw one, shares those of its group and above.
    borrows = not any(one is field and _fill_kind(leaf(item)) for item, one in owned)
    return [
        item
        for item, one in owned
        if one is item
        or one is field
        or marks_land(item)
        or (borrows and group_of(field).startswith(group_of(one)))
    ]


def _marks(dataset: xr.Dataset, steps: slice) -> dict[int | str, np.ndarray]:
    """What the file's other variables say about each cell: a gap kind, "land", "near pole" or "days"."""
    others = [
        (item, _fill_kind(leaf(item)) if "flag" in leaf(item) else None) for item in _own_flags(dataset)
    ]
    marks: dict[int | str, np.ndarray] = {}

    def mark(key: int | str, cells: np.ndarray) -> None:
        marks[key] = marks.get(key, False) | cells

    def key_of(meaning: str) -> int | str | None:
        if means_land(meaning) or meaning.startswith("pole"):
            return "land" if means_land(meaning) else "near pole"
        # A monthly "at least one day has spatial interpolation" is not a fill.
        kind = _fill_kind(meaning) if meaning.startswith(("spatial", "temporal")) else None
        return None if any(kind == dedicated for _, dedicated in others) else kind

    for item, kind in others:
        if kind:
            values = frames_of(item, steps)
            mark(kind, filled := (values > 0) & (values < 255))
            codes = np.where(filled, values, 0).astype(np.uint8)
        if kind == TEMPORAL:
            before, after = (days.astype(np.float32) for days in np.divmod(codes, 10))
            marks["days"] = np.where(
                before * after, before * after / np.maximum(before + after, 1), before + after
            )
        elif kind == SPATIAL:
            bits = dict(zip(meanings(item), numbers(item, "flag_masks"), strict=False))
            bit = next((int(bit) for name, bit in bits.items() if "pole" in name and 0 < bit < 256), 32)
            mark(POLE_HOLE, codes & bit > 0)
        # Version 4 copies the concentration's flag attributes to its deviation, which has no such values.
        elif "stdev" not in leaf(item) and any(map(key_of, meanings(item))):
            for meaning, cells in flags(item, frames_of(item, steps)):
                if key := key_of(meaning):
                    mark(key, cells)
    return marks


def _whole_days(published: np.ndarray, temporal: np.ndarray, spatial: np.ndarray) -> np.ndarray:
    """Steps with no satellite pass of their own, on which nearly all the ice comes from other days."""
    ice = (published >= 0.15) & ~spatial
    return (temporal & ice).sum((1, 2)) > np.maximum(0.9 * ice.sum((1, 2)), 100)


def _fractions(layers: Layers, variable: xr.Variable, exact: bool) -> np.ndarray:
    """Gives the pole hole, by the concentration's own flags and codes."""
    values, (scale, offset) = layers.values, packing(variable)
    poles = [
        cells for meaning, cells in blank_flags(layers, variable, classes=False).items() if "pole" in meaning
    ]
    # Bytes that have lost their _Unsigned attribute: no concentration is negative.
    if stored_type(variable) == np.int8 and not offset:
        values[values < 0] += 256 * scale
    # Data servers unpack the values but not the flags, and may take the code for land as the fill value.
    if layers.land is None and marks_land(variable) and coded_scale(fills := fill_values(variable)):
        values[layers.causes["empty in the file"]] = np.nanmax(fills)
        layers.notes.append(
            "The file's fill value is the code for land, so those cells are outside the domain."
        )
    coded = _to_fraction(layers, name_of(variable), text(variable, "units"), exact)
    return np.asarray(np.logical_or.reduce([coded, *poles]))


def read_ice(layers: Layers, dataset: xr.Dataset, steps: slice, computed: bool, read_before: bool) -> bool:
    """Concentration as a fraction, with its land and the coordinates `gap`, `published` and `gap_days`.

    `gap_days` tells how far in time the producer reached to fill a cell: ab / (a + b) between values b days
    before and a after, as for the variance of a Brownian bridge, or the days to the one value copied.
    It gives False for an array that was `computed` from ice and keeps its name, such as a difference.
    """
    values = layers.values
    if (
        computed
        and (
            (values < 0) | (values > 1)
            if read_before
            else (values < -_TOLERANCE) & (values > -50) & (values % 1 != 0)
        ).any()
    ):
        layers.attrs.pop("standard_name", None)
        return False
    pole, marks = _fractions(layers, field_of(dataset), computed), _marks(dataset, steps)
    nothing = np.zeros(values.shape, bool)
    if (inside := stated_inside(dataset, steps)) is not None and read_before and not inside.all():
        marks["land"] = ~inside
    if "land" in marks:
        layers.land = marks["land"] | (nothing if layers.land is None else layers.land)
    land = nothing if layers.land is None else layers.land
    values[land] = np.nan
    absent = np.isnan(values)
    spatial, temporal = (marks.get(kind, nothing) & ~absent for kind in (SPATIAL, TEMPORAL))
    if (whole := _whole_days(values, temporal, spatial)).any():
        temporal[whole] = False
        subject = "This whole day was" if whole.size == 1 else f"{whole.sum()} of these days were wholly"
        layers.notes.append(
            f"{subject} interpolated in time by the producer, from the days before and after. "
            "Those values count as observed in a fit; only cells filled in space count as gaps."
        )
    # A product's pole mask is wider than the day's hole, so it decides only where no flag does.
    pole |= marks.get("near pole", nothing) & (absent if POLE_HOLE in marks else True) | marks.get(
        POLE_HOLE, nothing
    )
    gap = np.zeros(values.shape, np.int8)
    gap[temporal], gap[spatial], gap[absent], gap[pole], gap[land] = (
        TEMPORAL,
        SPATIAL,
        NO_VALUE,
        POLE_HOLE,
        OBSERVED,
    )
    days = ~absent * np.asarray(marks.get("days", 0), np.float32)
    layers.coords |= {"gap": gap, "published": values.copy(), "gap_days": days}
    for name, item in own_coordinates(dataset).items():
        if name in ICE_LAYERS and {"y", "x"} <= set(item.dims):
            layers.coords[name][:] = np.nan_to_num(
                frames_of(item, steps), nan=np.nan if name == "published" else 0
            )
    layers.attrs |= ICE_ATTRIBUTES
    return True
