"""The controls for how a set of files is read. They are drawn even after a refusal, to mend it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from polynya.core.base.errors import InputError
from polynya.core.io.limits import MAX_READ_CELLS
from polynya.core.io.options import SHEET
from polynya.core.io.read import Contents, describe
from polynya.core.io.text.sites import Scattered
from polynya.core.io.text.workbook import RefusedSheet

from ..runtime import shell
from ..runtime.visitor import remembered
from .file_sets import FileSet, OpenField, Uploads, Value, fingerprint, in_turn
from .settings import choice, one_file, setting

MASK, EVERY_CELL, EVER_OBSERVED = "Mask", "Every cell counts", "Cells observed at some date"

_AUTOMATIC, _MASK_FILE = "Automatic", "From another file"
_MASKS = {_AUTOMATIC: None, EVERY_CELL: "none", EVER_OBSERVED: "never-observed", _MASK_FILE: None}
_ENCODINGS = [_AUTOMATIC, "utf-8", "utf-16", "cp1250", "cp1251", "cp1252", "cp932", "cp936", "mac_roman"]
_NOTHING = Contents([], None, [], [])


def _once(slot: str, uploads: Uploads, options: dict[str, Any], work: Callable[[], Value]) -> Value:
    """A refusal is remembered too, or each click would read the files again."""

    def attempt() -> Value | str:
        try:
            return in_turn(uploads, work)
        except InputError as error:
            return str(error)

    if isinstance(found := remembered(f"own {slot}", fingerprint(uploads, options), attempt), str):
        raise InputError(found)
    return found


def _describe(uploads: Uploads, options: dict[str, Any]) -> tuple[Contents, float | None]:
    """Of the first file that can be read; and for a table of stations, a cell size that suits them."""
    for file in uploads:
        with suppress(InputError):
            try:
                return describe(file, **options), None
            except Scattered as error:
                return describe(file, **options, cell=error.cell), error.cell
            except RefusedSheet as error:
                return replace(_NOTHING, levels={SHEET: error.sheets}), None
    return _NOTHING, None


def _contents(slot: str, uploads: Uploads, **options: Any) -> tuple[Contents, float | None]:
    return _once(slot, uploads, options, partial(_describe, uploads, options))


def _codes(text: str) -> list[float] | None:
    try:
        return [float(code.strip(",").replace(",", ".")) for code in text.replace(";", " ").split()] or None
    except ValueError:
        raise InputError("The values that mean missing must be numbers, with spaces between them.") from None


def _text_options(number: int) -> tuple[dict[str, Any], str]:
    """How text is read, and the values that mean missing as they were typed."""
    with st.expander("If the file is misread"):
        label = "Values that mean missing"
        typed = st.container()
        real = st.checkbox("Every value is real", key=setting(number, "no codes", False))
        codes = typed.text_input(label, key=setting(number, label, ""), placeholder="-999 251", disabled=real)
        given = {
            "decimal": choice(number, "Decimal mark of text", [_AUTOMATIC, ".", ","]),
            "encoding": choice(number, "Encoding of text", _ENCODINGS),
        }
    return {key: value for key, value in given.items() if value != _AUTOMATIC}, "nan" if real else codes


def _sheet(one: FileSet, sheets: list[str], text: dict[str, Any]) -> str:
    def first_readable() -> list[str]:
        found = (_describe(one.uploads, text | {"select": {SHEET: sheet}})[0] for sheet in sheets)
        return next(([sheet] for sheet, own in zip(sheets, found, strict=True) if own.variables), sheets)

    return choice(one.number, "Sheet", sheets, _once("first sheet", one.uploads, text, first_readable)[0])


def _stations(number: int, usual: float) -> dict[str, Any]:
    size = st.container()
    with st.expander("Or the grid of another file"):
        like = one_file(number, "A file with the grid", "Each station goes to the cell that holds it.")
    cell = size.number_input(
        "Cell size for the stations",
        min_value=usual / 20,
        step=usual / 2,
        format="%g",
        key=setting(number, f"cell {usual}", usual),
        help="In the units of the table's own positions. Stations in one cell are averaged.",
        disabled=like is not None,
    )
    return {"like": like} if like else {"cell": cell}


def _mask(number: int, contents: Contents) -> Any:
    masks = _MASKS | {f"Variable {mask}": mask for mask in contents.masks}
    mask = choice(number, MASK, list(masks), help="Cells outside the mask, such as land, are not filled.")
    if mask == _MASK_FILE:
        return one_file(number, "The mask's file", "On the same grid, with 1 inside and 0 outside.")
    return masks[mask]


def _narrowing(one: FileSet, text: dict[str, Any]) -> dict[str, Any]:
    """Draws the controls that choose a field within the files, as the first of them offers."""
    number, select, variable, quality = one.number, {}, None, None
    contents, cell = _contents("contents", one.uploads, **text)
    if SHEET in contents.levels:
        select[SHEET] = _sheet(one, contents.levels[SHEET], text)
        contents, cell = _contents("sheet", one.uploads, **text, select=select)
    stations = _stations(number, cell) if cell else {}
    if len(contents.variables) > 1:
        titles = {key: f"{key}: {name}" if name else key for key, name in contents.long_names.items()}
        variable = choice(number, "Variable", contents.variables, contents.main, format_func=titles.get)
        contents, _ = _contents("axes", one.uploads, **text, variable=variable, select=select)
    for dim, levels in contents.levels.items():
        if dim != SHEET:
            key = setting(number, f"level {dim}", None, levels)
            select[dim] = st.selectbox(shell.plain(dim.capitalize()), levels, key=key)
    mask = _mask(number, contents)
    if contents.graded:
        quality = choice(
            number,
            "Lowest quality level to keep",
            [None, *range(6)],
            format_func=lambda level: _AUTOMATIC if level is None else str(level),
            placeholder=_AUTOMATIC,
        )
    with st.expander("Region", expanded=contents.shape[0] * contents.shape[1] > MAX_READ_CELLS):
        bbox = st.text_input(
            "West, south, east, north",
            key=setting(number, "bbox", ""),
            placeholder="-10, 35, 5, 45",
            help="In degrees, or else in the units of the file's axes. Leave it empty for the whole grid.",
        )
    given = {"variable": variable, "select": select or None, "bbox": bbox.replace(" ", "") or None}
    return given | {"mask": mask, "quality": quality} | stations


def open_field(one: FileSet) -> OpenField:
    """Draws the controls, and reads the files as they say."""
    selectors = st.container()
    text, codes = _text_options(one.number)
    with selectors:
        given = _narrowing(one, text) | text | {"nodata": _codes(codes)}
    reading = {name: value for name, value in given.items() if value is not None}
    if one.opened and one.opened.key == fingerprint(one.uploads, reading):
        return one.opened
    work = partial(OpenField.of, one.number, one.uploads, reading)
    if not (opened := _once(f"field {one.number}", one.uploads, reading, work)).has_values:
        raise InputError(f"No cell of {one.title} has a value. Check the variable, the mask and the region.")
    return opened
