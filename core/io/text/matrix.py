"""A grid written as rows of numbers, perhaps under a title and with row and column labels."""

import re

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..datasets import axis, dataset_of
from ..limits import MAX_READ_CELLS, require_size
from ..messages import listing
from .cells import HEAD_ROWS, Cells, Lines
from .notation import EMPTY, NUMBER, SUMMARY, TEXT

# Fewer evenly spaced numbers than this could be data.
_LABEL_RUN = 5
_IN_SERIES = re.compile(r"[abew]|(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*")


def _is_prose(lines: Lines, at: int) -> bool:
    """A title, header or footnote. A row of numbers with a slip in it is none of these."""
    kinds = lines.kinds(at)
    words, numbers = np.count_nonzero(kinds == TEXT), np.count_nonzero(kinds == NUMBER)
    if not words:
        return False
    if SUMMARY.fullmatch(lines.row(at)[0]):
        return True
    if not numbers:
        return bool(words > 1 or not (kinds[1:] != EMPTY).any())
    sparse = kinds[0] == TEXT and np.count_nonzero(kinds != EMPTY) <= min(3, lines.width / 2)
    return bool(
        words > numbers
        or (kinds[0] == TEXT and len(kinds) != lines.width)
        or (sparse and not _labelled(lines))
    )


def _labelled(lines: Lines) -> bool:
    return all(lines.kinds(len(lines) * part // 4)[0] == TEXT for part in (1, 2, 3))


def body_of(lines: Lines, notes: list[str]) -> tuple[Cells, list[str]]:
    """The rows of numbers, and the header above them if there is one."""

    def skipped(order: range) -> list[int]:
        found = []
        for at in order[:HEAD_ROWS]:
            if any(lines.row(at)) and not _is_prose(lines, at):
                break
            found.append(at)
        return found

    above = skipped(range(len(lines)))
    below = skipped(range(len(lines) - 1, len(above) - 1, -1))
    start, stop = len(above), len(lines) - len(below)
    if start == stop or _is_prose(lines, start):
        raise InputError(
            f"{lines.name} holds no rows of numbers. Give a matrix, or a table of x, y and value."
        )
    if above or below:
        notes.append(
            f"Only lines {lines.numbers[start]} to {lines.numbers[stop - 1]} hold numbers, and were read."
        )
    # Parsing takes seconds, so a grid that is plainly too large is refused by its middle row.
    across = int(np.count_nonzero(lines.kinds((start + stop) // 2) == NUMBER))
    if (stop - start - 1) * (across - 2) > MAX_READ_CELLS:
        require_size(lines.name, sum(bool(line.strip(",;|\t ")) for line in lines.lines[start:stop]), across)
    header = next((lines.row(at) for at in reversed(above) if any(lines.row(at))), [])
    if lines.delimiter == " " and above and lines.numbers[start] - lines.numbers[start - 1] > 1:
        header = []  # a title, with a word for each column by chance
    return lines.cells(start, stop, lines.width), header if len(header) >= lines.width - 1 else []


def _is_run(values: np.ndarray, least: int) -> bool:
    if values.size < least or not np.isfinite(values).all():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(values)
        return bool(steps[0] != 0 and np.ptp(steps) <= 0.05 * abs(steps[0]))


def _labels(values: np.ndarray, kinds: np.ndarray, header: list[str]) -> tuple[bool, bool]:
    """Whether the first row, and the first column, are labels."""
    if min(values.shape) < 2:
        return False, False
    words = bool((kinds[1:, 0] == TEXT).all())
    if kinds[0, 0] != NUMBER and _is_run(values[0, 1:], 2) and (words or _is_run(values[1:, 0], 2)):
        return True, True
    top = not header and _is_run(values[0, 1:], _LABEL_RUN - 1) and not _is_run(values[1, 1:], 2)
    left = _is_run(values[int(top) :, 0], _LABEL_RUN) and not _is_run(values[int(top) :, 1], 2)
    # R and pandas leave the name of the column of labels out, or empty.
    unnamed = bool(header) and (not header[0] or len(header) < values.shape[1]) and all(header[1:])
    left = left or words or (unnamed and _is_run(values[:, 0], 2))
    return top and (left or _is_run(values[0], _LABEL_RUN)), left


def _is_table(names: list[str], shape: tuple[int, ...]) -> bool:
    """Whether the columns hold different things. An image's are numbered, lettered, or named by months."""
    words = {re.sub(r"[\W\d_]", "", name).lower() for name in names} - {""}
    alike = len(words) < 2 or "abc" in "".join(names).lower() or all(map(_IN_SERIES.fullmatch, words))
    return shape[0] > 10 * shape[1] <= 30 or (shape[0] > shape[1] and not alike)


def matrix_dataset(lines: Lines, cells: Cells, header: list[str], notes: list[str]) -> xr.Dataset:
    used = np.flatnonzero(cells.filled.any(0))
    first, last = used[0], used[-1] + 1
    named = [at for at, name in enumerate(header) if name]
    if len(named) > 1 and len(header) == lines.width:
        first, last = min(first, named[0]), max(last, named[-1] + 1)
    # Remarks and totals stand to the right of the numbers.
    while last - first > 1 and (
        (cells.kinds[:, last - 1] == TEXT).any() > (cells.kinds[:, last - 1] == NUMBER).any()
        or SUMMARY.fullmatch("".join(header[last - 1 : last]))
    ):
        last -= 1
    if (short := (cells.lengths < last) & cells.filled.any(1)).any():
        raise lines.ragged(cells.rows[np.argmax(short)], lines.width)
    if last - first < lines.width:
        notes.append("Columns at the edge that are empty, or hold remarks or totals, were left out.")
        header = header[first:last]
    # Between labelled rows, an empty one is spacing. Otherwise it is a row of missing cells.
    solid = cells.take(np.flatnonzero(cells.filled.any(1)))
    if header and (solid.kinds[1:, first] == TEXT).all() and not (solid.kinds[0] == NUMBER).any():
        # An unlabelled row of dashes, where units would go.
        solid = solid.take(np.s_[int(solid.kinds[0, first] == EMPTY) :])
    top, left = _labels(solid.values[:, first:last], solid.kinds[:, first:last], header)
    cells = solid if left else cells
    values, kinds = cells.values[:, first:last], cells.kinds[:, first:last]
    body = np.s_[int(top) :, int(left) :]
    if min(values[body].shape) < 2:
        raise InputError(
            f"{lines.name} has only one row or column of numbers. Separate cells with commas, semicolons, "
            "tabs or spaces, and put each row of the grid on a line."
        )
    require_size(lines.name, *values[body].shape)
    if _is_table(header[-values[body].shape[1] :], values[body].shape):
        held = f" of {listing(header, 6)}" if header else ""
        raise InputError(
            f"{lines.name} looks like a table{held}, but has no columns for position. Name them x and y, or "
            "lon and lat. If it is an image, remove any header, or save it as .npy."
        )
    if (kinds[body] == TEXT).any():
        row, column = np.argwhere(kinds[body] == TEXT)[0]
        raise lines.not_a_number(cells.rows[row + top], first + column + left)
    variables = {"value": xr.Variable(("y", "x"), values[body])}
    for name, labels, is_label in (("y", values[int(top) :, 0], left), ("x", values[0, int(left) :], top)):
        if is_label:
            notes.append(f"The first {'column' if name == 'y' else 'row'} was read as labels, not as data.")
            variables |= {name: axis(name, labels)} if np.isfinite(labels).all() else {}
    return dataset_of(variables, source=lines.name, notes=notes)
