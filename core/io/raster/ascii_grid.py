"""ESRI ASCII grids. GDAL's driver reads them in single precision, and takes stray words as zeros."""

import math
import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..datasets import dataset_of, even_axes
from ..files import InputFile
from ..limits import require_size
from ..messages import damaged
from ..text.notation import NUMBER, TEXT, decimal_mark, not_a_number, parse, parse_all

_KEYS = r"ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?"
_ENTRY = re.compile(rf"^[ \t\"]*({_KEYS})[ \t;:=\",]+([^\s;\"]*[^\s;\",])[ \t;\",]*$", re.I | re.M)
_HEADER_CHARS = 4096
_CHUNK_CHARS = 1 << 20
_KIND = "ESRI ASCII grid"


def is_ascii_grid(text: str) -> bool:
    return any(entry[1].lower() in ("ncols", "nrows") for entry in _ENTRY.finditer(text[:_HEADER_CHARS]))


def _chunks(name: str, text: str, start: int) -> Iterator[tuple[int, str]]:
    """Pieces that end between numbers. Rows may be wrapped anywhere, or not at all."""
    while start < len(text):
        end = start + _CHUNK_CHARS
        if end < len(text):
            end = max(text.rfind(space, start, end) for space in " \t\n")
        if end <= start:
            raise damaged(name, _KIND, "its values are not separated by spaces")
        yield start, text[start:end]
        start = end


def _values(name: str, text: str, start: int, count: int, decimal: str) -> np.ndarray:
    parts, found = [], 0
    for offset, chunk in _chunks(name, text, start):
        tokens = chunk.split()
        values, kinds = parse_all(tokens, decimal)
        if (kinds == TEXT).any():
            at = int(np.argmax(kinds == TEXT))
            position = offset + len(chunk) - len(chunk.split(None, at)[-1])
            raise not_a_number(name, text.count("\n", 0, position) + 1, tokens[at])
        parts.append(values)
        found += values.size
        if found > count:
            raise damaged(name, _KIND, f"it has more than the {count:,} values that its header promises")
    if found < count:
        raise damaged(name, _KIND, f"it has {found:,} values, and its header promises {count:,}")
    return np.concatenate(parts)


def _projection(source: InputFile) -> dict[str, str]:
    """A file on disk may have its projection beside it. An upload has no neighbours."""
    beside = source.path.with_suffix(".prj") if source.path else None
    try:
        return {"crs": beside.read_text("latin-1")} if beside and beside.is_file() else {}
    except OSError as error:
        raise InputError(
            f"Could not read {beside}: {error.strerror}. Fix its permissions, or move it."
        ) from None


def open_ascii_grid(source: InputFile, text: str, decimal: str | None) -> xr.Dataset:
    entries = list(_ENTRY.finditer(text[:_HEADER_CHARS]))
    start = entries[-1].end()
    words = {
        entry[1].lower().replace("centre", "center").removesuffix("_value"): entry[2] for entry in entries
    }
    nodata = words.pop("nodata", None)
    decimal = decimal or decimal_mark(
        source.name, text[start : start + _CHUNK_CHARS].split() + list(words.values())
    )

    def number(*keys: str) -> float:
        value, kind = parse(next((words[key] for key in keys if key in words), ""), decimal)
        if kind != NUMBER or not math.isfinite(value):
            raise damaged(source.name, _KIND, f"its header has no number for {keys[0]}")
        return value

    rows, columns = int(number("nrows")), int(number("ncols"))
    require_size(source.name, rows, columns)
    width, height = number("cellsize", "dx"), number("cellsize", "dy")
    if min(width, height) <= 0:
        raise damaged(source.name, _KIND, "its cellsize is not positive")
    left = number("xllcorner", "xllcenter") - (0 if "xllcorner" in words else width / 2)
    bottom = number("yllcorner", "yllcenter") - (0 if "yllcorner" in words else height / 2)

    values = _values(source.name, text, start, rows * columns, decimal).reshape(rows, columns)
    if nodata is not None:
        # The header and the body often round a huge code differently.
        code = parse(nodata.replace(",", "."), ".")[0]
        values[np.isclose(values, code, rtol=1e-5 if abs(code) > 1e19 else 0, atol=0)] = np.nan
    axes = even_axes((left, bottom + rows * height), (width, -height), (rows, columns), "")
    return dataset_of(
        axes | {"value": xr.Variable(("y", "x"), values)}, _projection(source), source=source.name
    )
