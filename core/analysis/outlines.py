"""Polygons from GeoJSON, also across 180° and round a pole."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ..base.errors import InputError
from ..grid.field import Array

_NAME_KEYS = ("name", "title", "label", "region", "id")
_WHOLE_TURN = 359  # degrees; an edge so long is meant to go round the Earth
KINDS = ("FeatureCollection", "Feature", "GeometryCollection", "MultiPolygon", "Polygon")


def in_degrees(west: float, south: float, east: float, north: float) -> bool:
    return max(abs(south), abs(north)) <= 90 and max(abs(west), abs(east)) <= 360


def _unwrapped(ring: Array) -> Array:
    """Each edge takes the short way. A ring that then ends a turn from its start holds a pole."""
    steps = np.diff(ring[:, 0], prepend=ring[0, 0])
    turns = np.where((np.abs(steps) > 180) & (np.abs(steps) < _WHOLE_TURN), np.sign(steps), 0).cumsum()
    ring = np.column_stack([ring[:, 0] - 360 * turns, ring[:, 1]])
    if abs(ring[-1, 0] - ring[0, 0]) < 180:
        return ring
    pole = np.copysign(90, ring[:, 1].mean())
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])


def on_the_globe(polygon: shapely.Polygon) -> shapely.Geometry:
    """The same polygon in longitudes that run on past 180°, and repeated a turn to either side."""

    def repeated(ring: shapely.LinearRing) -> shapely.Geometry:
        points = _unwrapped(shapely.get_coordinates(ring))
        copies = [shapely.Polygon(points + np.array([360 * turn, 0])) for turn in (-1, 0, 1)]
        return shapely.union_all(shapely.make_valid(copies))

    return repeated(polygon.exterior).difference(shapely.union_all(list(map(repeated, polygon.interiors))))


def _polygons(geometry: Mapping[str, Any] | None) -> Iterator[shapely.Polygon]:
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif geometry["type"] in ("Polygon", "MultiPolygon"):
        for rings in [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]:
            points = [np.array([point[:2] for point in ring], float) for ring in rings]
            if not all(np.isfinite(ring).all() for ring in points):
                raise ValueError("a coordinate is not a number")
            if points:
                yield shapely.Polygon(points[0], points[1:])


def _name(feature: Mapping[str, Any], number: int) -> str:
    known = {"id": feature.get("id")}
    known |= {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    return next((str(known[key]) for key in _NAME_KEYS if known.get(key) not in (None, "")), str(number))


def _to_degrees(document: Mapping[str, Any]) -> Transformer | None:
    """GeoJSON of before 2016, which GDAL still writes, may name a projection."""
    named = ((document.get("crs") or {}).get("properties") or {}).get("name")
    if not named or (crs := CRS.from_user_input(named)).is_geographic:
        return None
    return Transformer.from_crs(crs, 4326, always_xy=True)


def read_outlines(content: bytes | str | Mapping[str, Any], source: str) -> dict[str, list[shapely.Polygon]]:
    """Each feature's polygons, by its name or else its number. Features of one name are one region."""
    found: dict[str, list[shapely.Polygon]] = {}
    try:
        document = content if isinstance(content, Mapping) else json.loads(content)
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        projection = _to_degrees(document)
        for number, feature in enumerate(features, 1):
            for polygon in _polygons(feature.get("geometry", feature)):
                if projection:
                    polygon = shapely.transform(polygon, projection.transform, interleaved=False)
                found.setdefault(_name(feature, number), []).append(polygon)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"{source} is not sound GeoJSON ({cause}). Export it again as GeoJSON.") from None
    except (ProjError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{source} cannot be used ({str(error)[:100]}). Export it in degrees.") from None
    if not found:
        raise InputError(f"{source} holds no polygon. Points and lines have no area: draw an outline.")
    return found
