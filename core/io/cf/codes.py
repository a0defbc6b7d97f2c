"""Numbers such as -9999, which files use for "no data" without saying so."""

import numpy as np

from ...base.doubts import Doubt
from ...base.errors import InputError

_NINES = [*(10.0**n - 1 for n in range(3, 9)), 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
# What the NetCDF library leaves in cells that were never written.
UNWRITTEN = np.array([-32767, -32768, 65535, 1 - 2**31, -(2**31), 2**32 - 1])
_CUSTOMARY = np.array([*_NINES, *np.negative(_NINES), -99, -8888, 255, 32767, 2**31 - 1, *UNWRITTEN])
CUSTOMARY = np.union1d(_CUSTOMARY, _CUSTOMARY.astype(np.float32))
_HUGE = 1e19
_VARIED = 20  # fewer distinct values may be classes


class CodeOrData(InputError):
    """A value could be a no-data code or a measurement."""

    @classmethod
    def about(cls, title: str, code: float, count: int, rest: np.ndarray) -> "CodeOrData":
        return cls(
            f"In {title}, {count:,} of the cells hold {code:.8g}, and the others {rest.min():.6g} to "
            f"{rest.max():.6g}. That could be a code for missing values, or a measurement. Give "
            f"nodata={code:.8g} if it marks missing cells, or nodata=nan if it is data."
        )


def _is_code(title: str, code: float, count: int, rest: np.ndarray) -> bool:
    """True if it cannot be a measurement, and False if nothing sets it apart. In between, it is refused."""
    if not rest.size:
        return code < 0 or code > 999
    low, high = float(rest.min()), float(rest.max())
    distance, span = max(low - code, code - high), high - low
    if 0 < code < 999 and (count == 1 or not span):  # an outlier; or the other of two values
        return False
    if distance > max(span, abs(code) / 2) or code < 0 <= low:
        return True
    doubtful = distance > span
    if abs(code) >= 999 and count > 1 and not doubtful:
        found, counts = np.unique(rest, return_counts=True)
        apart = distance > max(span / 20, 3 * np.median(np.diff(found))) if found.size > 1 else False
        doubtful = apart or (code < 0 and count > max(20 * counts.max(), rest.size / 100))
    if doubtful:
        raise CodeOrData.about(title, code, count, rest)
    return False


def _refuse_own_code(title: str, extreme: float, values: np.ndarray) -> None:
    """Any number can be a code, if it repeats and stands apart from values that vary freely."""
    if not extreme or (count := np.count_nonzero(cells := values == extreme)) < 2:
        return
    rest = values[~cells & ~np.isnan(values)]
    if rest.size < _VARIED:
        return
    low, high = float(rest.min()), float(rest.max())
    apart = max(low - extreme, extreme - high) > 3 * (high - low) or (extreme <= -1 and low >= 0)
    if apart and np.unique(rest[:: max(rest.size // 100_000, 1)]).size >= _VARIED:
        raise CodeOrData.about(title, extreme, int(count), rest)


def undeclared_codes(title: str, values: np.ndarray, candidates: np.ndarray = CUSTOMARY) -> list[float]:
    """The `candidates`, and a few huge numbers, that stand for "no data" among `values`."""
    low, high = np.fmin.reduce(values, None, initial=np.inf), np.fmax.reduce(values, None, initial=-np.inf)
    candidates = candidates[(candidates >= low) & (candidates <= high)]
    if max(-low, high) >= _HUGE and (huge := np.unique(values[np.abs(values) >= _HUGE])).size <= 3:
        candidates = np.union1d(candidates, huge)
    for extreme in {float(low), float(high)}.difference(candidates.tolist(), [np.inf, -np.inf]):
        _refuse_own_code(title, extreme, values)
    if not candidates.size or not (suspect := np.isin(values, candidates)).any():
        return []
    found, counts = np.unique(values[suspect], return_counts=True)
    rest = values[~suspect & ~np.isnan(values)]
    pairs = zip(found.tolist(), counts.tolist(), strict=True)
    return [code for code, count in pairs if _is_code(title, code, count, rest)]


def code_doubt(code: float, cells: np.ndarray) -> Doubt:
    return Doubt(
        "nodata-code",
        f"The value {code:.8g} ({cells.sum():,} of the cells) looks like a no-data code, and was treated "
        "as missing. If it is data, set nodata to nan.",
    )


def zero_doubts(values: np.ndarray) -> list[str]:
    """Scenes often mark their gaps with an undeclared 0. Rain, whose zeros are data, comes close to 0."""
    zeros = np.count_nonzero(values == 0)
    if not zeros or (values < 0).any():
        return []
    rest = values[values > 0]
    sample = rest[:: max(rest.size // 10_000, 1)]
    if np.unique(sample).size < 20 or np.quantile(sample, 0.001) < np.median(sample) / 2:
        return []
    cause = f"{zeros:,} cells are 0, far below the other values, and were taken as data."
    return [Doubt("zero-may-be-nodata", f"{cause} If 0 marks missing cells, set nodata=0 (--nodata 0).")]
