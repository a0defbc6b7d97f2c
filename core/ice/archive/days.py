"""One day's file."""

import datetime
import hashlib
import logging
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

from ...base.errors import InputError
from ...base.progress import Progress, Reporter, silent
from ...io.read import read
from ..paper_days import PAPER_FILES
from . import addresses
from .disk import downloads, is_aggregate, is_paper_day, local_days, release
from .periods import as_date

Report = Callable[[int, int], object]  # bytes done and expected

_PROVISIONAL_DAYS = 370  # an older day that the record lacks is not merely late


def _has_checksum(checksum: str, path: Path) -> bool:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() == checksum
    except OSError:
        return False


def holds(time: str, path: Path, step: int | str | None = None) -> bool:
    """Whether a file has ice for a day or month, at its `step` if it has several.

    Current versions are revised in place, so have no fixed checksums. Reading the file is the check.
    """
    try:
        attrs = read(path, time=step).attrs
    except InputError:
        return False
    return "quantity" in attrs and attrs.get("date", "").startswith(time)


def _paper_file(date: datetime.date) -> tuple[str, Callable[[Path], bool]]:
    satellite, checksum = PAPER_FILES[date.year]
    return f"seaice_conc_daily_nh_{date:%Y%m%d}_{satellite}_v04r00.nc", partial(_has_checksum, checksum)


def sound(date: datetime.date, hemisphere: str, path: Path | None) -> Path | None:
    """The user's own files are trusted. A download that has since been damaged is fetched again."""
    if path is None or path.parent != downloads():
        return path
    name, is_sound = _paper_file(date) if is_paper_day(date, hemisphere) else (None, None)
    if is_sound and path.name == name:
        return path if is_sound(path) else None
    return path if holds(str(date), path, str(date) if is_aggregate(path.name) else None) else None


class Fetcher:
    """Downloads one hemisphere's days. It asks for each listing once, and gives up on a server once."""

    def __init__(self, hemisphere: str, report: Report) -> None:
        from .. import download  # its libraries take a while to load

        self.hemisphere, self.report = hemisphere, report
        self.listed = cache(partial(download.listed, report=report))
        self.download = partial(download.download, report=report, given_up={})

    def _listed_day(self, date: datetime.date, folders: Iterable[str], ending: str) -> str | None:
        for folder in folders:
            names = self.listed(folder, rf"sic_ps{self.hemisphere[0]}25_\d{{8}}_{ending}")
            if own := [name for name in names if f"_{date:%Y%m%d}_" in name]:
                return f"{folder}/{max(own, key=release)}"
        return None

    def _day_at(self, date: datetime.date, url: str) -> Path:
        return self.download([url], downloads() / url.rpartition("/")[2], partial(holds, str(date)))

    def paper_day(self, date: datetime.date) -> Path:
        name, is_sound = _paper_file(date)
        urls = [f"{folder}/{name}" for folder in addresses.paper_folders(date.year)]
        return self.download(urls, downloads() / name, is_sound)

    def day(self, date: datetime.date, provisional: bool) -> Path:
        """By its usual name, or else by the server's listings, for NSIDC renames files."""
        from ..download import Absent

        name, below = addresses.usual_name(date, self.hemisphere), f"daily/{date.year}"
        try:
            return self._day_at(date, f"{next(addresses.record_folders(self.hemisphere, below))}/{name}")
        except Absent as error:
            absence = str(error)
        folders = addresses.record_folders(self.hemisphere, below)
        if url := self._listed_day(date, folders, rf"[a-zA-Z\d]{{1,8}}_{addresses.release_pattern()}"):
            found = url.rpartition("/")[2]
            logging.getLogger("polynya").warning(
                "The server has no %s, so %s is fetched instead.", name, found
            )
            return self._day_at(date, url)
        if provisional and (datetime.date.today() - date).days < _PROVISIONAL_DAYS:
            folder = addresses.provisional_folder(self.hemisphere, date.year)
            if url := self._listed_day(date, [folder], r"[a-zA-Z\d]{1,8}_icdr_v\d\dr\d\d\.nc"):
                path = downloads() / url.rpartition("/")[2]
                return path if path.exists() and holds(str(date), path) else self._day_at(date, url)
            raise Absent(f"NSIDC lists no file for {date}, final or provisional. Choose an earlier day.")
        raise Absent(
            f"{absence} The server lists no other file for that day. If version "
            f"{addresses.named_version() or addresses.VERSION} of the record has been retired, set "
            "POLYNYA_ICE_VERSION to the current one."
        )


def fetch_day(
    date: datetime.date | str,
    hemisphere: str = "north",
    progress: Reporter = silent,
    provisional: bool = False,
) -> Path:
    """A day's file: one on disk, else the paper's, else NSIDC's, else perhaps a `provisional` one.

    Progress is in bytes.
    """
    day = as_date(date)
    if path := sound(day, hemisphere, local_days(hemisphere).get(day)):
        return path
    fetcher = Fetcher(hemisphere, lambda done, total: progress(Progress(f"Downloading {day}", done, total)))
    return fetcher.paper_day(day) if is_paper_day(day, hemisphere) else fetcher.day(day, provisional)
