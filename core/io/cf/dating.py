"""The step that dates the frames: from a time coordinate, the period that a file covers, or its name."""

import datetime
import json
import re
from contextlib import suppress
from typing import Any

import cftime
import numpy as np
import xarray as xr

from ...base.doubts import Doubt
from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..datasets import Variables, find, leaf, load, name_of, text
from ..messages import shorten
from ..naming import dates_in_names
from .axes import axis_of, holds_dates, labels_of, own_coordinates, role_of
from .coordinates import INPUT_DIMENSION, axis_attrs, input_name, positions, with_coords
from .times import iso_dates

FROM_NAME = "the file's name"
# On `time`: the input's dates were no coordinate of their dimension, so they keep this name.
AUXILIARY = "auxiliary"
# On a `time` that only counts frames: the input's labels for them, such as seasons, as JSON.
LABELS = "frame_labels"

_DAY = datetime.timedelta(days=1)
_CALENDARS = {"360": "360_day", "365": "noleap", "no_leap": "noleap", "366": "all_leap", "none": "standard"}
_NUMPYS = ("standard", "proleptic_gregorian")
_YEARS = re.compile(r"(?<![a-z])(years?|yrs?|yyyy)(?![a-z])")


def _months(counts: np.ndarray, calendar: str) -> list[Any]:
    """The first days of months that are counted from the year 0."""
    return [cftime.datetime(count // 12, count % 12 + 1, 1, calendar=calendar) for count in map(int, counts)]


def _years(years: np.ndarray, calendar: str) -> list[Any]:
    """A twelfth is a month, if all the years fall on the start or the middle of one."""
    halves = np.round(years * 24)
    if np.abs(years * 24 - halves).max() < 0.13 and np.unique(halves // 2).size == years.size:
        return list(np.array(_months(halves // 2, calendar)) + 14 * (halves % 2) * _DAY)
    starts, ends = (_months((years // 1 + later) * 12, calendar) for later in (0, 1))
    return [start + (end - start) * part for start, end, part in zip(starts, ends, years % 1, strict=True)]


def _from_digits(digits: str, calendar: str) -> Any:
    """As in 202001, 2020031 for a day of the year, 20200131 or 2020013106."""
    year, rest = int(digits[:4]), digits[4:]
    if len(rest) == 3 and 1 <= int(rest) <= 366:
        return cftime.datetime(year, 1, 1, calendar=calendar) + (int(rest) - 1) * _DAY
    if len(rest) not in (2, 4, 6, 8, 10):
        raise ValueError(digits)
    month, day, hour, minute, second = map(int, re.findall("..", rest + "0101000000"[len(rest) :]))
    return cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)


def _from_numbers(axis: xr.Variable, values: np.ndarray) -> list[Any]:
    units, calendar = text(axis, "units").lower(), text(axis, "calendar").lower() or "standard"
    calendar = _CALENDARS.get(calendar, calendar)
    # The library allows months only where all have one length, and years nowhere.
    long = re.match(r"(month|year)s? since (\d+)(?:-(\d+))?", units)
    if long and (calendar != "360_day" or long[1] == "year"):
        months = np.floor(values * (12 if long[1] == "year" else 1) + 1e-3)
        return _months(int(long[2]) * 12 + int(long[3] or 1) - 1 + months, calendar)
    if " since " in units:
        return list(cftime.num2date(values, text(axis, "units"), calendar))
    worded = _YEARS.search(units or f"{leaf(axis)} {text(axis, 'long_name')}".lower())
    yearly = (worded or (not units and (values % 1).any())) and np.all((values >= 1700) & (values < 2400))
    hundredths = np.round(values % 1 * 100, 1)
    if yearly and np.isin(hundredths, range(1, 13)).all():  # 2020.04 may be April, or the middle of January
        if np.unique(hundredths).size > 2:
            return _months(values // 1 * 12 + hundredths - 1, calendar)
        yearly = bool(worded)
    if yearly or units.endswith(" as %y"):
        return _years(values, calendar)
    texts = [f"{int(value):0{8 if '%d' in units else 1}d}" for value in values]
    plain = not units and all(re.match("1[5-9]|2[0-4]", digits) for digits in texts)
    if not (plain or " as %y" in units or "yyyy" in units):
        return []
    parts = values % 1 * (len(texts[0]) in (7, 8))
    return [_from_digits(digits, calendar) + part * _DAY for digits, part in zip(texts, parts, strict=True)]


def dates_of(axis: xr.Variable, values: np.ndarray) -> np.ndarray | None:
    """NumPy's dates wherever those can hold them, and else cftime's; or durations. None for other values."""
    if values.dtype.kind in "Mm":
        return values
    if values.dtype.kind != "f" and not isinstance(values[0], cftime.datetime):
        dates = iso_dates(labels_of(xr.Variable("time", values)))
        return None if np.isnat(dates).any() else dates
    with no_warnings(), suppress(ValueError, OverflowError, TypeError, KeyError):
        half = datetime.timedelta(milliseconds=500)
        found = _from_numbers(axis, values) if values.dtype.kind == "f" else list(values)
        found = [(date + half).replace(microsecond=0) for date in found]
        if found:
            ordinary = found[0].calendar in _NUMPYS and all(1582 < date.year < 10_000 for date in found)
            return np.array([date.isoformat() for date in found], "M8[s]") if ordinary else np.array(found)
    return None


def _values(variable: xr.Variable) -> np.ndarray:
    return np.ravel(positions(variable) if variable.dtype.kind in "iuf" else variable.values)


def _candidates(dataset: xr.Dataset, dims: tuple[str, ...]) -> list[xr.Variable]:
    """Variables that may hold the times: the dimension's own first, and the start of a forecast last."""
    dim, items = dataset.encoding["axes"].get("time", "time").lower(), list(dataset.variables.values())
    items = [*own_coordinates(dataset).values(), *(item for item in items if dims or leaf(item) == "time")]

    def rank(item: xr.Variable) -> tuple[bool, bool]:
        return leaf(item) != dim, "reference" in f"{leaf(item)} {text(item, 'standard_name')}"

    return sorted((item for item in items if item.dims == dims and role_of(item) == "time"), key=rank)


def _periods(dataset: xr.Dataset, axis: xr.Variable) -> tuple[np.ndarray, np.ndarray] | None:
    """The starts and the ends. The totals of a forecast all start with it, and so are no periods."""
    bounds = find(dataset, text(axis, "bounds")) if text(axis, "bounds") else None
    if bounds is None or bounds.dims != (*axis.dims, "ends") or bounds.isnull().any():
        return None
    if (dates := dates_of(axis, _values(bounds))) is None:
        return None
    starts, ends = np.sort(dates.reshape(-1, 2)).T
    return (starts, ends) if len(set(starts)) == len(starts) else None


def _names(dataset: xr.Dataset, axis: xr.Variable) -> dict[str, Any]:
    """The attributes by which a result gets back the input's name for time."""
    dim = dataset.encoding["axes"].get("time", "time")
    own = leaf(axis) == dim.lower()
    if (own or axis.ndim) and "unnamed" not in axis.encoding and (named := input_name(dim)):
        return named if own else named | {AUXILIARY: "yes"}
    return {key: axis.attrs[key] for key in (INPUT_DIMENSION, AUXILIARY) if key in axis.attrs}


def _with_dates(dataset: xr.Dataset, axis: xr.Variable, dates: np.ndarray, notes: list[str]) -> xr.Dataset:
    origin, coords = f"the variable {shorten(name_of(axis))}", Variables()
    if periods := _periods(dataset, axis):
        starts, ends = periods
        days = (ends - starts).astype("m8[s]") / np.timedelta64(1, "D")
        coords["duration"] = xr.Variable(axis.dims, days.reshape(axis.shape))
        midnight = all(re.search("[T ]00:00", str(end)) for end in ends)
        if midnight and np.array_equal(ends, dates) and days.min() >= 1:
            dates, origin = starts + (ends - starts) // 2, f"the bounds of {origin}"
            notes.append("The file stamps each period with its end, so its middle is used instead.")
    elif (known := own_coordinates(dataset).get("duration")) is not None and known.dims == axis.dims:
        coords["duration"] = xr.Variable(axis.dims, load(known))
    coords["time"] = xr.Variable(axis.dims, dates.reshape(axis.shape), _names(dataset, axis))
    return with_coords(dataset, coords, notes, dates_from=origin)


def _without_undated(
    dataset: xr.Dataset, axis: xr.Variable, dates: np.ndarray, known: np.ndarray
) -> xr.Dataset:
    """A writer that is interrupted leaves a step without its time."""
    if dataset.encoding.get("array"):  # its result must have every frame
        raise InputError("Some frames have no time. Give each a date, or drop them.")
    note = f"The file gives no time for {np.count_nonzero(~known):,} of its {known.size:,} frames"
    doubt = Doubt("undated-frames", f"{note}, the first at index {np.argmin(known)}. They were left out.")
    return _with_dates(dataset.isel(frame=known), axis[known], dates, [doubt])


def _covered(dataset: xr.Dataset) -> np.datetime64:
    """The date of an image that states only its period. Orbits start and end hours off the day they serve."""
    texts = [str(dataset.attrs.get(f"time_coverage_{end}", "")) for end in ("start", "end")]
    start, end, day = iso_dates([*texts, "".join(re.findall(r"^\d{4}-?\d\d-?\d\d", texts[0]))])
    start = day if np.isnat(start) else start
    if (hours := (end - start) / np.timedelta64(1, "h")) >= 20:
        inward = (end - start) / 2 if hours < 48 else np.timedelta64(6, "h")
        return np.datetime64((start + inward).astype("M8[D]"), "s")
    return np.datetime64(start, "s")


def _counted(dataset: xr.Dataset, name: str, axis: xr.Variable | None, attrs: dict[str, Any]) -> xr.Dataset:
    """Levels, or hours of a run, still tell how far apart the frames are."""
    values, origin = np.arange(dataset.sizes["frame"]), ""
    if axis is not None and axis.dtype.kind in "iuf":
        stated = positions(axis)
        if np.isfinite(stated).all() and np.unique(stated).size == values.size:
            values, origin = stated, f"the variable {shorten(name_of(axis))}"
    if axis is not None and not origin and leaf(axis) == dataset.encoding["axes"].get("time", "").lower():
        attrs = attrs | {
            LABELS: json.dumps(axis.values.tolist() if axis.dtype.kind in "iuf" else labels_of(axis))
        }
    return with_coords(dataset, {name: xr.Variable("frame", values, attrs)}, dates_from=origin)


def _may_be_dates(axis: xr.Variable) -> bool:
    """Bare numbers that look like years, or like seconds since some unstated day."""
    if axis.dtype.kind not in "iuf" or text(axis, "units"):
        return False
    values = _values(axis)
    return bool(np.all(values > 1e8) or np.all((values > 1700) & (values < 2400) & (values % 1 > 0)))


def _dated(dataset: xr.Dataset, stacked: bool) -> xr.Dataset:
    candidates = _candidates(dataset, ("frame",) if stacked else ())
    for axis in candidates:
        known = xr.Variable("frame", values := _values(axis)).notnull().values
        if known.any() and (dates := dates_of(axis, values[known])) is not None:
            return (
                _with_dates(dataset, axis, dates, [])
                if known.all()
                else _without_undated(dataset, axis, dates, known)
            )
    if candidates and (holds_dates(axis := candidates[0]) or _may_be_dates(axis)):
        note = f"The times in {shorten(name_of(axis))} ({shorten(text(axis, 'units') or 'no units', 60)})"
        dataset = with_coords(dataset, {}, [Doubt("unread-times", f"{note} could not be read as dates.")])
    if stacked:
        own = candidates[0] if candidates else axis_of(dataset, "frame")
        return _counted(dataset, "time", own, input_name(dataset.encoding["axes"]["time"]))
    if "time_coverage_start" in dataset.attrs and not np.isnat(date := _covered(dataset)):
        origin = "the period that the file says it covers"
        return with_coords(dataset, {"time": xr.Variable((), date)}, dates_from=origin)
    named = dates_in_names([source := dataset.encoding["source"]]).get(source)
    if named and named.is_sure:
        return with_coords(dataset, {"time": xr.Variable((), named.date)}, dates_from=FROM_NAME)
    return dataset


def dated(dataset: xr.Dataset) -> xr.Dataset:
    """With a `time` for each frame, or any for the one image. In a stack of levels, `frame` has those."""
    if "level" not in dataset.encoding["axes"]:
        return _dated(dataset, "frame" in dataset.dims)
    axis = axis_of(dataset, "frame")
    attrs = {} if axis is None else axis_attrs(axis) | {"axis": text(axis, "axis") or "Z"}
    return _counted(_dated(dataset, False), "frame", axis, attrs)
