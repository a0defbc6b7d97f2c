"""Chooses the physical bounds and the link from a field's attributes and values, and says why."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ..base.doubts import Doubt
from ..base.errors import InputError
from ..grid.field import Array, outlier_warning
from ..models.links import LINKS, Link, Scale
from .request import NO_TRANSFORM, Request

_FRACTION = re.compile(
    r"\b(area fraction|fraction$|albedo|(ice|cloud) (concentration|cover|fraction))\b", re.MULTILINE
)
_AMOUNT = re.compile(
    r"\b(precip\w*|rain(fall|rate)?|snow(fall)?|concentration|chlor\w*|thickness|\w*speed|humidity|moisture"
    r"|optical depth|wave .*height)\b"
)
_SIGNED = re.compile(
    r"\b(anomal\w*|differen\w*|changes?|trends?|tendency|bias|errors?|minus|log|logarithm\w*)\b"
)
_NO_TRUE_ZERO = re.compile(
    r"(°|deg(rees?)?)[ _]?(c|f|celsius|fahrenheit)|c|celsius|fahrenheit|dbz?", re.IGNORECASE
)
_CLASSES = re.compile(r"\b(class(es|ification)?|categor\w*|land ?(cover|use)|type)\b")
_ONE_CLASS = "For the chance of one class, fill a field that is 1 in its cells, 0 in others, and NaN in gaps."
_SKEWED = 1.0
_LEAST_FREE = 10  # cells between the bounds, below which nothing shows how the field runs into them
_SPIKE_REACH = 50  # times the spread of the usual values
_SPIKE_JUMP = 10  # times the next value's distance
MOST_SEEN = 1_000_000


def words_of(attrs: Mapping[str, Any]) -> str:
    """A line for each of the field's names, as lower-case words."""
    names = "\n".join(str(attrs.get(key) or "") for key in ("standard_name", "long_name", "name"))
    return re.sub(r"[^a-z\n]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", names).lower())


@dataclass(frozen=True)
class Sample:
    """Of the `count` observed values: all, or an even sample. `attrs` hold the variable's `name` too."""

    values: Array
    extremes: tuple[float, float]
    count: int
    missing: float  # the share of the domain
    attrs: Mapping[str, Any]

    @classmethod
    def of(cls, cube: xr.DataArray, values: Array) -> "Sample":
        if not len(seen := values[~np.isnan(values)]):
            raise InputError("All cells are missing. Leave some cells observed.")
        extremes = (float(seen.min()), float(seen.max()))
        missing = 1 - len(seen) / len(cube) / int(cube["inside"].sum())
        attrs = cube.attrs | {"name": cube.name}
        return cls(seen[:: 1 + len(seen) // MOST_SEEN], extremes, len(seen), missing, attrs)


@dataclass(frozen=True)
class Clipped(Scale):
    """Values at a bound are taken as they are, and not as censored."""

    @cached_property
    def limits(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def plain(self) -> bool:
        return False


@dataclass(frozen=True)
class TwoValued(Clipped):
    """A field that is `low` or `high`, by the side of their middle on which a latent value lies."""

    def seen(self, latent: Array) -> Array:
        return np.where(latent < (self.low + self.high) / 2, self.low, self.high)

    def moments(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        chance = ndtr((centre - (self.low + self.high) / 2) / np.maximum(spread, 1e-300))
        step = self.high - self.low
        return self.low + step * chance, step * np.sqrt(chance * (1 - chance))


@dataclass(frozen=True)
class Choice:
    scale: Scale
    reasons: list[str]
    warnings: list[str] = field(default_factory=list)
    highest: float = np.inf  # of the values observed
    plausible: tuple[float, float] | None = None  # values beyond these are kept, but guide nothing
    period: float | None = None  # a whole turn, for angles

    def without_spikes(self, cube: xr.DataArray) -> xr.DataArray:
        if not self.plausible:
            return cube
        return cube.where((cube >= self.plausible[0]) & (cube <= self.plausible[1])).assign_attrs(cube.attrs)

    def card(self) -> dict[str, Any]:
        scale = self.scale
        about = {"link": scale.link.name, "bounds": [scale.low, scale.high], "cut": scale.cut}
        about |= {"two_valued": isinstance(scale, TwoValued), "highest": self.highest, "period": self.period}
        return about | {"clipped": isinstance(scale, Clipped), "reasons": self.reasons}

    @classmethod
    def from_card(cls, card: Mapping[str, Any]) -> "Choice":
        low, high = card["bounds"]
        kind = TwoValued if card["two_valued"] else Clipped if card.get("clipped") else Scale
        scale = kind(LINKS[card["link"]], low, high, card["cut"])
        return cls(scale, card["reasons"], highest=card["highest"], period=card["period"])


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


def _natural_bounds(sample: Sample) -> list[tuple[float, float, str]]:
    """Every range that the field's description or its values suggest, with the ground for it."""
    seen, attrs, words = sample.values, sample.attrs, words_of(sample.attrs)
    (lowest, highest), found = sample.extremes, []
    declared = float(attrs.get("valid_min", -np.inf)), float(attrs.get("valid_max", np.inf))
    found.append((*declared, "the file declares that range"))
    if not _SIGNED.search(words):
        if _FRACTION.search(words):
            percent = highest > 1 or str(attrs.get("units")).lower() in ("%", "percent")
            found += [
                (0, np.inf, "this is a fraction"),
                (-np.inf, 100 if percent else 1, "this is a fraction"),
            ]
        if _AMOUNT.search(words):
            found.append((0, np.inf, "such a quantity cannot be negative"))
        if seen.mean() <= 4 * seen.std() and not _NO_TRUE_ZERO.fullmatch(str(attrs.get("units", "")).strip()):
            found.append((0, np.inf, "no observed value is negative"))
    if _piled_up(seen, lowest):
        found.append((lowest, np.inf, f"many cells are exactly {lowest:g}, and none is lower"))
    if _piled_up(seen, highest):
        found.append((-np.inf, highest, f"many cells are exactly {highest:g}, and none is higher"))
    return [(low, high, why) for low, high, why in found if low <= lowest and highest <= high]


def _bounds(sample: Sample, request: Request) -> tuple[float, float, list[str]]:
    extremes = sample.extremes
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
        found += [(0, 1, "it is read as a fraction")] * bool(sample.attrs.get("quantity"))
    else:
        found = [*_natural_bounds(sample), (-np.inf, np.inf, "")]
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


def _without_spikes(sample: Sample) -> tuple[Sample, list[str]]:
    """A few values that stand far from all the rest are faults, which would spoil the gaps near them."""
    values = np.append(sample.values, sample.extremes)
    middle = np.median(values)
    distances = np.sort(np.abs(values - middle))
    top = distances[-max(len(values) // 100, 3) - 1 :] if len(values) > 30 else distances[:0]
    jumps = np.flatnonzero((top[1:] > _SPIKE_JUMP * top[:-1]) & (top[1:] > _SPIKE_REACH * top[:1]))
    # Among the zeros of a dry day, any shower stands apart.
    if not len(jumps) or not np.median(distances) > 0:
        return sample, []
    reach, worst = 2 * top[jumps[0]], values[np.abs(values - middle).argmax()]
    usual = sample.values[np.abs(sample.values - middle) <= reach]
    warning = Doubt(
        "spike",
        f"The value {worst:.8g} lies far from the rest, like a fault or a no-data code. Such cells are kept "
        "as they are, but guide no gap. If it marks missing cells, set them to NaN.",
    )
    ends = [
        end if abs(end - middle) <= reach else float(own)
        for end, own in zip(sample.extremes, (usual.min(), usual.max()), strict=True)
    ]
    return replace(sample, values=usual, extremes=(ends[0], ends[1])), [warning]


def _censoring(seen: Array, low: float, high: float) -> tuple[float | None, list[str]]:
    """The detection limit, if there is one: products report nothing between zero and it."""
    free, shares = seen[(seen > low) & (seen < high)], {end: np.mean(seen == end) for end in (low, high)}
    ends = [end for end, share in shares.items() if share >= 0.005 and len(free)]
    reasons = [f"The {shares[end]:.0%} of cells at exactly {end:g} are taken as censored." for end in ends]
    if low not in ends:
        return None, reasons
    # The least of a few values may lie far above the limit.
    trust = min(len(free) / (len(free) + _LEAST_FREE), 1) if len(free) < 50 * _LEAST_FREE else 0.999
    return (float(np.quantile(free, 0.002)) - low) * trust + low, reasons


def choose(sample: Sample, request: Request, fraction: bool = False) -> Choice:
    """A named model keeps its own scale, and is only clipped.

    A `fraction` has no link, and no codes or classes.
    """
    _require_measurements(sample, request)
    low, high, reasons = _bounds(sample, request)
    usual, warnings = (sample, []) if fraction or request.fitter else _without_spikes(sample)
    if warnings:
        low, high, reasons = _bounds(usual, request)
    seen, (lowest, highest) = usual.values, usual.extremes
    choice = Choice(
        Scale(), reasons, warnings + _doubts(usual, fraction), highest, usual.extremes if warnings else None
    )
    if request.transform is not None or request.fitter is not None:
        link = LINKS[None if request.transform == NO_TRANSFORM else request.transform]
        link.forward(np.array(usual.extremes))  # refuses values that it cannot take
        reasons += [f"The {link.title.lower()} is modelled, as you asked."] if link.name else []
    else:
        link, why = _link(seen, lowest, low, fraction or highest == high)
        reasons += why
    if request.fitter is not None:
        return replace(choice, scale=Scale(link, low, high))
    if (lowest, highest) == (0, 1) and not link.name and np.isin(seen, (0, 1)).all():
        reason = "Every cell is 0 or 1, in the simulations too. A filled value is the chance of a 1."
        return replace(choice, scale=TwoValued(link, 0, 1), reasons=[reason])
    cut, why = _censoring(seen, low, high)
    return replace(choice, scale=Scale(link, low, high, cut), reasons=reasons + why)


def _require_measurements(sample: Sample, request: Request) -> None:
    """A field of 0 and 1 has a meaningful mean, and so has one whose model draws classes."""
    kinds = np.unique(sample.values)
    declared = np.isin(kinds, sample.attrs.get("flag_values", [])).all() and len(kinds) > 1
    draws_classes = request.fitter and request.fitter.model.name == "potts"
    if declared and kinds.tolist() != [0, 1] and not draws_classes:
        raise InputError(
            f"{sample.attrs.get('name') or 'The field'} holds classes, by its own attributes, and a mean of "
            f"classes has no meaning. {_ONE_CLASS}"
        )


def _doubts(sample: Sample, fraction: bool) -> list[str]:
    """Warnings about data that no continuous model should fill as they are."""
    attrs, kinds, warnings = sample.attrs, np.unique(sample.values), list[str]()
    if not fraction and not attrs.get("quantity") and len(kinds) > 1:
        warnings += [Doubt("outlier", sentence) for sentence in outlier_warning(sample.values)]
        whole, measured = (kinds % 1 == 0).all(), str(attrs.get("units") or "1") != "1"
        few = len(kinds) <= min(12, sample.count / 20) and not measured
        if whole and 2 < len(kinds) <= 300 and (_CLASSES.search(words_of(attrs)) or few):
            words = f"These look like {len(kinds)} classes, not measurements, and their mean has no meaning."
            warnings.append(Doubt("classes", f"{words} {_ONE_CLASS}"))
    if sample.count < 100:
        words = f"Only {sample.count} cells are observed, so the intervals are rough. Use more data."
        warnings.append(Doubt("few-cells", words))
    return warnings
