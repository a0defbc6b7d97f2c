"""The lazy Dataset that every reader gives, and how its variables' attributes are read.

A variable's key is its path, as in "/south/v", so that xarray loads no axis to index it. What is known of
the whole is in the Dataset's `encoding`: its `source`, the `notes` so far, and any `main` variable.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

Index = tuple[slice, ...]
Fetch = Callable[[Index], np.ndarray]
Variables = dict[str, xr.Variable]

_JUMP = 64  # indices further apart are fetched apart, as on both sides of 180°


class _Fetched(BackendArray):
    def __init__(self, shape: Sequence[int], dtype: Any, fetch: Fetch) -> None:
        self.shape, self.dtype, self.fetch = tuple(shape), np.dtype(dtype), fetch

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [
            np.arange(*part.indices(size)) if isinstance(part, slice) else np.asarray(part)
            for part, size in zip(key, self.shape, strict=True)
        ]
        shape = [pick.size for pick in picks if pick.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        runs = [np.split(pick, np.flatnonzero(np.diff(pick) > _JUMP) + 1) for pick in map(np.ravel, picks)]
        return np.block(self._blocks(runs)).reshape(shape).astype(self.dtype, copy=False)

    def _blocks(self, runs: list[list[np.ndarray]], *chosen: np.ndarray) -> Any:
        if len(chosen) < len(runs):
            return [self._blocks(runs, *chosen, run) for run in runs[len(chosen)]]
        span = self.fetch(tuple(slice(int(run[0]), int(run[-1]) + 1) for run in chosen))
        whole = span.shape == tuple(map(len, chosen))
        return span if whole else span[np.ix_(*(run - run[0] for run in chosen))]


def lazy(sizes: Mapping[Any, int], dtype: Any, fetch: Fetch, attrs: Any = None) -> xr.Variable:
    """A variable whose values `fetch` gives, a box at a time."""
    values = indexing.LazilyIndexedArray(_Fetched(list(sizes.values()), dtype, fetch))
    return xr.Variable(tuple(sizes), values, attrs)


def joined(
    planes: Mapping[tuple, xr.Variable], dims: Sequence[str], ascending: bool = False
) -> tuple[xr.Variable, dict[str, np.ndarray]]:
    """One variable of images, each under its values along `dims`; and those axes. Absent images are NaN."""
    axes = [list(dict.fromkeys(values)) for values in zip(*planes, strict=True)]
    axes = [sorted(axis) for axis in axes] if ascending else axes
    first = next(iter(planes.values()))

    def fetch(index: Index) -> np.ndarray:
        wanted, window = [axis[part] for axis, part in zip(axes, index, strict=False)], index[len(axes) :]
        blank = np.broadcast_to(np.nan, first.shape)
        images = [np.asarray(planes.get(key, blank)[window]) for key in product(*wanted)]
        return np.reshape(images, (*map(len, wanted), *images[0].shape))

    sizes = dict(zip(dims, map(len, axes), strict=True)) | dict(first.sizes)
    return lazy(sizes, first.dtype, fetch, first.attrs), dict(zip(dims, map(np.array, axes), strict=True))


def axis(dim: str, values: Any, **attrs: Any) -> xr.Variable:
    return xr.Variable(dim, values, attrs)


def unnamed_dims(count: int) -> list[str]:
    return [f"axis {at}" for at in range(count)]


def even_axes(corner: Sequence[float], step: Sequence[float], shape: Sequence[int], units: str) -> Variables:
    """Cell centres, from the outer corner of the first cell and the step, both given as (x, y)."""
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            name: axis(name, edge + width * (np.arange(size) + 0.5), units=units)
            for name, edge, width, size in zip("xy", corner, step, shape[::-1], strict=True)
        }


def nearest(positions: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of the position that is nearest to each of `wanted`."""
    order = np.argsort(positions)
    return np.asarray(
        order[np.searchsorted((positions[order][1:] + positions[order][:-1]) / 2, wanted, "right")]
    )


def altered(variable: xr.Variable, **parts: Any) -> xr.Variable:
    """With other `dims`, `attrs` or `encoding`, and still unloaded."""
    copy = variable.to_base_variable()
    for name, part in parts.items():
        setattr(copy, name, part)
    return copy


def dataset_of(variables: Mapping[str, xr.Variable], attrs: Any = None, **encoding: Any) -> xr.Dataset:
    """Groups may give one name to dimensions of several lengths. The first keeps it, and others get a tag."""
    sizes: dict[str, int] = {}
    named = {}
    for name, item in variables.items():
        plain = {str(dim).partition("\t")[0]: size for dim, size in item.sizes.items()}
        dims = [dim if sizes.setdefault(dim, n) == n else f"{dim}\t{n}" for dim, n in plain.items()]
        same = item.dims == tuple(dims) and name_of(item) == name
        named[f"/{name}"] = (
            item if same else altered(item, dims=dims, encoding=item.encoding | {"name": name})
        )
    dataset = xr.Dataset(named, attrs=attrs)
    dataset.encoding = {"notes": [], **encoding}
    return dataset


def variables_of(dataset: xr.Dataset) -> Variables:
    return {name_of(item): item for item in dataset.variables.values()}


def updated(
    dataset: xr.Dataset, changed: Mapping[str, xr.Variable], notes: Sequence[str] = (), **encoding: Any
) -> xr.Dataset:
    encoding = dataset.encoding | {"notes": [*dataset.encoding["notes"], *notes], **encoding}
    return dataset_of({**variables_of(dataset), **changed}, dataset.attrs, **encoding)


def field_of(dataset: xr.Dataset) -> xr.Variable:
    """The variable that is being read."""
    return dataset.variables[f"/{dataset.encoding['main']}"]


def name_of(variable: xr.Variable) -> str:
    return str(variable.encoding.get("name", ""))


def leaf(variable: xr.Variable) -> str:
    """The name in lower case, without its group."""
    return name_of(variable).rpartition("/")[2].lower()


def group_of(variable: xr.Variable) -> str:
    return name_of(variable).rpartition("/")[0]


def find(dataset: xr.Dataset, name: str) -> xr.Variable | None:
    """The variable that a path names, or else the nearest with that name in any group."""
    path = "/" + name.strip().lstrip("./")
    if path.count("/") > 1 and path in dataset.variables:
        return dataset.variables[path]
    wanted = path.lower().rpartition("/")[2]
    return next((item for item in dataset.variables.values() if leaf(item) == wanted), None)


def text(variable: xr.Variable, key: str) -> str:
    value = variable.attrs.get(key)
    return value.strip() if isinstance(value, str) else ""


def numbers(variable: xr.Variable, key: str) -> np.ndarray:
    """A numeric attribute, empty if absent. Data servers often rewrite these as text."""
    value = variable.attrs.get(key, ())
    if not isinstance(value, str):
        return np.ravel(value)
    words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", value[:10_000])
    whole = all(re.fullmatch(r"[-+]?\d{1,18}", word) for word in words)
    return np.array([int(word) if whole else float(word) for word in words])


def load(variable: xr.Variable) -> np.ndarray:
    """As float64, in a copy. This may run on a Dask worker, which must not wait for others."""
    with np.errstate(over="ignore", invalid="ignore"):
        computed = variable.compute(scheduler="synchronous") if variable.chunks else variable
        return np.array(computed.values, float, order="C")


def frames_of(variable: xr.Variable, steps: slice = slice(None)) -> np.ndarray:
    """(frame, y, x) of an arranged variable. One that does not change has one frame."""
    values = load(variable.isel(frame=steps, missing_dims="ignore"))
    values = np.moveaxis(values, variable.get_axis_num(["y", "x"]), [-2, -1])
    return np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]))
