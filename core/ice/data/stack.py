"""`polynya.ice.open`: dates in, a lazy stack of days out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ...grid.field import Array
from ...io.nsidc.products import ICE_ATTRIBUTES, NO_VALUE, OBSERVED
from .days import FILES, grid_of
from .local import DayFile, load


class Frames(BackendArray):
    """A stack whose images are made one at a time, when they are asked for."""

    def __init__(self, image: Callable[[int], Array], shape: tuple[int, ...], dtype: Any) -> None:
        self.image, self.shape, self.dtype = image, shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> Array:
        frames = np.arange(self.shape[0])[key[0]]
        shape = np.broadcast_to(0, self.shape[1:])[key[1:]].shape
        values = np.empty((frames.size, *shape), self.dtype)
        for at, frame in enumerate(frames.ravel().tolist()):
            values[at] = self.image(frame)[key[1:]]
        return values.reshape(frames.shape + shape)

    def variable(self, dim: str = "time", attrs: dict[str, Any] | None = None) -> xr.Variable:
        return xr.Variable((dim, "y", "x"), indexing.LazilyIndexedArray(self), attrs)


class _Layer:
    """One layer of each file, on a common domain. A class, so that it pickles."""

    def __init__(self, files: list[DayFile], inside: Array, name: str, on_land: float, unseen: float) -> None:
        self.files, self.inside, self.name, self.on_land, self.unseen = files, inside, name, on_land, unseen

    def __call__(self, frame: int) -> Array:
        day = load(self.files[frame]).data
        values = np.where(day["inside"], day[self.name] if self.name else day, self.unseen)
        return np.where(self.inside, values, self.on_land)


def lazy_stack(files: list[DayFile], notes: Sequence[str]) -> xr.DataArray:
    """As `read` would give the files, with each day's `product`."""
    grid = grid_of(files)

    def layer(name: str, dtype: Any, on_land: float, unseen: float) -> xr.Variable:
        image = _Layer(files, grid["inside"].to_numpy(), name, on_land, unseen)
        return Frames(image, (len(files), *grid.shape), dtype).variable()

    labels = [file.label for file in files]
    layers = {
        "concentration": layer("", float, np.nan, np.nan),
        "gap": layer("gap", np.int8, OBSERVED, NO_VALUE),
        "published": layer("published", float, np.nan, np.nan),
        "gap_days": layer("gap_days", np.float32, 0, 0),
        "product": xr.Variable("time", labels),
    }
    times = np.array([file.date for file in files], "datetime64[s]")
    whole = xr.Dataset(layers, {**grid.coords, "time": times})
    ice = whole.set_coords(list(layers)[1:])["concentration"]
    ice.attrs = ICE_ATTRIBUTES | {"long_name": "Sea-ice concentration", "crs": grid.attrs["crs"]}
    ice.attrs |= {"source": "; ".join(dict.fromkeys(labels))} | ({"notes": "\n".join(notes)} if notes else {})
    ice.encoding[FILES] = {file.date: file for file in files}
    return ice
