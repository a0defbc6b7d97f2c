"""Images that lie askew on their map: placed by an affine transform or by control points, not by two axes.

Their rows and columns are numbered, and the placement is kept on the x axis, so that it survives cropping.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ..datasets import Index, Variables, axis, lazy
from .coordinates import DEGREES
from .projection import safe_wkt

_MAX_POINTS = 2000


def _numbers(attrs: Mapping[str, Any], key: str, width: int) -> np.ndarray | None:
    values = np.ravel(attrs.get(key, ()))
    sound = (
        values.dtype.kind in "iuf" and values.size and not values.size % width and np.isfinite(values).all()
    )
    return values.astype(float).reshape(-1, width) if sound else None


def placement_of(attrs: Mapping[str, Any], rows: np.ndarray, columns: np.ndarray) -> dict[str, Any] | None:
    """rasterio's arguments for the image made of these evenly spaced `rows` and `columns` of the original."""
    if not {"placement_transform", "placement_points"} & set(attrs):  # spares most files the import
        return None
    from rasterio.control import GroundControlPoint
    from rasterio.transform import Affine

    down, across = (float(axis[1] - axis[0]) if axis.size > 1 else 1.0 for axis in (rows, columns))
    if not down * across:
        return None
    to_original = Affine(across, 0, columns[0] + (1 - across) / 2, 0, down, rows[0] + (1 - down) / 2)
    wkt = safe_wkt(str(attrs.get("placement_crs", "")))
    if (transform := _numbers(attrs, "placement_transform", 6)) is not None:
        return {"crs": wkt, "transform": Affine(*transform[0]) @ to_original}
    if (points := _numbers(attrs, "placement_points", 5)) is not None:
        places = (~to_original @ (column, row) for row, column in points[:, :2])
        gcps = [
            GroundControlPoint(at[1], at[0], *point[2:]) for at, point in zip(places, points, strict=True)
        ]
        return {"crs": wkt or "", "gcps": gcps}
    return None


def _degrees(attrs: dict[str, Any], shape: tuple[int, int], which: int, index: Index) -> np.ndarray:
    rows, columns = np.meshgrid(
        *(np.arange(size)[part] + 0.5 for size, part in zip(shape, index, strict=True)), indexing="ij"
    )
    if (transform := _numbers(attrs, "placement_transform", 6)) is not None:
        x, y = (a * columns + b * rows + c for a, b, c in transform.reshape(2, 3))
    else:
        # As GDAL does: a plane through a few points, and a quadratic through more.
        points = np.reshape(attrs["placement_points"], (-1, 5))

        def terms(row: np.ndarray, column: np.ndarray) -> list[np.ndarray]:
            u, v = row / shape[0], column / shape[1]
            return [np.ones_like(u), u, v, *([u * u, u * v, v * v] if len(points) >= 6 else [])]

        weights = np.linalg.lstsq(np.stack(terms(*points[:, :2].T), 1), points[:, 2:4])[0]
        x, y = (
            sum(w * term for w, term in zip(axis, terms(rows, columns), strict=True)) for axis in weights.T
        )
    crs = CRS.from_user_input(attrs["placement_crs"])
    try:
        found = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)[which]
    except ProjError:
        found = np.full(rows.shape, np.nan)
    return np.where(np.isfinite(found), found, np.nan)


def askew_axes(shape: tuple[int, int], wkt: str, key: str, stated: Any) -> Variables:
    """Numbered axes that carry `stated` under `key`, and the cells' longitudes and latitudes if known."""
    stated = np.asarray(stated, float)
    stated = stated[:: -(-len(stated) // _MAX_POINTS)].ravel()
    if not np.abs(stated).max() < 1e12:
        return {}
    attrs: dict[str, Any] = {key: stated} | ({"placement_crs": safe} if (safe := safe_wkt(wkt)) else {})
    axes = {"y": axis("y", np.arange(shape[0]), long_name="row")}
    axes["x"] = axis("x", np.arange(shape[1]), long_name="column", **attrs)
    if safe and (key == "placement_transform" or stated.size >= 15):
        for which, kind in enumerate(DEGREES):
            fetch = partial(_degrees, attrs, shape, which)
            axes[kind] = lazy(dict(zip("yx", shape, strict=True)), float, fetch, DEGREES[kind])
    return axes
