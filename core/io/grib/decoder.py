"""What the worker process does for GRIB. It runs as a script, and imports nothing from Polynya.

ecCodes aborts on some damaged messages, and its libraries can clash with those of other packages.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

_NAMES = ("cfVarName", "shortName", "name", "units", "cfName")
_TEXTS = ("typeOfLevel", "stepType", "md5GridSection")
_DATES = ("dataDate", "dataTime", "validityDate", "validityTime", "verifyingMonth")
_NUMBERS = ("level", "number", *_DATES)
_CODES = ("discipline", "parameterCategory", "parameterNumber", "indicatorOfParameter")
_SCANNING = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")
_GRID = (
    *("Ni", "Nj", "DxInMetres", "DyInMetres", "DiInMetres", "DjInMetres", *_SCANNING),
    *("latitudeOfFirstGridPointInDegrees", "longitudeOfFirstGridPointInDegrees"),
    *("latitudeOfLastGridPointInDegrees", "longitudeOfLastGridPointInDegrees"),
    *("latitudeOfSouthernPoleInDegrees", "longitudeOfSouthernPoleInDegrees", "angleOfRotationInDegrees"),
)
_SUMMARIES = ("avg", "max", "min")  # over a period, unlike a total that grows until its date
_MISSING = float(np.finfo(np.float32).max)  # the default, 9999, is a height or a pressure too


class Reader:
    def __init__(self) -> None:
        import eccodes

        self.library = eccodes
        self.known: dict[tuple, dict[str, str]] = {}

    @contextmanager
    def opened(self, message: bytes) -> Iterator[int]:
        handle = self.library.codes_new_from_message(message)
        try:
            yield handle
        finally:
            self.library.codes_release(handle)

    def keys(self, handle: int, names: tuple[str, ...], kind: type) -> dict[str, Any]:
        found = {}
        for name in names:
            with suppress(self.library.CodesInternalError):
                if (value := self.library.codes_get(handle, name, kind)) not in ("unknown", "~", -1e100):
                    found[name] = value
        return found

    def names(self, handle: int) -> dict[str, str]:
        """Each is a slow search of tables, so a parameter is looked up once."""
        key = tuple(self.keys(handle, ("paramId", "centre", "edition", *_CODES), int).items())
        if key not in self.known:
            codes = "_".join(str(code) for name, code in key if name in _CODES)
            self.known[key] = {"shortName": f"parameter_{codes}"} | self.keys(handle, _NAMES, str)
        return self.known[key]

    def listed(self, content: bytes, sizes: list[int]) -> dict[str, Any]:
        """The header of each message in `content`, and each grid that they use."""
        headers, grids = [], {}
        for end, size in zip(np.cumsum(sizes).tolist(), sizes, strict=True):
            with self.opened(content[end - size : end]) as handle:
                header = self.names(handle) | self.keys(handle, _TEXTS, str)
                header |= self.keys(handle, _NUMBERS, float)
                if header.get("stepType") in _SUMMARIES:
                    with suppress(self.library.CodesInternalError):
                        self.library.codes_set(handle, "stepUnits", "h")
                        header |= self.keys(handle, ("startStep", "endStep"), float)
                if header["md5GridSection"] not in grids:
                    texts = self.keys(handle, ("gridType", "projString"), str)
                    texts["positioned"] = bool(self.library.codes_is_defined(handle, "latitudes"))
                    grids[header["md5GridSection"]] = texts | self.keys(handle, _GRID, float)
            headers.append(header)
        return {"headers": headers, "grids": grids}

    def image(self, message: bytes, key: str) -> np.ndarray:
        """The values, latitudes or longitudes, as (y, x)."""
        with self.opened(message) as handle:
            grid = self.keys(handle, ("Ni", "Nj", *_SCANNING), int)
            self.library.codes_set(handle, "missingValue", _MISSING)
            values = self.library.codes_get_double_array(handle, key)
        values[values == _MISSING] = np.nan
        by_column = grid.get("jPointsAreConsecutive")
        lines = values.reshape((grid["Ni"], grid["Nj"]) if by_column else (grid["Nj"], grid["Ni"]))
        if grid.get("alternativeRowScanning") and key == "values":
            lines[1::2] = lines[1::2, ::-1]
        return lines.T if by_column else lines

    def answer(self, request: dict[str, Any], content: bytes) -> dict[str, Any] | np.ndarray:
        if request["do"] == "list":
            return self.listed(content, request["sizes"])
        return self.image(content, request["key"])[tuple(slice(*part) for part in request["index"])]
