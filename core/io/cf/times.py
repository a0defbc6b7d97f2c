"""The time axis: its dates in any CF calendar, and the step that a user means."""

import datetime
import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import cftime
import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..variables import MAX_STEPS, Store, Variable, listing, shorten
from .layout import Layout, coordinate, role_of


@dataclass(frozen=True)
class Times:
    """`stamps` are ISO date-times, and are empty when the file gives no dates."""

    steps: int
    stamps: list[str]
    values: np.ndarray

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
            if not -self.steps <= int(time) < self.steps:
                raise InputError(f"{file} has no time {time}. Give an index from 0 to {self.steps - 1}.")
            return int(time) % self.steps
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


def _dates(axis: Variable) -> list[Any]:
    offsets = np.ravel(axis.fetch((slice(None),) * len(axis.dims))).astype(float)
    units, calendar = axis.text("units"), axis.text("calendar").lower() or "standard"
    if not np.isfinite(offsets).all():
        return []
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError, TypeError, KeyError):
        # The library allows months only where all have one length.
        if (months := re.match(r"months? since (\d+)-(\d+)", units)) and calendar != "360_day":
            counts = [int(months[1]) * 12 + int(months[2]) - 1 + int(offset // 1) for offset in offsets]
            return [cftime.datetime(count // 12, count % 12 + 1, 1, calendar=calendar) for count in counts]
        half = datetime.timedelta(milliseconds=500)
        return [(date + half).replace(microsecond=0) for date in cftime.num2date(offsets, units, calendar)]
    return []


def _axis(store: Store, variable: Variable, layout: Layout) -> Variable | None:
    if layout.time is not None:
        return coordinate(store, layout.time, layout.steps)
    named = (store.variables.get(name) for name in [*variable.text("coordinates").split(), "time"])
    return next(
        (item for item in named if item and item.shape in ((), (1,)) and role_of(item) == "time"), None
    )


def times_of(store: Store, variable: Variable, layout: Layout) -> Times:
    if layout.steps > MAX_STEPS:
        raise InputError(
            f"{store.name} has {layout.steps:,} times, and the limit is {MAX_STEPS:,}. Split it."
        )
    axis = _axis(store, variable, layout)
    dates = _dates(axis) if axis else []
    if not dates and layout.steps == 1:
        start = re.match(r"(\d{4})-?(\d\d)-?(\d\d)", str(store.attrs.get("time_coverage_start", "")))
        with suppress(ValueError):
            dates = [cftime.datetime(int(start[1]), int(start[2]), int(start[3]))] if start else []
    if not dates:
        numbers = np.ravel(axis.fetch((slice(None),) * len(axis.dims))) if axis else np.zeros(0)
        # Years, or hours of a run, still tell how far apart the frames are.
        sound = np.isfinite(numbers).all() and np.unique(numbers).size == layout.steps
        timed = sound and axis is not None and (layout.levels or role_of(axis) == "time")
        return Times(layout.steps, [], numbers.copy() if timed else np.arange(layout.steps))
    stamps = [date.isoformat() for date in dates]
    ordinary = dates[0].calendar in ("standard", "proleptic_gregorian")
    if ordinary and all(1583 <= date.year <= 9999 for date in dates):
        return Times(layout.steps, stamps, np.array(stamps, "datetime64[s]"))
    return Times(layout.steps, stamps, np.array(dates, object))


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
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):  # a time zone is converted to UTC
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
    times = field["time"].to_numpy()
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
