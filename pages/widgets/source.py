"""Chooses a field from an uploaded file. A file that cannot be read never displaces the one before it."""

import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import streamlit as st
import xarray as xr
from streamlit.typing import UploadedFile

from polynya.core.base.errors import InputError
from polynya.core.filling.own_field import example_field
from polynya.core.grid.field import Array
from polynya.core.io.read import Upload, describe, read

from ..runtime import shell
from ..runtime.changes import bound, watch
from ..runtime.visitor import locker, remembered

_DOMAINS = {"Automatic": None, "none: every cell": "none", "never-observed: leave out": "never-observed"}
_ENCODINGS = ["Automatic", "utf-8", "utf-16", "cp1250", "cp1251", "cp1252", "cp932", "cp936", "mac_roman"]


@dataclass(frozen=True)
class Source:
    data: xr.DataArray
    key: Hashable
    file: str | None  # None for the example
    reading: dict[str, Any]
    other_gaps: Mapping[str, Callable[[], Array]]


def _uploader() -> str:
    """An uploader can only be emptied by giving it a new key."""
    return f"upload {st.session_state.get('uploads', 0)}"


def _empty_uploader() -> None:
    locker().pop("offered", None)
    st.session_state.uploads = st.session_state.get("uploads", 0) + 1


def _receive(file: object) -> None:
    if isinstance(file, UploadedFile):
        content = file.getvalue()
        locker()["offered"] = (
            hashlib.sha256(content + file.name.encode()).hexdigest()[:12],
            Upload(file.name, content),
        )
    else:
        locker().pop("offered", None)


def _forget() -> None:
    _empty_uploader()
    for name in ("opened", "source", "choices"):
        locker().pop(name, None)


def choice(label: str, options: list[Any], name: str, usual: Any = None, **more: Any) -> Any:
    """A select box whose value outlasts a reload, without a private name going into the address."""
    choices = locker().setdefault("choices", {})
    chosen = choices.get(name, usual)
    key = bound(name, chosen if chosen in options else options[0], partial(choices.__setitem__, name))
    return st.selectbox(label, options, key=key, **more)


def _text_options() -> dict[str, Any]:
    with st.expander("If a text file is misread"):
        decimal = choice("Decimal mark", ["Automatic", ".", ","], "decimal")
        encoding = choice("Encoding", _ENCODINGS, "encoding")
        nodata = st.number_input(
            "A value that means missing", value=None, format="%g", key="nodata", persist_state="session"
        )
    text = {
        name: None if value == "Automatic" else value
        for name, value in (("decimal", decimal), ("encoding", encoding))
    }
    return text | {"nodata": nodata}


def _gaps_at(upload: Upload, reading: dict[str, Any], time: int) -> Array:
    options: dict[str, Any] = {**reading, "time": time}
    return np.isnan(read(upload, **options).to_numpy())


def _open(digest: str, upload: Upload, text: dict[str, Any]) -> Source:
    parsing = {"decimal": text["decimal"], "encoding": text["encoding"]}
    contents = remembered("contents", (digest, str(parsing)), lambda: describe(upload, **parsing))
    reading: dict[str, Any] = {"variable": None, "time": None}
    if len(contents.variables) > 1:
        variable = reading["variable"] = choice(
            "Variable", contents.variables, f"variable {digest}", contents.main
        )
        contents = remembered(
            "axes", (digest, str(parsing), variable), lambda: describe(upload, variable=variable, **parsing)
        )
    times = contents.times if len(contents.times) > 1 else []
    if times:
        reading["time"] = choice(
            "Time", list(range(len(times))), f"time {digest}", format_func=times.__getitem__
        )
    domains = _DOMAINS | {f"Variable {name}": name for name in contents.masks}
    domain = choice(
        "Mask",
        list(domains),
        f"domain {digest}",
        help="Cells outside the domain, such as land, are not filled.",
    )
    reading |= {"mask": domains[domain], **text}
    key = digest, str(reading)
    others = {
        f"Gaps of {label}": partial(_gaps_at, upload, reading, k)
        for k, label in enumerate(times[:100])
        if k != reading["time"]
    }
    return Source(
        remembered("field", key, lambda: read(upload, **reading)), key, upload.name, reading, others
    )


def choose_source(messages: Any) -> Source:
    """Draws its widgets where it is called, and any problem into the container `messages`."""
    kept = locker()
    if shell.classroom():
        st.caption("Uploads are switched off on this server.")
    else:
        watch(_uploader(), _receive)
        st.file_uploader(
            "Your file",
            key=_uploader(),
            help="NetCDF, GeoTIFF, ESRI ASCII grid, NSIDC binary, .npy or CSV; up to 2048 × 2048 cells.",
        )
    if "offered" in kept or "opened" in kept:
        selectors = st.container()
        text = _text_options()
        st.button("Back to the example", on_click=_forget, type="tertiary")
        try:
            with selectors:
                digest, upload = kept.get("offered") or kept["opened"]
                kept["source"] = _open(digest, upload, text)
            if "offered" in kept:
                kept["opened"] = kept.pop("offered")
        except InputError as error:
            with messages:
                shell.problem(f"{error} Below is the field that was open before.")
                if "offered" in kept:
                    st.button("Dismiss this file", on_click=_empty_uploader)
        if "opened" in kept:
            return kept["source"]
    return Source(_example(), "example", None, {}, {})


@st.cache_resource(show_spinner="Simulating the example. The very first start also compiles kernels.")
def _example() -> xr.DataArray:
    return example_field()
