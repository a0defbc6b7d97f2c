"""The lines of delimited text, and their cells, which pandas parses a block at a time."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError
from ..limits import MAX_READ_CELLS, MAX_STACK_CELLS
from .notation import EMPTY, NUMBER, TEXT, decimal_mark, not_a_number, parse, parse_all

HEAD_ROWS = 200
_MAX_LINE_CHARS = 1 << 20
_BLOCK_CELLS = 1 << 19
_SAMPLE_CHARS = 1 << 20
# Any column that is not all plain numbers stays text, for `parse` to judge. So do decimal commas.
_STRICT: dict[str, Any] = {"keep_default_na": False, "na_values": [""], "index_col": False}
_STRICT |= {"skipinitialspace": True, "skip_blank_lines": False, "low_memory": False}
_QUOTED = re.compile(r'[^"]*(?:(?<![^,;|\s="])"[^"]*"[^"]*)*')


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
        count = min(len(self), max(8, _SAMPLE_CHARS // longest), 5000)
        spread = np.linspace(0, len(self) - 1, count).astype(int)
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

    def cell(self, row: int, column: int) -> str:
        return "".join(self.split(self.lines[row])[column : column + 1]).strip()

    def place(self, row: int) -> str:
        return f"Line {self.numbers[row]} of {self.name}"

    def not_a_number(self, row: int, column: int) -> InputError:
        return not_a_number(self.name, self.numbers[row], self.cell(row, column))

    def ragged(self, row: int, width: int) -> InputError:
        return InputError(
            f"{self.place(row)} has {len(self.row(row))} cells, where others have {width}. "
            "Check that the file is complete, and that no number contains the separator."
        )

    def _block(self, lines: list[str], width: int) -> pd.DataFrame:
        """pandas lets a quotation run on into the next line. Here, each line is a row."""
        closed = (
            line if '"' not in line or _QUOTED.fullmatch(line) else line.replace('"', "'") for line in lines
        )
        return pd.read_csv(
            io.StringIO("\n".join([self.delimiter.join(map(str, range(width))), *closed, ""])),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            usecols=range(width),
            dtype=None if self.decimal == "." else object,
            **_STRICT,
        )

    def cells(self, start: int, stop: int, width: int) -> "Cells":
        count = stop - start
        if count * width > MAX_STACK_CELLS:
            raise InputError(
                f"{self.name} has {count:,} × {width:,} entries, and the limit is {MAX_STACK_CELLS:,}. "
                "Crop it, or remove columns."
            )
        lengths = np.fromiter((len(self.split(line)) for line in self.lines[start:stop]), np.int32, count)
        for at in (start + np.flatnonzero(lengths > width)).tolist():
            if any(self.row(at)[width:]):
                raise self.ragged(at, width)
        values, kinds = np.empty((count, width)), np.empty((count, width), np.uint8)
        for first in range(0, count, height := max(1, _BLOCK_CELLS // width)):
            rows = slice(first, min(first + height, count))
            block = self._block(self.lines[start + rows.start : start + rows.stop], width)
            plain = np.array([dtype.kind in "iuf" for dtype in block.dtypes])
            values[rows, plain] = block.loc[:, plain]
            kinds[rows, plain] = np.where(np.isnan(values[rows, plain]), EMPTY, NUMBER)
            tokens = map(str, block.loc[:, ~plain].to_numpy(object, na_value="").ravel())
            parsed = [part.reshape(len(block), -1) for part in parse_all(tokens, self.decimal)]
            values[rows, ~plain], kinds[rows, ~plain] = parsed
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
