"""Sea-ice products: concentration as a fraction, land, and the cells that the producer filled in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError
from ..cf.decode import Decoded, decode, flags, is_fill, meanings, means_land, unpack, unsigned
from ..cf.layout import Layout
from ..variables import Store, Variable, shorten

QUANTITY = "sea-ice concentration"
ICE_ATTRIBUTES = {
    "units": "1",
    "quantity": QUANTITY,
    "standard_name": "sea_ice_area_fraction",
    "valid_min": 0.0,
    "valid_max": 1.0,
}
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


@dataclass
class Ice:
    """All (time, y, x). `land` is None when the file does not mark it.

    `gap_days` tells how far in time the producer reached to fill a cell: ab / (a + b) between values b days
    before and a after, as for the variance of a Brownian bridge, or the days to the one value copied.
    """

    published: np.ndarray
    gap: np.ndarray
    land: np.ndarray | None
    gap_days: np.ndarray


def is_ice(variable: Variable) -> bool:
    if standard_name := variable.text("standard_name"):
        return standard_name == "sea_ice_area_fraction"
    words = f"{variable.text('long_name')} {variable.leaf.replace('_', ' ')}".lower()
    return (
        bool(_ABOUT_ICE.search(words)) and not _NOT_ICE.search(words) and "flag_masks" not in variable.attrs
    )


def holds_ice(attrs: Mapping[str, Any]) -> bool:
    """Of a field that has been read."""
    return attrs.get("quantity") == QUANTITY or attrs.get("standard_name") == "sea_ice_area_fraction"


def coded_attributes(full: float, step: float = 1) -> dict[str, Any]:
    """CF attributes for NSIDC's bare integers, in which `full` is complete cover."""
    return {
        "standard_name": "sea_ice_area_fraction",
        "long_name": "Sea-ice concentration",
        "units": "1",
        "scale_factor": 1 / full,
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


def _overshooting(variable: Variable, values: np.ndarray) -> np.ndarray:
    """Raw retrievals scatter past 0 and 1. Codes do not: they are few, and each is common."""
    beyond = (np.abs(values - 0.5) > 0.5 + _TOLERANCE) & (np.abs(values - 0.5) <= 0.5 + _OVERSHOOT)
    found, counts = np.unique(values[beyond].round(7), return_counts=True)
    if not found.size or (found.size <= 8 and "raw" not in variable.leaf.split("_")):
        return np.zeros_like(beyond)
    codes = found[np.isin(found, (1.1, 1.2)) & (counts > 5 * np.median(counts))]
    return beyond & ~np.isin(values.round(7), codes)


def _to_fraction(variable: Variable, decoded: Decoded, notes: list[str]) -> None:
    """Units and flag attributes are often wrong, so the values have the last word."""
    values = decoded.values
    if scale := coded_scale(values):
        step, full = scale
        codes = np.where(values > full * (1 + _TOLERANCE), np.round(values / step), 0)
        decoded.land |= (codes >= 252) & (codes <= 254)
        decoded.pole |= codes == 251
        values[codes > 0] = np.nan
    else:
        positive = values[(values > 0) & (values < 250)]
        top = float(np.quantile(positive, 0.99)) if positive.size else 0.0
        percent = bool(re.match(r"%|per ?cent", variable.text("units").lower()))
        full = 100.0 if top > 2.55 or (percent and not 0.5 < top <= 1 + _TOLERANCE) else 1.0
        if variable.text("units") and percent != (full == 100.0):
            reading = "percentages" if full == 100.0 else "fractions"
            notes.append(f"The values do not fit the file's units, and were read as {reading}.")
    values /= full
    if (past := _overshooting(variable, values)).any():
        notes.append(f"{past.sum():,} raw concentrations past 0 or 100% were set to those limits.")
        values[past] = np.clip(values[past], 0, 1)
    wrong = (values < -_TOLERANCE) | (values > 1 + _TOLERANCE)
    if wrong.any():
        if np.unique(values[wrong]).size > 8 and wrong.sum() > np.count_nonzero(values > 0) / 2:
            raise InputError(
                f"{shorten(variable.name)} is labelled as sea-ice concentration, but most of its values are "
                "neither fractions nor percentages. Check its scale_factor and units."
            )
        notes.append(f"{wrong.sum():,} concentrations outside 0 to 100% were treated as missing.")
        values[wrong] = np.nan
    # The models treat exact 0 and 1 as classes of their own, and extent counts from exactly 0.15.
    np.clip(np.round(values, 7, out=values), 0, 1, out=values)


def unlabelled_ice(name: str, values: np.ndarray, units: str, notes: list[str]) -> Decoded:
    """Turn `values` into fractions, in place. With no label to vouch for them, none may be left over."""
    decoded = Decoded(values, np.zeros(values.shape, bool), np.zeros(values.shape, bool))
    if coded_scale(values):
        notes.append(
            "The values were read as ice concentration with NSIDC's codes for land and the pole hole."
        )
    else:
        inner = values[(values > 1 + _TOLERANCE) & (values <= 100)]
        full = 100.0 if np.unique(inner).size > 4 or inner.max(initial=0) == 100 or units == "%" else 1.0
        codes = np.unique(values[(values < -_TOLERANCE * full) | (values > full * (1 + _TOLERANCE))])
        if codes.size > 4:
            raise InputError(
                f"{shorten(name)} runs from {np.nanmin(values):g} to {np.nanmax(values):g}, so it is not a "
                "concentration between 0 and 1, or 0 and 100%. Choose another variable or model."
            )
        if codes.size:
            flags = " ".join(f"--nodata {code:g}" for code in codes)
            raise InputError(
                f"{shorten(name)} holds {' and '.join(f'{code:g}' for code in codes)}, which is no "
                f"concentration. To mark it as land, give {flags} --mask never-observed (in Python, "
                f"nodata={codes.tolist()}, mask='never-observed'). If it marks gaps, leave out the mask."
            )
        if full > 1 and units != "%":
            notes.append("The values were read as ice concentration in percent.")
        units = "%" if full > 1 else ""
    _to_fraction(Variable(name, (), (), {"units": units}, values.__getitem__), decoded, [])
    return decoded


def _restore_land(variable: Variable, raw: np.ndarray, decoded: Decoded, notes: list[str]) -> None:
    """Data servers unpack the values but not the flags, and may take the code for land as the fill value."""
    if decoded.land.any() or not any(map(means_land, meanings(variable))):
        return
    filled = is_fill(variable, raw) & ~np.isnan(raw)
    codes = unpack(variable, raw[filled])
    if coded_scale(codes):
        decoded.values[filled] = codes
        notes.append("The file's fill value is the code for land, so those cells are outside the domain.")


def _fill_kind(text: str) -> int | None:
    if "interp" not in text:
        return None
    return SPATIAL if "spatial" in text else TEMPORAL if "temporal" in text else None


def _companions(store: Store, variable: Variable, layout: Layout) -> list[Variable]:
    """The other variables on the grid, without the flags of another sensor's concentration."""
    on_grid = [item for item in store.variables.values() if item.name != variable.name and layout.holds(item)]
    sensors = [variable, *filter(is_ice, on_grid)]

    def owner(item: Variable) -> Variable | None:
        listing = [one for one in sensors if item.leaf in one.text("ancillary_variables").lower().split()]
        named = sorted((one for one in sensors if one.leaf in item.leaf), key=lambda one: -len(one.leaf))
        beside = [one for one in sensors if _fill_kind(item.leaf) and _group(one) == _group(item)]
        return next(iter(listing + named + beside), None)

    owners = {item: owner(item) for item in on_grid if not is_ice(item)}
    # A concentration with no flags of its own, such as a raw one, shares those of its group and above.
    borrows = not any(one is variable and _fill_kind(item.leaf) for item, one in owners.items())
    return [
        item
        for item, one in owners.items()
        if one is None
        or one is variable
        or any(map(means_land, meanings(item)))
        or (borrows and _group(variable).startswith(_group(one)))
    ]


def _group(variable: Variable) -> str:
    return variable.name.rpartition("/")[0]


def _marks(store: Store, variable: Variable, layout: Layout, steps: slice) -> dict[int | str, np.ndarray]:
    """What the file's other variables say about each cell: a gap kind, "land", "near pole" or "days"."""
    others = _companions(store, variable, layout)
    marks: dict[int | str, np.ndarray] = {}

    def mark(key: int | str, cells: np.ndarray) -> None:
        marks[key] = marks.get(key, False) | cells

    dedicated = {item: kind for item in others if "flag" in item.leaf and (kind := _fill_kind(item.leaf))}
    for item, kind in dedicated.items():
        raw = unsigned(item, layout.read(item, steps))
        filled = (raw > 0) & (raw < 255) & ~is_fill(item, raw)
        mark(kind, filled)
        if kind == TEMPORAL:
            before, after = np.divmod(np.where(filled, raw, 0).astype(np.float32), 10)
            marks["days"] = np.where(
                before * after, before * after / np.maximum(before + after, 1), before + after
            )
        if kind == SPATIAL:
            bits = dict(zip(meanings(item), item.numbers("flag_masks"), strict=False))
            bit = next((int(bit) for name, bit in bits.items() if "pole" in name and 0 < bit < 256), 32)
            mark(POLE_HOLE, np.where(filled, raw, 0).astype(np.uint8) & bit > 0)

    def key_of(meaning: str) -> int | str | None:
        if means_land(meaning):
            return "land"
        if meaning.startswith("pole"):
            return "near pole"
        # A monthly "at least one day has spatial interpolation" is not a fill.
        kind = _fill_kind(meaning) if meaning.startswith(("spatial", "temporal")) else None
        return None if kind in dedicated.values() else kind

    for item in others:
        # Version 4 copies the concentration's flag attributes to its deviation, which has no such values.
        if item not in dedicated and "stdev" not in item.leaf and any(map(key_of, meanings(item))):
            for meaning, cells in flags(item, layout.read(item, steps)):
                if key := key_of(meaning):
                    mark(key, cells)
    return marks


def _whole_days(published: np.ndarray, temporal: np.ndarray, spatial: np.ndarray) -> np.ndarray:
    """Steps with no satellite pass of their own, on which nearly all the ice comes from other days."""
    ice = (published >= 0.15) & ~spatial
    return (temporal & ice).sum((1, 2)) > np.maximum(0.9 * ice.sum((1, 2)), 100)


def read_ice(
    store: Store,
    variable: Variable,
    layout: Layout,
    raw: np.ndarray,
    steps: slice,
    nodata: np.ndarray | None,
    notes: list[str],
) -> Ice:
    # Bytes that have lost their _Unsigned attribute: no concentration is negative.
    if raw.dtype == np.int8 and not variable.numbers("add_offset").any():
        raw = raw.view(np.uint8)
    decoded = decode(variable, raw, nodata, notes, None)
    _restore_land(variable, raw, decoded, notes)
    _to_fraction(variable, decoded, notes)
    marks = _marks(store, variable, layout, steps)
    nothing = np.zeros(raw.shape, bool)
    published = decoded.values
    land = decoded.land | marks.get("land", nothing)
    published[land] = np.nan
    absent = np.isnan(published)
    spatial, temporal = (marks.get(kind, nothing) & ~absent for kind in (SPATIAL, TEMPORAL))

    whole = _whole_days(published, temporal, spatial)
    if whole.any():
        temporal[whole] = False
        subject = "This whole day was" if whole.size == 1 else f"{whole.sum()} of these days were wholly"
        notes.append(
            f"{subject} interpolated in time by the producer, from the days before and after. "
            "Those values count as observed in a fit; only cells filled in space count as gaps."
        )

    # A product's pole mask is wider than the day's hole, so it decides only where no flag does.
    near_pole = marks.get("near pole", nothing) & (absent if POLE_HOLE in marks else True)
    gap = np.zeros(raw.shape, np.int8)
    gap[temporal] = TEMPORAL
    gap[spatial] = SPATIAL
    gap[absent] = NO_VALUE
    gap[decoded.pole | near_pole | marks.get(POLE_HOLE, nothing)] = POLE_HOLE
    gap[land] = OBSERVED
    days = np.where(absent, 0, marks.get("days", 0)).astype(np.float32)
    return Ice(published, gap, land if land.any() or "land" in marks else None, days)
