"""Chooses the physical bounds and the link from a field's attributes and values, and says why."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..grid.field import Array
from ..io.nsidc.products import QUANTITY
from ..models.links import LINKS, Link, Scale
from .request import NO_TRANSFORM, Request

_FRACTION = re.compile(r"area_fraction|_fraction$|albedo|(ice|cloud)[ _](concentration|cover|fraction)")
_AMOUNT = re.compile(
    r"precip|rain|snow|concentration|chlor|thickness|speed|humidity|moisture|optical_depth|wave_.*height"
)
_SIGNED = re.compile(r"anomal|differen|change|trend|tendency|bias|error|minus|log")
_SKEWED = 1.0
_MOST_SEEN = 1_000_000


@dataclass(frozen=True)
class Choice:
    scale: Scale
    reasons: list[str]


def is_ice(attrs: Mapping[str, Any]) -> bool:
    return attrs.get("quantity") == QUANTITY or attrs.get("standard_name") == "sea_ice_area_fraction"


def _skewness(values: Array) -> float:
    standard = values - values.mean()
    standard /= np.abs(standard).max() or 1.0
    return float(np.mean(standard**3) / max(np.mean(standard**2) ** 1.5, 1e-300))


def _piled_up(seen: Array, end: float) -> bool:
    """Whether far more cells lie exactly at an extreme than at the values next to it."""
    others, counts = np.unique(seen[seen != end], return_counts=True)
    beside = counts[np.argsort(np.abs(others - end))[:5]]
    at_end = np.count_nonzero(seen == end)
    return bool(len(others) >= 5 and at_end >= max(0.01 * len(seen), 10, 3 * beside.mean()))


def _natural_bounds(
    seen: Array, extremes: tuple[float, float], attrs: Mapping[str, Any]
) -> list[tuple[float, float, str]]:
    """Every range that the field's description or its values suggest, with the ground for it."""
    words = " ".join(str(attrs.get(key, "")) for key in ("standard_name", "long_name", "name")).lower()
    (lowest, highest), found = extremes, []
    declared = float(attrs.get("valid_min", -np.inf)), float(attrs.get("valid_max", np.inf))
    found.append((*declared, "the file declares that range"))
    if not _SIGNED.search(words):
        if is_ice(attrs) or _FRACTION.search(words):
            percent = highest > 1 or str(attrs.get("units")).lower() in ("%", "percent")
            found += [
                (0, np.inf, "this is a fraction"),
                (-np.inf, 100 if percent else 1, "this is a fraction"),
            ]
        if _AMOUNT.search(words):
            found.append((0, np.inf, "such a quantity cannot be negative"))
        if seen.mean() < 4 * seen.std():
            found.append((0, np.inf, "no observed value is negative"))
    if _piled_up(seen, lowest):
        found.append((lowest, np.inf, f"many cells are exactly {lowest:g}, and none is lower"))
    if _piled_up(seen, highest):
        found.append((-np.inf, highest, f"many cells are exactly {highest:g}, and none is higher"))
    return [(low, high, why) for low, high, why in found if low <= lowest and highest <= high]


def _bounds(
    seen: Array, extremes: tuple[float, float], attrs: Mapping[str, Any], request: Request
) -> tuple[float, float, list[str]]:
    if request.bounds is not None:
        low, high = (
            never if end is None else end
            for end, never in zip(request.bounds, (-np.inf, np.inf), strict=True)
        )
        if extremes[0] < low or extremes[1] > high:
            raise InputError(
                f"The values run from {extremes[0]:g} to {extremes[1]:g}, beyond the bounds {low:g} and "
                f"{high:g}. Widen the bounds, or set those cells to NaN."
            )
        found = [(low, high, "you gave that bound")]
        found += [(0, 1, "ice is read as a fraction")] * (attrs.get("quantity") == QUANTITY)
    else:
        found = [*_natural_bounds(seen, extremes, attrs), (-np.inf, np.inf, "")]
    (low, _, below), (_, high, above) = max(found, key=lambda b: b[0]), min(found, key=lambda b: b[1])
    ends = (low, "under", below), (high, "over", above)
    return low, high, [f"No value goes {word} {end:g}: {why}." for end, word, why in ends if np.isfinite(end)]


def _link(seen: Array, lowest: float, low: float, ceiling: bool) -> tuple[Link, list[str]]:
    free = seen[seen > low]
    if low < 0 or ceiling or len(np.unique(free)) < 10 or (skewness := _skewness(free)) < _SKEWED:
        return LINKS[None], []
    if lowest > 0 and abs(_skewness(np.log(seen))) < skewness - 0.5:
        return LINKS["log"], ["The logarithm is modelled: the values are positive and skewed."]
    if abs(_skewness(np.sqrt(free))) < skewness - 0.3:
        return LINKS["sqrt"], ["The square root is modelled: the values are skewed, and reach down to zero."]
    return LINKS[None], []


def choose_scale(values: Array, attrs: Mapping[str, Any], request: Request) -> Choice:
    """`attrs` may hold the variable's `name` too. A named model keeps its own scale, and is only clipped."""
    seen = values[~np.isnan(values)]
    extremes = float(seen.min()), float(seen.max())
    seen = seen[:: 1 + len(seen) // _MOST_SEEN]
    low, high, reasons = _bounds(seen, extremes, attrs, request)
    if request.transform is not None or request.fitter is not None:
        link = LINKS[None if request.transform == NO_TRANSFORM else request.transform]
        link.forward(np.array(extremes))  # refuses values that it cannot take
        reasons += [f"The {link.title.lower()} is modelled, as you asked."] if link.name else []
    else:
        link, why = _link(seen, extremes[0], low, is_ice(attrs) or extremes[1] == high)
        reasons += why
    cut, free = None, seen[(seen > low) & (seen < high)]
    if request.fitter is None:
        for end in (low, high):
            if (share := np.mean(seen == end)) >= 0.005 and len(free):
                reasons.append(f"The {share:.0%} of cells at exactly {end:g} are taken as censored.")
                # Products report nothing between zero and their detection limit.
                cut = (float(np.quantile(free, 0.002)) - low) * 0.999 + low if end == low else cut
    return Choice(Scale(link, low, high, cut), reasons)


def doubts(values: Array, attrs: Mapping[str, Any]) -> list[str]:
    """Warnings about data that no continuous model should fill as they are."""
    seen, warnings = values[~np.isnan(values)], []
    kinds = np.unique(seen[:: 1 + len(seen) // _MOST_SEEN])
    named = re.search(
        r"class|categor|land[ _]?(cover|use)|_type",
        f"{attrs.get('standard_name')} {attrs.get('long_name')} {attrs.get('name')}".lower(),
    )
    whole, measured = (kinds % 1 == 0).all(), str(attrs.get("units") or "1") != "1"
    few = len(kinds) <= min(12, len(seen) / 20) and not measured and not is_ice(attrs)
    if whole and 2 < len(kinds) <= 300 and ("flag_values" in attrs or named or few):
        warnings.append(
            f"These look like {len(kinds)} classes, not measurements, and their mean has no meaning. "
            "For the chance of a class, fill a field of 0 and 1 for it, with the bounds 0 and 1."
        )
    if is_ice(attrs) and len(seen) > 100 and seen.min() > 0 and np.isnan(values).mean() > 0.1:
        warnings.append(
            "No open water is observed. If the file stores it as missing, it is being filled with ice: give "
            "a mask that leaves it out, or set those cells to 0."
        )
    if len(seen) < 100:
        warnings.append(f"Only {len(seen)} cells are observed, so the intervals are rough. Use more data.")
    return warnings
