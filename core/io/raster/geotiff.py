"""GeoTIFF. Only GDAL's TIFF driver is allowed, and an upload is shown no neighbouring files."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import cftime
import numpy as np

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..cf.placement import add_placement
from ..nsidc.products import coded_attributes, coded_scale, is_ice
from ..variables import MAX_AXIS, Index, InputFile, Store, Variable, damaged, require_size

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


def _fetch(name: str, dataset: Any, band: int, index: Index) -> np.ndarray:
    with _gdal(name):
        window = tuple(part.indices(size)[:2] for part, size in zip(index, dataset.shape, strict=True))
        values = dataset.read(band, window=window)
        if dataset.colorinterp[-1].name == "alpha" and band < dataset.count:
            values = np.where(dataset.read(dataset.count, window=window) > 0, values, np.nan)
        elif any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[band - 1]):
            values = np.where(dataset.read_masks(band, window=window) > 0, values, np.nan)
    return values


def _fetch_stack(bands: list[Variable], index: Index) -> np.ndarray:
    return np.stack([band.fetch(index[1:]) for band in bands[index[0]]])


def _join_times(store: Store) -> None:
    """Bands that name their layer and time, as those of an exported stack do, become one variable."""
    layers = defaultdict(list)
    for band in store.variables.values():
        layers[band.text("layer")].append(band)
    stamps = {tuple(band.text("time") for band in bands) for bands in layers.values()}
    if "" in layers or len(stamps) > 1 or {"time", "x", "y"} & set(layers):
        return
    first = next(iter(store.variables.values()))
    try:
        if calendar := first.text("calendar"):
            dates = [cftime.datetime.strptime(stamp, "%Y-%m-%dT%H:%M:%S", calendar) for stamp in stamps.pop()]
            about = {"units": "seconds since 1970-01-01", "calendar": calendar}
            times = cftime.date2num(dates, about["units"], calendar).tolist()
        else:
            times, about = [float(stamp) for stamp in stamps.pop()], {}
    except (ValueError, TypeError, OverflowError):
        return
    store.variables = {
        name: Variable(
            name, ("time", "y", "x"), (len(bands), *first.shape), bands[0].attrs, partial(_fetch_stack, bands)
        )
        for name, bands in layers.items()
    }
    store.add("time", ("time",), times, **about)


def _ice_attributes(values: np.ndarray) -> dict[str, Any]:
    """NSIDC's images carry no scale or flags, so they are known by their codes."""
    high = np.unique(values[values > 1000])
    if high.size and np.isin(high, (2510, 2520, 2530, 2540, 2550)).all():
        return coded_attributes(1000, 10)
    # A map of extent has the same land codes, but only a few other values.
    if (values == 254).mean() > 0.05 and np.unique(values).size > 20 and (scale := coded_scale(values)):
        return coded_attributes(scale[1], scale[0])
    return {}


def _bands(name: str, dataset: Any) -> Iterator[Variable]:
    descriptions, scales, offsets, units = (
        dataset.descriptions,
        dataset.scales,
        dataset.offsets,
        dataset.units,
    )
    repeats = Counter(descriptions)
    for at, (band, nodata) in enumerate(zip(dataset.indexes, dataset.nodatavals, strict=True)):
        if band == dataset.count > 1 and dataset.colorinterp[at].name == "alpha":
            continue
        attrs: dict[str, Any] = dataset.tags(band)
        if (scales[at], offsets[at]) != (1, 0):
            attrs |= {"scale_factor": scales[at], "add_offset": offsets[at]}
        if nodata is not None:
            attrs["_FillValue"] = nodata
        if units[at]:
            attrs["units"] = units[at]
        label = descriptions[at]
        if not label or repeats[label] > 1 or label in ("x", "y"):
            label = f"band_{band}"
        yield Variable(label, ("y", "x"), dataset.shape, attrs, partial(_fetch, name, dataset, band))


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

    store = Store(name, {band.name: band for band in _bands(name, dataset)})
    _join_times(store)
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
    store.attrs = {**store.attrs, "time_coverage_start": dataset.tags().get("time_coverage_start", "")}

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
