"""One variable of an open file, narrowed as the user asked, from which any times can be read."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, require_choice, require_count, require_number
from ..base.files import PathLike
from .arrays import canonical
from .cf import domain, repairs
from .cf.catalogue import choose_field, fields, main_field
from .cf.coordinates import axis_attrs, coordinates_of, is_numbered, levels_of
from .cf.decode import zero_note
from .cf.layout import Layout, coordinate, layout_of
from .cf.subset import Box, as_box, cropped, own_group, selected, windowed
from .cf.times import Times, times_of
from .formats import Upload, open_store
from .in_memory import as_location
from .layers import Layers, decode_layers
from .masks import Mask, as_mask
from .nsidc.products import OBSERVED, is_ice
from .text.sites import Sites, not_sites
from .variables import MAX_AXIS, MAX_READ_CELLS, Store, Variable, require_size, shorten

Location = PathLike | Upload

NO_DOMAIN = (
    "The file cannot tell land from cloud, so every empty cell counts as a gap to fill. If some lie outside "
    f"the domain, give a mask. With many times, {domain.NEVER_OBSERVED!r} excludes those always empty."
)
NO_VALUES = "No cell has a value here. Choose another time, variable or mask."
SHEET = "sheet"  # in `select`, it names a workbook's sheet
_MAX_SCANNED_CELLS = 1_000_000_000
_MAX_TILED_CELLS = 1 << 34  # the domain is held whole, at a byte for each cell


def empty_note(empty: np.ndarray) -> list[str]:
    """`empty` tells of each frame whether it has no value at all."""
    note = f"{empty.sum():,} of the {empty.size:,} frames have no values, so only other frames can fill them."
    return [note] if empty.any() else []


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `read` that apply to every file and time, checked."""

    variable: str | None = None
    interpolated: str = "missing"
    mask: Mask | str | None = None
    decimal: str | None = None
    encoding: str | None = None
    nodata: np.ndarray | None = None
    select: Mapping[str, Any] = field(default_factory=dict)
    bbox: Box | None = None
    quality: int | None = None
    sites: Sites | None = None
    any_size: bool = False  # for a caller that reads a part at a time

    @classmethod
    def checked(cls, local: bool, **given: Any) -> "Options":
        """Only `local` data, which are no upload, may have a mask that text names as a file."""
        given = {name: value for name, value in given.items() if value is not None}
        require_choice(
            "treatment of interpolated cells", given.get("interpolated", "missing"), ("missing", "keep")
        )
        if not isinstance(given.get("select", {}), Mapping):
            raise InputError('select must name each dimension with its value, as in {"depth": 10}.')
        if "quality" in given:
            require_count("quality", given["quality"], 0)
        if "bbox" in given:
            given["bbox"] = as_box(given["bbox"])
        try:
            nodata = np.ravel(np.asarray(given["nodata"], float)) if "nodata" in given else None
        except (TypeError, ValueError):
            raise InputError(
                f"nodata must be a number or a list of numbers, not {shorten(repr(given['nodata']))}."
            ) from None
        given |= {"nodata": nodata, "mask": as_mask(given.get("mask"), given.get("bbox"), local)}
        cell, like = given.pop("cell", None), given.pop("like", None)
        if cell is not None and like is not None:
            raise InputError("Give cell or like, not both.")
        if cell is not None and not require_number("cell", cell) > 0:
            raise InputError(f"cell must be above 0, not {cell}.")
        if cell is not None or like is not None:
            given["sites"] = Sites(cell, None if like is None else _grid_of(like, local), nodata)
        return cls(**given)


def _grid_of(like: Any, local: bool) -> xr.DataArray:
    """An image with the axes and the domain of an array, a Dataset or a file."""
    like = as_location(like)
    if isinstance(like, xr.DataArray):
        grid = canonical(like)
    elif isinstance(like, Upload) or (local and isinstance(like, str | os.PathLike)):
        with open_store(like, None, None) as store:
            names = fields(store)
            grid = narrow(
                store, choose_field(store, main_field(store, names) or next(iter(names), None)), Options()
            ).field(0)
    else:
        raise InputError(
            "like must be a DataArray with coordinates, a Dataset, or the path of a gridded file."
        )
    if any(is_numbered(grid[axis].attrs) or grid.sizes[axis] < 2 for axis in "yx"):
        raise InputError(
            "like has no axes by which to place the sites. Give a grid with coordinates, or give cell."
        )
    return grid[0] if grid.ndim == 3 else grid


@dataclass(frozen=True, eq=False)
class Reading:
    """`window` is the part of the file's grid, of shape `whole`, that `layout` describes."""

    store: Store
    variable: Variable
    layout: Layout
    options: Options
    whole: tuple[int, int]
    window: Any

    @cached_property
    def times(self) -> Times:
        """The steps of the leading dimension, which may be levels."""
        return times_of(self.store, self.variable, self.layout)

    @cached_property
    def date(self) -> Times:
        """The one time of a variable whose steps are levels."""
        return times_of(self.store, self.variable, replace(self.layout, time=None, steps=1, levels=False))

    @cached_property
    def place(self) -> tuple[dict[str, Any], str | None, list[str]]:
        notes: list[str] = []
        coords, crs = coordinates_of(self.store, self.variable, self.layout, notes)
        return levels_of(self.store, self.variable, self.layout) | coords, crs, notes

    @property
    def dim(self) -> str:
        return str(self.layout.time) if self.layout.levels else "time"

    def step(self, time: Any) -> int | None:
        """The step that `time` means, or None for all of several."""
        if time is None:
            return 0 if self.layout.steps == 1 else None
        if self.layout.levels and not str(time).strip().lstrip("-").isdigit():
            self.date.choose(time, self.store.name)
            return None
        return self.times.choose(time, self.store.name)

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Reading":
        store = windowed(self.store, self.layout, rows, columns)
        down, across = np.ix_(rows, columns)
        window = (down, across) if self.window is ... else (self.window[0][rows], self.window[1][:, columns])
        layout = replace(self.layout, rows=len(rows), columns=len(columns))
        return Reading(store, store.variables[self.variable.name], layout, self.options, self.whole, window)

    def bands(self) -> Iterator["Reading"]:
        """The grid from top to bottom, in parts that are small enough to read."""
        rows, columns = np.arange(self.layout.rows), np.arange(self.layout.columns)
        if rows.size * columns.size <= MAX_READ_CELLS:
            yield self
            return
        height = max(MAX_READ_CELLS // 2 // columns.size, 1)
        for top in range(0, rows.size, height):
            yield self.part(rows[top : top + height], columns)

    def blocks(self) -> list[slice]:
        """Every step, a few at once, so that memory does not grow with the file."""
        block = max(1, MAX_READ_CELLS // 2 // (self.layout.rows * self.layout.columns))
        return [slice(start, start + block) for start in range(0, self.layout.steps, block)]

    def layers(self, steps: slice, notes: list[str]) -> Layers:
        store, variable, layout, least = self.store, self.variable, self.layout, self.options.quality
        raw = layout.read(variable, steps)
        layers = decode_layers(
            store, variable, layout, raw, steps, self.options.nodata, notes, is_ice(variable)
        )
        levels = domain.quality_levels(store, variable, layout)
        if levels is None and least:
            raise InputError(f"{store.name} has no variable quality_level. Leave the quality level out.")
        if levels is not None and layers.gap is None:
            poor, least = domain.poor_cells(levels, layout.read(levels, steps), least)
            if (poor := poor & ~np.isnan(layers.values)).any():
                layers.values[poor] = np.nan
                layers.causes[f"of a quality_level below {least}"] = poor
                notes.append(
                    f"{poor.sum():,} cells with a quality_level below {least} count as gaps. Set quality to "
                    "the lowest level to keep."
                )
        return layers

    def ever_observed(self) -> np.ndarray:
        layout = self.layout
        if layout.rows * layout.columns * layout.steps > _MAX_SCANNED_CELLS:
            raise InputError(f"{self.store.name} is too long to scan for cells never observed. Give a mask.")
        seen = np.zeros((layout.rows, layout.columns), bool)
        for steps in self.blocks():
            seen |= np.isfinite(self.layers(steps, []).values).any(0)
        return seen

    def region(self, layers: Layers, steps: slice, notes: list[str]) -> tuple[np.ndarray | bool, str]:
        """The cells that a mask leaves in, be it the user's or the file's; and why the others are out."""
        mask, values = self.options.mask, layers.values
        if isinstance(mask, Mask):
            return mask.on(self.place[0], values, self.whole, self.window), "left out by the mask given"
        if mask == domain.NEVER_OBSERVED:
            whole = len(values) == self.layout.steps
            return np.isfinite(values).any(0) if whole else self.ever_observed(), "never observed"
        if mask is not None and mask != domain.NO_MASK:
            named = domain.named_mask(self.store, mask, self.layout, steps, values)
            return named, f"marked by the variable {shorten(mask)}"
        if mask is not None or layers.land is not None:
            return True, ""
        stated = domain.own_mask(self.store, self.variable, self.layout, steps, values, notes)
        if stated is None and not np.isfinite(values).any(0).all():
            notes.append(NO_DOMAIN)
        return stated or (True, "")

    def inside(self, layers: Layers, steps: slice, notes: list[str]) -> np.ndarray:
        return layers.sea & self.region(layers, steps, notes)[0]

    def field(self, which: int | slice, inside: np.ndarray | None = None) -> xr.DataArray:
        """An image for an index, and a stack for a slice. A given `inside` replaces the mask."""
        layout, times = self.layout, self.times
        steps = which if isinstance(which, slice) else slice(which, which + 1)
        require_size(self.store.name, layout.rows, layout.columns, len(range(layout.steps)[steps]))
        notes = list(self.store.notes)
        layers = self.layers(steps, notes)
        inside = self.inside(layers, steps, notes) if inside is None else inside
        coords, crs, about_place = self.place
        dims, part = ((self.dim, "y", "x"), slice(None)) if isinstance(which, slice) else (("y", "x"), 0)
        values, attrs = layers.values, layers.attrs
        values[:, ~inside] = np.nan
        coords = coords | {"inside": (("y", "x"), inside)}
        if layers.gap is not None and layers.gap_days is not None:
            layers.gap[:, ~inside] = OBSERVED
            coords["gap_days"] = (dims, (layers.gap_days * inside)[part])
            coords |= {"gap": (dims, layers.gap[part]), "published": (dims, values[part].copy())}
            if self.options.interpolated == "missing":
                values[layers.gap != OBSERVED] = np.nan
        if layout.levels:
            axis = coordinate(self.store, self.dim, layout.steps)
            coords[self.dim] = (dims[:-2], times.values[which], axis_attrs(axis) if axis else {})
            times, which = self.date, 0
        if isinstance(which, slice):
            coords["time"] = times.values[which]
        elif times.stamps:
            coords["time"] = times.values[which]
            attrs["date"] = times.stamps[which].partition("T")[0]
        empty = np.isnan(values).all((1, 2))
        notes += [*about_place, *times.notes, *([NO_VALUES] if empty.all() else empty_note(empty))]
        if self.options.nodata is None and layers.gap is None and not self.store.of_sites:
            notes += zero_note(values)
        attrs["source"] = self.store.name
        attrs |= {"sites": "Each observed cell holds one site or more."} if self.store.of_sites else {}
        attrs |= {key: text for key, text in (("crs", crs), ("notes", "\n".join(notes))) if text}
        return xr.DataArray(values[part], coords, dims, self.variable.name.rpartition("/")[2], attrs)


def narrow(store: Store, variable: Variable, options: Options) -> Reading:
    store = own_group(store, variable)
    store = selected(store, variable, {key: value for key, value in options.select.items() if key != SHEET})
    for repair in (repairs.with_true_scale, repairs.with_versions_merged):
        store = repair(store, store.variables[variable.name])
    store = repairs.without_undated_steps(store, layout_of(store, store.variables[variable.name]))
    variable = store.variables[variable.name]
    layout = layout_of(store, variable)
    whole = layout.rows, layout.columns
    window: Any = ...
    if options.bbox:
        store, window = cropped(store, variable, layout, options.bbox)
        variable = store.variables[variable.name]
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        layout = replace(layout, rows=sizes[layout.y], columns=sizes[layout.x])
    return Reading(store, variable, layout, options, whole, window)


@contextmanager
def open_reading(path: Location, options: Options) -> Iterator[Reading]:
    with open_store(
        path, options.decimal, options.encoding, options.select.get(SHEET), options.sites
    ) as store:
        if options.sites and not store.of_sites:
            raise not_sites(store.name)
        reading = narrow(store, choose_field(store, options.variable), options)
        sides = reading.layout.rows, reading.layout.columns
        if not options.any_size or max(sides) > MAX_AXIS or math.prod(sides) > _MAX_TILED_CELLS:
            require_size(store.name, *sides)
        yield reading
