"""Read a gridded file into a field: values, coordinates, and which cells are missing or outside."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, require_choice
from ..base.files import PathLike
from .cf import domain
from .cf.catalogue import choose_field, fields, main_field
from .cf.coordinates import coordinates_of
from .cf.layout import Layout, layout_of
from .cf.times import times_of
from .formats import Upload, open_store
from .layers import Layers, decode_layers
from .nsidc.products import OBSERVED, is_ice
from .variables import MAX_READ_CELLS, MAX_STACK_CELLS, Store, Variable, require_size, shorten

__all__ = ["MAX_READ_CELLS", "MAX_STACK_CELLS", "Contents", "Upload", "describe", "read"]

_MAX_SCANNED_CELLS = 1_000_000_000


@dataclass(frozen=True)
class Contents:
    """What `read` can be asked for. `times` and `masks` belong to `main`, or else to the first variable."""

    variables: list[str]
    main: str | None
    times: list[str]
    masks: list[str]


@dataclass(frozen=True)
class _Reading:
    store: Store
    variable: Variable
    layout: Layout
    nodata: np.ndarray | None

    def layers(self, steps: slice, notes: list[str]) -> Layers:
        variable, raw = self.variable, self.layout.read(self.variable, steps)
        return decode_layers(
            self.store, variable, self.layout, raw, steps, self.nodata, notes, is_ice(variable)
        )

    def ever_observed(self) -> np.ndarray:
        """Scan every time, a few at once, so that memory does not grow with the file."""
        layout = self.layout
        cells = layout.rows * layout.columns
        if cells * layout.steps > _MAX_SCANNED_CELLS:
            raise InputError(f"{self.store.name} is too long to scan for cells never observed. Give a mask.")
        seen = np.zeros((layout.rows, layout.columns), bool)
        block = MAX_READ_CELLS // cells
        for start in range(0, layout.steps, block):
            seen |= np.isfinite(self.layers(slice(start, start + block), []).values).any(0)
        return seen

    def inside(self, mask: Any, layers: Layers, steps: slice, notes: list[str]) -> np.ndarray:
        seen = np.isfinite(layers.values).sum(0)
        sea = layers.sea
        if isinstance(mask, str):
            if mask == domain.NO_MASK:
                return sea
            if mask == domain.NEVER_OBSERVED:
                return sea & (seen > 0 if len(layers.values) == self.layout.steps else self.ever_observed())
            return sea & domain.named_mask(self.store, mask, self.layout, steps, seen)
        if mask is not None:
            return sea & domain.given_mask(mask, self.layout)
        if layers.land is not None:
            return sea
        stated = domain.own_mask(self.store, self.variable, self.layout, steps, seen, notes)
        if stated is None and not seen.all():
            notes.append(
                "The file cannot tell land from cloud, so every empty cell counts as a gap to fill. If some "
                f"lie outside the domain, give a mask; {domain.NEVER_OBSERVED!r} excludes those that are "
                "empty at every time."
            )
        return sea if stated is None else stated


def _nodata(nodata: Any) -> np.ndarray | None:
    try:
        return None if nodata is None else np.ravel(np.asarray(nodata, float))
    except (TypeError, ValueError):
        raise InputError(
            f"nodata must be a number or a list of numbers, not {shorten(repr(nodata))}."
        ) from None


def read(
    path: PathLike | Upload,
    variable: str | None = None,
    time: Any = None,
    interpolated: str = "missing",
    *,
    mask: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    nodata: Any = None,
) -> xr.DataArray:
    """Read NetCDF, GeoTIFF, an ESRI ASCII grid, an NSIDC flat binary, `.npy` or CSV, under any name.

    Args:
        path: A path, or an `Upload`.
        variable: Needed only when the file has several and none is its main one.
        time: An index or a date. Without it, a file with several times gives them all.
        interpolated: "missing" blanks the cells that an ice product's producer filled in; "keep" keeps them.
        mask: The domain: a boolean array (True inside), a variable's name, "never-observed" to leave out
            cells that are missing at every time, or "none" to ignore the file's own mask.
        decimal: "." or ",", for text in which that is ambiguous.
        encoding: The encoding of text that is neither Unicode nor Windows-1252.
        nodata: Values that mean "missing". Giving it, even as NaN, turns off the search for codes like -9999.

    Returns:
        Float64 with dims (y, x) or (time, y, x), NaN where missing or outside, and a boolean coordinate
        `inside`. Ice is a fraction, and has the coordinates `gap` and `published` too. `attrs["notes"]`
        tells of anything that was assumed.
    """
    require_choice("treatment of interpolated cells", interpolated, ("missing", "keep"))
    with open_store(path, decimal, encoding) as store:
        chosen = choose_field(store, variable)
        layout = layout_of(store, chosen)
        require_size(store.name, layout.rows, layout.columns, layout.steps if time is None else 1)
        times = times_of(store, chosen, layout)
        step = times.choose(time, store.name) if time is not None else 0 if layout.steps == 1 else None
        steps = slice(None) if step is None else slice(step, step + 1)
        notes = list(store.notes)
        reading = _Reading(store, chosen, layout, _nodata(nodata))
        layers = reading.layers(steps, notes)
        inside = reading.inside(mask, layers, steps, notes)
        coords, crs = coordinates_of(store, chosen, layout, notes)

    dims, part = (("time", "y", "x"), slice(None)) if step is None else (("y", "x"), 0)
    values = layers.values
    values[:, ~inside] = np.nan
    coords["inside"] = (("y", "x"), inside)
    attrs = layers.attrs
    if layers.gap is not None:
        layers.gap[:, ~inside] = OBSERVED
        coords |= {"gap": (dims, layers.gap[part]), "published": (dims, values[part].copy())}
        if interpolated == "missing":
            values[layers.gap != OBSERVED] = np.nan
    if step is None:
        coords["time"] = times.values
    elif times.stamps:
        coords["time"] = times.values[step]
        attrs["date"] = times.stamps[step].partition("T")[0]
    if np.isnan(values).all():
        notes.append("No cell has a value here. Choose another time, variable or mask.")
    attrs["source"] = store.name
    attrs |= {key: text for key, text in (("crs", crs), ("notes", "\n".join(notes))) if text}
    return xr.DataArray(values[part], coords, dims, chosen.name.rpartition("/")[2], attrs)


def describe(
    path: PathLike | Upload,
    *,
    variable: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Contents:
    """List a file's variables, and the times and masks of one of them. Only text is read in full."""
    with open_store(path, decimal, encoding) as store:
        names = fields(store)
        main = main_field(store, names)
        chosen = choose_field(store, variable or main or next(iter(names), None))
        layout = layout_of(store, chosen)
        labels = times_of(store, chosen, layout).labels if layout.time else []
        return Contents(names, main, labels, domain.mask_names(store, chosen, layout))
