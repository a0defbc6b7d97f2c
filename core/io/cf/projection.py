"""A file's coordinate system, from whichever attributes state it."""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from ...base.doubts import Doubt
from ...grid.geometry import metres_per
from ..datasets import field_of, find, text

# Texts come before CF's parameters, which the version 4 climate record gets wrong by 180°.
_TEXT_KEYS = (
    *("original_crs_wkt", "crs_wkt", "spatial_ref"),
    *("proj4text", "proj4_string", "proj4", "proj4string"),
    *("srid", "epsg_code", "crs", "proj_crs_code", "grid_mapping_proj4text", "proj:wkt2", "proj:code"),
)
MAPPING_KEYS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_OFFSETS = ("false_easting", "false_northing")
_MAX_OFFSET_METRES = 1e8  # the largest in use, which start with a zone's number, are near 6e7
# PROJ opens the files and addresses that these parameters name.
_NAMES_A_FILE = re.compile(r"grids|file|init\s*=|pipeline|proj-based|model\s*=|\\", re.IGNORECASE)


@lru_cache(maxsize=64)
def safe_wkt(stated: str) -> str | None:
    """WKT for a description of a map's coordinate system, or None if it is unusable or points at a file."""
    plain = re.sub(r"\+nadgrids=@null\b", "", re.sub(r"(?i)^\+init=(epsg:\d+)$", r"\1", stated.strip()))
    # A bare "name:code" that is no authority is looked up as a file too.
    known = re.fullmatch(r"(?i)(urn:ogc:def:crs:)?(epsg|esri|ogc):[\d.]*:?\w+", plain)
    if _NAMES_A_FILE.search(plain) or not (known or re.match(r"\w+\s*\[|\+?\w+=", plain)):
        return None
    with suppress(CRSError, UnicodeError):
        crs = CRS.from_user_input(plain)
        if crs.is_projected or crs.is_geographic:
            return crs.to_wkt()
    return None


@lru_cache(maxsize=64)
def _from_parameters(encoded: str) -> str | None:
    with suppress(CRSError, LookupError, ValueError, TypeError, AttributeError):
        return safe_wkt(CRS.from_cf(json.loads(encoded)).to_wkt())
    return None


def mapping_name(stated: str, dims: Collection[str]) -> str:
    """Of CF's long form, as in "earth: lat lon map: x y", the mapping for the axes."""
    _, *parts = re.split(r"(\S+?):(?:\s|$)", stated[:2000])
    served = dict(zip(parts[::2], parts[1::2], strict=True))
    of_axes = (name for name, names in served.items() if set(names.split()) & set(dims))
    return next(of_axes, None) or next(iter(served), stated.partition(":")[0])


def mapping_in(dataset: xr.Dataset) -> xr.Variable | None:
    """The variable that describes the field's projection."""
    found = [item for item in dataset.variables.values() if MAPPING_KEYS & set(item.attrs) and not item.ndim]
    named = find(
        dataset, mapping_name(text(field_of(dataset), "grid_mapping"), dataset.encoding["axes"].values())
    )
    return found[0] if named is None and len(found) == 1 else named


def _from_cf(attrs: Mapping[str, Any], units: str) -> str | None:
    """CF gives false eastings in the `units` of the axes, and pyproj takes them for metres."""
    # Names of datums and the like are left out: PROJ would treat them as descriptions too.
    stated = {key: np.squeeze(value).tolist() for key, value in attrs.items() if not isinstance(value, str)}
    words = {key: attrs[key] for key in ("grid_mapping_name", "sweep_angle_axis") if key in attrs}
    # THREDDS writes them in km whatever the axes, and says so here.
    scale = 1000.0 if str(attrs.get("units")) == "km" else metres_per(units) or 1.0
    offsets = {key: stated[key] * scale for key in _OFFSETS if isinstance(stated.get(key), int | float)}
    # Other writers leave them in metres beside axes in km.
    plausible = all(abs(offset) < _MAX_OFFSET_METRES for offset in offsets.values())
    return _from_parameters(json.dumps(words | stated | (offsets if plausible else {})))


def crs_of(dataset: xr.Dataset, units: str, notes: list[str]) -> str | None:
    mapping, field = mapping_in(dataset), field_of(dataset)
    for attrs in ({} if mapping is None else mapping.attrs, field.attrs, dataset.attrs):
        for key in _TEXT_KEYS:
            if isinstance(attrs.get(key), str) and (wkt := safe_wkt(attrs[key])):
                return wkt
        if isinstance(attrs.get("grid_mapping_name"), str) and (wkt := _from_cf(attrs, units)):
            return wkt
    if mapping is not None and mapping.attrs.get("spatial_ref") != "" and {*mapping.attrs} - {"GeoTransform"}:
        notes.append(
            Doubt("projection", "The file's projection could not be used, so true cell areas are unknown.")
        )
    elif text(field, "grid_mapping") and dataset.encoding.get("array") and not units.startswith("degrees_"):
        note = "The array comes without its file's projection. polynya.read(path) brings that along."
        notes.append(Doubt("projection", note))
    return None
