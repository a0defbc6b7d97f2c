"""The keywords of `read`, which every call that opens data takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..base.errors import InputError, require_choice, require_count, require_number
from .messages import shorten

SHEET = "sheet"  # in `select`, it names a workbook's sheet
NEVER_OBSERVED, NO_MASK = "never-observed", "none"

Box = tuple[float, float, float, float]


def as_box(bbox: Any) -> Box:
    try:
        west, south, east, north = map(float, bbox.split(",") if isinstance(bbox, str) else bbox)
    except (TypeError, ValueError, OverflowError):
        west = south = east = north = np.nan
    if not np.isfinite([west, south, east, north]).all() or south >= north or west == east:
        raise InputError(
            f"bbox must be four numbers: west, south, east, north, with south below north. "
            f"Got {shorten(bbox, 60)}."
        )
    return west, south, east, north


@dataclass(eq=False)
class ReadOptions:
    """`masks.read_options` makes these from a user's keywords, and opens any file that they name."""

    variable: str | None = None
    interpolated: str = "missing"
    mask: Any = None  # a Mask, the name of a variable, NEVER_OBSERVED or NO_MASK
    decimal: str | None = None
    encoding: str | None = None
    nodata: Any = None
    select: Mapping[str, Any] = field(default_factory=dict)
    bbox: Box | None = None
    quality: int | None = None
    cell: float | None = None
    like: Any = None  # an image (y, x), with its domain
    any_size: bool = False  # for a caller that reads a part at a time

    def __post_init__(self) -> None:
        require_choice("treatment of interpolated cells", self.interpolated, ("missing", "keep"))
        require_choice("decimal mark", self.decimal or ".", (".", ","))
        require_count("quality", self.quality or 0, 0)
        if not isinstance(self.select, Mapping):
            raise InputError('select must name each dimension with its value, as in {"depth": 10}.')
        if self.cell is not None and self.like is not None:
            raise InputError("Give cell or like, not both.")
        if self.cell is not None and not require_number("cell", self.cell) > 0:
            raise InputError(f"cell must be above 0, not {self.cell}.")
        self.bbox = None if self.bbox is None else as_box(self.bbox)
        try:
            self.nodata = None if self.nodata is None else np.ravel(np.asarray(self.nodata, float))
        except (TypeError, ValueError):
            raise InputError(
                f"nodata must be a number or a list of numbers, not {shorten(repr(self.nodata))}."
            ) from None

    @property
    def of_sites(self) -> bool:
        return self.cell is not None or self.like is not None


KEYWORDS = ("time", *(option.name for option in fields(ReadOptions) if option.name != "any_size"))
