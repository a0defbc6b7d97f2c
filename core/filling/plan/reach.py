"""`max_gap`: which cells lie too far from any observation to be filled."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ...base.errors import InputError
from ...grid.field import Array
from ...io.sources.source import Region, Source

MaxGap = float | datetime.timedelta | None  # cells, or a time


def as_max_gap(given: Any) -> MaxGap:
    import pandas as pd

    if isinstance(given, str) and re.search(
        r"(\d\s*|^)(M[SE]?|Y[SE]?|Q[SE]?)$|months?$|years?$", given.strip()
    ):
        raise InputError(
            f'max_gap is {given!r}, but months and years vary in length. Give days, as in "60D".'
        )
    try:
        if isinstance(given, datetime.timedelta | np.timedelta64) or (
            isinstance(given, str) and given.strip()[-1:].isalpha()
        ):
            gap: Any = datetime.timedelta(seconds=pd.Timedelta(given).total_seconds())
            size = gap.total_seconds()
        else:
            gap = size = float("nan" if isinstance(given, bool) else given)
    except (ValueError, TypeError, OverflowError):
        size = np.nan
    if not 0 <= size < np.inf:
        raise InputError(
            f'max_gap must be a number of cells, such as 20, or a time, such as "60D", not {given!r}.'
        )
    return gap


def in_words(gap: MaxGap) -> str:
    return (
        f"{gap / datetime.timedelta(1):g} days" if isinstance(gap, datetime.timedelta) else f"{gap:g} cells"
    )


def require_dates(gap: MaxGap, source: Source) -> None:
    if isinstance(gap, datetime.timedelta) and not (
        source.joint and source.times is not None and source.times.dtype.kind in "MmO"
    ):
        raise InputError(
            "max_gap is a time, but the data are no stack with dates. Give a number of cells instead."
        )


def within_reach(gap: MaxGap, core: Region, source: Source) -> Region:
    """All that decides which cells of `core` are too far."""
    if isinstance(gap, datetime.timedelta):
        days, reach = source.days, gap / datetime.timedelta(1) + 1e-9
        near = (days >= days[core.frames].min() - reach) & (days <= days[core.frames].max() + reach)
        return core.at(source.order[near[source.order]])
    margin = int(gap or 0)
    rows, columns = (
        np.arange(max(axis[0] - margin, 0), min(axis[-1] + 1 + margin, size))
        for axis, size in zip(core.axes[1:], source.shape[1:], strict=True)
    )
    return replace(core, rows=rows, columns=columns)


def _too_long(days: float, own: Array, part: Source) -> Array:
    far = np.ones((len(own), *part.shape[1:]), bool)
    for block in part.blocks():
        seen = part.read(block, lambda *_: None).notnull().to_numpy()
        for at, frame in enumerate(own):
            near = np.abs(part.days[block.frames] - part.days[frame]) <= days + 1e-9
            far[at][block.window] &= ~seen[near].any(axis=0)
    return far


def _too_wide(cells: float, image: Source, wraps: bool) -> Array:
    empty = np.concatenate([image.read(band, lambda *_: None)[0].isnull() for band in image.blocks()])
    if empty.all():
        return empty
    margin = min(int(cells), empty.shape[1]) * wraps
    distance = ndimage.distance_transform_edt(np.pad(empty, ((0, 0), (margin, margin)), "wrap"))
    return distance[:, margin : margin + empty.shape[1]] > cells


def too_far(gap: MaxGap, core: Region, around: Region, part: Source, wraps: bool) -> Array:
    """(frame, y, x) of `core`. `part` holds the region `around`, which is `within_reach`."""
    own = np.flatnonzero(np.isin(around.frames, core.frames))
    if isinstance(gap, datetime.timedelta):
        return _too_long(gap / datetime.timedelta(1), own, part)
    window = np.ix_(np.isin(around.rows, core.rows), np.isin(around.columns, core.columns))
    whole = Region.whole(part.shape)
    return np.array([_too_wide(gap or 0, part.part(whole.at(frame)), wraps)[window] for frame in own])
