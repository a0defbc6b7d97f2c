"""From stored numbers to physical values: fill values, flags, valid ranges, packing and sentinels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..variables import Variable

_NINES = [*(10.0**n - 1 for n in range(3, 9)), 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
# What the NetCDF library leaves in cells that were never written.
_UNWRITTEN = np.array([-32767, -32768, 65535, 1 - 2**31, -(2**31), 2**32 - 1])
_LARGEST = [255, 32767, 2**31 - 1]
_SENTINELS = np.array([*_NINES, *(-value for value in _NINES), -99, -8888, *_LARGEST, *_UNWRITTEN])
SET_NODATA = "set nodata=0 (--nodata 0)"
_MAX_CODES = 8
_HUGE = 1e19
_NOT_SEA = re.compile(
    r"(\d+_)?((observation|pixel|cell|surface|type|is|over|on)_)*(land|(?P<shore>coast(al|line)?|shore|lakes?))"
    r"(_?(mask|pixel|cell|surface|flag|area|point)s?)?|outside_domain"
)
# CF's two names, then those of rasterio, Open Data Cube and HDF products.
_FILL_KEYS = (
    "_FillValue",
    "missing_value",
    "nodata",
    "nodatavals",
    "fill_value",
    "FillValue",
    "MissingValue",
)


@dataclass
class Decoded:
    """`values` are NaN wherever a cell has none. `land` and `pole` are what the variable's own flags say.

    `causes` tell why cells have no value. Of those that hold for a cell, the first counts.
    """

    values: np.ndarray
    land: np.ndarray
    pole: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)
    causes: dict[str, np.ndarray] = field(default_factory=dict)


def means_land(meaning: str) -> bool:
    return _NOT_SEA.fullmatch(meaning) is not None


def means_shore(meaning: str) -> bool:
    """Lakes and coasts, which some products observe and others count as land."""
    found = _NOT_SEA.fullmatch(meaning)
    return bool(found and found["shore"])


def unsigned(variable: Variable, raw: np.ndarray) -> np.ndarray:
    """NetCDF-3 has no unsigned types, and OPeNDAP no signed bytes, so an attribute marks them."""
    stated = variable.text("_Unsigned").lower()
    if (raw.dtype.kind, stated) == ("i", "true"):
        return raw.view(raw.dtype.str.replace("i", "u"))
    if (raw.dtype.kind, stated) == ("u", "false"):
        return raw.view(raw.dtype.str.replace("u", "i"))
    return raw


def _as_stored(numbers: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Attribute values as they would appear in `raw`, whatever type they were written in."""
    if raw.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return numbers.astype(raw.dtype)
    if raw.dtype.kind == "u" and raw.itemsize < 8:
        span = 256.0**raw.itemsize
        return np.where((numbers < 0) & (numbers >= -span / 2), numbers + span, numbers)
    if raw.dtype == np.int8:
        return np.where((numbers > 127) & (numbers < 256), numbers - 256.0, numbers)
    return numbers


def is_fill(variable: Variable, raw: np.ndarray) -> np.ndarray:
    found = np.isnan(raw)
    for key in _FILL_KEYS:
        for value in _as_stored(variable.numbers(key)[:16], raw):
            found |= raw == value
    return found


def meanings(variable: Variable) -> list[str]:
    text = variable.text("flag_meanings") or variable.text("flag_mask_meanings")
    return text.lower().replace(",", " ").split()[:256]


def flags(variable: Variable, raw: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each declared flag's meaning, and the cells that carry it."""
    raw = unsigned(variable, raw)
    values, masks = (_as_stored(variable.numbers(key), raw) for key in ("flag_values", "flag_masks"))
    if not masks.size:
        if (whole := packed_whole_numbers(variable, raw)) is not None and not np.isin(raw, values).any():
            values = variable.numbers("flag_values")
            raw = whole if np.isin(whole[~np.isnan(whole)], values).all() else raw
        yield from ((name, raw == value) for name, value in zip(meanings(variable), values, strict=False))
        return
    known = ~is_fill(variable, raw)
    with np.errstate(invalid="ignore"):
        bits, masks = raw.astype(np.int64), masks.astype(np.int64)
    for at, (name, mask) in enumerate(zip(meanings(variable), masks, strict=False)):
        yield name, known & ((bits & mask == values[at]) if values.size == masks.size else (bits & mask != 0))


def packing(variable: Variable) -> tuple[float, float]:
    def number(key: str, default: float) -> float:
        found = variable.numbers(key)
        # Through text, a single-precision 0.01 becomes 0.01 and not 0.0099999998.
        return float(str(found[0])) if found.size and np.isfinite(found[0]) and found[0] else default

    return number("scale_factor", 1.0), number("add_offset", 0.0)


def unpack(variable: Variable, raw: np.ndarray) -> np.ndarray:
    scale, offset = packing(variable)
    with np.errstate(over="ignore", invalid="ignore"):
        values = unsigned(variable, raw).astype(np.float64, order="C")
        if (scale, offset) != (1.0, 0.0):
            values *= scale
            values += offset
    return values


def packed_whole_numbers(variable: Variable, raw: np.ndarray) -> np.ndarray | None:
    """A mask's 0 and 1, after a tool has packed them with every other variable. None for other values."""
    scale = abs(packing(variable)[0])
    if scale >= 0.25 or raw.dtype.kind == "f":
        return None
    for part in (raw.ravel()[:: max(raw.size // 1000, 1)], raw):  # a sample turns measurements away
        values = np.where(is_fill(variable, part), np.nan, unpack(variable, part))
        if (np.abs(values - np.round(values)) > 0.75 * scale).any():
            return None
    return np.round(values)


def _valid_range(
    variable: Variable, raw: np.ndarray, values: np.ndarray, tolerated: float, notes: list[str]
) -> dict[str, Any]:
    """Blank the `values` outside the declared range, and return that range in physical units."""
    both = variable.numbers("valid_range")
    low, high = (both[:1], both[1:]) if both.size == 2 else map(variable.numbers, ("valid_min", "valid_max"))
    if not low.size and not high.size:
        return {}
    seen, (scale, offset) = ~np.isnan(values), packing(variable)

    def limits(packed: bool) -> list[float]:
        found = [_as_stored(limit[:1], raw if packed else values).astype(float) for limit in (low, high)]
        return [
            float(limit[0]) if limit.size else end
            for limit, end in zip(found, (-np.inf, np.inf), strict=True)
        ]

    def beyond(packed: bool) -> np.ndarray:
        (least, most), slack = limits(packed), 0.0 if packed else abs(scale) / 2
        array = raw if packed else values
        return seen & ((array < least - slack) | (array > most + slack))

    def only_codes(rejected: np.ndarray) -> bool:
        codes = np.unique(raw[rejected]).size
        return codes <= _MAX_CODES and (codes == 0 or np.unique(raw[seen & ~rejected]).size > codes)

    packed, rejected = True, beyond(True)
    if (scale, offset) != (1.0, 0.0):
        # CF gives the range in stored units and type, but many writers give it in physical ones.
        typed = raw.dtype.kind in "iu" and all(
            limit.dtype.kind in "iu" for limit in (low, high) if limit.size
        )
        doubtful = (
            rejected.sum() > seen.sum() / 2 if typed else not rejected.any() or not only_codes(rejected)
        )
        if doubtful and (other := beyond(False)).sum() <= rejected.sum():
            packed, rejected = False, other
    if rejected.sum() > tolerated * seen.sum() and not only_codes(rejected):
        share = "most" if rejected.sum() > seen.sum() / 2 else "many"
        notes.append(f"The file's valid range would exclude {share} of its values, so it was ignored.")
        return {}
    if rejected.any():
        notes.append(f"Values outside the file's valid range ({rejected.sum():,}) were treated as missing.")
        values[rejected] = np.nan
    least, most = sorted(limit * scale + offset if packed else limit for limit in limits(packed))
    # Rounding may leave a value just outside.
    ends = {"valid_min": np.nanmin(values, initial=least), "valid_max": np.nanmax(values, initial=most)}
    return {key: float(end) for key, end in ends.items() if np.isfinite(end)}


def _sentinels(numbers: np.ndarray, candidates: np.ndarray) -> list[float]:
    """Customary no-data codes that stand well apart from the other `numbers`."""
    with np.errstate(over="ignore"):
        codes = candidates.astype(numbers.dtype) if numbers.dtype.kind == "f" else candidates
    suspect = np.isin(numbers, codes)
    huge = np.unique(numbers[np.abs(numbers) >= np.float64(_HUGE)])
    if 0 < huge.size <= 3:
        suspect |= np.isin(numbers, huge)
    found, counts = np.unique(numbers[suspect], return_counts=True)
    rest = numbers[~suspect]
    if not rest.size:
        return [float(code) for code in found if code < 0 or code > 999]
    low, high = float(rest.min()), float(rest.max())
    span = high - low
    sentinels = []
    for code, count in zip(found.tolist(), counts, strict=True):
        distance = max(low - code, code - high)
        if abs(code) < 999 and code > 0:
            apart = distance > span > 0
        else:
            repeated = count > 1 and abs(code) >= 999 and distance > span / 20
            apart = distance > span or repeated or code < 0 <= low
        if apart:
            sentinels.append(float(code))
    return sentinels


def suspect_codes(values: np.ndarray) -> list[float]:
    """Customary no-data codes among finite `values`, which may once have been single precision."""
    with np.errstate(over="ignore"):
        return _sentinels(values, np.concatenate([_SENTINELS, _SENTINELS.astype(np.float32)]))


def zero_note(values: np.ndarray, remedy: str = SET_NODATA) -> list[str]:
    """Scenes often mark their gaps with an undeclared 0. Rain, whose zeros are data, comes close to 0."""
    zeros = np.count_nonzero(values == 0)
    if not zeros or (values < 0).any():
        return []
    rest = values[values > 0]
    sample = rest[:: max(rest.size // 10_000, 1)]
    if np.unique(sample).size < 20 or np.quantile(sample, 0.001) < np.median(sample) / 2:
        return []
    return [
        f"{zeros:,} cells are 0, far below the other values, and were taken as data. If 0 marks missing "
        f"cells, {remedy}."
    ]


def described(variable: Variable) -> dict[str, Any]:
    attrs = {"units": variable.text("units"), "long_name": variable.text("long_name") or variable.name}
    return attrs | ({"standard_name": name} if (name := variable.text("standard_name")) else {})


def repacked(variable: Variable, values: np.ndarray, encoding: dict[str, Any]) -> tuple[Variable, np.ndarray]:
    """Undo xarray's decoding, which leaves flags and the valid range in stored units."""
    keys = ("scale_factor", "add_offset", "_FillValue", "_Unsigned")
    stored = replace(
        variable, attrs={**{key: encoding[key] for key in keys if key in encoding}, **variable.attrs}
    )
    if encoding["dtype"] is None or values.dtype.kind != "f" or len(stored.attrs) == len(variable.attrs):
        return variable, values
    dtype, (scale, offset), fill = np.dtype(encoding["dtype"]), packing(stored), stored.numbers("_FillValue")
    dtype = unsigned(stored, np.empty(0, dtype)).dtype
    raw = (values.astype(float) - offset) / scale
    if fill.size:
        raw[np.isnan(raw)] = _as_stored(fill, np.empty(0, dtype))[0]
    if dtype.kind == "f":
        return stored, raw.astype(dtype)
    with np.errstate(invalid="ignore"):
        whole = np.round(raw).astype(dtype)
    return stored, whole if np.all(np.abs(whole - raw) < 0.25) else raw


def decode(
    variable: Variable, raw: np.ndarray, nodata: np.ndarray | None, notes: list[str], tolerated: float | None
) -> Decoded:
    """`nodata` replaces the search for sentinels. Without `tolerated`, the caller checks the range itself."""
    ranged = tolerated is not None
    raw = unsigned(variable, raw)
    values = unpack(variable, raw)
    causes: dict[str, np.ndarray] = {}

    def blank(cells: np.ndarray, cause: str) -> None:
        if cells.any():
            values[cells] = np.nan
            causes[cause] = cells

    blank(is_fill(variable, raw), "empty in the file")
    if infinite := np.count_nonzero(np.isinf(values)):
        notes.append(f"{infinite:,} infinite values were treated as missing.")
        blank(np.isinf(values), "infinite")
    if nodata is not None:
        blank(np.isin(raw, _as_stored(nodata, raw)) | np.isin(values, nodata), "given as nodata")

    land, pole, flagged = (np.zeros(raw.shape, bool) for _ in range(3))
    for meaning, cells in flags(variable, raw) if "flag_masks" not in variable.attrs else ():
        flagged |= cells
        if means_land(meaning) or meaning == "unused":
            land |= cells
        elif "pole" in meaning:
            pole |= cells
    if (
        ranged
        and flagged.any()
        and (flagged | np.isnan(values)).all()
        and not variable.text("units").strip("1")
    ):
        # Every value is a flag: this is a map of classes, and the classes are the data.
        classes = {
            "flag_values": variable.numbers("flag_values"),
            "flag_meanings": " ".join(meanings(variable)),
        }
        return Decoded(values, np.zeros_like(land), np.zeros_like(pole), classes, causes)
    blank(flagged, "flagged in the file")

    bounds = {} if tolerated is None else _valid_range(variable, raw, values, tolerated, notes)
    if bounds:
        causes["outside the valid range"] = np.isnan(values)
    if ranged and nodata is None:
        candidates = _SENTINELS if packing(variable) == (1.0, 0.0) else _UNWRITTEN
        for code in _sentinels(raw[~np.isnan(values)], candidates):
            cells = raw == code
            blank(cells, f"taken for the no-data code {code:.8g}")
            notes.append(
                f"The value {code:.8g} ({cells.sum():,} of the cells) looks like a no-data code, and was "
                "treated as missing. If it is data, set nodata to nan."
            )
    return Decoded(values, land, pole, bounds, causes)
