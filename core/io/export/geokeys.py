"""Coordinate systems for which GeoTIFF has no keys, such as a rotated pole.

GDAL writes those to a second file, which a download or a copy loses. It also reads any system from the
citation that GeoTIFF keeps for ESRI's software, so the text is put there.
"""

import os
import struct
from functools import lru_cache
from pathlib import Path

_DIRECTORY, _TEXTS = 34735, 34737
_MODEL, _RASTER, _CITATION = 1024, 1025, 3073
_USER_DEFINED, _PIXEL_IS_AREA = 32767, 1


@lru_cache(maxsize=16)
def has_keys(wkt: str) -> bool:
    import rasterio

    size = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        memory.open(driver="GTiff", crs=wkt, transform=rasterio.Affine.scale(2, -2), **size).close()
        with memory.open() as image:
            return bool(image.crs) and (image.crs.is_projected or image.crs.is_geographic)


def cite_system(path: Path, wkt: str) -> None:
    """Replace the system of a GeoTIFF that GDAL has just written in EPSG:4326."""
    text = f"ESRI PE String = {wkt.replace('|', ' ')}|".encode("ascii", "replace")
    keys = (
        *(1, 1, 0, 3),  # the version, and the number of keys
        *(_MODEL, 0, 1, _USER_DEFINED),
        *(_RASTER, 0, 1, _PIXEL_IS_AREA),
        *(_CITATION, _TEXTS, len(text), 0),
    )
    with path.open("r+b") as file:
        head = file.read(16)
        order, big = "<" if head[:2] == b"II" else ">", b"+" in head[2:4]
        count, entry = (struct.Struct(order + form) for form in (("Q", "HHQQ") if big else ("H", "HHII")))
        values = {
            _DIRECTORY: (struct.pack(f"{order}{len(keys)}H", *keys), len(keys)),
            _TEXTS: (text + b"\0", len(text) + 1),
        }
        start = struct.unpack_from(order + ("Q" if big else "I"), head, 8 if big else 4)[0]
        file.seek(start)
        entries = list(entry.iter_unpack(file.read(count.unpack(file.read(count.size))[0] * entry.size)))
        for at, (tag, kind, _, _) in enumerate(entries):
            if tag in values:
                end = file.seek(0, os.SEEK_END)
                file.write(bytes(end % 2) + values[tag][0])
                file.seek(start + count.size + at * entry.size)
                file.write(entry.pack(tag, kind, values[tag][1], end + end % 2))
