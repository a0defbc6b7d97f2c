"""Read a gridded file into a field: values, coordinates, and which cells are missing or outside."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.doubts import announced
from ..base.errors import InputError
from .arrays import with_input_names
from .cf import domain
from .cf.axes import SeveralLevels, level_labels
from .cf.catalogue import chosen, fields, main_field
from .cf.times import Times
from .datasets import text
from .files import Location, Upload, is_folder
from .formats import open_dataset
from .grouping import one_stack
from .in_memory import ARRAY, InMemory, as_location
from .limits import MAX_SERIES_CELLS, MAX_STACK_CELLS, require_size
from .masks import read_options
from .messages import shorten
from .normalise import normalise
from .options import KEYWORDS, SHEET
from .reading import Reading, open_reading


@dataclass(frozen=True)
class Contents:
    """What `read` can be asked for. All but `variables`, `main` and `long_names` belong to one variable.

    `levels` lists what `select` can choose from, `shape` is the whole grid's, and `graded` tells whether
    `quality` applies.
    """

    variables: list[str]
    main: str | None
    times: list[str]
    masks: list[str]
    levels: dict[str, list[str]] = field(default_factory=dict)
    shape: tuple[int, int] = (0, 0)
    graded: bool = False
    long_names: dict[str, str] = field(default_factory=dict)


def read(
    path: Any,
    variable: str | None = None,
    time: Any = None,
    interpolated: str = "missing",
    *,
    mask: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    nodata: Any = None,
    select: Mapping[str, Any] | None = None,
    bbox: Any = None,
    quality: int | None = None,
    cell: float | None = None,
    like: Any = None,
) -> xr.DataArray:
    """Read NetCDF, GeoTIFF, GRIB, Zarr, an ESRI grid, an NSIDC binary, `.npy`, CSV or Excel, by any name.

    Args:
        path: A path, a Dataset, a DataArray or a long DataFrame. Several, or a folder, make one stack.
        variable: Needed only when the file has several and none is its main one.
        time: An index or a date. Without it, a file with several times gives them all.
        interpolated: "missing" blanks the cells that an ice product's producer filled in; "keep" keeps them.
        mask: The domain: a boolean array (True inside), a variable's name, a file, "never-observed" to leave
            out cells that are missing at every time, or "none" to ignore the file's own mask.
        decimal: "." or ",", for text in which that is ambiguous.
        encoding: The encoding of text that is neither Unicode nor Windows-1252.
        nodata: Values that mean "missing". Giving it, even as NaN, turns off the search for codes like -9999.
        select: A value for each further dimension, as in `{"depth": 10}`.
        bbox: A region: west, south, east, north, in degrees or else in the units of the file's axes.
        quality: The lowest `quality_level` to keep. By default, cells that the file calls bad are gaps.
        cell: For a table of stations, the side of a cell in the table's own units. All other cells are gaps.
        like: Or a grid to put them on: an array with coordinates, or a file.

    Returns:
        Float64 with dims (y, x) or (time, y, x), under the input's own names. It is NaN where missing or
        outside, and has a boolean coordinate `inside`. Ice is a fraction, and has the coordinates `gap` and
        `published` too. `attrs["notes"]` tells how it was read, and each doubt is a `PolynyaWarning`.
    """
    given = {name: value for name, value in locals().items() if name in KEYWORDS}
    return announced(with_input_names(read_field(path, **given)))


def _location(data: Any) -> Any:
    data = as_location(data)
    if isinstance(data, pd.DataFrame):
        raise InputError(
            "The table has no columns for position. Name them x and y, or lon and lat. If it is an image, "
            "give xarray.DataArray(table)."
        )
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf":
        data = xr.DataArray(data, dims=("time", "y", "x")[-data.ndim :] if data.ndim in (2, 3) else None)
    return InMemory(ARRAY, b"", data) if isinstance(data, xr.DataArray) else data


def read_field(path: Any, variable: str | None = None, time: Any = None, **given: Any) -> xr.DataArray:
    """As the engine takes it: on (y, x) or (time, y, x) whatever their names were, and with no warning."""
    several = isinstance(path := _location(path), Iterable) and not isinstance(path, str | bytes)
    if not several and not is_folder(path):
        with open_reading(path, read_options([path], variable=variable, **given)) as reading:
            return reading.read(reading.step(time))
    stack = one_stack(map(_location, path if several else [path]), variable=variable, **given)
    if time is None and len(stack) > 1:
        most = MAX_STACK_CELLS if isinstance(stack.frames[0].path, Upload) else MAX_SERIES_CELLS
        require_size("The stack", stack.inside.shape[0], stack.inside.shape[1], len(stack), most)
        return stack.read()
    return stack.read(0 if time is None else Times(stack.times).choose(time, "The stack"))


def describe(path: Location, **given: Any) -> Contents:
    """List a file's variables, and the times, levels and masks of one. Only text is read in full."""
    options = read_options([path], **given)
    with open_dataset(path, options) as dataset:
        main = main_field(dataset, names := fields(dataset))
        options = replace(options, variable=options.variable or main or next(iter(names), None), select={})
        whole, levels, picks = chosen(dataset, options), dict[str, list[str]](), dict[str, str]()
        while True:
            try:
                reading = Reading(normalise(dataset, replace(options, select=picks)), options)
                if reading.dim == "time":
                    break
                dim, first = reading.dim, f"{reading.times.values[0]:g}"
            except SeveralLevels as error:
                dim, (first, *_) = next(iter(error.levels.items()))
            levels[dim], picks[dim] = level_labels(whole, dim), first
        sheets = dataset.encoding.get("sheets", [])
        return Contents(
            names,
            main,
            reading.times.labels if "time" in reading.dataset.encoding["axes"] else [],
            domain.mask_names(reading.dataset),
            levels | ({SHEET: sheets} if len(sheets) > 1 else {}),
            reading.shape[1:],
            domain.quality_levels(reading.dataset) is not None,
            {name: shorten(text(dataset.variables[f"/{name}"], "long_name"), 60) for name in names},
        )
