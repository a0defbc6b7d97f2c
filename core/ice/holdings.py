"""Moved to `data`, but for the guides."""

import datetime
from contextlib import suppress

from ..base.errors import InputError
from .data.dates import same_day
from .data.local import MONTHLY, PRODUCTS, PROVISIONAL, RECORD, DayFile, LocalFiles, load  # noqa: F401
from .day import Day

NEAR_DAYS, NEAR_YEARS = 5, 4


class Holdings(LocalFiles):
    def guides(self, file: DayFile) -> list[DayFile]:
        """The neighbouring days, or else the same date in nearby years."""
        date = file.date
        days = [date + datetime.timedelta(k) for k in range(-NEAR_DAYS, NEAR_DAYS + 1) if k]
        years = [same_day(date, date.year + k) for k in range(-NEAR_YEARS, NEAR_YEARS + 1) if k]
        return self.files(days, file.product) or self.files(years, file.product)


def load_guides(files: list[DayFile]) -> list[Day]:
    """A damaged guide is left out: it has its own error when its own day is asked for."""
    days = []
    for file in files:
        with suppress(InputError):
            days.append(load(file))
    return days
