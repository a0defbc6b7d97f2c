"""The days that a user's dates stand for."""

import calendar
import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...grid.field import is_data_array
from ...io.variables import shorten
from .disk import FIRST_DAY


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
