"""Dates as tables write them."""

import re

import numpy as np
import pandas as pd

from ...base.quiet import no_warnings

SPREADSHEET_EPOCH = "1899-12-30"
_CLOCK = r"(?:[ T,]+(\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?))?"
_NUMERIC = re.compile(rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}){_CLOCK}", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_NAMED = re.compile(
    rf"(?:\d{{1,2}}[-/. ]{{0,2}}{_MONTH}|{_MONTH}(?:[-/ ]\d{{1,2}},?)?)[-/ ]?\d{{4}}{_CLOCK}", re.IGNORECASE
)


def are_day_numbers(values: np.ndarray) -> bool:
    """Whether numbers are a spreadsheet's dates from 1950 to 2050, and not whole minutes in seconds."""
    return bool(values.min() >= 18264 and values.max() < 55154 and np.any(values % 60))


def _parse(texts: list[str], form: str) -> pd.DatetimeIndex:
    with no_warnings():
        return pd.to_datetime(texts, format=form, errors="coerce", utc=True)


def parse_dates(texts: pd.Index) -> tuple[pd.DatetimeIndex, bool]:
    """Dates in UTC, NaT where there is none; and whether day and month could be swapped."""
    numeric = [_NUMERIC.fullmatch(text) for text in texts]
    if numeric[0]:
        day_first, month_first = (
            _parse(
                [
                    f"{at[3]}-{at[month]}-{at[day]} {at[4] or ''}" if at and int(at[month]) <= 12 else ""
                    for at in numeric
                ],
                "mixed",
            )
            for day, month in ((1, 2), (2, 1))
        )
        best = min(day_first, month_first, key=lambda dates: dates.isna().sum())
        return best, not day_first.hasnans and not month_first.hasnans and not day_first.equals(month_first)
    if _NAMED.fullmatch(texts[0]):
        return _parse([text if _NAMED.fullmatch(text) else "" for text in texts], "mixed"), False
    return _parse(list(texts), "ISO8601"), False
