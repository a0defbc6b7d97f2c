"""A file's coordinate system, from whichever attributes state it."""

import json
import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from ..variables import Store, Variable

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
)
MAPPING_KEYS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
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


def _mapping(store: Store, variable: Variable) -> Variable | None:
    found = [item for item in store.variables.values() if "grid_mapping_name" in item.attrs]
    return store.find(variable.text("grid_mapping").partition(":")[0]) or (
        found[0] if len(found) == 1 else None
    )


def crs_of(store: Store, variable: Variable, notes: list[str]) -> str | None:
    mapping = _mapping(store, variable)
    holders = [mapping.attrs if mapping else {}, variable.attrs, store.attrs]
    for attrs in holders:
        for key in (*_TEXT_KEYS, "crs", "proj_crs_code", "grid_mapping_proj4text"):
            if isinstance(attrs.get(key), str) and (wkt := safe_wkt(attrs[key])):
                return wkt
        if isinstance(attrs.get("grid_mapping_name"), str):
            # Names of datums and the like are left out: PROJ would treat them as descriptions too.
            numbers = {
                key: np.squeeze(value).tolist() for key, value in attrs.items() if not isinstance(value, str)
            }
            words = {key: attrs[key] for key in ("grid_mapping_name", "sweep_angle_axis") if key in attrs}
            if wkt := _from_parameters(json.dumps(words | numbers)):
                return wkt
    if mapping is not None:
        notes.append("The file's projection could not be used, so true cell areas are unknown.")
    return None
