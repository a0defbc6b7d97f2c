"""The NOAA/NSIDC sea-ice climate data record (G02202) and its provisional days: on disk, or downloaded."""

from .bulk import fetch_days, fetch_months, fetch_paper_days, shortfall
from .days import fetch_day
from .disk import FIRST_DAY, PAPER_DAYS, files_on_disk, local_days
from .periods import days_of

__all__ = [
    "FIRST_DAY",
    "PAPER_DAYS",
    "days_of",
    "fetch_day",
    "fetch_days",
    "fetch_months",
    "fetch_paper_days",
    "files_on_disk",
    "local_days",
    "shortfall",
]
