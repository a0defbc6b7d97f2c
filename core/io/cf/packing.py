"""Stored numbers and physical values. xarray unpacks the values, but leaves flags and ranges as stored."""

from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.quiet import no_warnings
from ..datasets import altered, name_of, numbers, text, updated, variables_of

_PACKING = ("scale_factor", "add_offset")
# CF's two names, then those of rasterio, Open Data Cube and HDF products.
_FILLS = ("_FillValue", "missing_value", "nodata", "nodatavals", "fill_value", "FillValue", "MissingValue")
_CODING = {*_PACKING, *_FILLS, "_Unsigned"}


def packing(variable: xr.Variable) -> tuple[float, float]:
    """The scale and the offset, whether they have been applied or not."""

    def number(key: str, default: float) -> float:
        found = np.ravel(variable.encoding[key]) if key in variable.encoding else numbers(variable, key)
        # Through text, a single-precision 0.01 becomes 0.01 and not 0.0099999998.
        return float(str(found[0])) if found.size and found[0] and np.isfinite(found[0]) else default

    return number("scale_factor", 1.0), number("add_offset", 0.0)


def stored_type(variable: xr.Variable) -> np.dtype:
    """NetCDF-3 has no unsigned types, and OPeNDAP no signed bytes, so an attribute marks them."""
    dtype = np.dtype(variable.encoding.get("dtype", variable.dtype))
    kind = {"true": "u", "false": "i"}.get(str(variable.encoding.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _as_stored(stated: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Attribute values as they would appear among stored ones, whatever type they were written in."""
    span, stated = 256.0**dtype.itemsize, stated.astype(float)
    if dtype.kind == "u":
        return np.where((stated < 0) & (stated >= -span / 2), stated + span, stated)
    if dtype == np.int8:
        return np.where((stated > 127) & (stated < 256), stated - span, stated)
    with np.errstate(over="ignore"):
        return stated.astype(dtype).astype(float) if dtype.kind == "f" else stated


def physical(variable: xr.Variable, stored: np.ndarray) -> np.ndarray:
    scale, offset = packing(variable)
    with np.errstate(over="ignore", invalid="ignore"):
        return _as_stored(stored, stored_type(variable)) * scale + offset


def half_step(variable: xr.Variable) -> float:
    """How far rounding may have moved a value that was packed as an integer."""
    scale, offset = packing(variable)
    return abs(scale) / 2 if stored_type(variable).kind in "iu" and (scale, offset) != (1, 0) else 0.0


def holding(variable: xr.Variable, values: np.ndarray, stored: float) -> np.ndarray:
    """The cells whose physical `values` were stored as that number."""
    (value,), slack = physical(variable, np.array([stored])), half_step(variable)
    if variable.encoding.keys() & _FILLS and value in fill_values(variable):
        return np.isnan(values)
    return (values > value - slack) & (values < value + slack) if slack else values == value


def fill_values(variable: xr.Variable) -> np.ndarray:
    """In physical units."""
    stated = (variable.encoding.get(key) for key in _FILLS[:2])
    return physical(variable, np.hstack([[], *(fill for fill in stated if fill is not None)]))


def restored(variable: xr.Variable, values: np.ndarray) -> np.ndarray:
    """Packed integers in full precision, where xarray has decoded them in single."""
    if variable.dtype != np.float32 or not half_step(variable):
        return values
    scale, offset = packing(variable)
    exact = np.round((values - offset) / scale) * scale + offset
    return np.where(np.abs(exact - values) <= 1e-6 * (np.abs(values) + abs(offset)), exact, values)


def require_stored(variable: xr.Variable, values: np.ndarray) -> None:
    """Arithmetic keeps `scale_factor`, so fractions in memory may have been scaled by hand already."""
    scale, offset = packing(variable)
    if not variable.encoding.get("computed") or (scale, offset) == (1, 0):
        return
    stored = (values[np.isfinite(values)] - offset) / scale
    if stored.size and np.abs(stored - stored.round()).max() > 1e-3 + 1e-6 * abs(offset / scale):
        raise InputError(
            f"{name_of(variable)} states scale_factor {scale:g} and add_offset {offset:g}, but holds "
            f"fractions. Its median is {np.median(stored):.6g} if it was scaled already, and "
            f"{np.nanmedian(values):.6g} if not. Scale it if need be, and remove those two from its attrs."
        )


def _unpacked(name: str, variable: xr.Variable) -> xr.Variable:
    """xarray is given only attributes that it can take, so that a malformed one costs only itself."""
    signed = {"_Unsigned": sign} if (sign := text(variable, "_Unsigned").lower()) in ("true", "false") else {}
    bare = altered(variable, encoding=signed)
    coding: dict[str, Any] = dict(zip(_PACKING, np.array(packing(bare)), strict=True))
    fills = _as_stored(np.concatenate([numbers(variable, key)[:16] for key in _FILLS]), stored_type(bare))
    coding = ({} if packing(bare) == (1, 0) else coding) | ({"missing_value": fills} if fills.size else {})
    with no_warnings():
        for attrs in filter(None, (signed, coding)):  # the fill values are those of the true type
            bare = xr.conventions.decode_cf_variable(name, altered(bare, attrs=attrs, encoding={}))
    attrs = {key: value for key, value in variable.attrs.items() if key not in _CODING}
    return altered(
        bare, attrs=attrs, encoding={"dtype": variable.dtype} | signed | coding | variable.encoding
    )


def unpacked(dataset: xr.Dataset) -> xr.Dataset:
    """In physical units, with NaN for every fill value that is declared."""
    coded = {
        name: _unpacked(name, item)
        for name, item in variables_of(dataset).items()
        if item.dtype.kind in "iuf" and item.attrs.keys() & _CODING
    }
    return updated(dataset, coded) if coded else dataset
