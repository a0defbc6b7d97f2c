"""The NOAA/NSIDC climate data record (G02202) and its provisional days (G10016), from disk or the server."""

import datetime
import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

from ...base.doubts import Doubt
from ...base.errors import InputError, require_choice
from ...base.files import digest
from ...base.progress import Progress, Reporter, silent
from ...io.read import read_field
from .dates import as_date, days_of
from .http import Absent, Client, Unreachable
from .local import MONTHLY, PRODUCTS, PROVISIONAL, RECORD, DayFile, LocalFiles, downloads, parse_name
from .paper_days import CHECKSUMS, PAPER_DAYS, PAPER_FILES

Fetched = dict[datetime.date, Path | InputError]

NSIDC = "https://noaadata.apps.nsidc.org/NOAA"
_VERSION = 6
_PAPER_FOLDERS = (
    "https://raw.githubusercontent.com/msainsburydale/NeuralIncompleteData/"
    "f2584190f39285fc6a3cf8c67c1394acbb79a8bc/data/sea_ice/raw_data",
    "https://noaa-cdr-sea-ice-concentration-pds.s3.amazonaws.com/data/final/north/daily/{year}",
)
# Of version 6, by first day.
_SATELLITES = {
    "1978": "n07",
    "19870710": "F08",
    "19911203": "F11",
    "199510": "F13",
    "2008": "F17",
    "2025": "am2",
}
_PROVISIONAL_DAYS = 370  # an older day that the record lacks is not merely late
_WORTH_A_YEAR = 60  # days, from which one large file is quicker than a request for each
_MOST_IN_A_ROW = 3  # failures, after which the fault is the server's and not a day's


def mirror() -> str:
    address = os.environ.get("POLYNYA_MIRROR", "")
    if address and not re.match(r"https?://[^\s\[\]]+$|https?://\[[\da-f:]+\]", address):
        raise InputError("POLYNYA_MIRROR is not a web address. Start it with https://, or unset it.")
    return address.rstrip("/")


def _is_sound(name: str, path: Path) -> bool:
    """Current versions are revised in place, so only the paper's have checksums. Others are read."""
    told = parse_name(name)
    assert told
    last = DayFile(told.dates[-1], told.product, Path(name), 0)
    with suppress(InputError, OSError):
        if name in CHECKSUMS:
            return digest(path) == CHECKSUMS[name]
        attrs = read_field(path, time=last.step).attrs
        return "quantity" in attrs and attrs.get("date", "").startswith(last.step or str(last.date))
    return False


@lru_cache(maxsize=4096)
def _trusted(path: Path, _changed: int) -> bool:
    """The user's own files always are. A download that has since been damaged is fetched again."""
    return path.parent != downloads() or _is_sound(path.name, path)


def _held(hemisphere: str, product: str, dates: list[datetime.date], paper_first: bool = False) -> Fetched:
    files = LocalFiles.on_disk(hemisphere, paper_first).files(dates, product)
    return {file.date: file.path for file in files if _trusted(file.path, file.changed)}


class _Archive:
    """One hemisphere's folders on the server. Each listing is asked for once."""

    def __init__(self, hemisphere: str, progress: Reporter) -> None:
        if not re.fullmatch(r"[5-9]|[1-9]\d|", named := os.environ.get("POLYNYA_ICE_VERSION", "").strip()):
            raise InputError("POLYNYA_ICE_VERSION must be 5 or a later version. Correct or unset it.")
        self.hemisphere, self.progress, self.named = hemisphere, progress, named
        self.version, self.stem = int(named or _VERSION), f"sic_ps{hemisphere[0]}25_"
        self.release = rf"_v{self.version:02d}r\d\d\.nc" if named else r"_v\d\dr\d\d\.nc"
        self.client = Client(lambda *_: None)
        self.listed = cache(self.client.listed)

    def _folders(self, below: str) -> Iterator[str]:
        """The usual folder, and then those of the other versions on offer, for NSIDC retires versions."""
        yield mirror() or f"{NSIDC}/G02202_V{self.version}/{self.hemisphere}/{below}"
        if not self.named and not mirror():
            offered = set(map(int, self.listed(NSIDC, r"G02202_V(\d\d?)\b"))) - {_VERSION}
            yield from (f"{NSIDC}/G02202_V{v}/{self.hemisphere}/{below}" for v in sorted(offered)[::-1])

    def _newest(self, folders: Iterable[str], pattern: str, part: str = "") -> str | None:
        """The address of the latest release, and of that the longest, among the names that hold `part`."""
        for folder in folders:
            if names := [name for name in self.listed(folder, self.stem + pattern) if part in name]:
                return f"{folder}/{max(names, key=lambda name: (name[-9:], name))}"
        return None

    def _get(self, *urls: str, resume: bool = False) -> Path:
        path = downloads() / urls[0].rpartition("/")[2]
        if not parse_name(path.name):
            raise InputError(f"The server lists {path.name}, whose dates are impossible. Try again later.")
        is_sound = partial(_is_sound, path.name)
        if path.exists() and is_sound(path):
            return path
        return self.client.download([*urls], path, is_sound, resume)

    def paper_day(self, date: datetime.date) -> Path:
        folders = [mirror()] if mirror() else _PAPER_FOLDERS
        return self._get(*(f"{folder.format(year=date.year)}/{PAPER_FILES[date]}" for folder in folders))

    def day(self, date: datetime.date) -> Path:
        """By its usual name, or else by the server's listings, for NSIDC renames files."""
        stamp, below, daily = f"{date:%Y%m%d}", f"daily/{date.year}", r"\d{8}_[a-zA-Z\d]{1,8}"
        satellite = _SATELLITES[max(start for start in _SATELLITES if start <= stamp)]
        name = f"{self.stem}{stamp}_{satellite}_v{self.version:02d}r00.nc"
        with suppress(Absent):
            return self._get(f"{next(self._folders(below))}/{name}")
        if url := self._newest(self._folders(below), daily + self.release, stamp):
            found = url.rpartition("/")[2]
            logging.getLogger("polynya").warning(
                "The server has no %s, so %s is fetched instead.", name, found
            )
            return self._get(url)
        if (datetime.date.today() - date).days >= _PROVISIONAL_DAYS:
            raise Absent(
                f"The server has no {name}, and lists no other file for that day. If version "
                f"{self.version} of the record has been retired, set POLYNYA_ICE_VERSION to the current one."
            )
        folder = mirror() or f"{NSIDC}/G10016_V4/{self.hemisphere}/{below}"
        if url := self._newest([folder], daily + r"_icdr_v\d\dr\d\d\.nc", stamp):
            return self._get(url)
        raise Absent(f"NSIDC lists no file for {date}, final or provisional. Choose an earlier day.")

    def aggregate(self, year: int | None) -> Path | None:
        """The file of a year's days or, for no year, of the months."""
        stage = f"Downloading {year or 'the monthly record'}, in MB"
        self.client.report = lambda done, total: self.progress(Progress(stage, done >> 20, total >> 20))
        span = rf"{year}\d{{4}}-{year}\d{{4}}" if year else r"\d{6}-\d{6}"
        if not (url := self._newest(self._folders("aggregate"), span + self.release)):
            return None
        path = self._get(url, resume=True)
        # The file grows under a new name. An open stack may use the old one, which so becomes a link to this.
        for other in downloads().glob(f"{path.name.partition('-')[0]}-*{path.name[-10:]}"):
            with suppress(OSError):
                if other.name < path.name and not other.samefile(path):
                    (link := other.with_name(f".{other.name}.link")).hardlink_to(path)
                    link.replace(other)
        return path


def fetch_days(
    dates: Iterable[datetime.date],
    hemisphere: str = "north",
    progress: Reporter = silent,
    paper_first: bool = False,
) -> Fetched:
    """Each day's file, final or else provisional, or the reason that there is none. A second call resumes."""
    days, archive, results = sorted(set(dates)), _Archive(hemisphere, progress), Fetched()
    held, stopped, in_a_row = _held(hemisphere, RECORD, days, paper_first), None, 0
    absent = Counter(day.year for day in days if day not in held)
    for day in days:
        try:
            if not stopped and absent.pop(day.year, 0) >= _WORTH_A_YEAR:
                in_a_row = _MOST_IN_A_ROW - 1  # its days are not then asked for one by one
                held = _held(hemisphere, RECORD, days, paper_first) if archive.aggregate(day.year) else held
                in_a_row = 0
            archive.client.report = lambda *_: progress(Progress("Downloading days", len(results), len(days)))
            papers = paper_first and hemisphere == "north" and day in PAPER_DAYS
            fetch = archive.paper_day if papers else archive.day
            results[day], in_a_row = held.get(day) or stopped or fetch(day), 0
        except InputError as error:
            results[day], in_a_row = held.get(day, error), in_a_row + (not isinstance(error, Absent))
            stopped = error if isinstance(error, Unreachable) or in_a_row == _MOST_IN_A_ROW else None
    return results


def fetch_day(date: datetime.date | str, hemisphere: str = "north", progress: Reporter = silent) -> Path:
    """A day's file: one on disk, else the paper's, else NSIDC's, which may be provisional."""
    (found,) = fetch_days([as_date(date)], hemisphere, progress, paper_first=True).values()
    if isinstance(found, InputError):
        raise found
    return found


def fetch_months(hemisphere: str = "north", progress: Reporter = silent) -> Path:
    """The file that holds every month of the record."""
    if path := _Archive(hemisphere, progress).aggregate(None):
        return path
    raise InputError("The server lists no monthly record. Put a copy in the folder that POLYNYA_DATA names.")


def shortfall(results: Fetched) -> str:
    """How many days failed, and why the first did. Empty if none failed."""
    failed = [error for error in results.values() if isinstance(error, InputError)]
    return f"{len(failed):,} of the {len(results):,} days could not be fetched. {failed[0]}" if failed else ""


def find_files(
    dates: Any,
    hemisphere: str,
    product: str | None,
    download: bool,
    progress: Reporter,
    paper_first: bool = False,
) -> tuple[list[DayFile], list[Doubt]]:
    """The files of those dates, and a doubt if some have none.

    A `download` also renews provisional days, a monthly record that ends too soon, and damaged downloads.
    """
    days, local, cause = days_of(dates), LocalFiles.on_disk(hemisphere, paper_first), ""
    if product is None:
        product = local.commonest(days)
        if product == PROVISIONAL or (download and 2 * len(local.files(days, product)) <= len(days)):
            product = RECORD
    if require_choice("product", product, [*PRODUCTS, MONTHLY]) == MONTHLY:
        days = sorted({day.replace(day=1) for day in days})
    if download and product in (RECORD, MONTHLY) and len(_held(hemisphere, product, days)) < len(days):
        try:
            if product == MONTHLY:
                fetch_months(hemisphere, progress)
            else:
                cause = shortfall(fetch_days(days, hemisphere, progress, paper_first))
        except InputError as error:
            cause = str(error)
        local = LocalFiles.on_disk(hemisphere, paper_first)
    held = local.series(product)
    if not (files := [held[day] for day in days if day in held]):
        lack = f"There is no {product} file of the {hemisphere} from {days[0]} to {days[-1]}."
        remedy = "Put some in the folder that POLYNYA_DATA names, or choose another product or hemisphere."
        raise InputError(cause or f"{lack} {remedy}")
    lacking = f"{len(days) - len(files):,} of the {len(days):,} dates have no file, and are left out. {cause}"
    return files, [Doubt("absent-days", lacking.strip())] * (len(files) < len(days))
