"""Where a day of sea ice comes from: a file on this computer, a download, an upload, or a simulation."""

import datetime
import secrets
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.base.progress import Reporter
from polynya.core.ice.archive import FIRST_DAY, PAPER_DAYS, fetch_day, fetch_paper_days, local_days
from polynya.core.ice.day import ICE_MODELS, Day
from polynya.core.ice.simulated import simulated_day
from polynya.core.io.read import Upload, describe, read
from polynya.core.models.potts.sea_ice import SeaIce

from ..runtime import jobs, shell
from ..runtime.changes import bound
from ..runtime.visitor import locker, remembered
from .address import Address

HEMISPHERES = {"north": "North", "south": "South"}
# Month and day, with the words for them. 2000 is a leap year.
DAYS = {
    f"{date:%m-%d}": f"{date.day} {date:%B}"
    for date in (datetime.date(2000, 1, 1) + datetime.timedelta(k) for k in range(366))
}
CREDIT = (
    "Data: NOAA/NSIDC Climate Data Record of Passive Microwave Sea Ice Concentration (G02202). "
    "Version 4: Meier, Fetterer, Windnagel and Stewart (2021), doi:10.7265/efmz-2t65. "
    "Version 6: doi:10.7265/b18j-z797."
)
_DOWNLOAD, _UPLOAD = "ice download", "ice upload"


def years() -> range:
    return range(FIRST_DAY.year, datetime.date.today().year + 1)


def date_of(year: int, day: str) -> datetime.date:
    """29 February gives way to the 28th in a year without it."""
    try:
        return datetime.date.fromisoformat(f"{year}-{day}")
    except ValueError:
        return datetime.date(year, 2, 28)


def in_words(date: datetime.date) -> str:
    return f"{date.day} {date:%B %Y}"


@dataclass(frozen=True)
class Source:
    """A day of the record, simulated if it has no `path`. `changed` keeps a replaced file out of caches."""

    date: datetime.date
    hemisphere: str
    path: Path | None = None
    changed: int = 0

    @classmethod
    def of(cls, date: datetime.date, hemisphere: str, path: Path | None) -> "Source":
        return cls(date, hemisphere, path, path.stat().st_mtime_ns if path and path.exists() else 0)

    @property
    def title(self) -> str:
        return in_words(self.date) + ("" if self.path else " (simulated)")

    def read(self) -> Day:
        return Day.of(read(self.path) if self.path else simulated_day(self.date, self.hemisphere))


load: Callable[[Source], Day] = lru_cache(maxsize=16)(Source.read)


@dataclass(frozen=True)
class Chosen:
    """The day on screen. `source` is None for an upload."""

    key: Hashable
    title: str
    day: Day
    source: Source | None = None

    @property
    def simulated(self) -> bool:
        return self.source is not None and self.source.path is None


def uploaded(address: Address) -> Chosen | None:
    return locker().get(_UPLOAD) if address.get("source") == "upload" else None


def _fetch_paper_days(report: Reporter) -> None:
    failed = [error for error in fetch_paper_days(report).values() if isinstance(error, InputError)]
    if failed:
        raise InputError(f"{len(failed)} of the {len(PAPER_DAYS)} days could not be fetched. {failed[0]}")


def download_button(source: Source, key: str) -> None:
    """Fetches the paper's days if `source` is one of them, and otherwise that one day."""
    if shell.classroom():
        return
    job = jobs.find(_DOWNLOAD)
    paper = source.hemisphere == "north" and source.date in PAPER_DAYS
    work = _fetch_paper_days if paper else lambda report: fetch_day(source.date, source.hemisphere, report)

    def start() -> None:
        jobs.launch(_DOWNLOAD, source, work)

    st.button(
        f"Download the paper's {len(PAPER_DAYS)} days" if paper else "Download this day",
        key=key,
        icon=":material/cloud_download:",
        type="primary",
        disabled=job is not None and not job.done,
        on_click=start,
    )


def simulation_notice(source: Source, what: str = "this day") -> None:
    """Says that the ice is made up, and how to get the real data."""
    remedy = (
        "Whoever runs this server can add the real files."
        if shell.classroom()
        else "Download the real data, run `polynya data`, or set `POLYNYA_DATA` to a folder of NSIDC files."
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        text = f"**Simulated ice and coasts:** there is no file for {what} here. {remedy}"
        st.info(text, icon=":material/science:")
        download_button(source, "download")
    if (job := jobs.find(_DOWNLOAD)) and (job.key == source or not job.done):
        jobs.live(lambda: jobs.status(job), job, every=0.5)


def _upload(address: Address) -> None:
    file = st.file_uploader(
        "Upload a day", help="Ice concentration from NSIDC or OSI SAF, as NetCDF, GeoTIFF or flat binary."
    )
    if file is None:
        return
    upload = Upload(file.name, file.getvalue())
    contents = remembered("ice upload contents", file.file_id, lambda: describe(upload))
    variable, time = contents.main, 0
    if variable is None:
        variable = st.selectbox("Variable", contents.variables)
    if len(contents.times) > 1:
        time = st.selectbox("Time", range(len(contents.times)), format_func=contents.times.__getitem__)

    def open_day() -> None:
        day = Day.of(read(upload, variable, time if contents.times else None))
        title = ", ".join(day.data.attrs[name] for name in ("source", "date") if name in day.data.attrs)
        locker()[_UPLOAD] = Chosen(secrets.token_hex(8), title, day)
        address.set(source="upload")

    remembered("ice upload day", (file.file_id, variable, time), open_day)


def data_menu(address: Address) -> InputError | None:
    """The days on this computer, and the upload. Returns what was wrong with an uploaded file."""
    local = [(date, hemisphere) for hemisphere in HEMISPHERES for date in local_days(hemisphere)]

    def go(index: int) -> None:
        date, hemisphere = local[index]
        address.set(year=date.year, day=f"{date:%m-%d}", hemisphere=hemisphere, source="record")

    with st.popover("Files", icon=":material/folder_open:"):
        st.selectbox(
            f"Days on this computer ({len(local):,})",
            range(len(local)),
            format_func=lambda index: f"{in_words(local[index][0])}, {local[index][1]}",
            key=bound("ice local", None, go),
            placeholder="Choose a day" if local else "None yet",
        )
        try:
            if not shell.classroom():
                _upload(address)
        except InputError as error:
            return error
    return None


def model_choice(address: Address) -> SeaIce:
    name = address.select(
        "Model",
        "model",
        {name: model.display.title for name, model in ICE_MODELS.items()},
        help="Sea ice leaves land out, and has a prior wide enough for real days. The paper's version treats "
        "land as open water, and has the paper's prior.",
    )
    return ICE_MODELS[name]
