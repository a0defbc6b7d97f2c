"""A user's data, made ready for a filling or a fit. What an array declares counts as a file's would."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.progress import Reporter
from ..grid.field import Field, as_field, is_data_array
from ..grid.geometry import cell_aspect
from ..io.arrays import as_concentration, axes_of, canonical, code_warnings
from ..io.in_memory import as_location
from ..io.read import read
from ..io.sources.arrays import Held
from ..io.sources.opening import open_source
from ..io.sources.source import Cube, Region, Source
from ..models.base import Model
from .choice import Sample, choose
from .request import Request


def for_model(data: xr.DataArray, model: Model) -> xr.DataArray:
    """A model of ice says that the field is ice, whether or not its file does."""
    return as_concentration(data) if model._rules.value_range == (0, 1) else data


def prepared(data: xr.DataArray, request: Request) -> xr.DataArray:
    return for_model(data, request.fitter.model) if request.fitter else data


def source_for(data: Any, request: Request, reading: dict[str, Any], progress: Reporter) -> Source:
    source = open_source(data, progress, **reading)
    return Held(prepared(source.cube, request), data) if isinstance(source, Held) else source


def _screen(values: np.ndarray, request: Request) -> None:
    """Refuse what would spoil a whole piece: infinities, or values that the bounds or link rule out."""
    if infinite := np.count_nonzero(np.isinf(values)):
        raise InputError(f"The field has {infinite} infinite values. Set them to NaN to mark them missing.")
    if (request.bounds or request.transform) and not np.isnan(values).all():
        ends = float(np.nanmin(values)), float(np.nanmax(values))
        choose(Sample(np.array(ends), ends, 2, 0, {}), request)


def load(source: Source, region: Region | None, request: Request, errors: dict[int, str] | None) -> Cube:
    """With a dict of `errors`, a bad frame is left empty, and its cause goes there by its place."""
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
    if isinstance(source, Held):
        cube = source.cube
    else:
        cube = xr.concat(
            [load(source, replace(whole, rows=rows), request, None) for rows in bands.values()], "y"
        )
    return cube if len(cube) > 1 else source.image(cube, 0, 0)


def as_model_field(data: Any, model: Model) -> tuple[Field, list[str]]:
    """The field, and warnings about it. Its axes stay in the user's order, unless they are named x and y."""
    if not is_data_array(data) and (location := as_location(data)) is not data:
        data = read(location)
    if model.replicates or not is_data_array(data):
        field = as_field(data, bool(model.replicates))
        return field, [] if model._rules.value_range else code_warnings(field.labelled())
    placed, axes = canonical(data), axes_of(data)
    if (placed > 1).any():  # fractions stay exactly as they are
        placed = for_model(placed, model)
    placed = placed.assign_coords(
        {k: c.variable for k, c in data.coords.items() if not c.ndim and k not in placed.coords}
    )
    warnings = code_warnings(placed) + cell_shape_warning(placed)
    if data.dims.index(axes["y"]) > data.dims.index(axes["x"]) and not {"y", "x"} <= set(data.dims):
        placed = placed.rename(y=axes["y"], x=axes["x"]).transpose(..., axes["x"], axes["y"])
    return as_field(placed), warnings


def cell_shape_warning(data: xr.DataArray) -> list[str]:
    if 2 / 3 <= (aspect := cell_aspect(data)) <= 3 / 2:
        return []
    return [
        f"The cells are far from square: {aspect:.2g} times as tall as wide. This model takes them as "
        "square, so it reaches too far along one axis. polynya.fill allows for it, with no model named."
    ]
