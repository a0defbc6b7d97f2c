"""Dates as tables write them: in one column, or in several."""

import re
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..datasets import axis
from ..messages import shorten
from .cells import Cells, Lines
from .header import DATE_TIME, TIME, Header
from .notation import NUMBER

_SPREADSHEET_EPOCH = "1899-12-30"
_PARTS = {"year": "year|yr|yyyy", "month": "month|mon?", "day": "day|dy|doy|yday", "hour": "hour|hr"}
_CLOCK = r"(?:[ T,]+(\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?))?"
_NUMERIC = re.compile(rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}){_CLOCK}", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_NAMED = re.compile(
    rf"(?:\d{{1,2}}[-/. ]{{0,2}}{_MONTH}|{_MONTH}(?:[-/ ]\d{{1,2}},?)?)[-/ ]?\d{{4}}{_CLOCK}", re.IGNORECASE
)


def _are_day_numbers(values: np.ndarray) -> bool:
    """Whether numbers are a spreadsheet's dates from 1950 to 2050, and not whole minutes in seconds."""
    return bool(values.min() >= 18264 and values.max() < 55154 and np.any(values % 60))


def _parse(texts: list[str], form: str) -> pd.DatetimeIndex:
    with no_warnings():
        return pd.to_datetime(texts, format=form, errors="coerce", utc=True)


def _parse_dates(texts: pd.Index) -> tuple[pd.DatetimeIndex, bool]:
    """Dates in UTC, NaT where there is none; and whether day and month could be swapped."""
    numeric = [_NUMERIC.fullmatch(text) for text in texts]
    if numeric[0]:

        def read_as(day: int, month: int) -> pd.DatetimeIndex:
            fitting = (at if at and int(at[month]) <= 12 else None for at in numeric)
            return _parse(
                [f"{at[3]}-{at[month]}-{at[day]} {at[4] or ''}" if at else "" for at in fitting], "mixed"
            )

        day_first, month_first = read_as(1, 2), read_as(2, 1)
        best = min(day_first, month_first, key=lambda dates: dates.isna().sum())
        return best, not day_first.hasnans and not month_first.hasnans and not day_first.equals(month_first)
    if _NAMED.fullmatch(texts[0]):
        return _parse([text if _NAMED.fullmatch(text) else "" for text in texts], "mixed"), False
    return _parse(list(texts), "ISO8601"), False


def time_columns(header: Header, cells: Cells, repeated: bool) -> dict[str, int]:
    """A "time", perhaps after a "date"; or a "year" and its parts. `repeated` if a site has several rows."""
    parts = {part: at for part, pattern in _PARTS.items() if (at := header.column(pattern)) is not None}
    whole, date, clock = map(header.column, (DATE_TIME, "date", f"time|{_PARTS['hour']}"))
    if len(header.names) < 4:
        return {}
    if date is not None and clock is not None:
        return {"date": date, "time": clock}
    at = header.column(TIME) if whole is None and "year" not in parts else whole
    found = {"time": at} if at is not None else parts if "year" in parts else {}
    # With one row for each site, numbers are no axis. A column called "t" may well be temperature.
    columns = list(found.values())
    if not repeated and (cells.kinds[:, columns] == NUMBER).all():
        constant = not np.ptp(cells.values[:, columns], axis=0).any()
        return found if constant and header.column("t") not in columns else {}
    return found


def _assembled(texts: pd.DataFrame) -> pd.DatetimeIndex:
    """A day without a month counts through the year."""
    parts = texts.apply(pd.to_numeric, errors="coerce").clip(-9999, 9999)
    if "month" in parts and parts["month"].isna().all():
        parts["month"] = _parse(list(texts["month"].str[:3]), "%b").month
    days = parts.pop("day") - 1 if "day" in parts and "month" not in parts else 0
    with no_warnings():
        dates = pd.to_datetime({"month": 1, "day": 1, **parts}, errors="coerce", utc=True)
    return pd.DatetimeIndex(dates + pd.to_timedelta(days, "D"))


def _clock(lines: Lines, header: Header, cells: Cells, column: int, dates: pd.Series) -> list[str]:
    """Numbers beside a date are hours, or hours and minutes as in 0630. Unless they only count the dates."""
    values, unit = cells.values[:, column], header.units[column].lower()
    if np.ptp(values) and pd.Series(values).groupby(dates).nunique().max() == 1:
        return [""] * len(values)
    hours = values if values.max() < 24 else values // 100 + values % 100 / 60
    unfit = (hours < 0) | (hours >= 24) | (values % 100 >= 60)
    if unfit.any() or not re.fullmatch(r"|h\w*|utc|gmt|z", unit):
        at = np.argmax(unfit)
        raise InputError(
            f"{lines.place(cells.rows[at])} has {f'{values[at]:g} {unit}'.strip()} beside its date. "
            "Write times of day as hours, or as in 06:30."
        )
    return list(pd.to_datetime(np.round(hours * 3600), unit="s").strftime("%H:%M:%S"))


def time_axis(
    lines: Lines, header: Header, cells: Cells, columns: dict[str, int], notes: list[str]
) -> tuple[xr.Variable | None, np.ndarray]:
    """The times in order, and each row's place among them."""
    if list(columns) == ["time"] and (cells.kinds[:, columns["time"]] == NUMBER).all():
        found, steps = np.unique(cells.values[:, columns["time"]], return_inverse=True)
        if (name := header.names[columns["time"]].lower()) == "timestamp" and 1e8 < found[0] <= found[
            -1
        ] < 4e9:
            return axis("time", found, units="seconds since 1970-01-01"), steps
        if name == "t" or not _are_day_numbers(found):
            return axis("time", found), steps
        notes.append(f"The times were read as a spreadsheet's day numbers, from {_SPREADSHEET_EPOCH}.")
        return axis("time", found, units=f"days since {_SPREADSHEET_EPOCH}"), steps
    texts = pd.DataFrame({part: [lines.cell(row, at) for row in cells.rows] for part, at in columns.items()})
    if "date" in columns and (cells.kinds[:, columns["time"]] == NUMBER).all():
        texts["time"] = _clock(lines, header, cells, columns["time"], texts["date"])
    joined = reduce(lambda start, part: start + " " + part, map(texts.get, columns))
    steps, distinct = pd.factorize(joined.str.strip())
    firsts = np.unique(steps, return_index=True)[1]
    dates, doubtful = (_assembled(texts.iloc[firsts]), False) if "year" in columns else _parse_dates(distinct)
    if (doubtful or dates.hasnans) and len(distinct) > 1:
        at, cause = int(np.argmax(dates.isna())), ", in which day and month could be swapped" * doubtful
        raise InputError(
            f"{lines.place(cells.rows[firsts[at]])} has the time {shorten(distinct[at])!r}{cause}. "
            "Write dates as year-month-day, such as 2017-05-14."
        )
    found, order = np.unique(dates.tz_localize(None).to_numpy("M8[s]"), return_inverse=True)
    return None if doubtful or dates.hasnans else axis("time", found), order[steps]
