"""A file's coordinate system, from whichever attributes state it."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from ...grid.geometry import metres_per
from ..variables import Store, Variable
from .layout import coordinate, role_of

# Texts come before CF's parameters, which the version 4 climate record gets wrong by 180°.
_TEXT_KEYS = (
    "original_crs_wkt",
    "crs_wkt",
    "spatial_ref",
    "proj4text",
    "proj4_string",
    "proj4",
    "proj4string",
    "srid",
    "epsg_code",
    "crs",
    "proj_crs_code",
    "grid_mapping_proj4text",
    "proj:wkt2",
    "proj:code",
)
MAPPING_KEYS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_OFFSETS = ("false_easting", "false_northing")
_MAX_OFFSET_METRES = 1e8  # the largest in use, which start with a zone's number, are near 6e7
# PROJ opens the files and addresses that these parameters name.
_NAMES_A_FILE = re.compile(r"grids|file|init\s*=|pipeline|proj-based|model\s*=|\\", re.IGNORECASE)


@lru_cache(maxsize=64)
def safe_wkt(text: str) -> str | None:
    """WKT for a description of a map's coordinate system, or None if it is unusable or points at a file."""
    text = re.sub(r"\+nadgrids=@null\b", "", re.sub(r"(?i)^\+init=(epsg:\d+)$", r"\1", text.strip()))
    # A bare "name:code" that is no authority is looked up as a file too.
    known = re.fullmatch(r"(?i)(urn:ogc:def:crs:)?(epsg|esri|ogc):[\d.]*:?\w+", text)
    if _NAMES_A_FILE.search(text) or not (known or re.match(r"\w+\s*\[|\+?\w+=", text)):
        return None
    with suppress(CRSError, UnicodeError):
        crs = CRS.from_user_input(text)
        if crs.is_projected or crs.is_geographic:
            return crs.to_wkt()
    return None


@lru_cache(maxsize=64)
def _from_parameters(encoded: str) -> str | None:
    with suppress(CRSError, LookupError, ValueError, TypeError, AttributeError):
        return safe_wkt(CRS.from_cf(json.loads(encoded)).to_wkt())
    return None


def mapping_name(stated: str, dims: Sequence[str]) -> str:
    """Of CF's long form, as in "earth: lat lon map: x y", the mapping for the axes."""
    _, *parts = re.split(r"(\S+?):(?:\s|$)", stated[:2000])
    served = dict(zip(parts[::2], parts[1::2], strict=True))
    of_axes = (name for name, names in served.items() if set(names.split()) & set(dims))
    return next(of_axes, None) or next(iter(served), stated.partition(":")[0])


def _mapping(store: Store, variable: Variable) -> Variable | None:
    found = [item for item in store.variables.values() if MAPPING_KEYS & set(item.attrs)]
    found = [item for item in found if "grid_mapping_name" in item.attrs or not item.dims]
    named = store.find(mapping_name(variable.text("grid_mapping"), variable.dims))
    return named or (found[0] if len(found) == 1 else None)


def _offsets_in_metres(store: Store, variable: Variable, attrs: Mapping[str, Any]) -> dict[str, float]:
    """CF gives false eastings in the units of the axes, and pyproj takes them for metres."""
    offsets = {key: attrs[key] for key in _OFFSETS if isinstance(attrs.get(key), int | float)}
    axes = [coordinate(store, dim, size) for dim, size in zip(variable.dims, variable.shape, strict=True)]
    units = [axis.text("units") for axis in axes if axis and role_of(axis) == "x"]
    # THREDDS writes them in km whatever the axes, and says so here.
    scale = 1000.0 if attrs.get("units") == "km" else metres_per("".join(units[:1])) or 1.0
    # Other writers leave them in metres beside axes in km.
    plausible = all(abs(offset) * scale < _MAX_OFFSET_METRES for offset in offsets.values())
    return {key: offset * scale for key, offset in offsets.items()} if plausible else {}


def crs_of(store: Store, variable: Variable, notes: list[str]) -> str | None:
    mapping = _mapping(store, variable)
    holders = [mapping.attrs if mapping else {}, variable.attrs, store.attrs]
    for attrs in holders:
        for key in _TEXT_KEYS:
            if isinstance(attrs.get(key), str) and (wkt := safe_wkt(attrs[key])):
                return wkt
        if isinstance(attrs.get("grid_mapping_name"), str):
            # Names of datums and the like are left out: PROJ would treat them as descriptions too.
            numbers = {
                key: np.squeeze(value).tolist() for key, value in attrs.items() if not isinstance(value, str)
            }
            words = {key: attrs[key] for key in ("grid_mapping_name", "sweep_angle_axis") if key in attrs}
            numbers |= _offsets_in_metres(store, variable, {**attrs, **numbers})
            if wkt := _from_parameters(json.dumps(words | numbers)):
                return wkt
    if mapping is not None:
        notes.append("The file's projection could not be used, so true cell areas are unknown.")
    return None
