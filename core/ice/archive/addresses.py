"""Where NSIDC and the mirrors keep their files."""

import datetime
import os
import re
from collections.abc import Iterator

from ...base.errors import InputError
from .disk import FIRST_DAY

NSIDC = "https://noaadata.apps.nsidc.org/NOAA"
VERSION = 6
_PROVISIONAL = "G10016_V4"
_PAPER_FOLDERS = (
    "https://raw.githubusercontent.com/msainsburydale/NeuralIncompleteData/"
    "f2584190f39285fc6a3cf8c67c1394acbb79a8bc/data/sea_ice/raw_data",
    "https://noaa-cdr-sea-ice-concentration-pds.s3.amazonaws.com/data/final/north/daily/{year}",
)
# The first day of each satellite in version 6.
_SATELLITES = {
    FIRST_DAY: "n07",
    datetime.date(1987, 7, 10): "F08",
    datetime.date(1991, 12, 3): "F11",
    datetime.date(1995, 10, 1): "F13",
    datetime.date(2008, 1, 1): "F17",
    datetime.date(2025, 1, 1): "am2",
}


def mirror() -> str | None:
    address = os.environ.get("POLYNYA_MIRROR")
    if address and not re.match(r"https?://[^\s\[\]]+$|https?://\[[\da-f:]+\]", address):
        raise InputError("POLYNYA_MIRROR is not a web address. Start it with https://, or unset it.")
    return address.rstrip("/") if address else None


def named_version() -> int | None:
    text = os.environ.get("POLYNYA_ICE_VERSION", "").strip()
    if text and not re.fullmatch(r"[5-9]|[1-9][0-9]", text):
        raise InputError(
            "POLYNYA_ICE_VERSION must be a version of the record, 5 or later. Correct or unset it."
        )
    return int(text) if text else None


def paper_folders(year: int) -> list[str]:
    return [own] if (own := mirror()) else [folder.format(year=year) for folder in _PAPER_FOLDERS]


def usual_name(date: datetime.date, hemisphere: str) -> str:
    satellite = _SATELLITES[max(start for start in _SATELLITES if start <= date)]
    return f"sic_ps{hemisphere[0]}25_{date:%Y%m%d}_{satellite}_v{named_version() or VERSION:02d}r00.nc"


def release_pattern() -> str:
    return rf"v{named:02d}r\d\d\.nc" if (named := named_version()) else r"v\d\dr\d\d\.nc"


def record_folders(hemisphere: str, below: str) -> Iterator[str]:
    """The usual folder, and then those of the other versions on offer, for NSIDC retires versions."""
    from ..download import listed

    named = named_version()
    yield mirror() or f"{NSIDC}/G02202_V{named or VERSION}/{hemisphere}/{below}"
    if not named and not mirror():
        offered = {int(version) for version in listed(NSIDC, r"G02202_V(\d\d?)\b")}
        for version in sorted(offered - {VERSION}, reverse=True):
            yield f"{NSIDC}/G02202_V{version}/{hemisphere}/{below}"


def provisional_folder(hemisphere: str, year: int) -> str:
    return mirror() or f"{NSIDC}/{_PROVISIONAL}/{hemisphere}/daily/{year}"
