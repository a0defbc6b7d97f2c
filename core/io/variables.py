"""What every format is turned into: named variables with CF attributes, whose values load on demand."""

import math
import mmap
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError

MAX_READ_CELLS = 2560 * 2560
MAX_STACK_CELLS = 32_000_000
MAX_SERIES_CELLS = 128_000_000  # several files on disk: two years of daily ice
MAX_STEPS = 200_000
MAX_AXIS = 1 << 22
LABELS = "_labels"  # the attribute with the names of the values 0, 1, … of an axis

Index = tuple[slice, ...]
Pair = tuple[float, float]


@dataclass(frozen=True)
class Upload:
    """A file held in memory. Its name is only ever shown."""

    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class InputFile:
    """A file's bytes. A file on disk is mapped, so only the parts in use are loaded."""

    name: str
    content: bytes | mmap.mmap
    path: Path | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Variable:
    """`coords` are coordinates that the file's other variables do not share."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: Mapping[str, Any]
    fetch: Callable[[Index], np.ndarray]
    coords: Mapping[str, "Variable"] = field(default_factory=dict)

    @property
    def leaf(self) -> str:
        """The name in lower case, without its group."""
        return self.name.rpartition("/")[2].lower()

    def text(self, key: str) -> str:
        value = self.attrs.get(key)
        return value.strip() if isinstance(value, str) else ""

    def numbers(self, key: str) -> np.ndarray:
        """A numeric attribute, empty if absent. Data servers often rewrite these as text."""
        value = self.attrs.get(key, ())
        if not isinstance(value, str):
            return np.ravel(value)
        words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", value[:10_000])
        whole = all(re.fullmatch(r"[-+]?\d{1,18}", word) for word in words)
        return np.array([int(word) if whole else float(word) for word in words])


@dataclass
class Store:
    """An open file. `inside` is the domain that its layout implies, and `main` its obvious variable.

    `aliases` are variables that can be asked for, but are not listed.
    """

    name: str
    variables: dict[str, Variable] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    main: str | None = None
    inside: np.ndarray | None = None
    sheets: list[str] = field(default_factory=list)
    of_sites: bool = False
    aliases: dict[str, Variable] = field(default_factory=dict)

    def add(self, name: str, dims: tuple[str, ...], values: Any, /, **attrs: Any) -> None:
        array = np.asarray(values)
        self.variables[name] = Variable(name, dims, array.shape, attrs, lambda index: array[index])

    def find(self, name: str) -> Variable | None:
        """The variable that a path names, or else the nearest with that name in any group."""
        path = name.strip().lstrip("./")
        if "/" in path and path in self.variables:
            return self.variables[path]
        leaf = path.lower().rpartition("/")[2]
        return next((item for item in self.variables.values() if item.leaf == leaf), None)

    def add_axes(self, corner: Pair, step: Pair, shape: tuple[int, int], units: str) -> None:
        """Cell centres, from the outer corner of the first cell and the step, both given as (x, y)."""
        for name, edge, width, size in zip("xy", corner, step, shape[::-1], strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                self.add(name, (name,), edge + width * (np.arange(size) + 0.5), units=units)


def plain_attributes(attrs: dict[Any, Any]) -> dict[str, Any]:
    """The attributes that a file could hold. A projection may also be an object of pyproj or rasterio."""
    found = {}
    for key, value in attrs.items():
        if hasattr(value, "to_wkt") or (key == "crs" and isinstance(value, int)):
            found[str(key)] = f"EPSG:{value}" if isinstance(value, int) else value.to_wkt()
        elif key == "_CRS" and isinstance(value, dict):  # GDAL's, in Zarr
            code = str(value.get("url", "")).rpartition("/")[2]
            found["crs"] = str(value.get("wkt") or f"EPSG:{code}")
        elif key == "proj:epsg" and isinstance(value, int):
            found["proj:code"] = f"EPSG:{value}"
        elif isinstance(value, list | tuple) and all(isinstance(word, str) for word in value):
            found[str(key)] = " ".join(value)
        elif isinstance(value, str):
            found[str(key)] = value
        else:
            with suppress(ValueError):  # a ragged list
                if np.asarray(value).dtype.kind in "iuf":
                    found[str(key)] = value
    return found


def require_size(name: str, rows: int, columns: int, steps: int = 1, most: int = MAX_STACK_CELLS) -> None:
    """Refuse a grid from its declared size, before any memory is spent on it."""
    if min(rows, columns, steps) < 1:
        raise InputError(f"{name} holds no cells. Check that it was saved completely.")
    if rows * columns > MAX_READ_CELLS:
        side = math.isqrt(MAX_READ_CELLS)
        raise InputError(
            f"{name} has {rows:,} × {columns:,} cells, and the limit is {MAX_READ_CELLS:,} "
            f"({side} × {side}). Choose a region with bbox, or fill it from file to file with polynya fill."
        )
    if rows * columns * steps > most:
        raise InputError(
            f"{name} has {steps:,} times of {rows:,} × {columns:,} cells, and the limit for one read is "
            f"{most:,} cells. Choose one time, or a region with bbox."
        )


def damaged(name: str, kind: str, cause: str) -> InputError:
    return InputError(f"{name} is a damaged or incomplete {kind} file: {cause}. Download or save it again.")


def shorten(text: object, limit: int = 40) -> str:
    """Text from a file, made fit to quote in a message."""
    clean = "".join(char if char.isprintable() else " " for char in str(text)[: limit + 1])
    return clean if len(clean) <= limit else clean[:limit] + "…"


def listing(names: list[str], limit: int = 20) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(shorten(name, 60) for name in names[:limit]) + more
