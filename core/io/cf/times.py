"""The time axis: its dates in any CF calendar, and the step that a user means."""

import datetime
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import cftime
import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..variables import MAX_STEPS, Store, Variable, listing, shorten
from .coordinates import axis_values
from .layout import Layout, coordinate, has_time_units, role_of
from .text_axes import iso_dates

_DAY = datetime.timedelta(days=1)
_CALENDARS = {"360": "360_day", "365": "noleap", "no_leap": "noleap", "366": "all_leap", "none": "standard"}


@dataclass(frozen=True)
class Times:
    """`stamps` are ISO date-times, and are empty when the file gives no dates. `origin` says where from."""

    steps: int
    stamps: list[str]
    values: np.ndarray
    origin: str = ""
    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        """One name for each step, which `choose` accepts."""
        for labels in ([stamp.partition("T")[0] for stamp in self.stamps], self.stamps):
            if labels and max(Counter(labels).values()) == 1:
                return labels
        return [str(step) for step in range(self.steps)]

    def choose(self, time: Any, file: str) -> int:
        if isinstance(time, str) and re.fullmatch(r"-?\d{1,7}", time.strip()):
            time = int(time)
        if isinstance(time, Integral) and not isinstance(time, bool):
            if -self.steps <= int(time) < self.steps:
                return int(time) % self.steps
            # No index, so perhaps a year.
            years = [stamp.partition("-")[0].lstrip("0") for stamp in self.stamps] or stamps_of(self.values)
            if years.count(str(time)) == 1:
                return years.index(str(time))
            remedy = f"Give an index from 0 to {self.steps - 1}" + (", or a date." if self.stamps else ".")
            raise InputError(
                f"{file} has {'several times in' if str(time) in years else 'no time'} {time}. {remedy}"
            )
        if not isinstance(time, str | datetime.date | np.datetime64 | cftime.datetime):
            raise InputError(
                f"time must be an index or a date such as 2017-05-14, not {shorten(repr(time))}."
            )
        if not self.stamps:
            raise InputError(f"{file} gives no dates. Give time as an index from 0 to {self.steps - 1}.")
        wanted = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", str(time).strip()).replace(" ", "T")[:19]
        # Midnight also stands for its day, as daily products are often stamped at noon.
        for prefix in (wanted, wanted.removesuffix("T00:00:00")):
            matches = [step for step, stamp in enumerate(self.stamps) if stamp.startswith(prefix)]
            if len(matches) == 1 and re.match(r"\d{4}-\d\d(-\d\d|$)", prefix):
                return matches[0]
        if len(matches) > 1:
            options = listing([self.stamps[step] for step in matches], 6)
            raise InputError(f"{file} has several times at {shorten(time)}. Choose one of: {options}.")
        raise InputError(
            f"{file} has no time {shorten(time)}. Its times run from {self.labels[0]} to {self.labels[-1]}: "
            "give one of them as year-month-day, or an index."
        )


def _from_digits(numbers: np.ndarray, digits: int, calendar: str) -> list[Any]:
    """Dates written as the number 20200131.5, 202001 or 2020."""
    texts = [f"{int(number):0{digits}d}0101"[:8] for number in numbers]
    days = [
        cftime.datetime(int(text[:4]), int(text[4:6]), int(text[6:]), calendar=calendar) for text in texts
    ]
    seconds = np.round(numbers % 1 * 86400 * (digits == 8))
    return [day + datetime.timedelta(seconds=part) for day, part in zip(days, seconds, strict=True)]


def _dates(axis: Variable) -> list[Any]:
    offsets = np.ravel(axis_values(axis))
    units, calendar = axis.text("units"), axis.text("calendar").lower() or "standard"
    calendar = _CALENDARS.get(calendar, calendar)
    if not np.isfinite(offsets).all():
        return []
    with no_warnings(), suppress(ValueError, OverflowError, TypeError, KeyError):
        if written := re.fullmatch(r"\w+ as %Y(%m)?(%d)?(\.%f)?", units):
            return _from_digits(offsets, 4 + 2 * bool(written[1]) + 2 * bool(written[2]), calendar)
        if " since " not in units.lower():
            plain = units.lower() in ("", "yyyymmdd") and np.all((offsets > 1.5e7) & (offsets < 2.5e7))
            return _from_digits(offsets, 8, calendar) if plain and role_of(axis) == "time" else []
        # The library allows months only where all have one length, and years nowhere.
        long = re.match(r"(month|year)s? since (\d+)(?:-(\d+))?", units.lower())
        if long and (calendar != "360_day" or long[1] == "year"):
            months = np.floor(offsets * (12 if long[1] == "year" else 1) + 1e-3)
            counts = [int(long[2]) * 12 + int(long[3] or 1) - 1 + int(month) for month in months]
            return [cftime.datetime(count // 12, count % 12 + 1, 1, calendar=calendar) for count in counts]
        half = datetime.timedelta(milliseconds=500)
        return [(date + half).replace(microsecond=0) for date in cftime.num2date(offsets, units, calendar)]
    return []


def _axes(store: Store, variable: Variable, layout: Layout) -> list[Variable]:
    """Variables that may hold the times, the likeliest first."""
    found = [coordinate(store, layout.time, layout.steps)] if layout.time else []
    if layout.levels:
        return [axis for axis in found if axis]
    others = [store.find(name) for name in [*variable.text("coordinates").split()[:100], "time"]]
    others += [
        item for item in store.variables.values() if item.dims and set(item.dims) <= set(variable.dims)
    ]
    others = [
        item for item in others if item and math.prod(item.shape) == layout.steps and role_of(item) == "time"
    ]
    if layout.steps > 1:
        others = [item for item in others if item and layout.time in item.dims and layout.steps in item.shape]
    return [axis for axis in found + others if axis]


def dated(dates: list[Any]) -> Times:
    """Times for cftime's `dates`, as NumPy's wherever those can hold them."""
    stamps = [date.isoformat() for date in dates]
    ordinary = dates[0].calendar in ("standard", "proleptic_gregorian")
    if ordinary and all(1583 <= date.year <= 9999 for date in dates):
        return Times(len(dates), stamps, np.array(stamps, "datetime64[s]"))
    return Times(len(dates), stamps, np.array(dates, object))


def _middles(store: Store, axis: Variable) -> list[Any]:
    """The middles of days or months that are stamped with their end, which is the next one's date."""
    bounds = store.find(axis.text("bounds")) if axis.text("bounds") else None
    if bounds is None or bounds.shape != (*axis.shape, 2):
        return []
    starts, ends = np.sort(axis_values(bounds).reshape(-1, 2)).T
    # The totals of a forecast all start with it.
    if not np.array_equal(ends, np.ravel(axis_values(axis))) or np.unique(starts).size < starts.size:
        return []
    attrs = {key: axis.text(key) for key in ("units", "calendar")}
    dates = _dates(Variable(axis.name, (), (), attrs, lambda _: np.concatenate([starts, ends])))
    periods = list(zip(dates[: starts.size], dates[starts.size :], strict=True))
    if any(end - start < _DAY or end.hour or end.minute for start, end in periods):
        return []
    return [(start + (end - start) / 2).replace(microsecond=0) for start, end in periods]


def _covered(store: Store) -> Any:
    """The date of an image that states only its period. Orbits start and end hours off the day they serve."""
    texts = [str(store.attrs.get(f"time_coverage_{end}", "")) for end in ("start", "end")]
    start, end = iso_dates(texts)
    if np.isnat(start):
        start = iso_dates(re.findall(r"^\d{4}-?\d\d-?\d\d", texts[0]) or [""])[0]
    if np.isnat(start):
        return None
    hours = (end - start) / np.timedelta64(1, "h")
    if hours >= 20:
        inward = (end - start) / 2 if hours < 48 else np.timedelta64(6, "h")
        start = (start + inward).astype("datetime64[D]")
    return cftime.datetime(*start.astype("datetime64[s]").item().timetuple()[:6])


def times_of(store: Store, variable: Variable, layout: Layout) -> Times:
    """The steps along the leading dimension. Levels have their values, and no dates."""
    if layout.steps > MAX_STEPS:
        raise InputError(
            f"{store.name} has {layout.steps:,} times, and the limit is {MAX_STEPS:,}. Split it."
        )
    axes = _axes(store, variable, layout)
    for axis in [] if layout.levels else axes:
        if dates := _dates(axis):
            origin = f"the variable {shorten(axis.name)}"
            if middles := _middles(store, axis):
                note = (
                    "The file stamps each period with its end, so the middle of its bounds is used instead."
                )
                return replace(dated(middles), origin=f"the bounds of {origin}", notes=(note,))
            return replace(dated(dates), origin=origin)
    if layout.steps == 1 and (date := _covered(store)):
        return replace(dated([date]), origin="the period that the file says it covers")
    notes = tuple(
        f"The times in {shorten(axis.name)} ({shorten(axis.text('units'), 60)}) could not be read as dates."
        for axis in axes[:1]
        if has_time_units(axis)
    )
    # Years, or hours of a run, still tell how far apart the frames are.
    numbers = (
        np.ravel(axis_values(axes[0])) if axes and (layout.levels or role_of(axes[0]) == "time") else None
    )
    if numbers is not None and np.isfinite(numbers).all() and np.unique(numbers).size == layout.steps:
        return Times(layout.steps, [], numbers, f"the variable {shorten(axes[0].name)}", notes)
    return Times(layout.steps, [], np.arange(layout.steps), notes=notes)


def as_dates(values: np.ndarray) -> np.ndarray | None:
    """A coordinate's values as NumPy's or cftime's dates, or as durations. None if they are neither."""
    if values.dtype.kind in "Mm":
        return values
    if values.dtype.kind not in "OU" or not values.size:
        return None
    if all(isinstance(value, cftime.datetime) for value in values.flat):
        return values
    if not all(re.match(r"\d{4}-\d\d", str(value)) for value in values.flat):
        return None
    with no_warnings(), suppress(ValueError):  # a time zone is converted to UTC
        return np.array([str(value) for value in values.flat], "datetime64[s]").reshape(values.shape)
    return None


def stamps_of(values: np.ndarray) -> list[str]:
    """Dates as ISO text to the second, and numbers as they are."""
    if values.dtype.kind == "M":
        return [str(stamp) for stamp in np.datetime_as_string(values, "s")]
    if values.dtype.kind == "f":
        return [f"{value:.10g}" for value in values]
    return [value.isoformat() if hasattr(value, "isoformat") else str(value) for value in values]


def days_between(times: np.ndarray) -> np.ndarray:
    """Days from the first of `times` to each. Plain numbers keep their own unit."""
    try:
        spans = times - times[0] if times.dtype.kind in "MmO" else times.astype(float) - float(times[0])
    except TypeError:
        raise InputError("The times are in different calendars. Convert them to one.") from None
    if spans.dtype == object:
        return np.array([span / datetime.timedelta(days=1) for span in spans])
    return spans / np.timedelta64(1, "D") if spans.dtype.kind == "m" else spans


def elapsed(field: xr.DataArray) -> np.ndarray:
    """Each frame's time in days from the first frame's: negative if earlier. Undated frames count up."""
    if "time" not in field.dims:
        return np.zeros(1)
    return require_distinct(field["time"].to_numpy())


def require_distinct(times: np.ndarray) -> np.ndarray:
    """Their `days_between`."""
    days = days_between(times)
    if not np.isfinite(days).all():
        raise InputError("Some frames have no time. Give each a date, or drop them.")
    first: dict[float, int] = {}
    for at, day in enumerate(days):
        if first.setdefault(day, at) != at:
            raise InputError(
                f"Frames {first[day]} and {at} have the same time, {stamps_of(times)[at]}. "
                "Drop one, or average them."
            )
    return days
