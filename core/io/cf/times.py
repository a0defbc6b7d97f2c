"""Times in any CF calendar: as text, as days apart, and the one that a user means."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..messages import listing, shorten
from .axes import ISO_DATE


@dataclass(frozen=True)
class Times:
    """Dates, or else plain numbers."""

    values: np.ndarray

    @property
    def steps(self) -> int:
        return len(self.values)

    @cached_property
    def stamps(self) -> list[str]:
        """ISO date-times. There are none for plain numbers."""
        return stamps_of(self.values) if self.values.dtype.kind in "MO" else []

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


def iso_dates(texts: Sequence[str]) -> np.ndarray:
    """Dates in UTC, to the second, and NaT for other text. WRF writes _ for the T of ISO 8601."""
    plain = [text.strip().replace("_", "T") if ISO_DATE.match(text.strip()) else "" for text in texts]
    with no_warnings():
        dates = pd.to_datetime(plain, format="ISO8601", errors="coerce", utc=True)
    return dates.tz_localize(None).to_numpy("datetime64[s]")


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
