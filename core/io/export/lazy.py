"""Opens a written result without loading it."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import with_input_names
from ..cf.projection import MAPPING_KEYS
from ..datasets import Index, altered, joined, lazy, text, variables_of
from ..formats import open_dataset
from ..options import ReadOptions
from ..reading import open_reading
from .place import with_projection


def _fetch(path: Path, name: str, index: Index) -> np.ndarray:
    with open_dataset(path, ReadOptions()) as dataset:
        return variables_of(dataset)[name][index].values


def open_result(path: Path, kind: str, attrs: dict[str, Any], group: str | None = None) -> xr.Dataset:
    """`attrs` are the result's own, which a GeoTIFF keeps only as text."""
    if kind == "nc":
        result = xr.open_dataset(path, engine="netcdf4", group=group)
        return result.set_coords([name for name, item in result.items() if MAPPING_KEYS & set(item.attrs)])
    with open_dataset(path, ReadOptions()) as dataset:
        bands = variables_of(dataset)
    with open_reading(path, ReadOptions("filled", any_size=True)) as reading:
        names, crs = {"frame": reading.dim}, reading.dataset.encoding["crs"]
        coords = {
            names.get(name, name): altered(item, dims=[names.get(str(dim), dim) for dim in item.dims])
            for name, item in reading.coords.items()
        }
    layers, draws = {}, {}
    for name, band in bands.items():
        if band.ndim < 2 or "alias" in band.encoding or name in coords:
            continue
        sizes = dict(zip((reading.dim, "y", "x")[-band.ndim :], band.shape, strict=True))
        about = {key: text(band, key) for key in ("units", "long_name") if text(band, key)}
        dtype = "i1" if name in ("flag", "gap") else "f8"
        layers[name] = lazy(sizes, dtype, partial(_fetch, path.absolute(), name), about)
        if drawn := re.fullmatch(r"simulation_(\d+)", name):
            draws[int(drawn[1]),] = layers.pop(name)
    layers |= {"simulations": joined(draws, ["simulation"])[0]} if draws else {}
    result = xr.Dataset(layers, coords, attrs | ({"crs": crs} if crs else {}))
    return with_input_names(with_projection(result, crs))
