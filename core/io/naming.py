"""The dates in the names of files or bands. Names of one series settle each other's doubts."""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

Fields = dict[str, str]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CENTURY = r"(?:1[89]|2[01])"
_YEAR = rf"(?P<year>{_CENTURY}\d\d)"
_DAY = rf"{_YEAR}[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)"
_YEAR_DAY = rf"{_YEAR}[-_.]?(?P<yday>\d{{3}})"
_SCAN = rf"{_YEAR_DAY}(?P<hour>\d\d)(?P<minute>\d\d)\d{{2,3}}"
_WORD = rf"(?P<word>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])"
# Neither the end of a period, nor a resolution such as 1000m or 1440x720, is a time of day.
_CLOCK = (
    rf"(?:[-_. T]|[-_.]S)?(?!{_CENTURY}\d\d(?:[-_.]?\d\d[-_.]?\d\d(?!\d)|\d{{8}}))"
    r"(?P<hour>\d\d)(?P<mark>[-_:h]?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d))?(?!k?m(?![a-z])|x\d)"
)
_HOUR = r"(?:T?|[-_.]T?(?=\d\d(?:z|h|utc)(?![a-z\d])))(?P<hour>\d\d)"
_PART = rf"{_YEAR}[-_.]?(?P<month>\d\d)(?:[-_.]|[-_.]?(?P<kind>d|dek|dekad))(?P<part>[1-6])"
# When it was made or revised, as in _c202007042300 or _v20210301.
_PROCESSED = re.compile(rf"(?<![a-z])(?:[cvp]|created|processed)[-_]?{_CENTURY}\d{{6,12}}", re.IGNORECASE)


class NamedDate(NamedTuple):
    date: np.datetime64
    text: str  # the part of the name that gives it
    rival: np.datetime64 | None = None  # another date that the same text can mean

    @property
    def is_year(self) -> bool:
        return len(self.text) == 4

    @property
    def is_sure(self) -> bool:
        """Alone, the number in grid_2048.npy is no evidence of a date."""
        return not self.is_year and self.rival is None


def _always(series: list[Fields]) -> bool:
    return True


def _marked(series: list[Fields]) -> bool:
    """The form's own letters leave no other reading."""
    return True


def _of_goes(series: list[Fields]) -> bool:
    return all(
        re.search(r"ABI|GLM|GOES|_G1\d_|\d_e\d{14}(?!\d)", fields["name"], re.IGNORECASE) for fields in series
    )


def _over(field: str, least: int) -> Callable[[list[Fields]], bool]:
    return lambda series: any(int(fields[field]) > least for fields in series)


def _synoptic(series: list[Fields]) -> bool:
    """Tiles and versions count 01, 02, 03. Hours start at 00, or come in threes."""
    hours = {int(fields["hour"]) for fields in series}
    return len(hours) > 1 and (len(hours) == 24 or not any(hour % 3 for hour in hours))


def _in_parts(series: list[Fields]) -> bool:
    """A padded month beside an unpadded number, as in 2020.05.1, is no day."""
    return any("kind" in one or one["month"][0] == "0" or "chirps" in one["name"].lower() for one in series)


# Each with the evidence that the series must give. Of two that start at one place, the first is taken.
_FORMS: list[tuple[str, Callable[[list[Fields]], bool]]] = [
    (rf"(?<=doy){_SCAN}", _marked),
    (rf"(?<=_s)(?=\d{{14}}){_SCAN}", _of_goes),
    (
        rf"(?<=(?<![a-z])[acomstv])(?<!_s){_YEAR_DAY}{_CENTURY}\d\d(?!000)[0-3]\d\d",
        _marked,
    ),  # a period of ocean colour
    (rf"(?<=L[CEMOT]\d)\d{{6}}{_YEAR_DAY}", _always),  # a Landsat scene's path and row come first
    (_DAY + _CLOCK, _always),
    (_DAY + _HOUR, _always),
    (rf"{_DAY}[-_.](?P<hour>\d\d)(?![-_.]?\d)", _synoptic),
    (_DAY, _always),
    (_YEAR_DAY + _CLOCK, _always),
    (rf"(?<=_s){_SCAN}", _always),
    (_YEAR_DAY, _always),
    (_PART, _in_parts),
    (rf"{_YEAR}(?P<mark>[-_./])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)", _always),
    (rf"(?P<day>\d\d?)[-_./](?P<month>\d\d?)[-_./]{_YEAR}(?:{_CLOCK})?", _over("day", 12)),
    (rf"(?P<month>\d\d?)[-_./](?P<day>\d\d?)[-_./]{_YEAR}(?:{_CLOCK})?", _over("day", 12)),
    (rf"(?P<day>\d\d)(?P<month>\d\d){_YEAR}", _over("day", 12)),
    (rf"(?P<month>\d\d)(?P<day>\d\d){_YEAR}", _over("day", 12)),
    (rf"(?:(?P<day>\d\d?)[-_. ]?|(?<![a-z])){_WORD}[-_. ]?{_YEAR}", _always),
    (rf"(?<![a-z]){_WORD}[-_. ]?(?P<day>\d\d?)[-_., ]+{_YEAR}", _always),
    (rf"{_YEAR}[-_. ]?{_WORD}(?:[-_. ]?(?P<day>\d\d?))?", _always),
    (rf"{_YEAR}[-_.]?(?P<month>\d\d)", _always),
    (rf"{_YEAR}[-_.](?P<month>\d\d?)", _over("month", 9)),
    (rf"{_YEAR}[-_.](?P<yday>\d{{1,3}})", _over("yday", 73)),  # lower numbers may count weeks or pentads
]


def _date(fields: Fields, part_days: int = 10) -> datetime.datetime | None:
    year = int(fields["year"])
    month = _MONTHS.index(fields["word"].lower()) + 1 if "word" in fields else int(fields.get("month", 1))
    day = 1 + part_days * (int(fields["part"]) - 1) if "part" in fields else int(fields.get("day", 1))
    hour, minute, second = (int(fields.get(key, 0)) for key in ("hour", "minute", "second"))
    try:
        date = datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
    date += datetime.timedelta(days=int(fields.get("yday", 1)) - 1)
    return date if date.year == year else None


def _first_match(pattern: str, name: str) -> tuple[re.Match[str], Fields] | None:
    start = "" if pattern.startswith("(?<=L") else r"(?<!\d)"
    for found in re.finditer(rf"{start}{pattern}(?!\d)", name, re.IGNORECASE):
        fields = {key: text for key, text in found.groupdict().items() if text}
        if _date(fields, part_days=5):
            return found, fields | {"name": name}
    return None


def _read_as(
    pattern: str, evident: Callable[[list[Fields]], bool], names: Sequence[str]
) -> tuple[int, list[NamedDate]] | None:
    """Where the form starts, and its dates, if it fits every name."""
    matches = []
    for name in names:
        if (match := _first_match(pattern, name)) is None:
            return None
        matches.append(match)
    series = [fields for _, fields in matches]
    if not evident(series):
        return None
    part_days = 5 if any(int(fields.get("part", 1)) > 3 for fields in series) else 10  # pentads or dekads
    dates = [NamedDate(np.datetime64(_date(fields, part_days), "s"), found[0]) for found, fields in matches]
    return matches[0][0].start(), dates


def _dates_of_series(names: list[str]) -> list[NamedDate]:
    unstamped = [_PROCESSED.sub("", name) for name in names]
    for candidates in (unstamped, names):
        if fitting := [(*found, form[1]) for form in _FORMS if (found := _read_as(*form, candidates))]:
            start, dates, evidence = min(fitting, key=lambda found: found[0])
            for at, others, other_evidence in fitting:
                alike = (at, others[0].text) == (
                    start,
                    dates[0].text,
                ) and evidence is other_evidence is _always
                if alike and others[0].date.astype("M8[D]") != dates[0].date.astype("M8[D]"):
                    return [own._replace(rival=other.date) for own, other in zip(dates, others, strict=True)]
            return dates
        if years := _read_as(_YEAR, _always, candidates):
            return years[1]
    return []


def dates_in_names(names: Iterable[str]) -> dict[str, NamedDate]:
    """The first date in each name that has one. Names that differ only in their numbers share one form."""
    series = defaultdict(list)
    for name in dict.fromkeys(names):
        series[re.sub(r"\d+", "0", name)].append(name)
    dates: dict[str, NamedDate] = {}
    for kin in series.values():
        dates |= dict(zip(kin, _dates_of_series(kin), strict=False))
    if len(series) > 1 and any(date.is_year for date in dates.values()):
        # The names of one satellite may show which number is the day in those of another.
        together = dict(zip(dates, _dates_of_series(list(dates)), strict=False))
        dates |= {name: date for name, date in together.items() if dates[name].is_year}
    return dates
