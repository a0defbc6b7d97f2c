"""Fields that are known inside the gaps, laid on the cells and dates of any part of the field to fill."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base import store
from ...base.errors import InputError
from ...grid.field import Array
from ..cf.coordinates import is_numbered
from ..cf.times import days_between, stamps_of
from ..files import Upload
from ..messages import listing, shorten
from .arrays import Held
from .opening import locations, open_source
from .regridding import laid_on
from .source import Cube, Region, Source

_MOST_CLASSES = 256
_MOST_HELD = 4_000_000  # cells


def grid_of(source: Source) -> xr.DataArray:
    """An image without values, on the source's axes."""
    whole = Region.whole(source.shape).at(0)
    if isinstance(source, Held) or next(source.blocks()).shape[1] == source.shape[1]:
        row = column = source.read(whole)
    else:
        row, column = (
            source.read(replace(whole, **{axis: np.arange(min(2, size))}))
            for axis, size in (("rows", source.shape[1]), ("columns", source.shape[2]))
        )
    coords = {"y": column["y"].variable, "x": row["x"].variable}
    return xr.DataArray(np.broadcast_to(False, source.shape[1:]), coords, ("y", "x"), attrs=row.attrs)


@dataclass(frozen=True, eq=False, repr=False)
class Covariate:
    """`times` stand in for the source's own, where it takes the field's. `axes` do so for its axes."""

    name: str
    source: Source
    axes: xr.DataArray
    times: Array | None
    classes: bool = False
    placed: bool = False
    files: tuple[str, ...] = ()  # the names of those that it came from, and its variable in them
    variable: str | None = None

    def __repr__(self) -> str:
        return f"{self.name} {self.classes} {self._fingerprint}"

    @cached_property
    def _fingerprint(self) -> str:
        parts = [
            store.fingerprint({"": self.source.read(block).to_numpy()}) for block in self.source.blocks()
        ]
        return store.fingerprint({axis: self.axes[axis].to_numpy() for axis in "yx"}, f"{parts}{self.times}")

    @property
    def fixed(self) -> bool:
        return self.source.shape[0] == 1

    def beside(self, field: Source, axes: xr.DataArray) -> "Covariate":
        """A plain array takes the field's axes, and undated frames its times."""
        own, title = replace(self, placed=True), f"The covariate {shorten(self.name)}"
        if any(is_numbered(grid[axis].attrs) for grid in (self.axes, axes) for axis in "yx"):
            if self.axes.shape != axes.shape:
                raise InputError(
                    f"{title} has shape {self.axes.shape}, and the field {axes.shape}. Give it the same "
                    "shape, or give both of them coordinates."
                )
            own = replace(own, axes=axes)
        if self.fixed or all(
            times is not None and times.dtype.kind in "MO" for times in (self.times, field.times)
        ):
            return own
        if self.source.shape[0] != field.shape[0]:
            raise InputError(
                f"{title} has {self.source.shape[0]} frames, and the field {field.shape[0]}. Give it as "
                "many, or one, or give both of them dates."
            )
        return replace(own, times=field.times)

    def _shares(self, times: Array) -> Array:
        """(frame of the field, own frame): linear between the nearest two, or for classes the nearest."""
        assert self.times is not None
        days = days_between(np.concatenate([self.times, times]))
        own, wanted = days[: len(self.times)], days[len(self.times) :]
        order, step = np.argsort(own), np.median(np.diff(np.sort(own)))
        if (beyond := (wanted < own.min() - step) | (wanted > own.max() + step)).any():
            first, last, lacking = stamps_of(np.append(self.times[order[[0, -1]]], times[beyond][:1]))
            raise InputError(
                f"The covariate {shorten(self.name)} runs from {first} to {last}, so it does not cover "
                f"{lacking}. Give one that does, or leave those dates out."
            )
        places = np.interp(wanted, own[order], np.arange(len(own)))
        places = np.round(places, 0 if self.classes else 6)
        return np.maximum(1 - np.abs(places[:, None] - np.argsort(order)), 0)

    def require_times(self, times: Array | None) -> None:
        if not self.fixed and times is not None:
            self._shares(times)

    def on(self, cube: Cube) -> Array:
        """(frame or 1, y, x), with NaN in its own gaps."""
        shares = np.ones((1, 1)) if self.fixed else self._shares(cube["time"].to_numpy())
        frames = np.flatnonzero(shares.any(axis=0))
        values = laid_on(
            cube, self.source, self.axes, frames, self.classes, f"The covariate {shorten(self.name)}"
        )
        if self.classes and len(np.unique(values[~np.isnan(values)])) > _MOST_CLASSES:
            raise InputError(
                f"{shorten(self.name)} has too many values to be classes. Leave it out of classes."
            )
        if shares.shape[0] == len(frames) and np.array_equal(shares[:, frames], np.eye(len(frames))):
            return values
        with np.errstate(invalid="ignore"):
            return np.tensordot(shares[:, frames], np.nan_to_num(values), 1) / np.tensordot(
                shares[:, frames], ~np.isnan(values), 1
            )


def _named(given: Any) -> list[tuple[str, Any, str | None]]:
    """Each covariate's name, where it is, and its variable there."""
    if isinstance(given, xr.Dataset):
        return [(str(name), given, str(name)) for name, item in given.data_vars.items() if item.ndim > 1]
    if isinstance(given, Mapping):
        pairs = ((name, item if isinstance(item, tuple) else (item, None)) for name, item in given.items())
        return [(str(name), where, variable) for name, (where, variable) in pairs]
    found = []
    for place, item in enumerate(given if isinstance(given, list | tuple) else [given], 1):
        if isinstance(item, xr.Dataset):
            found += _named(item)
        elif isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], str):
            found.append((item[1], *item))
        elif isinstance(item, str | os.PathLike | Upload):
            found.append((Path(item.name if isinstance(item, Upload) else item).stem, item, None))
        else:
            found.append((str(getattr(item, "name", None) or f"number {place}"), item, None))
    return found


def among_variables(given: Any, data: Any) -> Any:
    """In a list of covariates, a bare name that is no file stands for that variable of `data`."""

    def located(item: Any) -> Any:
        is_name = isinstance(item, str) and "." not in item and not Path(item).exists()
        return (data, item) if is_name and locations(data) else item

    return (
        list(map(located, [given] if isinstance(given, str) else given))
        if isinstance(given, str | list)
        else given
    )


def open_covariates(given: Any, classes: Any) -> tuple[Covariate, ...]:
    """From a Dataset, or a list or dict of arrays and paths. A dict may give (path, variable)."""
    named = _named(given) if given is not None else []
    names, classes = (
        [name for name, *_ in named],
        [classes] if isinstance(classes, str) else list(classes or []),
    )
    if unknown := [name for name in classes if name not in names]:
        raise InputError(f"classes names {unknown[0]!r}, which is no covariate. Add it to covariates.")
    if len(set(names)) < len(names):
        raise InputError(
            f"Two covariates have the same name, among {listing(names)}. Give them in a dict, by name."
        )
    found = []
    for name, item, variable in named:
        try:
            # A covariate's values count wherever they are, whatever mask its file has.
            source = open_source(item, variable=variable, mask="none" if variable else None)
        except InputError as error:
            naming = " Name a variable as (data, name), or in a command as FILE:VARIABLE." * (not variable)
            raise InputError(f"The covariate {shorten(name)} cannot be read. {error}{naming}") from error
        if not source.observed.any():
            raise InputError(f"The covariate {shorten(name)} has no values. Leave it out.")
        axes = grid_of(source)
        if source.shape[0] * axes.size <= _MOST_HELD:  # so that no piece has to open the file again
            source = Held(source.read())
        files = tuple(str(getattr(path, "name", path)) for path in locations(item))
        found.append(Covariate(name, source, axes, source.times, name in classes, False, files, variable))
    return tuple(found)
