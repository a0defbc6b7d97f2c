"""A user's data, made ready for a filling or a fit. What an array declares counts as a file's would."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from ..base.errors import InputError
from ..base.progress import Reporter
from ..grid.field import Array
from ..io.arrays import as_concentration
from ..io.grouping import group, one_stack
from ..io.nsidc.products import OBSERVED, TEMPORAL
from ..io.sources.arrays import Held
from ..io.sources.covariates import grid_of
from ..io.sources.files import Files
from ..io.sources.opening import locations, open_source
from ..io.sources.source import Cube, Region, Source
from ..io.stacks import Stack
from ..models.base import Model
from .choice import Sample, choose
from .quantity import Quantity, Variables
from .request import NO_TRANSFORM, Request


def for_model(data: xr.DataArray, model: Model) -> xr.DataArray:
    """A model of ice says that the field is ice, whether or not its file does."""
    return as_concentration(data) if model._rules.value_range == (0, 1) else data


def with_margin(ice: Array) -> Array:
    """The `ice` of an interpolated day, and the water that its edge may have reached."""
    return ndimage.maximum_filter(ice, 5, axes=(-2, -1))


def as_seen(data: xr.DataArray) -> xr.DataArray:
    """`read` keeps the ice of a day that the producer wholly interpolated, for fits. Here it is a gap."""
    if not {"gap", "gap_days", "published"} <= set(data.coords):
        return data
    kept = (data["gap"].to_numpy() == OBSERVED) & data["inside"].to_numpy() & data.notnull().to_numpy()
    if not (ice := kept & (data["gap_days"].to_numpy() > 0) & (data["published"].to_numpy() > 0)).any():
        return data
    unseen = kept & with_margin(ice)
    layers = {
        "gap": (data.dims, np.where(unseen, TEMPORAL, data["gap"]).astype(np.int8)),
        "published": (data.dims, np.where(unseen, data, data["published"])),
    }
    return data.copy(deep=False, data=np.where(unseen, np.nan, data)).assign_coords(layers)


def prepared(data: xr.DataArray, request: Request) -> xr.DataArray:
    if request.fitter:
        return for_model(data, request.fitter.model)
    # Only the sampler of ice can redraw such a day, and it takes plain fractions from 0 to 1.
    low, high = request.bounds or (None, None)
    narrowed = (low or 0) > 0 or (high is not None and high < 1)
    return data if narrowed or request.transform not in (None, NO_TRANSFORM) else as_seen(data)


def require_one_grid(sources: Variables) -> None:
    (name, first), *others = sources.items()
    for other, source in others:
        stamps = ([own.stamp(frame) for frame in range(own.shape[0])] for own in (first, source))
        if operator.ne(*stamps) or not grid_of(source).equals(grid_of(first)):
            raise InputError(
                f"{name} and {other} differ in their cells or times, so they cannot be filled together. "
                "Fill one, with the other as a covariate."
            )


def open_variables(data: Any, request: Request, reading: dict[str, Any], progress: Reporter) -> Variables:
    """By name, if `variable` is a list. Otherwise the one source has the name None."""
    if not isinstance(names := reading.get("variable"), list | tuple):
        source = open_source(data, progress, **reading)
        return {None: Held(prepared(source.cube, request), data) if isinstance(source, Held) else source}
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"variable is {names!r}. Give a name, or a list of different names.")
    sources = {name: open_source(data, progress, **reading | {"variable": name}) for name in names}
    require_one_grid(sources)
    return sources


def source_for(data: Any, request: Request, reading: dict[str, Any], progress: Reporter) -> Source:
    """Of the one variable, or of the quantity that `of` makes."""
    sources = open_variables(data, request, reading, progress)
    if request.of:
        return Quantity(sources, request.of)
    if len(sources) > 1:
        raise InputError("This takes one variable. Name one, or give `of` to make one quantity of them.")
    return next(iter(sources.values()))


def with_other_times(
    sources: Variables, paths: Sequence[Any], request: Request, reading: dict[str, Any]
) -> tuple[Variables, Array | None]:
    """For sources of some times: the stacks whose other times can guide them, and their places there."""
    found, wanted = {}, None
    for name, source in sources.items():
        assert isinstance(source, Files)
        options = {key: value for key, value in reading.items() if key != "time"} | {"any_size": True}
        asked = {(frame.path, frame.step): frame for frame in source.stack.frames}
        for stack in [] if request.fitter else _stacks(paths, options | ({"variable": name} if name else {})):
            places = [at for at, frame in enumerate(stack.frames) if (frame.path, frame.step) in asked]
            covered = all(one.times is None or len(one.times) >= len(stack) for one in request.covariates)
            if stack.joint and covered and len(places) == len(asked):
                frames = tuple(
                    replace(one, asked=asked.get((one.path, one.step), one).asked) for one in stack.frames
                )
                found[name], wanted = Files(replace(stack, frames=frames)), np.array(places)
    if len(found) < len(sources):
        return sources, None
    require_one_grid(found)
    return found, wanted


def _stacks(paths: Sequence[Any], reading: dict[str, Any]) -> list[Stack]:
    """Undated images make one too. A frame that cannot be read is left out."""
    try:
        return [one_stack(paths, failures=[], **reading)]
    except InputError:
        return group(paths, **reading)[0]


def open_to_fill(
    data: Any, request: Request, reading: dict[str, Any], progress: Reporter
) -> tuple[Variables, Array]:
    """The variables, and those of their frames that were asked for."""
    paths, wanted = locations(data), None
    sources = open_variables(paths or data, request, reading, progress)
    if reading.get("time") is not None:
        sources, wanted = with_other_times(sources, paths, request, reading)
    return sources, np.arange(next(iter(sources.values())).shape[0]) if wanted is None else wanted


def require_variable(request: Request, reading: dict[str, Any], call: str) -> None:
    if request.of or isinstance(reading.get("variable"), list | tuple):
        raise InputError(f"{call} takes one variable, and no `of`. Give it each variable in turn.")


def gaps_of(cube: xr.DataArray) -> Array:
    return np.isnan(cube.to_numpy()) & cube["inside"].to_numpy()


def _screen(values: np.ndarray, request: Request) -> None:
    """Refuse what would spoil a whole piece: values that the bounds or link rule out."""
    if (request.bounds or request.transform) and not np.isnan(values).all():
        ends = float(np.nanmin(values)), float(np.nanmax(values))
        choose(Sample(np.array(ends), ends, 2, 0, {}), request)


def load(source: Source, region: Region | None, request: Request, errors: dict[int, str] | None) -> Cube:
    """With a dict of `errors`, a bad frame is left empty, and its cause goes there by its place."""
    if isinstance(source, Quantity):
        return source.cube_of([load(own, region, request, errors) for own in source.variables.values()])
    cube = source.read(region, None if errors is None else errors.__setitem__)
    for at, values in enumerate(cube.to_numpy()):
        try:
            _screen(values, request)
        except InputError as error:
            if errors is None:
                raise
            errors[at], cube = str(error), cube.copy()
            cube[at] = np.nan
            if "published" in cube.coords:
                cube["published"][at] = np.nan
    return prepared(cube, request)


def read_whole(source: Source, request: Request) -> xr.DataArray:
    """As `read` would give it, but of any size."""
    whole, bands = Region.whole(source.shape), {int(block.rows[0]): block.rows for block in source.blocks()}
    parts = [load(source, replace(whole, rows=rows), request, None) for rows in bands.values()]
    cube = xr.concat(parts, "y") if len(parts) > 1 else parts[0]
    return cube if len(cube) > 1 else source.image(cube, 0, 0)
