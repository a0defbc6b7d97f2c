"""Read a gridded file into a field: values, coordinates, and which cells are missing or outside."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from .cf import domain
from .cf.catalogue import choose_field, fields, main_field
from .cf.layout import SeveralLevels, level_labels
from .cf.subset import own_group
from .cf.times import Times, stamps_of
from .formats import Upload, is_folder, open_store
from .grouping import one_stack
from .in_memory import as_location, is_upload
from .selection import SHEET, Location, Options, narrow, open_reading
from .variables import MAX_READ_CELLS, MAX_SERIES_CELLS, MAX_STACK_CELLS, require_size, shorten

__all__ = ["MAX_READ_CELLS", "MAX_STACK_CELLS", "Contents", "Upload", "describe", "read"]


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
        path: A path, a Dataset or a long DataFrame; or several, or a folder, for one stack in date order.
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
        Float64 with dims (y, x) or (time, y, x), NaN where missing or outside, and a boolean coordinate
        `inside`. Ice is a fraction, and has the coordinates `gap` and `published` too. `attrs["notes"]`
        tells of anything that was assumed.
    """
    given = {"variable": variable, "interpolated": interpolated, "mask": mask, "decimal": decimal}
    given |= {"encoding": encoding, "nodata": nodata, "select": select, "bbox": bbox, "quality": quality}
    given |= {"cell": cell, "like": like}
    path = as_location(path)
    if isinstance(path, Iterable) and not isinstance(path, str | bytes):
        return _read_files(map(as_location, path), time, given)
    single: Any = path
    if is_folder(single):
        return _read_files([single], time, given)
    with open_reading(single, Options.checked(not is_upload(single), **given)) as reading:
        step = reading.step(time)
        return reading.field(slice(None) if step is None else step)


def read_field(path: Any, *args: Any, **options: Any) -> xr.DataArray:
    """As the engine takes it: on (y, x) or (time, y, x) whatever their names were, and with no warning."""
    return read(path, *args, **options)


def _read_files(paths: Iterable[Location], time: Any, given: dict[str, Any]) -> xr.DataArray:
    stack = one_stack(paths, **given)
    if time is None and len(stack) > 1:
        most = MAX_STACK_CELLS if isinstance(stack.frames[0].path, Upload) else MAX_SERIES_CELLS
        require_size("The stack", stack.inside.shape[0], stack.inside.shape[1], len(stack), most)
        return stack.read()
    values = stack.times
    times = Times(len(stack), stamps_of(values) if values.dtype.kind in "MO" else [], values)
    return stack.read(0 if time is None else times.choose(time, "The stack"))


def describe(
    path: Location,
    *,
    variable: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    select: Mapping[str, Any] | None = None,
    cell: float | None = None,
    like: Any = None,
) -> Contents:
    """List a file's variables, and the times, levels and masks of one. Only text is read in full."""
    sites = Options.checked(not is_upload(path), cell=cell, like=like).sites
    with open_store(path, decimal, encoding, (select or {}).get(SHEET), sites) as store:
        names = fields(store)
        main = main_field(store, names)
        chosen = choose_field(store, variable or main or next(iter(names), None))
        sizes = dict(zip(chosen.dims, chosen.shape, strict=True))
        try:
            reading = narrow(store, chosen, Options())
            dims: tuple[str, ...] = (reading.dim,) if reading.layout.levels else ()
        except SeveralLevels as error:
            dims = error.dims
        levels = {dim: level_labels(own_group(store, chosen), dim, sizes[dim]) for dim in dims}
        reading = narrow(store, chosen, Options(select={dim: levels[dim][0] for dim in dims}))
        if reading.layout.levels and reading.dim not in levels:  # no dimension was time
            levels[reading.dim] = level_labels(reading.store, reading.dim, reading.layout.steps)
            reading = narrow(store, chosen, Options(select={dim: found[0] for dim, found in levels.items()}))
        about = reading.store, reading.variable, reading.layout
        return Contents(
            names,
            main,
            reading.times.labels if reading.layout.time else [],
            domain.mask_names(*about),
            levels | ({SHEET: store.sheets} if len(store.sheets) > 1 else {}),
            reading.whole,
            domain.quality_levels(*about) is not None,
            {name: shorten(store.variables[name].text("long_name"), 60) for name in names},
        )
