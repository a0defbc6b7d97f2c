"""The steps that narrow a field to one level and one region, before any value is read."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ...base.errors import InputError
from ...grid.geometry import axis_scale
from ..datasets import field_of, leaf, load, name_of, text
from ..limits import MAX_READ_CELLS, MAX_STACK_CELLS
from ..messages import listing, shorten
from ..options import SHEET, Box, ReadOptions
from .axes import coordinate, holds_dates, labels_of, level_labels
from .coordinates import coords_of, with_coords

_SLACK = 1e-5  # degrees: an edge given as 10.1 takes in a centre stored in single precision


def _level(dataset: xr.Dataset, dim: str, own: xr.Variable | None, wanted: Any) -> int:
    source, size = dataset.encoding["source"], dataset.sizes[dim]
    if size > MAX_READ_CELLS:
        raise InputError(f"{shorten(dim)} in {source} is too long to select along. Crop the file first.")
    numeric = own is None or own.dtype.kind in "iuf"
    if own is not None and not numeric and str(wanted) in (labels := labels_of(own)):
        return labels.index(str(wanted))
    levels = load(own) if own is not None and numeric else np.arange(size)
    try:
        distance = np.abs(levels - float(wanted))
    except (TypeError, ValueError, OverflowError):
        distance = np.full(size, np.nan)
    # Levels are quoted to a few digits, and are often stored in single precision.
    if (distance <= 1e-3 * np.abs(levels)).any():
        return int(np.nanargmin(distance))
    if own is not None and holds_dates(own) and "reference" not in text(own, "standard_name"):
        raise InputError(f"{shorten(dim)} in {source} holds dates. Choose one with time (--time).")
    choices = listing(level_labels(dataset, dim) if own is None else labels_of(own[:1000]))
    raise InputError(f"{source} has no {shorten(dim)} {shorten(wanted)}. Choose one of: {choices}.")


def selected(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """One value along each dimension that `select` names. Without coordinates, the value is an index."""
    field, picks = field_of(dataset), {}
    for key, wanted in options.select.items():
        if key == SHEET or key in dataset.encoding.get("selected", ()):
            continue
        name = str(key).lower()
        named = (item for item in dataset.variables.values() if item.ndim == 1 and leaf(item) == name)
        found: list[Any] = [(item.dims[0], item) for item in named if item.dims[0] in field.dims]
        found += [(dim, coordinate(dataset, dim)) for dim in field.dims if str(dim).lower() == name]
        if not found:
            raise InputError(
                f"{shorten(name_of(field))} in {dataset.encoding['source']} has no dimension "
                f"{shorten(key)!r}. Select along one of: {listing(list(map(str, field.dims)))}."
            )
        dim, own = found[0]
        picks[dim] = [_level(dataset, str(dim), own, wanted)]
    return dataset.isel(picks) if picks else dataset


def _width(box: Box) -> float:
    """Degrees eastward from the western edge to the eastern, which may be the smaller number."""
    return (box[2] - box[0]) % 360 or 360.0


def _east_of(lon: np.ndarray, west: float) -> np.ndarray:
    return (lon - west + _SLACK) % 360 - _SLACK


def _span(hits: Any) -> np.ndarray:
    found = np.flatnonzero(hits)
    return np.arange(found[0], found[-1] + 1) if found.size else found


def _between(values: np.ndarray, low: float, high: float) -> np.ndarray:
    slack = 1e-7 * max(abs(low), abs(high))
    return _span((values >= min(low, high) - slack) & (values <= max(low, high) + slack))


def _longitudes(lon: np.ndarray, box: Box) -> np.ndarray:
    """Columns from west to east, or the reverse if the file runs so, also where they pass the file's edge."""
    east = _east_of(lon, box[0])
    hits = np.flatnonzero(east <= _width(box) + _SLACK)
    # Some global grids repeat their first column at the end.
    hits = hits[np.unique(east[hits].round(5), return_index=True)[1]]
    steps = np.diff(east[hits])
    if steps.size and steps.max() > 2.5 * np.median(steps):
        return _span(east <= _width(box) + _SLACK)  # the box takes both ends of a grid that does not close
    return hits[::-1] if lon.size > 1 and (lon[1] - lon[0]) % 360 > 180 else hits


def _projected(wkt: str, box: Box) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = np.meshgrid(box[0] + np.linspace(0, _width(box), 181), np.linspace(box[1], box[3], 181))
    try:
        x, y = Transformer.from_crs(4326, CRS.from_user_input(wkt), always_xy=True).transform(lon, lat)
    except ProjError:
        raise InputError("The file's projection has no place for degrees. Read it without bbox.") from None
    return x[np.isfinite(x + y)], y[np.isfinite(x + y)]


def _window(dataset: xr.Dataset, box: Box) -> tuple[np.ndarray, np.ndarray, bool]:
    """The rows and columns that hold the box, and whether the columns are longitudes."""
    coords, wkt = coords_of(dataset), dataset.encoding["crs"]
    y, x = coords["y"].values, coords["x"].values
    if wkt and (crs := CRS.from_user_input(wkt)).is_geographic and not crs.is_derived:
        return _between(y, box[1], box[3]), _longitudes(x, box), True
    in_degrees = max(map(abs, box[1::2])) <= 90 and max(map(abs, box[::2])) <= 360
    if in_degrees and wkt:
        across, down = _projected(wkt, box)
        if not across.size:
            return across, down, False
        y, x = (coords[role].values * axis_scale(wkt, text(coords[role], "units")) for role in "yx")
        return _between(y, down.min(), down.max()), _between(x, across.min(), across.max()), False
    if in_degrees and "lon" in coords:
        if y.size * x.size > MAX_STACK_CELLS:
            source = dataset.encoding["source"]
            raise InputError(f"{source} has too many positions to search for a region. Crop it first.")
        lon, lat = coords["lon"].values, coords["lat"].values
        hits = (lat >= box[1]) & (lat <= box[3]) & (_east_of(lon, box[0]) <= _width(box))
        return _span(np.any(hits, 1)), _span(np.any(hits, 0)), False
    return _between(y, box[1], box[3]), _between(x, box[0], box[2]), False


def cropped(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """The smallest window around the cells whose centres are in `bbox`."""
    if (box := options.bbox) is None:
        return dataset
    (rows, columns, longitudes), source = _window(dataset, box), dataset.encoding["source"]
    if not rows.size or not columns.size:
        raise InputError(
            f"No cell of {source} lies in the box {listing([f'{edge:g}' for edge in box])}. "
            "Give west, south, east and north in degrees, or in the units of the file's axes."
        )
    x = coords_of(dataset := dataset.isel(y=rows, x=columns))["x"]
    if not longitudes or np.abs(np.diff(lon := x.values)).max(initial=0) <= 180:
        return dataset
    # Across the file's edge, longitudes continue from the box's western side.
    west = box[0] - 360 * (box[0] + _width(box) > 360)
    return with_coords(dataset, {"x": x.copy(data=lon - 360 * np.floor((lon - west + _SLACK) / 360))})
