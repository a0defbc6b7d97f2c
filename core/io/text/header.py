"""A long table's header: which row it is, and which columns are place and time."""

import re
from dataclasses import dataclass

from .cells import HEAD_ROWS, Lines

LON, LAT = r"lon|long|lng|longitude", r"lat|latitude"
# In order of preference: a table with both is regular in x and y, not in degrees.
_X = r"xc?|x[ _.]?coord\w*|coords[._]x1|point_x|east(ing)?"
_Y = r"yc?|y[ _.]?coord\w*|coords[._]x2|point_y|north(ing)?"
POSITIONS = ((_X, _Y), (r"col(umn)?", r"row"), (LON, LAT))
DATE_TIME = r"time|date|datetime|date[ _/]time|timestamp|valid_time"
TIME = f"{DATE_TIME}|day|t"


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: list[str]
    x: int = 0
    y: int = 1

    def column(self, pattern: str) -> int | None:
        return next((at for at, name in enumerate(self.names) if re.fullmatch(pattern, name, re.I)), None)

    @property
    def in_degrees(self) -> bool:
        return self.column(LON) == self.x


def header_of(cells: list[str], x: int = 0, y: int = 1) -> Header:
    """Units follow a name in brackets."""
    found = [re.fullmatch(r"([^(\[]+)[(\[]([^)\]]*)[)\]]", cell.strip()) for cell in cells]
    names = [(one[1] if one else cell).strip() for one, cell in zip(found, cells, strict=True)]
    return Header(names, [one[2].strip() if one else "" for one in found], x, y)


def position_columns(cells: list[str]) -> tuple[int, int] | None:
    """Those of x and y. Columns lettered from A to Z have an X and a Y too."""
    header, lettered = header_of(cells), "abcde" in "".join(cells[:7]).lower()
    pairs = ((header.column(x), header.column(y)) for x, y in POSITIONS if not lettered)
    return next(((x, y) for x, y in pairs if x is not None and y is not None), None)


def find_header(lines: Lines) -> tuple[Header, int] | None:
    """A header that names two axes, and the row below it. NumPy writes its header as a comment."""
    for at in range(-1, min(len(lines), HEAD_ROWS)):
        cells = lines.split(lines.comment) if at < 0 else lines.row(at)
        fits = len(cells) == lines.width or (at >= 0 and len(cells) >= 3)
        if not fits or not re.search("[a-zA-Z]", "".join(cells[:50])):
            continue
        # R leaves out the name of the column of row names.
        if len(cells) == lines.width - 1 and lines.delimiter in " \t" and lines.lines[-1].startswith('"'):
            cells = ["", *cells]
        sentence = lines.delimiter == " " and len(cells) != lines.width
        if not sentence and (columns := position_columns(cells[:1000])):
            return header_of(cells, *columns), at + 1
    return None
