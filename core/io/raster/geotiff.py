"""GeoTIFF. Only GDAL's TIFF driver is allowed, and an upload is shown no neighbouring files."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..cf.decode import packing, unpack
from ..cf.placement import add_placement
from ..nsidc.products import coded_attributes, coded_scale, is_ice
from ..variables import MAX_AXIS, Index, InputFile, Store, Variable, damaged, require_size
from .bands import attributes_of, join_bands, seconds_of

_ALONE = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_GEOREF_SOURCES": "INTERNAL",
}
# Sidecars are looked for by name, as listing a folder of thousands of files is slow.
_ON_DISK = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
_MAX_BANDS = 8192
_MAX_BLOCK_BYTES = 1 << 29
_MAX_ICE_CELLS = 1 << 20
_SAMPLE_SIDE = 256
_PACKING = ("scale_factor", "add_offset")
_RANGE = ("valid_range", "valid_min", "valid_max")
# Converters leave these on the image, where they describe its band.
_INHERITED = (*_PACKING, *_RANGE, "_FillValue", "missing_value", "units", "long_name", "standard_name")
_ABOUT_IMAGE = ("time_coverage_start", "time_coverage_end", "SHORTNAME")


def is_tiff(source: InputFile) -> bool:
    return source.content[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextmanager
def _gdal(name: str) -> Iterator[None]:
    try:
        with no_warnings():
            yield
    except InputError:
        raise
    # GDAL's errors reach Python under many unrelated types.
    except Exception:
        raise damaged(name, "TIFF", "it is cut short or corrupt") from None


def _fetch(name: str, dataset: Any, band: int, alpha: bool, index: Index) -> np.ndarray:
    with _gdal(name):
        window = tuple(part.indices(size)[:2] for part, size in zip(index, dataset.shape, strict=True))
        values = dataset.read(band, window=window)
        if alpha:
            values = np.where(dataset.read(dataset.count, window=window) > 0, values, np.nan)
        elif [flag.name for flag in dataset.mask_flag_enums[band - 1]] == ["per_dataset"]:
            values = np.where(dataset.read_masks(band, window=window) > 0, values, np.nan)
    return values


def _sample(dataset: Any, band: int) -> np.ndarray:
    """The values in the first of a few windows that has any. A large image is not read whole."""
    for share in (0.5, 0.25, 0.75, 0.0, 1.0):
        starts = [int(share * max(size - _SAMPLE_SIDE, 0)) for size in dataset.shape]
        values = dataset.read(band, window=tuple((start, start + _SAMPLE_SIDE) for start in starts))
        values = values[np.isfinite(values) & (values != dataset.nodatavals[band - 1]) & (values != 0)]
        if values.size:
            break
    return values


def _has_alpha(dataset: Any) -> bool:
    """GDAL calls any fourth band of bytes alpha. A true one has no other name, and is mostly opaque."""
    if dataset.count < 2 or dataset.colorinterp[-1].name != "alpha":
        return False
    if name := dataset.descriptions[-1]:
        if re.search(r"alpha|mask|transp|opac", name.lower()):
            return True
        if not re.fullmatch(r"band.?\d+", name.lower()):
            return False
    counts = np.unique(_sample(dataset, dataset.count), return_counts=True)[1]
    return bool(counts.size <= 8 or counts[-1] > counts.sum() / 2)


def _is_unscaled(dataset: Any, band: int) -> bool:
    """Whether a band of floats holds physical values. Packed ones would be whole numbers."""
    if np.dtype(dataset.dtypes[band - 1]).kind != "f":
        return False
    values = _sample(dataset, band)
    return not values.size or bool((values % 1).any())


def _unscaled(band: Variable) -> dict[str, Any]:
    """The attributes of a band that `gdal_translate -unscale` has left with the tags of its packing."""
    ranges = {key: unpack(band, band.numbers(key)) for key in _RANGE if band.numbers(key).dtype.kind == "i"}
    return {key: value for key, value in band.attrs.items() if key not in _PACKING} | ranges


def _ice_attributes(values: np.ndarray) -> dict[str, Any]:
    """NSIDC's images carry no scale or flags, so they are known by their codes."""
    high = np.unique(values[values > 1000])
    if high.size and np.isin(high, (2510, 2520, 2530, 2540, 2550)).all():
        return coded_attributes(1000, 10)
    # A map of extent has the same land codes, but only a few other values.
    if (values == 254).mean() > 0.05 and np.unique(values).size > 20 and (scale := coded_scale(values)):
        return coded_attributes(scale[1], scale[0])
    return {}


def _bands(name: str, dataset: Any, notes: list[str]) -> Iterator[Variable]:
    descriptions, scales, offsets, units = (
        dataset.descriptions,
        dataset.scales,
        dataset.offsets,
        dataset.units,
    )
    repeats, tags, alpha = Counter(descriptions), dataset.tags(), _has_alpha(dataset)
    alike = dataset.count - alpha == 1 or (len(repeats) == 1 and len(set(scales)) == 1)
    inherited = {key: tags[key] for key in _INHERITED if key in tags and alike}
    unscaled: dict[tuple[float, float], bool] = {}
    for at, nodata in enumerate(dataset.nodatavals[: dataset.count - alpha]):
        band, own = at + 1, dataset.tags(at + 1)
        source = own.get("NETCDF_VARNAME")
        attrs: dict[str, Any] = inherited | (attributes_of(source, tags) if source else {}) | own
        if (scales[at], offsets[at]) != (1, 0):
            attrs |= {"scale_factor": scales[at], "add_offset": offsets[at]}
        if nodata is not None:
            attrs["_FillValue"] = nodata
        if units[at]:
            attrs["units"] = units[at]
        label = descriptions[at]
        if not label or repeats[label] > 1 or label in ("x", "y"):
            label = f"band_{band}"
        variable = Variable(
            label, ("y", "x"), dataset.shape, attrs, partial(_fetch, name, dataset, band, alpha)
        )
        if (tagged := packing(variable)) != (1, 0) and (scales[at], offsets[at]) == (1, 0):
            if tagged not in unscaled:
                unscaled[tagged] = _is_unscaled(dataset, band)
            if unscaled[tagged]:
                variable = replace(variable, attrs=_unscaled(variable))
        yield variable
    if any(unscaled.values()):
        notes.append("The values are already unscaled, so the file's tags for scale and offset were ignored.")


def _add_time(store: Store, tags: dict[str, str]) -> None:
    """The time of a single image that Polynya wrote."""
    if "calendar" in tags and "time" not in store.variables:
        with suppress(KeyError, ValueError, OverflowError):
            seconds = seconds_of(tags["time"], tags["calendar"])
            store.add("time", (), seconds, units="seconds since 1970-01-01", calendar=tags["calendar"])


def _store(name: str, dataset: Any) -> Store:
    if max(dataset.shape) > MAX_AXIS:
        require_size(name, *dataset.shape)
    if "complex" in dataset.dtypes[0]:
        raise InputError(f"{name} holds complex numbers. Save their magnitude or real part, and read that.")
    height, width = dataset.block_shapes[0]
    together = 1 if dataset.profile.get("interleave") == "band" else dataset.count
    block_bytes = height * width * together * np.dtype(dataset.dtypes[0]).itemsize
    if dataset.count > _MAX_BANDS or block_bytes > _MAX_BLOCK_BYTES:
        raise InputError(f"{name} has too many bands, or too large tiles. Save the one band that you need.")

    store, tags = Store(name), dataset.tags()
    store.variables = {band.name: band for band in _bands(name, dataset, store.notes)}
    join_bands(store, tags)
    _add_time(store, tags)
    transform, crs = dataset.transform, dataset.crs
    points, points_crs = dataset.gcps
    # A shear that moves no cell by a thousandth of its size is rounding.
    sheared = max(abs(transform.b) * dataset.height, abs(transform.d) * dataset.width)
    if sheared > 1e-3 * min(abs(transform.a), abs(transform.e)):
        add_placement(store, dataset.shape, crs.to_wkt() if crs else "", "placement_transform", transform[:6])
    elif points and transform.is_identity:
        numbers = [(point.row, point.col, point.x, point.y, point.z or 0.0) for point in points]
        add_placement(
            store, dataset.shape, points_crs.to_wkt() if points_crs else "", "placement_points", numbers
        )
    elif not transform.is_identity:
        units = "" if not crs or crs.is_geographic else crs.linear_units.replace("metre", "m")
        store.add_axes((transform.c, transform.f), (transform.a, transform.e), dataset.shape, units)
        store.attrs = {"crs": crs.to_wkt()} if crs else {}
        for role in "yx":
            if own := tags.get(f"{role}_name"):
                store.variables.setdefault(own, replace(store.variables[role], name=own))
    store.attrs = {**store.attrs, **{key: tags[key] for key in _ABOUT_IMAGE if key in tags}}

    first = next(iter(store.variables.values()))
    polar = crs and "Polar_Stereographic" in crs.to_wkt()
    small = dataset.count == 1 and len(first.dims) == 2 and dataset.width * dataset.height <= _MAX_ICE_CELLS
    if polar and small and not is_ice(first):
        values = first.fetch((slice(None), slice(None)))
        store.add(first.name, first.dims, values, **{**first.attrs, **_ice_attributes(values)})
    return store


@contextmanager
def open_tiff(source: InputFile) -> Iterator[Store]:
    import rasterio

    with ExitStack() as stack:
        stack.enter_context(rasterio.Env(**(_ON_DISK if source.path else _ALONE)))
        with _gdal(source.name):
            if source.path is None:
                dataset = stack.enter_context(rasterio.MemoryFile(source.content)).open(driver="GTiff")
            else:
                dataset = rasterio.open(source.path.resolve(), driver="GTiff")
            store = _store(source.name, stack.enter_context(dataset))
        yield store
