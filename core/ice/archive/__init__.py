"""Moved to `data`."""

from typing import Any

from ..data import fetch
from ..data.dates import FIRST_DAY, days_of  # noqa: F401
from ..data.fetch import fetch_days, fetch_months, shortfall  # noqa: F401
from ..data.local import files_on_disk  # noqa: F401
from ..data.paper_days import PAPER_DAYS


def fetch_paper_days(progress: Any) -> fetch.Fetched:
    return fetch_days(PAPER_DAYS, "north", progress, paper_first=True)


def fetch_day(*given: Any, provisional: bool = True) -> Any:
    return fetch.fetch_day(*given)
