"""Polygons from GeoJSON and shapefiles, also across 180° and round a pole."""

import io
import json
import struct
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import shapefile
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError

from ..base.errors import InputError
from ..grid.field import Array

KINDS = ("FeatureCollection", "Feature", "GeometryCollection", "MultiPolygon", "Polygon")

_NAME_KEYS = ("name", "title", "label", "region", "id")
_WHOLE_TURN = 359  # degrees; a box so wide is meant to go round the Earth
_MOST_BYTES = 2**28  # of a file in an archive
_FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError, struct.error)
_LIBRARY_FAULTS = (ProjError, shapely.errors.ShapelyError, shapefile.ShapefileException, zipfile.BadZipFile)


class Features(NamedTuple):
    """Each feature's polygons by its name, with the coordinate system that their file states."""

    polygons: dict[str, list[shapely.Polygon]]
    crs: CRS | None


def in_degrees(west: float, south: float, east: float, north: float) -> bool:
    return max(abs(south), abs(north)) <= 90 and max(abs(west), abs(east)) <= 360


def _unwrapped(ring: shapely.LinearRing, hole: bool) -> Array:
    """An edge of over 180° takes the short way, if the ring shows that it is meant to.

    Either its other edges are as long, or it is a narrow box that runs anticlockwise, as GeoJSON asks.
    A ring that then ends a turn from its start holds a pole.
    """
    lon, lat = shapely.get_coordinates(ring).T
    steps = np.diff(lon)
    boxlike = (np.roll(steps, 1) == 0) & (np.roll(steps, -1) == 0)
    jumps = (np.abs(steps) > 180) & ~(boxlike & (np.abs(steps) >= _WHOLE_TURN))
    points = np.column_stack([lon - 360 * np.append(0, (np.sign(steps) * jumps).cumsum()), lat])
    if not jumps.any():
        return points
    short = np.abs(np.diff(points[:, 0]))
    alike = not boxlike[jumps].any() and short[jumps].max() <= 2 * short[~jumps].max(initial=0)
    if abs(points[-1, 0] - points[0, 0]) > 180:
        pole = np.copysign(90, lat[0])
        if alike and short.max() <= 120 and (lat * pole > 0).all():
            return np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    elif short[jumps].max() <= 90 and (alike or shapely.LinearRing(points).is_ccw != hole):
        return points
    at = np.argmax(short * jumps)
    raise InputError(
        f"An outline has an edge from longitude {lon[at]:g} to {lon[at + 1]:g}, which may span "
        f"{abs(steps[at]):g}°, or {short[at]:g}° the other way round the Earth. Add corners along it, 90° "
        "apart at most, or give a box: west, south, east, north."
    )


def on_the_globe(polygon: shapely.Polygon) -> shapely.Geometry:
    """The same polygon in longitudes that run on past 180°, and repeated a turn to either side."""

    def repeated(ring: shapely.LinearRing, hole: bool = True) -> shapely.Geometry:
        points = _unwrapped(ring, hole)
        copies = [shapely.Polygon(points + np.array([360 * turn, 0])) for turn in (-1, 0, 1)]
        return shapely.union_all(shapely.make_valid(copies))

    holes = shapely.union_all(list(map(repeated, polygon.interiors)))
    return repeated(polygon.exterior, hole=False).difference(holes)


def _polygons(shape: shapely.Geometry) -> list[shapely.Polygon]:
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise ValueError("a coordinate is not a number")
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in _polygons(part)]
    return [shape] if isinstance(shape, shapely.Polygon) and not shape.is_empty else []


def _name(feature: Mapping[str, Any], number: int) -> str:
    known = {"id": feature.get("id")}
    known |= {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    return next((str(known[key]) for key in _NAME_KEYS if known.get(key) not in (None, "")), str(number))


@contextmanager
def _refusing(source: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_FAULTS, *_LIBRARY_FAULTS) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"{source} is not {kind} ({cause}). Export it again.") from None


def _outlines(features: list[Any], crs: Any, source: str, clockwise: bool = False) -> Features:
    found = []
    for number, feature in enumerate(features, 1):
        if geometry := feature.get("geometry", feature):
            shape = shapely.geometry.shape(geometry)
            if polygons := _polygons(shape.reverse() if clockwise else shape):
                found.append((_name(feature, number), number, polygons))
    if not found:
        raise InputError(f"{source} holds no polygon. Points and lines have no area: draw an outline.")
    uses = Counter(name for name, _, _ in found)
    named = {name + f" (feature {number})" * (uses[name] > 1): own for name, number, own in found}
    return Features(named, CRS.from_user_input(crs) if crs else None)


def read_geojson(content: bytes | Mapping[str, Any], source: str, crs: Any = None) -> Features:
    """GeoJSON of before 2016, which GDAL still writes, may name a coordinate system."""
    with _refusing(source, "sound GeoJSON"):
        document = content if isinstance(content, Mapping) else json.loads(content)
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        return _outlines(
            features, crs or (document.get("crs") or {}).get("properties", {}).get("name"), source
        )


def read_shapefile(part: Callable[[str], bytes], source: str) -> Features:
    """`part` gives the content of the file with a suffix, or nothing."""
    with _refusing(source, "a sound shapefile"):
        files = {name: io.BytesIO(found) for name in ("shp", "shx", "dbf") if (found := part(f".{name}"))}
        encoding = part(".cpg").decode().strip().replace("ANSI ", "") or "utf-8"
        with shapefile.Reader(**files, encoding=encoding, encodingErrors="replace") as reader:
            shapes = [shape.__geo_interface__ if shape.points else None for shape in reader.iterShapes()]
            rows = reader.iterRecords(deleted_as_None=True) if "dbf" in files else [{}] * len(shapes)
            features = [
                {"geometry": None if row is None else shape, "properties": row and row.as_dict()}
                for shape, row in zip(shapes, rows, strict=True)
            ]
        return _outlines(features, part(".prj").decode("latin-1").strip(), source, clockwise=True)


def read_zipped_shapefile(content: bytes, source: str) -> Features:
    with _refusing(source, "a sound archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {PurePosixPath(member.filename.lower()): member for member in archive.infolist()}
        found = [path for path in members if path.suffix == ".shp" and not path.name.startswith(".")]
        if len(found) != 1:
            raise InputError(f"{source} holds {len(found)} shapefiles. Unpack it, and give one of its files.")
        own = {path.suffix: members[path] for path in members if path.with_suffix(".shp") == found[0]}
        if any(member.file_size > _MOST_BYTES for member in own.values()):
            raise InputError(f"{source} unpacks to over {_MOST_BYTES >> 20} MB. Simplify its outlines.")
        return read_shapefile(lambda suffix: archive.read(own[suffix]) if suffix in own else b"", source)
