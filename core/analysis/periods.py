"""The periods over which a series is averaged, and what each frame counts for in its period."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.doubts import Doubt
from ..base.errors import InputError
from ..grid.field import Array
from ..io.cf.times import days_between, stamps_of
from ..io.sources.source import Region, Source

MOST_PERIODS = 200_000

_NAMED_BY_END = re.compile(r"\d*(W|[A-Z]*[MQY]E)(-\w+)?")  # such periods run to the end of their last day
_MONTH = 30.4  # days
_LONGEST_HOLE = 1 / 3  # of a period, beyond the hole that is usual in the record


@dataclass(frozen=True, eq=False)
class Periods:
    """Those that hold a frame, in order. `place` and `weight` are by frame."""

    times: Array
    place: Array
    weight: Array
    spanned: Array

    @classmethod
    def of(cls, source: Source, every: str | None) -> "Periods":
        times = (np.zeros(1, int) if source.times is None else source.times)[source.order]
        frames = np.argsort(source.order)
        if every is None:
            return cls(times, frames, np.ones(len(times)), np.ones(len(times), bool))
        if source.shape[0] > 1 and not source.joint:
            raise InputError("The frames are levels, not times. Leave every out.")
        if times.dtype.kind not in "MO":
            raise InputError(
                "every needs dates, and these frames have none. Give them dates, or leave it out."
            )
        labels, edges = _calendar(times, every)
        used, place = np.unique(np.searchsorted(edges, times, "right") - 1, return_inverse=True)
        starts, ends, stated = edges[used], edges[used + 1], _stated_lengths(source)
        days, months = days_between(np.concatenate([times, starts, ends])), _months(times) // 1
        at, first, last = np.split(days, [len(times), len(times) + len(used)])
        # One frame of no stated length stands for its day.
        step = float(np.median(np.diff(at) if len(at) > 1 else 1 if stated is None else stated))
        in_months = step >= 28 and abs(step / _MONTH - round(step / _MONTH)) < 0.1 and np.diff(months).all()
        if in_months:  # whose lengths differ, and which may be dated on any of their days
            at, first, last, step = months, _months(starts), _months(ends), round(step / _MONTH)
        monthly, spanned = in_months and step == 1, _spanned(at, place, first, last, step)
        if monthly:
            counts = np.bincount(place)
            spanned &= counts >= np.minimum(np.median(counts), (last - first) // 1)
        lengths = xr.DataArray(times).dt.days_in_month.to_numpy() if monthly else np.ones(len(times))
        return cls(labels[used], place[frames], (lengths if stated is None else stated)[frames], spanned)

    def doubts(self) -> list[Doubt]:
        if not (
            days := [stamp.removesuffix("T00:00:00") for stamp in stamps_of(self.times[~self.spanned][:5])]
        ):
            return []
        more = np.count_nonzero(~self.spanned) - len(days)
        words = (
            f"The frames cover only a part of these periods, so they have no mean: {', '.join(days)}"
            f"{f' and {more:,} more' if more else ''}. Add the missing dates, or choose a shorter every."
        )
        return [Doubt("incomplete-period", words)]


def _stated_lengths(source: Source) -> Array | None:
    """Of the frames in order, in days, where their files have time bounds."""
    cube = source.read(Region(source.order, *np.zeros((2, 1), int)), lambda *_: None)
    lengths = np.broadcast_to(cube.coords.get("duration", 0), len(cube))
    return lengths if (lengths > 0).all() else None


def _months(times: Array) -> Array:
    dates = xr.DataArray(times).dt
    return (12 * dates.year + dates.month + (dates.day - 1) / dates.days_in_month).to_numpy()


def _calendar(times: Array, every: str) -> tuple[Array, Array]:
    """The periods' labels and edges, as pandas lays them. They are counted before they are made."""
    calendar = getattr(times[0], "calendar", None)

    def dates(count: int, **end: Any) -> Any:
        kind: Any = {"calendar": calendar or "standard", "use_cftime": bool(calendar)}
        return xr.date_range(**end, periods=count, freq=every, **kind)

    try:
        first = xr.DataArray([0], {"time": times[:1]}).resample(time=every).count().indexes["time"][0]
        if by_end := bool(_NAMED_BY_END.fullmatch(every)):
            first = dates(2, end=first)[0]
        length = np.diff(days_between(dates(3, start=first).to_numpy())).min()
        if not length > 0:
            raise ValueError(every)
        if (count := np.ptp(days_between(times)) / length) <= MOST_PERIODS:
            edges = dates(int(1.15 * count) + 4, start=first)
    except (ValueError, TypeError, AttributeError, ArithmeticError):
        raise InputError(
            f"every is {every!r}, which is no pandas frequency. Give one such as D, W, MS, QS-DEC or YS."
        ) from None
    if count > MOST_PERIODS:
        raise InputError(
            f"every={every!r} cuts the record into {count:,.0f} periods, and the limit is {MOST_PERIODS:,}. "
            "Choose a longer one, or leave it out for a row at each frame."
        )
    return edges[int(by_end) :].to_numpy(), (edges + timedelta(days=int(by_end))).to_numpy()


def _spanned(at: Array, place: Array, starts: Array, ends: Array, step: float) -> Array:
    """Whether the frames, which are `at` times a `step` apart, stand for each period.

    What every period lacks, as winters in a record of summers, is no fault of one of them.
    """
    frames = pd.Series(at).groupby(place)
    before, after = frames.min().to_numpy() - starts, ends - frames.max().to_numpy()
    holes = np.fmax(frames.diff().groupby(place).max().to_numpy(), np.maximum(before, after))
    usual = np.quantile(holes, 0.5, method="lower")
    spanned = holes - max(usual, step) <= _LONGEST_HOLE * (ends - starts)
    for end, lacking, slack in ((0, before, 0.999), (-1, after, 1.001)):
        others = np.delete(lacking, end)
        spanned[end] &= lacking[end] < slack * step or lacking[end] <= 1.05 * np.median(
            others if len(others) else 0
        )
    return spanned
