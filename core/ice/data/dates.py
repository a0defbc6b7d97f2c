"""The days that a user's dates stand for."""

import calendar
import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError
from ...grid.field import Array, is_data_array
from ...io.messages import shorten

FIRST_DAY = datetime.date(1978, 10, 25)


def as_date(date: object) -> datetime.date:
    try:
        day = datetime.datetime.fromisoformat(str(date).strip()).date()
    except ValueError:
        raise InputError(
            f"{shorten(date)!r} is not a date. Write it as year-month-day: 1995-09-01."
        ) from None
    if not FIRST_DAY <= day <= datetime.date.today():
        raise InputError(f"The record has no {day}. Choose a day from {FIRST_DAY} to the present.")
    return day


def _span(period: Any) -> tuple[datetime.date, datetime.date]:
    """The first and last day of a year, years, a month, a day, or two of those with a slash between."""
    text = str(period).strip()
    if ends := re.fullmatch(r"([^/]+)/([^/]+)", text) or re.fullmatch(r"(\d{4})-(\d{4})", text):
        return _span(ends[1])[0], _span(ends[2])[1]
    if found := re.fullmatch(r"([12]\d{3})(?:-(0[1-9]|1[0-2]))?", text):
        year, first, last = int(found[1]), int(found[2] or 1), int(found[2] or 12)
        return datetime.date(year, first, 1), datetime.date(year, last, calendar.monthrange(year, last)[1])
    day = as_date(period.astype("datetime64[D]") if isinstance(period, np.datetime64) else period)
    return day, day


def days_of(dates: Any) -> list[datetime.date]:
    """A period, a slice of two, or several periods. Years and months are cut to the record's span."""
    if isinstance(dates, slice):
        dates = f"{dates.start or FIRST_DAY}/{dates.stop or datetime.date.today()}"
    dates = dates.to_numpy()[()] if is_data_array(dates) else dates
    several = isinstance(dates, Iterable) and not isinstance(dates, str) and getattr(dates, "ndim", 1) > 0
    days: set[datetime.date] = set()
    for period in dates if several else [dates]:
        first, last = _span(period)
        first, last = max(first, FIRST_DAY), min(last, datetime.date.today())
        if first > last:
            raise InputError(
                f"The record has no day in {shorten(period)}. Give the earlier date first, and keep between "
                f"{FIRST_DAY} and today."
            )
        days.update(first + datetime.timedelta(k) for k in range((last - first).days + 1))
    if not days:
        raise InputError("The list of dates is empty. Give a year such as 2016, or dates.")
    return sorted(days)


def as_period(baseline: Any) -> range:
    ends = baseline if isinstance(baseline, Iterable) and not isinstance(baseline, str) else [baseline]
    found = re.fullmatch(r"([1-9]\d{3})-(\d{4})", "-".join(map(str, ends)).strip())
    if not found or found[1] > found[2]:
        raise InputError(f"baseline must be a first and a last year, such as (1981, 2010), not {baseline!r}.")
    return range(int(found[1]), int(found[2]) + 1)


def same_day(date: datetime.date, year: int) -> datetime.date:
    """29 February gives way to the 28th in a year without it."""
    return datetime.date(year, date.month, min(date.day, calendar.monthrange(year, date.month)[1]))


def day_of_year(times: Any) -> Array:
    """From 0 to 365 as in a leap year, so that a date has one number in every year."""
    dates = pd.DatetimeIndex(times)
    return np.asarray(dates.day_of_year - 1 + ((dates.month > 2) & ~dates.is_leap_year))
