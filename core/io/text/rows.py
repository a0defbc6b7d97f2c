"""The rows of a long table that count: those with data, those selected, and one for each place and time."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.errors import InputError
from ..cf.codes import CUSTOMARY
from ..messages import listing, shorten
from .cells import Cells, Lines
from .header import Header, header_of
from .notation import NUMBER, SUMMARY, TEXT

_SITE_NAMES = r"(station|site|well|stn)([ _.]?(id|name|no|nr|number|code))?|name"


def data_rows(lines: Lines, header: Header, cells: Cells, notes: list[str]) -> tuple[Cells, Header]:
    """Drop empty rows, a row of units, repeated headers and footnotes. Any other row needs its x and y."""
    axes = [header.x, header.y]
    placed = np.isfinite(cells.values[:, axes])
    good = placed.all(1)

    def is_total(at: int) -> bool:
        return TEXT in cells.kinds[at] and any(map(SUMMARY.fullmatch, lines.row(cells.rows[at])))

    # A spreadsheet's totals may sum x and y too. Where the middle row has such a word, it is a label.
    if good.size > 4 and not is_total(good.size // 2):
        totals = [at for at in range(max(good.size - 20, good.size // 2), good.size) if is_total(at)]
        if totals:
            notes.append(f"Line {lines.numbers[cells.rows[totals[0]]]} holds totals, and was left out.")
            cells = cells.take(np.delete(np.arange(good.size), totals))
            placed, good = np.delete(placed, totals, 0), np.delete(good, totals)
    if not good.any():
        raise InputError(f"{lines.name} has a header, but no row with numbers for x and y. Check the file.")
    first, last = np.flatnonzero(good)[[0, -1]]
    units = header.units
    for at in np.flatnonzero(~good & cells.filled.any(1)):
        row = lines.row(cells.rows[at])
        if at < first and not (cells.kinds[at] == NUMBER).any():
            units = [
                old or new.strip("()[]") for old, new in zip(units, row + [""] * len(units), strict=False)
            ]
        elif at > last and at >= good.size - 20 and (not placed[at].any() or cells.kinds[at, 0] == TEXT):
            notes.append(f"Line {lines.numbers[cells.rows[at]]} has no x and y, and was left out.")
        elif header_of(row).names != header.names:
            column = axes[int(np.argmin(placed[at]))]
            raise InputError(
                f"{lines.place(cells.rows[at])} has {shorten(lines.cell(cells.rows[at], column))!r} for "
                f"{shorten(header.names[column])}. Every row needs its position: correct it, or remove it."
            )
    cells = cells if good.all() else cells.take(good)
    # Some writers leave out a row's empty last cells, but a short last row means that the file was cut off.
    if cells.lengths[-1] < cells.lengths[:-1].min(initial=len(header.names)):
        raise lines.ragged(cells.rows[-1], len(header.names))
    return cells, replace(header, units=units)


def _entries(lines: Lines, cells: Cells, column: int) -> pd.Series:
    if TEXT in cells.kinds[:, column]:
        return pd.Series([lines.cell(row, column) for row in cells.rows])
    return pd.Series(cells.values[:, column])


def selected_rows(lines: Lines, header: Header, cells: Cells, column: int, wanted: object) -> Cells:
    """The rows that hold `wanted` in a column."""
    entries = _entries(lines, cells, column)
    kept = (entries == str(wanted)) | (entries == pd.to_numeric(str(wanted), errors="coerce"))
    if not kept.any():
        choices = listing([f"{entry:g}" if isinstance(entry, float) else entry for entry in entries.unique()])
        name = shorten(header.names[column])
        raise InputError(f"{lines.name} has no {name} {shorten(wanted)}. Choose one of: {choices}.")
    return cells.take(kept.to_numpy())


def require_single_rows(
    lines: Lines, header: Header, cells: Cells, keys: np.ndarray, others: list[int]
) -> None:
    """`keys` number each row's place and time. Stations of different names may share a position."""
    if not (twice := pd.Series(keys).duplicated(keep=False).to_numpy()).any():
        return
    cells, keys = cells.take(twice), keys[twice]
    blank = np.isnan(cells.values[:, others]) | np.isin(cells.values[:, others], CUSTOMARY[CUSTOMARY < 0])
    cells, keys = cells.take(~blank.all(1)), keys[~blank.all(1)]  # a row without values contradicts none
    rows = pd.DataFrame({at: _entries(lines, cells, at) for at in others}).assign(key=keys).drop_duplicates()
    if not (clashing := rows[rows.duplicated("key", keep=False)]).size:
        return
    telling = sorted(
        (at for at in others if not rows.duplicated(["key", at]).any()), key=lambda at: rows[at].nunique()
    )
    if any(re.fullmatch(_SITE_NAMES, header.names[at], re.I) for at in telling):
        return
    first, second = lines.numbers[cells.rows[clashing.index[clashing["key"] == clashing["key"].iloc[0]][:2]]]
    remedy = "Keep one row for each, or average them. If a column holds their times, name it 'time'."
    if telling and len(others) > 1:
        name, value = shorten(header.names[telling[0]]), shorten(lines.cell(cells.rows[0], telling[0]))
        remedy = f"The column {name} tells them apart. Name it 'time', or keep one of its values, as in "
        remedy += f"select={{{name!r}: {value!r}}} (--select {name}={value})."
    raise InputError(
        f"Lines {first} and {second} of {lines.name} give different values for one place and time. {remedy}"
    )
