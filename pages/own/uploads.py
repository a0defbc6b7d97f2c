"""The files in the uploader, in the batches in which they came. They outlast a reload."""

from dataclasses import dataclass

import streamlit as st

from polynya.core.io.read import Upload

from ..runtime import shell
from ..runtime.changes import watch
from ..runtime.visitor import forget_uploads, locker

OFFERED, OPENED, SETTINGS = "offered files", "opened files", "file settings"


@dataclass(frozen=True)
class Batch:
    """Files by the uploader's own identifiers."""

    files: dict[str, Upload]

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(self.files)


def _uploader() -> str:
    """An uploader can only be emptied by giving it a new key."""
    return f"upload {st.session_state.get('uploads', 0)}"


def dismiss() -> None:
    locker().pop(OFFERED, None)
    st.session_state.update(uploads=st.session_state.get("uploads", 0) + 1, listed=[])
    forget_uploads()


def close() -> None:
    dismiss()
    for name in (OPENED, SETTINGS, "choices"):
        locker().pop(name, None)


def _receive(value: object) -> None:
    """Removing a file that is open closes it."""
    kept, before = locker(), st.session_state.get("listed", [])
    files = {file.file_id: file for file in value if hasattr(file, "name")} if isinstance(value, list) else {}
    if not files and not before:
        return  # a new tab's uploader, which never held the files
    known = [[name for name in batch if name in files] for batch in before]
    batches = [*known, [name for name in files if not any(name in batch for batch in known)]]
    kept[OFFERED] = [
        Batch({name: Upload(files[name].name, files[name].getvalue()) for name in batch})
        for batch in batches
        if batch
    ]
    removed = {name for batch in before for name in batch} - set(files)
    if OPENED in kept and removed & set(kept[OPENED].batch.files):
        del kept[OPENED]
    st.session_state.listed = [batch for batch in batches if batch]


def offered() -> list[Batch]:
    """Draws the uploader."""
    if shell.classroom():
        st.caption("Uploads are switched off on this server.")
        return []
    if _uploader() not in st.session_state:  # it comes back empty from another page, and nothing was removed
        st.session_state.listed = []
    watch(_uploader(), _receive)
    st.file_uploader(
        "Your file, or a file for each date",
        key=_uploader(),
        accept_multiple_files=True,
        help="NetCDF, GeoTIFF, GRIB, ESRI ASCII grid, NSIDC binary, .npy, CSV or Excel, packed or not. Files "
        "on one grid, with a date inside or in the name, are taken as one stack.",
    )
    return locker().get(OFFERED, [])
