"""Cut delimited text into cells, and parse them a block at a time."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ...base.errors import InputError
from ..variables import MAX_READ_CELLS, MAX_STACK_CELLS
from .notation import EMPTY, TEXT, decimal_mark, not_a_number, parse, parse_all

HEAD_ROWS = 200
_MAX_LINE_CHARS = 1 << 20
_BLOCK_CELLS = 1 << 17
_SAMPLE_CHARS = 1 << 20


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        trimmed = re.sub(r"\s+", " ", line.strip()) if delimiter == " " else line
        return next(csv.reader([trimmed], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _delimiter(sample: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line[:2000]).strip(" ") for line in sample]

    def most(found: list[bool]) -> bool:
        return sum(found) > len(found) / 2

    def spaced(line: str) -> bool:
        """Like "1,5 2,5", where the commas are decimal marks."""
        words = line.split()
        return len(words) > 1 and all(parse(word, ",")[1] != TEXT and word[-1] != "," for word in words[:-1])

    for mark in ";|\t":
        if most([mark in line.strip() for line in bare]) or all(mark in line for line in bare):
            return mark
    return "," if most(["," in line and not spaced(line) for line in bare]) else " "


class Lines:
    """The lines that hold something, with their numbers in the file."""

    def __init__(self, name: str, text: str, decimal: str | None) -> None:
        if text.count("\n") > 2 * MAX_READ_CELLS:
            raise InputError(
                f"{name} has too many lines: the limit is {MAX_READ_CELLS:,} cells. Crop it first."
            )
        self.name = name
        lines = text.split("\n")
        declared = re.fullmatch(r'"?sep=([^"\n])"?[,;\t]*', lines[0], re.IGNORECASE)
        # "#N/A" and its kin are missing values, not comments.
        comment = re.compile(r"#(?![A-Z/0]+!?(?:[,;\t |]|$))")
        kept = np.fromiter((bool(line.strip(" ")) and not comment.match(line) for line in lines), bool)
        kept[0] &= not declared
        first = int(np.argmax(kept))
        self.comment = lines[first - 1].lstrip("# ") if first and not (declared and first == 1) else ""
        self.numbers = np.flatnonzero(kept) + 1
        self.lines = [line for line, keep in zip(lines, kept, strict=True) if keep]
        if not self.lines:
            raise InputError(f"{name} holds no numbers. Check that it was saved completely.")
        longest = max(map(len, self.lines))
        if longest > _MAX_LINE_CHARS:
            raise InputError(
                f"{name} has a line of {longest:,} characters. Save one row of the grid per line."
            )
        spread = np.linspace(0, len(self) - 1, min(len(self), max(8, _SAMPLE_CHARS // longest), 5000)).astype(
            int
        )
        filled = [self.lines[at] for at in spread if re.search(r"\d", self.lines[at])] or self.lines[:1]
        self.delimiter = declared[1] if declared else _delimiter(filled[:: -(-len(filled) // 50)])
        sample = [self.split(line) for line in filled]
        self.width = max(Counter(map(len, sample)).items(), key=lambda item: item[::-1])[0]
        body = chain.from_iterable(row for row in sample if len(row) == self.width)
        self.decimal = decimal or decimal_mark(name, body, dots_may_group=self.delimiter == ";")

    def __len__(self) -> int:
        return len(self.lines)

    def split(self, line: str) -> list[str]:
        return _split(line, self.delimiter)

    def row(self, at: int) -> list[str]:
        return [token.strip() for token in self.split(self.lines[at])]

    def kinds(self, at: int) -> np.ndarray:
        return parse_all(self.row(at), self.decimal)[1]

    def not_a_number(self, row: int, column: int) -> InputError:
        return not_a_number(self.name, self.numbers[row], ([*self.row(row), *[""] * (column + 1)])[column])

    def ragged(self, row: int, width: int) -> InputError:
        return InputError(
            f"Line {self.numbers[row]} of {self.name} has {len(self.row(row))} cells, where others have "
            f"{width}. Check that the file is complete, and that no number contains the separator."
        )

    def cells(self, start: int, stop: int, width: int) -> "Cells":
        count = stop - start
        if count * width > MAX_STACK_CELLS:
            raise InputError(
                f"{self.name} has {count:,} × {width:,} entries, and the limit is {MAX_STACK_CELLS:,}. "
                "Crop it, or remove columns."
            )
        values, kinds = np.empty((count, width)), np.empty((count, width), np.uint8)
        lengths = np.empty(count, np.int32)
        block = max(1, _BLOCK_CELLS // width)
        for first in range(0, count, block):
            tokens: list[str] = []
            last = min(first + block, count)
            for at in range(first, last):
                row = self.split(self.lines[start + at])
                lengths[at] = len(row)
                if len(row) != width:
                    if any(token.strip() for token in row[width:]):
                        raise self.ragged(start + at, width)
                    row = (row + [""] * width)[:width]
                tokens += row
            values[first:last], kinds[first:last] = (
                a.reshape(-1, width) for a in parse_all(tokens, self.decimal)
            )
        return Cells(values, kinds, np.arange(start, stop), lengths)


@dataclass(frozen=True)
class Cells:
    """Parsed rows. `rows` index the `Lines`, and `lengths` count each row's cells before padding."""

    values: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray
    lengths: np.ndarray

    @property
    def filled(self) -> np.ndarray:
        return self.kinds != EMPTY

    def take(self, which: np.ndarray | slice) -> "Cells":
        return Cells(self.values[which], self.kinds[which], self.rows[which], self.lengths[which])
