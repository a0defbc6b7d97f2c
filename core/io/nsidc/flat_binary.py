"""NSIDC's flat binaries: a header of 300 bytes in fields of six, then one byte for each cell."""

import re

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...grid.geometry import CELL_METRES, POLAR_GRIDS
from ..datasets import axis, dataset_of, even_axes
from ..files import InputFile
from ..messages import damaged
from .products import coded_attributes

_HEADER_BYTES = 300
_COLUMNS, _ROWS, _FIRST_DAY, _YEAR, _DAY, _SCALE = 1, 2, 11, 17, 18, 20


def _field(source: InputFile, at: int) -> int:
    text = source.content[6 * at : 6 * at + 6].strip(b"\0 ")
    return int(text) if text.isdigit() else 0


def is_flat_binary(source: InputFile) -> bool:
    return re.match(rb"00255[\0 ]( {2}\d{3}[\0 ]){2}", source.content[:18]) is not None


def open_flat_binary(source: InputFile) -> xr.Dataset:
    rows, columns = _field(source, _ROWS), _field(source, _COLUMNS)
    grid = next((grid for grid in POLAR_GRIDS.values() if grid[1:3] == (rows, columns)), None)
    if grid is None:
        raise InputError(
            f"{source.name} is an NSIDC binary of {rows} × {columns} cells, which is neither 25 km polar "
            "grid. Use the product's NetCDF files."
        )
    if len(source.content) != _HEADER_BYTES + rows * columns:
        cause = f"it has {len(source.content):,} bytes instead of {_HEADER_BYTES + rows * columns:,}"
        raise damaged(source.name, "NSIDC binary", cause)
    code, _, _, left, top = grid
    variables = even_axes((left, top), (CELL_METRES, -CELL_METRES), (rows, columns), "m")
    values = np.frombuffer(source.content, np.uint8, offset=_HEADER_BYTES).reshape(1, rows, columns)
    attrs = coded_attributes() | {"scale_factor": 1 / (_field(source, _SCALE) or 250)}
    variables["concentration"] = xr.Variable(("time", "y", "x"), values, attrs)
    if day := _field(source, _DAY) or _field(source, _FIRST_DAY):
        variables["time"] = axis("time", [day - 1], units=f"days since {_field(source, _YEAR)}-01-01")
    return dataset_of(variables, {"crs": f"EPSG:{code}"}, source=source.name)
