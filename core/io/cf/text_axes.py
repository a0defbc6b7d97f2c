"""Coordinates that a file holds as text: dates become numbers, and other labels are counted."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...base.quiet import no_warnings
from ..variables import LABELS, Variable

_DATE = re.compile(r"\d{4}-\d\d|(1[89]|2[01])\d\d[01]\d[0-3]\d(T|$)")


def iso_dates(texts: Sequence[str]) -> np.ndarray:
    """Dates in UTC, to the second, and NaT for other text. WRF writes _ for the T of ISO 8601."""
    plain = [text.strip().replace("_", "T") if _DATE.match(text.strip()) else "" for text in texts]
    with no_warnings():
        dates = pd.to_datetime(plain, format="ISO8601", errors="coerce", utc=True)
    return dates.tz_localize(None).to_numpy("datetime64[s]")


def time_axis(name: str, dims: tuple[str, ...], dates: np.ndarray, attrs: Mapping[str, Any]) -> Variable:
    seconds = np.asarray((dates - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    attrs = {**attrs, "units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return Variable(name, dims, seconds.shape, attrs, seconds.__getitem__)


def text_axis(name: str, dims: tuple[str, ...], texts: Sequence[str], attrs: Mapping[str, Any]) -> Variable:
    """A variable of one dimension or none. Text that places nothing matters only for its attributes."""
    leaf = name.rpartition("/")[2]
    if texts and _DATE.match(texts[0].strip()) and (dims == (leaf,) or re.search("time|date", leaf.lower())):
        dates = iso_dates(texts)
        if not np.isnat(dates[0]):
            return time_axis(name, dims, dates if dims else dates[0], attrs)
    if texts and dims == (leaf,):
        counted = np.arange(len(texts))
        return Variable(name, dims, counted.shape, {**attrs, LABELS: tuple(texts)}, counted.__getitem__)
    return Variable(name, (), (), attrs, lambda _: np.array(np.nan))
