"""GeoTIFF. Only GDAL's TIFF driver is allowed, and an upload is shown no neighbouring files.

rasterio is used without rioxarray, whose import would add over half a second to every command that reads one.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ..cf.coordinates import INPUT_DIMENSION
from ..cf.packing import packing, physical
from ..cf.placement import askew_axes
from ..datasets import Index, Variables, dataset_of, even_axes, lazy, numbers
from ..files import InputFile
from ..limits import MAX_AXIS, require_size
from ..messages import blaming
from .bands import SECONDS, attributes_of, joined_bands, seconds_of

_ALONE = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_GEOREF_SOURCES": "INTERNAL",
}
# Sidecars are looked for by name, as listing a folder of thousands of files is slow.
_ON_DISK = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
_MAX_BANDS = 8192
_MAX_BLOCK_BYTES = 1 << 29
_SAMPLE_SIDE = 256
_PACKING = ("scale_factor", "add_offset")
_RANGE = ("valid_range", "valid_min", "valid_max")
# Converters leave these on the image, where they describe its band.
_INHERITED = (*_PACKING, *_RANGE, "_FillValue", "missing_value", "units", "long_name", "standard_name")
_ABOUT_IMAGE = ("time_coverage_start", "time_coverage_end", "SHORTNAME")


def is_tiff(source: InputFile) -> bool:
    return source.content[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _fetch(name: str, image: Any, band: int, shown: str, index: Index) -> np.ndarray:
    """`shown` names what tells which cells have a value: "alpha", "mask" or nothing."""
    with blaming(name, "TIFF"):
        values = image.read(band, window=(window := tuple((part.start, part.stop) for part in index)))
        if not shown:
            return np.asarray(values)
        alpha = shown == "alpha"
        mask = image.read(image.count, window=window) if alpha else image.read_masks(band, window=window)
    return np.where(mask > 0, values, np.nan)


def _sample(image: Any, band: int) -> np.ndarray:
    """The values in the first of a few windows that has any. A large image is not read whole."""
    for share in (0.5, 0.25, 0.75, 0.0, 1.0):
        starts = [int(share * max(size - _SAMPLE_SIDE, 0)) for size in image.shape]
        values = image.read(band, window=tuple((start, start + _SAMPLE_SIDE) for start in starts))
        values = values[np.isfinite(values) & (values != image.nodatavals[band - 1]) & (values != 0)]
        if values.size:
            break
    return values


def _has_alpha(image: Any) -> bool:
    """GDAL calls any fourth band of bytes alpha. A true one has no other name, and is mostly opaque."""
    if image.count < 2 or image.colorinterp[-1].name != "alpha":
        return False
    if name := image.descriptions[-1]:
        if re.search(r"alpha|mask|transp|opac", name.lower()):
            return True
        if not re.fullmatch(r"band.?\d+", name.lower()):
            return False
    counts = np.unique(_sample(image, image.count), return_counts=True)[1]
    return bool(counts.size <= 8 or counts[-1] > counts.sum() / 2)


def _is_unscaled(image: Any, band: int) -> bool:
    """Whether a band of floats holds physical values. Packed ones would be whole numbers."""
    if np.dtype(image.dtypes[band - 1]).kind != "f":
        return False
    return not (values := _sample(image, band)).size or bool((values % 1).any())


def _unscaled(band: xr.Variable) -> dict[Any, Any]:
    """The attributes of a band that `gdal_translate -unscale` has left with the tags of its packing."""
    ranges = {
        key: physical(band, numbers(band, key)) for key in _RANGE if numbers(band, key).dtype.kind == "i"
    }
    return {key: value for key, value in band.attrs.items() if key not in _PACKING} | ranges


def _bands(name: str, image: Any, notes: list[str]) -> Iterator[tuple[str, xr.Variable]]:
    repeats, tags, alpha = Counter(image.descriptions), image.tags(), _has_alpha(image)
    alike = image.count - alpha == 1 or (len(repeats) == 1 and len(set(image.scales)) == 1)
    inherited = {
        key: value for key, value in tags.items() if (key in _INHERITED or key.lower() == "key") and alike
    }
    masked = [flag.name for flag in image.mask_flag_enums[0]] == ["per_dataset"]
    shown = "alpha" if alpha else "mask" if masked else ""
    unscaled: dict[tuple[float, float], bool] = {}
    about = zip(image.descriptions, image.nodatavals, image.units, image.scales, image.offsets, strict=True)
    for band, (label, nodata, units, *stated) in enumerate(list(about)[: image.count - alpha], 1):
        own = image.tags(band)
        attrs = inherited | attributes_of(own.get("NETCDF_VARNAME", "#"), tags) | own
        attrs |= dict(zip(_PACKING, map(str, stated), strict=True)) if stated != [1, 0] else {}
        attrs |= ({} if nodata is None else {"_FillValue": nodata}) | ({"units": units} if units else {})
        dtype = np.result_type(image.dtypes[0], np.float32) if shown else image.dtypes[0]
        fetch = partial(_fetch, name, image, band, shown)
        variable = lazy({"y": image.height, "x": image.width}, dtype, fetch, attrs)
        if stated == [1, 0] and (tagged := packing(variable)) != (1, 0):
            unscaled[tagged] = unscaled[tagged] if tagged in unscaled else _is_unscaled(image, band)
            variable.attrs = _unscaled(variable) if unscaled[tagged] else attrs
        yield label if label and repeats[label] == 1 and label not in ("x", "y") else f"band_{band}", variable
    if any(unscaled.values()):
        notes.append("The values are already unscaled, so the file's tags for scale and offset were ignored.")


def _axes(image: Any) -> tuple[Variables, dict[str, str]]:
    """And the coordinate system that they are in."""
    transform, crs, (points, points_crs) = image.transform, image.crs, image.gcps
    # A shear that moves no cell by a thousandth of its size is rounding.
    sheared = max(abs(transform.b) * image.height, abs(transform.d) * image.width)
    if sheared > 1e-3 * min(abs(transform.a), abs(transform.e)):
        return askew_axes(image.shape, crs.to_wkt() if crs else "", "placement_transform", transform[:6]), {}
    if transform.is_identity:
        places = [(point.row, point.col, point.x, point.y, point.z or 0.0) for point in points]
        wkt = points_crs.to_wkt() if points_crs else ""
        return askew_axes(image.shape, wkt, "placement_points", places) if points else {}, {}
    units = "" if not crs or crs.is_geographic else crs.linear_units.replace("metre", "m")
    axes = even_axes((transform.c, transform.f), (transform.a, transform.e), image.shape, units)
    return axes, {"crs": crs.to_wkt()} if crs else {}


def _dataset(name: str, image: Any) -> xr.Dataset:
    if max(image.shape) > MAX_AXIS:
        require_size(name, *image.shape)
    if "complex" in image.dtypes[0]:
        raise InputError(f"{name} holds complex numbers. Save their magnitude or real part, and read that.")
    together = 1 if image.profile.get("interleave") == "band" else image.count
    block_bytes = np.prod(image.block_shapes[0], dtype=float) * together * np.dtype(image.dtypes[0]).itemsize
    if image.count > _MAX_BANDS or block_bytes > _MAX_BLOCK_BYTES:
        raise InputError(f"{name} has too many bands, or too large tiles. Save the one band that you need.")
    notes, tags, (axes, attrs) = list[str](), image.tags(), _axes(image)
    variables = joined_bands(dict(_bands(name, image, notes)), tags) | axes
    # Polynya's own images state their one time, and what their input called its dimensions.
    with suppress(KeyError, ValueError, OverflowError):
        seconds = seconds_of(tags["time"], tags["calendar"])
        variables.setdefault("time", xr.Variable((), seconds, SECONDS | {"calendar": tags["calendar"]}))
    for role in axes.keys() & {"y", "x"}:
        axes[role].attrs[INPUT_DIMENSION] = tags.get(f"{role}_name", "")
    attrs |= {key: tags[key] for key in _ABOUT_IMAGE if key in tags}
    return dataset_of(variables, attrs, source=name, notes=notes)


@contextmanager
def open_tiff(source: InputFile) -> Iterator[xr.Dataset]:
    import rasterio

    with ExitStack() as stack:
        stack.enter_context(rasterio.Env(**(_ON_DISK if source.path else _ALONE)))
        with blaming(source.name, "TIFF"):
            if source.path is None:
                image = stack.enter_context(rasterio.MemoryFile(source.content)).open(driver="GTiff")
            else:
                image = rasterio.open(source.path.resolve(), driver="GTiff")
            dataset = _dataset(source.name, stack.enter_context(image))
        yield dataset
