"""`of`: a quantity that follows, cell by cell, from one variable or several. To a sink it is one field."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, require_number
from ..grid.field import Array
from ..io.sources.source import Cube, OnError, Region, Source

Variables = Mapping[Any, Source]  # by name. One that came alone has the name None.

PROBABILITY, QUANTITY = "probability", "quantity"

_OF_VARIABLE = ("units", "standard_name", "long_name", "quantity", "valid_min", "valid_max", "flag_values")
_MOST_LOST = 0.01  # the share of drawn values for which `of` may have none
_CELLWISE = "of must work cell by cell, as `lambda t: t < 23` does, and return one number for each cell."


@dataclass(frozen=True)
class Threshold:
    """The `of` of the commands and the app, which run no user's code."""

    above: float
    below: float

    def __call__(self, values: xr.DataArray) -> xr.DataArray:
        ends = {"above": self.above, "below": self.below}
        words = " and ".join(f"{word} {end:g}" for word, end in ends.items() if np.isfinite(end))
        found = (values > self.above) & (values < self.below)
        return found.assign_attrs(long_name=f"probability that {values.name or 'the value'} is {words}")


def threshold(above: float | None = None, below: float | None = None) -> Threshold | None:
    low = -np.inf if above is None else require_number("above", above)
    high = np.inf if below is None else require_number("below", below)
    if low >= high:
        raise InputError(f"No value is above {low:g} and below {high:g}. Swap the two, or give only one.")
    return None if above is None and below is None else Threshold(low, high)


class Quantity(Source):
    """It has a gap wherever one of its `variables` has."""

    def __init__(self, variables: Variables, of: Callable[[Any], Any]) -> None:
        self.variables, self.of, self.first = variables, of, next(iter(variables.values()))
        self.shape, self.times = self.first.shape, self.first.times
        self.dims, self.joint = self.first.dims, self.first.joint

    def part(self, region: Region) -> "Quantity":
        return Quantity({name: source.part(region) for name, source in self.variables.items()}, self.of)

    def _load(self, on_error: OnError | None) -> Cube:
        return self.cube_of([source.read(None, on_error) for source in self.variables.values()])

    def image(self, cube: Cube, at: int, frame: int) -> xr.DataArray:
        return self.first.image(cube, at, frame)

    def dressed(self, result: xr.Dataset, region: Region) -> xr.Dataset:
        return self.first.dressed(result, region)

    def evaluate(self, values: Sequence[Array], name: Any = None) -> xr.DataArray:
        """From each variable's values in one row, without attributes: those may not hold of the result."""
        arrays = [xr.DataArray(own, dims="cell", name=name) for own in values]
        given = (
            arrays[0]
            if None in self.variables
            else xr.Dataset(dict(zip(self.variables, arrays, strict=True)))
        )
        try:
            with np.errstate(all="ignore"):
                found = xr.DataArray(self.of(given))
        except Exception as error:
            takes = "a DataArray" if None in self.variables else f"a Dataset of {list(self.variables)}"
            raise InputError(f"of failed on {takes}: {error!r}. {_CELLWISE}") from error
        if found.shape != values[0].shape or found.dtype.kind not in "biuf":
            raise InputError(
                f"of gave {found.dtype} of shape {found.shape} for {len(values[0])} cells. {_CELLWISE}"
            )
        return found

    def cube_of(self, cubes: Sequence[Cube]) -> Cube:
        """The quantity where all its variables are observed."""
        first, seen = cubes[0], np.logical_and.reduce([cube.notnull().to_numpy() for cube in cubes])
        observed = [cube.to_numpy()[seen] for cube in cubes]
        found = self.evaluate([own.copy() for own in observed], first.name)
        if not (finite := np.isfinite(found.to_numpy())).all():
            where = ", ".join(f"{own[finite.argmin()]:g}" for own in observed)
            raise InputError(
                f"of gives no finite number where {where} is observed. Give it one, by xr.where."
            )
        some = np.arange(found.size)[::2][:: -1 - found.size // 1000]
        if not np.allclose(self.evaluate([own[some] for own in observed], first.name), found[some], 1e-9):
            raise InputError(f"What of gives for one cell depends on the others. {_CELLWISE}")
        (values := np.full(seen.shape, np.nan))[seen] = found
        name = PROBABILITY if found.dtype == bool else QUANTITY
        attrs = {key: text for key, text in first.attrs.items() if key not in _OF_VARIABLE}
        attrs |= {"long_name": name} | ({"units": "1"} if name == PROBABILITY else {}) | found.attrs
        inside = np.logical_and.reduce([cube["inside"].to_numpy() for cube in cubes])
        coords = first.drop_vars(["gap", "gap_days", "published"], errors="ignore").coords
        return xr.DataArray(values, coords, first.dims, name, attrs).assign_coords(
            inside=(("y", "x"), inside)
        )

    def draws(self, joint: Iterator[Sequence[Array]], size: int, name: Any) -> Iterator[Array]:
        """Batches (draw, gap), from the variables' joint draws. A rare NaN takes its cell's median."""
        while batch := list(islice(joint, size)):
            found = self.evaluate([np.concatenate(own) for own in zip(*batch, strict=True)], name)
            values = found.to_numpy().astype(float).reshape(len(batch), -1)
            if (lost := ~np.isfinite(values)).mean() > _MOST_LOST or lost.all(axis=0).any():
                raise InputError(
                    "of gives no finite number for some of the values that the gaps could hold. Rule those "
                    "out with bounds, or clip them in of."
                )
            values[lost] = np.nan
            values[lost] = np.nanmedian(values[:, lost.nonzero()[1]], axis=0)
            yield values


def variables_of(source: Source) -> Variables:
    return source.variables if isinstance(source, Quantity) else {None: source}
