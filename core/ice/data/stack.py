"""`polynya.ice.open`: dates in, a lazy stack of days out."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ...base.doubts import Doubt, doubt_attrs, doubts_in
from ...base.errors import InputError
from ...base.progress import Reporter
from ...grid.field import Array
from ...io.nsidc.products import ICE_ATTRIBUTES, NO_VALUE, OBSERVED
from ..masks import bare_grid
from .days import Given, IceDays, OnDisk, grid_of
from .local import DayFile, load

_LAYERS = ("gap", "published", "gap_days")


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


def lazy_stack(files: list[DayFile], doubts: Sequence[Doubt]) -> xr.DataArray:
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
    ice = whole.set_coords(list(layers)[1:])["concentration"].rename(grid.name)
    ice.attrs = ICE_ATTRIBUTES | {"long_name": "Sea-ice concentration", "crs": grid.attrs["crs"]}
    ice.attrs |= (
        {"source": "; ".join(dict.fromkeys(labels))} | doubt_attrs(doubts) | {"domain": "the files' land"}
    )
    return ice


def _on_disk(ice: xr.DataArray) -> OnDisk | None:
    """The files of a `lazy_stack`, if it has only been indexed: no value or label has been changed."""
    layers = {"": ice.variable} | {name: ice.coords.variables.get(name) for name in _LAYERS}
    lazy = {name: getattr(layer, "_data", None) for name, layer in layers.items()}
    images = {name: getattr(getattr(data, "array", None), "image", None) for name, data in lazy.items()}
    if not all(isinstance(image, _Layer) and image.name == name for name, image in images.items()):
        return None
    if not ice.size:
        raise InputError(
            "This selection of the ice is empty. Check its dates, and that y runs from high to low."
        )
    if not isinstance(data := lazy[""], indexing.LazilyIndexedArray) or ice.dims[-2:] != ("y", "x"):
        return None
    every, (frames, rows, columns) = data.array.image.files, data.key.tuple
    files = [every[frame] for frame in np.atleast_1d(np.arange(len(every))[frames])]
    whole, dates = grid_of(every), np.array([file.date for file in files], "datetime64[s]")
    labels: dict[str, Any] = {"time": dates, "y": whole["y"][rows], "x": whole["x"][columns]}
    if not all(np.array_equal(np.ravel(ice.coords.get(name, ())), own) for name, own in labels.items()):
        return None
    grid = bare_grid(ice.isel(time=0, missing_dims="ignore"))
    return OnDisk(sorted(set(files), key=lambda file: file.date), grid)


def ice_days(ice: Any, progress: Reporter, **reading: Any) -> IceDays:
    """Of anything that the calls of `polynya.ice` take. `reading` has the keywords of `polynya.read`."""
    if isinstance(ice, int | str) and re.fullmatch(r"\d{4}[-/\d]*", str(ice)) and not Path(str(ice)).exists():
        raise InputError(f"{ice} is no file. To give dates, open them first: polynya.ice.open({ice!r}).")
    if isinstance(ice, xr.DataArray) and not reading and (days := _on_disk(ice)):
        days.doubts = doubts_in(ice.attrs)
        return days
    return Given(ice, progress, **reading)
