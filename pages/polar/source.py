"""Where the day on screen comes from: a file on this computer, a download, an upload, or a simulation."""

import datetime
import secrets
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.grid.coasts import COASTS_CREDIT
from polynya.core.ice.data.local import PRODUCTS, PROVISIONAL, RECORD, DayFile, LocalFiles, load
from polynya.core.ice.day import Day
from polynya.core.ice.filling import guide_files
from polynya.core.ice.regions import REGIONS
from polynya.core.ice.simulated import SIMULATED, simulated_day
from polynya.core.io.read import Upload, describe, read_field
from polynya.core.models.potts.sea_ice import SeaIce
from polynya.core.models.registry import ICE_MODELS

from ..runtime import shell
from ..runtime.changes import bound
from ..runtime.visitor import locker, remembered
from .address import Address
from .dates import in_words

HEMISPHERES = {"north": "North", "south": "South"}
# Products that have amounts, and no maps.
INDEX_TABLE, STORED_MONTHS = "index-table", "months"
TABLES = {INDEX_TABLE: "Sea Ice Index", STORED_MONTHS: "Monthly means"}
CREDITS = {
    RECORD: "Data: NOAA/NSIDC Climate Data Record of Passive Microwave Sea Ice Concentration (G02202). "
    "Version 4: Meier, Fetterer, Windnagel and Stewart (2021), doi:10.7265/efmz-2t65. "
    "Version 6: doi:10.7265/b18j-z797.",
    PROVISIONAL: "Data: NOAA/NSIDC's near-real-time climate record (G10016). These days are provisional: the "
    "final record will replace them.",
    "nasa-team": "Data: NSIDC's NASA Team sea-ice concentrations (NSIDC-0051 or NSIDC-0081).",
    "index": "Data: NSIDC's Sea Ice Index (G02135).",
    INDEX_TABLE: "Sea Ice Index: Fetterer et al., doi:10.7265/a98x-0f50 (version 4) and doi:10.7265/N5K072F8 "
    "(version 3).",
    STORED_MONTHS: "Data: NSIDC's monthly NASA Team sea-ice concentrations (NSIDC-0051).",
}
_UPLOAD = "ice upload"


@dataclass(frozen=True)
class Chosen:
    """The day on screen. An upload and simulated ice have no `file`."""

    key: Hashable
    title: str
    day: Day
    file: DayFile | None = None
    guides: list[DayFile] = field(default_factory=list)
    like: datetime.date | None = None  # the date that simulated ice stands in for

    @classmethod
    def on_disk(cls, local: LocalFiles, file: DayFile) -> "Chosen":
        guides = guide_files(local, file)
        title = in_words(file.date) + ", provisional" * (file.product == PROVISIONAL)
        return cls((file, *guides), title, load(file), file, guides)

    @property
    def simulated(self) -> bool:
        return self.like is not None

    @property
    def season(self) -> datetime.date | None:
        return self.like or self.day.date

    @property
    def origin(self) -> str:
        """What every number of this day comes from."""
        return f"{self.title}, {self.file.label}" if self.file else self.title

    @property
    def credit(self) -> str:
        return CREDITS[self.file.product] if self.file else COASTS_CREDIT * self.simulated


@lru_cache(maxsize=6)
def simulated(hemisphere: str, like: datetime.date) -> Chosen:
    day = Day.of(simulated_day(hemisphere, like.toordinal(), like))
    return Chosen((hemisphere, like), SIMULATED, day, like=like)


def uploaded(address: Address) -> Chosen | None:
    return locker().get(_UPLOAD) if address.get("source") == "upload" else None


def file_choice(address: Address, local: LocalFiles, date: datetime.date) -> DayFile | None:
    """The date's file, with a menu if several products have one."""
    titles = {product: PRODUCTS[product] for product in local.products(date)}
    product = next(iter(titles), RECORD)
    if len(titles) > 1:
        product = address.select("Product", "product", titles, help="Products differ by several points.")
    return local.file(date, product)


def _upload(address: Address) -> None:
    file = st.file_uploader(
        "Upload a day", help="Ice concentration from NSIDC or OSI SAF, as NetCDF, GeoTIFF or flat binary."
    )
    # After a reload the box is empty too, but nobody has removed the file.
    if st.session_state.pop(_UPLOAD, False) and file is None:
        locker().pop(_UPLOAD, None)
        address.set(source="record")
    if file is None:
        return
    st.session_state[_UPLOAD], upload = True, Upload(file.name, file.getvalue())
    contents = remembered("ice upload contents", file.file_id, lambda: describe(upload))
    variable, time = contents.main, 0
    if variable is None:
        variable = st.selectbox("Variable", contents.variables)
    if len(contents.times) > 1:
        time = st.selectbox("Time", range(len(contents.times)), format_func=contents.times.__getitem__)

    def open_day() -> None:
        day = Day.of(read_field(upload, variable, time if contents.times else None))
        title = ", ".join(day.data.attrs[name] for name in ("source", "date") if name in day.data.attrs)
        locker()[_UPLOAD] = Chosen(secrets.token_hex(8), title, day)
        address.set(source="upload")

    remembered("ice upload day", (file.file_id, variable, time), open_day)


def files_menu(address: Address, local: LocalFiles) -> InputError | None:
    """The days on this computer, and the upload. Returns what was wrong with an uploaded file."""
    dates = local.dates

    def go(date: datetime.date) -> None:
        address.set(year=date.year, day=f"{date:%m-%d}", source="record")

    with st.popover("Files", icon=":material/folder_open:", width="stretch"):
        st.selectbox(
            f"{local.hemisphere.capitalize()}ern days on this computer ({len(dates):,})",
            dates,
            format_func=in_words,
            key=bound("ice local", None, go),
            placeholder="Choose a day" if dates else "None yet",
        )
        try:
            if not shell.classroom():
                _upload(address)
        except InputError as error:
            return error
    return None


def hemisphere_choice(address: Address) -> str:
    return address.select("Hemisphere", "hemisphere", HEMISPHERES, label_visibility="collapsed", width=105)


def sea_choice(address: Address, regions: Iterable[str]) -> str:
    titles = {name: REGIONS[name].title for name in regions}
    return address.select("Sea", "region", titles, label_visibility="collapsed", width=195)


def model_choice(address: Address) -> SeaIce:
    name = address.select(
        "Potts model",
        "model",
        {name: model._display.title for name, model in ICE_MODELS.items()},
        help="Sea ice leaves land out, and has a prior wide enough for real days. The paper's version treats "
        "land as open water, and has the paper's prior. Neither affects the area or the extent.",
    )
    return ICE_MODELS[name]
