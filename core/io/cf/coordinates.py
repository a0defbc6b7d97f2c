"""The coordinates that go with a variable: its two axes, or 2-D latitude and longitude."""

from typing import Any

import numpy as np

from ..variables import Store, Variable
from .decode import is_fill, unpack
from .layout import Layout, coordinate, geographic
from .projection import crs_of, safe_wkt

DEGREES = {
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
}


def _values(variable: Variable, raw: np.ndarray) -> np.ndarray:
    return np.where(is_fill(variable, raw), np.nan, unpack(variable, raw))


def _axis(store: Store, dim: str, size: int, name: str, notes: list[str]) -> tuple[str, np.ndarray, dict]:
    variable = coordinate(store, dim, size)
    if variable is not None:
        values = _values(variable, variable.fetch((slice(None),)))
        attrs = {
            key: variable.text(key) for key in ("units", "standard_name", "long_name") if variable.text(key)
        }
        kind = geographic(variable)
        if kind and np.all(np.abs(values) <= (90.001 if kind == "lat" else 720)):
            attrs |= DEGREES[kind]
        if np.isfinite(values).all():
            steps = np.diff(np.unwrap(values, period=360) if kind == "lon" else values)
            if steps.size and np.ptp(steps) > 0.05 * np.abs(steps).mean():
                notes.append(
                    f"The {name} coordinates are unevenly spaced, but the models assume even spacing."
                )
            return name, values, attrs
        notes.append(f"The {name} coordinates have gaps, so cells are numbered instead.")
    return name, np.arange(size, dtype=float), {"long_name": "row" if name == "y" else "column"}


def coordinates_of(
    store: Store, variable: Variable, layout: Layout, notes: list[str]
) -> tuple[dict[str, Any], str | None]:
    """Coordinates for xarray, and the WKT of the system that the axes are in."""
    coords: dict[str, Any] = {
        "y": _axis(store, layout.y, layout.rows, "y", notes),
        "x": _axis(store, layout.x, layout.columns, "x", notes),
    }
    crs = crs_of(store, variable, notes)
    if all(
        coords[name][2].get("units") == DEGREES[kind]["units"] for name, kind in (("x", "lon"), ("y", "lat"))
    ):
        return coords, crs if crs and crs.startswith("GEOG") else safe_wkt("EPSG:4326")
    if crs and crs.startswith("GEOGCRS") and not any(coords[name][2] for name in "xy"):
        coords |= {name: (*coords[name][:2], DEGREES[kind]) for name, kind in (("x", "lon"), ("y", "lat"))}
    numbered = coords["y"][2] == {"long_name": "row"} or coords["x"][2] == {"long_name": "column"}
    if crs and not numbered:
        return coords, crs
    pair = {
        kind: item for item in store.variables.values() if layout.holds(item) and (kind := geographic(item))
    }
    if len(pair) == 2:
        for kind, item in pair.items():
            coords[kind] = (("y", "x"), _values(item, layout.read(item, slice(0, 1))[0]), DEGREES[kind])
    return coords, None
