"""From stored numbers to physical values: fill values, flags, valid ranges, packing and sentinels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..variables import Variable

_NINES = [*(10.0**n - 1 for n in range(3, 9)), 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
# What the NetCDF library leaves in cells that were never written.
_UNWRITTEN = np.array([-32767, -32768, 1 - 2**31, -(2**31)])
_LARGEST = [255, 32767, 65535, 2**31 - 1, 2**32 - 1]
_SENTINELS = np.array([*_NINES, *(-value for value in _NINES), -99, -8888, *_LARGEST, *_UNWRITTEN])
_MAX_CODES = 8
_HUGE = 1e19
_NOT_SEA = re.compile(r"(land|coast(al|line)?|shore|lakes?)(_?mask)?|outside_domain")


@dataclass
class Decoded:
    """`values` are NaN wherever a cell has none. `land` and `pole` are what the variable's own flags say."""

    values: np.ndarray
    land: np.ndarray
    pole: np.ndarray


def means_land(meaning: str) -> bool:
    return _NOT_SEA.fullmatch(meaning) is not None


def unsigned(variable: Variable, raw: np.ndarray) -> np.ndarray:
    """NetCDF-3 has no unsigned types, so an attribute marks them."""
    if raw.dtype.kind == "i" and variable.text("_Unsigned").lower() == "true":
        return raw.view(raw.dtype.str.replace("i", "u"))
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
    for key in ("_FillValue", "missing_value"):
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
        yield from ((name, raw == value) for name, value in zip(meanings(variable), values, strict=False))
        return
    known = ~is_fill(variable, raw)
    with np.errstate(invalid="ignore"):
        bits, masks = raw.astype(np.int64), masks.astype(np.int64)
    for at, (name, mask) in enumerate(zip(meanings(variable), masks, strict=False)):
        yield name, known & ((bits & mask == values[at]) if values.size == masks.size else (bits & mask != 0))


def _packing(variable: Variable) -> tuple[float, float]:
    def number(key: str, default: float) -> float:
        found = variable.numbers(key)
        # Through text, a single-precision 0.01 becomes 0.01 and not 0.0099999998.
        return float(str(found[0])) if found.size and np.isfinite(found[0]) and found[0] else default

    return number("scale_factor", 1.0), number("add_offset", 0.0)


def unpack(variable: Variable, raw: np.ndarray) -> np.ndarray:
    scale, offset = _packing(variable)
    with np.errstate(over="ignore", invalid="ignore"):
        values = unsigned(variable, raw).astype(np.float64, order="C")
        if (scale, offset) != (1.0, 0.0):
            values *= scale
            values += offset
    return values


def _out_of_range(variable: Variable, raw: np.ndarray, values: np.ndarray, notes: list[str]) -> np.ndarray:
    both = variable.numbers("valid_range")
    low, high = (both[:1], both[1:]) if both.size == 2 else map(variable.numbers, ("valid_min", "valid_max"))
    seen = ~np.isnan(values)
    if not low.size and not high.size:
        return np.zeros_like(seen)

    def beyond(packed: bool) -> np.ndarray:
        array, slack = (raw, 0.0) if packed else (values, abs(_packing(variable)[0]) / 2)
        least, most = (_as_stored(limit[:1], array).astype(float) for limit in (low, high))
        below = array < least[0] - slack if least.size else False
        return seen & (below | (array > most[0] + slack if most.size else False))

    def only_codes(rejected: np.ndarray) -> bool:
        codes = np.unique(raw[rejected]).size
        return codes <= _MAX_CODES and (codes == 0 or np.unique(raw[seen & ~rejected]).size > codes)

    rejected = beyond(packed=True)
    sound = only_codes(rejected)
    if _packing(variable) != (1.0, 0.0) and not sound:
        # CF gives the range in stored units, but many writers give it in physical ones.
        rejected = min(rejected, beyond(packed=False), key=np.count_nonzero)
        sound = only_codes(rejected)
    if not sound and rejected.sum() > seen.sum() / 2:
        notes.append("The file's valid range would exclude most of its values, so it was ignored.")
        return np.zeros_like(seen)
    if rejected.any():
        notes.append(f"Values outside the file's valid range ({rejected.sum():,}) were treated as missing.")
    return rejected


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


def decode(
    variable: Variable, raw: np.ndarray, nodata: np.ndarray | None, notes: list[str], ranged: bool = True
) -> Decoded:
    """`nodata` replaces the search for sentinels. Unless `ranged`, the caller checks the range itself."""
    raw = unsigned(variable, raw)
    values = unpack(variable, raw)
    values[is_fill(variable, raw)] = np.nan
    if infinite := np.count_nonzero(np.isinf(values)):
        notes.append(f"{infinite:,} infinite values were treated as missing.")
        values[np.isinf(values)] = np.nan
    if nodata is not None:
        values[np.isin(raw, _as_stored(nodata, raw)) | np.isin(values, nodata)] = np.nan

    land, pole, flagged = (np.zeros(raw.shape, bool) for _ in range(3))
    for meaning, cells in flags(variable, raw) if "flag_masks" not in variable.attrs else ():
        flagged |= cells
        if means_land(meaning) or meaning == "unused":
            land |= cells
        elif "pole" in meaning:
            pole |= cells
    if ranged and (flagged | np.isnan(values)).all() and not variable.text("units").strip("1"):
        # Every value is a flag: this is a map of classes, and the classes are the data.
        return Decoded(values, np.zeros_like(land), np.zeros_like(pole))
    values[flagged] = np.nan

    if ranged:
        values[_out_of_range(variable, raw, values, notes)] = np.nan
    if ranged and nodata is None:
        candidates = _SENTINELS if _packing(variable) == (1.0, 0.0) else _UNWRITTEN
        for code in _sentinels(raw[~np.isnan(values)], candidates):
            cells = raw == code
            values[cells] = np.nan
            notes.append(
                f"The value {code:.8g} ({cells.sum():,} of the cells) looks like a no-data code, and was "
                "treated as missing. If it is data, set nodata to nan."
            )
    return Decoded(values, land, pole)
