"""Opens a written result without loading it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..formats import open_store
from ..selection import Options, open_reading


class _Bands(BackendArray):
    """Layers of a GeoTIFF, along a leading axis if there are several."""

    def __init__(self, path: Path, names: list[str], shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self.names, self.shape, self.dtype = path, names, shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        places = list(map(np.atleast_1d, picks))
        shape = [pick.size for pick in picks if pick.ndim]
        if not all(map(len, places)):
            return np.empty(shape, self.dtype)
        with open_store(self.path, None, None) as store:
            layers = [store.variables[name] for name in self.names]
            if len(places) > len(layers[0].shape):
                layers = [layers[at] for at in places.pop(0)]
            span = tuple(slice(int(at.min()), int(at.max()) + 1) for at in places)
            values = [layer.fetch(span)[np.ix_(*(at - at.min() for at in places))] for layer in layers]
        return np.reshape(values, shape).astype(self.dtype)


def open_result(path: Path, kind: str, attrs: dict[str, Any]) -> xr.Dataset:
    """`attrs` are the result's own, which a GeoTIFF keeps only as text."""
    if kind == "nc":
        return xr.open_dataset(path, engine="netcdf4")
    with open_store(path, None, None) as store:
        layers = {name: item for name, item in store.variables.items() if len(item.dims) > 1}
    with open_reading(path, Options("filled", any_size=True)) as reading:
        coords, crs, _ = reading.place
        coords |= {"time": reading.times.values} if reading.layout.steps > 1 else {}
    drawn = [name for name in layers if re.fullmatch(r"simulation_\d+", name)]
    groups = {name: [name] for name in layers if name not in drawn} | (
        {"simulations": drawn} if drawn else {}
    )
    result = xr.Dataset(coords=coords, attrs=attrs | ({"crs": crs} if crs else {}))
    for name, bands in groups.items():
        first, leading = layers[bands[0]], {"simulation": len(bands)} if bands is drawn else {}
        values = _Bands(
            path.absolute(),
            bands,
            (*leading.values(), *first.shape),
            "i1" if name in ("flag", "gap") else "f8",
        )
        about = {key: first.text(key) for key in ("units", "long_name") if first.text(key)}
        result[name] = xr.Variable((*leading, *first.dims), indexing.LazilyIndexedArray(values), about)
    return result
