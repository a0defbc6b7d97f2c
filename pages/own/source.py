"""Opens the visitor's files as a stack. A file that cannot be read never displaces the one before it."""

import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import streamlit as st
import xarray as xr

from polynya.core.base.errors import InputError
from polynya.core.io.grouping import one_stack
from polynya.core.io.read import MAX_READ_CELLS, Contents, Upload, describe
from polynya.core.io.selection import SHEET
from polynya.core.io.stacks import Failure, Stack
from polynya.core.io.text.sites import Scattered
from polynya.core.io.variables import MAX_SERIES_CELLS, require_size
from polynya.core.teaching.example_files import READING, example

from ..runtime import shell
from ..runtime.changes import bound
from ..runtime.visitor import locker, remembered
from . import uploads
from .uploads import OPENED, SETTINGS, Batch

Value = TypeVar("Value")

_DOMAINS = {"Automatic": None, "none: every cell": "none", "never-observed: leave out": "never-observed"}
_ENCODINGS = ["Automatic", "utf-8", "utf-16", "cp1250", "cp1251", "cp1252", "cp932", "cp936", "mac_roman"]
_EXAMPLES = {"One image": 1, "Ten days": 10}
_HELD_CELLS = 2_000_000  # a longer stack stays in its files, and is read as it is looked at
_LARGE_FILES = 20_000_000

# Reading takes several times a file's size, so large files take turns.
_turn = threading.RLock()


@dataclass(frozen=True)
class Source:
    """`reading` holds the arguments of `polynya.read`, and `skipped` the errors of files left out."""

    stack: Stack
    batch: Batch
    reading: dict[str, Any]
    skipped: Sequence[str] = ()
    name: str = "example"  # under which its settings are kept

    @property
    def key(self) -> Hashable:
        return self.batch.key, str(self.reading)

    @property
    def is_example(self) -> bool:
        return self.batch.key[0].startswith("example")

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(frame.name for frame in self.stack.frames))

    @property
    def labels(self) -> list[str]:
        return [frame.label or frame.name for frame in self.stack.frames]

    def read(self, indices: int | Sequence[int]) -> xr.DataArray:
        if len(self.stack) * self.stack.inside.size > _HELD_CELLS:
            return in_turn(self.batch, partial(self.stack.read, indices))
        whole = remembered("own stack", self.key, self.stack.read)
        return whole[indices if isinstance(indices, int) else list(indices)]

    def image(self, frame: int) -> xr.DataArray:
        return remembered("own image", (self.key, frame), partial(self.read, frame))


def in_turn(batch: Batch, work: Callable[[], Value]) -> Value:
    large = sum(len(file.content) for file in batch.files.values()) > _LARGE_FILES
    with _turn if large else nullcontext():
        return work()


def setting(name: str, usual: Any, allowed: Sequence[Any] | None = None) -> str:
    """The key for a widget whose value outlasts a reload, without a private name going into the address."""
    choices = locker().setdefault("choices", {})
    value = choices.get(name, usual)
    return bound(
        name, value if allowed is None or value in allowed else allowed[0], partial(choices.__setitem__, name)
    )


def choice(label: str, options: Sequence[Any], name: str, usual: Any = None, **more: Any) -> Any:
    return st.selectbox(label, options, key=setting(name, usual, options), **more)


def _text_options(name: str) -> dict[str, Any]:
    with st.expander("If the file is misread"):
        codes = st.text_input(
            "Values that mean missing", key=setting(f"nodata {name}", ""), placeholder="-999 251"
        )
        decimal = choice("Decimal mark of text", ["Automatic", ".", ","], f"decimal {name}")
        encoding = choice("Encoding of text", _ENCODINGS, f"encoding {name}")
    given = {"decimal": decimal, "encoding": encoding}
    try:
        nodata = [float(code.strip(",").replace(",", ".")) for code in codes.replace(";", " ").split()]
    except ValueError:
        raise InputError("The values that mean missing must be numbers, with spaces between them.") from None
    return {key: None if value == "Automatic" else value for key, value in given.items()} | {
        "nodata": nodata or None
    }


def _narrowing(batch: Batch, name: str, text: dict[str, Any]) -> dict[str, Any]:
    """Draws the controls that choose a field within the files, as the first of them offers."""
    parsing = {"decimal": text["decimal"], "encoding": text["encoding"]}

    def contents_of(slot: str, **more: Any) -> Contents:
        work = partial(_first_contents, list(batch.files.values()), **parsing, **more)
        return remembered(f"own {slot}", (batch.key, str(parsing | more)), partial(in_turn, batch, work))

    if usual := remembered(
        "own sites",
        (batch.key, str(parsing)),
        partial(in_turn, batch, partial(_cell_for_sites, batch, parsing)),
    ):
        parsing["cell"] = st.number_input(
            "Cell size for the stations",
            min_value=usual / 20,
            step=usual / 2,
            format="%g",
            key=setting(f"cell {name}", usual),
            help="In the units of the table's own positions. Stations in one cell are averaged.",
        )
    contents, select, variable = contents_of("contents"), {}, None
    if SHEET in contents.levels:
        select[SHEET] = choice("Sheet", contents.levels[SHEET], f"sheet {name}")
        contents = contents_of("sheet", select=select)
    if len(contents.variables) > 1:
        titles = {key: f"{key}: {text}" if text else key for key, text in contents.long_names.items()}
        variable = choice(
            "Variable", contents.variables, f"variable {name}", contents.main, format_func=titles.get
        )
        contents = contents_of("axes", variable=variable, select=select)
    for dim, levels in contents.levels.items():
        if dim != SHEET:
            select[dim] = choice(shell.plain(dim.capitalize()), levels, f"level {dim} {name}")
    domains = _DOMAINS | {f"Variable {mask}": mask for mask in contents.masks}
    domain = choice(
        "Mask",
        list(domains),
        f"domain {name}",
        help="Cells outside the domain, such as land, are not filled.",
    )
    quality = None
    if contents.graded:
        grades = [None, *range(6)]
        quality = choice(
            "Lowest quality level to keep",
            grades,
            f"quality {name}",
            format_func=lambda level: "Automatic" if level is None else str(level),
            placeholder="Automatic",
        )
    with st.expander("Region", expanded=contents.shape[0] * contents.shape[1] > MAX_READ_CELLS):
        bbox = st.text_input(
            "West, south, east, north",
            key=setting(f"bbox {name}", ""),
            placeholder="-10, 35, 5, 45",
            help="In degrees, or else in the units of the file's axes. Leave it empty for the whole grid.",
        )
    given = {"variable": variable, "select": select or None, "bbox": bbox.replace(" ", "") or None}
    return given | {"mask": domains[domain], "quality": quality, "cell": parsing.get("cell")}


def _cell_for_sites(batch: Batch, parsing: dict[str, Any]) -> float | None:
    """A cell size, if the first file is a table of stations."""
    try:
        describe(next(iter(batch.files.values())), **parsing)
    except InputError as error:
        return error.cell if isinstance(error, Scattered) else None
    return None


def _first_contents(files: list[Upload], **options: Any) -> Contents:
    for file in files[:-1]:
        with suppress(InputError):
            return describe(file, **options)
    return describe(files[-1], **options)


def _stack_of(batch: Batch, reading: dict[str, Any]) -> Source:
    failures: list[Failure] = []
    stack = in_turn(batch, partial(one_stack, batch.files.values(), failures=failures, **reading))
    require_size("The stack", stack.inside.shape[0], stack.inside.shape[1], len(stack), MAX_SERIES_CELLS)
    return Source(stack, batch, reading, list(dict.fromkeys(failure.error for failure in failures)))


def _joined(batches: list[Batch], reading: dict[str, Any]) -> Source:
    """The newest batch, with the earlier ones if they are further dates of the same field."""
    newest = _stack_of(batches[-1], reading)
    for start in range(len(batches) - 1) if newest.stack.frames[0].time is not None else ():
        files = {name: file for batch in batches[start:] for name, file in batch.files.items()}
        with suppress(InputError):
            if len((joined := _stack_of(Batch(files), reading)).stack) > len(newest.stack):
                return joined
    return newest


def _settings_name(batches: list[Batch]) -> str:
    """Further dates of the open field inherit its settings. Any other file starts afresh."""
    newest = batches[-1].key[0]
    name, reading, files = locker().get(SETTINGS, (newest, {}, ()))
    if newest in files:
        return name
    if any(batch.key[0] in files for batch in batches):
        with suppress(InputError):
            if len(_source(batches, reading).batch.files) > len(batches[-1].files):
                return name
    return newest


def _source(batches: list[Batch], reading: dict[str, Any]) -> Source:
    key = str([batch.key for batch in batches]), str(reading)
    return remembered("own source", key, partial(_joined, batches, reading))


def _open(batches: list[Batch]) -> Source:
    name, selectors = _settings_name(batches), st.container()
    text = _text_options(name)
    with selectors:
        reading = _narrowing(batches[-1], name, text) | text
    source = replace(_source(batches, reading), name=name)
    locker()[SETTINGS] = name, reading, source.batch.key
    return source


def choose_source(messages: Any) -> Source:
    """Draws its widgets where it is called, and any problem into the container `messages`."""
    kept, batches = locker(), uploads.offered()
    if batches or OPENED in kept:
        try:
            kept[OPENED] = _open(batches or [kept[OPENED].batch])
        except InputError as error:
            with messages:
                said = (
                    str(error)
                    .replace("a region with bbox", "a Region in the sidebar")
                    .replace("bbox", "The region")
                )
                shell.problem(f"{said} Below is the field that was open before.")
                if batches and (OPENED not in kept or batches[-1].key[0] not in kept[OPENED].batch.files):
                    st.button("Dismiss this file", on_click=uploads.dismiss)
        st.button("Back to the example", on_click=uploads.close, icon=":material/close:")
        if OPENED in kept:
            return kept[OPENED]
        return _example(1)
    return _example(_EXAMPLES[choice("Or a simulated example", list(_EXAMPLES), "example")])


@st.cache_resource(show_spinner="Simulating the example. The very first start also compiles kernels.")
def _example(days: int) -> Source:
    return _stack_of(Batch({f"example {days}": example(days)}), READING)
