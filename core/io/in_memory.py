"""A Dataset, a DataArray or a long table in memory, presented as its file would be."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import InputError
from .datasets import altered, dataset_of
from .files import Upload

ARRAY = "the array"  # what messages call a DataArray
# xarray moves these out of the attributes when it opens a file.
_LINKS = ("grid_mapping", "bounds", "cell_measures")


@dataclass(frozen=True, eq=False, repr=False)
class InMemory(Upload):
    """The caller's own data: a Dataset, a DataArray, or a table as CSV in `content`."""

    data: Any = None
    __eq__, __hash__ = object.__eq__, object.__hash__


def as_location(data: Any) -> Any:
    """A Dataset, or a DataFrame with a row for each cell, as something to open. All else is unchanged."""
    if isinstance(data, xr.Dataset):
        return InMemory(Path(str(data.encoding.get("source", "the Dataset"))).name, b"", data)
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        data = data.to_frame(data.name or "value")
    if isinstance(data, pd.DataFrame):
        from .text.header import position_columns  # spares other input the import

        if position_columns([str(name) for name in (*data.index.names, *data.columns)]):
            exact = data.astype({name: float for name, dtype in data.dtypes.items() if dtype == np.float32})
            return InMemory("the table", exact.to_csv(index=any(data.index.names)).encode())
    return data


def plain_attributes(attrs: dict[Any, Any]) -> dict[str, Any]:
    """The attributes that a file could hold. A projection may also be an object of pyproj or rasterio."""
    found = {}
    for key, value in attrs.items():
        if key in ("crs", "proj:epsg") and isinstance(value, int):
            found["crs"] = f"EPSG:{value}"
        elif key == "_CRS" and isinstance(value, dict):  # GDAL's, in Zarr
            found["crs"] = str(value.get("wkt") or f"EPSG:{str(value.get('url')).rpartition('/')[2]}")
        elif hasattr(value, "to_wkt") or isinstance(value, str):
            found[str(key)] = value if isinstance(value, str) else value.to_wkt()
        elif isinstance(value, list | tuple) and all(isinstance(word, str) for word in value):
            found[str(key)] = " ".join(value)
        else:
            with suppress(ValueError):  # a ragged list
                found |= {str(key): value} if np.asarray(value).dtype.kind in "iuf" else {}
    return found


def from_xarray(source: str, data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Whatever xarray has decoded stays so. Its `encoding` tells how the values were stored."""
    array = isinstance(data, xr.DataArray)
    if isinstance(data, xr.DataArray):
        if len(set(data.dims)) < data.ndim:
            raise InputError("The array has one dimension twice. Give each its own name.")
        name = str(data.name or "value")
        name += "_" * (name in data.coords)
        items = {name: data.variable, **data.coords.variables}
    else:
        items = dict(data.variables)
    variables = {}
    for key, item in items.items():
        attrs = plain_attributes({link: item.encoding.get(link) for link in _LINKS} | item.attrs)
        if key not in data.coords:
            attrs["coordinates"] = " ".join(map(str, [attrs.get("coordinates", ""), *data.coords]))
        # xarray keeps attributes through arithmetic, but not the type in which the values were stored.
        encoding = item.encoding | {"computed": "dtype" not in item.encoding}
        if len(set(item.dims)) == item.ndim:
            variables[str(key)] = altered(item, attrs=attrs, encoding=encoding)
    attrs, main = ({}, name) if array else (plain_attributes(data.attrs), None)
    return dataset_of(variables, attrs, source=source, main=main, array=array)
