"""Many days at once: the paper's, any others through NSIDC's yearly files, and the monthly record."""

import datetime
from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby
from pathlib import Path

from ...base.errors import InputError
from ...base.progress import Progress, Reporter, silent
from . import addresses
from .days import Fetcher, holds, sound
from .disk import PAPER_DAYS, dates_in, downloads, local_days, release

Fetched = dict[datetime.date, Path | InputError]

_WORTH_A_YEAR = 60  # days, from which one large file is quicker than a request for each
_MOST_IN_A_ROW = 3  # failures, after which the fault is the server's and not a day's
_LARGEST_AGGREGATE = 2 << 30


def _each(
    days: list[datetime.date], held: Fetched, fetch: Callable[[datetime.date], Path], results: Fetched
) -> None:
    """Add to `results`. A server that cannot be used is not asked again for every day."""
    from ..download import Absent, Unreachable

    stopped: InputError | None = None
    in_a_row = 0
    for day in days:
        try:
            results[day] = held.get(day) or stopped or fetch(day)
            in_a_row = 0
        except Absent as error:
            results[day] = error
        except InputError as error:
            results[day], in_a_row = error, in_a_row + 1
            if isinstance(error, Unreachable) or in_a_row == _MOST_IN_A_ROW:
                stopped = error


def fetch_paper_days(progress: Reporter = silent) -> Fetched:
    """The paper's 45 days, each a file or the reason that there is none. Progress is in days."""
    local, results = local_days(), Fetched()

    def report(*_: int) -> None:
        progress(Progress("Downloading the paper's days", len(results), len(PAPER_DAYS)))

    report()
    held: Fetched = {day: path for day in PAPER_DAYS if (path := sound(day, "north", local.get(day)))}
    _each(PAPER_DAYS, held, Fetcher("north", report).paper_day, results)
    report()
    return results


def _aggregate(hemisphere: str, year: int | None, progress: Reporter) -> Path | None:
    """The longest listed file of a year's days or, for no year, of months. Progress is in megabytes."""
    monthly, stage = year is None, f"Downloading {year or 'the monthly record'}, in MB"
    fetcher = Fetcher(hemisphere, lambda done, total: progress(Progress(stage, done >> 20, total >> 20)))
    span = r"\d{6}-\d{6}" if monthly else rf"{year}\d{{4}}-{year}\d{{4}}"
    pattern = f"sic_ps{hemisphere[0]}25_{span}_{addresses.release_pattern()}"
    held = partial(dates_in, hemisphere=hemisphere, monthly=monthly)
    for folder in addresses.record_folders(hemisphere, "aggregate"):
        if names := list(filter(held, fetcher.listed(folder, pattern))):
            name = max(names, key=lambda name: (release(name), len(held(name))))
            break
    else:
        return None
    is_sound = partial(holds, f"{held(name)[-1]:%Y-%m}", step=-1)
    if not ((path := downloads() / name).exists() and is_sound(path)):
        fetcher.download([f"{folder}/{name}"], path, is_sound, most=_LARGEST_AGGREGATE, resume=True)
    # The running year's file grows each week, under a new name.
    for other in downloads().glob(f"*_{release(name)}.nc"):
        if held(other.name) and set(held(other.name)) < set(held(name)):
            other.unlink(missing_ok=True)
    return path


def fetch_months(hemisphere: str = "north", progress: Reporter = silent) -> Path:
    """The file that holds every month of the record."""
    if path := _aggregate(hemisphere, None, progress):
        return path
    raise InputError(
        "The server lists no file of the monthly record. If NSIDC has moved it, put a copy in the folder "
        "that POLYNYA_DATA names."
    )


def _fetch_year(dates: list[datetime.date], hemisphere: str, progress: Reporter) -> Fetched:
    local, results = local_days(hemisphere), Fetched()
    held: Fetched = {day: local[day] for day in dates if day in local}
    if len(dates) - len(held) >= _WORTH_A_YEAR:
        try:
            if path := _aggregate(hemisphere, dates[0].year, progress):
                held |= dict.fromkeys(dates_in(path.name, hemisphere), path)
        except InputError as error:
            return {day: held.get(day, error) for day in dates}

    def report(*_: int) -> None:
        progress(Progress(f"Downloading days of {dates[0].year}", len(results), len(dates)))

    _each(dates, held, partial(Fetcher(hemisphere, report).day, provisional=True), results)
    return results


def fetch_days(
    dates: Iterable[datetime.date], hemisphere: str = "north", progress: Reporter = silent
) -> Fetched:
    """Each day's file, final or else provisional, or the reason that there is none.

    The same call carries on after a cancellation, within a large file too.
    """
    from ..download import Unreachable

    results = Fetched()
    for _, days in groupby(sorted(set(dates)), lambda day: day.year):
        if offline := next((error for error in results.values() if isinstance(error, Unreachable)), None):
            local = local_days(hemisphere)
            results |= {day: local.get(day, offline) for day in days}
        else:
            results |= _fetch_year(list(days), hemisphere, progress)
    return results


def shortfall(results: Fetched) -> str:
    """How many days failed, and why the first did. Empty if none failed."""
    failed = [error for error in results.values() if isinstance(error, InputError)]
    return f"{len(failed):,} of the {len(results):,} days could not be fetched. {failed[0]}" if failed else ""
