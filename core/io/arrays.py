"""Arrays in memory, brought to the form that `read` gives a file. Their attributes count as a file's do."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..grid.field import real_numbers
from .cf.coordinates import coordinates_of, levels_of
from .cf.decode import described, repacked, suspect_codes, unpack, zero_note
from .cf.layout import Layout, layout_of, role_of
from .cf.placement import add_placement
from .cf.projection import MAPPING_KEYS, mapping_name
from .cf.times import as_dates, stamps_of, times_of
from .layers import Layers, decode_layers
from .nsidc.products import ICE_ATTRIBUTES, NO_VALUE, POLE_HOLE, QUANTITY, is_ice, unlabelled_ice
from .variables import MAX_READ_CELLS, Store, Variable, plain_attributes

# What `read` adds to a field, beside its place and time.
OWN_COORDINATES = ("inside", "gap", "published", "gap_days")
MAX_ARRAY_CELLS = 1 << 28

_KEPT = ("source", "date", "quantity", "notes", "sites")
_RANGE = ("valid_min", "valid_max", "valid_range")


def _require_axes(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or 0 in shape or sum(size > 1 for size in shape) > 3:
        remedy = "Choose one level or layer." if len(shape) > 3 else "Reshape it."
        raise InputError(f"A field has shape (y, x) or (time, y, x), but this has shape {shape}. {remedy}")


def _require_shape(shape: tuple[int, ...]) -> None:
    _require_axes(shape)
    if math.prod(shape) > (limit := MAX_ARRAY_CELLS if len(shape) > 2 else MAX_READ_CELLS):
        size = " × ".join(map(str, shape))
        raise InputError(f"{size} is over the limit of {limit:,} cells. Use a smaller grid, or fewer times.")


def _numbers(data: Any) -> np.ndarray:
    return real_numbers(data, _require_shape)


def mapping_of(data: xr.DataArray) -> Hashable | None:
    """The scalar coordinate that describes the projection."""
    found = [name for name, item in data.coords.items() if not item.ndim and MAPPING_KEYS & set(item.attrs)]
    stated = data.attrs.get("grid_mapping") or data.encoding.get("grid_mapping")
    named = mapping_name(str(stated), [str(dim) for dim in data.dims])
    return named if named in found else next(iter(found), None)


def _open(data: xr.DataArray, levels: bool = False) -> tuple[Store, Variable, Layout]:
    """The array as a file would present it, without its values."""
    _require_axes(data.shape)
    if len(set(data.dims)) < data.ndim:
        raise InputError("The array has one dimension twice. Give each its own name.")
    store = Store("the array")
    for name, item in data.coords.items():
        dims = tuple(map(str, item.dims))
        if name in OWN_COORDINATES:
            continue
        if item.dtype.kind in "iuf":
            store.add(str(name), dims, item.to_numpy(), **plain_attributes(item.attrs))
        elif item.ndim < 2 and as_dates(item.to_numpy()) is not None:
            role = (
                {}
                if "reference" in f"{name} {item.attrs.get('standard_name')}"
                else {"standard_name": "time"}
            )
            store.add(str(name), dims, np.arange(item.size).reshape(item.shape), **role)
    attrs = plain_attributes(data.attrs) | {"coordinates": " ".join(store.variables)}
    attrs["grid_mapping"] = str(mapping_of(data) or "")
    variable = Variable(
        str(data.name or "value"),
        tuple(map(str, data.dims)),
        data.shape,
        attrs,
        lambda index: data[index].to_numpy(),
    )
    try:
        layout = layout_of(store, variable)
    except InputError:
        if data.ndim > 2:
            raise
        # A section, such as time against longitude, is a field too.
        layout = Layout(variable.dims[0], variable.dims[1], None, data.shape[0], data.shape[1], 1)
    mapping = store.variables.get(attrs["grid_mapping"])
    if (
        mapping
        and mapping.numbers("GeoTransform").size == 6
        and (layout.y, layout.x) == ("y", "x")
        and not {"y", "x"} & set(data.coords)
    ):
        # rioxarray gives a rotated image no axes.
        transform = mapping.numbers("GeoTransform")[[1, 2, 0, 4, 5, 3]]
        wkt = mapping.text("crs_wkt") or mapping.text("spatial_ref")
        add_placement(store, (layout.rows, layout.columns), wkt, "placement_transform", transform)
    if layout.levels and not levels:
        raise InputError(
            f"The array varies along {layout.time}, and levels are not times. Fill one at a time, as in "
            f"data.isel({layout.time}=0)."
        )
    return store, variable, layout


def axes_of(data: xr.DataArray, levels: bool = False) -> dict[str, Hashable]:
    """The dimensions that stand for "y", "x" and, in a stack, "time". With `levels`, or a depth."""
    layout = _open(data, levels)[2]
    names = {str(dim): dim for dim in data.dims}
    stacked = {"time": names[layout.time]} if layout.time and layout.steps > 1 else {}
    return {"y": names[layout.y], "x": names[layout.x], **stacked}


def placed(data: xr.DataArray, notes: list[str] | None = None) -> tuple[dict[str, Any], str | None]:
    """The coordinates of the grid, on the dimensions y and x, and its projection."""
    return coordinates_of(*_open(data, levels=True), [] if notes is None else notes)


def _times(data: xr.DataArray, store: Store, variable: Variable, layout: Layout) -> np.ndarray | None:
    along = (layout.time,) if layout.time else ()
    found = [item for item in store.variables.values() if item.dims == along and role_of(item) == "time"]
    for item in sorted(found, key=lambda item: item.name not in (layout.time, "time")):
        if (dates := as_dates(np.ravel(data[item.name]))) is not None:
            return dates
    times = times_of(store, variable, layout)
    return times.values if times.stamps or layout.steps > 1 else None


def times_of_array(data: xr.DataArray) -> np.ndarray | None:
    """Each frame's date or number, as `canonical` gives them. None for an undated image."""
    return _times(data, *_open(data))


def _domain(data: xr.DataArray, grid: list[Hashable]) -> np.ndarray:
    inside = data.coords["inside"]
    if not set(grid) <= set(inside.dims) or not np.isin(inside, (0, 1)).all():
        raise InputError("The coordinate 'inside' must be True or False for each (y, x) cell.")
    # Joining fields along time repeats their domains.
    return inside.astype(bool).any(set(inside.dims) - set(grid)).transpose(*grid).to_numpy()


def _decoded(
    data: xr.DataArray, store: Store, variable: Variable, layout: Layout, values: np.ndarray, notes: list[str]
) -> Layers:
    """Values in the array's own units, with the attributes that still hold."""
    if "inside" in data.coords and not {"_FillValue", "scale_factor"} & set(data.attrs):
        # Already decoded. xarray keeps attributes through arithmetic, so bounds hold only if they fit.
        attrs = described(variable) | {key: data.attrs[key] for key in _RANGE[:2] if key in data.attrs}
        attrs |= {key: data.attrs[key] for key in ("flag_values", "flag_meanings") if key in data.attrs}
        if (values < attrs.get("valid_min", -np.inf)).any() or (
            values > attrs.get("valid_max", np.inf)
        ).any():
            attrs = {key: value for key, value in attrs.items() if key not in (*_RANGE, "standard_name")}
            attrs["quantity"] = None
        return Layers(values.astype(float, order="C"), None, attrs)
    physical = unpack(variable, values)
    stored, raw = repacked(
        variable, values, plain_attributes(data.encoding) | {"dtype": data.encoding.get("dtype")}
    )
    dims = (layout.time or "", layout.y, layout.x)
    stored = replace(stored, dims=dims, shape=raw.shape, fetch=raw.__getitem__)
    # Differences of concentrations keep the name, but are no longer ice.
    ice = is_ice(stored) and not ((physical < -1e-3) & (physical > -50) & (physical % 1 != 0)).any()
    # Only packing declares a code unasked. Any other may be data, and gets a warning instead.
    nodata = None if "scale_factor" in stored.attrs else np.array([np.nan])
    from_file = "dtype" in data.encoding or bool({"_FillValue", "scale_factor"} & set(data.attrs))
    # Infinite values are left for the caller to refuse.
    layers = decode_layers(
        store, stored, layout, raw, slice(None), nodata, notes, ice, 0.5 if from_file else 0.1
    )
    attrs = layers.attrs
    if ice:
        full = (
            100.0
            if np.nansum(np.where(np.isnan(layers.values), 0, physical)) > 10 * np.nansum(layers.values)
            else 1.0
        )
        physical = np.where((layers.values == 0) | (layers.values == 1), layers.values * full, physical)
        if full > 1:
            attrs = attrs | {"units": "%", "valid_max": full, "quantity": None}
    physical[np.isnan(layers.values) & ~np.isinf(physical)] = np.nan
    return replace(layers, values=physical, attrs=attrs)


def _left_in_file(data: xr.DataArray, crs: str | None, landless: bool) -> list[str]:
    """A variable that xarray has opened comes without the others that describe it."""
    lost = ["projection"] if "grid_mapping" in data.attrs and not crs else []
    lost += ["land mask, if it has one, so every empty cell counts as a gap"] if landless else []
    return [
        f"The array comes without its file's {part}. polynya.read(path) brings that along." for part in lost
    ]


def canonical(data: Any) -> xr.DataArray:
    """A copy of any array of (y, x) or (time, y, x) as `read` would give it, but in its own units.

    Frames keep their order. Rows and columns keep their direction.
    """
    if not isinstance(data, xr.DataArray):
        values = _numbers(data)
        if values.ndim > 3 and max(values.shape[:-3]) > 1 and values.shape[-3] > 1:
            raise InputError(f"A field has shape (y, x) or (time, y, x), not {values.shape}. Reshape it.")
        values = values.reshape(-1, *values.shape[-2:])
        data = xr.DataArray(values, dims=("time", "y", "x"))
    _require_shape(data.shape)
    store, variable, layout = _open(data)
    names = axes_of(data)
    grid = [names["y"], names["x"]]
    shape = (layout.steps, layout.rows, layout.columns)
    _require_shape(shape[1:])

    def arranged(array: xr.DataArray) -> np.ndarray:
        return array.transpose(..., *grid).to_numpy()

    notes = str(data.attrs.get("notes", "")).splitlines()
    layers = _decoded(data, store, variable, layout, _numbers(arranged(data)).reshape(shape), notes)
    values, inside, attrs = layers.values, layers.sea, layers.attrs
    if "inside" in data.coords:
        inside = inside & _domain(data, grid)
    values[:, ~inside] = np.nan
    coords, crs = coordinates_of(store, variable, layout, notes)
    coords["inside"] = (("y", "x"), inside)
    if "source" in data.encoding and "inside" not in data.coords:
        notes += _left_in_file(data, crs, bool(inside.all() and np.isnan(values).all(0).any()))
    if "inside" not in data.coords and not attrs.get("quantity"):
        notes += zero_note(values, "set them to NaN, or give the array the attribute nodata=0")
    dims, part = (("time", "y", "x"), slice(None)) if layout.steps > 1 else (("y", "x"), 0)
    if attrs.get("quantity"):
        ice = zip(OWN_COORDINATES[1:], (layers.gap, values, layers.gap_days), strict=True)
        coords |= {name: (dims, np.array(layer[part])) for name, layer in ice if layer is not None}
    for name in OWN_COORDINATES[1:]:
        if name in data.coords and data[name].size == data.size:
            coords[name] = (dims, arranged(data[name]).reshape(shape)[part].copy())
    attrs = {key: data.attrs[key] for key in _KEPT if key in data.attrs} | attrs
    if (times := _times(data, store, variable, layout)) is not None:
        coords["time"] = times[part]
        if layout.steps == 1:
            attrs["date"] = stamps_of(times)[0].partition("T")[0]
    coords = levels_of(store, variable, layout) | coords
    attrs |= {"crs": crs, "notes": "\n".join(dict.fromkeys(notes)) or None}
    attrs = {key: value for key, value in attrs.items() if value is not None}
    return xr.DataArray(values[part], coords, dims, data.name, attrs)


def code_warnings(field: xr.DataArray) -> list[str]:
    """A warning for each value that looks like an undeclared no-data code, however common it is."""
    values = field.to_numpy()
    return [
        f"The value {code:.8g} ({np.count_nonzero(values == code):,} of the cells) looks like a no-data "
        "code, but was taken as data. If it marks missing cells, set them to NaN."
        for code in suspect_codes(values[np.isfinite(values)])
    ]


def as_concentration(field: xr.DataArray) -> xr.DataArray:
    """A field that is said to be sea ice, as a fraction, whether or not its file says so."""
    if field.attrs.get("quantity") == QUANTITY:
        return field
    notes = str(field.attrs.get("notes", "")).splitlines()
    values = field.to_numpy().astype(float).reshape(-1, *field.shape[-2:])
    ice = unlabelled_ice(str(field.name or "value"), values, str(field.attrs.get("units", "")), notes)
    inside = field["inside"].to_numpy() & ~ice.land.all(0)
    gap = np.select([ice.pole, np.isnan(values) & inside], [POLE_HOLE, NO_VALUE]).astype(np.int8)
    values = values.reshape(field.shape)
    coords = {"gap": (field.dims, gap.reshape(field.shape)), "published": (field.dims, values.copy())}
    coords["gap_days"] = (field.dims, np.zeros(field.shape, np.float32))
    coords = {name: item for name, item in coords.items() if name not in field.coords}
    result = field.copy(data=values).assign_coords({"inside": (("y", "x"), inside), **coords})
    result.attrs = {key: value for key, value in field.attrs.items() if not key.startswith("flag_")}
    return result.assign_attrs(ICE_ATTRIBUTES | ({"notes": "\n".join(notes)} if notes else {}))
